//! The types that guide the generator. They share no code with the checker's.

use std::fmt;

use fastrand::Rng;

/// The one recursive alias.
pub const ALIASES: &str = "#: type Chain a = Null | { head :: a; tail :: Chain a; }\n";
pub const NAMES: [&str; 3] = ["a", "b", "c"];
pub const TAGS: [&str; 3] = ["x", "y", "z"];

#[derive(Clone, Debug, PartialEq)]
pub enum Ty {
    Any,
    Null,
    Bool,
    Int,
    Float,
    Str,
    Path,
    Tag(&'static str),
    /// The variable `a` of the enclosing signature.
    Var,
    List(Box<Ty>),
    /// The fields, and whether there may be others.
    Set(Vec<Field>, bool),
    Map(Box<Ty>),
    Chain(Box<Ty>),
    Fun(Box<Ty>, Box<Ty>),
    Union(Vec<Ty>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    pub name: &'static str,
    pub ty: Ty,
    pub is_optional: bool,
}

impl Field {
    pub fn new(name: &'static str, ty: Ty) -> Self {
        Self { name, ty, is_optional: false }
    }
}

impl Ty {
    pub fn list(self) -> Ty {
        Ty::List(self.into())
    }

    pub fn to(self, result: Ty) -> Ty {
        Ty::Fun(self.into(), result.into())
    }

    pub fn union(parts: impl IntoIterator<Item = Ty>) -> Ty {
        let mut members = Vec::new();
        for part in parts {
            for member in if let Ty::Union(inner) = part { inner } else { vec![part] } {
                if !members.contains(&member) {
                    members.push(member);
                }
            }
        }
        if members.len() == 1 { members.remove(0) } else { Ty::Union(members) }
    }

    pub fn random(rng: &mut Rng, depth: u8) -> Ty {
        let inner = |rng: &mut Rng| Ty::random(rng, depth - 1);
        match rng.u8(..if depth == 0 { 14 } else { 30 }) {
            0..=3 => Ty::Int,
            4..=6 => Ty::Str,
            7 | 8 => Ty::Bool,
            9 | 10 => Ty::Null,
            11 => Ty::Float,
            12 => Ty::Tag(TAGS[rng.usize(..3)]),
            13 => [Ty::Path, Ty::Any][rng.usize(..2)].clone(),
            14..=17 => inner(rng).list(),
            18..=21 => Ty::record(rng, depth - 1),
            22 => Ty::Map(inner(rng).into()),
            23 => Ty::Chain(inner(rng).into()),
            24 | 25 => inner(rng).to(inner(rng)),
            _ => Ty::choice(rng, depth - 1),
        }
    }

    pub fn record(rng: &mut Rng, depth: u8) -> Ty {
        let fields = NAMES[..rng.usize(1..=3)].iter();
        let fields = fields.map(|name| Field { name, ty: Ty::random(rng, depth), is_optional: rng.u8(..4) == 0 });
        Ty::Set(fields.collect(), rng.u8(..6) == 0)
    }

    /// A union, or another type that invites a test.
    pub fn choice(rng: &mut Rng, depth: u8) -> Ty {
        let variant = |rng: &mut Rng, index: usize| {
            let fields = vec![Field::new(NAMES[index], Ty::random(rng, 0)), Field::new("kind", Ty::Tag(TAGS[index]))];
            Ty::Set(fields, false)
        };
        match rng.u8(..8) {
            0 => Ty::union(TAGS.map(Ty::Tag)),
            1 => Ty::union((0..rng.usize(2..=3)).map(|index| variant(rng, index))),
            2 | 3 => Ty::union([Ty::random(rng, depth), Ty::Null]),
            _ => Ty::union((0..rng.u8(2..=3)).map(|_| Ty::random(rng, depth))),
        }
    }

    /// A type that is easily mistaken for this one.
    pub fn near(&self, rng: &mut Rng) -> Ty {
        match self {
            _ if rng.u8(..3) == 0 => Ty::union([self.clone(), Ty::random(rng, 0)]),
            Ty::List(element) if rng.bool() => element.near(rng).list(),
            Ty::Map(value) if rng.bool() => Ty::Map(value.near(rng).into()),
            Ty::Chain(value) if rng.bool() => Ty::Chain(value.near(rng).into()),
            Ty::Fun(from, to) if rng.bool() => from.near(rng).to((**to).clone()),
            Ty::Fun(from, to) => (**from).clone().to(to.near(rng)),
            Ty::Set(fields, is_open) if !fields.is_empty() => {
                let (mut fields, index) = (fields.clone(), rng.usize(..fields.len()));
                match rng.u8(..5) {
                    0 => drop(fields.remove(index)),
                    1 => fields[index].is_optional = true,
                    2 if fields.iter().all(|field| field.name != "d") => fields.push(Field::new("d", Ty::Int)),
                    _ => fields[index].ty = fields[index].ty.near(rng),
                }
                Ty::Set(fields, *is_open)
            }
            _ => Ty::random(rng, 1),
        }
    }

    pub fn members(&self) -> Vec<Ty> {
        match self {
            Ty::Union(members) => members.iter().flat_map(Ty::members).collect(),
            Ty::Chain(value) => {
                let link = vec![Field::new("head", (**value).clone()), Field::new("tail", self.clone())];
                vec![Ty::Null, Ty::Set(link, false)]
            }
            _ => vec![self.clone()],
        }
    }

    pub fn field(&self, name: &str) -> Option<&Field> {
        if let Ty::Set(fields, _) = self { fields.iter().find(|field| field.name == name) } else { None }
    }

    /// What `typeOf` says and the builtin that tests for it, if all values of the type agree.
    pub fn kind(&self) -> Option<(&'static str, &'static str)> {
        Some(match self {
            Ty::Null => ("null", "isNull"),
            Ty::Bool => ("bool", "isBool"),
            Ty::Int => ("int", "isInt"),
            Ty::Float => ("float", "isFloat"),
            Ty::Str | Ty::Tag(_) => ("string", "isString"),
            Ty::Path => ("path", "isPath"),
            Ty::List(_) => ("list", "isList"),
            Ty::Set(..) | Ty::Map(_) => ("set", "isAttrs"),
            Ty::Fun(..) => ("lambda", "isFunction"),
            Ty::Any | Ty::Var | Ty::Chain(_) | Ty::Union(_) => return None,
        })
    }

    /// Subtyping, as far as it is plain to see.
    pub fn is_within(&self, other: &Ty) -> bool {
        match (self, other) {
            (_, Ty::Any) | (Ty::Tag(_), Ty::Str) => true,
            (Ty::Union(members), _) => members.iter().all(|member| member.is_within(other)),
            (_, Ty::Union(members)) => members.iter().any(|member| self.is_within(member)),
            (Ty::List(a), Ty::List(b)) | (Ty::Map(a), Ty::Map(b)) => a.is_within(b),
            _ => self == other,
        }
    }

    /// With `ty` for the variable.
    pub fn instance(&self, ty: &Ty) -> Ty {
        let inner = |it: &Ty| Box::new(it.instance(ty));
        match self {
            Ty::Var => ty.clone(),
            Ty::List(it) => Ty::List(inner(it)),
            Ty::Map(it) => Ty::Map(inner(it)),
            Ty::Chain(it) => Ty::Chain(inner(it)),
            Ty::Fun(from, to) => Ty::Fun(inner(from), inner(to)),
            Ty::Union(members) => Ty::union(members.iter().map(|it| it.instance(ty))),
            Ty::Set(fields, is_open) => {
                Ty::Set(fields.iter().map(|it| Field { ty: it.ty.instance(ty), ..*it }).collect(), *is_open)
            }
            _ => self.clone(),
        }
    }

    pub fn has_variable(&self) -> bool {
        self.instance(&Ty::Int) != self.instance(&Ty::Null)
    }
}

impl fmt::Display for Ty {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Ty::Str => write!(f, "String"),
            Ty::Tag(tag) => write!(f, "{tag:?}"),
            Ty::Var => write!(f, "a"),
            Ty::List(element) => write!(f, "[{element}]"),
            Ty::Map(value) => write!(f, "{{ [String] :: {value} }}"),
            Ty::Chain(value) => write!(f, "(Chain {value})"),
            Ty::Fun(from, to) => write!(f, "({from} -> {to})"),
            Ty::Union(members) => write!(f, "({})", Vec::from_iter(members.iter().map(Ty::to_string)).join(" | ")),
            Ty::Set(fields, is_open) => {
                let field = |it: &Field| format!("{}{} :: {}; ", it.name, if it.is_optional { "?" } else { "" }, it.ty);
                write!(f, "{{ {}{}}}", String::from_iter(fields.iter().map(field)), if *is_open { "... " } else { "" })
            }
            Ty::Any | Ty::Null | Ty::Bool | Ty::Int | Ty::Float | Ty::Path => write!(f, "{self:?}"),
        }
    }
}
