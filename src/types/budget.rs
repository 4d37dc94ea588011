//! Counted limits on work.
//!
//! Once an operation has spent its steps, everything inside it returns at once with a meaningless value. The
//! outermost operation throws that value away for its fallback, and no cache may keep it.

use super::Types;

const STEPS_PER_OPERATION: usize = 300_000;

#[derive(Default)]
pub(super) struct Budget {
    spent: usize,
    running: bool,
    /// The operations that have given their fallback answer.
    failures: u32,
}

impl Budget {
    pub fn exhausted(&self) -> bool {
        self.spent > STEPS_PER_OPERATION
    }

    /// Whether work may go on.
    pub fn spend(&mut self, steps: usize) -> bool {
        self.spent = self.spent.saturating_add(steps);
        !self.exhausted()
    }

    pub fn give_up(&mut self) {
        self.spent = usize::MAX;
    }
}

pub(super) fn with_stack<R>(work: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(128 * 1024, 2 * 1024 * 1024, work)
}

impl Types {
    /// Whether any operation on this store has given its fallback answer.
    pub fn out_of_budget(&self) -> bool {
        self.budget.failures > 0
    }

    /// How many have.
    pub(crate) fn failures(&self) -> u32 {
        self.budget.failures
    }

    /// Runs a public operation. One that another calls shares the budget of its caller.
    pub(super) fn operation<R>(&mut self, fallback: R, work: impl FnOnce(&mut Self) -> R) -> R {
        if self.budget.running {
            return work(self);
        }
        self.budget.running = true;
        let result = work(self);
        let exhausted = self.budget.exhausted();
        self.budget = Budget { failures: self.budget.failures.saturating_add(exhausted.into()), ..Budget::default() };
        if exhausted { fallback } else { result }
    }

    /// Runs one level of a recursion.
    pub(super) fn step<R>(&mut self, fallback: R, work: impl FnOnce(&mut Self) -> R) -> R {
        if self.budget.spend(1) { with_stack(|| work(self)) } else { fallback }
    }
}
