//! `stdenv` and its platforms. The checkout says which names they have; the values are never one system's.

use super::{Builder, build};
use crate::check::{Attrs, Checker, Complaint, Listing, Lookup, Place, Value};
use crate::diagnostic::Severity;
use crate::ecosystem::Checkout;
use crate::ecosystem::file_context::{FileContext, lacks};
use crate::ecosystem::index::Members;
use crate::types::Type;

/// `isLinux`, `isx86_64`, `is64bit`.
fn is_predicate(name: &str) -> bool {
    name.len() > 2 && name.starts_with("is")
}

#[derive(Clone, Copy)]
pub struct Stdenv<'a> {
    pub here: &'a FileContext<'a>,
    /// Whether it is sure to be the package set's own, to which no adapter has added names.
    pub is_exact: bool,
}

impl<'a> Stdenv<'a> {
    pub fn value(checker: &Checker<'a>, here: &'a FileContext<'a>, is_exact: bool) -> Value<'a> {
        checker.foreign_set(Self { here, is_exact })
    }
}

impl<'a> Attrs<'a> for Stdenv<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let value = match name {
            "mkDerivation" => checker.function(name, 1, |checker, call| {
                Some(build(checker, Builder::MkDerivation(*self), call.args.first()?, call.site))
            }),
            "buildPlatform" | "hostPlatform" | "targetPlatform" => checker.foreign_set(Platform(self.here.checkout)),
            "system" | "shell" | "outPath" => Value::of(Type::STRING),
            _ if is_predicate(name) => return Lookup::assumed(checker.ready(Value::of(Type::BOOL))),
            _ => return Lookup::UNKNOWN,
        };
        Lookup::found(checker.ready(value))
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, _: Lookup<'a>) -> Option<Complaint<'a>> {
        let (here, checkout) = (self.here, self.here.checkout?);
        // The bootstrap adds private names of its own.
        if name.starts_with("__") || !checkout.node_at(&["stdenv"])?.lacks(checkout, name) {
            return None;
        }
        // Outside nixpkgs, no scope with a `stdenv` of its own is likely to call the file.
        let is_likely = self.is_exact || !here.is_in_checkout() && here.are_packages_closed();
        let mut complaint = lacks("stdenv", name, self.names(checker), is_likely)?;
        if !self.is_exact {
            complaint.severity = Severity::Warning;
        }
        Some(complaint)
    }

    fn names(&'a self, _: &mut Checker<'a>) -> Vec<&'a str> {
        let members = self.here.checkout.and_then(|checkout| checkout.node_at(&["stdenv"])?.members(checkout));
        members.into_iter().flat_map(Members::names).collect()
    }

    fn definition(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<(Place<'a>, Option<&'a str>)> {
        Some((self.here.checkout?.stdenv_definition(checker, name)?, None))
    }
}

/// Whoever describes a platform may add fields, so its names stay open.
struct Platform<'a>(Option<&'a Checkout>);

impl<'a> Attrs<'a> for Platform<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let value = match name {
            "system" | "config" => Value::of(Type::STRING),
            "canExecute" | "emulatorAvailable" => checker.function(name, 1, |_, _| Some(Value::of(Type::BOOL))),
            "emulator" => checker.function(name, 1, |_, _| Some(Value::of(Type::STRING))),
            "__functor" | "__toString" | "outPath" => return Lookup::MISSING,
            _ if !is_predicate(name) => return Lookup::UNKNOWN,
            // Under `with`, a name such as `isString` belongs to some other set.
            _ if self.members().is_some_and(|members| members.get(name).is_some()) => Value::of(Type::BOOL),
            _ => return Lookup::UNKNOWN,
        };
        Lookup::found(checker.ready(value))
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, found: Lookup<'a>) -> Option<Complaint<'a>> {
        if found.field.is_some() || self.members()?.get(name).is_some() {
            return None;
        }
        let complaint = lacks("", name, self.names(checker), false)?;
        Some(Complaint { message: format!("a platform has no attribute `{name}`"), ..complaint })
    }

    fn names(&'a self, _: &mut Checker<'a>) -> Vec<&'a str> {
        self.members().into_iter().flat_map(Members::names).collect()
    }
}

impl<'a> Platform<'a> {
    fn members(&self) -> Option<&'a Members> {
        self.0.and_then(|checkout| checkout.node_at(&["stdenv", "hostPlatform"])?.members(checkout))
    }
}
