//! Which files a scope calls, and with what.
//!
//! Nix has no way to ask a `callPackage` for its names, or a package for its file. So `lib.callPackageWith` gets a hook. It
//! tells its names when it is called with `null`, and during a survey it notes each call.

use std::path::PathBuf;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::instance::{State, Step};
use super::{Call, Calls, Supply};
use crate::eval::{Evaluator, Hook, Pos, Set, Stop, Thunk, Value};
use crate::ir::{Expr, ExprId, File, Name};
use crate::reads::Growing;

/// Of the sets within a scope that are searched too.
const DEPTH: usize = 3;

/// A larger set within a scope is one that it has taken from elsewhere.
const INNER_NAMES: usize = 1000;

pub(super) struct Survey {
    pub calls: Calls,
    /// For each called file, the way to the member that it gives. That may be a scope again.
    pub members: Vec<(PathBuf, Vec<Name>)>,
}

/// A [`Survey`] as the cache keeps it.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Report {
    /// Each with the way to the set whose members it makes.
    supplies: Vec<(Vec<Name>, Supply)>,
    calls: Vec<KeptCall>,
    members: Vec<(PathBuf, Vec<Name>)>,
}

/// The file, the names that it is passed, and the number of the supply.
type KeptCall = (PathBuf, Option<Box<[Name]>>, usize);

#[derive(Default)]
struct Log {
    calls: Vec<Noted>,
    /// Whether a call ends the evaluation that makes it, so that no package is read.
    is_probing: bool,
}

/// `callPackageWith names target given`
struct Noted {
    names: Thunk,
    target: Thunk,
    given: Thunk,
    /// How many values were waiting for it.
    depth: usize,
}

pub(super) fn hooks(file: &File) -> Vec<(ExprId, Hook)> {
    let hook: Hook = Arc::new(|ev, definition, env| {
        Ok(ev.function_of_two(move |ev, [names, target], _| {
            Ok(ev.function(move |ev, given, at| {
                if target == Thunk::NULL {
                    return ev.force(names);
                }
                let note = |log: &mut Log| {
                    log.calls.push(Noted { names, target, given, depth: ev.depth() });
                    log.is_probing
                };
                if ev.notebook::<Growing<Log>>().is_some_and(|log| log.with(note)) {
                    return Err(Stop::PREMATURE);
                }
                ev.unhooked(definition, env).and_then(|function| ev.apply(function, &[names, target, given], at))
            }))
        }))
    });
    let bindings = file.exprs.iter().flat_map(Expr::bindings);
    let definitions = bindings.filter(|binding| {
        matches!(binding.name.as_str(), "callPackageWith" | "callPackagesWith")
            && !matches!(file[binding.value], Expr::Var { .. } | Expr::Select { .. })
    });
    definitions.map(|binding| (binding.value, Arc::clone(&hook))).collect()
}

/// The set from which the `callPackage` of `scope` chooses. One without a `callPackage` passes nothing.
pub(super) fn passed_by(ev: &mut Evaluator, scope: Set) -> Option<Set> {
    let Some(function) = ev.field(scope.into(), &["callPackage"]).ok()? else { return Some(Set::EMPTY) };
    let nothing = ev.ready(Set::EMPTY);
    ev.apply(function, &[Thunk::NULL, nothing], Pos::NONE).ok()?.as_set()
}

/// What the `callPackage` of the set at `route` supplies. That of the package set has as its own what is no member.
pub(super) fn supply_of(ev: &mut Evaluator, state: State, route: &[Step]) -> Option<Supply> {
    let scope = state.follow(ev, route).ok()?.as_set()?;
    let names = passed_by(ev, scope)?;
    Some(match route {
        [_] => Supply { is_over_packages: ev.set_gap(names).is_none(), ..supply(ev, Some(scope), names, scope) },
        _ => supply(ev, state.passed, names, scope),
    })
}

/// That of a `callPackage` which chooses from `names`, and makes members of `scope`.
fn supply(ev: &Evaluator, below: Option<Set>, names: Set, scope: Set) -> Supply {
    let is_whole = ev.set_gap(names).is_none();
    if Some(names) == below {
        return Supply { is_over_packages: is_whole, ..Supply::default() };
    }
    let (all, below) = (ev.entries(names), below.map(|below| ev.entries(below)));
    let mut rest = below.as_deref().unwrap_or_default().iter().peekable();
    let with_twin = all.iter().map(|entry| {
        while rest.next_if(|other| other.name < entry.name).is_some() {}
        (entry, rest.next_if(|other| other.name == entry.name))
    });
    let mut changed: Vec<_> =
        with_twin.filter(|(entry, twin)| twin.is_none_or(|twin| twin.value != entry.value)).collect();
    let shared = all.len() - changed.iter().filter(|(_, twin)| twin.is_none()).count();
    // Another instance of the package set has other values, from the same code.
    if 2 * changed.iter().filter(|(_, twin)| twin.is_some()).count() > shared {
        changed.retain(|(entry, twin)| twin.is_none_or(|twin| twin.pos != entry.pos));
    }
    let own: FxHashSet<_> = changed.iter().map(|(entry, _)| ev.name(entry.name)).collect();
    let members = ev.entries(scope);
    // `callPackages` wraps the members of a scope, which still see each other as they were.
    let functions = [names, scope].map(|set| ev.evaluated(ev.named(set, "callPackage")?));
    let is_wrapped = matches!(functions, [Some(inner), Some(outer)] if inner != outer);
    Supply {
        // A few members, such as `override`, are added after the scope is made.
        is_of_scope: !is_wrapped
            && 2 * members.iter().filter(|member| own.contains(&*ev.text(member.name.0))).count() > members.len(),
        // A variant of the package set may lack some aliases.
        is_over_packages: is_whole && below.is_some_and(|below| 2 * shared > below.len() || below.is_empty()),
        own,
    }
}

/// `None` if there is no set at `route`.
pub(super) fn survey(ev: &mut Evaluator, state: State, route: &[Step]) -> Option<Report> {
    let log = Arc::new(Growing::new(Log::default()));
    ev.set_notebook(Arc::clone(&log));
    let set = state.follow(ev, route).ok()?.as_set()?;
    // A `callPackage` may itself come out of a package, as Home Assistant's does.
    passed_by(ev, set);
    log.with(|log| log.is_probing = true);
    let (way, seen) = (route.iter().filter_map(Step::name).cloned().collect(), [set, state.lib].into_iter().collect());
    let (report, supplies, files) = Default::default();
    let mut surveyor = Surveyor { ev, state, log, way, seen, report, supplies, files };
    // A package calls its helpers with the `callPackage` of the scope around it.
    let outer = state
        .value
        .as_set()
        .filter(|_| surveyor.ev.has(set, "outPath"))
        .map(|set| Scope { set, steps: state.taken - 1 });
    let scope = outer.unwrap_or(Scope { set, steps: surveyor.way.len() });
    surveyor.take_calls(scope, None);
    surveyor.probe(set, scope, DEPTH);
    let Surveyor { report, files, .. } = surveyor;
    let mut members: Vec<_> = files.into_iter().filter_map(|(file, member)| Some((file, member?.1))).collect();
    members.sort();
    Some(Report { members, ..report })
}

/// A set with a `callPackage`, and the length of the way to it.
#[derive(Clone, Copy)]
struct Scope {
    set: Set,
    steps: usize,
}

struct Surveyor<'e> {
    ev: &'e mut Evaluator,
    state: State,
    log: Arc<Growing<Log>>,
    /// From the package set to the set that is being searched.
    way: Vec<Name>,
    seen: FxHashSet<Set>,
    report: Report,
    /// By the set of names, and that of the members.
    supplies: FxHashMap<(Set, Set), usize>,
    /// For each file, the member that is nearest to its call. Others only need that one.
    files: FxHashMap<PathBuf, Option<(usize, Vec<Name>)>>,
}

impl Surveyor<'_> {
    /// Goes through the members of `set`, which is `scope` or lies in it.
    fn probe(&mut self, set: Set, scope: Scope, depth: usize) {
        let mut inner = Vec::new();
        for entry in self.ev.alphabetical(set) {
            let (name, value) = (self.ev.name(entry.name), self.ev.tentatively(|ev| ev.force(entry.value)));
            self.take_calls(scope, Some(&name));
            inner.extend(value.ok().and_then(Value::as_set).map(|set| (name, set)));
        }
        for (name, set) in inner.into_iter().filter(|_| depth > 0) {
            if !self.ev.has(set, "outPath") && self.seen.insert(set) && self.ev.entries(set).len() <= INNER_NAMES {
                self.way.push(name);
                let own = self.ev.has(set, "callPackage").then_some(Scope { set, steps: self.way.len() });
                self.probe(set, own.unwrap_or(scope), depth - 1);
                self.way.pop();
            }
        }
    }

    /// Empties the log, which has been filled for `scope` or its `member`.
    fn take_calls(&mut self, scope: Scope, member: Option<&Name>) {
        let calls = self.log.with(|log| std::mem::take(&mut log.calls));
        calls.into_iter().for_each(|call| _ = self.add(&call, scope, member));
    }

    fn add(&mut self, call: &Noted, scope: Scope, member: Option<&Name>) -> Option<()> {
        let Self { ev, report, way, .. } = self;
        let [names, target, given] =
            [call.names, call.target, call.given].map(|thunk| ev.tentatively(|ev| ev.force(thunk)).ok());
        let (names, given) = (names?.as_set()?, given.and_then(Value::as_set).filter(|&set| ev.set_gap(set).is_none()));
        let file = match target? {
            Value::Path(path) | Value::Str(path) => ev.on_disk(path)?,
            Value::Closure(closure) => {
                let (loaded, expr) = ev.expression(ev.pos(closure))?;
                (loaded.file.root_function() == Some(expr)).then(|| loaded.file.path().to_owned())?
            }
            _ => return None,
        };
        let nearest = self.files.entry(file.clone()).or_insert_with(|| {
            let number = *self.supplies.entry((names, scope.set)).or_insert_with(|| {
                report.supplies.push((way[..scope.steps].to_vec(), supply(ev, self.state.passed, names, scope.set)));
                report.supplies.len() - 1
            });
            report.calls.push((file, given.map(|given| ev.names(given).into()), number));
            None
        });
        if let Some(member) = member.filter(|_| nearest.as_ref().is_none_or(|(depth, _)| call.depth < *depth)) {
            *nearest = Some((call.depth, [&way[..], std::slice::from_ref(member)].concat()));
        }
        Some(())
    }
}

impl From<Report> for Survey {
    fn from(Report { supplies, calls: all, members }: Report) -> Self {
        let supplies: Vec<(Arc<[Name]>, _)> =
            supplies.into_iter().map(|(way, supply)| (way.into(), Arc::new(supply))).collect();
        let mut calls = Calls::default();
        for (file, passed, number) in all {
            if let Some((way, supply)) =
                supplies.get(number).filter(|(_, supply)| supply.is_over_packages || !supply.own.is_empty())
            {
                calls.insert(file, Call { passed, scope: Arc::clone(way), supply: Some(Arc::clone(supply)) });
            }
        }
        Self { calls, members }
    }
}
