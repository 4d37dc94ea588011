//! The sources of one project.

use std::collections::BTreeMap;
use std::hash::{Hash, Hasher};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::files::Files;
use super::flake_lock::Lock;
use super::host::{Host, Origin};
use super::inputs::{self, Graph};
use super::manifest::{self, Manifest};
use super::pins::{self, Pin, Pins};
use super::request::{Obtained, Request, Scalar};
use super::search_path::{after_prefix, below};
use super::{disk, gaps};
use crate::reads::Shared;

/// The folders that the user lets stand for inputs, by names such as `nixpkgs` or `stylix/nixpkgs`.
pub(crate) type Supplied = BTreeMap<String, (PathBuf, Origin)>;

#[derive(Default)]
pub(crate) struct Sources {
    /// The first is the project's own flake. Empty if the project is no flake.
    pub nodes: Vec<FlakeNode>,
    /// The nixpkgs for files of which nothing else is known, and how it was found.
    pub nixpkgs: Option<(PathBuf, Origin)>,
    /// The top of the project's git repository.
    pub repository: Option<PathBuf>,
    /// Whether Nix's copy of the project's flake has the files of submodules.
    pub has_submodules: bool,
    /// Why the project is checked less well than it could be, a sentence each.
    pub gaps: Vec<String>,
    /// What is wrong with `flake.lock`. The gaps tell it too.
    pub lock_damage: Option<String>,
    supplied: Supplied,
    pins: Pins,
    host: Host,
    files: Option<Arc<dyn Files>>,
    /// The project's repository and each of its sources, with links resolved.
    trees: Vec<PathBuf>,
    /// Whether it may read nothing else.
    is_confined: bool,
    /// The trees of the search path.
    searched_trees: Shared<Vec<PathBuf>>,
}

#[derive(Hash)]
pub(crate) struct FlakeNode {
    /// For messages: `home-manager`, `stylix/nixpkgs`.
    pub name: String,
    /// The root of the source tree, with links resolved; `None` if it is absent. The project's own tree is spelt as
    /// the paths of its files are, which an editor may reach through a link.
    pub tree: Option<PathBuf>,
    /// The folder of `flake.nix` within the tree. For a relative `path:` input, the tree is that of its parent.
    pub dir: PathBuf,
    pub is_flake: bool,
    /// With `follows` resolved.
    pub inputs: BTreeMap<String, usize>,
    /// `rev`, `narHash`, `lastModified` and all else that the lock has.
    pub info: BTreeMap<String, Scalar>,
    /// Counts only if there is no tree.
    pub(super) absence: Absence,
}

/// Why an input is absent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Absence {
    NotFetched,
    UrlChanged,
    NotLocked,
    /// Its relative path, or its `dir`, leads nowhere.
    NoFolder,
}

impl Absence {
    pub(super) const ALL: [Self; 4] = [Self::NotFetched, Self::UrlChanged, Self::NotLocked, Self::NoFolder];

    /// What follows "the input `name`" in a message.
    pub fn reason(self) -> &'static str {
        match self {
            Self::NotFetched => "is not on this machine",
            Self::UrlChanged => "has another URL than when it was locked",
            Self::NotLocked => "is not in flake.lock",
            Self::NoFolder => "names a folder that is not there",
        }
    }

    pub fn remedy(self) -> &'static str {
        match self {
            Self::NotFetched => "`--fetch` downloads the pinned sources that a run needs",
            Self::UrlChanged => "`nix flake lock` locks an input anew after its URL has changed",
            Self::NotLocked => "`nix flake lock` locks new inputs, and `--input NAME=DIR` supplies one",
            Self::NoFolder => "`--input NAME=DIR` supplies an input whose folder is not there",
        }
    }
}

impl FlakeNode {
    pub(super) fn absent(name: &str) -> Self {
        let (dir, inputs, info) = Default::default();
        Self { name: name.to_owned(), tree: None, dir, is_flake: true, inputs, info, absence: Absence::NotLocked }
    }

    /// Why it has no tree.
    pub fn absence(&self) -> Option<Absence> {
        self.tree.is_none().then_some(self.absence)
    }

    /// What Nix calls its `outPath`.
    pub fn folder(&self) -> Option<PathBuf> {
        Some(self.tree.as_ref()?.components().chain(self.dir.components()).collect())
    }
}

impl Hash for Sources {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        let Self {
            nodes,
            nixpkgs,
            repository,
            has_submodules,
            gaps,
            lock_damage: _,
            supplied,
            pins,
            host,
            trees,
            is_confined: _,
            files: _,
            searched_trees: _,
        } = self;
        (nodes, nixpkgs, repository, has_submodules, gaps, supplied, pins, host, trees).hash(hasher);
    }
}

impl Sources {
    /// Those of the project at `root`.
    pub fn of(root: &Path, supplied: Supplied, host: &Host, files: Arc<dyn Files>) -> Self {
        let repository = disk::repository_of(root);
        let mut folders = root.ancestors().take_while(|it| repository.is_none_or(|top| it.starts_with(top)));
        let own = files.load(&root.join(manifest::FILE_NAME)).filter(|file| manifest::is_flake(file));
        let is_flake = own.is_some();
        // A project within a flake, such as a folder with a `nixty.toml` of its own, has that flake's nixpkgs.
        let flake = if is_flake { Some(root) } else { folders.find(|it| it.join(Lock::FILE_NAME).is_file()) };
        let graph = flake.map(|it| inputs::graph(repository.unwrap_or(it), it, &supplied, &*files));
        let mut pins = pins::read(&*files, root);
        if let Some(top) = repository.filter(|top| pins.is_empty() && *top != root) {
            pins = pins::read(&*files, top);
        }

        let mut sources = Self { supplied, pins, host: host.clone(), files: Some(files), ..Self::default() };
        sources.nixpkgs = sources.main_nixpkgs(graph.as_ref()).filter(|(root, _)| disk::is_nixpkgs(root));
        sources.repository = repository.map(Path::to_owned);
        sources.has_submodules = own.is_some_and(|file| Manifest::of(&file).has_submodules);
        sources.gaps.extend(graph.iter().flat_map(|graph| gaps::of_flake(graph, &sources.supplied, &host.store)));
        sources.lock_damage = graph.as_ref().and_then(|graph| graph.damage.clone());
        sources.gaps.extend(gaps::of_pins(&sources.pins, &sources.supplied));
        let nodes = graph.map(|graph| graph.nodes).unwrap_or_default();
        let trees = (nodes.iter().filter_map(|node| node.tree.as_deref()))
            .chain(sources.pins.values().filter_map(|pin| pin.tree.as_deref()))
            .chain(sources.supplied.values().map(|(tree, _)| tree.as_path()))
            .chain([repository.unwrap_or(root)]);
        sources.trees = trees.filter_map(|tree| sources.resolve(tree)).collect();
        sources.trees.sort();
        sources.trees.dedup();
        sources.nodes = if is_flake { nodes } else { Vec::new() };
        sources
    }

    /// Those of code that may read nothing but `trees`.
    pub fn within(trees: &[PathBuf], files: Arc<dyn Files>) -> Self {
        let trees = trees.iter().filter_map(|tree| files.resolve(tree)).collect();
        Self { trees, is_confined: true, files: Some(files), ..Self::default() }
    }

    /// A project that pins nixpkgs never gets another than its own. Each file's check needs it, so it is wanted.
    fn main_nixpkgs(&self, graph: Option<&Graph>) -> Option<(PathBuf, Origin)> {
        if let Some(supplied) = self.supplied.get("nixpkgs") {
            return Some(supplied.clone());
        }
        if let Some(Graph { nodes, has_lock, .. }) = graph {
            let own = &nodes[0].inputs;
            let is_nixpkgs = |&&node: &&usize| nodes[node].folder().is_some_and(|it| disk::is_nixpkgs(&it));
            let followers =
                |&&node: &&usize| nodes.iter().filter(|it| it.inputs.values().any(|&it| it == node)).count();
            // Under other names, the main one is that which most inputs follow.
            let main = own.get("nixpkgs").or_else(|| own.values().rev().filter(is_nixpkgs).max_by_key(followers));
            if let Some(node) = main.map(|&node| &nodes[node]) {
                let origin = self.supplied.get(&node.name).map_or(Origin::FlakeLock, |&(_, origin)| origin);
                self.want(node);
                return Some((node.folder()?, origin));
            }
            if *has_lock && self.pins.is_empty() {
                return None;
            }
        }
        let is_nixpkgs = |pin: &&Pin| pin.tree.as_deref().is_some_and(disk::is_nixpkgs);
        if let Some(pin) = self.pins.get("nixpkgs").or_else(|| self.pins.values().find(is_nixpkgs)) {
            self.files.iter().filter(|_| pin.tree.is_none()).for_each(|files| files.want(&pin.request, "nixpkgs"));
            return Some((pin.tree.clone()?, Origin::Pins));
        }
        self.host.search_path.find("nixpkgs", self.files.as_deref()?)
    }

    /// The project's repository and each of its sources, with links resolved.
    pub fn trees(&self) -> &[PathBuf] {
        &self.trees
    }

    /// Those of its trees that are wanted, with a nixpkgs from the search path among them.
    pub fn trees_around(&self, is_wanted: impl Fn(&Path) -> bool) -> Vec<PathBuf> {
        let nixpkgs = self.nixpkgs.iter().map(|(tree, _)| tree).filter(|tree| !self.trees.contains(tree));
        self.trees.iter().chain(nixpkgs).filter(|tree| is_wanted(tree)).cloned().collect()
    }

    /// What `<name>` or `<name/sub>` stands for, if it is on this machine.
    pub fn search_path(&self, name: &str) -> Option<PathBuf> {
        let mut supplied = self.supplied.iter().filter(|(prefix, _)| !prefix.contains('/'));
        if let Some(path) = supplied.find_map(|(prefix, (tree, _))| Some(below(tree, after_prefix(name, prefix)?))) {
            return self.resolve(&path).map(|_| path);
        }
        self.host.search_path.find(name, self.files.as_deref()?).map(|(path, _)| path)
    }

    /// Each prefix of the search path, with the folder in which it is looked up.
    pub fn search_entries(&self) -> Vec<(String, PathBuf)> {
        let supplied = self.supplied.iter().filter(|(prefix, _)| !prefix.contains('/'));
        supplied
            .map(|(prefix, (tree, _))| (prefix.clone(), tree.clone()))
            .chain(self.host.search_path.entries())
            .collect()
    }

    /// The folder from which Nix computes store paths.
    pub fn store_folder(&self) -> Option<&str> {
        self.host.store.logical()
    }

    /// Whether the user has let a folder stand for the input `name`.
    pub fn is_supplied(&self, name: &str) -> bool {
        self.supplied.contains_key(name)
    }

    /// Those of another project on this machine.
    pub fn of_other(&self, root: &Path, files: Arc<dyn Files>) -> Self {
        Self::of(root, Supplied::new(), &self.host, files)
    }

    /// What a fetcher gives for `request`, if that is on this machine. If not, and it is pinned, `--fetch` will get it.
    pub fn obtain(&self, request: &Request) -> Option<Obtained> {
        let files = self.files.as_deref().filter(|_| !self.is_confined)?;
        let pin = self.pins.iter().find(|(_, pin)| pin.answers(request));
        if let Some((name, pin)) = pin {
            let (supplied, found) = (self.supplied.get(name), files.source(&pin.request));
            if let Some(path) = supplied.map(|(tree, _)| tree).or(pin.tree.as_ref()) {
                let info = found.map_or_else(|| request.told_info(), |found| found.info);
                return Some(Obtained { path: path.clone(), info });
            }
        }
        // Whoever writes a hash or a commit knows the content. Without one, a path is as private as for `readFile`.
        if let Some(path) = request.local_path().filter(|_| !request.is_pinned()) {
            let path = files.resolve(&path).filter(|path| self.may_read(path))?;
            match request.kind() {
                "path" | "file" => return Some(Obtained { path, info: BTreeMap::new() }),
                // A bare repository can be committed, and may borrow the branches of any other on this machine.
                "git" if files.kind(&path.join(".git")).is_none() => return None,
                "git" if request.text("ref").is_none() => return work_tree(files, path),
                _ => {}
            }
        }
        let found = files.source(request);
        if found.is_none() {
            files.want(request, &pin.map_or_else(|| request.label(), |(name, _)| name.clone()));
        }
        found
    }

    /// Notes that the run needs the content of the input `node`, so that `--fetch` gets it if it is absent.
    pub fn want_input(&self, node: usize) {
        self.nodes.get(node).into_iter().for_each(|node| self.want(node));
    }

    fn want(&self, node: &FlakeNode) {
        if let Some(files) = self.files.as_ref().filter(|_| node.absence() == Some(Absence::NotFetched)) {
            files.want(&Request(node.info.clone()), &node.name);
        }
    }

    /// Whether `path`, which need not exist, lies in the project's repository or in a source once links are resolved.
    pub fn may_read(&self, path: &Path) -> bool {
        let Some(resolved) = path.ancestors().find_map(|path| self.resolve(path)) else { return false };
        let is_in = |tree: &PathBuf| resolved.starts_with(tree);
        self.trees.iter().any(is_in)
            || !self.is_confined && self.files.as_ref().is_some_and(|files| files.is_in_source(&resolved))
            || self.host.store.source_around(path).and_then(|tree| self.resolve(&tree)).is_some_and(|it| is_in(&it))
            || self
                .files
                .iter()
                .flat_map(|it| self.searched_trees.get_or_init(|| self.host.search_path.trees(&**it)))
                .any(is_in)
    }

    fn resolve(&self, path: &Path) -> Option<PathBuf> {
        self.files.as_ref().map_or_else(|| disk::resolve(path), |files| files.resolve(path))
    }
}

/// The work tree at `top` as it is. Nix gives a dirty one no commit.
fn work_tree(files: &dyn Files, top: PathBuf) -> Option<Obtained> {
    let state = files.git_state(&top)?;
    let mut info = BTreeMap::from([("lastModified".to_owned(), Scalar::Int(state.last_modified))]);
    info.extend(state.rev.filter(|_| !state.is_dirty).map(|rev| ("rev".to_owned(), Scalar::Str(rev))));
    Some(Obtained { path: top, info })
}
