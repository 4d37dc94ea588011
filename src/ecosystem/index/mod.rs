//! What a checkout's own source says about `lib` and the package set.
//!
//! Each attribute path has a [`Node`], whose [`Summary`] is made on first use by a fresh, silent checker. That
//! checker consults no other summary, so the result does not depend on who asks first, and no two wait for each other.

mod callers;
mod calls;
mod combinators;
mod directory;
mod evaluated;
mod freeze;
mod indexer;
mod layers;
mod neighbours;
mod package;
mod summary;
mod survey;
pub(super) mod value;

pub use callers::Callers;
pub use calls::{Call, Calls, Supply, WrittenCall};
pub use combinators::merge;
pub use layers::{Home, Layers};
pub use package::{Names, Package, Terms};
pub use summary::{Calling, Function, Member, Members, Node, Summary};
