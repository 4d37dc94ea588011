//! The algebra of set-theoretic types.
//!
//! A type stands for a set of values, and subtyping is inclusion, decided by emptiness. All types live in a
//! [`Types`] store and mean nothing outside it. `docs/algebra.md` gives the tour.

mod bdd;
mod budget;
mod connectives;
mod display;
mod emptiness;
mod functions;
mod kinds;
mod literals;
mod polymorphism;
mod projections;
mod recursion;
mod relations;
mod rewrite;
mod rows;
mod split;
mod store;
mod tally;

use smol_str::SmolStr;

pub use rewrite::Substitution;
pub use store::Types;

/// Numbers values in order of first appearance, so that equal values get equal numbers.
type Interner<T> = indexmap::IndexSet<T, rustc_hash::FxBuildHasher>;

/// A type in a [`Types`] store. Equal ids are equivalent types, but equivalent types may have different ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Type(u32);

/// These are valid in every store.
impl Type {
    pub const NEVER: Type = Type(0);
    /// All values. Divergence is not a value.
    pub const ANY: Type = Type(1);
    pub const NULL: Type = Type(2);
    pub const TRUE: Type = Type(3);
    pub const FALSE: Type = Type(4);
    pub const BOOL: Type = Type(5);
    pub const INT: Type = Type(6);
    pub const FLOAT: Type = Type(7);
    pub const NUMBER: Type = Type(8);
    pub const STRING: Type = Type(9);
    pub const PATH: Type = Type(10);
    /// `[Any]`
    pub const LIST: Type = Type(11);
    /// `{ ... }`
    pub const SET: Type = Type(12);
    /// `Never -> Any`
    pub const FUNCTION: Type = Type(13);
    /// `?`
    pub const UNKNOWN: Type = Type(14);
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    pub name: SmolStr,
    pub ty: Type,
    pub optional: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    pub fields: Vec<Field>,
    /// The type of all other names, each of which may be absent. A closed record has none.
    pub rest: Option<Type>,
}

/// Whether the sets of a type have a given name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    Always,
    /// Some member covers the name only by its rest type, and none lacks it.
    Unlisted,
    /// The field is optional, or some member lacks it.
    Sometimes,
    Never,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Literal {
    Null,
    Bool(bool),
    Int(i64),
    Str(SmolStr),
}
