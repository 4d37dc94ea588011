//! Finite values, and what it means for one to have a type.

use std::collections::BTreeMap;

use nixty::types::{Field, Record, Type, Types};

use crate::written::Ty;

/// `None` diverges.
pub type Thunk = Option<Value>;

#[derive(Clone, Debug)]
pub enum Value {
    Null,
    Int(i64),
    Str(&'static str),
    List(Vec<Thunk>),
    Set(BTreeMap<&'static str, Thunk>),
    /// Arguments with their outcomes. `None` is a type error, which ⊥ never causes.
    Function(Vec<(Thunk, Option<Thunk>)>),
}

impl Value {
    pub fn has(&self, ty: &Ty) -> bool {
        self.has_within(ty, ty)
    }

    fn has_within(&self, ty: &Ty, itself: &Ty) -> bool {
        let lazy = |thunk: &Thunk, ty: &Ty| thunk.as_ref().is_none_or(|value| value.has_within(ty, itself));
        match (self, ty) {
            (_, Ty::Or(a, b)) => self.has_within(a, itself) || self.has_within(b, itself),
            (_, Ty::And(a, b)) => self.has_within(a, itself) && self.has_within(b, itself),
            (_, Ty::Minus(a, b)) => self.has_within(a, itself) && !self.has_within(b, itself),
            (_, Ty::Recursive(body)) => self.has_within(body, body),
            (_, Ty::Itself) => self.has_within(itself, itself),
            (_, Ty::Constant(Type::ANY))
            | (Value::Null, Ty::Constant(Type::NULL))
            | (Value::Int(_), Ty::Constant(Type::INT))
            | (Value::Str(_), Ty::Constant(Type::STRING)) => true,
            (Value::Int(a), Ty::Int(b)) => a == b,
            (Value::Str(a), Ty::Str(b)) => a == b,
            (Value::List(elements), Ty::List(ty)) => elements.iter().all(|element| lazy(element, ty)),
            (Value::Set(set), Ty::Having(name, ty)) => {
                set.get(name).is_some_and(|field| field.is_some() && lazy(field, ty))
            }
            (Value::Set(set), Ty::Set(fields, rest)) => {
                let type_of =
                    |name| fields.iter().find(|field| field.0.trim_end_matches('?') == name).map(|field| &field.1);
                fields.iter().all(|(name, _)| name.ends_with('?') || set.contains_key(name))
                    && set
                        .iter()
                        .all(|(&name, field)| type_of(name).or(rest.as_deref()).is_some_and(|ty| lazy(field, ty)))
            }
            (Value::Function(graph), Ty::Arrow(parameter, result)) => graph.iter().all(|(argument, outcome)| {
                !lazy(argument, parameter) || outcome.as_ref().is_some_and(|thunk| lazy(thunk, result))
            }),
            _ => false,
        }
    }

    /// A type that shares a value with another just if this value has that type. Lists and functions have none.
    pub fn singleton(&self, types: &mut Types) -> Option<Type> {
        match self {
            Value::Null => Some(Type::NULL),
            Value::Int(value) => Some(types.int(*value)),
            Value::Str(value) => Some(types.string(value)),
            Value::Set(set) => {
                let (mut fields, mut forced) = (Vec::new(), Type::ANY);
                for (&name, thunk) in set {
                    let ty = thunk.as_ref()?.singleton(types)?;
                    fields.push(Field { name: name.into(), ty, optional: false });
                    let field = types.having(name, ty);
                    forced = types.intersect(forced, field);
                }
                let record = types.record(Record { fields, rest: None });
                Some(types.intersect(record, forced))
            }
            Value::List(_) | Value::Function(_) => None,
        }
    }
}

fn subsets<T: Clone>(items: &[T], most: usize) -> Vec<Vec<T>> {
    items.iter().fold(vec![Vec::new()], |mut subsets, item| {
        let with_item = |subset: &Vec<T>| [subset.as_slice(), std::slice::from_ref(item)].concat();
        subsets.extend(subsets.iter().filter(|subset| subset.len() < most).map(with_item).collect::<Vec<_>>());
        subsets
    })
}

/// A value of every type that combines up to three constructors over `Null`, `Int`, `1`, and the names `a` and `b`.
pub fn shallow_universe() -> Vec<Value> {
    let scalars = [Value::Null, Value::Int(1), Value::Int(2), Value::Str("other")];
    let thunks: Vec<Thunk> = scalars.iter().cloned().map(Some).chain([None]).collect();
    let maybe_thunks = || thunks.iter().cloned().map(Some).chain([None]);
    let mut universe = scalars.to_vec();
    universe.extend(subsets(&thunks, 3).into_iter().map(Value::List));
    for (a, b) in maybe_thunks().flat_map(|a| maybe_thunks().map(move |b| (a.clone(), b))) {
        for others in subsets(&thunks, 3) {
            let listed =
                [("a", a.clone()), ("b", b.clone())].into_iter().filter_map(|(name, thunk)| Some((name, thunk?)));
            universe.push(Value::Set(listed.chain(["x", "y", "z"].into_iter().zip(others)).collect()));
        }
    }
    let pairs = thunks.iter().flat_map(|argument| maybe_thunks().map(|outcome| (argument.clone(), outcome)));
    let pairs: Vec<_> = pairs.filter(|(argument, outcome)| argument.is_some() || outcome.is_some()).collect();
    universe.extend(subsets(&pairs, 3).into_iter().map(Value::Function));
    universe
}
