//! Calls to a function with a signature: which of its arrows apply.

use smallvec::SmallVec;

use crate::check::call::instantiate::needs_values;
use crate::check::expr::annotation::Scheme;
use crate::check::expr::annotation::unchecked::Gap;
use crate::check::value::unions::Members;
use crate::check::{Call, Callee, Checker, Context, Facts, Grade, Member, Shape, Site, Test, Thunk, Value};
use crate::diagnostic::Severity;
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
    /// For each argument that has told the clauses apart: its domain, and the part of the argument that lies there.
    admitted: SmallVec<[(Type, Type); 2]>,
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
        if scheme.is_declared && !is_guard(scheme.body) && self.is_for_tallying(call, scheme) {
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

    /// Tallying works on types alone. A closure would count as `?`, whether it is passed now or to the result.
    fn is_for_tallying(&mut self, call: &Call<'a>, scheme: Scheme<'a>) -> bool {
        let result = |arrow| scheme.part(Clause::of(arrow, call.args.len()).result);
        if arrows(scheme.body).iter().map(result).any(needs_values)
            || scheme.body.reaches(scheme.aliases, TypeExpr::is_set_operator)
        {
            return false;
        }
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
            admitted: SmallVec::new(),
        };
        let mut candidates: Vec<_> = arrows.iter().map(candidate).collect();
        let (mut grade, mut has_callbacks) = (Grade::Declared, false);
        for (index, arg) in call.args.iter().enumerate() {
            let parameters = || candidates.iter().map(|it| it.clause.parameters[index]);
            if parameters().all(|it| *it == TypeExpr::Unforced) {
                self.dismiss(arg);
            }
            if parameters().any(|it| *it == TypeExpr::Unforced) {
                let forced = || parameters().filter(|it| **it != TypeExpr::Unforced);
                if forced().any(|it| Some(it) != forced().next())
                    && !forced().any(|it| matches!(it, TypeExpr::Arrow(..)))
                {
                    grade = grade.min(self.admit_where_forced(call, scheme, index, grade, &mut candidates)?);
                }
                continue;
            }
            if parameters().all(|it| Some(it) == parameters().next()) {
                // What `warnIf` passes on in both outcomes stands behind neither. And a function that is no guard tests
                // nothing: that one of its clauses may apply is no reason to type an argument for just that case.
                let is_passed_on = parameters().all(|it| matches!(it, TypeExpr::Var(_)));
                if candidates.len() > 1 && if is_guard(scheme.body) { is_passed_on } else { !cx.is_sound() } {
                    let unguarded = self.lazy_at(arg.place(), move |checker| checker.demand(arg, cx));
                    candidates.iter_mut().for_each(|it| it.args[index] = unguarded);
                }
                continue;
            }
            if parameters().all(|it| matches!(it, TypeExpr::Arrow(..))) && self.is_known_by_calls(arg, cx) {
                has_callbacks = true;
                continue;
            }
            let domains: SmallVec<[Type; 4]> = parameters().map(|it| self.erased(scheme.part(it))).collect();
            let domain = domains.iter().fold(Type::NEVER, |all, &domain| self.types.union(all, domain));
            let trusted =
                (cx.is_sound() && !scheme.is_declared).then(|| self.without_unlisted(call, index, domain)).flatten();
            let value = match trusted {
                Some(value) => value,
                None => call.argument(self, index, domain)?,
            };
            // ⊥ is in every domain, and a user's function need not force it.
            match value.is_never() {
                true if scheme.is_declared => continue,
                true => return Some(value),
                false if cx.is_sound() && trusted.is_none() => {
                    self.expect_covered(call, index, &candidates, &domains)?
                }
                false => {}
            }
            grade = grade.min(value.grade());
            if index + 1 == call.args.len()
                && !scheme.is_declared
                && candidates.first().is_some_and(|first| first.is_sure)
                && self.is_special_case(value, &domains, call.site_of(index))
            {
                candidates.truncate(1);
            }
            let mut domains = domains.into_iter();
            candidates.retain_mut(|it| domains.next().is_some_and(|domain| self.admit(it, call, index, value, domain)));
        }
        if has_callbacks {
            candidates = self.fittest(call, scheme, candidates);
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

    /// The argument less the optional fields of `domain` that its open type does not list, if only those keep it from
    /// fitting. Nobody who writes `{ outPath :: String; ... }` thinks of `outputSpecified`, so that is taken on trust.
    fn without_unlisted(&mut self, call: &Call<'a>, index: usize, domain: Type) -> Option<Value<'a>> {
        let value = self.demand(call.args[index], call.site.cx);
        let Shape::Typed(ty, grade @ (Grade::Inferred | Grade::Declared)) = value.shape else { return None };
        if self.types.fits(ty, domain) {
            return None;
        }
        let mut narrower = ty;
        for field in self.types.records(domain).iter().flat_map(|record| &record.fields) {
            if field.optional && field.ty != Type::UNKNOWN && self.types.field(narrower, &field.name).0 == Type::ANY {
                let having = self.types.with_name(&field.name);
                narrower = self.types.minus(narrower, having);
            }
        }
        (self.types.fits(narrower, domain) && !self.types.is_empty(narrower)).then(|| {
            self.unchecked(Gap::Unlisted(call.callee.name), call.site_of(index));
            Value::typed(narrower, grade).made_at(value.origin)
        })
    }

    /// Whether the first domain lies within a later one, and `value` is a set that fits it as far as it is known. The
    /// general clause would then add nothing but `?`: the outputs of a derivation are not known, yet they are derivations.
    fn is_special_case(&mut self, value: Value<'a>, domains: &[Type], site: Site<'a>) -> bool {
        let (Shape::Set(_) | Shape::Typed(_, Grade::Inferred | Grade::Declared), [first, later @ ..]) =
            (value.shape, domains)
        else {
            return false;
        };
        if !self.types.is_gradual(*first) || !self.is(value, Type::SET) {
            return false;
        }
        let special = self.types.upper(*first);
        later.iter().any(|&general| general != *first && self.types.fits(special, general))
            && match value.shape {
                Shape::Typed(ty, _) if !self.types.fits(ty, special) => false,
                _ => self.fit(value, special, site).is_ok(),
            }
    }

    /// Whether `arg` is a function whose type shows only when it is called.
    fn is_known_by_calls(&mut self, arg: &'a Thunk<'a>, cx: Context<'a>) -> bool {
        let value = self.speculate(|checker| checker.demand(arg, cx));
        matches!(value.shape, Shape::Closure(_) | Shape::Partial(_) | Shape::Set(_))
    }

    /// The candidates whose callbacks pass, or else the one that fails most mildly.
    fn fittest(&mut self, call: &Call<'a>, scheme: Scheme<'a>, candidates: Vec<Candidate<'a>>) -> Vec<Candidate<'a>> {
        let (mut passing, mut failing) = (Vec::new(), Vec::new());
        for candidate in candidates {
            let args = self.arena.slice(candidate.args.iter().copied());
            let (result, fault) = self.on_trial(call.site.cx.knowing(candidate.facts), |checker, cx| {
                let call = Call { args, site: call.site.within(cx), ..*call };
                checker.speculate(|checker| checker.apply_clause(&call, scheme, &candidate.clause))
            });
            match fault.or(result.is_none().then_some(Severity::Error)) {
                None if candidate.is_sure => return vec![candidate],
                None => passing.push(candidate),
                Some(severity) => failing.push((severity, candidate)),
            }
        }
        let mildest = failing.into_iter().min_by_key(|(severity, _)| *severity).map(|(_, candidate)| candidate);
        if passing.is_empty() { Vec::from_iter(mildest) } else { passing }
    }

    /// For an argument that some clauses skip and that tells the others apart, as the second one of `and` does. It is
    /// typed under the facts of each clause that forces it. Gives its grade.
    fn admit_where_forced(
        &mut self,
        call: &Call<'a>,
        scheme: Scheme<'a>,
        index: usize,
        guard: Grade,
        candidates: &mut Vec<Candidate<'a>>,
    ) -> Option<Grade> {
        let is_forced = |it: &Candidate<'a>| *it.clause.parameters[index] != TypeExpr::Unforced;
        let mut arguments = Vec::new();
        for candidate in candidates.iter() {
            let mut covered = Type::NEVER;
            for other in candidates.iter().filter(|it| is_forced(it)) {
                if candidate.admitted.iter().zip(&other.admitted).all(|(own, its)| self.types.fits(own.1, its.0)) {
                    let domain = self.erased(scheme.part(other.clause.parameters[index]));
                    covered = self.types.union(covered, domain);
                }
            }
            let site = call.site.within(call.site.cx.knowing(candidate.facts).behind_guard(guard));
            arguments.push(match is_forced(candidate) {
                true => Some(self.speculate(|checker| Call { site, ..*call }.argument(checker, index, covered))?),
                false => None,
            });
        }
        let grade = arguments.iter().flatten().map(|value| value.grade()).min();
        let mut arguments = arguments.into_iter();
        candidates.retain_mut(|candidate| match arguments.next().flatten().filter(|value| !value.is_never()) {
            Some(value) => {
                let domain = self.erased(scheme.part(candidate.clause.parameters[index]));
                self.admit(candidate, call, index, value, domain)
            }
            None => {
                candidate.admitted.extend(call.site.cx.is_sound().then_some((Type::ANY, Type::ANY)));
                true
            }
        });
        grade
    }

    /// Two unions could meet crosswise. So for each way that the earlier arguments can go, the clauses that take
    /// those must take this one.
    fn expect_covered(
        &mut self,
        call: &Call<'a>,
        index: usize,
        candidates: &[Candidate<'a>],
        domains: &[Type],
    ) -> Option<()> {
        for candidate in candidates.iter().filter(|it| !it.is_sure && !it.admitted.is_empty()) {
            let mut covered = Type::NEVER;
            for (other, &domain) in candidates.iter().zip(domains) {
                if candidate.admitted.iter().zip(&other.admitted).all(|(own, its)| self.types.fits(own.1, its.0)) {
                    covered = self.types.union(covered, domain);
                }
            }
            let site = call.site.within(call.site.cx.knowing(candidate.facts));
            let value = Call { site, ..*call }.argument(self, index, covered)?;
            if candidate.admitted.iter().any(|&(_, part)| part == Type::NEVER) {
                self.lets_pass(value, site.cx);
            }
        }
        Some(())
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
        if call.site.cx.is_sound() {
            // An unknown argument may be whatever the later ones need.
            let part = if value.grade() == Grade::Gradual { Type::NEVER } else { self.outline(inside) };
            candidate.admitted.push((domain, self.types.intersect(part, domain)));
        }
        let parameter = &mut candidate.clause.parameters[index];
        call.callee.scheme.into_iter().for_each(|scheme| self.passed_as(inside, scheme.part(parameter), call));
        if parameter.has_variables() {
            candidate.args[index] = self.ready_at(inside, call.args[index].place());
        } else {
            *parameter = &TypeExpr::Unforced;
        }
        true
    }
}
