//! Bound expressions and paths.
//!
//! Variables are numbered from the outside in: `$it` is 0, and each level of `$expand`, each lambda and each filter
//! segment adds one.

use std::sync::Arc;

use super::{Aggregation, Gate, RowRule, Ty};
use crate::model::{NavigationId, OperationId, Route, StructId};
use crate::support::pattern::Pattern;
use crate::url::{Arithmetic, Comparison, Function, Search};
use crate::value::{Primitive, Value};

#[derive(Clone)]
pub(crate) enum Expr {
    Constant(Value<'static>),
    Path(Start, Vec<Step>),
    Array(Vec<Expr>),
    Object(Vec<(Arc<str>, Expr)>),
    Not(Box<Expr>),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Compare(Comparison, Box<[Expr; 2]>),
    /// The result must fit the type, where that is known.
    Calculate(Arithmetic, Option<Primitive>, Box<[Expr; 2]>),
    Has(Box<[Expr; 2]>),
    In(Box<[Expr; 2]>),
    Call(Function, Vec<Expr>),
    Matches(Box<Expr>, Arc<Pattern>),
    Case(Vec<(Expr, Expr)>),
    /// From the first type to the second.
    Cast(Box<(Expr, Ty, Ty)>),
    IsOf(Box<(Expr, Ty, Ty)>),
    /// Whether a variable matches. The terms are in lower case.
    Search(usize, Search),
    /// An expression that is the same for every member of the current collection, and a number of its own.
    Once(usize, Box<Expr>),
}

#[derive(Clone)]
pub(crate) enum Start {
    Variable(usize),
    /// The current collection.
    These,
    Set(Gate),
    Singleton(Gate),
    All(Vec<Gate>),
    CrossJoin(Vec<Gate>),
    Value(Box<Expr>),
    /// For an unbound operation.
    Nothing,
}

#[derive(Clone)]
pub(crate) enum Step {
    Field(usize),
    /// A dynamic property, or one that the request attaches.
    Named(Arc<str>),
    /// A declared property of a value that may be aggregated, and then has it by name.
    Either(Arc<str>, Box<Step>),
    /// Whether a value that may be aggregated has this property, which is declared or not.
    Defined(Arc<str>, bool),
    Navigate(Arc<Link>),
    /// Keeps a value, or those members of a collection, of this type.
    Cast(StructId),
    Key(Arc<KeyPredicate>),
    Ordinal(i64),
    Filter(Arc<Expr>),
    /// Keeps the entities that the caller may see.
    Within(RowRule),
    Call(Arc<Invocation>),
    Count,
    Any(Option<Arc<Expr>>),
    All(Arc<Expr>),
    Aggregate(Arc<Aggregation>),
}

/// A navigation property, as it is followed from one set.
pub(crate) struct Link {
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
    pub(crate) values: Vec<Expr>,
}

pub(crate) struct Invocation {
    pub(crate) operation: OperationId,
    /// One for each parameter, unless it is left out.
    pub(crate) arguments: Vec<Option<Expr>>,
    pub(crate) result: Ty,
    /// What the entities that it returns must satisfy.
    pub(crate) rule: Option<RowRule>,
}

impl Expr {
    pub(crate) const FALSE: Self = Self::Constant(Value::Boolean(false));
    pub(super) const NULL: Self = Self::Constant(Value::Null);

    pub(crate) fn field(slot: usize, field: usize) -> Self {
        Self::Path(Start::Variable(slot), vec![Step::Field(field)])
    }
}
