//! How the two databases keep each type.

use odata_runtime::Value;
use odata_runtime::chrono::{Datelike, NaiveTime, Timelike};
use odata_runtime::store::{Column, Type};

use super::quoted;
use crate::catalog::{Form, Native};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dialect {
    Sqlite,
    Postgres,
}

impl Dialect {
    pub(crate) fn pick<T>(self, sqlite: T, postgres: T) -> T {
        if self == Self::Sqlite {
            sqlite
        } else {
            postgres
        }
    }

    /// In PostgreSQL, what comes before a dot is the schema.
    pub(crate) fn table(self, name: &str) -> String {
        match name.split_once('.').filter(|_| self == Self::Postgres) {
            Some((schema, table)) => format!("{}.{}", quoted(schema), quoted(table)),
            None => quoted(name),
        }
    }

    /// In SQLite a name with `TEXT` in it keeps text as it is, and the rest of the name says that the text is in our form.
    pub(crate) fn column_type(self, ty: Type) -> &'static str {
        let (sqlite, postgres) = match ty {
            Type::Boolean => ("BOOLEAN", "boolean"),
            Type::Int16 => ("INTEGER", "smallint"),
            Type::Int32 => ("INTEGER", "integer"),
            Type::Int64 => ("INTEGER", "bigint"),
            Type::Single => ("REAL", "real"),
            Type::Double => ("REAL", "double precision"),
            Type::Decimal => ("DECIMAL_TEXT", "numeric"),
            Type::Binary => ("BLOB", "bytea"),
            Type::Guid => ("UUID_TEXT", "uuid"),
            Type::Date => ("DATE_TEXT", "date"),
            Type::TimeOfDay => ("TIME_TEXT", "time without time zone"),
            Type::DateTimeOffset => ("TIMESTAMP_TEXT", "timestamp with time zone"),
            Type::Duration => ("INTEGER", "interval"),
            Type::Json => ("TEXT", "jsonb"),
            _ => ("TEXT", "text"),
        };
        self.pick(sqlite, postgres)
    }

    /// How a column that exists serves for one of the model's, if it does.
    pub(crate) fn form(self, column: &Column, native: &Native) -> Option<Form> {
        let (ty, name) = (column.ty(), native.ty.as_str());
        let (own, has) = (name == self.column_type(ty), |parts: &[&str]| {
            parts.iter().any(|part| name.contains(part))
        });
        let named = !column.members().is_empty();
        if self == Self::Sqlite {
            // These are SQLite's rules for a column's affinity.
            let (integer, text) = (has(&["INT"]), has(&["CHAR", "CLOB", "TEXT"]));
            return match ty {
                _ if own => Some(Form::Own),
                _ if named && text => Some(Form::Names),
                Type::String | Type::Json => {
                    (text || name.is_empty() || name == "JSON").then_some(Form::Own)
                }
                Type::Binary => name.is_empty().then_some(Form::Own),
                Type::Single => (!text).then_some(Form::Converted),
                Type::Decimal => Some(Form::Converted),
                Type::Guid | Type::Date | Type::TimeOfDay | Type::DateTimeOffset => {
                    (!integer).then_some(Form::Converted)
                }
                _ => (!text).then_some(Form::Own),
            };
        }
        let (integer, text) = (
            matches!(name, "smallint" | "integer" | "bigint"),
            matches!(name, "text" | "character varying"),
        );
        match ty {
            _ if named && (text || name == "enum") => Some(Form::Names),
            Type::String if text && !native.collated => Some(Form::Own),
            Type::String => {
                (text || matches!(name, "character" | "citext" | "enum")).then_some(Form::Converted)
            }
            _ if own || (ty.is_integer() && integer) => Some(Form::Own),
            Type::Json
                if matches!(
                    name,
                    "text[]" | "character varying[]" | "smallint[]" | "integer[]" | "bigint[]"
                ) =>
            {
                Some(Form::Array)
            }
            Type::Json => (text || name == "json").then_some(Form::Converted),
            Type::Decimal => integer.then_some(Form::Converted),
            Type::Single => (name == "double precision").then_some(Form::Converted),
            Type::DateTimeOffset => {
                (name == "timestamp without time zone").then_some(Form::Converted)
            }
            _ => None,
        }
    }

    /// Why a value cannot be stored, if it cannot.
    pub(crate) fn flaw(self, value: &Value<'_>, ty: Type) -> Option<&'static str> {
        let outside = |year: i32| !(1..=9999).contains(&year);
        match value {
            Value::String(text)
                if self == Self::Postgres
                    && (text.contains('\0')
                        || (ty == Type::Json && text.replace("\\\\", "").contains("\\u0000"))) =>
            {
                Some("PostgreSQL has no character U+0000")
            }
            Value::Date(date) if outside(date.year()) => Some("the year must be from 1 to 9999"),
            Value::DateTimeOffset(instant) if outside(instant.year()) => {
                Some("the year must be from 1 to 9999")
            }
            Value::Duration(span)
                if self
                    .pick(span.num_nanoseconds(), span.num_microseconds())
                    .is_none() =>
            {
                Some("it is too long")
            }
            _ => None,
        }
    }

    /// Whether the database can compare with this very value. PostgreSQL keeps microseconds.
    pub(super) fn is_exact(self, value: &Value<'_>, ty: Type) -> bool {
        let nanos = match value {
            Value::DateTimeOffset(instant) => instant.nanosecond(),
            Value::TimeOfDay(time) => time.nanosecond(),
            Value::Duration(span) => span.subsec_nanos().unsigned_abs(),
            _ => 0,
        };
        self.flaw(value, ty).is_none() && (self == Self::Sqlite || nanos.is_multiple_of(1_000))
    }

    /// A value as the text that the database reads. In SQLite, times have one width, so that they sort as text.
    pub(crate) fn text(self, value: &Value<'_>) -> Option<String> {
        let clock = |time: &NaiveTime| {
            let (seconds, nanos) = (
                time.num_seconds_from_midnight(),
                time.nanosecond().min(999_999_999),
            );
            let whole = format!(
                "{:02}:{:02}:{:02}",
                seconds / 3600,
                seconds / 60 % 60,
                seconds % 60
            );
            self.pick(
                format!("{whole}.{nanos:09}"),
                format!("{whole}.{:06}", nanos / 1_000),
            )
        };
        Some(match value {
            Value::Boolean(value) => value.to_string(),
            Value::Integer(value) => value.to_string(),
            Value::Single(value) => format!("{value:?}"),
            Value::Double(value) => format!("{value:?}"),
            Value::Decimal(value) if value.is_zero() => value.abs().to_string(),
            Value::Decimal(value) => value.to_string(),
            Value::String(text) => text.to_string(),
            Value::Guid(id) => id.to_string(),
            Value::Date(date) => date.to_string(),
            Value::TimeOfDay(time) => clock(time),
            Value::DateTimeOffset(instant) => {
                format!(
                    "{}T{}Z",
                    instant.naive_utc().date(),
                    clock(&instant.naive_utc().time())
                )
            }
            Value::Duration(span) => format!("{} microseconds", span.num_microseconds()?),
            _ => return None,
        })
    }
}
