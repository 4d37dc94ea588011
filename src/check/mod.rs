//! The typing rules.

mod files;

pub use files::{Files, Header, normalize};

use crate::diagnostic::Finding;

/// What checking one file gave.
#[derive(Debug, Default)]
pub struct Outcome {
    /// Sorted by position; those of lowering included.
    pub findings: Vec<Finding>,
    pub stats: Stats,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Stats {
    /// Expressions typed, each counted once.
    pub expressions: u64,
    /// Those whose type is not plain `?`.
    pub known: u64,
    /// Whether a budget ran out, so that something was answered with `?`.
    pub out_of_budget: bool,
}
