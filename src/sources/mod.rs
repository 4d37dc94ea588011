//! Where code comes from: the files on disk, and the sources that a project pins.

pub(crate) mod cache;
pub(crate) mod disk;
mod fetched;
pub(crate) mod files;
mod flake_lock;
mod gaps;
pub(crate) mod git;
mod graph;
mod history;
mod host;
mod inputs;
pub(crate) mod manifest;
mod nix_conf;
mod nix_store;
mod pins;
mod request;
mod search_path;
mod snapshot;
#[cfg(all(test, unix))]
mod tests;

pub(crate) use disk::{NIXPKGS_MARKS, is_nixpkgs};
pub(crate) use fetched::{Downloader, Finder, remove_sources};
pub(crate) use graph::{Sources, Supplied};
pub use host::{Host, Origin};
pub(crate) use request::{Obtained, Request, Scalar};
pub(crate) use search_path::after_prefix;
pub(crate) use snapshot::Snapshot;
