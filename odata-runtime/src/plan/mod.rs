//! Binds the syntax of a request to the model, and so makes the plan that the engine runs.
//!
//! Every name is resolved and every operand is typed here, once for each request and without I/O.
//!
//! # Where access rules enter a plan
//!
//! The binder refuses what the caller's [`Grants`] do not let it read or call. It evaluates no
//! [`RowRule`]: it attaches the rule for reading to the plan, and the engine applies it.
//!
//! - `Binder::guard_set` refuses an entity set or singleton that the caller may not read, and
//!   otherwise returns the set's rule. The rule is stored in a [`GuardedSet`] at the start of a
//!   path, in a [`BoundNavigation`], or in the [`Invocation`] of a function. `$all` leaves out the
//!   sets that are refused.
//! - `Binder::insert_only_set` is the one way to a set that bypasses `guard_set`. It lets a POST
//!   address a set that the caller may insert into but not read, with a rule that admits no entity.
//! - `Binder::check_callable` refuses an operation that is denied to the caller, or whose result is
//!   in no known set and could include entities that a rule hides.
//! - `Binder::find_property` refuses a hidden property that a path, `$select` or `$expand` names.
//!   Three places consult the caller's mask themselves: a projection leaves hidden properties out,
//!   `$expand=*` skips hidden navigation properties and sets, and a key predicate in parentheses
//!   matches no key that has a hidden property.
//!
//! The rest is decided in the engine, while it runs: the permissions to insert, update and delete,
//! the rule for the result of an action, and the rules of sets that it reaches without a plan.

mod apply;
mod binder;
mod call;
mod cursor;
mod dependencies;
mod expression;
mod functions;
mod grants;
mod guard;
mod key;
mod legacy;
mod literal;
mod path;
mod projection;
mod property;
mod query;
mod resource;
mod tree;
mod ty;

pub(crate) use apply::{
    Aggregation, AggregationMethod, Grouping, Ranking, RowRange, Transformation,
};
pub(crate) use binder::{AliasConstant, Binder};
pub(crate) use cursor::Cursor;
pub(crate) use dependencies::QueryDependencies;
pub(crate) use grants::{Grants, GuardedSet, Permission, RowAccess, RowRule};
pub(crate) use projection::{ExpandForm, NestedProjection, Projection, SelectListItem};
pub(crate) use query::{QueryPlan, ReadPlan, SortKey, TieBreak};
pub(crate) use resource::{PathSuffix, RequestTarget, Resource};
pub(crate) use tree::{
    BoundExpr, BoundNavigation, Conversion, Invocation, KeyPredicate, PathStart, PathStep,
};
pub(crate) use ty::{AttachedProperty, ExprType, StructuredType};
