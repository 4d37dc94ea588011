//! A value, in as many words as fit a pop-up.

use super::scene::Scene;
use super::subject::Role;
use crate::check::{Attrs, Checker, Place, Shape, Value};
use crate::ir::Pattern;
use crate::types::Type;

/// The most lines and characters of a type, of a declaration, and of a type beside a completion.
const TYPE: (usize, usize) = (30, 1200);
const DECLARATION: (usize, usize) = (6, 300);
const DETAIL: (usize, usize) = (1, 100);

/// The longest default that a pattern shows, and the longest pattern on one line.
const DEFAULT: usize = 24;
const LINE: usize = 80;

#[derive(Default)]
pub struct Summary {
    /// `name :: Type`.
    pub signature: String,
    /// Pieces of Nix code, each under its heading.
    pub code: Vec<(&'static str, String)>,
    /// Whether it is an option with a declaration.
    pub is_declared: bool,
    /// Markdown.
    pub description: Option<String>,
}

impl<'a> Scene<'_, 'a> {
    /// Of `value`, which is `name` in `holder`.
    pub fn summary(&mut self, name: Option<&'a str>, value: Value<'a>, holder: Option<Value<'a>>) -> Summary {
        let (ty, pattern) = self.signature(value);
        let Some(name) = name else { return Summary { signature: ty, ..Summary::default() } };
        let sets = holder.map_or_else(Vec::new, |holder| sets(self.checker, holder));
        let declaration = sets.iter().find_map(|set| set.declaration(self.checker, name));
        let mut places = Vec::from_iter(declaration.map(|place| ("Declared as", place)));
        places.extend(sets.first().map(|set| set.remarks(self.checker, name)).unwrap_or_default());
        let excerpt =
            |(heading, place): (_, Place)| (heading, shorten(&code(place.source.slice(place.span)), DECLARATION));
        let code: Vec<_> =
            places.into_iter().map(excerpt).chain(pattern.map(|it| ("Takes", shorten(&it, TYPE)))).collect();
        let defined = holder.and_then(|holder| definition(self.checker, holder, name));
        // A `let` binds no attribute, but may have a doc comment too.
        let own = || match self.subject.role {
            Role::Variable { binder: Some(span), .. } if self.subject.name.as_deref() == Some(name) => Some(span),
            Role::Binding { .. } | Role::Field { .. } => Some(self.subject.span),
            _ => None,
        };
        let description = defined.and_then(|(place, text)| text.or_else(|| doc_comment(place)));
        let description = description.or_else(|| doc_comment(Place { source: &self.file.source, span: own()? }));
        // `mkEnableOption "…"` is both.
        let description = description.filter(|text| code.iter().all(|(_, code)| !code.contains(text))).map(prose);
        let description = description.or_else(|| self.package(holder?, name, value));
        Summary { signature: format!("{name} :: {ty}"), code, is_declared: declaration.is_some(), description }
    }

    /// The type of `value`, and the pattern that it takes where the type does not show that.
    pub fn signature(&mut self, value: Value<'a>) -> (String, Option<String>) {
        let value = self.checker.presume(value);
        let is_told = match value.shape {
            Shape::Closure(closure) => closure.lambda.pattern.is_some(),
            Shape::Partial(partial) => partial.callee.scheme.is_some(),
            _ => false,
        };
        let ty = shorten(&self.checker.display(value), TYPE);
        let Some((pattern, header)) = (!is_told).then(|| self.pattern_of(value)).flatten() else { return (ty, None) };
        let result = self.result_of(value);
        let result = self.checker.presume(result);
        (format!("AttrSet -> {}", detail(self.checker, result)), Some(outline(self.checker, pattern, header)))
    }
}

/// A pattern without its comments and its long defaults.
fn outline(checker: &Checker, pattern: &Pattern, header: Place) -> String {
    // The pattern may come from a summary of an earlier text.
    let file = checker.files.load(&header.source.path).filter(|file| file.source.text == header.source.text);
    let formals = pattern.formals.iter().map(|formal| {
        let Some(default) = formal.default else { return formal.name.to_string() };
        let code = file.as_ref().map(|file| file.text(default)).filter(|it| it.len() <= DEFAULT && !it.contains('\n'));
        format!("{} ? {}", formal.name, code.unwrap_or("…"))
    });
    let formals: Vec<_> = formals.chain(pattern.ellipsis.then(|| "...".to_owned())).collect();
    let line = format!("{{ {} }}", formals.join(", "));
    if line.len() <= LINE { line } else { format!("{{\n  {}\n}}", formals.join(",\n  ")) }
}

/// Code to show. `literalExpression "…"` stands for the code in its string.
fn code(written: &str) -> String {
    let (function, rest) = written.split_once(char::is_whitespace).unwrap_or_default();
    if function.ends_with("literalExpression") { prose(rest.trim()) } else { unindent(written) }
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

pub(super) fn is_derivation<'a>(checker: &mut Checker<'a>, value: Value<'a>) -> bool {
    let tag = checker.field(value, "type");
    checker.strings(tag).is_some_and(|tags| tags == ["derivation"])
}

/// One short line, for which no field of a set is typed.
pub(super) fn detail<'a>(checker: &mut Checker<'a>, value: Value<'a>) -> String {
    let text = if sets(checker, value).is_empty() {
        checker.display(value)
    } else {
        let outline = checker.outline(value);
        let others = checker.types.minus(outline, Type::SET);
        let set = if is_derivation(checker, value) { "Derivation" } else { "AttrSet" };
        if checker.types.is_empty(others) {
            set.to_owned()
        } else {
            format!("{} | {set}", checker.types.display(others))
        }
    };
    shorten(&one_line(&text), DETAIL)
}

pub(super) fn one_line(text: &str) -> String {
    text.lines().map(str::trim).collect::<Vec<_>>().join(" ")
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
pub(super) fn prose(code: &str) -> String {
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
