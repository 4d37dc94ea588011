//! The one entry to the checker for the front ends.

mod combine;
mod documented;
mod header;
mod join;
mod overview;
mod reach;
mod stray;
mod workspace;

pub(crate) use join::{is_same_fault, joined};
pub(crate) use overview::Overview;
pub(crate) use reach::Surroundings;
pub use workspace::Workspace;
