//! Follows a project from its entry points, to learn what surrounds each of its files.
//!
//! The [evaluator](crate::eval) runs the entry points against the project's sources. Each configuration that
//! turns up on the way is [audited](audit). What comes out is a [`Discovery`]: the findings that need a whole
//! configuration, and for each module and function what it was really given.
//!
//! This must be quick, so rules in Rust stand in for the [module system](modules) and for the [package set](packages).

mod audit;
mod batches;
mod entry;
mod faults;
pub(crate) mod modules;
mod observe;
mod offered;
mod packages;
mod prepare;
mod sample;
mod verdicts;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashMap;

pub(crate) use faults::may_gain;
pub(crate) use observe::KEPT_CALLS;
pub(crate) use packages::{PackageNames, Packages, Stdenv};
pub(crate) use verdicts::{Judged, name_span};

use crate::diagnostic::Source;
use crate::eval::{Evaluator, Fault, Frozen, Hook, Memo, Pos, Purpose, Reason, Rules, Set, Stop, Thunk, Value, World};
use crate::ir::{ExprId, File, Name};
use crate::outputs::{Subject, describe_gap};
use crate::reads::digest;
use batches::Journal;
use modules::{Evaluation, Sketches};
use observe::{Log, Observations};

/// The evaluations of one module that its check tells apart. Machines that share a module are much alike.
pub(crate) const EVALUATIONS: usize = 8;

/// Gives the names of the nixpkgs whose top is at a folder; `None` if none is there.
pub(crate) type Checkouts = dyn Fn(&Path) -> Option<Arc<dyn PackageNames>> + Send + Sync;

pub(crate) struct Discovery {
    /// The evaluator as the audit left it. All thunks here are its own.
    pub state: Frozen,
    /// The last thunk of that state.
    newest: Thunk,
    pub configurations: Vec<Configuration>,
    /// The project's files that the entry points reach.
    pub files: FxHashMap<PathBuf, Reached>,
    /// The files that were taken for entry points.
    pub entry_points: Vec<PathBuf>,
    /// Every package set that the project's code makes or gets.
    pub package_sets: Vec<Set>,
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
    pub doubt: Option<Arc<Doubt>>,
    /// Whether an entry point gives it to be built, so that all of it must hold.
    is_built: bool,
}

/// Why something is unknown.
pub(crate) struct Doubt {
    /// In words that follow "because".
    pub message: String,
    /// The file and the line.
    pub place: Option<(PathBuf, usize)>,
}

/// What is known of one file of the project. Code is known by the offset at which it starts in `source`.
pub(crate) struct Reached {
    pub source: Arc<Source>,
    pub judged: Judged,
    /// For each function, and for the top of the file, the evaluations that have it as a module.
    pub modules: FxHashMap<u32, Vec<Membership>>,
    /// The same for modules that no configuration has, and that have been [placed](offered) in one.
    pub placed: FxHashMap<u32, Vec<Membership>>,
    /// For each function, the arguments of its other calls.
    pub calls: FxHashMap<u32, Vec<Thunk>>,
    /// For each call that gives a package set, those sets.
    pub package_sets: FxHashMap<u32, Vec<Set>>,
}

#[derive(Clone)]
pub(crate) struct Membership {
    pub evaluation: Arc<Evaluation>,
    /// What the module's function was given.
    pub arguments: Option<Thunk>,
    pub is_complete: bool,
}

struct Project {
    ownership: Arc<dyn Rules>,
    checkouts: Arc<Checkouts>,
    log: Log,
    sketches: Arc<Sketches>,
}

impl Rules for Project {
    fn is_own(&self, path: &Path) -> bool {
        self.ownership.is_own(path)
    }

    fn hooks(&self, file: &File) -> Vec<(ExprId, Hook)> {
        let mut hooks = modules::hooks(file, &self.log, Some(&self.sketches));
        hooks.extend(packages::hook(file, &*self.checkouts));
        match hooks.is_empty() {
            true if self.is_own(file.path()) => self.log.hooks(file),
            true => modules::wrapper_hooks(file),
            false => hooks,
        }
    }

    fn goes_on_after(&self, fault: &Fault) -> bool {
        leaves_value(fault)
    }
}

/// The audit looks at each definition by itself, and must be told of its fault. But a file that is not yet tracked, or has
/// an undefined name somewhere, is followed: an editor has many such.
fn leaves_value(fault: &Fault) -> bool {
    matches!(fault, Fault::Untracked(_) | Fault::Unparsed(..))
}

impl Doubt {
    fn of(ev: &Evaluator, stop: Stop) -> Arc<Self> {
        let at = ev.why(stop).at;
        let place = ev.file(at).zip(name_span(ev, at));
        let place = place.map(|(file, span)| (file.path().to_owned(), file.source.position(span.start).line));
        let message = match &ev.why(ev.as_unknown(stop)).reason {
            Reason::Unknown(cause) => describe_gap(ev, cause).0,
            Reason::Failed(_) => String::new(),
        };
        Arc::new(Self { message, place })
    }
}

/// What one batch has come to.
struct Batch {
    ev: Evaluator,
    outcome: audit::Outcome,
    is_last: bool,
}

impl Discovery {
    pub fn of(subject: &Subject, checkouts: Arc<Checkouts>) -> Self {
        let (world, starts) = (subject.world(Purpose::Faults, !subject.sources.nodes.is_empty()), subject.starts());
        let (mut journal, sketches) = (Journal::default(), Arc::new(Sketches::new()));
        let mut files = FxHashMap::<PathBuf, Reached>::default();
        let mut batch = || {
            let (log, checkouts, sketches) = (Log::open(), Arc::clone(&checkouts), Arc::clone(&sketches));
            let rules =
                Arc::new(Project { ownership: Arc::clone(&world.rules), checkouts, log: log.clone(), sketches });
            let mut ev = Evaluator::new(World { rules, ..world.clone() });
            ev.keep_places();
            let mut auditor = audit::Auditor::new(&mut ev, &mut journal, log);
            let is_last = entry::follow(&mut auditor, &subject.root, &starts);
            let outcome = auditor.finish(is_last);
            for file in ev.loaded().filter(|loaded| loaded.is_own).map(|loaded| &loaded.file) {
                let (judged, modules, placed, calls, package_sets) = Default::default();
                let source = Arc::clone(&file.source);
                files.insert(file.path().to_owned(), Reached { source, judged, modules, placed, calls, package_sets });
            }
            Batch { ev, outcome, is_last }
        };
        let mut all_batches = || {
            let first = batch();
            while !first.is_last && !batch().is_last {}
            first
        };
        let mut first = None;
        // The evaluator takes one thread, and would spend a third of its time on loading files.
        subject.files.anticipating(digest(&subject.root), &mut || {
            let loaded = first.insert(all_batches()).ev.loaded().filter(|loaded| !loaded.is_own);
            loaded.map(|loaded| loaded.file.path().to_owned()).collect()
        });
        let Batch { mut ev, outcome, is_last: is_whole } = first.unwrap_or_else(all_batches);
        let audit::Outcome { mut memberships, mut placed, systems, mut package_sets, observed } = outcome;
        memberships.values_mut().flatten().for_each(|membership| membership.is_complete &= is_whole);
        placed.retain(|code, _| !memberships.contains_key(code));
        let needs = prepare::Needs::of(&ev, &memberships, &observed.calls);

        let Journal { verdicts, configurations, ran_out, .. } = journal;
        for (path, judged) in verdicts.by_file(&configurations) {
            files.entry(path.to_path_buf()).and_modify(|file| file.judged = judged);
        }
        let Observations { calls, package_sets: made, .. } = observed;
        let mut note = |pos: Pos, note: &mut dyn FnMut(&mut Reached, u32)| {
            let (loaded, expr) = ev.expression(pos)?;
            files.get_mut(loaded.file.path()).map(|file| note(file, loaded.file.span(expr).start))
        };
        // A file that Nix sees at two paths has two positions for each expression.
        for (pos, mut all) in memberships.into_iter().collect::<BTreeMap<_, _>>() {
            note(pos, &mut |file, start| file.modules.entry(start).or_default().append(&mut all));
        }
        for (pos, mut all) in placed.into_iter().collect::<BTreeMap<_, _>>() {
            note(pos, &mut |file, start| file.placed.entry(start).or_default().append(&mut all));
        }
        for (pos, mut all) in calls.into_iter().collect::<BTreeMap<_, _>>() {
            note(pos, &mut |file, start| file.calls.entry(start).or_default().append(&mut all));
        }
        for (pos, set) in made {
            note(pos, &mut |file, start| file.package_sets.entry(start).or_default().push(set));
            package_sets.push(set);
        }
        ev.task(|ev| needs.meet(ev));
        let entry_points = starts.iter().map(|start| subject.root.join(start.file())).collect();
        let (newest, state) = (ev.ready(Value::Null), ev.snapshot());
        Self { state, newest, configurations, files, entry_points, package_sets, systems, is_whole, ran_out }
    }

    /// The names of the flake's outputs, and its folders that were listed for them. `None` unless all could be followed.
    pub fn outputs_and_folders(&self) -> Option<(Vec<Name>, Vec<PathBuf>)> {
        let nodes = &self.state.world.sources.nodes;
        let has_inputs = nodes.first()?.inputs.values().all(|&input| nodes[input].tree.is_some());
        let has_doubt = self.configurations.first().is_some_and(|first| first.name.is_none() && first.doubt.is_some());
        (has_inputs && !has_doubt && self.is_whole && !self.ran_out).then_some(())?;
        self.state.ask(|ev| {
            let (_, outputs) = ev.flakes()[0];
            let names = ev.force_whole_set(outputs, Pos::NONE).map(|outputs| ev.names(outputs)).ok()?;
            Some((names, ev.listed_folders().filter(|folder| ev.world.rules.is_own(folder)).collect()))
        })
    }

    /// Whether `memo` is of its state, and not of a question that went on from that.
    pub fn has_made<T>(&self, memo: Memo<T>) -> bool {
        memo.thunk() < self.newest
    }
}
