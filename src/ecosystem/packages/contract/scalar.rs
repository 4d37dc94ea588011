//! Constants, and the operations on them that builders use in their tests.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use regex_automata::meta::Regex;
use regex_automata::util::syntax;

use crate::ir::Name;
use crate::reads::Shared;

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Scalar {
    Null,
    Bool(bool),
    Int(i64),
    Str(Name),
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Operation {
    Equal,
    Less,
    Add,
    Subtract,
    /// Of the pieces of a string.
    Join,
    ToString,
    StringLength,
    Substring,
    /// Whether a string is among these, which are sorted.
    OneOf(Arc<[Name]>),
    Matches(Pattern),
    Group(Pattern, usize),
}

impl Scalar {
    pub fn as_str(&self) -> Option<&Name> {
        if let Self::Str(text) = self { Some(text) } else { None }
    }

    /// `None` for a string so long that it is a script, which nothing tests.
    pub fn joined(texts: &[&str]) -> Option<String> {
        const LONGEST: usize = 1024;
        (texts.iter().map(|text| text.len()).sum::<usize>() <= LONGEST).then(|| texts.concat())
    }
}

impl Operation {
    /// `None` where Nix would fail.
    pub fn apply(&self, operands: &[Scalar]) -> Option<Scalar> {
        use Scalar::{Bool, Int, Null, Str};
        Some(match (self, operands) {
            (Self::Equal, [left, right]) => Bool(left == right),
            (Self::Less, [Int(left), Int(right)]) => Bool(left < right),
            (Self::Add, [Int(left), Int(right)]) => Int(left.checked_add(*right)?),
            (Self::Subtract, [Int(left), Int(right)]) => Int(left.checked_sub(*right)?),
            (Self::Add | Self::Join, _) => {
                let texts: Option<Vec<_>> = operands.iter().map(|it| it.as_str().map(Name::as_str)).collect();
                Str(Scalar::joined(&texts?)?.into())
            }
            (Self::ToString, [Str(text)]) => Str(text.clone()),
            (Self::ToString, [Int(number)]) => Str(number.to_string().into()),
            (Self::StringLength, [Str(text)]) => Int(text.len().try_into().ok()?),
            (Self::Substring, [Int(start), Int(length), Str(text)]) => {
                let rest = text.get(usize::try_from(*start).ok()?.min(text.len())..)?;
                Str(rest.get(..usize::try_from(*length).map_or(rest.len(), |it| it.min(rest.len())))?.into())
            }
            (Self::OneOf(names), [one]) => Bool(one.as_str().is_some_and(|it| names.binary_search(it).is_ok())),
            (Self::Matches(pattern), [Str(text)]) => Bool(pattern.regex()?.is_match(text.as_str())),
            (Self::Group(pattern, index), [Str(text)]) => {
                let regex = pattern.regex()?;
                let mut captures = regex.create_captures();
                regex.captures(text.as_str(), &mut captures);
                match captures.get_group(index + 1) {
                    Some(span) => Str(text.get(span.range())?.into()),
                    None => Some(Null).filter(|_| captures.is_match() && index + 1 < captures.group_len())?,
                }
            }
            _ => return None,
        })
    }
}

/// The first argument of `builtins.match`, compiled when a call first needs it.
#[derive(Clone)]
pub struct Pattern(Arc<(Name, Shared<Option<Regex>>)>);

impl Pattern {
    /// `None` if POSIX and Rust may read it differently, as they do a backslash between brackets.
    pub fn new(text: &Name) -> Option<Self> {
        let is_portable = !(text.contains('[') && text.contains('\\'));
        is_portable.then(|| Self(Arc::new((text.clone(), Shared::new()))))
    }

    /// No fewer than it has.
    pub fn groups(&self) -> usize {
        self.0.0.matches('(').count()
    }

    fn regex(&self) -> Option<&Regex> {
        let (text, compiled) = &*self.0;
        let bytewise = syntax::Config::new().unicode(false).utf8(false).dot_matches_new_line(true);
        compiled.get_or_init(|| Regex::builder().syntax(bytewise).build(&format!("^(?:{text})$")).ok()).as_ref()
    }
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.0.0 == other.0.0
    }
}

impl Eq for Pattern {}

impl Hash for Pattern {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.0.hash(state);
    }
}
