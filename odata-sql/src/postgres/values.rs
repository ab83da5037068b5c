//! Values to and from PostgreSQL. Parameters go as text, which a column of any type reads.

use std::error::Error;

use bytes::BytesMut;
use odata_runtime::Value;
use odata_runtime::chrono::{DateTime, NaiveDateTime, NaiveTime, TimeDelta};
use odata_runtime::rust_decimal::Decimal;
use odata_runtime::uuid::Uuid;
use postgres_protocol::types;
use tokio_postgres::types::{Format, FromSql, IsNull, ToSql, Type, to_sql_checked};

use crate::sql::Dialect;

type Converted<T> = Result<T, Box<dyn Error + Send + Sync>>;

#[derive(Debug)]
pub(super) struct Parameter<'a>(pub(super) &'a Value<'static>);

impl ToSql for Parameter<'_> {
    fn to_sql(&self, _: &Type, out: &mut BytesMut) -> Converted<IsNull> {
        let member = |member: &Value<'_>| match Dialect::Postgres.text(member) {
            Some(text) => format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")),
            None => "NULL".to_owned(),
        };
        match self.0 {
            Value::Null => return Ok(IsNull::Yes),
            Value::Binary(bytes) => out.extend_from_slice(bytes),
            Value::Collection(members) => out.extend_from_slice(
                format!(
                    "{{{}}}",
                    members.iter().map(member).collect::<Vec<_>>().join(",")
                )
                .as_bytes(),
            ),
            other => out.extend_from_slice(
                Dialect::Postgres
                    .text(other)
                    .ok_or("the value has no text")?
                    .as_bytes(),
            ),
        }
        Ok(IsNull::No)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    fn encode_format(&self, _: &Type) -> Format {
        if matches!(self.0, Value::Binary(_)) {
            Format::Binary
        } else {
            Format::Text
        }
    }

    to_sql_checked!();
}

pub(super) struct Cell(pub(super) Value<'static>);

/// Digits in base 10,000, after their count, the weight of the first, the sign and the scale. `rust_decimal`'s own
/// reader rounds what does not fit, and this one refuses it.
fn numeric(raw: &[u8]) -> Option<Decimal> {
    let (head, digits) = raw.as_chunks().0.split_first_chunk()?;
    let [_, weight, sign @ (0 | 0x4000), scale] = head.map(i16::from_be_bytes) else {
        return None;
    };
    let mut units = digits.iter().try_fold(0_i128, |units, digit| {
        units
            .checked_mul(10_000)?
            .checked_add(i16::from_be_bytes(*digit).into())
    })?;
    let mut exponent = if units == 0 {
        0
    } else {
        4 * (i32::from(weight) + 1 - digits.len() as i32)
    };
    while exponent < 0 && units % 10 == 0 {
        (units, exponent) = (units / 10, exponent + 1);
    }
    let units = units.checked_mul(10_i128.checked_pow(exponent.max(0).unsigned_abs())?)?;
    let mut number = Decimal::try_from_i128_with_scale(
        if sign == 0 { units } else { -units },
        exponent.min(0).unsigned_abs(),
    )
    .ok()?;
    number.rescale(u32::from(scale.unsigned_abs()).clamp(number.scale(), Decimal::MAX_SCALE));
    Some(number)
}

/// PostgreSQL counts from the year 2000.
fn after_2000(span: Option<TimeDelta>) -> Option<NaiveDateTime> {
    DateTime::from_timestamp(946_684_800, 0)?
        .naive_utc()
        .checked_add_signed(span?)
}

/// Microseconds, days and months. A month counts as 30 days, as it does when PostgreSQL compares.
fn interval(raw: &[u8]) -> Option<TimeDelta> {
    let (micros, rest) = raw.split_first_chunk()?;
    let [days, months] = rest.as_chunks().0 else {
        return None;
    };
    let days = i64::from(i32::from_be_bytes(*days)) + 30 * i64::from(i32::from_be_bytes(*months));
    TimeDelta::microseconds(i64::from_be_bytes(*micros)).checked_add(&TimeDelta::try_days(days)?)
}

impl FromSql<'_> for Cell {
    fn from_sql(ty: &Type, raw: &[u8]) -> Converted<Self> {
        let text =
            |raw| types::text_from_sql(raw).map(|text| Some(Value::String(text.to_owned().into())));
        let value = match *ty {
            Type::BOOL => Some(Value::Boolean(types::bool_from_sql(raw)?)),
            Type::INT2 => Some(Value::Integer(types::int2_from_sql(raw)?.into())),
            Type::INT4 => Some(Value::Integer(types::int4_from_sql(raw)?.into())),
            Type::INT8 => Some(Value::Integer(types::int8_from_sql(raw)?)),
            Type::FLOAT4 => Some(Value::Single(types::float4_from_sql(raw)?)),
            Type::FLOAT8 => Some(Value::Double(types::float8_from_sql(raw)?)),
            Type::NUMERIC => numeric(raw).map(Value::Decimal),
            Type::TEXT | Type::VARCHAR => text(raw)?,
            Type::JSONB => text(raw.get(1..).unwrap_or_default())?,
            Type::BYTEA => Some(Value::Binary(raw.to_vec().into())),
            Type::UUID => Some(Value::Guid(
                Uuid::from_slice(raw).map_err(|error| error.to_string())?,
            )),
            Type::DATE => after_2000(TimeDelta::try_days(types::date_from_sql(raw)?.into()))
                .map(|day| Value::Date(day.date())),
            Type::TIME => Some(Value::TimeOfDay(
                NaiveTime::MIN + TimeDelta::microseconds(types::time_from_sql(raw)?),
            )),
            Type::TIMESTAMPTZ => after_2000(Some(TimeDelta::microseconds(
                types::timestamp_from_sql(raw)?,
            )))
            .map(|utc| Value::DateTimeOffset(utc.and_utc().fixed_offset())),
            Type::INTERVAL => interval(raw).map(Value::Duration),
            _ => None,
        };
        value
            .map(Self)
            .ok_or_else(|| format!("a value of the type {ty} does not fit the model").into())
    }

    fn from_sql_null(_: &Type) -> Converted<Self> {
        Ok(Self(Value::Null))
    }

    fn accepts(_: &Type) -> bool {
        true
    }
}
