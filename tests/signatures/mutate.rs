//! Arguments that differ from those of a good call in one place.

use crate::value::Value;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    Element(usize),
    Field(String),
    Result,
}

/// The way to a part of a value. The arguments of a call count as a list.
pub type Place = Vec<Step>;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    /// Puts this member of [`Value::assortment`] there.
    Put(usize),
    DropField(String),
    AddField,
    /// Shows whether Nix needs the place at all.
    Trap,
}

/// Every change to every argument, to the first element of each list, to fields and to the
/// results of callbacks.
pub fn changes(arguments: &[Value]) -> Vec<(Place, Change)> {
    let mut found = Vec::new();
    for (index, argument) in arguments.iter().enumerate() {
        collect(argument, vec![Step::Element(index)], &mut found);
    }
    found
}

fn collect(value: &Value, place: Place, found: &mut Vec<(Place, Change)>) {
    let below = |step| [place.clone(), vec![step]].concat();
    found.extend((0..Value::assortment().len()).map(|index| (place.clone(), Change::Put(index))));
    match value {
        Value::List(items) => collect(&items[0], below(Step::Element(0)), found),
        Value::Function { result, .. } => collect(result, below(Step::Result), found),
        Value::Set(fields) => {
            found.push((place.clone(), Change::AddField));
            for (name, value) in fields {
                found.push((place.clone(), Change::DropField(name.clone())));
                collect(value, below(Step::Field(name.clone())), found);
            }
        }
        _ => {}
    }
}

/// `None` if the arguments have no such place.
pub fn apply(arguments: &[Value], place: &[Step], change: &Change) -> Option<Vec<Value>> {
    let mut changed = Value::List(arguments.to_vec());
    let target = place.iter().try_fold(&mut changed, |value, step| match (value, step) {
        (Value::List(items), Step::Element(index)) => items.get_mut(*index),
        (Value::Set(fields), Step::Field(name)) => fields.get_mut(name),
        (Value::Function { result, .. }, Step::Result) => Some(&mut **result),
        _ => None,
    })?;
    match (change, target) {
        (Change::Put(index), target) => *target = Value::assortment().swap_remove(*index),
        (Change::Trap, target) => *target = Value::Trap,
        (Change::DropField(name), Value::Set(fields)) => drop(fields.remove(name)?),
        (Change::AddField, Value::Set(fields)) => drop(fields.insert("extra".into(), Value::Int(1))),
        _ => return None,
    }
    let Value::List(arguments) = changed else { unreachable!() };
    Some(arguments)
}
