//! The bindings of a file as they are written, which lowering merges and sorts. Edits and outlines need them so.

use rnix::SyntaxKind::*;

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
    /// Whether it stands in a `let`, and not in a set.
    pub is_local: bool,
    /// The index of the statement whose value holds this one.
    pub parent: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Form {
    Assign {
        value: Span,
        is_function: bool,
    },
    /// `from` is with its parentheses.
    Inherit {
        from: Option<Span>,
    },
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
            found.push(Statement { span: node.span, names, form, is_local: holder.kind == NODE_LET_IN, parent });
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
            let [path, value] = node.parts();
            Some((names(path), Form::Assign { value: value.span, is_function: value.kind == NODE_LAMBDA }))
        }
        NODE_INHERIT => {
            let from = node.nodes().find(|it| it.kind == NODE_INHERIT_FROM).map(|it| it.span);
            Some((names(node), Form::Inherit { from }))
        }
        _ => None,
    }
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
