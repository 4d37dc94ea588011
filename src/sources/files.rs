//! How the checker reaches other files.

use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use super::disk;
use crate::ir::{Expr, File, Pattern};

/// A folder with more entries is not listed.
pub(crate) const MAX_FOLDER_ENTRIES: usize = 20_000;

/// A larger file is not read as text.
pub(crate) const MAX_TEXT_BYTES: u64 = 4 << 20;

/// What a folder's entry is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum FileKind {
    Regular,
    Directory,
    Symlink,
    Other,
}

/// The store of lowered files. Paths are absolute and [normalised](normalize).
pub trait Files: Send + Sync {
    /// The lowered file, or `None` if there is no such file. It is kept for the next caller.
    fn load(&self, path: &Path) -> Option<Arc<File>>;

    /// What `callPackage` needs to know of a file. Far less is kept than by `load`.
    fn header(&self, path: &Path) -> Option<Arc<Header>>;

    /// The Nix files of the project at `root`, sorted, as a check of the whole project finds them.
    fn tree(&self, root: &Path) -> Arc<[PathBuf]>;

    /// Whether git is told to leave `path` out of a fresh clone, so that its owner may have it all the same.
    fn is_private(&self, _path: &Path) -> bool {
        false
    }

    /// What is at `path`, if anything. A link in the last place is not followed.
    fn kind(&self, path: &Path) -> Option<FileKind> {
        disk::kind(path)
    }

    /// `path` with every link resolved. `None` if nothing is there, or if the links go round.
    fn resolve(&self, path: &Path) -> Option<PathBuf> {
        disk::resolve(path)
    }

    /// The entries of `folder`, sorted by name. `None` if it cannot be listed or has over 20,000.
    fn list(&self, folder: &Path) -> Option<Arc<[(String, FileKind)]>> {
        disk::list(folder)
    }

    /// The content of a regular file, or of one that `path` links to. `None` if it is over 4 MB or not UTF-8.
    fn text(&self, path: &Path) -> Option<Arc<str>> {
        disk::text(path)
    }

    /// What is at `path` once links are followed.
    fn target_kind(&self, path: &Path) -> Option<FileKind> {
        match self.kind(path)? {
            FileKind::Symlink => self.kind(&self.resolve(path)?),
            kind => Some(kind),
        }
    }

    /// How many threads work on shared summaries may use.
    fn jobs(&self) -> usize;
}

/// The set pattern that a file begins with, if it does.
#[derive(Debug)]
pub struct Header {
    pub pattern: Option<Pattern>,
}

impl Header {
    pub fn of(file: &File) -> Self {
        let pattern = match file.root_function().map(|function| &file[function]) {
            Some(Expr::Lambda(lambda)) if !file.is_broken => lambda.pattern.clone(),
            _ => None,
        };
        Self { pattern }
    }
}

/// Removes `.` and `..` without asking the file system, as Nix does.
pub fn normalize(path: &Path) -> PathBuf {
    let mut normal = PathBuf::with_capacity(path.as_os_str().len());
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir => drop(normal.pop()),
            other => normal.push(other),
        }
    }
    normal
}
