//! What a checkout's `lib` and package set hold, as evaluation gives it.
//!
//! Each attribute path is a [`Node`]. On first use its value is [evaluated](instance) and [described](describe) by a
//! [`Summary`], which threads share and the cache keeps. Linux is asked first, and Darwin about what Linux lacks.

mod callers;
mod calls;
mod describe;
mod instance;
mod neighbours;
mod node;
mod summary;
mod survey;
mod top;
pub(super) mod value;

pub use callers::Callers;
pub use calls::{Call, Calls, Supply, WrittenCall};
pub use node::Node;
pub use summary::{Form, Function, Member, Members, Refusal, Summary};
