//! Strings, paths and numbers.

use std::borrow::Cow;

use rnix::SyntaxKind::*;

use super::expr::Lowering;
use super::tree::Node;
use crate::diagnostic::Span;
use crate::ir::{Expr, Name};

/// Longer text is no literal type.
const MAX_LITERAL: usize = 256;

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
        if node.children().any(|part| part.kind == TOKEN_STRING_CONTENT && self.text(part.span).contains('\0')) {
            return self.refuse(node.span, "a string cannot hold a NUL byte");
        }
        if !is_interpolated(node) {
            return piece(&self.whole_text(node, style), style);
        }
        let (indentation, mut parts) = (self.indentation(node, style), Vec::new());
        for child in node.children() {
            if child.kind == NODE_INTERPOL {
                parts.push(self.expr(child.parts::<1>()[0]));
            } else if child.kind == TOKEN_STRING_CONTENT {
                let text = self.content(node, child, style, indentation);
                if !text.is_empty() {
                    parts.push(self.add(piece(&text, style), child.span));
                }
            }
        }
        Expr::Interpolate(parts.into())
    }

    /// The name that a string without interpolations spells.
    pub fn constant_name(&self, node: Node<'t>) -> Option<Name> {
        let style = (node.kind == NODE_STRING).then(|| self.style(node))?;
        let is_constant = style != Style::Block && !is_interpolated(node);
        is_constant.then(|| Name::new(self.whole_text(node, style)))
    }

    fn style(&self, string: Node<'t>) -> Style {
        match self.text(string.span) {
            text if text.starts_with('"') => Style::Quoted,
            text if text.contains('\n') => Style::Block,
            _ => Style::Indented,
        }
    }

    fn whole_text(&self, string: Node<'t>, style: Style) -> Cow<'t, str> {
        let content = string.children().find(|child| child.kind == TOKEN_STRING_CONTENT);
        content.map_or("".into(), |content| self.content(string, content, style, self.indentation(string, style)))
    }

    /// The fewest spaces with which a line of an indented string begins. Blank lines do not count.
    fn indentation(&self, string: Node<'t>, style: Style) -> usize {
        let mut least = usize::MAX;
        for child in string.children().filter(|_| style != Style::Quoted) {
            let is_first = child.span.start == string.span.start + 2;
            if child.kind == NODE_INTERPOL && is_first {
                return 0;
            }
            let is_last = child.span.end + 2 == string.span.end;
            let raw = if child.kind == TOKEN_STRING_CONTENT { self.text(child.span) } else { continue };
            let breaks = memchr::memchr_iter(b'\n', raw.as_bytes()).filter(|&at| !raw[..at].ends_with("''\\"));
            for start in is_first.then_some(0).into_iter().chain(breaks.map(|at| at + 1)) {
                let spaces = raw[start..].bytes().take_while(|&byte| byte == b' ').count();
                let is_blank = raw.as_bytes().get(start + spaces).map_or(is_last, |&byte| byte == b'\n');
                least = if is_blank { least } else { least.min(spaces) };
            }
        }
        least
    }

    /// What one literal `part` of `string` stands for.
    fn content(&self, string: Node<'t>, part: Node<'t>, style: Style, indentation: usize) -> Cow<'t, str> {
        let mut raw = self.text(part.span);
        if style == Style::Quoted {
            return unescape(raw, style);
        }
        // A blank first line goes, and so do the spaces before the closing quotes on a line of their own.
        let is_first = part.span.start == string.span.start + 2;
        if is_first {
            raw = raw.trim_start_matches(' ').strip_prefix('\n').unwrap_or(raw);
        }
        if part.span.end + 2 == string.span.end && raw.trim_end_matches(' ').ends_with('\n') {
            raw = raw.trim_end_matches(' ');
        }
        let mut text = String::with_capacity(raw.len());
        for (index, line) in unescape(raw, style).split_inclusive('\n').enumerate() {
            let most = if index > 0 || is_first { indentation } else { 0 };
            text.push_str(&line[line.bytes().take(most).take_while(|&byte| byte == b' ').count()..]);
        }
        text.into()
    }

    pub fn path(&mut self, node: Node<'t>) -> Expr {
        let text = self.text(node.span);
        if node.kind == NODE_PATH_SEARCH {
            let name = text.trim_matches(['<', '>']);
            if name.split('/').any(str::is_empty) {
                self.refuse(node.span, "a search path cannot begin or end with `/`, or hold `//`");
            }
            return self.search_path(Name::new(name), node.span);
        }
        if !is_interpolated(node) {
            return Expr::Path(Name::new(text));
        }
        let (mut end, mut parts) = (node.span.start, Vec::new());
        for child in node.children() {
            if std::mem::replace(&mut end, child.span.end) != child.span.start {
                self.refuse(Span { end: child.span.start + 2, ..child.span }, "unexpected `${` outside a string");
            }
            parts.push(match child.kind {
                NODE_INTERPOL => self.expr(child.parts::<1>()[0]),
                _ => self.add(Expr::Str(Name::new(self.text(child.span))), child.span),
            });
        }
        Expr::PathInterpolate(parts.into())
    }

    /// `<a>` is `__findFile __nixPath "a"`, and a binding of either name replaces the builtin.
    fn search_path(&mut self, name: Name, span: Span) -> Expr {
        if !self.scopes.is_bound("__findFile") && !self.scopes.is_bound("__nixPath") {
            return Expr::SearchPath(name);
        }
        let path = self.scopes.resolve("__nixPath", span);
        let operands = [self.add(path, span), self.add(Expr::Str(name), span)];
        self.call_bound("__findFile", operands, span)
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
            Some(TOKEN_FLOAT) => text.parse().map_or(Expr::Invalid, Expr::Float),
            _ => piece(text, Style::Quoted),
        }
    }
}

fn is_interpolated(node: Node) -> bool {
    node.nodes().any(|child| child.kind == NODE_INTERPOL)
}

fn piece(text: &str, style: Style) -> Expr {
    match (style == Style::Block && !text.is_empty()) || text.len() > MAX_LITERAL {
        true => Expr::Text(text.into()),
        false => Expr::Str(Name::new(text)),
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
