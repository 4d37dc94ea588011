//! What the name of an attribute decides, together with the sort of its value.
//!
//! A builder compares each name that it is given with dozens of its own, each under some condition. That comes out the
//! same in every call, so it is worked out once for each name: a test is cut down to the part that is left open.

use rustc_hash::FxHashMap;

use super::scalar::Operation;
use super::term::{Fault, Id, Term, Terms};
use crate::ir::Name;
use crate::reads::Shared;
use crate::types::Type;

/// Most attributes are strings, or come from elsewhere.
#[derive(Clone, Copy, PartialEq)]
pub enum Sort {
    String,
    Unknown,
    Other,
}

/// For each [`Sort`], and each term in `about_names`, one that has the same value.
type Tables = [Shared<Box<[Id]>>; 3];

pub struct Shortcuts {
    /// The terms that depend on one name and on no other variable, each after its parts.
    about_names: Box<[Id]>,
    /// The place of each term among those.
    ranks: Box<[Option<u16>]>,
    by_name: FxHashMap<Name, Tables>,
    /// For the names that the builder does not mention.
    other: Tables,
}

#[derive(Clone, Copy)]
pub struct ForName<'s> {
    ranks: &'s [Option<u16>],
    table: &'s [Id],
}

impl ForName<'_> {
    pub fn of(self, term: Id) -> Id {
        self.ranks[term.index()].and_then(|rank| self.table.get(usize::from(rank)).copied()).unwrap_or(term)
    }
}

impl Shortcuts {
    pub fn new(terms: &Terms) -> Self {
        let is_about_name =
            |&id: &Id| matches!(*terms.free(id), [variable] if matches!(terms[variable], Term::Name(_)));
        let about_names: Box<[_]> = terms.ids().filter(is_about_name).take(u16::MAX.into()).collect();
        let (mut ranks, mut by_name) = (vec![None; terms.ids().len()], FxHashMap::default());
        for (rank, &id) in about_names.iter().enumerate() {
            ranks[id.index()] = Some(rank as u16);
            by_name.extend(compared_with(terms, id).into_iter().flatten().map(|it| (it.clone(), Tables::default())));
        }
        Self { about_names, ranks: ranks.into(), by_name, other: Tables::default() }
    }

    pub fn for_name(&self, terms: &Terms, name: &str, sort: Sort) -> ForName<'_> {
        let table = self.by_name.get(name).unwrap_or(&self.other)[sort as usize].get_or_init(|| {
            let mut table = Vec::with_capacity(self.about_names.len());
            for &id in &self.about_names {
                let parts = ForName { ranks: &self.ranks, table: &table };
                let short = decided(terms, id, name, sort).or_else(|| terms.simplify(id, |part| parts.of(part)));
                table.push(short.unwrap_or(id));
            }
            table.into()
        });
        ForName { ranks: &self.ranks, table }
    }
}

/// For a term that asks about the attribute itself.
fn decided(terms: &Terms, id: Id, name: &str, sort: Sort) -> Option<Id> {
    let is_value = |id| matches!(terms[id], Term::Field(set, name) if terms[name] == Term::Name(set));
    match (&terms[id], sort) {
        (_, Sort::Unknown) if is_value(id) => Some(Id::UNKNOWN),
        (&Term::Is(value, kind), Sort::String) if is_value(value) => Some(Id::bool(kind == Type::STRING)),
        (
            &Term::Fault(
                Fault::Needs(value, Type::STRING)
                | Fault::NeedsText(value)
                | Fault::NeedsPrintable(value)
                | Fault::NeedsFile(value),
                _,
            ),
            Sort::String,
        ) if is_value(value) => Some(Id::NOTHING),
        _ => compared_with(terms, id).map(|names| Id::bool(names.iter().any(|it| it == name))),
    }
}

/// The strings, if the term asks whether a name is among them.
fn compared_with(terms: &Terms, id: Id) -> Option<&[Name]> {
    let Term::Apply(operation, operands) = &terms[id] else { return None };
    let is_name = |id| matches!(terms[id], Term::Name(_));
    match (operation, &operands[..]) {
        (Operation::OneOf(names), &[one]) if is_name(one) => Some(names),
        (Operation::Equal, &[one, other] | &[other, one]) if is_name(one) => {
            terms.as_str(other).map(std::slice::from_ref)
        }
        _ => None,
    }
}
