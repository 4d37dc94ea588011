//! JSON and TOML.

use serde_json::Value as Json;

use super::Run;
use super::strings::string;
use crate::partial::{Cause, Entry, Eval, Evaluator, Known, Pos, Set, Str, Thunk, Value};

pub(super) const ALL: &[(&str, usize, Run)] = &[
    ("fromJSON", 1, |ev, args, at| parse(ev, args[0], |text| serde_json::from_str(text).ok(), at)),
    ("fromTOML", 1, |ev, args, at| parse(ev, args[0], |text| toml::from_str(text).ok(), at)),
    ("toJSON", 1, to_json),
];

fn parse(ev: &mut Evaluator, text: Thunk, parser: fn(&str) -> Option<Json>, at: Pos) -> Eval {
    let text = string(ev, text, at)?;
    ev.spend(text.text.len() / 4)?;
    // The file may be encrypted here, and plain for its owner.
    let data = parser(&text.text).ok_or(Cause::Unsupported.at(at))?;
    Ok(value_of(ev, data, text.is_private))
}

fn value_of(ev: &mut Evaluator, data: Json, is_private: bool) -> Value {
    let mut thunk = |data| {
        let value = value_of(ev, data, is_private);
        ev.ready(value)
    };
    match data {
        Json::Null => Value::Null,
        Json::Bool(truth) => Value::Bool(truth),
        Json::Number(it) => it.as_i64().map_or(Value::Float(it.as_f64().unwrap_or_default()), Value::Int),
        Json::String(text) => Value::Str(Str { text: text.into(), is_private }),
        Json::Array(items) => Value::list(items.into_iter().map(thunk).collect()),
        Json::Object(fields) => {
            Set::of(fields.into_iter().map(|(name, it)| Entry::new(name, thunk(it))).collect()).into()
        }
    }
}

// The text of a list or set ends up in a file, where nothing looks at it.
fn to_json(ev: &mut Evaluator, args: &[Thunk], _: Pos) -> Eval {
    Ok(match ev.force(args[0]).known()? {
        Ok(Value::Null) => Value::string("null"),
        Ok(Value::Bool(truth)) => Value::string(truth.to_string()),
        Ok(Value::Int(number)) => Value::string(number.to_string()),
        Ok(Value::Float(number)) => Value::string(Json::from(number).to_string()),
        Ok(Value::Str(string)) => string.part(&Json::from(&*string.text).to_string()),
        _ => Value::Text,
    })
}
