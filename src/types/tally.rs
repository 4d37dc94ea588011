//! Tallying: finding the substitutions under which subtyping constraints hold.
//!
//! Constraints are normalised into alternative sets of bounds on variables; each lower bound is then required to
//! lie below its upper bound, until nothing new follows; and each set that is left is solved as equations.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::emptiness::Inquiry;
use super::split::Term;
use super::store::{Contents, Variable};
use super::{Substitution, Type, Types};

#[derive(Clone, Copy)]
struct Interval {
    lower: Type,
    upper: Type,
}

impl Interval {
    const UNBOUNDED: Interval = Interval { lower: Type::NEVER, upper: Type::ANY };
}

/// At their top, a variable's bounds mention only later flexible variables.
type Bounds = BTreeMap<Variable, Interval>;

struct Tally<'a> {
    types: &'a mut Types,
    /// The types being normalised, which are assumed empty when they meet themselves.
    assumed: FxHashSet<Type>,
}

impl Inquiry for Tally<'_> {
    /// Alternatives, none of which implies another.
    type Answer = Vec<Bounds>;

    fn types(&mut self) -> &mut Types {
        self.types
    }

    fn certainly(holds: bool) -> Vec<Bounds> {
        Vec::from_iter(holds.then(Bounds::new))
    }

    fn settled(answer: &Vec<Bounds>) -> Option<bool> {
        answer.first().map_or(Some(false), |bounds| bounds.is_empty().then_some(true))
    }

    fn conjoin(&mut self, a: Vec<Bounds>, b: Vec<Bounds>) -> Vec<Bounds> {
        let mut alternatives = Vec::new();
        if self.types.budget.spend(a.len() * b.len()) {
            for (a, b) in a.iter().flat_map(|a| b.iter().map(move |b| (a, b))) {
                if let Some(both) = self.merge(a, b) {
                    self.add_alternative(&mut alternatives, both);
                }
            }
        }
        alternatives
    }

    fn disjoin(&mut self, mut a: Vec<Bounds>, b: Vec<Bounds>) -> Vec<Bounds> {
        for bounds in b {
            self.add_alternative(&mut a, bounds);
        }
        a
    }

    fn empty(&mut self, t: Type) -> Vec<Bounds> {
        let t = self.types.resolved(t);
        if !self.types.has_flexible(t) {
            return Self::certainly(self.types.fits(t, Type::NEVER));
        }
        if self.types.is_empty(t) || !self.assumed.insert(t) {
            return Self::certainly(true);
        }
        let terms = self.types.terms(t);
        let answer = self.deeper(|this| this.all(terms, Self::term_empty));
        self.assumed.remove(&t);
        answer
    }
}

impl Tally<'_> {
    /// `a & T` is empty iff `a <= !T`, and `T \ a` iff `T <= a`. Rigid variables empty nothing.
    fn term_empty(&mut self, mut term: Term) -> Vec<Bounds> {
        if self.types.is_empty(term.leaf) {
            return Self::certainly(true);
        }
        let first_of = |sort| term.variables.iter().position(|&(variable, _)| self.types.sort_of(variable) == sort);
        if let Some(index) = first_of(Contents::FLEXIBLE) {
            let (variable, positive) = term.variables.remove(index);
            let rest = self.types.of_term(&term.variables, term.leaf);
            let interval = match positive {
                true => Interval { upper: self.types.subtract(Type::ANY, rest), ..Interval::UNBOUNDED },
                false => Interval { lower: rest, ..Interval::UNBOUNDED },
            };
            return vec![Bounds::from([(variable, interval)])];
        }
        if first_of(Contents::UNKNOWN).is_some() {
            return vec![self.unknown_bounds(term.leaf)];
        }
        let leaf = self.types.hull(term.leaf);
        self.descriptor_empty(leaf)
    }

    /// `?` fits any type, and makes unknown the variables that it meets there: `? <= a -> b` gives `a <= ? <= b`.
    fn unknown_bounds(&mut self, met: Type) -> Bounds {
        let variances = self.types.variances(met, Contents::FLEXIBLE);
        let bound = |occurs, otherwise| if occurs { Type::UNKNOWN } else { otherwise };
        let intervals = variances.into_iter().map(|(variable, variance)| {
            let (lower, upper) = (bound(variance.contravariant, Type::NEVER), bound(variance.covariant, Type::ANY));
            (variable, Interval { lower, upper })
        });
        intervals.collect()
    }

    /// Both sets of bounds, unless they plainly contradict each other.
    fn merge(&mut self, a: &Bounds, b: &Bounds) -> Option<Bounds> {
        let mut both = a.clone();
        for (&variable, new) in b {
            let interval = both.entry(variable).or_insert(Interval::UNBOUNDED);
            let (lower, upper) =
                (self.types.union(interval.lower, new.lower), self.types.intersect(interval.upper, new.upper));
            if !self.types.has_flexible(lower) && !self.types.has_flexible(upper) && !self.types.fits(lower, upper) {
                return None;
            }
            *interval = Interval { lower, upper };
        }
        Some(both)
    }

    fn implies(&mut self, strong: &Bounds, weak: &Bounds) -> bool {
        weak.iter().all(|(variable, wide)| {
            strong.get(variable).is_some_and(|narrow| {
                self.types.is_subtype(wide.lower, narrow.lower) && self.types.is_subtype(narrow.upper, wide.upper)
            })
        })
    }

    fn add_alternative(&mut self, alternatives: &mut Vec<Bounds>, new: Bounds) {
        if self.types.budget.spend(alternatives.len()) && !alternatives.iter().any(|old| self.implies(&new, old)) {
            alternatives.retain(|old| !self.implies(old, &new));
            alternatives.push(new);
        }
    }

    /// Adds what follows from `lower <= upper` for each variable. `required` holds the differences already made empty.
    fn saturate(&mut self, bounds: Bounds, required: &mut Vec<Type>) -> Vec<Bounds> {
        let mut gaps = bounds.values().map(|interval| self.types.subtract(interval.lower, interval.upper));
        let Some(gap) = gaps.find(|gap| *gap != Type::NEVER && !required.contains(gap)) else { return vec![bounds] };
        required.push(gap);
        let answer = self.deeper(|this| {
            let refined = this.and(vec![bounds], |this| this.empty(gap));
            this.any(refined, |this, bounds| this.saturate(bounds, required))
        });
        required.pop();
        answer
    }
}

impl Types {
    /// The most general substitutions that make the first type of each pair a subtype of the second. A `?` fits
    /// anywhere, and flows into the variables that it meets. If the budget runs out, the one answer makes every
    /// variable `?`.
    pub fn tally(&mut self, constraints: &[(Type, Type)]) -> Vec<Substitution> {
        let solutions = self.operation(None, |types| {
            let alternatives = types.satisfying_bounds(constraints);
            Some(alternatives.into_iter().map(|bounds| types.solve(bounds)).collect())
        });
        solutions.unwrap_or_else(|| {
            let sides = constraints.iter().flat_map(|&(a, b)| [a, b]);
            let variables = self.operation(Vec::new(), |types| {
                sides.flat_map(|side| types.variances(side, Contents::FLEXIBLE).into_keys()).collect()
            });
            vec![Substitution(variables.into_iter().map(|variable| (variable, Type::UNKNOWN)).collect())]
        })
    }

    pub(super) fn is_satisfiable(&mut self, a: Type, b: Type) -> bool {
        !self.satisfying_bounds(&[(a, b)]).is_empty()
    }

    fn satisfying_bounds(&mut self, constraints: &[(Type, Type)]) -> Vec<Bounds> {
        let mut tally = Tally { types: self, assumed: FxHashSet::default() };
        let normalised = tally.all(constraints, |tally, &(a, b)| tally.included(a, b));
        tally.any(normalised, |tally, bounds| tally.saturate(bounds, &mut Vec::new()))
    }

    /// `lower <= a <= upper` is the equation `a = (lower | fresh) & upper`. Equations are eliminated in order, and
    /// one that mentions its own variable gives a recursive type.
    fn solve(&mut self, bounds: Bounds) -> Substitution {
        let mut equations = Vec::new();
        for (variable, Interval { lower, upper }) in bounds {
            let fresh = self.variable(&self.variable_name(variable), false);
            let (lower, upper) = (self.realign_unknown(lower), self.realign_unknown(upper));
            let at_least = self.union(lower, fresh);
            equations.push((variable, self.intersect(at_least, upper)));
        }
        for index in 0..equations.len() {
            if !self.budget.spend(equations.len()) {
                break;
            }
            let (variable, mut solution) = equations[index];
            if self.variances(solution, Contents::FLEXIBLE).contains_key(&variable) {
                let itself = self.declare();
                solution = self.replace(solution, variable, itself);
                self.define(itself, solution);
            }
            for (other, body) in &mut equations {
                *body = if *other == variable { solution } else { self.replace(*body, variable, solution) };
            }
        }
        Substitution(equations.into_iter().collect())
    }

    /// Moving `?` across a constraint complements it, and the complement of `?` is `?`.
    fn realign_unknown(&mut self, bound: Type) -> Type {
        let (inside, outside) = self.cofactors(bound, Variable::UNKNOWN);
        let (least, most) = (self.intersect(inside, outside), self.union(inside, outside));
        self.between(least, most)
    }

    fn replace(&mut self, t: Type, variable: Variable, replacement: Type) -> Type {
        self.rewrite(t, Contents::FLEXIBLE, |_, met, _| (met == variable).then_some(replacement))
    }
}
