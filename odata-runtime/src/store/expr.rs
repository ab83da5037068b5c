//! The expressions of a store's query.

use std::sync::Arc;

use super::{Aggregate, Column, Method, Row, Rows, Type};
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
    /// A value. It may come from the client, so it must never become part of a statement's text.
    Constant(Value<'static>),
    /// A column of the current row of the [`Rows`] that have this number.
    Column(usize, Arc<Column>),
    /// The current member of the [`Source::Members`](super::Source::Members) that have this number.
    Member(usize),
    /// This part of the current [parent](super::Query::parents).
    Parent(usize),
    /// Whether the operand is null.
    IsNull(Box<Expr>),
    /// Null if the operand is.
    Not(Box<Expr>),
    /// False at the first term that is false; else null if one is null; else true.
    And(Vec<Expr>),
    /// True at the first term that is true; else null if one is null; else false.
    Or(Vec<Expr>),
    /// Never null. Null equals null and is not ordered against a value; NaN equals nothing and is not ordered. The
    /// operands have the same type, or are both integers.
    Compare(Comparison, Box<[Expr; 2]>),
    /// Whether the operands equal one of these rows, which have no null and no NaN. Never null.
    In(Vec<Expr>, Vec<Row>),
    /// Whether the operands equal the last expressions for one of the rows, with no null among them. Never null.
    Among(Vec<Expr>, Box<Rows>, Vec<Expr>),
    /// Null if an argument is.
    Call(Function, Vec<Expr>),
    /// The value of the first pair whose condition is true, or null.
    Case(Vec<(Expr, Expr)>),
    /// The first operand, or the second if that is null.
    Coalesce(Box<[Expr; 2]>),
    /// Whether there is a row.
    Exists(Box<Rows>),
    /// The expression for the only row, or null if there is none.
    Only(Box<Rows>, Box<Expr>),
    /// One value from all the rows.
    Aggregate(Box<Rows>, Box<Aggregate>),
}

/// An operator or a function. [`Self::apply`] defines each; most are those of OData with the same name.
///
/// The operands of arithmetic on numbers have the type of the result, or are integers if that is one. Positions in
/// strings count characters from 0. The parts of an instant are those in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Function {
    /// The sum.
    Add,
    /// The difference.
    Sub,
    /// The product.
    Mul,
    /// The quotient, cut towards zero for integers.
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
    /// The characters from a position on, up to a number of them if there is a third operand.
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
    /// The least whole number that is not less.
    Ceiling,
    /// The greatest whole number that is not greater.
    Floor,
    /// The nearest whole number; a half goes away from zero.
    Round,
}

impl Function {
    fn can_fail(self) -> bool {
        use Function::*;
        matches!(self, Add | Sub | Mul | Div | DivBy | Mod | Substring)
    }
}

impl Expr {
    /// What it computes.
    pub fn node(&self) -> &Node {
        &self.node
    }

    /// The type of its value.
    pub fn ty(&self) -> Type {
        self.ty
    }

    /// Whether its value can be null.
    pub fn is_nullable(&self) -> bool {
        self.nullable
    }

    /// Whether evaluating it can fail. A store must then evaluate it wherever the order of terms and filters reaches it,
    /// and answer [`undecided`](super::undecided) if it fails.
    pub fn can_fail(&self) -> bool {
        self.fallible
    }

    pub(crate) fn new(node: Node, ty: Type) -> Self {
        let nullable = |operands: &[Self]| operands.iter().any(Self::is_nullable);
        let fallible = |operands: &[Self]| operands.iter().any(Self::can_fail);
        let (nullable, fallible) = match &node {
            Node::Constant(value) => (value.is_null(), false),
            Node::Column(_, column) => (column.nullable, false),
            Node::Member(_) | Node::Parent(_) => (false, false),
            Node::IsNull(operand) => (false, operand.fallible),
            Node::Not(operand) => (operand.nullable, operand.fallible),
            Node::And(terms) | Node::Or(terms) => (nullable(terms), fallible(terms)),
            Node::Compare(_, operands) => (false, fallible(&**operands)),
            Node::In(operands, _) => (false, fallible(operands)),
            Node::Among(operands, rows, _) => {
                (false, fallible(operands) || fallible(&rows.filters))
            }
            Node::Call(function, arguments) => (
                nullable(arguments),
                function.can_fail() || fallible(arguments),
            ),
            Node::Case(cases) => (
                true,
                cases
                    .iter()
                    .any(|(condition, value)| condition.fallible || value.fallible),
            ),
            Node::Coalesce(operands) => (
                operands.iter().all(Self::is_nullable),
                fallible(&**operands),
            ),
            Node::Exists(rows) => (false, fallible(&rows.filters)),
            Node::Only(rows, value) => (true, value.fallible || fallible(&rows.filters)),
            Node::Aggregate(rows, aggregate) => (
                !matches!(aggregate.method, Method::Count | Method::CountDistinct),
                aggregate.can_fail() || fallible(&rows.filters),
            ),
        };
        Self {
            node,
            ty,
            nullable,
            fallible,
        }
    }

    pub(crate) fn condition(node: Node) -> Self {
        Self::new(node, Type::Boolean)
    }

    pub(crate) fn constant(value: Value<'static>, ty: Type) -> Self {
        let value = if let Value::DateTimeOffset(instant) = value {
            Value::DateTimeOffset(instant.to_utc().fixed_offset())
        } else {
            value
        };
        Self::new(Node::Constant(value), ty)
    }

    pub(crate) fn truth(value: bool) -> Self {
        Self::constant(Value::Boolean(value), Type::Boolean)
    }

    pub(crate) fn column(row: usize, column: &Arc<Column>) -> Self {
        Self::new(Node::Column(row, column.clone()), column.ty)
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

    pub(crate) fn null(self) -> Self {
        Self::condition(Node::IsNull(Box::new(self)))
    }

    pub(crate) fn negated(self) -> Self {
        Self::condition(Node::Not(Box::new(self)))
    }

    pub(crate) fn or_else(self, other: Self) -> Self {
        let ty = self.ty;
        if self.nullable {
            Self::new(Node::Coalesce(Box::new([self, other])), ty)
        } else {
            self
        }
    }

    pub(crate) fn all(terms: Vec<Self>) -> Self {
        Self::joined(terms, Node::And, true)
    }

    pub(crate) fn any(terms: Vec<Self>) -> Self {
        Self::joined(terms, Node::Or, false)
    }

    fn joined(mut terms: Vec<Self>, join: fn(Vec<Self>) -> Node, empty: bool) -> Self {
        if terms.len() > 1 {
            Self::condition(join(terms))
        } else {
            terms.pop().unwrap_or_else(|| Self::truth(empty))
        }
    }

    /// Whether the operands have one of these rows of values.
    pub(crate) fn one_of(operands: Vec<Self>, rows: Vec<Row>) -> Self {
        match <[Row; 1]>::try_from(rows) {
            Ok([only]) => {
                let equal = |(operand, value): (Self, _)| {
                    let value = Self::constant(value, operand.ty);
                    operand.compared(Comparison::Eq, value)
                };
                Self::all(operands.into_iter().zip(only).map(equal).collect())
            }
            Err(rows) if rows.is_empty() => Self::truth(false),
            Err(rows) => Self::condition(Node::In(operands, rows)),
        }
    }
}
