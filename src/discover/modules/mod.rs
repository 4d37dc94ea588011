//! The module system: one rule for `lib.evalModules`, and one for `lib.mergeDefinitions`.
//!
//! They give what `lib/modules.nix` gives, but keep each definition's place, and go on where a part is
//! unknown. All else is run from source: the wrappers such as `nixosSystem`, `mkOption`, and `lib.types`.

mod collect;
mod config;
mod definition;
mod extension;
mod merge;
mod option;
mod sketch;
mod sleep;
mod tree;

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::Sender;

pub(crate) use collect::Collection;
pub(crate) use definition::{Claims, Def, Property};
pub(crate) use merge::{Merge, Parts, Shape};
pub(crate) use option::{Declared, Retired};
pub(crate) use sketch::Sketches;
pub(crate) use tree::{Child, Group, Named, Names, Pushed};

use crate::ir::{Expr, ExprId, File, Name};
use crate::partial::{Entry, Env, Eval, Evaluator, Fault, FaultKind, List, Memo, Pos, Replacement, Set, Stop, Thunk};
use crate::partial::{Unknown, Value};

/// The path of an option.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Loc(pub Arc<[Name]>);

/// One call of `evalModules`.
pub(crate) struct Evaluation {
    pub prefix: Loc,
    pub modules: Memo<Collection>,
    pub root: Arc<Group>,
    /// The definitions that no option takes, if the modules give those a type.
    pub freeform: Memo<Option<Arc<Merge>>>,
    /// As modules get it, with `_module`.
    pub config: Thunk,
    /// Where it is called.
    caller: Pos,
}

/// Why the module system throws.
pub(crate) enum Refusal {
    NoValue(Loc),
    WrongType {
        loc: Loc,
        is_default: bool,
    },
    Conflict(Loc),
    /// A module's formal that nobody supplies, and whether it is needed to find the modules themselves.
    NoArgument {
        name: Name,
        function: Pos,
        is_early: bool,
    },
    /// With a message.
    Malformed(String),
    /// A declaration, and the one before it.
    DeclaredTwice(Loc, [Def; 2]),
}

/// What Nix code has asked the module system for.
#[derive(Clone)]
pub(crate) enum Demand {
    Config(Arc<Evaluation>),
    Merged(Arc<Merge>),
}

/// Where demands are told. Once the audit is over, nobody listens.
#[derive(Clone)]
pub(crate) struct Demands(pub Sender<Demand>);

/// One instance of `lib/modules.nix`. Each extension of `lib` has its own.
#[derive(Clone)]
struct Library {
    lib: Thunk,
    /// The declarations of `_module`.
    internal: Thunk,
    demands: Demands,
    /// With the folder of `lib`.
    sketches: Option<(Arc<Sketches>, Arc<Path>)>,
}

impl Demands {
    fn push(&self, ev: &Evaluator, demand: Demand) {
        // Test suites try configurations that are meant to fail.
        if !ev.is_trying {
            _ = self.0.send(demand);
        }
    }
}

impl Refusal {
    fn at(self, at: Pos) -> Stop {
        FaultKind::Refused(Box::new(self)).at(at)
    }

    pub fn of(fault: &Fault) -> Option<&Self> {
        if let FaultKind::Refused(reason) = &fault.kind { reason.downcast_ref() } else { None }
    }
}

impl Loc {
    pub fn join(&self, name: &str) -> Self {
        Self(self.0.iter().cloned().chain([name.into()]).collect())
    }

    fn read(ev: &mut Evaluator, list: Thunk) -> Self {
        let list = ev.force_list(list, Pos::NONE).unwrap_or_default();
        let name = |&item: &Thunk| ev.force(item).ok().and_then(|it| it.as_str().map(Name::new)).unwrap_or("*".into());
        Self(list.items.iter().map(name).collect())
    }

    fn value(&self, ev: &mut Evaluator) -> Thunk {
        let names = self.0.iter().map(|name| ev.ready(Value::string(name.clone()))).collect();
        ev.ready(Value::list(names))
    }

    /// As a message may show it.
    pub fn shown(&self, ev: &Evaluator) -> String {
        Self(self.0.iter().map(|name| ev.shown(name).into()).collect()).to_string()
    }
}

impl fmt::Display for Loc {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        for (index, name) in self.0.iter().enumerate() {
            // `lib.types` names the element of a list by where it stands.
            let name = if name.starts_with("[definition ") { "*" } else { name };
            let is_plain = !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "_-'*…".contains(c));
            let (dot, quote) = (if index == 0 { "" } else { "." }, if is_plain { "" } else { "\"" });
            write!(out, "{dot}{quote}{name}{quote}")?;
        }
        Ok(())
    }
}

/// The rules, if `file` is the module system.
pub(super) fn replacements(
    file: &File,
    demands: &Demands,
    sketches: Option<&Arc<Sketches>>,
) -> Vec<(ExprId, Replacement)> {
    if !file.path().ends_with("lib/modules.nix") {
        return Vec::new();
    }
    let both = file.exprs.iter().find_map(|expr| {
        let Expr::Let { bindings, .. } = expr else { return None };
        let bound = |name| Some(bindings.iter().find(|binding| binding.name == name)?.value);
        bound("evalModules").zip(bound("mergeDefinitions"))
    });
    let Some((eval_modules, merge_definitions)) = both else { return Vec::new() };
    let (for_modules, for_merges) = (demands.clone(), demands.clone());
    let sketches = sketches.map(|it| (Arc::clone(it), Arc::<Path>::from(file.folder())));
    let evaluate = move |ev: &mut Evaluator, pos: Pos, env: Env| {
        let lib = ev.variable(pos, env, "lib").ok_or_else(|| FaultKind::Other.at(pos))?;
        let internal = ev.lazy(move |ev| collect::internal_options(ev, lib));
        let library = Library { lib, internal, demands: for_modules.clone(), sketches: sketches.clone() };
        Ok(Value::function(1, move |ev, args, at| {
            ev.force_set(args[0], at).and_then(|it| library.evaluate(ev, it, at))
        }))
    };
    let merge = move |_: &mut Evaluator, _, _| {
        let demands = for_merges.clone();
        Ok(Value::function(3, move |ev, args, _| Ok(merge::for_nix(ev, args, &demands))))
    };
    vec![(eval_modules, Arc::new(evaluate)), (merge_definitions, Arc::new(merge))]
}

/// Whether the code `at` is a wrapper that goes through all `assertions` or `warnings` before it hands out its `config`,
/// as home-manager's does. That takes every condition of every module, and can only withhold the configuration from the
/// audit, which looks at the assertions itself.
pub(super) fn is_gate(config: &Set, name: &str, at: Pos) -> bool {
    matches!(name, "assertions" | "warnings")
        && config.tagged::<Evaluation>().is_some_and(|it| it.caller.file == at.file && it.prefix.0.is_empty())
}

impl Library {
    fn evaluate(&self, ev: &mut Evaluator, given: Arc<Set>, at: Pos) -> Eval {
        const FORMALS: [&str; 6] = ["args", "check", "class", "modules", "prefix", "specialArgs"];
        if let Some(entry) = given.entries.iter().find(|entry| !FORMALS.contains(&&*entry.name)) {
            return Err(FaultKind::UnexpectedArgument { name: entry.name.clone(), function: Pos::NONE }.at(entry.pos));
        }
        let missing = || FaultKind::MissingArgument { name: "modules".into(), function: Pos::NONE }.at(at);
        let modules = given.get("modules").ok_or_else(|| given.gap.map_or_else(missing, Into::into))?;
        let special = given.get("specialArgs").unwrap_or_else(|| ev.ready(Set::default().with_gap(given.gap)));
        let class = given.get("class").unwrap_or_else(|| ev.ready(Value::Null));
        let prefix = given.get("prefix").map(|it| Loc::read(ev, it)).unwrap_or_default();
        let lib = self.lib;
        let ty = ev.lazy(move |ev| {
            let settings = ev.ready(Set::record([("modules", modules), ("specialArgs", special), ("class", class)]));
            call_type(ev, lib, "submoduleWith", settings)
        });
        let extend = ev.ready(self.extend_modules(Arc::clone(&given), modules, special));

        let (config, options, arguments) = (ev.reserve(), ev.reserve(), ev.reserve());
        let path = prefix.value(ev);
        let own = [("lib", lib), ("config", config), ("options", options), ("specialArgs", special)];
        let standard = Set::record(own.into_iter().chain([("_class", class), ("_prefix", path)]));
        let internal = collect::internal_module(ev, self.internal, &given, special, extend, ty);
        let sketches = self.sketches.clone();
        let request = collect::Request { modules, internal, standard, special, class, arguments, sketches };
        let collection = ev.memo(move |ev| Ok(request.collect(ev)));
        let root = Group::root(ev, prefix.clone(), collection);
        let freeform = config::freeform(ev, &root);
        let evaluation = Arc::new(Evaluation { prefix, modules: collection, root, freeform, config, caller: at });
        config::tie(ev, &evaluation, options, arguments);

        let demands = self.demands.clone();
        let public = ev.lazy(move |ev| {
            demands.push(ev, Demand::Config(Arc::clone(&evaluation)));
            let mut visible = Set::clone(&*ev.force_set(config, at)?);
            visible.entries.retain(|entry| entry.name != "_module");
            Ok(Set { tag: Some(evaluation.clone()), ..visible }.into())
        });
        let module = ev.lazy(move |ev| ev.force(config).and_then(|it| required(ev, &it, "_module")));
        let (tag, graph) =
            (ev.ready(Value::string("configuration")), ev.unknown(crate::partial::Cause::Unsupported.at(at)));
        let fields = [("_type", tag), ("config", public), ("options", options), ("_module", module), ("graph", graph)];
        Ok(Set::record(fields.into_iter().chain([("extendModules", extend), ("type", ty), ("class", class)])).into())
    }

    fn extend_modules(&self, given: Arc<Set>, modules: Thunk, special: Thunk) -> Value {
        let library = self.clone();
        Value::function(1, move |ev, args, at| {
            let mut more = Set::clone(&*ev.force_set(args[0], at)?);
            for Entry { name, value, .. } in &mut more.entries {
                let added = *value;
                *value = match name.as_str() {
                    "modules" => ev.lazy(move |ev| {
                        let [first, second] = [modules, added].map(|it| known_items(ev, it));
                        Ok(List { items: [first.items, second.items].concat(), gap: first.gap.or(second.gap) }.into())
                    }),
                    "specialArgs" => {
                        ev.lazy(move |ev| Ok(known_entries(ev, special).update(&known_entries(ev, added)).into()))
                    }
                    _ => added,
                };
            }
            library.evaluate(ev, Arc::new(given.update(&more)), at)
        })
    }
}

impl Evaluation {
    /// The evaluation whose `config` this is.
    pub fn of(config: &Value) -> Option<Arc<Self>> {
        config.as_set()?.tagged()
    }

    /// The first reason why it may have declarations or definitions that are not known.
    pub fn doubt(&self, ev: &mut Evaluator) -> Option<Unknown> {
        self.root.doubt(ev)
    }
}

fn known_items(ev: &mut Evaluator, list: Thunk) -> List {
    match ev.force_list(list, Pos::NONE) {
        Ok(list) => List { items: list.items.clone(), gap: list.gap },
        Err(stop) => List { items: Vec::new(), gap: Some(stop.as_unknown()) },
    }
}

fn known_entries(ev: &mut Evaluator, set: Thunk) -> Arc<Set> {
    ev.force_set(set, Pos::NONE).unwrap_or_else(|stop| Arc::new(Set::default().with_gap(Some(stop.as_unknown()))))
}

fn required(ev: &mut Evaluator, set: &Value, name: &str) -> Eval {
    ev.field(set, &[name])?.ok_or_else(|| crate::partial::Cause::Unsupported.at(Pos::NONE).into())
}

fn lib_type(ev: &mut Evaluator, lib: Thunk, name: &str) -> Eval {
    let types = ev.force(lib).and_then(|lib| required(ev, &lib, "types"))?;
    required(ev, &types, name)
}

fn call_type(ev: &mut Evaluator, lib: Thunk, name: &str, arg: Thunk) -> Eval {
    lib_type(ev, lib, name).and_then(|constructor| ev.call(constructor, arg, Pos::NONE))
}
