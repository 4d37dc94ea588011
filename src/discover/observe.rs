//! What the project's own code is seen to do.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Packages;
use super::modules::Demand;
use crate::eval::{Env, Eval, Evaluator, Hook, Pos, Set, Thunk, Value};
use crate::ir::{Expr, ExprId, File};
use crate::reads::Growing;

/// The calls of one function that are kept. One more says that there were too many.
pub(crate) const KEPT_CALLS: usize = 24;

#[derive(Default)]
pub(super) struct Observations {
    /// For each function, the arguments of its calls.
    pub calls: FxHashMap<Pos, Vec<Thunk>>,
    /// Calls that gave a package set.
    pub package_sets: Vec<(Pos, Set)>,
    /// Arguments given to packages' functions, which are not followed.
    pub escaped: Vec<Thunk>,
    pub demands: Vec<Demand>,
}

/// Once it is closed, as it is for the checker's questions, it takes nothing.
#[derive(Clone)]
pub(super) struct Log(Arc<Growing<Option<Observations>>>);

/// The tag of an argument that nixty has made for the function at this place. Such a call is not the project's.
struct MadeFor(Pos);

impl Log {
    pub fn open() -> Self {
        Self(Arc::new(Growing::new(Some(Observations::default()))))
    }

    pub fn closed() -> Self {
        Self(Arc::new(Growing::new(None)))
    }

    pub fn with<T: Default>(&self, work: impl FnOnce(&mut Observations) -> T) -> T {
        self.0.with(|seen| seen.as_mut().map(work)).unwrap_or_default()
    }

    pub fn close(&self) -> Observations {
        self.0.with(Option::take).unwrap_or_default()
    }

    /// For a file of the project: one on each function's body, and one on each application.
    pub fn hooks(&self, file: &File) -> Vec<(ExprId, Hook)> {
        let all = || (0..).map(ExprId).zip(&file.exprs);
        let functions: FxHashMap<_, _> = all()
            .filter_map(|(id, expr)| if let Expr::Lambda(lambda) = expr { Some((lambda.body, id)) } else { None })
            .collect();
        let watched = all().filter(|(id, expr)| matches!(expr, Expr::Apply { .. }) || functions.contains_key(id));
        let hook = |(id, _)| {
            let (log, function) = (self.clone(), functions.get(&id).copied());
            (id, Arc::new(move |ev: &mut Evaluator, at, env| log.watch(ev, function, at, env)) as Hook)
        };
        watched.map(hook).collect()
    }

    /// Evaluates the code at `at`, which may be the body of `function`.
    fn watch(&self, ev: &mut Evaluator, function: Option<ExprId>, at: Pos, env: Env) -> Eval {
        let Some((loaded, expr)) = ev.expression(at) else { return ev.unhooked(at, env) };
        if let Some(function) = function.map(|function| loaded.pos(function)) {
            self.note_call(ev, function, ev.slot(env, 0, 0));
        }
        let Expr::Apply { function, args } = &loaded.file[expr] else { return ev.unhooked(at, env) };
        let (callee, args) =
            (loaded.pos(*function), SmallVec::<[_; 4]>::from_iter(args.iter().map(|&arg| loaded.pos(arg))));
        let args: SmallVec<[_; 4]> = args.into_iter().map(|arg| ev.delay(arg, env)).collect();
        let callee = ev.eval(callee, env).inspect_err(|&stop| {
            if ev.is_package(stop) {
                self.with(|seen| seen.escaped.extend(&args));
            }
        })?;
        let result = ev.apply(callee, &args, at)?;
        if let Some(set) = result.as_set().filter(|&set| ev.based_on::<Packages>(set).is_some()) {
            self.with(|seen| seen.package_sets.push((at, set)));
        }
        Ok(result)
    }

    fn note_call(&self, ev: &Evaluator, function: Pos, argument: Thunk) {
        let made = ev.evaluated(argument).and_then(Value::as_set).and_then(|set| ev.tagged::<MadeFor>(set));
        if made.is_none_or(|made| made.0 != function) {
            self.with(|seen| {
                let calls = seen.calls.entry(function).or_default();
                calls.extend((calls.len() <= KEPT_CALLS).then_some(argument));
            });
        }
    }
}

/// `arguments`, for a call of the function at `function` that is not to be noted.
pub(super) fn made_for(ev: &mut Evaluator, function: Pos, arguments: Set) -> Thunk {
    let arguments = if ev.is_own(function) { ev.tag(arguments, Arc::new(MadeFor(function))) } else { arguments };
    ev.ready(arguments)
}

/// Whether the set is one that the rules stand for, and no plain data.
pub(super) fn is_of_rule(ev: &Evaluator, set: Set) -> bool {
    ev.is_native(set) && ev.tagged::<MadeFor>(set).is_none()
}
