//! Defines bound expressions and paths, in which every name is resolved.
//!
//! A variable is identified by its slot. Slots are numbered from the outside in: `$it` is 0, and
//! each level of `$expand`, each lambda and each filter segment adds one.

use std::sync::Arc;

use super::{Aggregation, ExprType, GuardedSet, RowRule};
use crate::model::{NavigationId, NavigationRoute, OperationId, StructId};
use crate::support::pattern::Pattern;
use crate::url::{Arithmetic, CanonicalFunction, Comparison, Search};
use crate::value::{Primitive, Value};

/// An expression whose names are resolved and whose operands are type-checked.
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
    /// An arithmetic operation. The result must fit the primitive type, if that type is known.
    Calculate(Arithmetic, Option<Primitive>, Box<[BoundExpr; 2]>),
    Has(Box<[BoundExpr; 2]>),
    In(Box<[BoundExpr; 2]>),
    Call(CanonicalFunction, Vec<BoundExpr>),
    /// `matchesPattern` with a constant pattern, which is compiled once.
    Matches(Box<BoundExpr>, Arc<Pattern>),
    /// The branches of `case`, each a condition and a value.
    Case(Vec<(BoundExpr, BoundExpr)>),
    /// `cast`, with the operand, the type of the operand, and the type to convert to.
    Cast(Box<Conversion>),
    /// `isof`, with the operand, the type of the operand, and the type to test for.
    IsOf(Box<Conversion>),
    /// Whether the variable in this slot matches a search. The terms are in lower case.
    Search(usize, Search),
    /// An expression that has the same value for every member of the current collection, and so is
    /// evaluated once. The number identifies the expression within its plan.
    Once(usize, Box<BoundExpr>),
}

/// The value that a path starts from.
#[derive(Clone)]
pub(crate) enum PathStart {
    /// The variable in this slot.
    Variable(usize),
    /// The current collection, `$these`.
    These,
    Set(GuardedSet),
    Singleton(GuardedSet),
    /// The entities of all these sets, for `$all`.
    All(Vec<GuardedSet>),
    CrossJoin(Vec<GuardedSet>),
    /// The value of a parameter alias.
    Value(Box<BoundExpr>),
    /// No value, because the first step calls an unbound operation.
    Nothing,
}

/// One step of a path, which is applied to the result of the step before it.
#[derive(Clone)]
pub(crate) enum PathStep {
    /// Reads the declared structural property at this position.
    Field(usize),
    /// Reads a dynamic property, or a property that the request attaches.
    Named(Arc<str>),
    /// Reads a declared property of a value that may be aggregated. An aggregated value has the
    /// property by name; on any other value the inner step reads it.
    MaybeAggregated(Arc<str>, Box<PathStep>),
    /// Tests whether a value that may be aggregated has this property, for `isdefined`. The flag
    /// says that the property is declared, so that every value that is not aggregated has it.
    Defined {
        name: Arc<str>,
        is_declared: bool,
    },
    Navigate(Arc<BoundNavigation>),
    /// Keeps a value, or the members of a collection, only if they are of this type.
    Cast(StructId),
    Key(Arc<KeyPredicate>),
    /// Picks a member of a collection by its position.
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

/// A navigation property, as it is followed from one particular set.
pub(crate) struct BoundNavigation {
    pub(crate) navigation: NavigationId,
    pub(crate) route: NavigationRoute,
    pub(crate) collection: bool,
    /// The condition that the related entities must satisfy, or `None` if the caller may read all.
    pub(crate) rule: Option<RowRule>,
}

/// A key predicate, which picks one entity of a collection.
pub(crate) struct KeyPredicate {
    pub(crate) ty: StructId,
    /// The fields of the key, of an alternate key, or of the part of the key that the navigation
    /// property before the predicate leaves open.
    pub(crate) fields: Vec<usize>,
    /// One value for each of `fields`.
    pub(crate) values: Vec<BoundExpr>,
}

/// A call of a function, with its arguments.
pub(crate) struct Invocation {
    pub(crate) operation: OperationId,
    /// One argument for each parameter, or `None` where the parameter is left out.
    pub(crate) arguments: Vec<Option<BoundExpr>>,
    pub(crate) result: ExprType,
    /// The condition that the returned entities must satisfy, or `None` if no rule applies.
    pub(crate) rule: Option<RowRule>,
}

/// The operands of `cast` and `isof`.
#[derive(Clone)]
pub(crate) struct Conversion {
    pub(crate) operand: BoundExpr,
    /// The type that the operand has.
    pub(crate) from: ExprType,
    pub(crate) to: ExprType,
}

impl BoundExpr {
    pub(crate) const FALSE: Self = Self::Constant(Value::Boolean(false));
    pub(super) const NULL: Self = Self::Constant(Value::Null);

    /// Makes the path to a declared field of the variable in `slot`.
    pub(crate) fn field(slot: usize, field: usize) -> Self {
        Self::Path(PathStart::Variable(slot), vec![PathStep::Field(field)])
    }
}
