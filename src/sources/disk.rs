//! The questions that nixty asks of the file system.

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde::de::DeserializeOwned;

use super::files::{Content, FileKind, MAX_FOLDER_ENTRIES, MAX_TEXT_BYTES, normalize};

impl From<fs::FileType> for FileKind {
    fn from(kind: fs::FileType) -> Self {
        match kind {
            _ if kind.is_file() => Self::Regular,
            _ if kind.is_dir() => Self::Directory,
            _ if kind.is_symlink() => Self::Symlink,
            _ => Self::Other,
        }
    }
}

pub fn kind(path: &Path) -> Option<FileKind> {
    Some(path.symlink_metadata().ok()?.file_type().into())
}

/// What tells one state of a file or folder from every other. The system sets the time of a change, and no user can.
#[derive(Hash)]
pub struct Stamp {
    pub changed: SystemTime,
    device_inode_size: [u64; 3],
}

/// `None` for a link, whose target may change without it.
pub fn stamp(path: &Path) -> Option<Stamp> {
    let it = path.symlink_metadata().ok().filter(|it| it.is_file() || it.is_dir())?;
    cfg_select! {
        unix => {
            use std::os::unix::fs::MetadataExt;
            // A file system that keeps no such time gives zero.
            let seconds = u64::try_from(it.ctime()).ok().filter(|&seconds| seconds > 1)?;
            let age = Duration::new(seconds, it.ctime_nsec().try_into().ok()?);
            let changed = SystemTime::UNIX_EPOCH.checked_add(age)?;
            Some(Stamp { changed, device_inode_size: [it.dev(), it.ino(), it.len()] })
        }
        _ => None,
    }
}

pub fn resolve(path: &Path) -> Option<PathBuf> {
    path.canonicalize().ok()
}

pub fn link_target(path: &Path) -> Option<PathBuf> {
    Some(normalize(&path.parent()?.join(path.read_link().ok()?)))
}

pub fn size(path: &Path) -> Option<u64> {
    path.metadata().ok().filter(fs::Metadata::is_file).map(|file| file.len())
}

pub fn list(folder: &Path) -> Option<Arc<[(String, FileKind)]>> {
    let mut entries = Vec::new();
    for entry in folder.read_dir().ok()?.take(MAX_FOLDER_ENTRIES + 1) {
        let entry = entry.ok()?;
        entries.push((entry.file_name().to_string_lossy().into_owned(), entry.file_type().ok()?.into()));
    }
    entries.sort_unstable();
    (entries.len() <= MAX_FOLDER_ENTRIES).then(|| entries.into())
}

pub fn text(path: &Path) -> Option<Arc<str>> {
    Some(String::from_utf8(bytes(path, MAX_TEXT_BYTES).ok()?).ok()?.into())
}

pub fn content(path: &Path) -> Result<Content, String> {
    /// A larger file is not hashed.
    const MAX_BYTES: u64 = 1 << 30;
    Ok(match path.read_link() {
        Ok(target) => Content { bytes: target.into_os_string().into_encoded_bytes(), is_executable: false },
        Err(_) => {
            Content { bytes: bytes(path, MAX_BYTES)?, is_executable: mode(path).is_some_and(|mode| mode & 0o100 != 0) }
        }
    })
}

/// The content of a regular file of at most `limit` bytes, or why there is none.
pub fn bytes(path: &Path, limit: u64) -> Result<Vec<u8>, String> {
    let failed = |error| format!("cannot read it: {error}");
    // Opening a named pipe would wait for a writer, so look before opening.
    let metadata = path.metadata().map_err(failed)?;
    if !metadata.is_file() {
        return Err("cannot read it: it is not a regular file".to_owned());
    }
    let too_large = || format!("it is over the limit of {} MB", limit >> 20);
    if metadata.len() > limit {
        return Err(too_large());
    }
    let mut bytes = Vec::with_capacity(metadata.len() as usize + 1);
    fs::File::open(path).and_then(|file| file.take(limit + 1).read_to_end(&mut bytes)).map_err(failed)?;
    if bytes.len() as u64 > limit { Err(too_large()) } else { Ok(bytes) }
}

/// Reads a lock file, a list of pins or a registry. The reason for a failure quotes none of it.
pub fn json<T: DeserializeOwned>(path: &Path) -> Result<T, String> {
    parse_json(&bytes(path, 4 * MAX_TEXT_BYTES)?)
}

pub fn parse_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    serde_json::from_slice(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes)).map_err(|error| {
        let problem = if error.is_data() { "has not the form that Nix writes" } else { "is not valid JSON" };
        format!("line {} {problem}", error.line())
    })
}

/// The top of the git repository that `folder` lies in.
pub fn repository_of(folder: &Path) -> Option<&Path> {
    folder.ancestors().find(|folder| folder.join(".git").exists())
}

/// The files by which the top of a nixpkgs source tree is known.
pub const NIXPKGS_MARKS: [&str; 2] = ["pkgs/top-level/all-packages.nix", "lib/default.nix"];

/// Whether `folder` is the top of a nixpkgs source tree.
pub fn is_nixpkgs(folder: &Path) -> bool {
    NIXPKGS_MARKS.iter().all(|mark| folder.join(mark).is_file())
}

/// Whether `folder` is one that all users share, as `/tmp` and the Nix store are.
pub fn is_shared(folder: &Path) -> bool {
    const STICKY: u32 = 0o1000;
    mode(folder).is_some_and(|mode| mode & STICKY != 0)
}

pub fn is_executable(path: &Path) -> bool {
    mode(path).is_some_and(|mode| mode & 0o100 != 0)
}

/// The Unix permissions of `path`.
pub fn mode(path: &Path) -> Option<u32> {
    let metadata = path.metadata().ok()?;
    cfg_select! {
        unix => Some(std::os::unix::fs::MetadataExt::mode(&metadata)),
        _ => None,
    }
}
