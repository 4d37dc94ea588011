//! Calls to the functions of the package set: fetchers, builders, `override`.

use std::sync::Arc;

use super::attributes::{Need, check_fetcher, require};
use super::call_package::{check_names, stranger};
use super::{Builder, build};
use crate::check::{Call, Checker, Presence, Role, Shape, Site, Value};
use crate::ecosystem::index::value::{Indexed, presumed};
use crate::ecosystem::index::{Function, Refusal};
use crate::ir::{Formal, Name, Pattern};
use crate::types::Type;

/// The function at `source`. As a `__functor` its `arity` is 2, and the first argument is the set.
pub fn function<'a>(checker: &Checker<'a>, source: Indexed<'a>, function: &'a Function, arity: usize) -> Value<'a> {
    let name = source.node.name();
    checker.function(name, arity, move |checker, call: &Call<'a>| {
        let (arg, site) = (*call.args.last()?, call.site_of(arity - 1));
        if function.builder_sets.is_some() && name != "override" {
            return Some(build(checker, Builder::Wrapper(source, function), arg, call.site));
        }
        if function.pattern.is_some() && site.cx.is_reporting() {
            let given = checker.speculate(|checker| checker.demand(arg, site.cx));
            if name == "override" {
                check_override(checker, source, function, given, site);
            } else if checker.expect(given, Type::SET, Role::Argument { function: name, index: 0 }, site) {
                check_pattern(checker, source, function, given, site);
            }
        }
        if name == "override" {
            return Some(Value::UNKNOWN);
        }
        // At home the agenda sees to the argument.
        if site.cx.is_reporting() && site.cx.is_in_call() {
            checker.escape(arg);
        }
        let node = checker.arena.keep(source.node.result(source.checkout));
        Some(Indexed { node, ..source }.deferred_value(checker))
    })
}

/// `override` merges its argument into an earlier one, so no formal is required.
fn check_override<'a>(
    checker: &mut Checker<'a>,
    source: Indexed<'a>,
    function: &'a Function,
    changes: Value<'a>,
    site: Site<'a>,
) {
    // A look-alike from another scope may take other arguments.
    let Some((pattern, header)) = function.header(checker).filter(|_| source.is_exact) else { return };
    checker.note_argument(changes, pattern, header);
    if let Some(entry) = stranger(checker, changes, pattern)
        && let Some(Refusal::Unexpected(_)) = source.node.refusal(source.checkout, [entry.name.into()])
        && !source.here.is_for_other_nixpkgs(checker, site)
    {
        check_names(checker, changes, pattern, header, site);
    }
}

// python3.withPackages f  is an environment of  f python3.pkgs
pub fn with_packages<'a>(checker: &Checker<'a>, scope: Indexed<'a>) -> Value<'a> {
    checker.function("withPackages", 1, move |checker, call| {
        let (&selector, site) = (call.args.first()?, call.site_of(0));
        // Some interpreters take a plain list too.
        if site.cx.is_home()
            && let Shape::Closure(closure) = checker.peek(selector).shape
            && closure.cx.is_home()
        {
            let scope = checker.ready(presumed(checker, move |checker| scope.value(checker)));
            checker.escape(checker.lazy(move |checker| {
                let chosen = checker.enter(closure, Some(scope));
                let site = closure.cx.site(closure.lambda.body);
                require(checker, "withPackages", checker.ready(chosen), Need::Dependencies, site);
                chosen
            }));
        }
        Some(presumed(checker, |_| Value::UNKNOWN))
    })
}

/// Holds `given` to the pattern of the function `name`, and tells whether it passes.
pub fn check_pattern<'a>(
    checker: &mut Checker<'a>,
    source: Indexed<'a>,
    function: &'a Function,
    given: Value<'a>,
    site: Site<'a>,
) -> bool {
    let (name, Some((pattern, header))) = (source.node.name(), function.header(checker)) else { return true };
    checker.note_argument(given, pattern, header);
    let pattern = if function.is_wrapped { as_run(checker, source, pattern, given) } else { pattern };
    if !checker.matches_pattern(given, pattern, Some(header), &format!("`{name}`"), site) {
        return false;
    }
    !name.starts_with("fetch") || check_fetcher(checker, source, given, site)
}

/// A wrapper may take names out of its argument and put others in. So where `given` does not match the `pattern` behind it,
/// the function is called, and the pattern is widened to object only to what that call has failed for.
fn as_run<'a>(checker: &mut Checker<'a>, source: Indexed<'a>, pattern: &'a Pattern, given: Value<'a>) -> &'a Pattern {
    let is_lacking = |formal: &'a Formal| {
        formal.default.is_none() && checker.lookup(given, &formal.name).presence != Presence::Always
    };
    let lacks_formal = pattern.formals.iter().any(is_lacking);
    let listing = checker.listing(given);
    let names: Vec<Name> = listing.entries.iter().map(|entry| entry.name.into()).collect();
    if !lacks_formal && (pattern.ellipsis || names.iter().all(|name| pattern.formal(name).is_some())) {
        return pattern;
    }
    let (missing, unexpected) = match source.node.refusal(source.checkout, names.iter().cloned()) {
        Some(Refusal::Missing(name)) => (Some(name), None),
        Some(Refusal::Unexpected(name)) => (None, Some(name)),
        None => (None, None),
    };
    let own = pattern.formals.iter().map(|formal| match missing.as_ref() == Some(&formal.name) {
        true => formal.clone(),
        false => Formal::optional(formal.name.clone(), formal.span),
    });
    // With a formal missing, a stranger is likely to be its misspelling.
    let further = names
        .into_iter()
        .filter(|name| missing.is_none() && pattern.formal(name).is_none() && Some(name) != unexpected.as_ref());
    let further = further.map(|name| Formal::optional(name, pattern.span));
    let widened = Pattern { formals: own.chain(further).collect(), ellipsis: unexpected.is_none(), span: pattern.span };
    checker.arena.keep(Arc::new(widened))
}
