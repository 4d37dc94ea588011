//! Where code comes from: the files on disk, and the sources that a project pins.

pub(crate) mod cache;
pub(crate) mod disk;
pub(crate) mod files;
mod flake_lock;
mod gaps;
pub(crate) mod git;
mod graph;
mod history;
mod host;
mod inputs;
pub(crate) mod manifest;
mod nix_store;
mod pins;
mod search_path;
mod snapshot;
#[cfg(all(test, unix))]
mod tests;

pub(crate) use disk::{NIXPKGS_MARKS, is_nixpkgs};
pub(crate) use graph::{Scalar, Sources, Supplied};
pub use host::{Host, Origin};
pub(crate) use snapshot::Snapshot;
