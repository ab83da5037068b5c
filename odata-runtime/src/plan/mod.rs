//! Binds syntax to the model: every name is resolved and every operand typed, once for a request and without I/O.
//!
//! A set is reached only through `Binder::gate` and a property only through `Binder::member`, so a rule that is
//! checked there holds on every route.

mod apply;
mod binder;
mod call;
mod cursor;
mod expand;
mod expression;
mod footprint;
mod functions;
mod legacy;
mod literal;
mod member;
mod path;
mod permit;
mod projection;
mod query;
mod resource;
mod tree;
mod ty;

pub(crate) use apply::{Aggregation, AggregationMethod, Grouping, Transformation};
pub(crate) use binder::Binder;
pub(crate) use cursor::Cursor;
pub(crate) use expand::{ExpandForm, NestedProjection};
pub(crate) use footprint::QueryDependencies;
pub(crate) use permit::{Grants, GuardedSet, Permission, RowAccess, RowRule};
pub(crate) use projection::{Listed, Projection};
pub(crate) use query::{QueryPlan, ReadPlan, SortKey, TieBreak};
pub(crate) use resource::{PathSuffix, RequestTarget, Resource};
pub(crate) use tree::{BoundExpr, BoundNavigation, Invocation, KeyPredicate, PathStart, PathStep};
pub(crate) use ty::{ExprType, Extra, StructuredType};
