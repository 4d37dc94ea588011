//! All that is compared of one output.

use std::collections::{BTreeMap, BTreeSet};

use super::merged::{self, Merged};
use super::shown::Shown;
use crate::diagnostic::Rule;
use crate::eval::{Evaluator, Pos, Purpose, Set, Value};
use crate::outputs::blame::Blamer;
use crate::outputs::demand::{Met, built, demand};
use crate::outputs::entry::Target;
use crate::outputs::{Found, Selection, Subject};

#[derive(Default)]
pub(super) struct State {
    /// The path of its derivation, if that is known.
    pub derivation: Option<Vec<u8>>,
    /// The options that its evaluation has read. For a package, the attributes of its derivation.
    pub options: BTreeMap<Vec<String>, Setting>,
    pub found: Vec<Found>,
}

pub(super) struct Setting {
    pub content: Content,
    /// Whether a definition of the project's counts for it.
    pub is_own: bool,
    /// Whether the modules keep it for themselves.
    pub is_internal: bool,
}

#[derive(PartialEq)]
pub(super) enum Content {
    Value(Shown),
    /// Each of these is merged by itself.
    Members(BTreeSet<String>),
}

impl Subject {
    pub(super) fn states(&self, names: &[String]) -> BTreeMap<String, State> {
        let states = self.for_each_target(names, |target| {
            let mut ev = Evaluator::new(self.comparable_world());
            let (mut pending, mut states) = (vec![target.clone()], Vec::new());
            while let Some(target) = pending.pop() {
                let (state, children) = self.state(&mut ev, &target);
                states.extend(state.map(|state| (target.name, state)));
                let selection = Selection { names, ..Selection::default() };
                pending.extend(children.into_iter().rev().filter(|child| selection.has(&child.name)));
            }
            states
        });
        states.into_iter().collect()
    }

    fn comparable_world(&self) -> crate::eval::World {
        let mut world = self.world(Purpose::Faults, !self.sources.nodes.is_empty());
        world.hashes_own_sources = true;
        world
    }

    fn state(&self, ev: &mut Evaluator, target: &Target) -> (Option<State>, Vec<Target>) {
        let (mut state, mut place) = (State::default(), Pos::NONE);
        ev.allow_steps(None);
        let value = target.value(ev, &self.root, false, &mut place);
        let met = value.and_then(|value| demand(ev, target, value, place));
        let (mut stops, remarks) = (std::mem::take(&mut ev.passed), std::mem::take(&mut ev.remarks));
        stops.extend(met.as_ref().err());
        match met {
            Ok(Met::Children(children)) => return (None, children),
            Ok(Met::Excluded | Met::Nothing) if stops.is_empty() => return (None, Vec::new()),
            _ => {}
        }
        if let Ok(value @ Value::Set(output)) = value {
            let machine = ev.named(output, "options").and_then(|_| built(ev, value).ok().flatten());
            let path = ev.field(machine.unwrap_or(output).into(), &["drvPath"]).ok().flatten();
            let path = path.or_else(|| ev.field(value, &["program"]).ok().flatten());
            state.derivation = path.and_then(Value::as_str).map(|path| ev.bytes(path).to_vec());
            state.options = if ev.named(output, "options").is_some() { options(ev) } else { attributes(ev, output) };
        }
        ev.passed.clear();
        let mut blamer = Blamer::new(ev.freeze());
        blamer.set_output(place, self.root.join(target.start.file()));
        let stops: Vec<_> = stops.into_iter().flat_map(|stop| blamer.details(stop)).collect();
        state.found.extend(stops.into_iter().filter_map(|stop| blamer.found(stop)));
        if let Ok(Met::Misshapen(problem, _)) = met {
            let message = format!("`{}` {problem}", target.name);
            state.found.push(blamer.at_output(Rule::FlakeOutput, crate::diagnostic::Severity::Error, message));
        }
        state.found.extend(remarks.iter().filter_map(|remark| blamer.warning(remark)));
        (Some(state), Vec::new())
    }
}

fn attributes(ev: &mut Evaluator, package: Set) -> BTreeMap<Vec<String>, Setting> {
    let Ok(Some(Value::Set(attributes))) = ev.field(package.into(), &["drvAttrs"]) else { return BTreeMap::new() };
    let entries = ev.alphabetical(attributes);
    let setting = |entry: crate::eval::Entry| {
        let content = Content::Value(Shown::of(ev, entry.value));
        (vec![ev.shown(entry.name.0).into_owned()], Setting { content, is_own: true, is_internal: false })
    };
    entries.into_iter().map(setting).collect()
}

fn options(ev: &mut Evaluator) -> BTreeMap<Vec<String>, Setting> {
    let mut all = Merged::all(ev);
    all.retain(|merged| {
        !merged.path.iter().any(|name| name == "_module" || name.starts_with("[definition ") || name == "*")
    });
    let holders: BTreeSet<_> =
        all.iter().flat_map(|merged| (0..merged.path.len()).map(|end| &merged.path[..end])).collect();
    let (internal, mut options) = (internal_options(ev), BTreeMap::new());
    for merged in all.iter().rev() {
        let Some(value) = ev.evaluated(merged.value) else { continue };
        let has_members = value.as_set().filter(|_| {
            let is_collection =
                merged.of_type(ev, "name").is_some_and(|name| name.ends_with("ttrsOf") || name == "submodule");
            is_collection || holders.contains(&merged.path[..])
        });
        let content = match has_members {
            Some(set) => {
                Content::Members(ev.entries(set).iter().map(|entry| ev.shown(entry.name.0).into_owned()).collect())
            }
            None => Content::Value(Shown::of(ev, merged.value)),
        };
        let is_own = merged.is_own(ev);
        let is_internal = (1..=merged.path.len()).any(|end| internal.contains(&merged.path[..end]));
        options.insert(merged.path.clone(), Setting { content, is_own, is_internal });
    }
    options
}

fn internal_options(ev: &mut Evaluator) -> BTreeSet<Vec<String>> {
    let all = merged::bound(ev, "res");
    let path_if_internal = |thunk| {
        let option = ev.origin(thunk).and_then(|(at, env)| ev.evaluated(ev.variable(at, env, "opt")?))?;
        let mut says = |name, truth: bool| ev.field(option, &[name]) == Ok(Some(truth.into()));
        (says("internal", true) || says("visible", false)).then(|| merged::path_at(ev, thunk))?
    };
    all.into_iter().filter_map(path_if_internal).collect()
}
