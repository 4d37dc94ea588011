//! Putting a file's first syntax error into words. Later errors are mostly its echoes.

use std::sync::Arc;

use rnix::ParseError;
use rnix::SyntaxKind::{self, *};

use super::limits;
use super::parse::Parsed;
use super::tree::{Node, ends_operand, tokens};
use crate::diagnostic::{Finding, Fix, Rule, Source, Span};

/// A syntax error that rnix lets pass.
pub enum Problem {
    Refused(Span, String),
    /// The token at this offset stands where one of this kind must.
    Unexpected(u32, SyntaxKind),
}

pub(super) type Token = (SyntaxKind, Span);

pub fn first(source: &Arc<Source>, parsed: &Parsed, mut problems: Vec<Problem>) -> Option<Finding> {
    let text = parsed.text;
    if let Some(ParseError::RecursionLimitExceeded) = parsed.error {
        return Some(limits::too_deep(deepest(parsed.root)));
    }
    problems.extend(foreign_space(text));
    problems.extend(parsed.error.map(|error| from_rnix(error, text.len() as u32)));
    let problem = problems.into_iter().min_by_key(|problem| match problem {
        Problem::Refused(span, _) => span.start,
        Problem::Unexpected(offset, _) => *offset,
    })?;
    Some(merge_conflict(text).unwrap_or_else(|| match problem {
        Problem::Refused(span, message) => error(span, message),
        Problem::Unexpected(offset, wanted) => {
            let mut code = tokens(text).filter(|(kind, _)| !kind.is_trivia()).peekable();
            let before = std::iter::from_fn(|| code.next_if(|(_, span)| span.start < offset)).collect();
            Scene { source, before, found: code.next(), wanted }.explain()
        }
    }))
}

/// A larger file, or one with a longer line, is not laid out by a person.
const LAYOUT_BYTES: usize = 1 << 20;
const LAYOUT_LINE: usize = 2000;

/// What is wanted where nothing more may come.
const END: SyntaxKind = NODE_ROOT;
const EXPRESSION: SyntaxKind = NODE_APPLY;
const FORMAL: SyntaxKind = NODE_PAT_ENTRY;

fn from_rnix(error: &ParseError, end: u32) -> Problem {
    let summary = |wanted: &[SyntaxKind]| match wanted {
        [TOKEN_L_PAREN, _, ..] => EXPRESSION,
        [TOKEN_R_BRACE, _, ..] => FORMAL,
        _ => wanted.first().copied().unwrap_or(EXPRESSION),
    };
    match error {
        ParseError::UnexpectedWanted(_, range, wanted) => Problem::Unexpected(range.start().into(), summary(wanted)),
        ParseError::UnexpectedEOFWanted(wanted) => Problem::Unexpected(end, summary(wanted)),
        ParseError::UnexpectedExtra(range) => Problem::Unexpected(range.start().into(), END),
        ParseError::UnexpectedDoubleBind(range) => Problem::Refused(
            Span { start: range.start().into(), end: range.end().into() },
            "the argument is already named with `@`".to_owned(),
        ),
        _ => Problem::Unexpected(end, EXPRESSION),
    }
}

pub(super) fn error(span: Span, message: impl Into<String>) -> Finding {
    Finding::error(Rule::SyntaxError, span, message)
}

/// The first token that the parser gave up on. All the rest of the file is in the same node.
fn deepest(root: Node) -> Span {
    let last = |node: &_| Node::nodes(*node).filter(|child| child.span.start < child.span.end).last();
    let node = std::iter::successors(Some(root), last).last().unwrap_or(root);
    node.children().next().unwrap_or(node).span
}

/// rnix takes all of Unicode's white space; Nix takes space, tab, CR and LF.
fn foreign_space(text: &str) -> Option<Problem> {
    let is_foreign = |c: char| c.is_whitespace() && !matches!(c, ' ' | '\t' | '\r' | '\n');
    let is_plain = text.is_ascii() && memchr::memchr2(0x0b, 0x0c, text.as_bytes()).is_none();
    if is_plain || !text.contains(is_foreign) {
        return None;
    }
    tokens(text).filter(|(kind, _)| *kind == TOKEN_WHITESPACE).find_map(|(_, span)| {
        let (at, space) = text[span.range()].char_indices().find(|&(_, c)| is_foreign(c))?;
        let start = span.start as usize + at;
        Some(Problem::Refused(Span::new(start, start + space.len_utf8()), foreign_character(space)))
    })
}

fn foreign_character(c: char) -> String {
    let code = format!("U+{:04X}", c as u32);
    match c {
        '\u{a0}' | '\u{202f}' => format!("unexpected no-break space ({code}); Nix needs a plain space"),
        '“' | '”' | '„' | '‘' | '’' => {
            format!("unexpected curly quote `{c}`; strings take straight quotes, `\"`")
        }
        '\'' => "unexpected single quote; a string is written `\"…\"` or `''…''`".to_owned(),
        '`' => "unexpected backtick".to_owned(),
        '\u{feff}' => format!("unexpected byte-order mark ({code})"),
        _ if c.is_whitespace() => format!("unexpected white space character {code}; Nix needs a plain space"),
        _ if c.is_ascii_graphic() => format!("unexpected character `{c}`"),
        _ if c.is_alphanumeric() => format!("unexpected character `{c}` ({code}); put such a name in double quotes"),
        _ => format!("unexpected character {code}"),
    }
}

fn merge_conflict(text: &str) -> Option<Finding> {
    let start = text.match_indices("<<<<<<< ").map(|(at, _)| at).find(|&at| at == 0 || text[..at].ends_with('\n'))?;
    let message = "the file has an unresolved merge conflict";
    text[start..].contains("\n=======").then(|| error(Span::new(start, start + "<<<<<<<".len()), message))
}

/// The place where parsing failed.
pub(super) struct Scene<'s> {
    pub source: &'s Arc<Source>,
    /// The code up to there.
    pub before: Vec<Token>,
    /// Nothing at the end of the file.
    pub found: Option<Token>,
    pub wanted: SyntaxKind,
}

impl Scene<'_> {
    fn explain(&self) -> Finding {
        // A lost quote upsets the count of brackets.
        let is_readable = self.runaway_string().is_none()
            && self.found.is_none_or(|(kind, _)| kind != TOKEN_ERROR)
            && self.source.text.len() <= LAYOUT_BYTES
            && self.source.text.lines().all(|line| line.len() <= LAYOUT_LINE);
        let finding = match self.found {
            _ if is_readable && let Some(finding) = self.lost_token() => finding,
            None => self.early_end(),
            Some((TOKEN_ERROR, _)) if self.wanted == TOKEN_STRING_END => self.early_end(),
            Some((TOKEN_ERROR, span)) => self.bad_token(span),
            Some(found) => self.missing_separator(found).unwrap_or_else(|| self.unexpected(found)),
        };
        match self.runaway_string() {
            Some(quote) => finding.with_label(self.source, quote, "this string runs past its line; is a `\"` missing?"),
            None => finding,
        }
    }

    fn early_end(&self) -> Finding {
        let Some(&(_, last)) = self.before.last() else {
            let comments = if self.source.text.trim().is_empty() { "" } else { " but for comments" };
            return error(Span::default(), format!("the file is empty{comments}; Nix needs an expression"));
        };
        let Some((kind, opener)) = self.unclosed() else {
            return error(last, format!("the file ends too early; expected {}", expectation(self.wanted)));
        };
        let message = match kind {
            TOKEN_STRING_START => "the file ends inside a string that is never closed".to_owned(),
            TOKEN_LET => "the file ends inside a `let` that has no `in`".to_owned(),
            _ => format!("the file ends inside a `{}` that is never closed", self.source.slice(opener)),
        };
        match opener == last {
            true => error(last, message).with_caption("opened here"),
            false => error(last, message).with_label(self.source, opener, "opened here"),
        }
    }

    fn bad_token(&self, span: Span) -> Finding {
        let token = self.source.slice(span);
        let mut chars = token.chars();
        match (chars.next(), chars.next()) {
            (Some('/'), Some('*')) => error(Span { end: span.start + 2, ..span }, "this comment is never closed"),
            (Some(only), None) if only != '/' => error(span, foreign_character(only)),
            _ if token.ends_with('/') => error(span, "a path cannot end with a trailing slash"),
            _ if token.contains("//") => error(span, "a path cannot hold `//`; put spaces around the operator"),
            _ => error(span, format!("unexpected {}", self.describe((TOKEN_ERROR, span)))),
        }
    }

    /// Without its `;`, a value swallows the next binding's name, and parsing fails only at the `=`.
    fn missing_separator(&self, (kind, span): Token) -> Option<Finding> {
        let (separator, item, length) = match (self.wanted, kind) {
            (TOKEN_SEMICOLON, TOKEN_ASSIGN) => (";", "binding", self.start_of_last_name()?),
            (TOKEN_SEMICOLON, TOKEN_R_BRACE | TOKEN_IN | TOKEN_INHERIT) if self.fits_opener(kind) => {
                (";", "binding", self.before.len())
            }
            (TOKEN_R_BRACE, TOKEN_IDENT | TOKEN_ELLIPSIS) => (",", "argument", self.before.len()),
            _ => return None,
        };
        let &(_, last) = self.before[..length].last().filter(|(kind, _)| ends_operand(*kind))?;
        let finding = self.separator_after(last, separator, item);
        Some(finding.with_label(self.source, span, "Nix stops here"))
    }

    pub fn separator_after(&self, last: Span, separator: &str, item: &str) -> Finding {
        let mut finding = error(last, format!("missing `{separator}` after this {item}"))
            .with_caption(format!("`{separator}` should follow this"));
        let rest = self.source.text[last.end as usize..].trim_start_matches([' ', '\t']);
        let next = rest.split(|character: char| !character.is_alphanumeric() && !"_-'".contains(character)).next();
        // Within a line, `a = f x = 1;` may lack a second `=`, and `{ a false }:` a `?`.
        let is_sure = match next.unwrap_or_default() {
            "" => !rest.starts_with(['"', '$']),
            "in" | "inherit" => true,
            word => separator == "," && !super::GLOBAL_NAMES.contains(&word),
        };
        finding.fix = Some(Fix::inserting(last.end, separator).sure_if(is_sure));
        finding
    }

    /// The index of the first token of the dotted name that ends `before`.
    pub fn start_of_last_name(&self) -> Option<usize> {
        let mut depth = 0;
        (1..self.before.len()).rev().find(|&at| {
            match self.before[at].0 {
                TOKEN_STRING_END | TOKEN_INTERPOL_END => depth += 1,
                TOKEN_STRING_START | TOKEN_INTERPOL_START => depth -= 1,
                _ => {}
            }
            depth == 0 && self.before[at].0 != TOKEN_DOT && self.before[at - 1].0 != TOKEN_DOT
        })
    }

    fn fits_opener(&self, kind: SyntaxKind) -> bool {
        kind == TOKEN_INHERIT || self.unclosed().is_some_and(|(opener, _)| closer(opener) == Some(kind))
    }

    fn unexpected(&self, found @ (kind, span): Token) -> Finding {
        let message = format!("unexpected {}; expected {}", self.describe(found), expectation(self.wanted));
        let finding = error(span, message);
        let is_closing = matches!(kind, TOKEN_R_PAREN | TOKEN_R_BRACK | TOKEN_R_BRACE | TOKEN_IN | TOKEN_INTERPOL_END);
        match (self.unclosed(), kind) {
            (_, TOKEN_IF | TOKEN_LET | TOKEN_WITH | TOKEN_ASSERT) if self.wanted != TOKEN_IDENT => {
                finding.with_help("as an argument, an operand or a list element, it must be in parentheses")
            }
            (Some((TOKEN_L_BRACK, _)), TOKEN_COMMA) => finding.with_help("list elements are separated by spaces"),
            (_, TOKEN_ASSIGN) if self.wanted == TOKEN_THEN => finding.with_help("equality is written `==`"),
            (Some((TOKEN_L_PAREN | TOKEN_L_BRACK, opener)), TOKEN_SEMICOLON | TOKEN_ASSIGN) => {
                self.never_closed(found, opener)
            }
            (Some((_, opener)), _) if is_closing && !self.fits_opener(kind) => self.never_closed(found, opener),
            _ => finding,
        }
    }

    fn never_closed(&self, found: Token, opener: Span) -> Finding {
        let message =
            format!("unexpected {} while a `{}` is not closed", self.describe(found), self.source.slice(opener));
        error(found.1, message).with_label(self.source, opener, "opened here")
    }

    /// The innermost bracket, string or `let` that is open.
    fn unclosed(&self) -> Option<Token> {
        let mut open: Vec<Token> = Vec::new();
        let mut previous = TOKEN_ERROR;
        for &(kind, span) in &self.before {
            let is_old_let = kind == TOKEN_L_BRACE && previous == TOKEN_LET;
            open.pop_if(|(opener, _)| is_old_let || closer(*opener) == Some(kind));
            open.extend(closer(kind).map(|_| (kind, span)));
            previous = kind;
        }
        open.pop()
    }

    /// A lost `"` turns code into text and text into code. The first string to span lines shows where.
    fn runaway_string(&self) -> Option<Span> {
        let is_near = self.before.iter().rev().take(4).any(|it| matches!(it.0, TOKEN_STRING_START | TOKEN_STRING_END));
        let suspect = self.before.windows(2).find(|pair| {
            let (first_line, rest) = self.source.slice(pair[1].1).split_once('\n').unwrap_or_default();
            self.source.slice(pair[0].1) == "\""
                && pair[1].0 == TOKEN_STRING_CONTENT
                && !first_line.trim().is_empty()
                && !rest.is_empty()
        });
        suspect.filter(|_| is_near).map(|pair| pair[0].1)
    }

    fn describe(&self, (kind, span): Token) -> String {
        const SHOWN: usize = 40;
        let text = self.source.slice(span);
        match kind {
            TOKEN_STRING_START => "string".to_owned(),
            _ => format!("`{}`", text.chars().take(SHOWN).take_while(|c| !c.is_control()).collect::<String>()),
        }
    }
}

pub(super) fn closer(opener: SyntaxKind) -> Option<SyntaxKind> {
    Some(match opener {
        TOKEN_L_PAREN => TOKEN_R_PAREN,
        TOKEN_L_BRACK => TOKEN_R_BRACK,
        TOKEN_L_BRACE => TOKEN_R_BRACE,
        TOKEN_STRING_START => TOKEN_STRING_END,
        TOKEN_INTERPOL_START => TOKEN_INTERPOL_END,
        TOKEN_LET => TOKEN_IN,
        _ => return None,
    })
}

fn expectation(wanted: SyntaxKind) -> &'static str {
    match wanted {
        END => "the end of the file",
        FORMAL => "an argument's name, `...` or `}`",
        TOKEN_IDENT => "a name",
        TOKEN_SEMICOLON => "`;`",
        TOKEN_ASSIGN => "`=`",
        TOKEN_COLON => "`:`",
        TOKEN_THEN => "`then`",
        TOKEN_ELSE => "`else`",
        TOKEN_L_BRACE => "`{`",
        TOKEN_R_BRACE | TOKEN_INTERPOL_END => "`}`",
        TOKEN_R_PAREN => "`)`",
        TOKEN_STRING_END => "the end of the string",
        _ => "an expression",
    }
}
