//! Random members of a type.

use std::collections::BTreeMap;

use fastrand::Rng;
use nixty::signature::{Aliases, Basic, FieldExpr, TypeExpr};

use crate::exceptions::DERIVATION;
use crate::meaning::{expand, holds};
use crate::value::Value;

/// None is an absolute path or a URL, so no call leaves the sandbox by one.
const STRINGS: &[&str] = &["a", "a", "b", "1", "a-1.2.3", "a b"];
const PATHS: &[&str] = &["./dir", "./dir/file.nix"];
const MAX_DEPTH: usize = 8;

/// The types that stand in for a variable.
pub fn ground_type(rng: &mut Rng) -> TypeExpr {
    let basics = [Basic::Int, Basic::Float, Basic::Bool, Basic::String, Basic::Path, Basic::Null];
    let basic = Box::new(TypeExpr::Basic(rng.choice(basics).unwrap()));
    match rng.u8(..6) {
        0 => TypeExpr::List(basic),
        1 => TypeExpr::Set { fields: Vec::new(), rest: Some(basic) },
        _ => *basic,
    }
}

/// These aliases name little more than a tag, but stand for the values that really bear it.
fn stand_in(alias: &str) -> Option<Value> {
    let written = |source, shape| Value::Written(source, Box::new(shape));
    Some(match alias {
        "DerivationLike" => written(DERIVATION, Value::set([("type", Value::string("derivation"))])),
        "FileSet" => written("lib.fileset.maybeMissing ./dir", Value::set([("_type", Value::string("fileset"))])),
        "GVariant" => written(
            "lib.gvariant.mkInt32 1",
            Value::set([("_type", Value::string("gvariant")), ("type", Value::Unseen), ("__toString", Value::Unseen)]),
        ),
        _ => return None,
    })
}

pub struct Sampler<'a> {
    aliases: &'a Aliases,
    rng: &'a mut Rng,
    /// The parameter type of each callback, by the number of its spy.
    pub spies: Vec<TypeExpr>,
    /// Whether a `?` was filled in. It promises nothing, so Nix may refuse the call.
    pub guessed: bool,
}

impl<'a> Sampler<'a> {
    pub fn new(aliases: &'a Aliases, rng: &'a mut Rng) -> Self {
        Self { aliases, rng, spies: Vec::new(), guessed: false }
    }

    /// Lists and maps are never empty, since Nix skips its checks on those.
    pub fn member(&mut self, ty: &TypeExpr, depth: usize) -> Option<Value> {
        if depth > MAX_DEPTH {
            return None;
        }
        let depth = depth + 1;
        Some(match ty {
            TypeExpr::Basic(basic) => self.basic(*basic)?,
            TypeExpr::Bool(value) => Value::Bool(*value),
            TypeExpr::Int(value) => Value::Int(*value),
            TypeExpr::Str(text) => Value::string(text),
            TypeExpr::Var(_) => self.basic(Basic::Any)?,
            TypeExpr::Unforced => Value::Trap,
            TypeExpr::List(element) => {
                Value::List((0..self.rng.u8(1..=3)).map(|_| self.member(element, depth)).collect::<Option<_>>()?)
            }
            TypeExpr::Set { fields, rest } => self.set(fields, rest.as_deref(), depth)?,
            TypeExpr::Arrow(from, to) => {
                Value::Function { spy: self.spy(from), result: Box::new(self.member(to, depth)?) }
            }
            TypeExpr::Union(members) => {
                let member = self.rng.choice(members)?;
                self.member(member, depth - 1)?
            }
            TypeExpr::Intersection(members) => self.narrowed(&members[0], ty, depth)?,
            TypeExpr::Difference(left, _) => self.narrowed(left, ty, depth)?,
            TypeExpr::Not(_) => self.narrowed(&TypeExpr::Basic(Basic::Any), ty, depth)?,
            TypeExpr::Alias(name, arguments) => match stand_in(name) {
                Some(value) => value,
                None => self.member(&expand(self.aliases, name, arguments), depth)?,
            },
        })
    }

    fn basic(&mut self, basic: Basic) -> Option<Value> {
        Some(match basic {
            Basic::Number if self.rng.bool() => Value::Float,
            Basic::Int | Basic::Number => Value::Int(self.rng.i64(0..4)),
            Basic::Float => Value::Float,
            Basic::Bool => Value::Bool(self.rng.bool()),
            Basic::String => Value::string(self.rng.choice(STRINGS)?),
            Basic::Path => Value::Path(self.rng.choice(PATHS)?),
            Basic::Null => Value::Null,
            Basic::Never => return None,
            Basic::Any | Basic::Unknown => {
                self.guessed |= basic == Basic::Unknown;
                self.rng.choice(Value::assortment())?
            }
        })
    }

    fn set(&mut self, fields: &[FieldExpr], rest: Option<&TypeExpr>, depth: usize) -> Option<Value> {
        let mut values = BTreeMap::new();
        self.guessed |= rest == Some(&TypeExpr::Basic(Basic::Unknown));
        if let Some(rest) = rest.filter(|_| fields.is_empty() || self.rng.bool()) {
            for name in &["a", "b"][..self.rng.usize(1..=2)] {
                values.insert((*name).to_owned(), self.member(rest, depth)?);
            }
        }
        for field in fields {
            if !field.optional || self.rng.bool() {
                values.insert(field.name.to_string(), self.member(&field.value, depth)?);
            }
        }
        Some(Value::Set(values))
    }

    /// A spy forces the argument, so there is none where the type says nothing of it.
    fn spy(&mut self, parameter: &TypeExpr) -> Option<usize> {
        if matches!(parameter, TypeExpr::Basic(Basic::Unknown | Basic::Never)) {
            return None;
        }
        self.spies.push(parameter.clone());
        Some(self.spies.len() - 1)
    }

    fn narrowed(&mut self, wider: &TypeExpr, ty: &TypeExpr, depth: usize) -> Option<Value> {
        self.member(wider, depth).filter(|value| holds(self.aliases, ty, value))
    }
}
