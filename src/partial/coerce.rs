//! Strings and paths, and turning other values into them.

use std::path::Path;

use super::expr::Code;
use super::{Cause, Env, Eval, Evaluator, FaultKind, Known, Pos, Str, Thunk, Value};
use crate::ir::ExprId;
use crate::sources::files::normalize;

/// The content of a longer string is not kept.
const LONGEST: usize = 4 << 20;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Coercion {
    Plain,
    /// As in an interpolation, which copies a path to the store, so that it must exist.
    Copy,
    /// As by `toString`, which also takes numbers, Booleans, null and lists.
    Anything,
}

/// A string that is being put together.
#[derive(Default)]
pub(super) struct Builder {
    text: String,
    is_unknown: bool,
    is_private: bool,
}

impl Builder {
    pub fn push(&mut self, text: &str) {
        self.is_unknown |= self.text.len() + text.len() > LONGEST;
        if !self.is_unknown {
            self.text.push_str(text);
        }
    }

    pub fn push_str(&mut self, string: &Str) {
        self.is_private |= string.is_private;
        self.push(&string.text);
    }

    pub fn push_unknown(&mut self) {
        self.is_unknown = true;
    }

    pub fn finish(self) -> Value {
        if self.is_unknown {
            Value::Text
        } else {
            Value::Str(Str { text: self.text.into(), is_private: self.is_private })
        }
    }
}

impl Evaluator {
    pub(super) fn coerce(&mut self, value: Value, how: Coercion, out: &mut Builder, at: Pos) -> Eval<()> {
        match value {
            Value::Str(string) => {
                self.spend(string.text.len() / 64)?;
                out.push_str(&string);
            }
            Value::Text => out.push_unknown(),
            Value::Path(path) => {
                if how == Coercion::Copy && self.is_missing(&path) {
                    return Err(FaultKind::MissingFile(path.to_path_buf()).at(at));
                }
                let text = path.to_string_lossy();
                out.is_private |= self.private.contains(&*text);
                out.push(&text);
            }
            Value::Set(set) if let Some(show) = set.get("__toString") => {
                let itself = self.ready(Value::Set(set));
                let shown = self.call_later(show, itself, None);
                self.deeper(|ev| ev.coerce_thunk(shown, how, out, at))?;
            }
            Value::Set(set) if let Some(path) = set.get("outPath") => {
                self.deeper(|ev| ev.coerce_thunk(path, how, out, at))?;
            }
            Value::Set(set) if set.gap.is_some() => out.push_unknown(),
            other if how != Coercion::Anything => return Err(FaultKind::Coercion(other.kind()).at(at)),
            Value::Null | Value::Bool(false) => {}
            Value::Bool(true) => out.push("1"),
            Value::Int(number) => out.push(&number.to_string()),
            Value::Float(number) => out.push(&format!("{number:.6}")),
            Value::List(list) => {
                out.is_unknown |= list.gap.is_some();
                for (index, &item) in list.items.iter().enumerate() {
                    self.deeper(|ev| ev.coerce_thunk(item, how, out, at))?;
                    let is_empty_list = matches!(self.force(item), Ok(Value::List(inner)) if inner.items.is_empty());
                    out.push(if index + 1 < list.items.len() && !is_empty_list { " " } else { "" });
                }
            }
            other => return Err(FaultKind::Coercion(other.kind()).at(at)),
        }
        Ok(())
    }

    pub(super) fn coerce_thunk(&mut self, thunk: Thunk, how: Coercion, out: &mut Builder, at: Pos) -> Eval<()> {
        let value = self.force(thunk);
        self.coerce_result(value, how, out, at)
    }

    fn coerce_result(&mut self, value: Eval, how: Coercion, out: &mut Builder, at: Pos) -> Eval<()> {
        match value.known()? {
            Ok(value) => self.coerce(value, how, out, at)?,
            Err(_) => out.push_unknown(),
        }
        Ok(())
    }

    /// The string that `thunk` is coerced to. It is unknown for the reason that the value is.
    pub(super) fn coerced(&mut self, thunk: Thunk, how: Coercion, at: Pos) -> Eval<Str> {
        let (value, mut text) = (self.force(thunk)?, Builder::default());
        if let Value::Str(string) = value {
            return Ok(string);
        }
        if let Some(source) =
            value.as_set().filter(|it| it.get("__toString").is_none()).and_then(|it| it.get("outPath"))
        {
            return self.deeper(|ev| ev.coerced(source, how, at));
        }
        self.coerce(value, how, &mut text, at)?;
        if let Value::Str(string) = text.finish() { Ok(string) } else { Err(Cause::Text.at(at).into()) }
    }

    /// `toString thunk`.
    pub fn stringify(&mut self, thunk: Thunk, at: Pos) -> Eval<Str> {
        self.coerced(thunk, Coercion::Anything, at)
    }

    fn concatenate(&mut self, code: Code<'_>, mut text: Builder, parts: &[ExprId], how: Coercion, env: Env) -> Eval {
        for &part in parts {
            let value = self.eval(code, part, env);
            self.coerce_result(value, how, &mut text, code.at(part))?;
        }
        Ok(text.finish())
    }

    pub(super) fn interpolate(&mut self, code: Code<'_>, parts: &[ExprId], env: Env) -> Eval {
        self.concatenate(code, Builder::default(), parts, Coercion::Copy, env)
    }

    pub(super) fn interpolate_path(&mut self, code: Code<'_>, expr: ExprId, parts: &[ExprId], env: Env) -> Eval {
        let (at, mut text) = (code.at(expr), Builder::default());
        match code.file.text(expr).as_bytes()[0] {
            b'~' => return Err(Cause::Machine.at(at).into()),
            b'/' => {}
            _ => text.push(&format!("{}/", code.file.folder().display())),
        }
        let text = self.concatenate(code, text, parts, Coercion::Plain, env)?;
        self.path_from(text, at)
    }

    pub(super) fn path_literal(&mut self, code: Code<'_>, text: &str, at: Pos) -> Eval {
        if text.starts_with('~') {
            self.trace.impurities.extend(code.is_own.then_some((at, super::Impurity::AbsolutePath)));
            return Err(Cause::Machine.at(at).into());
        }
        Ok(Value::Path(code.file.resolve(text).into()))
    }

    pub(super) fn path_from(&mut self, text: Value, at: Pos) -> Eval {
        let Value::Str(string) = text else { return Err(Cause::Text.at(at).into()) };
        let path = normalize(Path::new(&*string.text));
        self.private.extend(string.is_private.then(|| path.to_string_lossy().into()));
        Ok(Value::Path(path.into()))
    }
}
