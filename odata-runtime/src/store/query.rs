//! What a store is asked for.

use std::sync::Arc;

use super::{Column, Expr, Row, Table, Type};

/// A question about one table. It has only the [`Part`]s that the store has accepted.
///
/// Each row of the answer has, in this order: the position of its parent, if there are [`parents`](Self::parents); the
/// [`columns`](Self::columns); the value of each [`order`](Self::order); the [`groups`](Self::groups); the
/// [`aggregates`](Self::aggregates). A query with no part asks for every row of the table, whole, in any order.
#[derive(Clone, Debug)]
pub struct Query {
    pub(crate) table: Arc<Table>,
    pub(crate) rows: Rows,
    pub(crate) parents: Option<Arc<(Vec<Type>, Vec<Row>)>>,
    pub(crate) columns: Option<Vec<Arc<Column>>>,
    pub(crate) order: Option<Vec<Sort>>,
    pub(crate) skip: usize,
    pub(crate) limit: Option<usize>,
    pub(crate) groups: Vec<Expr>,
    pub(crate) aggregates: Vec<Aggregate>,
    pub(crate) enough: usize,
    pub(crate) lock: Lock,
}

/// One thing that a store may take on.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Part<'a> {
    /// One of the [`Rows::filters`] of the query.
    Filter(&'a Expr),
    /// This [`Query::order`].
    Order(&'a [Sort]),
    /// [`Query::skip`] and [`Query::limit`]. They come only with an order, and only if every filter is accepted.
    Range,
    /// Only some [`Query::columns`].
    Projection,
    /// These [`Query::groups`] and [`Query::aggregates`]. A count is one aggregate and no group.
    Aggregation(&'a [Expr], &'a [Aggregate]),
    /// [`Query::parents`].
    Parents,
}

/// What others must not do to the rows of a query until its transaction ends.
///
/// A store treats a variant that it does not know as [`Self::Write`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Lock {
    /// They may do anything.
    None,
    /// They must not delete them.
    Keep,
    /// They must not change or delete them.
    Write,
    /// They must not change or delete them, and must not take a [`Self::Keep`] lock to refer to them, because this
    /// transaction is about to delete them.
    Delete,
}

impl Query {
    pub(crate) fn of(table: &Arc<Table>, enough: usize, lock: Lock) -> Self {
        Self {
            table: table.clone(),
            rows: Rows {
                source: Source::Table(table.clone()),
                number: 0,
                filters: Vec::new(),
            },
            parents: None,
            columns: None,
            order: None,
            skip: 0,
            limit: None,
            groups: Vec::new(),
            aggregates: Vec::new(),
            enough,
            lock,
        }
    }

    /// The same rows, reduced.
    pub(crate) fn aggregated(&self, groups: Vec<Expr>, aggregates: Vec<Aggregate>) -> Self {
        let whole = Self::of(&self.table, self.enough, Lock::None);
        let (rows, parents) = (self.rows.clone(), self.parents.clone());
        Self {
            rows,
            parents,
            columns: Some(Vec::new()),
            groups,
            aggregates,
            ..whole
        }
    }

    /// The table.
    pub fn table(&self) -> &Table {
        &self.table
    }

    /// The rows of the table that count. Their number is 0.
    pub fn rows(&self) -> &Rows {
        &self.rows
    }

    /// The types and the values of some parents. The query is then answered for each of them in turn, with its own
    /// order, range and aggregates, and its filters see that parent as [`Node::Parent`](super::Node::Parent).
    pub fn parents(&self) -> Option<(&[Type], &[Row])> {
        self.parents
            .as_deref()
            .map(|(types, parents)| (&**types, &**parents))
    }

    /// The columns that are wanted.
    pub fn columns(&self) -> &[Arc<Column>] {
        self.columns.as_deref().unwrap_or(&self.table.columns)
    }

    /// What to sort by, and after that by the table's key. With `None`, any order will do.
    pub fn order(&self) -> Option<&[Sort]> {
        self.order.as_deref()
    }

    /// How many of the sorted rows to leave out.
    pub fn skip(&self) -> usize {
        self.skip
    }

    /// The most rows to give after those.
    pub fn limit(&self) -> Option<usize> {
        self.limit
    }

    /// The answer has one row for each distinct combination of these, in any order.
    pub fn groups(&self) -> &[Expr] {
        &self.groups
    }

    /// What to compute for each group. Without groups the answer is one row, even if there is nothing to aggregate.
    pub fn aggregates(&self) -> &[Aggregate] {
        &self.aggregates
    }

    /// An answer of this many rows is past the service's limit and will be refused, so a store may stop there.
    pub fn enough(&self) -> usize {
        self.enough
    }

    /// How the rows of the answer are to be locked.
    pub fn lock(&self) -> Lock {
        self.lock
    }

    /// The type of each value in a row of the answer.
    pub fn types(&self) -> Vec<Type> {
        let parent = self.parents.iter().map(|_| Type::Int64);
        let values = self
            .order
            .iter()
            .flatten()
            .map(|sort| &sort.by)
            .chain(&self.groups)
            .map(Expr::ty);
        let columns = self.columns().iter().map(|column| column.ty);
        parent
            .chain(columns)
            .chain(values)
            .chain(self.aggregates.iter().map(Aggregate::ty))
            .collect()
    }
}

/// The rows of a source that pass some filters.
#[derive(Clone, Debug)]
pub struct Rows {
    pub(crate) source: Source,
    pub(crate) number: usize,
    pub(crate) filters: Vec<Expr>,
}

/// Where rows come from.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Source {
    /// A table of the same store.
    Table(Arc<Table>),
    /// The members of a JSON array of strings or of integers, and their type. Null has none.
    Members(Expr, Type),
}

impl Rows {
    /// Where they come from.
    pub fn source(&self) -> &Source {
        &self.source
    }

    /// The number by which expressions refer to the current one. No other rows of the query have it.
    pub fn number(&self) -> usize {
        self.number
    }

    /// Conditions that must all be true. One that [can fail](Expr::can_fail) must see only rows that have passed those
    /// before it, because an earlier one may be an access rule.
    pub fn filters(&self) -> &[Expr] {
        &self.filters
    }
}

/// One level of an order. Null is less than every value.
#[derive(Clone, Debug)]
pub struct Sort {
    pub(crate) by: Expr,
    pub(crate) descending: bool,
}

impl Sort {
    /// The value to sort by.
    pub fn by(&self) -> &Expr {
        &self.by
    }

    /// Whether the greatest comes first.
    pub fn is_descending(&self) -> bool {
        self.descending
    }
}

/// One value from many rows. Rows for which the operand is null do not count.
#[derive(Clone, Debug)]
pub struct Aggregate {
    pub(crate) method: Method,
    pub(crate) operand: Option<Expr>,
}

/// How values become one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// How many there are.
    Count,
    /// How many different ones there are.
    CountDistinct,
    /// Their exact sum, or null if there is none. Floats are added as doubles, in the order of the rows' keys.
    Sum,
    /// The first in order, or null.
    Min,
    /// The last in order, or null.
    Max,
}

impl Aggregate {
    pub(crate) const COUNT: Self = Self {
        method: Method::Count,
        operand: None,
    };

    /// How the values become one.
    pub fn method(&self) -> Method {
        self.method
    }

    /// The value of each row. A count of the rows themselves has none.
    pub fn operand(&self) -> Option<&Expr> {
        self.operand.as_ref()
    }

    /// The type of the result.
    pub fn ty(&self) -> Type {
        match (self.method, self.operand.as_ref().map(Expr::ty)) {
            (Method::Sum, Some(ty)) if ty.is_float() => Type::Double,
            (Method::Sum, _) => Type::Decimal,
            (Method::Min | Method::Max, Some(ty)) => ty,
            _ => Type::Int64,
        }
    }

    /// Whether computing it can fail.
    pub fn can_fail(&self) -> bool {
        self.method == Method::Sum || self.operand.as_ref().is_some_and(Expr::can_fail)
    }
}
