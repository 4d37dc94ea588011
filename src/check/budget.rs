//! Counted limits. Past one, the answer is `?`: never a finding, never a hang.

use crate::ir::File;

/// Steps that one call may take, with all the calls that it makes in turn.
pub(in crate::check) const STEPS_PER_CALL: u32 = 40_000;
/// Calls within calls.
pub(in crate::check) const CALL_DEPTH: u16 = 48;
/// Sets of facts under which one binding is typed again.
pub(in crate::check) const VARIANTS_PER_BINDING: u8 = 64;
/// Members that a union keeps apart.
pub(in crate::check) const MEMBERS: u32 = 64;
/// Elements that a list keeps apart through `++` and `map`.
pub(in crate::check) const ITEMS: usize = 4096;

/// Steps for typing code a second time: this many, and `STEPS_PER_EXPRESSION` more for each in the file.
const STEPS_PER_FILE: u64 = 150_000;
const STEPS_PER_EXPRESSION: u64 = 24;
/// Steps that an annotated binding has however many the others took, while the file's reserve lasts.
const STEPS_PER_ANNOTATION: u64 = 50_000;
const RESERVE: u64 = 16 * STEPS_PER_ANNOTATION;

pub(in crate::check) struct Budget {
    steps: u64,
    reserve: u64,
    /// How often something was refused.
    refusals: u32,
}

impl Default for Budget {
    fn default() -> Self {
        Self { steps: STEPS_PER_FILE, reserve: RESERVE, refusals: 0 }
    }
}

impl Budget {
    pub fn allow_for(&mut self, file: &File) {
        self.steps += STEPS_PER_EXPRESSION * file.exprs.len() as u64;
    }

    pub fn allow_for_annotation(&mut self) {
        let added = STEPS_PER_ANNOTATION.saturating_sub(self.steps).min(self.reserve);
        (self.steps, self.reserve) = (self.steps + added, self.reserve - added);
    }

    /// Takes `steps`, and tells whether they were there.
    pub fn spend(&mut self, steps: usize) -> bool {
        let left = self.steps.checked_sub(steps as u64);
        self.steps = left.unwrap_or(0);
        self.allows(left.is_some())
    }

    /// Passes `is_within` on, and remembers if it was false.
    pub fn allows(&mut self, is_within: bool) -> bool {
        self.refusals = self.refusals.saturating_add(u32::from(!is_within));
        is_within
    }

    pub fn ran_out(&self) -> bool {
        self.refusals > 0
    }

    pub fn refusals(&self) -> u32 {
        self.refusals
    }
}

impl crate::check::Checker<'_> {
    /// Takes `steps` from the file's budget, and tells whether they were there.
    pub fn affords(&mut self, steps: usize) -> bool {
        self.budget.spend(steps)
    }
}

/// Runs `work`, on a fresh piece of stack if this one is nearly used up.
pub(in crate::check) fn with_stack<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(256 << 10, 8 << 20, work)
}
