//! `config` and `options`, as Nix code sees them.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Child, Claims, Def, Evaluation, Group, Merge, Named};
use crate::eval::{Entry, Eval, Evaluator, Memo, Pos, Set, Stop, Thunk, Value};
use crate::ir::Name;

/// Fills the thunks that the modules of `evaluation` have been promised.
pub(super) fn tie(ev: &mut Evaluator, evaluation: &Arc<Evaluation>, options: Thunk, arguments: Thunk) {
    let (root, freeform) = (Arc::clone(&evaluation.root), evaluation.freeform);
    ev.fill(evaluation.config, move |ev| {
        let rest = ev.recall(freeform).map(|merge| (*merge).as_ref().map(|merge| merge.value));
        let rest = rest.unwrap_or_else(|stop| Some(ev.stopped(ev.as_unknown(stop))));
        config(ev, &root, rest).map(Value::Set)
    });
    let root = Arc::clone(&evaluation.root);
    ev.fill(options, move |ev| described(ev, &root).map(Value::Set));
    let root = Arc::clone(&evaluation.root);
    ev.fill(arguments, move |ev| {
        let supplied = setting(ev, &root, "args")?;
        let Value::Set(supplied) = supplied else { return Ok(supplied) };
        let gap = root.gap(ev)?;
        Ok(ev.with_gap(supplied, gap).into())
    });
}

/// The value of `_module.name`.
fn setting(ev: &mut Evaluator, root: &Group, name: &str) -> Eval {
    let option = root.option(ev, &["_module", name]).ok_or(Stop::FAILURE)?;
    ev.force(option.value)
}

/// Every instance of a submodule asks for this, and few define it.
fn freeform_type(ev: &mut Evaluator, root: &Group) -> Eval {
    const NAME: &str = "freeformType";
    if let Ok(Some(Child::Group(settings))) = root.child(ev, "_module").as_ref().map(Option::as_deref)
        && ev.recall(settings.definitions).is_ok_and(|pushed| pushed.lacks(NAME))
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
        let special = ev.recall(self.modules).ok()?.arguments;
        ev.named(special, name)
            .or_else(|| setting(ev, &self.root, "args").ok()?.as_set().and_then(|late| ev.named(late, name)))
    }
}

/// The values of the options in `group`, over `rest`, which is its part of the free-form settings.
pub(super) fn config(ev: &mut Evaluator, group: &Arc<Group>, rest: Option<Thunk>) -> Eval<Set> {
    let (names, gap) = (ev.recall(group.names)?, group.gap(ev)?);
    ev.proceed(names.children.len())?;
    let rest = rest.map_or(Set::EMPTY, |rest| super::known_entries(ev, rest));
    let declared = names.children.iter().map(|(name, &Named { child, place: pos, .. })| {
        let name = ev.symbol_for(name);
        let inner = ev.get(rest, name).or_else(|| ev.set_gap(rest).map(|gap| ev.stopped(gap)));
        let value = ev.lazy(move |ev| match &*ev.recall(child)? {
            Child::Group(group) => config(ev, group, inner).map(Value::Set),
            Child::Option(option) => ev.force(option.value),
        });
        // What the project passes on of `config` is not its own definition.
        Entry { name, value, pos: if ev.is_own(pos) { Pos::NONE } else { pos } }
    });
    let mut entries: Vec<_> = declared.collect();
    entries.extend(ev.entries(rest).iter());
    let all = ev.set(entries, gap.or(ev.set_gap(rest)));
    Ok(ev.tag(all, group.clone()))
}

pub(super) fn described(ev: &mut Evaluator, group: &Group) -> Eval<Set> {
    let (names, gap) = (ev.recall(group.names)?, group.gap(ev)?);
    ev.proceed(names.children.len())?;
    let entries = names.children.iter().map(|(name, &Named { child, .. })| {
        let value = ev.lazy(move |ev| match &*ev.recall(child)? {
            Child::Group(group) => described(ev, group).map(Value::Set),
            Child::Option(option) => option.describe(ev),
        });
        Entry::new(ev.symbol_for(name), value)
    });
    let entries = entries.collect();
    Ok(ev.set(entries, gap))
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
        let is_needed = ev.recall(claims).map_or(true, |claims| !claims.is_empty());
        Ok(is_needed.then(|| Merge::unchecked(ev, root.loc.clone(), ty, claims)))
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
            Ok(Some(Child::Group(inner))) => ev.descend(|ev| unmatched(ev, inner))?,
            _ => continue,
        };
        all.extend(defs.into_iter().map(|def| {
            let pos = if def.is_direct { def.at } else { def.place };
            let entry = Entry { name: ev.symbol_for(name), value: def.value, pos };
            let set = ev.set(vec![entry], None);
            def.with(ev.ready(set))
        }));
    }
    Ok(all)
}
