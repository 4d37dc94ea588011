//! The conventions of nixpkgs, plugged into the checker.

mod additions;
mod checkout;
mod compatibility;
mod flakes;
mod habits;
mod library;
mod modules;
mod packages;
mod surroundings;
mod survey;
mod surveyed;
mod vocabulary;
mod workspace;

pub use checkout::Checkout;
pub use workspace::Workspace;
