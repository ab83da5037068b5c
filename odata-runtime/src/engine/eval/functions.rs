//! The canonical functions (URL Conventions 5.1.1.4). Each is null if an argument is. Strings count characters.

use std::borrow::Cow;

use chrono::{DateTime, Datelike, FixedOffset, NaiveDate, NaiveDateTime, NaiveTime, Timelike};
use rust_decimal::{Decimal, RoundingStrategy};

use super::arithmetic::total_seconds;
use super::evaluate::Evaluator;
use super::passes::Eval;
use crate::error::{Code, Result};
use crate::support::pattern::Pattern;
use crate::url::Function::{self, *};
use crate::value::Value;

fn count(count: usize) -> Value<'static> {
    Value::Integer(count as i64)
}

fn position(found: Option<usize>) -> Value<'static> {
    found.map_or(Value::Integer(-1), count)
}

fn text<'a>(text: impl Into<Cow<'a, str>>) -> Value<'a> {
    Value::String(text.into())
}

/// How many to skip and how many to take, or `None` for null. A negative start counts from the end.
fn span(length: usize, bounds: &[Value<'_>]) -> Result<Option<(usize, usize)>> {
    let (start, taken) = match bounds {
        [Value::Integer(start)] => (*start, i64::MAX),
        [Value::Integer(start), Value::Integer(taken)] => (*start, *taken),
        _ => return Ok(None),
    };
    let taken = usize::try_from(taken).map_err(|_| {
        Code::EvaluationFailed.error(format!("substring cannot have the length {taken}"))
    })?;
    let distance = usize::try_from(start.unsigned_abs()).unwrap_or(usize::MAX);
    Ok(Some((
        if start < 0 {
            length.saturating_sub(distance)
        } else {
            distance
        },
        taken,
    )))
}

/// The date and time that a clock at the value's own offset shows.
fn local(instant: &DateTime<FixedOffset>) -> NaiveDateTime {
    instant
        .naive_utc()
        .checked_add_offset(*instant.offset())
        .unwrap_or(instant.naive_utc())
}

fn of_date(function: Function, date: NaiveDate) -> Option<Value<'static>> {
    Some(match function {
        Date => Value::Date(date),
        Year => Value::Integer(date.year().into()),
        Month => Value::Integer(date.month().into()),
        Day => Value::Integer(date.day().into()),
        _ => return None,
    })
}

fn of_time(function: Function, time: NaiveTime) -> Option<Value<'static>> {
    Some(match function {
        Time => Value::TimeOfDay(time),
        Hour => Value::Integer(time.hour().into()),
        Minute => Value::Integer(time.minute().into()),
        Second => Value::Integer(time.second().into()),
        FractionalSeconds => {
            Value::Decimal(Decimal::new(time.nanosecond().min(999_999_999).into(), 9).normalize())
        }
        _ => return None,
    })
}

fn rounded(function: Function, number: &Value<'_>) -> Option<Value<'static>> {
    let (strategy, float): (_, fn(f64) -> f64) = match function {
        Ceiling => (RoundingStrategy::ToPositiveInfinity, f64::ceil),
        Floor => (RoundingStrategy::ToNegativeInfinity, f64::floor),
        _ => (RoundingStrategy::MidpointAwayFromZero, f64::round),
    };
    let exact = number
        .to_decimal()
        .map(|number| Value::Decimal(number.round_dp_with_strategy(0, strategy)));
    exact.or_else(|| number.to_double().map(float).map(Value::Double))
}

fn of_strings(function: Function, whole: &str, rest: &[Value<'_>]) -> Result<Value<'static>> {
    Ok(match (function, rest) {
        (Contains, [Value::String(part)]) => Value::Boolean(whole.contains(&**part)),
        (StartsWith, [Value::String(part)]) => Value::Boolean(whole.starts_with(&**part)),
        (EndsWith, [Value::String(part)]) => Value::Boolean(whole.ends_with(&**part)),
        (IndexOf, [Value::String(part)]) => position(
            whole
                .split_once(&**part)
                .map(|(before, _)| before.chars().count()),
        ),
        (Concat, [Value::String(part)]) => text(format!("{whole}{part}")),
        (Length, []) => count(whole.chars().count()),
        (ToLower, []) => text(whole.to_lowercase()),
        (ToUpper, []) => text(whole.to_uppercase()),
        (Trim, []) => text(whole.trim().to_owned()),
        (Substring, bounds) => span(whole.chars().count(), bounds)?
            .map_or(Value::Null, |(skipped, taken)| {
                text(whole.chars().skip(skipped).take(taken).collect::<String>())
            }),
        _ => Value::Null,
    })
}

/// The functions of strings, numbers and times.
pub(in crate::engine) fn of_scalars(
    function: Function,
    arguments: &[Value<'_>],
) -> Result<Option<Value<'static>>> {
    Ok(match (function, arguments) {
        (_, [Value::String(whole), rest @ ..]) => Some(of_strings(function, whole, rest)?),
        (Ceiling | Floor | Round, [number]) => rounded(function, number),
        (TotalOffsetMinutes, [Value::DateTimeOffset(instant)]) => Some(Value::Integer(
            (instant.offset().local_minus_utc() / 60).into(),
        )),
        (TotalSeconds, [Value::Duration(span)]) => total_seconds(*span).map(Value::Decimal),
        (_, [Value::DateTimeOffset(instant)]) => of_date(function, local(instant).date())
            .or_else(|| of_time(function, local(instant).time())),
        (_, [Value::Date(date)]) => of_date(function, *date),
        (_, [Value::TimeOfDay(time)]) => of_time(function, *time),
        _ => None,
    })
}

impl<'a> Evaluator<'a> {
    pub(in crate::engine) fn canonical(
        self,
        function: Function,
        arguments: Vec<Value<'a>>,
    ) -> Eval<Value<'a>> {
        let instant = |year, month, day, time| {
            NaiveDate::from_ymd_opt(year, month, day)
                .zip(time)
                .map(|(date, time)| {
                    Value::DateTimeOffset(date.and_time(time).and_utc().fixed_offset())
                })
        };
        let result = match (function, arguments.as_slice()) {
            (_, [Value::Collection(whole), rest @ ..]) => {
                self.of_collections(function, whole, rest)?
            }
            (Replace, [Value::String(whole), Value::String(old), Value::String(new)]) => {
                // Calls inside calls multiply the length.
                let growth = if old.is_empty() {
                    0
                } else {
                    whole.matches(&**old).count().saturating_mul(new.len())
                };
                self.session
                    .limits()
                    .held_bytes
                    .check(whole.len().saturating_add(growth), "The result of replace")?;
                Some(text(if old.is_empty() {
                    whole.to_string()
                } else {
                    whole.replace(&**old, new)
                }))
            }
            (MatchesPattern, [Value::String(whole), Value::String(source), flags @ ..]) => {
                let flags = match flags {
                    [Value::String(flags)] => flags,
                    [] => "",
                    _ => return Ok(Value::Null),
                };
                let pattern = Pattern::new(source, flags)
                    .map_err(|error| Code::EvaluationFailed.error(error.to_string()))?;
                self.spend(pattern.state_count().saturating_mul(16))?;
                Some(Value::Boolean(self.matches(&pattern, whole)?))
            }
            (Now, []) => Some(Value::DateTimeOffset(
                self.session.request.now.fixed_offset(),
            )),
            (MinDateTime, []) => instant(1, 1, 1, Some(NaiveTime::MIN)),
            (MaxDateTime, []) => instant(
                9999,
                12,
                31,
                NaiveTime::from_hms_nano_opt(23, 59, 59, 999_999_999),
            ),
            #[cfg(feature = "geo")]
            (GeoDistance | GeoIntersects | GeoLength, [operands @ .., Value::Boolean(flat)]) => {
                super::geo::calculate(function, operands, *flat)
            }
            (_, scalars) => of_scalars(function, scalars)?,
        };
        Ok(result.unwrap_or_default())
    }

    fn of_collections(
        self,
        function: Function,
        whole: &[Value<'a>],
        rest: &[Value<'a>],
    ) -> Result<Option<Value<'a>>> {
        let part = match (function, rest) {
            (Length, []) => return Ok(Some(count(whole.len()))),
            (Substring, bounds) => {
                let slice = |(skipped, taken)| {
                    Value::Collection(whole.iter().skip(skipped).take(taken).cloned().collect())
                };
                return Ok(span(whole.len(), bounds)?.map(slice));
            }
            (_, [Value::Collection(part)]) => part,
            _ => return Ok(None),
        };
        let is_at = |start: usize| {
            whole.get(start..start + part.len()).is_some_and(|found| {
                found
                    .iter()
                    .zip(part)
                    .all(|(one, other)| self.equal(one, other))
            })
        };
        let first = || (0..=whole.len()).find(|start| is_at(*start));
        Ok(Some(Value::Boolean(match function {
            Concat => {
                return Ok(Some(Value::Collection(
                    whole.iter().chain(part).cloned().collect(),
                )));
            }
            IndexOf => return Ok(Some(position(first()))),
            Contains => first().is_some(),
            StartsWith => is_at(0),
            EndsWith => whole.len().checked_sub(part.len()).is_some_and(is_at),
            HasSubsequence => {
                let mut left = whole.iter();
                part.iter()
                    .all(|wanted| left.any(|member| self.equal(member, wanted)))
            }
            HasSubset => {
                let mut left: Vec<_> = whole.iter().collect();
                part.iter().all(|wanted| {
                    left.iter()
                        .position(|member| self.equal(member, wanted))
                        .map(|found| left.swap_remove(found))
                        .is_some()
                })
            }
            _ => return Ok(None),
        })))
    }
}
