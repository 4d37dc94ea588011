//! What the lists and the sets of a type hold. Each operation ignores the other kinds.

use std::rc::Rc;

use super::connectives::Connective;
use super::rows::{Row, Slot};
use super::store::{Atom, AtomId, Descriptor, Kind, Variable};
use super::{Presence, Record, Type, Types};

/// A chain of `//` on unions doubles the alternatives at each link, so past this many they are merged.
const MOST_UPDATED_ROWS: usize = 64;

impl Types {
    pub fn element(&mut self, t: Type) -> Type {
        self.project(t, |types, descriptor| {
            let elements = types.elements(descriptor);
            types.union_of(elements)
        })
    }

    /// The element type of each alternative.
    pub fn lists(&mut self, t: Type) -> Vec<Type> {
        self.operation(vec![Type::UNKNOWN], |types| types.list_alternatives(t, Self::elements, Self::under_unknown))
    }

    /// The type of a field where it is present, and whether it is.
    pub fn field(&mut self, t: Type, name: &str) -> (Type, Presence) {
        let unknown = (Type::UNKNOWN, Presence::Unlisted);
        if t == Type::UNKNOWN {
            return unknown;
        }
        self.operation(unknown, |types| {
            let mut presence = Presence::Never;
            // The last descriptor projected is the greatest, so its presence stands.
            let ty = types.project(t, |types, descriptor| {
                let rows = types.rows(descriptor);
                presence = rows.iter().map(|row| presence_in(row, name)).reduce(join).unwrap_or(Presence::Never);
                types.union_of(rows.iter().map(|row| row.listed(name).unwrap_or(row.rest).ty))
            });
            (ty, presence)
        })
    }

    /// The union of all fields and rests.
    pub fn values(&mut self, t: Type) -> Type {
        self.project(t, |types, descriptor| {
            let rows = types.rows(descriptor);
            types.union_of(rows.iter().flat_map(|row| row.slots().map(|slot| slot.ty)))
        })
    }

    /// The inhabited alternatives, with negations pushed into the fields. They may hold more than `t`.
    pub fn records(&mut self, t: Type) -> Vec<Record> {
        self.operation(vec![Record { fields: Vec::new(), rest: Some(Type::UNKNOWN) }], |types| {
            let doubt = |types: &mut Types, row: Rc<Row>| Rc::new(row.map_types(|ty| types.under_unknown(ty)));
            types.list_alternatives(t, Self::rows, doubt).iter().map(|row| row.to_record()).collect()
        })
    }

    /// `a // b`
    pub fn update(&mut self, a: Type, b: Type) -> Type {
        self.operation(Type::UNKNOWN, |types| {
            let ((least_a, most_a), (least_b, most_b)) = (types.extremes(a), types.extremes(b));
            let least = types.update_descriptors(least_a, least_b);
            if (least_a, least_b) == (most_a, most_b) {
                return least;
            }
            let most = types.update_descriptors(most_a, most_b);
            types.between(least, most)
        })
    }

    fn update_descriptors(&mut self, a: Descriptor, b: Descriptor) -> Type {
        let (mut left, mut right) = (self.rows(a), self.rows(b));
        if left.len() * right.len() > MOST_UPDATED_ROWS {
            (left, right) = (self.merge_rows(left), self.merge_rows(right));
        }
        let mut union = Type::NEVER;
        for (old, new) in left.iter().flat_map(|old| right.iter().map(move |new| (old, new))) {
            // The new field wins where it is present, and the old one shows where it may not be.
            let row = old.zip(new, |old, new| match new.absent {
                true => self.combine_slots(Connective::Union, old, Slot { absent: false, ..new }),
                false => new,
            });
            let row = self.of_row(row);
            union = self.union(union, row);
        }
        union
    }

    /// One row that holds them all.
    fn merge_rows(&mut self, rows: Vec<Rc<Row>>) -> Vec<Rc<Row>> {
        Vec::from_iter(rows.into_iter().reduce(|all, row| match self.pay_for_row(&all) {
            true => Rc::new(all.zip(&row, |a, b| self.combine_slots(Connective::Union, a, b))),
            false => all,
        }))
    }

    pub(super) fn rows(&mut self, descriptor: Descriptor) -> Vec<Rc<Row>> {
        let part = descriptor.part(Kind::Set);
        // Selecting from one wide set must not cost its width each time, so its emptiness is looked up.
        if let Some(atom) = part.lone_atom() {
            let alone = self.leaf(Descriptor::of_kind(Kind::Set, part));
            return Vec::from_iter((!self.is_empty(alone)).then(|| self.row(atom)));
        }
        self.inhabited_lines(descriptor, Kind::Set).iter().flat_map(|line| self.alternatives(line).rows).collect()
    }

    /// Negations take no element away: a list with a witness against each can hold any other element too.
    pub(super) fn elements(&mut self, descriptor: Descriptor) -> Vec<Type> {
        self.inhabited_lines(descriptor, Kind::List).iter().map(|line| self.common_element(&line.positive)).collect()
    }

    /// The element type of an intersection of list atoms.
    pub(super) fn common_element(&mut self, atoms: &[AtomId]) -> Type {
        atoms.iter().fold(Type::ANY, |all, &atom| match *self.atom(atom) {
            Atom::List(element) => self.intersect(all, element),
            _ => unreachable!("a diagram holds atoms of one kind"),
        })
    }

    /// The hulls of `t` with a `?` at its top read as `Never` and as `Any`.
    pub(super) fn extremes(&mut self, t: Type) -> (Descriptor, Descriptor) {
        let (inside, outside) = self.cofactors(t, Variable::UNKNOWN);
        let least = self.intersect(inside, outside);
        (self.hull(least), self.hull(t))
    }

    /// `least | ? & most`
    pub(super) fn between(&mut self, least: Type, most: Type) -> Type {
        let doubtful = self.under_unknown(most);
        self.union(least, doubtful)
    }

    pub(super) fn under_unknown(&mut self, t: Type) -> Type {
        self.intersect(Type::UNKNOWN, t)
    }

    /// Lifts a monotone operation on descriptors: what comes from under `?` stays under `?`.
    pub(super) fn project(&mut self, t: Type, mut projection: impl FnMut(&mut Types, Descriptor) -> Type) -> Type {
        if t == Type::UNKNOWN {
            return t;
        }
        self.operation(Type::UNKNOWN, |types| {
            let (least, most) = types.extremes(t);
            let certain = projection(types, least);
            if least == most {
                return certain;
            }
            let possible = projection(types, most);
            types.between(certain, possible)
        })
    }

    /// The alternatives of `t`, with `doubt` applied to those that lie under `?`.
    pub(super) fn list_alternatives<T: PartialEq>(
        &mut self,
        t: Type,
        list: impl Fn(&mut Types, Descriptor) -> Vec<T>,
        doubt: impl Fn(&mut Types, T) -> T,
    ) -> Vec<T> {
        let (least, most) = self.extremes(t);
        let mut alternatives = list(self, least);
        if least != most {
            let mut doubtful = list(self, most);
            doubtful.retain(|alternative| self.budget.spend(alternatives.len()) && !alternatives.contains(alternative));
            alternatives.extend(doubtful.into_iter().map(|alternative| doubt(self, alternative)));
        }
        alternatives
    }
}

fn presence_in(row: &Row, name: &str) -> Presence {
    match row.listed(name) {
        Some(slot) if !slot.absent => Presence::Always,
        Some(slot) if slot.may_be_present() => Presence::Sometimes,
        None if row.rest.may_be_present() => Presence::Unlisted,
        _ => Presence::Never,
    }
}

fn join(a: Presence, b: Presence) -> Presence {
    match (a, b) {
        _ if a == b => a,
        (Presence::Always, Presence::Unlisted) | (Presence::Unlisted, Presence::Always) => Presence::Unlisted,
        _ => Presence::Sometimes,
    }
}
