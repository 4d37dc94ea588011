//! What surrounds Nix code in practice, plugged into the checker: flakes, modules, packages and `lib`.

mod advice;
mod checkout;
mod compatibility;
mod conventions;
mod fallback;
mod file_context;
mod flakes;
mod followed;
mod index;
mod lib;
mod modules;
mod packages;
mod project_index;

pub use checkout::Checkout;
pub(crate) use conventions::Ecosystem;
pub(crate) use fallback::last_name;
pub(crate) use followed::Followed;
pub(crate) use project_index::ProjectIndex;
