//! Bindings that nothing uses.

use rustc_hash::FxHashSet;

use super::subject::{Tree, slots};
use crate::diagnostic::Span;
use crate::ir::{Expr, ExprId, File};

/// The names in a `let` or a set pattern that no variable refers to, unless they begin with `_`.
pub fn unused(file: &File) -> Vec<(&str, Span)> {
    if file.is_broken {
        return Vec::new();
    }
    let (tree, all) = (Tree::new(file), || (0..).map(ExprId).zip(&file.exprs));
    let binder = |(id, expr): (ExprId, &Expr)| match *expr {
        Expr::Var { up, slot } => Some((tree.scopes_at(id).nth(up as usize)?, slot)),
        _ => None,
    };
    let used: FxHashSet<_> = all().filter_map(binder).collect();
    let is_judged = |&(scope, expr): &(ExprId, &Expr)| match expr {
        // Who uses the whole argument may use each formal through it. A plain parameter cannot be left out.
        Expr::Lambda(lambda) => lambda.pattern.is_some() && !used.contains(&(scope, 0)),
        _ => true,
    };
    let bound = all().filter(is_judged).flat_map(|(scope, expr)| slots(expr).map(move |slot| (scope, slot)));
    let idle = bound.filter(|&(scope, (slot, name, _))| !name.starts_with('_') && !used.contains(&(scope, slot)));
    let mut names: Vec<_> = idle.map(|(_, (_, name, span))| (name, span)).collect();
    names.sort_by_key(|&(_, span)| span);
    names
}
