//! A package of the checkout: which attributes it has, and what `overrideAttrs` finds in it.

use super::Derivation;
use crate::check::{Attrs, Checker, Complaint, Listing, Lookup, Shape, Value};
use crate::diagnostic::Severity;
use crate::ecosystem::file_context;
use crate::ecosystem::index::value::{Indexed, presumed};

/// The objection to `name` in a package or a part of one. The package is evaluated with its defaults, and an override or a
/// setting may add to it. So this is only a warning.
pub fn lacks<'a>(set: Indexed<'a>, name: &str) -> Option<Complaint<'a>> {
    let Indexed { here, checkout, node, is_exact } = set;
    // Splicing and the bootstrap leave marks.
    if node.is_from_call() || name.starts_with("__") || !node.lacks(checkout, name) {
        return None;
    }
    let is_closed = !here.may_replace_packages();
    // `pname` is no slip for `name`, which every package has.
    let names = set.members()?.names().filter(|known| is_closed || *known != "name").collect();
    let complaint =
        file_context::lacks(node, name, names, is_closed && is_exact).filter(|_| is_closed || !here.defines(name))?;
    Some(Complaint { severity: Severity::Warning, ..complaint }.versioned())
}

// p.overrideAttrs (old: e)  and  p.overrideAttrs (final: old: e)  type `e` with p's arguments for `old`.
pub fn override_attrs<'a>(checker: &Checker<'a>, package: Indexed<'a>) -> Value<'a> {
    checker.function("overrideAttrs", 1, move |checker, call| {
        if call.site.cx.is_home()
            && let Shape::Closure(closure) = checker.peek(call.args.first()?).shape
            && closure.cx.is_home()
        {
            let old = checker.ready(presumed(checker, move |checker| {
                let node = checker.arena.keep(package.node.arguments(package.checkout));
                checker.foreign_set(Arguments(Indexed { node, ..package }))
            }));
            let takes_final = closure.is_curried();
            checker.escape(checker.lazy(move |checker| {
                let result = checker.enter(closure, (!takes_final).then_some(old));
                match result.shape {
                    Shape::Closure(inner) if takes_final => checker.enter(inner, Some(old)),
                    _ => result,
                }
            }));
        }
        Some(checker.foreign_set(*Derivation::OPAQUE))
    })
}

/// What `mkDerivation` was given.
struct Arguments<'a>(Indexed<'a>);

impl<'a> Attrs<'a> for Arguments<'a> {
    fn get(&'a self, _: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let is_absent = self.0.members().is_some_and(|members| members.is_closed && members.get(name).is_none());
        if is_absent { Lookup::UNLISTED } else { Lookup::UNKNOWN }
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }

    fn complaint(&'a self, _: &mut Checker<'a>, name: &'a str, _: Lookup<'a>) -> Option<Complaint<'a>> {
        let complaint = lacks(self.0, name)?;
        Some(Complaint { message: format!("`{}` was not built with an attribute `{name}`", self.0.node), ..complaint })
    }

    fn names(&'a self, checker: &mut Checker<'a>) -> Vec<&'a str> {
        self.0.names(checker)
    }
}
