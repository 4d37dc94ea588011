//! A `lib` that a file was really given: nixpkgs' names with their signatures, and whatever it was extended with.

use std::path::Path;

use super::value::{Given, Observed};
use crate::check::{Attrs, Checker, Complaint, Listing, Lookup, Place, Shape, Value};
use crate::diagnostic::{Severity, closest, near_miss};
use crate::ecosystem::fallback::additions::Additions;
use crate::ecosystem::lib;
use crate::eval::{Evaluator, Pos, Set};
use crate::signature::{Member, Namespace};

/// `lib`, or a part of it such as `types`.
#[derive(Clone, Copy)]
struct Extended<'a> {
    observed: Observed<'a>,
    /// The same in nixpkgs, as the checker knows it.
    signed: Value<'a>,
    namespace: &'a Namespace,
    /// Where nixpkgs' `lib` lies.
    folder: &'a Path,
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
    let observed = Observed { given: Given { is_library: true, ..given }, name: "lib", ..observed };
    let (signed, folder) = (lib::lib(checker, Some(here)), checker.arena.path(top.folder().to_owned()));
    Some(checker.foreign_set(Extended { observed, signed, namespace: checker.signatures.lib(), folder }))
}

impl<'a> Extended<'a> {
    /// Whether each of the sets has `name` as nixpkgs defines it.
    fn is_standard(&self, name: &str) -> bool {
        let ev = self.observed.given.state;
        let is_standard = |pos| {
            let is_of_nixpkgs = ev.file(pos).is_some_and(|file| file.path().starts_with(self.folder));
            (is_of_nixpkgs || ev.lies_in(pos, "lib/default.nix")) && !ev.is_own(pos)
        };
        self.observed.sets.iter().all(|&set| ev.entry_named(set, name).is_some_and(|entry| is_standard(entry.pos)))
    }

    /// A part that has been replaced, as by `types = prev.types // { … }`. What it has kept keeps its signature.
    fn part(self, checker: &mut Checker<'a>, name: &'a str, namespace: &'a Namespace) -> Option<Value<'a>> {
        let Observed { given, sets, .. } = self.observed;
        let force = |ev: &mut Evaluator| {
            sets.iter().map(|&set| ev.force_set(ev.named(set, name)?, Pos::NONE).ok()).collect::<Option<Vec<_>>>()
        };
        let (sets, state) = given.state.ask_and_keep(force);
        let path = checker.arena.str(&format!("{}.{name}", self.observed.name));
        let observed = Observed { given: given.after(checker, state), name: path, sets: checker.arena.slice(sets?) };
        let signed = checker.field(self.signed, name);
        Some(checker.foreign_set(Self { observed, signed, namespace, ..self }))
    }
}

impl<'a> Attrs<'a> for Extended<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let signed = checker.lookup(self.signed, name);
        let member = self.namespace.members.get(name);
        let is_users = matches!(member, Some(Member::Value(member)) if member.from_user);
        match self.observed.get(checker, name) {
            _ if signed.field.is_some() && (is_users || self.is_standard(name)) => signed,
            // A `with` must stop here.
            Lookup { field: Some(field), .. }
                if self.observed.sets.iter().all(|&set| self.observed.given.state.has(set, name)) =>
            {
                let Some(Member::Namespace(namespace)) = member else { return Lookup::found(field) };
                Lookup::found(checker.lazy(|checker| self.part(checker, name, namespace).unwrap_or(Value::UNKNOWN)))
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
        Some(
            Complaint::missing(severity, format!("`{}` has no attribute `{name}`", self.observed.name), meant)
                .versioned(),
        )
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
