//! `stdenv` and its platforms. The checkout says which names they have; the values are never one system's.

use rustc_hash::FxHashSet;

use super::{Builder, build};
use crate::check::{Attrs, Checker, Complaint, Files, Listing, Lookup, Place, Presence, Value};
use crate::diagnostic::Severity;
use crate::ecosystem::Checkout;
use crate::ecosystem::checkout::MAKE_DERIVATION;
use crate::ecosystem::fallback::additions::{bindings, written_fields};
use crate::ecosystem::file_context::{FileContext, lacks};
use crate::ecosystem::index::{Members, Summary};
use crate::ir::{BinaryOp, Expr, ExprId, File, Name};
use crate::reads::Shared;
use crate::types::Type;

/// What `derivation` and `makeOverridable` add.
const IMPLIED: [&str; 9] =
    ["all", "drvAttrs", "drvPath", "out", "outPath", "outputName", "override", "overrideDerivation", "type"];

#[derive(Default)]
pub struct StdenvNames {
    /// Those that every `stdenv` has. Empty if they cannot be read.
    common: Shared<FxHashSet<Name>>,
    /// Those that some platform adds.
    extra: Shared<FxHashSet<Name>>,
    /// Those that `mkDerivation` may give a derivation.
    added: Shared<FxHashSet<Name>>,
    /// Those that it may put into `meta`, or knows there.
    meta: Shared<FxHashSet<Name>>,
}

impl Checkout {
    fn common_stdenv_names(&self, files: &dyn Files) -> &FxHashSet<Name> {
        self.stdenv.common.get_or_init(|| {
            let Some(file) = files.load(&self.root.join("pkgs/stdenv/generic/default.nix")) else {
                return FxHashSet::default();
            };
            let parts = file.exprs.iter().filter_map(|expr| match expr {
                Expr::Binary { op: BinaryOp::Update, right, .. } => Some(*right),
                Expr::Apply { function, args } if file.text(*function) == "derivation" => args.first().copied(),
                _ => None,
            });
            let names: FxHashSet<_> = parts.flat_map(|part| field_names(&file, part)).collect();
            let implied = optional_names(&file).chain(IMPLIED.map(Name::from));
            if names.contains("mkDerivation") { names.into_iter().chain(implied).collect() } else { Default::default() }
        })
    }

    fn extra_stdenv_names(&self, files: &dyn Files) -> &FxHashSet<Name> {
        self.stdenv.extra.get_or_init(|| {
            let stdenv = self.root.join("pkgs/stdenv");
            let platforms = files.list(&stdenv).unwrap_or_default();
            let mut names = FxHashSet::default();
            for file in platforms.iter().filter_map(|(name, _)| files.load(&stdenv.join(name).join("default.nix"))) {
                let extras = file.exprs.iter().flat_map(bindings).filter(|binding| binding.name == "extraAttrs");
                names.extend(extras.flat_map(|binding| field_names(&file, binding.value)));
            }
            names
        })
    }

    /// Whether `mkDerivation`, or what wraps any package, may give a derivation the attribute `name`.
    pub(super) fn is_added_by_builder(&self, files: &dyn Files, name: &str) -> bool {
        let added = self.stdenv.added.get_or_init(|| self.names_set_in(files, MAKE_DERIVATION));
        // `separateDebugInfo` adds an output, and splicing and the choice of an output leave marks.
        added.is_empty()
            || added.contains(name)
            || IMPLIED.contains(&name)
            || name.starts_with("__")
            || matches!(name, "debug" | "outputSpecified")
    }

    pub(super) fn is_meta_key(&self, files: &dyn Files, name: &str) -> bool {
        self.stdenv.meta.get_or_init(|| self.names_set_in(files, "pkgs/stdenv/generic/check-meta.nix")).contains(name)
    }

    /// The names in all the sets that a file of the checkout writes.
    fn names_set_in(&self, files: &dyn Files, path: &str) -> FxHashSet<Name> {
        let Some(file) = files.load(&self.root.join(path)) else { return FxHashSet::default() };
        let sets = file.exprs.iter().filter(|expr| matches!(expr, Expr::Set(_)));
        sets.flat_map(bindings).map(|field| field.name.clone()).chain(optional_names(&file)).collect()
    }

    /// What `lib.systems.elaborate` returns.
    pub(in crate::ecosystem) fn platform_members(&self, files: &dyn Files) -> Option<&Members> {
        let systems = self.lib.members(self, files)?.get("systems")?.node(&self.lib, "systems");
        let elaborate = systems.members(self, files)?.get("elaborate")?.node(systems, "elaborate");
        let Summary::Function(function) = elaborate.summary(self, files) else { return None };
        function.result(elaborate).members(self, files)
    }
}

/// Those in `${if wanted then "name" else null} = …;`.
fn optional_names(file: &File) -> impl Iterator<Item = Name> {
    file.exprs.iter().filter_map(|expr| match expr {
        Expr::If { then, .. } if let Expr::Str(name) = &file[*then] => Some(name.clone()),
        _ => None,
    })
}

fn field_names(file: &File, set: ExprId) -> impl Iterator<Item = Name> {
    written_fields(file, set).0.into_iter().map(|field| field.name.clone())
}

/// `isLinux`, `isx86_64`, `is64bit`.
fn is_predicate(name: &str) -> bool {
    name.len() > 2 && name.starts_with("is")
}

#[derive(Clone, Copy)]
pub struct Stdenv<'a> {
    pub here: Option<&'a FileContext<'a>>,
    /// Whether it is sure to be the package set's own, to which no adapter has added names.
    pub is_exact: bool,
}

impl<'a> Stdenv<'a> {
    pub const UNCHECKED: Self = Self { here: None, is_exact: false };

    pub fn value(checker: &Checker<'a>, here: &'a FileContext<'a>, is_exact: bool) -> Value<'a> {
        checker.foreign_set(Self { here: Some(here), is_exact })
    }

    fn checkout(&self) -> Option<&'a Checkout> {
        self.here?.checkout
    }
}

impl<'a> Attrs<'a> for Stdenv<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let value = match name {
            "mkDerivation" => checker.function(name, 1, |checker, call| {
                Some(build(checker, Builder::MkDerivation(*self), call.args.first()?, call.site))
            }),
            // With another compiler it builds as before, so a summary sees through `overrideCC`.
            "override" if self.here.is_none() => checker.function(name, 1, |checker, call| {
                let changes = checker.force(call.args.first()?);
                let builds_alike = ["extraAttrs", "mkDerivationFromStdenv"]
                    .into_iter()
                    .all(|name| checker.lookup(changes, name).presence == Presence::Never);
                (builds_alike && checker.is(changes, Type::SET)).then(|| checker.foreign_set(*self))
            }),
            "buildPlatform" | "hostPlatform" | "targetPlatform" => checker.foreign_set(Platform(self.checkout())),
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
        let (here, checkout) = (self.here?, self.checkout()?);
        let common = checkout.common_stdenv_names(checker.files);
        // The bootstrap adds private names of its own.
        if common.is_empty()
            || name.starts_with("__")
            || common.contains(name)
            || checkout.extra_stdenv_names(checker.files).contains(name)
        {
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

    fn names(&'a self, checker: &mut Checker<'a>) -> Vec<&'a str> {
        let names = self.checkout().map(|checkout| checkout.common_stdenv_names(checker.files));
        names.into_iter().flatten().map(Name::as_str).collect()
    }

    fn definition(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<(Place<'a>, Option<&'a str>)> {
        Some((self.checkout()?.stdenv_definition(checker, name)?, None))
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
            _ if self.members(checker).is_some_and(|members| members.get(name).is_some()) => Value::of(Type::BOOL),
            _ => return Lookup::UNKNOWN,
        };
        Lookup::found(checker.ready(value))
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        Listing::unknown(checker)
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, found: Lookup<'a>) -> Option<Complaint<'a>> {
        if found.field.is_some() || self.members(checker)?.get(name).is_some() {
            return None;
        }
        let complaint = lacks("", name, self.names(checker), false)?;
        Some(Complaint { message: format!("a platform has no attribute `{name}`"), ..complaint })
    }

    fn names(&'a self, checker: &mut Checker<'a>) -> Vec<&'a str> {
        self.members(checker).into_iter().flat_map(Members::names).collect()
    }
}

impl<'a> Platform<'a> {
    fn members(&self, checker: &Checker<'a>) -> Option<&'a Members> {
        self.0?.platform_members(checker.files)
    }
}
