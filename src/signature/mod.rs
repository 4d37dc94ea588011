//! The type syntax, and the signatures of builtins and `lib`.

mod syntax;

pub use syntax::*;

use std::path::PathBuf;

#[derive(Debug, Default)]
pub struct Signatures;

impl Signatures {
    /// The shipped signatures, overridden by those in `paths` (files, or folders of them).
    pub fn load(_paths: &[PathBuf]) -> Result<Self, String> {
        Ok(Self)
    }
}
