//! Describes how SQLite and PostgreSQL differ in their names, column types and values.

use odata_runtime::Value;
use odata_runtime::chrono::{Datelike, NaiveTime, Timelike};
use odata_runtime::store::{Column, Type};

use super::quote_identifier;
use crate::catalog::{DatabaseColumn, Representation};

/// The kind of database that SQL is written for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dialect {
    Sqlite,
    Postgres,
}

impl Dialect {
    /// Returns the first argument for SQLite, and the second for PostgreSQL.
    pub(crate) fn pick<T>(self, sqlite: T, postgres: T) -> T {
        if self == Self::Sqlite {
            sqlite
        } else {
            postgres
        }
    }

    /// Quotes the name of a table. In PostgreSQL, the part before a dot names the schema.
    pub(crate) fn quote_table(self, name: &str) -> String {
        if self == Self::Postgres
            && let Some((schema, table)) = name.split_once('.')
        {
            return format!("{}.{}", quote_identifier(schema), quote_identifier(table));
        }
        quote_identifier(name)
    }

    /// The SQL type of a column that this crate creates.
    ///
    /// SQLite leaves text unchanged in a column whose type contains `TEXT`. The rest of such a name
    /// marks the text as being in this crate's format.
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

    /// How an existing column represents a column of the model, or `None` if its type does not fit.
    pub(crate) fn representation(
        self,
        column: &Column,
        actual: &DatabaseColumn,
    ) -> Option<Representation> {
        match self {
            Self::Sqlite => sqlite_representation(column, actual),
            Self::Postgres => postgres_representation(column, actual),
        }
    }

    /// Says why the database cannot store a value, or returns `None` if it can.
    pub(crate) fn why_unstorable(self, value: &Value<'_>, ty: Type) -> Option<&'static str> {
        let check_year =
            |year: i32| (!(1..=9999).contains(&year)).then_some("the year must be from 1 to 9999");
        match value {
            Value::String(text) if self == Self::Postgres && contains_nul(text, ty) => {
                Some("PostgreSQL has no character U+0000")
            }
            Value::Date(date) => check_year(date.year()),
            Value::DateTimeOffset(instant) => check_year(instant.year()),
            Value::Duration(span) => {
                let ticks = self.pick(span.num_nanoseconds(), span.num_microseconds());
                ticks.is_none().then_some("it is too long")
            }
            _ => None,
        }
    }

    /// Whether the database can hold a value without rounding, and so compare with it. PostgreSQL
    /// keeps only microseconds.
    pub(super) fn represents_exactly(self, value: &Value<'_>, ty: Type) -> bool {
        let nanos = match value {
            Value::DateTimeOffset(instant) => instant.nanosecond(),
            Value::TimeOfDay(time) => time.nanosecond(),
            Value::Duration(span) => span.subsec_nanos().unsigned_abs(),
            _ => 0,
        };
        self.why_unstorable(value, ty).is_none()
            && (self == Self::Sqlite || nanos.is_multiple_of(1_000))
    }

    /// Formats a value as the text that the database reads. Null, binary values and collections
    /// have no such text.
    pub(crate) fn value_text(self, value: &Value<'_>) -> Option<String> {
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
            Value::TimeOfDay(time) => self.time_text(*time),
            Value::DateTimeOffset(instant) => {
                let utc = instant.naive_utc();
                format!("{}T{}Z", utc.date(), self.time_text(utc.time()))
            }
            Value::Duration(span) => format!("{} microseconds", span.num_microseconds()?),
            _ => return None,
        })
    }

    /// Formats a time with a fixed width, so that SQLite can sort times as text.
    fn time_text(self, time: NaiveTime) -> String {
        let seconds = time.num_seconds_from_midnight();
        let nanos = time.nanosecond().min(999_999_999);
        let whole = format!(
            "{:02}:{:02}:{:02}",
            seconds / 3600,
            seconds / 60 % 60,
            seconds % 60
        );
        match self {
            Self::Sqlite => format!("{whole}.{nanos:09}"),
            Self::Postgres => format!("{whole}.{:06}", nanos / 1_000),
        }
    }
}

/// Whether a string has the character U+0000, either as it is or as an escape in JSON.
fn contains_nul(text: &str, ty: Type) -> bool {
    text.contains('\0') || (ty == Type::Json && text.replace("\\\\", "").contains("\\u0000"))
}

fn sqlite_representation(column: &Column, actual: &DatabaseColumn) -> Option<Representation> {
    use Representation::{Converted, MemberNames, Standard};
    let ty = column.ty();
    let type_name = actual.type_name.as_str();
    if type_name == Dialect::Sqlite.column_type(ty) {
        return Some(Standard);
    }
    // These are SQLite's rules for a column's affinity.
    let is_integer = type_name.contains("INT");
    let is_text = ["CHAR", "CLOB", "TEXT"]
        .iter()
        .any(|part| type_name.contains(part));
    let is_enumeration = !column.members().is_empty();
    if is_enumeration && is_text {
        return Some(MemberNames);
    }
    match ty {
        Type::String | Type::Json => {
            (is_text || type_name.is_empty() || type_name == "JSON").then_some(Standard)
        }
        Type::Binary => type_name.is_empty().then_some(Standard),
        Type::Single => (!is_text).then_some(Converted),
        Type::Decimal => Some(Converted),
        Type::Guid | Type::Date | Type::TimeOfDay | Type::DateTimeOffset => {
            (!is_integer).then_some(Converted)
        }
        _ => (!is_text).then_some(Standard),
    }
}

fn postgres_representation(column: &Column, actual: &DatabaseColumn) -> Option<Representation> {
    use Representation::{Array, Converted, MemberNames, Standard};
    let ty = column.ty();
    let type_name = actual.type_name.as_str();
    let is_standard_type = type_name == Dialect::Postgres.column_type(ty);
    let is_integer = matches!(type_name, "smallint" | "integer" | "bigint");
    let is_text = matches!(type_name, "text" | "character varying");
    let is_array = matches!(
        type_name,
        "text[]" | "character varying[]" | "smallint[]" | "integer[]" | "bigint[]"
    );
    let is_enumeration = !column.members().is_empty();
    if is_enumeration && (is_text || type_name == "enum") {
        return Some(MemberNames);
    }
    match ty {
        Type::String if is_text && !actual.has_custom_collation => Some(Standard),
        Type::String => {
            (is_text || matches!(type_name, "character" | "citext" | "enum")).then_some(Converted)
        }
        _ if is_standard_type || (ty.is_integer() && is_integer) => Some(Standard),
        Type::Json if is_array => Some(Array),
        Type::Json => (is_text || type_name == "json").then_some(Converted),
        Type::Decimal => is_integer.then_some(Converted),
        Type::Single => (type_name == "double precision").then_some(Converted),
        Type::DateTimeOffset => (type_name == "timestamp without time zone").then_some(Converted),
        _ => None,
    }
}
