//! The part of nixty's cache that holds sources. Unlike results, they serve every build of nixty.
//!
//! An entry is a folder with the source and a record. It is made under a scratch name and checked before it is renamed,
//! and it is renamed again before it is removed, so that no run sees half of one.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use tempfile::TempDir;
use walkdir::WalkDir;

use super::nar;
use crate::sources::disk;
use crate::sources::files::FileKind;
use crate::sources::nix_store::{NarHash, hex};
use crate::sources::request::{ContentHash, Obtained, Request, Scalar};

/// Past this size the sources that were used least recently go.
const MAX_BYTES: u64 = 4 << 30;

/// What was used more recently may be in use still, and stays.
const IN_USE: Duration = Duration::from_secs(24 * 3600);

const FOLDER: &str = "fetched-sources";
const SUFFIX: &str = ".nixty-source";
const CONTENT: &str = "source";
const RECORD: &str = "record.json";

pub type Info = BTreeMap<String, Scalar>;

#[derive(Serialize, Deserialize)]
struct Record {
    info: Info,
    bytes: u64,
}

/// The default has no folder, and keeps nothing.
#[derive(Default)]
pub struct SourceCache(Option<PathBuf>);

/// The name under which a pinned source is kept. Without a hash it includes the host, which alone vouches for it.
pub fn key(request: &Request) -> Option<String> {
    Some(match request.hash() {
        Some(ContentHash::Nar(hash)) => format!("nar-{}", hash.to_hex()),
        Some(ContentHash::Flat(hash)) => format!("file-{}", hash.to_hex()),
        None => {
            let place = ["type", "host", "owner", "repo", "url"].map(|name| request.text(name));
            let options = ["submodules", "exportIgnore"].map(|name| request.flag(name));
            let origin = Sha256::digest(serde_json::to_vec(&(place, options)).ok()?);
            format!("commit-{}-{}", request.rev().filter(|_| request.is_pinned())?, hex(&origin[..16]))
        }
    })
}

impl SourceCache {
    /// That within the cache at `folder`.
    pub fn at(folder: Option<&Path>) -> Self {
        Self(folder.map(|folder| folder.join(FOLDER)))
    }

    fn folder(&self) -> io::Result<&Path> {
        let folder = self.0.as_deref().ok_or_else(|| io::Error::other("there is no cache: HOME is not set"))?;
        match disk::mode(folder).is_none_or(|mode| mode & 0o022 == 0) {
            true => Ok(folder),
            false => Err(io::Error::other(format!("others may write to {}", folder.display()))),
        }
    }

    pub fn get(&self, key: &str) -> Option<Obtained> {
        let entry = disk::resolve(self.folder().ok()?)?.join(format!("{key}{SUFFIX}"));
        let Record { info, .. } = disk::json(&entry.join(RECORD)).ok()?;
        let path = entry.join(CONTENT);
        // A link would make a source of whatever it leads to.
        let is_sound = disk::kind(&entry)? == FileKind::Directory && disk::kind(&path)? != FileKind::Symlink;
        if idle_time(&entry) > IN_USE / 24 {
            _ = File::open(&entry).and_then(|entry| entry.set_modified(SystemTime::now()));
        }
        is_sound.then_some(Obtained { path, info })
    }

    /// Keeps the folder or file that `write` makes at the path that it is given, if that has the `expected` hash.
    pub fn put(
        &self,
        key: &str,
        expected: Option<ContentHash>,
        write: impl FnOnce(&Path) -> io::Result<Info>,
    ) -> io::Result<Obtained> {
        let scratch = self.scratch()?;
        let content = scratch.path().join(CONTENT);
        let mut info = write(&content)?;
        let hash: NarHash = match expected {
            Some(expected) => nar::check(&content, expected)?,
            None => nar::hash(&content)?,
        };
        info.insert("narHash".to_owned(), Scalar::Str(hash.to_string()));
        fs::write(scratch.path().join(RECORD), serde_json::to_vec(&Record { info, bytes: size(&content) })?)?;

        let entry = self.folder()?.join(format!("{key}{SUFFIX}"));
        // Another run may have been quicker. Anything else in that place is damaged.
        if fs::rename(scratch.path(), &entry).is_err() && self.get(key).is_none() {
            self.remove(&entry)?;
            fs::rename(scratch.path(), &entry)?;
        }
        self.evict(MAX_BYTES);
        self.get(key).ok_or_else(|| io::Error::other("it is gone from the cache"))
    }

    /// A folder on the same disk. If the run is killed, a later one removes it.
    pub fn scratch(&self) -> io::Result<TempDir> {
        let folder = self.folder()?;
        let mut builder = fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        let mut create = || {
            builder.recursive(true).create(folder)?;
            // The cache may lie in a project, whose checks and commits are to leave it out.
            if disk::size(&folder.join(".gitignore")).is_none_or(|size| size == 0) {
                fs::write(folder.join(".gitignore"), "*\n")?;
            }
            tempfile::Builder::new().prefix("scratch-").suffix(SUFFIX).tempdir_in(folder)
        };
        create().map_err(|error| io::Error::other(format!("cannot write to {}: {error}", folder.display())))
    }

    /// Removes every source, and gives their size.
    pub fn clean(&self) -> io::Result<u64> {
        let mut bytes = 0;
        for entry in self.entries() {
            bytes += size(&entry);
            self.remove(&entry)?;
        }
        if let Some(folder) = &self.0 {
            _ = fs::remove_file(folder.join(".gitignore")).and_then(|()| fs::remove_dir(folder));
        }
        Ok(bytes)
    }

    fn entries(&self) -> Vec<PathBuf> {
        let entries = self.0.iter().flat_map(|folder| folder.read_dir()).flatten().flatten();
        entries.map(|entry| entry.path()).filter(|path| path.to_string_lossy().ends_with(SUFFIX)).collect()
    }

    /// Takes no room on the disk, which may be full.
    fn remove(&self, entry: &Path) -> io::Result<()> {
        let rename = |spare: &Path| fs::rename(entry, spare);
        let folder = entry.parent().unwrap_or(entry);
        let removed = (tempfile::Builder::new().prefix("scratch-").suffix(SUFFIX).make_in(folder, rename))
            .and_then(|spare| if spare.path().is_dir() { fs::remove_dir_all(spare.path()) } else { Ok(()) });
        removed.or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
    }

    fn evict(&self, limit: u64) {
        let mut entries: Vec<_> = self.entries().into_iter().map(|entry| (idle_time(&entry), entry)).collect();
        entries.sort();
        let mut total = 0u64;
        for (idle, entry) in entries {
            let record = disk::json::<Record>(&entry.join(RECORD)).ok();
            total = total.saturating_add(record.as_ref().map_or(0, |record| record.bytes));
            if idle > IN_USE && (total > limit || record.is_none()) {
                _ = self.remove(&entry);
            }
        }
    }
}

/// An entry's modification time says roughly when it was last used.
fn idle_time(entry: &Path) -> Duration {
    entry.metadata().and_then(|entry| entry.modified()).ok().and_then(|time| time.elapsed().ok()).unwrap_or_default()
}

/// That of all files at or below `path`.
pub fn size(path: &Path) -> u64 {
    let entries = WalkDir::new(path).follow_root_links(false).into_iter().flatten();
    entries.filter_map(|entry| entry.metadata().ok()).filter(|file| file.is_file()).map(|file| file.len()).sum()
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn eviction_takes_idle_sources_and_what_a_killed_run_has_left() {
        let folder = tempfile::tempdir().unwrap();
        let cache = SourceCache::at(Some(folder.path()));
        let age =
            |entry: &Path, days| File::open(entry).unwrap().set_modified(SystemTime::now() - IN_USE * days).unwrap();
        let (left, busy) = (cache.scratch().unwrap(), cache.scratch().unwrap());
        for (key, days) in [("used", 4), ("idle", 3), ("newer", 2)] {
            let kept = cache.put(key, None, |target| fs::write(target, "x").map(|()| Info::new())).unwrap();
            age(kept.path.parent().unwrap(), days);
        }
        age(left.path(), 2);
        assert!(cache.get("used").is_some());
        cache.evict(2);
        assert_eq!(["used", "idle", "newer"].map(|key| cache.get(key).is_some()), [true, false, true]);
        assert!(!left.path().exists() && busy.path().exists());
        assert!(cache.clean().unwrap() > 2 && !folder.path().join(FOLDER).exists());
    }
}
