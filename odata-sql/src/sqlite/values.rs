//! Converts values to and from SQLite's five storage classes. Reading also accepts the formats that
//! other programs write.

use std::cmp::Ordering;

use odata_runtime::Value;
use odata_runtime::chrono::{DateTime, NaiveDate, NaiveTime, TimeDelta};
use odata_runtime::rust_decimal::Decimal;
use odata_runtime::store::Type;
use odata_runtime::uuid::Uuid;
use rusqlite::types::{Value as SqlValue, ValueRef};

use super::functions::undecided_error;
use crate::sql::Dialect;

/// Converts a value for SQLite. NaN becomes text, because SQLite would make it null. Text sorts
/// after every number, as NaN does.
pub(super) fn to_sqlite(value: &Value<'_>) -> rusqlite::Result<SqlValue> {
    let real = |number: f64| {
        if number.is_nan() {
            SqlValue::Text("NaN".to_owned())
        } else {
            SqlValue::Real(number)
        }
    };
    Ok(match value {
        _ if Dialect::Sqlite
            .why_unstorable(value, Type::String)
            .is_some() =>
        {
            return Err(undecided_error());
        }
        Value::Boolean(value) => SqlValue::Integer((*value).into()),
        Value::Integer(value) => SqlValue::Integer(*value),
        Value::Single(value) => real((*value).into()),
        Value::Double(value) => real(*value),
        Value::Binary(bytes) => SqlValue::Blob(bytes.to_vec()),
        Value::Duration(span) => span.num_nanoseconds().into(),
        other => Dialect::Sqlite.value_text(other).into(),
    })
}

/// A decimal that is short enough to be parsed and compared without [`Decimal`], which is slower.
struct ShortDecimal {
    /// All the digits as one signed integer.
    mantissa: i64,
    /// How many of the digits come after the point.
    scale: u32,
}

impl ShortDecimal {
    /// Parses an optional minus sign and up to 18 characters, which are digits and at most one
    /// point.
    fn parse(text: &[u8]) -> Option<Self> {
        let (sign, text) = match text.strip_prefix(b"-") {
            Some(rest) => (-1, rest),
            None => (1, text),
        };
        if text.len() > 18 || !text.last()?.is_ascii_digit() {
            return None;
        }
        let mut digits = 0;
        let mut fraction_start = None;
        for (position, byte) in text.iter().enumerate() {
            match byte {
                b'0'..=b'9' => digits = digits * 10 + i64::from(byte - b'0'),
                b'.' if fraction_start.is_none() => fraction_start = Some(position + 1),
                _ => return None,
            }
        }
        Some(Self {
            mantissa: sign * digits,
            scale: fraction_start.map_or(0, |start| (text.len() - start) as u32),
        })
    }

    /// The mantissa with some zeros appended.
    fn shifted_mantissa(&self, zeros: u32) -> i128 {
        i128::from(self.mantissa) * i128::from(10_i64.pow(zeros))
    }
}

pub(super) fn parse_decimal(text: &[u8]) -> Option<Decimal> {
    if let Some(short) = ShortDecimal::parse(text) {
        return Some(Decimal::new(short.mantissa, short.scale));
    }
    let text = std::str::from_utf8(text).ok()?;
    Decimal::from_str_exact(text)
        .or_else(|_| Decimal::from_scientific(text))
        .ok()
}

/// Compares two texts as numbers, for the collation `decimal`.
pub(super) fn compare_decimals(left: &str, right: &str) -> Ordering {
    if let Some(left) = ShortDecimal::parse(left.as_bytes())
        && let Some(right) = ShortDecimal::parse(right.as_bytes())
    {
        return left
            .shifted_mantissa(right.scale)
            .cmp(&right.shifted_mantissa(left.scale));
    }
    parse_decimal(left.as_bytes()).cmp(&parse_decimal(right.as_bytes()))
}

/// Parses the `YYYY-MM-DD` at the start of a text, without the cost of a general parser.
fn parse_date(text: &str) -> Option<NaiveDate> {
    let number = |digits: &[u8]| {
        digits.iter().try_fold(0, |sum, digit| {
            Some(sum * 10 + char::from(*digit).to_digit(10)?)
        })
    };
    let [y1, y2, y3, y4, b'-', m1, m2, b'-', d1, d2] = *text.as_bytes().first_chunk()? else {
        return None;
    };
    let year = number(&[y1, y2, y3, y4])? as i32;
    NaiveDate::from_ymd_opt(year, number(&[m1, m2])?, number(&[d1, d2])?)
}

/// Parses an RFC 3339 timestamp, or else a date and time or a date alone, which are taken as UTC.
fn parse_instant(text: &str) -> Option<Value<'static>> {
    let utc = if let Ok(instant) = DateTime::parse_from_rfc3339(text) {
        instant.naive_utc()
    } else if let Ok(date_time) = text.replacen(' ', "T", 1).parse() {
        date_time
    } else {
        text.parse::<NaiveDate>().ok()?.and_time(NaiveTime::MIN)
    };
    Some(Value::DateTimeOffset(utc.and_utc().fixed_offset()))
}

/// Reads a SQLite value as the given type, or returns `None` if it is not a value of that type.
pub(super) fn from_sqlite(cell: ValueRef<'_>, ty: Type) -> Option<Value<'_>> {
    let float = |number: f64| {
        if ty == Type::Single {
            Value::Single(number as f32)
        } else {
            Value::Double(number)
        }
    };
    Some(match (cell, ty) {
        (ValueRef::Null, _) => Value::Null,
        (ValueRef::Integer(number), _) if ty.is_integer() => Value::Integer(number),
        (ValueRef::Integer(number), Type::Boolean) => Value::Boolean(number != 0),
        (ValueRef::Integer(number), Type::Decimal) => Value::Decimal(number.into()),
        (ValueRef::Integer(number), Type::Duration) => {
            Value::Duration(TimeDelta::nanoseconds(number))
        }
        (ValueRef::Integer(number), _) if ty.is_float() => float(number as f64),
        (ValueRef::Real(number), _) if ty.is_float() => float(number),
        (ValueRef::Real(number), Type::Decimal) => {
            Value::Decimal(parse_decimal(number.to_string().as_bytes())?)
        }
        (ValueRef::Blob(bytes), Type::Binary) => Value::Binary(bytes.into()),
        (ValueRef::Blob(bytes), Type::Guid) => Value::Guid(Uuid::from_slice(bytes).ok()?),
        (ValueRef::Text(bytes), Type::Decimal) => Value::Decimal(parse_decimal(bytes)?),
        (ValueRef::Text(bytes), _) => match (std::str::from_utf8(bytes).ok()?, ty) {
            (text, Type::String | Type::Json) => Value::String(text.into()),
            (text, Type::Guid) => Value::Guid(text.parse().ok()?),
            (text, Type::Date) => {
                Value::Date(parse_date(text).or_else(|| text.get(..10)?.parse().ok())?)
            }
            (text, Type::TimeOfDay) => Value::TimeOfDay(text.parse().ok()?),
            (text, Type::DateTimeOffset) => parse_instant(text)?,
            ("NaN", _) if ty.is_float() => float(f64::NAN),
            _ => return None,
        },
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_read_and_compare_as_the_full_parser_has_them() {
        let texts = "0 0.00 -0.5 .5 1 1.0 9.99 10 -10.01 007 1e3 \
            999999999999999999 0.0000000000000001 1234567890123456789.5";
        let full = |text| {
            Decimal::from_str_exact(text)
                .or_else(|_| Decimal::from_scientific(text))
                .unwrap()
        };
        for left in texts.split(' ') {
            assert_eq!(
                parse_decimal(left.as_bytes()).unwrap().to_string(),
                full(left).to_string()
            );
            for right in texts.split(' ') {
                assert_eq!(
                    compare_decimals(left, right),
                    full(left).cmp(&full(right)),
                    "{left} {right}"
                );
            }
        }
        assert_eq!(
            ["", "-", "1.2.3", "1x2"].map(|text| parse_decimal(text.as_bytes())),
            [None; 4]
        );
    }
}
