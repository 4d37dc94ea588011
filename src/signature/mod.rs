//! The type syntax, and the signatures of builtins and `lib`.

mod aliases;
mod display;
mod documented;
mod file;
mod lexer;
mod parser;
mod rewrite;
mod syntax;
mod table;
mod translate;

pub use aliases::{parse, parse_aliases};
pub(crate) use documented::documented_type;
pub(crate) use file::read as read_files;
pub use lexer::SyntaxError;
pub use syntax::*;
pub use table::{Entry, Member, Namespace, Signatures};
pub use translate::Translator;
pub(crate) use {rewrite::Traffic, translate::Change, translate::basic_type};

/// Runs one level of a recursion through a type or its aliases, whose depth the input decides.
fn deeper<T>(step: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(128 << 10, 2 << 20, step)
}
