//! Following a large project in several rounds, to bound memory.
//!
//! The evaluator frees nothing, and each NixOS machine takes some 50 MB of it. So once it is crowded, the search
//! goes on with a new one, from the outputs that are left. Only the first is kept, for the checker's questions.

use rustc_hash::FxHashSet;

use super::Configuration;
use super::modules::Loc;
use super::verdicts::Verdicts;
use crate::ir::Name;
use crate::partial::Pos;

/// A round takes no further output once it has made this many thunks.
pub(super) const THUNKS: usize = 1_400_000;

/// Steps for all rounds. One NixOS machine with a home takes about two million.
pub(super) const STEPS: u64 = 150_000_000;

/// What the rounds hand on. It holds no thunk.
#[derive(Default)]
pub(super) struct Journal {
    pub verdicts: Verdicts,
    pub configurations: Vec<Configuration>,
    /// The outputs that have been gone through in full.
    pub done: FxHashSet<Loc>,
    /// The configurations that earlier rounds have audited, each with the last name of its output.
    pub audited: FxHashSet<(Fingerprint, Option<Name>)>,
    /// The definitions that have been checked as if they held, each with the declaration that it was held to.
    pub assumed: FxHashSet<(Pos, Option<Pos>)>,
    /// The definitions whose option has been merged.
    pub merged: FxHashSet<Pos>,
    /// Those of earlier rounds.
    pub steps: u64,
    /// Those of all rounds that went to outputs which are configurations.
    pub fruitful_steps: u64,
}

/// Tells a configuration again in another round: a digest of where its modules are written.
pub(super) type Fingerprint = crate::reads::Digest;
