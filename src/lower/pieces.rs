//! The exact text of a string or path, which lowering does not keep. Few are ever needed, so each is parsed again.

use rnix::Root;
use rnix::ast::{self, AstToken, InterpolPart};
use rowan::ast::AstNode;

use crate::diagnostic::Span;
use crate::ir::{ExprId, File};

pub(crate) enum Piece {
    /// With escapes resolved and indentation stripped.
    Literal(String),
    Interpolated(ExprId),
}

/// The pieces of the string or path `expr`, whose lowered parts are `parts`.
pub(crate) fn pieces(file: &File, expr: ExprId, parts: &[ExprId]) -> Option<Vec<Piece>> {
    let (text, start) = (file.text(expr), file.span(expr).start);
    let parse = super::deeper(|| Root::parse(text));
    if !parse.errors().is_empty() {
        return None;
    }
    // Both are in the order of the source.
    let mut parts = parts.iter().copied();
    let mut interpolated = |node: ast::Interpol| {
        let range = node.syntax().text_range();
        let span = Span { start: start + u32::from(range.start()), end: start + u32::from(range.end()) };
        parts.find(|&part| span.contains(file.span(part))).map(Piece::Interpolated)
    };
    match parse.tree().expr()? {
        ast::Expr::Str(string) => (string.normalized_parts().into_iter())
            .map(|part| match part {
                InterpolPart::Literal(text) => Some(Piece::Literal(text)),
                InterpolPart::Interpolation(node) => interpolated(node),
            })
            .collect(),
        other => (ast::Path::cast(other.syntax().clone())?.parts().into_iter())
            .map(|part| match part {
                InterpolPart::Literal(token) => Some(Piece::Literal(token.syntax().text().to_owned())),
                InterpolPart::Interpolation(node) => interpolated(node),
            })
            .collect(),
    }
}
