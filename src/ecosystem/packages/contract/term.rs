//! What is left of a builder when all has been worked out that does not depend on its arguments.

use crate::types::Type;

/// A term's place in its [`Terms`](super::table::Terms). Equal terms have the same, and each comes after its parts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(pub u32);

/// A place in the builder's source.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Spot(pub u32);

/// The number of a [`Scalar`](super::scalar::Scalar).
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Constant(pub u32);

/// The number of an [`Operation`](super::scalar::Operation).
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Operator(pub u32);

/// Some terms in a row. Equal rows have the same place.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Row {
    pub start: u32,
    pub end: u32,
}

/// Millions are made and compared, so whatever is large stands in the table, under a number.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Term {
    // Values.
    Unknown,
    Scalar(Constant),
    /// Some string. If it is only too long to keep, this is where it is written.
    Text(Option<Spot>),
    Argument(u8),
    /// The setting `checkMeta` of nixpkgs.
    ChecksMeta,
    /// The variable that runs through the elements of a list.
    Element(Id),
    /// The variable that runs through the names of a set.
    Name(Id),
    Field(Id, Id),
    Has(Id, Id),
    Is(Id, Type),
    Length(Id),
    Apply(Operator, Row),
    /// Whether the second term holds for some value of the variable.
    Any(Id, Id),
    /// Whether both are sure to hold. Like the next, it is never undecided, and only in a [screen](super::screen).
    Both(Id, Id),
    /// Whether one is sure to hold.
    OneOf(Id, Id),

    /// A value or an effect. `a && b` is `if a then b else false`, and so on.
    If(Id, Id, Id),

    // Effects.
    All(Row),
    /// The second term, for each value of the variable.
    Each(Id, Id),
    Fault(Fault, Spot),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Fault {
    /// With this message.
    Throw(Id),
    Assertion,
    /// This name is required, and is not there.
    Lacks(Id),
    /// This name is there, and a set pattern does not take it.
    Unexpected(Id),
    /// A fault unless the value is of this kind.
    Needs(Id, Type),
    /// A fault unless `${…}` takes the value.
    NeedsText(Id),
    /// A fault unless `toString` takes the value.
    NeedsPrintable(Id),
    /// A fault if the value is a path at which there is nothing to copy.
    NeedsFile(Id),
    /// A fault unless the value is a hash by that algorithm.
    NeedsHash(Id, Id),
}

impl Id {
    pub const UNKNOWN: Self = Self(0);
    pub const NULL: Self = Self(1);
    pub const TRUE: Self = Self(2);
    pub const FALSE: Self = Self(3);
    pub const TEXT: Self = Self(4);
    /// No effect.
    pub const NOTHING: Self = Self(5);
    /// True or false, and no argument can tell which.
    pub const UNDECIDED: Self = Self(6);

    pub fn index(self) -> usize {
        self.0 as usize
    }

    pub fn bool(truth: bool) -> Self {
        if truth { Self::TRUE } else { Self::FALSE }
    }
}

impl Term {
    /// The same term, made of other parts. Those in a [`Row`] are left alone.
    pub fn with_parts(self, mut new: impl FnMut(Id) -> Id) -> Self {
        match self {
            Self::Unknown | Self::Scalar(_) | Self::Text(_) | Self::Argument(_) | Self::ChecksMeta => self,
            Self::Apply(..) | Self::All(_) => self,
            Self::Element(list) => Self::Element(new(list)),
            Self::Name(set) => Self::Name(new(set)),
            Self::Field(set, name) => Self::Field(new(set), new(name)),
            Self::Has(set, name) => Self::Has(new(set), new(name)),
            Self::Is(value, kind) => Self::Is(new(value), kind),
            Self::Length(list) => Self::Length(new(list)),
            Self::Any(variable, test) => Self::Any(new(variable), new(test)),
            Self::Both(left, right) => Self::Both(new(left), new(right)),
            Self::OneOf(left, right) => Self::OneOf(new(left), new(right)),
            Self::If(test, yes, no) => Self::If(new(test), new(yes), new(no)),
            Self::Each(variable, effect) => Self::Each(new(variable), new(effect)),
            Self::Fault(fault, spot) => Self::Fault(fault.with_parts(new), spot),
        }
    }
}

impl Fault {
    pub fn with_parts(self, mut new: impl FnMut(Id) -> Id) -> Self {
        match self {
            Self::Assertion => self,
            Self::Throw(message) => Self::Throw(new(message)),
            Self::Lacks(name) => Self::Lacks(new(name)),
            Self::Unexpected(name) => Self::Unexpected(new(name)),
            Self::Needs(value, kind) => Self::Needs(new(value), kind),
            Self::NeedsText(value) => Self::NeedsText(new(value)),
            Self::NeedsPrintable(value) => Self::NeedsPrintable(new(value)),
            Self::NeedsFile(value) => Self::NeedsFile(new(value)),
            Self::NeedsHash(hash, algorithm) => Self::NeedsHash(new(hash), new(algorithm)),
        }
    }
}
