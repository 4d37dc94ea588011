//! Builtins on sets.

use smallvec::SmallVec;

use super::Primitive;
use crate::eval::{Entry, Eval, Evaluator, Field, Pos, Set, Stop, Symbol, Thunk};

pub(super) const ALL: &[Primitive] = &[
    ("attrNames", 1, |ev, args, at| listed(ev, args[0], |ev, entry| ev.name_thunk(entry.name), at)),
    ("attrValues", 1, |ev, args, at| listed(ev, args[0], |_, entry| entry.value, at)),
    ("catAttrs", 2, cat_attrs),
    ("getAttr", 2, |ev, args, at| {
        let (name, set) = (ev.force_name(args[0], at)?, ev.force_set(args[1], at)?);
        ev.required(set, name, at).and_then(|found| ev.force(found))
    }),
    ("groupBy", 2, group_by),
    ("hasAttr", 2, |ev, args, at| {
        let (name, set) = (ev.force_name(args[0], at)?, ev.force_set(args[1], at)?);
        Ok(ev.optional(set, name)?.is_some().into())
    }),
    ("intersectAttrs", 2, intersect_attrs),
    ("listToAttrs", 1, list_to_attrs),
    ("mapAttrs", 2, |ev, args, at| {
        let set = ev.force_set(args[1], at)?;
        ev.map_entries(set, |ev, entry| ev.call_later_with_two(args[0], ev.name_thunk(entry.name), entry.value))
            .map(|mapped| ev.with_places(mapped.into(), |_| vec![args[1]]))
    }),
    ("removeAttrs", 2, remove_attrs),
    ("unsafeGetAttrPos", 2, |ev, args, at| {
        let (name, set) = (ev.force_name(args[0], at)?, ev.force_set(args[1], at)?);
        ev.optional(set, name)?;
        Ok(ev.position(ev.entry(set, name).map_or(Pos::NONE, |entry| entry.pos), Some(name)))
    }),
    ("zipAttrsWith", 2, zip_attrs_with),
];

#[inline]
fn listed(ev: &mut Evaluator, set: Thunk, item: impl Fn(&Evaluator, Entry) -> Thunk, at: Pos) -> Eval {
    let set = ev.force_set(set, at)?;
    let entries = ev.alphabetical(set);
    Ok(ev.list_from(0..entries.len() as u32, ev.set_gap(set), |ev, index| item(ev, entries[index as usize]))?.into())
}

fn cat_attrs(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (name, list) = (ev.force_name(args[0], at)?, ev.force_list(args[1], at)?);
    let (mut found, mut gap) = (SmallVec::<[Thunk; 16]>::new(), ev.list_gap(list));
    ev.spend(ev.places(list).len())?;
    for place in ev.places(list) {
        let field = ev.force_set(ev.item(place), at).and_then(|set| ev.optional(set, name));
        found.extend(ev.part(field, &mut gap)?.flatten());
    }
    Ok(ev.list(&found, gap).into())
}

/// A set with `value(ev, name, list)` for the list of each name's items.
fn grouped(
    ev: &mut Evaluator,
    mut items: Vec<(Symbol, Thunk)>,
    gap: Option<Stop>,
    value: impl Fn(&mut Evaluator, Symbol, Thunk) -> Thunk,
) -> Eval {
    ev.allocate::<Entry>(items.len())?;
    items.sort_by_key(|&(name, _)| name);
    let start = ev.sets.entries.end();
    for group in items.chunk_by(|left, right| left.0 == right.0) {
        let run = ev.values.items.extend(group.iter().map(|&(_, item)| item));
        let (name, list) = (group[0].0, ev.list_of_run(run, gap));
        let list = ev.ready(list);
        let entry = Entry::new(name, value(ev, name, list));
        ev.sets.entries.push(entry);
    }
    Ok(ev.set_since(start, gap).into())
}

fn group_by(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (function, list) = (ev.force_function(args[0], at)?, ev.force_list(args[1], at)?);
    let (mut items, mut gap) = (Vec::new(), ev.list_gap(list));
    for place in ev.places(list) {
        let item = ev.item(place);
        let name = ev.call(function, item, at).and_then(|name| ev.name_of(name, at));
        items.extend(ev.part(name, &mut gap)?.map(|name| (name, item)));
    }
    grouped(ev, items, gap, |_, _, list| list)
}

fn zip_attrs_with(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    ev.force_function(args[0], at)?;
    let list = ev.force_list(args[1], at)?;
    let (mut items, mut gap) = (Vec::new(), ev.list_gap(list));
    ev.spend(ev.places(list).len())?;
    for place in ev.places(list) {
        let set = ev.force_set(ev.item(place), at);
        if let Some(set) = ev.part(set, &mut gap)? {
            gap = gap.or(ev.set_gap(set));
            items.extend(ev.entries(set).iter().map(|entry| (entry.name, entry.value)));
            ev.require_room::<Entry>(items.len())?;
        }
    }
    grouped(ev, items, gap, |ev, name, list| ev.call_later_with_two(args[0], ev.name_thunk(name), list))
        .map(|zipped| ev.with_places(zipped, |ev| ev.items(list).to_vec()))
}

fn intersect_attrs(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (names, values) = (ev.force_set(args[0], at)?, ev.force_set(args[1], at)?);
    if ev.base(values).is_some() {
        return Ok(ev.intersect_with_base(names, values).into());
    }
    let are_names_fewer = ev.size_bound(names) < ev.size_bound(values);
    let (few, many) = if are_names_fewer { (names, values) } else { (values, names) };
    let (entries, mut gap) = (ev.flattened(few)?, ev.set_gap(few));
    let start = ev.sets.entries.end();
    for index in entries.indices() {
        let own = ev.sets.entries[index];
        match ev.entry(many, own.name) {
            Some(&other) => _ = ev.sets.entries.push(if are_names_fewer { other } else { own }),
            None => gap = gap.or(ev.set_gap(many)),
        }
    }
    Ok(ev.set_since(start, gap).into())
}

fn list_to_attrs(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let list = ev.force_list(args[0], at)?;
    let (mut pairs, mut gap) = (SmallVec::<[(Symbol, Set); 8]>::new(), ev.list_gap(list));
    ev.allocate::<Entry>(ev.places(list).len())?;
    for place in ev.places(list) {
        let pair = ev.force_set(ev.item(place), at).and_then(|pair| {
            let name = ev.required(pair, Symbol::NAME, at)?;
            Ok((ev.force_name(name, at)?, pair))
        });
        pairs.extend(ev.part(pair, &mut gap)?);
    }
    pairs.sort_by_key(|&(name, _)| name);
    pairs.dedup_by_key(|&mut (name, _)| name);
    // The first pair with a name counts, and that may be an unknown one.
    let (unknown, start) = (gap.map(|gap| ev.stopped(gap)), ev.sets.entries.end());
    for (name, pair) in pairs {
        let value = unknown.map_or_else(|| ev.required(pair, Symbol::VALUE, at), Ok)?;
        let pos = ev.entry(pair, Symbol::VALUE).map_or(Pos::NONE, |entry| entry.pos);
        ev.sets.entries.push(Entry { name, value, pos });
    }
    Ok(ev.set_since(start, gap).into())
}

fn remove_attrs(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (set, list) = (ev.force_set(args[0], at)?, ev.force_whole_list(args[1], at)?);
    let mut names = SmallVec::<[Symbol; 32]>::new();
    ev.spend(ev.places(list).len())?;
    for place in ev.places(list) {
        let name = ev.force_name(ev.item(place), at)?;
        names.extend(matches!(ev.lookup(set, name), Field::Found(_)).then_some(name));
    }
    if names.is_empty() {
        return Ok(set.into());
    }
    names.sort_unstable();
    let kept: Vec<_> =
        ev.entries(set).iter().filter(|entry| names.binary_search(&entry.name).is_err()).copied().collect();
    ev.allocate::<Entry>(kept.len())?;
    Ok(ev.sorted_set(&kept, ev.set_gap(set)).into())
}
