//! The conventions of nixpkgs, plugged into the checker.

mod checkout;
mod habits;
mod library;
mod modules;
mod workspace;

pub use checkout::Checkout;
pub use workspace::Workspace;
