//! Sets: what a name gives, and which names there are.

mod combined;
mod literal;
mod tagged;

use std::any::TypeId;
use std::cell::Cell;

pub use tagged::Tag;

use crate::check::budget::with_stack;
use crate::check::{Checker, Complaint, Facts, Grade, Item, Member, Place, Shape, Thunk, Value};
use crate::types::{self, Type};

/// Values under unknown names that a listing keeps apart. Merging sets may double them at each step.
const UNNAMED: usize = 64;

pub struct Set<'a> {
    pub attrs: &'a dyn Attrs<'a>,
    /// Whether it holds none of the code that is being checked.
    pub(in crate::check) is_foreign: bool,
    pub(in crate::check) has_escaped: Cell<bool>,
}

/// A way for a set to know its fields. Conventions add their own, such as `lib` and `config`.
pub trait Attrs<'a> {
    fn get(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Lookup<'a>;

    /// A set too large to go through may give [`Listing::unknown`].
    fn listing(&'a self, checker: &mut Checker<'a>) -> Listing<'a>;

    /// What is wrong with selecting `name`, unguarded, when `get` gave `found`. It is asked for
    /// every name, and need not speak of one that is plainly [`Presence::Never`] there.
    fn complaint(&'a self, _checker: &mut Checker<'a>, _name: &'a str, _found: Lookup<'a>) -> Option<Complaint<'a>> {
        None
    }

    /// What a name that is not known gives, if that is other than any one value of the listing.
    fn chosen(&'a self) -> Option<&'a Thunk<'a>> {
        None
    }

    /// Names to offer in an editor.
    fn names(&'a self, checker: &mut Checker<'a>) -> Vec<&'a str> {
        self.listing(checker).entries.iter().map(|entry| entry.name).collect()
    }

    /// Where `name` is defined, and what its author says of it.
    fn definition(&'a self, checker: &mut Checker<'a>, name: &'a str) -> Option<(Place<'a>, Option<&'a str>)> {
        Some((self.listing(checker).entries.iter().find(|entry| entry.name == name)?.place?, None))
    }

    /// More code that tells about `name`, each piece with a heading such as "Default".
    fn remarks(&'a self, _checker: &mut Checker<'a>, _name: &'a str) -> Vec<(&'static str, Place<'a>)> {
        Vec::new()
    }

    /// The code that declares the type of `name`.
    fn declaration(&'a self, _checker: &mut Checker<'a>, _name: &'a str) -> Option<Place<'a>> {
        None
    }

    /// How the set was made from others, which tells what is left in it of a row variable.
    fn recipe(&'a self) -> Option<Recipe<'a>> {
        None
    }

    /// The set's tag of the wanted Rust type, which no Nix code can see.
    fn tag(&'a self, _checker: &mut Checker<'a>, _wanted: TypeId) -> Option<Tag<'a>> {
        None
    }
}

#[derive(Clone, Copy)]
pub enum Recipe<'a> {
    Update(Value<'a>, Value<'a>),
    Without(Value<'a>, &'a [&'a str]),
}

#[derive(Clone, Copy)]
pub struct Lookup<'a> {
    /// The value, if the name is there; `None` if it is not there or nothing is known of it.
    pub field: Option<&'a Thunk<'a>>,
    pub presence: Presence,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    Always,
    /// In some members of a union of this grade.
    Sometimes(Grade),
    /// Nobody can tell, as in a map: selecting assumes that it is there.
    Unknown,
    /// Not among the names that are known, but a test for it stays undecided. `with` looks past it.
    Unlisted,
    Never,
}

#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub name: &'a str,
    pub thunk: &'a Thunk<'a>,
    /// Where the name is written.
    pub place: Option<Place<'a>>,
    pub presence: Presence,
}

#[derive(Clone, Default)]
pub struct Listing<'a> {
    /// Sorted by name.
    pub entries: Vec<Entry<'a>>,
    /// The values under names that are not known. The set is closed if there are none.
    pub others: Vec<Item<'a>>,
}

impl<'a> Lookup<'a> {
    pub const UNKNOWN: Self = Self { field: None, presence: Presence::Unknown };
    pub const UNLISTED: Self = Self { field: None, presence: Presence::Unlisted };
    pub const MISSING: Self = Self { field: None, presence: Presence::Never };

    pub fn found(field: &'a Thunk<'a>) -> Self {
        Self { field: Some(field), presence: Presence::Always }
    }

    /// A field that selection finds, although a test for it stays undecided.
    pub fn assumed(field: &'a Thunk<'a>) -> Self {
        Self { field: Some(field), presence: Presence::Unknown }
    }

    pub fn parts(self) -> (Option<&'a Thunk<'a>>, Presence) {
        (self.field, self.presence)
    }
}

impl<'a> From<Entry<'a>> for Lookup<'a> {
    fn from(entry: Entry<'a>) -> Self {
        Self { field: Some(entry.thunk), presence: entry.presence }
    }
}

impl<'a> Entry<'a> {
    pub fn new(name: &'a str, thunk: &'a Thunk<'a>) -> Self {
        Self { name, thunk, place: None, presence: Presence::Always }
    }
}

impl<'a> Listing<'a> {
    pub fn unknown(checker: &Checker<'a>) -> Self {
        Self { entries: Vec::new(), others: vec![checker.ready(Value::UNKNOWN).into()] }
    }

    pub fn is_closed(&self) -> bool {
        self.others.is_empty()
    }

    /// Whether the set has just these names, and each for sure.
    pub fn is_exact(&self) -> bool {
        self.is_closed() && self.entries.iter().all(|entry| entry.presence == Presence::Always)
    }

    pub fn thunks(&self) -> impl DoubleEndedIterator<Item = &'a Thunk<'a>> {
        self.entries.iter().map(|entry| entry.thunk).chain(self.others.iter().map(|item| item.thunk))
    }

    pub fn items(&self) -> Vec<Item<'a>> {
        self.entries.iter().map(|entry| entry.thunk.into()).chain(self.others.iter().copied()).collect()
    }
}

impl<'a> Checker<'a> {
    /// A set whose fields are checked when it escapes.
    pub fn set(&self, attrs: impl Attrs<'a> + 'a) -> Value<'a> {
        self.wrap_set(self.arena.alloc(attrs), false)
    }

    /// A set that holds none of the checked file's code, so that nothing in it needs checking.
    pub fn foreign_set(&self, attrs: impl Attrs<'a> + 'a) -> Value<'a> {
        self.wrap_set(self.arena.alloc(attrs), true)
    }

    fn wrap_set(&self, attrs: &'a dyn Attrs<'a>, is_foreign: bool) -> Value<'a> {
        Shape::Set(self.arena.alloc(Set { attrs, is_foreign, has_escaped: Cell::new(is_foreign) })).into()
    }

    /// What `name` gives in `set`. A value of another kind has no names.
    pub fn lookup(&mut self, set: Value<'a>, name: &'a str) -> Lookup<'a> {
        match set.shape {
            Shape::Set(set) => with_stack(|| set.attrs.get(self, name)),
            Shape::Typed(Type::ANY | Type::SET, Grade::Gradual) => Lookup::UNKNOWN,
            Shape::Typed(ty, grade) => {
                let found = self.lookup_in_type(ty, grade, name, set.origin);
                self.field_of_hole(ty, name, found)
            }
            Shape::Presumed(_) => {
                let presumed = self.presume(set);
                match self.lookup(presumed, name).parts() {
                    (Some(field), _) => Lookup::assumed(field),
                    (None, Presence::Unlisted) => Lookup::UNLISTED,
                    (None, _) => Lookup::UNKNOWN,
                }
            }
            Shape::Either(either) => {
                let each: Vec<_> = either.members.iter().map(|it| (self.lookup(it.value, name), it.facts)).collect();
                self.lookup_in_any(&each, either.grade)
            }
            _ => Lookup::MISSING,
        }
    }

    fn lookup_in_type(&mut self, ty: Type, grade: Grade, name: &str, origin: Option<Place<'a>>) -> Lookup<'a> {
        let (field, presence) = self.types.field(ty, name);
        let presence = match presence {
            types::Presence::Never => return Lookup::MISSING,
            _ if !self.types.fits(ty, Type::SET) => Presence::Sometimes(grade),
            types::Presence::Always if self.types.is_subtype(ty, Type::SET) => Presence::Always,
            types::Presence::Sometimes if self.is_required_below(ty, name) => Presence::Unknown,
            types::Presence::Sometimes => Presence::Sometimes(grade),
            _ => Presence::Unknown,
        };
        Lookup { field: Some(self.ready(Value::from_type(field, grade).made_at(origin))), presence }
    }

    /// Whether only the `?` in `ty` leaves room for the name to be absent.
    fn is_required_below(&mut self, ty: Type, name: &str) -> bool {
        let lower = self.types.lower(ty);
        lower != ty && (self.types.is_empty(lower) || self.types.field(lower, name).1 == types::Presence::Always)
    }

    /// The lookup in a union, from the lookups in its members.
    fn lookup_in_any(&mut self, each: &[(Lookup<'a>, Facts<'a>)], grade: Grade) -> Lookup<'a> {
        let presences = || each.iter().map(|(lookup, _)| lookup.presence);
        let may_lack = |presence| matches!(presence, Presence::Never | Presence::Sometimes(_));
        let presence = match presences().next() {
            Some(first)
                if presences().all(|presence| presence == first) && !matches!(first, Presence::Sometimes(_)) =>
            {
                first
            }
            _ if presences().any(may_lack) => Presence::Sometimes(presences().fold(grade, |grade, it| match it {
                Presence::Sometimes(inner) => grade.min(inner),
                Presence::Unknown | Presence::Unlisted => Grade::Gradual,
                _ => grade,
            })),
            _ => Presence::Unknown,
        };
        if each.iter().all(|(lookup, _)| lookup.field.is_none()) {
            return Lookup { field: None, presence };
        }
        let present = each.iter().filter(|(lookup, _)| lookup.presence != Presence::Never);
        let present: Vec<_> = present.map(|&(lookup, facts)| (lookup.field, facts)).collect();
        if let [(field, _)] = present[..] {
            return Lookup { field, presence };
        }
        let present = self.arena.slice(present);
        let field = self.lazy(move |checker| {
            let value = |checker: &mut Self, field: Option<_>| {
                let value = field.map_or(Value::UNKNOWN, |it| checker.peek(it));
                checker.named(value)
            };
            let members: Vec<_> =
                present.iter().map(|&(field, facts)| Member::new(value(checker, field), facts)).collect();
            checker.either(members, grade)
        });
        Lookup { field: Some(field), presence }
    }

    /// The value of a field that Nix might not look at; `?` if there is none.
    pub fn field(&mut self, set: Value<'a>, name: &'a str) -> Value<'a> {
        self.lookup(set, name).field.map_or(Value::UNKNOWN, |field| self.peek(field))
    }

    /// The fields of `set`. A value of another kind has none.
    pub fn listing(&mut self, set: Value<'a>) -> Listing<'a> {
        let parts: Vec<Listing<'a>> = match set.shape {
            Shape::Set(set) => {
                let mut listing = with_stack(|| set.attrs.listing(self));
                self.budget.spend(listing.entries.len() / 4);
                if listing.others.len() > UNNAMED {
                    listing.others = Listing::unknown(self).others;
                }
                return listing;
            }
            Shape::Presumed(_) | Shape::Typed(Type::ANY | Type::SET, Grade::Gradual) => return Listing::unknown(self),
            Shape::Typed(ty, _) if self.types.overlaps(ty, Type::SET) => vec![self.names_in_type(set, ty)],
            Shape::Either(either) => either.members.iter().map(|member| self.listing(member.value)).collect(),
            _ => Vec::new(),
        };
        let mut all = Listing::default();
        for part in parts {
            all.entries.extend(part.entries);
            all.others.extend(part.others);
        }
        all.entries.sort_by_key(|entry| entry.name);
        all.entries.dedup_by_key(|entry| entry.name);
        all.entries.retain_mut(|entry| {
            let lookup = self.lookup(set, entry.name);
            (entry.thunk, entry.presence) = (lookup.field.unwrap_or(entry.thunk), lookup.presence);
            lookup.presence != Presence::Never
        });
        all
    }

    /// The entries have their names only.
    fn names_in_type(&mut self, set: Value<'a>, ty: Type) -> Listing<'a> {
        let Shape::Typed(_, grade) = set.shape else { return Listing::default() };
        let unknown = self.ready(Value::UNKNOWN);
        let mut listing = Listing::default();
        let mut rest = None;
        for record in self.types.records(ty) {
            listing.entries.extend(record.fields.iter().map(|field| Entry::new(self.arena.str(&field.name), unknown)));
            rest = record.rest.map(|own| self.types.union(own, rest.unwrap_or(Type::NEVER))).or(rest);
        }
        if let Some(rest) = rest {
            listing.others.push(self.ready(Value::from_type(rest, grade).made_at(set.origin)).into());
        }
        listing
    }
}
