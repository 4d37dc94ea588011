//! The two ways in which an evaluation gives no value.

use std::any::Any;
use std::path::PathBuf;
use std::sync::Arc;

use super::{Pos, Set, Value};
use crate::ir::Name;

pub(crate) type Eval<T = Value> = Result<T, Stop>;

#[derive(Clone)]
pub(crate) enum Stop {
    /// Nix may well have a value.
    Unknown(Unknown),
    /// Nix is sure to fail.
    Failed(Arc<Fault>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Unknown {
    pub cause: Cause,
    pub at: Pos,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cause {
    /// The flake input with this index is not on this machine.
    AbsentInput(u32),
    /// A package, or something else that the package set holds.
    Package,
    /// Something that Nix downloads.
    Download,
    /// It depends on the machine: a variable of the environment, or a file outside the project and its sources.
    Machine,
    /// It depends on a string whose content is unknown, such as a store path.
    Text,
    /// A builtin or a file that nixty does not follow.
    Unsupported,
    /// It depends on code that fails.
    Failure,
    Budget,
}

pub(crate) struct Fault {
    pub kind: FaultKind,
    pub at: Pos,
}

pub(crate) enum FaultKind {
    Thrown,
    Assertion,
    Recursion,
    /// The step of the selection's path at which it fails.
    MissingAttribute {
        name: Name,
        set: Arc<Set>,
        step: usize,
    },
    /// With the sets of the enclosing `with`s.
    Undefined(Name, Vec<Arc<Set>>),
    Mismatch {
        expected: &'static str,
        found: &'static str,
    },
    Coercion(&'static str),
    NotAFunction(&'static str),
    MissingArgument {
        name: Name,
        function: Pos,
    },
    UnexpectedArgument {
        name: Name,
        function: Pos,
    },
    MissingFile(PathBuf),
    /// A rule's own reason, where the Nix code that it stands for would throw.
    Refused(Box<dyn Any + Send + Sync>),
    Other,
}

impl Cause {
    pub fn at(self, at: Pos) -> Unknown {
        Unknown { cause: self, at }
    }
}

impl From<Unknown> for Stop {
    fn from(unknown: Unknown) -> Self {
        Self::Unknown(unknown)
    }
}

impl FaultKind {
    pub fn at(self, at: Pos) -> Stop {
        Stop::Failed(Arc::new(Fault { kind: self, at }))
    }
}

impl Stop {
    /// For those who go on without the value either way.
    pub fn as_unknown(&self) -> Unknown {
        match self {
            Self::Unknown(unknown) => *unknown,
            Self::Failed(fault) => Cause::Failure.at(fault.at),
        }
    }

    /// Whether `tryEval` catches it.
    pub fn is_thrown(&self) -> bool {
        use FaultKind::{Assertion, Refused, Thrown};
        matches!(self, Self::Failed(fault) if matches!(fault.kind, Thrown | Assertion | Refused(_)))
    }
}

pub(crate) trait Known<T> {
    /// Lets a failure go on spreading, and hands an unknown to the caller.
    fn known(self) -> Eval<Result<T, Unknown>>;
}

impl<T> Known<T> for Eval<T> {
    fn known(self) -> Eval<Result<T, Unknown>> {
        match self {
            Ok(value) => Ok(Ok(value)),
            // What is left of the work could only be done by half.
            Err(Stop::Unknown(unknown)) if unknown.cause != Cause::Budget => Ok(Err(unknown)),
            Err(stop) => Err(stop),
        }
    }
}
