//! Most questions are about whole kinds, such as whether a list is a set. Those are answered on bits.

use super::Type;

/// For each constant but `?`, in the order of their ids: a bit for each kind that it holds in full.
const KINDS: [u16; 14] = {
    let [null, yes, no, int, float, string, path, list, set, function] = [1, 2, 4, 8, 16, 32, 64, 128, 256, 512];
    [0, 1023, null, yes, no, yes | no, int, float, int | float, string, path, list, set, function]
};

impl Type {
    pub(super) fn kinds(self) -> Option<u16> {
        KINDS.get(self.0 as usize).copied()
    }

    /// The constant that `operation` makes of two constants, if there is one.
    pub(super) fn on_kinds(self, other: Type, operation: impl Fn(u16, u16) -> u16) -> Option<Type> {
        let kinds = operation(self.kinds()?, other.kinds()?);
        KINDS.iter().position(|&own| own == kinds).map(|id| Type(id as u32))
    }

    pub(super) fn is_within(self, other: Type) -> Option<bool> {
        Some(self.kinds()? & !other.kinds()? == 0)
    }

    pub(super) fn meets(self, other: Type) -> Option<bool> {
        Some(self.kinds()? & other.kinds()? != 0)
    }
}

#[cfg(test)]
mod tests {
    use super::super::Types;
    use super::super::connectives::Connective;
    use super::*;

    #[test]
    fn the_bits_agree_with_the_general_algorithm() {
        let mut types = Types::new();
        let constants = || (0..KINDS.len() as u32).map(Type);
        for (a, b) in constants().flat_map(|a| constants().map(move |b| (a, b))) {
            let [union, common, rest] =
                [Connective::Union, Connective::Intersect, Connective::Minus].map(|it| types.combine(it, a, b));
            assert!(a.on_kinds(b, |a, b| a | b).is_none_or(|fast| fast == union));
            assert_eq!(a.on_kinds(b, |a, b| a & b), Some(common));
            assert_eq!((a.is_within(b), a.meets(b)), (Some(rest == Type::NEVER), Some(common != Type::NEVER)));
        }
    }
}
