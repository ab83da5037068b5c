//! Spares SQLite most of the exact arithmetic in a comparison of a computed decimal with a constant.
//!
//! SQLite has to call back into the service for each operation on decimals. The same operation on
//! floats costs almost nothing, and decides every row whose result is not close to the constant.

use odata_runtime::Value;
use odata_runtime::store::{Comparison, Expr, Function, Node, Type};

use super::{Dialect, StatementBuilder};

/// Far more than the relative error of one operation on floats, and of reading its operands.
const RELATIVE_MARGIN: f64 = 1e-9;

/// Far more than the error of rounding a decimal to its 28 places.
const ABSOLUTE_MARGIN: f64 = 1e-20;

/// A result that is smaller than this cannot have overflowed.
const SAFE_SIZE: f64 = 1e20;

fn constant_number(expr: &Expr) -> Option<f64> {
    match expr.node() {
        Node::Constant(Value::Decimal(number)) => number.to_string().parse().ok(),
        _ => None,
    }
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
        let (Dialect::Sqlite, Node::Call(function, operands)) = (self.dialect, computed.node())
        else {
            return None;
        };
        let bound = constant_number(bound).filter(|bound| bound.abs() < SAFE_SIZE / 10.0)?;
        let [left, right] = operands.as_slice() else {
            return None;
        };
        // The error of a sum grows with its operands, so one of those must be known.
        let addend = || constant_number(left).or(constant_number(right));
        let (operator, addend) = match function {
            Function::Add => ('+', addend()?),
            Function::Sub => ('-', addend()?),
            Function::Mul => ('*', 0.0),
            Function::Div | Function::DivBy => ('/', 0.0),
            _ => return None,
        };
        if !operands.iter().all(is_plain) {
            return None;
        }
        let estimate = format!(
            "{} {operator} {}",
            self.as_float(left)?,
            self.as_float(right)?
        );
        let margin = RELATIVE_MARGIN * (bound.abs() + addend.abs()) + ABSOLUTE_MARGIN;
        let [below, above] =
            [bound - margin, bound + margin].map(|limit| self.bind(Value::Double(limit)));
        let (if_below, if_above) = match comparison {
            Comparison::Lt | Comparison::Le => ("TRUE", "FALSE"),
            Comparison::Gt | Comparison::Ge => ("FALSE", "TRUE"),
            Comparison::Eq => ("FALSE", "FALSE"),
            Comparison::Ne => ("TRUE", "TRUE"),
        };
        Some(format!(
            "(CASE WHEN {estimate} BETWEEN -{SAFE_SIZE:e} AND {below} THEN {if_below} \
                WHEN {estimate} BETWEEN {above} AND {SAFE_SIZE:e} THEN {if_above} ELSE {exact} END)"
        ))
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
