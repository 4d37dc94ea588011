//! The names in the values that a function was really given, for an editor to offer.

use std::collections::BTreeSet;

use super::{EVALUATIONS, Followed, arguments};
use crate::discover::Packages;
use crate::eval::{Evaluator, Pos, Value};
use crate::ir::{ExprId, File};

impl Followed {
    /// Those at `path` in the argument of `function`, and whether they are all.
    pub fn names_in_argument(&self, file: &File, function: ExprId, path: &[&str]) -> (BTreeSet<String>, bool) {
        self.discovery.state.ask(|ev| {
            let modules = self.memberships(file, function).iter().take(EVALUATIONS);
            let mut given: Vec<_> = modules.map(|module| Ok(arguments::on_offer(ev, &module.evaluation))).collect();
            given.extend(self.calls(file, function).iter().map(|&call| ev.force_set(call, Pos::NONE)));
            let (mut names, mut is_whole) = (BTreeSet::new(), true);
            for argument in given {
                is_whole &= match argument.and_then(|argument| ev.field(argument.into(), path)) {
                    Ok(found) => found.is_none_or(|value| add_names(ev, value, &mut names)),
                    Err(_) => false,
                };
            }
            (names, is_whole)
        })
    }
}

fn add_names(ev: &Evaluator, value: Value, names: &mut BTreeSet<String>) -> bool {
    let Some(set) = value.as_set() else { return true };
    names.extend(ev.entries(set).iter().filter_map(|entry| Some(ev.public_text(entry.name.0)?.into_owned())));
    let Some(packages) = ev.based_on::<Packages>(set) else { return ev.set_gap(set).is_none() };
    names.extend(packages.names.all().into_iter().map(str::to_owned));
    ev.gap_beyond_base(set).is_none()
}
