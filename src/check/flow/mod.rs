//! Occurrence typing: what the tests on the way to an expression say about its values.

pub(super) mod conditions;
pub(super) mod facts;
pub(super) mod filters;
pub(super) mod guards;
pub(super) mod keys;
pub(super) mod lists;
pub(super) mod narrow;
pub(super) mod splitting;
