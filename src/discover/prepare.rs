//! What the checks of many files will need, worked out once before the evaluator is frozen.
//!
//! Questions do not see each other's work. If each of 500 modules hands `config.plugins.NAME` to a helper, each would
//! put `plugins` together again.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::modules::{Evaluation, Group};
use super::{EVALUATIONS, Membership};
use crate::eval::{Evaluator, Pos, Thunk, Value};

pub(super) struct Needs {
    /// Those that have several of the project's modules.
    evaluations: Vec<Arc<Evaluation>>,
    /// What the project's functions were given, if they name no formals.
    arguments: Vec<Thunk>,
}

impl Needs {
    pub fn of(
        ev: &Evaluator,
        memberships: &FxHashMap<Pos, Vec<Membership>>,
        calls: &FxHashMap<Pos, Vec<Thunk>>,
    ) -> Self {
        let mut all: Vec<_> = memberships.values().flat_map(|all| all.iter().take(EVALUATIONS)).collect();
        all.sort_by_key(|membership| membership.evaluation.config);
        let groups = all.chunk_by(|left, right| left.evaluation.config == right.evaluation.config);
        let evaluations =
            groups.filter(|group| group.len() > 1).map(|group| Arc::clone(&group[0].evaluation)).collect();
        let calls = calls.iter().filter(|(function, _)| ev.pattern(**function).is_none());
        let mut arguments: Vec<_> = calls.flat_map(|(_, arguments)| arguments).copied().collect();
        arguments.sort_unstable();
        Self { evaluations, arguments }
    }

    pub fn meet(self, ev: &mut Evaluator) {
        for evaluation in self.evaluations {
            _ = (ev.force(evaluation.config), evaluation.argument(ev, "pkgs").map(|packages| ev.force(packages)));
        }
        for argument in self.arguments {
            if let Ok(Value::Set(set)) = ev.force(argument)
                && let Some(group) = ev.tagged::<Group>(set)
            {
                _ = ev.recall(group.definitions);
            }
        }
    }
}
