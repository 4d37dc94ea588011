//! The builtins: their table, and how one is called.

mod contexts;
mod control;
mod fetchers;
mod files;
mod flake_refs;
pub(super) mod json;
mod lists;
mod native;
mod numbers;
mod patterns;
mod sets;
mod strings;
mod xml;

use std::sync::Arc;

use super::arena::{Arena, Map};
use super::regex::Regex;
use super::{Cause, Entry, Eval, Evaluator, List, Pos, Purpose, Set, Symbol, Thunk, Value};

/// The Nix whose behaviour these follow.
const NIX_VERSION: &str = "2.31.0";

/// The system for code that asks the machine, where the answer must be the same on every machine.
pub(crate) const USUAL_SYSTEM: &str = "x86_64-linux";

type Run = fn(&mut Evaluator, &[Thunk], Pos) -> Eval;

/// A name, a number of arguments, and what to do with them.
type Primitive = (&'static str, usize, Run);

const TABLES: [&[Primitive]; 12] = [
    contexts::ALL,
    control::ALL,
    fetchers::ALL,
    files::ALL,
    flake_refs::ALL,
    json::ALL,
    lists::ALL,
    numbers::ALL,
    patterns::ALL,
    sets::ALL,
    strings::ALL,
    xml::ALL,
];

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Builtin(u32);

/// A primitive with the arguments that it has been given so far.
#[derive(Clone, Copy)]
pub(super) struct Applied {
    run: Run,
    /// Its place in the tables.
    primitive: Option<u8>,
    arity: u8,
    given: u8,
    args: [Thunk; 3],
}

#[derive(Clone)]
pub(super) struct Builtins {
    /// The set `builtins`.
    pub all: Set,
    pub applied: Arena<Applied>,
    pub regexes: Map<Symbol, Arc<Regex>>,
}

impl Default for Builtins {
    fn default() -> Self {
        Self { all: Set::EMPTY, applied: Arena::default(), regexes: Map::default() }
    }
}

/// Whether Nix has a function of this name without any setting.
pub(crate) fn has_function(name: &str) -> bool {
    name == "derivation" || TABLES.into_iter().flatten().any(|&(own, ..)| own == name)
}

pub(crate) fn host_system() -> String {
    let architecture = if std::env::consts::ARCH == "x86" { "i686" } else { std::env::consts::ARCH };
    format!("{architecture}-{}", if std::env::consts::OS == "macos" { "darwin" } else { std::env::consts::OS })
}

impl Evaluator {
    pub(super) fn install_builtins(&mut self) {
        let mut values = Vec::new();
        for (place, &(name, arity, run)) in (0..).zip(TABLES.into_iter().flatten()) {
            let applied = Applied { run, primitive: Some(place), arity: arity as u8, given: 0, args: [Thunk::NULL; 3] };
            values.push((name, Value::Builtin(Builtin(self.builtins.applied.push(applied)))));
        }
        let store = self.store.folder.as_str().to_owned();
        values.extend([
            ("true", true.into()),
            ("false", false.into()),
            ("null", Value::Null),
            ("langVersion", self.int(6)),
        ]);
        values.extend([("nixVersion", self.string(NIX_VERSION).into()), ("storeDir", self.string(store).into())]);
        let mut thunks: Vec<_> = values.into_iter().map(|(name, value)| (name, self.ready(value))).collect();
        thunks.extend([
            ("builtins", self.lazy(|ev| Ok(ev.builtins.all.into()))),
            ("derivation", self.lazy(derivation)),
            ("nixPath", self.lazy(nix_path)),
        ]);
        if !self.world.is_pure {
            let system =
                self.string(if self.world.purpose == Purpose::Value { host_system() } else { USUAL_SYSTEM.into() });
            thunks.extend([("currentSystem", self.ready(system)), ("currentTime", self.lazy(current_time))]);
        }
        self.builtins.all = self.record(thunks);
    }

    pub(super) fn is_impure_builtin(&self, name: Symbol) -> bool {
        matches!(self.bytes(name.0), b"currentSystem" | b"currentTime")
    }

    pub(super) fn is_partly_applied(&self, builtin: Builtin) -> bool {
        self.builtins.applied[builtin.0].given > 0
    }

    /// The number of its primitive, and the arguments that it has. `None` for a function in Rust.
    pub(super) fn primitive_of(&self, builtin: Builtin) -> Option<(u32, Vec<Thunk>)> {
        let Applied { primitive, given, args, .. } = self.builtins.applied[builtin.0];
        Some((primitive?.into(), args[..given.into()].to_vec()))
    }

    /// Takes as many of `args` as the builtin lacks.
    #[inline]
    pub(super) fn call_builtin(&mut self, builtin: Builtin, args: &mut &[Thunk], at: Pos) -> Eval {
        let mut applied = self.builtins.applied[builtin.0];
        let (now, later) = args.split_at(args.len().min(usize::from(applied.arity - applied.given)));
        *args = later;
        if now.len() == usize::from(applied.arity) {
            return (applied.run)(self, now, at);
        }
        for &argument in now {
            applied.args[usize::from(applied.given)] = argument;
            applied.given += 1;
        }
        match applied.given == applied.arity {
            true => (applied.run)(self, &applied.args, at),
            false => Ok(Value::Builtin(Builtin(self.builtins.applied.push(applied)))),
        }
    }

    fn list_of_values(&mut self, values: impl IntoIterator<Item = Value>) -> Eval<List> {
        let items: Vec<_> = values.into_iter().map(|value| self.ready(value)).collect();
        self.allocate::<Entry>(items.len())?;
        Ok(self.list(&items, None))
    }
}

fn derivation(ev: &mut Evaluator) -> Eval {
    const PATH: &str = "/__corepkgs__/derivation.nix";
    let file = Arc::new(crate::lower::lower(PATH.into(), include_bytes!("derivation.nix").into()));
    let path = ev.string(PATH);
    ev.add_file(file, path, Set::EMPTY, Pos::NONE).and_then(|root| ev.force(root))
}

fn nix_path(ev: &mut Evaluator) -> Eval {
    let mut entries = Vec::new();
    for (prefix, path) in if ev.world.is_pure { Vec::new() } else { ev.world.sources.search_entries() } {
        ev.taint_unless_upstream(&path);
        let fields = [("prefix", ev.string(prefix).into()), ("path", ev.path(&path).into())];
        entries.push(ev.record_of(fields).into());
    }
    ev.list_of_values(entries).map(Value::List)
}

fn current_time(ev: &mut Evaluator) -> Eval {
    match ev.world.purpose {
        Purpose::Value => Ok(ev.int(jiff::Timestamp::now().as_second())),
        Purpose::Faults => Err(ev.unknown(Pos::NONE, Cause::Machine("the time".into()))),
    }
}
