//! Finding an evaluation's modules: `imports`, `key`, `disabledModules`, `_class`, and each module's arguments.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rustc_hash::FxHashMap;

use super::extension::Extension;
use super::sketch::Sketch;
use super::sleep::Sleeping;
use super::{Def, Property, Refusal, Sketches, call_type, known_entries, lib_type};
use crate::discover::observe::made_for;
use crate::eval::{Coercion, Entry, Eval, Evaluator, Pos, Set, Stop, Str, Thunk, Value};
use crate::ir::Name;

/// From this many imports on, upstream files sleep, and the others are parsed on all threads.
const MANY: usize = 32;

/// The names of a module that define no option.
const SPECIAL: [&str; 6] = ["_class", "_file", "disabledModules", "freeformType", "imports", "key"];

#[derive(Clone)]
pub(crate) struct Module {
    pub key: Name,
    pub file: Thunk,
    /// Its function, or the top of its file.
    pub code: Pos,
    /// The project's code that holds it or brings it in, if any.
    pub via: Pos,
    /// What its function was given.
    pub arguments: Option<Thunk>,
    pub options: Option<Thunk>,
    pub definitions: Vec<Thunk>,
    /// If it has not been read, which leaves the fields above empty, all but its key.
    pub sleeping: Option<Sleeping>,
}

#[derive(Clone, Default)]
pub(crate) struct Collection {
    /// In the order in which their definitions are merged.
    pub modules: Vec<Module>,
    /// The first reason why there may be more.
    pub gap: Option<Stop>,
    /// The imports that fail.
    pub failures: Vec<Stop>,
    pub class: Option<Name>,
    /// The arguments that every module gets.
    pub arguments: Set,
}

/// What `evalModules` was given.
pub(super) struct Request {
    pub modules: Thunk,
    pub internal: Thunk,
    pub standard: Set,
    pub special: Thunk,
    pub class: Thunk,
    /// `config._module.args`.
    pub arguments: Thunk,
    pub sketches: Option<(Arc<Sketches>, Arc<Path>)>,
}

/// What an evaluation has for each of its modules.
#[derive(Clone)]
pub(super) struct Surroundings {
    pub arguments: Set,
    /// `config._module.args`.
    pub late: Thunk,
    pub class: Option<Name>,
}

struct Node {
    module: Module,
    /// Its lists of them.
    imports: Vec<Thunk>,
    children: Vec<usize>,
}

struct Collector<'r> {
    surroundings: &'r Surroundings,
    sketches: Option<&'r (Arc<Sketches>, Arc<Path>)>,
    found: Collection,
    nodes: Vec<Node>,
    by_key: FxHashMap<Name, usize>,
    disabled: Vec<Thunk>,
    /// Set until all modules are found.
    is_early: Arc<AtomicBool>,
}

/// `{ a = { b = value; }; }`
pub(super) fn nest(ev: &mut Evaluator, path: &[&str], value: Thunk) -> Thunk {
    path.iter().rev().fold(value, |inner, name| ev.ready_record([(*name, inner)]))
}

pub(super) fn internal_options(ev: &mut Evaluator, lib: Thunk) -> Value {
    let [raw, any_type, boolean] = ["raw", "optionType", "bool"].map(|name| ev.lazy(move |ev| lib_type(ev, lib, name)));
    let [map, optional] =
        [("lazyAttrsOf", raw), ("nullOr", any_type)].map(|(name, of)| ev.lazy(move |ev| call_type(ev, lib, name, of)));
    let (tag, yes) = (ev.ready_string("option"), Thunk::of(true));
    let options = [
        ("args", map, None),
        ("check", boolean, Some(yes)),
        ("freeformType", optional, Some(Thunk::NULL)),
        ("specialArgs", raw, None),
    ];
    let options = options.map(|(name, ty, default)| {
        let fields = [("_type", tag), ("type", ty), ("internal", yes)].into_iter();
        (name, ev.ready_record(fields.chain(default.map(|default| ("default", default)))))
    });
    let options = ev.ready_record(options);
    ev.record([("_module", options)]).into()
}

pub(super) fn internal_module(
    ev: &mut Evaluator,
    options: Thunk,
    given: Set,
    special: Thunk,
    extend: Thunk,
    ty: Thunk,
) -> Thunk {
    let own = ev.ready_record([("extendModules", extend), ("moduleType", ty)]);
    let arguments = ev.ready_list(&Vec::from_iter([own].into_iter().chain(ev.named(given, "args"))));
    let tag = ev.ready_string("merge");
    let arguments = ev.ready_record([("_type", tag), ("contents", arguments)]);
    let check = ev.named(given, "check").map(|check| ("check", check));
    let settings = ev.ready_record([("args", arguments), ("specialArgs", special)].into_iter().chain(check));
    let (config, key) = (nest(ev, &["_module"], settings), ev.ready_string("lib/modules.nix"));
    ev.ready_record([("options", options), ("config", config), ("key", key), ("_file", key)])
}

/// `toString value`. A symbol remembers that it is from a data file.
fn key_of(ev: &mut Evaluator, value: Thunk, at: Pos) -> Eval<Name> {
    let symbol = ev.coerced(value, Coercion::Anything, at).map(|text| ev.intern(text))?;
    Ok(ev.name(symbol))
}

impl Request {
    pub fn collect(&self, ev: &mut Evaluator) -> Eval<Collection> {
        let class = ev.force(self.class).ok().and_then(|class| ev.str(class).map(Name::new));
        let special = known_entries(ev, self.special);
        let surroundings =
            Surroundings { arguments: ev.update_known(self.standard, special)?, late: self.arguments, class };
        let mut collector = Collector { sketches: self.sketches.as_ref(), ..Collector::new(&surroundings, true) };

        let file = ev.ready_string("<unknown-file>");
        let mut top = collector.load_all(ev, &[self.modules], "", file, Pos::NONE);
        top.extend(collector.load(ev, self.internal, "".into(), file, Pos::NONE).ok());
        let mut next = 0;
        while let Some(Node { module, imports, .. }) = collector.nodes.get(next) {
            if !imports.is_empty() {
                let (imports, key, file, via) = (imports.clone(), module.key.clone(), module.file, module.via);
                collector.nodes[next].children = collector.load_all(ev, &imports, &key, file, via);
            }
            next += 1;
        }
        Ok(collector.finish(ev, top))
    }
}

impl Surroundings {
    /// The module at `path`, and those that it imports in place. It fails for a file that has any other bearing on
    /// which modules there are.
    pub fn modules_in(&self, ev: &mut Evaluator, path: Str) -> Eval<Vec<Module>> {
        let (mut collector, item) = (Collector::new(self, false), ev.ready(Value::Path(path)));
        collector.load(ev, item, "".into(), item, Pos::NONE)?;
        if let [Node { module, imports, .. }] = &collector.nodes[..] {
            let (file, imports) = (module.file, imports.clone());
            collector.load_all(ev, &imports, "", file, Pos::NONE);
        }
        let Collector { nodes, found, disabled, .. } = collector;
        let is_plain = |(index, node): (usize, &Node)| match index {
            0 => node.module.key == *ev.text(path),
            _ => node.imports.is_empty() && node.module.key.starts_with(":anon-"),
        };
        match found.gap {
            None if disabled.is_empty() && nodes.iter().enumerate().all(is_plain) => {
                Ok(nodes.into_iter().map(|node| node.module).collect())
            }
            gap => Err(gap.unwrap_or(Stop::UNSUPPORTED)),
        }
    }
}

impl<'r> Collector<'r> {
    fn new(surroundings: &'r Surroundings, is_early: bool) -> Self {
        let Surroundings { arguments, class, .. } = surroundings.clone();
        let (found, is_early) = (Collection { class, arguments, ..Collection::default() }, Arc::new(is_early.into()));
        let (sketches, nodes, by_key, disabled) = Default::default();
        Self { surroundings, sketches, found, nodes, by_key, disabled, is_early }
    }

    fn note(&mut self, ev: &mut Evaluator, stop: Stop, via: Pos) {
        self.found.gap.get_or_insert_with(|| ev.as_unknown_at(stop, via));
        self.found.failures.extend(ev.is_fault(stop).then_some(stop));
    }

    fn load_all(&mut self, ev: &mut Evaluator, lists: &[Thunk], parent: &str, file: Thunk, via: Pos) -> Vec<usize> {
        let (mut loaded, mut count) = (Vec::new(), 0);
        for &list in lists {
            let at = ev.own_pos_or(list, via);
            let (items, gap) = ev.force_items(list, at).unwrap_or_else(|stop| (Vec::new(), Some(stop)));
            gap.into_iter().for_each(|gap| self.note(ev, gap, at));
            let mut sketched = if items.len() >= MANY { self.prepare(ev, &items, at) } else { Vec::new() };
            for (index, item) in items.into_iter().enumerate() {
                count += 1;
                if let Some((path, sketch)) = sketched.get_mut(index).and_then(Option::take) {
                    loaded.push(self.leave_asleep(ev, path, sketch, file));
                    continue;
                }
                let via = ev.own_pos_or(item, at);
                match self.load(ev, item, format!("{parent}:anon-{count}").into(), file, via) {
                    Ok(node) => loaded.push(node),
                    Err(stop) => self.note(ev, stop, via),
                }
            }
        }
        loaded
    }

    /// Gives the path and the sketch of each item that may sleep, and reads ahead the other files.
    fn prepare(&self, ev: &mut Evaluator, items: &[Thunk], at: Pos) -> Vec<Option<(Str, Arc<Sketch>)>> {
        let path = |&item: &Thunk| if let Ok(Value::Path(path)) = ev.force(item) { Some(path) } else { None };
        let paths: Vec<_> = items.iter().map(path).collect();
        // What the project brings in is audited.
        let upstream = paths.iter().zip(items).enumerate().filter_map(|(index, (&path, &item))| {
            let path = path.filter(|_| ev.own_pos_or(item, at) == Pos::NONE)?;
            Some((index, ev.on_disk(path).filter(|path| !ev.world.rules.is_own(path))?))
        });
        let (indices, upstream): (Vec<_>, Vec<_>) = upstream.unzip();
        let mut sketched = vec![None; items.len()];
        if let Some(((sketches, folder), lib)) = self.sketches.zip(ev.named(self.found.arguments, "lib"))
            && upstream.len() >= MANY
            && let Some(extensions) = Extension::all(ev, lib, folder)
        {
            let upstream: Vec<_> = upstream.iter().map(|path| path.as_path()).collect();
            for (index, sketch) in indices.into_iter().zip(&*sketches.of(ev, folder, &extensions, &upstream)) {
                sketched[index] = paths[index].zip(sketch.clone());
            }
        }
        ev.read_ahead(paths.iter().zip(&sketched).filter_map(|(&path, sketch)| path.filter(|_| sketch.is_none())));
        sketched
    }

    fn leave_asleep(&mut self, ev: &mut Evaluator, path: Str, sketch: Arc<Sketch>, file: Thunk) -> usize {
        let (first, key) = (self.nodes.len(), Name::new(ev.text(path)));
        let known = *self.by_key.entry(key.clone()).or_insert(first);
        if known != first {
            return known;
        }
        let mut key = Some(key);
        self.nodes.extend(Sleeping::all(ev, path, sketch, self.surroundings.clone()).map(|sleeping| {
            let (key, code, via) = (key.take().unwrap_or_default(), Pos::NONE, Pos::NONE);
            let (arguments, options, definitions, imports, children) = Default::default();
            let module = Module { key, file, code, via, arguments, options, definitions, sleeping: Some(sleeping) };
            Node { module, imports, children }
        }));
        let end = self.nodes.len();
        self.nodes[first].children.extend(first + 1..end);
        first
    }

    fn load(&mut self, ev: &mut Evaluator, item: Thunk, mut key: Name, mut file: Thunk, via: Pos) -> Eval<usize> {
        ev.proceed(50)?;
        let (mut value, mut code) = (ev.force(item)?, Pos::NONE);
        if let Value::Path(_) | Value::Str(_) | Value::Text(_) = value {
            if ev.str(value).is_some_and(|text| !text.starts_with('/')) {
                let message = "this is a string, but a module is a set, a function or a path";
                return Err(Refusal::Malformed(message.into()).at(ev, via));
            }
            // The key is the text as it is written, even if another leads to the same file.
            key = key_of(ev, item, via)?;
            if let Some(&known) = self.by_key.get(&key) {
                return Ok(known);
            }
            let root = ev.import_later(item, via)?;
            (value, code, file) = (ev.force(root)?, ev.pos(root), ev.ready_string(&key));
        }
        let mut arguments = None;
        if let Some(formals) = ev.function_args(value)? {
            if let Value::Closure(closure) = value {
                code = ev.pos(closure);
            }
            let given = self.arguments_for(ev, formals, code)?;
            (arguments, value) = (Some(given), ev.call(value, given, via)?);
        }
        let via = if ev.is_own(code) { code } else { via };
        let body = self.body(ev, value, via)?;
        if let Some(own) = ev.named(body, "key") {
            key = key_of(ev, own, via)?;
            if let Some(&known) = self.by_key.get(&key) {
                return Ok(known);
            }
        }
        if let Some(own) = ev.named(body, "_file") {
            file = ev.lazy(move |ev| ev.coerced(own, Coercion::Anything, via).map(Value::Str));
        }
        self.check_class(ev, body, ev.own_pos_or(item, via))?;
        ev.set_gap(body).into_iter().for_each(|gap| self.note(ev, gap, via));
        self.disabled.extend(ev.named(body, "disabledModules"));
        let (definitions, options) = (self.definitions(ev, body), ev.named(body, "options"));
        let imports = ["require", "imports"].into_iter().filter_map(|name| ev.named(body, name)).collect();
        self.by_key.insert(key.clone(), self.nodes.len());
        let module = Module { key, file, code, via, arguments, options, definitions, sleeping: None };
        self.nodes.push(Node { module, imports, children: Vec::new() });
        Ok(self.nodes.len() - 1)
    }

    // A formal is looked up when it is forced: among the special arguments, and then in `config._module.args`.
    fn arguments_for(&self, ev: &mut Evaluator, formals: Set, function: Pos) -> Eval<Thunk> {
        let (common, late) = (self.found.arguments, self.surroundings.late);
        let mut absent = ev.entries(formals).into_owned();
        absent.retain(|formal| ev.get(common, formal.name).is_none());
        for formal in &mut absent {
            let (name, class, is_early) = (formal.name, self.found.class.clone(), Arc::clone(&self.is_early));
            let value =
                ev.lazy(move |ev| {
                    let is_early = is_early.load(Ordering::Relaxed);
                    let supplied = if is_early { Set::EMPTY } else { ev.force_set(late, function)? };
                    // What is not known among the special arguments would come first.
                    match (ev.optional(supplied, name)?, ev.set_gap(common)) {
                        (Some(value), _) => ev.force(value),
                        (None, Some(gap)) => Err(gap),
                        _ => Err(Refusal::NoArgument { name: ev.name(name), class: class.clone(), is_early }
                            .at(ev, function)),
                    }
                });
            *formal = Entry::new(name, value);
        }
        let absent = ev.set(absent, None);
        ev.update(common, absent).map(|all| made_for(ev, function, all))
    }

    fn body(&self, ev: &mut Evaluator, value: Value, at: Pos) -> Eval<Set> {
        let malformed = |ev: &mut Evaluator, found: &str| {
            let message = format!("this is {found}, but a module is a set, a function that gives a set, or a path");
            Refusal::Malformed(message).at(ev, at)
        };
        let Value::Set(set) = value else { return Err(malformed(ev, value.kind())) };
        if let Some(Property::If { .. } | Property::Override { .. }) = Property::of(ev, value)? {
            return Ok(ev.record_of([("config", value)]));
        }
        match ev.named(set, "_type").map(|tag| ev.force(tag)).transpose()?.and_then(|tag| ev.str(tag)) {
            Some("flake") => Err(malformed(ev, "a whole flake")),
            Some("configuration") => Err(malformed(ev, "an evaluated configuration")),
            _ => Ok(set),
        }
    }

    fn check_class(&self, ev: &mut Evaluator, body: Set, at: Pos) -> Eval<()> {
        let own = ev.named(body, "_class").and_then(|class| ev.force(class).ok());
        match (own.and_then(|own| ev.str(own)), &self.found.class) {
            (Some(own), Some(wanted)) if own != wanted => {
                let message = format!("this is a module for `{own}`, but it is imported into one for `{wanted}`");
                Err(Refusal::Malformed(message).at(ev, at))
            }
            _ => Ok(()),
        }
    }

    fn definitions(&mut self, ev: &mut Evaluator, body: Set) -> Vec<Thunk> {
        let is_explicit = ev.has(body, "config") || ev.has(body, "options");
        let (mut plain, mut strays) = (Vec::new(), Vec::new());
        for &entry in ev.entries(body).iter() {
            match (&*ev.text(entry.name.0), is_explicit) {
                (name, _) if SPECIAL.contains(&name) => {}
                ("config" | "options", true) | ("require", false) => {}
                ("meta", true) | (_, false) => plain.push(entry),
                (_, true) => strays.push(entry),
            }
        }
        if let Some(&Entry { name, pos, .. }) = strays.iter().min_by_key(|stray| ev.bytes(stray.name.0)) {
            let message =
                format!("`{}` stands beside `config` or `options`; it belongs under `config`", ev.shown(name.0));
            let stop = Refusal::Malformed(message).at(ev, pos);
            self.note(ev, stop, pos);
        }
        let plain = (!plain.is_empty()).then(|| ev.set(plain, None)).map(|plain| ev.ready(plain));
        let freeform = ev.named(body, "freeformType").map(|ty| nest(ev, &["_module", "freeformType"], ty));
        [ev.named(body, "config"), plain, freeform].into_iter().flatten().collect()
    }

    fn disabled_key(&self, ev: &mut Evaluator, item: Thunk, list: Thunk) -> Eval<Name> {
        match ev.force(item)? {
            Value::Str(name) if !ev.bytes(name).starts_with(b"/") => {
                let folder = ev.named(self.found.arguments, "modulesPath").map(|path| key_of(ev, path, Pos::NONE));
                Ok(format!("{}/{}", folder.transpose()?.unwrap_or_default(), ev.text(name)).into())
            }
            Value::Set(set) if let Some(key) = ev.named(set, "key") => key_of(ev, key, Pos::NONE),
            Value::Set(set) if ev.set_gap(set).is_none() && !ev.has(set, "outPath") && !ev.has(set, "__toString") => {
                let (message, at) =
                    ("a module that has no `key` can be disabled only by its path", ev.own_pos_or(list, Pos::NONE));
                Err(Refusal::Malformed(message.into()).at(ev, at))
            }
            _ => key_of(ev, item, Pos::NONE),
        }
    }

    /// Breadth first, without what is disabled, and then backwards.
    fn finish(mut self, ev: &mut Evaluator, top: Vec<usize>) -> Collection {
        let mut disabled = Vec::new();
        for list in std::mem::take(&mut self.disabled) {
            let keys = ev.force_whole_list(list, Pos::NONE).and_then(|items| {
                ev.places(items).map(|place| self.disabled_key(ev, ev.item(place), list)).collect::<Eval<Vec<_>>>()
            });
            let at = ev.own_pos_or(list, Pos::NONE);
            disabled.extend(keys.map_err(|stop| self.note(ev, stop, at)).unwrap_or_default());
        }
        self.is_early.store(false, Ordering::Relaxed);
        let mut nodes: Vec<_> = self.nodes.into_iter().map(Some).collect();
        let mut pending = VecDeque::from(top);
        while let Some(next) = pending.pop_front() {
            if let Some(node) = nodes[next].take().filter(|node| !disabled.contains(&node.module.key)) {
                pending.extend(node.children);
                self.found.modules.push(node.module);
            }
        }
        self.found.modules.reverse();
        self.found
    }
}

impl Module {
    /// `part`, which is its `options` or its `config`, as the start of what it declares or defines.
    pub(super) fn start(&self, ev: &Evaluator, index: usize, part: Thunk) -> Def {
        let at = ev.own_pos_or(part, self.via);
        Def {
            value: part,
            file: self.file,
            module: index as u32,
            at,
            place: self.code,
            is_direct: ev.is_own(ev.pos(part)),
        }
    }
}
