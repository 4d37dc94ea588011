//! Replacing variables, `?` among them.
//!
//! Beneath a negation, `?` is stored as the complement of its variable. Two occurrences on opposite sides of a
//! difference therefore never cancel, and `!?` is `?` again.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::bdd::Bdd;
use super::budget::with_stack;
use super::store::{Atom, AtomId, Contents, Descriptor, Kind, Shape, Variable};
use super::{Type, Types};

/// Types for flexible variables.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Substitution(pub(super) BTreeMap<Variable, Type>);

/// What to put for each `?`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Reading {
    Greatest,
    Least,
    /// Its complement, as it is stored beneath a negation.
    Mirrored,
}

/// Where a variable occurs.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Position {
    /// The whole type grows with the variable.
    pub covariant: bool,
    negated: bool,
}

impl Position {
    const ROOT: Position = Position { covariant: true, negated: false };

    fn in_negation(self) -> Position {
        Position { covariant: !self.covariant, negated: !self.negated }
    }

    fn in_parameter(self) -> Position {
        Position { covariant: !self.covariant, ..self }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Variance {
    pub covariant: bool,
    pub contravariant: bool,
}

/// For each atom: `None` while it is being rewritten; then a placeholder, if it meets itself; then the result.
type Rewritten = FxHashMap<(AtomId, Position), Option<Type>>;

/// Kept for the life of the store, so that a wide or recursive type has one bound wherever it occurs.
#[derive(Default)]
pub(super) struct Readings {
    types: FxHashMap<(Type, Reading), Type>,
    /// Indexed by [`Reading`].
    atoms: [Rewritten; 3],
}

struct Rewriter<'a> {
    types: &'a mut Types,
    /// The sorts of variables to replace.
    wanted: Contents,
    replace: &'a mut dyn FnMut(&mut Types, Variable, Position) -> Option<Type>,
    atoms: &'a mut Rewritten,
}

impl Rewriter<'_> {
    fn rewrite(&mut self, t: Type, position: Position) -> Type {
        if !self.types.contains(t, self.wanted) || !self.types.budget.spend(1) {
            return t;
        }
        let Some(t) = self.types.resolve(t) else { return t };
        with_stack(|| match self.types.shape(t) {
            Shape::Leaf(descriptor) => {
                let scalars = self.types.leaf(descriptor.scalars());
                let parts = Kind::ALL.map(|kind| self.part(kind, descriptor.part(kind), position));
                self.types.union_of(parts.into_iter().chain([scalars]))
            }
            Shape::Branch { variable, inside, outside } => self.branch(variable, inside, outside, position),
        })
    }

    /// What lies on both sides does not depend on the variable, and is no occurrence of it.
    fn branch(&mut self, variable: Variable, inside: Type, outside: Type, position: Position) -> Type {
        let common = self.types.intersect(inside, outside);
        let mut result = self.rewrite(common, position);
        if inside != common {
            let replacement = self.variable(variable, position);
            let inside = if replacement == Type::NEVER { replacement } else { self.rewrite(inside, position) };
            let term = self.types.intersect(inside, replacement);
            result = self.types.union(result, term);
        }
        if outside != common {
            let replacement = self.variable(variable, position.in_negation());
            let outside = self.rewrite(outside, position);
            let term = self.types.subtract(outside, replacement);
            result = self.types.union(result, term);
        }
        result
    }

    fn variable(&mut self, variable: Variable, position: Position) -> Type {
        let wanted = self.types.sort_of(variable).has(self.wanted);
        let replacement = if wanted { (self.replace)(self.types, variable, position) } else { None };
        replacement.unwrap_or_else(|| self.types.of_variable(variable))
    }

    fn part(&mut self, kind: Kind, bdd: Bdd, position: Position) -> Type {
        if !self.types.bdd_contents(bdd).has(self.wanted | Contents::PLACEHOLDER) {
            return self.types.leaf(Descriptor::of_kind(kind, bdd));
        }
        if let Some(atom) = bdd.lone_atom() {
            return self.atom(atom, position);
        }
        self.types.lines(bdd).iter().fold(Type::NEVER, |union, line| {
            let mut result = kind.top();
            for &atom in &line.positive {
                let atom = self.atom(atom, position);
                result = self.types.intersect(result, atom);
            }
            for &atom in &line.negative {
                let atom = self.atom(atom, position.in_negation());
                result = self.types.subtract(result, atom);
            }
            self.types.union(union, result)
        })
    }

    fn atom(&mut self, id: AtomId, position: Position) -> Type {
        if let Some(met) = self.atoms.get_mut(&(id, position)) {
            return *met.get_or_insert_with(|| self.types.declare());
        }
        self.atoms.insert((id, position), None);
        let atom = match self.types.atom(id).clone() {
            Atom::List(element) => Atom::List(self.rewrite(element, position)),
            Atom::Set(row) => Atom::Set(row.map_types(|ty| self.rewrite(ty, position)).into()),
            Atom::Arrow(parameter, result) => {
                Atom::Arrow(self.rewrite(parameter, position.in_parameter()), self.rewrite(result, position))
            }
        };
        let result = self.types.of_atom(atom);
        if let Some(Some(placeholder)) = self.atoms.insert((id, position), Some(result)) {
            self.types.define(placeholder, result);
        }
        result
    }
}

impl Types {
    pub fn is_gradual(&mut self, t: Type) -> bool {
        t.kinds().is_none() && self.contains(t, Contents::UNKNOWN)
    }

    pub fn has_flexible(&mut self, t: Type) -> bool {
        self.contains(t, Contents::FLEXIBLE)
    }

    /// The greatest type that `t` can be read as.
    pub fn upper(&mut self, t: Type) -> Type {
        if t.kinds().is_some() { t } else { self.operation(Type::ANY, |types| types.read(t, Reading::Greatest)) }
    }

    /// The least type that `t` can be read as.
    pub fn lower(&mut self, t: Type) -> Type {
        self.operation(Type::NEVER, |types| types.read(t, Reading::Least))
    }

    /// Puts `?` for each flexible variable.
    pub fn erase_flexible(&mut self, t: Type) -> Type {
        self.operation(Type::UNKNOWN, |types| types.instantiate(t, |_| Some(Type::UNKNOWN)))
    }

    pub fn substitute(&mut self, t: Type, substitution: &Substitution) -> Type {
        self.operation(Type::UNKNOWN, |types| types.instantiate(t, |variable| substitution.0.get(&variable).copied()))
    }

    /// Replaces flexible variables, and mirrors the `?` that this brings beneath a negation.
    pub(super) fn instantiate(&mut self, t: Type, lookup: impl Fn(Variable) -> Option<Type>) -> Type {
        self.rewrite(t, Contents::FLEXIBLE, |types, variable, position| {
            let replacement = lookup(variable)?;
            Some(if position.negated { types.read(replacement, Reading::Mirrored) } else { replacement })
        })
    }

    pub(super) fn read(&mut self, t: Type, reading: Reading) -> Type {
        if !self.is_gradual(t) {
            return t;
        }
        if let Some(&known) = self.readings.types.get(&(t, reading)) {
            return known;
        }
        let replace = &mut |types: &mut Types, _, position: Position| {
            Some(match (reading, position.covariant) {
                (Reading::Mirrored, _) => types.subtract(Type::ANY, Type::UNKNOWN),
                (Reading::Greatest, true) | (Reading::Least, false) => Type::ANY,
                (Reading::Greatest, false) | (Reading::Least, true) => Type::NEVER,
            })
        };
        if !self.placeholders.all_defined() {
            return self.rewrite(t, Contents::UNKNOWN, replace);
        }
        let mut atoms = std::mem::take(&mut self.readings.atoms[reading as usize]);
        let result =
            Rewriter { types: self, wanted: Contents::UNKNOWN, replace, atoms: &mut atoms }.rewrite(t, Position::ROOT);
        if !self.budget.exhausted() {
            self.readings.atoms[reading as usize] = atoms;
            self.readings.types.insert((t, reading), result);
        }
        result
    }

    /// The variables of the `wanted` sorts in `t`, and how each occurs.
    pub(super) fn variances(&mut self, t: Type, wanted: Contents) -> BTreeMap<Variable, Variance> {
        let mut variances = BTreeMap::<Variable, Variance>::new();
        self.rewrite(t, wanted, |_, variable, position| {
            let variance = variances.entry(variable).or_default();
            variance.covariant |= position.covariant;
            variance.contravariant |= !position.covariant;
            None
        });
        variances
    }

    pub(super) fn rewrite(
        &mut self,
        t: Type,
        wanted: Contents,
        mut replace: impl FnMut(&mut Types, Variable, Position) -> Option<Type>,
    ) -> Type {
        Rewriter { types: self, wanted, replace: &mut replace, atoms: &mut Rewritten::default() }
            .rewrite(t, Position::ROOT)
    }
}
