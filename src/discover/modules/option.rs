//! One option: its declarations put together.

use std::sync::Arc;

use super::tree::{Source, Top};
use super::{Claims, Def, Loc, Merge, Refusal, merge, required};
use crate::eval::{Eval, Evaluator, Pos, Set, Stop, Thunk, Value};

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
        options: Vec<(Def, Set)>,
        groups: Vec<Def>,
        source: Source,
        top: Top,
        gap: Option<Stop>,
    ) -> Eval<Arc<Self>> {
        let mut fields = Set::EMPTY;
        for (index, &(declaration, own)) in options.iter().enumerate() {
            let unique = ["default", "example", "description", "apply"]
                .into_iter()
                .filter(|name| index > 0 && ev.has(own, name));
            let twin =
                unique.filter_map(|name| options[..index].iter().find(|&&(_, other)| ev.has(other, name))).next();
            if let Some(&(first, _)) = twin {
                return Err(Refusal::DeclaredTwice(loc, [declaration, first]).at(ev, declaration.at));
            }
            fields = if index == 0 { own } else { ev.update_known(own, fields)? };
        }
        let declarations: Vec<_> = options.iter().map(|&(def, _)| def).chain(groups.iter().copied()).collect();
        let doubt = ev.set_gap(fields);
        let (own, is_partial) = (loc.clone(), gap.filter(|_| declarations.len() > 1).or(doubt));
        let types: Vec<_> = options.iter().filter_map(|&(def, own)| Some(def.with(ev.named(own, "type")?))).collect();
        if let (Some(nested), true, None) = (groups.first(), types.is_empty(), is_partial) {
            return Err(declared_beneath(ev, &loc, declarations[0], *nested));
        }
        let ty = ev.lazy(move |ev| match is_partial {
            Some(gap) if types.len() != 1 => Err(gap),
            _ => merged_type(ev, &own, &types, &groups, top),
        });
        let default = options
            .iter()
            .find_map(|&(def, own)| ev.entry_named(own, "default").map(|entry| def.part(ev, entry.value, entry.pos)));
        let defined = source.clone();
        let claims = ev.memo(move |ev| defined.definitions(ev, |_| true).map(|defs| Claims::of(ev, default, &defs)));
        let merge = Merge::new(ev, loc.clone(), ty, claims, Some(top));
        let unless_package = |ev: &mut Evaluator, value| match default {
            Some(_) => value,
            None => unless_package(ev, merge.ty, value, source.clone()),
        };
        let value = match (ev.named(fields, "apply"), doubt) {
            (_, Some(doubt)) => ev.stopped(doubt),
            (Some(apply), _) if ev.is_own(ev.pos(apply)) => {
                let merged = unless_package(ev, merge.value);
                ev.call_later(apply, merged)
            }
            (Some(apply), _) => {
                let applied = ev.call_later(apply, merge.value);
                unless_package(ev, applied)
            }
            (None, _) => unless_package(ev, merge.value),
        };
        Ok(Arc::new(Self { loc, declarations, fields, merge, value, source }))
    }

    /// How many definitions are written, whether or not they count.
    pub fn count(&self, ev: &mut Evaluator) -> usize {
        self.source.count(ev).unwrap_or_default()
    }

    pub fn is_set(&self, ev: &mut Evaluator, flag: &str) -> bool {
        ev.named(self.fields, flag).is_some_and(|flag| ev.force_bool(flag, Pos::NONE).unwrap_or(false))
    }

    /// `lib` makes such options with an `apply` that ignores its argument.
    pub fn retired(&self, ev: &mut Evaluator) -> Option<Retired> {
        let apply = ev.named(self.fields, "apply").filter(|&apply| ev.lies_in(ev.pos(apply), "lib/modules.nix"))?;
        let (pos, env) = ev.force_closure(apply)?;
        if let Some(target) = ev.variable(pos, env, "to") {
            return Some(Retired::Renamed(Loc::read(ev, target)));
        }
        let advice = ev.variable(pos, env, "replacementInstructions")?;
        let advice = ev.force_string(advice, Pos::NONE).map(|advice| ev.shown(advice).trim().to_owned());
        Some(Retired::Removed(advice.unwrap_or_default()))
    }

    /// What `options` has for it.
    pub(super) fn describe(&self, ev: &mut Evaluator) -> Eval {
        let (claims, loc) = (self.merge.claims, self.loc.clone());
        let files = ev.ready_list(&Vec::from_iter(self.declarations.iter().map(|def| def.file)));
        let unknown = ev.stopped(Stop::UNSUPPORTED);
        let own = [
            ("type", self.merge.ty),
            ("value", self.value),
            ("loc", self.loc.value(ev)),
            ("declarations", files),
            ("declarationPositions", unknown),
            ("valueMeta", unknown),
            ("options", ev.ready_list(&[])),
            ("isDefined", merge::is_defined(ev, claims)),
            ("highestPrio", merge::priority(ev, claims)),
            ("definitions", merge::winners(ev, claims, |_, def| def.value)),
            ("files", merge::winners(ev, claims, |_, def| def.file)),
            ("definitionsWithLocations", merge::winners(ev, claims, merge::located)),
            ("__toString", ev.ready_function(move |ev, _, _| Ok(ev.string(loc.shown(ev)).into()))),
        ];
        let own = ev.record(own);
        ev.update(self.fields, own).map(Value::Set)
    }
}

/// The option's `value`, unless it is a package that upstream modules make. That would be unknown in the end, and
/// on the way `system.build.toplevel` forces all of NixOS, and the `apply` of `build.package` all of nixvim.
fn unless_package(ev: &mut Evaluator, ty: Thunk, value: Thunk, source: Source) -> Thunk {
    ev.lazy(move |ev| {
        let is_package = ev.force(ty).is_ok_and(|ty| ev.says(ty, "name", "package"));
        match is_package && source.count(ev)? > 0 && !source.definitions(ev, |_| false)?.iter().any(|def| def.is_direct)
        {
            true => Err(Stop::PACKAGE),
            false => ev.force(value),
        }
    })
}

// The types merge by their own `typeMerge`, and the result gets the submodules of all.
fn merged_type(ev: &mut Evaluator, loc: &Loc, types: &[Def], groups: &[Def], top: Top) -> Eval {
    let Some(first) = types.first() else {
        let arguments = ev.recall(top.modules)?.arguments;
        let lib = ev.named(arguments, "lib").ok_or(Stop::UNSUPPORTED)?;
        return super::lib_type(ev, lib, "unspecified");
    };
    let (mut merged, mut modules) = (ev.force(first.value)?, None::<Vec<Thunk>>);
    for (index, declaration) in types.iter().enumerate() {
        let ty = ev.force(declaration.value)?;
        if index > 0 {
            let (merge, functor) = (required(ev, merged, "typeMerge")?, required(ev, ty, "functor")?);
            let functor = ev.ready(functor);
            merged = ev.call(merge, functor, Pos::NONE)?;
            if let Value::Null = merged {
                return Err(Refusal::DeclaredTwice(loc.clone(), [*declaration, *first]).at(ev, declaration.at));
            }
        }
        if let Some(Value::List(own)) = ev.field(ty, &["getSubModules"])? {
            let (own, unread) = (ev.items(own).to_vec(), ev.list_gap(own).map(|gap| ev.stopped(gap)));
            let located = own.into_iter().chain(unread).map(|module| in_file(ev, *declaration, "imports", module));
            modules = Some(located.chain(modules.into_iter().flatten()).collect());
        }
    }
    let is_submodule = ev.says(merged, "name", "submodule");
    match (modules, groups.first()) {
        (None, None) => Ok(merged),
        (Some(mut modules), nested) if nested.is_none() || is_submodule => {
            modules.extend(groups.iter().map(|group| in_file(ev, *group, "options", group.value)));
            let (substitute, modules) = (required(ev, merged, "substSubModules")?, ev.ready_list(&modules));
            ev.call(substitute, modules, Pos::NONE)
        }
        (_, nested) => Err(declared_beneath(ev, loc, *first, *nested.unwrap_or(first))),
    }
}

fn declared_beneath(ev: &mut Evaluator, loc: &Loc, option: Def, nested: Def) -> Stop {
    Refusal::DeclaredTwice(loc.clone(), [nested, option]).at(ev, nested.at)
}

/// A module in the file of `declaration` that imports `part`, or has it as its options.
fn in_file(ev: &mut Evaluator, declaration: Def, role: &str, part: Thunk) -> Thunk {
    let part = if role == "imports" { ev.ready_list(&[part]) } else { part };
    ev.ready_record([("_file", declaration.file), (role, part)])
}
