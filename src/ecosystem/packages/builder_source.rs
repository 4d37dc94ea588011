//! What the source of `stdenv` tells a reader. Checking goes by a rule instead, and needs none of it.

use crate::check::{Checker, Place};
use crate::ecosystem::Checkout;
use crate::ecosystem::checkout::MAKE_DERIVATION;
use crate::ir::{Expr, File};

const STDENV: &str = "pkgs/stdenv/generic/default.nix";

/// The attributes that only the build script reads, or that no pattern names. Each phase has four of its own.
const UNNAMED: [&str; 7] = ["name", "pname", "version", "src", "srcs", "sourceRoot", "makeFlags"];
const PHASES: [&str; 8] = ["Unpack", "Patch", "Configure", "Build", "Check", "Install", "Fixup", "InstallCheck"];

impl Checkout {
    fn source<'a>(&self, checker: &Checker<'a>, path: &str) -> Option<&'a File> {
        Some(checker.arena.keep(checker.files.load(&self.root.join(path))?))
    }

    pub(super) fn stdenv_definition<'a>(&self, checker: &Checker<'a>, name: &str) -> Option<Place<'a>> {
        let file = self.source(checker, if name == "mkDerivation" { MAKE_DERIVATION } else { STDENV })?;
        let named = file.exprs.iter().flat_map(Expr::bindings).filter(|binding| binding.name == name);
        Some(Place { source: &file.source, span: named.map(|binding| binding.span).min()? })
    }

    /// The names that the function `name` of `stdenv` takes, each with its formal if it has one.
    pub(crate) fn arguments_of<'a>(&self, checker: &Checker<'a>, name: &str) -> Vec<(&'a str, Option<Place<'a>>)> {
        let Some(file) = self.source(checker, MAKE_DERIVATION).filter(|_| name == "mkDerivation") else {
            return Vec::new();
        };
        // Each step takes what it needs from `{ …, ... }@attrs`, and hands the rest on.
        let patterns = file.exprs.iter().filter_map(|expr| match expr {
            Expr::Lambda(lambda) if lambda.name.is_some() => lambda.pattern.as_ref().filter(|it| it.ellipsis),
            _ => None,
        });
        let formals = patterns.flat_map(|pattern| &pattern.formals);
        let formals = formals.map(|it| (it.name.as_str(), Some(Place { source: &file.source, span: it.span })));
        let of_phases = PHASES.into_iter().flat_map(|phase| {
            let switch = if phase.ends_with("Check") { "do" } else { "dont" };
            let own = format!("{}{}Phase", phase[..1].to_lowercase(), &phase[1..]);
            [own, format!("pre{phase}"), format!("post{phase}"), format!("{switch}{phase}")]
        });
        formals.chain(of_phases.map(|name| checker.arena.str(&name)).chain(UNNAMED).map(|name| (name, None))).collect()
    }
}
