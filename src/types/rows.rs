//! Record types as maps from every name to what may stand there.

use std::rc::Rc;

use smol_str::SmolStr;

use super::bdd::Line;
use super::connectives::Connective;
use super::store::{Atom, AtomId};
use super::{Field, Record, Type, Types};

/// What may stand under a name: a value of a type, nothing, or ⊥.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Slot {
    pub ty: Type,
    pub absent: bool,
    pub diverges: bool,
}

impl Slot {
    pub const ANYTHING: Slot = Slot::lazy(Type::ANY, true);
    pub const MISSING: Slot = Slot { ty: Type::NEVER, absent: true, diverges: false };
    const IMPOSSIBLE: Slot = Slot { absent: false, ..Slot::MISSING };

    pub const fn lazy(ty: Type, absent: bool) -> Slot {
        Slot { ty, absent, diverges: true }
    }

    /// Whether the slot is inhabited whatever its type.
    pub fn needs_no_value(self) -> bool {
        self.absent || self.diverges
    }

    pub fn may_be_present(self) -> bool {
        self.diverges || self.ty != Type::NEVER
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Row {
    /// Sorted by name.
    pub fields: Vec<(SmolStr, Slot)>,
    /// May always be absent, since a set has finitely many names.
    pub rest: Slot,
}

impl Row {
    pub fn listed(&self, name: &str) -> Option<Slot> {
        self.position(name).ok().map(|index| self.fields[index].1)
    }

    fn position(&self, name: &str) -> Result<usize, usize> {
        self.fields.binary_search_by(|(listed, _)| listed.as_str().cmp(name))
    }

    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.fields.iter().map(|(_, slot)| *slot).chain([self.rest])
    }

    pub fn with(&self, name: &SmolStr, slot: Slot) -> Row {
        let mut row = self.clone();
        match row.position(name) {
            Ok(index) => row.fields[index].1 = slot,
            Err(index) => row.fields.insert(index, (name.clone(), slot)),
        }
        row
    }

    pub fn map_types(&self, mut change: impl FnMut(Type) -> Type) -> Row {
        let mut change = |slot: Slot| Slot { ty: change(slot.ty), ..slot };
        let fields = self.fields.iter().map(|(name, slot)| (name.clone(), change(*slot))).collect();
        Row { fields, rest: change(self.rest) }
    }

    /// Each name that either row lists, with its slot in both.
    pub fn aligned<'a>(&'a self, other: &'a Row) -> impl Iterator<Item = (&'a SmolStr, Slot, Slot)> {
        let (mut left, mut right) = (self.fields.iter().peekable(), other.fields.iter().peekable());
        std::iter::from_fn(move || {
            let name =
                [left.peek().copied(), right.peek().copied()].into_iter().flatten().map(|field| &field.0).min()?;
            let mine = left.next_if(|field| field.0 == *name).map_or(self.rest, |field| field.1);
            let theirs = right.next_if(|field| field.0 == *name).map_or(other.rest, |field| field.1);
            Some((name, mine, theirs))
        })
    }

    /// The slots of [`Self::aligned`], and then the rests.
    pub fn slot_pairs<'a>(&'a self, other: &'a Row) -> impl Iterator<Item = (Slot, Slot)> {
        self.aligned(other).map(|(_, mine, theirs)| (mine, theirs)).chain([(self.rest, other.rest)])
    }

    pub fn zip(&self, other: &Row, mut merge: impl FnMut(Slot, Slot) -> Slot) -> Row {
        let fields = self.aligned(other).map(|(name, mine, theirs)| (name.clone(), merge(mine, theirs))).collect();
        Row { fields, rest: merge(self.rest, other.rest) }
    }

    /// The listed fields, less those that a closed row lacks anyway.
    pub fn telling_fields(&self) -> impl Iterator<Item = &(SmolStr, Slot)> {
        self.fields.iter().filter(|(_, slot)| slot.may_be_present() || !slot.absent || self.rest.may_be_present())
    }

    /// The least record that holds the row.
    pub fn to_record(&self) -> Record {
        let field = |(name, slot): &(SmolStr, Slot)| Field { name: name.clone(), ty: slot.ty, optional: slot.absent };
        let rest = self.rest.may_be_present().then_some(self.rest.ty);
        Record { fields: self.telling_fields().map(field).collect(), rest }
    }
}

impl From<Record> for Row {
    fn from(record: Record) -> Row {
        let lazy = |field: Field| (field.name, Slot::lazy(field.ty, field.optional));
        let mut fields: Vec<_> = record.fields.into_iter().map(lazy).collect();
        fields.sort_by(|a, b| a.0.cmp(&b.0));
        fields.dedup_by(|a, b| a.0 == b.0);
        Row { fields, rest: record.rest.map_or(Slot::MISSING, |ty| Slot::lazy(ty, true)) }
    }
}

/// The sets of a line, as a union of rows.
pub(super) struct Alternatives {
    pub rows: Vec<Rc<Row>>,
    /// False if the rows hold more than the line: no row can ask for some unlisted name.
    pub exact: bool,
}

impl Types {
    pub(super) fn row(&self, atom: AtomId) -> Rc<Row> {
        match self.atom(atom) {
            Atom::Set(row) => row.clone(),
            _ => unreachable!("a diagram holds atoms of one kind"),
        }
    }

    pub(super) fn combine_slots(&mut self, connective: Connective, a: Slot, b: Slot) -> Slot {
        Slot {
            ty: self.combine(connective, a.ty, b.ty),
            absent: connective.holds(a.absent, b.absent),
            diverges: connective.holds(a.diverges, b.diverges),
        }
    }

    /// Wide rows cost more, but a field is far cheaper than a step.
    pub(super) fn pay_for_row(&mut self, row: &Row) -> bool {
        self.budget.spend(1 + row.fields.len() / 16)
    }

    /// The intersection of set atoms.
    pub(super) fn common_row(&mut self, atoms: &[AtomId]) -> Rc<Row> {
        let Some((&first, others)) = atoms.split_first() else {
            return Rc::new(Row { fields: Vec::new(), rest: Slot::ANYTHING });
        };
        others.iter().fold(self.row(first), |all, &atom| {
            let row = self.row(atom);
            if !self.pay_for_row(&all) {
                return all;
            }
            Rc::new(all.zip(&row, |a, b| self.combine_slots(Connective::Intersect, a, b)))
        })
    }

    /// Whether some field shows, with no test of emptiness, that the rows share no set.
    pub(super) fn plainly_disjoint(&mut self, a: &Row, b: &Row) -> bool {
        a.aligned(b).any(|(_, a, b)| {
            !(a.diverges && b.diverges) && self.combine_slots(Connective::Intersect, a, b) == Slot::IMPOSSIBLE
        })
    }

    fn is_inhabited(&mut self, slot: Slot) -> bool {
        slot.needs_no_value() || !self.is_empty(slot.ty)
    }

    /// Pushes the negations of a line into its fields. No row of the result is empty.
    pub(super) fn alternatives(&mut self, line: &Line) -> Alternatives {
        let row = self.common_row(&line.positive);
        let inhabited = row.slots().all(|slot| self.is_inhabited(slot));
        let mut alternatives = Alternatives { rows: Vec::from_iter(inhabited.then_some(row)), exact: true };
        for &atom in &line.negative {
            let excluded = self.row(atom);
            for row in std::mem::take(&mut alternatives.rows) {
                self.exclude(row, &excluded, &mut alternatives);
            }
        }
        alternatives
    }

    /// `row \ excluded` is the union, over the names, of `row` with the difference under that name.
    fn exclude(&mut self, row: Rc<Row>, excluded: &Row, into: &mut Alternatives) {
        if !self.pay_for_row(&row) || self.plainly_disjoint(&row, excluded) {
            return into.rows.push(row);
        }
        let other_names = self.combine_slots(Connective::Minus, row.rest, excluded.rest);
        if self.is_inhabited(other_names) {
            into.exact = false;
            return into.rows.push(row);
        }
        for (name, mine, theirs) in row.aligned(excluded) {
            let left = self.combine_slots(Connective::Minus, mine, theirs);
            if self.is_inhabited(left) && self.pay_for_row(&row) {
                into.rows.push(Rc::new(row.with(name, left)));
            }
        }
    }
}
