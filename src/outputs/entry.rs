//! Where evaluation starts, and which outputs lie below.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::Subject;
use crate::eval::{Cause, Entry, Eval, Evaluator, Pos, Set, Str, Symbol, Thunk, USUAL_SYSTEM, Value, written_name};
use crate::ir::{Expr, File, Formal};

/// A larger set in which the project has written no name is a package set or a library from elsewhere.
const FOREIGN_NAMES: usize = 64;

/// What a command of Nix starts from.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Start {
    Flake,
    Default,
    Shell,
    System,
    Configuration,
    Home,
}

/// What is expected at a place among the outputs.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) enum Kind {
    /// All outputs of a flake.
    Flake,
    /// A set with one of these for each system, or for just one.
    Systems {
        each: Box<Kind>,
        is_one_enough: bool,
    },
    /// The same with something else than a system in its place.
    NoSystem,
    /// A set of these.
    Each(Box<Kind>),
    /// A set that may have configurations.
    Packages,
    Derivation,
    App,
    Overlay,
    Template,
    Machine,
    /// A configuration of any module system, or else nothing to build.
    Configuration,
    /// What `nix-build` takes: any of these, a set of them, or else nothing to build.
    Anything,
}

/// An output, or a set of them.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Target {
    pub start: Start,
    pub path: Vec<String>,
    /// As messages and `--output` have it.
    pub name: String,
    pub kind: Kind,
    pub system: Option<String>,
}

impl Start {
    pub fn file(self) -> &'static str {
        match self {
            Self::Flake => "flake.nix",
            Self::Default => "default.nix",
            Self::Shell => "shell.nix",
            Self::System => "system.nix",
            Self::Configuration => "configuration.nix",
            Self::Home => "home.nix",
        }
    }

    pub(super) fn all(subject: &Subject) -> Vec<Target> {
        let target = |start: Self, name: &str, kind| Target {
            start,
            path: Vec::new(),
            name: name.to_owned(),
            kind,
            system: None,
        };
        if !subject.sources.nodes.is_empty() {
            return vec![target(Self::Flake, "outputs", Kind::Flake)];
        }
        let is_entry = |start: &Self| {
            let path = subject.root.join(start.file());
            let Some(file) = subject.files.load(&path).filter(|file| !file.is_broken) else { return false };
            match start {
                Self::Configuration | Self::Home => !is_named_elsewhere(subject, &path),
                _ => file.header().is_none_or(|header| header.formals.iter().all(|formal| formal.default.is_some())),
            }
        };
        let starts =
            [Self::Default, Self::Shell, Self::System, Self::Configuration, Self::Home].into_iter().filter(is_entry);
        starts.map(|start| target(start, start.file(), Kind::Anything)).collect()
    }

    /// If it `expects_caller`, a default that only stands in for an argument is not taken.
    pub fn value(self, ev: &mut Evaluator, root: &Path, expects_caller: bool) -> Eval {
        let own = ev.path(&root.join(self.file()));
        let module = ev.ready(Value::Path(own));
        let (function, more) = match self {
            Self::Flake => {
                let outputs = ev.flakes()[0].1;
                return ev.force(outputs);
            }
            Self::Default | Self::Shell | Self::System => {
                let value = ev.import(own, Pos::NONE)?;
                // A set that was mapped over has a `__functor` that nobody means to call.
                let functor = value.as_set().and_then(|set| ev.get(set, Symbol::FUNCTOR));
                if functor.is_some_and(|functor| !matches!(ev.evaluated(functor), Some(Value::Closure(_)))) {
                    return Ok(value);
                }
                return if expects_caller { call_without_stand_ins(ev, value) } else { ev.call_with_defaults(value) };
            }
            Self::Configuration => (source(ev, "nixpkgs", "nixos")?, None),
            Self::Home => {
                let packages = ev.lazy(|ev| {
                    let nixpkgs = source(ev, "nixpkgs", "default.nix").and_then(|path| ev.import(path, Pos::NONE))?;
                    ev.call_with_defaults(nixpkgs)
                });
                (source(ev, "home-manager", "modules")?, Some(("pkgs", packages)))
            }
        };
        let (function, arguments) =
            (ev.import(function, Pos::NONE)?, ev.record([("configuration", module)].into_iter().chain(more)));
        let arguments = ev.ready(arguments);
        ev.call(function, arguments, Pos::NONE)
    }
}

fn source(ev: &mut Evaluator, name: &str, inside: &str) -> Eval<Str> {
    let sources = &ev.world.sources;
    let top: Option<PathBuf> = if name == "nixpkgs" {
        sources.nixpkgs.as_ref().map(|(top, _)| top.clone())
    } else {
        sources.search_path(name)
    };
    top.map(|top| ev.path(&top.join(inside))).ok_or_else(|| ev.unknown(Pos::NONE, Cause::SearchPath(name.to_owned())))
}

/// Whether the project hands the file to something itself, with whatever arguments that passes.
fn is_named_elsewhere(subject: &Subject, path: &Path) -> bool {
    subject.files.tree(&subject.root).iter().filter_map(|other| subject.files.load(other)).any(|file| {
        file.path() != path
            && file.exprs.iter().any(|expr| matches!(expr, Expr::Path(written) if file.resolve(written) == path))
    })
}

/// A default of `null` or `{ }` says that a caller is expected to pass something.
pub(super) fn is_stand_in(file: &File, formal: &Formal) -> bool {
    formal.default.is_some_and(|default| match &file[default] {
        Expr::Set(set) => set.fields.is_empty(),
        other => matches!(other, Expr::Null),
    })
}

fn call_without_stand_ins(ev: &mut Evaluator, function: Value) -> Eval {
    let Value::Closure(closure) = function else { return Ok(function) };
    let Some((loaded, expr)) = ev.expression(ev.pos(closure)) else { return Ok(function) };
    let Expr::Lambda(lambda) = &loaded.file[expr] else { return Ok(function) };
    let formals = lambda.pattern.iter().flat_map(|pattern| &pattern.formals);
    let names: Vec<_> =
        formals.filter(|formal| is_stand_in(&loaded.file, formal)).map(|formal| formal.name.clone()).collect();
    let unknown = ev.stopped(crate::eval::Stop::FAILURE);
    let given = ev.record(names.iter().map(|name| (name.as_str(), unknown)));
    let given = ev.ready(given);
    ev.call(function, given, Pos::NONE)
}

impl Target {
    pub fn is_machine(&self) -> bool {
        matches!(self.kind, Kind::Machine | Kind::Configuration)
    }

    /// Its value. `place` becomes the innermost place on the way that the project has written.
    pub fn value(&self, ev: &mut Evaluator, root: &Path, expects_caller: bool, place: &mut Pos) -> Eval {
        let mut value = self.start.value(ev, root, expects_caller)?;
        for name in &self.path {
            let (set, name) = (ev.set_of(value, *place)?, ev.string(name));
            let name = ev.intern(name);
            let thunk = ev.required(set, name, *place)?;
            let written = [ev.entry(set, name).map_or(Pos::NONE, |entry| entry.pos), ev.pos(thunk)];
            *place = written.into_iter().find(|&pos| ev.is_own(pos)).unwrap_or(*place);
            value = ev.force(thunk)?;
        }
        Ok(value)
    }

    fn child(&self, ev: &Evaluator, entry: &Entry, kind: Kind) -> Self {
        let shown = String::from_utf8_lossy(&written_name(ev.shown(entry.name.0).as_bytes())).into_owned();
        let name = match (self.start, self.path.is_empty()) {
            (Start::Flake, true) => shown,
            (_, true) => format!("{}:{shown}", self.name),
            _ => format!("{}.{shown}", self.name),
        };
        let key = ev.text(entry.name.0).into_owned();
        let system = if let Kind::Systems { .. } = self.kind { Some(key.clone()) } else { self.system.clone() };
        Self { start: self.start, path: [&self.path[..], &[key]].concat(), name, kind, system }
    }

    /// What lies in `set`, which is its value.
    pub fn children(&self, ev: &Evaluator, set: Set) -> Vec<Self> {
        let entries = ev.alphabetical(set);
        let is_system = |name: &str| name.contains('-');
        let one = ev.named(set, USUAL_SYSTEM).map(|_| USUAL_SYSTEM.into());
        let one = one.or_else(|| entries.iter().map(|entry| ev.text(entry.name.0)).find(|name| is_system(name)));
        let kind_of = |entry: &Entry| match (&self.kind, &*ev.text(entry.name.0)) {
            (Kind::Flake, name) => output_kind(name),
            (Kind::Packages, name) => output_kind(name).filter(|_| name.ends_with("Configurations")),
            (Kind::Systems { each, .. }, name) if !is_system(name) => {
                (**each != Kind::Packages).then_some(Kind::NoSystem)
            }
            (Kind::Systems { each, is_one_enough }, name) => {
                (!is_one_enough || one.as_deref() == Some(name)).then(|| Kind::clone(each))
            }
            (Kind::Each(each), _) => Some(Kind::clone(each)),
            (_, "__functor") => None,
            _ => is_offered(ev, entry, entries.len()).then_some(Kind::Anything),
        };
        entries.iter().filter_map(|entry| Some(self.child(ev, entry, kind_of(entry)?))).collect()
    }
}

/// Whether the project offers this attribute of a file's set. A name that only throws tells where something has gone.
fn is_offered(ev: &Evaluator, entry: &Entry, siblings: usize) -> bool {
    let only_throws =
        |thunk: Thunk| ev.expression(ev.pos(thunk)).is_some_and(|(loaded, expr)| loaded.file.only_throws(expr));
    (siblings <= FOREIGN_NAMES || ev.is_own(entry.pos) || ev.is_own(ev.pos(entry.value))) && !only_throws(entry.value)
}

/// What Nix's commands take a flake's output of that name for.
fn output_kind(name: &str) -> Option<Kind> {
    let each = |kind| Kind::Each(Box::new(kind));
    let systems = |kind, is_one_enough| Kind::Systems { each: Box::new(kind), is_one_enough };
    Some(match name {
        "packages" | "devShells" => systems(each(Kind::Derivation), false),
        "checks" => systems(each(Kind::Derivation), true),
        "apps" => systems(each(Kind::App), false),
        "formatter" | "defaultPackage" | "devShell" => systems(Kind::Derivation, false),
        "defaultApp" => systems(Kind::App, false),
        "legacyPackages" => systems(Kind::Packages, true),
        "overlays" => each(Kind::Overlay),
        "templates" => each(Kind::Template),
        "nixosConfigurations" => each(Kind::Machine),
        _ if name.ends_with("Configurations") => each(Kind::Configuration),
        _ => return None,
    })
}
