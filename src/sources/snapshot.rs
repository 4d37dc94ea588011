//! The disk as it was at an earlier commit. What has changed since is held in memory, and the rest is read in place,
//! so nothing is checked out, and what git does not track stays within reach.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::disk;
use super::files::{Content, FileKind, MAX_LINKS, MAX_TEXT_BYTES, normalize};
use super::history::History;
use crate::lower::MAX_FILE_BYTES;

/// The default is the disk as it is.
#[derive(Default)]
pub(crate) struct Snapshot {
    /// The top of the work tree. Here and in `earlier`, links are resolved.
    pub top: PathBuf,
    /// Each changed path and each folder on the way to one, with what was there.
    earlier: BTreeMap<PathBuf, Option<Entry>>,
}

struct Entry {
    kind: FileKind,
    size: u64,
    /// Of a file that is too large to check, just enough to tell so.
    bytes: Vec<u8>,
}

impl Snapshot {
    /// The repository around `folder`, at the last commit that `revision` and `HEAD` have in common.
    pub fn at(revision: &str, folder: &Path) -> Result<Self, String> {
        let history = History::around(folder)?;
        let commit = history.merge_base(revision)?;
        let (changed, mut blobs) = (history.changed_since(commit)?, history.blobs(commit)?);
        let folders: FxHashSet<_> = blobs.iter().flat_map(|blob| blob.path.ancestors().skip(1)).collect();
        let mut earlier = BTreeMap::new();
        for path in changed.iter().flat_map(|path| path.ancestors()).filter(|path| !path.as_os_str().is_empty()) {
            let folder =
                folders.contains(path).then(|| Entry { kind: FileKind::Directory, size: 0, bytes: Vec::new() });
            earlier.insert(history.top.join(path), folder);
        }
        blobs.retain(|blob| changed.contains(&blob.path));
        for blob in &blobs {
            let (size, bytes) = history.content(blob, MAX_FILE_BYTES + 1)?;
            earlier.insert(history.top.join(&blob.path), Some(Entry { kind: blob.kind, size, bytes }));
        }
        Ok(Self { top: history.top, earlier })
    }

    /// The regular files that have since been edited or removed.
    pub fn changed_files(&self) -> impl Iterator<Item = &Path> {
        let is_file = |entry: &Option<Entry>| entry.as_ref().is_some_and(|it| it.kind == FileKind::Regular);
        self.earlier.iter().filter(move |(_, entry)| is_file(entry)).map(|(path, _)| path.as_path())
    }

    pub fn has_changed(&self, path: &Path) -> bool {
        self.locate(path).is_some_and(|path| self.earlier.contains_key(&path))
    }

    /// `path` with each link resolved but one in the last place. `None` if the disk can be asked as it is.
    fn locate(&self, path: &Path) -> Option<PathBuf> {
        let (folder, name) = path.parent().zip(path.file_name()).filter(|_| !self.earlier.is_empty())?;
        Some(self.follow(folder)?.join(name))
    }

    /// `path` with each link resolved, whether or not anything is there. `None` if the links go round.
    fn follow(&self, path: &Path) -> Option<PathBuf> {
        let mut path = path.to_owned();
        for _ in 0..MAX_LINKS {
            let (mut parts, mut walked) = (path.components(), PathBuf::new());
            let target = parts.find_map(|part| {
                if part == Component::ParentDir {
                    _ = walked.pop()
                } else {
                    walked.push(part)
                }
                self.link_at(&walked)
            });
            let Some(mut target) = target else { return Some(walked) };
            target.extend(parts);
            path = target;
        }
        None
    }

    fn link_at(&self, located: &Path) -> Option<PathBuf> {
        let Some(entry) = self.earlier.get(located) else { return disk::link_target(located) };
        let link = entry.as_ref().filter(|it| it.kind == FileKind::Symlink)?;
        Some(normalize(&located.parent()?.join(&*String::from_utf8_lossy(&link.bytes))))
    }

    /// Asks `then` of the file that `path` led to if that has changed, and else `now` of the disk.
    fn read<T>(&self, path: &Path, then: impl Fn(&Entry) -> Option<T>, now: impl Fn(&Path) -> Option<T>) -> Option<T> {
        if self.earlier.is_empty() {
            return now(path);
        }
        let path = self.follow(path)?;
        let Some(entry) = self.earlier.get(&path) else { return now(&path) };
        then(entry.as_ref().filter(|it| it.kind == FileKind::Regular)?)
    }

    /// The content of a file of code. `None` if the disk is to be asked, which can also say what is wrong.
    pub fn bytes(&self, path: &Path) -> Option<Vec<u8>> {
        let now = |path: &Path| (!self.earlier.is_empty()).then(|| disk::bytes(path, MAX_FILE_BYTES as u64).ok())?;
        self.read(path, |entry| Some(entry.bytes.clone()), now)
    }

    pub fn text(&self, path: &Path) -> Option<Arc<str>> {
        let then =
            |it: &Entry| std::str::from_utf8(&it.bytes).ok().filter(|_| it.size <= MAX_TEXT_BYTES).map(Arc::from);
        self.read(path, then, disk::text)
    }

    pub fn content(&self, path: &Path) -> Result<Content, String> {
        match self.locate(path).and_then(|path| self.earlier.get(&path)) {
            Some(Some(entry)) => Ok(Content { bytes: entry.bytes.clone(), is_executable: false }),
            _ => disk::content(path),
        }
    }

    pub fn size(&self, path: &Path) -> Option<u64> {
        self.read(path, |entry| Some(entry.size), disk::size)
    }

    pub fn kind(&self, path: &Path) -> Option<FileKind> {
        let Some(path) = self.locate(path) else { return disk::kind(path) };
        self.earlier.get(&path).map_or_else(|| disk::kind(&path), |entry| Some(entry.as_ref()?.kind))
    }

    pub fn link_target(&self, path: &Path) -> Option<PathBuf> {
        self.locate(path).map_or_else(|| disk::link_target(path), |path| self.link_at(&path))
    }

    pub fn resolve(&self, path: &Path) -> Option<PathBuf> {
        match self.earlier.is_empty() {
            true => disk::resolve(path),
            false => self.follow(path).filter(|path| self.kind(path).is_some()),
        }
    }

    pub fn list(&self, folder: &Path) -> Option<Arc<[(String, FileKind)]>> {
        if self.earlier.is_empty() {
            return disk::list(folder);
        }
        let folder = self.resolve(folder).filter(|it| self.kind(it) == Some(FileKind::Directory))?;
        let now = if disk::kind(&folder) == Some(FileKind::Directory) { disk::list(&folder)? } else { Arc::default() };
        let mut entries: BTreeMap<_, _> = now.iter().cloned().collect();
        let below = self.earlier.range::<Path, _>((Bound::Excluded(&*folder), Bound::Unbounded));
        for (path, entry) in below.take_while(|(path, _)| path.starts_with(&folder)) {
            let Some(name) = path.file_name().filter(|_| path.parent() == Some(&folder)) else { continue };
            let name = name.to_string_lossy().into_owned();
            match entry {
                Some(entry) => entries.insert(name, entry.kind),
                None => entries.remove(&name),
            };
        }
        Some(entries.into_iter().collect())
    }
}
