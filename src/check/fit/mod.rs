//! Whether a value fits a type. Bare types go to the algebra; the expected type goes into the lazy
//! parts of everything else, so that a fault is found where it is written.

pub(super) mod expect;
mod methods;
mod rows;

use std::ptr;

use crate::check::budget::with_stack;
use crate::check::{Checker, Context, Grade, List, Listing, Place, Presence, Shape, Site, Thunk, Value};
use crate::types::{Record, Type};

pub type Verdict<'a> = Result<(), Box<Mismatch<'a>>>;

#[derive(Clone)]
pub struct Mismatch<'a> {
    pub culprit: Value<'a>,
    pub problem: Problem<'a>,
    /// Whether other values that a declaration allows do fit.
    pub is_partial: bool,
    /// The way from the culprit out to the value that was checked.
    pub trail: Vec<(Step<'a>, Option<Place<'a>>)>,
}

#[derive(Clone)]
pub enum Problem<'a> {
    IsNot(Type),
    /// Like `IsNot`, for what no type says: "a port number".
    IsNotDescribed(String),
    Lacks(&'a str),
    /// A name that is not allowed, and an allowed one that it resembles.
    HasExtra(&'a str, Option<&'a str>),
}

#[derive(Clone, Copy)]
pub enum Step<'a> {
    Branch,
    Element,
    Field(&'a str),
    /// The value under some name.
    Value,
    Result,
}

impl<'a> Mismatch<'a> {
    pub fn new(culprit: Value<'a>, problem: Problem<'a>) -> Self {
        Self { culprit, problem, is_partial: false, trail: Vec::new() }
    }

    pub fn fails(culprit: Value<'a>, problem: Problem<'a>) -> Verdict<'a> {
        Err(Box::new(Self::new(culprit, problem)))
    }

    fn is_in_branch(&self) -> bool {
        self.trail.iter().any(|(step, _)| matches!(step, Step::Branch))
    }

    pub fn partial(mut self: Box<Self>) -> Box<Self> {
        self.is_partial = true;
        self
    }

    pub fn inside(mut self: Box<Self>, step: Step<'a>, place: Option<Place<'a>>) -> Box<Self> {
        self.trail.push((step, place));
        self
    }
}

impl<'a> Checker<'a> {
    /// Asks `each` about the members of a union, and weighs the answers by the union's grade.
    pub fn judge(
        &mut self,
        value: Value<'a>,
        cx: Context<'a>,
        each: &mut dyn FnMut(&mut Self, Value<'a>) -> Verdict<'a>,
    ) -> Verdict<'a> {
        let Shape::Either(either) = value.shape else { return each(self, value) };
        let mut first: Option<Box<Mismatch<'a>>> = None;
        let (mut may_fit, mut is_empty_list, mut is_gradual) = (false, false, false);
        let (mut has_written_fit, mut has_written_fault) = (false, false);
        for member in either.members {
            if self.combine(cx.facts, member.facts).is_none() {
                continue;
            }
            let verdict = self.speculate(|checker| checker.judge(member.value, cx, each));
            if member.source.is_some() {
                has_written_fit |= verdict.is_ok() && !member.value.is_unknown();
                has_written_fault |= verdict.is_err();
            }
            match verdict {
                Ok(()) if matches!(member.value.shape, Shape::List(list) if list.items.is_empty()) => {
                    is_empty_list = true
                }
                Ok(()) => {
                    may_fit = true;
                    is_gradual |= member.value.is_unknown();
                }
                Err(mut mismatch) => {
                    may_fit |= mismatch.is_partial;
                    mismatch.culprit = mismatch.culprit.or_made_at(value.origin);
                    if first.as_ref().is_none_or(|first| first.is_partial && !mismatch.is_partial) {
                        first = Some(mismatch.inside(Step::Branch, member.source.and_then(Thunk::place)));
                    }
                }
            }
        }
        let Some(mismatch) = first else { return Ok(()) };
        // `[ ]` is no witness that a list's elements fit.
        let is_about_elements = mismatch.trail.iter().any(|(step, _)| matches!(step, Step::Element));
        may_fit |= is_empty_list && (either.grade == Grade::Guarded || !is_about_elements);
        match either.grade {
            // `optionalString c { }` is a set while `c` holds. Nobody has written the other branch, which may never arise.
            _ if either.is_in_place && has_written_fit && !has_written_fault => Err(mismatch.partial()),
            _ if !may_fit || either.is_in_place => Err(mismatch),
            Grade::Declared => Err(mismatch.partial()),
            Grade::Inferred | Grade::Guarded if cx.is_sound() && !is_gradual => Err(mismatch.partial()),
            _ => {
                self.lets_pass(value, cx);
                Ok(())
            }
        }
    }

    pub fn fit(&mut self, value: Value<'a>, expected: Type, site: Site<'a>) -> Verdict<'a> {
        let wrong = || Mismatch::fails(value, Problem::IsNot(expected));
        if matches!(expected, Type::ANY | Type::UNKNOWN) {
            return Ok(());
        }
        if value.is_unknown() {
            self.relies_on(value, site);
            return Ok(());
        }
        let address = match value.shape {
            Shape::Either(_) => return self.judge(value, site.cx, &mut |checker, it| checker.fit(it, expected, site)),
            Shape::Typed(Type::TRUE | Type::FALSE, _) if expected == Type::BOOL => return Ok(()),
            Shape::Typed(ty, _) if self.note_need(ty, expected) => return Ok(()),
            Shape::Typed(ty, grade) if site.cx.is_sound() => {
                return self.fit_type_soundly(value, ty, grade, expected, site);
            }
            Shape::Typed(ty, grade) => return self.fit_type(value, ty, grade, expected, site.cx),
            Shape::List(list) => Some(ptr::from_ref(list).addr()),
            Shape::Set(set) => Some(ptr::from_ref(set).addr()),
            _ => None,
        };
        let kind = self.kind(value);
        if kind == expected || self.types.fits(kind, expected) {
            return Ok(());
        }
        if let Shape::Int(_) | Shape::Str(_) | Shape::Path(_) = value.shape {
            let outline = self.outline(value);
            return if self.types.fits(outline, expected) { Ok(()) } else { wrong() };
        }
        // A cyclic value fits a recursive type if nothing but the cycle speaks against it.
        let question = address.map(|address| (address, expected, site.cx.is_sound()));
        if !self.budget.spend(1) {
            // The kind alone costs nothing to tell.
            let may_be_functor = kind == Type::SET && self.types.overlaps(expected, Type::FUNCTION);
            return if may_be_functor || self.types.overlaps(kind, expected) { Ok(()) } else { wrong() };
        }
        if question.is_some_and(|question| !self.fitting.insert(question)) {
            return Ok(());
        }
        let reported = self.reports.len();
        let verdict = with_stack(|| self.speculate(|checker| checker.fit_parts(value, expected, site)));
        // The faults of a function in it may be taken back with their attempt, and must be found again.
        let is_unsettled = verdict.is_err() || site.cx.frame.attempt > 0 && self.reports.len() > reported;
        if let Some(question) = question.filter(|_| is_unsettled) {
            self.fitting.remove(&question);
        }
        verdict
    }

    fn fit_type_soundly(
        &mut self,
        value: Value<'a>,
        ty: Type,
        grade: Grade,
        expected: Type,
        site: Site<'a>,
    ) -> Verdict<'a> {
        if let Some(verdict) = self.fit_by_method(value, expected, site) {
            return verdict;
        }
        let expected = self.left_to_fit(value, expected, site);
        self.fit_type(value, ty, grade, expected, site.cx)?;
        if grade == Grade::Gradual || self.types.is_gradual(ty) {
            let most = self.types.upper(ty);
            if !self.types.fits(most, expected) {
                self.relies_on(value, site);
            }
        }
        Ok(())
    }

    // A strict type must be a subtype. Any other need only have a member that may fit.
    fn fit_type(&mut self, value: Value<'a>, ty: Type, grade: Grade, expected: Type, cx: Context<'a>) -> Verdict<'a> {
        let fits = ty == expected || self.types.fits(ty, expected);
        if fits && !self.types.is_gradual(ty) {
            return Ok(());
        }
        if self.types.has_flexible(ty) {
            let expected = self.types.upper(expected);
            let general = self.types.lower(ty);
            if self.types.is_instance(general, expected) {
                return Ok(());
            }
        }
        if !self.types.may_fit(ty, expected) {
            let may_be_functor = !cx.is_sound()
                && self.types.overlaps(expected, Type::FUNCTION)
                && self.lookup(value, "__functor").presence != Presence::Never;
            return if may_be_functor { Ok(()) } else { Mismatch::fails(value, Problem::IsNot(expected)) };
        }
        if fits || !(grade == Grade::Declared || grade != Grade::Gradual && cx.is_sound()) {
            return Ok(());
        }
        // Whole members read better than a difference of types.
        let members = self.types.members(ty);
        let unfit = members.into_iter().fold(Type::NEVER, |unfit, member| match self.types.fits(member, expected) {
            true => unfit,
            false => self.types.union(unfit, member),
        });
        let culprit = Value::typed(if unfit == Type::NEVER { ty } else { unfit }, grade).made_at(value.origin);
        Mismatch::fails(culprit, Problem::IsNot(expected)).map_err(Mismatch::partial)
    }

    /// For a list, a set or a function, against a type that says more than its kind.
    fn fit_parts(&mut self, value: Value<'a>, expected: Type, site: Site<'a>) -> Verdict<'a> {
        if let Some(verdict) = self.fit_by_method(value, expected, site) {
            return verdict;
        }
        let (kind, left) = (self.kind(value), self.left_to_fit(value, expected, site));
        let mut wanted = self.types.intersect(left, kind);
        let wrong = Mismatch::fails(value, Problem::IsNot(expected));
        if let Shape::List(list) = value.shape
            && self.excludes_empty_list(wanted)
        {
            if list.items.is_empty() {
                return Mismatch::fails(value, Problem::IsNotDescribed("a list that is not empty".to_owned()));
            }
            if !list.has_element && site.cx.is_sound() {
                let problem = Problem::IsNotDescribed("a list that is known not to be empty".to_owned());
                return Mismatch::fails(value, problem).map_err(Mismatch::partial);
            }
            let hollow = self.types.list(Type::NEVER);
            wanted = self.types.union(wanted, hollow);
        }
        if kind == Type::SET
            && !site.cx.is_sound()
            && self.types.overlaps(expected, Type::FUNCTION)
            && self.lookup(value, "__functor").presence != Presence::Never
        {
            return Ok(());
        }
        if !self.types.overlaps(wanted, kind) {
            return wrong;
        }
        let wanted = if self.types.is_plain(wanted) { wanted } else { self.without_variables(wanted) };
        if !self.types.is_plain(wanted) {
            return self.fit_as_type(value, expected, site);
        }
        let alternatives = match value.shape {
            Shape::List(list) => {
                let each = self.types.lists(wanted);
                self.any_alternative(&each, |checker, &it| checker.fit_elements(list, it, site))
            }
            Shape::Set(_) => {
                let each = self.types.records(wanted);
                self.any_alternative(&each, |checker, it| checker.fit_record(value, it, site))
            }
            _ => {
                let each = self.types.arrows(wanted);
                self.any_alternative(&each, |checker, it| checker.fit_arrows(value, it, site))
            }
        };
        let Err(mut failures) = alternatives else { return Ok(()) };
        // An alternative that needs a name which the set lacks is not the one that was meant.
        let is_meant =
            |it: &Mismatch<'a>| it.is_partial || !matches!((&it.problem, &it.trail[..]), (Problem::Lacks(_), []));
        if failures.iter().any(is_meant) {
            failures.retain(is_meant);
        }
        if failures.len() == 1 {
            return Err(Box::new(failures.remove(0)));
        }
        // No one alternative may cover a value that they cover together.
        if kind != Type::FUNCTION && failures.iter().any(|it| it.is_partial || it.is_in_branch()) {
            return self.fit_as_type(value, expected, site);
        }
        wrong
    }

    /// A value that is written out is in no rigid variable, so those members of `wanted` are of no use to it.
    fn without_variables(&mut self, wanted: Type) -> Type {
        self.types.members(wanted).into_iter().fold(Type::NEVER, |rest, member| {
            let is_opaque = self.types.under_variable(member).is_some_and(|(variable, _)| variable != Type::UNKNOWN);
            if is_opaque { rest } else { self.types.union(rest, member) }
        })
    }

    /// Gives the mismatches unless an alternative fits. The faults of a function's body under one alternative
    /// count only if no other is free of them.
    fn any_alternative<T>(
        &mut self,
        alternatives: &[T],
        mut fit: impl FnMut(&mut Self, &T) -> Verdict<'a>,
    ) -> Result<(), Vec<Mismatch<'a>>> {
        let (mut failures, mut faults) = (Vec::new(), None);
        for alternative in alternatives {
            if alternatives.len() == 1 {
                return fit(self, alternative).map_err(|mismatch| vec![*mismatch]);
            }
            match self.tentatively(|checker| fit(checker, alternative)) {
                (Ok(()), reports) if reports.is_empty() => return Ok(()),
                (Ok(()), reports) => faults = faults.or(Some(reports)),
                (Err(mismatch), _) => failures.push(*mismatch),
            }
        }
        faults.map(|reports| self.reports.extend(reports)).ok_or(failures)
    }

    fn fit_as_type(&mut self, value: Value<'a>, expected: Type, site: Site<'a>) -> Verdict<'a> {
        let ty = if site.cx.is_sound() { self.reify_with_lengths(value) } else { self.reify(value) };
        let typed = Value::of(ty).made_at(value.origin);
        match site.cx.is_sound() {
            true => self.fit_type_soundly(typed, ty, Grade::Inferred, expected, site),
            false => self.fit_type(typed, ty, Grade::Inferred, expected, site.cx),
        }
    }

    fn fit_part(&mut self, part: &'a Thunk<'a>, step: Step<'a>, expected: Type, site: Site<'a>) -> Verdict<'a> {
        if matches!(expected, Type::ANY | Type::UNKNOWN) {
            return Ok(());
        }
        let value = self.force(part);
        self.fit(value, expected, site).map_err(|mismatch| mismatch.inside(step, part.place()))
    }

    fn fit_elements(&mut self, list: &'a List<'a>, element: Type, site: Site<'a>) -> Verdict<'a> {
        list.items.iter().try_for_each(|item| self.fit_part(item.thunk, Step::Element, element, site))
    }

    /// Whether `set` passes for closed in an annotated binding: all that it has under unknown names is `?`.
    pub(in crate::check) fn may_lack_others(&mut self, set: Value<'a>, listing: &Listing<'a>, site: Site<'a>) -> bool {
        listing.others.iter().all(|other| {
            let other = self.peek(other.thunk);
            if other.is_gradual() && !other.is_unknown() {
                self.relies_on(other.or_made_at(set.origin), site);
            }
            other.is_gradual()
        })
    }

    fn fit_record(&mut self, set: Value<'a>, record: &Record, site: Site<'a>) -> Verdict<'a> {
        let is_sound = site.cx.is_sound();
        let is_allowed = |name: &str| record.fields.iter().any(|field| field.name == name);
        if !matches!(record.rest, Some(Type::ANY | Type::UNKNOWN)) {
            let listing = self.listing(set);
            for entry in listing.entries.iter().filter(|entry| !is_allowed(entry.name)) {
                match record.rest {
                    Some(rest) => self.fit_part(entry.thunk, Step::Field(entry.name), rest, site)?,
                    None if entry.presence == Presence::Always || is_sound => {
                        let allowed = record.fields.iter().map(|field| field.name.as_str());
                        let meant = crate::diagnostic::closest(entry.name, allowed).map(|name| self.arena.str(name));
                        return Mismatch::fails(set, Problem::HasExtra(entry.name, meant))
                            .map_err(|mismatch| mismatch.inside(Step::Branch, entry.place));
                    }
                    None => {}
                }
            }
            if let Some(rest) = record.rest {
                listing.others.iter().try_for_each(|other| self.fit_part(other.thunk, Step::Value, rest, site))?;
            }
            if is_sound && record.rest.is_none() && !self.may_lack_others(set, &listing, site) {
                let closed = self.types.record(record.clone());
                return Mismatch::fails(set, Problem::IsNot(closed));
            }
        }
        for field in &record.fields {
            let name = self.arena.str(&field.name);
            let (thunk, presence) = self.lookup(set, name).parts();
            let may_lack = match presence {
                Presence::Always | Presence::Unlisted => false,
                Presence::Never | Presence::Sometimes(Grade::Declared) => true,
                Presence::Sometimes(grade) => is_sound && grade != Grade::Gradual,
                Presence::Unknown => is_sound && thunk.is_some_and(|it| self.force(it).grade() != Grade::Gradual),
            };
            if !may_lack && !field.optional && presence != Presence::Always {
                self.relies_on(set, site);
            }
            if may_lack && !field.optional {
                let lacks = Mismatch::fails(set, Problem::Lacks(name));
                return if presence == Presence::Never { lacks } else { lacks.map_err(Mismatch::partial) };
            }
            if let Some(thunk) = thunk.filter(|_| presence != Presence::Unknown || is_sound) {
                self.fit_part(thunk, Step::Field(name), field.ty, site)?;
            }
        }
        Ok(())
    }

    // Γ, x : sᵢ ⊢ e : tᵢ   for each i
    // ───────────────────────────────
    // Γ ⊢ x: e : ⋀ sᵢ → tᵢ
    pub(in crate::check) fn fit_arrows(
        &mut self,
        function: Value<'a>,
        arrows: &[(Type, Type)],
        site: Site<'a>,
    ) -> Verdict<'a> {
        arrows.iter().try_for_each(|&(parameter, result)| {
            let is_sound = site.cx.is_sound();
            let argument = match parameter {
                Type::ANY if !is_sound => Value::UNKNOWN,
                _ => Value::from_type(parameter, if is_sound { Grade::Declared } else { Grade::Inferred }),
            };
            let argument = self.as_written(argument, site.cx);
            let argument = self.representative(self.ready(argument), site.cx);
            let check = |checker: &mut Self, cx: Context<'a>| {
                let site = site.within(cx);
                let (value, place) = match function.shape {
                    // The annotated function itself: its faults are its own, and not those of a call.
                    Shape::Closure(closure) if is_sound && site.place().contains(closure.site().place()) => {
                        let body = closure.cx.site(closure.lambda.body).place();
                        (checker.enter_from(closure, argument, site), Some(body))
                    }
                    _ => (checker.apply(function, &[argument], site), None),
                };
                checker.escape_parts(value);
                checker.fit(value, result, site).map_err(|mismatch| mismatch.inside(Step::Result, place))
            };
            // The cases are split where the last argument has arrived.
            let is_last = !self.types.is_subtype(result, Type::FUNCTION);
            self.with_stand_ins(
                |it| if is_sound && is_last { it.by_cases(site.cx, &check) } else { check(it, site.cx) },
            )
        })
    }
}
