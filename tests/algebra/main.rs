//! The type algebra, against a model of values that shares no code with it.

mod budgets;
mod gradual;
mod laws;
mod model;
mod polymorphism;
mod printing;
mod projections;
mod random;
mod written;
