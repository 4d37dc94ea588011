//! Application.

use std::sync::Arc;

use smallvec::SmallVec;

use super::expr::Code;
use super::value::Builtin;
use super::{Entry, Env, Eval, Evaluator, FaultKind, Field, Known, Pos, Set, Thunk, Value};
use crate::ir::{Expr, Pattern};

/// The calls of one function that the trace keeps. One more says that there were too many.
pub(crate) const TRACED_CALLS: usize = 24;

impl Evaluator {
    pub fn call(&mut self, function: Value, arg: Thunk, at: Pos) -> Eval {
        match function {
            Value::Closure(pos, env) => {
                if self.is_own(pos) {
                    let calls = self.trace.calls.entry(pos).or_default();
                    calls.extend((calls.len() <= TRACED_CALLS).then_some(arg));
                }
                self.enter(pos, env, arg, at)
            }
            Value::Builtin(builtin) => {
                let args: SmallVec<_> = builtin.args.iter().copied().chain([arg]).collect();
                if args.len() < builtin.arity {
                    let (arity, run) = (builtin.arity, Arc::clone(&builtin.run));
                    return Ok(Value::Builtin(Arc::new(Builtin { arity, args, run })));
                }
                self.deeper(|ev| (builtin.run)(ev, &args, at))
            }
            // { __functor = f; } a  is  f { __functor = f; } a
            Value::Set(set) if let Some(functor) = set.get("__functor") => self.deeper(|ev| {
                let (functor, itself) = (ev.force(functor)?, ev.ready(Value::Set(set)));
                ev.apply(functor, &[itself, arg], at)
            }),
            Value::Set(set) if let Some(gap) = set.gap => Err(gap.into()),
            other => Err(FaultKind::NotAFunction(other.kind()).at(at)),
        }
    }

    pub fn apply(&mut self, function: Value, args: &[Thunk], at: Pos) -> Eval {
        args.iter().try_fold(function, |function, &arg| self.call(function, arg, at))
    }

    /// Calls a closure, and leaves no trace of it.
    pub fn enter(&mut self, function: Pos, env: Env, arg: Thunk, at: Pos) -> Eval {
        self.with_code(function, |ev, code| {
            let Expr::Lambda(lambda) = &code.file[function.expr] else { return Err(FaultKind::Other.at(at)) };
            let env = match &lambda.pattern {
                Some(pattern) => ev.bind(code, pattern, function, env, arg, at)?,
                None => {
                    let env = ev.open_scope(env, function.expr);
                    ev.push_slot(arg);
                    env
                }
            };
            ev.eval(code, lambda.body, env)
        })
    }

    fn bind(&mut self, code: Code<'_>, pattern: &Pattern, function: Pos, env: Env, arg: Thunk, at: Pos) -> Eval<Env> {
        self.spend(pattern.formals.len() / 4)?;
        let given = self.force_set(arg, at).known()?;
        let given = given.unwrap_or_else(|unknown| Arc::new(Set::default().with_gap(Some(unknown))));
        let fields: SmallVec<[_; 16]> = pattern.formals.iter().map(|it| self.lookup(&given, &it.name)).collect();
        let mut formals = pattern.formals.iter().zip(&fields);
        if let Some((formal, _)) = formals.find(|(it, field)| it.default.is_none() && matches!(field, Field::Missing)) {
            return Err(FaultKind::MissingArgument { name: formal.name.clone(), function }.at(at));
        }
        if !pattern.ellipsis
            && given.entries.len() > fields.iter().filter(|field| matches!(field, Field::Found(_))).count()
            && let Some(entry) = given.entries.iter().find(|entry| pattern.formal(&entry.name).is_none())
        {
            let at = if self.is_own(entry.pos) { entry.pos } else { at };
            return Err(FaultKind::UnexpectedArgument { name: entry.name.clone(), function }.at(at));
        }
        let env = self.open_scope(env, function.expr);
        self.push_slot(arg);
        for (formal, field) in pattern.formals.iter().zip(fields) {
            let slot = match (field, formal.default) {
                (Field::Found(thunk), _) => thunk,
                (Field::Unknown(unknown), _) => self.unknown(unknown),
                // `mkOption` has a dozen of these, and they would be one thunk in twelve.
                (Field::Missing, Some(default)) if !code.is_own && matches!(code.file[default], Expr::Null) => {
                    Thunk::NULL
                }
                (Field::Missing, default) => self.suspend(code.at(default.unwrap_or(function.expr)), env),
            };
            self.push_slot(slot);
        }
        Ok(env)
    }

    /// The set pattern of the function at `pos`.
    pub fn pattern(&self, pos: Pos) -> Option<&Pattern> {
        if let Expr::Lambda(lambda) = &self.file(pos)?[pos.expr] { lambda.pattern.as_ref() } else { None }
    }

    /// The formals of a function, each with whether it has a default. `None` for any other value.
    pub fn formals(&mut self, function: &Value) -> Eval<Option<Vec<(crate::ir::Name, bool)>>> {
        Ok(Some(match function {
            Value::Closure(pos, _) => {
                let formals = self.pattern(*pos).into_iter().flat_map(|pattern| &pattern.formals);
                formals.map(|formal| (formal.name.clone(), formal.default.is_some())).collect()
            }
            Value::Builtin(_) => Vec::new(),
            // As `lib.functionArgs` has it.
            Value::Set(set) if let Some(functor) = set.get("__functor") => match set.get("__functionArgs") {
                Some(declared) => {
                    let declared = self.force_set(declared, Pos::NONE)?;
                    let has_default = |it: &Entry| (it.name.clone(), self.force_bool(it.value, it.pos).unwrap_or(true));
                    declared.entries.iter().map(has_default).collect()
                }
                None => {
                    let (functor, itself) = (self.force(functor)?, self.ready(function.clone()));
                    let inner = self.call(functor, itself, Pos::NONE)?;
                    return self.deeper(|ev| ev.formals(&inner));
                }
            },
            _ => return Ok(None),
        }))
    }
}
