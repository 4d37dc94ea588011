//! The search for configurations among what the entry points give.

use std::path::Path;

use rustc_hash::FxHashSet;

use super::audit::Auditor;
use super::modules::{Evaluation, Loc};
use super::{batches, observe};
use crate::eval::{Entry, Eval, Evaluator, Pos, Set, Stop, Symbol, Thunk, USUAL_SYSTEM, Value};
use crate::ir::Expr;
use crate::outputs::Start;

pub(super) const MACHINES: &str = "nixosConfigurations";

/// Code from elsewhere is searched for configurations down to `legacyPackages.SYSTEM.homeConfigurations.NAME`.
const FOREIGN_DEPTH: usize = 4;

/// A larger set from elsewhere is a library or a package set.
const FOREIGN_NAMES: usize = 64;

const DEPTH: usize = 12;

/// Steps that one output may take without giving a configuration, and that all may. A test suite would take all there are.
const IDLE_STEPS: u64 = 4_000_000;
const ALL_IDLE_STEPS: u64 = 3 * IDLE_STEPS;

/// Runs the entry points of the project at `root`. Tells whether this batch has come to their end.
pub(super) fn follow(auditor: &mut Auditor<'_>, root: &Path, starts: &[Start]) -> bool {
    starts.iter().all(|&start| {
        let root = root.to_owned();
        let value = auditor.ev.lazy(move |ev| match start {
            Start::Default | Start::Shell => with_defaults(ev, &root.join(start.file())),
            _ => start.value(ev, &root, false),
        });
        let path = if start == Start::Flake { Loc::default() } else { Loc::default().join(start.file()) };
        Search::run(auditor, value, path)
    })
}

/// The file as `nix-build` calls it, but with nothing known of what a caller is expected to pass.
fn with_defaults(ev: &mut Evaluator, path: &Path) -> Eval {
    let path = ev.path(path);
    let value = ev.import(path, Pos::NONE)?;
    let Value::Closure(closure) = value else { return Ok(value) };
    let function = ev.pos(closure);
    let (Some(pattern), Some(file)) = (ev.pattern(function), ev.file(function)) else { return Ok(value) };
    if pattern.formals.iter().any(|formal| formal.default.is_none()) {
        return Ok(value);
    }
    let is_stand_in = |default| match &file[default] {
        Expr::Set(set) => set.fields.is_empty(),
        Expr::List(items) => items.is_empty(),
        other => matches!(other, Expr::Null),
    };
    let stand_ins = pattern.formals.iter().filter(|formal| formal.default.is_some_and(is_stand_in));
    let names: Vec<_> = stand_ins.map(|formal| formal.name.clone()).collect();
    let gap = (pattern.ellipsis && pattern.formals.is_empty()).then_some(Stop::UNSUPPORTED);
    let unknown = ev.stopped(Stop::UNSUPPORTED);
    let given = names.iter().map(|name| Entry::new(ev.symbol(name.as_str()), unknown)).collect();
    let given = ev.set(given, gap);
    let given = observe::made_for(ev, function, given);
    ev.call(value, given, Pos::NONE)
}

/// If the set has an entry for each of several systems, the one that stands for all. The outputs' stage takes the others.
fn sample_system(ev: &Evaluator, set: Set) -> Option<Symbol> {
    let is_common = |name: &str| {
        (name.starts_with("x86_64-") || name.starts_with("aarch64-"))
            && (name.ends_with("-linux") || name.ends_with("-darwin"))
    };
    let common = || ev.alphabetical(set).into_iter().find(|entry| is_common(&ev.text(entry.name.0)));
    ev.entry_named(set, USUAL_SYSTEM).or_else(common).map(|entry| entry.name)
}

/// Goes through what an entry point gives, looking for configurations.
struct Search<'s, 'e> {
    auditor: &'s mut Auditor<'e>,
    seen: FxHashSet<Thunk>,
    /// The evaluator's steps at the start of this output, or at its last configuration.
    idle_since: u64,
    /// The size of the heap from which further outputs are left to the next batch. It is set by the first output
    /// that is done, so that every batch makes headway.
    limit: Option<usize>,
    is_cut_short: bool,
}

impl Search<'_, '_> {
    /// Whether nothing is left for another batch.
    fn run(auditor: &mut Auditor<'_>, value: Thunk, path: Loc) -> bool {
        let (idle_since, seen) = (auditor.ev.steps(), FxHashSet::default());
        let mut search = Search { auditor, seen, idle_since, limit: None, is_cut_short: false };
        search.visit(value, &path, 0);
        !search.is_cut_short
    }

    fn visit(&mut self, thunk: Thunk, path: &Loc, depth: usize) {
        if depth == 1 {
            self.idle_since = self.auditor.ev.steps();
        }
        if self.auditor.journal.done.contains(path) || !self.seen.insert(thunk) {
            return;
        }
        self.is_cut_short |= self.limit.is_some_and(|limit| self.auditor.ev.size_with_natives() > limit);
        let (start, journal) = (self.auditor.ev.steps(), &self.auditor.journal);
        let is_idle =
            start > self.idle_since + IDLE_STEPS || journal.steps + start > journal.fruitful_steps + ALL_IDLE_STEPS;
        if self.is_cut_short || is_idle || self.auditor.is_out_of_budget() {
            return;
        }
        match self.auditor.force_output(thunk) {
            Some(Value::Set(set)) if self.is_configuration(set, path) => {
                self.idle_since = self.auditor.ev.steps();
                self.auditor.journal.fruitful_steps += self.idle_since - start;
            }
            Some(Value::Set(set)) if depth < DEPTH => self.visit_set(set, path, depth),
            Some(Value::List(_)) => self.auditor.force_in_full(thunk),
            _ => {}
        }
        if !self.is_cut_short {
            self.auditor.journal.done.insert(path.clone());
            let size = self.auditor.ev.size_with_natives();
            self.limit.get_or_insert(batches::FULL_BYTES.max(size + batches::FULL_BYTES / 8));
        }
    }

    /// If it is one, it is audited.
    fn is_configuration(&mut self, set: Set, path: &Loc) -> bool {
        let ev = &*self.auditor.ev;
        if let Some(evaluation) = ev.tagged::<Evaluation>(set).filter(|evaluation| evaluation.is_top()) {
            self.auditor.name(&evaluation, path, true);
            return true;
        }
        let config = ev.entry_named(set, "config").filter(|_| ev.has(set, "options")).map(|entry| entry.value);
        let Some(config) = config.filter(|&config| !ev.is_own(ev.pos(config))) else { return false };
        let found = self.auditor.force_configuration(config);
        found.into_iter().for_each(|evaluation| self.auditor.name(&evaluation, path, false));
        true
    }

    fn visit_set(&mut self, set: Set, path: &Loc, depth: usize) {
        let ev = &*self.auditor.ev;
        // A module's definitions may stand under conditions, and the others are no outputs of the project.
        let is_opaque = ["_type", "outPath", "imports"].iter().any(|name| ev.has(set, name));
        if ev.based_on::<super::Packages>(set).is_some() || ev.flake(set).is_some() || is_opaque && depth > 0 {
            return;
        }
        let (system, mut entries) = (sample_system(ev, set), ev.alphabetical(set));
        let is_small = depth < FOREIGN_DEPTH && entries.len() <= FOREIGN_NAMES;
        entries.retain(|entry| {
            entry.name != Symbol::FUNCTOR
                && system.is_none_or(|system| system == entry.name)
                && (is_small || ev.is_own(entry.pos) || ev.is_own(ev.pos(entry.value)))
        });
        let mut named: Vec<_> = entries.iter().map(|entry| (ev.name(entry.name), entry.value)).collect();
        // A machine is named after the output that Nix knows it by, and the budget goes to configurations first.
        named.sort_by_key(|(name, _)| (name != MACHINES, !name.ends_with("Configurations")));
        named.into_iter().for_each(|(name, value)| self.visit(value, &path.join(&name), depth + 1));
    }
}
