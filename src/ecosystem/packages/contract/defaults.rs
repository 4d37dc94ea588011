//! What is decided by the names that a call leaves out.
//!
//! A builder asks for a hundred names, and a call gives ten. So each term is worked out once for a call that gives
//! none, with a note of the names on which that rests. A real call goes only into the terms that its names touch.

use std::ops::BitOr;

use rustc_hash::FxHashMap;

use super::scalar::Operation;
use super::term::{Id, Term, Terms};
use crate::ir::Name;

/// Some names in the arguments, a bit each. Names that share a bit cost time, and change no verdict.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Names([u64; 2]);

impl Names {
    pub const NONE: Self = Self([0; 2]);
    pub const ALL: Self = Self([u64::MAX; 2]);

    fn only(number: usize) -> Self {
        let mut bits = [0; 2];
        bits[number / 64 % 2] = 1 << (number % 64);
        Self(bits)
    }

    fn count(self) -> u32 {
        self.0[0].count_ones() + self.0[1].count_ones()
    }

    fn meets(self, other: Self) -> bool {
        self.0[0] & other.0[0] | self.0[1] & other.0[1] != 0
    }
}

impl BitOr for Names {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self([self.0[0] | other.0[0], self.0[1] | other.0[1]])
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
    /// By the place of the term: its [`Fallback`], with the names as a place in `sets`. A call reads these all over, so
    /// they are kept small.
    fallbacks: Vec<(Id, u32)>,
    sets: Vec<Names>,
    /// The names that are asked for, by the place of the argument.
    asked: Vec<FxHashMap<Name, Names>>,
}

impl Defaults {
    pub fn new(terms: &Terms) -> Self {
        let mut defaults = Self { fallbacks: Vec::with_capacity(terms.ids().len()), ..Self::default() };
        let mut places = FxHashMap::default();
        // One fault is often met in many places, and one of them is enough to tell whether it happens.
        let mut faults = FxHashMap::default();
        for id in terms.ids() {
            let first = if let Term::Fault(fault, _) = terms[id] { *faults.entry(fault).or_insert(id) } else { id };
            let fallback = defaults.left_out(terms, id).or_else(|| {
                let ways = [defaults.agreed(terms, id), defaults.shorten(terms, id)];
                ways.into_iter().flatten().min_by_key(|it| it.unless.count())
            });
            let Fallback { term, unless } = fallback.unwrap_or(Fallback { term: first, unless: Names::NONE });
            let place = places.entry(unless).or_insert_with(|| {
                defaults.sets.push(unless);
                defaults.sets.len() as u32 - 1
            });
            defaults.fallbacks.push((term, *place));
        }
        defaults
    }

    /// A term that has the same value as `term` in a call with the `given` names.
    pub fn of(&self, term: Id, given: Names) -> Id {
        let fallback = self.fallback(term);
        if fallback.unless.meets(given) { term } else { fallback.term }
    }

    fn fallback(&self, term: Id) -> Fallback {
        let (term, place) = self.fallbacks[term.index()];
        Fallback { term, unless: self.sets[place as usize] }
    }

    /// The names that the builder asks for in each argument, if it asks for any.
    pub fn asked(&self) -> impl Iterator<Item = (usize, &FxHashMap<Name, Names>)> {
        self.asked.iter().enumerate().filter(|(_, names)| !names.is_empty())
    }

    /// For a term that asks an argument for a name.
    fn left_out(&mut self, terms: &Terms, id: Id) -> Option<Fallback> {
        let (set, name, term) = match terms[id] {
            Term::Has(set, name) => (set, name, Id::FALSE),
            Term::Field(set, name) => (set, name, Id::UNKNOWN),
            // This is how a name is looked for in a set that is made from the argument's fields.
            Term::Apply(Operation::Equal, ref sides) if let Term::Name(set) = terms[*sides.first()?] => {
                (set, *sides.last()?, Id::FALSE)
            }
            _ => return None,
        };
        let (&Term::Argument(index), name) = (&terms[set], terms.as_str(name)?) else { return None };
        let (index, count) = (usize::from(index), self.asked.iter().map(FxHashMap::len).sum());
        self.asked.resize_with(self.asked.len().max(index + 1), FxHashMap::default);
        Some(Fallback { term, unless: *self.asked[index].entry(name.clone()).or_insert(Names::only(count)) })
    }

    /// For a choice between two that come out the same. The names that its test asks for do not matter then.
    fn agreed(&self, terms: &Terms, id: Id) -> Option<Fallback> {
        let Term::If(_, yes, no) = terms[id] else { return None };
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
