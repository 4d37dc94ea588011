//! The rules, and what a finding is made of.

mod alignment;
mod edit;
mod finding;
mod rule;
mod source;
mod suggest;

pub(crate) use alignment::Alignment;
pub use finding::{Finding, Fix, Label, Reach, Severity};
pub use rule::Rule;
pub use source::{Position, Source, Span};
pub use suggest::{closest, near_miss};
pub(crate) use suggest::{is_variant, other_versions};
