//! Names that come from a `with`.

use crate::check::context::With;
use crate::check::{Checker, Complaint, Context, Grade, Key, Lookup, Presence, Role, Shape, Site, Thunk, Value};
use crate::diagnostic::{Rule, Severity, closest, near_miss};
use crate::types::Type;

fn enclosing<'a>(cx: Context<'a>) -> impl Iterator<Item = &'a With<'a>> {
    std::iter::successors(cx.scope.with, |with| with.outer)
}

impl<'a> Checker<'a> {
    fn with_set(&mut self, with: &'a With<'a>, is_sure: bool, cx: Context<'a>) -> Value<'a> {
        let set = if is_sure { self.demand(with.set, cx) } else { self.speculate(|it| it.demand(with.set, cx)) };
        self.presume(set)
    }

    /// The innermost `with` that has `name` or may have it, and what it gives.
    pub fn supplier(&mut self, name: &'a str, cx: Context<'a>) -> Option<(&'a Thunk<'a>, Lookup<'a>)> {
        let (mut is_sure, mut unknown) = (true, None);
        for with in enclosing(cx) {
            let set = self.with_set(with, is_sure, cx);
            if set.is_never() || !self.may_be(set, Type::SET) {
                return Some((with.set, Lookup::UNKNOWN));
            }
            self.typings.served.extend(with.set.site().filter(|_| cx.is_home()).map(|site| site.span));
            let lookup = self.lookup(set, name);
            match lookup.presence {
                Presence::Never => {}
                Presence::Unlisted => is_sure = false,
                Presence::Always => return Some((with.set, lookup)),
                _ if lookup.field.is_none() && with.outer.is_some() && self.conventions.is_reserved(name) => {
                    unknown = unknown.or(Some((with.set, Lookup::UNKNOWN)));
                    is_sure = false;
                }
                _ => return Some((with.set, if with.outer.is_some() { Lookup::UNKNOWN } else { lookup })),
            }
        }
        unknown
    }

    // A name without a binding is selected from the innermost `with` that has it.
    pub(in crate::check) fn infer_with_variable(&mut self, name: &'a str, site: Site<'a>) -> Value<'a> {
        let cx = site.cx;
        let Some((supplier, lookup)) = self.supplier(name, cx) else {
            if cx.is_reporting() {
                self.report_unsupplied(name, site);
            }
            return Value::UNKNOWN;
        };
        let set = self.speculate(|checker| checker.demand(supplier, cx));
        let holder = supplier.site().map_or(site, |holder| holder.within(cx));
        let set = if cx.is_sound() { self.presume(set) } else { set };
        if !self.expect(set, Type::SET, Role::Operand("with"), holder) {
            return Value::UNKNOWN;
        }
        let key = (!cx.facts.is_empty()).then(|| self.key(supplier).field(name));
        if let Shape::Set(set) = self.presume(set).shape
            && cx.is_reporting()
            // Where the set may lack the name, another `with` may have it.
            && (lookup.presence != Presence::Unknown || enclosing(cx).nth(1).is_none())
            && !key.is_some_and(|key| cx.facts.vouches_for(key))
            && let Some(complaint) = set.attrs.complaint(self, name, lookup)
        {
            self.complain(complaint, site);
            return Value::UNKNOWN;
        }
        if matches!(lookup.presence, Presence::Sometimes(_))
            && cx.is_sound()
            && !key.is_some_and(|key| cx.facts.vouches_for(key))
            && let Some(complaint) = self.complaint(set, name, lookup, holder)
        {
            self.report(cx, complaint.at(site));
        }
        self.demands.variable = Some(site);
        let is_open = cx.is_sound() && lookup.field.is_none();
        let value = if is_open { self.take_from_any(name, site) } else { self.take(lookup, cx) };
        key.map_or(value, |key| self.narrow(value, key, cx.facts))
    }

    // A `with` that may have the name gives one member, and those around it the others.
    fn take_from_any(&mut self, name: &'a str, site: Site<'a>) -> Value<'a> {
        let cx = site.cx;
        let (mut values, mut lacking, mut is_assumed) = (Vec::new(), None, false);
        for with in enclosing(cx) {
            let (set, key) = (self.with_set(with, false, cx), self.key(with.set).field(name));
            let holder = with.set.site().map_or(site, |holder| holder.within(cx));
            if set.is_never() {
                return self.union(values, Grade::Inferred);
            }
            if !self.expect(set, Type::SET, Role::Operand("with"), holder) {
                return Value::UNKNOWN;
            }
            let (lookup, tested) = (self.lookup(set, name), cx.facts.exists(key));
            if tested == Some(false) || matches!(lookup.presence, Presence::Never | Presence::Unlisted) {
                continue;
            }
            let value = self.take(lookup, cx);
            values.push(self.narrow(value, key, cx.facts));
            // Only a test for a builtin stays undecided; this Nix has it.
            let is_builtin =
                self.signatures.builtins().members.contains_key(name) && self.key(with.set) == Key::constant('B');
            if tested == Some(true) || lookup.presence == Presence::Always || is_builtin {
                return self.union(values, Grade::Inferred);
            }
            is_assumed |= lookup.presence == Presence::Unknown;
            lacking = self.complaint(set, name, lookup, holder).or(lacking);
        }
        if let Some(complaint) = lacking.filter(|_| !is_assumed) {
            self.report(cx, complaint.at(site));
        }
        if values.is_empty() { Value::UNKNOWN } else { self.union(values, Grade::Inferred) }
    }

    /// The name is undefined if every set is sure to lack it. If one is known only in part, a near
    /// miss is all that counts, unless the conventions know better.
    fn report_unsupplied(&mut self, name: &'a str, site: Site<'a>) {
        let mut severity = Severity::Error;
        let mut partly_known = Vec::new();
        let mut candidates: Vec<&'a str> = Vec::new();
        for with in enclosing(site.cx) {
            let key = self.key(with.set).field(name);
            if site.cx.facts.vouches_for(key) {
                return;
            }
            let set = self.with_set(with, false, site.cx);
            let lookup = self.lookup(set, name);
            match self.complaint(set, name, lookup, site) {
                Some(complaint) if complaint.is_versioned && self.conventions.is_for_other_version(self, site) => {
                    return;
                }
                Some(complaint) => {
                    severity = severity.min(complaint.severity);
                    candidates.extend(complaint.suggestion.map(|suggestion| self.arena.str(&suggestion)));
                }
                None => partly_known.push(set),
            }
        }
        let is_partly_known = !partly_known.is_empty();
        let suggestion = if is_partly_known { near_miss(name, candidates) } else { closest(name, candidates) };
        if is_partly_known && suggestion.is_none() && !self.conventions.is_stray_name(self, name, &partly_known, site) {
            return;
        }
        let severity = if is_partly_known { Severity::Warning } else { severity };
        let complaint = Complaint::missing(severity, format!("undefined variable `{name}`"), suggestion);
        let mut finding = Complaint { rule: Rule::UndefinedVariable, ..complaint }.at(site);
        for place in enclosing(site.cx).filter_map(|with| with.set.place()).take(3) {
            finding = finding.with_label(place.source, place.span, format!("this `with` has no `{name}`"));
        }
        // As for a name outside any `with`, all uses make one finding, unless each has a repair.
        let root = suggestion.is_none().then(|| Key::constant(name));
        self.rooted_in(root, |checker| checker.report(site.cx, finding));
    }
}
