//! Application.

use super::arena::Run;
use super::code::Op;
use super::thunk::ScopeKind;
use super::{Entry, Env, Eval, Evaluator, Fault, Field, Pos, Set, Symbol, Thunk, Value};

impl Evaluator {
    pub fn call(&mut self, function: Value, argument: Thunk, at: Pos) -> Eval {
        self.apply(function, &[argument], at)
    }

    pub fn apply(&mut self, mut function: Value, mut args: &[Thunk], at: Pos) -> Eval {
        while !args.is_empty() {
            self.enter_call(at)?;
            let result = match function {
                Value::Closure(closure) => self.enter(closure, &mut args, at),
                Value::Builtin(builtin) => self.call_builtin(builtin, &mut args, at),
                other => self.call_functor(other, at),
            };
            self.budget.calls -= 1;
            function = result?;
        }
        Ok(function)
    }

    /// Takes as many of `args` as the closure has parameters in a row, with no closure in between.
    #[inline]
    fn enter(&mut self, closure: Thunk, args: &mut &[Thunk], at: Pos) -> Eval {
        let cell = self.cell(closure);
        let (mut code, mut env) = (cell.code, cell.env);
        let mut op = self.unhooked_op(code);
        while let [argument, rest @ ..] = *args {
            (code, env) = match op {
                Op::Lambda { body } => (body, self.open_scope_with(ScopeKind::Call, env, *argument)),
                Op::Pattern { formals, body, has_ellipsis } => {
                    (body, self.bind(code, (formals, has_ellipsis), env, *argument, at)?)
                }
                _ => break,
            };
            (op, *args) = (self.op(code), rest);
        }
        self.run(op, code, env)
    }

    /// `{ __functor = f; } a`  is  `f { __functor = f; } a`. This gives what takes the `a`.
    #[inline(never)]
    fn call_functor(&mut self, value: Value, at: Pos) -> Eval {
        let functor = value.as_set().map_or(Ok(None), |set| self.optional(set, Symbol::FUNCTOR))?;
        let functor = functor.ok_or_else(|| self.fail(at, Fault::NotAFunction(value)))?;
        self.nested(at, |ev| {
            let (functor, itself) = (ev.force(functor)?, ev.ready(value));
            match ev.call(functor, itself, at)? {
                next @ Value::Set(_) => ev.call_functor(next, at),
                function => Ok(function),
            }
        })
    }

    #[inline(never)]
    fn bind(
        &mut self,
        function: Pos,
        (formals, has_ellipsis): (Run, bool),
        outer: Env,
        argument: Thunk,
        at: Pos,
    ) -> Eval<Env> {
        self.charge(formals.len as usize);
        let given = self.force_set(argument, at);
        let given = self.pass(given)?.unwrap_or_else(|gap| self.unknown_set(gap));
        let kind = if self.evaluated_here(argument).is_some() { ScopeKind::Call } else { ScopeKind::TaintedCall };
        let (env, mut found) = (self.open_scope_with(kind, outer, argument), 0);
        for index in formals.indices() {
            let (name, default) = self.code.fields[index];
            let slot = match self.lookup(given, name) {
                Field::Found(thunk) => {
                    found += 1;
                    thunk
                }
                Field::Unknown(gap) => self.stopped(gap),
                Field::Missing if default == Pos::NONE => {
                    return Err(self.fail(at, Fault::MissingArgument { name, function }));
                }
                Field::Missing => self.delay_in_open(default, env),
            };
            self.push_slot(slot);
        }
        if !has_ellipsis && self.size_bound(given) > found {
            let is_unexpected = |entry: &&Entry| self.code.fields[formals].iter().all(|&(name, _)| name != entry.name);
            let spelling = |entry: &&Entry| self.bytes(entry.name.0);
            if let Some(&entry) = self.entries(given).iter().filter(is_unexpected).min_by_key(spelling) {
                return Err(self.fail(at, Fault::UnexpectedArgument { entry, function }));
            }
        }
        Ok(env)
    }

    /// What `functionArgs` gives for a closure. `None` if it has no set pattern.
    pub fn formals(&mut self, closure: Thunk) -> Option<Set> {
        let pos = self.cell(closure).code;
        let Op::Pattern { formals, .. } = self.unhooked_op(pos) else { return None };
        let entry = |&(name, default): &(Symbol, Pos)| Entry { name, value: Thunk::of(default != Pos::NONE), pos };
        let entries = self.code.fields[formals].iter().map(entry).collect();
        self.charge(formals.len as usize);
        Some(self.set(entries, None))
    }

    /// A value that can be called.
    #[inline]
    pub(super) fn force_function(&mut self, thunk: Thunk, at: Pos) -> Eval {
        match self.force(thunk)? {
            function @ (Value::Closure(_) | Value::Builtin(_)) => Ok(function),
            Value::Set(set) if self.optional(set, Symbol::FUNCTOR)?.is_some() => Ok(set.into()),
            other => Err(self.mismatch(other, "a function", at)),
        }
    }

    /// `function args`, which must be a Boolean.
    #[inline]
    pub(super) fn holds(&mut self, function: Value, args: &[Thunk], at: Pos) -> Eval<bool> {
        self.apply(function, args, at).and_then(|result| self.truth(result, at))
    }

    /// As `nix-build` calls what a file gives: a function of a set gets an empty one.
    pub fn call_with_defaults(&mut self, value: Value) -> Eval {
        match value {
            Value::Closure(closure) if self.formals(closure).is_some() => {
                let nothing = self.ready(Set::EMPTY);
                self.call(value, nothing, self.pos(closure))
            }
            Value::Set(set) if self.get(set, Symbol::FUNCTOR).is_some() => {
                let function = self.call_functor(value, Pos::NONE)?;
                self.call_with_defaults(function)
            }
            other => Ok(other),
        }
    }
}
