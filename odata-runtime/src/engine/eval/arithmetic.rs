//! Computes the arithmetic operators (URL Conventions 5.1.1.2).
//!
//! A result that does not fit its type is an error, and never wraps around. The private functions
//! of this module give `None` for such an overflow, and for a division by zero.

use chrono::{NaiveTime, TimeDelta};
use rust_decimal::Decimal;

use crate::error::{Code, ODataError, Result};
use crate::url::Arithmetic::{self, Add, Div, DivBy, Mod, Mul, Sub};
use crate::value::text::Text;
use crate::value::{Primitive, Value};

const NANOS_PER_SECOND: i128 = 1_000_000_000;

#[derive(Clone, Copy)]
enum FloatPrecision {
    Single,
    Double,
}

/// Applies an operator. An integer result must fit `result_type`, if that type is known.
///
/// The result is null if an operand is null, or if the operands have incompatible types, which can
/// happen only with untyped values.
pub(in crate::engine) fn calculate(
    operator: Arithmetic,
    result_type: Option<Primitive>,
    left: &Value<'_>,
    right: &Value<'_>,
) -> Result<Value<'static>> {
    use Value::*;
    let result = match (left, right, operator) {
        (Integer(left), Integer(right), Add | Sub | Mul | Div | Mod) => {
            let fits_type = |result: &i64| {
                let range = result_type.and_then(Primitive::integer_range);
                range.is_none_or(|range| range.contains(result))
            };
            calculate_integers(operator, *left, *right)
                .filter(fits_type)
                .map(Integer)
        }
        (DateTimeOffset(start), Duration(duration), Add) => {
            start.checked_add_signed(*duration).map(DateTimeOffset)
        }
        (DateTimeOffset(start), Duration(duration), Sub) => {
            start.checked_sub_signed(*duration).map(DateTimeOffset)
        }
        (Date(start), Duration(duration), Add | Sub) => {
            let shift = if operator == Add {
                *duration
            } else {
                -*duration
            };
            let end = start.and_time(NaiveTime::MIN).checked_add_signed(shift);
            end.map(|end| Date(end.date()))
        }
        (DateTimeOffset(end), DateTimeOffset(start), Sub) => {
            Some(Duration(end.signed_duration_since(start)))
        }
        (Date(end), Date(start), Sub) => Some(Duration(end.signed_duration_since(*start))),
        (Duration(left), Duration(right), Add) => left.checked_add(right).map(Duration),
        (Duration(left), Duration(right), Sub) => left.checked_sub(right).map(Duration),
        (Duration(duration), factor, Mul | Div | DivBy) | (factor, Duration(duration), Mul)
            if factor.to_double().is_some() =>
        {
            scale_duration(operator, *duration, factor).map(Duration)
        }
        (Integer(_) | Decimal(_), Integer(_) | Decimal(_), _) => {
            match left.to_decimal().zip(right.to_decimal()) {
                // `divby` does not fail on a division by zero (URL Conventions 5.1.1.2.5).
                Some((left, right)) if operator == DivBy && right.is_zero() => {
                    Decimal(left).to_double().map(|left| Double(left / 0.0))
                }
                Some((left, right)) => calculate_decimals(operator, left, right).map(Decimal),
                None => None,
            }
        }
        _ => match left.to_double().zip(right.to_double()) {
            Some((left_number, right_number)) => {
                let precision = match (left, right) {
                    (Double(_), _) | (_, Double(_)) => FloatPrecision::Double,
                    _ => FloatPrecision::Single,
                };
                calculate_floats(operator, left_number, right_number, precision)
            }
            None => Some(Null),
        },
    };
    result.ok_or_else(|| arithmetic_error(operator, left, right))
}

fn arithmetic_error(operator: Arithmetic, left: &Value<'_>, right: &Value<'_>) -> ODataError {
    let divides_by_zero = matches!(operator, Div | DivBy | Mod) && right.to_double() == Some(0.0);
    let problem = if divides_by_zero {
        "is a division by zero"
    } else {
        "overflows"
    };
    let operator = format!("{operator:?}").to_lowercase();
    let message = format!("{} {operator} {} {problem}", Text(left), Text(right));
    Code::EvaluationFailed.error(message)
}

fn calculate_integers(operator: Arithmetic, left: i64, right: i64) -> Option<i64> {
    match operator {
        Add => left.checked_add(right),
        Sub => left.checked_sub(right),
        Mul => left.checked_mul(right),
        Div | DivBy => left.checked_div(right),
        Mod => (right != 0).then(|| left.wrapping_rem(right)),
    }
}

fn calculate_decimals(operator: Arithmetic, left: Decimal, right: Decimal) -> Option<Decimal> {
    match operator {
        Add => left.checked_add(right),
        Sub => left.checked_sub(right),
        Mul => left.checked_mul(right),
        Div | DivBy => left.checked_div(right).map(|quotient| quotient.normalize()),
        Mod => left.checked_rem(right),
    }
}

/// Applies an operator to floating-point numbers. `div` and `divby` by zero give an infinity or
/// NaN, and only `mod` by zero fails.
fn calculate_floats(
    operator: Arithmetic,
    left: f64,
    right: f64,
    precision: FloatPrecision,
) -> Option<Value<'static>> {
    let round = |value: f64| match precision {
        FloatPrecision::Single => f64::from(value as f32),
        FloatPrecision::Double => value,
    };
    let left = round(left);
    let right = round(right);
    let result = round(match operator {
        Add => left + right,
        Sub => left - right,
        Mul => left * right,
        Div | DivBy => left / right,
        Mod if right == 0.0 => return None,
        Mod => left % right,
    });
    let overflows = result.is_infinite() && left.is_finite() && right.is_finite() && right != 0.0;
    if overflows {
        return None;
    }
    Some(match precision {
        FloatPrecision::Single => Value::Single(result as f32),
        FloatPrecision::Double => Value::Double(result),
    })
}

/// The exact length of a duration, in seconds.
pub(super) fn total_seconds(duration: TimeDelta) -> Option<Decimal> {
    let nanos =
        i128::from(duration.num_seconds()) * NANOS_PER_SECOND + i128::from(duration.subsec_nanos());
    let seconds = Decimal::try_from_i128_with_scale(nanos, 9).ok()?;
    Some(seconds.normalize())
}

/// Multiplies or divides a duration by a number, to the nearest nanosecond.
fn scale_duration(
    operator: Arithmetic,
    duration: TimeDelta,
    factor: &Value<'_>,
) -> Option<TimeDelta> {
    let factor = factor
        .to_decimal()
        .or_else(|| Decimal::try_from(factor.to_double()?).ok())?;
    let seconds = calculate_decimals(operator, total_seconds(duration)?, factor)?.round_dp(9);
    let missing_digits = 9_u32.saturating_sub(seconds.scale());
    let nanos = seconds
        .mantissa()
        .checked_mul(10_i128.pow(missing_digits))?;
    TimeDelta::new(
        nanos.div_euclid(NANOS_PER_SECOND).try_into().ok()?,
        nanos.rem_euclid(NANOS_PER_SECOND).try_into().ok()?,
    )
}
