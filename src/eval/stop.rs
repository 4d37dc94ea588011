//! The two ways in which an evaluation gives no value, and going on after one.

use std::num::NonZeroU32;
use std::path::PathBuf;
use std::sync::Arc;

use super::arena::Arena;
use super::{Env, Evaluator, Limit, Pos, Set, Str, Symbol, Thunk, Value};
use crate::diagnostic::{Finding, Source};

pub(crate) type Eval<T = Value> = Result<T, Stop>;

/// The number of a [`Stopped`]. All that fails through one fault has the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Stop(NonZeroU32);

pub(crate) struct Stopped {
    pub reason: Reason,
    pub at: Pos,
    /// Outermost first.
    pub stack: Vec<Frame>,
}

pub(crate) enum Reason {
    /// Nix is sure to fail.
    Failed(Fault),
    /// Nix may well have a value.
    Unknown(Cause),
}

#[derive(Clone, Copy)]
pub(crate) enum Frame {
    Force(Thunk),
    /// An application or a selection, and the scope in which it stands.
    At(Pos, Env),
    /// The name and the attributes of a derivation.
    Derivation(Str, Set),
}

#[derive(Clone)]
pub(crate) enum Cause {
    /// The flake input with this index is not on this machine.
    AbsentInput(usize),
    /// What Nix would download.
    Download(crate::sources::Request),
    /// The content of what the derivation with this name builds.
    Build(String),
    /// This machine's search path lacks the name.
    SearchPath(String),
    /// What this machine has, in words: a file outside the project and its sources, or the time.
    Machine(String),
    /// A file that Nix can read for its owner, and why nixty cannot.
    Unreadable(PathBuf, String),
    Limit(Limit),
    /// It depends on a fault that has been [passed](Evaluator::passed).
    Failure,
    /// Rust that stands in for Nix code leaves packages out.
    Package,
    /// It leaves out something else.
    Unsupported,
    /// It cannot be had yet. Nothing goes on without it, or remembers this.
    Premature,
}

pub(crate) enum Fault {
    Thrown {
        /// `None` if it is unknown.
        message: Option<Str>,
        /// The faults that its message only sums up.
        details: Vec<Stop>,
    },
    Aborted(Option<Str>),
    /// With the scope of the `assert`.
    Assertion(Env),
    /// A condition that a [hook](super::Hook) has found false.
    Unmet {
        condition: Thunk,
        message: Option<Str>,
    },
    /// The thunk is needed for its own value.
    Recursion(Thunk),
    /// Calls nest more deeply than Nix allows.
    Overflow,
    /// With the step of the selection's path at which it fails.
    MissingAttribute {
        name: Symbol,
        set: Set,
        step: usize,
    },
    /// With the sets of the enclosing `with`s.
    Undefined(Symbol, Vec<Set>),
    Mismatch {
        expected: &'static str,
        found: Value,
    },
    Coercion(Value),
    NotAFunction(Value),
    MissingArgument {
        name: Symbol,
        function: Pos,
    },
    UnexpectedArgument {
        entry: super::Entry,
        function: Pos,
    },
    MissingFile(Str),
    /// The file is there, but not in Nix's copy of the flake.
    Untracked(PathBuf),
    /// No entry of the search path has the name.
    NotInSearchPath(Str),
    Impure(Impurity),
    /// What Nix says on reading a file.
    Unparsed(Arc<Source>, Box<Finding>),
    /// Any other, with a message.
    Invalid(String),
}

/// What pure evaluation forbids.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Impurity {
    Builtin(Symbol),
    SearchPath(Str),
    Path(Str),
    /// A download that nothing pins.
    Fetch(Str),
}

/// A call of `warn` or `trace`.
#[derive(Clone)]
pub(crate) struct Remark {
    pub is_warning: bool,
    pub message: Thunk,
    pub at: Pos,
    pub stack: Arc<[Frame]>,
}

#[derive(Clone)]
pub(super) struct Stops {
    pub all: Arena<Arc<Stopped>>,
    /// For the `throw` whose message is being worked out.
    pub details: Vec<Stop>,
}

impl Stops {
    pub fn new() -> Self {
        let causes = [
            Cause::Failure,
            Cause::Package,
            Cause::Package,
            Cause::Unsupported,
            Cause::Premature,
            Cause::Limit(Limit::Steps),
        ];
        let constant = |cause| Arc::new(Stopped { reason: Reason::Unknown(cause), at: Pos::NONE, stack: Vec::new() });
        Self { all: causes.into_iter().map(constant).collect(), details: Vec::new() }
    }
}

impl Stop {
    /// What stands for the value of any fault that has been passed.
    pub const FAILURE: Self = Self::numbered(0);
    pub const PACKAGE: Self = Self::numbered(1);
    /// The gap of a set of packages whose [base](super::Base) has all further names.
    pub const UNLISTED: Self = Self::numbered(2);
    pub const UNSUPPORTED: Self = Self::numbered(3);
    pub const PREMATURE: Self = Self::numbered(4);
    pub(super) const OUT_OF_STEPS: Self = Self::numbered(5);

    const fn numbered(index: u32) -> Self {
        Self(NonZeroU32::MIN.saturating_add(index))
    }
}

impl Evaluator {
    #[cold]
    fn stop(&mut self, at: Pos, reason: Reason) -> Stop {
        if let Some(interruption) = self.interrupt(&reason) {
            return interruption;
        }
        self.charge(self.stack.len());
        let index = self.stops.all.push(Arc::new(Stopped { reason, at, stack: self.stack.clone() }));
        Stop::numbered(index)
    }

    #[cold]
    pub fn fail(&mut self, at: Pos, fault: Fault) -> Stop {
        self.stop(at, Reason::Failed(fault))
    }

    #[cold]
    pub fn unknown(&mut self, at: Pos, cause: Cause) -> Stop {
        self.stop(at, Reason::Unknown(cause))
    }

    #[cold]
    pub fn invalid(&mut self, at: Pos, message: impl Into<String>) -> Stop {
        self.fail(at, Fault::Invalid(message.into()))
    }

    #[cold]
    pub fn mismatch(&mut self, found: Value, expected: &'static str, at: Pos) -> Stop {
        self.fail(at, Fault::Mismatch { expected, found })
    }

    pub fn why(&self, stop: Stop) -> &Arc<Stopped> {
        &self.stops.all[stop.0.get() - 1]
    }

    pub fn fault(&self, stop: Stop) -> Option<&Fault> {
        if let Reason::Failed(fault) = &self.why(stop).reason { Some(fault) } else { None }
    }

    /// Whether a thunk keeps `stop` as its result. Outside `tryEval`, more may be found in one that has failed inside.
    pub fn is_lasting(&self, stop: Stop) -> bool {
        match self.why(stop).reason {
            _ if self.reuse.is_probing => false,
            Reason::Failed(_) => self.goes_on,
            Reason::Unknown(Cause::Limit(_) | Cause::Premature) => false,
            Reason::Unknown(_) => true,
        }
    }

    /// For a value whose siblings Nix would force in any case. Where the work goes on without it, this notes why, and gives
    /// what is to stand in its place.
    #[inline]
    pub fn pass<T>(&mut self, result: Eval<T>) -> Eval<Result<T, Stop>> {
        match result {
            Ok(value) => Ok(Ok(value)),
            Err(stop) => self.pass_over(stop).map(Err),
        }
    }

    #[cold]
    pub fn pass_over(&mut self, stop: Stop) -> Eval<Stop> {
        if !self.is_lasting(stop) || self.fault(stop).is_some_and(|fault| !self.world.rules.goes_on_after(fault)) {
            return Err(stop);
        }
        self.taint();
        self.passed.push(stop);
        Ok(if self.fault(stop).is_some() { Stop::FAILURE } else { stop })
    }

    /// Like `pass`, for one of many parts: `gap` keeps the first reason why one is missing.
    #[inline]
    pub(super) fn part<T>(&mut self, result: Eval<T>, gap: &mut Option<Stop>) -> Eval<Option<T>> {
        Ok(self.pass(result)?.inspect_err(|&stop| _ = gap.get_or_insert(stop)).ok())
    }

    /// Gives the earlier setting.
    pub fn set_going_on(&mut self, goes_on: bool) -> bool {
        std::mem::replace(&mut self.goes_on, goes_on)
    }

    /// Does `work` as under `tryEval`: its first fault ends it, and leaves no trace.
    pub fn tentatively<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let goes_on = std::mem::replace(&mut self.goes_on, false);
        let result = work(self);
        self.goes_on = goes_on;
        result
    }

    /// Notes a fault that the `throw` whose message is being worked out is about.
    pub fn add_detail(&mut self, at: Pos, fault: Fault) {
        let stop = self.fail(at, fault);
        self.stops.details.push(stop);
    }

    /// The code that `frame` runs.
    pub fn frame_pos(&self, frame: Frame) -> Option<Pos> {
        match frame {
            Frame::Force(thunk) => Some(self.pos(thunk)),
            Frame::At(at, _) => Some(at),
            Frame::Derivation(..) => None,
        }
    }

    pub fn detail_count(&self) -> usize {
        self.stops.details.len()
    }
}
