//! Short ways to read and make the evaluator's values, for code that holds names as text.

use std::borrow::Cow;
use std::path::PathBuf;
use std::sync::Arc;

use super::{Cause, Entry, Env, Eval, Evaluator, Flake, Pos, Reason, Set, Stop, Str, Symbol, Thunk, Value};
use crate::ir::{Expr, File, Name, Pattern};

impl Evaluator {
    pub fn name(&self, symbol: Symbol) -> Name {
        Name::new(self.text(symbol.0))
    }

    /// Unlike [`Self::symbol`], this leaves a name from a data file private.
    pub fn symbol_for(&mut self, name: &str) -> Symbol {
        self.known_symbol(name).unwrap_or_else(|| self.symbol(name))
    }

    /// A name as a message may show it.
    pub fn shown_name<'n>(&'n self, name: &'n str) -> Cow<'n, str> {
        self.known_symbol(name).map_or(name.into(), |symbol| self.shown(symbol.0))
    }

    pub fn is_public(&self, name: &str) -> bool {
        self.shown_name(name) == name
    }

    /// The text of a string that holds nothing from a data file.
    pub fn public_text(&self, string: Str) -> Option<Cow<'_, str>> {
        Some(self.text(string)).filter(|text| *text == self.shown(string))
    }

    pub fn str(&self, value: Value) -> Option<&str> {
        str::from_utf8(self.bytes(value.as_str()?)).ok()
    }

    pub fn entry_named(&self, set: Set, name: &str) -> Option<Entry> {
        self.entry(set, self.known_symbol(name)?).copied()
    }

    pub fn has(&self, set: Set, name: &str) -> bool {
        self.entry_named(set, name).is_some()
    }

    /// The known names, in the order of their spelling.
    pub fn names(&self, set: Set) -> Vec<Name> {
        self.alphabetical(set).iter().map(|entry| self.name(entry.name)).collect()
    }

    /// The value at `path` in `value`, if it is there and known.
    pub fn known_field(&mut self, value: Value, path: &[&str]) -> Option<Value> {
        self.field(value, path).ok().flatten()
    }

    /// Whether `value` is sure to have the string `text` at `name`.
    pub fn says(&mut self, value: Value, name: &str, text: &str) -> bool {
        self.known_field(value, &[name]).is_some_and(|found| self.str(found) == Some(text))
    }

    /// The known items, and why there may be more.
    pub fn force_items(&mut self, list: Thunk, at: Pos) -> Eval<(Vec<Thunk>, Option<Stop>)> {
        self.force_list(list, at).map(|list| (self.items(list).to_vec(), self.list_gap(list)))
    }

    pub fn ready_string(&mut self, text: &str) -> Thunk {
        let symbol = self.symbol_for(text);
        self.ready(symbol.0)
    }

    pub fn ready_list(&mut self, items: &[Thunk]) -> Thunk {
        let list = self.list(items, None);
        self.ready(list)
    }

    pub fn ready_record<'n>(&mut self, fields: impl IntoIterator<Item = (&'n str, Thunk)>) -> Thunk {
        let set = self.record(fields);
        self.ready(set)
    }

    pub fn ready_function(&mut self, run: impl Fn(&mut Self, Thunk, Pos) -> Eval + Send + Sync + 'static) -> Thunk {
        let function = self.function(run);
        self.ready(function)
    }

    pub fn file(&self, pos: Pos) -> Option<&Arc<File>> {
        Some(&self.expression(pos)?.0.file)
    }

    pub fn expr(&self, pos: Pos) -> Option<&Expr> {
        self.expression(pos).map(|(loaded, expr)| &loaded.file[expr])
    }

    /// Whether the code at `pos` lies in a file whose path ends so.
    pub fn lies_in(&self, pos: Pos, end: &str) -> bool {
        self.file(pos).is_some_and(|file| file.path().ends_with(end))
    }

    pub fn share_file(&self, left: Pos, right: Pos) -> bool {
        self.file(left).map(Arc::as_ptr) == self.file(right).map(Arc::as_ptr)
    }

    /// Whether the code at `inner` is a part of that at `outer`.
    pub fn is_within(&self, inner: Pos, outer: Pos) -> bool {
        let span = |pos| self.expression(pos).map(|(loaded, expr)| loaded.file.span(expr));
        self.share_file(inner, outer)
            && span(outer).zip(span(inner)).is_some_and(|(outer, inner)| outer.contains(inner))
    }

    /// Where `thunk` is written if that is in the project, and else `otherwise`.
    pub fn own_pos_or(&self, thunk: Thunk, otherwise: Pos) -> Pos {
        Some(self.pos(thunk)).filter(|&pos| self.is_own(pos)).unwrap_or(otherwise)
    }

    pub fn on_disk(&self, path: Str) -> Option<PathBuf> {
        self.real_path(self.bytes(path))
    }

    /// The set pattern of the function at `pos`.
    pub fn pattern(&self, pos: Pos) -> Option<&Pattern> {
        if let Expr::Lambda(lambda) = self.expr(pos)? { lambda.pattern.as_ref() } else { None }
    }

    /// The code and the scope of the function that `thunk` gives.
    pub fn force_closure(&mut self, thunk: Thunk) -> Option<(Pos, Env)> {
        if let Value::Closure(closure) = self.force(thunk).ok()? { self.origin(closure) } else { None }
    }

    /// As `lib.functionArgs` has them. `None` for what is no function.
    pub fn function_args(&mut self, function: Value) -> Eval<Option<Set>> {
        Ok(Some(match function {
            Value::Closure(closure) => self.formals(closure).unwrap_or(Set::EMPTY),
            Value::Builtin(_) => Set::EMPTY,
            Value::Set(set) if let Some(functor) = self.entry(set, Symbol::FUNCTOR).map(|entry| entry.value) => {
                let Some(declared) = self.named(set, "__functionArgs") else {
                    let (functor, itself) = (self.force(functor)?, self.ready(function));
                    let inner = self.call(functor, itself, Pos::NONE)?;
                    return self.nested(Pos::NONE, |ev| ev.function_args(inner));
                };
                self.force_set(declared, Pos::NONE)?
            }
            _ => return Ok(None),
        }))
    }

    /// If the set is one of the project's flakes, or the inputs of one.
    pub fn flake(&self, set: Set) -> Option<Arc<Flake>> {
        self.tagged::<Flake>(set).filter(|flake| self.world.sources.nodes[flake.node].is_flake)
    }

    /// Runs one level of a recursion whose depth the code decides.
    pub fn descend<T>(&mut self, work: impl FnOnce(&mut Self) -> Eval<T>) -> Eval<T> {
        self.proceed(0).and_then(|()| self.nested(Pos::NONE, work))
    }

    pub fn is_fault(&self, stop: Stop) -> bool {
        self.fault(stop).is_some()
    }

    pub fn is_package(&self, stop: Stop) -> bool {
        matches!(self.why(stop).reason, Reason::Unknown(Cause::Package))
    }

    /// For those who go on without the value either way.
    pub fn as_unknown(&self, stop: Stop) -> Stop {
        if self.is_fault(stop) { Stop::FAILURE } else { stop }
    }

    /// The same, met at `at`.
    pub fn as_unknown_at(&mut self, stop: Stop, at: Pos) -> Stop {
        match &self.why(stop).reason {
            _ if at == Pos::NONE || !self.is_fault(stop) && !self.is_lasting(stop) => self.as_unknown(stop),
            Reason::Unknown(cause) => self.unknown(at, cause.clone()),
            Reason::Failed(_) => self.unknown(at, Cause::Failure),
        }
    }

    /// Lets a failure go on spreading, and hands an unknown to the caller.
    pub fn catch_unknown<T>(&self, result: Eval<T>) -> Eval<Result<T, Stop>> {
        match result {
            Err(stop) if self.is_fault(stop) || !self.is_lasting(stop) => Err(stop),
            other => Ok(other),
        }
    }
}
