//! Where the promise of an annotation is void: the rule `unchecked-annotation`.
//!
//! A `?` matters where a rule lets it pass for something. It is then traced to where it arose by its origin.

use std::ptr;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Scheme;
use crate::check::{Call, Checker, Context, Grade, Place, Shape, Site, Value};
use crate::diagnostic::{Finding, Rule, Source, Span};
use crate::ir::{Expr, ExprId};
use crate::signature::{Basic, TypeExpr};

/// Why something is taken on trust.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::check) enum Gap<'a> {
    /// It comes from code without an annotation.
    Outside,
    /// The shipped signature of this function does not say.
    Signature(&'a str),
    /// Nor does it say all that the function needs.
    Parameter(&'a str),
    /// Its signature only bounds what it gives: data of any depth.
    Tree(&'a str),
    /// It would look at a field that the open type of its argument does not list.
    Unlisted(&'a str),
    Recursion,
    Fold,
    Pattern,
    /// It fits an arrow, and code that has only the arrow takes `isFunction` to hold of it.
    Functor,
    Budget,
    /// Mostly because it is made from another `?`, which has been seen to.
    Lost,
}

#[derive(Default)]
pub(in crate::check) struct Unchecked<'a> {
    pub findings: Vec<Finding>,
    told: FxHashSet<Span>,
    /// Why a `?` arose at a place; `None` if the author knows, having written it or been told.
    origins: FxHashMap<(*const Source, Span), Option<Gap<'a>>>,
    /// The annotations that are being checked, outermost first.
    promises: Vec<Promise<'a>>,
    /// Whether the innermost of them has met a `?` that the author knows of.
    has_met: bool,
}

#[derive(Clone, Copy)]
struct Promise<'a> {
    annotation: Option<Place<'a>>,
    body: Site<'a>,
}

fn identity(place: Place<'_>) -> (*const Source, Span) {
    (ptr::from_ref(&**place.source), place.span)
}

impl<'a> Checker<'a> {
    /// Does `work`, which checks `body` against an annotation.
    pub(super) fn keeping_promise<T>(
        &mut self,
        annotation: Option<Place<'a>>,
        body: Site<'a>,
        work: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let spent = |checker: &Self| (checker.budget.refusals(), checker.types.failures());
        let (before, has_met) = (spent(self), std::mem::take(&mut self.unchecked.has_met));
        if self.unchecked.promises.is_empty() {
            self.budget.allow_for_annotation();
        }
        self.unchecked.promises.push(Promise { annotation, body });
        let result = work(self);
        if spent(self) != before {
            self.tell(Gap::Budget, body.place(), body);
        }
        self.unchecked.promises.pop();
        self.unchecked.has_met = has_met;
        result
    }

    /// Marks `place` as that of an annotation, whose `?` is meant.
    pub(super) fn written_at(&mut self, place: Place<'a>) {
        self.unchecked.origins.insert(identity(place), None);
    }

    /// `value`, which stands for a part of a written type, with any `?` in it as the author's.
    pub(in crate::check) fn as_written(&mut self, value: Value<'a>, cx: Context<'a>) -> Value<'a> {
        let annotation = self.unchecked.promises.last().and_then(|promise| promise.annotation);
        if cx.is_sound() && self.is_in_doubt(value) { value.or_made_at(annotation) } else { value }
    }

    /// Does `work`, in which a `?` stands in for what is not known yet. It excuses no `?` that comes later.
    pub(in crate::check) fn with_stand_ins<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let has_met = self.unchecked.has_met;
        let result = work(self);
        self.unchecked.has_met = has_met;
        result
    }

    /// `value`, the result of the call at `site`, with the signature of `function` to blame for any `?` in it.
    pub(in crate::check) fn as_signed(
        &mut self,
        value: Value<'a>,
        function: Option<&'a str>,
        site: Site<'a>,
    ) -> Value<'a> {
        if !site.cx.is_sound() || value.origin.is_some() {
            return value;
        }
        self.unchecked.origins.entry(identity(site.place())).or_insert(function.map(Gap::Signature));
        value.made_at(Some(site.place()))
    }

    /// `value`, which `call` takes from data of any depth.
    pub(in crate::check) fn as_part_of_tree(&mut self, value: Value<'a>, call: &Call<'a>) -> Value<'a> {
        self.unchecked.origins.entry(identity(call.site.place())).or_insert(Some(Gap::Tree(call.callee.name)));
        value.made_at(Some(call.site.place()))
    }

    fn is_in_doubt(&mut self, value: Value<'a>) -> bool {
        match value.shape {
            Shape::Typed(ty, grade) => grade == Grade::Gradual || self.types.is_gradual(ty),
            _ => value.is_unknown(),
        }
    }

    /// Notes a `?` that arises at `expr`, inside an annotated binding.
    pub(in crate::check) fn trace_unknown(&mut self, expr: ExprId, value: Value<'a>, cx: Context<'a>) {
        let Some(origin) = value.origin.filter(|_| self.is_in_doubt(value)).map(identity) else { return };
        if origin != identity(cx.site(expr).place()) {
            let gap = self.unchecked.origins.get(&origin).copied().unwrap_or(Some(Gap::Outside));
            self.unchecked.has_met |= value.is_unknown() && gap.is_none();
            // A test on this expression becomes the origin of what passes it.
            self.unchecked.origins.entry(identity(cx.site(expr).place())).or_insert(gap);
            return;
        }
        let is_from_outside = match cx.file()[expr] {
            Expr::Var { up, .. } => (0..up).try_fold(cx.scope, |it, _| it.parent).is_some_and(|it| !it.is_sound),
            _ => false,
        };
        self.unchecked.origins.entry(origin).or_insert(Some(if is_from_outside { Gap::Outside } else { Gap::Lost }));
    }

    /// Notes that `value` has passed at `site` only for the `?` in it.
    pub(in crate::check) fn relies_on(&mut self, value: Value<'a>, site: Site<'a>) {
        if !site.cx.is_sound() || site.cx.frame.is_trial {
            return;
        }
        let origin = value.origin.unwrap_or(site.place());
        let unlisted = if value.origin.is_some() { Gap::Outside } else { Gap::Lost };
        match self.unchecked.origins.get(&identity(origin)).copied().unwrap_or(Some(unlisted)) {
            Some(Gap::Lost) if self.unchecked.has_met => {}
            Some(gap) => self.tell(gap, origin, site),
            None => self.unchecked.has_met = true,
        }
    }

    /// Notes that not every member of `value` is held to its use, since a `?` chooses between them.
    pub(in crate::check) fn lets_pass(&mut self, value: Value<'a>, cx: Context<'a>) {
        let is_checked = cx.is_sound() && cx.frame.is_reporting && !cx.frame.is_trial;
        if let Some(&Promise { body, .. }) =
            self.unchecked.promises.last().filter(|_| is_checked && !self.unchecked.has_met)
        {
            self.tell(Gap::Lost, value.origin.unwrap_or(body.place()), body);
        }
    }

    /// Notes that `value` is passed, or given back by a callback, where the shipped signature of `call` has `written`.
    pub(in crate::check) fn passed_as(&mut self, value: Value<'a>, written: Scheme<'a>, call: &Call<'a>) {
        // The `?` in `StringLike` and its kin stands for the set itself, with which the method is really called.
        let is_open = |part: &TypeExpr| match part {
            TypeExpr::Alias(name, _) => name == "AttrSet",
            _ => *part == TypeExpr::Basic(Basic::Unknown),
        };
        let is_checked = call.site.cx.is_sound() && !call.site.cx.frame.is_trial;
        if !is_checked || written.is_declared || !written.body.has(is_open) || self.is_in_doubt(value) {
            return;
        }
        let (given, expected) = (self.reify(value), self.erased(written));
        let (most, least) = (self.types.upper(given), self.types.lower(expected));
        if !self.types.is_subtype(most, least) {
            self.unchecked(Gap::Parameter(call.callee.name), call.site);
        }
    }

    /// Notes that the code at `site` is taken on trust.
    pub(in crate::check) fn unchecked(&mut self, gap: Gap<'a>, site: Site<'a>) {
        if site.cx.is_sound() {
            self.tell(gap, site.place(), site);
        }
    }

    fn tell(&mut self, gap: Gap<'a>, origin: Place<'a>, site: Site<'a>) {
        self.unchecked.has_met = true;
        let promise = self.unchecked.promises.iter().rfind(|it| self.agenda.is_open(it.body.cx.file()));
        let Some(&Promise { annotation, body }) =
            promise.filter(|_| site.cx.frame.is_reporting && !site.cx.frame.is_trial)
        else {
            return;
        };
        let calls = site.cx.frame.activations().map(|call| call.site.place());
        let shown = [origin, site.place()].into_iter().chain(calls).find(|&place| body.place().contains(place));
        let shown = shown.unwrap_or(body.place());
        if !self.unchecked.told.insert(shown.span) {
            return;
        }
        let subject = self.quote(origin);
        let (why, help) = match gap {
            Gap::Outside => {
                (format!("the type of {subject} is not known"), "annotate it where it is bound, or test it")
            }
            Gap::Signature(name) => {
                (format!("the signature of `{name}` has `?` in its result"), "test the result, or bind it under `#: ?`")
            }
            Gap::Parameter(name) => {
                (format!("the signature of `{name}` has `?` in a parameter"), "bind the argument under `#: ?`")
            }
            Gap::Tree(name) => {
                (format!("the shape of what `{name}` gives is not known"), "test the value, or bind it under `#: ?`")
            }
            Gap::Unlisted(name) => (
                format!("{subject} is taken to lack the fields that `{name}` reads and that its type does not list"),
                "list them in its type, or close the set",
            ),
            Gap::Recursion => ("no type was found for this recursion".to_owned(), "annotate the function"),
            Gap::Fold => {
                ("no type was found for the accumulator".to_owned(), "annotate the function that makes each step")
            }
            Gap::Pattern => {
                ("the pieces that are put into the pattern are taken to hold no group".to_owned(), "use one literal")
            }
            Gap::Functor => (
                "a functor is taken for a function, though `isFunction` and `functionArgs` tell them apart".to_owned(),
                "pass `x: f x` instead",
            ),
            Gap::Budget => ("a budget ran out".to_owned(), "annotate the functions that it calls, or split it"),
            Gap::Lost => {
                (format!("the type of {subject} could not be worked out"), "bind it to a name, and annotate that")
            }
        };
        let message = format!("the annotation is not checked in full: {why}");
        let mut finding = Finding::warning(Rule::UncheckedAnnotation, shown.span, message).with_help(help);
        if !shown.contains(origin) {
            finding = finding.with_label(origin.source, origin.span, "`?` arises here");
        }
        let label = |finding: Finding, place: Place<'a>| finding.with_label(place.source, place.span, "the annotation");
        self.unchecked.findings.push(annotation.into_iter().fold(finding, label));
    }
}
