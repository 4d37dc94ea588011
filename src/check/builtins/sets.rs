//! Builtins on sets.

use rustc_hash::FxHashSet;

use crate::check::{Call, Checker, Entry, Facts, Grade, Item, List, Listing, Presence, Shape, Site, Test, Value};
use crate::types::Type;

pub fn attr_names<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let set = call.argument(checker, 0, Type::SET)?;
    let listing = checker.listing(set);
    if !listing.is_exact() && listing.is_closed() && call.site.cx.is_sound() {
        // Each of these names can be selected from the set, which no other string can.
        let names = listing.entries.iter().fold(Type::NEVER, |names, entry| {
            let name = checker.types.string(entry.name);
            checker.types.union(names, name)
        });
        return Some(checker.list_of(checker.ready(Value::of(names))));
    }
    if let ([], [values]) = (&listing.entries[..], &listing.others[..]) {
        return checker.filtered_names(values.thunk).map(|names| checker.list_of(names));
    }
    if !listing.is_exact() {
        return None;
    }
    Some(checker.list(listing.entries.iter().map(|entry| checker.ready(Shape::Str(entry.name).into()).into()), true))
}

pub fn attr_values<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let set = call.argument(checker, 0, Type::SET)?;
    let listing = checker.listing(set);
    let entries = Vec::from_iter(listing.entries.iter().map(|entry| checker.item_of(entry, call.site)));
    Some(checker.list([&entries[..], &listing.others].concat(), listing.is_exact()))
}

pub fn cat_attrs<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    checker.checked_call(call)?;
    let name = call.argument(checker, 0, Type::STRING)?.as_str()?;
    let sets = call.argument(checker, 1, Type::LIST)?;
    let fields = checker.items(sets).into_iter().filter_map(|item| {
        let set = checker.peek(item.thunk);
        match checker.lookup(set, name).parts() {
            (_, Presence::Never) => None,
            (field, _) => Some(Item { thunk: field.unwrap_or_else(|| checker.ready(Value::UNKNOWN)), ..item }),
        }
    });
    let fields: Vec<_> = fields.collect();
    Some(checker.list(fields, false))
}

// getAttr "a" s = s.a
pub fn get_attr<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (computed, set) = (call.argument(checker, 0, Type::STRING)?, call.argument(checker, 1, Type::SET)?);
    let Some(name) = computed.as_str() else {
        let key = checker.key(call.args[1]).join(checker.key(call.args[0]));
        let is_safe = call.site.cx.facts.vouches_for(key)
            || checker.expect_any_name(set, computed, call.site_of(1), call.site_of(0));
        return (!is_safe).then_some(Value::UNKNOWN);
    };
    let key = checker.key(call.args[1]).field(name);
    let value = match call.site.cx.facts.vouches_for(key) {
        true => checker.field(set, name),
        false => checker.select(set, name, call.site_of(1), call.site_of(0)),
    };
    Some(checker.narrow(value, key, call.site.cx.facts))
}

// hasAttr "a" s = s ? a, but for a set only.
pub fn has_attr<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let name = call.argument(checker, 0, Type::STRING)?.as_str();
    let set = call.argument(checker, 1, Type::SET)?;
    let outcomes = match name {
        Some(name) => checker.has_name(call.args[1], set, name, call.site.cx.facts),
        None => {
            let key = checker.key(call.args[1]).join(checker.key(call.args[0]));
            checker.has_attribute(set, None, key, call.site.cx.facts)
        }
    };
    Some(checker.boolean(outcomes))
}

pub fn remove_attrs<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let set = call.argument(checker, 0, Type::SET)?;
    let strings = checker.types.list(Type::STRING);
    let removed = call.argument(checker, 1, strings)?;
    if let Shape::List(list) = removed.shape
        && let Some(names) = list.items.iter().map(|item| checker.peek(item.thunk).as_str()).collect::<Option<Vec<_>>>()
        && list.length().is_some()
    {
        return Some(checker.without(set, &names));
    }
    // The names stay, and each that may be in the list may be absent.
    let mut listing = call.site.cx.is_sound().then(|| checker.listing(set)).filter(Listing::is_closed)?;
    let name = checker.any_element(removed);
    let names = checker.strings(name);
    for entry in listing.entries.iter_mut().filter(|it| names.as_ref().is_none_or(|names| names.contains(&it.name))) {
        entry.presence = Presence::Sometimes(name.grade().min(Grade::Inferred));
    }
    (!set.is_never()).then(|| checker.table(listing))
}

// The fields of the second set whose names the first has too.
pub fn intersect_attrs<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (names, set) = (call.argument(checker, 0, Type::SET)?, call.argument(checker, 1, Type::SET)?);
    let mut listing = checker.listing(set);
    listing.entries.retain_mut(|entry| {
        let presence = checker.lookup(names, entry.name).presence;
        if presence != Presence::Always {
            entry.presence =
                if call.site.cx.is_sound() { Presence::Sometimes(Grade::Inferred) } else { Presence::Unknown };
        }
        presence != Presence::Never
    });
    Some(checker.table(listing))
}

// The names of the result are those of the entries, as far as they are known. The first of a name wins.
pub fn list_to_attrs<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let mut list = call.argument(checker, 0, Type::LIST)?;
    if let Shape::List(List { items, is_exact: true, .. }) = list.shape {
        // Of a later pair with the same name, Nix does not even look for the `value`.
        let (mut names, mut kept) = (FxHashSet::default(), items.to_vec());
        kept.retain(|item| {
            let pair = checker.peek(item.thunk);
            checker.field(pair, "name").as_str().is_none_or(|name| names.insert(name))
        });
        list = checker.list(kept, true).made_at(list.origin);
    }
    let args = checker.arena.slice([checker.ready_at(list, call.args[0].place())]);
    checker.checked_call(&Call { args, ..*call })?;
    Some(checker.set_of_pairs(list))
}

// mapAttrs f { a = x; } = { a = f "a" x; }
pub fn map_attrs<'a>(checker: &mut Checker<'a>, call: &Call<'a>) -> Option<Value<'a>> {
    let (function, set) = (call.callback(checker, 0)?, call.argument(checker, 1, Type::SET)?);
    let listing = checker.listing(set);
    let mut listing = checker.mapped_listing(function, listing, call.site);
    // Whoever maps over a callable set, such as npins' sources, does not mean its methods, and never reads them.
    for entry in
        listing.entries.iter_mut().filter(|it| matches!(it.name, "__functor" | "__functionArgs" | "__toString"))
    {
        entry.thunk = checker.ready(Value::UNKNOWN);
    }
    Some(checker.table(listing))
}

impl<'a> Checker<'a> {
    /// The set of the `name`s and `value`s in `list`.
    pub fn set_of_pairs(&mut self, list: Value<'a>) -> Value<'a> {
        let is_exact = matches!(list.shape, Shape::List(list) if list.is_exact);
        let mut listing = Listing::default();
        for item in self.items(list) {
            let pair = self.peek(item.thunk);
            let thunk = self.lookup(pair, "value").field.unwrap_or_else(|| self.ready(Value::UNKNOWN));
            match self.field(pair, "name").as_str() {
                Some(name) if is_exact && listing.is_closed() => listing.entries.push(Entry::new(name, thunk)),
                _ => listing.others.push(Item { thunk, ..item }),
            }
        }
        self.table(listing)
    }

    /// The value of `entry` as an element. If the name is there only in some branches, it is an alternative, as the
    /// element of such a list is.
    fn item_of(&mut self, entry: &Entry<'a>, site: Site<'a>) -> Item<'a> {
        let is_alternative =
            matches!(entry.presence, Presence::Sometimes(_)) && site.cx.is_home() && !site.cx.is_sound();
        let facts = is_alternative.then(|| {
            let key = self.fresh_key();
            self.learn(Facts::NONE, key, Test::Exists(true), None)
        });
        Item { thunk: entry.thunk, facts: facts.flatten().unwrap_or_default() }
    }

    /// `listing` with `function name value` for each value.
    pub fn mapped_listing(&mut self, function: Value<'a>, mut listing: Listing<'a>, site: Site<'a>) -> Listing<'a> {
        for entry in &mut listing.entries {
            let item = self.item_of(entry, site);
            entry.thunk = self.mapped(function, Some(Shape::Str(entry.name).into()), item, site).thunk;
        }
        for other in &mut listing.others {
            *other = self.mapped(function, Some(Value::of(Type::STRING)), *other, site);
        }
        listing
    }
}
