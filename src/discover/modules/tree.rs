//! The tree of options. Each level is put together when it is first needed.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Claims, Collection, Declared, Def, Loc, Refusal};
use crate::eval::{Eval, Evaluator, Memo, Pos, Stop, Unknown, Value};
use crate::ir::Name;

pub(crate) struct Group {
    pub loc: Loc,
    pub names: Memo<Names>,
    pub definitions: Memo<Pushed>,
    top: Top,
}

/// What every group and option needs to know of its evaluation.
#[derive(Clone, Copy)]
pub(super) struct Top {
    pub modules: Memo<Collection>,
    pub definitions: Memo<Pushed>,
}

/// What is declared in a group.
#[derive(Default)]
pub(crate) struct Names {
    /// Each with where it is first declared.
    pub children: BTreeMap<Name, (Memo<Child>, Pos)>,
    /// The children with several declarations, of which the project answers for one.
    pub shared: Vec<Name>,
    /// Why there may be more, apart from modules that are not known.
    pub gap: Option<Unknown>,
    pub failures: Vec<Stop>,
}

pub(crate) enum Child {
    Group(Arc<Group>),
    Option(Arc<Declared>),
}

/// What is defined in a group.
#[derive(Default)]
pub(crate) struct Pushed {
    pub by_name: FxHashMap<Name, Vec<Def>>,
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
    /// A whole configuration with a definition that cannot be read goes on with those that can, and is incomplete.
    heeds_unread: bool,
}

impl Source {
    pub fn definitions(&self, ev: &mut Evaluator) -> Eval<Vec<Def>> {
        let pushed = ev.recall(self.group)?;
        let unread = pushed.unread.iter().filter(|_| self.heeds_unread);
        Ok(pushed.by_name.get(&self.name).into_iter().flatten().chain(unread).copied().collect())
    }
}

impl Top {
    pub fn doubt(self, ev: &mut Evaluator) -> Option<Unknown> {
        let found = ev.recall(self.modules).and_then(|modules| {
            let pushed = ev.recall(self.definitions)?;
            Ok(modules.gap.or_else(|| Claims::of(ev, None, &pushed.unread).doubt()))
        });
        found.unwrap_or_else(|stop| Some(stop.as_unknown()))
    }
}

fn push_down(ev: &mut Evaluator, defs: Vec<Def>) -> Pushed {
    let mut pushed = Pushed::default();
    defs.into_iter().for_each(|def| def.push_down(ev, &mut pushed));
    pushed
}

impl Group {
    pub(super) fn root(ev: &mut Evaluator, loc: Loc, modules: Memo<Collection>) -> Arc<Self> {
        let definitions = ev.memo(move |ev| {
            let all = ev.recall(modules)?;
            let each = all.modules.iter().enumerate();
            let parts = each.flat_map(|(index, module)| module.definitions.iter().map(move |&it| (index, module, it)));
            let defs = parts.map(|(index, module, part)| module.start(ev, index, part)).collect();
            Ok(push_down(ev, defs))
        });
        let (top, own) = (Top { modules, definitions }, loc.clone());
        let names = ev.memo(move |ev| {
            let all = ev.recall(modules)?;
            let each = all.modules.iter().enumerate();
            let declarations: Vec<_> = each.filter_map(|(index, it)| Some(it.start(ev, index, it.options?))).collect();
            Ok(Names::of(ev, &own, &declarations, definitions, top))
        });
        Arc::new(Self { loc, names, definitions, top })
    }

    pub(super) fn doubt(&self, ev: &mut Evaluator) -> Option<Unknown> {
        self.top.doubt(ev)
    }

    /// Why it may have other names than its children's.
    pub fn gap(&self, ev: &mut Evaluator) -> Eval<Option<Unknown>> {
        Ok(ev.recall(self.names)?.gap.or(ev.recall(self.top.modules)?.gap))
    }

    pub fn child(&self, ev: &mut Evaluator, name: &str) -> Eval<Option<Arc<Child>>> {
        ev.recall(self.names)?.children.get(name).map(|&(child, _)| ev.recall(child)).transpose()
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
    fn of(ev: &mut Evaluator, loc: &Loc, declarations: &[Def], definitions: Memo<Pushed>, top: Top) -> Self {
        let (mut names, mut by_name) = (Self::default(), BTreeMap::<Name, Vec<Def>>::new());
        for &declaration in declarations {
            match ev.force_set(declaration.value, declaration.at) {
                Ok(set) => {
                    for entry in &set.entries {
                        by_name.entry(entry.name.clone()).or_default().push(declaration.part(
                            ev,
                            entry.value,
                            entry.pos,
                        ));
                    }
                    names.gap = names.gap.or(set.gap);
                }
                Err(stop) => {
                    names.gap = names.gap.or(Some(stop.as_unknown()));
                    names.failures.extend(matches!(stop, Stop::Failed(_)).then_some(stop));
                }
            }
        }
        let (is_top, gap) = (definitions == top.definitions, names.gap);
        for (name, declarations) in by_name {
            let heeds_unread = !is_top || !loc.0.is_empty() && name != "_module";
            let (source, parent) = (Source { group: definitions, name: name.clone(), heeds_unread }, loc.clone());
            let place = declarations[0].place;
            names.shared.extend((declarations.len() > 1 && declarations.iter().any(Def::is_own)).then(|| name.clone()));
            let child = ev.memo(move |ev| Child::of(ev, parent.join(&source.name), &declarations, &source, top, gap));
            names.children.insert(name, (child, place));
        }
        names
    }
}

impl Child {
    /// `gap` is why there may be more declarations.
    fn of(
        ev: &mut Evaluator,
        loc: Loc,
        declarations: &[Def],
        source: &Source,
        top: Top,
        mut gap: Option<Unknown>,
    ) -> Eval<Self> {
        let (mut options, mut groups) = (Vec::new(), Vec::new());
        for &declaration in declarations {
            let value = match ev.force(declaration.value) {
                Err(Stop::Unknown(unknown)) if declarations.len() > 1 => {
                    gap = Some(unknown);
                    continue;
                }
                value => value?,
            };
            let tag = value.as_set().and_then(|set| set.get("_type")).map(|tag| ev.force(tag)).transpose()?;
            match (&value, tag.as_ref().and_then(Value::as_str)) {
                (Value::Set(set), Some("option")) => options.push((declaration, Arc::clone(set))),
                (Value::Set(_), None) => groups.push(declaration),
                _ => {
                    let message = format!("`{}` stands under `options`, but is not made by `mkOption`", loc.shown(ev));
                    return Err(Refusal::Malformed(message).at(declaration.at));
                }
            }
        }
        if !options.is_empty() {
            return Ok(Self::Option(Declared::of(ev, loc, options, groups, source.clone(), top, gap)?));
        }
        let (source, own) = (source.clone(), loc.clone());
        let definitions = ev.memo(move |ev| source.definitions(ev).map(|defs| push_down(ev, defs)));
        let names = ev.memo(move |ev| {
            let names = Names::of(ev, &own, &groups, definitions, top);
            Ok(Names { gap: names.gap.or(gap), ..names })
        });
        Ok(Self::Group(Arc::new(Group { loc, names, definitions, top })))
    }
}
