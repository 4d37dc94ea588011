//! How the checker reaches other files.

use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use crate::ir::{Expr, File, Pattern};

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
