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

pub(crate) use collect::Collection;
pub(crate) use definition::{Claims, Def, Property};
pub(crate) use merge::{Merge, Parts, Shape};
pub(crate) use option::{Declared, Retired};
pub(crate) use sketch::Sketches;
pub(crate) use tree::{Child, Group, Named, Pushed};

use super::observe::Log;
use crate::eval::{Entry, Env, Eval, Evaluator, Fault, Hook, Memo, Pos, Set, Stop, Thunk, Value};
use crate::ir::{Attr, Expr, ExprId, File, Name};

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
        class: Option<Name>,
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

/// One instance of `lib/modules.nix`. Each extension of `lib` has its own.
#[derive(Clone)]
struct Library {
    lib: Thunk,
    /// The declarations of `_module`.
    internal: Thunk,
    log: Log,
    /// With the folder of `lib`.
    sketches: Option<(Arc<Sketches>, Arc<Path>)>,
}

impl Demand {
    fn note(self, ev: &Evaluator, log: &Log) {
        // Test suites try configurations that are meant to fail.
        if !ev.is_tentative() {
            log.with(|seen| seen.demands.push(self));
        }
    }
}

impl Refusal {
    fn at(self, ev: &mut Evaluator, at: Pos) -> Stop {
        ev.throw_for(at, self)
    }

    pub fn of(ev: &Evaluator, stop: Stop) -> Option<Arc<Self>> {
        ev.reason_of(stop)
    }
}

impl Loc {
    pub fn join(&self, name: &str) -> Self {
        Self(self.0.iter().cloned().chain([name.into()]).collect())
    }

    fn read(ev: &mut Evaluator, list: Thunk) -> Self {
        let (items, _) = ev.force_items(list, Pos::NONE).unwrap_or_default();
        // A symbol remembers that its name is from a data file.
        let name = |item| {
            let symbol = ev.force_string(item, Pos::NONE).map(|name| ev.intern(name));
            symbol.map_or("*".into(), |symbol| ev.name(symbol))
        };
        Self(items.into_iter().map(name).collect())
    }

    fn value(&self, ev: &mut Evaluator) -> Thunk {
        let names: Vec<_> = self.0.iter().map(|name| ev.ready_string(name)).collect();
        ev.ready_list(&names)
    }

    /// As a message may show it.
    pub fn shown(&self, ev: &Evaluator) -> String {
        Self(self.0.iter().map(|name| ev.shown_name(name).into()).collect()).to_string()
    }
}

impl fmt::Display for Loc {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        for (index, name) in self.0.iter().enumerate() {
            // `lib.types` names the element of a list by where it stands.
            let name = if name.starts_with("[definition ") { "*" } else { name };
            let is_plain =
                !name.is_empty() && name.chars().all(|letter| letter.is_alphanumeric() || "_-'*…".contains(letter));
            let (dot, quote) = (if index == 0 { "" } else { "." }, if is_plain { "" } else { "\"" });
            write!(out, "{dot}{quote}{name}{quote}")?;
        }
        Ok(())
    }
}

/// The rules, if `file` is the module system.
pub(super) fn hooks(file: &File, log: &Log, sketches: Option<&Arc<Sketches>>) -> Vec<(ExprId, Hook)> {
    if !file.path().ends_with("lib/modules.nix") {
        return Vec::new();
    }
    let both = file.exprs.iter().find_map(|expr| {
        let Expr::Let { bindings, .. } = expr else { return None };
        let bound = |name| Some(bindings.iter().find(|binding| binding.name == name)?.value);
        bound("evalModules").zip(bound("mergeDefinitions"))
    });
    let Some((eval_modules, merge_definitions)) = both else { return Vec::new() };
    let (for_modules, for_merges) = (log.clone(), log.clone());
    let sketches = sketches.map(|sketches| (Arc::clone(sketches), Arc::<Path>::from(file.folder())));
    let evaluate = move |ev: &mut Evaluator, pos: Pos, env: Env| {
        let lib = ev.variable(pos, env, "lib").ok_or(Stop::UNSUPPORTED)?;
        let internal = ev.lazy(move |ev| Ok(collect::internal_options(ev, lib)));
        let library = Library { lib, internal, log: for_modules.clone(), sketches: sketches.clone() };
        Ok(ev.function(move |ev, given, at| ev.force_set(given, at).and_then(|given| library.evaluate(ev, given, at))))
    };
    let merge = move |ev: &mut Evaluator, _, _| {
        let log = for_merges.clone();
        Ok(ev.function_of_two(move |ev, [loc, ty], _| {
            let log = log.clone();
            Ok(ev.function(move |ev, defs, _| Ok(merge::for_nix(ev, [loc, ty, defs], &log))))
        }))
    };
    vec![(eval_modules, Arc::new(evaluate)), (merge_definitions, Arc::new(merge))]
}

/// A wrapper may go through all `assertions` or `warnings` before it hands out its `config`, as home-manager's does. That
/// takes every condition of every module, and is the work of the outputs' stage. So here it finds none.
pub(super) fn wrapper_hooks(file: &File) -> Vec<(ExprId, Hook)> {
    let hook = |(id, expr): (ExprId, &Expr)| {
        let Expr::Select { set, path, .. } = expr else { return None };
        let name = |step: &Attr| if let Attr::Static(name, _) = step { Some(name.clone()) } else { None };
        let (last, way) = path.split_last()?;
        matches!(last, Attr::Static(name, _) if name == "assertions" || name == "warnings").then_some(())?;
        let (set, way) = (*set, way.iter().map(name).collect::<Option<Vec<_>>>()?);
        let hook: Hook = Arc::new(move |ev, at, env| {
            let start = ev.expression(at).ok_or(Stop::UNSUPPORTED)?.0.pos(set);
            let (start, way) = (ev.eval(start, env)?, Vec::from_iter(way.iter().map(Name::as_str)));
            let evaluation = ev.field(start, &way)?.and_then(|config| Evaluation::of(ev, config));
            let is_wrapper = evaluation.is_some_and(|made| made.is_top() && ev.share_file(made.caller, at));
            if is_wrapper && !ev.is_tentative() { Ok(ev.list(&[], None).into()) } else { ev.unhooked(at, env) }
        });
        Some((id, hook))
    };
    (0..).map(ExprId).zip(&file.exprs).filter_map(hook).collect()
}

impl Library {
    fn evaluate(&self, ev: &mut Evaluator, given: Set, at: Pos) -> Eval {
        const FORMALS: [&str; 6] = ["args", "check", "class", "modules", "prefix", "specialArgs"];
        if let Some(&entry) = ev.entries(given).iter().find(|entry| !FORMALS.contains(&&*ev.text(entry.name.0))) {
            return Err(ev.fail(at, Fault::UnexpectedArgument { entry, function: Pos::NONE }));
        }
        let name = ev.symbol("modules");
        let modules = ev.optional(given, name)?;
        let modules = modules.ok_or_else(|| ev.fail(at, Fault::MissingArgument { name, function: Pos::NONE }))?;
        let special = ev.named(given, "specialArgs").unwrap_or_else(|| {
            let none = ev.with_gap(Set::EMPTY, ev.set_gap(given));
            ev.ready(none)
        });
        let class = ev.named(given, "class").unwrap_or(Thunk::NULL);
        let prefix = ev.named(given, "prefix").map(|prefix| Loc::read(ev, prefix)).unwrap_or_default();
        let lib = self.lib;
        let ty = ev.lazy(move |ev| {
            let settings = ev.ready_record([("modules", modules), ("specialArgs", special), ("class", class)]);
            call_type(ev, lib, "submoduleWith", settings)
        });
        let extend = self.extend_modules(ev, given, modules, special);

        let (config, options, arguments) = (ev.reserve(), ev.reserve(), ev.reserve());
        let path = prefix.value(ev);
        let own = [("lib", lib), ("config", config), ("options", options), ("specialArgs", special)];
        let standard = ev.record(own.into_iter().chain([("_class", class), ("_prefix", path)]));
        let internal = collect::internal_module(ev, self.internal, given, special, extend, ty);
        let sketches = self.sketches.clone();
        let request = collect::Request { modules, internal, standard, special, class, arguments, sketches };
        let collection = ev.memo(move |ev| request.collect(ev));
        let root = Group::root(ev, prefix.clone(), collection);
        let freeform = config::freeform(ev, &root);
        let evaluation = Arc::new(Evaluation { prefix, modules: collection, root, freeform, config, caller: at });
        config::tie(ev, &evaluation, options, arguments);

        let log = self.log.clone();
        let public = ev.lazy(move |ev| {
            Demand::Config(Arc::clone(&evaluation)).note(ev, &log);
            let (all, hidden) = (ev.force_set(config, at)?, ev.symbol("_module"));
            let visible = ev.entries(all).iter().filter(|entry| entry.name != hidden).copied().collect();
            let visible = ev.set(visible, ev.set_gap(all));
            Ok(ev.tag(visible, evaluation.clone()).into())
        });
        let module = ev.lazy(move |ev| ev.force(config).and_then(|config| required(ev, config, "_module")));
        let (tag, graph) = (ev.ready_string("configuration"), ev.stopped(Stop::UNSUPPORTED));
        let fields = [("_type", tag), ("config", public), ("options", options), ("_module", module), ("graph", graph)];
        Ok(ev.record(fields.into_iter().chain([("extendModules", extend), ("type", ty), ("class", class)])).into())
    }

    fn extend_modules(&self, ev: &mut Evaluator, given: Set, modules: Thunk, special: Thunk) -> Thunk {
        let library = self.clone();
        ev.ready_function(move |ev, more, at| {
            let more = ev.force_set(more, at)?;
            let mut entries = ev.entries(more).into_owned();
            for Entry { name, value, .. } in &mut entries {
                let added = *value;
                *value = match ev.bytes(name.0) {
                    b"modules" => ev.lazy(move |ev| {
                        let [(first, gap), (second, other_gap)] = [modules, added].map(|list| known_items(ev, list));
                        Ok(ev.list(&[first, second].concat(), gap.or(other_gap)).into())
                    }),
                    b"specialArgs" => ev.lazy(move |ev| {
                        let [first, second] = [special, added].map(|set| known_entries(ev, set));
                        ev.update_known(first, second).map(Value::Set)
                    }),
                    _ => added,
                };
            }
            let more = ev.set(entries, ev.set_gap(more));
            ev.update_known(given, more).and_then(|all| library.evaluate(ev, all, at))
        })
    }
}

impl Evaluation {
    /// The evaluation whose `config` this is.
    pub fn of(ev: &Evaluator, config: Value) -> Option<Arc<Self>> {
        ev.tagged(config.as_set()?)
    }

    /// Whether it is no submodule.
    pub fn is_top(&self) -> bool {
        self.prefix.0.is_empty()
    }

    /// The first reason why it may have declarations or definitions that are not known.
    pub fn doubt(&self, ev: &mut Evaluator) -> Option<Stop> {
        self.root.doubt(ev)
    }
}

fn known_items(ev: &mut Evaluator, list: Thunk) -> (Vec<Thunk>, Option<Stop>) {
    ev.force_items(list, Pos::NONE).unwrap_or_else(|stop| (Vec::new(), Some(ev.as_unknown(stop))))
}

fn known_entries(ev: &mut Evaluator, set: Thunk) -> Set {
    ev.force_set(set, Pos::NONE).unwrap_or_else(|stop| ev.unknown_set(ev.as_unknown(stop)))
}

fn required(ev: &mut Evaluator, set: Value, name: &str) -> Eval {
    ev.field(set, &[name])?.ok_or(Stop::UNSUPPORTED)
}

fn lib_type(ev: &mut Evaluator, lib: Thunk, name: &str) -> Eval {
    ev.force(lib).and_then(|lib| ev.field(lib, &["types", name]))?.ok_or(Stop::UNSUPPORTED)
}

fn call_type(ev: &mut Evaluator, lib: Thunk, name: &str, arg: Thunk) -> Eval {
    lib_type(ev, lib, name).and_then(|constructor| ev.call(constructor, arg, Pos::NONE))
}
