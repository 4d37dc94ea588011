//! What the checker knows of a value.

pub(super) mod arena;
pub(super) mod lists;
pub(super) mod reify;
pub(super) mod sets;
pub(super) mod thunk;
pub(super) mod unions;

use std::path::Path;
use std::sync::Arc;

use crate::check::{Checker, Closure, Either, List, Partial, Set, Thunk};
use crate::diagnostic::{Source, Span};
use crate::types::{Literal, Type};

/// A span in any file.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub source: &'a Arc<Source>,
    pub span: Span,
}

impl Place<'_> {
    pub fn contains(self, inner: Place<'_>) -> bool {
        self.span.contains(inner.span) && self.source.path == inner.source.path
    }
}

/// A type in weak head normal form, with the closure or the lazy parts that it stands for.
#[derive(Clone, Copy)]
pub struct Value<'a> {
    pub shape: Shape<'a>,
    /// Where the value was made or declared.
    pub origin: Option<Place<'a>>,
}

#[derive(Clone, Copy)]
pub enum Shape<'a> {
    /// Nothing is known but the type. `Never` is ⊥: forcing the value throws or loops.
    Typed(Type, Grade),
    Int(i64),
    Str(&'a str),
    Path(&'a Path),
    List(&'a List<'a>),
    Set(&'a Set<'a>),
    Closure(&'a Closure<'a>),
    Partial(&'a Partial<'a>),
    Either(&'a Either<'a>),
    /// `?`, except to a selection or a call, which goes to the thunk. For what is only presumed,
    /// or is costly to find out.
    Presumed(&'a Thunk<'a>),
}

/// Where a union comes from, which decides whether all its members must fit or only one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grade {
    /// From `?`: the type is only an upper bound.
    Gradual,
    /// Chosen by an undecided guard in a function that is typed again at a call.
    Guarded,
    /// One fitting member is enough, except inside an annotated binding.
    Inferred,
    /// From an annotation or an option's type: every member must fit.
    Declared,
}

impl<'a> Value<'a> {
    pub const UNKNOWN: Self = Self::typed(Type::ANY, Grade::Gradual);
    pub const NEVER: Self = Self::of(Type::NEVER);
    pub const NULL: Self = Self::of(Type::NULL);

    pub const fn typed(ty: Type, grade: Grade) -> Self {
        Self { shape: Shape::Typed(ty, grade), origin: None }
    }

    pub const fn of(ty: Type) -> Self {
        Self::typed(ty, Grade::Inferred)
    }

    /// Like [`Value::typed`], for a type that may be plain `?`.
    pub fn from_type(ty: Type, grade: Grade) -> Self {
        if ty == Type::UNKNOWN { Self::UNKNOWN } else { Self::typed(ty, grade) }
    }

    pub fn bool(truth: bool) -> Self {
        Self::of(if truth { Type::TRUE } else { Type::FALSE })
    }

    pub fn made_at(self, origin: Option<Place<'a>>) -> Self {
        Self { origin, ..self }
    }

    pub fn or_made_at(self, origin: Option<Place<'a>>) -> Self {
        self.made_at(self.origin.or(origin))
    }

    pub fn is_unknown(self) -> bool {
        matches!(self.shape, Shape::Typed(Type::ANY, Grade::Gradual) | Shape::Presumed(_))
    }

    /// Whether it is `?`, or is `?` within a bound.
    pub(crate) fn is_gradual(self) -> bool {
        matches!(self.shape, Shape::Typed(_, Grade::Gradual) | Shape::Presumed(_))
    }

    /// Whether it is a set that Nix code has put together, and no stand-in such as the package set.
    pub(crate) fn is_written_set(self) -> bool {
        matches!(self.shape, Shape::Set(set) if !set.is_foreign)
    }

    pub fn is_never(self) -> bool {
        matches!(self.shape, Shape::Typed(Type::NEVER, _))
    }

    pub fn as_str(self) -> Option<&'a str> {
        if let Shape::Str(text) = self.shape { Some(text) } else { None }
    }

    pub fn as_bool(self) -> Option<bool> {
        match self.shape {
            Shape::Typed(Type::TRUE, _) => Some(true),
            Shape::Typed(Type::FALSE, _) => Some(false),
            Shape::Either(Either { members: [only], .. }) => only.value.as_bool(),
            _ => None,
        }
    }

    /// How firmly the value's alternatives are promised. One with no alternatives promises the most.
    pub fn grade(self) -> Grade {
        match self.shape {
            Shape::Typed(Type::NULL | Type::TRUE | Type::FALSE | Type::NEVER, _) => Grade::Declared,
            Shape::Typed(_, grade) => grade,
            Shape::Presumed(_) => Grade::Gradual,
            Shape::Either(either) => {
                // A test on a union tells its members apart; only these leave it something more to hang on.
                let is_open = |it: &Value<'a>| {
                    it.is_unknown() || matches!(it.shape, Shape::Either(_) | Shape::Typed(Type::BOOL, _))
                };
                either.members.iter().map(|it| it.value).filter(is_open).map(Value::grade).fold(either.grade, Ord::min)
            }
            _ => Grade::Declared,
        }
    }
}

impl<'a> From<Shape<'a>> for Value<'a> {
    fn from(shape: Shape<'a>) -> Self {
        Self { shape, origin: None }
    }
}

impl<'a> Checker<'a> {
    /// An upper bound that forces nothing: exact for scalars, the bare kind for lists, sets and closures.
    pub fn outline(&mut self, value: Value<'a>) -> Type {
        match value.shape {
            Shape::Int(number) => self.types.int(number),
            Shape::Str(text) => self.types.string(text),
            _ => self.bound(value, Self::outline),
        }
    }

    /// Like [`Checker::outline`], but cheaper, since literals count as their kind.
    pub fn kind(&mut self, value: Value<'a>) -> Type {
        self.bound(value, Self::kind)
    }

    fn bound(&mut self, value: Value<'a>, of_member: fn(&mut Self, Value<'a>) -> Type) -> Type {
        match value.shape {
            Shape::Typed(ty, _) => self.types.upper(ty),
            Shape::Int(_) => Type::INT,
            Shape::Str(_) => Type::STRING,
            Shape::Path(_) => Type::PATH,
            Shape::List(_) => Type::LIST,
            Shape::Set(_) => Type::SET,
            Shape::Closure(_) | Shape::Partial(_) => Type::FUNCTION,
            Shape::Presumed(_) => Type::ANY,
            Shape::Either(either) => either.members.iter().fold(Type::NEVER, |all, member| {
                let ty = of_member(self, member.value);
                self.types.union(all, ty)
            }),
        }
    }

    /// Whether the value is sure to be of the given kind.
    pub fn is(&mut self, value: Value<'a>, kind: Type) -> bool {
        let found = self.kind(value);
        found == kind || self.types.is_subtype(found, kind)
    }

    /// Whether the value could be of the given kind.
    pub fn may_be(&mut self, value: Value<'a>, kind: Type) -> bool {
        let found = self.kind(value);
        found == kind || self.types.overlaps(found, kind)
    }

    /// The strings that the value can be, if they are finitely many. Other kinds are passed over.
    pub fn strings(&mut self, value: Value<'a>) -> Option<Vec<&'a str>> {
        if let Some(text) = value.as_str() {
            return Some(vec![text]);
        }
        let outline = self.outline(value);
        let strings = self.types.intersect(outline, Type::STRING);
        let texts = self.types.literals(strings)?.into_iter().filter_map(|literal| match literal {
            Literal::Str(text) => Some(self.arena.str(&text)),
            _ => None,
        });
        Some(texts.collect())
    }

    /// What a presumed value is presumed to be; any other value as it is.
    pub fn presume(&mut self, mut value: Value<'a>) -> Value<'a> {
        /// Presumptions that name each other must not loop.
        const HOPS: usize = 16;
        for _ in 0..HOPS {
            let Shape::Presumed(thunk) = value.shape else { return value };
            value = self.speculate(|checker| checker.force(thunk));
        }
        Value::UNKNOWN
    }
}
