//! The options that the module system has merged in a heap.

use crate::eval::{Env, Evaluator, Pos, Thunk, Value};
use crate::ir::Expr;
use crate::outputs::modules::{self, is_module_system};

/// An option, or an attribute of one.
pub(super) struct Merged {
    pub path: Vec<String>,
    /// Before the option's `apply`.
    pub value: Thunk,
    scope: (Pos, Env),
}

/// The thunks, the oldest first, that the module system has begun for its bindings called `name`.
pub(super) fn bound(ev: &Evaluator, name: &str) -> Vec<Thunk> {
    let mut places = Vec::new();
    for loaded in ev.loaded().filter(|loaded| is_module_system(&loaded.file)) {
        let lets = loaded.file.exprs.iter().filter_map(|expr| match expr {
            Expr::Let { bindings, .. } => Some(bindings),
            _ => None,
        });
        places.extend(lets.flatten().filter(|binding| binding.name == name).map(|binding| loaded.pos(binding.value)));
    }
    places.into_iter().flat_map(|at| ev.written_within(at..=at)).collect()
}

/// The path that the code of `thunk` works on.
pub(super) fn path_at(ev: &mut Evaluator, thunk: Thunk) -> Option<Vec<String>> {
    let (at, env) = ev.origin(thunk)?;
    modules::names(ev, ev.variable(at, env, "loc")?)
}

impl Merged {
    pub fn all(ev: &mut Evaluator) -> Vec<Self> {
        let values = bound(ev, "mergedValue");
        let merged = |value| Some(Self { path: path_at(ev, value)?, value, scope: ev.origin(value)? });
        values.into_iter().filter_map(merged).collect()
    }

    /// A field of its type that is text.
    pub fn of_type(&self, ev: &mut Evaluator, field: &str) -> Option<String> {
        let of_option = self.variable(ev, "type").and_then(|thunk| ev.force(thunk).ok())?;
        let text = ev.field(of_option, &[field]).ok()?.and_then(Value::as_str)?;
        Some(ev.shown(text).into_owned())
    }

    /// The value of each definition, with whatever `mkIf` or priority is around it.
    pub fn definitions(&self, ev: &mut Evaluator) -> Vec<Thunk> {
        self.variable(ev, "defs").and_then(|all| modules::values(ev, all)).unwrap_or_default()
    }

    /// Whether a definition of the project's counts towards it.
    pub fn is_own(&self, ev: &mut Evaluator) -> bool {
        let Some(Value::List(winners)) = self.variable(ev, "defsFinal").and_then(|all| ev.evaluated(all)) else {
            return false;
        };
        ev.places(winners).any(|place| {
            let Some(winner @ Value::Set(fields)) = ev.evaluated(ev.item(place)) else { return false };
            ev.named(fields, "value").is_some_and(|value| ev.is_own(ev.pos(value)))
                || matches!(ev.field(winner, &["file"]), Ok(Some(Value::Str(file))) if modules::is_own_file(ev, file))
        })
    }

    fn variable(&self, ev: &Evaluator, name: &str) -> Option<Thunk> {
        ev.variable(self.scope.0, self.scope.1, name)
    }
}
