//! The tree of options. Each level is put together when it is first needed.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::sketch::{Branch, Part};
use super::sleep::Asleep;
use super::{Claims, Collection, Declared, Def, Loc, Refusal};
use crate::eval::{Eval, Evaluator, Memo, Pos, Stop, Value};
use crate::ir::Name;

pub(crate) struct Group {
    pub loc: Loc,
    pub names: Memo<Names>,
    pub definitions: Memo<Pushed>,
    declarations: Arc<Declarations>,
    top: Top,
}

/// What every group and option needs to know of its evaluation.
#[derive(Clone, Copy)]
pub(super) struct Top {
    pub modules: Memo<Collection>,
    pub names: Memo<Names>,
    pub definitions: Memo<Pushed>,
    /// The length of its prefix.
    depth: usize,
}

/// What is declared in a group.
#[derive(Default)]
pub(crate) struct Names {
    pub children: BTreeMap<Name, Named>,
    /// The children with several declarations, of which the project answers for one.
    pub shared: Vec<Name>,
    /// Why there may be more, apart from modules that are not known.
    pub gap: Option<Stop>,
    pub failures: Vec<Stop>,
}

pub(crate) struct Named {
    pub child: Memo<Child>,
    /// Where it is first declared, unless that module sleeps.
    pub place: Pos,
    /// Whether all its declarations are in one sleeping file.
    pub(super) is_of_one_sleeper: bool,
}

/// The declarations of one name.
#[derive(Clone, Default)]
struct Declarations {
    awake: Vec<Def>,
    asleep: Vec<Asleep>,
}

pub(crate) enum Child {
    Group(Arc<Group>),
    Option(Arc<Declared>),
}

/// What is defined in a group.
#[derive(Default)]
pub(crate) struct Pushed {
    pub by_name: FxHashMap<Name, Vec<Def>>,
    pub asleep: FxHashMap<Name, Vec<Asleep>>,
    /// Those that may define any name.
    pub unread: Vec<Def>,
    /// Those that are no sets, each with what it is.
    pub strays: Vec<(Def, &'static str)>,
    pub failures: Vec<Stop>,
}

/// The definitions of one name in a group.
#[derive(Clone)]
pub(super) struct Source {
    group: Memo<Pushed>,
    name: Name,
    /// With the name.
    loc: Loc,
    top: Top,
}

impl Source {
    /// Of the modules that sleep, only those count whose index `is_wanted`.
    pub fn definitions(&self, ev: &mut Evaluator, is_wanted: impl Fn(u32) -> bool) -> Eval<Vec<Def>> {
        let pushed = ev.recall(self.group)?;
        let mut defs = self.written(ev, &pushed, |asleep| is_wanted(asleep.module))?;
        defs.extend(pushed.unread.iter().filter(|_| self.top.heeds_unread(self.group, &self.name)));
        Ok(defs)
    }

    pub fn count(&self, ev: &mut Evaluator) -> Eval<usize> {
        let Pushed { by_name, asleep, .. } = &*ev.recall(self.group)?;
        Ok(by_name.get(&self.name).map_or(0, Vec::len) + asleep.get(&self.name).map_or(0, Vec::len))
    }

    fn written(&self, ev: &mut Evaluator, pushed: &Pushed, wakes: impl Fn(&Asleep) -> bool) -> Eval<Vec<Def>> {
        let mut defs = pushed.by_name.get(&self.name).cloned().unwrap_or_default();
        for asleep in pushed.asleep.get(&self.name).into_iter().flatten().filter(|asleep| wakes(asleep)) {
            defs.extend(asleep.definitions(ev, self.top.path(&self.loc), self.top)?);
        }
        defs.sort_by_key(|def| def.module);
        Ok(defs)
    }

    /// For the name of a group.
    fn push_down(&self, ev: &mut Evaluator) -> Eval<Pushed> {
        let outer = ev.recall(self.group)?;
        let mut defs = self.written(ev, &outer, |asleep| asleep.parts().is_none())?;
        defs.extend(outer.unread.iter().filter(|_| self.top.heeds_unread(self.group, &self.name)));
        Ok(Pushed::of(ev, &defs).with(outer.asleep.get(&self.name).map_or(&[], Vec::as_slice)))
    }
}

impl Pushed {
    pub(super) fn of(ev: &mut Evaluator, defs: &[Def]) -> Self {
        let mut pushed = Self::default();
        defs.iter().for_each(|def| def.push_down(ev, &mut pushed));
        pushed
    }

    /// What `defs` have or may have for one name.
    pub(super) fn only(ev: &mut Evaluator, defs: &[Def], name: &str) -> Vec<Def> {
        let (mut pushed, name) = (Self::default(), ev.symbol_for(name));
        defs.iter().for_each(|def| def.push_through(ev, &mut Vec::new(), Some(name), &mut pushed));
        pushed.by_name.into_values().flatten().chain(pushed.unread).collect()
    }

    pub(super) fn lacks(&self, name: &str) -> bool {
        self.unread.is_empty() && !self.by_name.contains_key(name) && !self.asleep.contains_key(name)
    }

    fn with(mut self, asleep: &[Asleep]) -> Self {
        for (name, part) in asleep.iter().filter_map(Asleep::parts).flatten() {
            self.asleep.entry(name.clone()).or_default().push(part);
        }
        self
    }
}

impl Declarations {
    fn len(&self) -> usize {
        self.awake.len() + self.asleep.len()
    }

    /// The same, with those awake that `wakes` picks. They are at `path` in their modules.
    fn woken(&self, ev: &mut Evaluator, path: &[Name], wakes: impl Fn(&Asleep) -> bool) -> Eval<Self> {
        let mut all = Self { awake: self.awake.clone(), asleep: Vec::new() };
        for asleep in &self.asleep {
            match wakes(asleep) {
                true => all.awake.push(asleep.declaration(ev, path)?),
                false => all.asleep.push(asleep.clone()),
            }
        }
        all.awake.sort_by_key(|def| def.module);
        Ok(all)
    }

    /// Where the first is written, unless it sleeps.
    fn place(&self) -> Option<Pos> {
        let is_first = |def: &&Def| self.asleep.first().is_none_or(|asleep| def.module < asleep.module);
        Some(self.awake.first().filter(is_first)?.place)
    }
}

fn sleeping(all: &Collection, side: fn(&Part) -> &Branch) -> Vec<Asleep> {
    all.modules
        .iter()
        .enumerate()
        .filter_map(|(index, module)| Some(module.sleeping.as_ref()?.start(index, side)))
        .collect()
}

impl Top {
    /// `loc` as the modules write it.
    fn path(self, loc: &Loc) -> &[Name] {
        &loc.0[self.depth..]
    }

    /// Whether the unread definitions of `group` count for its child `name`. A whole configuration with a definition
    /// that cannot be read goes on with those that can, and is incomplete.
    pub fn heeds_unread(self, group: Memo<Pushed>, name: &str) -> bool {
        group.thunk() != self.definitions.thunk() || self.depth > 0 && name != "_module"
    }

    pub fn doubt(self, ev: &mut Evaluator) -> Option<Stop> {
        let found = ev.recall(self.modules).and_then(|modules| {
            let pushed = ev.recall(self.definitions)?;
            Ok(modules.gap.or_else(|| Claims::of(ev, None, &pushed.unread).doubt()))
        });
        found.unwrap_or_else(|stop| Some(ev.as_unknown(stop)))
    }
}

impl Group {
    pub(super) fn root(ev: &mut Evaluator, loc: Loc, modules: Memo<Collection>) -> Arc<Self> {
        let definitions = ev.memo(move |ev| {
            let all = ev.recall(modules)?;
            let each = all.modules.iter().enumerate();
            let parts =
                each.flat_map(|(index, module)| module.definitions.iter().map(move |&part| (index, module, part)));
            let defs: Vec<_> = parts.map(|(index, module, part)| module.start(ev, index, part)).collect();
            Ok(Pushed::of(ev, &defs).with(&sleeping(&all, |part| &part.defined)))
        });
        let (depth, own) = (loc.0.len(), loc.clone());
        let names = ev.memo_of_itself(move |ev, names| {
            let all = ev.recall(modules)?;
            let each = all.modules.iter().enumerate();
            let awake = each.filter_map(|(index, module)| Some(module.start(ev, index, module.options?))).collect();
            let declarations = Declarations { awake, asleep: sleeping(&all, |part| &part.declared) };
            Names::of(ev, &own, &declarations, definitions, Top { modules, names, definitions, depth })
        });
        let top = Top { modules, names, definitions, depth };
        Arc::new(Self { loc, names, definitions, declarations: Arc::default(), top })
    }

    /// Where a group beneath the top is first declared.
    pub fn place(&self, ev: &mut Evaluator) -> Pos {
        let woken = || Some(self.declarations.asleep.first()?.declaration(ev, self.top.path(&self.loc)).ok()?.place);
        self.declarations.place().or_else(woken).unwrap_or(Pos::NONE)
    }

    /// The definitions that are written for `name`.
    pub(super) fn definitions_of(&self, ev: &mut Evaluator, name: &Name) -> Eval<Vec<Def>> {
        let source = Source { group: self.definitions, name: name.clone(), loc: self.loc.join(name), top: self.top };
        ev.recall(self.definitions).and_then(|pushed| source.written(ev, &pushed, |_| true))
    }

    pub(super) fn doubt(&self, ev: &mut Evaluator) -> Option<Stop> {
        self.top.doubt(ev)
    }

    /// Why it may have other names than its children's.
    pub fn gap(&self, ev: &mut Evaluator) -> Eval<Option<Stop>> {
        Ok(ev.recall(self.names)?.gap.or(ev.recall(self.top.modules)?.gap))
    }

    pub fn child(&self, ev: &mut Evaluator, name: &str) -> Eval<Option<Arc<Child>>> {
        ev.recall(self.names)?.children.get(name).map(|named| ev.recall(named.child)).transpose()
    }

    /// What is declared at `path` beneath the group.
    pub fn find(&self, ev: &mut Evaluator, path: &[impl AsRef<str>]) -> Option<Arc<Child>> {
        let (first, rest) = path.split_first()?;
        let child = self.child(ev, first.as_ref()).ok()??;
        match &*child {
            _ if rest.is_empty() => Some(child),
            Child::Group(group) => group.find(ev, rest),
            Child::Option(_) => None,
        }
    }

    pub fn option(&self, ev: &mut Evaluator, path: &[&str]) -> Option<Arc<Declared>> {
        if let Child::Option(option) = &*self.find(ev, path)? { Some(Arc::clone(option)) } else { None }
    }
}

impl Names {
    fn of(ev: &mut Evaluator, loc: &Loc, all: &Declarations, definitions: Memo<Pushed>, top: Top) -> Eval<Self> {
        let Declarations { awake, asleep } = all.woken(ev, top.path(loc), |asleep| asleep.parts().is_none())?;
        let (mut names, mut by_name) = (Self::default(), FxHashMap::<Name, Declarations>::default());
        for declaration in awake {
            match ev.force_set(declaration.value, declaration.at) {
                Ok(set) => {
                    for entry in ev.entries(set).iter() {
                        let part = declaration.part(ev, entry.value, entry.pos);
                        by_name.entry(ev.name(entry.name)).or_default().awake.push(part);
                    }
                    names.gap = names.gap.or(ev.set_gap(set));
                }
                Err(stop) => {
                    names.gap = names.gap.or(Some(ev.as_unknown(stop)));
                    names.failures.extend(ev.is_fault(stop).then_some(stop));
                }
            }
        }
        for (name, part) in asleep.iter().filter_map(Asleep::parts).flatten() {
            by_name.entry(name.clone()).or_default().asleep.push(part);
        }
        let gap = names.gap;
        let children = by_name.into_iter().map(|(name, all)| {
            names.shared.extend((all.len() > 1 && all.awake.iter().any(Def::is_own)).then(|| name.clone()));
            let is_of_one_sleeper =
                all.awake.is_empty() && all.asleep.iter().all(|asleep| asleep.is_beside(&all.asleep[0]));
            let (place, parent, own) = (all.place().unwrap_or(Pos::NONE), loc.clone(), name.clone());
            let child = ev.memo(move |ev| {
                Child::of(ev, &all, Source { group: definitions, name: own.clone(), loc: parent.join(&own), top }, gap)
            });
            (name, Named { child, place, is_of_one_sleeper })
        });
        names.children = children.collect();
        Ok(names)
    }
}

impl Child {
    /// `gap` is why there may be more declarations.
    fn of(ev: &mut Evaluator, declarations: &Declarations, source: Source, mut gap: Option<Stop>) -> Eval<Self> {
        let (loc, top) = (source.loc.clone(), source.top);
        let Declarations { awake, asleep } = declarations.woken(ev, top.path(&loc), |asleep| !asleep.is_group())?;
        let (mut options, mut groups) = (Vec::new(), Declarations { awake: Vec::new(), asleep });
        for declaration in awake {
            let value = match ev.force(declaration.value) {
                Err(unknown) if !ev.is_fault(unknown) && declarations.len() > 1 => {
                    gap = Some(unknown);
                    continue;
                }
                value => value?,
            };
            let tag = value.as_set().and_then(|set| ev.named(set, "_type")).map(|tag| ev.force(tag)).transpose()?;
            match (value, tag.and_then(|tag| ev.str(tag))) {
                (Value::Set(set), Some("option")) => options.push((declaration, set)),
                (Value::Set(_), None) => groups.awake.push(declaration),
                _ => {
                    let message = format!("`{}` stands under `options`, but is not made by `mkOption`", loc.shown(ev));
                    return Err(Refusal::Malformed(message).at(ev, declaration.at));
                }
            }
        }
        if !options.is_empty() {
            let groups = groups.woken(ev, top.path(&loc), |_| true)?.awake;
            return Ok(Self::Option(Declared::of(ev, loc, options, groups, source, top, gap)?));
        }
        let definitions = ev.memo(move |ev| source.push_down(ev));
        let declarations = Arc::new(groups);
        let (own, groups) = (loc.clone(), Arc::clone(&declarations));
        let names = ev.memo(move |ev| {
            let names = Names::of(ev, &own, &groups, definitions, top)?;
            Ok(Names { gap: names.gap.or(gap), ..names })
        });
        Ok(Self::Group(Arc::new(Group { loc, names, definitions, declarations, top })))
    }

    /// Where it is first declared.
    pub fn place(&self, ev: &mut Evaluator) -> Pos {
        match self {
            Self::Group(group) => group.place(ev),
            Self::Option(option) => {
                option.declarations.iter().min_by_key(|def| def.module).map_or(Pos::NONE, |def| def.place)
            }
        }
    }
}
