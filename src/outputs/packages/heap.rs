//! A heap with the package set of each platform, and what is forced in it.

use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use rustc_hash::FxHashMap;

use crate::eval::{Eval, Evaluator, Fault, Pos, Set, Stop, Symbol, Thunk, USUAL_SYSTEM, Value, World};
use crate::ir::File;
use crate::lower::lower;
use crate::outputs::{modules, switched};

static SETTING: LazyLock<Arc<File>> =
    LazyLock::new(|| Arc::new(lower("/__nixty__/setting.nix".into(), include_bytes!("setting.nix").to_vec())));

/// Something that may give a derivation.
#[derive(Clone, Hash)]
pub(super) enum Goal {
    /// A path in the package set.
    Attribute(Vec<String>),
    /// What `callPackage` gives for the file. The values of the `unknown` formals are left open.
    Called { file: PathBuf, unknown: Vec<String> },
    /// A small machine, if it has the module.
    Machine(PathBuf),
    /// The same, with the `enable` options of these modules set.
    SwitchedOn(Vec<PathBuf>),
}

pub(super) enum Met {
    Derivation,
    /// A set that is no derivation, with its names.
    Set {
        names: Vec<String>,
        is_searched: bool,
    },
    Nothing,
}

/// How nixpkgs' CI takes a fault.
#[derive(PartialEq)]
pub(super) enum Gravity {
    /// The `meta` of the package, or of one that it needs, rules the platform out.
    Excluded,
    /// A `throw` or an `assert`, by which packages also say what they do not support.
    Refused,
    Fatal,
}

pub(super) struct Heap {
    pub ev: Evaluator,
    is_strict: bool,
    settings: FxHashMap<String, Thunk>,
}

/// Whether the code is nixty's own.
pub(super) fn is_in_setting(ev: &Evaluator, at: Pos) -> bool {
    ev.expression(at).is_some_and(|(loaded, _)| Arc::ptr_eq(&loaded.file, &SETTING))
}

/// `None` for what is unknown.
pub(super) fn gravity(ev: &Evaluator, stop: Stop) -> Option<Gravity> {
    Some(match ev.fault(stop)? {
        Fault::Thrown { .. } if is_in_setting(ev, ev.why(stop).at) => Gravity::Excluded,
        Fault::Thrown { .. } | Fault::Assertion(_) | Fault::Unmet { .. } => Gravity::Refused,
        _ => Gravity::Fatal,
    })
}

impl Heap {
    pub fn new(world: World, is_strict: bool) -> Self {
        Self { ev: Evaluator::new(world), is_strict, settings: FxHashMap::default() }
    }

    /// The member `name` of `setting.nix`.
    fn setting(&mut self, system: &str, name: &str) -> Eval {
        let ev = &mut self.ev;
        if !self.settings.contains_key(system) {
            let root = ev.world.sources.nixpkgs.as_ref().map(|(root, _)| root.clone()).unwrap_or_default();
            let (root, system_name, own) = (ev.path(&root), ev.string(system), ev.path(SETTING.path()));
            let function = ev.add_file(Arc::clone(&SETTING), own, Set::EMPTY, Pos::NONE)?;
            let hosts = ev.function(|ev, lib, _| switched::helpers(ev, lib));
            let given = ev.record_of([
                ("hostsFor", hosts),
                ("root", Value::Path(root)),
                ("system", Value::Str(system_name)),
                ("isStrict", self.is_strict.into()),
            ]);
            let given = ev.ready(given);
            self.settings.insert(system.to_owned(), ev.call_later(function, given));
        }
        let setting = ev.force(self.settings[system])?;
        Ok(ev.field(setting, &[name])?.unwrap_or(Value::Null))
    }

    /// What is at `path` in the package set.
    pub fn attribute(&mut self, system: &str, path: &[impl AsRef<str>]) -> Eval<Option<Value>> {
        let packages = self.setting(system, "pkgs")?;
        self.ev.field(packages, &Vec::from_iter(path.iter().map(AsRef::as_ref)))
    }

    /// Does `work` as under `tryEval`, with a budget of its own.
    pub fn tentatively<T>(&mut self, work: impl FnOnce(&mut Self) -> Eval<T>) -> Eval<T> {
        self.ev.allow_steps(None);
        let goes_on = self.ev.set_going_on(false);
        let result = work(self);
        self.ev.set_going_on(goes_on);
        result
    }

    /// Like [`Heap::attribute`], where a fault is as good as an absence.
    pub fn peek(&mut self, system: &str, path: &[impl AsRef<str>]) -> Option<Value> {
        self.tentatively(|heap| heap.attribute(system, path)).ok().flatten()
    }

    /// The paths of the `enable` options that the NixOS module at `file` declares.
    pub fn switches_in(&mut self, file: &Path) -> Vec<Vec<String>> {
        let all = self.tentatively(|heap| {
            let (function, file) = (heap.setting(USUAL_SYSTEM, "switchesIn")?, heap.path(file));
            let list = heap.ev.call(function, file, Pos::NONE).map(|list| heap.ev.ready(list))?;
            let (paths, _) = heap.ev.force_items(list, Pos::NONE)?;
            Ok(paths.into_iter().filter_map(|path| modules::names(&mut heap.ev, path)).collect())
        });
        all.unwrap_or_default()
    }

    pub fn has_read(&self, file: &Path) -> bool {
        self.ev.loaded().any(|loaded| loaded.file.path() == file)
    }

    pub fn names(&self, set: Set) -> Vec<String> {
        self.ev.alphabetical(set).iter().map(|entry| self.ev.text(entry.name.0).into_owned()).collect()
    }

    /// Instantiates the goal, if it is a derivation.
    pub fn force(&mut self, goal: &Goal, system: &str) -> Eval<Met> {
        let value = match goal {
            Goal::Attribute(path) => self.attribute(system, path)?,
            Goal::Called { file, unknown } => self.call(system, file, unknown)?,
            Goal::Machine(module) => {
                let (function, module) = (self.setting(system, "machineWith")?, self.path(module));
                Some(self.ev.call(function, module, Pos::NONE)?)
            }
            Goal::SwitchedOn(modules) => {
                let modules: Vec<_> = modules.iter().map(|module| self.path(module)).collect();
                let (function, modules) = (self.setting(system, "machineUsing")?, self.ev.ready_list(&modules));
                Some(self.ev.call(function, modules, Pos::NONE)?)
            }
        };
        let Some(set) = value.and_then(Value::as_set) else { return Ok(Met::Nothing) };
        if !self.ev.is_derivation(set)? {
            let is_searched = self.ev.field(set.into(), &["recurseForDerivations"])? == Some(true.into());
            return Ok(Met::Set { names: self.names(set), is_searched });
        }
        // That is how a package of an interpreter says that it is not for this version.
        if self.ev.field(set.into(), &["disabled"])? == Some(true.into()) {
            return Ok(Met::Nothing);
        }
        let path = self.ev.required(set, Symbol::DRV_PATH, Pos::NONE)?;
        self.ev.force_string(path, Pos::NONE).map(|_| Met::Derivation)
    }

    fn path(&mut self, path: &Path) -> Thunk {
        let path = self.ev.path(path);
        self.ev.ready(Value::Path(path))
    }

    /// `None` if the file needs something that `callPackage` cannot give, so that its caller is another.
    fn call(&mut self, system: &str, file: &Path, unknown: &[String]) -> Eval<Option<Value>> {
        let Some(loaded) = self.ev.world.files.load(file) else { return Ok(None) };
        let formals = loaded.header().map_or(&[][..], |header| &header.formals);
        let is_python = formals.iter().any(|formal| formal.name.starts_with("buildPython"));
        let scope: &[&str] = if is_python { &["python3Packages"] } else { &[] };
        for formal in formals.iter().filter(|formal| formal.default.is_none()) {
            let name = formal.name.as_str();
            let is_supplied = unknown.iter().any(|open| open == name)
                || [scope, &[]].iter().any(|scope| self.peek(system, &[scope, &[name][..]].concat()).is_some());
            if !is_supplied {
                return Ok(None);
            }
        }
        let Some(function) = self.attribute(system, &[scope, &["callPackage"]].concat())? else { return Ok(None) };
        let open = self.ev.stopped(Stop::FAILURE);
        let given = self.ev.record(unknown.iter().map(|name| (name.as_str(), open)));
        let arguments = [self.path(file), self.ev.ready(given)];
        self.ev.apply(function, &arguments, Pos::NONE).map(Some)
    }
}
