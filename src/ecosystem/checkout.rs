//! A nixpkgs source tree.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::index::{Callers, Node};
use super::modules::Nixos;
use crate::check::Files;
use crate::reads::Shared;

pub(super) const MAKE_DERIVATION: &str = "pkgs/stdenv/generic/make-derivation.nix";

/// A nixpkgs source tree, and the summaries computed from it. Projects that use the same one share it.
pub struct Checkout {
    pub root: PathBuf,
    /// For evaluation, which reads nothing beyond `root`.
    pub(super) files: Arc<dyn Files>,
    pub(super) nixos: Shared<Option<Nixos>>,
    pub(super) lib: Node,
    pub(super) packages: Node,
    pub(super) callers: Callers,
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
            packages: Node::packages(),
            callers: Callers::default(),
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

    /// Works out what nearly every check asks for, while that begins with Linux.
    pub(crate) fn prepare(&self) {
        self.has_all_packages();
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
