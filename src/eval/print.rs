//! Values as `nix-instantiate --eval --strict` prints them.

use std::io::Write;

use rustc_hash::FxHashSet;

use super::{Eval, Evaluator, Pos, Set, Thunk, Value};

/// A set or list is printed once. Nix tells sets apart by their entries, and lists by what holds them.
#[derive(PartialEq, Eq, Hash)]
enum Printed {
    Set(Set),
    List(Thunk),
}

/// As C's `%g`.
pub(super) fn short_float(number: f64) -> String {
    let trimmed = |digits: &str| {
        if digits.contains('.') {
            digits.trim_end_matches('0').trim_end_matches('.').to_owned()
        } else {
            digits.to_owned()
        }
    };
    let scientific = format!("{number:.5e}");
    let Some((digits, Ok(exponent))) =
        scientific.split_once('e').map(|(digits, exponent)| (digits, exponent.parse::<i32>()))
    else {
        return scientific.to_lowercase();
    };
    match exponent {
        -4..6 => trimmed(&format!("{number:.*}", (5 - exponent) as usize)),
        _ => format!("{}e{exponent:+03}", trimmed(digits)),
    }
}

fn quote(text: &[u8], out: &mut Vec<u8>) {
    out.push(b'"');
    for (index, &byte) in text.iter().enumerate() {
        match byte {
            b'"' | b'\\' => out.extend([b'\\', byte]),
            b'\n' => out.extend(b"\\n"),
            b'\r' => out.extend(b"\\r"),
            b'\t' => out.extend(b"\\t"),
            b'$' if text.get(index + 1) == Some(&b'{') => out.extend(b"\\$"),
            _ => out.push(byte),
        }
    }
    out.push(b'"');
}

/// `name` as it is written before a `=` or after a dot.
pub(crate) fn written_name(name: &[u8]) -> Vec<u8> {
    const KEYWORDS: [&[u8]; 9] = [b"if", b"then", b"else", b"assert", b"with", b"let", b"in", b"rec", b"inherit"];
    let is_identifier = name.first().is_some_and(|&first| first.is_ascii_alphabetic() || first == b'_')
        && name.iter().all(|byte| byte.is_ascii_alphanumeric() || b"_'-".contains(byte));
    let mut out = Vec::new();
    if is_identifier && !KEYWORDS.contains(&name) {
        out.extend(name)
    } else {
        quote(name, &mut out)
    }
    out
}

impl Evaluator {
    pub fn print(&mut self, thunk: Thunk) -> Eval<Vec<u8>> {
        let mut out = Vec::new();
        self.print_to(thunk, &mut out, &mut FxHashSet::default()).map(|()| out)
    }

    fn print_to(&mut self, thunk: Thunk, out: &mut Vec<u8>, seen: &mut FxHashSet<Printed>) -> Eval<()> {
        self.require_room::<u8>(out.len())?;
        match self.force(thunk)? {
            Value::Null => out.extend(b"null"),
            Value::Bool(truth) => _ = write!(out, "{truth}"),
            Value::Int(number) => _ = write!(out, "{}", self.int_value(number)),
            Value::Float(number) => out.extend(short_float(self.float_value(number)).bytes()),
            Value::Str(text) => quote(self.bytes(text), out),
            Value::Text(gap) => return Err(gap),
            Value::Path(path) => out.extend(self.bytes(path)),
            Value::Closure(_) => out.extend(b"<LAMBDA>"),
            Value::Builtin(builtin) => {
                out.extend(if self.is_partly_applied(builtin) { &b"<PRIMOP-APP>"[..] } else { b"<PRIMOP>" })
            }
            Value::List(list) if !self.items(list).is_empty() && !seen.insert(Printed::List(thunk)) => {
                out.extend("«repeated»".bytes())
            }
            Value::Set(set) if set != Set::EMPTY && !seen.insert(Printed::Set(set)) => out.extend("«repeated»".bytes()),
            Value::List(list) => {
                out.extend(b"[ ");
                for place in self.places(list) {
                    self.nested(Pos::NONE, |ev| ev.print_to(ev.item(place), out, seen))?;
                    out.push(b' ');
                }
                self.list_gap(list).map_or(Ok(()), Err)?;
                out.push(b']');
            }
            Value::Set(set) => {
                out.extend(b"{ ");
                for entry in self.alphabetical(set) {
                    out.extend(written_name(self.bytes(entry.name.0)));
                    out.extend(b" = ");
                    self.nested(entry.pos, |ev| ev.print_to(entry.value, out, seen))?;
                    out.extend(b"; ");
                }
                self.set_gap(set).map_or(Ok(()), Err)?;
                out.push(b'}');
            }
        }
        Ok(())
    }
}
