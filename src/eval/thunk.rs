//! Thunks and scopes.

use std::sync::Arc;

use super::arena::{Arena, Map};
use super::code::Op;
use super::{Eval, Evaluator, Fault, Frame, Loaded, Pos, Stop, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Thunk(u32);

/// A scope: where its slots begin. The slot before them has the scope around it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Env(u32);

/// What has opened a scope. It stands in the top bits of the slot before the scope.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ScopeKind {
    /// The first slot has the argument.
    Call,
    /// The further slots were taken from an argument that is [tainted](super::reuse).
    TaintedCall,
    /// The one slot has the set.
    With,
    Let,
}

const KIND_SHIFT: u32 = 30;

#[derive(Clone, Copy)]
pub(super) enum State {
    Done(Value),
    Pending,
    Running,
    Stopped(Stop),
    /// The other thunk stands for it, and whoever forces it is [tainted](super::reuse).
    Tainted(Thunk),
}

#[derive(Clone, Copy)]
pub(super) struct Cell {
    state: State,
    pub code: Pos,
    pub env: Env,
}

type Native = Arc<dyn Fn(&mut Evaluator) -> Eval + Send + Sync>;

#[derive(Clone, Default)]
pub(super) struct Thunks {
    pub cells: Arena<Cell>,
    pub slots: Arena<u32>,
    pub natives: Arena<Native>,
    pub aliases: Arena<(Thunk, Pos)>,
    /// What has become of frozen thunks.
    pub changed: Map<Thunk, State>,
    /// The frozen thunks that are forced, while [somebody asks](Evaluator::reads).
    pub reads: Option<Vec<Thunk>>,
}

impl Thunks {
    pub fn new() -> Self {
        let constant = |value| Cell { state: State::Done(value), code: Pos::NONE, env: Env::TOP };
        let cells = [Value::Null, false.into(), true.into()].map(constant).into_iter().collect();
        Self { cells, slots: Arena::from_iter([0]), ..Self::default() }
    }
}

impl Thunk {
    pub const NULL: Self = Self(0);

    pub fn of(truth: bool) -> Self {
        Self(1 + u32::from(truth))
    }
}

impl Env {
    pub const TOP: Self = Self(0);
}

impl Evaluator {
    #[inline]
    fn add_cell(&mut self, state: State, code: Pos, env: Env) -> Thunk {
        Thunk(self.thunks.cells.push(Cell { state, code, env }))
    }

    #[inline]
    pub(super) fn cell(&self, thunk: Thunk) -> &Cell {
        &self.thunks.cells[thunk.0]
    }

    /// The expression at `code`, when it is needed.
    #[inline]
    pub fn suspend(&mut self, code: Pos, env: Env) -> Thunk {
        self.add_cell(State::Pending, code, env)
    }

    /// Like `suspend`, but a variable or a literal has its thunk already.
    #[inline]
    pub fn delay(&mut self, code: Pos, env: Env) -> Thunk {
        match self.op(code) {
            Op::Var { up, slot } => self.slot(env, up, slot),
            Op::OwnVar { up, slot } => self.hand_on(self.slot(env, up, slot), code),
            Op::Constant(thunk, _) => thunk,
            Op::Lambda { .. } | Op::Pattern { .. } => self.closure(code, env),
            _ => self.suspend(code, env),
        }
    }

    #[inline(never)]
    fn hand_on(&mut self, thunk: Thunk, at: Pos) -> Thunk {
        self.thunks.aliases.push((thunk, at));
        thunk
    }

    /// Each thunk that the project's code has handed on as a variable, with the place of that.
    pub fn aliases(&self) -> impl Iterator<Item = (Thunk, Pos)> {
        self.thunks.aliases.layers().into_iter().flat_map(|(_, aliases)| aliases).copied()
    }

    /// Like `delay`, in the scope that is being opened, whose later slots are not there yet.
    #[inline]
    pub(super) fn delay_in_open(&mut self, code: Pos, env: Env) -> Thunk {
        match self.op(code) {
            Op::Var { up: 0, slot } | Op::OwnVar { up: 0, slot } if env.0 + slot >= self.thunks.slots.end() => {
                self.suspend(code, env)
            }
            _ => self.delay(code, env),
        }
    }

    #[inline]
    pub(super) fn closure(&mut self, code: Pos, env: Env) -> Thunk {
        self.add_cell(State::Done(Value::Closure(Thunk(self.thunks.cells.end()))), code, env)
    }

    #[inline]
    pub fn ready(&mut self, value: impl Into<Value>) -> Thunk {
        self.ready_at(Pos::NONE, value.into())
    }

    #[inline]
    pub fn ready_at(&mut self, pos: Pos, value: Value) -> Thunk {
        self.add_cell(State::Done(value), pos, Env::TOP)
    }

    pub fn stopped(&mut self, stop: Stop) -> Thunk {
        self.add_cell(State::Stopped(stop), Pos::NONE, Env::TOP)
    }

    pub fn lazy(&mut self, compute: impl Fn(&mut Self) -> Eval + Send + Sync + 'static) -> Thunk {
        let index = self.thunks.natives.push(Arc::new(compute));
        self.suspend(Pos::NATIVE, Env(index))
    }

    pub(super) fn run_native(&mut self, index: Env) -> Eval {
        self.unless_interrupted(|ev| Arc::clone(&ev.thunks.natives[index.0])(ev))
    }

    /// A thunk for a value that refers to itself. It must be [filled](Self::fill) before it is forced.
    pub fn reserve(&mut self) -> Thunk {
        self.add_cell(State::Running, Pos::NATIVE, Env::TOP)
    }

    pub fn fill(&mut self, thunk: Thunk, compute: impl Fn(&mut Self) -> Eval + Send + Sync + 'static) {
        let env = Env(self.thunks.natives.push(Arc::new(compute)));
        if let Some(cell) = self.thunks.cells.own_mut(thunk.0) {
            *cell = Cell { state: State::Pending, env, ..*cell };
        }
    }

    /// `function argument`, when it is needed.
    #[inline]
    pub fn call_later(&mut self, function: Thunk, argument: Thunk) -> Thunk {
        let slots = self.thunks.slots.extend_from_slice(&[function.0, argument.0]);
        self.suspend(Pos::CALL, Env(slots.start))
    }

    /// `function first second`, when it is needed.
    #[inline]
    pub fn call_later_with_two(&mut self, function: Thunk, first: Thunk, second: Thunk) -> Thunk {
        let slots = self.thunks.slots.extend_from_slice(&[function.0, first.0, second.0]);
        self.suspend(Pos::CALL_WITH_TWO, Env(slots.start))
    }

    /// Where the thunk's code is written, if it has any. A call that a builtin has put off stands where its function does.
    pub fn pos(&self, thunk: Thunk) -> Pos {
        let Cell { code, env, .. } = *self.cell(thunk);
        let code =
            if matches!(code, Pos::CALL | Pos::CALL_WITH_TWO) { self.cell(self.slot(env, 0, 0)).code } else { code };
        if code.is_written() { code } else { Pos::NONE }
    }

    /// The thunk's code and its scope, if it has both.
    pub fn origin(&self, thunk: Thunk) -> Option<(Pos, Env)> {
        let Cell { code, env, .. } = *self.cell(thunk);
        (code.is_written() && !matches!(self.op(code), Op::Constant(..))).then_some((code, env))
    }

    fn state(&self, thunk: Thunk) -> State {
        let own = self.thunks.cells.own(thunk.0).map(|cell| &cell.state);
        *own.or_else(|| self.thunks.changed.get(&thunk)).unwrap_or(&self.cell(thunk).state)
    }

    #[inline]
    fn set_state(&mut self, thunk: Thunk, state: State) {
        match self.thunks.cells.own_mut(thunk.0) {
            Some(cell) => cell.state = state,
            None => self.thunks.changed.insert(thunk, state),
        }
    }

    #[inline]
    fn untainted(&self, state: State) -> State {
        let mut state = state;
        while let State::Tainted(other) = state {
            state = self.state(other);
        }
        state
    }

    /// Makes it taint whoever forces it from now on. That cannot be done while it is being forced.
    pub(super) fn make_hole(&mut self, thunk: Thunk) -> bool {
        let other = match self.state(thunk) {
            State::Running => return false,
            State::Stopped(_) | State::Tainted(_) => return true,
            State::Done(value) => self.ready(value),
            State::Pending => self.suspend(self.cell(thunk).code, self.cell(thunk).env),
        };
        self.set_state(thunk, State::Tainted(other));
        true
    }

    /// Gives it another value, if it has one and is not tainted.
    pub(super) fn replace_value(&mut self, thunk: Thunk, value: Value) -> bool {
        self.evaluated_here(thunk).inspect(|_| self.set_state(thunk, State::Done(value))).is_some()
    }

    /// The value, if it has been worked out.
    pub fn evaluated(&self, thunk: Thunk) -> Option<Value> {
        if let State::Done(value) = self.untainted(self.state(thunk)) { Some(value) } else { None }
    }

    /// Every thunk that has a value, the oldest first.
    pub fn all_evaluated(&self) -> impl Iterator<Item = (Thunk, Value)> {
        let layers = self.thunks.cells.layers().into_iter().flat_map(|(first, cells)| (first..).zip(cells));
        layers.filter_map(|(index, cell)| match self.untainted(cell.state) {
            State::Done(value) => Some((Thunk(index), value)),
            _ => None,
        })
    }

    /// Those of them whose code lies in a file that `is_wanted`, or next to one.
    pub fn evaluated_in(&self, is_wanted: impl Fn(&Loaded) -> bool) -> impl Iterator<Item = (Thunk, Value)> {
        /// So many operations share a mark, so that all marks fit in the processor's cache.
        const STRETCH: usize = 16;
        let mut marks = vec![false; self.code.end().index() / STRETCH + 1];
        for loaded in self.loaded().filter(|loaded| is_wanted(loaded)) {
            let first = loaded.first.index();
            marks[first / STRETCH..=(first + loaded.file.exprs.len()) / STRETCH].fill(true);
        }
        let layers = self.thunks.cells.layers().into_iter().flat_map(|(first, cells)| (first..).zip(cells));
        let marked = layers.filter(move |(_, cell)| marks[cell.code.index() / STRETCH] & cell.code.is_written());
        marked.filter_map(|(index, cell)| match self.untainted(cell.state) {
            State::Done(value) => Some((Thunk(index), value)),
            _ => None,
        })
    }

    /// The thunks whose code lies in `range`, the oldest first.
    pub fn written_within(&self, range: std::ops::RangeInclusive<Pos>) -> impl Iterator<Item = Thunk> {
        let layers = self.thunks.cells.layers().into_iter().flat_map(|(first, cells)| (first..).zip(cells));
        layers
            .filter(move |(_, cell)| {
                range.contains(&cell.code) && !matches!(self.untainted(cell.state), State::Pending)
            })
            .map(|(index, _)| Thunk(index))
    }

    #[inline(always)]
    pub fn force(&mut self, thunk: Thunk) -> Eval {
        self.evaluated_here(thunk).map_or_else(|| self.work_out(thunk), Ok)
    }

    /// The value, if it has been worked out and is not frozen.
    #[inline(always)]
    pub(super) fn evaluated_here(&self, thunk: Thunk) -> Option<Value> {
        if let State::Done(value) = self.thunks.cells.own(thunk.0)?.state { Some(value) } else { None }
    }

    #[inline(never)]
    fn work_out(&mut self, thunk: Thunk) -> Eval {
        let (code, env) = match self.thunks.cells.own_mut(thunk.0) {
            Some(cell) if matches!(cell.state, State::Pending) => {
                cell.state = State::Running;
                (cell.code, cell.env)
            }
            _ => match self.begin_unusual(thunk) {
                Some(result) => return result,
                None => (self.cell(thunk).code, self.cell(thunk).env),
            },
        };
        self.stack.push(Frame::Force(thunk));
        let was_tainted = std::mem::take(&mut self.reuse.is_tainted);
        let result = self.run(self.op(code), code, env);
        self.stack.pop();
        let state = match result {
            Ok(value) if self.reuse.is_tainted => State::Tainted(self.ready(value)),
            Ok(value) => State::Done(value),
            Err(stop) if self.is_lasting(stop) => State::Stopped(stop),
            Err(_) => State::Pending,
        };
        self.reuse.is_tainted |= was_tainted;
        self.set_state(thunk, state);
        result
    }

    /// The result of a thunk that is frozen, stopped, tainted or running. `None` if it is now to be worked out.
    #[cold]
    fn begin_unusual(&mut self, thunk: Thunk) -> Option<Eval> {
        if let Some(reads) = &mut self.thunks.reads {
            reads.push(thunk);
        }
        match self.state(thunk) {
            State::Done(value) => Some(Ok(value)),
            State::Stopped(stop) => {
                self.taint();
                Some(Err(stop))
            }
            State::Tainted(other) => {
                self.taint();
                Some(self.evaluated(other).map_or_else(|| self.force(other), Ok))
            }
            State::Running => Some(Err(self.fail(self.pos(thunk), Fault::Recursion(thunk)))),
            State::Pending => {
                self.set_state(thunk, State::Running);
                None
            }
        }
    }

    /// Opens the scope of a `let`. Its slots must be [pushed](Self::push_slot) before anything is evaluated.
    #[inline]
    pub(super) fn open_scope(&mut self, outer: Env) -> Env {
        Env(self.thunks.slots.push(outer.0 | (ScopeKind::Let as u32) << KIND_SHIFT) + 1)
    }

    /// Opens a scope with its first slot.
    #[inline]
    pub(super) fn open_scope_with(&mut self, kind: ScopeKind, outer: Env, first: Thunk) -> Env {
        Env(self.thunks.slots.extend_from_slice(&[outer.0 | (kind as u32) << KIND_SHIFT, first.0]).start + 1)
    }

    #[inline]
    pub(super) fn scope_kind(&self, env: Env) -> ScopeKind {
        use ScopeKind::*;
        [Call, TaintedCall, With, Let][(self.thunks.slots[env.0 - 1] >> KIND_SHIFT) as usize]
    }

    #[inline]
    pub(super) fn push_slot(&mut self, thunk: Thunk) {
        self.thunks.slots.push(thunk.0);
    }

    /// The scope around `env`, which is not the top one.
    #[inline]
    pub fn outer(&self, env: Env) -> Env {
        Env(self.thunks.slots[env.0 - 1] & ((1 << KIND_SHIFT) - 1))
    }

    #[inline]
    pub fn slot(&self, env: Env, up: u32, slot: u32) -> Thunk {
        let env = (0..up).fold(env, |env, _| self.outer(env));
        Thunk(self.thunks.slots[env.0 + slot])
    }

    /// The innermost scope of a `with`, from `env` outwards.
    #[inline]
    pub(super) fn enclosing_with(&self, mut env: Env) -> Option<Env> {
        while env != Env::TOP && self.scope_kind(env) != ScopeKind::With {
            env = self.outer(env);
        }
        (env != Env::TOP).then_some(env)
    }
}
