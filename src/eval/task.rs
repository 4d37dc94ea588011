//! Small pieces of work, each with steps of its own, and questions to a [frozen](Frozen) state.
//!
//! Rust that stands in for Nix code goes on without a value, whatever has stopped it. So once a task is *interrupted*, all
//! that such code gives is dropped, and is worked out again by the next task that needs it.

use super::{Cause, Eval, Evaluator, Fault, Frozen, Limit, Reason, Stop};

/// The largest task of a NixOS configuration takes a few million.
const STEPS_PER_TASK: u64 = 12_000_000;

/// An instance of nixvim takes up to 400,000.
const STEPS_PER_QUESTION: u64 = 2_000_000;

#[derive(Clone, Copy, Default)]
pub(super) struct Task {
    is_running: bool,
    is_speculative: bool,
    interruption: Option<Stop>,
    /// Whether this one or an earlier one has passed a limit.
    ran_out: bool,
}

impl Evaluator {
    pub fn task<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        self.task_of(STEPS_PER_TASK, work)
    }

    pub fn task_of<T>(&mut self, steps: u64, work: impl FnOnce(&mut Self) -> T) -> T {
        self.allow_steps(Some(steps));
        self.task = Task { is_running: true, ran_out: self.task.ran_out, ..Task::default() };
        let result = work(self);
        self.forget_notes();
        result
    }

    /// A task's result says all, and each question would copy these.
    fn forget_notes(&mut self) {
        self.passed.clear();
        self.remarks.clear();
        self.environment_reads.clear();
    }

    pub fn has_run_out(&self) -> bool {
        self.task.ran_out
    }

    /// Whether a failure may be what is wanted, as under `tryEval`.
    pub fn is_tentative(&self) -> bool {
        !self.goes_on
    }

    /// Does `work` that Nix would not do at this point. If that needs a thunk which is being forced, the program is not to
    /// blame: the work is interrupted, and gives `None`.
    pub fn speculate<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> Option<T> {
        self.task.interruption.is_none().then_some(())?;
        let outer = std::mem::replace(&mut self.task.is_speculative, true);
        let result = work(self);
        self.task.is_speculative = outer;
        let is_whole = self.task.interruption.is_none();
        self.task.interruption.take_if(|stop| *stop == Stop::PREMATURE);
        is_whole.then_some(result)
    }

    /// Counts steps of Rust's.
    pub fn proceed(&mut self, steps: usize) -> Eval<()> {
        self.task.interruption.map_or_else(|| self.spend(steps), Err)
    }

    #[inline]
    pub fn unless_interrupted<T>(&mut self, work: impl FnOnce(&mut Self) -> Eval<T>) -> Eval<T> {
        let result = self.task.interruption.map_or_else(|| work(self), Err);
        self.task.interruption.map_or(result, Err)
    }

    /// What is to stand for a new stop, if that interrupts the task.
    pub(super) fn interrupt(&mut self, reason: &Reason) -> Option<Stop> {
        let stop = match reason {
            Reason::Failed(Fault::Recursion(_)) if self.task.is_speculative => Stop::PREMATURE,
            Reason::Unknown(Cause::Limit(Limit::Steps | Limit::Memory | Limit::Depth)) if self.task.is_running => {
                self.task.ran_out = true;
                Stop::OUT_OF_STEPS
            }
            _ => return None,
        };
        Some(*self.task.interruption.get_or_insert(stop))
    }

    /// The present state, for questions. No thunk may be being forced.
    pub fn snapshot(&mut self) -> Frozen {
        self.forget_notes();
        self.freeze()
    }
}

impl Frozen {
    /// Questions do not see each other's work, so an answer is the same whichever came before. Values in it mean something
    /// only to a [snapshot](Evaluator::snapshot) that `question` takes.
    pub fn ask<T>(&self, question: impl FnOnce(&mut Evaluator) -> T) -> T {
        self.thaw().task_of(STEPS_PER_QUESTION, question)
    }

    /// For one of thousands of questions whose answers add little.
    pub fn ask_briefly<T>(&self, question: impl FnOnce(&mut Evaluator) -> T) -> T {
        self.thaw().task_of(STEPS_PER_QUESTION / 20, question)
    }

    /// The answer, and the state in which to ask about its parts.
    pub fn ask_and_keep<T>(&self, question: impl FnOnce(&mut Evaluator) -> T) -> (T, Self) {
        self.ask(|ev| (question(ev), ev.snapshot()))
    }
}
