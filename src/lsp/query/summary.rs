//! A value, in as many words as fit a pop-up.

use crate::check::{Attrs, Checker, Place, Shape, Value};
use crate::types::Type;

/// The most lines and characters of a type, of a declaration, and of a type beside a completion.
const TYPE: (usize, usize) = (30, 1200);
const DECLARATION: (usize, usize) = (6, 300);
const DETAIL: (usize, usize) = (1, 100);

pub struct Summary {
    /// `name :: Type`.
    pub signature: String,
    /// An option's type as its author wrote it.
    pub declaration: Option<String>,
    /// Markdown.
    pub description: Option<String>,
}

impl Summary {
    pub(super) fn of<'a>(
        checker: &mut Checker<'a>,
        name: Option<&'a str>,
        value: Value<'a>,
        holder: Option<Value<'a>>,
    ) -> Self {
        let ty = shorten(&checker.display(value), TYPE);
        let Some(name) = name else { return Self { signature: ty, declaration: None, description: None } };
        let sets = holder.map_or_else(Vec::new, |holder| sets(checker, holder));
        let declaration = sets.iter().find_map(|set| set.declaration(checker, name));
        let declaration = declaration.map(|place| shorten(&unindent(place.source.slice(place.span)), DECLARATION));
        let defined = holder.and_then(|holder| definition(checker, holder, name));
        let description = defined.and_then(|(place, text)| text.or_else(|| doc_comment(place)));
        // `mkEnableOption "…"` is both.
        let description = description.filter(|text| declaration.as_ref().is_none_or(|code| !code.contains(text)));
        Self { signature: format!("{name} :: {ty}"), declaration, description: description.map(prose) }
    }
}

/// The sets that `value` may be.
pub(super) fn sets<'a>(checker: &mut Checker<'a>, value: Value<'a>) -> Vec<&'a dyn Attrs<'a>> {
    match checker.presume(value).shape {
        Shape::Set(set) => vec![set.attrs],
        Shape::Either(either) => either.members.iter().flat_map(|member| sets(checker, member.value)).collect(),
        _ => Vec::new(),
    }
}

pub(super) fn definition<'a>(
    checker: &mut Checker<'a>,
    set: Value<'a>,
    name: &'a str,
) -> Option<(Place<'a>, Option<&'a str>)> {
    sets(checker, set).into_iter().find_map(|set| set.definition(checker, name))
}

/// One short line, for which no field of a set is typed.
pub(super) fn detail<'a>(checker: &mut Checker<'a>, value: Value<'a>) -> String {
    let text = if sets(checker, value).is_empty() {
        checker.display(value)
    } else {
        let tag = checker.field(value, "type");
        let is_derivation = checker.strings(tag).is_some_and(|tags| tags == ["derivation"]);
        let outline = checker.outline(value);
        let others = checker.types.minus(outline, Type::SET);
        let set = if is_derivation { "Derivation" } else { "AttrSet" };
        if checker.types.is_empty(others) {
            set.to_owned()
        } else {
            format!("{} | {set}", checker.types.display(others))
        }
    };
    shorten(&text.split_whitespace().collect::<Vec<_>>().join(" "), DETAIL)
}

fn shorten(text: &str, (lines, characters): (usize, usize)) -> String {
    let ends =
        [text.match_indices('\n').nth(lines - 1).map(|it| it.0), text.char_indices().nth(characters).map(|it| it.0)];
    ends.into_iter().flatten().min().map_or_else(|| text.to_owned(), |end| format!("{} …", &text[..end]))
}

/// The `/** … */` just before a name.
fn doc_comment(name: Place<'_>) -> Option<&str> {
    let before = name.source.text.get(..name.span.start as usize)?.trim_end();
    let inner = before.strip_suffix("*/")?;
    let comment_start = inner.rfind("*/").map_or(0, |previous| previous + 2);
    Some(&before[comment_start + inner[comment_start..].find("/**")?..])
}

/// The text within a string literal or a comment.
fn prose(code: &str) -> String {
    let within = |(open, close)| code.strip_prefix(open)?.strip_suffix(close);
    match (within(("''", "''")), within(("\"", "\""))) {
        (Some(text), _) => unindent(&text.replace("''$", "$").replace("'''", "''")),
        (_, Some(text)) => unindent(&text.replace("\\\"", "\"").replace("\\$", "$").replace("\\n", "\n")),
        _ => unindent(within(("/**", "*/")).unwrap_or(code)),
    }
}

/// The first line begins where its code does, so only the others have an indentation to lose.
fn unindent(text: &str) -> String {
    let indent = |line: &str| line.len() - line.trim_start_matches([' ', '\t']).len();
    let shared = text.lines().skip(1).filter(|line| !line.trim().is_empty()).map(indent).min().unwrap_or(0);
    text.lines().map(|line| &line[indent(line).min(shared)..]).collect::<Vec<_>>().join("\n").trim().to_owned()
}
