//! Runs the binary as a user would.

mod baseline;
mod boundary;
mod cache;
mod commands;
mod config;
mod fix;
mod flags;
mod following;
mod formats;
mod git;
mod hook;
mod ignores;
mod independence;
mod inspect;
mod machine;
mod nixpkgs;
mod packages;
mod released;
mod reuse;
mod sandbox;
mod since;
mod sources;
mod switched;
mod upstream;
mod verdicts;
mod walk;
