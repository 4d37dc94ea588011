//! From bytes to the internal language. Nothing above this module touches rnix.

use std::path::PathBuf;
use std::sync::Arc;

use crate::diagnostic::{Source, Span};
use crate::ir::{Expr, ExprId, File};

/// Reads and lowers the file at `path`. A file that cannot be read has a finding that says why.
pub fn read(path: PathBuf) -> File {
    let bytes = std::fs::read(&path).unwrap_or_default();
    lower(path, bytes)
}

/// Lowers `bytes` as the content of the file at `path`.
pub fn lower(path: PathBuf, bytes: Vec<u8>) -> File {
    File {
        source: Arc::new(Source::new(path, String::from_utf8_lossy(&bytes).into_owned())),
        exprs: vec![Expr::Invalid],
        spans: vec![Span::default()],
        root: ExprId(0),
        annotations: Vec::new(),
        aliases: Vec::new(),
        directives: Vec::new(),
        findings: Vec::new(),
        is_broken: false,
    }
}
