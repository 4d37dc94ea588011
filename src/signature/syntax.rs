//! Types as they are written. This form belongs to no store, so all threads share it.

use std::sync::Arc;

use crate::ir::Name;

/// `{ a :: T; ...r }` is this alias, of `{ a :: T; ... }` and `r`.
pub(crate) const ROW: &str = "...";
/// `A // B` is this alias, of `A` and `B`.
pub(crate) const UPDATE: &str = "//";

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

impl Aliases {
    pub fn get(&self, name: &str) -> Option<&Alias> {
        self.find(name).map(|(_, alias)| alias)
    }

    /// The alias, and the scope in which its body is to be read.
    pub(super) fn find(&self, name: &str) -> Option<(&Aliases, &Alias)> {
        self.scopes().find_map(|scope| Some((scope, scope.own.get(name)?)))
    }

    pub(super) fn scopes(&self) -> impl Iterator<Item = &Aliases> {
        std::iter::successors(Some(self), |scope| scope.outer.as_deref())
    }
}

impl TypeExpr {
    pub(crate) fn has_variables(&self) -> bool {
        matches!(self, TypeExpr::Var(_)) || self.parts().any(TypeExpr::has_variables)
    }

    /// Each variable once, in order of appearance.
    pub fn variables(&self) -> Vec<&Name> {
        let (mut found, mut seen) = (Vec::new(), rustc_hash::FxHashSet::default());
        self.walk(&mut |part| match part {
            TypeExpr::Var(name) if seen.insert(name) => found.push(name),
            _ => {}
        });
        found
    }

    /// Calls `visit` on this type and on all its parts, however deep.
    pub(super) fn walk<'e>(&'e self, visit: &mut impl FnMut(&'e TypeExpr)) {
        visit(self);
        for part in self.parts() {
            part.walk(visit);
        }
    }

    pub(crate) fn parts(&self) -> impl Iterator<Item = &TypeExpr> {
        let (fields, list, pair): (&[FieldExpr], &[TypeExpr], [Option<&TypeExpr>; 2]) = match self {
            TypeExpr::List(inner) | TypeExpr::Not(inner) => (&[], &[], [Some(inner), None]),
            TypeExpr::Set { fields, rest } => (fields, &[], [rest.as_deref(), None]),
            TypeExpr::Arrow(left, right) | TypeExpr::Difference(left, right) => (&[], &[], [Some(left), Some(right)]),
            TypeExpr::Union(parts) | TypeExpr::Intersection(parts) | TypeExpr::Alias(_, parts) => {
                (&[], parts, [None; 2])
            }
            _ => (&[], &[], [None; 2]),
        };
        fields.iter().map(|field| &field.value).chain(list).chain(pair.into_iter().flatten())
    }
}

impl Basic {
    pub(super) const NAMES: [(&str, Basic); 10] = [
        ("Int", Basic::Int),
        ("Float", Basic::Float),
        ("Number", Basic::Number),
        ("Bool", Basic::Bool),
        ("String", Basic::String),
        ("Path", Basic::Path),
        ("Null", Basic::Null),
        ("Any", Basic::Any),
        ("Never", Basic::Never),
        ("?", Basic::Unknown),
    ];

    pub(super) fn named(name: &str) -> Option<Basic> {
        Basic::NAMES.iter().find(|(known, _)| *known == name).map(|&(_, basic)| basic)
    }
}
