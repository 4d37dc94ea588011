//! How the checker reaches other files.

use std::hash::Hash;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::disk;
use super::git::{self, GitState};
use super::request::{Obtained, Request};
use crate::ir::{File, Pattern};
use crate::reads::{Digest, Fact, digest};

/// A folder with more entries is not listed.
pub(crate) const MAX_FOLDER_ENTRIES: usize = 20_000;

/// A larger file is not read as text.
pub(crate) const MAX_TEXT_BYTES: u64 = 4 << 20;

/// As many links in a row as Linux follows.
pub(crate) const MAX_LINKS: usize = 40;

/// What a folder's entry is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum FileKind {
    Regular,
    Directory,
    Symlink,
    Other,
}

impl FileKind {
    /// As `builtins.readDir` gives it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Regular => "regular",
            Self::Directory => "directory",
            Self::Symlink => "symlink",
            Self::Other => "unknown",
        }
    }
}

/// What a git repository's index says about a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Tracking {
    Tracked,
    Untracked,
    InSubmodule,
}

/// The bytes of a file, or the target of a link as it is written.
#[derive(Hash)]
pub struct Content {
    pub bytes: Vec<u8>,
    pub is_executable: bool,
}

/// The store of lowered files. Paths are absolute and [normalised](normalize).
pub trait Files: Send + Sync {
    /// The lowered file, or `None` if there is no such file. It is kept for the next caller.
    fn load(&self, path: &Path) -> Option<Arc<File>>;

    /// For a file outside the project and its sources, whose text `load` withholds: its [`File::sample`].
    fn outside(&self, _path: &Path) -> Option<serde_json::Value> {
        None
    }

    /// What `callPackage` needs to know of a file. It outlasts the check of a file that is not kept.
    fn header(&self, path: &Path) -> Option<Arc<Header>>;

    /// The Nix files of the project at `root`, sorted as strings, as a check of the whole project finds them.
    fn tree(&self, root: &Path) -> Arc<[PathBuf]>;

    /// Whether git is told to leave `path` out of a fresh clone, so that its owner may have it all the same.
    fn is_private(&self, path: &Path) -> bool;

    /// What is at `path`, if anything. A link in the last place is not followed.
    fn kind(&self, path: &Path) -> Option<FileKind>;

    /// `path` with every link resolved. `None` if nothing is there, or if the links go round.
    fn resolve(&self, path: &Path) -> Option<PathBuf>;

    /// The entries of `folder`, sorted by name. `None` if it cannot be listed or has over 20,000.
    fn list(&self, folder: &Path) -> Option<Arc<[(String, FileKind)]>>;

    /// The content of a regular file, or of one that `path` links to. `None` if it is over 4 MB or not UTF-8.
    fn text(&self, path: &Path) -> Option<Arc<str>>;

    /// What a copy of the file or link at `path` holds, or why that cannot be read.
    fn content(&self, path: &Path) -> Result<Content, String>;

    /// What is at `path` once links are followed.
    fn target_kind(&self, path: &Path) -> Option<FileKind> {
        match self.kind(path)? {
            FileKind::Symlink => self.kind(&self.resolve(path)?),
            kind => Some(kind),
        }
    }

    /// The size in bytes of the regular file at `path`, or of one that it links to.
    fn size(&self, path: &Path) -> Option<u64>;

    /// Where the link at `path` points, if it is one. The target may be a link too, or absent.
    fn link_target(&self, path: &Path) -> Option<PathBuf>;

    /// The file that `import path` reads. Nix follows a link in the last place, and only there, so that the relative
    /// paths of a linked file or folder start at its target.
    fn import_target(&self, path: &Path) -> PathBuf {
        follow_import(path, |path| self.kind(path), |path| self.link_target(path))
    }

    /// Whether the git repository at `top` tracks `path`, if that can be told.
    fn tracking(&self, top: &Path, path: &Path) -> Option<Tracking>;

    /// The commit of the work tree at `top`, and whether it is dirty. This looks at each tracked file.
    #[doc(hidden)]
    fn git_state(&self, top: &Path) -> Option<GitState> {
        git::state(top)
    }

    /// The source that `request` describes, if it is on this machine.
    #[doc(hidden)]
    fn source(&self, _request: &Request) -> Option<Obtained> {
        None
    }

    /// Whether `path`, in which links are resolved, lies in what [`Files::source`] has given.
    #[doc(hidden)]
    fn is_in_source(&self, _path: &Path) -> bool {
        false
    }

    /// Notes that the run needs an absent source, for `--fetch`. Messages call it `name`.
    #[doc(hidden)]
    fn want(&self, _request: &Request, _name: &str) {}

    /// What `work` gives, or gave in an earlier run under the same `key` if nothing that it read has changed.
    fn remember(&self, _key: Digest, work: &mut dyn FnMut() -> Vec<u8>) -> Vec<u8> {
        work()
    }

    /// Like `remember`, for one of thousands of small results that the cache keeps together under `book`.
    fn remember_among(&self, _book: Digest, _key: Digest, work: &mut dyn FnMut() -> Vec<u8>) -> Vec<u8> {
        work()
    }

    /// What was last [kept](Self::keep) under `key`, or nothing if one of its facts no longer holds. `None` without a cache.
    fn kept(&self, _key: Digest) -> Option<Vec<u8>> {
        None
    }

    /// Puts `value` in the cache, for as long as `facts` hold. Unlike a summary, it may grow from run to run.
    fn keep(&self, _key: Digest, _value: &[u8], _facts: Vec<&Fact>) {}

    /// Does `work`, which tells the files that it has loaded. Meanwhile another thread may load those that it told the
    /// last time that it was done under this `key`.
    fn anticipating(&self, _key: Digest, work: &mut dyn FnMut() -> Vec<PathBuf>) {
        work();
    }

    /// How many threads work on shared summaries may use.
    fn jobs(&self) -> usize;
}

/// What `work` gives, which may come from the cache. It must depend only on `key`, and on what it reads from `files`.
pub(crate) fn summary<T: Serialize + DeserializeOwned>(files: &dyn Files, key: impl Hash, work: impl Fn() -> T) -> T {
    encoded(work, |work| files.remember(digest(&key), work))
}

/// Like [`summary`], for one of many that lie together in the `book`.
pub(crate) fn summary_among<T: Serialize + DeserializeOwned>(
    files: &dyn Files,
    book: impl Hash,
    key: impl Hash,
    work: impl Fn() -> T,
) -> T {
    encoded(work, |work| files.remember_among(digest(&book), digest(&key), work))
}

fn encoded<T: Serialize + DeserializeOwned>(
    work: impl Fn() -> T,
    remember: impl FnOnce(&mut dyn FnMut() -> Vec<u8>) -> Vec<u8>,
) -> T {
    let mut fresh = None;
    let bytes = remember(&mut || postcard::to_extend(fresh.insert(work()), Vec::new()).unwrap_or_default());
    fresh.or_else(|| postcard::from_bytes(&bytes).ok()).unwrap_or_else(work)
}

/// The set pattern that a file begins with, if it does.
#[derive(Debug)]
pub struct Header {
    pub pattern: Option<Pattern>,
}

impl Header {
    pub fn of(file: &File) -> Self {
        Self { pattern: file.header().filter(|_| !file.is_broken).cloned() }
    }
}

/// The lock file or list of pins at `path` if there is one, or what is wrong with it.
pub(super) fn json<T: DeserializeOwned>(files: &dyn Files, path: &Path) -> Result<Option<T>, String> {
    // The disk allows a larger file, and can say why it gives no text.
    let read = |_| files.text(path).map_or_else(|| disk::json(path), |text| disk::parse_json(text.as_bytes()));
    files.kind(path).map(read).transpose()
}

/// [`Files::import_target`], by a look at the disk.
pub fn import_target(path: &Path) -> PathBuf {
    follow_import(path, disk::kind, disk::link_target)
}

pub(crate) fn follow_import(
    path: &Path,
    kind: impl Fn(&Path) -> Option<FileKind>,
    link_target: impl Fn(&Path) -> Option<PathBuf>,
) -> PathBuf {
    let mut target = path.to_owned();
    for _ in 0..MAX_LINKS {
        match kind(&target) {
            Some(FileKind::Directory) => return target.join("default.nix"),
            Some(FileKind::Symlink) if let Some(next) = link_target(&target) => target = next,
            Some(_) => return target,
            None => break,
        }
    }
    path.to_owned()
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
