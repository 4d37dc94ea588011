//! Guesses by name, for the files that no entry point reaches. A guess gives no error.

pub(super) mod additions;
mod composition;
pub(super) mod in_place;
pub(super) mod libraries;
pub(super) mod project_modules;
mod references;
pub(super) mod systems;
pub(super) mod vocabulary;

use crate::ir::{Attr, Expr, ExprId, File};

/// The `c` of `a.b.c`, or of a variable `c`.
pub fn last_name(file: &File, expr: ExprId) -> Option<&str> {
    match &file[expr] {
        Expr::Select { path, .. } if let Some(Attr::Static(name, _)) = path.last() => Some(name),
        Expr::Var { .. } | Expr::WithVar(_) => Some(file.text(expr)),
        _ => None,
    }
}
