//! The expressions of a store's query.

use std::sync::Arc;

use super::{Aggregate, Column, Method, Query, Row, Rows, Type};
use crate::value::{Comparison, Value};

/// A typed expression over the columns of rows.
#[derive(Clone, Debug)]
pub struct Expr {
    pub(crate) node: Node,
    pub(crate) ty: Type,
    pub(crate) nullable: bool,
    pub(crate) fallible: bool,
}

/// What an expression computes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Node {
    /// A constant. Its value may come from the client, so it must never become part of the text of
    /// a statement.
    Constant(Value<'static>),
    /// A column of the current row of the [`Rows`] that have this number.
    Column(usize, Arc<Column>),
    /// The current member of the [`Source::Members`](super::Source::Members) or
    /// [`Source::Objects`](super::Source::Objects) that have this number.
    Member(usize),
    /// The value at this position in the current [parent](super::Query::parents).
    Parent(usize),
    /// Whether the operand is null.
    IsNull(Box<Expr>),
    /// The negation of the operand, or null if the operand is null.
    Not(Box<Expr>),
    /// The conjunction of the terms: false at the first term that is false, else null if any term
    /// is null, else true.
    And(Vec<Expr>),
    /// The disjunction of the terms: true at the first term that is true, else null if any term is
    /// null, else false.
    Or(Vec<Expr>),
    /// A comparison, whose result is never null. Null equals null and is not ordered against a
    /// value. NaN equals nothing and is not ordered. The operands have the same type, or are both
    /// integers.
    Compare(Comparison, Box<[Expr; 2]>),
    /// Whether the operands equal one of these rows of values, which have no null and no NaN. The
    /// result is never null.
    In(Vec<Expr>, Vec<Row>),
    /// Whether, for one of the [`Rows`], the operands in the first list equal the expressions in
    /// the second, with no null among them. The result is never null.
    Among(Vec<Expr>, Box<Rows>, Vec<Expr>),
    /// The result of a function, or null if any argument is null.
    Call(Function, Vec<Expr>),
    /// The value of the first pair of condition and value whose condition is true, or else null.
    Case(Vec<(Expr, Expr)>),
    /// The first operand, or the second if the first is null.
    Coalesce(Box<[Expr; 2]>),
    /// Whether there is at least one row.
    Exists(Box<Rows>),
    /// The value of the expression for the only row, or null if there is no row.
    Only(Box<Rows>, Box<Expr>),
    /// An aggregate over all the rows.
    Aggregate(Box<Rows>, Box<Aggregate>),
    /// A column of strings like [`Self::Column`], which is sorted and compared by its own
    /// [collation](super::Store::collation). It occurs only as a [`Sort`](super::Sort), or on the
    /// left of a comparison with a constant, or in a test for null.
    Collated(usize, Arc<Column>),
    /// The value at this position in the current row of a [`Source::Query`](super::Source::Query).
    Output(usize),
    /// Whether the current row of the queried table is among the rows of another query of that
    /// table. The range of that query applies separately to each combination of values of the
    /// expressions. The result is never null.
    ///
    /// The other query numbers its rows on its own, and has an order, but no parents and no lock.
    /// The service has made sure that nothing in it fails.
    Ranked(Box<Query>, Vec<Expr>),
    /// Whether a string has a match of a pattern, or null if the string is null. The pattern has
    /// the syntax and the meaning of the crate `regex-lite`, and may come from the client.
    Matches(Box<Expr>, String),
    /// The value that a path of names leads to through JSON objects. It is null if there is none,
    /// if it is JSON's `null`, or if it is of another kind than the expression's type: a string, a
    /// Boolean, a number, or for [`Type::Json`] anything. A number that the type cannot hold fails.
    JsonMember(Box<Expr>, Vec<String>),
}

/// An operator or a function. [`Self::apply`] defines the result of each, and most are the same as
/// the OData function or operator of that name.
///
/// The operands of arithmetic on numbers have the type of the result, or are any integers if the
/// result is an integer. Positions in strings count characters from 0. The parts of an instant are
/// taken in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Function {
    /// The sum.
    Add,
    /// The difference.
    Sub,
    /// The product.
    Mul,
    /// The quotient, truncated towards zero for integers.
    Div,
    /// The quotient, with its fraction.
    DivBy,
    /// The remainder, with the sign of the first operand.
    Mod,
    /// The same number in the type of the result, which is wider or a float.
    Widen,
    /// Whether the first integer has all the bits of the second.
    Has,
    /// An instant, later by a number of seconds.
    Shift,
    /// The first string and then the second.
    Concat,
    /// Whether the first string has the second in it.
    Contains,
    /// Whether the first string begins with the second.
    StartsWith,
    /// Whether the first string ends with the second.
    EndsWith,
    /// The first position of the second string in the first, or -1.
    IndexOf,
    /// The number of characters.
    Length,
    /// The characters from a position on. A third operand, if there is one, limits their number.
    Substring,
    /// The string in lower case.
    ToLower,
    /// The string in upper case.
    ToUpper,
    /// The string without white space at its ends.
    Trim,
    /// The year.
    Year,
    /// The month, from 1.
    Month,
    /// The day of the month, from 1.
    Day,
    /// The hour, from 0.
    Hour,
    /// The minute of the hour.
    Minute,
    /// The whole second of the minute.
    Second,
    /// The fraction of the second.
    FractionalSeconds,
    /// The date of an instant.
    Date,
    /// The time of day of an instant.
    Time,
    /// A duration in seconds.
    TotalSeconds,
    /// The least whole number that is not less than the operand.
    Ceiling,
    /// The greatest whole number that is not greater than the operand.
    Floor,
    /// The nearest whole number. A half is rounded away from zero.
    Round,
    /// The same value in the type of the result, or null if that type has no such value.
    Cast,
}

impl Node {
    fn is_nullable(&self) -> bool {
        match self {
            Self::Constant(value) => value.is_null(),
            Self::Column(_, column) | Self::Collated(_, column) => column.nullable,
            Self::Not(operand) | Self::Matches(operand, _) => operand.nullable,
            Self::Call(Function::Cast, _) | Self::Output(_) => true,
            Self::And(operands) | Self::Or(operands) | Self::Call(_, operands) => {
                operands.iter().any(Expr::is_nullable)
            }
            Self::Coalesce(operands) => operands.iter().all(Expr::is_nullable),
            Self::Aggregate(_, aggregate) => {
                !matches!(aggregate.method, Method::Count | Method::CountDistinct)
            }
            Self::Case(_) | Self::Only(..) | Self::JsonMember(..) => true,
            Self::Member(_)
            | Self::Parent(_)
            | Self::IsNull(_)
            | Self::Compare(..)
            | Self::In(..)
            | Self::Among(..)
            | Self::Ranked(..)
            | Self::Exists(_) => false,
        }
    }

    fn can_fail(&self) -> bool {
        let any_can_fail = |operands: &[Expr]| operands.iter().any(Expr::can_fail);
        match self {
            Self::Constant(_)
            | Self::Column(..)
            | Self::Collated(..)
            | Self::Member(_)
            | Self::Output(_)
            | Self::Ranked(..)
            | Self::Parent(_) => false,
            Self::IsNull(operand)
            | Self::Not(operand)
            | Self::Matches(operand, _)
            | Self::JsonMember(operand, _) => operand.fallible,
            Self::And(operands) | Self::Or(operands) | Self::In(operands, _) => {
                any_can_fail(operands)
            }
            Self::Compare(_, operands) | Self::Coalesce(operands) => any_can_fail(&**operands),
            Self::Among(operands, rows, _) => any_can_fail(operands) || any_can_fail(&rows.filters),
            Self::Call(function, arguments) => function.can_fail() || any_can_fail(arguments),
            Self::Case(cases) => cases
                .iter()
                .any(|(condition, value)| condition.fallible || value.fallible),
            Self::Exists(rows) => any_can_fail(&rows.filters),
            Self::Only(rows, value) => value.fallible || any_can_fail(&rows.filters),
            Self::Aggregate(rows, aggregate) => aggregate.can_fail() || any_can_fail(&rows.filters),
        }
    }
}

impl Function {
    fn can_fail(self) -> bool {
        use Function::*;
        matches!(self, Add | Sub | Mul | Div | DivBy | Mod | Substring)
    }
}

impl Expr {
    /// What the expression computes.
    pub fn node(&self) -> &Node {
        &self.node
    }

    /// The type of the expression's value.
    pub fn ty(&self) -> Type {
        self.ty
    }

    /// Whether the expression's value can be null.
    pub fn is_nullable(&self) -> bool {
        self.nullable
    }

    /// Whether evaluating the expression can fail. If so, a store must evaluate it wherever the
    /// order of terms and filters reaches it, and must return [`undecided`](super::undecided) if it
    /// fails.
    pub fn can_fail(&self) -> bool {
        self.fallible
    }

    pub(crate) fn new(node: Node, ty: Type) -> Self {
        let reads_number =
            matches!(node, Node::JsonMember(..)) && (ty == Type::Decimal || ty.is_integer());
        Self {
            nullable: node.is_nullable(),
            fallible: node.can_fail() || reads_number,
            node,
            ty,
        }
    }

    /// A Boolean expression.
    pub(crate) fn condition(node: Node) -> Self {
        Self::new(node, Type::Boolean)
    }

    /// A constant. An instant is converted to UTC, as [`Type::DateTimeOffset`] requires.
    pub(crate) fn constant(value: Value<'static>, ty: Type) -> Self {
        let value = if let Value::DateTimeOffset(instant) = value {
            Value::DateTimeOffset(instant.to_utc().fixed_offset())
        } else {
            value
        };
        Self::new(Node::Constant(value), ty)
    }

    /// The constant `true` or `false`.
    pub(crate) fn boolean(value: bool) -> Self {
        Self::constant(Value::Boolean(value), Type::Boolean)
    }

    /// A column of the current row of the [`Rows`] that have this number.
    pub(crate) fn column(rows_number: usize, column: &Arc<Column>) -> Self {
        Self::new(Node::Column(rows_number, column.clone()), column.ty)
    }

    /// A value of the current row of a [`Source::Query`](super::Source::Query).
    pub(crate) fn output(position: usize, ty: Type, nullable: bool) -> Self {
        Self {
            nullable,
            ..Self::new(Node::Output(position), ty)
        }
    }

    pub(crate) fn as_constant(&self) -> Option<&Value<'static>> {
        if let Node::Constant(value) = &self.node {
            Some(value)
        } else {
            None
        }
    }

    pub(crate) fn compared(self, comparison: Comparison, other: Self) -> Self {
        Self::condition(Node::Compare(comparison, Box::new([self, other])))
    }

    /// The condition that this expression is null.
    pub(crate) fn null_test(self) -> Self {
        Self::condition(Node::IsNull(Box::new(self)))
    }

    pub(crate) fn negated(self) -> Self {
        Self::condition(Node::Not(Box::new(self)))
    }

    /// This expression, or `other` where this one is null.
    pub(crate) fn coalesce(self, other: Self) -> Self {
        let ty = self.ty;
        if self.nullable {
            Self::new(Node::Coalesce(Box::new([self, other])), ty)
        } else {
            self
        }
    }

    /// The conjunction of the terms, which is true if there is none.
    pub(crate) fn all(terms: Vec<Self>) -> Self {
        Self::join(terms, Node::And).unwrap_or_else(|| Self::boolean(true))
    }

    /// The disjunction of the terms, which is false if there is none.
    pub(crate) fn any(terms: Vec<Self>) -> Self {
        Self::join(terms, Node::Or).unwrap_or_else(|| Self::boolean(false))
    }

    /// Joins terms with a logical operator. A single term stays as it is, and no term gives `None`.
    fn join(mut terms: Vec<Self>, operator: fn(Vec<Self>) -> Node) -> Option<Self> {
        if terms.len() > 1 {
            Some(Self::condition(operator(terms)))
        } else {
            terms.pop()
        }
    }

    /// The condition that the operands equal one of these rows of values.
    pub(crate) fn one_of(operands: Vec<Self>, rows: Vec<Row>) -> Self {
        match <[Row; 1]>::try_from(rows) {
            Ok([only]) => {
                let equal = |(operand, value): (Self, _)| {
                    let value = Self::constant(value, operand.ty);
                    operand.compared(Comparison::Eq, value)
                };
                Self::all(operands.into_iter().zip(only).map(equal).collect())
            }
            Err(rows) if rows.is_empty() => Self::boolean(false),
            Err(rows) => Self::condition(Node::In(operands, rows)),
        }
    }
}
