//! What each type of `lib.types` takes, and how a message names it.

use super::options::{Constant, OptionType};
use crate::check::{Checker, Shape, Site, Value};
use crate::types::Type;

impl OptionType {
    pub fn alternatives(&self) -> Vec<&OptionType> {
        match self {
            Self::OneOf(members) => members.iter().flat_map(Self::alternatives).collect(),
            Self::Coerced(from, to) => [from.alternatives(), to.alternatives()].concat(),
            other => vec![other],
        }
    }

    /// Whether it is a union, or a list or map of one.
    pub fn has_union(&self) -> bool {
        match self {
            Self::ListOf(inner) | Self::AttrsOf(inner) => inner.has_union(),
            other => matches!(other, Self::OneOf(_)),
        }
    }

    /// Whether `value` may pass the type's own check, which looks at no element or field.
    pub fn may_take<'a>(&'a self, checker: &mut Checker<'a>, value: Value<'a>, site: Site<'a>) -> bool {
        let is_string_like = |checker: &mut Checker<'a>| {
            let text = checker.string_like();
            checker.fit(value, text, site).is_ok()
        };
        match (self, value.shape) {
            (Self::Any, _) => true,
            (Self::Bool, _) => checker.may_be(value, Type::BOOL),
            (Self::Int(range), Shape::Int(number)) => range.contains(&number),
            (Self::Int(_), _) => checker.may_be(value, Type::INT),
            (Self::Float, _) => checker.may_be(value, Type::FLOAT),
            (Self::NonEmptyStr, Shape::Str(text)) => !text.trim_matches([' ', '\t', '\n']).is_empty(),
            (Self::Str | Self::NonEmptyStr, _) => checker.may_be(value, Type::STRING),
            (Self::Path { is_absolute } | Self::ExternalPath { is_absolute }, Shape::Str(text)) => {
                !is_absolute || text.starts_with('/')
            }
            (Self::ExternalPath { .. }, _) => checker.may_be(value, Type::STRING),
            (Self::Package, Shape::Str(text)) => text.starts_with("/nix/store/"),
            (Self::Path { .. } | Self::Package, _) => is_string_like(checker),
            (Self::Constant(Constant::Str(own)), Shape::Str(text)) => own == text,
            (Self::Constant(constant), _) => {
                let (own, given) = (checker.outline(constant.value()), checker.outline(value));
                checker.types.overlaps(own, given)
            }
            (Self::OneOf(_) | Self::Coerced(..), _) => {
                self.alternatives().iter().any(|it| it.may_take(checker, value, site))
            }
            (Self::ListOf(_), _) => checker.may_be(value, Type::LIST),
            (Self::AttrsOf(_), _) => checker.may_be(value, Type::SET),
            (Self::FunctionTo(_), _) => checker.fit(value, Type::FUNCTION, site).is_ok(),
            (Self::Submodule(_), Shape::Str(text)) => text.starts_with('/'),
            (Self::Submodule(_), _) => {
                [Type::SET, Type::FUNCTION, Type::PATH, Type::STRING].iter().any(|&kind| checker.may_be(value, kind))
            }
        }
    }

    /// In words that follow "needs".
    pub fn describe(&self) -> String {
        /// An enum may have hundreds of values.
        const SHOWN: usize = 8;
        match self {
            Self::Any => "any value".to_owned(),
            Self::Bool => "a Boolean".to_owned(),
            Self::Int(range) => match (*range.start(), *range.end()) {
                (i64::MIN, _) => "an integer".to_owned(),
                (lowest, i64::MAX) => format!("an integer of at least {lowest}"),
                (lowest, highest) => format!("an integer from {lowest} to {highest}"),
            },
            Self::Float => "a float".to_owned(),
            Self::Str => "a string".to_owned(),
            Self::NonEmptyStr => "a string that is not blank".to_owned(),
            Self::Path { is_absolute } => if *is_absolute { "an absolute path" } else { "a path" }.to_owned(),
            Self::ExternalPath { is_absolute } => {
                format!("{} in quotes, outside the Nix store", Self::Path { is_absolute: *is_absolute }.describe())
            }
            Self::Package => "a package".to_owned(),
            Self::Constant(Constant::Null) => "null".to_owned(),
            Self::Constant(Constant::Bool(truth)) => truth.to_string(),
            Self::Constant(Constant::Int(number)) => number.to_string(),
            Self::Constant(Constant::Str(text)) => format!("\"{text}\""),
            Self::OneOf(_) | Self::Coerced(..) => {
                let mut all: Vec<_> = self.alternatives().into_iter().map(Self::describe).collect();
                let mut seen = std::collections::BTreeSet::new();
                all.retain(|words| seen.insert(words.clone()));
                let mut words: Vec<_> = all.iter().take(SHOWN).cloned().collect();
                let last =
                    if all.len() > SHOWN { Some(format!("one of {} more", all.len() - SHOWN)) } else { words.pop() };
                [words.join(", ")].into_iter().filter(|it| !it.is_empty()).chain(last).collect::<Vec<_>>().join(" or ")
            }
            Self::ListOf(_) => "a list".to_owned(),
            Self::AttrsOf(_) => "a set".to_owned(),
            Self::FunctionTo(_) => "a function".to_owned(),
            Self::Submodule(_) => "a set of its options".to_owned(),
        }
    }
}

impl Constant {
    pub fn value(&self) -> Value<'_> {
        match self {
            Constant::Null => Value::NULL,
            Constant::Bool(truth) => Value::bool(*truth),
            Constant::Int(number) => Shape::Int(*number).into(),
            Constant::Str(text) => Shape::Str(text).into(),
        }
    }
}
