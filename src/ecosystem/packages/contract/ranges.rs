//! The values that a contract's variables run through at one call.

use smallvec::SmallVec;

use super::shortcuts::{Sort, Table};
use super::term::{Id, Term};
use super::verdict::{Given, Judge, Known};
use crate::check::{Grade, Presence, Shape, Thunk, Value};
use crate::ir::Expr;
use crate::types::Type;

/// One of the values that a variable runs through.
#[derive(Clone, Copy)]
pub struct Case<'a> {
    pub known: Known<'a>,
    pub shortcuts: Table<'a>,
    /// The value under a name, if that had not been typed when the shortcuts were chosen.
    untyped: Option<&'a Thunk<'a>>,
}

type Cases<'a> = SmallVec<[Case<'a>; 16]>;

impl<'a> Judge<'_, 'a> {
    /// The values that the variable takes, and whether it is sure to take just these.
    pub fn range(&mut self, variable: Id) -> (&'a [Case<'a>], bool) {
        if let Some(&(_, cases, is_exact)) = self.ranges.iter().find(|range| range.0 == variable) {
            return (cases, is_exact);
        }
        let mut cases = Cases::new();
        let is_exact = self.add_cases(variable, &mut cases);
        let cases = self.checker.arena.slice(cases.iter().copied());
        if self.terms.free(variable) == [variable] {
            self.ranges.push((variable, cases, is_exact));
        }
        (cases, is_exact)
    }

    /// Tells whether they are all.
    fn add_cases(&mut self, variable: Id, cases: &mut Cases<'a>) -> bool {
        match self.terms[variable] {
            Term::Element(list) => {
                let list = self.eval(list);
                let items = if list.value.is_unknown() { Vec::new() } else { self.checker.items(list.value) };
                for item in items {
                    let known = self.part(item.thunk, None, list.part);
                    // Most lists hold packages, of which the same is known.
                    if !cases.last().is_some_and(|last| are_alike(last.known.value, known.value)) {
                        cases.push(self.element(variable, known));
                    }
                }
                matches!(list.value.shape, Shape::List(list) if list.length().is_some())
            }
            Term::Name(set) => {
                let set = self.eval(set);
                let listing = self.checker.listing(set.value);
                for entry in listing.entries.iter().filter(|entry| entry.presence == Presence::Always) {
                    let sort = self.sort_untouched(entry.thunk);
                    let given = Given { thunk: None, place: entry.place, name: Some(entry.name), parent: set.part };
                    cases.push(Case {
                        known: Known {
                            value: Shape::Str(entry.name).into(),
                            part: Some(self.checker.arena.alloc(given)),
                        },
                        shortcuts: self.shortcuts.table(
                            self.terms,
                            variable,
                            Some(entry.name),
                            sort.unwrap_or(Sort::Other),
                        ),
                        untyped: sort.is_none().then_some(entry.thunk),
                    });
                }
                listing.is_exact() && matches!(set.value.shape, Shape::Set(_))
            }
            _ => false,
        }
    }

    fn element(&mut self, variable: Id, known: Known<'a>) -> Case<'a> {
        let sort = Some(self.sort(known.value)).filter(|&sort| sort != Sort::Other);
        let shortcuts = sort.map_or(&[][..], |sort| self.shortcuts.table(self.terms, variable, None, sort));
        Case { known, shortcuts, untyped: None }
    }

    /// The case as it is needed for `body`, unless that is sure to give `idle` for it.
    pub fn case_for(&mut self, variable: Id, mut case: Case<'a>, body: Id, idle: Id) -> Option<Case<'a>> {
        let (its, rank) = self.shortcuts.rank(body);
        let is_idle = |case: &Case<'a>| its == variable && case.shortcuts.get(rank) == Some(&idle);
        // What the builder leaves alone is not typed for this.
        if let Some(thunk) = case.untyped.filter(|_| !is_idle(&case)) {
            let value = self.checker.peek(thunk);
            let sort = self.sort(value);
            case.shortcuts = self.shortcuts.table(self.terms, variable, case.known.value.as_str(), sort);
        }
        (!is_idle(&case)).then_some(case)
    }

    /// The first value of the variable for which `test` holds. `None` if it cannot be told whether there is one.
    pub fn witness(&mut self, variable: Id, test: Id) -> Option<Option<Case<'a>>> {
        let (cases, is_exact) = self.range(variable);
        let is_name = matches!(self.terms[variable], Term::Name(_));
        let mut is_decided = is_exact;
        // An element of an inexact list may not be there, and a test must not hang on it.
        for &case in cases.iter().filter(|_| is_exact || is_name) {
            let Some(case) = self.case_for(variable, case, test, Id::FALSE) else { continue };
            match self.with(variable, case, None, |judge| judge.truth(test)) {
                Some(true) => return Some(Some(case)),
                Some(false) => {}
                None => is_decided = false,
            }
        }
        if is_decided {
            return Some(None);
        }
        // The guard of a list that is not taken fails whatever the list holds.
        let any = match is_name || cases.is_empty() {
            true => Case { known: Known::UNKNOWN, shortcuts: &[], untyped: None },
            false => self.element(variable, Known::UNKNOWN),
        };
        (self.with(variable, any, None, |judge| judge.truth(test)) == Some(false)).then_some(None)
    }

    /// A shortcut for a sort would skip tests that a breach must list, so only a screen has them.
    fn sort(&mut self, value: Value<'a>) -> Sort {
        match value.shape {
            _ if !self.is_screening() => Sort::Other,
            _ if value.is_unknown() || value.is_never() => Sort::Unknown,
            Shape::Str(_) | Shape::Typed(Type::STRING, _) => Sort::String,
            Shape::List(_) | Shape::Typed(Type::LIST, _) => Sort::List,
            Shape::Set(_) => Sort::Set,
            Shape::Typed(ty, Grade::Gradual) if ty == self.checker.types.union(Type::SET, Type::NULL) => Sort::Package,
            _ => Sort::Other,
        }
    }

    /// `None` if it would take typing.
    fn sort_untouched(&mut self, thunk: &Thunk<'a>) -> Option<Sort> {
        match (thunk.outcome(), thunk.expr().map(|(expr, cx)| &cx.file()[expr])) {
            _ if !self.is_screening() => Some(Sort::Other),
            (Some(value), _) => Some(self.sort(value)),
            (None, Some(Expr::Str(_) | Expr::Text(_))) => Some(Sort::String),
            _ => None,
        }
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
