//! What can be told of an upstream module without a configuration: which names it declares and defines, and which of
//! its definitions are off for as long as nobody sets its options.
//!
//! The module is evaluated by itself, with nothing but `lib` and its [extensions](super::extension). First `config` and
//! `options` are hidden, so the names that come out hold in any configuration. Then they show the module's own options,
//! which decides its conditions.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::collect::Surroundings;
use super::extension::Extension;
use super::{Claims, Collection, Def, Group, Loc, Pushed, config};
use crate::discover::observe::Log;
use crate::eval::{Base, Evaluator, Fault, Field, Hook, Pos, Rules, Set, Stop, Symbol, Thunk, Value, World};
use crate::ir::{ExprId, File, Name};
use crate::parallel;
use crate::reads::{Digest, Growing, digest};
use crate::sources::Sources;
use crate::sources::files::{Files, summary};

/// So many files share an evaluator, and an entry in the cache.
const BATCH: usize = 128;

/// The levels of names that are noted: `services.foo` is declared, and `boot.initrd.luks` defined.
const DECLARED_LEVELS: usize = 2;
const DEFINED_LEVELS: usize = 3;

/// Declarations are followed further down while there is just one name, as in `services.xserver.windowManager.i3`.
const LONGEST_STEM: usize = 8;

/// What depends on the configuration.
const HIDDEN: Stop = Stop::PREMATURE;

/// A file's module, and then those that it imports in place, such as renamed options.
#[derive(Serialize, Deserialize)]
pub(super) struct Sketch(pub Vec<Part>);

#[derive(Serialize, Deserialize)]
pub(super) struct Part {
    pub declared: Branch,
    pub defined: Branch,
}

/// What a module declares or defines at one path.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Branch {
    /// `None` if they are not noted.
    pub names: Option<Arc<Vec<(Name, Branch)>>>,
    /// Of declarations: it is sure to be a group.
    pub is_group: bool,
    /// Of definitions: none of them counts while the file's options are left alone.
    pub is_off: bool,
}

type List = Arc<Vec<Option<Arc<Sketch>>>>;

/// The sketches of each list of modules, which a project's configurations share.
pub(crate) struct Sketches(Growing<FxHashMap<Digest, List>>);

impl Sketches {
    pub fn new() -> Self {
        Self(Growing::new(FxHashMap::default()))
    }

    /// One for each path, unless its file can only be understood in a configuration. `lib` is a folder.
    pub(super) fn of(&self, ev: &Evaluator, lib: &Path, extensions: &[Extension], paths: &[&Path]) -> List {
        let library = digest(&(lib, extensions));
        let key = |paths: &[&Path]| digest(&(library, Vec::from_iter(paths.iter().map(|path| path.as_os_str()))));
        let (files, sources) = (&ev.world.files, &ev.world.sources);
        let batch = |paths: &&[&Path]| {
            let has_lib = |tree: &Path| {
                lib.starts_with(tree) || extensions.iter().any(|extension| extension.path().starts_with(tree))
            };
            let trees = sources.trees_around(|tree| has_lib(tree) || holds_any(tree, paths));
            summary(&**files, ("sketches", key(paths), &trees), || sketch_all(files, &trees, lib, extensions, paths))
        };
        let all = || Arc::new(parallel::map(files.jobs(), &Vec::from_iter(paths.chunks(BATCH)), batch).concat());
        self.0.with(|known| Arc::clone(known.entry(key(paths)).or_insert_with(all)))
    }
}

fn holds_any(tree: &Path, paths: &[&Path]) -> bool {
    paths.iter().any(|path| path.as_os_str().as_encoded_bytes().starts_with(tree.as_os_str().as_encoded_bytes()))
}

/// The rules for an evaluator that knows no project.
struct Upstream;

impl Rules for Upstream {
    fn is_own(&self, _: &Path) -> bool {
        false
    }

    fn hooks(&self, file: &File) -> Vec<(ExprId, Hook)> {
        super::hooks(file, &Log::closed(), None)
    }

    fn goes_on_after(&self, _: &Fault) -> bool {
        false
    }
}

fn sketch_all(
    files: &Arc<dyn Files>,
    trees: &[PathBuf],
    lib: &Path,
    extensions: &[Extension],
    paths: &[&Path],
) -> Vec<Option<Arc<Sketch>>> {
    let sources = Arc::new(Sources::within(trees, Arc::clone(files)));
    let ev = &mut Evaluator::new(World::new(Arc::clone(files), sources, Arc::new(Upstream)));
    let (lib, extensions) = (ev.path(lib), extensions.to_vec());
    let lib = ev.lazy(move |ev| {
        let plain = ev.import(lib, Pos::NONE)?;
        let extended = extensions.iter().try_fold(plain, |lib, extension| extension.apply(ev, lib, HIDDEN))?;
        // The project may add further names.
        Ok(ev.with_gap(extended.as_set().ok_or(HIDDEN)?, Some(HIDDEN)).into())
    });
    paths.iter().map(|path| ev.task(|ev| sketch(ev, lib, path)).map(Arc::new)).collect()
}

/// The names of `config` or `options`, which are hidden until this thunk has been forced.
struct LateNames(Thunk);

impl Base for LateNames {
    fn get(&self, ev: &Evaluator, name: Symbol) -> Field {
        ev.evaluated(self.0).and_then(|set| ev.get(set.as_set()?, name)).map_or(Field::Unknown(HIDDEN), Field::Found)
    }
}

fn sketch(ev: &mut Evaluator, lib: Thunk, path: &Path) -> Option<Sketch> {
    let (hidden, path) = (ev.stopped(HIDDEN), ev.path(path));
    let (config, options) = (ev.reserve(), ev.reserve());
    // `lib.doRename` asks for this one. To note a warning that is not there does no harm.
    let warnings = ev.record([("warnings", hidden)]);
    let late = [("config", Set::EMPTY, config), ("options", warnings, options)].map(|(name, known, names)| {
        let set = ev.set_on_base(known, Arc::new(LateNames(names)), HIDDEN);
        (name, ev.ready(set))
    });
    let arguments = ev.record(late.into_iter().chain([("lib", lib)]));
    let arguments = ev.with_gap(arguments, Some(HIDDEN));
    // No module is for this class, so one that names its own gets no sketch, and is held to the real one.
    let surroundings = Surroundings { arguments, late: hidden, class: Some("".into()) };
    let modules = surroundings.modules_in(ev, path).ok()?;

    let mut drafts = Vec::new();
    for module in &modules {
        let declared = module.options.map_or_else(|| Branch::group(Vec::new()), |options| declared(ev, options, 0));
        let defs = module.definitions.iter().map(|&part| module.start(ev, 0, part)).collect();
        let defined = Draft::of(ev, defs, 0);
        drafts.push((declared.names.is_some() && defined.names.is_some()).then_some((declared, defined))?);
    }

    let collection = Collection { modules, gap: Some(HIDDEN), arguments, ..Collection::default() };
    let collection = ev.memo(move |_| Ok(collection.clone()));
    let root = Group::root(ev, Loc::default(), collection);
    let (values, described) = (config::config(ev, &root, None).ok()?, config::described(ev, &root).ok()?);
    for (names, set) in [(config, values), (options, described)] {
        ev.fill(names, move |_| Ok(set.into()));
        ev.force(names).ok()?;
    }
    let parts = drafts.into_iter().map(|(declared, defined)| Part { declared, defined: defined.finish(ev, false) });
    let sketch = Sketch(parts.collect());
    ev.proceed(0).ok().map(|()| sketch)
}

impl Branch {
    fn group(names: Vec<(Name, Branch)>) -> Self {
        Self { names: Some(Arc::new(names)), is_group: true, is_off: false }
    }
}

fn declared(ev: &mut Evaluator, value: Thunk, level: usize) -> Branch {
    let Ok(Value::Set(set)) = ev.force(value) else { return Branch::default() };
    if ev.has(set, "_type") || ev.set_gap(set).is_some() {
        return Branch::default();
    }
    let entries = ev.alphabetical(set);
    if level >= DECLARED_LEVELS && (entries.len() > 1 || level == LONGEST_STEM) {
        return Branch { is_group: true, ..Branch::default() };
    }
    Branch::group(entries.iter().map(|entry| (ev.name(entry.name), declared(ev, entry.value, level + 1))).collect())
}

/// A branch of definitions whose conditions have not been looked at.
struct Draft {
    defs: Vec<Def>,
    names: Option<BTreeMap<Name, Draft>>,
}

impl Draft {
    fn of(ev: &mut Evaluator, defs: Vec<Def>, level: usize) -> Self {
        if level == DEFINED_LEVELS {
            return Self { defs, names: None };
        }
        let Pushed { by_name, unread, strays, .. } = Pushed::of(ev, &defs);
        let is_listed = unread.is_empty() && strays.is_empty();
        let names =
            is_listed.then(|| by_name.into_iter().map(|(name, defs)| (name, Self::of(ev, defs, level + 1))).collect());
        Self { defs, names }
    }

    fn finish(self, ev: &mut Evaluator, is_within_off: bool) -> Branch {
        let is_off = is_within_off || Claims::of(ev, None, &self.defs).is_empty();
        let names =
            self.names.map(|all| all.into_iter().map(|(name, draft)| (name, draft.finish(ev, is_off))).collect());
        Branch { names: names.map(Arc::new), is_group: false, is_off }
    }
}
