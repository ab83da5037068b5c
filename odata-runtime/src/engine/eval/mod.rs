//! Evaluates expressions, queries and transformations in this process.
//!
//! The [`Evaluator`] defines what a query means. A store that takes over a part of a query must
//! give the same result. The evaluator never waits: when it lacks data, [`run`] fetches the data
//! and starts the evaluation again.

mod aggregate;
mod arithmetic;
mod budget;
mod candidates;
mod compare;
mod convert;
mod evaluate;
mod fold;
mod functions;
#[cfg(feature = "geo")]
mod geo;
mod group;
mod passes;
mod query;
mod related;
mod scan;
mod scope;
mod search;
mod steps;
mod transform;

pub(super) use aggregate::MethodTotal;
pub(super) use arithmetic::calculate;
pub(super) use candidates::cursor_member_changed;
pub(super) use convert::cast_primitive;
pub(super) use evaluate::Evaluator;
pub(super) use fold::{Fold, HeldSize, PageFold};
pub(super) use functions::call_scalar_function;
pub(super) use group::{GroupingValue, attach_grouping_values, group_sort_key, property_prefixes};
pub(super) use passes::{Eval, each_row, run, run_with_related, try_without_waiting};
pub(super) use query::check_cursor_order;
pub(super) use related::RelatedEntities;
pub(super) use scan::IndexLookup;
pub(super) use scope::{MemberSource, Scope};
pub(super) use transform::RankProgress;
