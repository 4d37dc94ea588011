//! One term, given what is known of its parts.

use smallvec::SmallVec;

use super::scalar::Scalar;
use super::term::{Fault, Id, Term, Terms};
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
                    [Id::TRUE, Id::FALSE] if passes(test, Type::BOOL) => test,
                    [Id::NOTHING, _] | [_, Id::NOTHING] if test == Id::UNKNOWN => Id::NOTHING,
                    _ if test == Id::UNKNOWN && self.kind(id).is_none() => Id::UNKNOWN,
                    _ => return None,
                },
            },
            Term::All(ref effects) => {
                let mut left = effects.iter().map(|&effect| short(effect)).filter(|&effect| effect != Id::NOTHING);
                let first = left.next().unwrap_or(Id::NOTHING);
                left.all(|effect| effect == first).then_some(first)?
            }
            Term::Any(_, test) if short(test) == Id::FALSE => Id::FALSE,
            Term::Each(_, effect) if short(effect) == Id::NOTHING => Id::NOTHING,
            Term::Field(set, _) | Term::Has(set, _) | Term::Length(set) if short(set) == Id::UNKNOWN => Id::UNKNOWN,
            Term::Is(value, kind) => match short(value) {
                Id::UNKNOWN => Id::UNKNOWN,
                value => Id::bool(self.as_scalar(value).and(self.kind(value))? == kind),
            },
            Term::Apply(ref operation, ref operands) => {
                let scalars: Option<SmallVec<[_; 3]>> =
                    operands.iter().map(|&operand| self.as_scalar(short(operand)).cloned()).collect();
                let Scalar::Bool(truth) = operation.apply(&scalars?)? else { return None };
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
}
