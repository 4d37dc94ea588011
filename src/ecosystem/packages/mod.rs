//! Packages: the set of them, and what each is made of.

mod attributes;
mod builder_source;
mod call_package;
mod contract;
mod derivation;
mod functions;
mod overlays;
mod set;
mod stdenv;

pub use call_package::{call_package, check_by_name};
pub(super) use contract::Contract;
pub use derivation::{Builder, Derivation, build};
pub use functions::{function, with_packages};
pub use overlays::{nixpkgs_function, real_final};
pub use set::{is_package_set, is_stdenv, package_set};
pub use stdenv::{Stdenv, StdenvNames};

use super::file_context::FileContext;
use super::index::Home;
use super::index::value::presumed;
use crate::check::{Checker, Closure, Grade, Value};
use crate::ir::{Expr, Formal};
use crate::types::Type;

/// The value that a parameter has by its name.
pub fn parameter<'a>(
    checker: &mut Checker<'a>,
    here: &'a FileContext<'a>,
    closure: &'a Closure<'a>,
    name: &'a str,
) -> Option<Value<'a>> {
    let Some(pattern) = &closure.lambda.pattern else { return overlays::parameter(checker, here, closure, name) };
    if !std::ptr::eq(closure.cx.file(), here.file) || closure.cx.is_in_call() {
        return None;
    }
    let from_packages = |checker: &Checker<'a>, path: &'a [&'a str], is_exact| {
        presumed(checker, move |checker| {
            path.iter().fold(package_set(checker, here, is_exact), |set, name| checker.field(set, name))
        })
    };
    let is_root = closure.is_root();
    let own = checker.arena.slice([name]);
    Some(match name {
        _ if is_root && is_given_package(checker, here, pattern.formal(name)?) => {
            // An override may take the package away.
            Value::typed(checker.types.union(Type::SET, Type::NULL), Grade::Gradual)
        }
        _ if is_root && here.by_name().is_some() => from_packages(checker, own, true),
        "pkgs" if is_root || pattern.ellipsis => {
            // A default tells what it is meant to be, and that may be some other nixpkgs or no package set.
            let default = pattern.formal(name)?.default;
            let is_usual = default.is_none_or(|it| here.is_in_checkout() || here.file.text(it).contains("<nixpkgs>"));
            if default.is_some_and(|it| matches!(here.file[it], Expr::List(_) | Expr::Set(_) | Expr::Lambda(_))) {
                return None;
            }
            // A scope may pass itself as `pkgs`.
            let may_be_scope = here.path_in_checkout.is_some_and(|path| path.starts_with("pkgs/"));
            from_packages(checker, &[], is_usual && !may_be_scope)
        }
        _ if !is_root => return None,
        "callPackage" => presumed(checker, |checker| call_package(checker, None)),
        "buildPythonPackage" | "buildPythonApplication" => {
            from_packages(checker, checker.arena.slice(["python3Packages", name]), false)
        }
        _ if is_well_known(name) => from_packages(checker, own, false),
        _ => return None,
    })
}

/// The formals that mean the same in every scope.
pub fn is_well_known(name: &str) -> bool {
    const PREFIXES: [&str; 6] = ["build", "fetch", "mkShell", "python3", "runCommand", "write"];
    const SUFFIXES: [&str; 2] = ["Packages", "Stdenv"];
    matches!(name, "stdenv" | "stdenvNoCC" | "rustPlatform" | "symlinkJoin" | "makeDesktopItem")
        || PREFIXES.iter().any(|prefix| name.starts_with(prefix))
        || SUFFIXES.iter().any(|suffix| name.ends_with(suffix))
}

/// Whether the formal of a by-name file gets another by-name package, which nixpkgs requires to be a derivation.
fn is_given_package(checker: &Checker<'_>, here: &FileContext<'_>, formal: &Formal) -> bool {
    let (Some(own_name), Some(checkout)) = (here.by_name(), here.checkout) else { return false };
    formal.default.is_none()
        && checker.watch.is_none()
        && !is_well_known(&formal.name)
        && matches!(checkout.package(checker.files, &formal.name), Some((_, Home::ByName)))
        && !checkout.calls_by_hand(checker.files, own_name)
}
