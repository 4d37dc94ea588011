//! All that is compared of one output.

use std::collections::{BTreeMap, BTreeSet};

use super::merged::{self, Merged};
use super::shown::Shown;
use crate::diagnostic::Rule;
use crate::eval::{Evaluator, Pos, Purpose, Set, Value};
use crate::outputs::attempt::Attempt;
use crate::outputs::blame::Blamer;
use crate::outputs::demand::{Met, built, demand};
use crate::outputs::entry::Target;
use crate::outputs::{Found, Selection, Subject};

/// A fuller heap takes no further package.
const FULL_BYTES: usize = 1 << 30;

/// One version of a project.
#[derive(Default)]
pub(super) struct Side {
    pub outputs: BTreeMap<String, State>,
    /// In the sets that hold the outputs.
    pub found: Vec<Found>,
}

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
    /// Whether it has a declaration of its own, unlike an entry of a set.
    pub is_declared: bool,
}

#[derive(PartialEq)]
pub(super) enum Content {
    Value(Shown),
    /// Each of these is merged by itself.
    Members(BTreeSet<String>),
    /// The same for a submodule, whose members are options unless it is free-form.
    Submodule(BTreeSet<String>),
}

impl Subject {
    pub(super) fn side(&self, names: &[String]) -> Side {
        let (batches, found) = self.for_each_batch(names, |targets| {
            let (mut pending, mut side, mut shared) =
                (Vec::from_iter(targets.iter().rev().cloned()), Side::default(), None);
            while let Some(target) = pending.pop() {
                // Options are read from the whole heap, and a fault is told only to the first output that meets it.
                let is_alone = target.may_have_options();
                let mut ev =
                    shared.take().filter(|_| !is_alone).unwrap_or_else(|| Evaluator::new(self.comparable_world()));
                let (state, children) = self.state(&mut ev, &target);
                let is_whole = state.derivation.is_some() || children.is_some();
                let is_faulty = state.found.iter().any(|found| found.rule != Rule::EvaluationWarning);
                shared = (is_whole && !is_faulty && !is_alone && ev.size_in_bytes() < FULL_BYTES).then_some(ev);
                let Some(children) = children else {
                    side.outputs.insert(target.name, state);
                    continue;
                };
                side.found.extend(state.found);
                let selection = Selection { names, ..Selection::default() };
                pending.extend(children.into_iter().rev().filter(|child| selection.has(&child.name)));
            }
            side
        });
        batches.into_iter().fold(Side { found, ..Side::default() }, |mut all, batch| {
            all.outputs.extend(batch.outputs);
            all.found.extend(batch.found);
            all
        })
    }

    fn comparable_world(&self) -> crate::eval::World {
        let mut world = self.world(Purpose::Faults, !self.sources.nodes.is_empty());
        world.hashes_own_sources = true;
        world
    }

    /// With its children, unless it is an output.
    fn state(&self, ev: &mut Evaluator, target: &Target) -> (State, Option<Vec<Target>>) {
        let (mut state, mut place) = (State::default(), Pos::NONE);
        ev.allow_steps(None);
        let value = target.value(ev, &self.root, false, &mut place);
        let met = value.and_then(|value| demand(ev, target, value, place));
        let attempt = Attempt::ended(ev, met);
        let children = match &attempt.result {
            Some(Met::Children(children)) => Some(children.clone()),
            Some(Met::Excluded | Met::Nothing) if attempt.stops.is_empty() => Some(Vec::new()),
            _ => None,
        };
        if attempt.stops.is_empty() && children.is_some() {
            return (state, children);
        }
        if let (Ok(value @ Value::Set(output)), None) = (value, &children) {
            let machine = ev.named(output, "options").and_then(|_| built(ev, value).ok().flatten());
            let path = ev.field(machine.unwrap_or(output).into(), &["drvPath"]).ok().flatten();
            let path = path.or_else(|| ev.field(value, &["program"]).ok().flatten());
            state.derivation = path.and_then(Value::as_str).map(|path| ev.bytes(path).to_vec());
            state.options = match ev.named(output, "options").map(|declared| ev.force(declared)) {
                Some(declared) => options(ev, declared.ok().and_then(Value::as_set)),
                None => attributes(ev, output),
            };
        }
        ev.passed.clear();
        let mut blamer = Blamer::new(ev.freeze());
        blamer.set_output(place, self.root.join(target.start.file()));
        state.found.extend(attempt.details(&blamer).into_iter().filter_map(|stop| blamer.found(stop)));
        if let Some(Met::Misshapen(problem, _)) = &attempt.result {
            let message = format!("`{}` {problem}", target.name);
            state.found.push(blamer.at_output(Rule::FlakeOutput, crate::diagnostic::Severity::Error, message));
        }
        state.found.extend(attempt.warnings(&mut blamer));
        (state, children)
    }
}

fn attributes(ev: &mut Evaluator, package: Set) -> BTreeMap<Vec<String>, Setting> {
    let Ok(Some(Value::Set(attributes))) = ev.field(package.into(), &["drvAttrs"]) else { return BTreeMap::new() };
    let entries = ev.alphabetical(attributes);
    let setting = |entry: crate::eval::Entry| {
        let content = Content::Value(Shown::of(ev, entry.value));
        (
            vec![ev.shown(entry.name.0).into_owned()],
            Setting { content, is_own: true, is_internal: false, is_declared: true },
        )
    };
    entries.into_iter().map(setting).collect()
}

/// `top` has the outermost groups of options.
fn options(ev: &mut Evaluator, top: Option<Set>) -> BTreeMap<Vec<String>, Setting> {
    let mut all = Merged::all(ev);
    all.retain(|merged| {
        !merged.path.iter().any(|name| name == "_module" || name.starts_with("[definition ") || name == "*")
    });
    // The heap may have other module systems, such as the one that makes the flake.
    all.retain(|merged| merged.path.first().is_some_and(|name| top.is_none_or(|top| ev.named(top, name).is_some())));
    let holders: BTreeSet<_> =
        all.iter().flat_map(|merged| (0..merged.path.len()).map(|end| &merged.path[..end])).collect();
    let (declared, mut options) = (declared_options(ev), BTreeMap::new());
    for merged in all.iter().rev() {
        let Some(value) = ev.evaluated(merged.value) else { continue };
        let kind = value.as_set().and_then(|_| merged.of_type(ev, "name")).unwrap_or_default();
        let names = |set| ev.entries(set).iter().map(|entry| ev.shown(entry.name.0).into_owned()).collect();
        let content = match value.as_set() {
            Some(set) if kind == "submodule" => Content::Submodule(names(set)),
            Some(set) if kind.ends_with("ttrsOf") || holders.contains(&merged.path[..]) => Content::Members(names(set)),
            _ => Content::Value(Shown::of(ev, merged.value)),
        };
        let is_own = merged.is_own(ev);
        let is_internal = (1..=merged.path.len()).any(|end| declared.get(&merged.path[..end]) == Some(&true));
        let is_declared = declared.contains_key(&merged.path);
        options.insert(merged.path.clone(), Setting { content, is_own, is_internal, is_declared });
    }
    options
}

/// Those that were read, and whether each is internal.
fn declared_options(ev: &mut Evaluator) -> BTreeMap<Vec<String>, bool> {
    let all = merged::bound(ev, "res");
    let declared = |thunk| {
        let option = ev.origin(thunk).and_then(|(at, env)| ev.evaluated(ev.variable(at, env, "opt")?))?;
        let mut says = |name, truth: bool| ev.field(option, &[name]) == Ok(Some(truth.into()));
        let is_internal = says("internal", true) || says("visible", false);
        Some((merged::path_at(ev, thunk)?, is_internal))
    };
    all.into_iter().filter_map(declared).collect()
}
