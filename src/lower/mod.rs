//! From bytes to the internal language. Nothing above this module touches rnix.

mod bindings;
mod comments;
mod decode;
mod expr;
mod globals;
mod limits;
mod lost_token;
mod parse;
mod scope;
mod strings;
mod syntax_error;
mod tree;
pub(crate) mod written;

pub(crate) use decode::{read as read_bytes, sealed};
pub use globals::{BUILTIN_NAMES, GLOBAL_NAMES};
pub use limits::{MAX_CHAIN, MAX_FILE_BYTES, MAX_NESTING};
pub use parse::parse_only;

use std::path::PathBuf;
use std::sync::Arc;

use crate::diagnostic::{Finding, Source, Span};
use crate::ir::{Expr, ExprId, File};
use expr::Lowering;
use parse::Parsed;

/// Reads and lowers the file at `path`. A file that cannot be read has a finding that says why.
pub fn read(path: PathBuf) -> File {
    match read_bytes(&path) {
        Ok(bytes) => lower(path, bytes),
        Err(finding) => refused(path, *finding),
    }
}

/// Lowers `bytes` as the content of the file at `path`.
pub fn lower(path: PathBuf, bytes: Vec<u8>) -> File {
    let source = match decode::decode(bytes) {
        Ok(text) => Arc::new(Source::new(path, text)),
        Err(finding) => return refused(path, *finding),
    };
    let mut file = parse::with_tree(&source.text, |parsed| lower_tree(&source, parsed))
        .unwrap_or_else(|finding| unparsed(Arc::clone(&source), *finding));
    if file.is_broken && source.text.contains('\0') {
        return refused(source.path.clone(), decode::binary());
    }
    if let Some(finding) = decode::byte_order_mark(&source.text) {
        (file.findings, file.is_broken) = (vec![finding], true);
    }
    file
}

fn lower_tree(source: &Arc<Source>, parsed: &Parsed) -> File {
    let (mut file, problems) = Lowering::new(source, parsed.text).file(parsed.root);
    if let Some(finding) = syntax_error::first(source, parsed, problems) {
        (file.findings, file.is_broken) = (vec![finding], true);
    }
    file
}

/// A file whose text is not even worth showing.
pub(crate) fn refused(path: PathBuf, finding: Finding) -> File {
    unparsed(Arc::new(Source::new(path, String::new())), finding)
}

/// Stands for a file whose text must not be shown. Its value is unknown.
pub(crate) fn withheld(path: PathBuf) -> File {
    File { findings: Vec::new(), ..refused(path, decode::binary()) }
}

fn unparsed(source: Arc<Source>, finding: Finding) -> File {
    File {
        source,
        exprs: vec![Expr::Invalid],
        spans: vec![Span::default()],
        root: ExprId(0),
        annotations: Vec::new(),
        aliases: Vec::new(),
        directives: Vec::new(),
        findings: vec![finding],
        is_broken: true,
    }
}

/// Runs one level of a recursion whose depth the input decides.
fn deeper<T>(step: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(128 << 10, 4 << 20, step)
}
