//! Values to and from SQLite's five kinds. Reading also takes the forms that other programs write.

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
    let real = |number: f64| if number.is_nan() { Sql::Text("NaN".to_owned()) } else { Sql::Real(number) };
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

pub(super) fn decimal(text: &str) -> Option<Decimal> {
    Decimal::from_str_exact(text).or_else(|_| Decimal::from_scientific(text)).ok()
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
    let float = |number: f64| if ty == Type::Single { Value::Single(number as f32) } else { Value::Double(number) };
    Some(match (cell, ty) {
        (ValueRef::Null, _) => Value::Null,
        (ValueRef::Integer(number), _) if ty.is_integer() => Value::Integer(number),
        (ValueRef::Integer(number), Type::Boolean) => Value::Boolean(number != 0),
        (ValueRef::Integer(number), Type::Decimal) => Value::Decimal(number.into()),
        (ValueRef::Integer(number), Type::Duration) => Value::Duration(TimeDelta::nanoseconds(number)),
        (ValueRef::Integer(number), _) if ty.is_float() => float(number as f64),
        (ValueRef::Real(number), _) if ty.is_float() => float(number),
        (ValueRef::Real(number), Type::Decimal) => Value::Decimal(decimal(&number.to_string())?),
        (ValueRef::Blob(bytes), Type::Binary) => Value::Binary(bytes.into()),
        (ValueRef::Blob(bytes), Type::Guid) => Value::Guid(Uuid::from_slice(bytes).ok()?),
        (ValueRef::Text(bytes), _) => match (std::str::from_utf8(bytes).ok()?, ty) {
            (text, Type::String | Type::Json) => Value::String(text.into()),
            (text, Type::Decimal) => Value::Decimal(decimal(text)?),
            (text, Type::Guid) => Value::Guid(text.parse().ok()?),
            (text, Type::Date) => Value::Date(text.get(..10)?.parse().ok()?),
            (text, Type::TimeOfDay) => Value::TimeOfDay(text.parse().ok()?),
            (text, Type::DateTimeOffset) => instant(text)?,
            ("NaN", _) if ty.is_float() => float(f64::NAN),
            _ => return None,
        },
        _ => return None,
    })
}
