//! Packages: the set of them, and what each is made of.

mod attributes;
mod builder_source;
mod call_package;
mod caller;
mod defaults;
mod derivation;
mod functions;
mod known;
mod overlays;
mod permission;
mod set;
mod stdenv;

pub use call_package::call_package;
pub use caller::{Caller, note_calls};
pub use defaults::check_package;
pub use derivation::{Builder, Derivation, build};
pub use functions::{function, with_packages};
pub use known::{lacks, override_attrs};
pub use overlays::{nixpkgs_function, real_final};
pub use permission::disallowed;
pub use set::{is_package_set, package_set};
pub use stdenv::Stdenv;

use self::caller::Supplier;
use super::file_context::FileContext;
use super::index::Form;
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
    let caller = is_root.then(|| here.caller()).flatten();
    let supplier = caller.map_or(Supplier::Unknown, |caller| caller.supplier(name));
    let is_from_packages = matches!(supplier, Supplier::Packages);
    Some(match name {
        _ if is_from_packages && is_given_package(here, pattern.formal(name)?) => {
            // An override may take the package away.
            Value::typed(checker.types.union(Type::SET, Type::NULL), Grade::Gradual)
        }
        _ if let (Some(caller), Supplier::Scope(_)) = (caller, supplier) => {
            presumed(checker, move |checker| caller.own_value(checker, name))
        }
        _ if is_from_packages || is_root && here.by_name().is_some() => from_packages(checker, own, true),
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
        _ if is_well_known(name) && !is_given_function(here, name) => from_packages(checker, own, false),
        _ => return None,
    })
}

/// Whether a package in nixpkgs hands the file a function of its own under a well-known name.
fn is_given_function(here: &FileContext<'_>, name: &str) -> bool {
    let checkout = here.checkout.filter(|_| here.path_in_checkout.is_some_and(|path| path.starts_with("pkgs/")));
    checkout.is_some_and(|checkout| checkout.is_given_function(here.file.path(), name))
}

/// The formals that mean the same in every scope.
pub fn is_well_known(name: &str) -> bool {
    const PREFIXES: [&str; 6] = ["build", "fetch", "mkShell", "python3", "runCommand", "write"];
    const SUFFIXES: [&str; 2] = ["Packages", "Stdenv"];
    matches!(name, "stdenv" | "stdenvNoCC" | "rustPlatform" | "symlinkJoin" | "makeDesktopItem")
        || PREFIXES.iter().any(|prefix| name.starts_with(prefix))
        || SUFFIXES.iter().any(|suffix| name.ends_with(suffix))
}

/// Whether a formal that the package set supplies is a by-name package, which nixpkgs requires to be a derivation, and
/// the file needs to know no more of it.
fn is_given_package(here: &FileContext<'_>, formal: &Formal) -> bool {
    let Some(checkout) = here.checkout.filter(|_| here.is_in_checkout()) else { return false };
    formal.default.is_none()
        && !is_well_known(&formal.name)
        && checkout.package(&formal.name).is_some_and(|member| member.form == Form::ByName)
        && !here.selects_from(&formal.name)
}
