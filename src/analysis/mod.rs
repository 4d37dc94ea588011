//! The one entry to the checker for the front ends.

mod combine;
mod documented;
mod overview;
mod workspace;

pub(crate) use overview::Overview;
pub use workspace::Workspace;
