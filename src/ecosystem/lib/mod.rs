//! nixpkgs' `lib`. The signatures give the types, and a checkout says which names there are.

pub(super) mod fixed_points;
mod known_names;
mod rules;
mod source;

pub use rules::rule;
pub use source::check_source;

use super::file_context::FileContext;
use super::index::value::{Indexed, presumed};
use crate::check::{Attrs, Checker, Closure, Complaint, Library, Listing, Lookup, Place, Value};
use crate::signature::Member;

/// The members that hold data, of which a signature cannot list the names.
const DATA: [&str; 6] = ["licenses", "maintainers", "platforms", "sourceTypes", "systems", "teams"];

/// What nixpkgs' flake and home-manager add, unseen by the files that get their `lib`.
const USUAL_ADDITIONS: [&str; 3] = ["nixos", "nixosSystem", "hm"];

pub fn parameter<'a>(
    checker: &mut Checker<'a>,
    here: Option<&'a FileContext<'a>>,
    closure: &'a Closure<'a>,
    name: &'a str,
) -> Option<Value<'a>> {
    // In `map (lib: "${lib}/lib") libs` it is some lib, so a plain parameter counts only at the top.
    (name == "lib" && (closure.lambda.pattern.is_some() || closure.is_root()))
        .then(|| presumed(checker, move |checker| lib(checker, here)))
}

/// Without surroundings or a checkout, only the signatures speak.
pub fn lib<'a>(checker: &Checker<'a>, here: Option<&'a FileContext<'a>>) -> Value<'a> {
    let signed = Library { namespace: checker.signatures.lib(), path: "lib" };
    match here.and_then(|here| Some((here, here.checkout?))) {
        Some((here, checkout)) => {
            checker.foreign_set(Lib { signed, source: Indexed { here, checkout, node: &checkout.lib, is_exact: true } })
        }
        None => checker.foreign_set(signed),
    }
}

/// `lib`, or a part of it that has signatures.
struct Lib<'a> {
    signed: Library<'a>,
    source: Indexed<'a>,
}

impl<'a> Lib<'a> {
    fn is_top(&self) -> bool {
        self.signed.path == "lib"
    }

    /// Whether the checkout is sure to lack the name, and nothing is likely to add it.
    fn is_absent(&self, name: &str) -> bool {
        let is_users = matches!(self.signed.namespace.members.get(name), Some(Member::Value(entry)) if entry.from_user);
        self.source.members().is_some_and(|members| members.is_closed && members.get(name).is_none())
            && !(is_users || self.is_top() && USUAL_ADDITIONS.contains(&name))
            && self.source.here.is_lib_closed()
    }
}

impl<'a> Attrs<'a> for Lib<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let members = self.source.members();
        let source = members.and_then(|it| it.get(name)).map(|member| self.source.member(name, member));
        let value = match (self.signed.namespace.members.get(name), source) {
            (Some(Member::Namespace(namespace)), Some(source)) => {
                checker.foreign_set(Lib { signed: Library { namespace, path: name }, source })
            }
            (Some(Member::Value(entry)), Some(source)) => {
                let is_data = self.is_top() && !entry.from_user && DATA.contains(&name);
                if is_data && source.members().is_some() { checker.foreign_set(source) } else { checker.signed(entry) }
            }
            (None, Some(source)) => source.deferred_value(checker),
            // A `with` must not look past a part that the scope may have extended.
            (None, None) if !self.is_top() && self.source.here.has_scoped_lib() => return Lookup::UNKNOWN,
            (Some(_), None) if !self.is_absent(name) => return self.signed.get(checker, name),
            (_, None) => return Lookup::UNLISTED,
        };
        Lookup::found(checker.ready(value))
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, found: Lookup<'a>) -> Option<Complaint<'a>> {
        if found.field.is_some() {
            return None;
        }
        let lack = self.source.here.lacks(self.source.node, name, self.names(checker), self.is_absent(name));
        lack.or_else(|| self.signed.misplaced(checker, name))
    }

    fn names(&'a self, checker: &mut Checker<'a>) -> Vec<&'a str> {
        match self.source.members() {
            Some(members) if members.is_closed => members.names().collect(),
            _ => self.signed.names(checker),
        }
    }

    fn definition(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<(Place<'a>, Option<&'a str>)> {
        // The top of `lib` only passes the name on; its signature tells from where.
        if let Some(Member::Value(entry)) = self.signed.namespace.members.get(name).filter(|_| self.is_top())
            && let Some((part, own)) = entry.name.strip_prefix("lib.").and_then(|path| path.split_once('.'))
            && let Some(member) = self.source.members()?.get(part)
            && let Some(place) = self.source.member(part, member).members().and_then(|part| part.place(checker, own))
        {
            return Some((place, None));
        }
        self.source.definition(checker, name)
    }
}
