//! The arithmetic operators (URL Conventions 5.1.1.2). What does not fit its type is an error, never a wrapped value.

use chrono::{NaiveTime, TimeDelta};
use rust_decimal::Decimal;

use crate::error::{Code, ODataError, Result};
use crate::url::Arithmetic::{self, Add, Div, DivBy, Mod, Mul, Sub};
use crate::value::text::Text;
use crate::value::{Primitive, Value};

const NANOS_PER_SECOND: i128 = 1_000_000_000;

fn failed(operator: Arithmetic, left: &Value<'_>, right: &Value<'_>) -> ODataError {
    let by_zero = matches!(operator, Div | DivBy | Mod) && right.to_double() == Some(0.0);
    let operator = format!("{operator:?}").to_lowercase();
    let problem = if by_zero {
        "is a division by zero"
    } else {
        "overflows"
    };
    Code::EvaluationFailed.error(format!(
        "{} {operator} {} {problem}",
        Text(left),
        Text(right)
    ))
}

/// Operands that do not go together, which only untyped ones can be, give null.
pub(in crate::engine) fn calculate(
    operator: Arithmetic,
    ty: Option<Primitive>,
    left: &Value<'_>,
    right: &Value<'_>,
) -> Result<Value<'static>> {
    use Value::*;
    let result = match (left, right, operator) {
        (Integer(left), Integer(right), Add | Sub | Mul | Div | Mod) => {
            let fits = |value: &i64| {
                ty.and_then(Primitive::integer_range)
                    .is_none_or(|range| range.contains(value))
            };
            integers(operator, *left, *right).filter(fits).map(Integer)
        }
        (DateTimeOffset(start), Duration(span), Add) => {
            start.checked_add_signed(*span).map(DateTimeOffset)
        }
        (DateTimeOffset(start), Duration(span), Sub) => {
            start.checked_sub_signed(*span).map(DateTimeOffset)
        }
        (Date(start), Duration(span), Add | Sub) => start
            .and_time(NaiveTime::MIN)
            .checked_add_signed(if operator == Add { *span } else { -*span })
            .map(|end| Date(end.date())),
        (DateTimeOffset(end), DateTimeOffset(start), Sub) => {
            Some(Duration(end.signed_duration_since(start)))
        }
        (Date(end), Date(start), Sub) => Some(Duration(end.signed_duration_since(*start))),
        (Duration(left), Duration(right), Add) => left.checked_add(right).map(Duration),
        (Duration(left), Duration(right), Sub) => left.checked_sub(right).map(Duration),
        (Duration(span), factor, Mul | Div | DivBy) | (factor, Duration(span), Mul)
            if factor.to_double().is_some() =>
        {
            scaled(operator, *span, factor).map(Duration)
        }
        (Integer(_) | Decimal(_), Integer(_) | Decimal(_), _) => {
            match left.to_decimal().zip(right.to_decimal()) {
                // `divby` is the division that does not fail (URL Conventions 5.1.1.2.5).
                Some((left, right)) if operator == DivBy && right.is_zero() => {
                    Decimal(left).to_double().map(|left| Double(left / 0.0))
                }
                operands => operands
                    .and_then(|(left, right)| decimals(operator, left, right))
                    .map(Decimal),
            }
        }
        _ => match left.to_double().zip(right.to_double()) {
            Some((one, other)) => {
                let single = !matches!(left, Double(_)) && !matches!(right, Double(_));
                floats(operator, one, other, single)
            }
            None => Some(Null),
        },
    };
    result.ok_or_else(|| failed(operator, left, right))
}

fn integers(operator: Arithmetic, left: i64, right: i64) -> Option<i64> {
    match operator {
        Add => left.checked_add(right),
        Sub => left.checked_sub(right),
        Mul => left.checked_mul(right),
        Div | DivBy => left.checked_div(right),
        Mod => (right != 0).then(|| left.wrapping_rem(right)),
    }
}

fn decimals(operator: Arithmetic, left: Decimal, right: Decimal) -> Option<Decimal> {
    match operator {
        Add => left.checked_add(right),
        Sub => left.checked_sub(right),
        Mul => left.checked_mul(right),
        Div | DivBy => left.checked_div(right).map(|quotient| quotient.normalize()),
        Mod => left.checked_rem(right),
    }
}

fn floats(operator: Arithmetic, left: f64, right: f64, single: bool) -> Option<Value<'static>> {
    let rounded = |value: f64| {
        if single {
            f64::from(value as f32)
        } else {
            value
        }
    };
    let (left, right) = (rounded(left), rounded(right));
    let result = rounded(match operator {
        Add => left + right,
        Sub => left - right,
        Mul => left * right,
        Div | DivBy => left / right,
        Mod if right == 0.0 => return None,
        Mod => left % right,
    });
    let overflows = result.is_infinite() && left.is_finite() && right.is_finite() && right != 0.0;
    (!overflows).then_some(if single {
        Value::Single(result as f32)
    } else {
        Value::Double(result)
    })
}

pub(in crate::engine) fn total_seconds(span: TimeDelta) -> Option<Decimal> {
    let nanos = i128::from(span.num_seconds()) * NANOS_PER_SECOND + i128::from(span.subsec_nanos());
    Decimal::try_from_i128_with_scale(nanos, 9)
        .ok()
        .map(|seconds| seconds.normalize())
}

fn scaled(operator: Arithmetic, span: TimeDelta, factor: &Value<'_>) -> Option<TimeDelta> {
    let factor = factor
        .to_decimal()
        .or_else(|| Decimal::try_from(factor.to_double()?).ok())?;
    let seconds = decimals(operator, total_seconds(span)?, factor)?.round_dp(9);
    let nanos = seconds
        .mantissa()
        .checked_mul(10_i128.pow(9_u32.saturating_sub(seconds.scale())))?;
    TimeDelta::new(
        nanos.div_euclid(NANOS_PER_SECOND).try_into().ok()?,
        nanos.rem_euclid(NANOS_PER_SECOND).try_into().ok()?,
    )
}
