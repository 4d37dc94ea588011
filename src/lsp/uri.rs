//! URIs and paths.

use std::path::{Path, PathBuf};

use lsp_types::Uri;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode, utf8_percent_encode};

use crate::sources::files::normalize;

const IN_PATH: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~');
const IN_URI: &AsciiSet = &IN_PATH.remove(b':').remove(b'%');

/// `None` unless `uri` names a file on this machine.
pub fn to_path(uri: &Uri) -> Option<PathBuf> {
    let is_local = uri.authority().is_none_or(|host| ["", "localhost"].contains(&host.as_str()));
    let is_file = uri.scheme().is_some_and(|scheme| scheme.eq_lowercase("file"));
    let path = from_bytes(percent_decode_str(uri.path().as_str()).collect());
    (is_file && is_local && path.is_absolute()).then(|| normalize(&path))
}

#[cfg(unix)]
fn from_bytes(bytes: Vec<u8>) -> PathBuf {
    <std::ffi::OsString as std::os::unix::ffi::OsStringExt>::from_vec(bytes).into()
}

#[cfg(not(unix))]
fn from_bytes(bytes: Vec<u8>) -> PathBuf {
    String::from_utf8_lossy(&bytes).trim_start_matches('/').into()
}

pub fn from_path(path: &Path) -> Option<Uri> {
    format!("file://{}", percent_encode(path.as_os_str().as_encoded_bytes(), IN_PATH)).parse().ok()
}

/// A name for a document that is no file.
pub fn to_file_name(uri: &Uri) -> String {
    format!("<{}>", utf8_percent_encode(uri.as_str(), NON_ALPHANUMERIC))
}

/// With escapes for what may not stand in a URI; `None` if it needs none.
pub fn mended(uri: &str) -> Option<String> {
    uri.parse::<Uri>().is_err().then(|| utf8_percent_encode(uri, IN_URI).to_string())
}
