//! Calls to a function with a signature: which of its arrows apply.

use smallvec::SmallVec;

use crate::check::expr::annotation::Scheme;
use crate::check::value::unions::Members;
use crate::check::{Call, Callee, Checker, Facts, Grade, Member, Shape, Site, Test, Thunk, Value};
use crate::signature::{Basic, TypeExpr};
use crate::types::Type;

/// One arrow of an intersection, with as many parameters as the function has.
pub(in crate::check) struct Clause<'a> {
    pub parameters: SmallVec<[&'a TypeExpr; 4]>,
    pub result: &'a TypeExpr,
}

/// A clause that the arguments so far allow.
struct Candidate<'a> {
    clause: Clause<'a>,
    facts: Facts<'a>,
    args: SmallVec<[&'a Thunk<'a>; 4]>,
    /// Whether the arguments so far lie wholly in its domain.
    is_sure: bool,
}

pub(in crate::check) fn arrows(body: &TypeExpr) -> &[TypeExpr] {
    if let TypeExpr::Intersection(arrows) = body { arrows } else { std::slice::from_ref(body) }
}

/// Each parameter, with the type that follows it.
pub(in crate::check) fn spine(arrow: &TypeExpr) -> impl Iterator<Item = (&TypeExpr, &TypeExpr)> {
    fn split(ty: &TypeExpr) -> Option<(&TypeExpr, &TypeExpr)> {
        if let TypeExpr::Arrow(parameter, result) = ty { Some((parameter, result)) } else { None }
    }
    std::iter::successors(split(arrow), |(_, result)| split(result))
}

/// How many arguments every arrow of the type takes.
pub(in crate::check) fn arity(body: &TypeExpr) -> usize {
    arrows(body).iter().map(|arrow| spine(arrow).count()).min().unwrap_or(0)
}

/// Whether the function may skip an argument.
pub(in crate::check) fn is_guard(body: &TypeExpr) -> bool {
    arrows(body).iter().flat_map(spine).any(|(parameter, _)| *parameter == TypeExpr::Unforced)
}

impl<'a> Clause<'a> {
    pub fn of(arrow: &'a TypeExpr, arity: usize) -> Self {
        let parameters = spine(arrow).take(arity).map(|(parameter, _)| parameter).collect();
        Self { parameters, result: spine(arrow).take(arity).last().map_or(arrow, |(_, result)| result) }
    }
}

impl<'a> Checker<'a> {
    /// Types `call` by its signature alone.
    pub fn apply_signature(&mut self, call: &Call<'a>) -> Value<'a> {
        self.checked_call(call).unwrap_or(Value::UNKNOWN)
    }

    /// Like [`Checker::apply_signature`], but `None` if there is no signature or an argument is faulty.
    pub fn checked_call(&mut self, call: &Call<'a>) -> Option<Value<'a>> {
        let scheme = call.callee.scheme?;
        if scheme.is_declared && !is_guard(scheme.body) && self.is_for_tallying(call) {
            let function = Value::typed(self.instance(scheme, false), Grade::Declared).made_at(scheme.place);
            return Some(self.apply(function, call.args, call.site));
        }
        match arrows(scheme.body) {
            [only] => self.apply_clause(call, scheme, &Clause::of(only, call.args.len())),
            several => self.apply_overloads(call, scheme, several),
        }
    }

    // `throwIfNot false m` throws at once: an arrow to `Never` does not wait for arguments that it takes as `_`.
    pub(in crate::check) fn diverges_early(
        &mut self,
        callee: &'a Callee<'a>,
        args: &[&'a Thunk<'a>],
        site: Site<'a>,
    ) -> bool {
        let needs_no_more = |arrow| {
            let Clause { parameters, result } = Clause::of(arrow, callee.arity);
            *result == TypeExpr::Basic(Basic::Never)
                && parameters[args.len()..].iter().all(|it| **it == TypeExpr::Unforced)
        };
        if !callee
            .scheme
            .is_some_and(|it| is_guard(it.body) && !it.is_declared && arrows(it.body).iter().any(needs_no_more))
        {
            return false;
        }
        let padded: Vec<_> =
            (0..callee.arity).map(|at| args.get(at).copied().unwrap_or(self.ready(Value::UNKNOWN))).collect();
        let call = Call { callee, args: self.arena.slice(padded), site };
        self.checked_call(&call).is_some_and(Value::is_never)
    }

    /// Tallying works on types alone, so a closure in the arguments would count as `?`.
    fn is_for_tallying(&mut self, call: &Call<'a>) -> bool {
        call.args.iter().all(|arg| {
            let value = self.speculate(|checker| checker.demand(arg, call.site.cx));
            let ty = self.reify(value);
            value.grade() > Grade::Gradual && (matches!(value.shape, Shape::Typed(..)) || !self.types.is_gradual(ty))
        })
    }

    // An overloaded call is a branch on its arguments: each arrow that they may be in gives a member
    // of the result, under the fact that they are. An argument after that is typed under this fact,
    // and not at all for an arrow that takes it as `_`.
    fn apply_overloads(&mut self, call: &Call<'a>, scheme: Scheme<'a>, arrows: &'a [TypeExpr]) -> Option<Value<'a>> {
        let cx = call.site.cx;
        let candidate = |arrow| Candidate {
            clause: Clause::of(arrow, call.args.len()),
            facts: cx.facts,
            args: call.args.into(),
            is_sure: true,
        };
        let mut candidates: Vec<_> = arrows.iter().map(candidate).collect();
        let mut grade = Grade::Declared;
        for (index, arg) in call.args.iter().enumerate() {
            let parameters = || candidates.iter().map(|it| it.clause.parameters[index]);
            if parameters().all(|it| *it == TypeExpr::Unforced) {
                self.dismiss(arg);
            }
            if parameters().any(|it| *it == TypeExpr::Unforced) {
                continue;
            }
            if parameters().all(|it| Some(it) == parameters().next()) {
                // What `warnIf` passes on in both outcomes stands behind neither.
                if candidates.len() > 1
                    && is_guard(scheme.body)
                    && parameters().all(|it| matches!(it, TypeExpr::Var(_)))
                {
                    let unguarded = self.lazy_at(arg.place(), move |checker| checker.demand(arg, cx));
                    candidates.iter_mut().for_each(|it| it.args[index] = unguarded);
                }
                continue;
            }
            let domains: SmallVec<[Type; 4]> = parameters().map(|it| self.erased(scheme.part(it))).collect();
            let domain = domains.iter().fold(Type::NEVER, |all, &domain| self.types.union(all, domain));
            let value = call.argument(self, index, domain)?;
            if value.is_never() {
                return Some(if scheme.is_declared { Value::UNKNOWN } else { value });
            }
            grade = grade.min(value.grade());
            let mut domains = domains.into_iter();
            candidates.retain_mut(|it| domains.next().is_some_and(|domain| self.admit(it, call, index, value, domain)));
        }
        if let Some(first_sure) = candidates.iter().position(|it| it.is_sure) {
            candidates = vec![candidates.swap_remove(first_sure)];
        }
        let is_decided = candidates.len() == 1;
        let mut members = Members::new();
        for Candidate { clause, facts, args, .. } in &candidates {
            let cx = if is_decided { cx.knowing(*facts) } else { cx.knowing(*facts).behind_guard(grade) };
            let call = Call { args: self.arena.slice(args.iter().copied()), site: call.site.within(cx), ..*call };
            let apply = |checker: &mut Self| checker.apply_clause(&call, scheme, clause);
            let value = if is_decided { apply(self) } else { self.speculate(apply) }?;
            let passed_on =
                clause.parameters.iter().position(|&it| matches!(it, TypeExpr::Var(_)) && it == clause.result);
            members.push(Member { value, facts: *facts, source: passed_on.map(|index| args[index]) });
        }
        Some(match members.is_empty() {
            true => Value::UNKNOWN,
            false if is_guard(scheme.body) => self.branches(members, grade, cx),
            false => self.either(members, grade),
        })
    }

    /// Narrows the candidate to the part of an argument that lies in `domain`, if any does.
    fn admit(
        &mut self,
        candidate: &mut Candidate<'a>,
        call: &Call<'a>,
        index: usize,
        value: Value<'a>,
        domain: Type,
    ) -> bool {
        let domain = self.types.upper(domain);
        let Some(inside) = self.restrict(value, Test::Is(domain)) else { return false };
        let Some(facts) = self.assume(call.args[index], value, Test::Is(domain), candidate.facts) else { return false };
        let kind = self.kind(value);
        if !self.types.is_subtype(kind, domain) {
            let outline = self.outline(value);
            candidate.is_sure &= self.types.is_subtype(outline, domain);
            if matches!(inside.shape, Shape::List(_))
                && self.fit(inside, domain, call.site).is_err_and(|it| !it.is_partial)
            {
                return false;
            }
        }
        candidate.facts = facts;
        let parameter = &mut candidate.clause.parameters[index];
        if parameter.has_variables() {
            candidate.args[index] = self.ready_at(inside, call.args[index].place());
        } else {
            *parameter = &TypeExpr::Unforced;
        }
        true
    }
}
