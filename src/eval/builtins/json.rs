//! JSON and TOML.

use std::io::Write;

use super::Primitive;
use crate::eval::store::Context;
use crate::eval::string::Privacy;
use crate::eval::{Coercion, Entry, Eval, Evaluator, Pos, Stop, Str, Symbol, Thunk, Value};

pub(super) const ALL: &[Primitive] =
    &[("fromJSON", 1, from_json), ("fromTOML", 1, from_toml), ("toJSON", 1, |ev, args, at| ev.json(args[0], at))];

/// A document that is being written.
#[derive(Default)]
pub(in crate::eval) struct Document {
    pub text: Vec<u8>,
    pub contexts: Vec<Context>,
    pub privacy: Privacy,
    /// Why a part is missing.
    pub gap: Option<Stop>,
}

impl Document {
    /// The object of the members that have been added, with its context.
    pub fn into_object(mut self, ev: &mut Evaluator) -> Eval<(Vec<u8>, Context)> {
        self.gap.map_or(Ok(()), Err)?;
        self.text.insert(0, b'{');
        self.text.push(b'}');
        Ok((self.text, ev.unite(&self.contexts)))
    }

    /// Takes up what a string brings besides its text.
    pub fn note(&mut self, ev: &Evaluator, string: Str) {
        self.contexts.extend(Some(ev.context(string)).filter(|&context| context != Context::NONE));
        if ev.privacy(string) != Privacy::Public {
            self.privacy = Privacy::Private;
        }
    }

    pub fn into_string(self, ev: &mut Evaluator) -> Eval {
        let context = ev.unite(&self.contexts);
        self.gap.map_or_else(
            || ev.new_string(&self.text, context, self.privacy).map(Value::Str),
            |gap| Ok(Value::Text(gap)),
        )
    }
}

/// The shortest digits that give the number back, laid out as Nix does.
fn float(number: f64) -> String {
    let scientific = format!("{number:e}");
    match scientific.split_once('e').map(|(digits, exponent)| (digits, exponent.parse::<i32>().unwrap_or(0))) {
        Some((_, -4..15)) if number.fract() == 0.0 => format!("{number}.0"),
        Some((_, -4..15)) => number.to_string(),
        Some((digits, exponent)) => format!("{digits}e{exponent:+03}"),
        None => "null".to_owned(),
    }
}

impl Evaluator {
    /// `builtins.toJSON`.
    pub fn json(&mut self, thunk: Thunk, at: Pos) -> Eval {
        let mut json = Document::default();
        self.add_json_part(&mut json, thunk, at)?;
        json.into_string(self)
    }

    pub(in crate::eval) fn add_json_member(&mut self, json: &mut Document, entry: Entry, at: Pos) -> Eval<()> {
        json.text.extend((!matches!(json.text.last(), None | Some(b'{'))).then_some(b','));
        self.add_json_string(json, entry.name.0, at)?;
        json.text.push(b':');
        self.add_json_part(json, entry.value, if entry.pos == Pos::NONE { at } else { entry.pos })
    }

    fn add_json_part(&mut self, json: &mut Document, thunk: Thunk, at: Pos) -> Eval<()> {
        self.require_room::<u8>(json.text.len())?;
        let added = self.force(thunk).and_then(|value| self.nested(at, |ev| ev.add_json(json, value, at)));
        self.part(added, &mut json.gap).map(drop)
    }

    fn add_json_string(&mut self, json: &mut Document, string: Str, at: Pos) -> Eval<()> {
        self.require_room::<u8>(json.text.len() + 2 * self.bytes(string).len())?;
        self.spend(self.bytes(string).len() / 8)?;
        json.note(self, string);
        let written = std::str::from_utf8(self.bytes(string)).map(|text| serde_json::to_writer(&mut json.text, text));
        written.map(drop).map_err(|_| self.invalid(at, "a string that is not UTF-8 cannot be put in JSON"))
    }

    fn add_json(&mut self, json: &mut Document, value: Value, at: Pos) -> Eval<()> {
        match value {
            Value::Null => json.text.extend(b"null"),
            Value::Bool(truth) => _ = write!(json.text, "{truth}"),
            Value::Int(number) => {
                json.privacy = if value.is_private_number() { Privacy::Private } else { json.privacy };
                _ = write!(json.text, "{}", self.int_value(number));
            }
            Value::Float(number) => json.text.extend(float(self.float_value(number)).bytes()),
            Value::Str(string) => self.add_json_string(json, string, at)?,
            Value::Text(gap) => json.gap = json.gap.or(Some(gap)),
            Value::Path(path) => self.copy_to_store(path, at).and_then(|copy| self.add_json_string(json, copy, at))?,
            Value::Closure(_) | Value::Builtin(_) => {
                return Err(self.mismatch(value, "a value that JSON can hold", at));
            }
            Value::List(list) => {
                json.text.push(b'[');
                for (index, place) in self.places(list).enumerate() {
                    json.text.extend((index > 0).then_some(b','));
                    self.add_json_part(json, self.item(place), at)?;
                }
                json.text.push(b']');
                json.gap = json.gap.or(self.list_gap(list));
            }
            Value::Set(set) if self.get(set, Symbol::TO_STRING).is_some() => {
                self.coerce(value, Coercion::Plain, at).and_then(|string| self.add_json(json, string, at))?;
            }
            Value::Set(set) if let Some(path) = self.get(set, Symbol::OUT_PATH) => {
                self.add_json_part(json, path, at)?
            }
            Value::Set(set) => {
                json.text.push(b'{');
                self.alphabetical(set).into_iter().try_for_each(|entry| self.add_json_member(json, entry, at))?;
                json.text.push(b'}');
                json.gap = json.gap.or(self.set_gap(set));
            }
        }
        Ok(())
    }
}

/// The parser's own message may quote the text, which may be private.
fn from_json(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let text = ev.force_plain_string(args[0], at)?;
    ev.spend(ev.bytes(text).len() / 4)?;
    let bytes = ev.bytes(text);
    let data = serde_json::from_slice(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes));
    let data = data.map_err(|error| ev.malformed(text, at, format!("the text is no valid JSON: {error}")))?;
    value_of(ev, data, ev.privacy(text).scrambled(), at)
}

fn from_toml(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    fn plain(data: toml::Value) -> Option<serde_json::Value> {
        Some(match data {
            toml::Value::Datetime(_) => return None,
            toml::Value::String(text) => text.into(),
            toml::Value::Integer(number) => number.into(),
            toml::Value::Float(number) => number.into(),
            toml::Value::Boolean(truth) => truth.into(),
            toml::Value::Array(items) => items.into_iter().map(plain).collect::<Option<_>>()?,
            toml::Value::Table(fields) => {
                fields.into_iter().map(|(name, field)| Some((name, plain(field)?))).collect::<Option<_>>()?
            }
        })
    }
    let text = ev.force_plain_string(args[0], at)?;
    ev.spend(ev.bytes(text).len())?;
    let data = toml::from_slice(ev.bytes(text)).map_err(|error| {
        let line = 1 + memchr::memchr_iter(b'\n', &ev.bytes(text)[..error.span().map_or(0, |span| span.start)]).count();
        ev.malformed(text, at, format!("the text is no valid TOML, at line {line}"))
    })?;
    let data = plain(data).ok_or_else(|| ev.invalid(at, "the TOML has a date or a time, which Nix does not read"))?;
    value_of(ev, data, ev.privacy(text).scrambled(), at)
}

fn value_of(ev: &mut Evaluator, data: serde_json::Value, privacy: Privacy, at: Pos) -> Eval {
    use serde_json::Value as Data;
    let string = |ev: &mut Evaluator, text: &str| match text.contains('\0') {
        true => Err(ev.invalid(at, "the data has a NUL character, which no string can hold")),
        false => Ok(ev.string_with(text.as_bytes(), Context::NONE, privacy)),
    };
    let thunk = |ev: &mut Evaluator, data| value_of(ev, data, privacy, at).map(|value| ev.ready(value));
    Ok(match data {
        Data::Null => Value::Null,
        Data::Bool(truth) => truth.into(),
        Data::Number(number) if let Some(number) = number.as_i64() => {
            if privacy == Privacy::Public {
                ev.int(number)
            } else {
                ev.private_int(number)
            }
        }
        Data::Number(number) if number.is_u64() => {
            return Err(ev.invalid(at, "the data has a number that does not fit in an integer"));
        }
        Data::Number(number) => ev.float(number.as_f64().unwrap_or_default()),
        Data::String(text) => string(ev, &text)?.into(),
        Data::Array(items) => {
            let items = items.into_iter().map(|item| thunk(ev, item)).collect::<Eval<Vec<_>>>()?;
            ev.list(&items, None).into()
        }
        Data::Object(fields) => {
            let mut entries = Vec::with_capacity(fields.len());
            for (name, field) in fields {
                let name = ev.known_symbol(&name).map_or_else(|| string(ev, &name).map(|name| ev.intern(name)), Ok)?;
                entries.push(Entry::new(name, thunk(ev, field)?));
            }
            ev.set(entries, None).into()
        }
    })
}
