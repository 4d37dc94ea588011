//! The values of a builder that runs on symbols.

use std::cell::Cell;
use std::path::Path;
use std::ptr;

use super::machine::Machine;
use super::sets::Set;
use super::term::Id;
use crate::check::Place;
use crate::ir::{ExprId, File, Lambda};

#[derive(Clone, Copy)]
pub enum Symbol<'a> {
    /// A scalar, a part of an argument, or something unknown.
    Term(Id),
    /// There is no value: evaluation has failed.
    Fails,
    Path(&'a Path),
    List(&'a [Part<'a>]),
    Set(&'a Set<'a>),
    Closure(&'a Closure<'a>),
    Builtin(&'a Builtin<'a>),
    /// One of two values, of which at least one is no term.
    If(&'a (Id, Symbol<'a>, Symbol<'a>)),
}

impl Symbol<'_> {
    pub const UNKNOWN: Self = Self::Term(Id::UNKNOWN);

    pub fn is_function(self) -> bool {
        match self {
            Self::Closure(_) | Self::Builtin(_) => true,
            Self::If(&(_, yes, no)) => yes.is_function() && no.is_function(),
            _ => false,
        }
    }

    pub fn is_same(self, other: Self) -> bool {
        match (self, other) {
            (Self::Term(left), Self::Term(right)) => left == right,
            (Self::List(left), Self::List(right)) => ptr::eq(left, right) || left.is_empty() && right.is_empty(),
            (Self::Set(left), Self::Set(right)) => ptr::eq(left, right),
            (Self::Closure(left), Self::Closure(right)) => ptr::eq(left, right),
            (Self::If(left), Self::If(right)) => ptr::eq(left, right),
            _ => false,
        }
    }
}

/// An element of a list or a field of a set, or one of these for each value of a variable.
#[derive(Clone, Copy)]
pub struct Part<'a> {
    pub variable: Option<Id>,
    /// Whether it is there. If that is unknown, the part stands for any number.
    pub guard: Id,
    /// For a field.
    pub name: Id,
    pub thunk: &'a Thunk<'a>,
}

impl<'a> Part<'a> {
    pub fn element(thunk: &'a Thunk<'a>) -> Self {
        Self::field(Id::TEXT, thunk)
    }

    pub fn field(name: Id, thunk: &'a Thunk<'a>) -> Self {
        Self { variable: None, guard: Id::TRUE, name, thunk }
    }

    pub fn is_sure(&self) -> bool {
        self.variable.is_none() && self.guard == Id::TRUE
    }
}

pub struct Closure<'a> {
    pub expr: ExprId,
    pub lambda: &'a Lambda,
    pub scope: &'a Scope<'a>,
}

pub type Rule = for<'a> fn(&mut Machine<'a>, &[&'a Thunk<'a>]) -> Symbol<'a>;

#[derive(Clone, Copy)]
pub struct Builtin<'a> {
    pub arity: usize,
    pub rule: Rule,
    pub args: &'a [&'a Thunk<'a>],
}

pub struct Scope<'a> {
    pub file: &'a File,
    pub parent: Option<&'a Scope<'a>>,
    pub slots: Cell<&'a [&'a Thunk<'a>]>,
    /// The set, if a `with` opens this scope.
    pub with: Option<&'a Thunk<'a>>,
    /// Whether the builder's arguments are within reach.
    pub is_given: bool,
}

impl<'a> Scope<'a> {
    pub fn outwards(&'a self) -> impl Iterator<Item = &'a Self> {
        std::iter::successors(Some(self), |scope| scope.parent)
    }

    pub fn variable(&'a self, up: u32, slot: u32) -> Option<&'a Thunk<'a>> {
        self.outwards().nth(up as usize)?.slots.get().get(slot as usize).copied()
    }

    pub fn place(&self, expr: ExprId) -> Place<'a> {
        Place { source: &self.file.source, span: self.file.span(expr) }
    }
}

pub struct Thunk<'a> {
    pub state: Cell<State<'a>>,
    pub origin: Origin,
}

/// What a thunk has to do with the builder's arguments.
#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    /// It may depend on them.
    Given,
    Apart,
    /// It is a formal of a file, and so most likely another package.
    Dependency,
}

#[derive(Clone, Copy)]
pub enum State<'a> {
    Code(ExprId, &'a Scope<'a>),
    Rule(&'a (dyn Fn(&mut Machine<'a>) -> Symbol<'a> + 'a), Option<Place<'a>>),
    Running,
    /// With the effect of forcing it, which each later use has too.
    Done(Symbol<'a>, Id),
}
