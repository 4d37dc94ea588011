//! Most questions are about whole kinds, such as whether a list is a set. Those are answered on bits.

use super::bdd::Bdd;
use super::literals::LiteralSet;
use super::store::Descriptor;
use super::{Type, Types};

const NULL: u16 = Descriptor::NULL as u16;
const TRUE: u16 = Descriptor::TRUE as u16;
const FALSE: u16 = Descriptor::FALSE as u16;
const FLOAT: u16 = Descriptor::FLOAT as u16;
const PATH: u16 = Descriptor::PATH as u16;
const INT: u16 = 32;
const STRING: u16 = 64;
const LIST: u16 = 128;
const SET: u16 = 256;
const FUNCTION: u16 = 512;
const ALL: u16 = 1023;

/// For each constant but `?`, in the order of their ids: a bit for each kind that it holds in full.
const KINDS: [u16; 14] =
    [0, ALL, NULL, TRUE, FALSE, TRUE | FALSE, INT, FLOAT, INT | FLOAT, STRING, PATH, LIST, SET, FUNCTION];

impl Type {
    pub(super) fn kinds(self) -> Option<u16> {
        KINDS.get(self.0 as usize).copied()
    }

    /// The constant that `operation` makes of two constants, if there is one.
    pub(super) fn on_kinds(self, other: Type, operation: impl Fn(u16, u16) -> u16) -> Option<Type> {
        let kinds = operation(self.kinds()?, other.kinds()?);
        KINDS.iter().position(|&own| own == kinds).map(|id| Type(id as u32))
    }
}

/// What a type holds of each kind, whatever its variables and its `?` stand for.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    /// Every value.
    whole: u16,
    /// At least one value.
    surely: u16,
    /// Of all other kinds it holds none.
    possibly: u16,
}

impl Extent {
    pub const UNTOLD: Self = Self { whole: 0, surely: 0, possibly: ALL };

    pub fn of(descriptor: Descriptor) -> Self {
        let (mut whole, mut surely) = (u16::from(descriptor.bits), u16::from(descriptor.bits));
        for (kind, literals) in [(INT, descriptor.ints), (STRING, descriptor.strings)] {
            whole |= if literals == LiteralSet::FULL { kind } else { 0 };
            surely |= if literals != LiteralSet::EMPTY { kind } else { 0 };
        }
        let mut possibly = surely;
        for (kind, diagram) in [LIST, SET, FUNCTION].into_iter().zip(descriptor.constructed) {
            whole |= if diagram == Bdd::FULL { kind } else { 0 };
            possibly |= if diagram != Bdd::EMPTY { kind } else { 0 };
        }
        Self { whole, surely: surely | whole, possibly }
    }

    /// That of a type which is the one inside some variable, and the other outside it.
    pub fn between(inside: Self, outside: Self) -> Self {
        let surely = inside.whole & outside.surely | inside.surely & outside.whole;
        Self { whole: inside.whole & outside.whole, surely, possibly: inside.possibly | outside.possibly }
    }
}

impl Types {
    /// `None` if the kinds do not tell.
    pub(super) fn is_within_by_kinds(&self, a: Type, b: Type) -> Option<bool> {
        let (a, b) = (self.extent(a), self.extent(b));
        let is_within = a.possibly & !b.whole == 0;
        (is_within || a.surely & !b.possibly != 0).then_some(is_within)
    }

    /// `None` if the kinds do not tell.
    pub(super) fn meets_by_kinds(&self, a: Type, b: Type) -> Option<bool> {
        let (a, b) = (self.extent(a), self.extent(b));
        let meets = a.surely & b.whole | a.whole & b.surely != 0;
        (meets || a.possibly & b.possibly == 0).then_some(meets)
    }
}

#[cfg(test)]
mod tests {
    use super::super::connectives::Connective;
    use super::super::emptiness::Inquiry;
    use super::*;

    #[test]
    fn the_bits_of_constants_agree_with_the_general_algorithm() {
        let mut types = Types::new();
        let constants = || (0..KINDS.len() as u32).map(Type);
        for (a, b) in constants().flat_map(|a| constants().map(move |b| (a, b))) {
            let [union, common, rest] =
                [Connective::Union, Connective::Intersect, Connective::Minus].map(|it| types.combine(it, a, b));
            assert!(a.on_kinds(b, |a, b| a | b).is_none_or(|fast| fast == union));
            assert_eq!(a.on_kinds(b, |a, b| a & b), Some(common));
            assert_eq!(types.is_within_by_kinds(a, b), Some(rest == Type::NEVER));
            assert_eq!(types.meets_by_kinds(a, b), Some(common != Type::NEVER));
        }
    }

    #[test]
    fn what_the_kinds_tell_agrees_with_the_general_algorithm() {
        let mut types = Types::new();
        let (tree, one) = (types.declare(), types.int(1));
        let branches = types.list(tree);
        let body = types.union(Type::STRING, branches);
        types.define(tree, body);
        let (variable, hollow) = (types.variable("a", true), types.having("a", Type::NEVER));
        let atoms = [Type::NULL, Type::INT, Type::STRING, Type::LIST, Type::UNKNOWN, one, tree, variable, hollow];
        let (mut random, mut pool, mut told) = (fastrand::Rng::with_seed(1), atoms.to_vec(), 0);
        for _ in 0..2000 {
            let [a, b] = [(); 2].map(|()| pool[random.usize(..pool.len())]);
            let [union, common, rest] =
                [Connective::Union, Connective::Intersect, Connective::Minus].map(|it| types.combine(it, a, b));
            let [is_within, is_apart] = [rest, common].map(|it| types.operation(false, |types| types.empty(it)));
            assert!(types.is_within_by_kinds(a, b).inspect(|_| told += 1).is_none_or(|fast| fast == is_within));
            assert!(types.meets_by_kinds(a, b).is_none_or(|fast| fast != is_apart));
            pool.extend([union, common, rest].into_iter().filter(|it| !pool.contains(it)).collect::<Vec<_>>());
        }
        assert!(told > 200, "{told}");
    }
}
