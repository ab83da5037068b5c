//! Evaluates expressions, queries and transformations in this process.
//!
//! The [`Evaluator`] defines what a query means. A store that takes over a part of a query must
//! give the same result. The evaluator never waits: [`run`] fetches what a pass lacks.

pub(super) mod aggregate;
pub(super) mod arithmetic;
mod budget;
mod convert;
mod evaluate;
pub(super) mod functions;
mod geo;
mod passes;
pub(super) mod query;
mod scan;
mod steps;
pub(super) mod transform;

pub(super) use evaluate::{Evaluator, MemberSource, Scope};
pub(super) use passes::{each_row, run, try_without_waiting};
