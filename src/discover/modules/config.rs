//! `config` and `options`, as Nix code sees them.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Child, Claims, Def, Evaluation, Group, Merge, Named};
use crate::ir::Name;
use crate::partial::{Cause, Entry, Eval, Evaluator, Memo, Pos, Set, Thunk, Value};

/// Fills the thunks that the modules of `evaluation` have been promised.
pub(super) fn tie(ev: &mut Evaluator, evaluation: &Arc<Evaluation>, options: Thunk, arguments: Thunk) {
    let (root, freeform) = (Arc::clone(&evaluation.root), evaluation.freeform);
    ev.fill(evaluation.config, move |ev| {
        let rest = ev.recall(freeform).map(|merge| (*merge).as_ref().map(|merge| merge.value));
        let rest = rest.unwrap_or_else(|stop| Some(ev.unknown(stop.as_unknown())));
        config(ev, &root, rest)
    });
    let root = Arc::clone(&evaluation.root);
    ev.fill(options, move |ev| described(ev, &root));
    let root = Arc::clone(&evaluation.root);
    ev.fill(arguments, move |ev| {
        let supplied = setting(ev, &root, "args")?;
        let Value::Set(supplied) = supplied else { return Ok(supplied) };
        let gap = root.gap(ev)?;
        Ok(Set::clone(&supplied).with_gap(gap).into())
    });
}

/// The value of `_module.name`.
fn setting(ev: &mut Evaluator, root: &Group, name: &str) -> Eval {
    let option = root.option(ev, &["_module", name]).ok_or(Cause::Failure.at(Pos::NONE))?;
    ev.force(option.value)
}

/// Every instance of a submodule asks for this, and few define it.
fn freeform_type(ev: &mut Evaluator, root: &Group) -> Eval {
    const NAME: &str = "freeformType";
    if let Ok(Some(Child::Group(settings))) = root.child(ev, "_module").as_ref().map(Option::as_deref)
        && ev.recall(settings.definitions).is_ok_and(|it| it.lacks(NAME))
    {
        return Ok(Value::Null);
    }
    setting(ev, root, NAME)
}

impl Evaluation {
    /// Whether a definition that no option takes is sure to be refused.
    pub fn is_strict(&self, ev: &mut Evaluator) -> bool {
        matches!(setting(ev, &self.root, "check"), Ok(Value::Bool(true)))
            && matches!(self.freeform_type(ev), Ok(Value::Null))
    }

    pub fn freeform_type(&self, ev: &mut Evaluator) -> Eval {
        freeform_type(ev, &self.root)
    }

    /// The module argument `name`, as any module would get it.
    pub fn argument(&self, ev: &mut Evaluator, name: &str) -> Option<Thunk> {
        let special = ev.recall(self.modules).ok()?.arguments.get(name);
        special.or_else(|| setting(ev, &self.root, "args").ok()?.as_set()?.get(name))
    }
}

/// The values of the options in `group`, over `rest`, which is its part of the free-form settings.
pub(super) fn config(ev: &mut Evaluator, group: &Arc<Group>, rest: Option<Thunk>) -> Eval {
    let (names, gap) = (ev.recall(group.names)?, group.gap(ev)?);
    ev.spend(names.children.len())?;
    let rest = rest.map(|rest| super::known_entries(ev, rest)).unwrap_or_default();
    let entries = names.children.iter().map(|(name, &Named { child, place: pos, .. })| {
        let inner = rest.get(name).or_else(|| rest.gap.map(|gap| ev.unknown(gap)));
        let value = ev.lazy(move |ev| match &*ev.recall(child)? {
            Child::Group(group) => config(ev, group, inner),
            Child::Option(option) => ev.force(option.value),
        });
        // What the project passes on of `config` is not its own definition.
        Entry { name: name.clone(), value, pos: if ev.is_own(pos) { Pos::NONE } else { pos } }
    });
    let declared = Set { entries: entries.collect(), gap, ..Set::default() };
    let all = if rest.entries.is_empty() { declared.with_gap(rest.gap) } else { rest.update(&declared) };
    Ok(Set { tag: Some(group.clone()), ..all }.into())
}

pub(super) fn described(ev: &mut Evaluator, group: &Group) -> Eval {
    let (names, gap) = (ev.recall(group.names)?, group.gap(ev)?);
    ev.spend(names.children.len())?;
    let entries = names.children.iter().map(|(name, &Named { child, .. })| {
        let value = ev.lazy(move |ev| match &*ev.recall(child)? {
            Child::Group(group) => described(ev, group),
            Child::Option(option) => Ok(option.describe(ev)),
        });
        Entry::new(name.clone(), value)
    });
    Ok(Set { entries: entries.collect(), gap, ..Set::default() }.into())
}

pub(super) fn freeform(ev: &mut Evaluator, root: &Arc<Group>) -> Memo<Option<Arc<Merge>>> {
    let root = Arc::clone(root);
    ev.memo(move |ev| {
        let ty = freeform_type(ev, &root)?;
        if let Value::Null = ty {
            return Ok(None);
        }
        let (ty, group) = (ev.ready(ty), Arc::clone(&root));
        let claims = ev.memo(move |ev| {
            let mut defs = unmatched(ev, &group)?;
            defs.extend(&ev.recall(group.definitions)?.unread);
            Ok(Claims::of(ev, None, &defs))
        });
        let is_needed = ev.recall(claims).map_or(true, |it| !it.winners.is_empty() || it.doubt().is_some());
        Ok(is_needed.then(|| Merge::new(ev, root.loc.clone(), ty, claims, None)))
    })
}

/// The definitions in `group` that no option takes, each as a definition of the group.
fn unmatched(ev: &mut Evaluator, group: &Group) -> Eval<Vec<Def>> {
    let pushed = ev.recall(group.definitions)?;
    let names: BTreeSet<&Name> = pushed.by_name.keys().chain(pushed.asleep.keys()).collect();
    let mut all = Vec::new();
    for name in names {
        let defs = match group.child(ev, name).as_ref().map(Option::as_deref) {
            Ok(None) => group.definitions_of(ev, name)?,
            Ok(Some(Child::Group(inner))) => ev.deeper(|ev| unmatched(ev, inner))?,
            _ => continue,
        };
        all.extend(defs.into_iter().map(|def| {
            let entry =
                Entry { name: name.clone(), value: def.value, pos: if def.is_direct { def.at } else { def.place } };
            def.with(ev.ready(Set::of(vec![entry])))
        }));
    }
    Ok(all)
}
