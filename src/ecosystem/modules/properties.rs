//! `mkIf`, `mkForce` and their kin, and the order in which the module system takes them off.

use crate::check::{Checker, Place, Value};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Property {
    If,
    Merge,
    Definition,
    Override,
    Order,
}

impl Property {
    /// The property with this `_type`.
    pub fn tagged(tag: &str) -> Option<Self> {
        Some(match tag {
            "if" => Self::If,
            "merge" => Self::Merge,
            "definition" => Self::Definition,
            "override" => Self::Override,
            "order" => Self::Order,
            _ => return None,
        })
    }

    pub fn of<'a>(checker: &mut Checker<'a>, value: Value<'a>) -> Option<Self> {
        let tag = super::reader::sure_part(checker, value, "_type")?;
        if let [only] = checker.strings(tag)?[..] { Self::tagged(only) } else { None }
    }

    pub fn words(self) -> &'static str {
        match self {
            Self::If => "a `mkIf`",
            Self::Merge => "a `mkMerge`",
            Self::Definition => "a `mkDefinition`",
            Self::Override => "a priority (`mkForce`, `mkDefault`)",
            Self::Order => "an order (`mkBefore`, `mkAfter`)",
        }
    }

    /// Whether one around a group of options goes down to each of them.
    pub fn is_pushed_down(self) -> bool {
        matches!(self, Self::If | Self::Merge | Self::Override)
    }

    /// Whether the module system still looks for `inner` once it has taken this off.
    fn admits(self, inner: Self) -> bool {
        self <= Self::Merge || self < inner
    }
}

/// A property, and where it is written.
pub type Wrapper<'a> = (Property, Option<Place<'a>>);

/// How many of the properties around a definition come off, from the outside: any conditions and merges,
/// then one priority, then one order. The type gets the rest.
pub fn taken_off(wrappers: &[Wrapper<'_>]) -> usize {
    wrappers.windows(2).position(|pair| !pair[0].0.admits(pair[1].0)).map_or(wrappers.len(), |last| last + 1)
}
