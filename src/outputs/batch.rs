//! Evaluating outputs: which share a heap, and what has come of each.

use std::collections::{BTreeSet, VecDeque};

use serde::{Deserialize, Serialize};

use super::attempt::{Attempt, verdict_by};
use super::blame::Blamer;
use super::demand::{Met, demand};
use super::entry::{Kind, Start, Target};
use super::refusals::UNWORDED;
use super::{Evaluated, Found, Output, Selection, Subject, Verdict};
use crate::diagnostic::{Rule, Severity};
use crate::eval::{Cause, Evaluator, Pos, Purpose, Reason, Stop, USUAL_SYSTEM};
use crate::ir::{Attr, Expr};

/// Machines that read each other are evaluated in at most this many batches, each of which works the others out once.
const MACHINE_BATCHES: usize = 8;

/// A fuller heap takes no further package, and a machine is given so much room.
const FULL_BYTES: usize = 1 << 30;

/// The steps after which a batch of packages takes no further one. That for the usual system has so many, and the others
/// share as many again. Some flakes list thousands of tests for ten systems.
const STEPS_PER_BATCH: u64 = 600_000_000;

/// To find the line for a fault takes about as long as a step for so many bytes of the heap.
const BYTES_PER_STEP: usize = 32;

/// Outputs that are evaluated one after the other.
#[derive(Hash, Serialize, Deserialize)]
pub(super) struct Batch {
    pub targets: Vec<Target>,
    steps: Option<u64>,
    /// Whether they are for a system that only a library's list names, so that their faults are warnings.
    pub is_by_chance: bool,
}

/// What has come of a target, in terms of its heap.
struct Taken {
    target: Target,
    /// Where the project writes it.
    place: Pos,
    attempt: Attempt<Met>,
}

struct Heap<'s> {
    subject: &'s Subject,
    ev: Evaluator,
    taken: Vec<Taken>,
    /// Those of the heaps that it has replaced.
    earlier_steps: u64,
    /// Whether it holds values that were worked out without some part. An output that uses them is not told so.
    is_partial: bool,
    is_large: bool,
}

/// The batches, and what listing them has shown.
pub(super) fn plan(subject: &Subject, selection: Selection) -> (Vec<Batch>, Evaluated) {
    let (mut machines, mut others) = (Vec::new(), Vec::<Vec<Target>>::new());
    let (listing, unnamed) = list(subject, Start::all(subject), selection, |target| match &target.system {
        _ if target.is_machine() => machines.push(target.clone()),
        // Outputs for one system share a package set.
        Some(_) if let Some(batch) = others.iter_mut().find(|batch| batch[0].system == target.system) => {
            batch.push(target.clone())
        }
        _ => others.push(vec![target.clone()]),
    });
    let is_further = |targets: &[Target]| targets[0].system.as_ref().is_some_and(|system| system != USUAL_SYSTEM);
    let further = others.iter().filter(|targets| is_further(targets)).count() as u64;
    let others = others.into_iter().map(|targets| {
        let share = if is_further(&targets) { STEPS_PER_BATCH / further } else { STEPS_PER_BATCH };
        let is_by_chance = targets[0].system.as_ref().is_some_and(|system| unnamed.contains(system));
        Batch { targets, steps: selection.names.is_empty().then_some(share), is_by_chance }
    });
    let machines = machines.chunks(machines.len().div_ceil(MACHINE_BATCHES).max(1));
    (
        machines
            .map(|targets| Batch { targets: targets.to_vec(), steps: None, is_by_chance: false })
            .chain(others)
            .collect(),
        listing,
    )
}

impl Batch {
    /// With so many machines to a batch there are dozens, each of which may read all others.
    pub fn is_of_fleet(&self) -> bool {
        self.targets.len() > 2 && self.targets[0].is_machine()
    }

    pub fn evaluate(&self, subject: &Subject, selection: Selection) -> Evaluated {
        // Reuse saves steps, and must not decide which outputs the budget leaves out.
        let is_far_from_limit = |steps: u64| self.steps.is_none_or(|limit| steps < limit / 2);
        let reused = subject.reusing(&self.targets[0].system, |subject| {
            let (evaluated, steps) = self.evaluate_in(subject, selection);
            let has_reused = subject.reusable.as_ref().is_some_and(|reusable| !reusable.earlier.is_empty());
            (Some(evaluated).filter(|_| is_far_from_limit(steps) || !has_reused), is_far_from_limit(steps))
        });
        reused.unwrap_or_else(|| self.evaluate_in(subject, selection).0)
    }

    /// With the steps that it has taken.
    fn evaluate_in(&self, subject: &Subject, selection: Selection) -> (Evaluated, u64) {
        let (mut evaluated, mut heap) = (Evaluated::default(), Heap::new(subject, self.is_of_fleet()));
        let mut pending = VecDeque::from(self.targets.clone());
        while let Some(target) = pending.pop_front() {
            if self.steps.is_some_and(|steps| heap.steps() > steps) && !target.is_machine() {
                evaluated.leave_out(subject, target);
                continue;
            }
            let children = heap.take(target, &mut evaluated).into_iter().rev();
            children.filter(|child| selection.has(&child.name)).for_each(|child| pending.push_front(child));
        }
        let steps = heap.steps();
        heap.finish(&mut evaluated);
        (evaluated, steps)
    }
}

impl Evaluated {
    fn leave_out(&mut self, subject: &Subject, Target { start, name, .. }: Target) {
        const REASON: &str = "there are too many outputs to evaluate them all";
        let found = Found::past_limit(
            &subject.root.join(start.file()),
            REASON.to_owned(),
            "`--output` evaluates those that it names",
        );
        self.found.push(Found { outputs: vec![name.clone()], ..found });
        self.outputs.push(Output {
            name,
            verdict: Verdict::Unknown,
            reason: Some(REASON.to_owned()),
            is_excluded: false,
        });
    }
}

/// Goes down through what is cheap to list, and hands all else to `put_off`. It also gives the systems that are there by chance.
fn list(
    subject: &Subject,
    starts: Vec<Target>,
    selection: Selection,
    mut put_off: impl FnMut(&Target),
) -> (Evaluated, BTreeSet<String>) {
    let mut systems = BTreeSet::new();
    let (mut evaluated, mut heap, mut pending) =
        (Evaluated::default(), Heap::new(subject, false), VecDeque::from(starts));
    while let Some(target) = pending.pop_front() {
        match target.kind {
            _ if target.kind != Kind::Flake && !selection.has(&target.name) => {}
            Kind::Flake | Kind::Systems { .. } | Kind::Each(_) | Kind::Overlay | Kind::Template
                if target.system.is_none() =>
            {
                pending.extend(heap.take(target, &mut evaluated));
            }
            _ => {
                put_off(&target);
                systems.extend(target.system);
            }
        }
    }
    systems.retain(|system| is_by_chance(&heap.ev, system));
    heap.finish(&mut evaluated);
    (evaluated, systems)
}

impl<'s> Heap<'s> {
    fn new(subject: &'s Subject, is_large: bool) -> Self {
        let mut ev = Evaluator::new(subject.world(Purpose::Faults, !subject.sources.nodes.is_empty()));
        if is_large {
            ev.allow_large_heap();
        }
        Self { subject, ev, taken: Vec::new(), earlier_steps: 0, is_partial: false, is_large }
    }

    fn steps(&self) -> u64 {
        self.earlier_steps + self.ev.steps()
    }

    fn renew(&mut self, evaluated: &mut Evaluated) {
        let earlier_steps = self.steps() + (self.ev.size_in_bytes() / BYTES_PER_STEP) as u64;
        std::mem::replace(self, Self { earlier_steps, ..Self::new(self.subject, self.is_large) }).finish(evaluated);
    }

    fn attempt(&mut self, target: &Target, expects_caller: bool) -> (Attempt<Met>, Pos) {
        let mut place = Pos::NONE;
        let attempt = Attempt::of(&mut self.ev, |ev| {
            target
                .value(ev, &self.subject.root, expects_caller, &mut place)
                .and_then(|value| demand(ev, target, value, place))
        });
        (attempt, place)
    }

    fn has_fault(&self, attempt: &Attempt<Met>) -> bool {
        attempt.stops.iter().any(|&stop| self.ev.is_fault(stop))
    }

    /// Evaluates `target`, with the result that it would have in a heap of its own, and gives its children.
    fn take(&mut self, target: Target, evaluated: &mut Evaluated) -> Vec<Target> {
        let shares_nothing = target.is_machine() && !self.taken.is_empty() && !self.has_begun(&target);
        let is_full =
            if target.is_machine() { self.ev.spare_bytes() < FULL_BYTES } else { self.ev.size_in_bytes() > FULL_BYTES };
        if is_full || shares_nothing {
            self.renew(evaluated);
        }
        let (mut attempt, mut place) = self.attempt(&target, false);
        let is_past_limit =
            attempt.stops.iter().any(|&stop| matches!(self.ev.why(stop).reason, Reason::Unknown(Cause::Limit(_))));
        if self.is_partial && attempt.stops.is_empty() || is_past_limit && !self.taken.is_empty() {
            self.renew(evaluated);
            (attempt, place) = self.attempt(&target, false);
        }
        if self.has_fault(&attempt)
            && matches!(target.start, Start::Default | Start::Shell)
            && self.has_stand_ins(&target)
        {
            self.renew(evaluated);
            (attempt, place) = self.attempt(&target, true);
        }
        let children =
            if let Some(Met::Children(children)) = &mut attempt.result { std::mem::take(children) } else { Vec::new() };
        let has_fault = self.has_fault(&attempt);
        self.is_partial |= !attempt.stops.is_empty();
        self.taken.push(Taken { target, place, attempt });
        if has_fault {
            self.renew(evaluated);
        }
        children
    }

    /// Whether an earlier output has had to look at this one.
    fn has_begun(&mut self, target: &Target) -> bool {
        let outputs = self.ev.flakes().first().map(|&(_, outputs)| outputs);
        let field = |thunk, name: &String| self.ev.named(self.ev.evaluated(thunk)?.as_set()?, name);
        outputs
            .and_then(|outputs| target.path.iter().try_fold(outputs, field))
            .is_some_and(|thunk| self.ev.evaluated(thunk).is_some())
    }

    fn has_stand_ins(&self, target: &Target) -> bool {
        let file = self.subject.files.load(&self.subject.root.join(target.start.file()));
        file.is_some_and(|file| {
            file.header()
                .is_some_and(|header| header.formals.iter().any(|formal| super::entry::is_stand_in(&file, formal)))
        })
    }

    fn finish(mut self, evaluated: &mut Evaluated) {
        for loaded in self.ev.loaded() {
            match loaded.file.path().to_owned() {
                path if loaded.is_own => _ = evaluated.read.insert(path),
                path => evaluated.upstream.push(path),
            }
        }
        evaluated.has_machine |= self.taken.iter().any(|taken| taken.target.is_machine());
        let mut blamer = Blamer::new(self.ev.freeze());
        for taken in self.taken {
            let entry = self.subject.root.join(taken.target.start.file());
            evaluated.read.insert(entry.clone());
            let top = blamer
                .ev
                .loaded()
                .find(|loaded| loaded.file.path() == entry)
                .map_or(Pos::NONE, |loaded| loaded.pos(loaded.file.root));
            blamer.set_output(if taken.place == Pos::NONE { top } else { taken.place }, entry);
            taken.conclude(&mut blamer, evaluated);
        }
    }
}

impl Taken {
    fn conclude(self, blamer: &mut Blamer, evaluated: &mut Evaluated) {
        let Self { target, attempt, .. } = self;
        let (met, stops) = (&attempt.result, attempt.details(blamer));
        let (mut found, mut lacks_module) = (Vec::<Found>::new(), false);
        for &stop in &stops {
            lacks_module |=
                stop != Stop::FAILURE && matches!(blamer.ev.why(stop).reason, Reason::Unknown(Cause::Failure));
            found.extend(
                blamer
                    .found(stop)
                    .and_then(|found| if lacks_module { despite_lost_module(found) } else { Some(found) }),
            );
        }
        // What has spoilt the message is most likely the cause of the `throw` too.
        if found.iter().any(|found| found.severity == Severity::Error && found.message != UNWORDED) {
            found.retain(|found| found.message != UNWORDED);
        }
        if let Some(Met::Misshapen(problem, advice)) = met {
            let mut misshapen =
                blamer.at_output(Rule::FlakeOutput, Severity::Error, format!("`{}` {problem}", target.name));
            misshapen.help.extend(advice.clone());
            found.push(misshapen);
        }
        let (verdict, reason) = match (verdict_by(&found), met) {
            (Some((verdict, reason)), _) => (Some(verdict), Some(reason)),
            (_, Some(Met::Excluded)) => (Some(Verdict::Fails), Some("its `meta` excludes this system".to_owned())),
            (_, Some(Met::Output)) if stops.is_empty() => (Some(Verdict::Evaluates), None),
            _ => (None, None),
        };
        let is_excluded = matches!(met, Some(Met::Excluded)) && found.is_empty();
        evaluated.outputs.extend(verdict.map(|verdict| Output {
            name: target.name.clone(),
            verdict,
            reason,
            is_excluded,
        }));
        if let Some(system) = target.system.as_ref().filter(|system| is_by_chance(&blamer.ev, system)) {
            for found in found.iter_mut().filter(|found| found.severity == Severity::Error) {
                found.severity = Severity::Warning;
                found.help.push(format!("this is a warning, since the project does not name `{system}` itself"));
            }
        } else {
            found.extend(attempt.warnings(blamer));
        }
        evaluated.found.extend(found.into_iter().map(|found| Found { outputs: vec![target.name.clone()], ..found }));
    }
}

/// Whether the project's code does not spell `system`. People take a library's list without meaning to build for each.
fn is_by_chance(ev: &Evaluator, system: &str) -> bool {
    system != USUAL_SYSTEM
        && !ev.loaded().filter(|loaded| loaded.is_own).flat_map(|loaded| &loaded.file.exprs).any(|expr| match expr {
            Expr::Str(text) => text == system,
            Expr::Set(set) => set.field(system).is_some(),
            Expr::Select { path, .. } => {
                path.iter().any(|step| matches!(step, Attr::Static(name, _) if name == system))
            }
            _ => false,
        })
}

/// What is left of a finding in a configuration that lacks a module, which might have declared or defined anything.
fn despite_lost_module(mut found: Found) -> Option<Found> {
    use Rule::*;
    match found.rule {
        UnknownOption => {
            found.severity = Severity::Warning;
            found.help.push("this is a warning, since a module that cannot be read may declare it".to_owned());
        }
        DisallowedPackage | EvaluationError | FailedAssertion | MissingArgument | MissingAttribute | MissingValue
        | UndefinedVariable => return None,
        _ => {}
    }
    Some(found)
}
