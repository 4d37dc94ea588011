//! Finite and cofinite sets of integers or of strings.

use std::rc::Rc;

use super::Interner;
use super::connectives::Connective;
use super::store::Descriptor;
use super::{Literal, Type, Types};

/// A union built one literal at a time keeps each of its prefixes, so its memory is quadratic in this.
const MOST_LITERALS: usize = 2048;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct LiteralSet {
    /// The set holds all but the listed literals.
    pub cofinite: bool,
    /// One more than the number of the list; 0 for the empty list.
    listed: u32,
}

impl LiteralSet {
    pub const EMPTY: LiteralSet = LiteralSet { cofinite: false, listed: 0 };
    pub const FULL: LiteralSet = LiteralSet { cofinite: true, listed: 0 };
}

#[derive(Default)]
pub(super) struct LiteralSets {
    literals: Interner<Literal>,
    /// Sorted numbers of literals.
    lists: Interner<Rc<[u32]>>,
}

impl LiteralSets {
    fn numbers(&self, set: LiteralSet) -> &[u32] {
        set.listed.checked_sub(1).map_or(&[], |list| &self.lists[list as usize])
    }

    fn set(&mut self, cofinite: bool, numbers: &[u32]) -> LiteralSet {
        LiteralSet {
            cofinite,
            listed: if numbers.is_empty() { 0 } else { self.lists.insert_full(numbers.into()).0 as u32 + 1 },
        }
    }

    fn singleton(&mut self, literal: Literal) -> LiteralSet {
        let number = self.literals.insert_full(literal).0 as u32;
        self.set(false, &[number])
    }

    /// The members of a finite set or the exceptions of a cofinite one, in their natural order.
    pub fn listed(&self, set: LiteralSet) -> Vec<Literal> {
        let mut listed: Vec<_> =
            self.numbers(set).iter().map(|&number| self.literals[number as usize].clone()).collect();
        listed.sort();
        listed
    }

    /// Whether the result is cofinite, and the numbers that it lists.
    fn merge(&self, connective: Connective, a: LiteralSet, b: LiteralSet) -> (bool, impl Iterator<Item = u32>) {
        let cofinite = connective.holds(a.cofinite, b.cofinite);
        let mut left = self.numbers(a).iter().copied().peekable();
        let mut right = self.numbers(b).iter().copied().peekable();
        let listed = std::iter::from_fn(move || {
            loop {
                let number = *left.peek().into_iter().chain(right.peek()).min()?;
                let in_a = left.next_if_eq(&number).is_some() != a.cofinite;
                let in_b = right.next_if_eq(&number).is_some() != b.cofinite;
                if connective.holds(in_a, in_b) != cofinite {
                    return Some(number);
                }
            }
        });
        (cofinite, listed)
    }

    pub fn is_subset(&self, a: LiteralSet, b: LiteralSet) -> bool {
        let (cofinite, mut listed) = self.merge(Connective::Minus, a, b);
        !cofinite && listed.next().is_none()
    }
}

impl Types {
    pub(super) fn literal(&mut self, literal: Literal) -> Type {
        let descriptor = match literal {
            Literal::Null => return Type::NULL,
            Literal::Bool(value) => return if value { Type::TRUE } else { Type::FALSE },
            Literal::Int(_) => Descriptor { ints: self.literal_sets.singleton(literal), ..Descriptor::EMPTY },
            Literal::Str(_) => Descriptor { strings: self.literal_sets.singleton(literal), ..Descriptor::EMPTY },
        };
        self.leaf(descriptor)
    }

    pub(super) fn combine_literals(&mut self, connective: Connective, a: LiteralSet, b: LiteralSet) -> LiteralSet {
        if let Some(obvious) = connective.shortcut(a, b, LiteralSet::EMPTY, LiteralSet::FULL) {
            return obvious;
        }
        let (cofinite, listed) = self.literal_sets.merge(connective, a, b);
        let listed: Vec<u32> = listed.collect();
        if listed.len() > MOST_LITERALS {
            self.budget.give_up();
            return LiteralSet::EMPTY;
        }
        self.literal_sets.set(cofinite, &listed)
    }
}
