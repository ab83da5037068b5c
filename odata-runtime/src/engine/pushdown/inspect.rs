//! Finds out whether an expression is affected by filtering out rows before it is evaluated.

use crate::plan::{BoundExpr, PathStart, PathStep};
use crate::url::CanonicalFunction;

/// Whether an expression may read the current collection, `$these`.
pub(super) fn uses_current_collection(expr: &BoundExpr) -> bool {
    any_subexpression(expr, is_current_collection)
}

/// Whether the outcome of an expression can change if it is evaluated for fewer rows: it reads the
/// current collection, or it can fail for a row. The application's functions are assumed not to
/// fail.
pub(super) fn needs_every_row(expr: &BoundExpr) -> bool {
    any_subexpression(expr, |part| is_current_collection(part) || can_fail(part))
}

fn is_current_collection(expr: &BoundExpr) -> bool {
    matches!(expr, BoundExpr::Path(PathStart::These, _))
}

/// Whether the outermost operation of an expression can fail.
fn can_fail(expr: &BoundExpr) -> bool {
    use CanonicalFunction::{MatchesPattern, Replace, Substring};
    matches!(
        expr,
        BoundExpr::Calculate(..) | BoundExpr::Call(Substring | MatchesPattern | Replace, _)
    )
}

/// Whether an expression, or any expression inside it, passes a test. An aggregate in a path is not
/// looked into, and is assumed to pass.
fn any_subexpression(expr: &BoundExpr, test: fn(&BoundExpr) -> bool) -> bool {
    use BoundExpr::*;
    if test(expr) {
        return true;
    }
    let in_expr = |expr: &BoundExpr| any_subexpression(expr, test);
    let in_step = |step: &PathStep| match step {
        PathStep::Filter(condition) | PathStep::Any(Some(condition)) | PathStep::All(condition) => {
            in_expr(condition)
        }
        PathStep::Key(predicate) => predicate.values.iter().any(in_expr),
        PathStep::Call(invocation) => invocation.arguments.iter().flatten().any(in_expr),
        PathStep::Aggregate(_) => true,
        _ => false,
    };
    match expr {
        Constant(_) | Search(..) => false,
        Path(start, steps) => {
            matches!(start, PathStart::Value(value) if in_expr(value)) || steps.iter().any(in_step)
        }
        Array(operands) | And(operands) | Or(operands) | Call(_, operands) => {
            operands.iter().any(in_expr)
        }
        Compare(_, pair) | Calculate(_, _, pair) | Has(pair) | In(pair) => pair.iter().any(in_expr),
        Not(operand) | Matches(operand, _) | Once(_, operand) => in_expr(operand),
        Object(members) => members.iter().any(|(_, value)| in_expr(value)),
        Case(branches) => branches
            .iter()
            .any(|(condition, value)| in_expr(condition) || in_expr(value)),
        Cast(parts) | IsOf(parts) => in_expr(&parts.operand),
    }
}
