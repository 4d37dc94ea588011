//! A nixpkgs source tree.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::modules::Nixos;
use crate::signature::Signatures;

/// A nixpkgs source tree, and the summaries computed from it. Projects that use the same one share it.
pub struct Checkout {
    pub root: PathBuf,
    signatures: OnceLock<Signatures>,
    pub(super) nixos: OnceLock<Option<Nixos>>,
}

impl Checkout {
    pub fn new(root: PathBuf) -> Self {
        Self { root, signatures: OnceLock::new(), nixos: OnceLock::new() }
    }

    /// The shipped signatures alone, since a summary must not depend on the project that asks first.
    pub(super) fn signatures(&self) -> &Signatures {
        self.signatures.get_or_init(|| Signatures::load(&[]).unwrap_or_default())
    }

    /// Whether `folder` is the top of a nixpkgs source tree.
    pub fn is_at(folder: &Path) -> bool {
        folder.join("pkgs/top-level/all-packages.nix").is_file() && folder.join("lib/default.nix").is_file()
    }
}
