//! Values from clients that have fewer types than the model: to them a date is an instant at midnight, a time of day is
//! a duration, and an instant may have no zone.

use chrono::{DateTime, FixedOffset, NaiveTime, TimeDelta};

use super::{Primitive, Value, ValueError, text};
use crate::support::wording::excerpt;

/// Reads these forms, and all that [`text::parse`] does.
pub(crate) fn parse(primitive: Primitive, text: &str) -> Result<Value<'static>, ValueError> {
    let bare = |prefix: &str| {
        text.strip_prefix(prefix)
            .and_then(|text| text.strip_suffix('\''))
            .unwrap_or(text)
    };
    let without = |suffix: [char; 2]| {
        text.strip_suffix(suffix)
            .filter(|_| !text.ends_with("INF"))
            .unwrap_or(text)
    };
    match primitive {
        Primitive::DateTimeOffset => instant(bare("datetimeoffset'")),
        Primitive::Date => match instant(text)? {
            Value::DateTimeOffset(instant) if instant.time() == NaiveTime::MIN => {
                Ok(Value::Date(instant.date_naive()))
            }
            _ => Err(ValueError::new(format!(
                "it is a date, so the time of {} must be 00:00:00",
                excerpt(text)
            ))),
        },
        Primitive::TimeOfDay => match span(bare("time'"))? {
            Value::Duration(span) if (TimeDelta::zero()..TimeDelta::days(1)).contains(&span) => {
                Ok(Value::TimeOfDay(NaiveTime::MIN + span))
            }
            _ => Err(ValueError::new(format!(
                "it is a time of day, which {} is not",
                excerpt(text)
            ))),
        },
        Primitive::Duration => span(bare("time'")),
        Primitive::Guid => text::parse(primitive, bare("guid'")),
        Primitive::Boolean if matches!(text, "0" | "1") => Ok(Value::Boolean(text == "1")),
        Primitive::Int64 => text::parse(primitive, without(['L', 'l'])),
        Primitive::Decimal => text::parse(primitive, without(['M', 'm'])),
        Primitive::Double => text::parse(primitive, without(['D', 'd'])),
        Primitive::Single => text::parse(primitive, without(['F', 'f'])),
        _ => text::parse(primitive, text),
    }
}

fn span(text: &str) -> Result<Value<'static>, ValueError> {
    match text::parse(Primitive::TimeOfDay, text) {
        Ok(Value::TimeOfDay(time)) => Ok(Value::Duration(time - NaiveTime::MIN)),
        _ => text::parse(Primitive::Duration, text),
    }
}

fn instant(text: &str) -> Result<Value<'static>, ValueError> {
    if let Some(inner) = text
        .strip_prefix("/Date(")
        .and_then(|text| text.strip_suffix(")/"))
    {
        let wrong = || {
            ValueError::new(format!(
                "'{}' is not /Date(milliseconds)/ of a time in range",
                excerpt(text)
            ))
        };
        return ticks(inner).map(Value::DateTimeOffset).ok_or_else(wrong);
    }
    // In a query string, the plus of an offset that was not escaped has become a blank.
    let zoned = match text.split_once(['T', 't']) {
        Some((_, clock)) if clock.contains(['Z', 'z', '+', '-', ' ']) => text.replace(' ', "+"),
        Some(_) => format!("{text}Z"),
        None => format!("{text}T00:00Z"),
    };
    text::parse(Primitive::DateTimeOffset, &zoned).map_err(|error| match error.is_malformed() {
        true => ValueError::malformed(format!(
            "'{}' is not a time; the form is YYYY-MM-DDThh:mm:ss",
            excerpt(text)
        )),
        false => error,
    })
}

/// Milliseconds since 1970 on the local clock, and perhaps that clock's offset in minutes.
fn ticks(text: &str) -> Option<DateTime<FixedOffset>> {
    let sign = text.rfind(['+', '-']).filter(|at| *at > 0);
    let (milliseconds, minutes) = sign.map_or(Some((text, "0")), |at| text.split_at_checked(at))?;
    let offset = FixedOffset::east_opt(minutes.parse::<i32>().ok()?.checked_mul(60)?)?;
    DateTime::from_timestamp_millis(milliseconds.parse().ok()?)?
        .naive_utc()
        .and_local_timezone(offset)
        .single()
}
