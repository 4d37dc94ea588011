//! Guesses by name, for the files that no entry point reaches. A guess gives no error.

pub(super) mod additions;
pub(super) mod vocabulary;
