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
use crate::ir::Name;
use crate::partial::{Cause, Entry, Eval, Evaluator, Field, Pos, Set, Stop, Thunk, Unknown, Value};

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
    pub gap: Option<Unknown>,
    /// The imports that fail.
    pub failures: Vec<Stop>,
    pub class: Option<Name>,
    /// The arguments that every module gets.
    pub arguments: Arc<Set>,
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
    pub arguments: Arc<Set>,
    /// `config._module.args`.
    pub late: Thunk,
    pub class: Option<Name>,
}

struct Node {
    module: Module,
    imports: Option<Thunk>,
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
    path.iter().rev().fold(value, |inner, name| ev.ready(Set::record([(*name, inner)])))
}

pub(super) fn internal_options(ev: &mut Evaluator, lib: Thunk) -> Eval {
    let [raw, any_type, boolean] = ["raw", "optionType", "bool"].map(|name| ev.lazy(move |ev| lib_type(ev, lib, name)));
    let [map, optional] =
        [("lazyAttrsOf", raw), ("nullOr", any_type)].map(|(name, of)| ev.lazy(move |ev| call_type(ev, lib, name, of)));
    let (tag, yes, null) = (ev.ready(Value::string("option")), ev.ready(Value::Bool(true)), ev.ready(Value::Null));
    let options = [
        ("args", map, None),
        ("check", boolean, Some(yes)),
        ("freeformType", optional, Some(null)),
        ("specialArgs", raw, None),
    ];
    let options = options.map(|(name, ty, default)| {
        let fields = [("_type", tag), ("type", ty), ("internal", yes)].into_iter();
        (name, ev.ready(Set::record(fields.chain(default.map(|it| ("default", it))))))
    });
    let options = ev.ready(Set::record(options));
    Ok(Set::record([("_module", options)]).into())
}

pub(super) fn internal_module(
    ev: &mut Evaluator,
    options: Thunk,
    given: &Set,
    special: Thunk,
    extend: Thunk,
    ty: Thunk,
) -> Thunk {
    let own = ev.ready(Set::record([("extendModules", extend), ("moduleType", ty)]));
    let arguments = ev.ready(Value::list([own].into_iter().chain(given.get("args")).collect()));
    let tag = ev.ready(Value::string("merge"));
    let arguments = ev.ready(Set::record([("_type", tag), ("contents", arguments)]));
    let check = given.get("check").map(|check| ("check", check));
    let settings = ev.ready(Set::record([("args", arguments), ("specialArgs", special)].into_iter().chain(check)));
    let (config, key) = (nest(ev, &["_module"], settings), ev.ready(Value::string("lib/modules.nix")));
    ev.ready(Set::record([("options", options), ("config", config), ("key", key), ("_file", key)]))
}

impl Request {
    pub fn collect(&self, ev: &mut Evaluator) -> Collection {
        let class = ev.force(self.class).ok().and_then(|class| class.as_str().map(Name::new));
        let arguments = Arc::new(self.standard.update(&known_entries(ev, self.special)));
        let surroundings = Surroundings { arguments, late: self.arguments, class };
        let mut collector = Collector { sketches: self.sketches.as_ref(), ..Collector::new(&surroundings, true) };

        let file = ev.ready(Value::string("<unknown-file>"));
        let mut top = collector.load_all(ev, self.modules, "", file, Pos::NONE);
        top.extend(collector.load(ev, self.internal, "".into(), file, Pos::NONE).ok());
        let mut next = 0;
        while let Some(Node { module, imports, .. }) = collector.nodes.get(next) {
            if let Some(imports) = *imports {
                let (key, file, via) = (module.key.clone(), module.file, module.via);
                collector.nodes[next].children = collector.load_all(ev, imports, &key, file, via);
            }
            next += 1;
        }
        collector.finish(ev, top)
    }
}

impl Surroundings {
    /// The module at `path`, and those that it imports in place. It fails for a file that has any other bearing on
    /// which modules there are.
    pub fn modules_in(&self, ev: &mut Evaluator, path: &Path) -> Eval<Vec<Module>> {
        let (mut collector, item) = (Collector::new(self, false), ev.ready(Value::Path(path.into())));
        collector.load(ev, item, "".into(), item, Pos::NONE)?;
        if let [Node { module, imports: Some(imports), .. }] = &collector.nodes[..] {
            let (file, imports) = (module.file, *imports);
            collector.load_all(ev, imports, "", file, Pos::NONE);
        }
        let Collector { nodes, found, disabled, .. } = collector;
        let is_plain = |(index, node): (usize, &Node)| match index {
            0 => Path::new(&*node.module.key) == path,
            _ => node.imports.is_none() && node.module.key.starts_with(":anon-"),
        };
        match found.gap {
            None if disabled.is_empty() && nodes.iter().enumerate().all(is_plain) => {
                Ok(nodes.into_iter().map(|node| node.module).collect())
            }
            gap => Err(gap.unwrap_or(Cause::Unsupported.at(Pos::NONE)).into()),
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

    fn note(&mut self, stop: Stop, via: Pos) {
        let unknown = stop.as_unknown();
        self.found.gap.get_or_insert(if via == Pos::NONE { unknown } else { unknown.cause.at(via) });
        self.found.failures.extend(matches!(stop, Stop::Failed(_)).then_some(stop));
    }

    fn load_all(&mut self, ev: &mut Evaluator, list: Thunk, parent: &str, file: Thunk, via: Pos) -> Vec<usize> {
        let at = ev.blame(list, via);
        let list = ev.force_list(list, at).map_err(|stop| self.note(stop, at)).unwrap_or_default();
        list.gap.into_iter().for_each(|gap| self.note(gap.into(), at));
        let mut sketched = if list.items.len() >= MANY { self.prepare(ev, &list.items, at) } else { Vec::new() };
        let mut loaded = Vec::with_capacity(list.items.len());
        for (index, &item) in list.items.iter().enumerate() {
            if let Some((path, sketch)) = sketched.get_mut(index).and_then(Option::take) {
                loaded.push(self.leave_asleep(ev, path, sketch, file));
                continue;
            }
            let via = ev.blame(item, at);
            match self.load(ev, item, format!("{parent}:anon-{}", index + 1).into(), file, via) {
                Ok(node) => loaded.push(node),
                Err(stop) => self.note(stop, via),
            }
        }
        loaded
    }

    /// Gives the path and the sketch of each item that may sleep, and reads ahead the other files.
    fn prepare(&self, ev: &mut Evaluator, items: &[Thunk], at: Pos) -> Vec<Option<(Arc<Path>, Arc<Sketch>)>> {
        let path = |&item: &Thunk| if let Ok(Value::Path(path)) = ev.force(item) { Some(path) } else { None };
        let paths: Vec<_> = items.iter().map(path).collect();
        // What the project brings in is audited.
        let upstream = paths.iter().zip(items).enumerate().filter_map(|(index, (path, &item))| {
            let is_upstream = |path: &&Path| ev.blame(item, at) == Pos::NONE && !ev.is_own_path(path);
            Some((index, path.as_deref().filter(is_upstream)?))
        });
        let (indices, upstream): (Vec<_>, Vec<_>) = upstream.unzip();
        let mut sketched = vec![None; items.len()];
        if let Some(((sketches, folder), lib)) = self.sketches.zip(self.found.arguments.get("lib"))
            && upstream.len() >= MANY
            && let Some(extensions) = Extension::all(ev, lib, folder)
        {
            for (index, sketch) in indices.into_iter().zip(&*sketches.of(ev, folder, &extensions, &upstream)) {
                sketched[index] = paths[index].clone().zip(sketch.clone());
            }
        }
        let others = paths.iter().zip(&sketched).filter(|(_, sketch)| sketch.is_none());
        ev.read_ahead(others.filter_map(|(path, _)| path.clone()).collect());
        sketched
    }

    fn leave_asleep(&mut self, ev: &mut Evaluator, path: Arc<Path>, sketch: Arc<Sketch>, file: Thunk) -> usize {
        let (first, key) = (self.nodes.len(), Name::from(path.to_string_lossy()));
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
        ev.spend(50)?;
        let (mut value, mut code) = (ev.force(item)?, Pos::NONE);
        if let Value::Path(_) | Value::Str(_) | Value::Text = value {
            if value.as_str().is_some_and(|text| !text.starts_with('/')) {
                return Err(
                    Refusal::Malformed("this is a string, but a module is a set, a function or a path".into()).at(via)
                );
            }
            let path = ev.readable(item, via)?;
            key = path.to_string_lossy().into();
            if let Some(&known) = self.by_key.get(&key) {
                return Ok(known);
            }
            let root = ev.root_of(&path, via)?;
            (value, code, file) = (ev.force(root)?, ev.pos(root), ev.ready(Value::string(key.clone())));
        }
        let mut arguments = None;
        if let Some(formals) = ev.formals(&value)? {
            if let Value::Closure(function, _) = value {
                code = function;
            }
            let given = self.arguments_for(ev, &formals, code);
            arguments = Some(given);
            value = match value {
                Value::Closure(function, env) => ev.enter(function, env, given, via)?,
                other => ev.call(other, given, via)?,
            };
        }
        let via = if ev.is_own(code) { code } else { via };
        let body = self.body(ev, value, via)?;
        if let Some(own) = body.get("key") {
            key = ev.stringify(own, via)?.text;
            if let Some(&known) = self.by_key.get(&key) {
                return Ok(known);
            }
        }
        if let Some(own) = body.get("_file") {
            file = ev.lazy(move |ev| ev.stringify(own, via).map(Value::Str));
        }
        self.check_class(ev, &body, ev.blame(item, via))?;
        body.gap.into_iter().for_each(|gap| self.note(gap.into(), via));
        self.disabled.extend(body.get("disabledModules"));
        let definitions = self.definitions(ev, &body);
        self.by_key.insert(key.clone(), self.nodes.len());
        let module =
            Module { key, file, code, via, arguments, options: body.get("options"), definitions, sleeping: None };
        self.nodes.push(Node { module, imports: body.get("imports").or(body.get("require")), children: Vec::new() });
        Ok(self.nodes.len() - 1)
    }

    // A formal is looked up when it is forced: among the special arguments, and then in `config._module.args`.
    fn arguments_for(&self, ev: &mut Evaluator, formals: &[(Name, bool)], function: Pos) -> Thunk {
        let (common, late) = (&self.found.arguments, self.surroundings.late);
        let absent = formals.iter().filter(|(name, _)| common.entry(name).is_none()).map(|(name, _)| {
            let (wanted, gap, is_early) = (name.clone(), common.gap, Arc::clone(&self.is_early));
            let value = ev.lazy(move |ev| {
                let is_early = is_early.load(Ordering::Relaxed);
                let supplied = if is_early { None } else { Some(ev.force_set(late, function)?) };
                match (supplied.map_or(Field::Missing, |it| ev.lookup(&it, &wanted)), gap) {
                    // What is not known among the special arguments would come first.
                    (Field::Found(value), _) => ev.force(value),
                    (Field::Unknown(unknown), _) | (_, Some(unknown)) => Err(unknown.into()),
                    _ => Err(Refusal::NoArgument { name: wanted.clone(), function, is_early }.at(function)),
                }
            });
            Entry::new(name.clone(), value)
        });
        let all = common.update(&Set::of(absent.collect()));
        ev.ready(all)
    }

    fn body(&self, ev: &mut Evaluator, value: Value, at: Pos) -> Eval<Arc<Set>> {
        let malformed = |found: &str| {
            Refusal::Malformed(format!(
                "this is {found}, but a module is a set, a function that gives a set, or a path"
            ))
            .at(at)
        };
        let Value::Set(set) = &value else { return Err(malformed(value.kind())) };
        if let Some(Property::If { .. } | Property::Override { .. }) = Property::of(ev, &value)? {
            return Ok(Arc::new(Set::record([("config", ev.ready(value))])));
        }
        match set.get("_type").map(|tag| ev.force(tag)).transpose()?.as_ref().and_then(Value::as_str) {
            Some("flake") => Err(malformed("a whole flake")),
            Some("configuration") => Err(malformed("an evaluated configuration")),
            _ => Ok(Arc::clone(set)),
        }
    }

    fn check_class(&self, ev: &mut Evaluator, body: &Set, at: Pos) -> Eval<()> {
        let own = body.get("_class").and_then(|class| ev.force(class).ok());
        match (own.as_ref().and_then(Value::as_str), &self.found.class) {
            (Some(own), Some(wanted)) if own != wanted => Err(Refusal::Malformed(format!(
                "this is a module for `{own}`, but it is imported into one for `{wanted}`"
            ))
            .at(at)),
            _ => Ok(()),
        }
    }

    fn definitions(&mut self, ev: &mut Evaluator, body: &Set) -> Vec<Thunk> {
        let others = body.entries.iter().filter(|entry| !SPECIAL.contains(&&*entry.name));
        let is_explicit = body.entry("config").or(body.entry("options")).is_some();
        let (plain, stray): (Vec<_>, Vec<_>) = match is_explicit {
            true => others
                .filter(|it| it.name != "config" && it.name != "options")
                .cloned()
                .partition(|it| it.name == "meta"),
            false => (others.filter(|entry| entry.name != "require").cloned().collect(), Vec::new()),
        };
        if let Some(Entry { name, pos, .. }) = stray.first() {
            let message = format!("`{name}` stands beside `config` or `options`; it belongs under `config`");
            self.note(Refusal::Malformed(message).at(*pos), *pos);
        }
        let plain = (!plain.is_empty()).then(|| ev.ready(Set { entries: plain, ..Set::default() }));
        let freeform = body.get("freeformType").map(|ty| nest(ev, &["_module", "freeformType"], ty));
        [body.get("config"), plain, freeform].into_iter().flatten().collect()
    }

    fn disabled_key(&self, ev: &mut Evaluator, item: Thunk) -> Eval<Name> {
        match ev.force(item)? {
            Value::Str(name) if !name.text.starts_with('/') => {
                let folder =
                    self.found.arguments.get("modulesPath").map(|it| ev.stringify(it, Pos::NONE)).transpose()?;
                Ok(format!("{}/{}", folder.unwrap_or_default().text, name.text).into())
            }
            other => Ok(ev.stringify(other.as_set().and_then(|it| it.get("key")).unwrap_or(item), Pos::NONE)?.text),
        }
    }

    /// Breadth first, without what is disabled, and then backwards.
    fn finish(mut self, ev: &mut Evaluator, top: Vec<usize>) -> Collection {
        let mut disabled = Vec::new();
        for list in std::mem::take(&mut self.disabled) {
            let keys = ev
                .force_list(list, Pos::NONE)
                .and_then(|list| list.all()?.iter().map(|&item| self.disabled_key(ev, item)).collect::<Eval<Vec<_>>>());
            disabled.extend(keys.map_err(|stop| self.note(stop, ev.blame(list, Pos::NONE))).unwrap_or_default());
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
    pub fn awake(&self, ev: &mut Evaluator) -> Eval<Self> {
        self.sleeping.as_ref().map_or_else(|| Ok(self.clone()), |it| it.wake(ev))
    }

    /// `part`, which is its `options` or its `config`, as the start of what it declares or defines.
    pub(super) fn start(&self, ev: &Evaluator, index: usize, part: Thunk) -> Def {
        let at = ev.blame(part, self.via);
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
