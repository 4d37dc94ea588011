//! A file's expressions as operations: with interned names, and with a value for each literal.
//!
//! There is one operation for each expression, in the same order, so a [`Pos`] is both.

use std::sync::Arc;

use super::arena::{Arena, Run};
use super::{Env, Eval, Evaluator, Hook, Loaded, Set, Str, Symbol, Thunk, Value};
use crate::diagnostic::Span;
use crate::ir::{Attr, BinaryOp, Expr, ExprId, File};

/// An expression in one of the evaluator's files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Pos(u32);

impl Pos {
    pub const NONE: Self = Self(0);
    /// The code of thunks that no expression gives.
    pub(super) const NATIVE: Self = Self(1);
    pub(super) const CALL: Self = Self(2);
    pub(super) const CALL_WITH_TWO: Self = Self(3);

    pub(super) fn is_written(self) -> bool {
        self > Self::CALL_WITH_TWO
    }

    pub(super) fn index(self) -> usize {
        self.0 as usize
    }

    pub(super) fn plus(self, expr: ExprId) -> Self {
        Self(self.0 + expr.0)
    }
}

/// Runs are in [`Code`]. Where a variant has no room for one, it has its `start` and a `len` that the parser bounds.
#[derive(Clone, Copy)]
pub(super) enum Op {
    /// It stands for a fault that was reported when the file was read.
    Invalid,
    Constant(Thunk, Value),
    /// A name that `scopedImport` has bound.
    Global(Thunk),
    /// A global name that needs impure evaluation or a setting.
    AbsentBuiltin(Symbol),
    Var {
        up: u32,
        slot: u32,
    },
    /// A variable in the project's code, which is noted when it is handed on.
    OwnVar {
        up: u32,
        slot: u32,
    },
    WithVar(Symbol),
    Interpolate(Run),
    Path {
        folder: Str,
        written: Str,
    },
    PathInterpolate {
        folder: Str,
        parts: Run,
    },
    SearchPath {
        name: Thunk,
        scope: Set,
    },
    CurrentPosition,
    List(Run),
    Set(Run),
    /// The computed names and their values take turns among the children.
    ComputedSet {
        fields: u32,
        computed: Run,
    },
    Let {
        bindings: Run,
        body: Pos,
    },
    Lambda {
        body: Pos,
    },
    Pattern {
        formals: Run,
        body: Pos,
        has_ellipsis: bool,
    },
    Apply {
        function: Pos,
        args: Run,
    },
    /// `default` is [`Pos::NONE`] if there is none.
    Select {
        set: Pos,
        name: Symbol,
        default: Pos,
    },
    SelectPath {
        set: Pos,
        start: u32,
        len: u16,
        default: Pos,
    },
    HasAttr {
        set: Pos,
        path: Run,
    },
    If {
        condition: Pos,
        then: Pos,
        otherwise: Pos,
    },
    /// An `if` of which one branch only throws.
    Guard {
        condition: Pos,
        throws_if: bool,
        throw: Pos,
        body: Pos,
    },
    Assert {
        condition: Pos,
        body: Pos,
    },
    With {
        set: Pos,
        body: Pos,
    },
    Not(Pos),
    Negate(Pos),
    Binary {
        op: BinaryOp,
        left: Pos,
        right: Pos,
    },
    Same(Pos),
    Hooked(u32),
    Native,
    /// Of the function in the first slot, with the next one or two.
    Call {
        has_two: bool,
    },
}

#[derive(Clone, Copy)]
pub(super) enum Step {
    Static(Symbol),
    Computed(Pos),
}

#[derive(Clone, Default)]
pub(super) struct Code {
    pub ops: Arena<Op>,
    pub children: Arena<Pos>,
    pub steps: Arena<Step>,
    /// A set's names with their values, sorted by symbol; or formals with their defaults, as they are written.
    pub fields: Arena<(Symbol, Pos)>,
    pub runs: Arena<Run>,
    pub hooks: Arena<(Op, Hook)>,
}

impl Code {
    pub fn new() -> Self {
        let ops = [Op::Invalid, Op::Native, Op::Call { has_two: false }, Op::Call { has_two: true }];
        Self { ops: ops.into_iter().collect(), ..Self::default() }
    }

    pub fn end(&self) -> Pos {
        Pos(self.ops.end())
    }
}

impl Evaluator {
    #[inline(always)]
    pub(super) fn op(&self, at: Pos) -> Op {
        self.code.ops[at.0]
    }

    #[inline(always)]
    pub(super) fn op_ref(&self, at: Pos) -> &Op {
        &self.code.ops[at.0]
    }

    /// Adds the operations of a file, whose relative paths start at `folder`. The names of `scope` replace the global ones.
    pub(super) fn translate(&mut self, file: &File, folder: Str, scope: Set, is_own: bool) {
        let first = self.code.end();
        for (index, expr) in (0..).zip(&file.exprs) {
            let at = first.plus(ExprId(index));
            let op = match (scope != Set::EMPTY).then(|| self.scoped(file, ExprId(index), scope)).flatten() {
                Some(thunk) => Op::Global(thunk),
                None => self.operation(file, expr, (first, at), folder, scope),
            };
            self.code.ops.push(match op {
                Op::Var { up, slot } if is_own => Op::OwnVar { up, slot },
                op => op,
            });
        }
        for (expr, hook) in Arc::clone(&self.world.rules).hooks(file) {
            let index = self.code.hooks.end();
            let replaced = self.code.ops.own_mut(first.plus(expr).0).map(|op| std::mem::replace(op, Op::Hooked(index)));
            self.code.hooks.extend(replaced.map(|op| (op, hook)));
        }
    }

    /// What `scope` has for a name that the file does not bind.
    fn scoped(&self, file: &File, expr: ExprId, scope: Set) -> Option<Thunk> {
        use Expr::{Bool, Builtin, Builtins, Invalid, Null, WithVar};
        let is_free = matches!(file[expr], Invalid | Null | Bool(_) | Builtins | Builtin(_) | WithVar(_));
        self.named(scope, is_free.then(|| file.text(expr))?)
    }

    fn operation(&mut self, file: &File, expr: &Expr, (first, at): (Pos, Pos), folder: Str, scope: Set) -> Op {
        let pos = |expr: &ExprId| first.plus(*expr);
        let optional = |expr: &Option<ExprId>| expr.as_ref().map_or(Pos::NONE, pos);
        let constant = |ev: &mut Self, value| Op::Constant(ev.ready_at(at, value), value);
        let children = |ev: &mut Self, exprs: &[ExprId]| ev.code.children.extend(exprs.iter().map(pos));
        let steps = |ev: &mut Self, path: &[Attr]| {
            let start = ev.code.steps.end();
            for attr in path {
                let step = match attr {
                    Attr::Static(name, _) => Step::Static(ev.symbol(name.as_str())),
                    Attr::Computed(name) => Step::Computed(pos(name)),
                };
                ev.code.steps.push(step);
            }
            ev.code.steps.since(start)
        };
        match expr {
            Expr::Invalid => Op::Invalid,
            Expr::Null => constant(self, Value::Null),
            Expr::Bool(truth) => constant(self, Value::Bool(*truth)),
            Expr::Int(number) => {
                let number = self.int(*number);
                constant(self, number)
            }
            Expr::Float(number) => {
                let number = self.float(*number);
                constant(self, number)
            }
            Expr::Str(text) => {
                let text = self.string(text.as_str());
                constant(self, text.into())
            }
            Expr::Text(text) => {
                let text = self.string(&**text);
                constant(self, text.into())
            }
            Expr::Interpolate(parts) => Op::Interpolate(children(self, parts)),
            Expr::Path(written) => Op::Path { folder, written: self.string(written.as_str()) },
            Expr::PathInterpolate(parts) => Op::PathInterpolate { folder, parts: children(self, parts) },
            Expr::SearchPath(name) => {
                let name = self.string(name.as_str());
                Op::SearchPath { name: self.ready_at(at, name.into()), scope }
            }
            Expr::CurrentPosition => Op::CurrentPosition,
            Expr::Var { up, slot } => Op::Var { up: *up, slot: *slot },
            Expr::Builtins => constant(self, self.builtins.all.into()),
            Expr::Builtin(name) => {
                self.builtin_op(name).unwrap_or_else(|| Op::AbsentBuiltin(self.symbol(name.as_str())))
            }
            Expr::WithVar(name) => Op::WithVar(self.symbol(name.as_str())),
            Expr::List(items) if items.is_empty() => constant(self, super::List::EMPTY.into()),
            Expr::List(items) => Op::List(children(self, items)),
            Expr::Set(set) if set.fields.is_empty() && set.computed.is_empty() => constant(self, Set::EMPTY.into()),
            Expr::Set(set) => {
                let mut fields: smallvec::SmallVec<[_; 16]> =
                    set.fields.iter().map(|field| (self.symbol(field.name.as_str()), pos(&field.value))).collect();
                fields.sort_unstable();
                let fields = self.code.fields.extend_from_slice(&fields);
                if set.computed.is_empty() {
                    return Op::Set(fields);
                }
                let computed =
                    self.code.children.extend(set.computed.iter().flat_map(|(name, value)| [pos(name), pos(value)]));
                Op::ComputedSet { fields: self.code.runs.push(fields), computed }
            }
            Expr::Let { bindings, body } => Op::Let {
                bindings: self.code.children.extend(bindings.iter().map(|binding| pos(&binding.value))),
                body: pos(body),
            },
            Expr::Lambda(lambda) => {
                let (start, body) = (self.code.fields.end(), pos(&lambda.body));
                let Some(pattern) = &lambda.pattern else { return Op::Lambda { body } };
                for formal in &pattern.formals {
                    let name = self.symbol(formal.name.as_str());
                    self.code.fields.push((name, optional(&formal.default)));
                }
                Op::Pattern { formals: self.code.fields.since(start), body, has_ellipsis: pattern.ellipsis }
            }
            Expr::Apply { function, args } => Op::Apply { function: pos(function), args: children(self, args) },
            Expr::Select { set, path, default } => match &path[..] {
                [Attr::Static(name, _)] => {
                    let is_builtin = matches!(file[*set], Expr::Builtins) && scope == Set::EMPTY;
                    is_builtin.then(|| self.builtin_op(name)).flatten().unwrap_or_else(|| Op::Select {
                        set: pos(set),
                        name: self.symbol(name.as_str()),
                        default: optional(default),
                    })
                }
                _ => {
                    let Run { start, len } = steps(self, path);
                    Op::SelectPath { set: pos(set), start, len: len as u16, default: optional(default) }
                }
            },
            Expr::HasAttr { set, path } => Op::HasAttr { set: pos(set), path: steps(self, path) },
            Expr::If { condition, then, otherwise } => {
                let (throws, (condition, then, otherwise)) = (
                    [then, otherwise].map(|&branch| file.only_throws(branch)),
                    (pos(condition), pos(then), pos(otherwise)),
                );
                match throws {
                    [true, false] => Op::Guard { condition, throws_if: true, throw: then, body: otherwise },
                    [false, true] => Op::Guard { condition, throws_if: false, throw: otherwise, body: then },
                    _ => Op::If { condition, then, otherwise },
                }
            }
            Expr::Assert { condition, body } => Op::Assert { condition: pos(condition), body: pos(body) },
            Expr::With { set, body } => Op::With { set: pos(set), body: pos(body) },
            Expr::Not(inner) => Op::Not(pos(inner)),
            Expr::Negate(inner) => Op::Negate(pos(inner)),
            Expr::Binary { op, left, right } => Op::Binary { op: *op, left: pos(left), right: pos(right) },
            Expr::Annotated { body, .. } => Op::Same(pos(body)),
        }
    }

    fn builtin_op(&self, name: &str) -> Option<Op> {
        let thunk = self.named(self.builtins.all, name)?;
        Some(self.evaluated(thunk).map_or(Op::Global(thunk), |value| Op::Constant(thunk, value)))
    }

    /// What the source says for an expression that has a hook.
    pub fn unhooked(&mut self, at: Pos, env: Env) -> Eval {
        self.run(self.unhooked_op(at), at, env)
    }

    #[inline]
    pub(super) fn unhooked_op(&self, at: Pos) -> Op {
        match self.op(at) {
            Op::Hooked(index) => self.code.hooks[index].0,
            op => op,
        }
    }

    /// The file in which `at` lies, and the expression.
    pub fn expression(&self, at: Pos) -> Option<(&Loaded, ExprId)> {
        let mut layers = self.imports.loaded.newest_layers();
        let files = layers.find(|files| files.first().is_some_and(|file| file.first <= at))?;
        let loaded = &files[files.partition_point(|file| file.first <= at) - 1];
        Some((loaded, ExprId(at.0 - loaded.first.0)))
    }

    pub fn is_own(&self, at: Pos) -> bool {
        self.expression(at).is_some_and(|(loaded, _)| loaded.is_own)
    }

    /// The scopes that the code at `at` stands in, innermost first, each with the expression that opens it.
    pub fn scopes(&self, at: Pos, env: Env) -> impl Iterator<Item = (&Expr, Env)> {
        let openers = self
            .expression(at)
            .into_iter()
            .flat_map(|(loaded, expr)| loaded.file.binders(expr).map(|opener| &loaded.file[opener]));
        let envs = std::iter::successors(Some(env), |&env| (env != Env::TOP).then(|| self.outer(env)));
        openers.zip(envs.take_while(|&env| env != Env::TOP))
    }

    /// The variable `name` as the code at `at` sees it.
    pub fn variable(&self, at: Pos, env: Env, name: &str) -> Option<Thunk> {
        self.scopes(at, env).find_map(|(opener, env)| {
            let slot = match opener {
                Expr::Let { bindings, .. } => bindings.iter().position(|binding| binding.name == name)?,
                Expr::Lambda(lambda) if lambda.name.as_ref().is_some_and(|(own, _)| own == name) => 0,
                Expr::Lambda(lambda) => {
                    1 + lambda.pattern.as_ref()?.formals.iter().position(|formal| formal.name == name)?
                }
                _ => return None,
            };
            Some(self.slot(env, 0, slot as u32))
        })
    }

    /// Where the name of an entry with this position is written.
    pub fn name_span(&self, at: Pos, name: Symbol) -> Option<Span> {
        let (Loaded { file, .. }, expr) = self.expression(at)?;
        let formal = || {
            if let Expr::Lambda(lambda) = &file[expr] {
                lambda.pattern.as_ref()?.formal(&self.text(name.0))
            } else {
                None
            }
        };
        let bound =
            file.binding_span(expr).filter(|&span| formal().is_none() || file.source.slice(span) == self.text(name.0));
        bound.or_else(|| Some(formal()?.span))
    }
}
