//! Which values a written type holds. This does not use the algebra, so that a fault there
//! cannot hide one in a signature.

use nixty::signature::{Aliases, Basic, FieldExpr, TypeExpr};

use crate::value::Value;

/// One arrow of an overload.
#[derive(Clone)]
pub struct Clause {
    pub parameters: Vec<TypeExpr>,
    pub result: TypeExpr,
}

/// A constant is one clause without parameters.
pub fn clauses(signature: &TypeExpr) -> Vec<Clause> {
    if let TypeExpr::Intersection(parts) = signature {
        return parts.iter().flat_map(clauses).collect();
    }
    let mut parameters = Vec::new();
    let mut result = signature;
    while let TypeExpr::Arrow(parameter, rest) = result {
        parameters.push((**parameter).clone());
        result = rest;
    }
    vec![Clause { parameters, result: result.clone() }]
}

pub fn substitute(ty: &TypeExpr, lookup: &dyn Fn(&str) -> TypeExpr) -> TypeExpr {
    let one = |ty: &TypeExpr| Box::new(substitute(ty, lookup));
    let all = |types: &[TypeExpr]| types.iter().map(|ty| substitute(ty, lookup)).collect();
    match ty {
        TypeExpr::Var(name) => lookup(name),
        TypeExpr::List(element) => TypeExpr::List(one(element)),
        TypeExpr::Set { fields, rest } => TypeExpr::Set {
            fields: fields.iter().map(|field| FieldExpr { value: *one(&field.value), ..field.clone() }).collect(),
            rest: rest.as_deref().map(one),
        },
        TypeExpr::Arrow(from, to) => TypeExpr::Arrow(one(from), one(to)),
        TypeExpr::Union(members) => TypeExpr::Union(all(members)),
        TypeExpr::Intersection(members) => TypeExpr::Intersection(all(members)),
        TypeExpr::Difference(left, right) => TypeExpr::Difference(one(left), one(right)),
        TypeExpr::Not(inner) => TypeExpr::Not(one(inner)),
        TypeExpr::Alias(name, arguments) => TypeExpr::Alias(name.clone(), all(arguments)),
        leaf => leaf.clone(),
    }
}

pub fn expand(aliases: &Aliases, name: &str, arguments: &[TypeExpr]) -> TypeExpr {
    let Some(alias) = aliases.own.get(name) else {
        return expand(aliases.outer.as_ref().expect(name), name, arguments);
    };
    substitute(&alias.body, &|variable| {
        arguments[alias.parameters.iter().position(|name| name == variable).unwrap()].clone()
    })
}

/// A variable that is left in `ty` holds everything.
pub fn holds(aliases: &Aliases, ty: &TypeExpr, value: &Value) -> bool {
    let holds = |ty: &TypeExpr, value: &Value| holds(aliases, ty, value);
    match (ty, value) {
        (TypeExpr::Var(_) | TypeExpr::Unforced, _) | (_, Value::Unseen | Value::Trap) => true,
        (_, Value::Written(_, value)) => holds(ty, value),
        (TypeExpr::Basic(basic), _) => basic_holds(*basic, value),
        (TypeExpr::Bool(literal), Value::Bool(value)) => literal == value,
        (TypeExpr::Int(literal), Value::Int(value)) => literal == value,
        (TypeExpr::Str(literal), Value::Str(value)) => literal == value,
        (TypeExpr::List(element), Value::List(items)) => items.iter().all(|item| holds(element, item)),
        (TypeExpr::Set { fields, rest }, Value::Set(values)) => {
            fields.iter().all(|field| field.optional || values.contains_key(field.name.as_str()))
                && values.iter().all(|(name, value)| {
                    let named = fields.iter().find(|field| field.name == name);
                    let ty = named.map(|field| &field.value).or(rest.as_deref());
                    ty.is_some_and(|ty| holds(ty, value))
                })
        }
        (TypeExpr::Arrow(_, to), Value::Function { result, .. }) => holds(to, result),
        // A callback may be a functor, but `Never -> Any` stands for real functions.
        (TypeExpr::Arrow(from, _), Value::Set(fields)) => {
            fields.contains_key("__functor") && **from != TypeExpr::Basic(Basic::Never)
        }
        (TypeExpr::Union(members), _) => members.iter().any(|member| holds(member, value)),
        (TypeExpr::Intersection(members), _) => members.iter().all(|member| holds(member, value)),
        (TypeExpr::Difference(left, right), _) => holds(left, value) && !holds(right, value),
        (TypeExpr::Not(inner), _) => !holds(inner, value),
        (TypeExpr::Alias(name, arguments), _) => holds(&expand(aliases, name, arguments), value),
        _ => false,
    }
}

fn basic_holds(basic: Basic, value: &Value) -> bool {
    matches!(
        (basic, value),
        (Basic::Any | Basic::Unknown, _)
            | (Basic::Int | Basic::Number, Value::Int(_))
            | (Basic::Float | Basic::Number, Value::Float)
            | (Basic::Bool, Value::Bool(_))
            | (Basic::String, Value::Str(_))
            | (Basic::Path, Value::Path(_))
            | (Basic::Null, Value::Null)
    )
}
