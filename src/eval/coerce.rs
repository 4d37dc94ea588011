//! From values to strings and paths.

use super::arena::Run;
use super::store::Context;
use super::string::Pieces;
use super::string::Privacy;
use super::{Cause, Env, Eval, Evaluator, Fault, Impurity, List, Pos, Set, Str, Symbol, Thunk, Value};

/// What may become a string, besides strings and sets with `__toString` or `outPath`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Coercion {
    /// A path, as it is.
    Plain,
    /// A path, as its copy in the store: an interpolation.
    Copy,
    /// Also scalars and lists: `toString`.
    Anything,
    /// The same with copies: an attribute of a derivation.
    AnythingCopied,
}

/// `path` without `.`, `..` and doubled slashes. Like Nix, this does not ask the file system.
pub(super) fn normalized(path: &[u8]) -> Vec<u8> {
    let mut normal = Vec::with_capacity(path.len());
    for step in path.split(|&byte| byte == b'/') {
        match step {
            b"" | b"." => {}
            b".." => normal.truncate(memchr::memrchr(b'/', &normal).unwrap_or(0)),
            _ => {
                normal.push(b'/');
                normal.extend_from_slice(step);
            }
        }
    }
    if normal.is_empty() { b"/".to_vec() } else { normal }
}

impl Evaluator {
    /// Adds `value` as a string, or notes that it is missing.
    #[inline]
    pub(super) fn add_piece(&mut self, value: Eval, how: Coercion, pieces: &mut Pieces, at: Pos) -> Eval<()> {
        let result = match value {
            Ok(Value::Str(Str::EMPTY)) => return Ok(()),
            Ok(Value::Str(string)) => {
                pieces.parts.push(string);
                return Ok(());
            }
            Ok(other) => self.add_other(other, how, pieces, at),
            Err(stop) => Err(stop),
        };
        self.part(result, &mut pieces.gap).map(drop)
    }

    fn add_other(&mut self, value: Value, how: Coercion, pieces: &mut Pieces, at: Pos) -> Eval<()> {
        let piece = match (value, how) {
            (Value::Text(gap), _) => {
                pieces.gap.get_or_insert(gap);
                return Ok(());
            }
            (Value::Str(text), _) | (Value::Path(text), Coercion::Plain | Coercion::Anything) => text,
            (Value::Path(path), _) => self.copy_to_store(path, at)?,
            (Value::Set(set), _) => {
                return self.nested(at, |ev| {
                    let inner = ev.string_form(set, at)?.ok_or_else(|| ev.fail(at, Fault::Coercion(value)));
                    ev.add_piece(inner, how, pieces, at)
                });
            }
            (Value::Closure(_) | Value::Builtin(_), _) | (_, Coercion::Plain | Coercion::Copy) => {
                return Err(self.fail(at, Fault::Coercion(value)));
            }
            (Value::Null | Value::Bool(false), _) => return Ok(()),
            (Value::Bool(true), _) => Symbol::ONE.0,
            (whole @ Value::Int(number), _) => {
                let privacy = if whole.is_private_number() { Privacy::Private } else { Privacy::Public };
                self.string_with(itoa::Buffer::new().format(self.int_value(number)).as_bytes(), Context::NONE, privacy)
            }
            (Value::Float(number), _) => self.string(format!("{:.6}", self.float_value(number))),
            (Value::List(list), _) => return self.nested(at, |ev| ev.add_list(list, how, pieces, at)),
        };
        pieces.parts.push(piece);
        Ok(())
    }

    /// A space follows each item but the last, unless the item is an empty list.
    fn add_list(&mut self, list: List, how: Coercion, pieces: &mut Pieces, at: Pos) -> Eval<()> {
        let places = self.places(list);
        self.spend(places.len())?;
        self.require_room::<Str>(pieces.parts.len())?;
        pieces.gap = pieces.gap.or(self.list_gap(list));
        for place in places.clone() {
            let item = self.force(self.item(place));
            self.add_piece(item, how, pieces, at)?;
            if place + 1 < places.end && item != Ok(List::EMPTY.into()) {
                pieces.parts.push(Symbol::SPACE.0);
            }
        }
        Ok(())
    }

    /// What a set stands for where a string is needed, if anything.
    pub(super) fn string_form(&mut self, set: Set, at: Pos) -> Eval<Option<Value>> {
        if let Some(function) = self.get(set, Symbol::TO_STRING) {
            let (function, itself) = (self.force(function)?, self.ready(set));
            return self.call(function, itself, at).map(Some);
        }
        // An absent flake has a known `outPath` and unknown outputs. Nix has no use for a `__toString` among those.
        self.optional(set, Symbol::OUT_PATH)?.map(|path| self.force(path)).transpose()
    }

    /// A string, whose content may be unknown.
    #[inline]
    pub fn coerce(&mut self, value: Value, how: Coercion, at: Pos) -> Eval {
        if let Value::Str(_) = value {
            return Ok(value);
        }
        let mut pieces = Pieces::default();
        self.add_other(value, how, &mut pieces, at)?;
        self.finish(pieces)
    }

    #[inline]
    pub fn coerced(&mut self, thunk: Thunk, how: Coercion, at: Pos) -> Eval<Str> {
        let value = self.force(thunk)?;
        self.coerce(value, how, at).and_then(|string| self.string_of(string, at))
    }

    /// The normal form of an absolute path, which keeps the string's context.
    pub(super) fn coerced_path(&mut self, thunk: Thunk, at: Pos) -> Eval<Str> {
        if let Value::Path(path) = self.force(thunk)? {
            return Ok(path);
        }
        let text = self.coerced(thunk, Coercion::Plain, at)?;
        if !self.bytes(text).starts_with(b"/") {
            return Err(self.invalid(at, format!("the string `{}` is no absolute path", self.shown(text))));
        }
        self.normal_path(text)
    }

    pub(super) fn normal_path(&mut self, text: Str) -> Eval<Str> {
        let normal = normalized(self.bytes(text));
        if normal == self.bytes(text) {
            return self.spend(normal.len() / 8).map(|()| text);
        }
        self.new_string(&normal, self.context(text), self.privacy(text).scrambled())
    }

    pub(super) fn finish_path(&mut self, pieces: Pieces, at: Pos) -> Eval {
        let text = self.finish(pieces).and_then(|text| self.string_of(text, at))?;
        if self.context(text) != Context::NONE {
            return Err(self.invalid(at, "a string that refers to a store path cannot be appended to a path"));
        }
        self.normal_path(text).map(Value::Path)
    }

    #[inline(never)]
    pub(super) fn path_literal(&mut self, folder: Str, written: Str, at: Pos) -> Eval {
        let path = match self.bytes(written) {
            [b'/', ..] => normalized(self.bytes(written)),
            [b'~', ..] => {
                let home = self.home(written, at)?;
                normalized(&[&home, &self.bytes(written)[1..]].concat())
            }
            relative => normalized(&[self.bytes(folder), b"/", relative].concat()),
        };
        Ok(Value::Path(self.string_with(&path, Context::NONE, self.privacy(folder).scrambled())))
    }

    fn home(&mut self, written: Str, at: Pos) -> Eval<Vec<u8>> {
        if self.world.is_pure {
            return Err(self.fail(at, Fault::Impure(Impurity::Path(written))));
        }
        let home = self.world.rules.variable("HOME".as_ref()).filter(|home| !home.is_empty());
        home.map(|home| home.into_encoded_bytes())
            .ok_or_else(|| self.unknown(at, Cause::Machine("the home folder".into())))
    }

    #[inline(never)]
    pub(super) fn interpolate_path(&mut self, folder: Str, parts: Run, env: Env, at: Pos) -> Eval {
        let first = self.code.children[parts.start];
        let written = self.eval(first, env).and_then(|start| self.string_of(start, at))?;
        let mut pieces = Pieces::default();
        let start = self.path_literal(folder, written, at);
        self.add_piece(start, Coercion::Plain, &mut pieces, at)?;
        if self.bytes(written).ends_with(b"/") {
            pieces.parts.push(self.string("/"));
        }
        self.add_parts(Run { start: parts.start + 1, len: parts.len - 1 }, Coercion::Plain, &mut pieces, env)?;
        self.finish_path(pieces, at)
    }
}
