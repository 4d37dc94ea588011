//! Counted limits on work, memory and depth. All that a program can make large is counted here.

use std::fmt;

use super::{Cause, Eval, Evaluator, Fault, Pos};

/// Calls, and items that are made or compared. A desktop with a home takes about a fortieth.
const MAX_STEPS: u64 = 1_500_000_000;

/// With room for one more object, the places in a text of this length fit in 32 bits, and those of scopes in 30.
const MAX_HEAP_BYTES: usize = 3 << 30;

/// For dozens of machines that read each other. The other arenas have items of four bytes or more.
const MAX_LARGE_HEAP_BYTES: usize = 7 << 30;

/// Of one string, list or set.
const MAX_OBJECT_BYTES: usize = 128 << 20;

/// Nix's own `max-call-depth`.
const MAX_CALL_DEPTH: u32 = 10_000;

/// Thunks that wait for each other. Nix's stack ends sooner.
const MAX_FRAMES: usize = 400_000;

/// The steps between two looks at the heap.
const STRETCH: i64 = 1 << 14;

const STACK_SEGMENT: usize = 16 << 20;

/// Stack for what runs without a look at it, such as reading a file.
const STACK_MARGIN: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Limit {
    Steps,
    Memory,
    Size,
    Depth,
    Regex,
}

#[derive(Clone)]
pub(super) struct Budget {
    /// The steps until the next look.
    fuel: i64,
    spent: u64,
    /// The count of steps at which the work ends.
    end: u64,
    max_bytes: usize,
    pub calls: u32,
    /// The lowest address that the stack may reach.
    stack_floor: usize,
}

impl Budget {
    pub fn new() -> Self {
        Self { fuel: STRETCH, spent: 0, end: MAX_STEPS, max_bytes: MAX_HEAP_BYTES, calls: 0, stack_floor: usize::MAX }
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Steps => write!(out, "it takes over {} million steps", MAX_STEPS / 1_000_000),
            Self::Memory => write!(out, "it takes over {} GB of memory", MAX_HEAP_BYTES >> 30),
            Self::Size => write!(out, "it makes a string, list or set of over {} MB", MAX_OBJECT_BYTES >> 20),
            Self::Regex => write!(out, "a regular expression takes too many steps"),
            Self::Depth => write!(out, "over {MAX_FRAMES} values wait for each other"),
        }
    }
}

#[inline(always)]
fn stack_address() -> usize {
    let marker = 0_u8;
    (&raw const marker).addr()
}

impl Evaluator {
    /// The steps that have been taken.
    pub fn steps(&self) -> u64 {
        self.budget.spent + (STRETCH - self.budget.fuel) as u64
    }

    pub(super) fn steps_left(&self) -> usize {
        self.budget.end.saturating_sub(self.steps()) as usize
    }

    /// Gives the work from here on so many steps, or the usual number.
    pub fn allow_steps(&mut self, steps: Option<u64>) {
        self.budget.end = self.steps() + steps.unwrap_or(MAX_STEPS);
    }

    pub fn allow_large_heap(&mut self) {
        self.budget.max_bytes = MAX_LARGE_HEAP_BYTES;
    }

    pub fn spare_bytes(&self) -> usize {
        self.budget.max_bytes.saturating_sub(self.size_in_bytes())
    }

    #[inline]
    pub fn spend(&mut self, steps: usize) -> Eval<()> {
        self.charge(steps);
        if self.budget.fuel < 0 { self.review_budget() } else { Ok(()) }
    }

    /// Counts steps, which the next `spend` answers for.
    #[inline]
    pub(super) fn charge(&mut self, steps: usize) {
        self.budget.fuel -= steps as i64;
    }

    /// To be called before an object of `count` items is made.
    #[inline]
    pub(super) fn allocate<T>(&mut self, count: usize) -> Eval<()> {
        self.require_room::<T>(count)?;
        self.spend(if size_of::<T>() == 1 { count / 32 } else { count })
    }

    /// To be called while an object grows, whose items have been paid for.
    #[inline]
    pub(super) fn require_room<T>(&mut self, count: usize) -> Eval<()> {
        if count > MAX_OBJECT_BYTES / size_of::<T>() { Err(self.past(Limit::Size)) } else { Ok(()) }
    }

    #[cold]
    fn review_budget(&mut self) -> Eval<()> {
        (self.budget.spent, self.budget.fuel) = (self.steps(), STRETCH);
        let largest = self.strings.bytes.size_in_bytes().max(self.thunks.slots.size_in_bytes());
        let limit = match () {
            () if self.budget.spent > self.budget.end => Limit::Steps,
            () if self.spare_bytes() == 0 || largest > MAX_HEAP_BYTES => Limit::Memory,
            () => {
                self.make_room();
                return Ok(());
            }
        };
        Err(self.past(limit))
    }

    fn past(&mut self, limit: Limit) -> super::Stop {
        self.unknown(Pos::NONE, Cause::Limit(limit))
    }

    pub fn size_in_bytes(&self) -> usize {
        let Self { code, thunks, values, strings, sets, store, stops, .. } = self;
        /// A stop keeps its stack, whose frames are counted as steps.
        const STOP_BYTES: usize = 4096;
        code.ops.size_in_bytes()
            + (thunks.cells.size_in_bytes() + thunks.slots.size_in_bytes() + thunks.aliases.size_in_bytes())
            + (values.numbers.size_in_bytes() + values.lists.size_in_bytes() + values.items.size_in_bytes())
            + (strings.heads.size_in_bytes() + strings.bytes.size_in_bytes())
            + (sets.heads.size_in_bytes() + sets.entries.size_in_bytes())
            + (store.contexts.size_in_bytes() + store.members.size_in_bytes())
            + (self.builtins.applied.size_in_bytes() + stops.all.end() as usize * STOP_BYTES)
            + (self.remarks.len() * STOP_BYTES + size_of_val(&self.passed[..]))
    }

    fn make_room(&mut self) {
        self.code.ops.make_room();
        self.thunks.cells.make_room();
        self.thunks.slots.make_room();
        self.values.lists.make_room();
        self.values.items.make_room();
        self.strings.heads.make_room();
        self.strings.bytes.make_room();
        self.sets.heads.make_room();
        self.sets.entries.make_room();
    }

    /// Runs one level of a recursion that Nix counts as a call.
    #[inline]
    pub fn nested<T>(&mut self, at: Pos, work: impl FnOnce(&mut Self) -> Eval<T>) -> Eval<T> {
        self.enter_call(at)?;
        let result = if self.is_stack_low() { self.on_more_stack(work) } else { work(self) };
        self.budget.calls -= 1;
        result
    }

    #[inline]
    pub(super) fn enter_call(&mut self, at: Pos) -> Eval<()> {
        self.spend(1)?;
        if self.budget.calls >= MAX_CALL_DEPTH {
            return Err(self.fail(at, Fault::Overflow));
        }
        self.budget.calls += 1;
        Ok(())
    }

    #[inline(always)]
    pub(super) fn is_stack_low(&self) -> bool {
        stack_address() < self.budget.stack_floor
    }

    /// The floor holds only during `work`, since the evaluator may move to another thread.
    #[cold]
    #[inline(never)]
    pub(super) fn on_more_stack<T>(&mut self, work: impl FnOnce(&mut Self) -> Eval<T>) -> Eval<T> {
        self.review_depth()?;
        stacker::maybe_grow(2 * STACK_MARGIN, STACK_SEGMENT, || {
            let room = stacker::remaining_stack().unwrap_or(STACK_SEGMENT).min(STACK_SEGMENT);
            let outer = std::mem::replace(&mut self.budget.stack_floor, stack_address() - room + STACK_MARGIN);
            let result = work(self);
            self.budget.stack_floor = outer;
            result
        })
    }

    fn review_depth(&mut self) -> Eval<()> {
        if self.stack.len() > MAX_FRAMES { Err(self.past(Limit::Depth)) } else { Ok(()) }
    }
}
