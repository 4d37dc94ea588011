//! What the name of an attribute decides by itself.
//!
//! A builder compares each name that it is given with dozens of its own, each under some condition. That comes out the
//! same in every call, so it is worked out once for each name: a test is cut down to the part that is left open.

use rustc_hash::FxHashMap;

use super::scalar::Operation;
use super::term::{Id, Term, Terms};
use crate::ir::Name;
use crate::reads::Shared;

/// For each term in `about_names`, one that has the same value.
type Table = Box<[Id]>;

pub struct Shortcuts {
    /// The tests and effects that depend on one name and on no other variable, each after its parts.
    about_names: Box<[Id]>,
    /// The place of each term among those.
    ranks: Box<[Option<u16>]>,
    by_name: FxHashMap<Name, Shared<Table>>,
    /// For the names that the builder does not mention.
    other: Shared<Table>,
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
        let is_about_name = |&id: &Id| {
            matches!(terms[id], Term::If(..) | Term::Apply(..) | Term::All(_))
                && matches!(*terms.free(id), [variable] if matches!(terms[variable], Term::Name(_)))
        };
        let about_names: Box<[_]> = terms.ids().filter(is_about_name).take(u16::MAX.into()).collect();
        let (mut ranks, mut by_name) = (vec![None; terms.ids().len()], FxHashMap::default());
        for (rank, &id) in about_names.iter().enumerate() {
            ranks[id.index()] = Some(rank as u16);
            by_name.extend(compared_with(terms, id).into_iter().flatten().map(|name| (name.clone(), Shared::new())));
        }
        Self { about_names, ranks: ranks.into(), by_name, other: Shared::new() }
    }

    pub fn for_name(&self, terms: &Terms, name: &str) -> ForName<'_> {
        let table = self.by_name.get(name).unwrap_or(&self.other).get_or_init(|| {
            let mut table = Vec::with_capacity(self.about_names.len());
            for &id in &self.about_names {
                let short = shorten(terms, id, name, ForName { ranks: &self.ranks, table: &table });
                table.push(short);
            }
            table.into()
        });
        ForName { ranks: &self.ranks, table }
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

fn shorten(terms: &Terms, id: Id, name: &str, parts: ForName<'_>) -> Id {
    match terms[id] {
        Term::If(test, yes, no) => match [test, yes, no].map(|part| parts.of(part)) {
            [Id::TRUE, taken, _] | [Id::FALSE, _, taken] => taken,
            [_, yes @ (Id::TRUE | Id::FALSE | Id::NOTHING), no] if yes == no => yes,
            [test, Id::TRUE, Id::FALSE] => test,
            _ => id,
        },
        Term::All(ref effects) if effects.iter().all(|&effect| parts.of(effect) == Id::NOTHING) => Id::NOTHING,
        _ => compared_with(terms, id).map_or(id, |names| Id::bool(names.iter().any(|it| it == name))),
    }
}
