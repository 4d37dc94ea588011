//! A static type checker for the Nix language.
//!
//! Each module imports only from those listed after it; `docs/architecture.md` gives the tour.

pub mod cli;

pub mod lsp;

pub mod report;

pub mod project;

pub mod nixpkgs;

pub mod check;

pub mod signature;

pub mod lower;

pub mod ir;

pub mod types;

pub mod diagnostic;

pub mod parallel;
