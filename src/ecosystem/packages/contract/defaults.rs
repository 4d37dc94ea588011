//! What is decided by the names that a call leaves out.
//!
//! A builder asks for a hundred names, and a call gives ten. So each term is worked out once for a call that gives
//! none, with a note of the names on which that rests. A real call goes only into the terms that its names touch.

use std::ops::BitOr;

use rustc_hash::{FxHashMap, FxHashSet};

use super::scalar::Operation;
use super::table::Terms;
use super::term::{Id, Term};
use crate::check::{Checker, Entry, Presence, Thunk, Value};
use crate::ecosystem::index::ABSENT;
use crate::ecosystem::packages::attributes::behind_rec;
use crate::ir::{Expr, Name};

/// Some names in the arguments, a bit each. Names that share a bit cost time, and change no verdict.
#[derive(Clone, Copy)]
pub struct Names([u32; 3]);

impl Names {
    const NONE: Self = Self([0; 3]);
    const ALL: Self = Self([u32::MAX; 3]);

    fn only(number: usize) -> Self {
        let mut bits = [0; 3];
        bits[number / 32 % 3] = 1 << (number % 32);
        Self(bits)
    }

    fn count(self) -> u32 {
        self.0.iter().map(|bits| bits.count_ones()).sum()
    }

    fn meets(self, other: Self) -> bool {
        self.0.iter().zip(other.0).fold(0, |common, (own, other)| common | own & other) != 0
    }
}

impl BitOr for Names {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(std::array::from_fn(|at| self.0[at] | other.0[at]))
    }
}

/// A shorter term that has the same value, unless one of some names is given.
#[derive(Clone, Copy)]
struct Fallback {
    term: Id,
    unless: Names,
}

#[derive(Default)]
pub struct Defaults {
    /// By the place of the term.
    fallbacks: Vec<Fallback>,
    /// The names that are asked for, by the place of the argument.
    asked: Vec<FxHashMap<Name, Asked>>,
    bits: usize,
}

struct Asked {
    bit: Names,
    /// The names that are asked for within its value, as in `env`, with one bit for them all.
    inner: Option<(Names, FxHashSet<Name>)>,
}

impl Defaults {
    pub fn new(terms: &Terms) -> Self {
        let mut defaults = Self { fallbacks: Vec::with_capacity(terms.ids().len()), ..Self::default() };
        for id in terms.ids() {
            let fallback = defaults.left_out(terms, id).or_else(|| {
                let ways = [defaults.agreed(terms, id), defaults.shorten(terms, id)];
                ways.into_iter().flatten().min_by_key(|it| it.unless.count())
            });
            defaults.fallbacks.push(fallback.unwrap_or(Fallback { term: id, unless: Names::NONE }));
        }
        defaults
    }

    /// A term that has the same value as `term` in a call with the `given` names.
    pub fn of(&self, term: Id, given: Names) -> Id {
        let fallback = self.fallback(term);
        if fallback.unless.meets(given) { term } else { fallback.term }
    }

    fn fallback(&self, term: Id) -> Fallback {
        self.fallbacks[term.index()]
    }

    /// The names that may be in `args`.
    pub fn given<'a>(&self, checker: &mut Checker<'a>, args: &[&'a Thunk<'a>]) -> Names {
        let mut given = Names::NONE;
        for (index, asked) in self.asked.iter().enumerate().filter(|(_, names)| !names.is_empty()) {
            let set = args.get(index).map_or(Value::UNKNOWN, |arg| checker.peek(arg));
            let Some(entries) = all_entries(checker, set) else { return Names::ALL };
            for (entry, asked) in entries.iter().filter_map(|entry| Some((entry, asked.get(entry.name)?))) {
                let inner = asked.inner.as_ref().filter(|(_, names)| may_have(entry.thunk, names));
                given = given | asked.bit | inner.map_or(Names::NONE, |(bit, _)| *bit);
            }
        }
        given
    }

    /// For a term that asks an argument for a name.
    fn left_out(&mut self, terms: &Terms, id: Id) -> Option<Fallback> {
        let (set, name, term) = match terms[id] {
            Term::Has(set, name) => (set, name, Id::FALSE),
            Term::Field(set, name) => (set, name, Id::UNKNOWN),
            // This is how a name is looked for in a set that is made from the argument's fields.
            _ if let Some((Operation::Equal, &[own, name])) = terms.as_applied(id)
                && let Term::Name(set) = terms[own] =>
            {
                (set, name, Id::FALSE)
            }
            _ => return None,
        };
        Some(Fallback { term, unless: self.bit(terms, set, terms.as_str(name)?)? })
    }

    /// `None` unless `set` is an argument or a field of one.
    fn bit(&mut self, terms: &Terms, set: Id, name: &Name) -> Option<Names> {
        let (argument, outer) = match terms[set] {
            Term::Field(argument, outer) => (argument, Some(terms.as_str(outer)?)),
            _ => (set, None),
        };
        let Term::Argument(index) = terms[argument] else { return None };
        let mut fresh = || {
            self.bits += 1;
            Names::only(self.bits)
        };
        self.asked.resize_with(self.asked.len().max(usize::from(index) + 1), FxHashMap::default);
        let asked = self.asked[usize::from(index)].entry(outer.unwrap_or(name).clone());
        let asked = asked.or_insert_with(|| Asked { bit: fresh(), inner: None });
        if outer.is_none() {
            return Some(asked.bit);
        }
        let (bit, names) = asked.inner.get_or_insert_with(|| (fresh(), FxHashSet::default()));
        names.insert(name.clone());
        Some(*bit)
    }

    /// For a choice between two that come out the same. The names that its test asks for do not matter then.
    fn agreed(&self, terms: &Terms, id: Id) -> Option<Fallback> {
        let (yes, no) = match terms[id] {
            Term::If(_, yes, no) => (yes, no),
            Term::Both(_, last) => (last, Id::FALSE),
            Term::OneOf(_, last) => (Id::TRUE, last),
            _ => return None,
        };
        let (yes, no) = (self.fallback(yes), self.fallback(no));
        let is_agreed = yes.term == no.term && matches!(yes.term, Id::TRUE | Id::FALSE | Id::NOTHING);
        is_agreed.then(|| Fallback { unless: yes.unless | no.unless, ..yes })
    }

    fn shorten(&self, terms: &Terms, id: Id) -> Option<Fallback> {
        let mut unless = Names::NONE;
        let term = terms.simplify(id, |part| {
            let fallback = self.fallback(part);
            unless = unless | fallback.unless;
            fallback.term
        })?;
        Some(Fallback { term, unless })
    }
}

/// `None` if `set` may have further names.
fn all_entries<'a>(checker: &mut Checker<'a>, set: Value<'a>) -> Option<Vec<Entry<'a>>> {
    let listing = checker.listing(set);
    // Some sets list only the names that they are sure of.
    let is_closed = listing.is_closed() && checker.lookup(set, ABSENT).presence == Presence::Never;
    (is_closed && !set.is_never()).then_some(listing.entries)
}

/// Only a set that is written out is looked into, since that types nothing in it.
fn may_have<'a>(set: &'a Thunk<'a>, names: &FxHashSet<Name>) -> bool {
    match behind_rec(set).expr().map(|(expr, cx)| &cx.file()[expr]) {
        Some(Expr::Set(set)) => !set.computed.is_empty() || set.fields.iter().any(|field| names.contains(&field.name)),
        _ => true,
    }
}
