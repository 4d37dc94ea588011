//! Evaluating outputs: which share a heap, and what has come of each.

use std::collections::VecDeque;

use super::blame::Blamer;
use super::demand::{Met, demand};
use super::entry::{Kind, Start, Target};
use super::{Evaluated, Found, Output, Selection, Subject, Verdict};
use crate::diagnostic::{Rule, Severity};
use crate::eval::{Cause, Evaluator, Pos, Purpose, Reason, Remark, Stop};
use crate::ir::{Attr, Expr};

/// Machines that read each other are evaluated in at most this many batches, each of which works the others out once.
const MACHINE_BATCHES: usize = 8;

/// A fuller heap takes no further package, and a machine is given so much room.
const FULL_BYTES: usize = 1 << 30;

/// What has come of a target, in terms of its heap.
struct Attempt {
    target: Target,
    /// Where the project writes it.
    place: Pos,
    met: Option<Met>,
    stops: Vec<Stop>,
    remarks: Vec<Remark>,
}

struct Heap<'s> {
    subject: &'s Subject,
    ev: Evaluator,
    attempts: Vec<Attempt>,
    /// Whether it holds values that were worked out without some part. An output that uses them is not told so.
    is_partial: bool,
    is_large: bool,
}

/// The batches, and what listing them has shown.
pub(super) fn plan(subject: &Subject, selection: Selection) -> (Vec<Vec<Target>>, Evaluated) {
    let (mut machines, mut others) = (Vec::new(), Vec::<Vec<Target>>::new());
    let listing = list(subject, Start::all(subject), selection, |target| match (&target.kind, &target.system) {
        (Kind::Machine | Kind::Configuration, _) => machines.push(target.clone()),
        // Outputs for one system share a package set.
        (_, Some(_)) if let Some(batch) = others.iter_mut().find(|batch| batch[0].system == target.system) => {
            batch.push(target.clone())
        }
        _ => others.push(vec![target.clone()]),
    });
    let machines = machines.chunks(machines.len().div_ceil(MACHINE_BATCHES).max(1)).map(<[_]>::to_vec);
    (machines.chain(others).collect(), listing)
}

/// With so many machines to a batch there are dozens, each of which may read all others.
pub(super) fn is_of_fleet(batch: &[Target]) -> bool {
    batch.len() > 2 && matches!(batch[0].kind, Kind::Machine | Kind::Configuration)
}

pub(super) fn evaluate(subject: &Subject, targets: &[Target], selection: Selection) -> Evaluated {
    let mut evaluated = Evaluated::default();
    let mut heap = Heap::new(subject, is_of_fleet(targets));
    let mut pending = VecDeque::from(targets.to_vec());
    while let Some(target) = pending.pop_front() {
        let children = heap.take(target, &mut evaluated);
        children
            .into_iter()
            .rev()
            .filter(|child| selection.has(&child.name))
            .for_each(|child| pending.push_front(child));
    }
    heap.finish(&mut evaluated);
    evaluated
}

/// Goes down through what is cheap to list, and hands all else to `put_off`.
fn list(subject: &Subject, starts: Vec<Target>, selection: Selection, mut put_off: impl FnMut(&Target)) -> Evaluated {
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
            _ => put_off(&target),
        }
    }
    heap.finish(&mut evaluated);
    evaluated
}

impl<'s> Heap<'s> {
    fn new(subject: &'s Subject, is_large: bool) -> Self {
        let mut ev = Evaluator::new(subject.world(Purpose::Faults, !subject.sources.nodes.is_empty()));
        if is_large {
            ev.allow_large_heap();
        }
        Self { subject, ev, attempts: Vec::new(), is_partial: false, is_large }
    }

    fn renew(&mut self, evaluated: &mut Evaluated) {
        std::mem::replace(self, Self::new(self.subject, self.is_large)).finish(evaluated);
    }

    fn attempt(&mut self, target: &Target, expects_caller: bool) -> Attempt {
        let (ev, mut place) = (&mut self.ev, Pos::NONE);
        ev.allow_steps(None);
        let met = target
            .value(ev, &self.subject.root, expects_caller, &mut place)
            .and_then(|value| demand(ev, target, value, place));
        let mut stops = std::mem::take(&mut ev.passed);
        stops.extend(met.as_ref().err());
        stops.retain(|&stop| stop != Stop::FAILURE || met.is_err());
        let mut seen = rustc_hash::FxHashSet::default();
        stops.retain(|&stop| seen.insert(stop));
        Attempt { target: target.clone(), place, met: met.ok(), stops, remarks: std::mem::take(&mut ev.remarks) }
    }

    fn has_fault(&self, attempt: &Attempt) -> bool {
        attempt.stops.iter().any(|&stop| self.ev.fault(stop).is_some())
    }

    /// Evaluates `target`, with the result that it would have in a heap of its own, and gives its children.
    fn take(&mut self, target: Target, evaluated: &mut Evaluated) -> Vec<Target> {
        let is_machine = matches!(target.kind, Kind::Machine | Kind::Configuration);
        let shares_nothing = is_machine && !self.attempts.is_empty() && !self.has_begun(&target);
        let is_full =
            if is_machine { self.ev.spare_bytes() < FULL_BYTES } else { self.ev.size_in_bytes() > FULL_BYTES };
        if is_full || shares_nothing {
            self.renew(evaluated);
        }
        let mut attempt = self.attempt(&target, false);
        let is_past_limit =
            attempt.stops.iter().any(|&stop| matches!(self.ev.why(stop).reason, Reason::Unknown(Cause::Limit(_))));
        if self.is_partial && attempt.stops.is_empty() || is_past_limit && !self.attempts.is_empty() {
            self.renew(evaluated);
            attempt = self.attempt(&target, false);
        }
        if self.has_fault(&attempt)
            && matches!(target.start, Start::Default | Start::Shell)
            && self.has_stand_ins(&target)
        {
            self.renew(evaluated);
            attempt = self.attempt(&target, true);
        }
        let children =
            if let Some(Met::Children(children)) = &mut attempt.met { std::mem::take(children) } else { Vec::new() };
        let has_fault = self.has_fault(&attempt);
        self.is_partial |= !attempt.stops.is_empty();
        self.attempts.push(attempt);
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
        evaluated
            .read
            .extend(self.ev.loaded().filter(|loaded| loaded.is_own).map(|loaded| loaded.file.path().to_owned()));
        let mut blamer = Blamer::new(self.ev.freeze());
        for attempt in self.attempts {
            let entry = self.subject.root.join(attempt.target.start.file());
            evaluated.read.insert(entry.clone());
            let top = blamer
                .ev
                .loaded()
                .find(|loaded| loaded.file.path() == entry)
                .map_or(Pos::NONE, |loaded| loaded.pos(loaded.file.root));
            blamer.set_output(if attempt.place == Pos::NONE { top } else { attempt.place }, entry);
            attempt.conclude(&mut blamer, evaluated);
        }
    }
}

impl Attempt {
    fn conclude(self, blamer: &mut Blamer, evaluated: &mut Evaluated) {
        let Self { target, met, stops, remarks, .. } = self;
        let stops: Vec<_> = stops.into_iter().flat_map(|stop| blamer.details(stop)).collect();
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
        if let Some(Met::Misshapen(problem, advice)) = &met {
            let mut misshapen =
                blamer.at_output(Rule::FlakeOutput, Severity::Error, format!("`{}` {problem}", target.name));
            misshapen.help.extend(advice.clone());
            found.push(misshapen);
        }
        let fault = found.iter().find(|found| found.rule != Rule::NotChecked);
        let (verdict, reason) = match (fault, found.first(), &met) {
            (Some(fault), ..) => (Some(Verdict::Fails), Some(fault.message.clone())),
            (_, Some(gap), _) => (Some(Verdict::Unknown), Some(gap.message.clone())),
            (.., Some(Met::Excluded)) => (Some(Verdict::Fails), Some("its `meta` excludes this system".to_owned())),
            (.., Some(Met::Output)) if stops.is_empty() => (Some(Verdict::Evaluates), None),
            _ => (None, None),
        };
        let is_excluded = matches!(met, Some(Met::Excluded)) && found.is_empty();
        evaluated.outputs.extend(verdict.map(|verdict| Output {
            name: target.name.clone(),
            verdict,
            reason,
            is_excluded,
        }));
        // People take a library's list of systems without meaning to build for each.
        let is_by_chance = |system: &&String| *system != crate::eval::USUAL_SYSTEM && !is_named(&blamer.ev, system);
        if let Some(system) = target.system.as_ref().filter(is_by_chance) {
            for found in found.iter_mut().filter(|found| found.severity == Severity::Error) {
                found.severity = Severity::Warning;
                found.help.push(format!("this is a warning, since the project does not name `{system}` itself"));
            }
        } else {
            found.extend(remarks.iter().filter_map(|remark| blamer.warning(remark)));
        }
        evaluated.found.extend(found.into_iter().map(|found| Found { outputs: vec![target.name.clone()], ..found }));
    }
}

/// Whether the project's code spells `system`.
fn is_named(ev: &Evaluator, system: &str) -> bool {
    ev.loaded().filter(|loaded| loaded.is_own).flat_map(|loaded| &loaded.file.exprs).any(|expr| match expr {
        Expr::Str(text) => text == system,
        Expr::Set(set) => set.field(system).is_some(),
        Expr::Select { path, .. } => path.iter().any(|step| matches!(step, Attr::Static(name, _) if name == system)),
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
