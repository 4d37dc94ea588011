//! The bindings of a file as they are written, which lowering merges and sorts. Edits and outlines need them so.

use rnix::SyntaxKind::*;
use rustc_hash::FxHashMap;

use super::tree::{Node, tokens};
use super::{deeper, parse};
use crate::diagnostic::Span;

/// One `a.b = value;` or `inherit (e) a b;`.
pub(crate) struct Statement {
    /// With its `;`.
    pub span: Span,
    /// The steps of the dotted name, or the names that are inherited.
    pub names: Vec<Span>,
    pub form: Form,
    /// The set or the `let` in which it stands.
    holder: Span,
    /// Whether it stands in a `let`, and not in a set.
    pub is_local: bool,
    /// The index of the statement whose value holds this one.
    pub parent: Option<usize>,
}

impl Statement {
    /// Whether it stands in a `rec` set of `text`.
    pub fn is_recursive(&self, text: &str) -> bool {
        text[self.holder.range()].starts_with("rec")
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Form {
    /// `value` is without its parentheses.
    Assign { value: Span, is_function: bool },
    /// `from` is with its parentheses.
    Inherit { from: Option<Span> },
}

/// In the order in which they begin.
pub(crate) fn statements(text: &str) -> Vec<Statement> {
    let mut found = Vec::new();
    _ = parse::with_tree(text, |parsed| collect(parsed.root, None, &mut found));
    found
}

fn collect(holder: Node, parent: Option<usize>, found: &mut Vec<Statement>) {
    for node in holder.nodes() {
        let own = statement(node).map(|(names, form)| {
            let is_local = holder.kind == NODE_LET_IN;
            found.push(Statement { span: node.span, names, form, holder: holder.span, is_local, parent });
            found.len() - 1
        });
        deeper(|| collect(node, own.or(parent), found));
    }
}

fn statement(node: Node) -> Option<(Vec<Span>, Form)> {
    let names = |holder: Node| {
        let names = holder.nodes().filter(|it| matches!(it.kind, NODE_IDENT | NODE_STRING | NODE_DYNAMIC));
        names.map(|it| it.span).collect()
    };
    match node.kind {
        NODE_ATTRPATH_VALUE => {
            let [path, mut value] = node.parts();
            while value.kind == NODE_PAREN {
                [value] = value.parts();
            }
            Some((names(path), Form::Assign { value: value.span, is_function: value.kind == NODE_LAMBDA }))
        }
        NODE_INHERIT => {
            let from = node.nodes().find(|it| it.kind == NODE_INHERIT_FROM).map(|it| it.span);
            Some((names(node), Form::Inherit { from }))
        }
        _ => None,
    }
}

/// The name that `code` spells, if it is written out: `a` for `a`, `"a"` and `${"a"}`.
pub(crate) fn spelt(code: &str) -> &str {
    let inner = code.strip_prefix("${").and_then(|it| it.strip_suffix('}')).map_or(code, str::trim);
    inner.strip_prefix('"').and_then(|it| it.strip_suffix('"')).unwrap_or(code)
}

/// Each name that merges with an earlier one, as the second `a` does in `a.b = 1; a.c = 2;`, and that earlier one.
pub(crate) fn repeated_names(text: &str, statements: &[Statement]) -> Vec<(Span, Span)> {
    let (mut firsts, mut repeated) = (FxHashMap::default(), Vec::new());
    // For each statement, what stands for the set that it defines: the first spelling of its last name.
    let mut defined: Vec<Span> = Vec::new();
    for Statement { names, form, holder, parent, .. } in statements {
        let is_its_value =
            |&parent: &usize| matches!(statements[parent].form, Form::Assign { value, .. } if value == *holder);
        let mut set = parent.filter(is_its_value).map_or(*holder, |parent| defined[parent]);
        for &name in names {
            let first = *firsts.entry((set, spelt(&text[name.range()]))).or_insert(name);
            repeated.extend((first != name).then_some((name, first)));
            if let Form::Assign { .. } = form {
                set = first;
            }
        }
        defined.push(set);
    }
    repeated
}

/// What lies between the tokens of a text. Only there can a comment go.
pub(crate) struct Gaps {
    blanks: Vec<Span>,
    /// Those that begin with `#`.
    pub line_comments: Vec<Span>,
}

impl Gaps {
    pub fn of(text: &str) -> Self {
        let mut gaps = Self { blanks: Vec::new(), line_comments: Vec::new() };
        for (kind, span) in tokens(text) {
            match kind {
                TOKEN_WHITESPACE => gaps.blanks.push(span),
                TOKEN_COMMENT if text[span.range()].starts_with('#') => gaps.line_comments.push(span),
                _ => {}
            }
        }
        gaps
    }

    /// Whether the byte at `offset` is white space outside strings and comments.
    pub fn is_blank(&self, offset: u32) -> bool {
        holding(&self.blanks, offset).is_some()
    }

    pub fn line_comment_at(&self, offset: u32) -> Option<Span> {
        holding(&self.line_comments, offset)
    }
}

fn holding(sorted: &[Span], offset: u32) -> Option<Span> {
    sorted.get(sorted.partition_point(|span| span.end <= offset)).copied().filter(|span| span.start <= offset)
}

/// The last token of `code` that is no comment.
pub(crate) fn last_token(code: &str) -> Option<Span> {
    tokens(code).filter(|(kind, _)| !kind.is_trivia()).last().map(|(_, span)| span)
}
