//! Goes through what the project defines in each configuration, and reports where Nix would stop.
//!
//! There are two passes. The first takes each configuration as it is. The second assumes, for each definition
//! that is switched off or overridden, that it holds, and checks only its name and its type.

mod configurations;
mod names;
mod renamed;
mod unset;
mod values;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::batches::{self, Fingerprint, Journal};
use super::modules::{Evaluation, Loc, Merge, Property, Refusal};
use super::observe::{Log, Observations, is_of_rule};
use super::verdicts::Verdict;
use super::{Doubt, Membership, Packages, faults, offered};
use crate::diagnostic::Finding;
use crate::eval::{Entry, Evaluator, Fault, Pos, Set, Stop, Symbol, Thunk, Value};
use crate::ir::Name;

/// Of the parts of a value that one expression makes, so many are forced. A recursive map over `pkgs` makes them without end.
const PARTS_PER_EXPRESSION: usize = 10_000;

/// The state of one [batch](batches).
pub(super) struct Auditor<'e> {
    pub ev: &'e mut Evaluator,
    pub journal: &'e mut Journal,
    log: Log,
    demanded: Vec<configurations::Demanded>,
    /// For the journal, once the batch is over.
    audited: Vec<(Fingerprint, Option<Name>)>,
    /// By the index of the configuration.
    notes: BTreeMap<usize, Notes>,
    /// The evaluations and merges that have been gone through, by their values, each with its configuration.
    visited: FxHashSet<(Thunk, Option<usize>)>,
    /// Those with definitions that are not sure to count, for the second pass.
    dormant: VecDeque<(Arc<Merge>, Scope)>,
    memberships: FxHashMap<Pos, Vec<Membership>>,
    /// Those whose options may be what someone means by an unknown one.
    systems: Vec<(Arc<Evaluation>, usize)>,
    /// The options that an output has read in vain, in no configuration that is known yet.
    unset: Vec<Loc>,
    is_second_pass: bool,
}

/// What is gathered about one configuration for the checks that need all of it.
#[derive(Default)]
struct Notes {
    /// The project's definitions that count.
    settings: Vec<(Loc, Pos)>,
    /// Options without a value that are known to be read.
    unset: Vec<Loc>,
}

/// Where the walk is.
#[derive(Clone, Default)]
struct Scope {
    configuration: Option<usize>,
    /// Why this evaluation, or one around it, is not complete.
    doubt: Option<Arc<Doubt>>,
    /// The length of the path to the innermost evaluation that is a system of its own.
    system: usize,
    /// Where the innermost option is declared.
    declared: Option<Pos>,
}

/// What the checker needs of a batch, beside its evaluator.
pub(super) struct Outcome {
    pub memberships: FxHashMap<Pos, Vec<Membership>>,
    pub placed: FxHashMap<Pos, Vec<Membership>>,
    pub systems: Vec<Arc<Evaluation>>,
    pub package_sets: Vec<Set>,
    pub observed: Observations,
}

impl<'e> Auditor<'e> {
    pub fn new(ev: &'e mut Evaluator, journal: &'e mut Journal, log: Log) -> Self {
        let (demanded, audited, notes, visited, dormant, memberships, systems, unset, is_second_pass) =
            Default::default();
        Self {
            ev,
            journal,
            log,
            demanded,
            audited,
            notes,
            visited,
            dormant,
            memberships,
            systems,
            unset,
            is_second_pass,
        }
    }

    pub fn is_out_of_budget(&mut self) -> bool {
        // The second pass must not go without room.
        let room = if self.is_second_pass { batches::MAX_BYTES } else { batches::MAX_BYTES - batches::FULL_BYTES / 2 };
        let is_out = self.journal.steps + self.ev.steps() > batches::MAX_STEPS || self.ev.size_with_natives() > room;
        self.journal.ran_out |= is_out;
        is_out
    }

    /// Forces a part of what an entry point gives, and audits the configurations that this asks for.
    pub fn force_output(&mut self, thunk: Thunk) -> Option<Value> {
        let value = self.ev.task(|ev| ev.force(thunk));
        self.catch_up();
        value.map_err(|stop| self.report_stop(stop, &self.outside())).ok()
    }

    pub fn force_in_full(&mut self, thunk: Thunk) {
        self.force_own(thunk, &self.outside());
        self.catch_up();
    }

    /// Forces `root`, and those of its parts that are written where `goes_into` says.
    fn force_parts(&mut self, root: Thunk, scope: &Scope, goes_into: &dyn Fn(&Evaluator, Pos) -> bool) {
        let (stops, evaluations) = self.ev.task(|ev| {
            let (mut pending, mut seen) = (vec![root], FxHashSet::default());
            let (mut stops, mut evaluations, mut sound) = (Vec::new(), Vec::new(), FxHashSet::default());
            let mut counts = FxHashMap::<Pos, usize>::default();
            while let Some(thunk) = pending.pop().filter(|_| ev.proceed(1).is_ok()) {
                let count = counts.entry(ev.pos(thunk)).or_default();
                *count += 1;
                if *count > PARTS_PER_EXPRESSION {
                    continue;
                }
                let value = ev.force(thunk);
                sound.extend((!value.is_err_and(|stop| ev.is_fault(stop))).then(|| ev.pos(thunk)));
                let Ok(value) = value.map_err(|stop| stops.push((ev.pos(thunk), stop))) else { continue };
                let parts: Vec<_> = match (Property::of(ev, value), value) {
                    (Ok(Some(Property::If { condition, content })), _) => {
                        let holds = ev.force_bool(condition, Pos::NONE).unwrap_or(false);
                        Vec::from_iter(holds.then_some((content, ev.pos(thunk))))
                    }
                    // Something else may well win.
                    (Ok(Some(Property::Override { priority, .. })), _)
                        if !ev.force_int(priority, Pos::NONE).is_ok_and(|priority| priority <= 100) =>
                    {
                        Vec::new()
                    }
                    (_, Value::List(list)) => ev.items(list).iter().map(|&item| (item, Pos::NONE)).collect(),
                    (_, Value::Set(set)) if is_of_rule(ev, set) => {
                        evaluations.extend(Evaluation::of(ev, value));
                        Vec::new()
                    }
                    // Its `options` and `type` lead to every declaration of every module.
                    (_, Value::Set(set)) if let Some(config) = config_of_result(ev, set) => vec![(config, Pos::NONE)],
                    (_, Value::Set(set)) => {
                        // Upstream warnings stop no build, and a nested system hands up those of all its modules.
                        let is_idle = |entry: &Entry| {
                            let is_upstream = || entry.pos != Pos::NONE && !ev.is_own(entry.pos);
                            entry.name == Symbol::FUNCTOR || ev.bytes(entry.name.0) == b"warnings" && is_upstream()
                        };
                        let entries = ev.alphabetical(set).into_iter().filter(|entry| !is_idle(entry));
                        entries.map(|entry| (entry.value, entry.pos)).collect()
                    }
                    _ => Vec::new(),
                };
                let parts =
                    parts.into_iter().rev().filter(|&(part, name)| goes_into(ev, ev.pos(part)) || goes_into(ev, name));
                pending.extend(parts.map(|(part, _)| part).filter(|&part| seen.insert(part)));
            }
            // `mapAttrs (_: input: input.packages) inputs` is made for the entries that have it, and nobody reads the rest.
            stops.retain(|(pos, _)| !sound.contains(pos));
            (stops, evaluations)
        });
        stops.into_iter().for_each(|(_, stop)| self.report_stop(stop, scope));
        evaluations.iter().filter(|inner| !inner.is_top()).for_each(|inner| self.evaluation(inner, scope));
    }

    fn force_own(&mut self, root: Thunk, scope: &Scope) {
        self.force_parts(root, scope, &Evaluator::is_own);
    }

    fn report_stop(&mut self, stop: Stop, scope: &Scope) {
        let Some(fault) = self.ev.fault(stop) else { return };
        // A flake's outputs may be put together by modules.
        let is_open = |set| {
            !is_of_rule(self.ev, set) || self.ev.flake(set).is_some_and(|flake| flake.node == 0 && !flake.is_inputs)
        };
        let lacks_name = matches!(*fault, Fault::MissingAttribute { set, .. } if is_open(set));
        let is_in_doubt = scope.doubt.is_some() && !faults::is_unconditional(self.ev, stop);
        if self.is_second_pass || is_in_doubt || lacks_name && self.has_doubtful_frame() {
            return;
        }
        let refusal = Refusal::of(self.ev, stop);
        if let Some(Refusal::NoValue(loc)) = refusal.as_deref() {
            match scope.configuration {
                Some(index) => self.notes(index).unset.push(loc.clone()),
                None => self.unset.push(loc.clone()),
            }
        }
        use Refusal::{NoArgument, WrongType};
        let is_unset =
            matches!(refusal.as_deref(), Some(WrongType { is_default: true, .. } | NoArgument { is_early: false, .. }));
        let needs_build = is_unset && scope.configuration.is_some();
        let verdict = faults::verdict(self.ev, stop);
        verdict.into_iter().for_each(|verdict| self.report(Verdict { needs_build, lacks_name, ..verdict }, scope));
    }

    fn report_at(&mut self, at: Pos, finding: Finding, scope: &Scope) {
        Verdict::new(self.ev, at, finding).into_iter().for_each(|verdict| self.report(verdict, scope));
    }

    fn report(&mut self, verdict: Verdict, scope: &Scope) {
        let is_tentative = verdict.is_tentative || self.is_second_pass;
        self.journal.verdicts.add(Verdict { configuration: scope.configuration, is_tentative, ..verdict });
    }

    /// For what holds even if the definition is switched off, and whatever other configurations make of it.
    fn report_in_any_case(&mut self, at: Pos, finding: Finding, scope: &Scope) {
        if let Some(verdict) = Verdict::new(self.ev, at, finding) {
            self.journal.verdicts.add(Verdict { configuration: scope.configuration, ..verdict });
        }
    }

    pub fn finish(mut self, is_last: bool) -> Outcome {
        self.catch_up();
        if is_last {
            self.audit_the_rest();
        }
        let packages = |(system, _): &(Arc<Evaluation>, _)| {
            let set = self.ev.task(|ev| system.argument(ev, "pkgs").and_then(|set| ev.force_set(set, Pos::NONE).ok()));
            set.filter(|&set| self.ev.based_on::<Packages>(set).is_some())
        };
        let package_sets = self.systems.iter().filter_map(packages).collect();
        // Code that is switched off may call a function with what it was never meant to get.
        let calls = self.log.with(|seen| std::mem::take(&mut seen.calls));
        self.is_second_pass = true;
        while let Some((merge, scope)) = self.dormant.pop_front().filter(|_| !self.is_out_of_budget()) {
            self.merge(&merge, &scope);
            self.catch_up();
        }
        self.look_elsewhere();
        // A machine of the project says more of what surrounds a module, such as an extended `lib`.
        let has_machines = self.journal.configurations.iter().any(|configuration| configuration.name.is_some());
        let placed = if has_machines || !is_last { Default::default() } else { offered::place(self.ev, &self.log) };
        self.journal.audited.extend(self.audited);
        self.journal.steps += self.ev.steps();
        self.journal.ran_out |= self.ev.has_run_out();
        let systems = self.systems.into_iter().map(|(evaluation, _)| evaluation).collect();
        let observed = Observations { calls, ..self.log.close() };
        Outcome { memberships: self.memberships, placed, systems, package_sets, observed }
    }
}

/// The `config` of `set`, if that is what `evalModules` gave.
fn config_of_result(ev: &mut Evaluator, set: Set) -> Option<Thunk> {
    let is_result = ev.has(set, "extendModules") && ev.says(set.into(), "_type", "configuration");
    ev.named(set, "config").filter(|_| is_result)
}
