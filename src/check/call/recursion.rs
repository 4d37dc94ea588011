//! Recursion without an annotation, inside an annotated binding.
//!
//! Each recursive call is a *case*: the types of its arguments, and a result that starts as ⊥. The body is typed for
//! every case until no result grows and no case is added. That is the least type under which all the calls check.

use std::cell::Cell;
use std::ptr;

use crate::check::context::{Activation, Frame};
use crate::check::expr::annotation::unchecked::Gap;
use crate::check::{Arena, Checker, Closure, Context, Grade, Shape, Site, Thunk, Value};
use crate::types::Type;

const CASES: usize = 12;
const ROUNDS: usize = 8;
/// How often one call is followed within itself, while it passes other functions each time.
const NESTINGS: usize = 4;

pub(in crate::check) struct Recursion<'a> {
    cases: Cell<&'a [&'a Case<'a>]>,
    has_grown: Cell<bool>,
}

struct Case<'a> {
    /// `None` for an argument that no type can stand for, such as a closure. It is the same in all cases.
    parameters: &'a [Option<Type>],
    result: Cell<Type>,
}

/// A call that may be a recursive one.
#[derive(Clone, Copy)]
pub(super) struct Recurring<'a> {
    pub closure: &'a Closure<'a>,
    pub arg: &'a Thunk<'a>,
    /// As in [`Activation::later`].
    pub later: &'a [&'a Thunk<'a>],
    pub site: Site<'a>,
}

impl<'a> Recurring<'a> {
    pub fn frame(self, arena: &'a Arena) -> Frame<'a> {
        Frame::calling(arena, self.closure, self.arg, self.later, self.site)
    }
}

/// A call of `x: y: …` as the outermost of these lambdas, and all the arguments.
fn uncurried<'a>(
    mut closure: &'a Closure<'a>,
    last: &'a Thunk<'a>,
    later: &[&'a Thunk<'a>],
) -> (&'a Closure<'a>, Vec<&'a Thunk<'a>>) {
    let mut args = [&[last], later].concat();
    while let Some(outer) = closure.cx.scope.function.filter(|outer| outer.lambda.body == closure.expr)
        && let Some(&arg) = closure.cx.scope.slots().first()
    {
        args.insert(0, arg);
        closure = outer;
    }
    (closure, args)
}

impl<'a> Checker<'a> {
    /// The result of the call if it is a recursive one. A function that is merely called from its own callback is not.
    pub(super) fn recursive_call(&mut self, call: Recurring<'a>) -> Option<Value<'a>> {
        let Recurring { closure, arg, later, site } = call;
        let earlier: Vec<_> =
            site.cx.frame.activations().filter(|it| ptr::eq(it.closure.lambda, closure.lambda)).collect();
        if earlier.is_empty() {
            return None;
        }
        let (function, args) = uncurried(closure, arg, later);
        let types = args.iter().map(|arg| {
            let value = self.speculate(|checker| checker.demand(arg, site.cx));
            self.reify_fully(value)
        });
        let types: Vec<_> = types.collect();
        let mut repeated = earlier.clone();
        repeated.retain(|call| {
            let (other, its_args) = uncurried(call.closure, call.arg, call.later);
            let mut untyped = args.iter().zip(its_args).zip(&types).filter(|(_, ty)| ty.is_none());
            other.cx.scope.key == function.cx.scope.key
                && call.later.len() == later.len()
                && untyped.all(|((own, its), _)| self.key(own) == self.key(its))
        });
        let is_alike = |it: &&Recursion<'a>| {
            it.cases.get()[0].parameters.iter().map(Option::is_some).eq(types.iter().map(Option::is_some))
        };
        let result = match repeated.iter().filter_map(|call| call.recursion).find(is_alike) {
            Some(recursion) => self.case_result(recursion, &types),
            None if earlier.iter().filter(|call| call.site.span == site.span).count() >= NESTINGS => None,
            None if repeated.is_empty() => return None,
            None => Some(self.solve_recursion(call, &types)),
        };
        // As a bare type, `?` does not excuse the other members of a union.
        Some(Value::of(result.unwrap_or_else(|| {
            self.unchecked(Gap::Recursion, site);
            self.apply_unknown(&args, site);
            Type::UNKNOWN
        })))
    }

    /// What is known so far of the case that covers these arguments. `None` if there are too many cases.
    fn case_result(&mut self, recursion: &Recursion<'a>, types: &[Option<Type>]) -> Option<Type> {
        let cases = recursion.cases.get();
        let mut covers = |case: &Case<'a>| {
            types.iter().zip(case.parameters).all(|(&given, &taken)| {
                given.zip(taken).is_none_or(|(given, taken)| self.types.is_subtype(given, taken))
            })
        };
        if let Some(case) = cases.iter().find(|case| covers(case)) {
            return Some(case.result.get());
        }
        if cases.len() == CASES {
            return None;
        }
        let case = self
            .arena
            .alloc(Case { parameters: self.arena.slice(types.iter().copied()), result: Cell::new(Type::NEVER) });
        recursion.cases.set(self.arena.slice([cases, &[case]].concat()));
        recursion.has_grown.set(true);
        Some(Type::NEVER)
    }

    fn solve_recursion(&mut self, call: Recurring<'a>, types: &[Option<Type>]) -> Type {
        let recursion = self.arena.alloc(Recursion { cases: Cell::new(&[]), has_grown: Cell::new(false) });
        self.case_result(recursion, types);
        let plain = call.frame(self.arena);
        let activation = plain.call.map(|it| Activation { recursion: Some(recursion), ..it });
        let cx = Context { frame: self.arena.alloc(Frame { call: activation, ..plain }), ..call.site.cx };
        let is_settled = (0..ROUNDS).any(|_| self.run_round(call, recursion, cx))
            || self.guess_nested(call, recursion, cx) && self.run_round(call, recursion, cx);
        let result = recursion.cases.get()[0].result.get();
        if is_settled {
            return result;
        }
        self.unchecked(Gap::Recursion, call.site);
        self.types.union(result, Type::UNKNOWN)
    }

    /// Types the body for each case, and tells whether nothing has grown.
    fn run_round(&mut self, call: Recurring<'a>, recursion: &Recursion<'a>, cx: Context<'a>) -> bool {
        recursion.has_grown.set(false);
        let mut at = 0;
        while let Some(case) = recursion.cases.get().get(at) {
            let (found, so_far) = (self.run_case(call, case, cx), case.result.get());
            if !self.types.is_subtype(found, so_far) {
                case.result.set(self.types.union(so_far, found));
                recursion.has_grown.set(true);
            }
            at += 1;
        }
        !recursion.has_grown.get()
    }

    // Γ, f : s → x ⊢ e : t    x is new
    // ────────────────────────────────
    // try f : s → μx. t
    /// A result that is wrapped in each round never settles, but a recursive type may hold all of it. Puts that for
    /// the results, and tells whether a round passes with it. If not, the cases stay as they were.
    fn guess_nested(&mut self, call: Recurring<'a>, recursion: &Recursion<'a>, cx: Context<'a>) -> bool {
        let cases = recursion.cases.get();
        let before: Vec<_> = cases.iter().map(|case| case.result.get()).collect();
        let suppose = |result| {
            recursion.cases.set(cases);
            cases.iter().for_each(|case| case.result.set(result));
        };
        let itself = self.types.variable("result", true);
        suppose(itself);
        let (results, _) =
            self.on_trial(cx, |it, cx| Vec::from_iter(cases.iter().map(|case| it.run_case(call, case, cx))));
        let body = results.into_iter().fold(Type::NEVER, |all, result| self.types.union(all, result));
        let guess = self.types.least_solution(itself, body);
        suppose(guess);
        let holds =
            guess != Type::UNKNOWN && self.on_trial(cx, |it, cx| it.run_round(call, recursion, cx)) == (true, None);
        if !holds {
            recursion.cases.set(cases);
            cases.iter().zip(before).for_each(|(case, result)| case.result.set(result));
        }
        holds
    }

    fn run_case(&mut self, call: Recurring<'a>, case: &Case<'a>, cx: Context<'a>) -> Type {
        let mut found = Type::NEVER;
        self.thoroughly(|checker| found = checker.speculate(|it| it.result_of_case(call, case, cx)));
        found
    }

    fn result_of_case(&mut self, call: Recurring<'a>, case: &Case<'a>, cx: Context<'a>) -> Type {
        let (site, (function, args)) = (call.site, uncurried(call.closure, call.arg, call.later));
        let facts = self.combine(cx.facts, function.cx.facts).unwrap_or(cx.facts);
        let args = args.into_iter().zip(case.parameters).map(|(arg, ty)| {
            ty.map_or(arg, |ty| self.representative(self.ready(Value::from_type(ty, Grade::Inferred)), site.cx))
        });
        let args: Vec<_> = args.collect();
        let (own, later) = args.split_at(args.len().saturating_sub(call.later.len()));
        let mut value = Value::from(Shape::Closure(function));
        for &arg in own {
            let Shape::Closure(next) = value.shape else { return Type::UNKNOWN };
            if !self.accepts(next, arg, site) {
                return Type::UNKNOWN;
            }
            value = self.activate(next, Some(arg), Context { facts, scope: next.cx.scope, ..cx });
        }
        value = self.apply(value, later, site.within(cx));
        self.escape_parts(value);
        self.reify(value)
    }
}
