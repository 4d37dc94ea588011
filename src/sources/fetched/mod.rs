//! The sources that Nix would fetch: finding them on this machine, and noting those that a run lacks.

mod archive;
mod cache;
mod download;
mod export;
mod nar;
mod nix_cache;
mod tree;

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use rustc_hash::{FxHashMap, FxHashSet};

use self::cache::{Info, SourceCache};
pub(crate) use self::download::Downloader;
use self::nix_cache::NixCache;
use super::host::Host;
use super::nix_store::NixStore;
use super::request::{self, Obtained, Request, Scalar};
use super::{disk, git};
use crate::parallel::lock;

/// One for a session. It opens no socket.
#[derive(Default)]
pub struct Finder {
    store: NixStore,
    nix_cache: NixCache,
    cache: SourceCache,
    answers: Mutex<FxHashMap<Request, Arc<OnceLock<Option<Obtained>>>>>,
    /// The paths of those answers.
    found: Mutex<FxHashSet<PathBuf>>,
    /// Each with its name for messages.
    wanted: Mutex<BTreeMap<Request, String>>,
    is_collecting: AtomicBool,
}

/// Removes the sources from the cache in `folder`, and gives their size.
pub(crate) fn remove_sources(folder: &Path) -> io::Result<u64> {
    SourceCache::at(Some(folder)).clean()
}

impl Finder {
    pub(crate) fn new(host: &Host) -> Self {
        let (nix_cache, cache) = (NixCache::at(host.nix_cache.clone()), SourceCache::at(host.cache.as_deref()));
        Self { store: host.store.clone(), nix_cache, cache, ..Self::default() }
    }

    pub(crate) fn find(&self, request: &Request) -> Option<Obtained> {
        let answer = Arc::clone(lock(&self.answers).entry(request.clone()).or_default());
        let search = || {
            let mut found = self.search(request)?;
            found.info.extend(request.told_info());
            lock(&self.found).insert(found.path.clone());
            Some(found)
        };
        answer.get_or_init(search).clone()
    }

    /// Whether `path`, in which links are resolved, lies in a source that was found.
    pub(crate) fn has_found(&self, path: &Path) -> bool {
        let found = lock(&self.found);
        path.ancestors().any(|folder| found.contains(folder))
    }

    /// Makes the next [`Finder::find`] look again.
    pub(crate) fn forget(&self) {
        lock(&self.answers).clear();
    }

    /// Notes that the run needs an absent source. Of its names the first in order counts, whichever thread is first.
    pub(crate) fn want(&self, request: &Request, name: &str) {
        let mut wanted = lock(&self.wanted);
        if wanted.get(request).is_none_or(|known| name < known.as_str()) {
            wanted.insert(request.clone(), name.to_owned());
        }
    }

    /// What was wanted since the last call, by name. Each content comes once.
    pub(crate) fn take_wanted(&self) -> Vec<(Request, String)> {
        let (mut wanted, mut keys) = (Vec::from_iter(std::mem::take(&mut *lock(&self.wanted))), FxHashSet::default());
        wanted.sort_by(|(_, left), (_, right)| left.cmp(right));
        wanted.retain(|(request, _)| keys.insert(cache::key(request)));
        wanted
    }

    pub(crate) fn start_collecting(&self) {
        self.is_collecting.store(true, Ordering::Relaxed);
    }

    /// Whether the wanted sources are going to be downloaded.
    pub(crate) fn is_collecting(&self) -> bool {
        self.is_collecting.load(Ordering::Relaxed)
    }

    /// The cheapest places come first.
    fn search(&self, request: &Request) -> Option<Obtained> {
        (self.in_store(request))
            .or_else(|| self.cache.get(&cache::key(request)?))
            .or_else(|| self.nix_cache.in_store(request, &self.store))
            .or_else(|| self.in_tarball_cache(request))
            .or_else(|| self.copy_local(request).ok())
    }

    fn in_store(&self, request: &Request) -> Option<Obtained> {
        let hash = request.hash()?;
        let path = [request.store_name(), "source"].iter().find_map(|name| self.store.locate(hash, name))?;
        Some(Obtained { path, info: Info::new() })
    }

    fn in_tarball_cache(&self, request: &Request) -> Option<Obtained> {
        self.nix_cache.tarballs(request).find_map(|tarball| {
            // What an unpinned URL gives may change, so that is kept under its content.
            let key = cache::key(request).unwrap_or_else(|| format!("tree-{}-{}", tarball.tree, tarball.last_modified));
            let unpack = |target: &Path| {
                export::tree(&tarball.repository, tarball.tree, target)?;
                Ok(Info::from([("lastModified".to_owned(), Scalar::Int(tarball.last_modified))]))
            };
            self.cache.get(&key).or_else(|| self.cache.put(&key, request.hash(), unpack).ok())
        })
    }

    /// Copies a source out of a git repository, a folder or an archive on this machine.
    fn copy_local(&self, request: &Request) -> io::Result<Obtained> {
        if request.kind() == "git" {
            return self.copy_commit(request, &|url, name| self.local_repository(url, name));
        }
        let (Some(path), Some(hash), Some(key)) = (request.local_path(), request.hash(), cache::key(request)) else {
            return Err(io::Error::other("it is not on this machine, or has no hash"));
        };
        let path = path.canonicalize()?;
        // Any path may be named, so no message tells what is there, and nothing is copied that could not match.
        let refused = || io::Error::other("what is at that path has not the pinned hash");
        if request.kind() == "tarball" {
            disk::size(&path).ok_or_else(refused)?;
            let unpack = |target: &Path| archive::unpack(File::open(&path)?, target);
            return self.cache.put(&key, Some(hash), unpack).map_err(|_| refused());
        }
        nar::check(&path, hash).map_err(|_| refused())?;
        self.cache.put(&key, Some(hash), |target| tree::copy(&path, target).map(|()| Info::new()))
    }

    fn local_repository(&self, url: &str, name: &str) -> io::Result<git2::Repository> {
        let folders = request::local_path(url).into_iter().chain(self.nix_cache.clones(url));
        let mut repositories = folders.filter_map(|folder| git::open(&folder).ok());
        let holding = repositories.find(|repository| export::commit_named(repository, name).is_ok());
        holding.ok_or_else(|| io::Error::other(format!("the repository lacks {name}")))
    }

    fn copy_commit(&self, request: &Request, open: &export::Open) -> io::Result<Obtained> {
        let url = request.url().ok_or_else(|| io::Error::other("it has no URL"))?;
        let name = request.rev().or(request.text("ref")).unwrap_or("HEAD");
        let repository = open(&url, name)?;
        let commit = export::commit_named(&repository, name)?;
        let mut pinned = request.clone();
        pinned.0.insert("rev".to_owned(), Scalar::Str(commit.id().to_string()));
        let key = cache::key(&pinned).ok_or_else(|| io::Error::other("its commit has an unknown form"))?;
        let copy = |skips_ignored| {
            self.cache.put(&key, request.hash(), |target| {
                let options = export::Options { skips_ignored, submodules: request.flag("submodules").then_some(open) };
                export::commit(&repository, &url, commit.id(), &options, target)?;
                let mut info = Info::from([
                    ("rev".to_owned(), Scalar::Str(commit.id().to_string())),
                    ("lastModified".to_owned(), Scalar::Int(commit.time().seconds())),
                ]);
                if !request.0.contains_key("revCount") && !request.flag("shallow") {
                    let count = git::count_commits(&repository, commit.id());
                    info.extend(count.map(|count| ("revCount".to_owned(), Scalar::Int(count as i64))));
                }
                Ok(info)
            })
        };
        let skips_ignored = request.flag("exportIgnore");
        self.cache.get(&key).map_or_else(|| copy(skips_ignored), Ok).or_else(|error| match error.kind() {
            // Before 2.20 Nix always honoured `export-ignore`, and a lock does not say which version wrote it.
            nar::MISMATCH => copy(!skips_ignored).map_err(|_| error),
            _ => Err(error),
        })
    }
}
