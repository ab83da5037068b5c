//! Bound expressions and paths.
//!
//! Variables are numbered from the outside in: `$it` is 0, and each level of `$expand`, each lambda and each filter
//! segment adds one.

use std::sync::Arc;

use super::{Aggregation, ExprType, GuardedSet, RowRule};
use crate::model::{NavigationId, OperationId, Route, StructId};
use crate::support::pattern::Pattern;
use crate::url::{Arithmetic, Comparison, Function, Search};
use crate::value::{Primitive, Value};

#[derive(Clone)]
pub(crate) enum BoundExpr {
    Constant(Value<'static>),
    Path(PathStart, Vec<PathStep>),
    Array(Vec<BoundExpr>),
    Object(Vec<(Arc<str>, BoundExpr)>),
    Not(Box<BoundExpr>),
    And(Vec<BoundExpr>),
    Or(Vec<BoundExpr>),
    Compare(Comparison, Box<[BoundExpr; 2]>),
    /// The result must fit the type, where that is known.
    Calculate(Arithmetic, Option<Primitive>, Box<[BoundExpr; 2]>),
    Has(Box<[BoundExpr; 2]>),
    In(Box<[BoundExpr; 2]>),
    Call(Function, Vec<BoundExpr>),
    Matches(Box<BoundExpr>, Arc<Pattern>),
    Case(Vec<(BoundExpr, BoundExpr)>),
    /// From the first type to the second.
    Cast(Box<(BoundExpr, ExprType, ExprType)>),
    IsOf(Box<(BoundExpr, ExprType, ExprType)>),
    /// Whether a variable matches. The terms are in lower case.
    Search(usize, Search),
    /// An expression that is the same for every member of the current collection, and a number of its own.
    Once(usize, Box<BoundExpr>),
}

#[derive(Clone)]
pub(crate) enum PathStart {
    Variable(usize),
    /// The current collection.
    These,
    Set(GuardedSet),
    Singleton(GuardedSet),
    All(Vec<GuardedSet>),
    CrossJoin(Vec<GuardedSet>),
    Value(Box<BoundExpr>),
    /// For an unbound operation.
    Nothing,
}

#[derive(Clone)]
pub(crate) enum PathStep {
    Field(usize),
    /// A dynamic property, or one that the request attaches.
    Named(Arc<str>),
    /// A declared property of a value that may be aggregated, and then has it by name.
    Either(Arc<str>, Box<PathStep>),
    /// Whether a value that may be aggregated has this property, which is declared or not.
    Defined(Arc<str>, bool),
    Navigate(Arc<BoundNavigation>),
    /// Keeps a value, or those members of a collection, of this type.
    Cast(StructId),
    Key(Arc<KeyPredicate>),
    Ordinal(i64),
    Filter(Arc<BoundExpr>),
    /// Keeps the entities that the caller may see.
    RowRule(RowRule),
    Call(Arc<Invocation>),
    Count,
    Any(Option<Arc<BoundExpr>>),
    All(Arc<BoundExpr>),
    Aggregate(Arc<Aggregation>),
}

/// A navigation property, as it is followed from one set.
pub(crate) struct BoundNavigation {
    pub(crate) navigation: NavigationId,
    pub(crate) route: Route,
    pub(crate) collection: bool,
    /// What the entities that it leads to must satisfy.
    pub(crate) rule: Option<RowRule>,
}

pub(crate) struct KeyPredicate {
    pub(crate) ty: StructId,
    /// The key, an alternate key, or the part of the key that the navigation before it leaves open.
    pub(crate) fields: Vec<usize>,
    pub(crate) values: Vec<BoundExpr>,
}

pub(crate) struct Invocation {
    pub(crate) operation: OperationId,
    /// One for each parameter, unless it is left out.
    pub(crate) arguments: Vec<Option<BoundExpr>>,
    pub(crate) result: ExprType,
    /// What the entities that it returns must satisfy.
    pub(crate) rule: Option<RowRule>,
}

impl BoundExpr {
    pub(crate) const FALSE: Self = Self::Constant(Value::Boolean(false));
    pub(super) const NULL: Self = Self::Constant(Value::Null);

    pub(crate) fn field(slot: usize, field: usize) -> Self {
        Self::Path(PathStart::Variable(slot), vec![PathStep::Field(field)])
    }
}
