//! Selection, `?` and `or`.

use crate::check::value::unions::Members;
use crate::check::{
    Checker, Context, Facts, Grade, Key, Lookup, Member, Mismatch, Outcomes, Place, Presence, Problem, Role, Shape,
    Site, Test, Thunk, Value,
};
use crate::diagnostic::{Finding, Rule, Severity, closest};
use crate::ir::{Attr, Expr, ExprId};
use crate::types::Type;

/// The most fields that a computed name is taken to choose between.
const CHOICES: usize = 32;

/// What a set has against the selection of a name.
pub struct Complaint<'a> {
    pub rule: Rule,
    pub severity: Severity,
    pub message: String,
    pub suggestion: Option<String>,
    pub label: Option<(Place<'a>, String)>,
    /// Whether another version of the set may have nothing against the name.
    pub is_versioned: bool,
}

impl Complaint<'_> {
    pub fn missing(severity: Severity, message: String, suggestion: Option<&str>) -> Self {
        Self {
            rule: Rule::MissingAttribute,
            severity,
            message,
            suggestion: suggestion.map(str::to_owned),
            label: None,
            is_versioned: false,
        }
    }

    pub fn versioned(self) -> Self {
        Self { is_versioned: true, ..self }
    }

    pub fn at(self, site: Site<'_>) -> Finding {
        let finding = Finding::error(self.rule, site.span, self.message).with_severity(self.severity);
        let finding = finding.suggesting(self.suggestion.as_deref());
        match self.label {
            Some((place, text)) => finding.with_label(place.source, place.span, text),
            None => finding,
        }
    }
}

fn ruled_out<'a>(name: &str) -> Complaint<'a> {
    Complaint::missing(Severity::Error, format!("{name} is selected where a test has shown that it is missing"), None)
}

/// One step of a path.
#[derive(Clone, Copy)]
struct Selection<'a> {
    /// The code that gives the set.
    holder: Site<'a>,
    /// The name as it is written.
    site: Site<'a>,
    /// Worked out only where there are facts to look up.
    key: Option<Key>,
}

impl<'a> Checker<'a> {
    /// Warnings that point to one definition in a library are gathered into one.
    pub(in crate::check) fn complain(&mut self, complaint: Complaint<'a>, site: Site<'a>) {
        if complaint.is_versioned && self.conventions.is_for_other_version(self, site) {
            return;
        }
        let cause = complaint.label.as_ref().filter(|_| complaint.is_versioned).map(|(place, _)| *place);
        self.report_allowed_by(cause, site.cx, complaint.at(site));
    }

    pub(in crate::check) fn infer_select(&mut self, set: ExprId, path: &'a [Attr], cx: Context<'a>) -> Value<'a> {
        let mut value = self.infer(set, cx);
        let mut holder = cx.site(set);
        let mut key = (!cx.facts.is_empty()).then(|| self.key_of(set, cx));
        let reported = self.reports.len();
        for attr in path {
            key = key.map(|key| self.key_of_step(key, attr, cx));
            let site = match attr {
                Attr::Static(_, span) => cx.at(*span),
                Attr::Computed(name) => cx.site(*name),
            };
            let selection = Selection { holder, site, key };
            value = match attr {
                Attr::Static(name, _) => self.select_step(value, name, selection),
                Attr::Computed(name) => self.select_computed(value, *name, selection),
            };
            value = key.map_or(value, |key| self.narrow(value, key, cx.facts));
            // In `inherit (e) a`, the set stands apart from the name.
            holder.span =
                if cx.file().span(set).start <= site.span.start { holder.span.to(site.span) } else { site.span };
        }
        if reported < self.reports.len() {
            self.blame_hiding(set, path, cx);
        }
        value
    }

    /// The value of `set.path` for one who has typed it before, and only wants to look again.
    pub(in crate::check) fn select_quietly(&mut self, set: ExprId, path: &'a [Attr], cx: Context<'a>) -> Value<'a> {
        let mut value = self.infer(set, cx);
        let mut key = self.key_of(set, cx);
        for attr in path {
            let Attr::Static(name, _) = attr else { return Value::UNKNOWN };
            key = key.field(name);
            let lookup = self.lookup(value, name);
            value = self.take(lookup, cx);
            value = self.narrow(value, key, cx.facts);
        }
        value
    }

    /// `set.name`, as a rule does it on behalf of the code at `site`.
    pub fn select(&mut self, set: Value<'a>, name: &'a str, holder: Site<'a>, site: Site<'a>) -> Value<'a> {
        self.select_step(set, name, Selection { holder, site, key: None })
    }

    pub(in crate::check) fn take(&mut self, lookup: Lookup<'a>, cx: Context<'a>) -> Value<'a> {
        let is_from_variable = self.demands.variable.is_some_and(|it| it.cx.facts.identity() == cx.facts.identity());
        self.demands.named = lookup.field.filter(|_| is_from_variable);
        let value = lookup.field.map_or(Value::UNKNOWN, |field| self.demand(field, cx));
        self.named(value)
    }

    // Γ ⊢ e : { a :: t ∨ ⊥; ... }
    // ───────────────────────────
    // Γ ⊢ e.a : t
    fn select_step(&mut self, set: Value<'a>, name: &'a str, selection: Selection<'a>) -> Value<'a> {
        let Selection { holder, site, key } = selection;
        let set = self.presume(set);
        if set.is_never() {
            return set;
        }
        if key.is_some_and(|key| site.cx.facts.vouches_for(key)) {
            let lookup = self.lookup(set, name);
            return self.take(lookup, site.cx);
        }
        if !self.expect(set, Type::SET, Role::Selected(name), holder) {
            return Value::UNKNOWN;
        }
        if let Shape::Either(either) = set.shape
            && either.is_in_place
        {
            // If only some branches lack the name, the fault is theirs.
            if self.lookup(set, name).presence != Presence::Never
                && let Err(mismatch) = self.judge(set, site.cx, &mut |checker, member| {
                    let is_missing = checker.lookup(member, name).presence == Presence::Never;
                    if is_missing { Mismatch::fails(member, Problem::Lacks(name)) } else { Ok(()) }
                })
            {
                self.report_mismatch(&mismatch, Role::Selected(name), holder);
                return Value::UNKNOWN;
            }
            let selected = self.map_branches(either, site.cx, &mut |checker, member, cx| {
                checker.select_step(
                    member.value,
                    name,
                    Selection { holder: holder.within(cx), site: site.within(cx), key },
                )
            });
            return self.named(selected);
        }
        let is_ruled_out = key.is_some_and(|key| site.cx.facts.exists(key) == Some(false));
        let lookup = self.lookup(set, name);
        if lookup.presence == Presence::Sometimes(Grade::Gradual) {
            self.relies_on(set, site);
        }
        if site.cx.is_reporting() {
            let complaint = if is_ruled_out && !matches!(lookup.presence, Presence::Never | Presence::Always) {
                Some(ruled_out(&format!("`{name}`")))
            } else {
                self.complaint(set, name, lookup, holder)
            };
            if let Some(complaint) = complaint {
                // A name that a set written elsewhere lacks is mended there, once for all its uses.
                let root = set.origin.filter(|_| complaint.suggestion.is_none() && !complaint.is_versioned);
                self.rooted_in(root.map(|it| it.key().field(name)), |checker| checker.complain(complaint, site));
                return Value::UNKNOWN;
            }
        }
        self.take(lookup, site.cx)
    }

    pub(in crate::check) fn complaint(
        &mut self,
        set: Value<'a>,
        name: &'a str,
        found: Lookup<'a>,
        holder: Site<'a>,
    ) -> Option<Complaint<'a>> {
        if let Shape::Set(set) = set.shape
            && let Some(complaint) = set.attrs.complaint(self, name, found)
        {
            return Some(complaint);
        }
        let (severity, verb) = match found.presence {
            Presence::Never => (Severity::Error, "has no"),
            Presence::Sometimes(Grade::Inferred | Grade::Declared) if holder.cx.is_sound() => {
                (Severity::Error, "may lack the")
            }
            Presence::Sometimes(Grade::Declared) => (Severity::Warning, "may lack the"),
            _ => return None,
        };
        let message = format!("{} {verb} attribute `{name}`", self.quote_or(holder.place(), "the set"));
        let names = if found.presence == Presence::Never { self.names(set) } else { Vec::new() };
        let origin = set.origin.filter(|&origin| !holder.place().contains(origin));
        let label = origin.map(|origin| (origin, "the set comes from here".to_owned()));
        Some(Complaint { label, ..Complaint::missing(severity, message, closest(name, names)) })
    }

    // A computed name picks one field. Each name that a declaration allows must be there.
    fn select_computed(&mut self, set: Value<'a>, name: ExprId, selection: Selection<'a>) -> Value<'a> {
        let Selection { holder, site, key } = selection;
        let subject = self.thunk(name, site.cx);
        let computed = self.force(subject);
        if !self.expect(computed, Type::STRING, Role::Name, site) {
            return Value::UNKNOWN;
        }
        if let Some(name) = computed.as_str() {
            return self.select_step(set, name, selection);
        }
        let names = self.strings(computed);
        if key.is_some_and(|key| site.cx.facts.exists(key) == Some(false)) {
            self.report(site.cx, ruled_out(&self.quote(site.place())).at(site));
            return Value::UNKNOWN;
        }
        let is_guarded = key.is_some_and(|key| site.cx.facts.vouches_for(key));
        if !is_guarded && !self.expect(set, Type::SET, Role::Other("selecting by a computed name"), holder) {
            return Value::UNKNOWN;
        }
        let is_strict =
            computed.grade() == Grade::Declared || computed.grade() == Grade::Inferred && site.cx.is_sound();
        for &name in names.iter().flatten().filter(|_| is_strict && !is_guarded && site.cx.is_reporting()) {
            if self.lookup(set, name).presence == Presence::Never {
                let (name_text, set_text) = (self.quote(site.place()), self.quote_or(holder.place(), "the set"));
                let message = format!("{name_text} may be \"{name}\", but {set_text} has no such attribute");
                let severity = if site.cx.is_sound() { Severity::Error } else { Severity::Warning };
                let label = computed.origin.map(|origin| (origin, "declared here".to_owned()));
                self.report(site.cx, Complaint { label, ..Complaint::missing(severity, message, None) }.at(site));
                return Value::UNKNOWN;
            }
        }
        if !is_guarded
            && !is_strict
            && site.cx.is_sound()
            && names.iter().flatten().any(|name| self.lookup(set, name).presence == Presence::Never)
        {
            self.relies_on(computed, site);
        }
        if !is_guarded && !self.expect_any_name(set, computed, holder, site) {
            return Value::UNKNOWN;
        }
        self.choose_field(set, subject, computed, site.cx)
    }

    /// In an annotated binding, a name that may be any string needs a map. Tells whether it has one.
    pub(in crate::check) fn expect_any_name(
        &mut self,
        set: Value<'a>,
        name: Value<'a>,
        holder: Site<'a>,
        site: Site<'a>,
    ) -> bool {
        if !site.cx.is_sound() || set.is_never() || self.strings(name).is_some() || !self.listing(set).is_closed() {
            return true;
        }
        if name.grade() == Grade::Gradual {
            self.relies_on(name, site);
            return true;
        }
        let (name_text, set_text) = (self.quote(site.place()), self.quote_or(holder.place(), "the set"));
        let message = format!("{name_text} may be any string, but {set_text} has only some names");
        let help = "add a default with `or`, test with `?`, or list the names in the annotation";
        self.report(site.cx, Finding::error(Rule::MissingAttribute, site.span, message).with_help(help));
        false
    }

    /// The field of `set` under a name that is not known: a `switch`, with a branch for each field.
    fn choose_field(&mut self, set: Value<'a>, name: &'a Thunk<'a>, computed: Value<'a>, cx: Context<'a>) -> Value<'a> {
        let mut listing = self.listing(set);
        if let Shape::Set(set) = set.shape
            && let Some(chosen) = set.attrs.chosen()
        {
            listing.others = vec![chosen.into()];
        }
        if listing.entries.len() + listing.others.len() > CHOICES && !cx.is_sound() {
            return Value::UNKNOWN;
        }
        let mut members = Members::new();
        for entry in &listing.entries {
            let literal = self.types.string(entry.name);
            if let Some(facts) = self.assume(name, computed, Test::Is(literal), cx.facts) {
                let cx = cx.knowing(facts).behind_guard(computed.grade());
                let value = self.speculate(|checker| checker.take(Lookup::found(entry.thunk), cx));
                members.push(Member::new(value, facts));
            }
        }
        // In a type, the listed names are not among the others.
        if cx.is_sound()
            && matches!(set.shape, Shape::Typed(..))
            && let Some(names) = self.strings(computed)
            && names.iter().all(|name| listing.entries.iter().any(|entry| entry.name == *name))
        {
            listing.others.clear();
        }
        let only_listed = listing.others.is_empty();
        members.extend(listing.others.iter().map(|item| Member::new(self.glance(item.thunk), item.facts)));
        if members.is_empty() && !cx.is_sound() {
            return Value::UNKNOWN;
        }
        let is_declared = only_listed && computed.grade() == Grade::Declared && self.strings(computed).is_some();
        self.either(members, if is_declared { Grade::Declared } else { Grade::Inferred })
    }

    /// The outcomes of `set ? path` and, if `is_selected`, the value that is there when it holds.
    pub(in crate::check) fn probe_path(
        &mut self,
        set: ExprId,
        path: &'a [Attr],
        is_selected: bool,
        cx: Context<'a>,
    ) -> (Outcomes<'a>, Value<'a>) {
        let mut value = self.infer(set, cx);
        let mut key = self.key_of(set, cx);
        let mut outcomes = Outcomes { yes: Some(cx.facts), no: None, grade: Grade::Declared };
        if value.is_never() {
            outcomes.yes = None;
        }
        for (index, attr) in path.iter().enumerate() {
            let Some(facts) = outcomes.yes else { break };
            let cx = cx.knowing(facts);
            key = self.key_of_step(key, attr, cx);
            let (name, computed) = match attr {
                Attr::Static(name, _) => (Some(name.as_str()), None),
                Attr::Computed(name) => {
                    let subject = self.thunk(*name, cx);
                    let computed = if index == 0 { self.force(subject) } else { self.peek(subject) };
                    let is_name = self.expect(computed, Type::STRING, Role::Name, cx.site(*name));
                    (computed.as_str(), Some((subject, if is_name { computed } else { Value::UNKNOWN })))
                }
            };
            let mut step = self.has_attribute(value, name, key, facts);
            // Code for a Nix with such a setting has surroundings of which nothing is known.
            if index == 0
                && matches!(cx.file()[set], Expr::Builtins)
                && !cx.is_sound()
                && name.is_some_and(|name| self.needs_setting(name))
            {
                step.yes = None;
            }
            if let Some(name) =
                name.filter(|_| matches!(value.shape, Shape::Either(_) | Shape::Typed(..)) && !value.is_unknown())
            {
                for (side, has) in [(&mut step.yes, true), (&mut step.no, false)] {
                    *side = side
                        .and_then(|it| self.assume_of_path(set, &path[..index], Test::Has(name, has), cx.knowing(it)));
                }
            }
            let grade =
                if step.yes.is_some() && step.no.is_some() { outcomes.grade.min(step.grade) } else { outcomes.grade };
            outcomes = Outcomes { yes: step.yes, no: self.either_facts(outcomes.no, step.no), grade };
            if is_selected || index + 1 < path.len() {
                let found = self.when(outcomes, cx, |checker, cx| {
                    let field = match (name, computed) {
                        (None, Some((subject, computed))) => checker.choose_field(value, subject, computed, cx),
                        _ => {
                            let lookup = name.map_or(Lookup::UNKNOWN, |name| checker.lookup(value, name));
                            checker.take(lookup, cx)
                        }
                    };
                    checker.narrow(field, key, cx.facts)
                });
                value = found.unwrap_or(Value::NEVER);
            }
        }
        (outcomes, value)
    }

    /// Like [`Checker::probe_path`], for a function that is given the `names` and the set `subject`. The thunk has the
    /// value that is there when the test holds.
    pub(crate) fn probe_names(
        &mut self,
        mut subject: &'a Thunk<'a>,
        names: &[&'a str],
        cx: Context<'a>,
    ) -> (Outcomes<'a>, &'a Thunk<'a>) {
        let mut outcomes = Outcomes { yes: Some(cx.facts), no: None, grade: Grade::Declared };
        for &name in names {
            let Some(facts) = outcomes.yes else { break };
            let holder = subject;
            let (set, key) = (self.speculate(|checker| checker.demand(holder, cx.knowing(facts))), self.key(holder));
            let step = self.has_name(holder, set, name, facts);
            let grade =
                if step.yes.is_some() && step.no.is_some() { outcomes.grade.min(step.grade) } else { outcomes.grade };
            outcomes = Outcomes { yes: step.yes, no: self.either_facts(outcomes.no, step.no), grade };
            let (lookup, cx) = (self.lookup(set, name), cx.knowing(step.yes.unwrap_or(facts)));
            subject = self.lazy(move |checker| checker.take(lookup, cx)).keyed(key.field(name));
        }
        (outcomes, subject)
    }

    /// The outcomes of `set ? name`, where `set` is the value of `subject`.
    pub(in crate::check) fn has_name(
        &mut self,
        subject: &'a Thunk<'a>,
        set: Value<'a>,
        name: &'a str,
        facts: Facts<'a>,
    ) -> Outcomes<'a> {
        let key = self.key(subject).field(name);
        let mut outcomes = self.has_attribute(set, Some(name), key, facts);
        if !set.is_unknown() {
            for (side, has) in [(&mut outcomes.yes, true), (&mut outcomes.no, false)] {
                *side = side.and_then(|facts| self.assume(subject, set, Test::Has(name, has), facts));
            }
        }
        outcomes
    }

    /// The outcomes of asking `set` for a name, known or not, whose selection has the given key.
    pub(in crate::check) fn has_attribute(
        &mut self,
        set: Value<'a>,
        name: Option<&'a str>,
        key: Key,
        facts: Facts<'a>,
    ) -> Outcomes<'a> {
        let presence = match name {
            Some(name) => self.lookup(set, name).presence,
            None if self.may_be(set, Type::SET) => Presence::Unknown,
            None => Presence::Never,
        };
        let [yes, no] = [(true, Presence::Never), (false, Presence::Always)].map(|(found, excluded)| match presence {
            _ if presence == excluded => None,
            Presence::Always | Presence::Never => Some(facts),
            _ => self.learn(facts, key, Test::Exists(found), None),
        });
        Outcomes { yes, no, grade: if let Presence::Sometimes(grade) = presence { grade } else { Grade::Gradual } }
    }

    // `e.p or d` is `if e ? p then e.p else d`.
    pub(in crate::check) fn infer_select_or(
        &mut self,
        set: ExprId,
        path: &'a [Attr],
        default: ExprId,
        cx: Context<'a>,
    ) -> Value<'a> {
        let (outcomes, value) = self.probe_path(set, path, true, cx);
        let key = self.key_of_path(set, path, cx);
        let found = outcomes.yes.map(|facts| Member { value, facts, source: Some(self.ready(value).keyed(key)) });
        let members = [found, self.branch(outcomes.negated(), default, cx)];
        self.branches(members.into_iter().flatten().collect(), outcomes.grade, cx)
    }
}
