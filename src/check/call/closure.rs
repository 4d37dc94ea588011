//! Functions whose body is known. It is typed once with `?` for the parameters, and again at each call.

use std::ptr;

use crate::check::agenda::Leftover;
use crate::check::budget::CALL_DEPTH;
use crate::check::call::recursion::Recurring;
use crate::check::context::{Certainty, Frame};
use crate::check::{
    Checker, Context, Either, Grade, Item, Key, Lookup, Place, Presence, Role, Shape, Site, Thunk, Value,
};
use crate::diagnostic::{Finding, Rule, Severity, closest};
use crate::ir::{Expr, ExprId, Formal, Lambda, Pattern};
use crate::types::Type;

/// Behind an undecided guard no fault is reported, and calls are followed only this far for their result.
const UNSURE_CALLS: usize = 4;

pub struct Closure<'a> {
    pub expr: ExprId,
    pub lambda: &'a Lambda,
    pub cx: Context<'a>,
}

impl<'a> Closure<'a> {
    pub fn site(&self) -> Site<'a> {
        self.cx.site(self.expr)
    }

    pub fn is_root(&self) -> bool {
        self.cx.file().root_function() == Some(self.expr)
    }

    /// Whether it is written `x: y: …`, as an overlay is.
    pub(crate) fn is_curried(&self) -> bool {
        matches!(self.cx.file()[self.lambda.body], Expr::Lambda(_))
    }

    /// Whether the body is a call. In `go = path: mapAttrs (… go …)` the work is done by the next argument, so a
    /// recursion shows only if that counts as an argument of `go`.
    pub(in crate::check) fn passes_on(&self) -> bool {
        matches!(self.cx.file()[self.lambda.body], Expr::Apply { .. })
    }
}

/// Outside annotated code, recursion is followed for one round, and only while it is sure to happen.
fn is_worth_following(closure: &Closure<'_>, site: Site<'_>) -> bool {
    let rounds = site.cx.frame.activations().filter(|it| ptr::eq(it.closure.lambda, closure.lambda)).count();
    let unsure = site.cx.frame.activations().take_while(|it| it.site.cx.certainty == Certainty::Unsure).count();
    rounds <= usize::from(site.cx.certainty == Certainty::Sure) && unsure < UNSURE_CALLS
}

impl<'a> Checker<'a> {
    /// Types the body as the function's own code: its faults are reported where they stand. Without
    /// an argument, the parameters are what the conventions say, or `?`.
    pub fn enter(&mut self, closure: &'a Closure<'a>, arg: Option<&'a Thunk<'a>>) -> Value<'a> {
        let frame = self.arena.alloc(Frame { is_sound: false, ..*closure.cx.frame });
        self.activate(closure, arg, Context { frame, ..closure.cx })
    }

    /// Like [`Checker::enter`], under the facts and the strictness of `site`.
    pub(in crate::check) fn enter_from(
        &mut self,
        closure: &'a Closure<'a>,
        arg: &'a Thunk<'a>,
        site: Site<'a>,
    ) -> Value<'a> {
        if !self.accepts(closure, arg, site.narrowed_to(Some(closure.site().place()))) {
            self.dismiss(self.thunk(closure.lambda.body, closure.cx));
            return Value::UNKNOWN;
        }
        let facts = self.combine(site.cx.facts, closure.cx.facts).unwrap_or(site.cx.facts);
        self.activate(closure, Some(arg), Context { facts, frame: site.cx.frame, ..closure.cx })
    }

    // Γ ⊢ f : closure (x: e) of Δ    Δ, x = a ⊢ e : t
    // ───────────────────────────────────────────────
    // Γ ⊢ f a : t
    pub(in crate::check) fn call_closure(
        &mut self,
        closure: &'a Closure<'a>,
        arg: &'a Thunk<'a>,
        later: &'a [&'a Thunk<'a>],
        site: Site<'a>,
    ) -> Value<'a> {
        if self.intercepts(closure, arg) || !self.accepts(closure, arg, site) {
            return self.apply_unknown(later, site);
        }
        let call = (closure.cx.scope.key.at(closure.expr).applied_to(self.key(arg)), self.speculation());
        if self.demands.calls.contains(&call) {
            return Value::NEVER;
        }
        let frame = Frame::calling(self.arena, closure, arg, later, site);
        let is_followed = site.cx.is_sound() || is_worth_following(closure, site);
        if !is_followed || !self.budget.allows(frame.call.is_some_and(|call| call.depth <= CALL_DEPTH)) {
            self.apply_unknown(later, site);
            return self.apply_unknown(&[arg], site);
        }
        if site.cx.is_sound()
            && let Some(result) = self.recursive_call(Recurring { closure, arg, later, site })
        {
            return result;
        }
        let facts = self.combine(site.cx.facts, closure.cx.facts).unwrap_or(site.cx.facts);
        let certainty = site.cx.certainty.max(closure.cx.certainty);
        self.demands.calls.push(call);
        let frame = self.arena.alloc(frame);
        let result = self.activate(closure, Some(arg), Context { facts, frame, certainty, ..closure.cx });
        self.demands.calls.pop();
        let result = self.named(result);
        if later.is_empty() { result } else { self.apply(result, later, site.within(Context { frame, ..site.cx })) }
    }

    pub(super) fn activate(
        &mut self,
        closure: &'a Closure<'a>,
        arg: Option<&'a Thunk<'a>>,
        outer: Context<'a>,
    ) -> Value<'a> {
        let cx = self.bind_parameters(closure, arg, outer);
        self.infer(closure.lambda.body, cx)
    }

    pub(super) fn bind_parameters(
        &mut self,
        closure: &'a Closure<'a>,
        arg: Option<&'a Thunk<'a>>,
        outer: Context<'a>,
    ) -> Context<'a> {
        let own = outer.scope.key.at(closure.expr);
        let arg_key = arg.map_or(own.deeper(), |arg| self.key(arg));
        let (lambda, cx) = (closure.lambda, outer.inside(self.arena, closure, own.applied_to(arg_key)));
        let cx = lambda.pattern.as_ref().map_or(cx, |pattern| self.with_pattern_variables(pattern, arg.is_some(), cx));
        let whole = arg.unwrap_or_else(|| match (&lambda.pattern, &lambda.name) {
            (None, Some((name, _))) => self.conventional(closure, name).keyed(arg_key),
            _ => self.ready(Value::typed(Type::SET, Grade::Gradual)).keyed(arg_key),
        });
        let formals = lambda.pattern.as_ref().map_or(&[][..], |pattern| &pattern.formals);
        let given = arg.filter(|_| !formals.is_empty()).map(|arg| self.demand(arg, outer));
        let given = given.map(|given| self.with_marked_members(given, arg_key, outer));
        let mut slots = Vec::with_capacity(formals.len() + 1);
        slots.push(whole);
        for formal in formals {
            let lookup = given.map_or(Lookup::UNKNOWN, |given| self.lookup(given, &formal.name));
            slots.push(self.bind_formal(closure, formal, given, lookup, arg_key, cx));
        }
        cx.scope.slots.set(self.arena.slice(slots));
        for formal in formals.iter().filter(|_| cx.is_home()) {
            self.check_default(closure, formal, cx);
        }
        cx
    }

    fn conventional(&self, closure: &'a Closure<'a>, name: &'a str) -> &'a Thunk<'a> {
        self.lazy(move |checker| checker.conventions.parameter(checker, closure, name).unwrap_or(Value::UNKNOWN))
    }

    // A formal is the argument's field if that is there, and the default if not.
    fn bind_formal(
        &mut self,
        closure: &'a Closure<'a>,
        formal: &'a Formal,
        set: Option<Value<'a>>,
        given: Lookup<'a>,
        arg: Key,
        cx: Context<'a>,
    ) -> &'a Thunk<'a> {
        let default = formal.default.map(|default| self.thunk(default, cx));
        let is_field = default.is_none() || given.presence == Presence::Always;
        let key = if is_field { arg.field(&formal.name) } else { cx.scope.key.field(&formal.name) };
        // What a variable stands for is best told by the very value that is passed.
        let is_told = given.field.is_some() || given.presence == Presence::Never;
        let written = formal.annotation.and_then(|annotation| self.annotation(cx.file(), annotation));
        if written.is_some_and(|written| !is_told || !written.body.has_variables())
            && let Some(declared) = closure.lambda.pattern.as_ref().and_then(|it| self.formal_scheme(it, formal, cx))
        {
            let value = self.declared_value(declared);
            return self.ready(value).keyed(key);
        }
        let slot = match (given.field, default) {
            (Some(field), _) if is_field && field.expr().is_some() => return field,
            (Some(field), _) if is_field => self.lazy_at(field.place(), move |checker| checker.force(field)),
            (None, Some(default)) if given.presence == Presence::Never => return default,
            (Some(_), Some(default))
                if let (Some(Shape::Either(sets)), true) = (set.map(|it| it.shape), cx.is_sound()) =>
            {
                self.formal_by_members(sets, &formal.name, default, cx)
            }
            (Some(field), Some(default)) => self.any_of(&[field.into(), default.into()]),
            _ => self.conventional(closure, &formal.name),
        };
        if let Some(default) = default.filter(|_| given.field.is_none()) {
            self.agenda.postpone(cx, Leftover::Default(default, slot));
        }
        slot.keyed(key)
    }

    /// The field or the default, as each member of the argument has it, so that a test on another formal tells which.
    fn formal_by_members(
        &mut self,
        sets: &'a Either<'a>,
        name: &'a str,
        default: &'a Thunk<'a>,
        cx: Context<'a>,
    ) -> &'a Thunk<'a> {
        let mut items = Vec::new();
        for member in sets.members {
            let (field, presence) = self.lookup(member.value, name).parts();
            let field = field.or_else(|| (presence != Presence::Never).then(|| self.ready(Value::UNKNOWN)));
            let facts = self.combine(cx.facts, member.facts).filter(|_| presence != Presence::Always);
            let default = facts.map(|facts| self.deferred(default, cx.knowing(facts)));
            items.extend(field.into_iter().chain(default).map(|thunk| Item { thunk, facts: member.facts }));
        }
        self.any_of(&items)
    }

    fn check_default(&mut self, closure: &'a Closure<'a>, formal: &'a Formal, cx: Context<'a>) {
        let declared = closure.lambda.pattern.as_ref().and_then(|pattern| self.formal_scheme(pattern, formal, cx));
        if let (Some(declared), Some(default)) = (declared, formal.default) {
            self.check_against(default, declared, cx);
        }
    }

    /// A set pattern forces its argument, and holds it to the formals.
    pub(super) fn accepts(&mut self, closure: &'a Closure<'a>, arg: &'a Thunk<'a>, call: Site<'a>) -> bool {
        let Some(pattern) = &closure.lambda.pattern else { return true };
        let given = self.demand(arg, call.cx);
        let site = call.of_argument(arg.place());
        let header = closure.cx.at(pattern.span).place();
        self.note_argument(given, pattern, header);
        self.expect(given, Type::SET, Role::Other("the function's set pattern"), site)
            && self.matches_pattern(given, pattern, Some(header), "the function", site)
            && pattern.formals.iter().all(|formal| {
                let declared = formal.annotation.and_then(|annotation| self.annotation(closure.cx.file(), annotation));
                let Some(declared) = declared else { return true };
                let Some(field) = self.lookup(given, &formal.name).field else { return true };
                let (value, expected) = (self.peek(field), self.erased(declared));
                self.expect(value, expected, Role::DeclaredArgument(declared.place), site.narrowed_to(field.place()))
            })
            && self.fits_formals_together(pattern, closure.cx.file(), arg, call)
    }

    /// Reports a required formal that `given` lacks, or a name that `pattern` does not take.
    pub fn matches_pattern(
        &mut self,
        given: Value<'a>,
        pattern: &'a Pattern,
        header: Option<Place<'a>>,
        function: &str,
        site: Site<'a>,
    ) -> bool {
        if given.is_unknown() || given.is_never() {
            return true;
        }
        let severity_of = |presence, certain| match presence {
            _ if presence == certain => Some(Severity::Error),
            Presence::Sometimes(Grade::Inferred | Grade::Declared) if site.cx.is_sound() => Some(Severity::Error),
            Presence::Sometimes(Grade::Declared) => Some(Severity::Warning),
            _ => None,
        };
        let required = pattern.formals.iter().filter(|formal| formal.default.is_none());
        let missing: Vec<_> = required
            .filter_map(|it| {
                Some((it.name.as_str(), severity_of(self.lookup(given, &it.name).presence, Presence::Never)?))
            })
            .collect();
        let listing = if pattern.ellipsis && missing.is_empty() { Default::default() } else { self.listing(given) };
        let mut strangers = listing.entries.iter().filter(|entry| pattern.formal(entry.name).is_none());
        let finding = if !missing.is_empty()
            && let Some((entry, meant)) =
                strangers.clone().find_map(|it| Some((it, closest(it.name, missing.iter().map(|(name, _)| *name))?)))
        {
            let message = format!("{function} needs `{meant}`, but is given `{}`", entry.name);
            let span = site.narrowed_to(entry.place).span;
            let finding = Finding::error(Rule::MissingArgument, span, message);
            if span == site.span { finding } else { finding.suggesting(Some(meant)) }
        } else if let Some((entry, severity)) = strangers
            .find_map(|it| Some((it, severity_of(it.presence, Presence::Always).filter(|_| !pattern.ellipsis)?)))
        {
            let span = site.narrowed_to(entry.place).span;
            let meant = closest(entry.name, pattern.formals.iter().map(|formal| formal.name.as_str()));
            Finding::error(Rule::UnexpectedArgument, span, format!("{function} takes no argument `{}`", entry.name))
                .with_severity(severity)
                .suggesting(meant.filter(|_| span != site.span))
        } else if let Some(&(_, severity)) = missing.first() {
            let names: Vec<_> = missing.iter().take(5).map(|(name, _)| format!("`{name}`")).collect();
            let message = format!("{function} is called without {}, which it requires", names.join(", "));
            Finding::error(Rule::MissingArgument, site.span, message).with_severity(severity)
        } else if site.cx.is_sound() && !self.may_lack_others(given, &listing, site) {
            let message = format!("{function} takes only the arguments that it names, but the set may have others");
            Finding::error(Rule::UnexpectedArgument, site.span, message)
        } else {
            return true;
        };
        let label = |finding: Finding, place: Place<'a>| finding.with_label(place.source, place.span, "it takes these");
        self.report(site.cx, header.into_iter().fold(finding, label));
        false
    }
}
