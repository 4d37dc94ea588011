//! The limits on a file, and the guard that keeps the parser within them.
//!
//! rnix recurses on nested lists and on chains of operators, and rowan recurses when it hashes or
//! drops a tree. Both take quadratic time on some chains. So the guard runs before the parser.

use rnix::SyntaxKind::{self, *};

use super::tree::{ends_operand, tokens};
use crate::diagnostic::{Finding, Rule, Span};

pub const MAX_FILE_BYTES: usize = 64 << 20;

/// How deep parentheses, sets, functions, `let`, `if` and interpolations may nest. rnix fixes it.
pub const MAX_NESTING: usize = 512;

/// How many tokens may be chained or nested in one expression. Lists and sets may be any length.
pub const MAX_CHAIN: usize = 20_000;

/// A bound on the parser's quadratic work, which lets one chain of full length through.
const MAX_WORK: usize = MAX_CHAIN * MAX_CHAIN;

pub fn too_large() -> Finding {
    let message = format!("the file is too large to check: the limit is {} MB", MAX_FILE_BYTES >> 20);
    Finding::error(Rule::LimitExceeded, Span::default(), message)
}

pub fn too_deep(span: Span) -> Finding {
    let message = format!("expressions are nested too deeply to check: the limit is {MAX_NESTING} levels");
    Finding::error(Rule::LimitExceeded, span, message)
}

fn too_long(span: Span) -> Finding {
    let message = format!("expressions are chained or nested too far to check: the limit is {MAX_CHAIN} tokens");
    Finding::error(Rule::LimitExceeded, span, message).with_help("split the expression with `let`")
}

pub fn guard(text: &str) -> Result<(), Box<Finding>> {
    if text.len() <= MAX_CHAIN {
        return Ok(());
    }
    let mut gauge = Gauge { open: Vec::new(), top: Bracket::new(TOKEN_ERROR, 0), previous: TOKEN_ERROR, work: 0 };
    let mut word_end = 0;
    for (kind, span) in tokens(text).filter(|(kind, _)| !kind.is_trivia()) {
        // At each token of `a.b.c` or `1+2+3` the tokenizer scans the rest, in case it is a path.
        let mut scanned = 0;
        if !matches!(kind, TOKEN_STRING_CONTENT | TOKEN_STRING_START | TOKEN_INTERPOL_END) {
            let end = span.end as usize;
            if word_end < end {
                word_end = end + text.as_bytes()[end..].iter().take_while(|&&byte| is_path_byte(byte)).count();
            }
            scanned = word_end - end;
        }
        gauge.work += scanned;
        gauge.advance(kind);
        if gauge.top.base + gauge.top.height() > MAX_CHAIN || scanned > 2 * MAX_CHAIN || gauge.work > MAX_WORK {
            return Err(too_long(span).into());
        }
    }
    Ok(())
}

fn is_path_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'_' | b'-' | b'+' | b'<')
}

/// Bounds the height of the tree from above, given only its tokens.
struct Gauge {
    open: Vec<Bracket>,
    top: Bracket,
    previous: SyntaxKind,
    work: usize,
}

/// An open bracket, string, `let` or `inherit`. It holds items, such as bindings, side by side.
struct Bracket {
    closer: SyntaxKind,
    /// The depth at which it opened.
    base: usize,
    /// Whether names and literals stand side by side here, and form no application.
    is_flat: bool,
    /// The tokens of the current item, and the height of its tallest bracket.
    chain: usize,
    inner: usize,
    tallest_item: usize,
    /// How many `;` belong to a `with` or an `assert`, and so end no item.
    owed: usize,
}

impl Bracket {
    fn new(closer: SyntaxKind, base: usize) -> Self {
        let is_flat = matches!(closer, TOKEN_R_BRACK | TOKEN_STRING_END | TOKEN_SEMICOLON);
        Self { closer, base, is_flat, chain: 0, inner: 0, tallest_item: 0, owed: 0 }
    }

    fn height(&self) -> usize {
        self.tallest_item.max(self.chain + self.inner)
    }

    fn end_item(&mut self) {
        (self.tallest_item, self.chain, self.inner) = (self.height(), 0, 0);
    }
}

impl Gauge {
    fn advance(&mut self, kind: SyntaxKind) {
        // To recover from an error, rnix skips whatever is not the token that must come next.
        let is_skipped = match self.previous {
            TOKEN_DOT => !matches!(kind, TOKEN_IDENT | TOKEN_OR | TOKEN_STRING_START | TOKEN_INTERPOL_START),
            TOKEN_REC => kind != TOKEN_L_BRACE,
            _ => false,
        };
        if is_skipped {
            return;
        }
        let previous = std::mem::replace(&mut self.previous, kind);
        match kind {
            // Where an operand is due, rnix takes a closing token for a faulty operand.
            _ if kind == self.top.closer && !awaits_operand(previous) => self.close(),
            TOKEN_L_BRACE if previous == TOKEN_LET => self.top.closer = TOKEN_R_BRACE,
            TOKEN_L_BRACE => self.open(TOKEN_R_BRACE),
            TOKEN_L_BRACK => self.open(TOKEN_R_BRACK),
            TOKEN_L_PAREN => self.open(TOKEN_R_PAREN),
            TOKEN_STRING_START => self.open(TOKEN_STRING_END),
            TOKEN_INTERPOL_START => self.open(TOKEN_INTERPOL_END),
            TOKEN_LET => self.open(TOKEN_IN),
            TOKEN_INHERIT => self.open(TOKEN_SEMICOLON),
            TOKEN_WITH | TOKEN_ASSERT => self.top.owed += 1,
            TOKEN_SEMICOLON if self.top.owed > 0 => self.top.owed -= 1,
            TOKEN_SEMICOLON | TOKEN_COMMA if ends_operand(previous) => self.top.end_item(),
            TOKEN_DOT | TOKEN_REC | TOKEN_STRING_CONTENT => {}
            TOKEN_OR => self.link(),
            _ if self.top.is_flat && ends_operand(kind) => {}
            _ => {
                self.top.is_flat = false;
                self.link();
            }
        }
    }

    fn link(&mut self) {
        self.top.chain += 1;
        self.work += self.top.chain;
    }

    fn open(&mut self, closer: SyntaxKind) {
        if !self.top.is_flat {
            self.link();
        }
        let inner = Bracket::new(closer, self.top.base + self.top.chain + 1);
        self.open.push(std::mem::replace(&mut self.top, inner));
    }

    fn close(&mut self) {
        let Some(outer) = self.open.pop() else { return };
        let closed = std::mem::replace(&mut self.top, outer);
        self.work += closed.height();
        self.top.inner = self.top.inner.max(closed.height() + 1);
        if closed.closer == TOKEN_SEMICOLON {
            self.top.end_item();
        }
    }
}

fn awaits_operand(previous: SyntaxKind) -> bool {
    !ends_operand(previous)
        && !matches!(
            previous,
            TOKEN_SEMICOLON
                | TOKEN_COMMA
                | TOKEN_ELLIPSIS
                | TOKEN_L_BRACE
                | TOKEN_L_BRACK
                | TOKEN_STRING_START
                | TOKEN_STRING_CONTENT
                | TOKEN_LET
                | TOKEN_INHERIT
        )
}
