//! Operators and coercions on symbols.

use super::machine::Machine;
use super::scalar::Operation;
use super::sets::Set;
use super::symbol::{Origin, Part, Scope, Symbol, Thunk};
use super::term::{Fault, Id, Term};
use crate::check::normalize;
use crate::ir::{BinaryOp, ExprId};
use crate::types::Type;

impl<'a> Machine<'a> {
    /// The value as far as a term can say it.
    pub fn term(&mut self, value: Symbol<'a>) -> Id {
        match value {
            Symbol::Term(term) => term,
            Symbol::If(_) => self.term_by_cases(value, &mut |machine, value| machine.term(value)),
            _ => Id::UNKNOWN,
        }
    }

    pub fn term_by_cases(&mut self, value: Symbol<'a>, each: &mut dyn FnMut(&mut Self, Symbol<'a>) -> Id) -> Id {
        match self.cases(value, &mut |machine, value| Symbol::Term(each(machine, value))) {
            Symbol::Term(term) => term,
            _ => Id::UNKNOWN,
        }
    }

    pub fn forced_term(&mut self, thunk: &'a Thunk<'a>) -> Id {
        let value = self.force(thunk);
        self.term(value)
    }

    /// Notes that `value` must be of the given kind.
    pub fn need(&mut self, value: Symbol<'a>, kind: Type) {
        self.demand(value, kind, |term| Fault::Needs(term, kind));
    }

    /// Notes a fault for the value if it comes from the arguments, and is not known to be of the kind `harmless`.
    pub fn demand(&mut self, value: Symbol<'a>, harmless: Type, fault: impl Fn(Id) -> Fault) {
        if !self.is_given {
            return;
        }
        self.cases(value, &mut |machine, value| {
            if let Symbol::Term(term) = value
                && machine.terms.kind(term) != Some(harmless)
                && matches!(machine.terms[term], Term::Argument(_) | Term::Field(..) | Term::Element(_) | Term::If(..))
            {
                machine.unless(Id::FALSE, fault(term));
            }
            Symbol::UNKNOWN
        });
    }

    pub fn truth(&mut self, value: Symbol<'a>) -> Id {
        self.need(value, Type::BOOL);
        self.term(value)
    }

    pub fn test(&mut self, expr: ExprId, scope: &'a Scope<'a>) -> Id {
        let value = self.eval(expr, scope);
        self.truth(value)
    }

    pub fn is(&mut self, value: Symbol<'a>, kind: Type) -> Id {
        self.term_by_cases(value, &mut |machine, value| match value {
            Symbol::Term(term) => machine.terms.is(term, kind),
            Symbol::Path(_) => Id::bool(kind == Type::PATH),
            Symbol::List(_) => Id::bool(kind == Type::LIST),
            Symbol::Set(_) => Id::bool(kind == Type::SET),
            _ => Id::bool(kind == Type::FUNCTION),
        })
    }

    /// `"${value}"`
    pub fn text(&mut self, value: Symbol<'a>) -> Id {
        self.demand(value, Type::STRING, Fault::NeedsText);
        self.term_by_cases(value, &mut |machine, value| match value {
            Symbol::Term(term) if machine.terms.kind(term) == Some(Type::STRING) => term,
            Symbol::Term(term) if term != Id::UNKNOWN => machine.terms.apply(Operation::Join, &[term]),
            Symbol::Set(_) => {
                machine.field(value, "outPath");
                Id::TEXT
            }
            _ => Id::TEXT,
        })
    }

    /// Forces all that `toString value` does. Where `is_strict` fails, sets are taken too, as in JSON.
    pub fn print(&mut self, value: Symbol<'a>, is_strict: Id, depth: u8) {
        self.cases(value, &mut |machine, value| {
            match value {
                Symbol::Term(term) if machine.terms.kind(term).is_none() => {
                    machine.branch(is_strict, |machine, holds| {
                        if holds {
                            machine.demand(value, Type::STRING, Fault::NeedsPrintable);
                        }
                        Symbol::UNKNOWN
                    });
                }
                Symbol::List(parts) => machine.print_parts(parts, is_strict, depth),
                Symbol::Set(_) => {
                    let name = machine.terms.string("outPath");
                    if machine.has(value, name) != Id::FALSE {
                        machine.field(value, "outPath");
                    } else if is_strict != Id::TRUE {
                        let fields = machine.fields_of(value);
                        machine.branch(is_strict, |machine, holds| {
                            machine.print_parts(if holds { &[] } else { &fields }, Id::FALSE, depth);
                            Symbol::UNKNOWN
                        });
                    }
                }
                _ => {}
            }
            Symbol::UNKNOWN
        });
    }

    fn print_parts(&mut self, parts: &[Part<'a>], is_strict: Id, depth: u8) {
        /// What is made from an unknown value may be nested without end.
        const DEPTH: u8 = 3;
        for &part in parts.iter().filter(|part| part.thunk.origin == Origin::Given && depth < DEPTH) {
            self.with_part(part, |machine, part| {
                let value = machine.force(part.thunk);
                machine.print(value, is_strict, depth + 1);
            });
        }
    }

    pub fn operate(&mut self, op: BinaryOp, left: ExprId, right: ExprId, scope: &'a Scope<'a>) -> Symbol<'a> {
        if let BinaryOp::And | BinaryOp::Or | BinaryOp::Implies = op {
            let test = self.test(left, scope);
            return self.branch(test, |machine, holds| match holds == (op == BinaryOp::Or) {
                true => Symbol::Term(Id::bool(op != BinaryOp::And)),
                false => {
                    let value = machine.eval(right, scope);
                    machine.need(value, Type::BOOL);
                    value
                }
            });
        }
        let (left, right) = (self.eval(left, scope), self.eval(right, scope));
        let compute = |machine: &mut Self, operation, operands: [Symbol<'a>; 2]| {
            let operands = operands.map(|operand| machine.term(operand));
            machine.terms.apply(operation, &operands)
        };
        let term = match op {
            _ if matches!(left, Symbol::Fails) || matches!(right, Symbol::Fails) => return Symbol::Fails,
            BinaryOp::Add => return self.add(left, right),
            BinaryOp::Concat => {
                let parts = [left, right].map(|list| self.elements_of(list)).concat();
                return Symbol::List(self.arena.slice(parts));
            }
            BinaryOp::Update => {
                self.need(left, Type::SET);
                self.need(right, Type::SET);
                return Symbol::Set(self.arena.alloc(Set::Update(left, right)));
            }
            BinaryOp::Equal | BinaryOp::NotEqual => self.equal(left, right),
            BinaryOp::Less | BinaryOp::GreaterOrEqual => compute(self, Operation::Less, [left, right]),
            BinaryOp::Greater | BinaryOp::LessOrEqual => compute(self, Operation::Less, [right, left]),
            BinaryOp::Subtract => compute(self, Operation::Subtract, [left, right]),
            _ => Id::UNKNOWN,
        };
        let is_negated = matches!(op, BinaryOp::NotEqual | BinaryOp::GreaterOrEqual | BinaryOp::LessOrEqual);
        Symbol::Term(if is_negated { self.terms.not(term) } else { term })
    }

    fn add(&mut self, left: Symbol<'a>, right: Symbol<'a>) -> Symbol<'a> {
        let terms = [left, right].map(|operand| self.term(operand));
        if let Symbol::Path(path) = left {
            let Some(more) = self.terms.as_str(terms[1]) else { return Symbol::UNKNOWN };
            let mut joined = path.as_os_str().to_owned();
            joined.push(more.as_str());
            return Symbol::Path(self.arena.path(normalize(joined.as_ref())));
        }
        Symbol::Term(match terms.map(|term| self.terms.kind(term) == Some(Type::STRING)) {
            [true, _] => {
                let right = self.text(right);
                self.terms.apply(Operation::Join, &[terms[0], right])
            }
            // A path plus a string is a path.
            [_, true] => {
                self.text(left);
                self.terms.apply(Operation::Add, &terms)
            }
            _ => self.terms.apply(Operation::Add, &terms),
        })
    }

    pub fn equal(&mut self, left: Symbol<'a>, right: Symbol<'a>) -> Id {
        self.term_by_cases(left, &mut |machine, left| {
            machine.term_by_cases(right, &mut |machine, right| match (left, right) {
                (Symbol::Term(Id::UNKNOWN), _) | (_, Symbol::Term(Id::UNKNOWN)) => Id::UNKNOWN,
                (Symbol::Term(left), Symbol::Term(right)) => machine.terms.apply(Operation::Equal, &[left, right]),
                (Symbol::Set(_), _) if left.is_same(right) => Id::TRUE,
                (Symbol::List(_), _) | (_, Symbol::List(_)) => machine.equal_parts([left, right], Type::LIST),
                (Symbol::Set(_), _) | (_, Symbol::Set(_)) => machine.equal_parts([left, right], Type::SET),
                (Symbol::Term(term), _) | (_, Symbol::Term(term)) if machine.terms.kind(term).is_some() => Id::FALSE,
                _ => Id::UNKNOWN,
            })
        })
    }

    fn equal_parts(&mut self, sides: [Symbol<'a>; 2], kind: Type) -> Id {
        const COMPARED: usize = 12;
        let [left, right] = sides.map(|side| self.is(side, kind));
        let are_alike = self.terms.and(left, right);
        if are_alike == Id::FALSE {
            return are_alike;
        }
        // Nix compares packages by their paths.
        let path = self.terms.string("outPath");
        if sides.iter().any(|&side| self.has(side, path) == Id::TRUE) {
            return Id::UNKNOWN;
        }
        let parts = |machine: &mut Self, side| {
            if kind == Type::LIST { machine.elements_of(side) } else { machine.fields_of(side) }
        };
        let ([left, right], _) = self.further(|machine| sides.map(|side| parts(machine, side)));
        let is_plain = |parts: &[Part<'a>]| parts.len() <= COMPARED && parts.iter().all(Part::is_sure);
        let are_equal = if left.is_empty() || right.is_empty() {
            let has_some = self.any_part(&[left, right].concat(), |_, _| Id::TRUE);
            self.terms.not(has_some)
        } else if !is_plain(&left) || !is_plain(&right) {
            Id::UNKNOWN
        } else if left.len() != right.len() {
            Id::FALSE
        } else if left.iter().zip(&right).any(|(left, right)| left.name != right.name) {
            Id::UNKNOWN
        } else {
            // Nix stops at the first difference, so what the later parts demand is not noted.
            let compare = |machine: &mut Self| {
                left.iter().zip(&right).fold(Id::TRUE, |so_far, (left, right)| {
                    let (left, right) = (machine.force(left.thunk), machine.force(right.thunk));
                    let equal = machine.step(Id::UNKNOWN, |machine| machine.equal(left, right));
                    machine.terms.and(so_far, equal)
                })
            };
            self.further(compare).0
        };
        self.terms.and(are_alike, are_equal)
    }
}
