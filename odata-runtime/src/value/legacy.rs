//! Reads values from OData 2.0 and 3.0 clients, which have fewer types than the model.
//!
//! To such a client, a date is an instant at midnight, a time of day is a duration, and an instant
//! may have no offset.

use chrono::{DateTime, FixedOffset, NaiveTime, TimeDelta};

use super::{Primitive, Value, ValueError, text};
use crate::support::wording::excerpt;

/// Reads a value in the forms of OData 2.0 and 3.0, in addition to those that [`text::parse`]
/// reads.
pub(crate) fn parse(primitive: Primitive, text: &str) -> Result<Value<'static>, ValueError> {
    match primitive {
        Primitive::DateTimeOffset => parse_instant(unquote(text, "datetimeoffset'")),
        Primitive::Date => match parse_instant(text)? {
            Value::DateTimeOffset(instant) if instant.time() == NaiveTime::MIN => {
                Ok(Value::Date(instant.date_naive()))
            }
            _ => Err(ValueError::new(format!(
                "it is a date, so the time of {} must be 00:00:00",
                excerpt(text)
            ))),
        },
        Primitive::TimeOfDay => match parse_duration(unquote(text, "time'"))? {
            Value::Duration(duration)
                if (TimeDelta::zero()..TimeDelta::days(1)).contains(&duration) =>
            {
                Ok(Value::TimeOfDay(NaiveTime::MIN + duration))
            }
            _ => Err(ValueError::new(format!(
                "it is a time of day, which {} is not",
                excerpt(text)
            ))),
        },
        Primitive::Duration => parse_duration(unquote(text, "time'")),
        Primitive::Guid => text::parse(primitive, unquote(text, "guid'")),
        Primitive::Boolean if matches!(text, "0" | "1") => Ok(Value::Boolean(text == "1")),
        Primitive::Int64 => text::parse(primitive, strip_type_suffix(text, ['L', 'l'])),
        Primitive::Decimal => text::parse(primitive, strip_type_suffix(text, ['M', 'm'])),
        Primitive::Double => text::parse(primitive, strip_type_suffix(text, ['D', 'd'])),
        Primitive::Single => text::parse(primitive, strip_type_suffix(text, ['F', 'f'])),
        _ => text::parse(primitive, text),
    }
}

/// Returns the text between `prefix` and a closing quote, or all of `text` if it lacks either.
fn unquote<'a>(text: &'a str, prefix: &str) -> &'a str {
    text.strip_prefix(prefix)
        .and_then(|rest| rest.strip_suffix('\''))
        .unwrap_or(text)
}

/// Removes the letter that gives the type of a number, as in `1.5f`. The `F` of `INF` stays.
fn strip_type_suffix(text: &str, suffix: [char; 2]) -> &str {
    if text.ends_with("INF") {
        return text;
    }
    text.strip_suffix(suffix).unwrap_or(text)
}

/// Reads a duration, which may also be written as a time of day.
fn parse_duration(text: &str) -> Result<Value<'static>, ValueError> {
    match text::parse(Primitive::TimeOfDay, text) {
        Ok(Value::TimeOfDay(time)) => Ok(Value::Duration(time - NaiveTime::MIN)),
        _ => text::parse(Primitive::Duration, text),
    }
}

/// Reads an instant that is written as `/Date(…)/`, as a date, or as a date and a time. An instant
/// without an offset is in UTC.
fn parse_instant(text: &str) -> Result<Value<'static>, ValueError> {
    if let Some(inner) = text
        .strip_prefix("/Date(")
        .and_then(|text| text.strip_suffix(")/"))
    {
        let invalid = || {
            ValueError::new(format!(
                "'{}' is not /Date(milliseconds)/ of a time in range",
                excerpt(text)
            ))
        };
        return parse_epoch_milliseconds(inner)
            .map(Value::DateTimeOffset)
            .ok_or_else(invalid);
    }
    // If a query string did not escape the `+` of an offset, that `+` has been decoded as a space.
    let with_offset = match text.split_once(['T', 't']) {
        Some((_, time)) if time.contains(['Z', 'z', '+', '-', ' ']) => text.replace(' ', "+"),
        Some(_) => format!("{text}Z"),
        None => format!("{text}T00:00Z"),
    };
    text::parse(Primitive::DateTimeOffset, &with_offset).map_err(|error| {
        if !error.is_malformed() {
            return error;
        }
        ValueError::malformed(format!(
            "'{}' is not a time; the form is YYYY-MM-DDThh:mm:ss",
            excerpt(text)
        ))
    })
}

/// Reads the inside of `/Date(…)/`: the milliseconds since 1970 in local time, optionally followed
/// by the offset from UTC in minutes.
fn parse_epoch_milliseconds(text: &str) -> Option<DateTime<FixedOffset>> {
    // A sign at the very start belongs to the milliseconds.
    let (milliseconds, minutes) = match text.rfind(['+', '-']) {
        Some(offset_start) if offset_start > 0 => text.split_at_checked(offset_start)?,
        _ => (text, "0"),
    };
    let offset_seconds = minutes.parse::<i32>().ok()?.checked_mul(60)?;
    let offset = FixedOffset::east_opt(offset_seconds)?;
    let local = DateTime::from_timestamp_millis(milliseconds.parse().ok()?)?.naive_utc();
    local.and_local_timezone(offset).single()
}
