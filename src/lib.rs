//! A static type checker for the Nix language.
//!
//! Each module imports only from those listed after it; `docs/architecture.md` gives the tour.
//! What is public serves the binary, the tests and the benchmark, and may change in any release.

pub mod cli;

mod lsp;

pub mod report;

mod repair;

pub mod project;

mod analysis;

mod ecosystem;

mod discover;

mod outputs;

mod check;

mod eval;

mod sources;

pub mod signature;

pub mod lower;

pub mod ir;

pub mod types;

pub mod diagnostic;

pub mod parallel;

mod reads;
