//! The conventions of nixpkgs, plugged into the checker.

use std::path::PathBuf;
use std::sync::Arc;

use crate::check::{Files, Outcome};
use crate::ir::File;
use crate::signature::Signatures;

/// A nixpkgs source tree, and the summaries computed from it. Projects that use the same one share it.
pub struct Checkout {
    pub root: PathBuf,
}

impl Checkout {
    pub fn new(root: PathBuf) -> Self {
        Self { root }
    }

    /// Whether `folder` is the top of a nixpkgs source tree.
    pub fn is_at(folder: &std::path::Path) -> bool {
        folder.join("pkgs/top-level/all-packages.nix").is_file() && folder.join("lib/default.nix").is_file()
    }
}

/// All that the files of one project have in common.
pub struct Workspace {
    pub root: PathBuf,
    pub checkout: Option<Arc<Checkout>>,
    pub files: Arc<dyn Files>,
    pub signatures: Arc<Signatures>,
}

impl Workspace {
    pub fn new(
        root: PathBuf,
        checkout: Option<Arc<Checkout>>,
        files: Arc<dyn Files>,
        signatures: Arc<Signatures>,
    ) -> Self {
        Self { root, checkout, files, signatures }
    }

    pub fn check(&self, file: &File) -> Outcome {
        Outcome { findings: file.findings.clone(), ..Outcome::default() }
    }

    /// The printed type of the file's value at `attr_path`, or why there is none.
    pub fn type_of(&self, _file: &File, _attr_path: &[String]) -> Result<String, String> {
        Ok("?".to_owned())
    }

    /// The printed type of the expression that covers `span` exactly, or else most tightly.
    pub fn type_at(&self, _file: &File, _span: crate::diagnostic::Span) -> Option<String> {
        None
    }
}
