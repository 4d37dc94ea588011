//! The outline of a file.

use super::Kind;
use crate::diagnostic::Span;
use crate::lower::written::{Form, spelt, statements};

/// Deeper bindings are left out, since editors read an outline by recursion.
const DEPTH: usize = 24;

pub struct Symbol {
    /// As it is written, with its dots.
    pub name: String,
    pub kind: Kind,
    pub name_span: Span,
    pub span: Span,
    /// The index of the symbol that holds it.
    pub parent: Option<usize>,
}

/// Each comes after its parent.
pub fn symbols(text: &str) -> Vec<Symbol> {
    let mut found: Vec<Symbol> = Vec::new();
    // For each statement, its depth and the symbol that stands for it.
    let mut owners: Vec<(usize, Option<usize>)> = Vec::new();
    for statement in statements(text) {
        let (depth, parent) = statement.parent.map_or((0, None), |parent| owners[parent]);
        let plain = if statement.is_local { Kind::Variable } else { Kind::Attribute };
        let symbol = |name_span: Span, span, kind| Symbol {
            name: text[name_span.range()].to_owned(),
            kind,
            name_span,
            span,
            parent,
        };
        let mut own = parent;
        match (statement.form, statement.names.iter().copied().reduce(Span::to)) {
            _ if depth >= DEPTH => {}
            (Form::Assign { is_function, .. }, Some(name)) => {
                own = Some(found.len());
                found.push(symbol(name, statement.span, if is_function { Kind::Function } else { plain }));
            }
            _ => found.extend(statement.names.iter().map(|&name| symbol(name, name, plain))),
        }
        owners.push((depth + 1, own));
    }
    found
}

/// The symbols whose whole attribute path holds `wanted`, in any case, with the end of it in their own name. Each is
/// named by that path.
pub fn symbols_matching(text: &str, wanted: &str) -> Vec<Symbol> {
    let (wanted, lower) = (wanted.to_lowercase(), text.to_lowercase());
    // Most files need no parsing.
    if !wanted.split('.').all(|part| lower.contains(part)) {
        return Vec::new();
    }
    let mut all = symbols(text);
    for index in 0..all.len() {
        let Symbol { name, parent, .. } = &all[index];
        let outer = parent.filter(|_| all[index].kind != Kind::Variable).map(|parent| all[parent].name.as_str());
        all[index].name = outer.into_iter().chain([spelt(name)]).collect::<Vec<_>>().join(".");
    }
    let is_match = |symbol: &Symbol| {
        let (path, own) = (symbol.name.to_lowercase(), spelt(&text[symbol.name_span.range()]).len());
        path.rfind(&wanted).is_some_and(|at| at + wanted.len() + own > path.len())
    };
    all.retain(is_match);
    all
}
