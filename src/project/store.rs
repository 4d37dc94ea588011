//! The lowered files that checks share.

use std::ffi::OsStr;
use std::hash::BuildHasher;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::layout::Layout;
use super::paths::follow_link;
use super::walk::Listing;
use crate::ir::File;
use crate::lower;
use crate::parallel::lock;
use crate::sources::files::{Files, Header, Tracking};

/// Enough that threads seldom meet. A shard is locked only to find a slot, never while a file is lowered.
const SHARDS: usize = 32;

type Shard = FxHashMap<Box<OsStr>, Arc<Slot>>;

/// What is known of one path. `None` means that there is no such file.
#[derive(Default)]
struct Slot {
    file: OnceLock<Option<Arc<File>>>,
    header: OnceLock<Option<Arc<Header>>>,
}

type Tree = OnceLock<Arc<[PathBuf]>>;

pub struct Store {
    pub(super) layout: Layout,
    shards: [Mutex<Shard>; SHARDS],
    trees: Mutex<FxHashMap<PathBuf, Arc<Tree>>>,
    jobs: usize,
}

impl Store {
    pub(super) fn new(jobs: usize, layout: Layout) -> Self {
        Self { layout, shards: Default::default(), trees: Mutex::default(), jobs }
    }

    /// Lets `text` stand for the file at `path`, saved or not, until it is replaced or forgotten.
    pub fn overlay(&self, path: &Path, text: Vec<u8>) -> Arc<File> {
        let file = Arc::new(lower::lower(path.to_owned(), text));
        let slot = Slot { file: Some(Arc::clone(&file)).into(), header: OnceLock::new() };
        self.shard(path).insert(path.as_os_str().into(), Arc::new(slot));
        file
    }

    /// Makes the next use of `path` read it from disk.
    pub fn forget(&self, path: &Path) {
        self.shard(path).remove(path.as_os_str());
    }

    /// Forgets every folder, and every file that is not to be kept.
    pub(super) fn retain(&self, keeps: impl Fn(&Path) -> bool) {
        self.shards.iter().for_each(|shard| lock(shard).retain(|path, _| keeps(Path::new(path))));
        self.layout.forget();
        lock(&self.trees).clear();
    }

    /// The file at `path`, to be checked. Most files are never imported, so it is not kept.
    pub fn lend(&self, path: &Path) -> Arc<File> {
        let slot = self.shard(path).get(path.as_os_str()).cloned();
        if let Some(file) = slot.and_then(|slot| slot.file.get()?.clone()) {
            return file;
        }
        let file = Arc::new(lower::read(path.to_owned()));
        // No file names a `package.nix` to call it: nixpkgs finds those by their folders.
        if !path.ends_with("package.nix") && !file.is_broken {
            self.slot(path).header.get_or_init(|| Some(Arc::new(Header::of(&file))));
        }
        file
    }

    fn shard(&self, path: &Path) -> MutexGuard<'_, Shard> {
        // The table within a shard uses the lowest and the highest bits of the same hash.
        let hash = FxBuildHasher.hash_one(path.as_os_str()) >> 20;
        lock(&self.shards[hash as usize % SHARDS])
    }

    fn slot(&self, path: &Path) -> Arc<Slot> {
        let mut shard = self.shard(path);
        match shard.get(path.as_os_str()) {
            Some(slot) => Arc::clone(slot),
            None => Arc::clone(shard.entry(path.as_os_str().into()).or_default()),
        }
    }
}

fn read(path: &Path) -> Option<Arc<File>> {
    let kind = path.symlink_metadata().ok()?.file_type();
    let path = if kind.is_symlink() { follow_link(path.to_owned()) } else { path.to_owned() };
    (kind.is_file() || kind.is_symlink() && path.is_file()).then(|| Arc::new(lower::read(path)))
}

impl Files for Store {
    fn load(&self, path: &Path) -> Option<Arc<File>> {
        self.slot(path).file.get_or_init(|| read(path)).clone()
    }

    fn header(&self, path: &Path) -> Option<Arc<Header>> {
        let slot = self.slot(path);
        let file = || slot.file.get().cloned().unwrap_or_else(|| read(path));
        slot.header.get_or_init(|| file().map(|file| Arc::new(Header::of(&file)))).clone()
    }

    fn tree(&self, root: &Path) -> Arc<[PathBuf]> {
        let tree = Arc::clone(lock(&self.trees).entry(root.to_owned()).or_default());
        Arc::clone(tree.get_or_init(|| Listing::of_project(root, &self.layout)))
    }

    fn is_private(&self, path: &Path) -> bool {
        // A name that is absent may be meant as a file or as a folder.
        let is_left_out = |path: &Path| {
            let Ok(place) = self.layout.around(path) else { return false };
            place.ignores(path, true) || place.repository.as_ref().is_some_and(|it| it.lacks_submodule(path))
        };
        let in_project = self.layout.around(path).ok().and_then(|place| place.project.clone());
        let mut steps = path.ancestors().take_while(|step| Some(*step) != in_project.as_deref());
        steps.any(is_left_out)
    }

    fn tracking(&self, top: &Path, path: &Path) -> Option<Tracking> {
        self.layout.inside(top).ok()?.repository.as_ref()?.tracking(path)
    }

    fn jobs(&self) -> usize {
        self.jobs
    }
}
