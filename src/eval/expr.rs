//! One rule for each operation.

use std::sync::Arc;

use smallvec::SmallVec;

use super::arena::Run;
use super::code::{Op, Step};
use super::string::Pieces;
use super::thunk::ScopeKind;
use super::{
    Coercion, Entry, Env, Eval, Evaluator, Fault, Field, Frame, Impurity, Pos, Set, Stop, Symbol, Thunk, Value,
};
use crate::ir::BinaryOp;

impl Evaluator {
    #[inline(always)]
    pub fn eval(&mut self, at: Pos, env: Env) -> Eval {
        match *self.op_ref(at) {
            Op::Var { up, slot } => self.force(self.slot(env, up, slot)),
            Op::Constant(_, value) => Ok(value),
            op => self.run(op, at, env),
        }
    }

    #[inline]
    pub(super) fn test(&mut self, at: Pos, env: Env) -> Eval<bool> {
        self.eval(at, env).and_then(|value| self.truth(value, at))
    }

    /// A rule that ends in the value of another expression goes round the loop.
    pub(super) fn run(&mut self, mut op: Op, mut at: Pos, mut env: Env) -> Eval {
        if self.is_stack_low() {
            return self.on_more_stack(move |ev| ev.run(op, at, env));
        }
        loop {
            at = match op {
                Op::Invalid => return Err(Stop::FAILURE),
                Op::Constant(_, value) => return Ok(value),
                Op::Global(thunk) => return self.force(thunk),
                Op::AbsentBuiltin(name) => return Err(self.missing(self.builtins.all.into(), name, 0, at)),
                Op::Var { up, slot } => return self.force(self.slot(env, up, slot)),
                Op::OwnVar { up, slot } => return self.force_for(self.slot(env, up, slot), at, env),
                Op::WithVar(name) => return self.with_variable(name, env, at),
                Op::Interpolate(parts) => return self.interpolate(parts, env),
                Op::Path { folder, written } => return self.path_literal(folder, written, at),
                Op::PathInterpolate { folder, parts } => return self.interpolate_path(folder, parts, env, at),
                Op::SearchPath { name, scope } => return self.search_path(name, scope, at),
                Op::CurrentPosition => return Ok(self.position(at, None)),
                Op::List(items) => return self.list_literal(items, env),
                Op::Set(fields) => return Ok(self.set_literal(fields, env).into()),
                Op::ComputedSet { fields, computed } => {
                    return self.computed_set(self.code.runs[fields], computed, env);
                }
                Op::Lambda { .. } | Op::Pattern { .. } => return Ok(Value::Closure(self.closure(at, env))),
                Op::Apply { function, args } => return self.application(function, args, env, at),
                Op::HasAttr { set, path } => return self.has_attr(set, path, env).map(Value::Bool),
                Op::Not(inner) => return Ok(Value::Bool(!self.test(inner, env)?)),
                Op::Negate(inner) => {
                    let (zero, operand) = (self.int(0), self.eval(inner, env)?);
                    return self.arithmetic(BinaryOp::Subtract, zero, operand, at);
                }
                Op::Binary { op, left, right } => return self.operator(op, left, right, env, at),
                Op::Hooked(index) => return self.run_hook(index, at, env),
                Op::Native => return self.run_native(env),
                Op::Call { has_two } => return self.put_off_call(has_two, env),
                Op::Select { set, name, default } => {
                    let value = self.eval(set, env)?;
                    match value.as_set().and_then(|set| self.get(set, name)) {
                        Some(thunk) => return self.force_for(thunk, at, env),
                        None => self.absent(value, name, 0, default, at)?,
                    }
                }
                Op::SelectPath { set, start, len, default } => {
                    match self.select(set, Run { start, len: len.into() }, default, env, at)? {
                        Some(value) => return Ok(value),
                        None => default,
                    }
                }
                Op::Let { bindings, body } => {
                    env = self.bind_let(bindings, env);
                    body
                }
                Op::If { condition, then, otherwise } => {
                    if self.test(condition, env)? {
                        then
                    } else {
                        otherwise
                    }
                }
                Op::Guard { condition, throws_if, throw, body } => {
                    match self.test(condition, env) {
                        Ok(truth) if truth != throws_if => {}
                        result => self.trip_guard(result, throw, env)?,
                    }
                    body
                }
                Op::Assert { condition, body } => {
                    match self.test(condition, env) {
                        Ok(true) => {}
                        Ok(false) => return Err(self.fail(at, Fault::Assertion(env))),
                        Err(stop) => self.pass_guard(stop)?,
                    }
                    body
                }
                Op::With { set, body } => {
                    let set = self.delay(set, env);
                    env = self.open_scope_with(ScopeKind::With, env, set);
                    body
                }
                Op::Same(inner) => inner,
            };
            op = self.op(at);
        }
    }

    /// If the unknown condition of a guard lets nothing through, Nix fails in any case. So a fault behind it is sure.
    #[cold]
    fn pass_guard(&mut self, stop: Stop) -> Eval<()> {
        if self.goes_on && self.fault(stop).is_none() { self.pass_over(stop).map(drop) } else { Err(stop) }
    }

    /// What stands behind a guard that only sums up other faults does not depend on them.
    #[cold]
    fn trip_guard(&mut self, condition: Eval<bool>, throw: Pos, env: Env) -> Eval<()> {
        if let Err(stop) = condition {
            return self.pass_guard(stop);
        }
        let Err(stop) = self.eval(throw, env) else { return Ok(()) };
        match self.fault(stop) {
            Some(Fault::Thrown { details, .. }) if !details.is_empty() => self.pass_over(stop).map(drop),
            _ => Err(stop),
        }
    }

    #[inline(never)]
    fn run_hook(&mut self, index: u32, at: Pos, env: Env) -> Eval {
        Arc::clone(&self.code.hooks[index].1)(self, at, env)
    }

    #[inline]
    fn bind_let(&mut self, bindings: Run, outer: Env) -> Env {
        self.charge(bindings.len as usize);
        let env = self.open_scope(outer);
        for index in bindings.indices() {
            let thunk = self.delay_in_open(self.code.children[index], env);
            self.push_slot(thunk);
        }
        env
    }

    #[inline(never)]
    fn application(&mut self, function: Pos, args: Run, env: Env, at: Pos) -> Eval {
        let function = self.eval(function, env)?;
        let mut thunks = SmallVec::<[Thunk; 4]>::new();
        for index in args.indices() {
            thunks.push(self.delay(self.code.children[index], env));
        }
        self.stack.push(Frame::At(at, env));
        let result = self.apply(function, &thunks, at);
        self.stack.pop();
        result
    }

    #[inline(never)]
    fn put_off_call(&mut self, has_two: bool, env: Env) -> Eval {
        let (function, first) = (self.slot(env, 0, 0), self.slot(env, 0, 1));
        let (at, function) = (self.cell(function).code, self.force(function)?);
        match has_two {
            true => self.apply(function, &[first, self.slot(env, 0, 2)], at),
            false => self.apply(function, &[first], at),
        }
    }

    #[inline(never)]
    fn list_literal(&mut self, items: Run, env: Env) -> Eval {
        Ok(self.list_from(items.indices(), None, |ev, index| ev.delay(ev.code.children[index], env))?.into())
    }

    #[inline(never)]
    fn set_literal(&mut self, fields: Run, env: Env) -> Set {
        self.charge(fields.len as usize);
        let start = self.sets.entries.end();
        for index in fields.indices() {
            let (name, pos) = self.code.fields[index];
            let value = self.delay(pos, env);
            self.sets.entries.push(Entry { name, value, pos });
        }
        self.set_since(start, None)
    }

    #[inline(never)]
    fn computed_set(&mut self, fields: Run, computed: Run, env: Env) -> Eval {
        let (mut entries, mut gap) = (SmallVec::<[Entry; 4]>::new(), None);
        for index in computed.indices().step_by(2) {
            let (at, pos) = (self.code.children[index], self.code.children[index + 1]);
            let name =
                self.eval(at, env).and_then(|name| (name != Value::Null).then(|| self.name_of(name, at)).transpose());
            if let Some(name) = self.part(name, &mut gap)?.flatten() {
                entries.push(Entry { name, value: self.delay(pos, env), pos });
            }
        }
        for index in fields.indices() {
            let (name, pos) = self.code.fields[index];
            entries.push(Entry { name, value: self.delay(pos, env), pos });
        }
        self.spend(entries.len())?;
        entries.sort_by_key(|entry| entry.name);
        if let Some(pair) = entries.windows(2).find(|pair| pair[0].name == pair[1].name) {
            return Err(
                self.invalid(pair[0].pos, format!("attribute `{}` is already defined", self.shown(pair[0].name.0)))
            );
        }
        Ok(self.sorted_set(&entries, gap).into())
    }

    #[inline(never)]
    fn interpolate(&mut self, parts: Run, env: Env) -> Eval {
        let mut pieces = Pieces::default();
        self.add_parts(parts, Coercion::Copy, &mut pieces, env)?;
        self.finish(pieces)
    }

    #[inline]
    pub(super) fn add_parts(&mut self, parts: Run, how: Coercion, pieces: &mut Pieces, env: Env) -> Eval<()> {
        for index in parts.indices() {
            let at = self.code.children[index];
            let value = self.eval(at, env);
            self.add_piece(value, how, pieces, at)?;
        }
        Ok(())
    }

    #[inline]
    fn step_name(&mut self, index: u32, env: Env) -> Eval<Symbol> {
        match self.code.steps[index] {
            Step::Static(name) => Ok(name),
            Step::Computed(at) => self.eval(at, env).and_then(|value| self.name_of(value, at)),
        }
    }

    /// `None` if the default is to be taken.
    #[inline(never)]
    fn select(&mut self, set: Pos, path: Run, default: Pos, env: Env, at: Pos) -> Eval<Option<Value>> {
        let mut value = self.eval(set, env)?;
        for (step, index) in path.indices().enumerate() {
            let name = self.step_name(index, env)?;
            value = match value.as_set().and_then(|set| self.get(set, name)) {
                Some(thunk) => self.force_for(thunk, at, env)?,
                None => return self.absent(value, name, step, default, at).map(|_| None),
            };
        }
        Ok(Some(value))
    }

    /// Forces a field, with the selection on the stack: a removed package fails with no call in between.
    #[inline]
    pub(super) fn force_for(&mut self, thunk: Thunk, at: Pos, env: Env) -> Eval {
        self.evaluated_here(thunk).map_or_else(
            || {
                self.stack.push(Frame::At(at, env));
                let result = self.force(thunk);
                self.stack.pop();
                result
            },
            Ok,
        )
    }

    /// The default of a selection that has not found `name` in `value`.
    #[inline]
    fn absent(&mut self, value: Value, name: Symbol, step: usize, default: Pos, at: Pos) -> Eval<Pos> {
        match value.as_set().and_then(|set| self.gap_for(set, name)) {
            Some(gap) => Err(gap),
            None if default != Pos::NONE => Ok(default),
            None => Err(self.missing(value, name, step, at)),
        }
    }

    #[cold]
    fn missing(&mut self, value: Value, name: Symbol, step: usize, at: Pos) -> Stop {
        match value {
            Value::Set(set) if set == self.builtins.all && self.is_impure_builtin(name) => {
                self.fail(at, Fault::Impure(Impurity::Builtin(name)))
            }
            Value::Set(set) => self.fail(at, Fault::MissingAttribute { name, set, step }),
            other => self.mismatch(other, "a set", at),
        }
    }

    #[inline(never)]
    fn has_attr(&mut self, set: Pos, path: Run, env: Env) -> Eval<bool> {
        let mut value = self.eval(set, env)?;
        for index in path.indices() {
            let name = self.step_name(index, env)?;
            match value.as_set().map_or(Field::Missing, |set| self.lookup(set, name)) {
                Field::Found(_) if index + 1 == path.indices().end => break,
                Field::Found(thunk) => value = self.force(thunk)?,
                Field::Unknown(gap) => return Err(gap),
                Field::Missing => return Ok(false),
            }
        }
        Ok(true)
    }

    #[inline(never)]
    fn with_variable(&mut self, name: Symbol, env: Env, at: Pos) -> Eval {
        let (mut searched, mut rest) = (SmallVec::<[Set; 4]>::new(), env);
        while let Some(with) = self.enclosing_with(rest) {
            let set = self.force_set(self.slot(with, 0, 0), at)?;
            if let Some(thunk) = self.optional(set, name)? {
                return self.force_for(thunk, at, env);
            }
            searched.push(set);
            rest = self.outer(with);
        }
        Err(self.fail(at, Fault::Undefined(name, searched.into_vec())))
    }
}
