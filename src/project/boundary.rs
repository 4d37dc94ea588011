//! Where a project ends. No text from beyond is shown or cached, and nothing there is written.
//!
//! A checkout may be a stranger's, whose links and imports point at the secrets of the machine that checks it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::paths::folder_of;
use super::store::Store;
use crate::ir::File;
use crate::lower;
use crate::reads::{Digest, Fact};
use crate::sources::files::{Content, FileKind, Files, Header, MAX_LINKS, Tracking};
use crate::sources::git::GitState;
use crate::sources::{Obtained, Request, Sources, disk};

/// Whether `path` lies in `tree`. Git's own folder does not, as it may hold the token with which the tree was cloned.
fn is_within(path: &Path, tree: &Path) -> bool {
    path.strip_prefix(tree).is_ok_and(|rest| rest.iter().all(|name| name != ".git"))
}

/// Whether links take `path`, which need not exist, out of the folder `home`.
pub(super) fn leads_out(path: &Path, home: &Path) -> bool {
    let real = |path: &Path| {
        path.ancestors().find_map(|start| Some(disk::resolve(start)?.join(path.strip_prefix(start).ok()?)))
    };
    let steps = std::iter::successors(real(path), |link| real(&disk::link_target(link)?));
    steps.take(MAX_LINKS).last().zip(real(home)).is_none_or(|(target, home)| !is_within(&target, &home))
}

/// Whether the file at `path` is a link out of its repository, or else out of its folder.
pub(super) fn is_link_out(path: &Path) -> bool {
    let folder = folder_of(path);
    path.is_symlink() && leads_out(path, disk::repository_of(folder).unwrap_or(folder))
}

/// What may be said of the `problem` in the file of settings at `path`.
pub(super) fn quoting_nothing_outside(path: &Path, problem: String) -> String {
    if is_link_out(path) { "it links to a file outside the project, which is not valid".to_owned() } else { problem }
}

/// The store as one project sees it: without the content of what lies outside the project and its sources.
pub(super) struct Confined {
    store: Arc<Store>,
    /// The project's repository or else its root, as its files spell it.
    home: PathBuf,
    real_home: PathBuf,
    /// `None` while they are being found. Until then only the links in `home` are distrusted.
    sources: Option<Arc<Sources>>,
}

impl Confined {
    pub fn new(store: &Arc<Store>, root: &Path, sources: Option<Arc<Sources>>) -> Arc<Self> {
        let home = disk::repository_of(root).unwrap_or(root).to_owned();
        Arc::new(Self { store: Arc::clone(store), real_home: store.real_path(&home), home, sources })
    }

    /// A path that stays inside needs no record: if it comes to lead elsewhere, what is read there differs.
    fn admits(&self, path: &Path) -> bool {
        let real = self.store.real_path(path);
        let admits = match &self.sources {
            _ if real.starts_with(&self.real_home) => is_within(&real, &self.real_home),
            None => !path.starts_with(&self.home),
            Some(sources) => {
                let mut trees = sources.nixpkgs.iter().map(|(tree, _)| tree).chain(sources.trees());
                trees
                    .find(|tree| real.starts_with(tree))
                    .map_or_else(|| sources.may_read(path), |tree| is_within(&real, tree))
            }
        };
        if !admits {
            self.store.resolve(path);
        }
        admits
    }
}

// A default method would not ask the store.
#[deny(clippy::missing_trait_methods)]
impl Files for Confined {
    fn load(&self, path: &Path) -> Option<Arc<File>> {
        if self.admits(path) {
            return self.store.load(path);
        }
        let aliases = self.store.load_uncached(path)?.aliases.clone();
        Some(Arc::new(File { aliases, ..lower::withheld(path.to_owned()) }))
    }

    fn outside(&self, path: &Path) -> Option<serde_json::Value> {
        let file = (!self.admits(path)).then(|| self.store.load_uncached(path))??;
        Some(file.sample())
    }

    fn header(&self, path: &Path) -> Option<Arc<Header>> {
        match self.admits(path) {
            true => self.store.header(path),
            false => self.load(path).map(|file| Arc::new(Header::of(&file))),
        }
    }

    fn text(&self, path: &Path) -> Option<Arc<str>> {
        self.admits(path).then(|| self.store.text(path))?
    }

    fn content(&self, path: &Path) -> Result<Content, String> {
        let is_inside = self.admits(if path.is_symlink() { folder_of(path) } else { path });
        if is_inside { self.store.content(path) } else { Err("it lies outside the project".to_owned()) }
    }

    fn list(&self, folder: &Path) -> Option<Arc<[(String, FileKind)]>> {
        self.admits(folder).then(|| self.store.list(folder))?
    }

    fn tree(&self, root: &Path) -> Arc<[PathBuf]> {
        self.store.tree(root)
    }

    fn is_private(&self, path: &Path) -> bool {
        self.store.is_private(path)
    }

    fn kind(&self, path: &Path) -> Option<FileKind> {
        self.store.kind(path)
    }

    fn resolve(&self, path: &Path) -> Option<PathBuf> {
        self.store.resolve(path)
    }

    fn size(&self, path: &Path) -> Option<u64> {
        self.store.size(path)
    }

    fn link_target(&self, path: &Path) -> Option<PathBuf> {
        self.store.link_target(path)
    }

    fn import_target(&self, path: &Path) -> PathBuf {
        self.store.import_target(path)
    }

    fn tracking(&self, top: &Path, path: &Path) -> Option<Tracking> {
        self.store.tracking(top, path)
    }

    fn target_kind(&self, path: &Path) -> Option<FileKind> {
        self.store.target_kind(path)
    }

    fn git_state(&self, top: &Path) -> Option<GitState> {
        self.store.git_state(top)
    }

    fn source(&self, request: &Request) -> Option<Obtained> {
        self.store.source(request)
    }

    fn is_in_source(&self, path: &Path) -> bool {
        self.store.is_in_source(path)
    }

    fn want(&self, request: &Request, name: &str) {
        self.store.want(request, name);
    }

    fn remember(&self, key: Digest, work: &mut dyn FnMut() -> Vec<u8>) -> Vec<u8> {
        self.store.remember(key, work)
    }

    fn remember_among(&self, book: Digest, key: Digest, work: &mut dyn FnMut() -> Vec<u8>) -> Vec<u8> {
        self.store.remember_among(book, key, work)
    }

    fn kept(&self, key: Digest) -> Option<Vec<u8>> {
        self.store.kept(key)
    }

    fn keep(&self, key: Digest, value: &[u8], facts: Vec<&Fact>) {
        self.store.keep(key, value, facts);
    }

    fn anticipating(&self, key: Digest, work: &mut dyn FnMut() -> Vec<PathBuf>) {
        // A path that was inside in the last run may lead out by now, and would be loaded without a look.
        self.store.anticipating_within(key, work, &|path| self.admits(path));
    }

    fn jobs(&self) -> usize {
        self.store.jobs()
    }
}
