//! Types as plain trees, written with `|`, `&`, `-`, `!` and `>>` (the arrow).

use std::collections::HashMap;
use std::ops::{BitAnd, BitOr, Not, Shr, Sub};

use nixty::types::{Field, Record, Type, Types};

#[derive(Clone, Debug)]
pub enum Ty {
    Constant(Type),
    Int(i64),
    Str(&'static str),
    /// Rigid if it starts with `r`.
    Var(&'static str),
    List(Box<Ty>),
    /// A name that ends in `?` is optional.
    Set(Vec<(&'static str, Ty)>, Option<Box<Ty>>),
    Having(&'static str, Box<Ty>),
    Arrow(Box<Ty>, Box<Ty>),
    Or(Box<Ty>, Box<Ty>),
    And(Box<Ty>, Box<Ty>),
    Minus(Box<Ty>, Box<Ty>),
    /// `Itself` stands for the nearest of these around it.
    Recursive(Box<Ty>),
    Itself,
}

pub const NEVER: Ty = Ty::Constant(Type::NEVER);
pub const ANY: Ty = Ty::Constant(Type::ANY);
pub const UNKNOWN: Ty = Ty::Constant(Type::UNKNOWN);
pub const NULL: Ty = Ty::Constant(Type::NULL);
pub const TRUE: Ty = Ty::Constant(Type::TRUE);
pub const FALSE: Ty = Ty::Constant(Type::FALSE);
pub const BOOL: Ty = Ty::Constant(Type::BOOL);
pub const INT: Ty = Ty::Constant(Type::INT);
pub const FLOAT: Ty = Ty::Constant(Type::FLOAT);
pub const STRING: Ty = Ty::Constant(Type::STRING);
pub const A: Ty = Ty::Var("a");
pub const B: Ty = Ty::Var("b");
pub const RIGID: Ty = Ty::Var("r");

pub fn list(element: Ty) -> Ty {
    Ty::List(element.into())
}

pub fn closed<const N: usize>(fields: [(&'static str, Ty); N]) -> Ty {
    Ty::Set(fields.into(), None)
}

pub fn open<const N: usize>(fields: [(&'static str, Ty); N]) -> Ty {
    Ty::Set(fields.into(), Some(ANY.into()))
}

pub fn map_of(rest: Ty) -> Ty {
    Ty::Set(Vec::new(), Some(rest.into()))
}

pub fn having(name: &'static str, ty: Ty) -> Ty {
    Ty::Having(name, ty.into())
}

pub fn recursive(body: Ty) -> Ty {
    Ty::Recursive(body.into())
}

macro_rules! operators {
    ($($trait:ident $method:ident $variant:ident),*) => {$(
        impl $trait for Ty {
            type Output = Ty;

            fn $method(self, other: Ty) -> Ty {
                Ty::$variant(self.into(), other.into())
            }
        }
    )*};
}

operators!(BitOr bitor Or, BitAnd bitand And, Sub sub Minus, Shr shr Arrow);

impl Not for Ty {
    type Output = Ty;

    fn not(self) -> Ty {
        ANY - self
    }
}

/// A store in which equal names are the same variable.
#[derive(Default)]
pub struct Store {
    pub types: Types,
    variables: HashMap<&'static str, Type>,
    enclosing: Vec<Type>,
}

impl Store {
    pub fn of(&mut self, ty: &Ty) -> Type {
        match ty {
            Ty::Constant(t) => *t,
            Ty::Int(value) => self.types.int(*value),
            Ty::Str(value) => self.types.string(value),
            Ty::Var(name) => {
                *self.variables.entry(name).or_insert_with(|| self.types.variable(name, name.starts_with('r')))
            }
            Ty::List(element) => self.unary(element, Types::list),
            Ty::Set(fields, rest) => {
                let field = |(name, ty): &(&str, Ty)| Field {
                    name: name.trim_end_matches('?').into(),
                    ty: self.of(ty),
                    optional: name.ends_with('?'),
                };
                let fields = fields.iter().map(field).collect();
                let rest = rest.as_ref().map(|rest| self.of(rest));
                self.types.record(Record { fields, rest })
            }
            Ty::Having(name, ty) => self.unary(ty, |types, t| types.having(name, t)),
            Ty::Arrow(a, b) => self.binary(a, b, Types::arrow),
            Ty::Or(a, b) => self.binary(a, b, Types::union),
            Ty::And(a, b) => self.binary(a, b, Types::intersect),
            Ty::Minus(a, b) => self.binary(a, b, Types::minus),
            Ty::Recursive(body) => {
                let itself = self.types.declare();
                self.enclosing.push(itself);
                self.unary(body, |types, body| types.define(itself, body));
                self.enclosing.pop();
                itself
            }
            Ty::Itself => *self.enclosing.last().expect("inside a recursive type"),
        }
    }

    pub fn unary<R>(&mut self, ty: &Ty, operation: impl FnOnce(&mut Types, Type) -> R) -> R {
        let t = self.of(ty);
        operation(&mut self.types, t)
    }

    pub fn binary<R>(&mut self, a: &Ty, b: &Ty, operation: impl FnOnce(&mut Types, Type, Type) -> R) -> R {
        let (a, b) = (self.of(a), self.of(b));
        operation(&mut self.types, a, b)
    }

    #[track_caller]
    pub fn assert_is(&mut self, found: Type, expected: &Ty) {
        let expected = self.of(expected);
        let same = self.types.is_equivalent(found, expected);
        assert!(same, "found {}, expected {}", self.types.display(found), self.types.display(expected));
    }
}

/// A fallback answer would pass most assertions.
impl Drop for Store {
    fn drop(&mut self) {
        assert!(std::thread::panicking() || !self.types.out_of_budget(), "a budget ran out");
    }
}

pub fn holds(relation: fn(&mut Types, Type, Type) -> bool, a: Ty, b: Ty) -> bool {
    Store::default().binary(&a, &b, relation)
}

#[track_caller]
pub fn assert_unary(operation: impl FnOnce(&mut Types, Type) -> Type, t: Ty, expected: Ty) {
    let mut store = Store::default();
    let found = store.unary(&t, operation);
    store.assert_is(found, &expected);
}

#[track_caller]
pub fn assert_binary(operation: impl FnOnce(&mut Types, Type, Type) -> Type, a: Ty, b: Ty, expected: Ty) {
    let mut store = Store::default();
    let found = store.binary(&a, &b, operation);
    store.assert_is(found, &expected);
}
