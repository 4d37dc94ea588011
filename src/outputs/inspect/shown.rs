//! A value as its user is shown it: bounded, with data files masked and without the hashes of store paths.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use crate::eval::{Evaluator, Symbol, Thunk, Value, written_name};

/// The parts of one value that are shown.
const PARTS: usize = 4000;

const DEPTH: usize = 8;

const FAILS: &str = "fails";
const UNKNOWN: &str = "unknown";

/// What `makeScope` and `makeExtensible` add. To show such a set would take evaluating each of its packages.
const SCOPE_MARKS: [&str; 2] = ["callPackage", "__unfix__"];

#[derive(Clone, PartialEq, Serialize)]
#[serde(untagged)]
pub(crate) enum Shown {
    Plain(serde_json::Value),
    Package {
        package: String,
    },
    List(Vec<Shown>),
    Set(BTreeMap<String, Shown>),
    /// What stands there, in a word or two.
    Hidden {
        hidden: &'static str,
    },
}

impl Shown {
    /// Evaluates as much of the thunk as is shown.
    pub(in crate::outputs) fn of(ev: &mut Evaluator, thunk: Thunk) -> Self {
        ev.tentatively(|ev| Self::within(ev, thunk, DEPTH, &mut { PARTS }))
    }

    fn within(ev: &mut Evaluator, thunk: Thunk, depth: usize, parts: &mut usize) -> Self {
        let hidden = |hidden| Self::Hidden { hidden };
        let (Some(depth), Some(left)) = (depth.checked_sub(1), parts.checked_sub(1)) else { return hidden("more") };
        *parts = left;
        match ev.force(thunk) {
            Err(stop) if ev.fault(stop).is_some() => hidden(FAILS),
            Err(_) | Ok(Value::Text(_)) => hidden(UNKNOWN),
            Ok(number) if number.is_private_number() => hidden("private"),
            Ok(Value::Null) => Self::Plain(().into()),
            Ok(Value::Bool(truth)) => Self::Plain(truth.into()),
            Ok(Value::Int(number)) => Self::Plain(ev.int_value(number).into()),
            Ok(Value::Float(number)) => Self::Plain(ev.float_value(number).into()),
            Ok(Value::Str(text) | Value::Path(text)) => Self::Plain(ev.without_store_paths(&ev.shown(text)).into()),
            Ok(Value::Closure(_) | Value::Builtin(_)) => hidden("function"),
            Ok(Value::List(list)) => {
                let items = ev.places(list).take(*parts + 1);
                Self::List(items.map(|place| Self::within(ev, ev.item(place), depth, parts)).collect())
            }
            Ok(Value::Set(set)) if ev.get(set, Symbol::OUT_PATH).is_some() => {
                let name = ev.field(set.into(), &["name"]).ok().flatten().and_then(Value::as_str);
                Self::Package { package: name.map_or("source".into(), |name| ev.shown(name).into_owned()) }
            }
            Ok(Value::Set(set)) if SCOPE_MARKS.iter().any(|mark| ev.named(set, mark).is_some()) => {
                hidden("package set")
            }
            Ok(set @ Value::Set(_)) if is_of_kind(ev, set, "option-type") => hidden("option type"),
            Ok(set @ Value::Set(_)) if is_of_kind(ev, set, "configuration") => hidden("configuration"),
            Ok(Value::Set(set)) => {
                let entries = ev.alphabetical(set).into_iter().take(*parts + 1);
                let field = |entry: crate::eval::Entry| {
                    (ev.shown(entry.name.0).into_owned(), Self::within(ev, entry.value, depth, parts))
                };
                Self::Set(entries.map(field).collect())
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        matches!(self, Self::List(items) if items.is_empty()) || matches!(self, Self::Set(fields) if fields.is_empty())
    }

    /// Whether a part of it fails or is unknown.
    pub(super) fn has_gap(&self) -> bool {
        match self {
            Self::Hidden { hidden } => [FAILS, UNKNOWN].contains(hidden),
            Self::List(items) => items.iter().any(Self::has_gap),
            Self::Set(fields) => fields.values().any(Self::has_gap),
            Self::Plain(_) | Self::Package { .. } => false,
        }
    }

    /// The names of the packages in it.
    pub(super) fn packages(&self) -> Vec<&str> {
        match self {
            Self::Package { package } => vec![package],
            Self::List(items) => items.iter().flat_map(Self::packages).collect(),
            Self::Set(fields) => fields.values().flat_map(Self::packages).collect(),
            Self::Plain(_) | Self::Hidden { .. } => Vec::new(),
        }
    }
}

fn is_of_kind(ev: &mut Evaluator, set: Value, kind: &str) -> bool {
    matches!(ev.field(set, &["_type"]), Ok(Some(Value::Str(mark))) if ev.bytes(mark) == kind.as_bytes())
}

/// On one line, much as Nix writes it.
impl fmt::Display for Shown {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Plain(value) => write!(out, "{value}"),
            Self::Package { package } => write!(out, "«{package}»"),
            Self::Hidden { hidden } => write!(out, "«{hidden}»"),
            Self::List(items) => {
                out.write_str("[ ")?;
                items.iter().try_for_each(|item| write!(out, "{item} "))?;
                out.write_str("]")
            }
            Self::Set(fields) => {
                out.write_str("{ ")?;
                for (name, value) in fields {
                    write!(out, "{} = {value}; ", String::from_utf8_lossy(&written_name(name.as_bytes())))?;
                }
                out.write_str("}")
            }
        }
    }
}
