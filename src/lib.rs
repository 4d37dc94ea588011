//! A static type checker for the Nix language.
//!
//! Each module imports only from those listed after it; `docs/architecture.md` gives the tour.

pub mod cli;

pub mod lsp;

pub mod report;

mod repair;

pub mod project;

mod analysis;

mod ecosystem;

/// The entry to the checker for one project, and a nixpkgs source tree.
pub mod nixpkgs {
    pub use crate::analysis::Workspace;
    pub use crate::ecosystem::Checkout;
}

mod discover;

pub mod check;

mod eval;

mod sources;

pub mod signature;

pub mod lower;

pub mod ir;

pub mod types;

pub mod diagnostic;

pub mod parallel;

mod reads;
