//! Taking a function from one evaluator to another.

use std::hash::{Hash, Hasher};
use std::path::Path;
use std::sync::Arc;

use super::{Env, Evaluator, Pos, Thunk, Unknown};
use crate::ir::{Expr, ExprId, File};

/// A function's code, without the arguments of the functions around it.
#[derive(Clone)]
pub(crate) struct Detached {
    file: Arc<File>,
    function: ExprId,
    /// The expressions that open its scopes, innermost first.
    openers: Vec<ExprId>,
}

impl Detached {
    pub fn path(&self) -> &Path {
        self.file.path()
    }
}

impl Hash for Detached {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (self.path(), &self.file.source.text, self.function).hash(hasher);
    }
}

impl Evaluator {
    pub fn detach(&self, function: Pos, env: Env) -> Option<Detached> {
        let scopes = std::iter::successors(self.scope(env), |&(_, parent)| self.scope(parent));
        let openers = scopes.map(|(opener, _)| opener).collect();
        Some(Detached { file: Arc::clone(self.file(function)?), function: function.expr, openers })
    }

    /// The function, in which those arguments are `unknown`.
    pub fn attach(&mut self, detached: &Detached, unknown: Unknown) -> Thunk {
        let (file, unknown) = (self.index_of(Arc::clone(&detached.file)), self.unknown(unknown));
        let env = detached.openers.iter().rev().fold(Env::TOP, |outer, &opener| {
            let env = self.open_scope(outer, opener);
            let slots = match &detached.file[opener] {
                Expr::Let { bindings, .. } => {
                    bindings.iter().map(|it| self.suspend(Pos { file, expr: it.value }, env)).collect()
                }
                Expr::With { set, .. } => vec![self.suspend(Pos { file, expr: *set }, outer)],
                Expr::Lambda(lambda) => vec![unknown; 1 + lambda.pattern.as_ref().map_or(0, |it| it.formals.len())],
                _ => Vec::new(),
            };
            slots.into_iter().for_each(|slot| self.push_slot(slot));
            env
        });
        self.suspend(Pos { file, expr: detached.function }, env)
    }
}
