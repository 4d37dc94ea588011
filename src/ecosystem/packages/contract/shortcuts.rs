//! What is decided in a loop by the name of an attribute, and by the sort of a value.
//!
//! A builder compares each name that it is given with dozens of its own, and puts each dependency through the same
//! tests. That comes out the same in every call, so it is worked out once: a test is cut down to the part that is left open.

use rustc_hash::FxHashMap;

use super::scalar::Operation;
use super::table::Terms;
use super::term::{Fault, Id, Term};
use crate::ir::Name;
use crate::reads::Shared;
use crate::types::Type;

/// What most attributes and elements are.
#[derive(Clone, Copy, PartialEq)]
pub enum Sort {
    Unknown,
    /// A set or null, of which nothing else is known.
    Package,
    String,
    List,
    Set,
    Other,
}

const SORTS: usize = Sort::Other as usize + 1;

pub struct Shortcuts {
    /// For each term, the innermost variable on which it depends, and its rank in that variable's loop.
    ranks: Box<[(Id, u32)]>,
    loops: FxHashMap<Id, Loop>,
}

#[derive(Default)]
struct Loop {
    /// Each after its parts.
    terms: Vec<Id>,
    /// Most loops of most builders are never entered.
    tables: Shared<Tables>,
}

/// For each [`Sort`], and each term of a loop, one that has the same value.
type BySort = [Shared<Box<[Id]>>; SORTS];

#[derive(Default)]
struct Tables {
    by_name: FxHashMap<Name, Shared<Box<BySort>>>,
    /// For elements, and for the names that the builder does not mention.
    other: BySort,
}

/// The shortcuts for one value of a variable, by rank.
pub type Table<'s> = &'s [Id];

impl Shortcuts {
    /// Stands for no variable.
    pub const NONE: Id = Id::UNKNOWN;

    pub fn new(terms: &Terms) -> Self {
        let mut loops = FxHashMap::<Id, Loop>::default();
        let ranks = terms.ids().map(|id| {
            let Some(&variable) = terms.free(id).last() else { return (Self::NONE, 0) };
            let own = &mut loops.entry(variable).or_default().terms;
            own.push(id);
            (variable, own.len() as u32 - 1)
        });
        Self { ranks: ranks.collect(), loops }
    }

    /// The variable whose tables have `term`, and its place in them.
    pub fn rank(&self, term: Id) -> (Id, usize) {
        let (variable, rank) = self.ranks[term.index()];
        (variable, rank as usize)
    }

    /// `name` is the variable's value, if it runs through names.
    pub fn table(&self, terms: &Terms, variable: Id, name: Option<&str>, sort: Sort) -> Table<'_> {
        let Some(own) = self.loops.get(&variable) else { return &[] };
        let tables = own.tables.get_or_init(|| {
            let names = own.terms.iter().filter_map(|&id| compared_with(terms, id, variable)).flatten();
            Tables { by_name: names.map(|name| (name.clone(), Shared::new())).collect(), ..Tables::default() }
        });
        let by_sort = name.and_then(|name| tables.by_name.get(name));
        by_sort.map_or(&tables.other, |it| it.get_or_init(Box::default))[sort as usize].get_or_init(|| {
            let mut table: Vec<Id> = Vec::with_capacity(own.terms.len());
            for &id in &own.terms {
                let short = |part| match self.rank(part) {
                    (its, rank) if its == variable => table[rank],
                    _ if sort != Sort::Other && is_implied(terms, part, variable) => Id::TRUE,
                    _ => part,
                };
                let by_name = compared_with(terms, id, variable).zip(name);
                let known = by_name.map(|(names, name)| Id::bool(names.iter().any(|it| it == name)));
                let known = known.or_else(|| sort.decides(terms, id, variable, short));
                table.push(known.or_else(|| terms.simplify(id, short)).unwrap_or(id));
            }
            table.into()
        })
    }
}

impl Sort {
    fn kinds(self) -> &'static [Type] {
        match self {
            Self::Package => &[Type::SET, Type::NULL],
            Self::String => &[Type::STRING],
            Self::List => &[Type::LIST],
            Self::Set => &[Type::SET],
            Self::Unknown | Self::Other => &[],
        }
    }

    /// For a term that asks about the value which `variable` stands at.
    fn decides(self, terms: &Terms, id: Id, variable: Id, short: impl Fn(Id) -> Id) -> Option<Id> {
        let is_own = |id| match terms[variable] {
            Term::Name(set) => terms[id] == Term::Field(set, variable),
            _ => id == variable,
        };
        let is_value = |id| is_own(short(id));
        Some(match (self, terms[id]) {
            (Self::Other, _) => return None,
            (Self::Unknown, _) => is_own(id).then_some(Id::UNKNOWN)?,
            (_, Term::Is(value, kind)) if is_value(value) => match self.kinds() {
                &[only] => Id::bool(kind == only),
                kinds if kinds.contains(&kind) => Id::UNKNOWN,
                _ => Id::FALSE,
            },
            (Self::Package, Term::Has(value, _) | Term::Field(value, _)) if is_value(value) => Id::UNKNOWN,
            (Self::Package, Term::Apply(..))
                if let Some((Operation::Equal, &[value, Id::NULL])) = terms.as_applied(id)
                    && is_value(value) =>
            {
                Id::UNDECIDED
            }
            (_, Term::Fault(Fault::Needs(value, kind), _)) if is_value(value) && self.kinds().contains(&kind) => {
                Id::NOTHING
            }
            (_, Term::Fault(Fault::NeedsFile(value), _)) if is_value(value) => Id::NOTHING,
            (Self::Package | Self::String, Term::Fault(Fault::NeedsText(value) | Fault::NeedsPrintable(value), _))
                if is_value(value) =>
            {
                Id::NOTHING
            }
            _ => return None,
        })
    }
}

/// Whether `test` asks for the very field that `variable` runs through, which must be there if that has a value.
fn is_implied(terms: &Terms, test: Id, variable: Id) -> bool {
    let (Term::Has(set, name), Term::Element(whole) | Term::Name(whole)) = (terms[test], terms[variable]) else {
        return false;
    };
    terms[whole] == Term::Field(set, name)
}

/// The strings, if the term asks whether the name that `variable` stands at is among them.
fn compared_with(terms: &Terms, id: Id, variable: Id) -> Option<&[Name]> {
    match terms.as_applied(id).filter(|_| matches!(terms[variable], Term::Name(_)))? {
        (Operation::OneOf(names), &[one]) if one == variable => Some(names),
        (Operation::Equal, &[one, other] | &[other, one]) if one == variable => {
            terms.as_str(other).map(std::slice::from_ref)
        }
        _ => None,
    }
}
