//! Types as they are written. This form belongs to no store, so all threads share it.

use std::sync::Arc;

use crate::ir::Name;

#[derive(Clone, Debug, PartialEq)]
pub enum TypeExpr {
    Basic(Basic),
    Bool(bool),
    Int(i64),
    Str(Name),
    Var(Name),
    /// `_`: a parameter that takes anything and is not forced.
    Unforced,
    List(Box<TypeExpr>),
    /// `rest` is the type of all other names: none if closed, `Any` for `...`, `T` for `[String] :: T`.
    Set {
        fields: Vec<FieldExpr>,
        rest: Option<Box<TypeExpr>>,
    },
    Arrow(Box<TypeExpr>, Box<TypeExpr>),
    Union(Vec<TypeExpr>),
    Intersection(Vec<TypeExpr>),
    Difference(Box<TypeExpr>, Box<TypeExpr>),
    Not(Box<TypeExpr>),
    /// A name in the signature's [`Aliases`], with as many arguments as it has parameters.
    Alias(Name, Vec<TypeExpr>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Basic {
    Int,
    Float,
    Number,
    Bool,
    String,
    Path,
    Null,
    Any,
    Never,
    Unknown,
}

#[derive(Clone, Debug, PartialEq)]
pub struct FieldExpr {
    pub name: Name,
    pub optional: bool,
    pub value: TypeExpr,
}

#[derive(Clone, Debug)]
pub struct Alias {
    pub parameters: Vec<Name>,
    pub body: TypeExpr,
}

/// The aliases of one file, in front of the shipped ones.
#[derive(Debug, Default)]
pub struct Aliases {
    pub own: std::collections::BTreeMap<Name, Alias>,
    pub outer: Option<Arc<Aliases>>,
}

/// A written type, with the aliases that are in scope for it.
#[derive(Clone, Debug)]
pub struct Signature {
    pub body: TypeExpr,
    pub aliases: Arc<Aliases>,
}
