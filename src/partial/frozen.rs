//! States of an evaluator that never change, so that threads can ask them and not affect each other.
//!
//! What a thunk gives may depend on what was forced before it: budgets are spent on what is not done yet, and a circle
//! is found at the thunk where it was entered. So each question gets an evaluator of its own, which lies over the frozen
//! one and holds only what it adds.

use std::ops::Deref;
use std::sync::Arc;

use super::{Evaluator, heap};

/// The thunks that a question may add, with those of the questions that it builds on.
const ROOM: usize = 1_000_000;

/// Steps for one question. An instance of nixvim takes up to 400,000.
const STEPS: u64 = 2_000_000;

#[derive(Clone)]
pub(crate) struct Frozen(Arc<Evaluator>);

impl Frozen {
    /// Each question would do again what they all need, so `prepare` does that first.
    pub fn new(mut ev: Evaluator, prepare: impl FnOnce(&mut Evaluator)) -> Self {
        ev.heap.leave_room(ROOM);
        ev.task(prepare);
        ev.heap.leave_room(ROOM);
        Self(Arc::new(ev))
    }

    /// Thunks in the answer mean something only to the state that `question` gets from [`Evaluator::freeze`].
    pub fn ask<T>(&self, question: impl FnOnce(&mut Evaluator) -> T) -> T {
        question(&mut self.thaw())
    }

    /// For one of thousands of questions whose answers add little.
    pub fn ask_briefly<T>(&self, question: impl FnOnce(&mut Evaluator) -> T) -> T {
        question(&mut Evaluator { steps_left: STEPS / 20, ..self.thaw() })
    }

    /// The answer, and the state in which to ask about its parts.
    pub fn ask_and_keep<T>(&self, question: impl FnOnce(&mut Evaluator) -> T) -> (T, Self) {
        self.ask(|ev| (question(ev), ev.freeze()))
    }

    fn thaw(&self) -> Evaluator {
        let (files, sources, rules) = (Arc::clone(&self.files), Arc::clone(&self.sources), Arc::clone(&self.rules));
        Evaluator {
            below: Some(self.clone()),
            is_pure: self.is_pure,
            steps_left: STEPS,
            first_file: self.first_file + self.loaded.len() as u32,
            ..Evaluator::empty(files, sources, rules, heap::Heap::over(&self.heap), Arc::clone(&self.builtins))
        }
    }
}

impl Deref for Frozen {
    type Target = Evaluator;

    fn deref(&self) -> &Evaluator {
        &self.0
    }
}

impl Evaluator {
    /// The present state, over which this evaluator goes on. No thunk may be being forced.
    pub fn freeze(&mut self) -> Frozen {
        if let Some(below) = self.below.as_ref().filter(|_| self.heap.is_untouched() && self.private.is_empty()) {
            return below.clone();
        }
        let (files, sources, rules) = (Arc::clone(&self.files), Arc::clone(&self.sources), Arc::clone(&self.rules));
        let stand_in = Self::empty(files, sources, rules, heap::Heap::over(&self.heap), Arc::clone(&self.builtins));
        let frozen = Frozen(Arc::new(std::mem::replace(self, stand_in)));
        *self = Self { steps_left: frozen.steps_left, ran_out: frozen.ran_out, ..frozen.thaw() };
        frozen
    }

    /// This evaluator, and then those that it lies over.
    pub(super) fn layers(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |it| it.below.as_deref())
    }

    /// The first of the [layers](Self::layers) that `has` something, or else the last.
    #[inline]
    pub(super) fn layer(&self, has: impl Fn(&Self) -> bool) -> &Self {
        let mut layer = self;
        while !has(layer)
            && let Some(below) = &layer.below
        {
            layer = below;
        }
        layer
    }
}
