//! The one entry to the checker for the front ends.

mod workspace;

pub use workspace::Workspace;
