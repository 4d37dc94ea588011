//! The internal language: a small call-by-need calculus with lets, and every name resolved.
//!
//! `rec`, `inherit`, dotted names, `let { }` and the pipe operators are gone by now. Parentheses
//! leave no node, and are no part of an expression's span.

mod expr;
mod file;
mod sample;

pub use expr::*;
pub use file::*;
