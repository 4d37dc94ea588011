//! Sources that are not in the store: those that Nix has cached, and those that `--fetch` downloads.

#![cfg(unix)]

mod archives;
mod failures;
mod forges;
mod git;
mod nix_caches;
mod project;
mod server;
mod wants;
