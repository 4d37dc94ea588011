//! Builtins on lists. Where an item's place in the result is unknown, the result has a gap.

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::Primitive;
use crate::eval::arena::Run;
use crate::eval::{Entry, Eval, Evaluator, List, Pos, Symbol, Thunk, Value};

pub(super) const ALL: &[Primitive] = &[
    ("all", 2, |ev, args, at| has_item_with(ev, false, args, at).map(|found| Value::Bool(!found))),
    ("any", 2, |ev, args, at| has_item_with(ev, true, args, at).map(Value::Bool)),
    ("concatLists", 1, |ev, args, at| {
        let list = ev.force_list(args[0], at)?;
        flat_map(ev, list, |ev, item| ev.force(item), at)
    }),
    ("concatMap", 2, |ev, args, at| {
        let (function, list) = (ev.force_function(args[0], at)?, ev.force_list(args[1], at)?);
        flat_map(ev, list, |ev, item| ev.call(function, item, at), at)
    }),
    ("elem", 2, elem),
    ("elemAt", 2, |ev, args, at| ev.force_int(args[1], at).and_then(|index| item_at(ev, args[0], index, at))),
    ("filter", 2, filter),
    ("foldl'", 3, fold),
    ("genList", 2, gen_list),
    ("genericClosure", 1, generic_closure),
    ("head", 1, |ev, args, at| item_at(ev, args[0], 0, at)),
    ("length", 1, |ev, args, at| ev.force_whole_list(args[0], at).map(|list| ev.int(ev.places(list).len() as i64))),
    ("map", 2, map),
    ("partition", 2, partition),
    ("sort", 2, sort),
    ("tail", 1, tail),
];

fn has_item_with(ev: &mut Evaluator, wanted: bool, args: &[Thunk], at: Pos) -> Eval<bool> {
    let (test, list) = (ev.force_function(args[0], at)?, ev.force_list(args[1], at)?);
    for place in ev.places(list) {
        if ev.holds(test, &[ev.item(place)], at)? == wanted {
            return Ok(true);
        }
    }
    ev.list_gap(list).map_or(Ok(false), Err)
}

fn elem(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let list = ev.force_list(args[1], at)?;
    ev.spend(ev.places(list).len() / 2)?;
    for place in ev.places(list) {
        if ev.equal_parts(args[0], ev.item(place), at)? {
            return Ok(true.into());
        }
    }
    ev.list_gap(list).map_or(Ok(false.into()), Err)
}

#[inline]
fn flat_map(ev: &mut Evaluator, list: List, inner: impl Fn(&mut Evaluator, Thunk) -> Eval, at: Pos) -> Eval {
    let (mut lists, mut gap) = (SmallVec::<[List; 16]>::new(), ev.list_gap(list));
    ev.spend(ev.places(list).len())?;
    for place in ev.places(list) {
        let part = inner(ev, ev.item(place)).and_then(|part| ev.list_of(part, at));
        lists.extend(ev.part(part, &mut gap)?.filter(|&part| part != List::EMPTY));
    }
    ev.concatenate(&lists, gap).map(Value::List)
}

fn item_at(ev: &mut Evaluator, list: Thunk, index: i64, at: Pos) -> Eval {
    let list = ev.force_whole_list(list, at)?;
    match (usize::try_from(index).ok().and_then(|index| ev.items(list).get(index)), ev.items(list).len()) {
        (Some(&item), _) => ev.force(item),
        (None, 0) if index == 0 => Err(ev.invalid(at, "the list is empty, so it has no first element")),
        (None, length) => Err(ev.invalid(at, format!("a list of {length} has no element at index {index}"))),
    }
}

fn tail(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let list = ev.force_whole_list(args[0], at)?;
    match ev.run_of(list) {
        Run { len: 0, .. } => Err(ev.invalid(at, "the list is empty, so it has no tail")),
        Run { start, len } => Ok(ev.list_of_run(Run { start: start + 1, len: len - 1 }, None).into()),
    }
}

fn map(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let list = ev.force_list(args[1], at)?;
    if !ev.places(list).is_empty() {
        ev.force_function(args[0], at)?;
    }
    Ok(ev.list_from(ev.places(list), ev.list_gap(list), |ev, place| ev.call_later(args[0], ev.item(place)))?.into())
}

fn filter(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let list = ev.force_list(args[1], at)?;
    if ev.places(list).is_empty() {
        return Ok(list.into());
    }
    let (test, mut kept, mut gap) =
        (ev.force_function(args[0], at)?, SmallVec::<[Thunk; 16]>::new(), ev.list_gap(list));
    for place in ev.places(list) {
        let item = ev.item(place);
        let is_kept = ev.holds(test, &[item], at);
        if ev.part(is_kept, &mut gap)? == Some(true) {
            kept.push(item);
        }
    }
    Ok(if kept.len() == ev.places(list).len() { list } else { ev.list(&kept, gap) }.into())
}

fn partition(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (test, list) = (ev.force_function(args[0], at)?, ev.force_list(args[1], at)?);
    let (mut sides, mut gap) = ([Vec::new(), Vec::new()], ev.list_gap(list));
    for place in ev.places(list) {
        let item = ev.item(place);
        let is_right = ev.force(item).and_then(|_| ev.holds(test, &[item], at));
        if let Some(is_right) = ev.part(is_right, &mut gap)? {
            sides[usize::from(!is_right)].push(item);
        }
    }
    let [right, wrong] = sides.map(|items| ev.list(&items, gap));
    let entries = [Entry::new(Symbol::RIGHT, ev.ready(right)), Entry::new(Symbol::WRONG, ev.ready(wrong))];
    Ok(ev.sorted_set(&entries, None).into())
}

fn fold(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (function, list) = (ev.force_function(args[0], at)?, ev.force_whole_list(args[2], at)?);
    let (mut so_far, places) = (args[1], ev.places(list));
    for place in places.clone() {
        let next = ev.apply(function, &[so_far, ev.item(place)], at)?;
        if place + 1 == places.end {
            return Ok(next);
        }
        so_far = ev.ready(next);
    }
    ev.force(so_far)
}

fn gen_list(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let length = ev.force_int(args[1], at)?;
    if length < 0 {
        return Err(ev.invalid(at, format!("a list cannot have {length} elements")));
    }
    ev.force_function(args[0], at)?;
    let item = |ev: &mut Evaluator, index: u32| {
        let index = ev.int(index.into());
        let index = ev.ready(index);
        ev.call_later(args[0], index)
    };
    Ok(ev.list_from(0..length.try_into().unwrap_or(u32::MAX), None, item)?.into())
}

fn sort(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let list = ev.force_list(args[1], at)?;
    if ev.places(list).is_empty() {
        return Ok(list.into());
    }
    let (is_less, mut items) = (ev.force_function(args[0], at)?, ev.items(list).to_vec());
    items.iter().try_for_each(|&item| ev.force(item).map(drop))?;
    merge_sort(&mut items, &mut |left, right| ev.holds(is_less, &[left, right], at))?;
    Ok(ev.list(&items, ev.list_gap(list)).into())
}

/// Stable. The standard library's may panic on a comparison that is no order, and cannot stop at a fault.
/// Short stretches are sorted by insertion, as in Nix, so that such a comparison mostly gives what it gives there.
fn merge_sort(items: &mut [Thunk], is_less: &mut impl FnMut(Thunk, Thunk) -> Eval<bool>) -> Eval<()> {
    if items.len() <= 7 {
        for next in 1..items.len() {
            let mut place = if is_less(items[next], items[0])? { 0 } else { next };
            while place > 0 && is_less(items[next], items[place - 1])? {
                place -= 1;
            }
            items[place..=next].rotate_right(1);
        }
        return Ok(());
    }
    let middle = items.len().div_ceil(2);
    merge_sort(&mut items[..middle], is_less)?;
    merge_sort(&mut items[middle..], is_less)?;
    let (left, mut right) = (items[..middle].to_vec(), middle);
    for (taken, &item) in left.iter().enumerate() {
        while right < items.len() && is_less(items[right], item)? {
            items[taken + right - middle] = items[right];
            right += 1;
        }
        items[taken + right - middle] = item;
    }
    Ok(())
}

fn generic_closure(ev: &mut Evaluator, args: &[Thunk], at: Pos) -> Eval {
    let (request, names) = (ev.force_set(args[0], at)?, [ev.symbol("startSet"), ev.symbol("operator")]);
    let start = ev.required(request, names[0], at).and_then(|start| ev.force_whole_list(start, at))?;
    if start == List::EMPTY {
        return Ok(start.into());
    }
    let operator = ev.required(request, names[1], at).and_then(|operator| ev.force_function(operator, at))?;
    let (mut pending, mut found) = (std::collections::VecDeque::from(ev.items(start).to_vec()), Vec::new());
    // Strings and paths, which nearly all keys are, are told apart by their symbols. Other keys are kept in order.
    let (mut names, mut others, mut first) = (FxHashSet::default(), Vec::new(), None);
    while let Some(item) = pending.pop_front() {
        let key =
            ev.force_set(item, at).and_then(|set| ev.required(set, Symbol::KEY, at)).and_then(|key| ev.force(key))?;
        first.replace(key).map(|earlier| ev.is_less(key, earlier, at)).transpose()?;
        let is_new = match key {
            Value::Str(text) | Value::Path(text) => names.insert(ev.intern(text)),
            _ => insert_in_order(ev, &mut others, key, at)?,
        };
        if is_new {
            found.push(item);
            let more = ev.call(operator, item, at).and_then(|more| ev.list_of(more, at))?;
            ev.list_gap(more).map_or(Ok(()), Err)?;
            ev.spend(ev.places(more).len())?;
            pending.extend(ev.items(more));
            ev.require_room::<Thunk>(pending.len() + found.len())?;
        }
    }
    Ok(ev.list(&found, None).into())
}

/// Whether `key` was not among the `keys`.
fn insert_in_order(ev: &mut Evaluator, keys: &mut Vec<Value>, key: Value, at: Pos) -> Eval<bool> {
    let (mut low, mut high) = (0, keys.len());
    while low < high {
        let middle = low.midpoint(high);
        if ev.is_less(keys[middle], key, at)? { low = middle + 1 } else { high = middle }
    }
    let is_new = keys.get(low).map_or(Ok(true), |&next| ev.is_less(key, next, at))?;
    if is_new {
        ev.spend((keys.len() - low) / 16)?;
        keys.insert(low, key);
    }
    Ok(is_new)
}
