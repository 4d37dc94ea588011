//! Values, types and code in the words of a message.

use crate::check::{Checker, Place, Problem, Shape, Value};
use crate::types::Type;

/// The most characters of code or of a type that a message shows.
const LONGEST: usize = 60;

const KINDS: [(Type, &str); 10] = [
    (Type::NULL, "null"),
    (Type::BOOL, "a Boolean"),
    (Type::NUMBER, "a number"),
    (Type::INT, "an integer"),
    (Type::FLOAT, "a float"),
    (Type::STRING, "a string"),
    (Type::PATH, "a path"),
    (Type::LIST, "a list"),
    (Type::SET, "a set"),
    (Type::FUNCTION, "a function"),
];

impl<'a> Checker<'a> {
    /// The code at `place`, if it is short and on one line.
    pub(in crate::check) fn excerpt(&self, place: Place<'a>) -> Option<&'a str> {
        let code = place.source.slice(place.span);
        let is_whole = code.len() <= LONGEST
            && [('(', ')'), ('{', '}')]
                .iter()
                .all(|&(open, close)| code.matches(open).count() == code.matches(close).count());
        (is_whole && !code.is_empty() && !code.contains(['\n', '`'])).then_some(code)
    }

    pub fn quote(&self, place: Place<'a>) -> String {
        self.quote_or(place, "this value")
    }

    pub fn quote_or(&self, place: Place<'a>, otherwise: &str) -> String {
        self.excerpt(place).map_or_else(|| otherwise.to_owned(), |code| format!("`{code}`"))
    }

    /// What `value` is, in just enough detail to show why it has the `problem`.
    pub(in crate::check) fn describe(&mut self, value: Value<'a>, problem: &Problem<'a>) -> String {
        if let Shape::Partial(partial) = value.shape {
            let (name, missing) = (partial.callee.name, partial.callee.arity - partial.args.len());
            return match missing {
                _ if partial.args.is_empty() => "a function".to_owned(),
                1 => format!("a function (`{name}` lacks its last argument)"),
                _ => format!("a function (`{name}` lacks {missing} arguments)"),
            };
        }
        if let Some(name) = self.conventions.name_of_value(self, value) {
            return name.to_owned();
        }
        let outline = self.outline(value);
        let kinds: Vec<_> = KINDS.into_iter().filter(|&(kind, _)| self.types.is_subtype(outline, kind)).collect();
        match (kinds.last(), problem) {
            (Some(&(kind, _)), Problem::IsNot(wanted)) if self.differs_within(kind, *wanted) => {
                self.describe_type(outline)
            }
            (Some(&(Type::STRING | Type::INT, _)), Problem::IsNotDescribed(_)) => self.describe_type(outline),
            (Some((_, words)), _) => (*words).to_owned(),
            (None, _) if let Some(words) = self.excluded_kind(outline) => format!("not {words}, as a test has shown"),
            (None, _) => {
                let widened = self.types.widen(outline);
                self.describe_type(widened)
            }
        }
    }

    /// The one kind that is missing from `ty`.
    fn excluded_kind(&mut self, ty: Type) -> Option<&'static str> {
        let rest = self.types.negate(ty);
        KINDS.into_iter().find(|&(kind, _)| self.types.is_equivalent(rest, kind)).map(|(_, words)| words)
    }

    /// Whether `wanted` takes some values of this kind, so that naming the kind would explain nothing.
    fn differs_within(&mut self, kind: Type, wanted: Type) -> bool {
        self.types.overlaps(kind, wanted) && wanted != self.string_like()
    }

    /// Just the kinds of `wanted`, if `found` is of none of them: the details would hide the cause.
    pub(in crate::check) fn describe_wanted(&mut self, wanted: Type, found: Value<'a>) -> String {
        if let Some(name) = self.conventions.name_of_type(self, wanted) {
            return name.to_owned();
        }
        if wanted == self.alias("Printable") {
            return "a value that has a string form".to_owned();
        }
        let mut outline = self.types.upper(wanted);
        // A variable overlaps each kind, but stands for none of them.
        if self.types.under_variable(outline).is_some() {
            return self.describe_type(outline);
        }
        let text = self.string_like();
        for kind in [Type::LIST, Type::SET, Type::FUNCTION] {
            let is_implied = kind == Type::SET && self.types.fits(text, wanted);
            if !is_implied && !self.may_be(found, kind) && self.types.overlaps(outline, kind) {
                outline = self.types.union(outline, kind);
            }
        }
        self.describe_type(outline)
    }

    /// Plain words for a union of whole kinds, else the type itself, shortened.
    pub fn describe_type(&mut self, ty: Type) -> String {
        let mut rest = self.types.upper(ty);
        let mut words = Vec::new();
        let text = self.string_like();
        for (kind, name) in [(text, "a string")].into_iter().chain(KINDS) {
            let kind = self.types.upper(kind);
            if self.types.is_subtype(kind, rest) {
                words.push(name);
                rest = self.types.minus(rest, kind);
            }
        }
        match (words.split_last(), self.types.is_empty(rest)) {
            (Some((last, [])), true) => (*last).to_owned(),
            (Some((last, others)), true) if others.len() < 6 => format!("{} or {last}", others.join(", ")),
            _ => {
                let printed = self.types.display(ty);
                match printed.char_indices().nth(2 * LONGEST) {
                    Some((cut, _)) => format!("`{}…`", &printed[..cut]),
                    None => format!("`{printed}`"),
                }
            }
        }
    }
}
