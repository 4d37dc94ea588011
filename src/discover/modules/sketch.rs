//! What can be told of an upstream module without a configuration: which names it declares and defines, and which of
//! its definitions are off for as long as nobody sets its options.
//!
//! The module is evaluated by itself, with nothing but `lib` and its [extensions](super::extension). First `config` and
//! `options` are hidden, so the names that come out hold in any configuration. Then they show the module's own options,
//! which decides its conditions.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::collect::Surroundings;
use super::extension::Extension;
use super::{Claims, Collection, Def, Demands, Group, Loc, Pushed, config};
use crate::ir::{ExprId, File, Name};
use crate::parallel;
use crate::partial::{Base, Cause, Eval, Evaluator, Field, Pos, Replacement, Rules, Set, Thunk, Unknown, Value};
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

/// What depends on the configuration. Nothing goes on without a value that is unknown for this cause, or remembers it.
const HIDDEN: Unknown = Unknown { cause: Cause::Budget, at: Pos::NONE };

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
        let (files, sources) = (&ev.files, &ev.sources);
        let batch = |paths: &&[&Path]| {
            let has_lib =
                |tree: &Path| lib.starts_with(tree) || extensions.iter().any(|it| it.path().starts_with(tree));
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

    fn import(self: Arc<Self>, _: &mut Evaluator, _: &Path) -> Option<Eval> {
        None
    }

    fn replacements(self: Arc<Self>, file: &File) -> Vec<(ExprId, Replacement)> {
        super::replacements(file, &Demands(std::sync::mpsc::channel().0), None)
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
    let (ev, lib) = (&mut Evaluator::new(Arc::clone(files), sources, Arc::new(Upstream)), lib.to_owned());
    let extensions = extensions.to_vec();
    let lib = ev.lazy(move |ev| {
        let plain = ev.import(&lib, Pos::NONE)?;
        let extended = extensions.iter().try_fold(plain, |lib, extension| extension.apply(ev, lib, HIDDEN))?;
        // The project may add further names.
        Ok(Set::clone(extended.as_set().ok_or(HIDDEN)?).with_gap(Some(HIDDEN)).into())
    });
    paths.iter().map(|path| ev.task(|ev| sketch(ev, lib, path)).map(Arc::new)).collect()
}

/// The names of `config` or `options`, which are hidden at first.
struct Curtain {
    behind: Thunk,
    is_open: Arc<AtomicBool>,
}

impl Base for Curtain {
    fn get(&self, ev: &mut Evaluator, name: &str) -> Field {
        let shown = self.is_open.load(Ordering::Relaxed).then(|| ev.force_set(self.behind, Pos::NONE).ok()).flatten();
        shown.and_then(|set| set.get(name)).map_or(Field::Unknown(HIDDEN), Field::Found)
    }

    fn unlisted(&self) -> Unknown {
        HIDDEN
    }
}

fn sketch(ev: &mut Evaluator, lib: Thunk, path: &Path) -> Option<Sketch> {
    let (is_open, hidden) = (Arc::new(AtomicBool::new(false)), ev.unknown(HIDDEN));
    let (config, options) = (ev.reserve(), ev.reserve());
    let curtained =
        |behind, set| Set { base: Some(Arc::new(Curtain { behind, is_open: Arc::clone(&is_open) })), ..set };
    let arguments = Set::record([
        ("lib", lib),
        ("config", ev.ready(curtained(config, Set::default()))),
        // `lib.doRename` asks for this one. To note a warning that is not there does no harm.
        ("options", ev.ready(curtained(options, Set::record([("warnings", hidden)])))),
    ]);
    let arguments = Arc::new(arguments.with_gap(Some(HIDDEN)));
    // No module is for this class, so one that names its own gets no sketch, and is held to the real one.
    let surroundings = Surroundings { arguments: Arc::clone(&arguments), late: hidden, class: Some("".into()) };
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
    let same = Arc::clone(&root);
    ev.fill(config, move |ev| config::config(ev, &same, None));
    ev.fill(options, move |ev| config::described(ev, &root));
    is_open.store(true, Ordering::Relaxed);
    let parts = drafts.into_iter().map(|(declared, defined)| Part { declared, defined: defined.finish(ev, false) });
    Some(Sketch(parts.collect()))
}

impl Branch {
    fn group(names: Vec<(Name, Branch)>) -> Self {
        Self { names: Some(Arc::new(names)), is_group: true, is_off: false }
    }
}

fn declared(ev: &mut Evaluator, value: Thunk, level: usize) -> Branch {
    let Ok(Value::Set(set)) = ev.force(value) else { return Branch::default() };
    if set.entry("_type").is_some() || set.unlisted().is_some() {
        return Branch::default();
    }
    if level >= DECLARED_LEVELS && (set.entries.len() > 1 || level == LONGEST_STEM) {
        return Branch { is_group: true, ..Branch::default() };
    }
    Branch::group(set.entries.iter().map(|it| (it.name.clone(), declared(ev, it.value, level + 1))).collect())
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
            is_listed.then(|| by_name.into_iter().map(|(name, it)| (name, Self::of(ev, it, level + 1))).collect());
        Self { defs, names }
    }

    fn finish(self, ev: &mut Evaluator, is_within_off: bool) -> Branch {
        let is_off = is_within_off || Claims::of(ev, None, &self.defs).is_empty();
        let names = self.names.map(|all| all.into_iter().map(|(name, it)| (name, it.finish(ev, is_off))).collect());
        Branch { names: names.map(Arc::new), is_group: false, is_off }
    }
}
