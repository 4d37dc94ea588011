//! Taking a function from one evaluator to another.

use std::hash::{Hash, Hasher};
use std::path::Path;
use std::sync::Arc;

use super::thunk::ScopeKind;
use super::{Env, Eval, Evaluator, Pos, Set, Stop, Thunk};
use crate::ir::{Expr, ExprId, File};

/// A function's code, without the arguments of the functions around it.
#[derive(Clone)]
pub(crate) struct Detached {
    file: Arc<File>,
    function: ExprId,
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
    pub fn detach(&self, function: Pos) -> Option<Detached> {
        self.expression(function).map(|(loaded, function)| Detached { file: Arc::clone(&loaded.file), function })
    }

    /// The function, in which those arguments are `unknown`.
    pub fn attach(&mut self, Detached { file, function }: &Detached, unknown: Stop) -> Eval<Thunk> {
        let (first, path, unknown) = (self.code.end(), self.path(file.path()), self.stopped(unknown));
        self.add_file(Arc::clone(file), path, Set::EMPTY, Pos::NONE)?;
        let mut env = Env::TOP;
        for opener in Vec::from_iter(file.binders(*function)).into_iter().rev() {
            match &file[opener] {
                Expr::Let { bindings, .. } => {
                    env = self.open_scope(env);
                    for binding in bindings {
                        let value = self.suspend(first.plus(binding.value), env);
                        self.push_slot(value);
                    }
                }
                Expr::With { set, .. } => {
                    let set = self.suspend(first.plus(*set), env);
                    env = self.open_scope_with(ScopeKind::With, env, set);
                }
                Expr::Lambda(lambda) => {
                    env = self.open_scope_with(ScopeKind::Call, env, unknown);
                    lambda.pattern.iter().flat_map(|pattern| &pattern.formals).for_each(|_| self.push_slot(unknown));
                }
                _ => {}
            }
        }
        Ok(self.suspend(first.plus(*function), env))
    }
}
