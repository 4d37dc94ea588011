//! Following a large project in batches of outputs, to bound memory.
//!
//! An evaluator frees nothing, so each batch has its own. Only the first is kept, for the checker's questions.

use rustc_hash::FxHashSet;

use super::Configuration;
use super::modules::Loc;
use super::verdicts::{Place, Verdicts};
use crate::ir::Name;

/// A batch takes no further output once its heap is this large.
pub(super) const FULL_BYTES: usize = 200 << 20;

/// Past this, the audit of a batch ends.
pub(super) const MAX_BYTES: usize = 1 << 30;

/// Steps for all batches. One NixOS machine with a home takes about two million.
pub(super) const MAX_STEPS: u64 = 1_000_000_000;

/// What the batches hand on. It holds nothing of an evaluator.
#[derive(Default)]
pub(super) struct Journal {
    pub verdicts: Verdicts,
    pub configurations: Vec<Configuration>,
    /// The outputs that have been gone through in full.
    pub done: FxHashSet<Loc>,
    /// The configurations that earlier batches have audited, each with the last name of its output.
    pub audited: FxHashSet<(Fingerprint, Option<Name>)>,
    /// The definitions that have been checked as if they held, each with the declaration that it was held to.
    pub assumed: FxHashSet<[Option<Place>; 2]>,
    /// Those of earlier batches.
    pub steps: u64,
    /// Those of all batches that went to outputs which are configurations.
    pub fruitful_steps: u64,
    pub ran_out: bool,
}

/// Tells a configuration again in another batch: a digest of where its modules are written.
pub(super) type Fingerprint = crate::reads::Digest;
