//! A package of the checkout: which attributes it has, and what `overrideAttrs` finds in it.

use super::Derivation;
use crate::check::{Attrs, Checker, Complaint, Grade, Listing, Lookup, Shape, Value};
use crate::diagnostic::Severity;
use crate::ecosystem::file_context::lacks;
use crate::ecosystem::index::value::{Indexed, presumed};
use crate::ecosystem::index::{Members, Package};
use crate::ir::Name;
use crate::types::Type;

#[derive(Clone, Copy)]
pub struct KnownPackage<'a> {
    pub source: Indexed<'a>,
    pub members: &'a Members,
    pub package: &'a Package,
}

impl<'a> KnownPackage<'a> {
    /// Whether it may have `name`, which is not among its members.
    fn may_have(self, checker: &Checker<'a>, name: &str) -> bool {
        self.package.arguments.has(name)
            || self.package.others.has(name)
            || self.source.checkout.is_added_by_builder(checker.files, name)
    }

    pub fn get(self, checker: &Checker<'a>, name: &str) -> Lookup<'a> {
        let terms = &self.package.terms;
        if name == "version" && terms.version.is_some() || name == "pname" && terms.pname.is_some() {
            return Lookup::assumed(checker.ready(Value::typed(Type::STRING, Grade::Gradual)));
        }
        if name == "meta" {
            return Lookup::assumed(checker.ready(presumed(checker, move |checker| checker.foreign_set(Meta(self)))));
        }
        if self.members.is_closed && !self.may_have(checker, name) { Lookup::UNLISTED } else { Lookup::UNKNOWN }
    }

    pub fn complaint(self, checker: &Checker<'a>, name: &str) -> Option<Complaint<'a>> {
        let written = self.package.arguments.known.iter().chain(&self.package.others.known).map(Name::as_str);
        let names = self.members.names().chain(written).collect();
        let subject = self.source.node.to_string();
        (!self.may_have(checker, name)).then(|| self.lacks(&subject, name, names, self.members.is_closed))?
    }

    /// The package is read with its defaults, and an override or a setting may add to it. So this is only a warning.
    fn lacks(self, subject: &str, name: &str, mut names: Vec<&str>, is_closed: bool) -> Option<Complaint<'a>> {
        let Indexed { here, is_exact, node, .. } = self.source;
        if node.is_from_call() {
            return None;
        }
        let is_closed = is_closed && !here.may_replace_packages();
        // `pname` is no slip for `name`, which every package has.
        names.retain(|known| is_closed || *known != "name");
        let complaint =
            lacks(subject, name, names, is_closed && is_exact).filter(|_| is_closed || !here.defines(name))?;
        Some(Complaint { severity: Severity::Warning, ..complaint }.versioned())
    }

    // p.overrideAttrs (old: e)  and  p.overrideAttrs (final: old: e)  type `e` with p's arguments for `old`.
    pub fn override_attrs(self, checker: &Checker<'a>) -> Value<'a> {
        checker.function("overrideAttrs", 1, move |checker, call| {
            if call.site.cx.is_home()
                && let Shape::Closure(closure) = checker.peek(call.args.first()?).shape
                && closure.cx.is_home()
            {
                let old = checker.ready(presumed(checker, move |checker| checker.foreign_set(Arguments(self))));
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
}

/// What `mkDerivation` was given.
struct Arguments<'a>(KnownPackage<'a>);

impl<'a> Attrs<'a> for Arguments<'a> {
    fn get(&'a self, _: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let names = &self.0.package.arguments;
        if names.is_open || names.has(name) { Lookup::UNKNOWN } else { Lookup::UNLISTED }
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, _: Lookup<'a>) -> Option<Complaint<'a>> {
        let (known, names) = (self.0, &self.0.package.arguments);
        if names.has(name) || names.is_open && known.may_have(checker, name) {
            return None;
        }
        let complaint = known.lacks("", name, self.names(checker), !names.is_open)?;
        let message = format!("`{}` was not built with an attribute `{name}`", known.source.node);
        Some(Complaint { message, ..complaint })
    }

    fn names(&'a self, _: &mut Checker<'a>) -> Vec<&'a str> {
        self.0.package.arguments.known.iter().map(Name::as_str).collect()
    }
}

/// Its `meta`. Builders add keys, so only a near miss of one that the package wrote is held against a name.
struct Meta<'a>(KnownPackage<'a>);

impl<'a> Attrs<'a> for Meta<'a> {
    fn get(&'a self, _: &mut Checker<'a>, _: &'a str) -> Lookup<'a> {
        Lookup::UNKNOWN
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, _: Lookup<'a>) -> Option<Complaint<'a>> {
        let Self(known @ KnownPackage { source, package, .. }) = *self;
        if package.meta.has(name) || source.checkout.is_meta_key(checker.files, name) {
            return None;
        }
        known.lacks(&format!("{}.meta", source.node), name, self.names(checker), false)
    }

    fn names(&'a self, _: &mut Checker<'a>) -> Vec<&'a str> {
        self.0.package.meta.known.iter().map(Name::as_str).collect()
    }
}
