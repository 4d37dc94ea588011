//! The package set and the files, as a builder sees them.

use std::cell::Cell;
use std::path::Path;

use super::builtins;
use super::machine::Machine;
use super::symbol::{Origin, Scope, Symbol};
use super::term::{Id, Term};
use crate::ecosystem::checkout::{Entrance, MAKE_DERIVATION};
use crate::ecosystem::index::Home;
use crate::ecosystem::packages::{is_package_set, is_stdenv};
use crate::ir::Name;

/// A name in the package set that no Nix code can select, for what is made only once.
const OWN: &str = "";

/// Tables of platforms, licences, people and known problems. Reading them costs more than all else in a builder, and
/// what they decide depends on the platform and on settings anyway.
const TABLES: [&str; 5] =
    ["lib/licenses", "lib/licenses.nix", "lib/systems", "maintainers", "pkgs/stdenv/generic/problems.nix"];

impl<'a> Machine<'a> {
    pub fn package_at(&mut self, path: &[Name]) -> Symbol<'a> {
        let builder = path.iter().fold(Symbol::Set(self.packages), |set, name| {
            let name = self.terms.string(name);
            self.select(set, name)
        });
        self.has_builder = true;
        builder
    }

    pub fn has_package(&mut self, name: &str) -> Id {
        if matches!(name, "lib" | "config" | "stdenv") || self.checkout.package(self.files, name).is_some() {
            return Id::TRUE;
        }
        if self.checkout.has_all_packages() { Id::FALSE } else { Id::UNKNOWN }
    }

    pub fn package(&mut self, name: &'a str) -> Symbol<'a> {
        let packages = Symbol::Set(self.packages);
        match name {
            "lib" => self.import(self.arena.path(self.checkout.root.join("lib"))),
            // Any other setting has its default where the code gives one, and is unknown where not.
            "config" => {
                let checks_meta = Symbol::Term(self.terms.add(Term::ChecksMeta));
                self.record([("allowAliases", Symbol::Term(Id::TRUE)), ("checkMeta", checks_meta)])
            }
            OWN => self.make_derivation(),
            "stdenv" => self.stdenv(),
            _ if is_stdenv(name) => self.field(packages, "stdenv"),
            _ if is_package_set(name) => packages,
            _ => self.defined(name),
        }
    }

    fn defined(&mut self, name: &'a str) -> Symbol<'a> {
        let packages = Symbol::Set(self.packages);
        match self.checkout.package(self.files, name) {
            Some((_, Home::ByName)) => {
                let file = Symbol::Path(self.arena.path(self.checkout.by_name_file(name)));
                let (call_package, nothing) = (self.field(packages, "callPackage"), self.record([]));
                self.call_with(self.ready(call_package), &[self.ready(file), self.ready(nothing)])
            }
            Some((_, Home::File(path))) => {
                let key = self.terms.string(&path.to_string_lossy());
                let layer = self.once(self.packages, key, false, move |machine| machine.enter(path, |_| true));
                let layer = self.force(layer);
                self.field(layer, name)
            }
            _ => Symbol::UNKNOWN,
        }
    }

    /// The build is taken to be a native one, on a platform of which nothing else is known.
    fn stdenv(&mut self) -> Symbol<'a> {
        let can_execute = builtins::function(self, 1, |_, _| Symbol::Term(Id::TRUE));
        let known = self.record([("canExecute", can_execute)]);
        let platform = self.update(Symbol::UNKNOWN, known);
        let known = self.record(["buildPlatform", "hostPlatform", "targetPlatform"].map(|name| (name, platform)));
        self.update(Symbol::UNKNOWN, known)
    }

    /// Whatever has a `mkDerivation` is some `stdenv`, and they all have the same.
    pub fn field_of_unknown(&mut self, name: Id) -> Symbol<'a> {
        if self.terms.as_str(name).is_none_or(|name| name != "mkDerivation") {
            return Symbol::UNKNOWN;
        }
        builtins::function(self, 1, |machine, args| {
            // Once the builder is found, the packages that it uses are only there to be packages.
            if machine.has_builder && args[0].origin != Origin::Given {
                let kind = Symbol::Term(machine.terms.string("derivation"));
                let known = machine.record([("outPath", Symbol::Term(Id::TEXT)), ("type", kind)]);
                return machine.update(Symbol::UNKNOWN, known);
            }
            let own = machine.terms.string(OWN);
            let function = machine.get(Symbol::Set(machine.packages), own);
            machine.apply(function, args[0])
        })
    }

    fn make_derivation(&mut self) -> Symbol<'a> {
        let path = self.arena.path(self.checkout.root.join(MAKE_DERIVATION));
        match self.enter(path, |name| matches!(name, "lib" | "config" | "stdenv")) {
            exports @ Symbol::Set(_) => self.field(exports, "mkDerivation"),
            function => function,
        }
    }

    /// The file's value, called for as long as it is a function whose parameters are among those `wanted`. They
    /// are supplied by their names.
    fn enter(&mut self, path: &'a Path, wanted: fn(&str) -> bool) -> Symbol<'a> {
        const MOST_ARGUMENTS: usize = 8;
        let packages = Symbol::Set(self.packages);
        (0..MOST_ARGUMENTS).fold(self.import(path), |value, _| {
            let Symbol::Closure(closure) = value else { return value };
            let arg = match (&closure.lambda.pattern, &closure.lambda.name) {
                (Some(pattern), _) if pattern.formals.iter().all(|formal| wanted(&formal.name)) => {
                    let unknown = self.record(["noSysDirs", "overlays"].map(|name| (name, Symbol::UNKNOWN)));
                    self.update(packages, unknown)
                }
                (None, Some((name, _))) if wanted(name) => match name.as_str() {
                    "lib" | "config" | "stdenv" => self.field(packages, name),
                    "pkgs" | "self" | "final" | "res" => packages,
                    "actuallySplice" => Symbol::Term(Id::FALSE),
                    _ => Symbol::UNKNOWN,
                },
                _ => return value,
            };
            self.apply(value, self.ready(arg))
        })
    }

    pub fn import(&mut self, path: &'a Path) -> Symbol<'a> {
        let root = self.imports.get(path).copied().unwrap_or_else(|| {
            let target = self.files.import_target(path);
            let is_skipped = matches!(self.checkout.entrance(path), Some(Entrance::Packages | Entrance::Nixos))
                || target
                    .strip_prefix(&self.checkout.root)
                    .is_ok_and(|path| TABLES.iter().any(|it| path.starts_with(it)))
                || self.checkout.is_generated(self.files, &target);
            let file = if is_skipped { None } else { self.files.load(&target).filter(|file| !file.is_broken) };
            let root = file.map_or(self.ready(Symbol::UNKNOWN), |file| {
                let file = self.arena.keep(file);
                let scope = Scope { file, parent: None, slots: Cell::new(&[]), with: None, is_given: false };
                self.thunk(file.root, self.arena.alloc(scope))
            });
            *self.imports.entry(path).or_insert(root)
        });
        self.force(root)
    }
}
