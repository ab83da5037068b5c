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

pub(crate) use apply::{Aggregation, Grouping, Method, Transformation};
pub(crate) use binder::Binder;
pub(crate) use cursor::Cursor;
pub(crate) use expand::{Child, Form};
pub(crate) use footprint::Footprint;
pub(crate) use permit::{Deed, Gate, Permit, Reach, RowRule};
pub(crate) use projection::{Listed, Projection};
pub(crate) use query::{Order, Query, Reading, Tie};
pub(crate) use resource::{Ending, Resource, Target};
pub(crate) use tree::{Expr, Invocation, KeyPredicate, Link, Start, Step};
pub(crate) use ty::{Extra, Shape, Ty};
