//! A `lib` that a file was really given: nixpkgs' names with their signatures, and whatever it was extended with.

use super::value::{Given, Observed};
use crate::check::{Attrs, Checker, Complaint, Listing, Lookup, Place, Shape, Value};
use crate::diagnostic::{Severity, closest, near_miss};
use crate::ecosystem::fallback::additions::Additions;
use crate::ecosystem::lib;
use crate::eval::Set;
use crate::signature::Member;

struct Extended<'a> {
    observed: Observed<'a>,
    /// nixpkgs' `lib` as the checker knows it.
    signed: Value<'a>,
}

/// `None` if the sets are no `lib`.
pub(super) fn of<'a>(checker: &mut Checker<'a>, observed: Observed<'a>) -> Option<Value<'a>> {
    let Observed { given, sets, .. } = observed;
    let top = |&set: &Set| {
        // The top of `lib` takes this from `lib.modules`, and nobody replaces it.
        given
            .state
            .file(given.state.entry_named(set, "evalModules")?.pos)
            .filter(|file| file.path().ends_with("lib/default.nix"))
    };
    let tops: Vec<_> = sets.iter().map(top).collect::<Option<_>>()?;
    let top = tops.first()?;
    let checkout = top.folder().parent().and_then(|root| given.followed.checkouts.at(root));
    let is_closed = tops.iter().all(|other| other.path() == top.path())
        && sets.iter().all(|&set| given.state.set_gap(set).is_none());
    let additions = Additions { extends_lib: !is_closed, ..Additions::default() };
    let here = given.here.given(checkout.map(|checkout| checker.arena.keep(checkout)), additions, false);
    let observed = Observed { given: Given { is_library: true, ..given }, ..observed };
    Some(checker.foreign_set(Extended { observed, signed: lib::lib(checker, Some(here)) }))
}

impl<'a> Extended<'a> {
    /// Whether each of the sets has `name` as nixpkgs defines it.
    fn is_standard(&self, name: &str) -> bool {
        let ev = self.observed.given.state;
        let is_standard = |pos| ev.lies_in(pos, "lib/default.nix") && !ev.is_own(pos);
        self.observed.sets.iter().all(|&set| ev.entry_named(set, name).is_some_and(|entry| is_standard(entry.pos)))
    }
}

impl<'a> Attrs<'a> for Extended<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let signed = checker.lookup(self.signed, name);
        let is_users =
            matches!(checker.signatures.lib().members.get(name), Some(Member::Value(member)) if member.from_user);
        match self.observed.get(checker, name) {
            _ if signed.field.is_some() && (is_users || self.is_standard(name)) => signed,
            // A `with` must stop here.
            Lookup { field: Some(field), .. }
                if self.observed.sets.iter().all(|&set| self.observed.given.state.has(set, name)) =>
            {
                Lookup::found(field)
            }
            other => other,
        }
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, found: Lookup<'a>) -> Option<Complaint<'a>> {
        // Where not all is known, whoever uses the module may pass it the project's own extension.
        let Given { is_complete, here, followed, .. } = self.observed.given;
        if found.field.is_some() || !is_complete && here.defines(name) {
            return None;
        }
        let names = self.names(checker);
        let meant = if self.observed.lacks(name) { closest(name, names) } else { Some(near_miss(name, names)?) };
        // Where the code is reached, the evaluator has made this an error. It does not reach a module for others.
        let is_offered = followed.reached(here.file).is_some_and(|file| !file.placed.is_empty());
        let is_sure = is_offered && self.observed.lacks(name) && here.is_lib_closed();
        let severity = if is_sure { Severity::Error } else { Severity::Warning };
        Some(Complaint::missing(severity, format!("`lib` has no attribute `{name}`"), meant).versioned())
    }

    fn names(&'a self, checker: &mut Checker<'a>) -> Vec<&'a str> {
        self.observed.names(checker)
    }

    fn definition(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<(Place<'a>, Option<&'a str>)> {
        match self.signed.shape {
            Shape::Set(signed) if self.is_standard(name) => signed.attrs.definition(checker, name),
            _ => self.observed.definition(checker, name),
        }
    }
}
