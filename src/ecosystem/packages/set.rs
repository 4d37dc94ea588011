//! The top of the package set.

use super::{Stdenv, call_package, disallowed};
use crate::check::{Attrs, Checker, Complaint, Listing, Lookup, Place, Value};
use crate::ecosystem::file_context::FileContext;
use crate::ecosystem::index::Form;
use crate::ecosystem::index::value::Indexed;
use crate::ecosystem::lib;
use crate::ir::Expr;

#[derive(Clone, Copy)]
pub struct PackageSet<'a> {
    pub here: &'a FileContext<'a>,
    /// Whether it is sure to be the checkout's, with no overlays but the project's.
    pub is_exact: bool,
}

pub fn package_set<'a>(checker: &Checker<'a>, here: &'a FileContext<'a>, is_exact: bool) -> Value<'a> {
    checker.foreign_set(PackageSet { here, is_exact })
}

/// Whether the name stands for the whole package set again, for another stage or platform.
pub fn is_package_set(name: &str) -> bool {
    let is_variant = |rest: &str| rest.starts_with(|c: char| c.is_ascii_uppercase()) && rest != "Cross";
    matches!(name, "pkgs" | "buildPackages" | "targetPackages" | "__splicedPackages" | "pkgsi686Linux")
        || name.strip_prefix("pkgs").is_some_and(is_variant)
}

impl<'a> PackageSet<'a> {
    /// Whether the set is sure to lack a name that the checkout lacks.
    pub fn rules_out(self, name: &str) -> bool {
        self.is_exact
            && !self.here.additions().names.contains(name)
            && self.here.are_packages_closed()
            && self.here.checkout.is_some_and(|checkout| checkout.has_all_packages())
    }

    fn top(self) -> Option<Indexed<'a>> {
        let Self { here, is_exact } = self;
        here.checkout.map(|checkout| Indexed { here, checkout, node: &checkout.packages, is_exact })
    }

    /// Whether every package set has the name, whatever its files say.
    pub fn is_conventional(name: &str) -> bool {
        matches!(name, "lib" | "stdenv" | "stdenvNoCC" | "callPackage" | "pkgs" | "buildPackages")
    }

    /// What is known of a name without reading any file.
    fn by_convention(self, checker: &Checker<'a>, name: &'a str) -> Option<Value<'a>> {
        let Self { here, is_exact } = self;
        Some(match name {
            "lib" => lib::lib(checker, Some(here)),
            "stdenv" | "stdenvNoCC" => Stdenv::value(checker, here, is_exact),
            "callPackage" => call_package(checker, self.top()),
            "pkgs" | "buildPackages" => package_set(checker, here, is_exact),
            _ => return None,
        })
    }

    /// A package that has been removed is no use as a suggestion.
    fn lacks(&'a self, checker: &mut Checker<'a>, name: &str, is_closed: bool) -> Option<Complaint<'a>> {
        let mut names = self.names(checker);
        let complaint = self.here.lacks("pkgs", name, names.clone(), is_closed)?;
        let Some(meant) = complaint.suggestion.as_deref() else { return Some(complaint) };
        if self.here.checkout?.package(meant).is_none_or(|member| member.form != Form::Throw) {
            return Some(complaint);
        }
        names.retain(|known| *known != meant);
        self.here.lacks("pkgs", name, names, is_closed).or(Some(complaint))
    }

    fn is_replaced(self, name: &str) -> bool {
        !self.here.is_in_checkout() && self.here.additions().names.contains(name)
    }
}

impl<'a> Attrs<'a> for PackageSet<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let &Self { here, is_exact } = self;
        if let Some(value) = self.by_convention(checker, name) {
            return Lookup::found(checker.ready(value));
        }
        let Some(checkout) = here.checkout else { return Lookup::UNKNOWN };
        if self.is_replaced(name) {
            return Lookup::assumed(checker.ready(Value::UNKNOWN));
        }
        let Some(member) = checkout.package(name) else {
            return if name == "__functor" && is_exact { Lookup::MISSING } else { Lookup::UNLISTED };
        };
        Lookup::found(checker.lazy(move |checker| match member.form {
            _ if is_package_set(name) => package_set(checker, here, is_exact),
            _ if name == "pkgsCross" => checker.map_of(checker.ready(package_set(checker, here, is_exact))),
            // What the top level inherits from one scope, its siblings define in their own ways.
            Form::Inherited if !is_exact => Value::UNKNOWN,
            _ => self.top().map_or(Value::UNKNOWN, |top| top.member(name, member).deferred_value(checker)),
        }))
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, found: Lookup<'a>) -> Option<Complaint<'a>> {
        let objection = match self.here.checkout?.package(name) {
            Some(_) if Self::is_conventional(name) || is_package_set(name) => None,
            Some(member) => {
                self.top().and_then(|top| top.removed(checker, name).or_else(|| disallowed(top.member(name, member))))
            }
            None if found.field.is_some() => None,
            None if self.rules_out(name) => self.lacks(checker, name, true),
            // A name that the file also defines is no slip, though nixty cannot see how it gets here.
            None if self.here.file.exprs.iter().flat_map(Expr::bindings).any(|binding| binding.name == name) => None,
            None => self.lacks(checker, name, false),
        };
        objection.filter(|_| !self.here.additions().names.contains(name))
    }

    fn names(&'a self, _: &mut Checker<'a>) -> Vec<&'a str> {
        let Some(checkout) = self.here.checkout else { return Vec::new() };
        let mut names = checkout.package_names();
        names.extend(self.here.additions().names.iter().map(|name| name.as_str()));
        names
    }

    fn definition(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<(Place<'a>, Option<&'a str>)> {
        let checkout = self.here.checkout?;
        let place = match checkout.packages.member(checkout, name)? {
            (_, member) if member.form == Form::ByName => {
                let file = checker.arena.keep(checker.files.load(&checkout.by_name_file(name))?);
                Place { source: &file.source, span: Default::default() }
            }
            (members, _) => members.place(checker, name)?,
        };
        Some((place, None))
    }
}
