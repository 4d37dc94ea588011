//! The cache on disk. Nothing in it is trusted without its checksum, and whatever fails is a miss.
//!
//! An entry is written under a scratch name and then renamed, so that no run sees half of one. Its name begins with
//! a digest of the executable's inode and change time: no other build reads it, and nobody can prepare one.

mod lowered;

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use xxhash_rust::xxh3::xxh3_64;

use super::disk;
use super::host::base_folder;
use crate::reads::digest;

/// Past this size the entries that were used least recently go.
const MAX_BYTES: u64 = 256 << 20;

/// Each entry counts as at least this large, which bounds their number.
const MIN_BYTES: u64 = 64 << 10;

/// The user may name a folder that has other things in it, so the entries lie in one of their own.
const ENTRIES: &str = "entries";
const EXTENSION: &str = "nixty-cache";

pub(crate) struct Cache {
    entries: PathBuf,
    build: String,
    is_on: AtomicBool,
    packs: lowered::Packs,
}

pub(crate) fn default_folder() -> Option<PathBuf> {
    Some(base_folder("XDG_CACHE_HOME", ".cache")?.join("nixty"))
}

/// Removes the entries of every build from the cache in `folder`, and gives their size.
pub(crate) fn clean(folder: &Path) -> io::Result<u64> {
    let entries = folder.join(ENTRIES);
    let mut bytes = 0;
    for (path, file) in listing(&entries) {
        match fs::remove_file(path) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => bytes += file.len(),
        }
    }
    _ = fs::remove_dir(entries);
    Ok(bytes)
}

impl Cache {
    /// `None` where the cache could not be kept to its owner.
    pub fn at(folder: &Path) -> Option<Self> {
        let entries = folder.join(ENTRIES);
        let is_private = disk::mode(&entries).is_none_or(|mode| mode & 0o077 == 0);
        let build = format!("{:032x}", digest(&executable()?));
        is_private.then(|| Self { entries, build, is_on: true.into(), packs: Default::default() })
    }

    /// Turns the cache off if it lies in the project at `root`, whose files are not to be trusted with it.
    pub fn keep_out_of(&self, root: &Path) {
        let own = self.entries.ancestors().find_map(|folder| Some((folder, disk::resolve(folder)?)));
        if own
            .zip(disk::resolve(root))
            .is_some_and(|((written, own), real)| own.starts_with(real) || written.starts_with(root))
        {
            self.is_on.store(false, Ordering::Relaxed);
        }
    }

    pub fn is_on(&self) -> bool {
        self.is_on.load(Ordering::Relaxed)
    }

    /// What [`Cache::write`] was last given under `name`.
    pub fn read(&self, name: &str) -> Option<Vec<u8>> {
        let path = self.path(name);
        let mut bytes = self.is_on().then(|| disk::bytes(&path, MAX_BYTES).ok())??;
        let (content, checksum) = bytes.split_last_chunk()?;
        (xxh3_64(content) == u64::from_le_bytes(*checksum)).then_some(())?;
        bytes.truncate(content.len());
        File::open(path).iter().for_each(note_use);
        Some(bytes)
    }

    pub fn write(&self, name: &str, content: &[u8]) {
        _ = self.put(name, &[content, &xxh3_64(content).to_le_bytes()]);
    }

    fn path(&self, name: &str) -> PathBuf {
        self.entries.join(format!("{}-{name}.{EXTENSION}", self.build))
    }

    fn put(&self, name: &str, parts: &[&[u8]]) -> io::Result<()> {
        let size = parts.iter().map(|part| part.len() as u64).sum::<u64>();
        if !self.is_on() || size > MAX_BYTES / 4 {
            return Err(io::ErrorKind::QuotaExceeded.into());
        }
        let mut folder = fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut folder, 0o700);
        folder.recursive(true).create(&self.entries)?;
        evict(&self.entries, MAX_BYTES - size);
        // The extension lets eviction find what a killed run has left.
        let mut scratch = tempfile::Builder::new().suffix(&format!(".{EXTENSION}")).tempfile_in(&self.entries)?;
        parts.iter().try_for_each(|part| scratch.write_all(part))?;
        Ok(scratch.persist(self.path(name)).map(drop)?)
    }
}

/// What tells this executable from every other, also from one that replaces it.
fn executable() -> Option<[i128; 5]> {
    let running = fs::metadata("/proc/self/exe").or_else(|_| std::env::current_exe()?.metadata()).ok()?;
    cfg_select! {
        unix => {
            use std::os::unix::fs::MetadataExt;
            let (changed, nanoseconds) = (running.ctime().into(), running.ctime_nsec().into());
            Some([running.dev().into(), running.ino().into(), running.len().into(), changed, nanoseconds])
        }
        _ => None,
    }
}

/// The entries of every build, the most recently used first.
fn listing(folder: &Path) -> Vec<(PathBuf, fs::Metadata)> {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let entries = entries.filter_map(|entry| Some((entry.path(), entry.metadata().ok()?)));
    let mut own: Vec<_> =
        entries.filter(|(path, it)| it.is_file() && path.extension() == Some(EXTENSION.as_ref())).collect();
    own.sort_by_key(|(_, file)| std::cmp::Reverse(file.modified().ok()));
    own
}

fn evict(folder: &Path, limit: u64) {
    let mut total = 0;
    for (path, file) in listing(folder) {
        total += file.len().max(MIN_BYTES);
        if total > limit {
            _ = fs::remove_file(path);
        }
    }
}

/// An entry's modification time says roughly when it was last used.
fn note_use(entry: &File) {
    const PRECISION: Duration = Duration::from_secs(3600);
    if entry.metadata().and_then(|it| it.modified()).is_ok_and(|time| time.elapsed().is_ok_and(|age| age > PRECISION)) {
        _ = entry.set_modified(SystemTime::now());
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn eviction_spares_what_was_used_lately_and_what_is_not_an_entry() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::at(folder.path()).unwrap();
        for (days, name) in [(3, "used"), (2, "idle"), (1, "new")] {
            cache.write(name, name.as_bytes());
            let written = SystemTime::now() - Duration::from_secs(days * 86_400);
            File::open(cache.path(name)).unwrap().set_modified(written).unwrap();
        }
        fs::write(cache.entries.join("notes.txt"), "").unwrap();
        assert_eq!(cache.read("used").unwrap(), b"used");
        evict(&cache.entries, 2 * MIN_BYTES);
        assert_eq!(["used", "idle", "new"].map(|name| cache.read(name).is_some()), [true, false, true]);
        assert!(clean(folder.path()).unwrap() > 0 && cache.read("new").is_none());
        assert!(cache.entries.join("notes.txt").exists());
    }
}
