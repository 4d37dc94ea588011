//! Subtyping, and the looser relations that gradual code is judged by.

use rustc_hash::FxHashMap;

use super::bdd::Bdd;
use super::emptiness::Inquiry;
use super::rows::Slot;
use super::store::{Atom, Contents, Descriptor, Kind, Shape};
use super::{Type, Types};

/// The pairs that [`Types::may_fit`] has met. One that is still being compared counts as fitting.
type Compared = FxHashMap<(Type, Type), bool>;

impl Types {
    pub fn is_empty(&mut self, t: Type) -> bool {
        self.is_within_by_kinds(t, Type::NEVER).unwrap_or_else(|| self.operation(false, |types| types.empty(t)))
    }

    /// Inclusion, whatever the variables stand for. `?` is one more variable here.
    pub fn is_subtype(&mut self, a: Type, b: Type) -> bool {
        if a == b || a == Type::NEVER || b == Type::ANY {
            return true;
        }
        if let Some(known) = self.is_within_by_kinds(a, b).or_else(|| self.inclusions.get(&(a, b)).copied()) {
            return known;
        }
        self.operation(true, |types| {
            let holds = types.step(None, |types| types.compare_directly(a, b)).unwrap_or_else(|| types.included(a, b));
            if !types.budget.exhausted() {
                types.inclusions.insert((a, b), holds);
            }
            holds
        })
    }

    pub fn is_equivalent(&mut self, a: Type, b: Type) -> bool {
        self.is_subtype(a, b) && self.is_subtype(b, a)
    }

    /// Subtyping of the everyday shapes, with no diagram built.
    fn compare_directly(&mut self, a: Type, b: Type) -> Option<bool> {
        // This descent remembers nothing on its way, so it ends only if one side does.
        if [a, b].iter().all(|&t| self.near_contents(t).has(Contents::PLACEHOLDER)) {
            return None;
        }
        let (Shape::Leaf(a), Shape::Leaf(b)) = (self.shape(a), self.shape(b)) else { return None };
        let mut holds = a.bits & !b.bits == 0
            && self.literal_sets.is_subset(a.ints, b.ints)
            && self.literal_sets.is_subset(a.strings, b.strings);
        for kind in Kind::ALL {
            holds = holds && self.compare_lone_atoms(a.part(kind), b.part(kind))?;
        }
        Some(holds)
    }

    fn compare_lone_atoms(&mut self, a: Bdd, b: Bdd) -> Option<bool> {
        if a == b || a == Bdd::EMPTY || b == Bdd::FULL {
            return Some(true);
        }
        let a = self.atom(a.lone_atom()?).clone();
        if matches!(&a, Atom::Set(row) if !row.slots().all(Slot::needs_no_value)) {
            return None;
        }
        if b == Bdd::EMPTY {
            return Some(false);
        }
        match (a, self.atom(b.lone_atom()?).clone()) {
            (Atom::List(a), Atom::List(b)) => Some(self.is_subtype(a, b)),
            (Atom::Arrow(a, r), Atom::Arrow(b, s)) => Some(self.is_subtype(b, a) && self.is_subtype(r, s)),
            (Atom::Set(a), Atom::Set(b)) => {
                Some(a.slot_pairs(&b).all(|(a, b)| {
                    (b.absent || !a.absent) && (b.diverges || !a.diverges) && self.is_subtype(a.ty, b.ty)
                }))
            }
            _ => None,
        }
    }

    /// Consistent subtyping: `a <= b` for some reading of each `?`.
    pub fn fits(&mut self, a: Type, b: Type) -> bool {
        if let Some(known) = self.is_within_by_kinds(a, b) {
            return known;
        }
        self.operation(true, |types| {
            let (least, most) = (types.lower(a), types.upper(b));
            types.is_subtype(least, most)
        })
    }

    /// Whether the types share a value, for some reading of each `?`.
    pub fn overlaps(&mut self, a: Type, b: Type) -> bool {
        if let Some(known) = self.meets_by_kinds(a, b) {
            return known;
        }
        self.operation(true, |types| {
            let (a, b) = (types.upper(a), types.upper(b));
            let common = types.intersect(a, b);
            !types.is_empty(common)
        })
    }

    /// Whether some member of `a` fits `b` in structure. Unlike in [`Self::overlaps`], ⊥ and `[ ]` are no
    /// witnesses: `[Int]` may not fit `[String]`. Any function may fit any arrow.
    pub fn may_fit(&mut self, a: Type, b: Type) -> bool {
        self.operation(true, |types| {
            let (a, b) = (types.upper(a), types.upper(b));
            types.resembles(a, b, &mut Compared::default())
        })
    }

    fn resembles(&mut self, a: Type, b: Type, compared: &mut Compared) -> bool {
        if self.is_subtype(a, b) {
            return true;
        }
        if let Some(&known) = compared.get(&(a, b)) {
            return known;
        }
        compared.insert((a, b), true);
        let (left, right) = (self.hull(a), self.hull(b));
        let resembles = self.step(true, |types| {
            types.scalars_meet(left, right)
                || types.functions_meet(left, right)
                || types.lists_resemble(left, right, compared)
                || types.sets_resemble(left, right, compared)
        });
        compared.insert((a, b), resembles);
        resembles
    }

    fn scalars_meet(&mut self, a: Descriptor, b: Descriptor) -> bool {
        let (a, b) = (self.leaf(a.scalars()), self.leaf(b.scalars()));
        self.intersect(a, b) != Type::NEVER
    }

    fn functions_meet(&mut self, a: Descriptor, b: Descriptor) -> bool {
        [a, b].into_iter().all(|side| !self.inhabited_lines(side, Kind::Function).is_empty())
    }

    fn lists_resemble(&mut self, a: Descriptor, b: Descriptor, compared: &mut Compared) -> bool {
        let (found, expected) = (self.elements(a), self.elements(b));
        found.iter().any(|&a| expected.iter().any(|&b| !self.budget.spend(1) || self.resembles(a, b, compared)))
    }

    fn sets_resemble(&mut self, a: Descriptor, b: Descriptor, compared: &mut Compared) -> bool {
        let (found, expected) = (self.rows(a), self.rows(b));
        found.iter().any(|a| {
            expected
                .iter()
                .any(|b| !self.pay_for_row(a) || a.slot_pairs(b).all(|(a, b)| self.slot_resembles(a, b, compared)))
        })
    }

    fn slot_resembles(&mut self, a: Slot, b: Slot, compared: &mut Compared) -> bool {
        (a.absent && b.absent) || (a.may_be_present() && b.may_be_present() && self.resembles(a.ty, b.ty, compared))
    }
}
