//! The functions among the arguments of a signature, run on what its variables are bound to.

use std::cell::Cell;

use crate::check::call::clauses::Clause;
use crate::check::call::solution::{Callback, Feedback, Solution};
use crate::check::expr::annotation::unchecked::Gap;
use crate::check::{Checker, Context, Grade, Item, Role, Site, Step, Thunk, Value};
use crate::signature::{Basic, Traffic, TypeExpr};
use crate::types::Type;

/// How often a fold's accumulator is widened in search of its type.
const WIDENINGS: usize = 4;
/// Inside an annotated binding literals are kept, which may take more rounds.
const SOUND_WIDENINGS: usize = 7;

fn feeds(giver: &Traffic<'_>, taker: &Traffic<'_>) -> bool {
    giver.gives.iter().any(|name| taker.takes.contains(name))
}

impl<'a> Checker<'a> {
    // A callback runs after those that give what it takes. Those that feed each other run together.
    pub(super) fn run_callbacks(&mut self, solution: &mut Solution<'a>) -> Option<()> {
        while !solution.pending.is_empty() {
            let mut ready = Some(0);
            if solution.pending.len() > 1 && self.budget.spend(solution.pending.len()) {
                let all: Vec<_> = solution.pending.iter().map(|it| it.traffic(solution.scheme.aliases)).collect();
                let waits = |at: usize| (0..all.len()).any(|other| other != at && feeds(&all[other], &all[at]));
                ready = (0..all.len()).find(|&at| !waits(at));
            }
            let mut group = match ready {
                Some(at) => vec![solution.pending.remove(at)],
                None => solution.pending.drain(..).collect(),
            };
            for callback in &mut group {
                callback.function = Some(self.function_of(*callback, solution)?);
            }
            self.run_group(&group, solution)?;
            solution.done.extend(group);
        }
        Some(())
    }

    fn function_of(&mut self, callback: Callback<'a>, solution: &Solution<'a>) -> Option<&'a Thunk<'a>> {
        let (call, index) = (solution.call, callback.index);
        if callback.function.is_some() {
            return callback.function;
        }
        let function = call.callback(self, index)?;
        // One that is never called is looked at as it is, which a functor does not survive.
        let is_inspected = callback.clause().parameters[..] == [&TypeExpr::Basic(Basic::Never)];
        (!is_inspected || self.expect(function, Type::FUNCTION, call.role(index), call.site_of(index)))
            .then(|| self.ready_at(function, call.args[index].place()))
    }

    // A variable that the group both gives and takes has the least type that holds its start and is closed under it.
    fn run_group(&mut self, group: &[Callback<'a>], solution: &mut Solution<'a>) -> Option<()> {
        let all: Vec<_> = group.iter().map(|it| it.traffic(solution.scheme.aliases)).collect();
        let mut accumulators: Vec<(&'a str, Type)> = Vec::new();
        let accumulate = |accumulators: &mut Vec<_>, name| {
            if accumulators.iter().all(|&(known, _)| known != name) {
                accumulators.push((name, Type::NEVER));
            }
        };
        for &name in all.iter().flat_map(|it| &it.gives).filter(|name| all.iter().any(|it| it.takes.contains(name))) {
            accumulate(&mut accumulators, name);
        }
        let mut site = solution.call.site;
        let is_sound = site.cx.is_sound();
        for round in 1..=if is_sound { SOUND_WIDENINGS } else { WIDENINGS } {
            for &callback in group {
                for (name, item) in self.run_callback(callback, accumulators.is_empty(), solution, site)? {
                    accumulate(&mut accumulators, name);
                    solution.binding(name).items.push(item);
                }
            }
            let widened: Vec<_> =
                accumulators.iter_mut().map(|(name, reached)| self.widen(name, reached, solution)).collect();
            if widened.iter().all(|&has_grown| has_grown == Some(false)) {
                return Some(());
            }
            // A type would lose the closures, so they are kept for as many rounds as there are.
            if widened.contains(&None) && round >= WIDENINGS {
                self.unchecked(Gap::Fold, site);
                return Some(());
            }
            // Only the first step is sure to be taken with what it is given.
            site.cx = if is_sound { site.cx } else { site.cx.muted(self.arena) };
        }
        // What was reached is a part of the result, and in an annotated binding it must still fit.
        self.unchecked(Gap::Fold, site);
        for (name, reached) in accumulators {
            let result = if is_sound { Value::of(self.types.union(reached, Type::UNKNOWN)) } else { Value::UNKNOWN };
            solution.binding(name).items = vec![self.ready(result).into()];
        }
        Some(())
    }

    /// Puts one type for the values of a variable, and tells whether it has grown. `None` if no type can stand for them.
    fn widen(&mut self, name: &'a str, reached: &mut Type, solution: &mut Solution<'a>) -> Option<bool> {
        let any = self.any_of(&solution.binding(name).items);
        let any = self.force(any);
        let (ty, grade) = if solution.call.site.cx.is_sound() {
            (self.reify_fully(any)?, Grade::Inferred)
        } else {
            let kind = self.kind(any);
            (self.types.widen(kind), Grade::Gradual)
        };
        solution.binding(name).items = vec![self.ready(Value::from_type(ty, grade)).into()];
        let has_grown = (ty != Type::ANY || grade != Grade::Gradual) && !self.types.is_subtype(ty, *reached);
        *reached = ty;
        Some(has_grown)
    }

    /// Gives what the callback has passed to the functions that it was given, as far as it may get that back.
    fn run_callback(
        &mut self,
        callback: Callback<'a>,
        may_range: bool,
        solution: &mut Solution<'a>,
        site: Site<'a>,
    ) -> Option<Vec<(&'a str, Item<'a>)>> {
        let Clause { parameters, result } = callback.clause();
        let function = self.force(callback.function?);
        solution.index = callback.index;
        let names: Vec<&'a str> = parameters.iter().flat_map(|it| it.variables()).map(|name| name.as_str()).collect();
        self.bind(result, &[], false, solution);
        // A user's function may call it all the same, with an argument that diverges.
        let is_idle = names.iter().any(|name| solution.get(name).is_some_and(|binding| binding.items.is_empty()));
        if is_idle && may_range && !solution.scheme.is_declared {
            return Some(Vec::new());
        }
        // With one variable to range over, each of its items gets a call of its own.
        let ranging = parameters.iter().position(|it| matches!(it, TypeExpr::Var(_)));
        let ranging = ranging.filter(|_| names.len() == 1 && may_range && !is_idle && !function.is_unknown());
        let rounds = match (ranging, names.first().and_then(|name| solution.get(name))) {
            (Some(_), Some(binding)) => binding.items.iter().copied().map(Some).collect(),
            _ => vec![None],
        };
        let feedback = self.feedback_for(&parameters, solution);
        let outer = std::mem::replace(&mut solution.feedback, feedback);
        let mut may_be_over = false;
        for item in rounds {
            let Some(site) = item.map_or(Some(site), |item| self.for_item(item, site)) else { continue };
            let args = self.callback_arguments(&parameters, ranging.zip(item), solution, site.cx);
            let value = self.apply_to_item(function, &args, ranging.zip(item), site);
            self.check_callback_result(callback, value, may_be_over, solution, site)?;
            may_be_over |= solution.call.stops_at().is_some_and(|answer| self.may_be(value, answer));
            if feedback.is_some() {
                // Its calls may lie in lazy parts.
                self.reify(value);
            }
            let facts = if may_range { site.cx.facts } else { Default::default() };
            self.bind(result, &[Item { thunk: self.ready(value), facts }], false, solution);
        }
        solution.feedback = outer;
        if may_range && *result == TypeExpr::Basic(Basic::Bool) && !site.cx.is_sound() {
            solution.bindings.iter_mut().for_each(|binding| binding.is_filtered |= names.contains(&binding.name));
        }
        Some(feedback.map_or(Vec::new(), |it| it.items.get().to_vec()))
    }

    /// For a callback that takes a function beside plain values.
    fn feedback_for(&self, parameters: &[&'a TypeExpr], solution: &Solution<'a>) -> Option<&'a Feedback<'a>> {
        if !parameters.iter().any(|it| it.reaches(solution.scheme.aliases, TypeExpr::is_generic_function)) {
            return None;
        }
        let plain = parameters.iter().filter(|it| !matches!(it, TypeExpr::Arrow(..)));
        let names: Vec<_> = plain.flat_map(|it| it.traffic(solution.scheme.aliases).gives).collect();
        Some(self.arena.alloc(Feedback { names: self.arena.slice(names), items: Cell::new(&[]) }))
    }

    /// `chosen` is a position, and the one item that stands there.
    fn callback_arguments(
        &mut self,
        parameters: &[&'a TypeExpr],
        chosen: Option<(usize, Item<'a>)>,
        solution: &mut Solution<'a>,
        cx: Context<'a>,
    ) -> Vec<&'a Thunk<'a>> {
        let each = parameters.iter().enumerate().map(|(index, parameter)| {
            let thunk = match chosen {
                Some((position, item)) if position == index => item.thunk,
                _ => self.build_lazily(parameter, solution),
            };
            self.representative(thunk, cx)
        });
        each.collect()
    }

    fn check_callback_result(
        &mut self,
        callback: Callback<'a>,
        value: Value<'a>,
        may_be_over: bool,
        solution: &Solution<'a>,
        site: Site<'a>,
    ) -> Option<()> {
        let result = callback.clause().result;
        if matches!(result, TypeExpr::Var(_)) {
            self.escape_parts(value);
            return Some(());
        }
        self.passed_as(value, solution.scheme.part(result), &solution.call);
        let expected = self.erased(solution.scheme.part(result));
        let Err(mut mismatch) = self.fit(value, expected, site) else { return Some(()) };
        mismatch.is_partial |= may_be_over && !site.cx.is_sound();
        let written = site.narrowed_to(callback.function.and_then(Thunk::place));
        self.report_mismatch(&mismatch.inside(Step::Result, None), Role::Callback(solution.call.callee.name), written);
        None
    }

    /// A thunk that stands for any one of many values: what is learnt of it holds for no other.
    pub fn representative(&mut self, thunk: &'a Thunk<'a>, cx: Context<'a>) -> &'a Thunk<'a> {
        if thunk.expr().is_some() {
            return thunk;
        }
        let key = self.fresh_key().join(cx.scope.key).deeper();
        self.lazy_at(thunk.place(), move |checker| checker.force(thunk)).keyed(key)
    }
}
