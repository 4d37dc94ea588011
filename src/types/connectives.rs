//! Union, intersection and difference.

use super::rewrite::Reading;
use super::store::{Contents, Descriptor, Kind, Node, Shape, Variable};
use super::{Type, Types};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Connective {
    Union,
    Intersect,
    Minus,
}

impl Connective {
    pub fn holds(self, a: bool, b: bool) -> bool {
        self.on_bits(a.into(), b.into()) != 0
    }

    fn on_bits(self, a: u8, b: u8) -> u8 {
        match self {
            Connective::Union => a | b,
            Connective::Intersect => a & b,
            Connective::Minus => a & !b,
        }
    }

    /// The result, if a law of Boolean algebra gives it outright.
    pub(crate) fn shortcut<T: Copy + Eq>(self, a: T, b: T, empty: T, full: T) -> Option<T> {
        match self {
            Connective::Union if a == b || a == full || b == empty => Some(a),
            Connective::Union if b == full || a == empty => Some(b),
            Connective::Intersect if a == b || a == empty || b == full => Some(a),
            Connective::Intersect if b == empty || a == full => Some(b),
            Connective::Minus if a == b || a == empty || b == full => Some(empty),
            Connective::Minus if b == empty => Some(a),
            _ => None,
        }
    }
}

impl Types {
    pub fn union(&mut self, a: Type, b: Type) -> Type {
        a.on_kinds(b, |a, b| a | b)
            .unwrap_or_else(|| self.operation(Type::UNKNOWN, |types| types.combine(Connective::Union, a, b)))
    }

    pub fn intersect(&mut self, a: Type, b: Type) -> Type {
        a.on_kinds(b, |a, b| a & b)
            .unwrap_or_else(|| self.operation(Type::UNKNOWN, |types| types.combine(Connective::Intersect, a, b)))
    }

    /// A `?` in `b` is not the `?` in `a`, so `? \ ?` is `?`.
    pub fn minus(&mut self, a: Type, b: Type) -> Type {
        self.operation(Type::UNKNOWN, |types| {
            let mirrored = types.read(b, Reading::Mirrored);
            types.subtract(a, mirrored)
        })
    }

    pub fn negate(&mut self, t: Type) -> Type {
        self.minus(Type::ANY, t)
    }

    /// The difference with `?` as an ordinary variable.
    pub(super) fn subtract(&mut self, a: Type, b: Type) -> Type {
        self.combine(Connective::Minus, a, b)
    }

    pub(super) fn union_of(&mut self, members: impl IntoIterator<Item = Type>) -> Type {
        members.into_iter().fold(Type::NEVER, |all, member| self.union(all, member))
    }

    pub(super) fn intersection_of(&mut self, members: impl IntoIterator<Item = Type>) -> Type {
        members.into_iter().fold(Type::ANY, |all, member| self.intersect(all, member))
    }

    pub(super) fn combine(&mut self, connective: Connective, a: Type, b: Type) -> Type {
        let known = connective.shortcut(a, b, Type::NEVER, Type::ANY);
        if let Some(known) = known.or_else(|| self.combinations.get(&(connective, a, b)).copied()) {
            return known;
        }
        self.step(Type::NEVER, |types| {
            let (Some(left), Some(right)) = (types.resolve(a), types.resolve(b)) else {
                return types.intern(Node::Deferred(connective, a, b), Contents::PLACEHOLDER);
            };
            let result = types.combine_shapes(connective, left, right);
            if !types.budget.exhausted() {
                types.combinations.insert((connective, a, b), result);
            }
            result
        })
    }

    fn combine_shapes(&mut self, connective: Connective, a: Type, b: Type) -> Type {
        let variable = match (self.shape(a), self.shape(b)) {
            (Shape::Leaf(a), Shape::Leaf(b)) => return self.combine_descriptors(connective, a, b),
            (Shape::Branch { variable: x, .. }, Shape::Branch { variable: y, .. }) => x.min(y),
            (Shape::Branch { variable, .. }, _) | (_, Shape::Branch { variable, .. }) => variable,
        };
        let ((a_inside, a_outside), (b_inside, b_outside)) = (self.cofactors(a, variable), self.cofactors(b, variable));
        let inside = self.combine(connective, a_inside, b_inside);
        let outside = self.combine(connective, a_outside, b_outside);
        self.branch(variable, inside, outside)
    }

    /// What is left of `t` inside `first` and outside it, where `t` tests no earlier variable.
    pub(super) fn cofactors(&mut self, t: Type, first: Variable) -> (Type, Type) {
        match self.shape(t) {
            Shape::Branch { variable, inside, outside } if variable == first => (inside, outside),
            _ => (t, t),
        }
    }

    fn combine_descriptors(&mut self, connective: Connective, a: Descriptor, b: Descriptor) -> Type {
        let descriptor = Descriptor {
            bits: connective.on_bits(a.bits, b.bits),
            ints: self.combine_literals(connective, a.ints, b.ints),
            strings: self.combine_literals(connective, a.strings, b.strings),
            constructed: Kind::ALL.map(|kind| self.combine_bdds(connective, a.part(kind), b.part(kind))),
        };
        self.leaf(descriptor)
    }
}
