//! Goes through what the project defines in each configuration, and reports where Nix would stop.
//!
//! There are two passes. The first takes each configuration as it is. The second assumes, for each definition
//! that is switched off or overridden, that it holds, and checks only its name and its type.

mod assertions;
mod names;
mod renamed;
mod unset;
mod values;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::Receiver;

use rustc_hash::{FxHashMap, FxHashSet};

use super::modules::{Demand, Evaluation, Loc, Merge, Property, Refusal};
use super::verdicts::{Judged, Verdict, Verdicts};
use super::{Configuration, Membership, Packages, faults};
use crate::eval::{Evaluator, Pos, Set, Stop, Thunk, Unknown, Value};

/// Steps for all of a project. One NixOS machine with a home takes a few million.
const STEPS: u64 = 250_000_000;

pub(super) struct Auditor<'e> {
    pub ev: &'e mut Evaluator,
    pub verdicts: Verdicts,
    demands: Receiver<Demand>,
    configurations: Vec<Configuration>,
    /// For each configuration.
    notes: Vec<Notes>,
    /// The evaluations and merges that have been gone through, by their values.
    visited: FxHashSet<Thunk>,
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

pub(super) struct Outcome {
    pub configurations: Vec<Configuration>,
    pub judged: FxHashMap<u32, Judged>,
    pub memberships: FxHashMap<Pos, Vec<Membership>>,
    pub package_sets: Vec<Arc<Set>>,
}

impl<'e> Auditor<'e> {
    pub fn new(ev: &'e mut Evaluator, demands: Receiver<Demand>) -> Self {
        let (verdicts, configurations, notes, visited, dormant, memberships, systems, unset) = Default::default();
        let is_second_pass = false;
        Self {
            ev,
            verdicts,
            demands,
            configurations,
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
        self.ev.ran_out |= self.ev.steps > STEPS;
        self.ev.steps > STEPS
    }

    /// An output may read any configuration, so it is in doubt if one of them is.
    fn outside(&self) -> Scope {
        Scope { doubt: self.configurations.iter().find_map(|it| it.doubt), ..Scope::default() }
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

    /// The evaluation behind a result's `config`. A wrapper may withhold that, as when an assertion fails.
    pub fn force_configuration(&mut self, config: Thunk) -> Option<Arc<Evaluation>> {
        let known = self.configurations.len();
        let value = self.force_output(config);
        value
            .as_ref()
            .and_then(Evaluation::of)
            .or_else(|| Some(Arc::clone(&self.configurations.get(known)?.evaluation)))
    }

    /// Tells that `evaluation` is given at `path`, and so is meant to be built. If `is_config`, its very options are.
    pub fn name(&mut self, evaluation: &Arc<Evaluation>, path: &Loc, is_config: bool) {
        let is_it = |it: &Configuration| Arc::ptr_eq(&it.evaluation, evaluation) && it.name.is_none();
        let Some(index) = self.configurations.iter().position(is_it) else { return };
        let name = if let [file] = &*path.0 { self.ev.shown(file).to_owned() } else { path.shown(self.ev) };
        self.configurations[index].name = Some(name);
        self.notes[index].unset.append(&mut self.unset);
        if self.configurations[index].doubt.is_none() {
            self.check_assertions(index);
            self.check_unset(index, is_config);
            self.catch_up();
        }
    }

    /// Audits what Nix code has asked the module system for since the last time.
    fn catch_up(&mut self) {
        loop {
            let demands: Vec<_> = self.demands.try_iter().collect();
            let escaped = std::mem::take(&mut self.ev.trace.escaped);
            if demands.is_empty() && escaped.is_empty() || self.is_tired() {
                return;
            }
            for demand in demands {
                match demand {
                    Demand::Config(it) if it.prefix.0.is_empty() && !self.is_second_pass => self.configuration(&it),
                    Demand::Config(it) => self.evaluation(&it, &self.around(&it.prefix)),
                    Demand::Merged(it) => self.merge(&it, &self.around(&it.loc)),
                }
            }
            if !self.is_second_pass {
                escaped.into_iter().for_each(|thunk| self.force_own(thunk, &self.outside()));
            }
        }
    }

    /// The scope of something at `loc` that was reached through Nix code: the latest configuration with such an option.
    fn around(&self, loc: &Loc) -> Scope {
        let has_it = |(_, notes): &(usize, &Notes)| notes.settings.iter().any(|it| it.loc.0.first() == loc.0.first());
        match self.notes.iter().enumerate().rev().find(has_it) {
            Some((index, _)) => {
                Scope { configuration: Some(index), doubt: self.configurations[index].doubt, ..Scope::default() }
            }
            None => self.outside(),
        }
    }

    fn configuration(&mut self, evaluation: &Arc<Evaluation>) {
        let Ok(collection) = self.ev.task(|ev| ev.recall(evaluation.modules)) else { return };
        let is_ours = collection.modules.iter().any(|it| it.via != Pos::NONE) || !collection.failures.is_empty();
        if self.visited.contains(&evaluation.config) || !is_ours {
            return;
        }
        let scope = Scope { configuration: Some(self.configurations.len()), ..Scope::default() };
        let class = collection.class.as_ref().map(ToString::to_string);
        self.configurations.push(Configuration { name: None, class, evaluation: Arc::clone(evaluation), doubt: None });
        self.notes.push(Notes::default());
        self.evaluation(evaluation, &scope);
    }

    /// Forces `root`, and those of its parts that are written where `goes_into` says.
    fn force_parts(&mut self, root: Thunk, scope: &Scope, goes_into: &dyn Fn(&Evaluator, Pos) -> bool) {
        let (stops, evaluations) = self.ev.task(|ev| {
            let (mut pending, mut seen) = (vec![root], FxHashSet::default());
            let (mut stops, mut evaluations) = (Vec::new(), Vec::new());
            while let Some(thunk) = pending.pop().filter(|_| ev.spend(1).is_ok()) {
                let Ok(value) = ev.force(thunk).map_err(|stop| stops.push(stop)) else { continue };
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
                    (_, Value::Set(set)) => set.entries.iter().map(|entry| (entry.value, entry.pos)).collect(),
                    _ => Vec::new(),
                };
                let parts =
                    parts.into_iter().rev().filter(|&(it, name)| goes_into(ev, ev.pos(it)) || goes_into(ev, name));
                pending.extend(parts.map(|(part, _)| part).filter(|&part| seen.insert(part)));
            }
            (stops, evaluations)
        });
        stops.iter().for_each(|stop| self.report_stop(stop, scope));
        evaluations.iter().filter(|it| !it.prefix.0.is_empty()).for_each(|it| self.evaluation(it, scope));
    }

    fn force_own(&mut self, root: Thunk, scope: &Scope) {
        self.force_parts(root, scope, &Evaluator::is_own);
    }

    fn report_stop(&mut self, stop: &Stop, scope: &Scope) {
        let Stop::Failed(fault) = stop else { return };
        if self.is_second_pass || scope.doubt.is_some() && !faults::is_sturdy(self.ev, fault) {
            return;
        }
        if let Some(Refusal::NoValue(loc)) = Refusal::of(fault) {
            scope.configuration.map_or(&mut self.unset, |index| &mut self.notes[index].unset).push(loc.clone());
        }
        let verdict = self.ev.task(|ev| faults::verdict(ev, fault));
        verdict.into_iter().for_each(|verdict| self.report(verdict, scope));
    }

    fn report(&mut self, verdict: Verdict, scope: &Scope) {
        let is_tentative = verdict.is_tentative || self.is_second_pass;
        self.verdicts.add(Verdict { configuration: scope.configuration, is_tentative, ..verdict });
    }

    pub fn finish(mut self) -> Outcome {
        self.catch_up();
        for (at, impurity) in std::mem::take(&mut self.ev.trace.impurities) {
            let verdict = faults::impurity(self.ev, at, impurity).filter(|_| self.ev.is_pure);
            verdict.into_iter().for_each(|verdict| self.verdicts.add(verdict));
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
        let names: Vec<_> = self.configurations.iter().map(|it| it.name.clone()).collect();
        let judged = self.verdicts.by_file(&names);
        Outcome { configurations: self.configurations, judged, memberships: self.memberships, package_sets }
    }
}
