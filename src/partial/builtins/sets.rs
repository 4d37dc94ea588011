//! Builtins on sets.

use std::collections::BTreeMap;

use super::Run;
use crate::ir::Name;
use crate::partial::{Entry, Eval, Evaluator, FaultKind, Field, Known, List, Pos, Set, Thunk, Value};

pub(super) const ALL: &[(&str, usize, Run)] = &[
    ("attrNames", 1, |ev, args, at| listed(ev, args[0], at, |ev, it| ev.name_of(it))),
    ("attrValues", 1, |ev, args, at| listed(ev, args[0], at, |_, it| it.value)),
    ("catAttrs", 2, cat_attrs),
    ("getAttr", 2, get_attr),
    ("hasAttr", 2, |ev, args, at| {
        let (name, set) = (name(ev, args[0], at)?, ev.force_set(args[1], at)?);
        match ev.lookup(&set, &name) {
            Field::Unknown(unknown) => Err(unknown.into()),
            field => Ok(Value::Bool(matches!(field, Field::Found(_)))),
        }
    }),
    ("intersectAttrs", 2, intersect_attrs),
    ("listToAttrs", 1, list_to_attrs),
    ("mapAttrs", 2, map_attrs),
    ("removeAttrs", 2, remove_attrs),
    ("unsafeGetAttrPos", 2, position),
    ("zipAttrsWith", 2, zip_attrs_with),
];

impl Evaluator {
    fn name_of(&mut self, entry: &Entry) -> Thunk {
        let is_private = self.private.contains(&entry.name);
        self.ready(Value::Str(crate::partial::Str { text: entry.name.clone(), is_private }))
    }
}

fn name(ev: &mut Evaluator, thunk: Thunk, at: Pos) -> Eval<Name> {
    ev.force(thunk).and_then(|value| ev.name(value, at))
}

fn listed(ev: &mut Evaluator, set: Thunk, at: Pos, item: fn(&mut Evaluator, &Entry) -> Thunk) -> Eval {
    let set = ev.force_set(set, at)?;
    ev.spend(set.entries.len())?;
    Ok(List { items: set.entries.iter().map(|entry| item(ev, entry)).collect(), gap: set.unlisted() }.into())
}

fn cat_attrs(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (name, sets) = (name(ev, args[0], at)?, ev.force_list(args[1], at)?);
    let mut found = List { items: Vec::new(), gap: sets.gap };
    for &set in &sets.items {
        match ev.force_set(set, at).known()?.map_or_else(Field::Unknown, |set| ev.lookup(&set, &name)) {
            Field::Found(value) => found.items.push(value),
            Field::Unknown(unknown) => found.gap = found.gap.or(Some(unknown)),
            Field::Missing => {}
        }
    }
    Ok(found.into())
}

fn get_attr(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (name, set) = (name(ev, args[0], at)?, ev.force_set(args[1], at)?);
    match ev.lookup(&set, &name) {
        Field::Found(value) => ev.force(value),
        Field::Unknown(unknown) => Err(unknown.into()),
        Field::Missing => Err(FaultKind::MissingAttribute { name, set, step: 0 }.at(at)),
    }
}

fn intersect_attrs(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (names, values) = (ev.force_set(args[0], at)?, ev.force_set(args[1], at)?);
    ev.spend(names.entries.len() / 4)?;
    let mut both = Set::default().with_gap(names.unlisted());
    for Entry { name, .. } in &names.entries {
        match (values.entry(name), ev.lookup(&values, name)) {
            (Some(entry), _) => both.entries.push(entry.clone()),
            (_, Field::Found(value)) => both.entries.push(Entry::new(name.clone(), value)),
            (_, Field::Unknown(unknown)) => both.gap = Some(unknown),
            (_, Field::Missing) => {}
        }
    }
    Ok(both.into())
}

fn list_to_attrs(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let pairs = ev.force_list(args[0], at)?;
    let (mut entries, mut gap) = (Vec::with_capacity(pairs.items.len()), pairs.gap);
    for &pair in &pairs.items {
        let entry = ev.force_set(pair, at).and_then(|pair| match (pair.get("name"), pair.entry("value")) {
            (Some(key), Some(value)) => Ok(Entry { name: name(ev, key, at)?, ..*value }),
            _ => Err(pair.gap.map_or_else(|| FaultKind::Other.at(at), Into::into)),
        });
        match entry.known()? {
            Ok(entry) => entries.push(entry),
            Err(unknown) => gap = gap.or(Some(unknown)),
        }
    }
    Ok(Set::of(entries).with_gap(gap).into())
}

fn map_attrs(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let set = ev.force_set(args[1], at)?;
    ev.spend(set.entries.len())?;
    let mapped = set.entries.iter().map(|entry| {
        let name = ev.name_of(entry);
        Entry { value: ev.call_later(args[0], name, Some(entry.value)), ..entry.clone() }
    });
    Ok(Set { entries: mapped.collect(), gap: set.unlisted(), ..Set::default() }.into())
}

fn remove_attrs(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (set, names) = (ev.force_set(args[0], at)?, ev.force_list(args[1], at)?);
    ev.spend((set.entries.len() + names.items.len()) / 2)?;
    let mut names = names.all()?.iter().map(|&it| name(ev, it, at)).collect::<Eval<Vec<_>>>()?;
    names.sort();
    let entries = set.entries.iter().filter(|entry| names.binary_search(&entry.name).is_err()).cloned().collect();
    Ok(Set { entries, gap: set.gap, base: set.base.clone(), tag: None }.into())
}

fn position(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (name, set) = (name(ev, args[0], at)?, ev.force_set(args[1], at)?);
    let Some(file) = set.entry(&name).and_then(|entry| ev.file(entry.pos)) else { return Ok(Value::Null) };
    let file = Value::string(file.path().to_string_lossy());
    let unknown = ev.unknown(crate::partial::Cause::Unsupported.at(at));
    Ok(Set::record([("file", ev.ready(file)), ("line", unknown), ("column", unknown)]).into())
}

fn zip_attrs_with(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let sets = ev.force_list(args[1], at)?;
    let (mut by_name, mut gap) = (BTreeMap::<Name, (Pos, Vec<_>)>::new(), sets.gap);
    for &set in &sets.items {
        let set = ev.force_set(set, at).known()?;
        gap = gap.or(set.as_ref().map_or_else(|unknown| Some(*unknown), |set| set.unlisted()));
        for entry in set.iter().flat_map(|set| &set.entries) {
            ev.spend(1)?;
            by_name.entry(entry.name.clone()).or_insert((entry.pos, Vec::new())).1.push(entry.value);
        }
    }
    // As in `//`, what is not known is taken to add names, and to leave those alone that are known.
    let zipped = by_name.into_iter().map(|(name, (pos, items))| {
        let entry = Entry { name, value: ev.ready(Value::list(items)), pos };
        let name = ev.name_of(&entry);
        Entry { value: ev.call_later(args[0], name, Some(entry.value)), ..entry }
    });
    Ok(Set { entries: zipped.collect(), gap, ..Set::default() }.into())
}
