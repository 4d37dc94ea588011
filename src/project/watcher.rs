//! Noticing the changes on disk that may change a finding.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use notify::event::ModifyKind;
use notify::{Config, Event, EventKind, RecommendedWatcher, RecursiveMode, Watcher as _};
use walkdir::WalkDir;

use super::{Project, Session, Store};
use crate::check::Files;
use crate::ecosystem::Checkout;

/// The most folders of one project that are watched one by one. The system has a limit for all programs together.
const FOLDERS: usize = 1000;

pub(crate) struct Watcher {
    system: RecommendedWatcher,
    folders: BTreeSet<PathBuf>,
    trees: Vec<PathBuf>,
    /// The files whose surroundings have been added since the last change.
    served: BTreeSet<PathBuf>,
}

impl Watcher {
    /// `tell` is called on another thread, with files that have come or gone, or that are read and have changed.
    pub fn new(session: &Session, tell: impl Fn(Vec<PathBuf>) + Send + 'static) -> Result<Self, String> {
        let store = Arc::clone(&session.store);
        let hear = move |event: notify::Result<Event>| {
            let Some(Event { kind, mut paths, .. }) = event.ok().filter(|event| !event.kind.is_access()) else {
                return;
            };
            let is_listing =
                matches!(kind, EventKind::Create(_) | EventKind::Remove(_) | EventKind::Modify(ModifyKind::Name(_)));
            paths.retain(|path| is_listing || store.is_read_by_checks(path));
            if !paths.is_empty() {
                tell(paths);
            }
        };
        // `result` leads into the store.
        let system = RecommendedWatcher::new(hear, Config::default().with_follow_symlinks(false)).map_err(failed)?;
        Ok(Self { system, folders: BTreeSet::new(), trees: Vec::new(), served: BTreeSet::new() })
    }

    pub fn add_tree(&mut self, root: &Path) -> Result<(), String> {
        self.trees.push(root.to_owned());
        self.system.watch(root, RecursiveMode::Recursive).map_err(failed)
    }

    /// Adds the folders of the files that checks have read as data.
    pub fn add_data_files(&mut self, session: &Session) {
        let folders: BTreeSet<_> =
            session.store.data_files().iter().filter_map(|file| file.parent().map(Path::to_owned)).collect();
        folders.into_iter().take(FOLDERS).for_each(|folder| self.add_folder(folder));
    }

    /// Adds, as far as it can, the folders of `project` that hold Nix files or lead to `file`, and git's own.
    pub fn add_nearby(&mut self, project: &Project, file: &Path) {
        if !self.served.insert(file.to_owned()) {
            return;
        }
        let root = &project.root;
        let files = if Checkout::is_at(root) { [].into() } else { project.workspace.files.tree(root) };
        let all = [file].into_iter().chain(files.iter().map(PathBuf::as_path));
        let mut wanted = BTreeSet::new();
        for folder in all.flat_map(|file| file.ancestors().skip(1).take_while(|folder| folder.starts_with(root))) {
            if wanted.insert(folder.to_owned()) && wanted.len() >= FOLDERS {
                break;
            }
        }
        wanted.extend(root.ancestors().map(|folder| folder.join(".git")).find(|git| git.is_dir()));
        wanted.into_iter().for_each(|folder| self.add_folder(folder));
    }

    /// Adds the folders at and under a `path` that has just come. Their files may come only after the next check.
    pub fn add_new(&mut self, path: &Path) {
        let entries = WalkDir::new(path).follow_root_links(false).into_iter();
        let folders = entries.filter_entry(|it| it.file_type().is_dir() && !is_in_git(it.path())).flatten();
        folders.take(FOLDERS.saturating_sub(self.folders.len())).for_each(|folder| self.add_folder(folder.into_path()));
    }

    fn add_folder(&mut self, folder: PathBuf) {
        let is_watched = self.folders.contains(&folder) || self.trees.iter().any(|tree| folder.starts_with(tree));
        if !is_watched && self.system.watch(&folder, RecursiveMode::NonRecursive).is_ok() {
            self.folders.insert(folder);
        }
    }

    /// A new folder needs a watch, and so does one that is removed and made again.
    pub fn note_change(&mut self, path: &Path) {
        self.served.clear();
        if self.folders.contains(path) {
            self.folders.retain(|folder| !folder.starts_with(path));
        }
    }
}

fn failed(error: notify::Error) -> String {
    format!("cannot watch the files: {error}")
}

fn is_in_git(path: &Path) -> bool {
    path.iter().any(|name| name == ".git")
}

impl Store {
    /// Whether a change to the content of the file at `path` may change a finding.
    pub(crate) fn is_read_by_checks(&self, path: &Path) -> bool {
        let is_code = path
            .extension()
            .is_some_and(|own| ["nix", "nixty", "json", "toml", "lock"].iter().any(|known| own == *known));
        is_code && !is_in_git(path)
            || [".gitignore", ".gitmodules", ".git/index", ".git/info/exclude"].iter().any(|name| path.ends_with(name))
            || self.data_files().contains(path)
    }
}

impl Session {
    /// Whether a check may tell that `path` has come, gone or changed. Builds churn in what git ignores.
    pub(crate) fn may_notice(&self, path: &Path) -> bool {
        let is_code = path.extension().is_some_and(|it| it == "nix") || path.ends_with("flake.lock");
        match is_in_git(path) {
            true => self.store.is_read_by_checks(path),
            false if self.store.data_files().contains(path) => true,
            false => is_code || path.ends_with(super::Config::FILE_NAME) || !self.store.is_private(path),
        }
    }
}
