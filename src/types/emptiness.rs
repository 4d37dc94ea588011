//! When a type is empty.
//!
//! The rules reduce the emptiness of a descriptor to that of smaller types. They serve two inquiries: subtyping,
//! which answers yes or no, and tallying, which answers with the bounds under which the type is empty.

use rustc_hash::FxHashMap;

use super::bdd::Line;
use super::budget::with_stack;
use super::connectives::Connective;
use super::rows::{Row, Slot};
use super::store::{Descriptor, Kind, Shape};
use super::{Type, Types};

pub(super) trait Inquiry: Sized {
    type Answer;

    fn types(&mut self) -> &mut Types;
    fn certainly(holds: bool) -> Self::Answer;
    /// The truth of an answer that hangs on nothing.
    fn settled(answer: &Self::Answer) -> Option<bool>;
    fn conjoin(&mut self, a: Self::Answer, b: Self::Answer) -> Self::Answer;
    fn disjoin(&mut self, a: Self::Answer, b: Self::Answer) -> Self::Answer;
    fn empty(&mut self, t: Type) -> Self::Answer;

    fn and(&mut self, first: Self::Answer, second: impl FnOnce(&mut Self) -> Self::Answer) -> Self::Answer {
        if Self::settled(&first) == Some(false) {
            return first;
        }
        let second = second(self);
        self.conjoin(first, second)
    }

    fn or(&mut self, first: Self::Answer, second: impl FnOnce(&mut Self) -> Self::Answer) -> Self::Answer {
        if Self::settled(&first) == Some(true) {
            return first;
        }
        let second = second(self);
        self.disjoin(first, second)
    }

    fn all<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        mut ask: impl FnMut(&mut Self, T) -> Self::Answer,
    ) -> Self::Answer {
        items.into_iter().fold(Self::certainly(true), |so_far, item| self.and(so_far, |this| ask(this, item)))
    }

    fn any<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        mut ask: impl FnMut(&mut Self, T) -> Self::Answer,
    ) -> Self::Answer {
        items.into_iter().fold(Self::certainly(false), |so_far, item| self.or(so_far, |this| ask(this, item)))
    }

    /// Runs one level of a recursion.
    fn deeper(&mut self, ask: impl FnOnce(&mut Self) -> Self::Answer) -> Self::Answer {
        if self.types().budget.spend(1) { with_stack(|| ask(self)) } else { Self::certainly(false) }
    }

    fn included(&mut self, a: Type, b: Type) -> Self::Answer {
        let difference = self.types().subtract(a, b);
        self.empty(difference)
    }

    fn descriptor_empty(&mut self, descriptor: Descriptor) -> Self::Answer {
        if descriptor.has_scalars() {
            return Self::certainly(false);
        }
        self.all(Kind::ALL, |this, kind| {
            let lines = this.types().lines(descriptor.part(kind));
            this.all(lines.iter(), |this, line| this.line_empty(kind, line))
        })
    }

    fn line_empty(&mut self, kind: Kind, line: &Line) -> Self::Answer {
        match kind {
            Kind::List => self.lists_empty(line),
            Kind::Set => self.sets_empty(line),
            Kind::Function => self.functions_empty(line),
        }
    }

    /// `[P] \ [N1] \ … \ [Nk]` is empty iff `P <= Ni` for some `i`: otherwise one list holds a witness against each.
    fn lists_empty(&mut self, line: &Line) -> Self::Answer {
        let element = self.types().common_element(&line.positive);
        self.any(&line.negative, |this, &atom| {
            let excluded = this.types().common_element(&[atom]);
            this.included(element, excluded)
        })
    }

    fn slot_empty(&mut self, slot: Slot) -> Self::Answer {
        if slot.needs_no_value() { Self::certainly(false) } else { self.empty(slot.ty) }
    }

    fn slot_included(&mut self, a: Slot, b: Slot) -> Self::Answer {
        let difference = self.types().combine_slots(Connective::Minus, a, b);
        self.slot_empty(difference)
    }

    fn sets_empty(&mut self, line: &Line) -> Self::Answer {
        let row = self.types().common_row(&line.positive);
        let excluded: Vec<_> = line.negative.iter().map(|&atom| self.types().row(atom)).collect();
        let excluded: Vec<&Row> = excluded.iter().map(|row| &**row).collect();
        let uninhabited = self.any(row.slots(), Self::slot_empty);
        // Mostly one row covers it alone, which the search by fields may be slow to find.
        let simply = self.or(uninhabited, |this| {
            this.any(&excluded, |this, other| this.all(row.slot_pairs(other), |this, (a, b)| this.slot_included(a, b)))
        });
        if excluded.len() < 2 { simply } else { self.or(simply, |this| this.covered(&row, &excluded)) }
    }

    /// An inhabited row `P` lies in `N | Ns` iff it lies in `Ns`, or its rest lies in that of `N` and, for each
    /// name `l`, `P` with `P.l \ N.l` under `l` is empty or lies in `Ns`.
    fn covered(&mut self, row: &Row, cover: &[&Row]) -> Self::Answer {
        let Some((first, others)) = cover.split_first().filter(|_| self.types().pay_for_row(row)) else {
            return Self::certainly(false);
        };
        self.deeper(|this| {
            if this.types().plainly_disjoint(row, first) {
                return this.covered(row, others);
            }
            let rest_included = this.slot_included(row.rest, first.rest);
            // Then the second case follows from the first, and is the only one to try.
            let first_helps = Self::settled(&rest_included) == Some(true);
            let with_first = this.and(rest_included, |this| {
                this.all(row.aligned(first), |this, (name, mine, theirs)| {
                    let left = this.types().combine_slots(Connective::Minus, mine, theirs);
                    let nothing_left = this.slot_empty(left);
                    this.or(nothing_left, |this| this.covered(&row.with(name, left), others))
                })
            });
            if first_helps { with_first } else { this.or(with_first, |this| this.covered(row, others)) }
        })
    }

    /// `&(Ai -> Bi) <= A -> B` iff `A <= |Ai`, and each argument gets a result in `B`. One argument is ⊥, which
    /// every arrow takes, so `&Bi <= B` even if `A` is empty.
    fn functions_empty(&mut self, line: &Line) -> Self::Answer {
        let arrows = self.types().arrows_of(&line.positive);
        let excluded = self.types().arrows_of(&line.negative);
        let domain = self.types().union_of(arrows.iter().map(|arrow| arrow.0));
        let on_bottom = self.types().intersection_of(arrows.iter().map(|arrow| arrow.1));
        self.any(excluded, |this, (parameter, result)| {
            let accepts = this.included(parameter, domain);
            let necessary = this.and(accepts, |this| this.included(on_bottom, result));
            if arrows.len() < 2 {
                return necessary;
            }
            let wrong = this.types().subtract(Type::ANY, result);
            this.and(necessary, |this| this.never_returns(&arrows, parameter, wrong))
        })
    }

    /// However the arrows are parted, either the first group takes all `arguments`, or the results that the
    /// second group allows together are not `wrong`.
    fn never_returns(&mut self, arrows: &[(Type, Type)], arguments: Type, wrong: Type) -> Self::Answer {
        self.deeper(|this| {
            let done = this.any([arguments, wrong], Self::empty);
            let Some((&(parameter, result), others)) = arrows.split_first() else { return done };
            this.or(done, |this| {
                let missed = this.types().subtract(arguments, parameter);
                let outside = this.never_returns(others, missed, wrong);
                if missed == arguments {
                    return outside;
                }
                let still_wrong = this.types().intersect(wrong, result);
                this.and(outside, |this| this.never_returns(others, arguments, still_wrong))
            })
        })
    }
}

/// A type is assumed empty while it is explored. "Inhabited" is final, but "empty" may rest on such an assumption.
#[derive(Default)]
pub(super) struct Verdicts {
    empty: FxHashMap<Type, bool>,
    /// The types found or assumed empty since the outermost question began.
    provisional: Vec<Type>,
}

impl Inquiry for Types {
    type Answer = bool;

    fn types(&mut self) -> &mut Types {
        self
    }

    fn certainly(holds: bool) -> bool {
        holds
    }

    fn settled(answer: &bool) -> Option<bool> {
        Some(*answer)
    }

    fn conjoin(&mut self, a: bool, b: bool) -> bool {
        a && b
    }

    fn disjoin(&mut self, a: bool, b: bool) -> bool {
        a || b
    }

    fn empty(&mut self, t: Type) -> bool {
        let t = self.resolved(t);
        let shape = self.shape(t);
        if t == Type::NEVER || matches!(shape, Shape::Leaf(descriptor) if descriptor.has_scalars()) {
            return t == Type::NEVER;
        }
        if let Some(&known) = self.verdicts.empty.get(&t) {
            return known;
        }
        let assumed_before = self.verdicts.provisional.len();
        self.verdicts.provisional.push(t);
        self.verdicts.empty.insert(t, true);
        let empty = self.deeper(|types| match shape {
            Shape::Leaf(descriptor) => types.descriptor_empty(descriptor),
            // A variable may hold any part of any type, so it empties nothing.
            Shape::Branch { inside, outside, .. } => types.empty(inside) && types.empty(outside),
        });
        let exhausted = self.budget.exhausted();
        if !empty || exhausted {
            for doubtful in self.verdicts.provisional.drain(assumed_before..) {
                self.verdicts.empty.remove(&doubtful);
            }
            if !exhausted {
                self.verdicts.empty.insert(t, false);
            }
        } else if assumed_before == 0 {
            self.verdicts.provisional.clear();
        }
        empty
    }
}
