//! One term, given what is known of its parts.

use smallvec::SmallVec;

use super::scalar::Scalar;
use super::table::Terms;
use super::term::{Fault, Id, Term};
use crate::types::Type;

impl Terms {
    /// A shorter term with the same value as `id`, if there is one. `short` gives the same for a part, and is asked
    /// only about those on which the answer rests.
    pub fn simplify(&self, id: Id, mut short: impl FnMut(Id) -> Id) -> Option<Id> {
        let passes = |value: Id, kind| value == Id::UNKNOWN || self.kind(value) == Some(kind);
        Some(match self[id] {
            Term::If(test, yes, no) => match short(test) {
                Id::TRUE => short(yes),
                Id::FALSE => short(no),
                test => match [short(yes), short(no)] {
                    [yes @ (Id::TRUE | Id::FALSE | Id::NOTHING), no] if yes == no => yes,
                    [Id::TRUE, Id::FALSE] if self.kind(test) == Some(Type::BOOL) => test,
                    _ if !is_undecided(test) => return None,
                    [Id::NOTHING, _] | [_, Id::NOTHING] => Id::NOTHING,
                    // `? && e` is false if `e` is.
                    sides if is_logic(yes, no) && !sides.into_iter().all(is_settled) => return None,
                    _ => self.undecided(id)?,
                },
            },
            Term::Both(left, right) => match short(left) {
                left if is_never_true(left) => Id::FALSE,
                left => match short(right) {
                    right if is_never_true(right) => Id::FALSE,
                    right => other_than(Id::TRUE, left, right)?,
                },
            },
            Term::OneOf(left, right) => match short(left) {
                Id::TRUE => Id::TRUE,
                left => match [left, short(right)].map(|side| if is_never_true(side) { Id::FALSE } else { side }) {
                    [_, Id::TRUE] => Id::TRUE,
                    [left, right] => other_than(Id::FALSE, left, right)?,
                },
            },
            Term::All(effects) => {
                let mut left =
                    self[effects].iter().map(|&effect| short(effect)).filter(|&effect| effect != Id::NOTHING);
                let first = left.next().unwrap_or(Id::NOTHING);
                left.all(|effect| effect == first).then_some(first)?
            }
            Term::Any(_, test) if short(test) == Id::FALSE => Id::FALSE,
            Term::Each(_, effect) if short(effect) == Id::NOTHING => Id::NOTHING,
            Term::Field(set, _) | Term::Has(set, _) | Term::Length(set) if short(set) == Id::UNKNOWN => Id::UNKNOWN,
            Term::Is(value, kind) => match short(value) {
                Id::UNKNOWN => Id::UNKNOWN,
                value => Id::bool(self.kind(value)? == kind),
            },
            Term::Apply(operator, operands) => {
                let mut scalars = SmallVec::<[_; 3]>::new();
                for &operand in &self[operands] {
                    match short(operand) {
                        Id::UNKNOWN => return self.undecided(id),
                        operand => scalars.push(self.as_scalar(operand)?.clone()),
                    }
                }
                let Scalar::Bool(truth) = self[operator].apply(&scalars)? else { return None };
                Id::bool(truth)
            }
            Term::Fault(Fault::Needs(value, kind), _) if passes(short(value), kind) => Id::NOTHING,
            Term::Fault(Fault::NeedsText(value), _) if passes(short(value), Type::STRING) => Id::NOTHING,
            Term::Fault(Fault::NeedsPrintable(value) | Fault::NeedsFile(value), _) => {
                let value = short(value);
                (passes(value, Type::STRING) || passes(value, Type::BOOL)).then_some(Id::NOTHING)?
            }
            _ => return None,
        })
    }

    /// What stands for `id` when no more than its kind can be known.
    fn undecided(&self, id: Id) -> Option<Id> {
        match self.kind(id) {
            None => Some(Id::UNKNOWN),
            Some(Type::BOOL) => Some(Id::UNDECIDED),
            Some(Type::STRING) => Some(Id::TEXT),
            Some(_) => None,
        }
    }
}

/// Whether a choice between the two is `&&`, `||` or kin.
pub fn is_logic(yes: Id, no: Id) -> bool {
    [yes, no].iter().any(|it| matches!(*it, Id::TRUE | Id::FALSE))
}

pub fn is_never_true(test: Id) -> bool {
    test == Id::FALSE || is_undecided(test)
}

fn is_undecided(test: Id) -> bool {
    matches!(test, Id::UNKNOWN | Id::UNDECIDED)
}

fn is_settled(test: Id) -> bool {
    test == Id::TRUE || is_never_true(test)
}

/// The one of the two that matters, if the other is `neutral`.
fn other_than(neutral: Id, left: Id, right: Id) -> Option<Id> {
    (left == neutral).then_some(right).or((right == neutral).then_some(left))
}
