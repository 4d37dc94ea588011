//! The checkout, evaluated: its `lib`, its package set on each platform, and the way from those to any value.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::channel;

use super::survey;
use crate::ecosystem::Checkout;
use crate::eval::{Eval, Evaluator, Frozen, Hook, Pos, Rules, Set, Stop, Value, World};
use crate::ir::{ExprId, File, Name};
use crate::reads::Shared;
use crate::sources::Sources;
use crate::sources::files::Files;

/// A larger file is a generated set. Once loaded it would be kept, which would double the memory of a run.
const LARGEST_FILE: u64 = 2 << 20;

/// A value that takes longer is left unknown. It needs another instance of the package set, or a machine.
pub(super) const STEPS_FOR_VALUE: u64 = 600_000;
pub(super) const STEPS_FOR_SCOPE: u64 = 4_000_000;

/// Plain packages of the largest scopes. One is evaluated with its scope, since it needs most of what the others will. That
/// saves time, and changes no answer.
const SAMPLES: [&str; 2] = ["hello", "six"];

#[derive(Clone, Copy)]
pub(super) enum Platform {
    Linux,
    Darwin,
}

#[derive(Clone, PartialEq, Hash)]
pub(super) enum Step {
    Lib,
    Packages,
    Select(Name),
    /// With an argument of which nothing is known.
    Call,
    /// With a set of these names, whose values are unknown.
    CallWith(Box<[Name]>),
    /// From a package to what its `mkDerivation` was given.
    Arguments,
}

/// A place on a route at which the evaluator's state is kept, so that all that lies behind it goes on from there.
pub(super) struct Anchor {
    outer: Option<Arc<Anchor>>,
    route: Vec<Step>,
    states: [Shared<Option<(Frozen, State)>>; 2],
}

/// The values that an evaluator has at an anchor.
#[derive(Clone, Copy)]
pub(super) struct State {
    /// The steps that lead to `value`.
    pub taken: usize,
    pub value: Value,
    /// The package set, and its `lib` and `config`. They are empty on a route through `lib`.
    pub packages: Set,
    pub lib: Set,
    pub config: Set,
    /// The set from which the package set's `callPackage` chooses.
    pub passed: Option<Set>,
}

impl Platform {
    pub fn name(self) -> &'static str {
        self.systems()[0]
    }

    /// The first counts that the release supports.
    fn systems(self) -> &'static [&'static str] {
        match self {
            Self::Linux => &["x86_64-linux"],
            Self::Darwin => &["aarch64-darwin", "x86_64-darwin"],
        }
    }
}

impl Step {
    pub fn name(&self) -> Option<&Name> {
        if let Self::Select(name) = self { Some(name) } else { None }
    }
}

impl Anchor {
    pub fn new(outer: Option<Arc<Self>>, route: Vec<Step>) -> Self {
        Self { outer, route, states: Default::default() }
    }

    /// The answer to `question`, which changes nothing for the next. `None` if evaluation does not get this far.
    pub fn ask<T>(
        &self,
        checkout: &Checkout,
        platform: Platform,
        steps: u64,
        question: impl FnOnce(&mut Evaluator, State) -> T,
    ) -> Option<T> {
        let (frozen, state) = self.state(checkout, platform)?;
        Some(frozen.thaw().task_of(steps, |ev| question(ev, *state)))
    }

    fn state(&self, checkout: &Checkout, platform: Platform) -> Option<&(Frozen, State)> {
        let reach = || match &self.outer {
            Some(outer) => outer.ask(checkout, platform, STEPS_FOR_SCOPE, |ev, state| state.enter(ev, &self.route))?,
            None => platform.systems().iter().find_map(|system| start(checkout, &self.route[0], system)),
        };
        self.states[platform as usize].get_or_init(reach).as_ref()
    }
}

/// `import (root + "/lib")`, or `import root { inherit system; config.allowUnfree = true; overlays = [ ]; }`.
fn start(checkout: &Checkout, step: &Step, system: &str) -> Option<(Frozen, State)> {
    let Checkout { root, files, .. } = checkout;
    let sources = Arc::new(Sources::within(std::slice::from_ref(root), Arc::clone(files)));
    let rules = Arc::new(Indexing { lib: root.join("lib"), files: Arc::clone(files) });
    let mut ev = Evaluator::new(World::new(Arc::clone(files), sources, rules));
    ev.keep_places();
    let path = ev.path(&if *step == Step::Lib { root.join("lib") } else { root.clone() });
    let value = ev.import(path, Pos::NONE).ok()?;
    let state = State { taken: 1, value, packages: Set::EMPTY, lib: Set::EMPTY, config: Set::EMPTY, passed: None };
    if *step == Step::Lib {
        return Some((ev.snapshot(), state));
    }
    let config = ev.record_of([("allowUnfree", true.into())]);
    let settings =
        [("system", ev.ready_string(system)), ("config", ev.ready(config)), ("overlays", ev.ready_list(&[]))];
    let settings = ev.ready_record(settings);
    let value = ev.call(value, settings, Pos::NONE).ok()?;
    // A release takes the machine's own compiler for a system that it cannot bootstrap.
    let packages =
        value.as_set().filter(|_| ev.known_field(value, &["stdenv", "cc", "nativeTools"]) != Some(true.into()))?;
    let [lib, config] =
        ["lib", "config"].map(|name| ev.known_field(value, &[name]).and_then(Value::as_set).unwrap_or_default());
    let passed = survey::passed_by(&mut ev, packages);
    State { value, packages, lib, config, passed, ..state }.enter(&mut ev, &[Step::Packages])
}

impl State {
    /// The state at the scope to which `route` leads.
    fn enter(self, ev: &mut Evaluator, route: &[Step]) -> Option<(Frozen, Self)> {
        let value = self.follow(ev, route).ok()?;
        let scope = value.as_set()?;
        if let Some(sample) = SAMPLES.into_iter().find_map(|name| ev.named(scope, name)) {
            _ = ev.tentatively(|ev| ev.force(sample));
        }
        Some((ev.snapshot(), Self { taken: route.len(), value, ..self }))
    }

    /// The value at the end of `route`, on which this state lies.
    pub fn follow(self, ev: &mut Evaluator, route: &[Step]) -> Eval {
        route[self.taken..].iter().try_fold(self.value, |value, step| take(ev, value, step))
    }
}

fn take(ev: &mut Evaluator, value: Value, step: &Step) -> Eval {
    let unknown = ev.stopped(Stop::UNSUPPORTED);
    let call_with = |ev: &mut Evaluator, names: &[Name]| {
        let given = ev.ready_record(names.iter().map(|name| (name.as_str(), unknown)));
        ev.call(value, given, Pos::NONE)
    };
    match step {
        Step::Lib | Step::Packages => Ok(value),
        Step::Select(name) => ev.field(value, &[name])?.ok_or(Stop::UNSUPPORTED),
        Step::Call => ev.call(value, unknown, Pos::NONE),
        Step::CallWith(names) => call_with(ev, names),
        // `overrideAttrs` shows them to its function.
        Step::Arguments => {
            let (told, arguments) = channel();
            let method = ev.field(value, &["overrideAttrs"])?.ok_or(Stop::UNSUPPORTED)?;
            let listener = ev.ready_function(move |_, old, _| {
                _ = told.send(old);
                Ok(Set::EMPTY.into())
            });
            _ = ev.call(method, listener, Pos::NONE);
            ev.force(arguments.try_recv().or(Err(Stop::UNSUPPORTED))?)
        }
    }
}

struct Indexing {
    lib: PathBuf,
    files: Arc<dyn Files>,
}

impl Rules for Indexing {
    fn is_own(&self, _: &Path) -> bool {
        false
    }

    fn is_imported(&self, path: &Path) -> bool {
        self.files.size(path).is_none_or(|size| size <= LARGEST_FILE)
    }

    fn instantiates(&self) -> bool {
        false
    }

    fn hooks(&self, file: &File) -> Vec<(ExprId, Hook)> {
        if file.path().starts_with(&self.lib) { survey::hooks(file) } else { Vec::new() }
    }
}
