//! All the arguments that a module may name, whether it does or not.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{EVALUATIONS, Given, options};
use crate::check::{Checker, Entry, Listing, Value};
use crate::discover::modules::Evaluation;
use crate::ecosystem::file_context::FileContext;
use crate::eval::{Evaluator, Pos, Set};
use crate::ir::ExprId;

/// `_module.args`, under the arguments that come before those.
pub(super) fn on_offer(ev: &mut Evaluator, evaluation: &Evaluation) -> Set {
    let late = ev.force(evaluation.config).ok().and_then(|config| ev.known_field(config, &["_module", "args"]));
    let late = late.and_then(|late| late.as_set()).unwrap_or_default();
    let early = ev.recall(evaluation.modules).unwrap_or_default().arguments;
    ev.update_known(late, early).unwrap_or(early)
}

/// As a set; `None` if the function at `expr` is no known module.
pub(in crate::ecosystem) fn of_module<'a>(
    checker: &mut Checker<'a>,
    here: &'a FileContext<'a>,
    expr: ExprId,
) -> Option<Value<'a>> {
    let followed = here.followed?;
    let memberships = Some(followed.memberships(here.file, expr)).filter(|all| !all.is_empty())?;
    let mut by_name = BTreeMap::<_, (Vec<_>, _)>::new();
    let ((), state) = followed.discovery.state.ask_and_keep(|ev| {
        for membership in memberships.iter().take(EVALUATIONS) {
            let offered = on_offer(ev, &membership.evaluation);
            for entry in ev.entries(offered).iter().filter(|entry| ev.public_text(entry.name.0).is_some()) {
                let name = || (entry.pos != Pos::NONE).then(|| options::name_at(ev, entry.pos))?;
                by_name.entry(ev.name(entry.name)).or_insert_with(|| (Vec::new(), name())).0.push(entry.value);
            }
        }
    });
    let given = Given { is_complete: false, ..Given::new(here, followed).after(checker, state) };
    let entries = by_name.into_iter().map(|(name, (thunks, written))| {
        let (name, thunks) = (checker.arena.str(&name), checker.arena.slice(thunks));
        let place = written.map(|written| checker.arena.keep(Arc::new(written)).place());
        Entry { place, ..Entry::new(name, checker.lazy(move |checker| given.value(checker, name, thunks))) }
    });
    let entries = entries.collect();
    Some(checker.table(Listing { entries, others: Vec::new() }))
}
