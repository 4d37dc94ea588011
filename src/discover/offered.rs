//! Modules that a flake offers to others, placed in a configuration of their kind to learn what surrounds them.
//!
//! Their user supplies the rest, so nothing is audited here. The checker holds them to the options that they see.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Membership;
use super::modules::{Demand, Evaluation};
use super::observe::Log;
use crate::diagnostic::near_miss;
use crate::eval::{Evaluator, Pos, Thunk};
use crate::ir::Name;
use crate::outputs::Host;

/// For the code of each such module, the evaluations that have it.
pub(super) fn place(ev: &mut Evaluator, log: &Log) -> FxHashMap<Pos, Vec<Membership>> {
    let mut placed = FxHashMap::<_, Vec<_>>::default();
    let hosts = ev.task(Host::all);
    for alike in hosts.chunk_by(Host::is_alike) {
        _ = ev.task(|ev| Host::load_together(ev, alike));
        for demand in log.with(|seen| std::mem::take(&mut seen.demands)) {
            let Demand::Config(evaluation) = demand else { continue };
            for (code, arguments) in ev.task(|ev| members(ev, &evaluation)).unwrap_or_default() {
                let evaluation = Arc::clone(&evaluation);
                placed.entry(code).or_default().push(Membership { evaluation, arguments, is_complete: false });
            }
        }
    }
    placed
}

/// The code and the arguments of the project's modules. One that defines a name which the top of the system lacks is left
/// out, for it may be meant for another system: many flakes have their modules for a home under `nixosModules`.
fn members(ev: &mut Evaluator, evaluation: &Evaluation) -> Option<Vec<(Pos, Option<Thunk>)>> {
    let (collection, root) = (ev.recall(evaluation.modules).ok()?, &evaluation.root);
    let (names, pushed) = (ev.recall(root.names).ok()?, ev.recall(root.definitions).ok()?);
    let is_foreign = |name: &str| {
        !names.children.contains_key(name) && near_miss(name, names.children.keys().map(Name::as_str)).is_none()
    };
    let unknown = pushed.by_name.iter().filter(|(name, _)| is_foreign(name));
    let strangers: FxHashSet<_> = unknown.flat_map(|(_, defs)| defs).map(|def| def.module as usize).collect();
    let is_strict = evaluation.is_top() && evaluation.is_strict(ev);
    let modules = collection.modules.iter().enumerate().filter(|(index, _)| !is_strict || !strangers.contains(index));
    Some(
        modules
            .filter(|(_, module)| ev.is_own(module.code))
            .map(|(_, module)| (module.code, module.arguments))
            .collect(),
    )
}
