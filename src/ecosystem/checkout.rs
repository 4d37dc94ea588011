//! A nixpkgs source tree.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::fallback::additions::bindings;
use super::index::{Callers, Layers, Node};
use super::lib::maintainers;
use super::modules::Nixos;
use super::packages::{StdenvNames, is_well_known};
use crate::check::Files;
use crate::ir::{Attr, Expr, File, Name};
use crate::reads::Shared;

pub(super) const MAKE_DERIVATION: &str = "pkgs/stdenv/generic/make-derivation.nix";

/// A nixpkgs source tree, and the summaries computed from it. Projects that use the same one share it.
pub struct Checkout {
    pub root: PathBuf,
    /// For evaluation, which reads nothing beyond `root`.
    pub(super) files: Arc<dyn Files>,
    pub(super) nixos: Shared<Option<Nixos>>,
    pub(super) lib: Node,
    pub(super) packages: Layers,
    pub(super) callers: Callers,
    pub(super) stdenv: StdenvNames,
    handles: Shared<FxHashSet<Name>>,
    /// The files and folders that are called from a scope with a `lib` of its own.
    given_other_lib: Shared<FxHashSet<PathBuf>>,
}

// Its parts are filled once, and one whose filling panics stays empty.
impl std::panic::UnwindSafe for Checkout {}
impl std::panic::RefUnwindSafe for Checkout {}

/// The files by which nixpkgs is entered. What they give is known by convention, and too much to interpret.
#[derive(Clone, Copy)]
pub(super) enum Entrance {
    Lib,
    Packages,
    Nixos,
}

impl Entrance {
    /// `path` starts at the top of nixpkgs.
    pub fn at(path: &str) -> Option<Self> {
        match path.strip_suffix("default.nix").unwrap_or(path).trim_matches('/') {
            "lib" => Some(Self::Lib),
            "" | "pkgs/top-level" | "pkgs/top-level/impure.nix" => Some(Self::Packages),
            "nixos" | "nixos/lib/eval-config.nix" => Some(Self::Nixos),
            _ => None,
        }
    }
}

impl Checkout {
    pub fn new(root: PathBuf, files: Arc<dyn Files>) -> Self {
        Self {
            root,
            files,
            nixos: Shared::new(),
            lib: Node::lib(),
            packages: Layers::default(),
            callers: Callers::default(),
            stdenv: StdenvNames::default(),
            handles: Shared::new(),
            given_other_lib: Shared::new(),
        }
    }

    /// `path` from the top of the checkout, if it lies inside.
    pub(super) fn relative<'p>(&self, path: &'p Path) -> Option<&'p str> {
        let rest = path.as_os_str().as_encoded_bytes().strip_prefix(self.root.as_os_str().as_encoded_bytes())?;
        std::str::from_utf8(if rest.is_empty() { rest } else { rest.strip_prefix(b"/")? }).ok()
    }

    pub(super) fn entrance(&self, path: &Path) -> Option<Entrance> {
        Entrance::at(self.relative(path)?)
    }

    /// Whether the file is so large that it must be a generated set. Once loaded it would be kept, which would
    /// double the memory of a run.
    pub(super) fn is_generated(&self, files: &dyn Files, path: &Path) -> bool {
        const LARGEST_FILE: u64 = 2 << 20;
        files.size(path).is_some_and(|size| size > LARGEST_FILE)
    }

    pub(super) fn is_given_other_lib(&self, files: &dyn Files, path: &Path) -> bool {
        let called = self.given_other_lib.get_or_init(|| {
            let top = self.root.join("pkgs/top-level");
            let scopes = files.list(&top).unwrap_or_default();
            // Some of these files are huge, so the text is searched before any is parsed.
            let mentions_lib = |path: &PathBuf| files.text(path).is_some_and(|text| text.contains("  lib = "));
            let scopes = scopes.iter().map(|(name, _)| top.join(name)).filter(mentions_lib);
            let mut called = FxHashSet::default();
            for scope in scopes.filter_map(|path| files.load(&path)).filter(|file| derives_lib(file)) {
                called.extend(written_paths(&scope).map(|path| scope.resolve(path)));
            }
            called.retain(|path| self.entrance(path).is_none());
            called
        });
        path.ancestors().any(|path| called.contains(path))
    }

    /// Some of the names in `lib.maintainers`; in practice all.
    pub(super) fn handles(&self, files: &dyn Files) -> &FxHashSet<Name> {
        self.handles.get_or_init(|| maintainers::skim(files, &self.root))
    }

    /// Works out what the check of `file` is likely to ask for, while that starts with `all-packages.nix`. A wrong guess
    /// costs only time.
    pub(crate) fn prepare_for(&self, files: &dyn Files, file: &File) {
        let load = |name: &str| _ = files.load(&self.root.join("pkgs/top-level").join(name));
        let formals = || file.header().into_iter().flat_map(|header| &header.formals);
        let selects = |wanted: &str| {
            let mut paths =
                file.exprs.iter().filter_map(|it| if let Expr::Select { path, .. } = it { Some(path) } else { None });
            paths.any(|path| path.iter().any(|attr| matches!(attr, Attr::Static(name, _) if name == wanted)))
        };
        if selects("python3Packages") || formals().any(|formal| formal.name == "buildPythonPackage") {
            load("python-packages.nix");
        }
        // A builder's source asks the package set for names that it lacks, which takes its evaluation.
        if formals().any(|formal| is_well_known(&formal.name)) {
            self.has_all_packages();
        }
        if selects("hostPlatform") {
            self.platform_members(files);
        }
        if selects("maintainers") {
            self.handles(files);
        }
    }

    /// Whether `folder` is the top of a nixpkgs source tree.
    pub fn is_at(folder: &Path) -> bool {
        crate::sources::is_nixpkgs(folder)
    }

    /// Like [`Checkout::is_at`], for a check, whose reads are recorded.
    pub(super) fn is_among(files: &dyn Files, folder: &Path) -> bool {
        crate::sources::NIXPKGS_MARKS.iter().all(|mark| files.size(&folder.join(mark)).is_some())
    }
}

/// Whether the file binds `lib` to something that it makes from `lib`.
fn derives_lib(file: &File) -> bool {
    let mut values = file.exprs.iter().flat_map(bindings).filter(|it| it.name == "lib").map(|it| it.value);
    values.any(|value| {
        matches!(file[value], Expr::Apply { .. } | Expr::Binary { .. })
            && file.text(value).split(|c: char| !c.is_alphanumeric()).any(|word| word == "lib")
    })
}

fn written_paths(file: &File) -> impl Iterator<Item = &Name> {
    file.exprs.iter().filter_map(|expr| if let Expr::Path(path) = expr { Some(path) } else { None })
}
