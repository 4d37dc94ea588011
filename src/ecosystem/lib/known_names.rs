//! Functions whose signature speaks of maps, called on names that are known. An annotation may ask for just those
//! names, so inside one they are kept. Elsewhere one fitting member of the map's values is enough anyway.

use crate::check::{Call, Checker, Entry, Item, Listing, Shape, Thunk, TypingRule, Value};
use crate::types::{Record, Type};

pub fn rule<'a>(name: &str) -> Option<&'a TypingRule<'a>> {
    Some(match name.strip_prefix("attrsets.")? {
        "attrVals" => &attr_vals,
        "cartesianProduct" => &|checker, call| combination(checker, call, 0).map(|it| checker.list_of(it)),
        "getAttrFromPath" => &get_attr_from_path,
        "getAttrs" => &get_attrs,
        "mapCartesianProduct" => &map_cartesian_product,
        "mergeAttrsList" => &merge_attrs_list,
        "overrideExisting" => &override_existing,
        "setAttrByPath" => &set_attr_by_path,
        "unionOfDisjoint" => &union_of_disjoint,
        _ => return None,
    })
}

fn argument<'a>(checker: &mut Checker<'a>, call: &Call<'a>, index: usize, kind: Type) -> Option<Value<'a>> {
    call.site.cx.is_sound().then(|| call.argument(checker, index, kind))?
}

/// The elements of the first argument, if it is known how many there are.
fn elements<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Vec<Value<'a>>> {
    let Shape::List(list) = argument(checker, call, 0, Type::LIST)?.shape else { return None };
    list.length()?;
    Some(list.items.iter().map(|item| checker.peek(item.thunk)).collect())
}

fn names<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Vec<&'a str>> {
    elements(checker, call)?.into_iter().map(Value::as_str).collect()
}

fn selections<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Vec<(&'a str, &'a Thunk<'a>)>> {
    let (names, set) = (names(checker, call)?, argument(checker, call, 1, Type::SET)?);
    let (holder, site) = (call.site_of(1), call.site_of(0));
    Some(names.into_iter().map(|name| (name, checker.lazy(move |it| it.select(set, name, holder, site)))).collect())
}

// attrVals [ "a" ] s = [ s.a ]
fn attr_vals<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let fields = selections(checker, call)?;
    Some(checker.list(fields.into_iter().map(|(_, field)| field.into()), true))
}

// getAttrs [ "a" ] s = { inherit (s) a; }
fn get_attrs<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let fields = selections(checker, call)?;
    Some(checker.record(fields))
}

// getAttrFromPath [ "a" "b" ] s = s.a.b
fn get_attr_from_path<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (names, set) = (names(checker, call)?, argument(checker, call, 1, Type::SET)?);
    Some(names.into_iter().fold(set, |set, name| checker.select(set, name, call.site_of(1), call.site_of(0))))
}

// setAttrByPath [ "a" "b" ] v = { a.b = v; }
fn set_attr_by_path<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (names, leaf) = (names(checker, call)?, checker.deferred(call.args.get(1)?, call.site.cx));
    let whole = names.into_iter().rfold(leaf, |inner, name| checker.ready(checker.record([(name, inner)])));
    Some(checker.force(whole))
}

// mergeAttrsList [ a b ] = a // b
fn merge_attrs_list<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let sets = elements(checker, call)?;
    checker.checked_call(call)?;
    sets.into_iter().reduce(|left, right| checker.update(left, right))
}

// unionOfDisjoint a b = a // b, except that a name of both throws.
fn union_of_disjoint<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (left, right) = (argument(checker, call, 0, Type::SET)?, argument(checker, call, 1, Type::SET)?);
    Some(checker.update(left, right))
}

// overrideExisting { a = x; } new = { a = new.a or x; }
fn override_existing<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (old, new) = (argument(checker, call, 0, Type::SET)?, argument(checker, call, 1, Type::ANY)?);
    let mut listing = Some(checker.listing(old)).filter(Listing::is_closed)?;
    let both = checker.update(old, new);
    for entry in &mut listing.entries {
        entry.thunk = checker.lookup(both, entry.name).field?;
    }
    Some(checker.table(listing))
}

/// One of the sets that have, under each name of the argument, an element of the list there.
fn combination<'a>(checker: &mut Checker<'a>, call: &Call<'a>, index: usize) -> Option<&'a Thunk<'a>> {
    let lists = checker.types.record(Record { fields: Vec::new(), rest: Some(Type::LIST) });
    let set = argument(checker, call, index, lists)?;
    let listing = Some(checker.listing(set)).filter(Listing::is_closed)?;
    let entries = listing.entries.into_iter().map(|entry| {
        let thunk = checker.lazy(move |checker| {
            let list = checker.force(entry.thunk);
            checker.any_element(list)
        });
        Entry { thunk, ..entry }
    });
    Some(checker.ready(checker.table(Listing { entries: entries.collect(), others: Vec::new() })))
}

// mapCartesianProduct f s = map f (cartesianProduct s)
fn map_cartesian_product<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (each, function) = (combination(checker, call, 1)?, call.callback(checker, 0)?);
    let result = checker.mapped(function, None, Item::from(each), call.site);
    Some(checker.list([result], false))
}
