//! Making terms from others. What is decided whatever the arguments are leaves no term.

use smallvec::SmallVec;

use super::scalar::Operation;
use super::table::Terms;
use super::term::{Id, Term};
use crate::types::Type;

impl Terms {
    pub fn when(&mut self, test: Id, yes: Id, no: Id) -> Id {
        match (test, yes, no) {
            (Id::TRUE, ..) => yes,
            (Id::FALSE, ..) => no,
            _ if yes == no => yes,
            (_, Id::TRUE, Id::FALSE) => test,
            // A test for `null` or for a name is so often negated twice that undoing it pays.
            _ if let Term::If(inner, Id::FALSE, Id::TRUE) = self[test] => self.when(inner, no, yes),
            _ if let Term::If(inner, taken, _) = self[yes]
                && inner == test
                && test != Id::UNKNOWN =>
            {
                self.when(test, taken, no)
            }
            (Id::UNKNOWN, ..) if [yes, no].iter().all(|&it| self.is_opaque(it) || self.as_scalar(it).is_some()) => {
                if [yes, no].iter().all(|&it| self.kind(it) == Some(Type::STRING)) { Id::TEXT } else { Id::UNKNOWN }
            }
            _ => self.add(Term::If(test, yes, no)),
        }
    }

    pub fn and(&mut self, left: Id, right: Id) -> Id {
        self.when(left, right, Id::FALSE)
    }

    pub fn or(&mut self, left: Id, right: Id) -> Id {
        self.when(left, Id::TRUE, right)
    }

    pub fn not(&mut self, test: Id) -> Id {
        self.when(test, Id::FALSE, Id::TRUE)
    }

    pub fn any(&mut self, variable: Id, test: Id) -> Id {
        if test == Id::FALSE { test } else { self.add(Term::Any(variable, test)) }
    }

    pub fn is(&mut self, value: Id, kind: Type) -> Id {
        match (self.kind(value), &self[value]) {
            (Some(own), _) => Id::bool(own == kind),
            (_, Term::Unknown) => Id::UNKNOWN,
            // A function of `finalAttrs` is judged by the set that it returns.
            (_, Term::Argument(_)) if kind == Type::FUNCTION => Id::FALSE,
            _ => self.add(Term::Is(value, kind)),
        }
    }

    pub fn apply(&mut self, operation: Operation, operands: &[Id]) -> Id {
        let otherwise = match operation {
            Operation::Join | Operation::ToString | Operation::Substring => Id::TEXT,
            _ => Id::UNKNOWN,
        };
        let is_constant = operands.iter().all(|&it| matches!(self[it], Term::Scalar(_)));
        match (&operation, operands) {
            (Operation::Equal, &[left, right]) if is_constant => Id::bool(left == right),
            _ if is_constant => {
                let scalars: SmallVec<[_; 3]> = operands.iter().filter_map(|&it| self.as_scalar(it).cloned()).collect();
                operation.apply(&scalars).map_or(otherwise, |it| self.scalar(it))
            }
            (Operation::Equal, &[left, right])
                if self.kind(left).zip(self.kind(right)).is_some_and(|(a, b)| a != b) =>
            {
                Id::FALSE
            }
            // The pieces of a message are worth keeping even where one is unknown.
            _ if operation != Operation::Join && operands.iter().any(|&it| self.is_opaque(it)) => otherwise,
            _ => self.add_applied(operation, operands),
        }
    }

    /// The effect `yes` where the test holds, and `no` where it fails.
    pub fn effect_when(&mut self, test: Id, yes: Id, no: Id) -> Id {
        if test == Id::UNKNOWN && yes != no { Id::NOTHING } else { self.when(test, yes, no) }
    }

    /// The effects that both have for sure.
    pub fn shared(&self, left: Id, right: Id) -> Vec<Id> {
        const DEPTH: usize = 3;
        if left == Id::NOTHING || right == Id::NOTHING {
            return Vec::new();
        }
        let [mut left, right] = [left, right].map(|effect| {
            (0..DEPTH).fold(vec![effect], |effects, _| {
                let inner =
                    effects.iter().flat_map(|&effect| self.effects_in(effect)).filter(|part| !effects.contains(part));
                effects.iter().chain(inner.take(64)).copied().collect()
            })
        });
        left.retain(|effect| right.contains(effect));
        left
    }
}
