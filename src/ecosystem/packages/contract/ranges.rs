//! The values that a contract's variables run through at one call.

use smallvec::SmallVec;

use super::shortcuts::{ForName, Sort};
use super::term::{Id, Term};
use super::verdict::{Given, Judge, Known};
use crate::check::{Presence, Shape, Thunk, Value};
use crate::ir::Expr;
use crate::types::Type;

/// One of the values that a variable runs through.
#[derive(Clone, Copy)]
pub struct Case<'a> {
    pub known: Known<'a>,
    /// If it is a name.
    pub shortcuts: Option<ForName<'a>>,
}

type Cases<'a> = SmallVec<[Case<'a>; 16]>;

impl<'a> Judge<'_, 'a> {
    /// The values that the variable takes, and whether it is sure to take just these.
    pub fn range(&mut self, variable: Id) -> (&'a [Case<'a>], bool) {
        if let Some(&(_, cases, is_exact)) = self.ranges.iter().find(|range| range.0 == variable) {
            return (cases, is_exact);
        }
        let (cases, is_exact) = self.compute_range(variable);
        let cases = self.checker.arena.slice(cases.iter().copied());
        if self.terms.free(variable) == [variable] {
            self.ranges.push((variable, cases, is_exact));
        }
        (cases, is_exact)
    }

    fn compute_range(&mut self, variable: Id) -> (Cases<'a>, bool) {
        let mut cases = Cases::new();
        match self.terms[variable] {
            Term::Element(list) => {
                let list = self.eval(list);
                let items = if list.value.is_unknown() { Vec::new() } else { self.checker.items(list.value) };
                for item in items {
                    let known = self.part(item.thunk, None, list.part);
                    // Most lists hold packages, of which the same is known.
                    if !cases.last().is_some_and(|last| are_alike(last.known.value, known.value)) {
                        cases.push(Case { known, shortcuts: None });
                    }
                }
                (cases, matches!(list.value.shape, Shape::List(list) if list.length().is_some()))
            }
            Term::Name(set) => {
                let set = self.eval(set);
                let listing = self.checker.listing(set.value);
                for entry in listing.entries.iter().filter(|entry| entry.presence == Presence::Always) {
                    let sort = if self.given.is_some() { sort_of(entry.thunk) } else { Sort::Other };
                    let given = Given { thunk: None, place: entry.place, name: Some(entry.name), parent: set.part };
                    let known =
                        Known { value: Shape::Str(entry.name).into(), part: Some(self.checker.arena.alloc(given)) };
                    cases.push(Case {
                        known,
                        shortcuts: Some(self.contract.shortcuts.for_name(self.terms, entry.name, sort)),
                    });
                }
                (cases, listing.is_exact() && matches!(set.value.shape, Shape::Set(_)))
            }
            _ => (cases, false),
        }
    }

    /// The first value of the variable for which `test` holds. `None` if it cannot be told whether there is one.
    pub fn witness(&mut self, variable: Id, test: Id) -> Option<Option<Case<'a>>> {
        let (cases, is_exact) = self.range(variable);
        // An element of an inexact list may not be there, and a test must not hang on it.
        let is_each_there = is_exact || matches!(self.terms[variable], Term::Name(_));
        let mut is_decided = is_exact;
        for &case in cases.iter().filter(|_| is_each_there) {
            match self.with(variable, case, None, |judge| judge.truth(test)) {
                Some(true) => return Some(Some(case)),
                Some(false) => {}
                None => is_decided = false,
            }
        }
        // The guard of a list that is not taken fails whatever the list holds.
        let any = Case { known: Known::UNKNOWN, shortcuts: None };
        (is_decided || self.with(variable, any, None, |judge| judge.truth(test)) == Some(false)).then_some(None)
    }
}

fn are_alike(left: Value<'_>, right: Value<'_>) -> bool {
    match (left.shape, right.shape) {
        (Shape::Typed(left, left_grade), Shape::Typed(right, right_grade)) => {
            (left, left_grade) == (right, right_grade)
        }
        _ => left.is_unknown() && right.is_unknown(),
    }
}

/// What the builder leaves alone is not typed for this.
fn sort_of(thunk: &Thunk<'_>) -> Sort {
    match (thunk.outcome(), thunk.expr().map(|(expr, cx)| &cx.file()[expr])) {
        (Some(value), _) if value.is_unknown() => Sort::Unknown,
        (Some(Value { shape: Shape::Str(_) | Shape::Typed(Type::STRING, _), .. }), _)
        | (None, Some(Expr::Str(_) | Expr::Text)) => Sort::String,
        _ => Sort::Other,
    }
}
