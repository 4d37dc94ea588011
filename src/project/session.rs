//! Projects, and the state that all their checks share.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use rustc_hash::FxHashMap;

use super::boundary::Confined;
use super::config::{Config, Levels};
use super::layout::{Layout, Place, has_code, unmarked_root};
use super::paths::folder_of;
use super::store::Store;
use super::{ignores, links};
use crate::analysis::Workspace;
use crate::check::Outcome;
use crate::diagnostic::{Rule, Severity};
use crate::ecosystem::Checkout;
use crate::ir::File;
use crate::parallel::{self, MAX_JOBS, lock};
use crate::reads::{Digest, digest};
use crate::signature::{self, Signatures};
use crate::sources::cache::Cache;
use crate::sources::files::normalize;
use crate::sources::{Finder, Host, Origin, Snapshot, Sources, Supplied};

/// What holds for every project of a session. Relative paths start at `cwd`.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// Absolute. It is the project of a file that has no other.
    pub cwd: PathBuf,
    pub jobs: usize,
    /// Takes the place of each project's own nixpkgs.
    pub nixpkgs: Option<PathBuf>,
    /// Added to each project's own signatures, which they override.
    pub signatures: Vec<PathBuf>,
    pub host: Host,
    /// Whether the outputs are left out, so that only the types are checked.
    pub is_quick: bool,
    /// The outputs to evaluate, in place of each project's own choice.
    pub outputs: Vec<String>,
}

pub struct Session {
    pub store: Arc<Store>,
    pub(super) options: Options,
    /// The folders that stand for inputs, whatever a project says.
    inputs: BTreeMap<String, PathBuf>,
    caches: Mutex<Caches>,
    levels: Mutex<Levels>,
    /// Those that an editor has open. They come before the working directory.
    folders: Mutex<Vec<PathBuf>>,
}

#[derive(Clone, Default)]
struct Caches {
    projects: FxHashMap<PathBuf, Arc<Project>>,
    /// The root of each folder that lies in no marked project.
    unmarked: FxHashMap<PathBuf, Arc<Path>>,
    checkouts: FxHashMap<PathBuf, Arc<Checkout>>,
    signatures: FxHashMap<Vec<PathBuf>, Arc<Signatures>>,
}

#[derive(Clone)]
pub struct Project {
    pub root: PathBuf,
    /// `root`, or a folder in it that has a `nixty.toml` of its own.
    pub(super) folder: PathBuf,
    pub workspace: Arc<Workspace>,
    /// The root of its nixpkgs, and how that was found.
    pub nixpkgs: Option<(PathBuf, Origin)>,
    pub(crate) sources: Arc<Sources>,
    /// Those that count for its sources and signatures, the outermost first. The last also sets the levels.
    configs: Vec<Arc<Config>>,
    levels: Levels,
    /// The names of the outputs to evaluate, which are all if there are none. `None` if that stage is left out.
    outputs: Option<Vec<String>>,
    /// Of all that its checks depend on and do not get from the store.
    pub(super) settings: Digest,
}

impl Session {
    pub fn new(mut options: Options) -> Result<Self, String> {
        options.jobs = options.jobs.clamp(1, MAX_JOBS);
        for path in options.nixpkgs.iter_mut().chain(&mut options.signatures) {
            *path = normalize(&options.cwd.join(&path));
        }
        if let Some(root) = &options.nixpkgs {
            require_checkout(root).map_err(|problem| format!("--nixpkgs: {problem}"))?;
        }
        Ok(Self {
            store: Arc::new(Store::new(
                options.jobs,
                Layout::new(options.host.home.is_some()),
                Finder::new(&options.host).into(),
            )),
            options,
            inputs: BTreeMap::new(),
            caches: Mutex::default(),
            levels: Mutex::default(),
            folders: Mutex::default(),
        })
    }

    /// Lets each folder stand for the input of that name, in every project.
    pub(crate) fn with_inputs(mut self, inputs: &[(String, PathBuf)]) -> Result<Self, String> {
        for (name, folder) in inputs {
            let folder = self.absolute(folder);
            folder.metadata().map_err(|error| format!("--input {name}: {}: {error}", folder.display()))?;
            self.inputs.insert(name.clone(), folder);
        }
        Ok(self)
    }

    pub(super) fn keeping_inputs(mut self, is_kept: impl Fn(&str) -> bool) -> Self {
        self.inputs.retain(|name, _| is_kept(name));
        self
    }

    /// Keeps lowered files and findings in `folder`, where that is possible.
    pub(crate) fn with_cache(self, folder: &Path) -> Self {
        Cache::at(&self.absolute(folder)).into_iter().for_each(|cache| self.store.use_cache(cache));
        self
    }

    /// A session with the same settings that reads `snapshot` for the disk, and has no cache.
    pub(super) fn at(&self, snapshot: Arc<Snapshot>) -> Self {
        let layout = Layout::new(self.options.host.home.is_some());
        Self {
            store: Arc::new(
                Store::new(self.options.jobs, layout, Arc::clone(&self.store.finder)).reading(snapshot, &self.store),
            ),
            options: self.options.clone(),
            inputs: self.inputs.clone(),
            caches: Mutex::default(),
            levels: lock(&self.levels).clone().into(),
            folders: Mutex::default(),
        }
    }

    /// Writes the new lowered files and summaries to the cache. A run of a plan does so itself.
    pub(crate) fn save_cache(&self) {
        if let Some(cache) = self.store.cache() {
            cache.save();
            parallel::with_deep_stack(|| self.store.books.save(cache, &self.store));
        }
    }

    pub fn cwd(&self) -> &Path {
        &self.options.cwd
    }

    /// Sets levels that beat those of each project opened from now on. A later one beats an earlier one.
    pub(crate) fn set_levels(&self, levels: Levels) {
        *lock(&self.levels) = levels;
    }

    pub(crate) fn set_folders(&self, folders: Vec<PathBuf>) {
        *lock(&self.folders) = folders;
    }

    /// `path` in the form that everything else here takes.
    pub fn absolute(&self, path: &Path) -> PathBuf {
        normalize(&self.cwd().join(path))
    }

    /// The project of the file at `path`, which need not exist.
    pub fn project_of(&self, path: &Path) -> Result<Arc<Project>, String> {
        self.project_in(&*self.store.layout.around(path)?, path)
    }

    /// Whether a configuration leaves out the file at `path`.
    pub fn excludes(&self, path: &Path) -> Result<bool, String> {
        Ok(self.store.layout.around(path)?.excludes(path, false))
    }

    /// Forgets all that was read, overlaid or inferred, except of each nixpkgs in which nothing has `changed`.
    pub fn reload(&self, changed: &BTreeSet<PathBuf>) {
        let mut caches = lock(&self.caches);
        let mut checkouts = std::mem::take(&mut *caches).checkouts;
        checkouts.retain(|root, _| !changed.iter().any(|path| path.starts_with(root)));
        self.store.retain(|path| checkouts.keys().any(|root| path.starts_with(root)));
        caches.checkouts = checkouts;
    }

    /// What [`Self::reload`] would leave, as a session of its own.
    pub(crate) fn reloaded(&self, changed: &BTreeSet<PathBuf>) -> Self {
        let mut checkouts = lock(&self.caches).checkouts.clone();
        checkouts.retain(|root, _| !changed.iter().any(|path| path.starts_with(root)));
        let Options { jobs, host, .. } = &self.options;
        let store = Store::new(*jobs, Layout::new(host.home.is_some()), Finder::new(host).into());
        let store = store.succeeding(&self.store, |path| checkouts.keys().any(|root| path.starts_with(root)));
        Self { store: store.into(), caches: Caches { checkouts, ..Caches::default() }.into(), ..self.branch() }
    }

    /// A session with the same files and projects, in which opening a further project holds up no user of this one.
    pub(crate) fn branch(&self) -> Self {
        Self {
            store: Arc::clone(&self.store),
            options: self.options.clone(),
            inputs: self.inputs.clone(),
            caches: lock(&self.caches).clone().into(),
            levels: lock(&self.levels).clone().into(),
            folders: lock(&self.folders).clone().into(),
        }
    }

    pub(crate) fn has_opened_project_of(&self, path: &Path) -> bool {
        let root = self.store.layout.around(path).map(|place| self.root_of(&place, path));
        root.is_ok_and(|root| lock(&self.caches).projects.contains_key(&*root))
    }

    /// For the file at `path` without its project and its sources, so that nothing takes long to work out.
    pub(crate) fn lone_workspace(&self, path: &Path) -> Arc<Workspace> {
        let sources = Arc::<Sources>::default();
        let files = Confined::new(&self.store, path, Some(Arc::clone(&sources)));
        Arc::new(Workspace::new(path.to_owned(), None, files, Arc::clone(Signatures::shipped()), sources))
    }

    /// Refuses a link to what is no code of its project.
    pub(crate) fn check_link(&self, path: &Path) -> Result<(), String> {
        let layout = &self.store.layout;
        links::check_named(path, layout)?;
        let root = self.root_of(&*layout.around(path)?, path);
        let refusal = path.is_symlink().then(|| links::refusal(path, &root, layout)).flatten();
        refusal.map_or(Ok(()), |finding| Err(format!("{}: {}", path.display(), finding.message)))
    }

    /// Where nothing marks a project, it is the working directory or else the tree of Nix files around `file`.
    pub(super) fn root_of(&self, place: &Place, file: &Path) -> Arc<Path> {
        let (folder, open) = (folder_of(file), lock(&self.folders));
        let holding = || open.iter().map(PathBuf::as_path).chain([self.cwd()]).find(|root| folder.starts_with(root));
        match &place.project {
            Some(root) => Arc::clone(root),
            None if let Some(root) = holding() => root.into(),
            None => Arc::clone(
                (lock(&self.caches).unmarked.entry(folder.to_owned()))
                    .or_insert_with(|| unmarked_root(folder, self.options.host.home.as_deref()).into()),
            ),
        }
    }

    pub(super) fn project_in(&self, place: &Place, file: &Path) -> Result<Arc<Project>, String> {
        let root = self.root_of(place, file);
        self.project_at(&root, &mut lock(&self.caches))
    }

    fn project_at(&self, folder: &Path, caches: &mut Caches) -> Result<Arc<Project>, String> {
        if let Some(project) = caches.projects.get(folder) {
            return Ok(Arc::clone(project));
        }
        let place = self.store.layout.inside(folder)?;
        let config = place.configs.last().cloned();
        let project = match place.has_only_config.then(|| self.user_of(folder, caches)).flatten().zip(config.clone()) {
            Some((outer, config)) => {
                let configs = [&outer.configs[..], &[Arc::clone(&config)]].concat();
                let part = match config.supplies_types() {
                    true => self.open(&outer.root, configs, caches)?,
                    false => Project {
                        configs,
                        settings: digest(&(outer.settings, config.digest)),
                        ..Project::clone(&outer)
                    },
                };
                Project { folder: folder.to_owned(), ..part }
            }
            None => self.open(folder, Vec::from_iter(config), caches)?,
        };
        Ok(Arc::clone(caches.projects.entry(folder.to_owned()).or_insert(Arc::new(project))))
    }

    /// The project around `folder`, if that uses a file in it.
    fn user_of(&self, folder: &Path, caches: &mut Caches) -> Option<Arc<Project>> {
        let marked = self.store.layout.around(folder).ok()?.project.clone();
        let is_unmarked_project = |cwd: &&Path| folder_of(folder).starts_with(cwd) && has_code(cwd);
        let root = marked.or_else(|| Some(self.cwd()).filter(is_unmarked_project).map(Arc::from));
        let root = root.unwrap_or_else(|| unmarked_root(folder, self.options.host.home.as_deref()).into());
        let outer = (*root != *folder).then(|| self.project_at(&root, caches).ok())??;
        (!outer.is_in_nixpkgs() && parallel::with_deep_stack(|| outer.workspace.uses(folder))).then_some(outer)
    }

    fn open(&self, root: &Path, configs: Vec<Arc<Config>>, caches: &mut Caches) -> Result<Project, String> {
        self.store.cache().into_iter().for_each(|cache| cache.keep_out_of(root));
        let supplied = self.supplied(root, &configs)?;
        let locate = || Sources::of(root, supplied, &self.options.host, Confined::new(&self.store, root, None));
        let sources = Arc::new(parallel::with_deep_stack(locate));
        let nixpkgs = sources.nixpkgs.clone();
        let checkout = nixpkgs.as_ref().map(|(tree, _)| {
            let open = || Checkout::new(tree.clone(), Confined::new(&self.store, root, Some(Arc::clone(&sources))));
            Arc::clone(caches.checkouts.entry(tree.clone()).or_insert_with(|| Arc::new(open())))
        });
        configs.iter().try_for_each(|config| config.check_signatures(sources.repository.as_deref().unwrap_or(root)))?;
        let own_signatures = configs.iter().flat_map(|config| &config.signatures);
        let paths: Vec<_> = own_signatures.chain(&self.options.signatures).cloned().collect();
        let signature_texts: Vec<_> = signature::read_files(&paths)?.into_iter().map(|it| (it.name, it.text)).collect();
        let levels = lock(&self.levels).clone();
        let configured = configs.iter().rev().map(|config| &config.outputs);
        let chosen = [&self.options.outputs].into_iter().chain(configured).find(|names| !names.is_empty());
        let outputs = (!self.options.is_quick).then(|| chosen.cloned().unwrap_or_default());
        let (config_digests, has_all_outputs) =
            (Vec::from_iter(configs.iter().map(|config| config.digest)), outputs.as_ref().map(Vec::is_empty));
        let settings = digest(&(root, &*sources, config_digests, (&levels, has_all_outputs), signature_texts));
        let signatures = match caches.signatures.get(&paths) {
            Some(signatures) => Arc::clone(signatures),
            None if paths.is_empty() => Arc::clone(Signatures::shipped()),
            None => Arc::new(Signatures::load(&paths)?),
        };
        caches.signatures.insert(paths, Arc::clone(&signatures));
        let files = Confined::new(&self.store, root, Some(Arc::clone(&sources)));
        let workspace = Arc::new(Workspace::new(root.to_owned(), checkout, files, signatures, Arc::clone(&sources)));
        let (root, folder) = (root.to_owned(), root.to_owned());
        Ok(Project { root, folder, workspace, nixpkgs, sources, configs, levels, outputs, settings })
    }

    /// The sources that the user has chosen for the project at `root`. A later choice beats an earlier one.
    fn supplied(&self, root: &Path, configs: &[Arc<Config>]) -> Result<Supplied, String> {
        let enclosing = root.ancestors().find(|folder| Checkout::is_at(folder));
        let mut supplied = Supplied::new();
        let mut supply = |name: &str, folder: &Path, origin| {
            let folder = folder.canonicalize().unwrap_or_else(|_| folder.to_owned());
            // Files are told to lie in nixpkgs by their paths, so a link to the enclosing checkout must not hide that.
            let same = enclosing.filter(|enclosing| enclosing.canonicalize().is_ok_and(|it| it == folder));
            supplied.insert(name.to_owned(), (same.map_or(folder, Path::to_owned), origin));
        };
        enclosing.into_iter().for_each(|folder| supply("nixpkgs", folder, Origin::Enclosing));
        for config in configs {
            config.inputs.iter().for_each(|(name, folder)| supply(name, folder, Origin::Config));
            config.nixpkgs.iter().for_each(|folder| supply("nixpkgs", folder, Origin::Config));
        }
        self.inputs.iter().for_each(|(name, folder)| supply(name, folder, Origin::Input));
        self.options.nixpkgs.iter().for_each(|folder| supply("nixpkgs", folder, Origin::Flag));

        let Some(config) = configs.last() else { return Ok(supplied) };
        for (name, (folder, _)) in supplied.iter().filter(|(_, (_, origin))| *origin == Origin::Config) {
            let found = match name == "nixpkgs" && config.nixpkgs.is_some() {
                true => require_checkout(folder),
                false => folder.metadata().map(drop).map_err(|it| format!("input {name}: {}: {it}", folder.display())),
            };
            found.map_err(|problem| format!("{}: {problem}", config.folder.join(Config::FILE_NAME).display()))?;
        }
        Ok(supplied)
    }
}

fn require_checkout(root: &Path) -> Result<(), String> {
    match Checkout::is_at(root) {
        true => Ok(()),
        false => Err(format!("{} is not a nixpkgs checkout: it has no pkgs/top-level or no lib", root.display())),
    }
}

pub(super) fn is_repository(folder: &Path) -> bool {
    folder.join(".git").exists()
}

/// The nearest file called `name` in `folder` or above it, up to the top of its git repository.
pub(super) fn find_in_repository(folder: &Path, name: &str) -> Option<PathBuf> {
    let nearest = folder.ancestors().find(|folder| folder.join(name).is_file() || is_repository(folder))?;
    Some(nearest.join(name)).filter(|path| path.is_file())
}

impl Project {
    pub(super) fn is_in_nixpkgs(&self) -> bool {
        self.nixpkgs.as_ref().is_some_and(|(checkout, _)| self.root.starts_with(checkout))
    }

    pub(super) fn has_outputs_checked(&self) -> bool {
        self.outputs.is_some()
    }

    pub(super) fn has_all_outputs_checked(&self) -> bool {
        self.outputs.as_ref().is_some_and(Vec::is_empty) && !self.is_in_nixpkgs()
    }

    pub(crate) fn chosen_outputs(&self) -> &[String] {
        self.outputs.as_deref().unwrap_or_default()
    }

    /// Whether each source that it pins is at hand, as it is pinned.
    pub(super) fn has_all_sources(&self) -> bool {
        self.sources.gaps.is_empty()
    }

    /// What the user gets for a finding of `rule` that has its `own` severity in the file at `path`.
    pub(super) fn severity(&self, path: &Path, rule: Rule, own: Severity) -> Option<Severity> {
        let flagged = self.levels.iter().rfind(|(flagged, _)| *flagged == rule).map(|&(_, level)| level);
        flagged.or_else(|| self.configs.last()?.level(path, rule)).unwrap_or(rule.is_on_by_default().then_some(own))
    }

    pub(super) fn is_on(&self, path: &Path, rule: Rule) -> bool {
        self.severity(path, rule, Severity::Error).is_some()
    }

    /// The findings that the user gets for `file`: with the project's levels, and without those it ignores.
    pub fn check(&self, file: &File) -> Outcome {
        self.as_configured(file, self.workspace.check(file))
    }

    pub(super) fn as_configured(&self, file: &File, mut outcome: Outcome) -> Outcome {
        if self.is_on(file.path(), Rule::DocumentedType) {
            self.workspace.add_documented_types(file, &mut outcome.findings);
        }
        let severity = |rule, own| self.severity(file.path(), rule, own);
        // An ignore is idle only if its rule had a fair chance to fire.
        let is_complete = !file.is_broken && !outcome.stats.out_of_budget;
        let has_run = |rule: Rule| self.has_all_outputs_checked() || !rule.needs_outputs();
        ignores::apply(file, &mut outcome.findings, |rule| {
            is_complete && has_run(rule) && severity(rule, Severity::Error).is_some()
        });
        outcome.findings.retain_mut(|it| severity(it.rule, it.severity).map(|level| it.severity = level).is_some());
        // A machine on an older release, which has only the old name, may share the module.
        let mut renamed = outcome.findings.iter_mut().filter(|finding| finding.rule == Rule::RenamedOption).peekable();
        if renamed.peek().is_some() && self.workspace.may_miss_a_configuration() {
            renamed.for_each(|finding| finding.doubt_fix());
        }
        outcome
    }
}
