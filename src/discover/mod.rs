//! Follows a project from its entry points, to learn what surrounds each of its files.
//!
//! The [evaluator](crate::partial) runs the entry points against the project's sources. Each configuration that
//! turns up on the way is [audited](audit). What comes out is a [`Discovery`]: the findings that need a whole
//! configuration, and for each module and function what it was really given.

mod audit;
mod entry;
mod faults;
mod flake;
pub(crate) mod modules;
mod outputs;
mod packages;
mod prepare;
mod rounds;
mod sample;
mod verdicts;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashMap;

pub(crate) use faults::explain;
pub(crate) use flake::Flake;
pub(crate) use packages::{PackageNames, Packages, Stdenv};
pub(crate) use verdicts::{Judged, name_span};

use crate::diagnostic::Source;
use crate::ir::{ExprId, File, Name};
use crate::partial::{Eval, Evaluator, Frozen, Pos, Replacement, Rules, Set, Thunk, Unknown, Value};
use crate::reads::digest;
use crate::sources::Sources;
use crate::sources::files::Files;
use modules::{Demands, Evaluation, Sketches};
use rounds::Journal;

/// The evaluations of one module that its check tells apart. Machines that share a module are much alike.
pub(crate) const EVALUATIONS: usize = 8;

/// Gives the names of the nixpkgs whose top is at a folder; `None` if none is there.
pub(crate) type Checkouts = dyn Fn(&Path) -> Option<Arc<dyn PackageNames>> + Send + Sync;

pub(crate) struct Discovery {
    /// The evaluator as the audit left it. All thunks here are its own.
    pub state: Frozen,
    pub configurations: Vec<Configuration>,
    /// The project's files that the entry points reach.
    pub files: FxHashMap<PathBuf, Reached>,
    /// The files that were taken for entry points.
    pub entry_points: Vec<PathBuf>,
    /// Every package set that the project's code makes or gets.
    pub package_sets: Vec<Arc<Set>>,
    /// The evaluations that are module systems of their own, nested or not.
    pub systems: Vec<Arc<Evaluation>>,
    /// Whether the modules and calls in `files` are those of all configurations, and not just of the first few.
    pub is_whole: bool,
    pub ran_out: bool,
}

/// An evaluation of modules that is no part of another.
pub(crate) struct Configuration {
    /// The attribute path at which an entry point gives it.
    pub name: Option<String>,
    pub class: Option<String>,
    /// The keys of those of its modules that are files, or have a `key`.
    pub modules: Vec<Name>,
    /// The first reason why it, or a system nested in it, is not complete.
    pub doubt: Option<Unknown>,
    /// Whether an entry point gives it to be built, so that all of it must hold.
    is_built: bool,
}

/// What is known of one file of the project. Code is known by the offset at which it starts in `source`.
pub(crate) struct Reached {
    pub source: Arc<Source>,
    pub judged: Judged,
    /// For each function, and for the top of the file, the evaluations that have it as a module.
    pub modules: FxHashMap<u32, Vec<Membership>>,
    /// For each function, the arguments of its other calls.
    pub calls: FxHashMap<u32, Vec<Thunk>>,
    /// For each call that gives a package set, those sets.
    pub package_sets: FxHashMap<u32, Vec<Arc<Set>>>,
}

#[derive(Clone)]
pub(crate) struct Membership {
    pub evaluation: Arc<Evaluation>,
    /// What the module's function was given.
    pub arguments: Option<Thunk>,
    pub is_complete: bool,
}

struct Project {
    root: PathBuf,
    /// Sources that lie inside the project, but are not its own code.
    vendored: Vec<PathBuf>,
    checkouts: Arc<Checkouts>,
    demands: Demands,
    sketches: Arc<Sketches>,
}

impl Rules for Project {
    fn is_own(&self, path: &Path) -> bool {
        path.starts_with(&self.root) && !self.vendored.iter().any(|tree| path.starts_with(tree))
    }

    fn import(self: Arc<Self>, _: &mut Evaluator, file: &Path) -> Option<Eval> {
        let root = packages::root_of(file)?;
        Some(Ok(packages::Nixpkgs { names: (self.checkouts)(root)?, root: root.to_owned() }.function()))
    }

    fn select(&self, set: &Set, name: &str, at: Pos) -> Option<Value> {
        modules::is_gate(set, name, at).then(|| Value::list(Vec::new()))
    }

    fn replacements(self: Arc<Self>, file: &File) -> Vec<(ExprId, Replacement)> {
        modules::replacements(file, &self.demands, Some(&self.sketches))
    }
}

impl Discovery {
    pub fn of(root: &Path, files: Arc<dyn Files>, sources: Arc<Sources>, checkouts: Arc<Checkouts>) -> Self {
        let trees = sources.trees().iter().chain(sources.nixpkgs.as_ref().map(|(tree, _)| tree));
        let vendored: Vec<_> = trees.filter(|tree| tree.starts_with(root) && *tree != root).cloned().collect();
        let (mut journal, sketches) = (Journal::default(), Arc::new(Sketches::new()));
        let mut round = |earlier: Option<&Evaluator>| {
            let (told, demands) = std::sync::mpsc::channel();
            let (vendored, checkouts, sketches) = (vendored.clone(), Arc::clone(&checkouts), Arc::clone(&sketches));
            let project = Project { root: root.to_owned(), vendored, checkouts, demands: Demands(told), sketches };
            let mut ev = Evaluator::new(Arc::clone(&files), Arc::clone(&sources), Arc::new(project));
            earlier.into_iter().for_each(|earlier| ev.adopt(earlier));
            let mut auditor = audit::Auditor::new(&mut ev, &mut journal, demands);
            let (entry_points, is_last) = entry::follow(&mut auditor, root);
            let outcome = auditor.finish(is_last);
            (ev, outcome, entry_points, is_last)
        };
        let mut all_rounds = || {
            let (mut ev, outcome, entry_points, is_whole) = round(None);
            let mut is_over = is_whole;
            while !is_over {
                let (later, _, _, is_last) = round(Some(&ev));
                ev.adopt(&later);
                is_over = is_last;
            }
            (ev, outcome, entry_points, is_whole)
        };
        let mut found = None;
        // The evaluator takes one thread, and would spend a third of its time on loading files.
        files.anticipating(digest(root), &mut || {
            let (ev, ..) = found.insert(all_rounds());
            ev.loaded().iter().filter(|it| !it.is_own).map(|it| it.file.path().to_owned()).collect()
        });
        let (mut ev, outcome, entry_points, is_whole) = found.unwrap_or_else(all_rounds);
        let audit::Outcome { mut memberships, systems, mut package_sets } = outcome;
        memberships.values_mut().flatten().for_each(|it| it.is_complete &= is_whole);
        let needs = prepare::Needs::of(&ev, &memberships);
        let (mut judged, configurations) = (journal.verdicts.by_file(&journal.configurations), journal.configurations);

        let trace = std::mem::take(&mut ev.trace);
        let own = ev.loaded().iter().enumerate().filter(|(_, loaded)| loaded.is_own);
        let mut files: FxHashMap<u32, Reached> = FxHashMap::default();
        for (index, loaded) in own {
            let (source, judged) =
                (Arc::clone(&loaded.file.source), judged.remove(&(index as u32)).unwrap_or_default());
            let (modules, calls, package_sets) = Default::default();
            files.insert(index as u32, Reached { source, judged, modules, calls, package_sets });
        }
        let start = |pos: Pos| ev.file(pos).map_or(0, |file| file.span(pos.expr).start);
        let mut add = |pos: Pos, add: &mut dyn FnMut(&mut Reached)| files.get_mut(&pos.file).map(add);
        for (pos, all) in &mut memberships {
            add(*pos, &mut |file| drop(file.modules.insert(start(*pos), std::mem::take(all))));
        }
        for (pos, mut all) in trace.calls {
            add(pos, &mut |file| drop(file.calls.insert(start(pos), std::mem::take(&mut all))));
        }
        for (pos, set) in trace.results.into_iter().filter(|(_, set)| set.based_on::<Packages>().is_some()) {
            add(pos, &mut |file| file.package_sets.entry(start(pos)).or_default().push(Arc::clone(&set)));
            package_sets.push(set);
        }
        let files = files.into_values().map(|file| (file.source.path.clone(), file)).collect();
        let ran_out = ev.ran_out;
        let state = Frozen::new(ev, |ev| needs.meet(ev));
        Self { state, configurations, files, entry_points, package_sets, systems, is_whole, ran_out }
    }
}
