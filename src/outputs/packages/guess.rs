//! The package files of a project that none of its outputs reads. They are called as `callPackage` would call them.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashSet;

use super::heap::Goal;
use super::trial::Trials;
use crate::diagnostic::Rule;
use crate::eval::Fault;
use crate::ir::{Expr, ExprId, File};
use crate::outputs::entry::is_stand_in;
use crate::outputs::{Evaluated, Found, Selection, Subject};
use crate::parallel;
use crate::sources::files::summary;

/// So many files share the work of setting up the package set.
const FILES_PER_BATCH: usize = 64;

/// Past this, batches grow instead, since setting up costs far more than a package.
const BATCHES: usize = 32;

/// How the names of the functions begin that make a package.
const BUILDERS: [&str; 7] = ["build", "mkShell", "runCommand", "rustPlatform", "stdenv", "symlinkJoin", "write"];

/// What the project says about the callers of its files.
#[derive(Default)]
struct Callers {
    /// The files and folders that it uses in any other way than `callPackage ./file { }`.
    special: FxHashSet<PathBuf>,
    /// The names that an overlay or a scope of its own may stand behind, each with the file that says so.
    defined: BTreeSet<(String, PathBuf)>,
}

impl Subject {
    /// Warnings for those of the `unread` files that are packages.
    pub(in crate::outputs) fn guesses(&self, unread: &[&Path]) -> Vec<Evaluated> {
        if self.sources.nixpkgs.is_none() || unread.is_empty() {
            return Vec::new();
        }
        let list = || parallel::with_deep_stack(|| self.calls(unread));
        let calls: Vec<(PathBuf, Vec<String>)> = summary(&*self.files, ("guessed calls", &self.root, unread), list);
        let size = calls.len().div_ceil(BATCHES).max(FILES_PER_BATCH);
        self.in_batches("guesses", &Vec::from_iter(calls.chunks(size)), &|_, _| {}, |calls| {
            let mut trials = Trials::new(self, Selection::default(), None);
            for (file, unknown) in *calls {
                trials.package(&Goal::Called { file: file.clone(), unknown: unknown.clone() }, file, false, is_sure);
            }
            trials.evaluated
        })
    }

    /// Each package file, with the formals whose values cannot be guessed.
    fn calls(&self, paths: &[&Path]) -> Vec<(PathBuf, Vec<String>)> {
        let packages: Vec<_> =
            paths.iter().filter_map(|path| self.files.load(path)).filter(|file| is_package(file)).collect();
        let mut callers = Callers::default();
        if !packages.is_empty() {
            self.files
                .tree(&self.root)
                .iter()
                .filter_map(|path| self.files.load(path))
                .for_each(|file| callers.note(&file));
        }
        let call = |file: &File| {
            let formals = file.header().into_iter().flat_map(|header| &header.formals);
            let unknown = formals.filter(|formal| is_stand_in(file, formal) || callers.defines(&formal.name, file));
            (file.path().to_owned(), unknown.map(|formal| formal.name.to_string()).collect())
        };
        packages.iter().filter(|file| !callers.is_special(file)).map(|file| call(file)).collect()
    }
}

fn is_package(file: &File) -> bool {
    let Some(header) = file.header().filter(|_| !file.is_broken) else { return false };
    let is_builder = |name: &str| BUILDERS.iter().any(|start| name.starts_with(start));
    let has_name = || file.exprs.iter().any(|expr| matches!(expr, Expr::Set(set) if set.field("pname").is_some()));
    let required = || header.formals.iter().filter(|formal| formal.default.is_none());
    required().any(|formal| is_builder(&formal.name)) || !header.ellipsis && required().next().is_some() && has_name()
}

/// An overlay may add any name, and the caller's `config` may allow any package.
fn is_sure(fault: &Fault, found: &Found) -> bool {
    !matches!(fault, Fault::MissingAttribute { .. } | Fault::Undefined(..))
        && !matches!(found.rule, Rule::DisallowedPackage | Rule::RemovedPackage)
}

impl Callers {
    fn note(&mut self, file: &File) {
        let is_entry = file.path().ends_with("default.nix") || file.path().ends_with("package.nix");
        let own_name = if is_entry { file.folder().file_name() } else { file.path().file_stem() };
        let mut names = Vec::from_iter(own_name.map(|name| name.to_string_lossy().into_owned()));
        for (id, expr) in (0..).map(ExprId).zip(&file.exprs) {
            match expr {
                Expr::Path(written) if !is_called_plainly(file, id) => _ = self.special.insert(file.resolve(written)),
                Expr::Set(set) => {
                    // `inherit (pkgs) zlib` only hands a name on.
                    let is_handed_on = |name: &str, value| file.text(value).rsplit('.').next() == Some(name);
                    let own = set.fields.iter().filter(|field| !is_handed_on(&field.name, field.value));
                    names.extend(own.map(|field| field.name.to_string()));
                }
                _ => {}
            }
        }
        self.defined.extend(names.into_iter().map(|name| (name, file.path().to_owned())));
    }

    fn defines(&self, name: &str, asking: &File) -> bool {
        let from_name = self.defined.range((name.to_owned(), PathBuf::new())..);
        from_name.take_while(|(defined, _)| defined == name).any(|(_, path)| path != asking.path())
    }

    fn is_special(&self, file: &File) -> bool {
        self.special.contains(file.path())
            || file.path().ends_with("default.nix") && self.special.contains(file.folder())
    }
}

/// Whether `path` stands in `callPackage path { }`, with nothing done to the result, such as `overrideAttrs`.
fn is_called_plainly(file: &File, path: ExprId) -> bool {
    let mut around = file.ancestors(path).map(|(parent, _)| &file[parent]);
    let Some(Expr::Apply { function, args }) = around.next() else { return false };
    let holders = file.text(*function).strip_suffix("callPackage");
    matches!(
        holders,
        Some("" | "pkgs." | "final." | "prev." | "self." | "super." | "python3Packages." | "pkgs.python3Packages.")
    ) && matches!(args[..], [_, given] if matches!(&file[given], Expr::Set(set) if set.fields.is_empty()))
        && around.next().is_none_or(|outer| matches!(outer, Expr::Set(_) | Expr::List(_) | Expr::Lambda(_)))
}
