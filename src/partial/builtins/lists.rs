//! Builtins on lists. Those that can, keep the known items of a list with a gap.

use std::collections::BTreeMap;

use super::{Run, holds};
use crate::partial::{Entry, Eval, Evaluator, FaultKind, Known, List, Pos, Set, Thunk, Value};

pub(super) const ALL: &[(&str, usize, Run)] = &[
    ("all", 2, |ev, args, at| Ok(Value::Bool(!exists(ev, args, false, at)?))),
    ("any", 2, |ev, args, at| exists(ev, args, true, at).map(Value::Bool)),
    ("concatLists", 1, |ev, args, at| ev.force_list(args[0], at).and_then(|lists| concat(ev, &lists, at))),
    ("concatMap", 2, |ev, args, at| map(ev, args, at).and_then(|lists| concat(ev, &lists, at))),
    ("elem", 2, elem),
    ("elemAt", 2, |ev, args, at| ev.force_int(args[1], at).and_then(|index| item(ev, args[0], index, at))),
    ("filter", 2, |ev, args, at| partition(ev, args, at).map(|[right, _]| right.into())),
    ("foldl'", 3, fold),
    ("genList", 2, gen_list),
    ("genericClosure", 1, generic_closure),
    ("groupBy", 2, group_by),
    ("head", 1, |ev, args, at| item(ev, args[0], 0, at)),
    ("length", 1, |ev, args, at| Ok(Value::Int(ev.force_list(args[0], at)?.all()?.len() as i64))),
    ("map", 2, |ev, args, at| map(ev, args, at).map(Value::from)),
    ("partition", 2, |ev, args, at| {
        let [right, wrong] = partition(ev, args, at)?.map(|half| ev.ready(half));
        Ok(Set::record([("right", right), ("wrong", wrong)]).into())
    }),
    ("sort", 2, |ev, args, at| {
        let list = ev.force_list(args[1], at)?;
        Ok(List { items: sort(ev, args[0], &list.items, at)?, gap: list.gap }.into())
    }),
    ("tail", 1, |ev, args, at| {
        let list = ev.force_list(args[0], at)?;
        ev.spend(list.items.len() / 4)?;
        Ok(Value::list(list.all()?.get(1..).ok_or_else(|| FaultKind::Other.at(at))?.to_vec()))
    }),
];

fn exists(ev: &mut Evaluator, args: &[Thunk], wanted: bool, at: Pos) -> Eval<bool> {
    let list = ev.force_list(args[1], at)?;
    ev.any(list.gap, &list.items, |ev, &item| Ok(holds(ev, args[0], &[item], at)? == wanted))
}

fn elem(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let list = ev.force_list(args[1], at)?;
    ev.any(list.gap, &list.items, |ev, &item| ev.equal_thunks(args[0], item, at)).map(Value::Bool)
}

fn item(ev: &mut Evaluator, list: Thunk, index: i64, at: Pos) -> Eval {
    let list = ev.force_list(list, at)?;
    let items = list.all()?;
    ev.force(*usize::try_from(index).ok().and_then(|index| items.get(index)).ok_or_else(|| FaultKind::Other.at(at))?)
}

fn map(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval<List> {
    let list = ev.force_list(args[1], at)?;
    ev.spend(list.items.len())?;
    Ok(List { items: list.items.iter().map(|&item| ev.call_later(args[0], item, None)).collect(), gap: list.gap })
}

fn concat(ev: &mut Evaluator, lists: &List, at: Pos) -> Eval {
    let mut all = List { items: Vec::new(), gap: lists.gap };
    for &list in &lists.items {
        match ev.force_list(list, at).known()? {
            Ok(list) => ev.append(&mut all, &list)?,
            Err(unknown) => all.gap = all.gap.or(Some(unknown)),
        }
    }
    Ok(all.into())
}

fn partition(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval<[List; 2]> {
    let list = ev.force_list(args[1], at)?;
    let (mut halves, mut gap) = ([Vec::new(), Vec::new()], list.gap);
    for &item in &list.items {
        match holds(ev, args[0], &[item], at).known()? {
            Ok(passes) => halves[usize::from(!passes)].push(item),
            Err(unknown) => gap = gap.or(Some(unknown)),
        }
    }
    Ok(halves.map(|items| List { items, gap }))
}

// A list or set that is folded up from a list with a gap has a gap too.
fn fold(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (list, mut so_far) = (ev.force_list(args[2], at)?, args[1]);
    for &item in &list.items {
        so_far = ev.call_later(args[0], so_far, Some(item));
        let _ = ev.force(so_far).known()?;
    }
    match (ev.force(so_far)?, list.gap) {
        (result, None) => Ok(result),
        (Value::Set(set), gap) => Ok(Set::clone(&set).with_gap(gap).into()),
        (Value::List(list), gap) => Ok(List { items: list.items.clone(), gap }.into()),
        (_, Some(gap)) => Err(gap.into()),
    }
}

fn gen_list(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let length = ev.force_int(args[1], at)?;
    ev.spend(usize::try_from(length).map_err(|_| FaultKind::Other.at(at))?.saturating_mul(16))?;
    let item = |index| {
        let index = ev.ready(Value::Int(index));
        ev.call_later(args[0], index, None)
    };
    Ok(Value::list((0..length).map(item).collect()))
}

fn group_by(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (list, mut groups) = (ev.force_list(args[1], at)?, BTreeMap::<_, Vec<_>>::new());
    for &item in list.all()? {
        let key = ev.force(args[0]).and_then(|function| ev.call(function, item, at))?;
        groups.entry(ev.name(key, at)?).or_default().push(item);
    }
    Ok(Set::of(groups.into_iter().map(|(name, items)| Entry::new(name, ev.ready(Value::list(items)))).collect()).into())
}

/// A stable merge sort. That of the standard library may panic if the order is not total.
fn sort(ev: &mut Evaluator, is_less: Thunk, items: &[Thunk], at: Pos) -> Eval<Vec<Thunk>> {
    if items.len() < 2 {
        return Ok(items.to_vec());
    }
    let (left, right) = items.split_at(items.len() / 2);
    let mut right = sort(ev, is_less, right, at)?.into_iter().peekable();
    let mut sorted = Vec::with_capacity(items.len());
    for first in sort(ev, is_less, left, at)? {
        while let Some(&second) = right.peek()
            && holds(ev, is_less, &[second, first], at)?
        {
            sorted.extend(right.next());
        }
        sorted.push(first);
    }
    sorted.extend(right);
    Ok(sorted)
}

fn generic_closure(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let required = |set: &Set, name| set.get(name).ok_or_else(|| FaultKind::Other.at(at));
    let given = ev.force_set(args[0], at)?;
    let mut pending = ev.force_list(required(&given, "startSet")?, at)?.all()?.to_vec();
    let (mut next, mut keys, mut found) = (0, Vec::<Value>::new(), Vec::new());
    while let Some(&item) = pending.get(next) {
        next += 1;
        let key = ev.force_set(item, at).and_then(|set| ev.force(required(&set, "key")?))?;
        ev.spend(keys.len() / 4)?;
        if !ev.any(None, &keys, |ev, known| ev.equal(known, &key, at))? {
            keys.push(key);
            found.push(item);
            let more = ev.call_later(required(&given, "operator")?, item, None);
            pending.extend(ev.force_list(more, at)?.all()?);
        }
    }
    Ok(Value::list(found))
}
