//! Sets made from other sets. They look through to their parts, and copy nothing.

use std::any::TypeId;

use super::{Attrs, Entry, Listing, Lookup, Presence, Recipe, Tag};
use crate::check::{Checker, Complaint, Facts, Grade, Item, Key, Member, Place, Shape, Thunk, Value};
use crate::ir::compare_names;
use crate::types::Type;

/// `left // right`.
struct Update<'a> {
    left: Value<'a>,
    right: Value<'a>,
}

impl<'a> Attrs<'a> for Update<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        // Updates that share their parts double at each level.
        if !checker.budget.spend(1) {
            return Lookup::UNKNOWN;
        }
        let right = checker.lookup(self.right, name);
        if right.presence == Presence::Always {
            return right;
        }
        let left = checker.lookup(self.left, name);
        checker.overlay(left, right)
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        if !checker.budget.spend(1) {
            return Listing::unknown(checker);
        }
        let mut all = checker.listing(self.right);
        let left = checker.listing(self.left);
        if !checker.budget.spend((all.entries.len() + left.entries.len() + all.others.len()) / 64) {
            return Listing::unknown(checker);
        }
        let rest = if all.is_closed() { Lookup::MISSING } else { Lookup::assumed(checker.any_of(&all.others)) };
        // A name that the right side may lack can be among the left side's others.
        for entry in all.entries.iter_mut().filter(|it| it.presence != Presence::Always && !left.is_closed()) {
            if left.entries.binary_search_by_key(&entry.name, |it| it.name).is_err() {
                entry.thunk = checker.any_of(&[&[entry.thunk.into()], &left.others[..]].concat());
            }
        }
        let mut merged = Vec::with_capacity(left.entries.len() + all.entries.len());
        let mut right = all.entries.into_iter().peekable();
        for below in left.entries {
            merged.extend(std::iter::from_fn(|| right.next_if(|it| compare_names(it.name, below.name).is_lt())));
            let above = right.next_if(|it| it.name == below.name);
            let both = checker.overlay(below.into(), above.map_or(rest, Lookup::from));
            let entry = above.unwrap_or(below);
            merged.push(Entry { thunk: both.field.unwrap_or(entry.thunk), presence: both.presence, ..entry });
        }
        merged.extend(right);
        all.entries = merged;
        all.others.extend(left.others);
        all
    }

    fn names(&'a self, checker: &mut Checker<'a>) -> Vec<&'a str> {
        let sides = [self.left, self.right].into_iter().filter(|_| checker.budget.spend(1)).collect::<Vec<_>>();
        sides.into_iter().flat_map(|side| checker.names(side)).collect()
    }

    fn recipe(&'a self) -> Option<Recipe<'a>> {
        Some(Recipe::Update(self.left, self.right))
    }

    fn tag(&'a self, checker: &mut Checker<'a>, wanted: TypeId) -> Option<Tag<'a>> {
        let is_affordable = checker.budget.spend(1);
        [self.right, self.left].into_iter().filter(|_| is_affordable).find_map(|side| checker.find_tag(side, wanted))
    }
}

/// A set less some names.
struct Without<'a> {
    set: Value<'a>,
    names: &'a [&'a str],
}

impl<'a> Attrs<'a> for Without<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        if self.names.contains(&name) { Lookup::MISSING } else { checker.lookup(self.set, name) }
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        let mut listing = checker.listing(self.set);
        listing.entries.retain(|entry| !self.names.contains(&entry.name));
        listing
    }

    fn recipe(&'a self) -> Option<Recipe<'a>> {
        Some(Recipe::Without(self.set, self.names))
    }

    fn tag(&'a self, checker: &mut Checker<'a>, wanted: TypeId) -> Option<Tag<'a>> {
        checker.find_tag(self.set, wanted)
    }
}

/// A set that takes facts about its fields along to where they are not in force.
struct Refined<'a> {
    set: &'a dyn Attrs<'a>,
    key: Key,
    facts: Facts<'a>,
}

impl<'a> Refined<'a> {
    fn refine(&'a self, checker: &Checker<'a>, name: &'a str, field: &'a Thunk<'a>) -> &'a Thunk<'a> {
        checker.lazy_at(field.place(), move |checker| {
            let value = checker.force(field);
            checker.refined(value, self.key.field(name), self.facts)
        })
    }
}

impl<'a> Attrs<'a> for Refined<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        let lookup = self.set.get(checker, name);
        let field = lookup.field.map(|field| self.refine(checker, name, field));
        match self.facts.exists(self.key.field(name)) {
            Some(true) => Lookup { field, presence: Presence::Always },
            Some(false) => Lookup::MISSING,
            None => Lookup { field, ..lookup },
        }
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        let mut listing = self.set.listing(checker);
        listing.entries.iter_mut().for_each(|entry| entry.thunk = self.refine(checker, entry.name, entry.thunk));
        listing
    }

    fn complaint(&'a self, checker: &mut Checker<'a>, name: &'a str, found: Lookup<'a>) -> Option<Complaint<'a>> {
        self.set.complaint(checker, name, found)
    }

    fn definition(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<(Place<'a>, Option<&'a str>)> {
        self.set.definition(checker, name)
    }

    fn declaration(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<Place<'a>> {
        self.set.declaration(checker, name)
    }

    fn recipe(&'a self) -> Option<Recipe<'a>> {
        self.set.recipe()
    }

    fn tag(&'a self, checker: &mut Checker<'a>, wanted: TypeId) -> Option<Tag<'a>> {
        self.set.tag(checker, wanted)
    }
}

impl<'a> Checker<'a> {
    pub fn update(&mut self, left: Value<'a>, right: Value<'a>) -> Value<'a> {
        if left.is_unknown() && right.is_unknown() {
            return Value::typed(Type::SET, Grade::Gradual);
        }
        self.set(Update { left, right })
    }

    /// The lookup in `left // right`, from the lookups in the two.
    fn overlay(&mut self, left: Lookup<'a>, right: Lookup<'a>) -> Lookup<'a> {
        let presence = match (left.presence, right.presence) {
            (_, Presence::Always) | (Presence::Never, _) => return right,
            (_, Presence::Never | Presence::Unlisted) => return left,
            (Presence::Always, _) => Presence::Always,
            (Presence::Sometimes(first), Presence::Sometimes(second)) => {
                Presence::Sometimes(first.min(second).min(Grade::Inferred))
            }
            _ => Presence::Unknown,
        };
        let sides = [left.field, right.field].map(|it| Item::from(it.unwrap_or_else(|| self.ready(Value::UNKNOWN))));
        Lookup { field: Some(self.any_of(&sides)), presence }
    }

    pub fn without(&mut self, set: Value<'a>, names: &[&'a str]) -> Value<'a> {
        self.set(Without { set, names: self.arena.slice(names.iter().copied()) })
    }

    /// `value`, which has the given key, with all that `facts` say of it and of its fields built in.
    pub(in crate::check) fn refined(&mut self, value: Value<'a>, key: Key, facts: Facts<'a>) -> Value<'a> {
        let value = self.narrow(value, key, facts);
        // A disjunction does not travel with the value, so a later test could not settle it.
        let value = if facts.leave_open(key) { self.loosened(value) } else { value };
        match value.shape {
            Shape::Set(set) => self.foreign_set(Refined { set: set.attrs, key, facts }).made_at(value.origin),
            Shape::Either(either) => {
                let refine = |it: &Member<'a>| Member { value: self.refined(it.value, key, facts), ..*it };
                let members = either.members.iter().map(refine).collect();
                self.regather(either, members)
            }
            _ => value,
        }
    }

    /// The names that `set` is known to have.
    pub fn names(&mut self, set: Value<'a>) -> Vec<&'a str> {
        let set = self.presume(set);
        match set.shape {
            Shape::Set(set) => set.attrs.names(self),
            _ => self.listing(set).entries.iter().map(|entry| entry.name).collect(),
        }
    }
}
