//! Sets that spell out their fields: literals in the source, and tables that rules build.

use std::cell::OnceCell;

use super::{Attrs, Entry, Listing, Lookup, Presence};
use crate::check::agenda::Leftover;
use crate::check::{Checker, Context, Grade, Item, Role, Shape, Test, Thunk, Value};
use crate::diagnostic::{Finding, Rule};
use crate::ir::{self, ExprId};
use crate::types::Type;

/// Computed names are compared with the others only in sets smaller than this.
const COMPARED: usize = 1000;

/// Thunks are made on demand, so that a name in a set of thousands costs no more than one in a small set.
struct Literal<'a> {
    fields: &'a ir::Set,
    cx: Context<'a>,
    thunks: &'a [OnceCell<&'a Thunk<'a>>],
}

impl<'a> Literal<'a> {
    fn thunk(&self, checker: &Checker<'a>, index: usize) -> &'a Thunk<'a> {
        self.thunks[index].get_or_init(|| checker.thunk(self.fields.fields[index].value, self.cx))
    }
}

impl<'a> Attrs<'a> for Literal<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        self.fields.position(name).map_or(Lookup::MISSING, |index| Lookup::found(self.thunk(checker, index)))
    }

    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a> {
        let entries = self.fields.fields.iter().enumerate().map(|(index, field)| Entry {
            place: Some(self.cx.at(field.span).place()),
            ..Entry::new(&field.name, self.thunk(checker, index))
        });
        Listing { entries: entries.collect(), others: Vec::new() }
    }
}

struct Table<'a> {
    entries: &'a [Entry<'a>],
    others: &'a [Item<'a>],
}

impl<'a> Attrs<'a> for Table<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a> {
        match ir::position_by_name(self.entries, name, |entry| entry.name).map(|index| self.entries[index]) {
            Some(Entry { thunk, presence, .. }) if presence == Presence::Always || self.others.is_empty() => {
                Lookup { field: Some(thunk), presence }
            }
            Some(entry) => Lookup::assumed(checker.any_of(&[&[entry.thunk.into()], self.others].concat())),
            None if self.others.is_empty() => Lookup::MISSING,
            None => Lookup::assumed(checker.any_of(self.others)),
        }
    }

    fn listing(&'a self, _: &mut Checker<'a>) -> Listing<'a> {
        Listing { entries: self.entries.to_vec(), others: self.others.to_vec() }
    }
}

impl<'a> Checker<'a> {
    /// The set with these fields, in any order. Of two with one name, the first counts.
    pub fn table(&self, mut listing: Listing<'a>) -> Value<'a> {
        listing.entries.sort_by_key(|entry| entry.name);
        listing.entries.dedup_by_key(|entry| entry.name);
        self.set(Table { entries: self.arena.slice(listing.entries), others: self.arena.slice(listing.others) })
    }

    pub fn record(&self, fields: impl IntoIterator<Item = (&'a str, &'a Thunk<'a>)>) -> Value<'a> {
        let entries = fields.into_iter().map(|(name, thunk)| Entry::new(name, thunk)).collect();
        self.table(Listing { entries, others: Vec::new() })
    }

    /// A set with these fields, and any others.
    pub fn open_record(&self, fields: impl IntoIterator<Item = (&'a str, &'a Thunk<'a>)>) -> Value<'a> {
        let entries = fields.into_iter().map(|(name, thunk)| Entry::new(name, thunk)).collect();
        self.table(Listing { entries, ..Listing::unknown(self) })
    }

    /// A set with any names, whose values are as `value` says. Nothing in it needs checking.
    pub fn map_of(&self, value: &'a Thunk<'a>) -> Value<'a> {
        self.foreign_set(Table { entries: &[], others: self.arena.slice([value.into()]) })
    }

    // Γ ⊢ { a = e; } : { a :: t ∨ ⊥; }, where e : t is not worked out until `a` is demanded.
    pub(in crate::check) fn infer_set(&mut self, fields: &'a ir::Set, cx: Context<'a>) -> Value<'a> {
        let thunks = self.arena.slice(fields.fields.iter().map(|_| OnceCell::new()));
        let literal = self.arena.alloc(Literal { fields, cx, thunks });
        let mut value = self.wrap_set(literal, cx.is_foreign());
        if !fields.computed.is_empty() {
            let mut listing = literal.listing(self);
            for &(name, field) in &fields.computed {
                self.add_computed(&mut listing, name, field, cx);
            }
            value = self.table(listing);
        }
        if let Shape::Set(set) = value.shape {
            self.agenda.postpone(cx, Leftover::Fields(set));
        }
        value
    }

    // A computed name is forced with the set. It is a string, or null to leave the field out.
    fn add_computed(&mut self, listing: &mut Listing<'a>, name: ExprId, field: ExprId, cx: Context<'a>) {
        let subject = self.thunk(name, cx);
        let mut computed = self.force(subject);
        let expected = self.types.union(Type::STRING, Type::NULL);
        if !self.expect(computed, expected, Role::Name, cx.site(name)) {
            computed = Value::UNKNOWN;
        }
        let Some(facts) = self.assume(subject, computed, Test::Is(Type::STRING), cx.facts) else { return };
        let is_sure = self.is(computed, Type::STRING) || computed.is_unknown();
        let thunk = self.thunk(field, if is_sure { cx } else { cx.knowing(facts).behind_guard(computed.grade()) });
        match self.strings(computed) {
            Some(names) => {
                let sometimes = Presence::Sometimes(computed.grade().min(Grade::Inferred));
                let presence = if is_sure && names.len() == 1 { Presence::Always } else { sometimes };
                let place = subject.place();
                let is_twin = |entry: &&Entry<'a>| names == [entry.name] && entry.presence == Presence::Always;
                if presence == Presence::Always
                    && listing.entries.len() < COMPARED
                    && let Some(Entry { name: text, place: Some(first), .. }) = listing.entries.iter().find(is_twin)
                {
                    let message = format!("attribute `{text}` is defined twice");
                    let finding = Finding::error(Rule::DuplicateAttribute, cx.site(name).span, message);
                    self.report(cx, finding.with_label(first.source, first.span, "first defined here"));
                }
                listing.entries.extend(names.into_iter().map(|name| Entry { name, thunk, place, presence }));
            }
            None => listing.others.push(thunk.into()),
        }
    }
}
