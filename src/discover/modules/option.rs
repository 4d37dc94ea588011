//! One option: its declarations put together.

use std::sync::Arc;

use super::tree::{Source, Top};
use super::{Claims, Def, Loc, Merge, Refusal, merge, required};
use crate::partial::{Cause, Entry, Eval, Evaluator, FaultKind, Pos, Set, Stop, Thunk, Unknown, Value};

pub(crate) struct Declared {
    pub loc: Loc,
    pub declarations: Vec<Def>,
    /// The arguments of all its `mkOption`s.
    pub fields: Set,
    pub merge: Arc<Merge>,
    /// After `apply`.
    pub value: Thunk,
    source: Source,
}

/// An option that is there only for the sake of old configurations.
pub(crate) enum Retired {
    /// With its new path.
    Renamed(Loc),
    /// With its author's advice.
    Removed(String),
}

impl Declared {
    /// `groups` are options declared beneath this one, which add to its submodule.
    pub(super) fn of(
        ev: &mut Evaluator,
        loc: Loc,
        options: Vec<(Def, Arc<Set>)>,
        groups: Vec<Def>,
        source: Source,
        top: Top,
        gap: Option<Unknown>,
    ) -> Eval<Arc<Self>> {
        let mut fields = Set::default();
        for (index, (declaration, own)) in options.iter().enumerate() {
            let unique =
                ["default", "example", "description", "apply"].into_iter().filter(|it| own.entry(it).is_some());
            let twin =
                unique.filter_map(|name| options[..index].iter().find(|(_, it)| it.entry(name).is_some())).next();
            if let Some((first, _)) = twin {
                return Err(Refusal::DeclaredTwice(loc, [*declaration, *first]).at(declaration.at));
            }
            fields = own.update(&fields);
        }
        let declarations: Vec<_> = options.iter().map(|(it, _)| *it).chain(groups.iter().copied()).collect();
        let (own, is_partial) = (loc.clone(), gap.filter(|_| declarations.len() > 1).or(fields.gap));
        let types: Vec<_> = options.iter().filter_map(|(def, it)| Some(def.with(it.get("type")?))).collect();
        let ty = ev.lazy(move |ev| match is_partial {
            Some(gap) if types.len() != 1 => Err(gap.into()),
            _ => merged_type(ev, &own, &types, &groups, top),
        });
        let default = options.iter().find_map(|(def, it)| it.entry("default").map(|it| def.part(ev, it.value, it.pos)));
        let defined = source.clone();
        let claims = ev.memo(move |ev| defined.definitions(ev, |_| true).map(|defs| Claims::of(ev, default, &defs)));
        let merge = Merge::new(ev, loc.clone(), ty, claims, Some(top));
        let (apply, doubt) = (fields.get("apply"), fields.gap);
        let unless_package = |ev: &mut Evaluator, value| match fields.get("default") {
            Some(_) => value,
            None => unless_package(ev, merge.ty, value, source.clone()),
        };
        let value = match (apply, doubt) {
            (_, Some(doubt)) => ev.unknown(doubt),
            (Some(apply), _) if ev.is_own(ev.pos(apply)) => {
                let merged = unless_package(ev, merge.value);
                ev.call_later(apply, merged, None)
            }
            (Some(apply), _) => {
                let applied = ev.call_later(apply, merge.value, None);
                unless_package(ev, applied)
            }
            (None, _) => unless_package(ev, merge.value),
        };
        Ok(Arc::new(Self { loc, declarations, fields, merge, value, source }))
    }

    /// With their conditions and priorities. Of the modules that sleep, only those count whose index `is_wanted`.
    pub fn definitions(&self, ev: &mut Evaluator, is_wanted: impl Fn(u32) -> bool) -> Vec<Def> {
        self.source.definitions(ev, is_wanted).unwrap_or_default()
    }

    /// How many definitions are written, whether or not they count.
    pub fn count(&self, ev: &mut Evaluator) -> usize {
        self.source.count(ev).unwrap_or_default()
    }

    pub fn is_set(&self, ev: &mut Evaluator, flag: &str) -> bool {
        self.fields.get(flag).is_some_and(|it| ev.force_bool(it, Pos::NONE).unwrap_or(false))
    }

    /// `lib` makes such options with an `apply` that ignores its argument.
    pub fn retired(&self, ev: &mut Evaluator) -> Option<Retired> {
        let apply = self.fields.get("apply")?;
        if !ev.file(ev.pos(apply))?.path().ends_with("lib/modules.nix") {
            return None;
        }
        let Value::Closure(pos, env) = ev.force(apply).ok()? else { return None };
        if let Some(target) = ev.variable(pos, env, "to") {
            return Some(Retired::Renamed(Loc::read(ev, target)));
        }
        let advice = ev.variable(pos, env, "replacementInstructions")?;
        Some(Retired::Removed(
            ev.force(advice).ok().and_then(|it| Some(it.as_str()?.trim().to_owned())).unwrap_or_default(),
        ))
    }

    /// What `options` has for it.
    pub(super) fn describe(&self, ev: &mut Evaluator) -> Value {
        let (claims, loc) = (self.merge.claims, self.loc.clone());
        let files = ev.ready(Value::list(self.declarations.iter().map(|it| it.file).collect()));
        let unknown = ev.unknown(Cause::Unsupported.at(Pos::NONE));
        let own = Set::record([
            ("type", self.merge.ty),
            ("value", self.value),
            ("loc", self.loc.value(ev)),
            ("declarations", files),
            ("declarationPositions", unknown),
            ("valueMeta", unknown),
            ("options", ev.ready(Value::list(Vec::new()))),
            ("isDefined", merge::is_defined(ev, claims)),
            ("highestPrio", merge::priority(ev, claims)),
            ("definitions", merge::winners(ev, claims, |_, def| def.value)),
            ("files", merge::winners(ev, claims, |_, def| def.file)),
            ("definitionsWithLocations", merge::winners(ev, claims, merge::located)),
            ("__toString", ev.ready(Value::function(1, move |_, _, _| Ok(Value::string(loc.to_string()))))),
        ]);
        self.fields.update(&own).into()
    }
}

/// The option's `value`, unless it is a package that upstream modules make. That would be unknown in the end, and
/// on the way `system.build.toplevel` forces all of NixOS, and the `apply` of `build.package` all of nixvim.
fn unless_package(ev: &mut Evaluator, ty: Thunk, value: Thunk, source: Source) -> Thunk {
    ev.lazy(move |ev| {
        let is_package =
            ev.force(ty).is_ok_and(|ty| ev.peek(&ty, &["name"]).is_some_and(|it| it.as_str() == Some("package")));
        match is_package && source.count(ev)? > 0 && !source.definitions(ev, |_| false)?.iter().any(|def| def.is_direct)
        {
            true => Err(Cause::Package.at(Pos::NONE).into()),
            false => ev.force(value),
        }
    })
}

// The types merge by their own `typeMerge`, and the result gets the submodules of all.
fn merged_type(ev: &mut Evaluator, loc: &Loc, types: &[Def], groups: &[Def], top: Top) -> Eval {
    let Some(first) = types.first() else {
        let lib = ev.recall(top.modules)?.arguments.get("lib").ok_or_else(|| FaultKind::Other.at(Pos::NONE))?;
        return super::lib_type(ev, lib, "unspecified");
    };
    let (mut merged, mut modules) = (ev.force(first.value)?, None::<Vec<Thunk>>);
    for (index, declaration) in types.iter().enumerate() {
        let ty = ev.force(declaration.value)?;
        if index > 0 {
            let (merge, functor) = (required(ev, &merged, "typeMerge")?, required(ev, &ty, "functor")?);
            let functor = ev.ready(functor);
            merged = ev.call(merge, functor, Pos::NONE)?;
            if let Value::Null = merged {
                return Err(Refusal::DeclaredTwice(loc.clone(), [*declaration, *first]).at(declaration.at));
            }
        }
        if let Some(Value::List(own)) = ev.field(&ty, &["getSubModules"])? {
            let unread = own.gap.map(|gap| ev.unknown(gap));
            let located = own.items.iter().copied().chain(unread).map(|it| in_file(ev, *declaration, "imports", it));
            modules = Some(located.chain(modules.into_iter().flatten()).collect());
        }
    }
    let is_submodule = ev.peek(&merged, &["name"]).is_some_and(|name| name.as_str() == Some("submodule"));
    match (modules, groups.first()) {
        (None, None) => Ok(merged),
        (Some(mut modules), nested) if nested.is_none() || is_submodule => {
            modules.extend(groups.iter().map(|group| in_file(ev, *group, "options", group.value)));
            let (substitute, modules) = (required(ev, &merged, "substSubModules")?, ev.ready(Value::list(modules)));
            ev.call(substitute, modules, Pos::NONE)
        }
        (_, nested) => Err(declared_beneath(loc, *first, *nested.unwrap_or(first))),
    }
}

fn declared_beneath(loc: &Loc, option: Def, nested: Def) -> Stop {
    Refusal::DeclaredTwice(loc.clone(), [nested, option]).at(nested.at)
}

/// A module in the file of `declaration` that imports `part`, or has it as its options.
fn in_file(ev: &mut Evaluator, declaration: Def, role: &str, part: Thunk) -> Thunk {
    let part = if role == "imports" { ev.ready(Value::list(vec![part])) } else { part };
    ev.ready(Set::of(vec![Entry::new("_file", declaration.file), Entry::new(role, part)]))
}
