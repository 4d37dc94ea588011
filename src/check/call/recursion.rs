//! Recursion without an annotation, inside an annotated binding.
//!
//! Each recursive call is a *case*: the types of its arguments, and a result that starts as ⊥. The body is typed for
//! every case until no result grows and no case is added. That is the least type under which all the calls check.

use std::cell::Cell;
use std::ptr;

use crate::check::context::{Activation, Frame};
use crate::check::expr::annotation::unchecked::Gap;
use crate::check::{Checker, Closure, Context, Grade, Shape, Site, Thunk, Value};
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

/// A call of `x: y: …` as the outermost of these lambdas, and all the arguments.
fn uncurried<'a>(mut closure: &'a Closure<'a>, last: &'a Thunk<'a>) -> (&'a Closure<'a>, Vec<&'a Thunk<'a>>) {
    let mut args = vec![last];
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
    pub(super) fn recursive_call(
        &mut self,
        closure: &'a Closure<'a>,
        arg: &'a Thunk<'a>,
        site: Site<'a>,
    ) -> Option<Value<'a>> {
        let earlier: Vec<_> =
            site.cx.frame.activations().filter(|it| ptr::eq(it.closure.lambda, closure.lambda)).collect();
        if earlier.is_empty() {
            return None;
        }
        let (function, args) = uncurried(closure, arg);
        let types = args.iter().map(|arg| {
            let value = self.speculate(|checker| checker.demand(arg, site.cx));
            self.reify_fully(value)
        });
        let types: Vec<_> = types.collect();
        let mut repeated = earlier.clone();
        repeated.retain(|call| {
            let (other, its_args) = uncurried(call.closure, call.arg);
            let mut untyped = args.iter().zip(its_args).zip(&types).filter(|(_, ty)| ty.is_none());
            other.cx.scope.key == function.cx.scope.key && untyped.all(|((own, its), _)| self.key(own) == self.key(its))
        });
        let is_alike = |it: &&Recursion<'a>| {
            it.cases.get()[0].parameters.iter().map(Option::is_some).eq(types.iter().map(Option::is_some))
        };
        let result = match repeated.iter().filter_map(|call| call.recursion).find(is_alike) {
            Some(recursion) => self.case_result(recursion, &types),
            None if earlier.iter().filter(|call| call.site.span == site.span).count() >= NESTINGS => None,
            None if repeated.is_empty() => return None,
            None => Some(self.solve_recursion(closure, arg, &types, site)),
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

    fn solve_recursion(
        &mut self,
        closure: &'a Closure<'a>,
        arg: &'a Thunk<'a>,
        types: &[Option<Type>],
        site: Site<'a>,
    ) -> Type {
        let recursion = self.arena.alloc(Recursion { cases: Cell::new(&[]), has_grown: Cell::new(false) });
        self.case_result(recursion, types);
        let plain = Frame::calling(self.arena, closure, arg, site);
        let call = plain.call.map(|call| Activation { recursion: Some(recursion), ..call });
        let cx = Context { frame: self.arena.alloc(Frame { call, ..plain }), ..site.cx };
        let mut is_settled = false;
        for _ in 0..ROUNDS {
            recursion.has_grown.set(false);
            let mut at = 0;
            while let Some(case) = recursion.cases.get().get(at) {
                let (mut found, so_far) = (Type::NEVER, case.result.get());
                self.thoroughly(|checker| found = checker.speculate(|it| it.run_case(closure, arg, case, site, cx)));
                if !self.types.is_subtype(found, so_far) {
                    case.result.set(self.types.union(so_far, found));
                    recursion.has_grown.set(true);
                }
                at += 1;
            }
            is_settled = !recursion.has_grown.get();
            if is_settled {
                break;
            }
        }
        let result = recursion.cases.get()[0].result.get();
        if is_settled {
            return result;
        }
        self.unchecked(Gap::Recursion, site);
        self.types.union(result, Type::UNKNOWN)
    }

    fn run_case(
        &mut self,
        closure: &'a Closure<'a>,
        arg: &'a Thunk<'a>,
        case: &Case<'a>,
        site: Site<'a>,
        cx: Context<'a>,
    ) -> Type {
        let (function, args) = uncurried(closure, arg);
        let facts = self.combine(cx.facts, function.cx.facts).unwrap_or(cx.facts);
        let mut value = Value::from(Shape::Closure(function));
        for (arg, ty) in args.into_iter().zip(case.parameters) {
            let Shape::Closure(next) = value.shape else { return Type::UNKNOWN };
            let arg =
                ty.map_or(arg, |ty| self.representative(self.ready(Value::from_type(ty, Grade::Inferred)), site.cx));
            if !self.accepts(next, arg, site) {
                return Type::UNKNOWN;
            }
            value = self.activate(next, Some(arg), Context { facts, scope: next.cx.scope, ..cx });
        }
        self.escape_parts(value);
        self.reify(value)
    }
}
