//! Values to and from SQLite's five kinds. Reading also takes the forms that other programs write.

use std::cmp::Ordering;

use odata_runtime::Value;
use odata_runtime::chrono::{DateTime, NaiveDate, NaiveTime, TimeDelta};
use odata_runtime::rust_decimal::Decimal;
use odata_runtime::store::Type;
use odata_runtime::uuid::Uuid;
use rusqlite::types::{Value as Sql, ValueRef};

use super::functions::undecided;
use crate::sql::Dialect;

/// NaN is text, because SQLite would make it null. Text sorts after every number, as NaN does.
pub(super) fn written(value: &Value<'_>) -> rusqlite::Result<Sql> {
    let real = |number: f64| {
        if number.is_nan() {
            Sql::Text("NaN".to_owned())
        } else {
            Sql::Real(number)
        }
    };
    Ok(match value {
        _ if Dialect::Sqlite.flaw(value, Type::String).is_some() => return Err(undecided()),
        Value::Boolean(value) => Sql::Integer((*value).into()),
        Value::Integer(value) => Sql::Integer(*value),
        Value::Single(value) => real((*value).into()),
        Value::Double(value) => real(*value),
        Value::Binary(bytes) => Sql::Blob(bytes.to_vec()),
        Value::Duration(span) => span.num_nanoseconds().into(),
        other => Dialect::Sqlite.text(other).into(),
    })
}

/// The digits of a short decimal in its usual form, and how many of them come after the point.
fn plain(text: &[u8]) -> Option<(i64, u32)> {
    let (sign, text) = text.strip_prefix(b"-").map_or((1, text), |rest| (-1, rest));
    let (mut digits, mut point) = (0, None);
    (text.len() <= 18 && text.last()?.is_ascii_digit()).then_some(())?;
    for (position, byte) in text.iter().enumerate() {
        match byte {
            b'0'..=b'9' => digits = digits * 10 + i64::from(byte - b'0'),
            b'.' if point.is_none() => point = Some(position + 1),
            _ => return None,
        }
    }
    Some((
        sign * digits,
        point.map_or(0, |point| (text.len() - point) as u32),
    ))
}

pub(super) fn decimal(text: &[u8]) -> Option<Decimal> {
    plain(text)
        .map(|(digits, scale)| Decimal::new(digits, scale))
        .or_else(|| {
            let text = std::str::from_utf8(text).ok()?;
            Decimal::from_str_exact(text)
                .or_else(|_| Decimal::from_scientific(text))
                .ok()
        })
}

pub(super) fn compare_decimals(left: &str, right: &str) -> Ordering {
    let scaled = |digits: i64, by: u32| i128::from(digits) * i128::from(10_i64.pow(by));
    match plain(left.as_bytes()).zip(plain(right.as_bytes())) {
        Some(((left, own), (right, other))) => scaled(left, other).cmp(&scaled(right, own)),
        None => decimal(left.as_bytes()).cmp(&decimal(right.as_bytes())),
    }
}

fn date(text: &str) -> Option<NaiveDate> {
    let number = |digits: &[u8]| {
        digits.iter().try_fold(0, |sum, digit| {
            Some(sum * 10 + char::from(*digit).to_digit(10)?)
        })
    };
    let [a, b, c, d, b'-', e, f, b'-', g, h] = *text.as_bytes().first_chunk()? else {
        return None;
    };
    NaiveDate::from_ymd_opt(
        number(&[a, b, c, d])? as i32,
        number(&[e, f])?,
        number(&[g, h])?,
    )
}

fn instant(text: &str) -> Option<Value<'static>> {
    let utc = match DateTime::parse_from_rfc3339(text) {
        Ok(instant) => instant.naive_utc(),
        Err(_) => text
            .replacen(' ', "T", 1)
            .parse()
            .ok()
            .or_else(|| Some(text.parse::<NaiveDate>().ok()?.and_time(NaiveTime::MIN)))?,
    };
    Some(Value::DateTimeOffset(utc.and_utc().fixed_offset()))
}

pub(super) fn read(cell: ValueRef<'_>, ty: Type) -> Option<Value<'_>> {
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
            Value::Decimal(decimal(number.to_string().as_bytes())?)
        }
        (ValueRef::Blob(bytes), Type::Binary) => Value::Binary(bytes.into()),
        (ValueRef::Blob(bytes), Type::Guid) => Value::Guid(Uuid::from_slice(bytes).ok()?),
        (ValueRef::Text(bytes), Type::Decimal) => Value::Decimal(decimal(bytes)?),
        (ValueRef::Text(bytes), _) => match (std::str::from_utf8(bytes).ok()?, ty) {
            (text, Type::String | Type::Json) => Value::String(text.into()),
            (text, Type::Guid) => Value::Guid(text.parse().ok()?),
            (text, Type::Date) => Value::Date(date(text).or_else(|| text.get(..10)?.parse().ok())?),
            (text, Type::TimeOfDay) => Value::TimeOfDay(text.parse().ok()?),
            (text, Type::DateTimeOffset) => instant(text)?,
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
        let texts = "0 0.00 -0.5 .5 1 1.0 9.99 10 -10.01 007 1e3 999999999999999999 0.0000000000000001 1234567890123456789.5";
        let full = |text| {
            Decimal::from_str_exact(text)
                .or_else(|_| Decimal::from_scientific(text))
                .unwrap()
        };
        for left in texts.split(' ') {
            assert_eq!(
                decimal(left.as_bytes()).unwrap().to_string(),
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
            ["", "-", "1.2.3", "1x2"].map(|text| decimal(text.as_bytes())),
            [None; 4]
        );
    }
}
