//! Calls to the functions of the package set: fetchers, builders, `override`.

use super::attributes::{Need, require};
use super::call_package::{check_names, stranger};
use super::{Builder, build};
use crate::check::{Call, Checker, Place, Presence, Role, Site, Value};
use crate::diagnostic::{Finding, Rule};
use crate::nixpkgs::survey::{Calling, Function};
use crate::nixpkgs::surveyed::Surveyed;
use crate::types::Type;

/// The function at `source`. As a `__functor` its `arity` is 2, and the first argument is the set.
pub fn function<'a>(checker: &Checker<'a>, source: Surveyed<'a>, function: &'a Function, arity: usize) -> Value<'a> {
    let name = source.node.name();
    checker.function(name, arity, move |checker, call: &Call<'a>| {
        let (arg, site) = (*call.args.last()?, call.site_of(arity - 1));
        match (&function.pattern, function.calling) {
            (_, Calling::Building) => return Some(build(checker, Builder::Wrapper(name, function), arg, call.site)),
            // A look-alike from another scope may take other arguments.
            (Some((pattern, file)), Calling::Overriding) if source.is_exact && site.cx.is_heard() => {
                let changes = checker.speculate(|checker| checker.demand(arg, site.cx));
                let header = Place { source: file, span: pattern.span };
                checker.note_argument(changes, pattern, header);
                if stranger(checker, changes, pattern).is_some() && !source.here.is_for_other_nixpkgs(checker, site) {
                    check_names(checker, changes, pattern, header, site);
                }
            }
            (Some(_), Calling::Plain | Calling::Asserting) if site.cx.is_heard() => {
                let given = checker.speculate(|checker| checker.demand(arg, site.cx));
                if checker.expect(given, Type::SET, Role::Argument { function: name, index: 0 }, site) {
                    check_pattern(checker, name, function, given, site);
                }
            }
            _ => {}
        }
        Some(Surveyed { node: function.result(source.node), ..source }.thrifty_value(checker))
    })
}

/// Holds `given` to the pattern of the function `name`, and tells whether it passes.
pub fn check_pattern<'a>(
    checker: &mut Checker<'a>,
    name: &str,
    function: &'a Function,
    given: Value<'a>,
    site: Site<'a>,
) -> bool {
    let Some((pattern, source)) = &function.pattern else { return true };
    let header = Place { source, span: pattern.span };
    checker.note_argument(given, pattern, header);
    if !checker.matches_pattern(given, pattern, Some(header), &format!("`{name}`"), site) {
        return false;
    }
    if !name.starts_with("fetch") {
        return true;
    }
    // The fetchers for forges begin by asserting that exactly one of the two is given.
    if function.calling == Calling::Asserting
        && pattern.formal("repo").is_some()
        && ["rev", "tag"]
            .iter()
            .all(|it| pattern.formal(it).is_some() && checker.lookup(given, it).presence == Presence::Never)
    {
        let finding = Finding::error(Rule::MissingArgument, site.span, format!("`{name}` needs `rev` or `tag`"));
        checker.report(site.cx, finding.with_label(source, pattern.span, "it takes these"));
        return false;
    }
    checker.listing(given).entries.iter().all(|entry| {
        let need = match entry.name {
            "owner" | "repo" | "rev" | "tag" | "url" | "hash" | "sha256" | "sha512" | "name" => Need::TextOrNull,
            "pname" | "version" if name == "fetchPypi" || name == "fetchCrate" => Need::TextOrNull,
            "urls" | "excludes" | "includes" => Need::List,
            "fetchSubmodules" | "stripRoot" => Need::Boolean,
            _ => return true,
        };
        require(checker, entry.name, entry.thunk, need, site)
    })
}
