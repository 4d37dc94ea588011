//! The lowered files that checks share, and their one way to the disk.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::hash::{BuildHasher, Hash};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::time::SystemTime;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::books::Books;
use super::layout::Layout;
use super::summaries;
use super::walk::Listing;
use crate::diagnostic::Finding;
use crate::ir::{Expr, File};
use crate::lower;
use crate::parallel::{self, lock};
use crate::reads::{self, Digest, Fact, Question, Reads, Shared, digest};
use crate::sources::cache::Cache;
use crate::sources::files::{Content, FileKind, Files, Header, MAX_LINKS, Tracking, follow_import};
use crate::sources::git::{self, GitState};
use crate::sources::{Finder, Obtained, Request, Snapshot, disk};

/// Enough that threads seldom meet. A shard is locked only to find a slot, never while a file is lowered.
const SHARDS: usize = 32;

type Shard = FxHashMap<Box<OsStr>, Arc<Slot>>;

/// What is known of one path. `None` means that there is no such file.
#[derive(Default)]
struct Slot {
    file: Shared<Option<Arc<File>>>,
    header: Shared<Option<Arc<Header>>>,
    /// Thousands of summaries import the same few files, and ask these first.
    size: Shared<Option<u64>>,
    import_target: Shared<Option<PathBuf>>,
    /// The path with its links resolved, if that is another.
    real_path: OnceLock<Option<PathBuf>>,
    /// The file as a project reads it that it is no part of.
    uncached: Shared<Option<Arc<File>>>,
    is_overlay: bool,
}

type Tree = Shared<Arc<[PathBuf]>>;

pub struct Store {
    pub(super) layout: Layout,
    pub(crate) finder: Arc<Finder>,
    disk: Arc<Snapshot>,
    /// If `disk` is an earlier commit: the store that has the files outside its repository.
    present: Option<Arc<Self>>,
    shards: [Mutex<Shard>; SHARDS],
    trees: Mutex<FxHashMap<PathBuf, Arc<Tree>>>,
    jobs: usize,
    cache: Arc<OnceLock<Cache>>,
    pub(super) books: Books,
    /// Nothing was read before this time.
    pub(super) opened: SystemTime,
    /// Whether all answers are those of the disk in this run. That ends once one of them is replaced or forgotten.
    is_noting: AtomicBool,
    /// The files that have been read as data, or as code under another name than `*.nix`.
    data_files: Arc<Mutex<BTreeSet<PathBuf>>>,
}

impl Store {
    pub(super) fn new(jobs: usize, layout: Layout, finder: Arc<Finder>) -> Self {
        let (disk, shards, trees, cache, books, is_noting, data_files) = Default::default();
        Self {
            layout,
            finder,
            disk,
            present: None,
            shards,
            trees,
            jobs,
            cache,
            books,
            opened: SystemTime::now(),
            is_noting,
            data_files,
        }
    }

    pub(super) fn reading(self, disk: Arc<Snapshot>, present: &Arc<Self>) -> Self {
        Self { disk, present: Some(Arc::clone(present)), ..self }
    }

    /// For a store that has read nothing yet.
    pub(super) fn use_cache(&self, cache: Cache) {
        self.is_noting.store(self.cache.set(cache).is_ok(), Ordering::Relaxed);
    }

    pub(super) fn cache(&self) -> Option<&Cache> {
        self.cache.get().filter(|cache| cache.is_on())
    }

    pub(super) fn is_noting(&self) -> bool {
        self.is_noting.load(Ordering::Relaxed) && self.cache().is_some()
    }

    fn stop_noting(&self) {
        self.is_noting.store(false, Ordering::Relaxed);
        self.books.close();
    }

    fn note<T: Hash>(&self, question: Question, path: &Path, answer: T) -> T {
        if self.cache().is_some() {
            Reads::new(Some(Fact { question, path: path.to_owned(), answer: digest(&answer) }), Vec::new()).charge();
        }
        answer
    }

    /// Whether the disk gives the same answer today.
    pub(super) fn confirms(&self, Fact { question, path, answer }: &Fact) -> bool {
        if matches!(question, Question::Text | Question::Content | Question::Code) {
            self.note_content(path);
        }
        *answer
            == match question {
                Question::File => digest(&self.regular_file(path)),
                Question::Code => digest(&code_digest(&lower::read_bytes(path))),
                Question::Text => digest(&disk::text(path)),
                Question::Content => digest(&disk::content(path)),
                Question::Kind => digest(&disk::kind(path)),
                Question::Size => digest(&disk::size(path)),
                Question::Resolve => digest(&disk::resolve(path)),
                Question::LinkTarget => digest(&disk::link_target(path)),
                Question::List => digest(&disk::list(path)),
                Question::Tree => digest(&self.tree(path)),
                Question::IsPrivate => digest(&self.layout.is_private(path)),
                Question::Tracking(top) => digest(&self.layout.tracking(top, path)),
                Question::Stamp => digest(&disk::stamp(path)),
                Question::GitState => digest(&git::state(path)),
                Question::Source(request) => {
                    digest(&serde_json::from_str(request).ok().and_then(|request| self.finder.find(&request)))
                }
                // Under `--fetch` the work is done again, and so tells what it lacks.
                Question::MayLackSource => digest(&!self.finder.is_collecting()),
                Question::Summary(key) => {
                    digest(&self.cache().and_then(|cache| Some(summaries::read(cache, self, *key)?.0)))
                }
            }
    }

    /// Notes that a finding may depend on the content of `path`, unless its name tells so.
    fn note_content(&self, path: &Path) {
        if path.extension().is_none_or(|extension| extension != "nix") {
            let real = self.real_path(path);
            lock(&self.data_files).extend([path.to_owned(), real]);
        }
    }

    pub(super) fn data_files(&self) -> MutexGuard<'_, BTreeSet<PathBuf>> {
        lock(&self.data_files)
    }

    /// `path`, which need not exist, with its links resolved. Each folder is looked at once, and nothing is recorded.
    pub(super) fn real_path(&self, path: &Path) -> PathBuf {
        let Some((folder, name)) = path.parent().zip(path.file_name()) else { return path.to_owned() };
        let resolve = || {
            let target = (self.disk.kind(path) == Some(FileKind::Symlink)).then(|| self.disk.resolve(path)).flatten();
            Some(target.unwrap_or_else(|| self.real_path(folder).join(name))).filter(|real| real != path)
        };
        self.slot(path).real_path.get_or_init(resolve).as_deref().unwrap_or(path).to_owned()
    }

    /// Like `load`, but nothing of the file gets into the cache.
    pub(super) fn load_uncached(&self, path: &Path) -> Option<Arc<File>> {
        let read = || Some(Arc::new(self.read(self.note(Question::File, path, self.regular_file(path))?, false)));
        self.slot(path).uncached.get_or_init(read).clone()
    }

    /// [`Files::anticipating`], for the paths for which `is_admitted` holds.
    pub(super) fn anticipating_within(
        &self,
        key: Digest,
        work: &mut dyn FnMut() -> Vec<PathBuf>,
        is_admitted: &(dyn Fn(&Path) -> bool + Sync),
    ) {
        let Some(cache) = self.cache().filter(|_| self.jobs > 1) else { return drop(work()) };
        let (name, is_over) = (format!("loaded-{key:032x}"), AtomicBool::new(false));
        let earlier = cache.read(&name).unwrap_or_default();
        let load = || {
            let paths: Vec<&Path> = postcard::from_bytes(&earlier).unwrap_or_default();
            let wanted = paths.into_iter().take_while(|_| !is_over.load(Ordering::Relaxed));
            wanted.filter(|path| is_admitted(path)).for_each(|path| drop(self.load(path)));
        };
        let (loaded, ()) = parallel::with_aid(load, || (work(), is_over.store(true, Ordering::Relaxed)));
        if let Some(encoded) =
            postcard::to_extend(&loaded, Vec::new()).ok().filter(|it| *it != earlier && !loaded.is_empty())
        {
            cache.write(&name, &encoded);
        }
    }

    pub(super) fn is_overlaid(&self, path: &Path) -> bool {
        self.shard(path).get(path.as_os_str()).is_some_and(|slot| slot.is_overlay)
    }

    /// Reads and lowers the file at `path`, and puts it in the cache if it `is_kept`.
    fn read(&self, path: PathBuf, is_kept: bool) -> File {
        self.note_content(&path);
        if let Some(bytes) = self.disk.bytes(&path) {
            return lower::lower(path, bytes);
        }
        let Some(cache) = self.cache() else { return lower::read(path) };
        let bytes = lower::read_bytes(&path);
        let digest = self.note(Question::Code, &path, code_digest(&bytes));
        match bytes {
            Ok(bytes) => cache.lower(path, bytes, digest, is_kept),
            Err(finding) => lower::refused(path, *finding),
        }
    }

    fn import(&self, path: &Path) -> Option<Arc<File>> {
        let mut file = self.read(self.note(Question::File, path, self.regular_file(path))?, true);
        file.exprs.shrink_to_fit();
        file.spans.shrink_to_fit();
        Some(Arc::new(file))
    }

    /// Lets `text` stand for the file at `path`, saved or not, until it is replaced or forgotten.
    pub fn overlay(&self, path: &Path, text: Vec<u8>) -> Arc<File> {
        let file = Arc::new(lower::lower(path.to_owned(), text));
        let slot = Slot { is_overlay: true, ..Slot::default() };
        self.stop_noting();
        // The fact only tells that the path was read.
        slot.file.get_or_init(|| self.note(Question::Code, path, Some(())).map(|()| Arc::clone(&file)));
        self.shard(path).insert(path.as_os_str().into(), Arc::new(slot));
        file
    }

    /// Makes the next use of `path` read it from disk.
    pub fn forget(&self, path: &Path) {
        self.stop_noting();
        self.shard(path).remove(path.as_os_str());
    }

    /// Forgets every folder, and every file that is not to be kept.
    pub(super) fn retain(&self, keeps: impl Fn(&Path) -> bool) {
        self.shards.iter().for_each(|shard| lock(shard).retain(|path, _| keeps(Path::new(path))));
        self.stop_noting();
        self.layout.forget();
        self.finder.forget();
        lock(&self.trees).clear();
    }

    /// Takes over the cache of `earlier`, and the saved files that are to be kept.
    pub(super) fn succeeding(self, earlier: &Self, keeps: impl Fn(&Path) -> bool) -> Self {
        for (own, other) in self.shards.iter().zip(&earlier.shards) {
            let mut slots = lock(other).clone();
            slots.retain(|path, slot| !slot.is_overlay && keeps(Path::new(path)));
            *lock(own) = slots;
        }
        let (cache, data_files) = (Arc::clone(&earlier.cache), Arc::clone(&earlier.data_files));
        Self { cache, data_files, opened: earlier.opened, ..self }
    }

    /// The file at `path`, to be checked. Most files are never imported, so it is not kept.
    pub fn lend(&self, path: &Path) -> Arc<File> {
        let slot = self.shard(path).get(path.as_os_str()).cloned();
        if let Some(file) = slot.and_then(|slot| slot.file.get()?.clone()) {
            return file;
        }
        let (file, reads) = reads::record(|| Arc::new(self.read(path.to_owned(), false)));
        let charge = || reads.iter().for_each(Reads::charge);
        charge();
        // No file names a `package.nix` to call it: nixpkgs finds those by their folders.
        if !path.ends_with("package.nix") && !file.is_broken {
            self.slot(path).header.get_or_init(|| {
                charge();
                Some(Arc::new(Header::of(&file)))
            });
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

    /// The file that `path` is or links to.
    fn regular_file(&self, path: &Path) -> Option<PathBuf> {
        match self.disk.kind(path)? {
            FileKind::Regular => Some(path.to_owned()),
            FileKind::Symlink => {
                let targets = std::iter::successors(self.disk.link_target(path), |link| self.disk.link_target(link));
                targets.take(MAX_LINKS).last().filter(|target| self.disk.size(target).is_some())
            }
            FileKind::Directory | FileKind::Other => None,
        }
    }

    /// A walk sees today's files, so those of an earlier commit are put in their place.
    fn files_of(&self, root: &Path) -> Arc<[PathBuf]> {
        let project = self.layout.inside(root).ok().and_then(|place| place.project.clone());
        let is_own = |path: &&Path| {
            path.starts_with(root)
                && path.extension().is_some_and(|it| it == "nix")
                && self.layout.around(path).is_ok_and(|it| it.project == project && !it.excludes(path, false))
        };
        let today = Listing::of_project(root, &self.layout);
        let unchanged = today.files.iter().map(|file| file.path.as_path()).filter(|path| !self.disk.has_changed(path));
        let mut paths: Vec<_> = unchanged.chain(self.disk.changed_files().filter(is_own)).map(Path::to_owned).collect();
        if today.has_configured_folder && !disk::is_nixpkgs(root) {
            self.add_configured_folders(root, &mut paths);
        }
        paths.sort_by(|left, right| left.as_os_str().cmp(right.as_os_str()));
        paths.dedup();
        paths.into()
    }

    /// Adds the files of each folder under `root` that only a `nixty.toml` marks, if one of `paths` names a Nix file in it.
    fn add_configured_folders(&self, root: &Path, paths: &mut Vec<PathBuf>) {
        let (mut added, mut next) = (BTreeSet::new(), 0);
        while let Some(file) = paths.get(next).map(|path| self.load(path)) {
            next += 1;
            for (file, expr) in file.iter().flat_map(|file| file.exprs.iter().map(move |expr| (file, expr))) {
                let Expr::Path(written) = expr else { continue };
                let target = self.import_target(&file.resolve(written));
                let is_code =
                    target.starts_with(root) && target.extension().is_some_and(|extension| extension == "nix");
                let place = is_code.then(|| self.layout.around(&target).ok()).flatten();
                if let Some(folder) =
                    place.filter(|place| place.has_only_config).and_then(|place| place.project.clone())
                    && *folder != *root
                    && folder.starts_with(root)
                    && self.size(&target).is_some()
                    && self.real_path(&folder).starts_with(self.real_path(root))
                    && added.insert(Arc::clone(&folder))
                {
                    paths.extend(self.tree(&folder).iter().cloned());
                }
            }
        }
    }
}

fn code_digest(bytes: &Result<Vec<u8>, Box<Finding>>) -> Digest {
    bytes.as_ref().map_or_else(|finding| digest(&finding.message), |bytes| xxhash_rust::xxh3::xxh3_128(bytes))
}

impl Files for Store {
    fn load(&self, path: &Path) -> Option<Arc<File>> {
        let is_outside = || [path, &self.real_path(path)].iter().all(|path| !path.starts_with(&self.disk.top));
        match self.present.as_ref().filter(|_| is_outside()) {
            Some(present) => present.load(path),
            None => self.slot(path).file.get_or_init(|| self.import(path)).clone(),
        }
    }

    fn header(&self, path: &Path) -> Option<Arc<Header>> {
        let header = || self.load(path).map(|file| Arc::new(Header::of(&file)));
        self.slot(path).header.get_or_init(header).clone()
    }

    fn tree(&self, root: &Path) -> Arc<[PathBuf]> {
        let tree = Arc::clone(lock(&self.trees).entry(root.to_owned()).or_default());
        Arc::clone(tree.get_or_init(|| self.note(Question::Tree, root, self.files_of(root))))
    }

    fn kind(&self, path: &Path) -> Option<FileKind> {
        self.note(Question::Kind, path, self.disk.kind(path))
    }

    fn resolve(&self, path: &Path) -> Option<PathBuf> {
        self.note(Question::Resolve, path, self.disk.resolve(path))
    }

    fn list(&self, folder: &Path) -> Option<Arc<[(String, FileKind)]>> {
        self.note(Question::List, folder, self.disk.list(folder))
    }

    fn text(&self, path: &Path) -> Option<Arc<str>> {
        self.note_content(path);
        self.note(Question::Text, path, self.disk.text(path))
    }

    fn content(&self, path: &Path) -> Result<Content, String> {
        self.note_content(path);
        self.note(Question::Content, path, self.disk.content(path))
    }

    fn size(&self, path: &Path) -> Option<u64> {
        *self.slot(path).size.get_or_init(|| self.note(Question::Size, path, self.disk.size(path)))
    }

    fn import_target(&self, path: &Path) -> PathBuf {
        let follow = || follow_import(path, |path| self.kind(path), |path| self.link_target(path));
        let other = || Some(follow()).filter(|target| target.as_os_str() != path.as_os_str());
        self.slot(path).import_target.get_or_init(other).as_deref().unwrap_or(path).to_owned()
    }

    fn link_target(&self, path: &Path) -> Option<PathBuf> {
        self.note(Question::LinkTarget, path, self.disk.link_target(path))
    }

    fn is_private(&self, path: &Path) -> bool {
        self.note(Question::IsPrivate, path, self.layout.is_private(path))
    }

    fn tracking(&self, top: &Path, path: &Path) -> Option<Tracking> {
        if self.disk.has_changed(path) {
            return self.disk.kind(path).map(|_| Tracking::Tracked);
        }
        self.note(Question::Tracking(top.to_owned()), path, self.layout.tracking(top, path))
    }

    fn git_state(&self, top: &Path) -> Option<GitState> {
        self.note(Question::GitState, top, git::state(top))
    }

    fn source(&self, request: &Request) -> Option<Obtained> {
        let question = Question::Source(serde_json::to_string(request).ok()?);
        self.note(question, Path::new(""), self.finder.find(request))
    }

    fn is_in_source(&self, path: &Path) -> bool {
        self.finder.has_found(path)
    }

    fn want(&self, request: &Request, name: &str) {
        if request.is_pinned() {
            self.note(Question::MayLackSource, Path::new(""), true);
            self.finder.want(request, name);
        }
    }

    fn remember(&self, key: Digest, work: &mut dyn FnMut() -> Vec<u8>) -> Vec<u8> {
        let Some(cache) = self.cache() else { return work() };
        let summary = summaries::read(cache, self, key).map(|(summary, _)| summary).unwrap_or_else(|| {
            let (summary, reads) = reads::record(work);
            summaries::write(cache, self, key, &summary, reads.as_deref().map(Reads::facts).unwrap_or_default());
            summary
        });
        self.note(Question::Summary(key), Path::new(""), Some(&summary));
        summary
    }

    fn remember_among(&self, book: Digest, key: Digest, work: &mut dyn FnMut() -> Vec<u8>) -> Vec<u8> {
        match self.cache() {
            Some(cache) => self.books.open(cache, book).remember(self, key, work),
            None => work(),
        }
    }

    fn kept(&self, key: Digest) -> Option<Vec<u8>> {
        let (value, facts) = summaries::read(self.cache()?, self, key).unwrap_or_default();
        Reads::new(None, facts.into_iter().map(|fact| Reads::new(Some(fact), Vec::new())).collect()).charge();
        Some(value)
    }

    fn keep(&self, key: Digest, value: &[u8], facts: Vec<&Fact>) {
        self.cache().inspect(|cache| summaries::write(cache, self, key, value, facts));
    }

    fn jobs(&self) -> usize {
        self.jobs
    }
}
