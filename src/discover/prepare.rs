//! What the checks of many files will need, worked out once before the evaluator is frozen.
//!
//! Questions do not see each other's work. If each of 500 modules hands `config.plugins.NAME` to a helper, each would
//! put `plugins` together again.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::modules::{Evaluation, Group};
use super::{EVALUATIONS, Membership};
use crate::partial::{Evaluator, Pos, Thunk, Value};

pub(super) struct Needs {
    /// Those that have several of the project's modules.
    evaluations: Vec<Arc<Evaluation>>,
    /// What the project's functions were given, if they name no formals.
    arguments: Vec<Thunk>,
}

impl Needs {
    pub fn of(ev: &Evaluator, memberships: &FxHashMap<Pos, Vec<Membership>>) -> Self {
        let mut all: Vec<_> = memberships.values().flat_map(|all| all.iter().take(EVALUATIONS)).collect();
        all.sort_by_key(|it| it.evaluation.config);
        let shared = all.chunk_by(|left, right| left.evaluation.config == right.evaluation.config);
        let evaluations = shared.filter(|it| it.len() > 1).map(|it| Arc::clone(&it[0].evaluation)).collect();
        let calls = ev.trace.calls.iter().filter(|(function, _)| ev.pattern(**function).is_none());
        let mut arguments: Vec<_> = calls.flat_map(|(_, arguments)| arguments).copied().collect();
        arguments.sort_unstable();
        Self { evaluations, arguments }
    }

    pub fn meet(self, ev: &mut Evaluator) {
        for evaluation in self.evaluations {
            _ = (ev.force(evaluation.config), evaluation.argument(ev, "pkgs").map(|it| ev.force(it)));
        }
        for argument in self.arguments {
            if let Ok(Value::Set(set)) = ev.force(argument)
                && let Some(group) = set.tagged::<Group>()
            {
                _ = ev.recall(group.definitions);
            }
        }
    }
}
