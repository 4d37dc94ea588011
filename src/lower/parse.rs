//! Running rnix: on enough stack, and on a text that it reads as Nix does.
//!
//! Where rnix misreads valid Nix, it is given a respelling of the same length. Spans then hold for
//! both texts, and lowering takes every name and operator from the original.

use std::borrow::Cow;

use rnix::SyntaxKind::*;
use rnix::{ParseError, Root};

use super::decode::BYTE_ORDER_MARK;
use super::limits::{self, MAX_CHAIN, MAX_NESTING};
use super::tree::{Node, tokens};
use crate::diagnostic::Finding;

pub struct Parsed<'t> {
    /// The respelling that was parsed.
    pub text: &'t str,
    pub root: Node<'t>,
    pub error: Option<&'t ParseError>,
}

/// Runs rnix alone, as the floor for benchmarks, and returns its number of errors.
pub fn parse_only(text: &str) -> usize {
    Root::parse(text).errors().len()
}

/// Lends the tree to `visit`, since even dropping it needs the large stack.
pub fn with_tree<T>(text: &str, visit: impl FnOnce(&Parsed) -> T) -> Result<T, Box<Finding>> {
    let mut text = respell_characters(text);
    limits::guard(&text)?;
    let stack = stack_needed(text.len());
    stacker::maybe_grow(stack, stack, || {
        let mut parse = Root::parse(&text);
        if !parse.errors().is_empty()
            && let Some(respelled) = respell_tokens(&text)
        {
            limits::guard(&respelled)?;
            parse = Root::parse(&respelled);
            text = Cow::Owned(respelled);
        }
        let syntax = parse.syntax();
        Ok(visit(&Parsed { text: &text, root: Node::root(syntax.green()), error: parse.errors().first() }))
    })
}

fn stack_needed(length: usize) -> usize {
    /// Stack for one level of a chain; a level of nesting passes through every precedence.
    const LEVEL: usize = if cfg!(debug_assertions) { 4096 } else { 640 };
    (256 << 10) + LEVEL * (length.min(MAX_CHAIN) + 4 * length.min(MAX_NESTING))
}

/// A lone CR ends a comment. A byte-order mark is reported, but need not spoil the tree.
fn respell_characters(text: &str) -> Cow<'_, str> {
    let mut result = Cow::Borrowed(text);
    if text.starts_with(BYTE_ORDER_MARK) {
        result.to_mut().replace_range(..BYTE_ORDER_MARK.len(), "   ");
    }
    for at in memchr::memchr_iter(b'\r', text.as_bytes()).filter(|at| text.as_bytes().get(at + 1) != Some(&b'\n')) {
        result.to_mut().replace_range(at..=at, "\n");
    }
    result
}

/// Mends `a + !b`, `a/(b)` and `f let { … }`, if the text has any of them.
fn respell_tokens(text: &str) -> Option<String> {
    let mut result = Cow::Borrowed(text);
    let mut previous = TOKEN_ERROR;
    for (mut kind, span) in tokens(text).filter(|(kind, _)| !kind.is_trivia()) {
        let (token, end) = (&text[span.range()], span.end as usize);
        let mut end_with = |new: &str| result.to_mut().replace_range(end - new.len()..end, new);
        match kind {
            TOKEN_INVERT if matches!(previous, TOKEN_ADD | TOKEN_SUB | TOKEN_MUL | TOKEN_DIV | TOKEN_CONCAT) => {
                end_with("-");
                kind = TOKEN_SUB;
            }
            TOKEN_ERROR if token.find('/') == Some(token.len() - 1) && text[end..].starts_with('(') => end_with("*"),
            TOKEN_LET if text[end..].trim_start().starts_with('{') => end_with("rec"),
            _ => {}
        }
        previous = kind;
    }
    match result {
        Cow::Owned(respelled) => Some(respelled),
        Cow::Borrowed(_) => None,
    }
}
