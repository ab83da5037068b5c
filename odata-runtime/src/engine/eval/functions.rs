//! Computes the canonical functions (URL Conventions 5.1.1.4).
//!
//! A function is null if any of its arguments is null. Lengths of strings and positions in strings
//! count characters, not bytes.

use std::borrow::Cow;

use chrono::{DateTime, Datelike, FixedOffset, NaiveDate, NaiveDateTime, NaiveTime, Timelike};
use rust_decimal::{Decimal, RoundingStrategy};

use super::arithmetic::total_seconds;
use super::evaluate::Evaluator;
use super::passes::Eval;
use crate::error::{Code, Result};
use crate::support::limits::Limits;
use crate::support::pattern::Pattern;
use crate::url::CanonicalFunction::{self, *};
use crate::value::Value;

impl<'a> Evaluator<'a> {
    pub(super) fn call_canonical_function(
        self,
        function: CanonicalFunction,
        arguments: Vec<Value<'a>>,
    ) -> Eval<Value<'a>> {
        let result = match (function, arguments.as_slice()) {
            (_, [Value::Collection(members), rest @ ..]) => {
                self.call_collection_function(function, members, rest)?
            }
            (Replace, [Value::String(text), Value::String(old), Value::String(new)]) => {
                Some(replace(self.session.limits(), text, old, new)?)
            }
            (MatchesPattern, [Value::String(text), Value::String(source), flags @ ..]) => {
                let flags = match flags {
                    [Value::String(flags)] => flags,
                    [] => "",
                    _ => return Ok(Value::Null),
                };
                let pattern = Pattern::new(source, flags)
                    .map_err(|error| Code::EvaluationFailed.error(error.to_string()))?;
                self.spend(pattern.state_count().saturating_mul(16))?;
                Some(Value::Boolean(self.match_within_limit(&pattern, text)?))
            }
            (Now, []) => Some(Value::DateTimeOffset(
                self.session.request.now.fixed_offset(),
            )),
            (MinDateTime, []) => min_date_time(),
            (MaxDateTime, []) => max_date_time(),
            // The binder appends an argument that tells geometry from geography.
            #[cfg(feature = "geo")]
            (GeoDistance | GeoIntersects | GeoLength, [operands @ .., Value::Boolean(is_flat)]) => {
                use super::geo::{Surface, call_geo_function};
                let surface = if *is_flat {
                    Surface::Flat
                } else {
                    Surface::RoundEarth
                };
                call_geo_function(function, operands, surface)
            }
            (_, scalars) => call_scalar_function(function, scalars)?,
        };
        Ok(result.unwrap_or_default())
    }

    /// Computes a function whose first argument is the collection `members`. `None` means null.
    fn call_collection_function(
        self,
        function: CanonicalFunction,
        members: &[Value<'a>],
        other_arguments: &[Value<'a>],
    ) -> Result<Option<Value<'a>>> {
        let second = match (function, other_arguments) {
            (Length, []) => return Ok(Some(length_value(members.len()))),
            (Substring, bounds) => {
                let slice = |range: SubstringRange| {
                    Value::Collection(range.apply(members.iter()).cloned().collect())
                };
                return Ok(SubstringRange::new(members.len(), bounds)?.map(slice));
            }
            (_, [Value::Collection(second)]) => second,
            _ => return Ok(None),
        };
        let occurs_at = |start: usize| {
            let window = members.get(start..start + second.len());
            window.is_some_and(|window| {
                let mut pairs = window.iter().zip(second);
                pairs.all(|(member, wanted)| self.are_equal(member, wanted))
            })
        };
        let first_occurrence = || (0..=members.len()).find(|start| occurs_at(*start));
        Ok(Some(match function {
            Concat => Value::Collection(members.iter().chain(second).cloned().collect()),
            IndexOf => index_value(first_occurrence()),
            Contains => Value::Boolean(first_occurrence().is_some()),
            StartsWith => Value::Boolean(occurs_at(0)),
            EndsWith => {
                let start = members.len().checked_sub(second.len());
                Value::Boolean(start.is_some_and(occurs_at))
            }
            HasSubsequence => {
                let mut remaining = members.iter();
                let advance_to = |wanted| remaining.any(|member| self.are_equal(member, wanted));
                Value::Boolean(second.iter().all(advance_to))
            }
            HasSubset => {
                let mut unmatched: Vec<_> = members.iter().collect();
                Value::Boolean(second.iter().all(|wanted| {
                    let found = unmatched
                        .iter()
                        .position(|member| self.are_equal(member, wanted));
                    if let Some(position) = found {
                        unmatched.swap_remove(position);
                    }
                    found.is_some()
                }))
            }
            _ => return Ok(None),
        }))
    }
}

/// Computes a function of strings, numbers, dates or times that does not depend on the request.
/// The result is `None` or null if the function does not apply to these arguments.
pub(in crate::engine) fn call_scalar_function(
    function: CanonicalFunction,
    arguments: &[Value<'_>],
) -> Result<Option<Value<'static>>> {
    Ok(match (function, arguments) {
        (_, [Value::String(text), rest @ ..]) => Some(call_string_function(function, text, rest)?),
        (Ceiling | Floor | Round, [number]) => call_rounding_function(function, number),
        (TotalOffsetMinutes, [Value::DateTimeOffset(instant)]) => {
            let minutes = instant.offset().local_minus_utc() / 60;
            Some(Value::Integer(minutes.into()))
        }
        (TotalSeconds, [Value::Duration(duration)]) => total_seconds(*duration).map(Value::Decimal),
        (_, [Value::DateTimeOffset(instant)]) => {
            let local = local_date_time(instant);
            call_date_function(function, local.date())
                .or_else(|| call_time_function(function, local.time()))
        }
        (_, [Value::Date(date)]) => call_date_function(function, *date),
        (_, [Value::TimeOfDay(time)]) => call_time_function(function, *time),
        _ => None,
    })
}

fn call_string_function(
    function: CanonicalFunction,
    text: &str,
    other_arguments: &[Value<'_>],
) -> Result<Value<'static>> {
    Ok(match (function, other_arguments) {
        (Contains, [Value::String(part)]) => Value::Boolean(text.contains(&**part)),
        (StartsWith, [Value::String(part)]) => Value::Boolean(text.starts_with(&**part)),
        (EndsWith, [Value::String(part)]) => Value::Boolean(text.ends_with(&**part)),
        (IndexOf, [Value::String(part)]) => {
            let halves = text.split_once(&**part);
            index_value(halves.map(|(before, _)| before.chars().count()))
        }
        (Concat, [Value::String(part)]) => string_value(format!("{text}{part}")),
        (Length, []) => length_value(text.chars().count()),
        (ToLower, []) => string_value(text.to_lowercase()),
        (ToUpper, []) => string_value(text.to_uppercase()),
        (Trim, []) => string_value(text.trim().to_owned()),
        (Substring, bounds) => match SubstringRange::new(text.chars().count(), bounds)? {
            Some(range) => string_value(range.apply(text.chars()).collect()),
            None => Value::Null,
        },
        _ => Value::Null,
    })
}

/// Computes `replace`. Nested calls multiply the length, so the limit is checked before the result
/// is built.
fn replace(limits: &Limits, text: &str, old: &str, new: &str) -> Result<Value<'static>> {
    let growth = if old.is_empty() {
        0
    } else {
        text.matches(old).count().saturating_mul(new.len())
    };
    let length = text.len().saturating_add(growth);
    limits.held_bytes.check(length, "The result of replace")?;
    Ok(string_value(if old.is_empty() {
        text.to_owned()
    } else {
        text.replace(old, new)
    }))
}

/// The characters or members that `substring` selects.
#[derive(Clone, Copy)]
struct SubstringRange {
    skip: usize,
    take: usize,
}

impl SubstringRange {
    /// Reads the start and the optional length that follow the first argument of `substring`. A
    /// negative start counts from the end. The result is `None` if a bound is null.
    fn new(total_length: usize, bounds: &[Value<'_>]) -> Result<Option<Self>> {
        let (start, length) = match bounds {
            [Value::Integer(start)] => (*start, i64::MAX),
            [Value::Integer(start), Value::Integer(length)] => (*start, *length),
            _ => return Ok(None),
        };
        let take = usize::try_from(length).map_err(|_| {
            Code::EvaluationFailed.error(format!("substring cannot have the length {length}"))
        })?;
        let distance = usize::try_from(start.unsigned_abs()).unwrap_or(usize::MAX);
        let skip = if start < 0 {
            total_length.saturating_sub(distance)
        } else {
            distance
        };
        Ok(Some(Self { skip, take }))
    }

    fn apply<I: Iterator>(self, items: I) -> impl Iterator<Item = I::Item> {
        items.skip(self.skip).take(self.take)
    }
}

fn call_date_function(function: CanonicalFunction, date: NaiveDate) -> Option<Value<'static>> {
    Some(match function {
        Date => Value::Date(date),
        Year => Value::Integer(date.year().into()),
        Month => Value::Integer(date.month().into()),
        Day => Value::Integer(date.day().into()),
        _ => return None,
    })
}

fn call_time_function(function: CanonicalFunction, time: NaiveTime) -> Option<Value<'static>> {
    Some(match function {
        Time => Value::TimeOfDay(time),
        Hour => Value::Integer(time.hour().into()),
        Minute => Value::Integer(time.minute().into()),
        Second => Value::Integer(time.second().into()),
        FractionalSeconds => {
            // `chrono` represents a leap second as a billion nanoseconds or more.
            let nanoseconds = time.nanosecond().min(999_999_999);
            Value::Decimal(Decimal::new(nanoseconds.into(), 9).normalize())
        }
        _ => return None,
    })
}

/// Computes `ceiling`, `floor` or `round`: exactly for an integer or a decimal, else as a double.
fn call_rounding_function(
    function: CanonicalFunction,
    number: &Value<'_>,
) -> Option<Value<'static>> {
    let (strategy, round_double): (_, fn(f64) -> f64) = match function {
        Ceiling => (RoundingStrategy::ToPositiveInfinity, f64::ceil),
        Floor => (RoundingStrategy::ToNegativeInfinity, f64::floor),
        _ => (RoundingStrategy::MidpointAwayFromZero, f64::round),
    };
    match number.to_decimal() {
        Some(decimal) => Some(Value::Decimal(decimal.round_dp_with_strategy(0, strategy))),
        None => number.to_double().map(round_double).map(Value::Double),
    }
}

/// The date and time of an instant in the time zone of its offset.
fn local_date_time(instant: &DateTime<FixedOffset>) -> NaiveDateTime {
    instant
        .naive_utc()
        .checked_add_offset(*instant.offset())
        .unwrap_or(instant.naive_utc())
}

fn min_date_time() -> Option<Value<'static>> {
    let date = NaiveDate::from_ymd_opt(1, 1, 1)?;
    Some(utc_value(date.and_time(NaiveTime::MIN)))
}

fn max_date_time() -> Option<Value<'static>> {
    let date = NaiveDate::from_ymd_opt(9999, 12, 31)?;
    let time = NaiveTime::from_hms_nano_opt(23, 59, 59, 999_999_999)?;
    Some(utc_value(date.and_time(time)))
}

fn utc_value(date_time: NaiveDateTime) -> Value<'static> {
    Value::DateTimeOffset(date_time.and_utc().fixed_offset())
}

fn length_value(length: usize) -> Value<'static> {
    Value::Integer(length as i64)
}

/// The result of `indexof`, which is -1 if nothing is found.
fn index_value(position: Option<usize>) -> Value<'static> {
    position.map_or(Value::Integer(-1), length_value)
}

fn string_value(text: String) -> Value<'static> {
    Value::String(Cow::Owned(text))
}
