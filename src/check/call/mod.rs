//! Application, for every kind of function.

pub(super) mod build;
mod callbacks;
pub(super) mod clauses;
pub(super) mod closure;
pub(super) mod in_place;
mod instantiate;
pub(super) mod recursion;
mod solution;
pub(super) mod trees;
mod typed;

use smallvec::SmallVec;

use crate::check::agenda::Leftover;
use crate::check::budget::with_stack;
use crate::check::expr::annotation::Scheme;
use crate::check::{
    Checker, Context, Either, Grade, Mismatch, Place, Presence, Problem, Role, Shape, Site, Thunk, Value,
};
use crate::diagnostic::{Finding, Rule, Severity};
use crate::ir::{Expr, ExprId};
use crate::types::Type;

/// Types a call where a signature cannot say enough. `None` leaves the call to the signature.
pub type TypingRule<'a> = dyn Fn(&mut Checker<'a>, &Call<'a>) -> Option<Value<'a>> + 'a;

/// A function that is known by a signature or a rule, and not by its body.
pub struct Callee<'a> {
    /// For messages.
    pub name: &'a str,
    pub arity: usize,
    pub scheme: Option<Scheme<'a>>,
    pub rule: Option<&'a TypingRule<'a>>,
}

/// A [`Callee`] that waits for the rest of its arguments.
pub struct Partial<'a> {
    pub callee: &'a Callee<'a>,
    pub args: &'a [&'a Thunk<'a>],
}

/// A [`Callee`] with all its arguments.
#[derive(Clone, Copy)]
pub struct Call<'a> {
    pub callee: &'a Callee<'a>,
    pub args: &'a [&'a Thunk<'a>],
    pub site: Site<'a>,
}

impl<'a> Call<'a> {
    pub fn role(&self, index: usize) -> Role<'a> {
        match self.callee.scheme {
            Some(Scheme { is_declared: true, place, .. }) => Role::DeclaredArgument(place),
            _ => Role::Argument { function: self.callee.name, index },
        }
    }

    /// The answer of its predicate at which the callee leaves the other elements alone.
    pub(in crate::check) fn stops_at(&self) -> Option<Type> {
        match self.callee.name {
            "all" => Some(Type::FALSE),
            "any" => Some(Type::TRUE),
            _ => None,
        }
    }

    /// Where the argument is written, or else the call.
    pub fn site_of(&self, index: usize) -> Site<'a> {
        self.site.of_argument(self.args.get(index).and_then(|arg| arg.place()))
    }

    /// Forces an argument. `None`, and a finding, if it does not fit `expected`.
    pub fn argument(&self, checker: &mut Checker<'a>, index: usize, expected: Type) -> Option<Value<'a>> {
        let value = checker.demand(self.args.get(index)?, self.site.cx);
        let mut judged = value;
        // What is only called may be a functor. Outside annotated code any set that may be one fits a function anyway.
        if expected == Type::FUNCTION && self.site.cx.is_sound() {
            let others = |checker: &mut Checker<'a>, it, _| if checker.is_functor(it) { Value::NEVER } else { it };
            judged = checker.map_members(value, self.site.cx, &mut { others }).or_made_at(value.origin);
        }
        checker.expect(judged, expected, self.role(index), self.site_of(index)).then_some(value)
    }

    /// Like [`Call::argument`], for a function that is called only on demand.
    pub fn callback(&self, checker: &mut Checker<'a>, index: usize) -> Option<Value<'a>> {
        checker.speculate(|checker| self.argument(checker, index, Type::FUNCTION))
    }
}

impl<'a> Checker<'a> {
    /// A function of `arity` arguments that is known by a rule alone.
    pub fn function(
        &self,
        name: &'a str,
        arity: usize,
        rule: impl Fn(&mut Checker<'a>, &Call<'a>) -> Option<Value<'a>> + 'a,
    ) -> Value<'a> {
        self.callable(Callee { name, arity, scheme: None, rule: Some(self.arena.alloc(rule)) })
    }

    pub(in crate::check) fn callable(&self, callee: Callee<'a>) -> Value<'a> {
        Shape::Partial(self.arena.alloc(Partial { callee: self.arena.alloc(callee), args: &[] })).into()
    }

    pub(in crate::check) fn infer_application(
        &mut self,
        expr: ExprId,
        function: ExprId,
        args: &[ExprId],
        cx: Context<'a>,
    ) -> Value<'a> {
        let callee = self.infer(function, cx);
        let args: SmallVec<[_; 4]> = args.iter().map(|&arg| self.thunk(arg, cx)).collect();
        for (index, arg) in args.iter().enumerate() {
            self.agenda.postpone(cx, Leftover::Argument(arg, expr, index));
        }
        let reported = self.reports.len();
        let result = self.apply(callee, &args, cx.site(expr));
        // As at home, an unknown function is taken to force its arguments. In a call that is worth only a warning.
        if self.has_declarations
            && cx.is_in_call()
            && cx.is_reporting()
            && !cx.is_sound()
            && self.agenda.is_open(cx.file())
            && self.presume(callee).is_unknown()
        {
            for (index, arg) in args.iter().enumerate() {
                let facts = self.forget_tested(expr, index, cx);
                let guarded = self.deferred(arg, cx.knowing(facts).behind_guard(Grade::Declared));
                self.escape(guarded);
            }
        }
        if cx.is_home() && reported == self.reports.len() {
            self.suspect_bare_throw(function, expr, cx);
        }
        self.narrow_expr(result, expr, cx)
    }

    /// `e.a or throw "…"` is `(e.a or throw) "…"`, which fails whenever the attribute is there and is no function.
    fn suspect_bare_throw(&mut self, function: ExprId, application: ExprId, cx: Context<'a>) {
        let file = cx.file();
        if let Expr::Select { default: Some(default), .. } = file[function]
            && matches!(&file[default], Expr::Builtin(name) if name == "throw" || name == "abort")
            && file.span(function).start == file.span(application).start
        {
            let name = file.text(default);
            let message = format!("`or` takes only `{name}`, so the attribute itself is called with the message");
            let finding = Finding::warning(Rule::NotAFunction, file.span(default), message);
            let finding = finding.repaired_by(self.repair_default(cx.site(default), application));
            self.report(cx, finding.with_help(format!("write `or ({name} \"…\")`")));
        }
    }

    pub fn apply(&mut self, mut function: Value<'a>, mut args: &[&'a Thunk<'a>], site: Site<'a>) -> Value<'a> {
        while let [arg, later @ ..] = args {
            function = self.presume(function);
            if function.is_never() {
                args.iter().for_each(|arg| self.dismiss(arg));
                return function;
            }
            if !self.expect_callable(function, arg, site) {
                return Value::UNKNOWN;
            }
            (function, args) = match function.shape {
                Shape::Closure(closure) if let Some(assumed) = self.assumed(closure) => (assumed, args),
                Shape::Closure(closure) if site.cx.is_sound() && closure.passes_on() => {
                    return self.call_closure(closure, arg, self.arena.slice(later.iter().copied()), site);
                }
                Shape::Closure(closure) => (self.call_closure(closure, arg, &[], site), later),
                Shape::Partial(partial) => {
                    let (now, later) = args.split_at(args.len().min(partial.callee.arity - partial.args.len()));
                    (self.supply(partial, now, site), later)
                }
                Shape::Either(either) => return self.apply_each(either, args, site),
                Shape::Typed(ty, grade) if grade != Grade::Gradual && self.types.overlaps(ty, Type::FUNCTION) => {
                    (self.apply_type(function, arg, site), later)
                }
                // { __functor = f; } a  is  f { __functor = f; } a
                _ if let (Some(functor), presence) = self.lookup(function, "__functor").parts()
                    // Data that may have any name would be taken for a functor at every depth.
                    && (presence == Presence::Always || !function.is_gradual())
                    && self.budget.spend(100) =>
                {
                    let (functor, itself) = (self.force(functor), self.ready(function));
                    (with_stack(|| self.apply(functor, &[itself, arg], site)), later)
                }
                _ => {
                    self.relies_on(function, site);
                    return self.apply_unknown(args, site);
                }
            };
        }
        function
    }

    /// Outside annotated code, the rule for an application sees to the arguments.
    pub(in crate::check) fn apply_unknown(&mut self, args: &[&'a Thunk<'a>], site: Site<'a>) -> Value<'a> {
        if site.cx.is_sound() && !site.cx.is_home() {
            args.iter().for_each(|arg| self.escape(arg));
        }
        Value::UNKNOWN
    }

    // The arguments may be chosen along with the function, so an inferred union is not held to each member.
    fn apply_each(&mut self, functions: &Either<'a>, args: &[&'a Thunk<'a>], site: Site<'a>) -> Value<'a> {
        let is_strict = functions.is_in_place || site.cx.is_sound() || functions.grade == Grade::Declared;
        let cx = if is_strict { site.cx } else { site.cx.muted(self.arena) };
        let results = self.map_branches(functions, cx, &mut |checker, function, cx| {
            // Branches within a branch are the alternatives, and count their own runs.
            let site = match function.value.shape {
                Shape::Either(inner) if inner.is_in_place => site.within(cx),
                _ => {
                    let place = function.source.and_then(Thunk::place);
                    checker.for_alternative(place.is_some() && !function.facts.is_empty(), place, site.within(cx))
                }
            };
            checker.apply(function.value, args, site)
        });
        self.named(results)
    }

    fn supply(&mut self, partial: &'a Partial<'a>, more: &[&'a Thunk<'a>], site: Site<'a>) -> Value<'a> {
        let all: SmallVec<[_; 4]> = partial.args.iter().chain(more).copied().collect();
        let (callee, args) = (partial.callee, self.arena.slice(all));
        if args.len() < callee.arity {
            // The body may use these arguments before the others arrive, if they ever do.
            if callee.scheme.is_some_and(|scheme| scheme.is_declared) {
                let stand_in = self.as_written(Value::UNKNOWN, site.cx);
                let missing = (args.len()..callee.arity).map(|_| self.ready(stand_in));
                let padded: Vec<_> = args.iter().copied().chain(missing).collect();
                let call = Call { callee, args: self.arena.slice(padded), site };
                if self.with_stand_ins(|it| it.speculate(|it| it.checked_call(&call))).is_none() {
                    return Value::UNKNOWN;
                }
            }
            if self.diverges_early(callee, args, site) {
                return Value::NEVER;
            }
            return Shape::Partial(self.arena.alloc(Partial { callee, args })).into();
        }
        let call = Call { callee, args, site };
        let result = callee.rule.and_then(|rule| rule(self, &call));
        result.unwrap_or_else(|| self.apply_signature(&call))
    }

    fn expect_callable(&mut self, function: Value<'a>, arg: &'a Thunk<'a>, site: Site<'a>) -> bool {
        let verdict = self.judge(function, site.cx, &mut |checker, member| match member.shape {
            Shape::Closure(_) | Shape::Partial(_) => Ok(()),
            _ if member.is_unknown() => Ok(()),
            Shape::Set(_) | Shape::Typed(..) if checker.is(member, Type::SET) => {
                let has_functor = checker.lookup(member, "__functor").presence;
                match has_functor == Presence::Always || has_functor != Presence::Never && !site.cx.is_sound() {
                    true => Ok(()),
                    false => checker.fit(member, Type::FUNCTION, site),
                }
            }
            Shape::Typed(_, Grade::Gradual) if checker.may_be(member, Type::SET) => Ok(()),
            Shape::Typed(..) => checker.fit(member, Type::FUNCTION, site),
            _ => Mismatch::fails(member, Problem::IsNot(Type::FUNCTION)),
        });
        let Err(mismatch) = verdict else { return true };
        if site.cx.is_reporting() {
            self.report_not_callable(&mismatch, arg.place(), site);
        }
        false
    }

    fn report_not_callable(&mut self, mismatch: &Mismatch<'a>, arg: Option<Place<'a>>, call: Site<'a>) {
        let arg = arg.filter(|&arg| call.place().contains(arg) && arg.span.start > call.span.start);
        let mut callee = call;
        if let Some(arg) = arg {
            callee.span.end = arg.span.start;
            let code = call.place().source.slice(callee.span);
            callee.span.end -=
                (code.len() - code.trim_end_matches(|c: char| c == '(' || c.is_whitespace()).len()) as u32;
        }
        // Of branches that stand in place, only one is at fault.
        let callee = callee.narrowed_to(mismatch.trail.iter().find_map(|&(_, place)| place));
        let is = if mismatch.is_partial { "may be" } else { "is" };
        let found = self.describe(mismatch.culprit, &mismatch.problem);
        let subject = if arg.is_some() { self.quote(callee.place()) } else { "the function's result".to_owned() };
        let severity = if mismatch.is_partial && !call.cx.is_sound() { Severity::Warning } else { Severity::Error };
        let message = format!("{subject} {is} {found}, but it is called like a function");
        let mut finding = Finding::error(Rule::NotAFunction, callee.span, message).with_severity(severity);
        if let Some(arg) = arg {
            finding = finding
                .with_caption(format!("this {is} {found}"))
                .with_label(arg.source, arg.span, "and is given this argument")
                .with_help("look for a missing `;`, operator or pair of parentheses, or an argument too many");
        }
        let origin = mismatch.culprit.origin.filter(|&origin| !call.place().contains(origin));
        if let Some(origin) = origin {
            finding = finding.with_label(origin.source, origin.span, "it comes from here");
        }
        // All calls of one name fail alike.
        let root = origin.zip(self.excerpt(callee.place())).map(|(origin, name)| origin.key().field(name));
        self.rooted_in(root, |checker| checker.report(call.cx, finding));
    }
}
