//! Strings, paths and numbers.

use std::borrow::Cow;

use rnix::SyntaxKind::*;

use super::expr::Lowering;
use super::tree::Node;
use crate::diagnostic::Span;
use crate::ir::{Expr, Name};

/// Longer text is not kept.
const MAX_KEPT: usize = 256;

/// No escape is more than this many times as long as what it stands for.
const LONGEST_ESCAPE: usize = 4;

#[derive(Clone, Copy, PartialEq)]
enum Style {
    Quoted,
    /// `''…''` on one line.
    Indented,
    /// `''…''` on several lines.
    Block,
}

impl<'t> Lowering<'t> {
    pub fn string(&mut self, node: Node<'t>) -> Expr {
        let style = self.style(node);
        if !is_interpolated(node) {
            return piece(self.whole_text(node, style), style);
        }
        let mut parts = Vec::new();
        for (index, child) in node.children().skip(1).enumerate() {
            if child.kind == NODE_INTERPOL {
                parts.push(self.expr(child.parts::<1>()[0]));
            } else if child.kind == TOKEN_STRING_CONTENT {
                let raw = self.text(child.span);
                let raw = if index == 0 { unindented(raw, style) } else { raw };
                if !raw.is_empty() {
                    parts.push(self.add(piece(raw, style), child.span));
                }
            }
        }
        Expr::Interpolate(parts.into())
    }

    /// The name that a string without interpolations spells.
    pub fn constant_name(&self, node: Node<'t>) -> Option<Name> {
        let style = (node.kind == NODE_STRING).then(|| self.style(node))?;
        let is_constant = style != Style::Block && !is_interpolated(node);
        is_constant.then(|| Name::new(unescape(self.whole_text(node, style), style)))
    }

    fn style(&self, string: Node<'t>) -> Style {
        match self.text(string.span) {
            text if text.starts_with('"') => Style::Quoted,
            text if text.contains('\n') => Style::Block,
            _ => Style::Indented,
        }
    }

    fn whole_text(&self, string: Node<'t>, style: Style) -> &'t str {
        let content = string.children().find(|child| child.kind == TOKEN_STRING_CONTENT);
        content.map_or("", |content| unindented(self.text(content.span), style))
    }

    pub fn path(&mut self, node: Node<'t>) -> Expr {
        let text = self.text(node.span);
        if node.kind == NODE_PATH_SEARCH {
            let name = text.trim_matches(['<', '>']);
            if name.split('/').any(str::is_empty) {
                self.refuse(node.span, "a search path cannot begin or end with `/`, or hold `//`");
            }
            return Expr::SearchPath(Name::new(name));
        }
        if !is_interpolated(node) {
            return Expr::Path(Name::new(text));
        }
        let mut end = node.span.start;
        for child in node.children() {
            if std::mem::replace(&mut end, child.span.end) != child.span.start {
                self.refuse(Span { end: child.span.start + 2, ..child.span }, "unexpected `${` outside a string");
            }
        }
        Expr::PathInterpolate(node.nodes().map(|part| self.expr(part.parts::<1>()[0])).collect())
    }

    pub fn literal(&mut self, node: Node<'t>) -> Expr {
        let text = self.text(node.span);
        match node.children().next().map(|token| token.kind) {
            Some(TOKEN_INTEGER) => text.parse().map(Expr::Int).unwrap_or_else(|_| {
                self.refuse(node.span, format!("this integer is too large: the largest is {}", i64::MAX))
            }),
            Some(TOKEN_FLOAT) if text.starts_with("0.") && !text[2..].starts_with(|c: char| c.is_ascii_digit()) => {
                self.refuse(node.span, "a digit must follow `0.`")
            }
            Some(TOKEN_FLOAT) if text.parse().is_ok_and(f64::is_infinite) => {
                self.refuse(node.span, "this number is too large for a float")
            }
            Some(TOKEN_FLOAT) => Expr::Float,
            _ => piece(text, Style::Quoted),
        }
    }
}

fn is_interpolated(node: Node) -> bool {
    node.nodes().any(|child| child.kind == NODE_INTERPOL)
}

/// The first piece of a string, without what Nix is sure to strip from its start.
fn unindented(first: &str, style: Style) -> &str {
    if style == Style::Quoted {
        return first;
    }
    let rest = first.trim_start_matches(' ');
    rest.strip_prefix('\n').unwrap_or(rest).trim_start_matches(' ')
}

fn piece(raw: &str, style: Style) -> Expr {
    if (style == Style::Block && !raw.is_empty()) || raw.len() > MAX_KEPT * LONGEST_ESCAPE {
        return Expr::Text;
    }
    match unescape(raw, style) {
        text if text.len() > MAX_KEPT => Expr::Text,
        text => Expr::Str(Name::new(text)),
    }
}

fn unescape(raw: &str, style: Style) -> Cow<'_, str> {
    let is_quoted = style == Style::Quoted;
    let is_plain =
        if is_quoted { memchr::memchr2(b'\\', b'\r', raw.as_bytes()).is_none() } else { !raw.contains("''") };
    if is_plain {
        return Cow::Borrowed(raw);
    }
    let escaped = |c: char| match c {
        'n' => '\n',
        'r' => '\r',
        't' => '\t',
        other => other,
    };
    let mut text = String::with_capacity(raw.len());
    let mut chars = raw.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '\\' if is_quoted => text.extend(chars.next().map(escaped)),
            '\r' if is_quoted => text.push(chars.next_if_eq(&'\n').unwrap_or('\n')),
            '\'' if !is_quoted && chars.next_if_eq(&'\'').is_some() => match chars.next() {
                Some('\\') => text.extend(chars.next().map(escaped)),
                Some('\'') => text.push_str("''"),
                dollar => text.extend(dollar),
            },
            _ => text.push(c),
        }
    }
    Cow::Owned(text)
}
