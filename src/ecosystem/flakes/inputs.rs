//! The values that Nix passes to a flake's `outputs`.

use std::cell::OnceCell;

use crate::check::{Attrs, Checker, Complaint, Listing, Lookup, Presence, Shape, Thunk, Value};
use crate::diagnostic::Severity;
use crate::ecosystem::file_context::{FileContext, lacks};
use crate::ecosystem::{lib, packages};
use crate::types::Type;

/// What Nix may add to the outputs of a flake. Which are there depends on how it was fetched.
const SOURCE_INFO: [&str; 15] = [
    "_type",
    "dirtyRev",
    "dirtyShortRev",
    "inputs",
    "lastModified",
    "lastModifiedDate",
    "narHash",
    "outPath",
    "outputs",
    "ref",
    "rev",
    "revCount",
    "shortRev",
    "sourceInfo",
    "submodules",
];

/// No Nix code is likely to ask for this name.
const IS_NIXPKGS: &str = "nixty: nixpkgs";

fn source_info<'a>(checker: &Checker<'a>, name: &str) -> Option<Lookup<'a>> {
    let ty = match name {
        "outPath" => return Some(Lookup::found(checker.ready(Value::of(Type::STRING)))),
        "lastModified" | "revCount" => Type::INT,
        "rev" | "shortRev" | "dirtyRev" | "dirtyShortRev" | "lastModifiedDate" | "narHash" => Type::STRING,
        _ => return SOURCE_INFO.contains(&name).then_some(Lookup::UNKNOWN),
    };
    Some(Lookup::assumed(checker.ready(Value::of(ty))))
}

/// An input of which nothing is known but that it has a source.
pub fn source<'a>(checker: &Checker<'a>) -> Value<'a> {
    checker.open_record([("outPath", checker.ready(Value::of(Type::STRING)))])
}

pub fn is_nixpkgs<'a>(checker: &mut Checker<'a>, input: Value<'a>) -> bool {
    matches!(input.shape, Shape::Set(_)) && checker.lookup(input, IS_NIXPKGS).presence == Presence::Always
}

/// `self`.
pub struct Own<'a> {
    pub outputs: OnceCell<&'a Thunk<'a>>,
}

impl<'a> Own<'a> {
    fn outputs(&self, checker: &mut Checker<'a>) -> Value<'a> {
        self.outputs.get().map_or(Value::UNKNOWN, |outputs| checker.peek(outputs))
    }
}

impl<'a> Attrs<'a> for &'a Own<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        source_info(checker, name).unwrap_or_else(|| {
            let outputs = self.outputs(checker);
            checker.lookup(outputs, name)
        })
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }

    fn names(&'a self, checker: &mut Checker<'a>) -> Vec<&'a str> {
        let outputs = self.outputs(checker);
        [checker.names(outputs), SOURCE_INFO.to_vec()].concat()
    }
}

/// The input `nixpkgs`.
pub struct Nixpkgs<'a>(pub &'a FileContext<'a>);

const NIXPKGS_OUTPUTS: [&str; 7] =
    ["checks", "devShells", "formatter", "htmlDocs", "legacyPackages", "lib", "nixosModules"];

impl<'a> Attrs<'a> for Nixpkgs<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let value = match name {
            "lib" => lib::lib(checker, Some(self.0)),
            "legacyPackages" => checker.map_of(checker.ready(packages::package_set(checker, self.0, true))),
            IS_NIXPKGS => Value::NULL,
            "__functor" | "__toString" => return Lookup::MISSING,
            _ => return source_info(checker, name).unwrap_or(Lookup::UNKNOWN),
        };
        Lookup::found(checker.ready(value))
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, found: Lookup<'a>) -> Option<Complaint<'a>> {
        let names = self.names(checker);
        if found.field.is_some() || names.contains(&name) {
            return None;
        }
        if self.0.checkout.is_some_and(|checkout| checkout.package(name).is_some()) {
            let message =
                format!("the flake `nixpkgs` has no `{name}`: its packages are in `legacyPackages.${{system}}`");
            return Some(Complaint::missing(Severity::Error, message, None));
        }
        lacks("nixpkgs", name, names, false)
    }

    fn names(&'a self, _: &mut Checker<'a>) -> Vec<&'a str> {
        [&NIXPKGS_OUTPUTS[..], &SOURCE_INFO].concat()
    }
}
