//! The configuration in which a module is tried.

use std::path::PathBuf;
use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Serialize};

use crate::eval::{Eval, Evaluator, Pos, Set, Stop, Thunk, USUAL_SYSTEM, Value};
use crate::ir::File;
use crate::lower::lower;

static HOSTS: LazyLock<Arc<File>> =
    LazyLock::new(|| Arc::new(lower("/__nixty__/hosts.nix".into(), include_bytes!("hosts.nix").to_vec())));

/// The outputs under which flakes offer modules, each with the function in an input's `lib` that takes those.
const OFFERS: [(&str, &str); 4] = [
    ("nixosModules", "nixosSystem"),
    ("homeModules", "homeManagerConfiguration"),
    ("homeManagerModules", "homeManagerConfiguration"),
    ("darwinModules", "darwinSystem"),
];

/// The same for flake-parts, whose function takes other arguments and gives nothing to build.
const PARTS: (&str, &str) = ("flakeModules", "evalFlakeModule");

const DARWIN: &str = "aarch64-darwin";

#[derive(Clone, PartialEq, Hash, Serialize, Deserialize)]
pub(crate) struct Host {
    /// The node of the flake whose `lib` has the function that makes it, and that function's name.
    builder: (usize, String),
    /// The output that gives the module. `None` if the project is the module system, and so has its modules built in.
    module: Option<[String; 2]>,
    /// Where that module is written.
    pub file: Option<PathBuf>,
}

/// What `hosts.nix` gives, for the nixpkgs whose `lib` is given.
pub(in crate::outputs) fn helpers(ev: &mut Evaluator, lib: Thunk) -> Eval {
    let path = ev.path(HOSTS.path());
    let function = ev.add_file(Arc::clone(&HOSTS), path, Set::EMPTY, Pos::NONE).and_then(|root| ev.force(root))?;
    let given = ev.ready_record([("lib", lib)]);
    ev.call(function, given, Pos::NONE)
}

fn required(ev: &mut Evaluator, value: Value, path: &[&str]) -> Eval {
    ev.field(value, path)?.ok_or(Stop::UNSUPPORTED)
}

fn output(ev: &mut Evaluator, node: usize, path: &[&str]) -> Option<Value> {
    let (_, outputs) = *ev.flakes().get(node)?;
    ev.tentatively(|ev| ev.force(outputs).ok().and_then(|outputs| ev.known_field(outputs, path)))
}

impl Host {
    /// Those that give something to build.
    pub(super) fn buildable(ev: &mut Evaluator) -> Vec<Self> {
        Self::all(ev).into_iter().filter(|host| host.builder.1 != PARTS.1).collect()
    }

    /// One for each module system that the project's flake is, and for each module that it offers. Those of a kind stand
    /// together.
    pub fn all(ev: &mut Evaluator) -> Vec<Self> {
        let mut all = Vec::new();
        let lib = output(ev, 0, &["lib"]).and_then(Value::as_set).filter(|&lib| !ev.has(lib, "evalModules"));
        for entry in lib.map(|lib| ev.alphabetical(lib)).unwrap_or_default() {
            let formals = ev.tentatively(|ev| ev.force(entry.value).and_then(|function| ev.function_args(function)));
            let is_builder = formals.ok().flatten().is_some_and(|formals| ev.has(formals, "modules"));
            let builder = (0, ev.text(entry.name.0).into_owned());
            all.extend(is_builder.then_some(Self { builder, module: None, file: None }));
        }
        let mut seen = Vec::new();
        for (group, builder) in OFFERS.into_iter().chain([PARTS]) {
            let Some(modules) = output(ev, 0, &[group]).and_then(Value::as_set) else { continue };
            let sources = Arc::clone(&ev.world.sources);
            let mut present = (0..sources.nodes.len())
                .filter(|&node| sources.nodes[node].is_flake && sources.nodes[node].tree.is_some());
            let Some(node) = present.find(|&node| output(ev, node, &["lib", builder]).is_some()) else { continue };
            for entry in ev.alphabetical(modules) {
                let Ok(module) = ev.tentatively(|ev| ev.force(entry.value)) else { continue };
                let file = file_of(ev, module).filter(|file| ev.world.rules.is_own(file));
                // `default` is another name for one of them.
                if file.is_some() && !seen.contains(&(builder, module)) {
                    seen.push((builder, module));
                    let module = Some([group.to_owned(), ev.text(entry.name.0).into_owned()]);
                    all.push(Self { builder: (node, builder.to_owned()), module, file });
                }
            }
        }
        all
    }

    pub fn is_alike(&self, other: &Self) -> bool {
        self.builder == other.builder
    }

    /// Has the module system load the modules of all `hosts`, which are alike, into one configuration.
    pub fn load_together(ev: &mut Evaluator, hosts: &[Self]) -> Eval {
        let modules = hosts.iter().filter_map(|host| host.module(ev)).collect();
        let first = hosts.first().ok_or(Stop::UNSUPPORTED)?;
        if first.builder.1 != PARTS.1 {
            return first.configuration_of(ev, modules, &[]).and_then(|result| required(ev, result, &["config"]));
        }
        // The inputs are those of the module's user.
        let (unknown, imports) = (ev.stopped(Stop::UNSUPPORTED), ev.list(&modules, None));
        let (place, module) = (ev.ready_string("flake.nix"), ev.record_of([("imports", imports.into())]));
        let settings = ev.ready_record([("inputs", unknown), ("self", unknown), ("moduleLocation", place)]);
        let (builder, module, system) = (first.builder(ev)?, ev.ready(module), ev.ready_string(USUAL_SYSTEM));
        let result = ev.apply(builder, &[settings, module], Pos::NONE)?;
        required(ev, result, &["config", "perSystem"]).and_then(|per_system| ev.call(per_system, system, Pos::NONE))
    }

    fn builder(&self, ev: &mut Evaluator) -> Eval {
        output(ev, self.builder.0, &["lib", &self.builder.1]).ok_or(Stop::UNSUPPORTED)
    }

    fn module(&self, ev: &mut Evaluator) -> Option<Thunk> {
        let ([group, name], file) = self.module.as_ref().zip(self.file.as_ref())?;
        // What has no file of its own is declared by this one.
        let (module, file) = (output(ev, 0, &[group, name])?, ev.path(file));
        let (module, file) = (ev.ready(module), ev.ready(file));
        let imports = ev.ready_list(&[module]);
        Some(ev.ready_record([("_file", file), ("imports", imports)]))
    }

    /// The configuration, with the options at `switches` set.
    pub(super) fn configuration(&self, ev: &mut Evaluator, switches: &[Vec<String>]) -> Eval {
        let modules = Vec::from_iter(self.module(ev));
        self.configuration_of(ev, modules, switches)
    }

    fn configuration_of(&self, ev: &mut Evaluator, offered: Vec<Thunk>, switches: &[Vec<String>]) -> Eval {
        let ((node, name), builder) = (&self.builder, self.builder(ev)?);
        let packages = package_set(ev, if name.starts_with("darwin") { DARWIN } else { USUAL_SYSTEM })?;
        let lib = required(ev, packages, &["lib"]).map(|lib| ev.ready(lib))?;
        let helpers = helpers(ev, lib)?;
        let settings = [required(ev, helpers, &["minimal"])?, turn_on(ev, helpers, switches)?];
        let modules: Vec<_> = settings.map(|module| ev.ready(module)).into_iter().chain(offered).collect();
        let mut request = vec![("modules", ev.ready_list(&modules))];
        let formals = ev.function_args(builder)?.unwrap_or_default();
        let takes_packages = ev.has(formals, "pkgs") || *node != 0 || ev.entries(formals).len() == 1;
        request.push(if takes_packages {
            ("pkgs", ev.ready(packages))
        } else {
            ("system", ev.ready_string(USUAL_SYSTEM))
        });
        let request = ev.ready_record(request);
        ev.call(builder, request, Pos::NONE)
    }

    /// The `enable` options that the project declares in it, each with the file that does.
    pub(super) fn switches(&self, ev: &mut Evaluator) -> Eval<Vec<(PathBuf, Vec<String>)>> {
        let (configuration, packages) = (self.configuration(ev, &[])?, package_set(ev, USUAL_SYSTEM)?);
        let lib = required(ev, packages, &["lib"]).map(|lib| ev.ready(lib))?;
        let (helpers, configuration) = (helpers(ev, lib)?, ev.ready(configuration));
        let list = required(ev, helpers, &["switchesOf"]).and_then(|list| ev.call(list, configuration, Pos::NONE))?;
        let (list, mut all) = (ev.ready(list), Vec::new());
        for switch in ev.force_items(list, Pos::NONE)?.0 {
            let switch = ev.force_set(switch, Pos::NONE)?;
            let file = ev.known_field(switch.into(), &["file"]).and_then(|file| ev.on_disk(file.as_str()?));
            if let Some(file) = file.filter(|file| ev.world.rules.is_own(file)) {
                let path = ev.named(switch, "path").and_then(|path| crate::outputs::modules::names(ev, path));
                all.extend(path.map(|path| (ev.world.files.import_target(&file), path)));
            }
        }
        Ok(all)
    }
}

fn turn_on(ev: &mut Evaluator, helpers: Value, switches: &[Vec<String>]) -> Eval {
    let mut list_of = |names: &Vec<String>| {
        let names: Vec<_> = names.iter().map(|name| ev.ready_string(name)).collect();
        ev.ready_list(&names)
    };
    let paths: Vec<_> = switches.iter().map(&mut list_of).collect();
    let (function, paths) = (required(ev, helpers, &["turnOn"])?, ev.ready_list(&paths));
    ev.call(function, paths, Pos::NONE)
}

/// The project's nixpkgs, which allows every package: that is for the module's user to decide.
fn package_set(ev: &mut Evaluator, system: &str) -> Eval {
    let (root, _) = ev.world.sources.nixpkgs.clone().ok_or(Stop::UNSUPPORTED)?;
    let function = ev.source_at(&root).and_then(|path| ev.import(path, Pos::NONE))?;
    let (yes, allows) = (Thunk::of(true), ev.ready_function(|_, _, _| Ok(true.into())));
    let config = [
        ("allowUnfree", yes),
        ("allowBroken", yes),
        ("allowUnsupportedSystem", yes),
        ("allowInsecurePredicate", allows),
    ];
    let settings =
        [("system", ev.ready_string(system)), ("config", ev.ready_record(config)), ("overlays", ev.ready_list(&[]))];
    let settings = ev.ready_record(settings);
    ev.call(function, settings, Pos::NONE)
}

fn file_of(ev: &mut Evaluator, module: Value) -> Option<PathBuf> {
    let code = match module {
        Value::Path(path) | Value::Str(path) => return Some(ev.world.files.import_target(&ev.on_disk(path)?)),
        Value::Closure(closure) => ev.pos(closure),
        // flake-parts wraps each module, to give it a `_file`.
        Value::Set(set) => match ev.entries(set).iter().map(|entry| entry.pos).find(|&pos| ev.is_own(pos)) {
            Some(pos) => pos,
            None => {
                let Value::List(imports) = ev.tentatively(|ev| ev.known_field(module, &["imports"]))? else {
                    return None;
                };
                let first = *ev.items(imports).first()?;
                let inner = ev.tentatively(|ev| ev.force(first)).ok()?;
                return ev.nested(Pos::NONE, |ev| Ok(file_of(ev, inner))).ok()?;
            }
        },
        _ => return None,
    };
    Some(ev.file(code)?.path().to_owned())
}
