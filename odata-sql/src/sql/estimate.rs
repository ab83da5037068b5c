//! Spares a database most of the exact arithmetic in a comparison of a computed decimal with a
//! constant.
//!
//! SQLite has to call back into the service for each operation on decimals, and PostgreSQL has to
//! check whether the service would round the result. A far cheaper test decides every row whose
//! result is not close to the constant.

use std::ops::Range;

use odata_runtime::Value;
use odata_runtime::rust_decimal::Decimal;
use odata_runtime::store::{Comparison, Expr, Function, Node, Type};

use super::{Dialect, StatementBuilder};

/// Far more than the relative error of one operation on floats, and of reading its operands.
const RELATIVE_MARGIN: f64 = 1e-9;

/// Far more than the error of rounding a decimal to its 28 places.
const ABSOLUTE_MARGIN: f64 = 1e-20;

/// A result that is smaller than this cannot have overflowed.
const SAFE_SIZE: f64 = 1e20;

/// The sizes of the constants by which the ends of a range can be divided without losing its
/// margin.
const MODERATE: Range<f64> = 1e-6..1e6;

fn constant_number(expr: &Expr) -> Option<f64> {
    match expr.node() {
        Node::Constant(Value::Decimal(number)) => number.to_string().parse().ok(),
        _ => None,
    }
}

/// One operation on decimals.
#[derive(Clone, Copy)]
struct Operation<'e> {
    function: Function,
    left: &'e Expr,
    right: &'e Expr,
}

/// The conditions that the result of an operation is surely below a constant, and surely above it.
struct SureCases {
    is_below: String,
    is_above: String,
}

impl StatementBuilder<'_> {
    /// A condition that has the same result as `exact`, which is the SQL of this comparison, but
    /// seldom needs it. The result is `None` if the comparison is of another form.
    pub(super) fn with_estimate(
        &mut self,
        comparison: Comparison,
        [computed, bound]: &[Expr; 2],
        exact: &str,
    ) -> Option<String> {
        let Node::Call(function, operands) = computed.node() else {
            return None;
        };
        let bound = constant_number(bound).filter(|bound| bound.abs() < SAFE_SIZE / 10.0)?;
        let ([left, right], true) = (operands.as_slice(), operands.iter().all(is_plain)) else {
            return None;
        };
        // The error of a sum grows with its operands, so one of those must be known.
        let addend = match function {
            Function::Add | Function::Sub => constant_number(left).or(constant_number(right))?,
            _ => 0.0,
        };
        let margin = RELATIVE_MARGIN * (bound.abs() + addend.abs()) + ABSOLUTE_MARGIN;
        let ranges = [[-SAFE_SIZE, bound - margin], [bound + margin, SAFE_SIZE]];
        let operation = Operation {
            function: *function,
            left,
            right,
        };
        let SureCases { is_below, is_above } = match self.dialect {
            Dialect::Sqlite => self.sure_by_floats(operation, ranges)?,
            Dialect::Postgres => self.sure_by_operand(operation, ranges)?,
        };
        let (if_below, if_above) = match comparison {
            Comparison::Lt | Comparison::Le => ("TRUE", "FALSE"),
            Comparison::Gt | Comparison::Ge => ("FALSE", "TRUE"),
            Comparison::Eq => ("FALSE", "FALSE"),
            Comparison::Ne => ("TRUE", "TRUE"),
        };
        Some(format!(
            "(CASE WHEN {is_below} THEN {if_below} WHEN {is_above} THEN {if_above} \
            ELSE {exact} END)"
        ))
    }

    /// Tests whether the result of the operation on floats is in each of two ranges.
    fn sure_by_floats(
        &mut self,
        operation: Operation<'_>,
        ranges: [[f64; 2]; 2],
    ) -> Option<SureCases> {
        let operator = match operation.function {
            Function::Add => '+',
            Function::Sub => '-',
            Function::Mul => '*',
            Function::Div | Function::DivBy => '/',
            _ => return None,
        };
        let left = self.as_float(operation.left)?;
        let right = self.as_float(operation.right)?;
        let [is_below, is_above] = ranges.map(|range| {
            let [least, most] = range.map(|limit| self.bind(Value::Double(limit)));
            format!("{left} {operator} {right} BETWEEN {least} AND {most}")
        });
        Some(SureCases { is_below, is_above })
    }

    /// Tests whether the left operand is among those whose result is in each of two ranges. The
    /// right operand must be a constant of a moderate size.
    fn sure_by_operand(
        &mut self,
        operation: Operation<'_>,
        ranges: [[f64; 2]; 2],
    ) -> Option<SureCases> {
        let constant =
            constant_number(operation.right).filter(|number| MODERATE.contains(&number.abs()))?;
        let operand_for = |result: f64| {
            let operand = match operation.function {
                Function::Add => result - constant,
                Function::Sub => result + constant,
                Function::Mul => result / constant,
                Function::Div | Function::DivBy => result * constant,
                _ => return None,
            };
            Decimal::from_f64_retain(operand)
        };
        let operand = self.value(operation.left)?;
        let mut is_in = |[one_end, other_end]: [f64; 2]| {
            let mut ends = [operand_for(one_end)?, operand_for(other_end)?];
            ends.sort();
            let [least, most] = ends.map(|end| self.bind_as(Value::Decimal(end), Type::Decimal));
            Some(format!("{operand} BETWEEN {least} AND {most}"))
        };
        let [below, above] = ranges;
        Some(SureCases {
            is_below: is_in(below)?,
            is_above: is_in(above)?,
        })
    }

    fn as_float(&mut self, operand: &Expr) -> Option<String> {
        let number = match operand.node() {
            Node::Call(Function::Widen, narrow) => narrow.first()?,
            _ => operand,
        };
        Some(format!("CAST({} AS REAL)", self.value(number)?))
    }
}

/// Whether an operand is a decimal that nothing has to be computed for.
fn is_plain(operand: &Expr) -> bool {
    let is_column = |expr: &Expr| matches!(expr.node(), Node::Column(..));
    operand.ty() == Type::Decimal
        && match operand.node() {
            Node::Call(Function::Widen, narrow) => narrow.iter().all(is_column),
            node => matches!(node, Node::Constant(_) | Node::Column(..)),
        }
}
