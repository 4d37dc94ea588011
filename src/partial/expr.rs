//! One rule for each form of expression.

use std::sync::Arc;

use super::heap::truth;
use super::{Cause, Entry, Env, Eval, Evaluator, FaultKind, Field, Impurity, Known, Pos, Set, Stop, Thunk, Value};
use crate::ir::{self, Attr, Expr, ExprId, File, Name};

/// A file whose code is being run.
#[derive(Clone, Copy)]
pub(super) struct Code<'f> {
    pub file: &'f File,
    index: u32,
    pub is_own: bool,
    has_replacements: bool,
}

impl Code<'_> {
    pub fn at(self, expr: ExprId) -> Pos {
        Pos { file: self.index, expr }
    }

    /// Whether the file has `builtins ? name`.
    fn tests_for_builtin(self, name: &str) -> bool {
        self.file.exprs.iter().any(|expr| {
            matches!(expr, Expr::HasAttr { set, path } if matches!((&self.file[*set], &path[..]), (Expr::Builtins, [Attr::Static(it, _)]) if it == name))
        })
    }

    fn is_throw(self, expr: ExprId) -> bool {
        match &self.file[expr] {
            Expr::Let { body, .. } => self.is_throw(*body),
            Expr::Apply { function, .. } => {
                matches!(&self.file[*function], Expr::Builtin(name) if name == "throw" || name == "abort")
            }
            _ => false,
        }
    }
}

impl Evaluator {
    pub(super) fn with_code(&mut self, pos: Pos, work: impl FnOnce(&mut Self, Code<'_>) -> Eval) -> Eval {
        let Some(loaded) = self.loaded_at(pos) else { return Err(Cause::Unsupported.at(pos).into()) };
        let (file, is_own, has_replacements) =
            (Arc::clone(&loaded.file), loaded.is_own, !loaded.replacements.is_empty());
        work(self, Code { file: &file, index: pos.file, is_own, has_replacements })
    }

    /// The value of a thunk's code.
    pub(super) fn run(&mut self, pos: Pos, env: Env) -> Eval {
        self.with_code(pos, |ev, code| {
            if code.has_replacements
                && let Some(loaded) = ev.loaded_at(pos)
                && let Some((_, rule)) = loaded.replacements.iter().find(|it| it.0 == pos.expr)
            {
                return Arc::clone(rule)(ev, pos, env);
            }
            ev.form(code, pos.expr, env)
        })
    }

    fn delay(&mut self, code: Code<'_>, expr: ExprId, env: Env) -> Thunk {
        match code.file[expr] {
            Expr::Var { up, slot } => self.slot(env, up, slot),
            _ => self.suspend(code.at(expr), env),
        }
    }

    pub(super) fn eval(&mut self, code: Code<'_>, expr: ExprId, env: Env) -> Eval {
        match code.file[expr] {
            Expr::Var { up, slot } => self.force(self.slot(env, up, slot)),
            _ => self.deeper(|ev| ev.form(code, expr, env)),
        }
    }

    pub(super) fn test(&mut self, code: Code<'_>, expr: ExprId, env: Env) -> Eval<bool> {
        truth(self.eval(code, expr, env)?, code.at(expr))
    }

    fn form(&mut self, code: Code<'_>, expr: ExprId, env: Env) -> Eval {
        let at = code.at(expr);
        Ok(match &code.file[expr] {
            Expr::Invalid | Expr::CurrentPosition => return Err(Cause::Unsupported.at(at).into()),
            Expr::Null => Value::Null,
            Expr::Bool(truth) => Value::Bool(*truth),
            Expr::Int(number) => Value::Int(*number),
            Expr::Float(number) => Value::Float(*number),
            Expr::Str(text) => Value::string(text.clone()),
            Expr::Text(text) => Value::string(&**text),
            Expr::Interpolate(parts) => self.interpolate(code, parts, env)?,
            Expr::Path(text) => self.path_literal(code, text, at)?,
            Expr::PathInterpolate(parts) => self.interpolate_path(code, expr, parts, env)?,
            Expr::SearchPath(name) => self.search_path(name, at)?,
            Expr::Var { up, slot } => self.force(self.slot(env, *up, *slot))?,
            Expr::Builtins => Value::Set(Arc::clone(&self.builtins)),
            Expr::Builtin(name) => self.force(self.builtins.get(name).ok_or(Cause::Unsupported.at(at))?)?,
            Expr::WithVar(name) => self.with_variable(code, name, env, at)?,
            Expr::List(items) => {
                self.spend(items.len() / 4)?;
                Value::list(items.iter().map(|&item| self.delay(code, item, env)).collect())
            }
            Expr::Set(set) => self.set_literal(code, set, env)?.into(),
            Expr::Let { bindings, body } => {
                let env = self.open_scope(env, expr);
                for binding in bindings {
                    let thunk = self.suspend(code.at(binding.value), env);
                    self.push_slot(thunk);
                }
                self.eval(code, *body, env)?
            }
            Expr::Lambda(_) => Value::Closure(at, env),
            Expr::Apply { function, args } => self.application(code, *function, args, env, at)?,
            Expr::Select { set, path, default } => self.select(code, *set, path, *default, env, at)?,
            Expr::HasAttr { set, path } => Value::Bool(self.has_attr(code, *set, path, env)?),
            Expr::If { condition, then, otherwise } => {
                let branch = match self.test(code, *condition, env).known()? {
                    Ok(true) => then,
                    Ok(false) => otherwise,
                    // A guard that only throws is taken to pass.
                    Err(_) if code.is_throw(*then) => otherwise,
                    Err(_) if code.is_throw(*otherwise) => then,
                    Err(unknown) => return Err(unknown.into()),
                };
                self.eval(code, *branch, env)?
            }
            Expr::Assert { condition, body } => match self.test(code, *condition, env).known()? {
                Ok(false) => return Err(FaultKind::Assertion.at(at)),
                _ => self.eval(code, *body, env)?,
            },
            Expr::With { set, body } => {
                let set = self.delay(code, *set, env);
                let env = self.open_scope(env, expr);
                self.push_slot(set);
                self.eval(code, *body, env)?
            }
            Expr::Not(inner) => Value::Bool(!self.test(code, *inner, env)?),
            Expr::Negate(inner) => {
                let operand = self.eval(code, *inner, env)?;
                self.arithmetic(ir::BinaryOp::Subtract, Value::Int(0), operand, at)?
            }
            Expr::Binary { op, left, right } => self.operator(code, *op, *left, *right, env, at)?,
            Expr::Annotated { body, .. } => self.eval(code, *body, env)?,
        })
    }

    fn application(&mut self, code: Code<'_>, function: ExprId, args: &[ExprId], env: Env, at: Pos) -> Eval {
        let mut result = self.eval(code, function, env);
        let mut rest = args;
        while let (Ok(function), [arg, later @ ..]) = (&result, rest) {
            // A builtin that gets all its arguments at once needs no value in between.
            (result, rest) = match function {
                Value::Builtin(builtin) if builtin.args.is_empty() && builtin.arity <= rest.len() => {
                    let (now, later) = rest.split_at(builtin.arity);
                    let now: smallvec::SmallVec<[_; 3]> = now.iter().map(|&arg| self.delay(code, arg, env)).collect();
                    ((builtin.run)(self, &now, at), later)
                }
                _ => {
                    let arg = self.delay(code, *arg, env);
                    (self.call(result?, arg, at), later)
                }
            };
        }
        match &result {
            Ok(Value::Set(set)) if code.is_own && set.base.is_some() => self.trace.results.push((at, Arc::clone(set))),
            Err(Stop::Unknown(unknown)) if code.is_own && unknown.cause == Cause::Package => {
                for &arg in rest {
                    let arg = self.delay(code, arg, env);
                    self.trace.escaped.push(arg);
                }
            }
            _ => {}
        }
        result
    }

    fn set_literal(&mut self, code: Code<'_>, set: &ir::Set, env: Env) -> Eval<Set> {
        self.spend(set.fields.len() / 4)?;
        let entry = |ev: &mut Self, name, value| Entry { name, value: ev.delay(code, value, env), pos: code.at(value) };
        let mut entries: Vec<_> = set.fields.iter().map(|field| entry(self, field.name.clone(), field.value)).collect();
        if set.computed.is_empty() {
            return Ok(Set { entries, ..Set::default() });
        }
        let mut gap = None;
        for &(name, value) in &set.computed {
            let name = self.eval(code, name, env).and_then(|computed| match computed {
                Value::Null => Ok(None),
                other => self.name(other, code.at(name)).map(Some),
            });
            match name.known()? {
                Ok(name) => entries.extend(name.map(|name| entry(self, name, value))),
                Err(unknown) => gap = Some(unknown),
            }
        }
        Ok(Set::of(entries).with_gap(gap))
    }

    /// `value` as the name of an attribute.
    pub(super) fn name(&mut self, value: Value, at: Pos) -> Eval<Name> {
        match value {
            Value::Str(string) => {
                self.private.extend(string.is_private.then(|| string.text.clone()));
                Ok(string.text)
            }
            Value::Text => Err(Cause::Text.at(at).into()),
            other => Err(FaultKind::Mismatch { expected: "a string", found: other.kind() }.at(at)),
        }
    }

    fn step_name(&mut self, code: Code<'_>, step: &Attr, env: Env) -> Eval<Name> {
        match step {
            Attr::Static(name, _) => Ok(name.clone()),
            Attr::Computed(name) => self.eval(code, *name, env).and_then(|value| self.name(value, code.at(*name))),
        }
    }

    fn select(
        &mut self,
        code: Code<'_>,
        set: ExprId,
        path: &[Attr],
        default: Option<ExprId>,
        env: Env,
        at: Pos,
    ) -> Eval {
        if let (true, None, Expr::Builtins, [Attr::Static(name, _)]) = (code.is_own, default, &code.file[set], path)
            && matches!(name.as_str(), "currentSystem" | "currentTime" | "nixPath")
            && !code.tests_for_builtin(name)
        {
            self.trace.impurities.push((at, Impurity::Builtin));
        }
        let mut value = self.eval(code, set, env)?;
        for (step, attr) in path.iter().enumerate() {
            let name = self.step_name(code, attr, env)?;
            let field = value.as_set().map_or(Field::Missing, |set| self.lookup(set, &name));
            value = match (field, default, value) {
                (Field::Found(_), _, Value::Set(set))
                    if set.tag.is_some()
                        && !code.is_own
                        && !self.is_trying
                        && let Some(value) = self.rules.select(&set, &name, at) =>
                {
                    value
                }
                (Field::Found(thunk), ..) => self.force(thunk)?,
                // Nobody's overlay or module adds the names by which values are told apart.
                (Field::Unknown(_), Some(default), _) if name == "_type" => return self.eval(code, default, env),
                (Field::Unknown(unknown), ..) => return Err(unknown.into()),
                (Field::Missing, Some(default), _) => return self.eval(code, default, env),
                (Field::Missing, None, Value::Set(set)) => {
                    return Err(FaultKind::MissingAttribute { name, set, step }.at(at));
                }
                (Field::Missing, None, other) => {
                    return Err(FaultKind::Mismatch { expected: "a set", found: other.kind() }.at(at));
                }
            };
        }
        Ok(value)
    }

    fn has_attr(&mut self, code: Code<'_>, set: ExprId, path: &[Attr], env: Env) -> Eval<bool> {
        let mut value = self.eval(code, set, env)?;
        for (step, attr) in path.iter().enumerate() {
            let name = self.step_name(code, attr, env)?;
            match value.as_set().map_or(Field::Missing, |set| self.lookup(set, &name)) {
                Field::Found(_) if step + 1 == path.len() => break,
                Field::Found(thunk) => value = self.force(thunk)?,
                Field::Unknown(unknown) if !matches!(&*name, "_type" | "__functor") => return Err(unknown.into()),
                _ => return Ok(false),
            }
        }
        Ok(true)
    }

    fn with_variable(&mut self, code: Code<'_>, name: &Name, mut env: Env, at: Pos) -> Eval {
        let mut searched = Vec::new();
        while let Some((opener, parent)) = self.scope(env) {
            if let Expr::With { set, .. } = code.file[opener] {
                let set = self.force_set(self.slot(env, 0, 0), code.at(set))?;
                match self.lookup(&set, name) {
                    Field::Found(thunk) => return self.force(thunk),
                    Field::Unknown(unknown) => return Err(unknown.into()),
                    Field::Missing => searched.push(set),
                }
            }
            env = parent;
        }
        Err(FaultKind::Undefined(name.clone(), searched).at(at))
    }
}
