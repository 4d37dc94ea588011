//! Taking a type apart as a union.

use rustc_hash::FxHashSet;

use super::bdd::{Bdd, Line};
use super::emptiness::Inquiry;
use super::literals::LiteralSet;
use super::store::{Descriptor, Kind, Shape, Variable};
use super::{Literal, Type, Types};

/// An intersection of variables, of negated variables, and of a type with none at its top.
#[derive(Clone)]
pub(super) struct Term {
    /// In order, each with whether it is positive.
    pub variables: Vec<(Variable, bool)>,
    pub leaf: Type,
}

const BIT_TYPES: [(u8, Type, Option<Literal>); 5] = [
    (Descriptor::NULL, Type::NULL, Some(Literal::Null)),
    (Descriptor::TRUE, Type::TRUE, Some(Literal::Bool(true))),
    (Descriptor::FALSE, Type::FALSE, Some(Literal::Bool(false))),
    (Descriptor::FLOAT, Type::FLOAT, None),
    (Descriptor::PATH, Type::PATH, None),
];

impl Types {
    /// `t` as a union: a part for each kind, each literal, and each line of lists, sets or functions. What lies
    /// under a variable or `?` stays in one part.
    pub fn members(&mut self, t: Type) -> Vec<Type> {
        self.operation(vec![Type::UNKNOWN], |types| {
            let terms = types.terms(t);
            let mut members = Vec::new();
            for term in &terms {
                let parts = types.own_parts(term, &terms);
                if term.variables.is_empty() {
                    members.extend(parts);
                } else if !parts.is_empty() {
                    let leaf = if term.leaf == Type::ANY { Type::ANY } else { types.union_of(parts) };
                    members.push(types.of_term(&term.variables, leaf));
                }
            }
            members
        })
    }

    /// The values of `t`, if they are finitely many literals however `?` is read.
    pub fn literals(&mut self, t: Type) -> Option<Vec<Literal>> {
        self.operation(None, |types| {
            let hull = types.hull(t);
            let infinite = hull.ints.cofinite
                || hull.strings.cofinite
                || Kind::ALL.into_iter().any(|kind| !types.inhabited_lines(hull, kind).is_empty());
            if infinite {
                return None;
            }
            let bits = BIT_TYPES.into_iter().filter(|(bit, ..)| hull.bits & bit != 0).map(|(.., literal)| literal);
            let listed = [hull.ints, hull.strings].into_iter().flat_map(|set| types.literal_sets.listed(set));
            bits.chain(listed.map(Some)).collect()
        })
    }

    /// Widens the literals at the top of `t` to `Int`, `String` and `Bool`.
    pub fn widen(&mut self, t: Type) -> Type {
        self.operation(Type::UNKNOWN, |types| {
            let widen_set = |set| if set == LiteralSet::EMPTY { set } else { LiteralSet::FULL };
            let bools = Descriptor::TRUE | Descriptor::FALSE;
            types.terms(t).into_iter().fold(Type::NEVER, |union, term| {
                let mut leaf = types.hull(term.leaf);
                // `a \ 1` has no literal to widen.
                if term.variables.iter().all(|&(variable, _)| variable == Variable::UNKNOWN) {
                    leaf.bits |= if leaf.bits & bools == 0 { 0 } else { bools };
                    (leaf.ints, leaf.strings) = (widen_set(leaf.ints), widen_set(leaf.strings));
                }
                let leaf = types.leaf(leaf);
                let term = types.of_term(&term.variables, leaf);
                types.union(union, term)
            })
        })
    }

    /// Whether `records`, `lists` and `arrows` describe `t` exactly: no variable but `?` and no negated
    /// constructor stands at its top.
    pub fn is_plain(&mut self, t: Type) -> bool {
        self.operation(false, |types| {
            types.terms(t).into_iter().all(|term| {
                let leaf = types.hull(term.leaf);
                term.variables.iter().all(|&(variable, _)| variable == Variable::UNKNOWN)
                    && leaf.constructed.iter().all(|&bdd| types.lines(bdd).iter().all(|line| line.negative.is_empty()))
            })
        })
    }

    /// `t` as the intersection of its first variable and the rest, if it is one.
    pub fn under_variable(&mut self, t: Type) -> Option<(Type, Type)> {
        let Shape::Branch { variable, inside, outside: Type::NEVER } = self.shape(t) else { return None };
        Some((self.of_variable(variable), inside))
    }

    /// Whether some part of `t`, however deep, is a list that must not be of another list type.
    pub(crate) fn negates_a_list(&mut self, t: Type) -> bool {
        self.operation(false, |types| {
            let (mut pending, mut seen) = (vec![t], FxHashSet::default());
            while let Some(next) = pending.pop().filter(|_| types.budget.spend(1)) {
                let hull = types.hull(next);
                for kind in [Kind::List, Kind::Set] {
                    for line in types.lines(hull.part(kind)).iter() {
                        if kind == Kind::List && !line.negative.is_empty() {
                            return true;
                        }
                        let atoms = line.positive.iter().filter(|&&atom| seen.insert(atom));
                        pending.extend(atoms.flat_map(|&atom| types.atom(atom).children()));
                    }
                }
            }
            false
        })
    }

    /// The variables that `t` tests at its top.
    pub(crate) fn top_variables(&mut self, t: Type) -> Vec<Type> {
        let terms = self.operation(Vec::new(), |types| types.terms(t));
        let mut variables: Vec<_> = terms.iter().flat_map(|term| &term.variables).map(|it| it.0).collect();
        variables.sort();
        variables.dedup();
        variables.into_iter().filter(|&it| it != Variable::UNKNOWN).map(|it| self.of_variable(it)).collect()
    }

    /// What `t` asks of a value that is known to lie in `variable`.
    pub(crate) fn given(&mut self, t: Type, variable: Type) -> Type {
        self.supposing(t, variable, true)
    }

    /// What `t` asks of a value that is known to lie in `variable`, or outside it.
    pub(super) fn supposing(&mut self, t: Type, variable: Type, is_inside: bool) -> Type {
        let Shape::Branch { variable: tested, inside, outside } = self.shape(t) else { return t };
        if self.of_variable(tested) == variable {
            return if is_inside { inside } else { outside };
        }
        self.operation(Type::UNKNOWN, |types| {
            let [inside, outside] =
                [inside, outside].map(|it| types.step(it, |types| types.supposing(it, variable, is_inside)));
            types.branch(tested, inside, outside)
        })
    }

    /// The least descriptor that holds `t` whatever its top variables are.
    pub(super) fn hull(&mut self, mut t: Type) -> Descriptor {
        loop {
            match self.shape(t) {
                Shape::Leaf(descriptor) => return descriptor,
                Shape::Branch { inside, outside, .. } => t = self.union(inside, outside),
            }
        }
    }

    /// `t` as a union of terms, in which a variable is negated only if `t` shrinks as it grows.
    pub(super) fn terms(&mut self, t: Type) -> Vec<Term> {
        let t = self.resolved(t);
        let Shape::Branch { variable, inside, outside } = self.shape(t) else {
            return Vec::from_iter((t != Type::NEVER).then(|| Term { variables: Vec::new(), leaf: t }));
        };
        self.step(Vec::new(), |types| {
            let common = types.intersect(inside, outside);
            let mut terms = types.terms(common);
            for (side, positive) in [(inside, true), (outside, false)] {
                if side == common {
                    continue;
                }
                for mut term in types.terms(side) {
                    let whole = types.of_term(&term.variables, term.leaf);
                    if types.subtract(whole, common) != Type::NEVER {
                        term.variables.insert(0, (variable, positive));
                        terms.push(term);
                    }
                }
            }
            terms
        })
    }

    pub(super) fn of_term(&mut self, variables: &[(Variable, bool)], leaf: Type) -> Type {
        self.budget.spend(variables.len());
        variables.iter().rev().fold(leaf, |rest, &(variable, positive)| {
            let (inside, outside) = if positive { (rest, Type::NEVER) } else { (Type::NEVER, rest) };
            self.branch(variable, inside, outside)
        })
    }

    /// The parts of a term's leaf that no term with fewer variables holds.
    pub(super) fn own_parts(&mut self, term: &Term, terms: &[Term]) -> Vec<Type> {
        let is_wider = |other: &&Term| {
            other.variables.len() < term.variables.len()
                && other.variables.iter().all(|variable| term.variables.contains(variable))
        };
        self.budget.spend(terms.len());
        let held = self.union_of(terms.iter().filter(is_wider).map(|other| other.leaf));
        let leaf = self.hull(term.leaf);
        let mut parts = self.parts(leaf);
        parts.retain(|&part| self.subtract(part, held) != Type::NEVER);
        parts
    }

    /// The members of a descriptor, none of them empty.
    pub(super) fn parts(&mut self, descriptor: Descriptor) -> Vec<Type> {
        let bits = BIT_TYPES.into_iter().filter(|(bit, ..)| descriptor.bits & bit != 0);
        let mut parts: Vec<Type> = bits.map(|(_, t, _)| t).collect();
        let ints = Descriptor { ints: descriptor.ints, ..Descriptor::EMPTY };
        let strings = Descriptor { strings: descriptor.strings, ..Descriptor::EMPTY };
        for (set, whole) in [(descriptor.ints, ints), (descriptor.strings, strings)] {
            if set.cofinite {
                parts.push(self.leaf(whole));
            } else {
                parts.extend(self.literal_sets.listed(set).into_iter().map(|literal| self.literal(literal)));
            }
        }
        for kind in Kind::ALL {
            parts.extend(self.inhabited_lines(descriptor, kind).iter().map(|line| self.of_line(kind, line)));
        }
        parts
    }

    pub(super) fn of_line(&mut self, kind: Kind, line: &Line) -> Type {
        let bdd = self.bdd_of_line(line);
        self.leaf(Descriptor::of_kind(kind, bdd))
    }

    pub(super) fn inhabited_lines(&mut self, descriptor: Descriptor, kind: Kind) -> Vec<Line> {
        if descriptor.part(kind) == Bdd::EMPTY {
            return Vec::new();
        }
        self.lines(descriptor.part(kind)).iter().filter(|line| !self.line_empty(kind, line)).cloned().collect()
    }
}
