//! The queries that the service sends to a store.

use std::sync::Arc;

use super::{Column, Expr, Row, Table, Type};

/// A query of one table, which has only the [`Part`]s that the store has accepted.
///
/// Each row of the result has, in this order:
///
/// - the position of its parent, if there are [`parents`](Self::parents);
/// - the [`columns`](Self::columns), or else the [values of its source](Self::source_values);
/// - the value of each [`order`](Self::order);
/// - the [`groups`](Self::groups);
/// - the [`aggregates`](Self::aggregates).
///
/// A query with no part asks for every column of every row of the table, in any order.
#[derive(Clone, Debug)]
pub struct Query {
    pub(crate) table: Arc<Table>,
    pub(crate) rows: Rows,
    pub(crate) parents: Option<Arc<(Vec<Type>, Vec<Row>)>>,
    /// `None` asks for all the columns of the table.
    pub(crate) columns: Option<Vec<Arc<Column>>>,
    pub(crate) order: Option<Vec<Sort>>,
    pub(crate) skip: usize,
    pub(crate) limit: Option<usize>,
    pub(crate) groups: Vec<Expr>,
    pub(crate) aggregates: Vec<Aggregate>,
    pub(crate) enough: usize,
    pub(crate) lock: Lock,
}

/// A part of a query that a store may [accept](super::Store::accepts).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Part<'a> {
    /// One of the [`Rows::filters`] of the query.
    Filter(&'a Expr),
    /// This [`Query::order`].
    Order(&'a [Sort]),
    /// [`Query::skip`] and [`Query::limit`]. A query has these only together with an order, and
    /// only if every filter is accepted.
    Range,
    /// [`Query::columns`] that are only some of the table's.
    Projection,
    /// These [`Query::groups`] and [`Query::aggregates`]. A count is one aggregate and no group.
    Aggregation(&'a [Expr], &'a [Aggregate]),
    /// [`Query::parents`].
    Parents,
    /// This source for the query's own rows, in place of its table.
    Source(&'a Source),
}

/// What other transactions must not do to the rows of a query until its transaction ends.
///
/// A store treats a variant that it does not know as [`Self::Write`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Lock {
    /// Other transactions may do anything to the rows.
    None,
    /// Other transactions must not delete the rows.
    Keep,
    /// Other transactions must not change or delete the rows.
    Write,
    /// Other transactions must not change or delete the rows, nor take a [`Self::Keep`] lock to
    /// refer to them, because this transaction is about to delete them.
    Delete,
}

impl Lock {
    /// Whether this lock forbids all that another does.
    pub(crate) fn covers(self, other: Self) -> bool {
        let strength = |lock| match lock {
            Self::None => 0,
            Self::Keep => 1,
            Self::Write => 2,
            Self::Delete => 3,
        };
        strength(self) >= strength(other)
    }
}

impl Query {
    /// A query for every column of every row of a table.
    pub(crate) fn whole_table(table: &Arc<Table>, enough: usize, lock: Lock) -> Self {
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

    /// A query that groups and aggregates the rows of this one, with no order, range or lock.
    pub(crate) fn aggregated(&self, groups: Vec<Expr>, aggregates: Vec<Aggregate>) -> Self {
        Self {
            rows: self.rows.clone(),
            parents: self.parents.clone(),
            columns: Some(Vec::new()),
            groups,
            aggregates,
            ..Self::whole_table(&self.table, self.enough, Lock::None)
        }
    }

    /// A query for every row of the result of this one.
    pub(crate) fn as_source(&self) -> Self {
        let inner = Self {
            enough: usize::MAX,
            ..self.clone()
        };
        let mut outer = Self::whole_table(&self.table, self.enough, Lock::None);
        outer.rows.source = Source::Query(Box::new(inner));
        outer.columns = Some(Vec::new());
        outer
    }

    /// The table that is queried, directly or by way of a [`Source::Query`].
    pub fn table(&self) -> &Table {
        &self.table
    }

    /// The rows of the table that the query is about. Their [number](Rows::number) is 0.
    pub fn rows(&self) -> &Rows {
        &self.rows
    }

    /// The types and the values of the parents, if the query has any. The store then answers the
    /// query for each parent in turn, and applies the order, the range and the aggregates to each
    /// parent separately. The filters see the current parent as
    /// [`Node::Parent`](super::Node::Parent).
    pub fn parents(&self) -> Option<(&[Type], &[Row])> {
        self.parents
            .as_deref()
            .map(|(types, parents)| (&**types, &**parents))
    }

    /// The columns to return.
    pub fn columns(&self) -> &[Arc<Column>] {
        self.columns.as_deref().unwrap_or(&self.table.columns)
    }

    /// The types of the values that the result takes over from a [`Source::Query`]. Those are all
    /// the values of its rows, unless this query groups or aggregates them.
    pub fn source_values(&self) -> Vec<Type> {
        match &self.rows.source {
            Source::Query(inner) if self.groups.is_empty() && self.aggregates.is_empty() => {
                inner.types()
            }
            _ => Vec::new(),
        }
    }

    /// What to sort by. Ties among the rows of a table are sorted by its key. With `None`, any
    /// order will do.
    pub fn order(&self) -> Option<&[Sort]> {
        self.order.as_deref()
    }

    /// How many of the sorted rows to leave out.
    pub fn skip(&self) -> usize {
        self.skip
    }

    /// The most rows to return after the skipped ones, or `None` for all.
    pub fn limit(&self) -> Option<usize> {
        self.limit
    }

    /// The expressions to group by. The result has one row for each distinct combination of their
    /// values, in any order.
    pub fn groups(&self) -> &[Expr] {
        &self.groups
    }

    /// What to compute for each group. Without groups the result is one row, even if there is
    /// nothing to aggregate.
    pub fn aggregates(&self) -> &[Aggregate] {
        &self.aggregates
    }

    /// The number of rows at which a store may stop, because a result of that size is over the
    /// service's limit and will be refused.
    pub fn enough(&self) -> usize {
        self.enough
    }

    /// How the rows of the result are to be locked.
    pub fn lock(&self) -> Lock {
        self.lock
    }

    /// The type of each value in a row of the result.
    pub fn types(&self) -> Vec<Type> {
        let parent = self.parents.iter().map(|_| Type::Int64);
        let columns = self.columns().iter().map(|column| column.ty);
        let sort_values = self.order.iter().flatten().map(|sort| sort.by.ty());
        let groups = self.groups.iter().map(Expr::ty);
        let aggregates = self.aggregates.iter().map(Aggregate::ty);
        parent
            .chain(columns)
            .chain(self.source_values())
            .chain(sort_values)
            .chain(groups)
            .chain(aggregates)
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
    /// The members of a JSON array of strings or of integers, and their type. Null has no members.
    Members(Expr, Type),
    /// The result of another query, whose values are read with
    /// [`Node::Output`](super::Node::Output). That query numbers its rows on its own, and has no
    /// parents and no lock.
    Query(Box<Query>),
    /// The members of a JSON array of objects, each of the type [`Type::Json`]. Null has no
    /// members.
    Objects(Expr),
    /// Each row of the first table together with each row of the second, whose rows have the number
    /// that follows. Only a query that aggregates has this source, and its filters relate the two.
    Pairs(Arc<Table>, Arc<Table>, usize),
}

impl Rows {
    /// Where the rows come from.
    pub fn source(&self) -> &Source {
        &self.source
    }

    /// The number by which expressions refer to the current row. It is unique within the query.
    pub fn number(&self) -> usize {
        self.number
    }

    /// Conditions that must all be true. A filter that [can fail](Expr::can_fail) must see only
    /// rows that have passed the filters before it, because an earlier filter may be an access
    /// rule.
    pub fn filters(&self) -> &[Expr] {
        &self.filters
    }
}

/// One level of a sort order. Null is less than every value.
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

    /// Whether the greatest value comes first.
    pub fn is_descending(&self) -> bool {
        self.descending
    }
}

/// A value that is computed from many rows. Rows for which the operand is null do not count.
#[derive(Clone, Debug)]
pub struct Aggregate {
    pub(crate) method: Method,
    pub(crate) operand: Option<Expr>,
}

/// How an [`Aggregate`] combines values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// The number of values.
    Count,
    /// The number of different values.
    CountDistinct,
    /// The exact sum, or null if there is no value. Floats are added as doubles, in the order of
    /// the rows' keys.
    Sum,
    /// The least value, or null if there is none.
    Min,
    /// The greatest value, or null if there is none.
    Max,
}

impl Aggregate {
    /// The number of rows.
    pub(crate) const COUNT: Self = Self {
        method: Method::Count,
        operand: None,
    };

    /// How the values are combined.
    pub fn method(&self) -> Method {
        self.method
    }

    /// The value that each row contributes, or `None` for a count of the rows themselves.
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

    /// Whether computing the aggregate can fail.
    pub fn can_fail(&self) -> bool {
        self.method == Method::Sum || self.operand.as_ref().is_some_and(Expr::can_fail)
    }
}
