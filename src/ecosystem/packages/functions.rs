//! Calls to the functions of the package set: fetchers, builders, `override`.

use super::attributes::{Need, check_fetcher, require};
use super::call_package::{check_names, stranger};
use super::{Builder, build};
use crate::check::{Call, Checker, Place, Role, Shape, Site, Value};
use crate::ecosystem::index::value::{Indexed, presumed};
use crate::ecosystem::index::{Calling, Function};
use crate::types::Type;

/// The function at `source`. As a `__functor` its `arity` is 2, and the first argument is the set.
pub fn function<'a>(checker: &Checker<'a>, source: Indexed<'a>, function: &'a Function, arity: usize) -> Value<'a> {
    let name = source.node.name();
    checker.function(name, arity, move |checker, call: &Call<'a>| {
        let (arg, site) = (*call.args.last()?, call.site_of(arity - 1));
        match (&function.pattern, function.calling) {
            (_, Calling::Building) => return Some(build(checker, Builder::Wrapper(source, function), arg, call.site)),
            // A look-alike from another scope may take other arguments.
            (Some((pattern, file)), Calling::Overriding) if source.is_exact && site.cx.is_heard() => {
                let changes = checker.speculate(|checker| checker.demand(arg, site.cx));
                let header = Place { source: file, span: pattern.span };
                checker.note_argument(changes, pattern, header);
                if stranger(checker, changes, pattern).is_some() && !source.here.is_for_other_nixpkgs(checker, site) {
                    check_names(checker, changes, pattern, header, site);
                }
            }
            (Some(_), Calling::Plain) if site.cx.is_heard() => {
                let given = checker.speculate(|checker| checker.demand(arg, site.cx));
                if checker.expect(given, Type::SET, Role::Argument { function: name, index: 0 }, site) {
                    check_pattern(checker, source, function, given, site);
                }
            }
            _ => {}
        }
        let result = Indexed { node: function.result(source.node), ..source };
        // At home the agenda sees to the argument.
        if site.cx.is_heard() && function.calling != Calling::Overriding && site.cx.is_in_call() {
            checker.escape(arg);
        }
        Some(result.thrifty_value(checker))
    })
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
    let (name, Some((pattern, file))) = (source.node.name(), &function.pattern) else { return true };
    let header = Place { source: file, span: pattern.span };
    checker.note_argument(given, pattern, header);
    if !checker.matches_pattern(given, pattern, Some(header), &format!("`{name}`"), site) {
        return false;
    }
    !name.starts_with("fetch") || check_fetcher(checker, source, given, site)
}
