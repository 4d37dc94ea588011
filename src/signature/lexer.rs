//! The tokens of types and of signature files.

use crate::diagnostic::Span;
use crate::ir::Name;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SyntaxError {
    /// Offsets in the text that was given.
    pub span: Span,
    pub message: String,
    /// What probably belongs at `span`. The message does not mention it.
    pub suggestion: Option<String>,
}

impl SyntaxError {
    pub(super) fn new(span: Span, message: impl Into<String>) -> Self {
        Self { span, message: message.into(), suggestion: None }
    }

    pub(super) fn suggesting(self, name: Option<&str>) -> Self {
        Self { suggestion: name.map(str::to_owned), ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Word,
    Number,
    Quoted,
    /// `./a.nix` or `../a`.
    Path,
    UnclosedQuote,
    /// Punctuation, or any other character.
    Symbol,
    End,
}

#[derive(Clone, Copy)]
pub struct Token<'s> {
    pub kind: Kind,
    pub text: &'s str,
    pub span: Span,
}

/// A text with one token of lookahead.
#[derive(Clone)]
pub struct Lexer<'s> {
    text: &'s str,
    pub next: Token<'s>,
    pub previous: Span,
}

impl<'s> Lexer<'s> {
    pub fn new(text: &'s str) -> Self {
        Self { text, next: scan(text, 0), previous: Span::default() }
    }

    pub fn bump(&mut self) -> Token<'s> {
        self.previous = self.next.span;
        std::mem::replace(&mut self.next, scan(self.text, self.previous.end as usize))
    }

    pub fn eat(&mut self, text: &str) -> bool {
        let is_next = self.next.text == text;
        if is_next {
            self.bump();
        }
        is_next
    }

    pub fn expect(&mut self, text: &str) -> Result<(), SyntaxError> {
        if self.eat(text) {
            return Ok(());
        }
        let is_slip = text == "::" && matches!(self.next.text, ":" | "=");
        Err(self.expected(&format!("`{text}`")).suggesting(is_slip.then_some(text)))
    }

    pub fn expect_end(&self) -> Result<(), SyntaxError> {
        if self.next.kind == Kind::End { Ok(()) } else { Err(self.expected("nothing more")) }
    }

    pub fn expected(&self, what: &str) -> SyntaxError {
        let Token { kind, text, span } = self.next;
        match kind {
            Kind::End if self.previous == Span::default() => {
                SyntaxError::new(self.previous, format!("expected {what}"))
            }
            Kind::End => {
                let last = &self.text[self.previous.range()];
                SyntaxError::new(self.previous, format!("expected {what} after `{last}`"))
            }
            Kind::UnclosedQuote => SyntaxError::new(span, "this string is never closed"),
            _ => SyntaxError::new(span, format!("expected {what}, found `{text}`")),
        }
    }

    /// The name of a field or of a signature, bare or quoted.
    pub fn name(&mut self) -> Result<Name, SyntaxError> {
        match self.next.kind {
            Kind::Word => Ok(Name::new(self.bump().text)),
            Kind::Quoted => Ok(unquote(self.bump().text)),
            _ => Err(self.expected("a name")),
        }
    }
}

fn scan(text: &str, mut start: usize) -> Token<'_> {
    loop {
        let rest = text[start..].trim_start();
        start = text.len() - rest.len();
        if !rest.starts_with('#') {
            let (kind, length) = classify(rest);
            return Token { kind, text: &rest[..length], span: Span::new(start, start + length) };
        }
        start += rest.find('\n').unwrap_or(rest.len());
    }
}

fn classify(rest: &str) -> (Kind, usize) {
    let bytes = rest.as_bytes();
    let until = |stops: fn(&[u8]) -> bool| (1..bytes.len()).find(|&at| stops(&bytes[at..])).unwrap_or(bytes.len());
    match bytes {
        [] => (Kind::End, 0),
        [b'a'..=b'z' | b'A'..=b'Z' | b'_', ..] => {
            (Kind::Word, until(|rest| !is_word_byte(rest[0]) || rest.starts_with(b"->")))
        }
        [b'0'..=b'9', ..] | [b'-', b'0'..=b'9', ..] => {
            (Kind::Number, until(|rest| !matches!(rest, [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..])))
        }
        [b'"', ..] => {
            let mut at = 1;
            while at < bytes.len() && bytes[at] != b'"' {
                at += if bytes[at] == b'\\' { 2 } else { 1 };
            }
            if at < bytes.len() { (Kind::Quoted, at + 1) } else { (Kind::UnclosedQuote, 1) }
        }
        [b'.', b'/', ..] | [b'.', b'.', b'/', ..] => {
            (Kind::Path, until(|rest| rest[0].is_ascii_whitespace() || matches!(rest[0], b']' | b')' | b':')))
        }
        [b'.', b'.', b'.', ..] => (Kind::Symbol, 3),
        [b'-', b'>', ..] | [b':', b':', ..] | [b'/', b'/', ..] => (Kind::Symbol, 2),
        _ => (Kind::Symbol, rest.chars().next().map_or(0, char::len_utf8)),
    }
}

fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'\'' | b'-')
}

pub fn is_word(text: &str) -> bool {
    classify(text) == (Kind::Word, text.len())
}

/// The content of a `Quoted` token, with Nix's escapes.
pub fn unquote(token: &str) -> Name {
    let mut chars = token[1..token.len() - 1].chars();
    std::iter::from_fn(|| match chars.next()? {
        '\\' => chars.next().map(|escaped| match escaped {
            'n' => '\n',
            'r' => '\r',
            't' => '\t',
            other => other,
        }),
        plain => Some(plain),
    })
    .collect()
}
