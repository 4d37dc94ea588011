//! From a path to text.

use std::io::{self, ErrorKind, Read};
use std::path::Path;

use super::limits::{self, MAX_FILE_BYTES};
use crate::diagnostic::{Finding, Rule, Span};

pub const BYTE_ORDER_MARK: &str = "\u{feff}";

/// How git's filters leave a file in a checkout that lacks their key. Its owner sees Nix code, so it is no fault.
const SEALED: [(&[u8], &str); 6] = [
    (b"\0GITCRYPT\0", "encrypted with git-crypt"),
    (b"age-encryption.org/v1\n", "encrypted with age"),
    (b"-----BEGIN AGE ENCRYPTED FILE-----", "encrypted with age"),
    (b"-----BEGIN PGP MESSAGE-----", "encrypted with PGP"),
    (b"U2FsdGVkX1", "encrypted with transcrypt or OpenSSL"),
    (b"version https://git-lfs.github.com/spec/", "a Git LFS pointer"),
];

pub fn read(path: &Path) -> Result<Vec<u8>, Box<Finding>> {
    let failed = |error: io::Error| {
        Box::new(unreadable(match (error.kind(), std::fs::read_link(path)) {
            (ErrorKind::NotFound, Ok(target)) => {
                format!("the file is a dangling link: `{}` does not exist", target.display())
            }
            (ErrorKind::NotFound, Err(_)) => "the file does not exist".to_owned(),
            (ErrorKind::PermissionDenied, _) => "cannot read the file: permission denied".to_owned(),
            _ => format!("cannot read the file: {error}"),
        }))
    };
    // Opening a named pipe would wait for a writer, so look before opening.
    let metadata = std::fs::metadata(path).map_err(failed)?;
    if !metadata.is_file() {
        return Err(unreadable("cannot read the file: it is not a regular file").into());
    }
    if metadata.len() > MAX_FILE_BYTES as u64 {
        return Err(limits::too_large().into());
    }
    let mut bytes = Vec::with_capacity(metadata.len() as usize + 1);
    let file = std::fs::File::open(path).map_err(failed)?;
    // To stop at the known size spares a second read. A file in `/proc` has none.
    let size = if metadata.len() == 0 { MAX_FILE_BYTES as u64 + 1 } else { metadata.len() };
    file.take(size).read_to_end(&mut bytes).map_err(failed)?;
    Ok(bytes)
}

/// Nix takes any byte in a comment or a string. What is not UTF-8 is read as U+FFFD.
pub fn decode(bytes: Vec<u8>) -> Result<String, Box<Finding>> {
    if bytes.len() > MAX_FILE_BYTES {
        return Err(limits::too_large().into());
    }
    if let Some(state) = sealed(&bytes) {
        let finding = Finding::warning(
            Rule::UnreadableFile,
            Span::default(),
            format!("the file is {state}, so it is not checked"),
        );
        return Err(finding.with_help("restore its text, or list it under `exclude` in nixty.toml").into());
    }
    if let Some(encoding) = wide_encoding(&bytes) {
        let finding = unreadable(format!("the file is saved as {encoding}, which Nix cannot read"));
        return Err(finding.with_help("save it as UTF-8").into());
    }
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// What has been done to a file whose owner sees other content, in words that follow "the file is".
pub fn sealed(bytes: &[u8]) -> Option<&'static str> {
    SEALED.iter().find(|(header, _)| bytes.starts_with(header)).map(|&(_, state)| state)
}

fn wide_encoding(bytes: &[u8]) -> Option<&'static str> {
    match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => Some("UTF-32"),
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => Some("UTF-16"),
        [b'\t'..=b'~', 0, b'\t'..=b'~', 0, ..] | [0, b'\t'..=b'~', 0, b'\t'..=b'~', ..] => Some("UTF-16"),
        _ => None,
    }
}

pub fn byte_order_mark(text: &str) -> Option<Finding> {
    text.starts_with(BYTE_ORDER_MARK).then(|| {
        let message = "the file begins with a byte-order mark (BOM), which Nix refuses";
        Finding::error(Rule::UnreadableFile, Span::new(0, BYTE_ORDER_MARK.len()), message)
            .with_help("save it as UTF-8 without a BOM")
    })
}

pub fn binary() -> Finding {
    unreadable("the file holds binary data (NUL bytes), not Nix code")
}

fn unreadable(message: impl Into<String>) -> Finding {
    Finding::error(Rule::UnreadableFile, Span::default(), message)
}
