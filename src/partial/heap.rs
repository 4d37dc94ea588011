//! Thunks and scopes.

use std::any::Any;
use std::marker::PhantomData;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Cause, Eval, Evaluator, FaultKind, List, Pos, Set, Stop, Unknown, Value};
use crate::ir::{Expr, ExprId};

/// About 600 MB, with the sets and scopes that go with them.
const MAX_THUNKS: usize = 4_000_000;

/// Nix's own limit on calls within calls is 10,000, and one call is several steps deep.
const MAX_DEPTH: u32 = 20_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Thunk(u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Env(u32);

/// A rule's own data that is worked out on demand, and once.
pub(crate) struct Memo<T>(Thunk, PhantomData<fn() -> T>);

impl<T> Clone for Memo<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Memo<T> {}

impl<T> PartialEq for Memo<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Eq for Memo<T> {}

impl<T> std::hash::Hash for Memo<T> {
    fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
        self.0.hash(hasher);
    }
}

/// A rule's note that may change. It lies in the heap, so that a [frozen](super::Frozen) state keeps its own.
#[derive(Clone, Copy)]
pub(crate) struct Flag(Thunk);

enum State {
    /// The expression at the thunk's position.
    Code(Env),
    /// A function with one or two arguments.
    Call(Thunk, Thunk, Option<Thunk>),
    Native(Box<dyn Fn(&mut Evaluator) -> Eval + Send + Sync>),
    Running,
    Done(Value),
    Stopped(Stop),
}

#[derive(Clone, Copy)]
struct Frame {
    parent: Env,
    /// The `let`, function or `with` that opens the scope.
    opener: ExprId,
    first_slot: u32,
}

/// Thunks are many, and a vector that doubles would hold up to three times as much for a moment.
const CHUNK: usize = 1 << 14;

#[derive(Default)]
pub(super) struct Heap {
    thunks: Vec<Vec<(State, Pos)>>,
    frames: Vec<Frame>,
    slots: Vec<Thunk>,
    /// What has become of the thunks of the heaps below.
    changed: FxHashMap<Thunk, State>,
    /// The indices at which its own thunks and frames start.
    first_thunk: u32,
    first_frame: u32,
    /// With those of the heaps below.
    size: usize,
    limit: usize,
}

impl Heap {
    pub fn new() -> Self {
        let mut heap = Self { limit: MAX_THUNKS, ..Self::default() };
        heap.add(State::Done(Value::Null), Pos::NONE);
        heap
    }

    pub fn over(below: &Self) -> Self {
        let first_frame = below.first_frame + below.frames.len() as u32;
        Self { first_thunk: below.size as u32, first_frame, size: below.size, limit: below.limit, ..Self::default() }
    }

    pub fn leave_room(&mut self, thunks: usize) {
        self.limit = self.size + thunks;
    }

    pub fn is_untouched(&self) -> bool {
        self.thunks.is_empty() && self.frames.is_empty() && self.changed.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.size > self.limit || self.slots.len() + self.frames.len() > 4 * MAX_THUNKS
    }

    fn add(&mut self, state: State, pos: Pos) -> Thunk {
        if self.thunks.last().is_none_or(|chunk| chunk.len() == CHUNK) {
            // Most questions add next to nothing.
            self.thunks.push(Vec::with_capacity(if self.thunks.is_empty() { 0 } else { CHUNK }));
        }
        let last = self.thunks.len() - 1;
        self.thunks[last].push((state, pos));
        self.size += 1;
        Thunk(self.size as u32 - 1)
    }

    fn has(&self, thunk: Thunk) -> bool {
        thunk.0 >= self.first_thunk
    }

    fn cell(&self, thunk: Thunk) -> &(State, Pos) {
        let index = (thunk.0 - self.first_thunk) as usize;
        &self.thunks[index / CHUNK][index % CHUNK]
    }

    fn cell_mut(&mut self, thunk: Thunk) -> &mut (State, Pos) {
        let index = (thunk.0 - self.first_thunk) as usize;
        &mut self.thunks[index / CHUNK][index % CHUNK]
    }

    fn set(&mut self, thunk: Thunk, state: State) {
        match self.has(thunk) {
            true => self.cell_mut(thunk).0 = state,
            false => drop(self.changed.insert(thunk, state)),
        }
    }
}

impl Thunk {
    /// The first of each heap.
    pub(super) const NULL: Self = Self(0);
}

impl Env {
    pub(super) const TOP: Self = Self(u32::MAX);
}

impl Evaluator {
    /// How many thunks there are.
    pub fn size(&self) -> usize {
        self.heap.size
    }

    /// How many more there may be.
    pub fn room(&self) -> usize {
        self.heap.limit.saturating_sub(self.size())
    }

    /// Where the thunk's code is written, if it has any.
    pub fn pos(&self, thunk: Thunk) -> Pos {
        self.layer(|it| it.heap.has(thunk)).heap.cell(thunk).1
    }

    fn state(&self, thunk: Thunk) -> &State {
        let heap = &self.layer(|it| it.heap.has(thunk) || it.heap.changed.contains_key(&thunk)).heap;
        heap.changed.get(&thunk).unwrap_or_else(|| &heap.cell(thunk).0)
    }

    /// Whether `memo` was made by this state, and not by a question that went on from it.
    pub fn has_made<T>(&self, memo: Memo<T>) -> bool {
        (memo.0.0 as usize) < self.size()
    }

    /// One that is neither on nor off.
    pub fn new_flag(&mut self) -> Flag {
        Flag(self.ready(Value::Null))
    }

    pub fn flag(&self, flag: Flag) -> Option<bool> {
        if let State::Done(Value::Bool(is_on)) = self.state(flag.0) { Some(*is_on) } else { None }
    }

    pub fn set_flag(&mut self, flag: Flag, is_on: bool) {
        self.heap.set(flag.0, State::Done(Value::Bool(is_on)));
    }

    pub(super) fn suspend(&mut self, pos: Pos, env: Env) -> Thunk {
        self.heap.add(State::Code(env), pos)
    }

    pub fn ready(&mut self, value: impl Into<Value>) -> Thunk {
        self.ready_at(Pos::NONE, value.into())
    }

    pub fn ready_at(&mut self, pos: Pos, value: Value) -> Thunk {
        self.heap.add(State::Done(value), pos)
    }

    pub fn unknown(&mut self, unknown: Unknown) -> Thunk {
        self.heap.add(State::Stopped(unknown.into()), Pos::NONE)
    }

    pub fn lazy(&mut self, compute: impl Fn(&mut Evaluator) -> Eval + Send + Sync + 'static) -> Thunk {
        self.lazy_at(Pos::NONE, compute)
    }

    pub fn lazy_at(&mut self, pos: Pos, compute: impl Fn(&mut Evaluator) -> Eval + Send + Sync + 'static) -> Thunk {
        self.heap.add(State::Native(Box::new(compute)), pos)
    }

    /// `function first second`, when it is needed. It counts as written where the function is.
    pub fn call_later(&mut self, function: Thunk, first: Thunk, second: Option<Thunk>) -> Thunk {
        self.heap.add(State::Call(function, first, second), self.pos(function))
    }

    /// A thunk for a value that refers to itself. It must be [filled](Evaluator::fill) before it is forced.
    pub fn reserve(&mut self) -> Thunk {
        self.heap.add(State::Running, Pos::NONE)
    }

    pub fn fill(&mut self, thunk: Thunk, compute: impl Fn(&mut Evaluator) -> Eval + Send + Sync + 'static) {
        self.heap.set(thunk, State::Native(Box::new(compute)));
    }

    pub fn memo<T: Any + Send + Sync>(
        &mut self,
        compute: impl Fn(&mut Self) -> Eval<T> + Send + Sync + 'static,
    ) -> Memo<T> {
        self.memo_of_itself(move |ev, _| compute(ev))
    }

    /// A memo whose data may hold the memo.
    pub fn memo_of_itself<T: Any + Send + Sync>(
        &mut self,
        compute: impl Fn(&mut Self, Memo<T>) -> Eval<T> + Send + Sync + 'static,
    ) -> Memo<T> {
        let memo = Memo(self.reserve(), PhantomData);
        self.fill(memo.0, move |ev| Ok(Value::Native(Arc::new(compute(ev, memo)?))));
        memo
    }

    pub fn recall<T: Any + Send + Sync>(&mut self, memo: Memo<T>) -> Eval<Arc<T>> {
        let found = if let Value::Native(data) = self.force(memo.0)? { data.downcast().ok() } else { None };
        found.ok_or_else(|| Cause::Unsupported.at(Pos::NONE).into())
    }

    pub fn force(&mut self, thunk: Thunk) -> Eval {
        if !self.heap.has(thunk) {
            return self.force_frozen(thunk);
        }
        let (state, pos) = self.heap.cell_mut(thunk);
        let pos = *pos;
        let work = match state {
            State::Done(value) => return Ok(value.clone()),
            State::Stopped(stop) => return Err(stop.clone()),
            State::Running => return Err(self.recursion(pos)),
            _ => std::mem::replace(state, State::Running),
        };
        let result = self.work_out(&work, pos);
        self.heap.cell_mut(thunk).0 = self.to_remember(&result).unwrap_or(work);
        result
    }

    #[inline(never)]
    fn force_frozen(&mut self, thunk: Thunk) -> Eval {
        let pos = match self.state(thunk) {
            State::Done(value) => return Ok(value.clone()),
            State::Stopped(stop) => return Err(stop.clone()),
            State::Running => return Err(self.recursion(self.pos(thunk))),
            _ => self.pos(thunk),
        };
        let below = self.below.clone().ok_or(Cause::Unsupported.at(pos))?;
        self.heap.set(thunk, State::Running);
        let result = self.work_out(below.state(thunk), pos);
        match self.to_remember(&result) {
            Some(state) => self.heap.set(thunk, state),
            None => drop(self.heap.changed.remove(&thunk)),
        }
        result
    }

    #[inline]
    fn work_out(&mut self, work: &State, pos: Pos) -> Eval {
        self.deeper(|ev| match work {
            State::Code(env) => ev.run(pos, *env),
            State::Call(function, first, second) => {
                let function = ev.force(*function)?;
                let result = ev.call(function, *first, pos)?;
                if let Some(second) = second { ev.call(result, *second, pos) } else { Ok(result) }
            }
            State::Native(compute) => compute(ev),
            _ => Err(FaultKind::Other.at(pos)),
        })
    }

    #[inline]
    fn to_remember(&self, result: &Eval) -> Option<State> {
        match result {
            // Another task may have the steps for it.
            Err(Stop::Unknown(Unknown { cause: Cause::Budget, .. })) => None,
            _ if self.steps_left == 0 => None,
            Ok(value) => Some(State::Done(value.clone())),
            Err(stop) => Some(State::Stopped(stop.clone())),
        }
    }

    /// Runs one level of a recursion whose depth the code decides.
    pub fn deeper<T>(&mut self, work: impl FnOnce(&mut Self) -> Eval<T>) -> Eval<T> {
        self.spend(1)?;
        if self.depth == MAX_DEPTH {
            return Err(self.out_of_budget());
        }
        self.depth += 1;
        let result = stacker::maybe_grow(256 << 10, 8 << 20, || work(self));
        self.depth -= 1;
        result
    }

    /// Opens a scope. Its slots must be [pushed](Evaluator::push_slot) before anything is evaluated.
    pub(super) fn open_scope(&mut self, parent: Env, opener: ExprId) -> Env {
        self.heap.frames.push(Frame { parent, opener, first_slot: self.heap.slots.len() as u32 });
        Env(self.heap.first_frame + self.heap.frames.len() as u32 - 1)
    }

    pub(super) fn push_slot(&mut self, thunk: Thunk) {
        self.heap.slots.push(thunk);
    }

    pub fn slot(&self, mut env: Env, up: u32, slot: u32) -> Thunk {
        let (mut layer, mut left) = (self, up);
        loop {
            layer = layer.layer(|it| env.0 >= it.heap.first_frame);
            let frame = &layer.heap.frames[(env.0 - layer.heap.first_frame) as usize];
            if left == 0 {
                return layer.heap.slots[(frame.first_slot + slot) as usize];
            }
            (env, left) = (frame.parent, left - 1);
        }
    }

    /// The expression that opens the innermost scope of `env`, and the scopes around that.
    pub fn scope(&self, env: Env) -> Option<(ExprId, Env)> {
        let heap = &self.layer(|it| env.0 >= it.heap.first_frame).heap;
        heap.frames.get((env.0 - heap.first_frame) as usize).map(|frame| (frame.opener, frame.parent))
    }

    /// The variable `name` as the code at `pos` sees it.
    pub fn variable(&self, pos: Pos, mut env: Env, name: &str) -> Option<Thunk> {
        let file = self.file(pos)?;
        loop {
            let (opener, parent) = self.scope(env)?;
            let slot = match &file[opener] {
                Expr::Let { bindings, .. } => bindings.iter().position(|binding| binding.name == name),
                Expr::Lambda(lambda) if lambda.name.as_ref().is_some_and(|(own, _)| own == name) => Some(0),
                Expr::Lambda(lambda) => {
                    lambda.pattern.iter().flat_map(|it| &it.formals).position(|it| it.name == name).map(|at| at + 1)
                }
                _ => None,
            };
            match slot {
                Some(slot) => return Some(self.slot(env, 0, slot as u32)),
                None => env = parent,
            }
        }
    }

    pub(super) fn mismatch(&self, thunk: Thunk, found: &Value, expected: &'static str, at: Pos) -> Stop {
        // Where a function of `lib` refuses its argument, the fault stays there: it may have been its own doing.
        let at = if self.is_own(at) { self.blame(thunk, at) } else { at };
        FaultKind::Mismatch { expected, found: found.kind() }.at(at)
    }

    pub fn force_set(&mut self, thunk: Thunk, at: Pos) -> Eval<Arc<Set>> {
        match self.force(thunk)? {
            Value::Set(set) => Ok(set),
            other => Err(self.mismatch(thunk, &other, "a set", at)),
        }
    }

    pub fn force_list(&mut self, thunk: Thunk, at: Pos) -> Eval<Arc<List>> {
        match self.force(thunk)? {
            Value::List(list) => Ok(list),
            other => Err(self.mismatch(thunk, &other, "a list", at)),
        }
    }

    pub fn force_int(&mut self, thunk: Thunk, at: Pos) -> Eval<i64> {
        match self.force(thunk)? {
            Value::Int(number) => Ok(number),
            other => Err(self.mismatch(thunk, &other, "an integer", at)),
        }
    }

    pub fn force_bool(&mut self, thunk: Thunk, at: Pos) -> Eval<bool> {
        truth(self.force(thunk)?, at)
    }
}

pub(super) fn truth(value: Value, at: Pos) -> Eval<bool> {
    match value {
        Value::Bool(truth) => Ok(truth),
        other => Err(FaultKind::Mismatch { expected: "a Boolean", found: other.kind() }.at(at)),
    }
}
