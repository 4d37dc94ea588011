//! Runs the binary as a user would.

mod baseline;
mod commands;
mod config;
mod fix;
mod flags;
mod formats;
mod ignores;
mod nixpkgs;
mod sandbox;
mod walk;
