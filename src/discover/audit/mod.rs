//! Goes through what the project defines in each configuration, and reports where Nix would stop.
//!
//! There are two passes. The first takes each configuration as it is. The second assumes, for each definition
//! that is switched off or overridden, that it holds, and checks only its name and its type.

mod assertions;
mod configurations;
mod names;
mod renamed;
mod unset;
mod values;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::mpsc::Receiver;

use rustc_hash::{FxHashMap, FxHashSet};

use super::modules::{Demand, Evaluation, Loc, Merge, Property, Refusal};
use super::rounds::{self, Fingerprint, Journal};
use super::verdicts::Verdict;
use super::{Membership, Packages, faults};
use crate::ir::Name;
use crate::partial::{Entry, Evaluator, FaultKind, Pos, Set, Stop, Thunk, Unknown, Value};

/// The state of one [round](rounds).
pub(super) struct Auditor<'e> {
    pub ev: &'e mut Evaluator,
    pub journal: &'e mut Journal,
    demands: Receiver<Demand>,
    demanded: Vec<configurations::Demanded>,
    /// For the journal, once the round is over.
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
    settings: Vec<Setting>,
    /// Options without a value beside the project's definitions, each with the modules that might read it.
    gaps: Vec<(Loc, Vec<Reader>)>,
    /// Options without a value that are known to be read.
    unset: Vec<Loc>,
}

/// A definition of the project's that counts.
struct Setting {
    loc: Loc,
    at: Pos,
    /// How much of `loc` leads to the innermost evaluation that has assertions of its own.
    system: usize,
    /// The configuration's modules that declare the outermost option on `loc`.
    declarers: Vec<u32>,
}

/// A module, by its index in an evaluation.
type Reader = (Arc<Evaluation>, u32);

/// Where the walk is.
#[derive(Clone, Default)]
struct Scope {
    configuration: Option<usize>,
    /// Why this evaluation, or one around it, is not complete.
    doubt: Option<Unknown>,
    /// The modules that declare the options around this one, outermost first.
    declarers: Vec<Reader>,
    system: usize,
    /// Where the innermost option is declared.
    declared: Option<Pos>,
}

/// What the checker needs of a round, beside its evaluator.
pub(super) struct Outcome {
    pub memberships: FxHashMap<Pos, Vec<Membership>>,
    pub systems: Vec<Arc<Evaluation>>,
    pub package_sets: Vec<Arc<Set>>,
}

impl<'e> Auditor<'e> {
    pub fn new(ev: &'e mut Evaluator, journal: &'e mut Journal, demands: Receiver<Demand>) -> Self {
        let (demanded, audited, notes, visited, dormant, memberships, systems, unset, is_second_pass) =
            Default::default();
        Self {
            ev,
            journal,
            demands,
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

    pub fn is_tired(&mut self) -> bool {
        // The second pass must not go without room.
        let spared = if self.is_second_pass { 100_000 } else { 300_000 };
        let is_tired = self.journal.steps + self.ev.steps > rounds::STEPS || self.ev.room() < spared;
        self.ev.ran_out |= is_tired;
        is_tired
    }

    /// Forces a part of what an entry point gives, and audits the configurations that this asks for.
    pub fn force_output(&mut self, thunk: Thunk) -> Option<Value> {
        let value = self.ev.task(|ev| ev.force(thunk));
        self.catch_up();
        value.map_err(|stop| self.report_stop(&stop, &self.outside())).ok()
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
            while let Some(thunk) = pending.pop().filter(|_| ev.spend(1).is_ok()) {
                let value = ev.force(thunk);
                sound.extend((!matches!(value, Err(Stop::Failed(_)))).then(|| ev.pos(thunk)));
                let Ok(value) = value.map_err(|stop| stops.push((ev.pos(thunk), stop))) else { continue };
                let parts: Vec<_> = match (Property::of(ev, &value), &value) {
                    (Ok(Some(Property::If { condition, content })), _) => {
                        let holds = ev.force_bool(condition, Pos::NONE).unwrap_or(false);
                        Vec::from_iter(holds.then_some((content, ev.pos(thunk))))
                    }
                    // Something else may well win.
                    (Ok(Some(Property::Override { priority, .. })), _)
                        if !ev.force_int(priority, Pos::NONE).is_ok_and(|it| it <= 100) =>
                    {
                        Vec::new()
                    }
                    (_, Value::List(list)) => list.items.iter().map(|&item| (item, Pos::NONE)).collect(),
                    (_, Value::Set(set)) if set.tag.is_some() || set.base.is_some() => {
                        evaluations.extend(Evaluation::of(&value));
                        Vec::new()
                    }
                    // Its `options` and `type` lead to every declaration of every module.
                    (_, Value::Set(set)) if let Some(config) = config_of_result(ev, set) => vec![(config, Pos::NONE)],
                    (_, Value::Set(set)) => {
                        // Upstream warnings stop no build, and a nested system hands up those of all its modules.
                        let is_idle = |it: &Entry| {
                            it.name == "__functor" || it.name == "warnings" && it.pos != Pos::NONE && !ev.is_own(it.pos)
                        };
                        set.entries.iter().filter(|it| !is_idle(it)).map(|it| (it.value, it.pos)).collect()
                    }
                    _ => Vec::new(),
                };
                let parts =
                    parts.into_iter().rev().filter(|&(it, name)| goes_into(ev, ev.pos(it)) || goes_into(ev, name));
                pending.extend(parts.map(|(part, _)| part).filter(|&part| seen.insert(part)));
            }
            // `mapAttrs (_: input: input.packages) inputs` is made for the entries that have it, and nobody reads the rest.
            stops.retain(|(pos, _)| !sound.contains(pos));
            (stops, evaluations)
        });
        stops.iter().for_each(|(_, stop)| self.report_stop(stop, scope));
        evaluations.iter().filter(|it| !it.prefix.0.is_empty()).for_each(|it| self.evaluation(it, scope));
    }

    fn force_own(&mut self, root: Thunk, scope: &Scope) {
        self.force_parts(root, scope, &Evaluator::is_own);
    }

    fn report_stop(&mut self, stop: &Stop, scope: &Scope) {
        let Stop::Failed(fault) = stop else { return };
        let lacks_name = match &fault.kind {
            FaultKind::MissingAttribute { set, .. } => set.tag.is_none() && set.base.is_none(),
            _ => false,
        };
        let is_in_doubt = scope.doubt.is_some() || lacks_name && self.has_doubtful_frame();
        if self.is_second_pass || is_in_doubt && !faults::is_sturdy(self.ev, fault) {
            return;
        }
        if let Some(Refusal::NoValue(loc)) = Refusal::of(fault) {
            match scope.configuration {
                Some(index) => self.notes(index).unset.push(loc.clone()),
                None => self.unset.push(loc.clone()),
            }
        }
        use Refusal::{NoArgument, WrongType};
        let is_unset =
            matches!(Refusal::of(fault), Some(WrongType { is_default: true, .. } | NoArgument { is_early: false, .. }));
        let needs_build = is_unset && scope.configuration.is_some();
        let verdict = self.ev.task(|ev| faults::verdict(ev, fault));
        verdict.into_iter().for_each(|verdict| self.report(Verdict { needs_build, lacks_name, ..verdict }, scope));
    }

    fn report(&mut self, verdict: Verdict, scope: &Scope) {
        let is_tentative = verdict.is_tentative || self.is_second_pass;
        self.journal.verdicts.add(Verdict { configuration: scope.configuration, is_tentative, ..verdict });
    }

    pub fn finish(mut self, is_last: bool) -> Outcome {
        self.catch_up();
        if is_last {
            self.audit_the_rest();
        }
        for (at, impurity) in std::mem::take(&mut self.ev.trace.impurities) {
            let verdict = faults::impurity(self.ev, at, impurity).filter(|_| self.ev.is_pure);
            verdict.into_iter().for_each(|verdict| self.journal.verdicts.add(verdict));
        }
        let packages = |(it, _): &(Arc<Evaluation>, _)| {
            self.ev
                .task(|ev| it.argument(ev, "pkgs").and_then(|it| ev.force_set(it, Pos::NONE).ok()))
                .filter(|it| it.based_on::<Packages>().is_some())
        };
        let package_sets = self.systems.iter().filter_map(packages).collect();
        // Code that is switched off may call a function with what it was never meant to get.
        let calls = self.ev.trace.calls.clone();
        self.is_second_pass = true;
        while let Some((merge, scope)) = self.dormant.pop_front().filter(|_| !self.is_tired()) {
            self.merge(&merge, &scope);
            self.catch_up();
        }
        self.ev.trace.calls = calls;
        self.look_elsewhere();
        self.journal.audited.extend(self.audited);
        self.journal.steps += self.ev.steps;
        let systems = self.systems.into_iter().map(|(evaluation, _)| evaluation).collect();
        Outcome { memberships: self.memberships, systems, package_sets }
    }
}

/// The `config` of `set`, if that is what `evalModules` gave.
fn config_of_result(ev: &mut Evaluator, set: &Set) -> Option<Thunk> {
    let tag = ev.force(set.get("extendModules").and(set.get("_type"))?).ok()?;
    set.get("config").filter(|_| tag.as_str() == Some("configuration"))
}
