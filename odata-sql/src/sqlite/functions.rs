//! Registers the SQL functions that supply what SQLite lacks: exact decimals, Unicode, and
//! arithmetic that fails rather than wraps or gives null.

use std::panic::AssertUnwindSafe;

use odata_runtime::Value;
use odata_runtime::store::{Function, Type};
use regex_lite::Regex;
use rusqlite::Connection;
use rusqlite::functions::{Aggregate, Context, FunctionFlags};
use rusqlite::types::{Value as SqlValue, ValueRef};

use super::values::{
    compare_decimals, from_sqlite, parse_decimal, read_time, to_sqlite, unreadable,
};
use crate::forms::TimeUnit;
use crate::sql::{FUNCTIONS, TYPES};

/// The message by which the driver recognizes a failure of these functions.
pub(super) const UNDECIDED_MESSAGE: &str = "odata: undecided";

/// The error by which a function gives up, so that the service evaluates the expression itself.
pub(super) fn undecided_error() -> rusqlite::Error {
    rusqlite::Error::UserFunctionError(UNDECIDED_MESSAGE.into())
}

pub(super) fn register(connection: &Connection) -> rusqlite::Result<()> {
    let flags = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DETERMINISTIC;
    // Only statements name this collation. A table that this crate creates does not, so that any
    // program can use it, but one that release 0.1.0 has created does.
    connection.create_collation("decimal", compare_decimals)?;
    connection.create_scalar_function("odata_apply", -1, flags, |context| {
        to_sqlite(&apply(context).ok_or_else(undecided_error)?)
    })?;
    connection.create_scalar_function("odata_read", -1, flags, |context| {
        // A value that cannot be read stays as it is, so that only its own row is affected.
        match read_column(context).map(|value| to_sqlite(&value)) {
            Some(Ok(value)) => Ok(value),
            _ if context.len() < 2 => Err(undecided_error()),
            _ => to_sqlite(&unreadable(context.get_raw(1))),
        }
    })?;
    connection.create_scalar_function("odata_matches", 2, flags, |context| matches(context))?;
    connection.create_aggregate_function("odata_sum", 1, flags, Sum)
}

/// The first argument of a function, which encodes a type or a call.
fn code_argument(context: &Context<'_>) -> Option<usize> {
    context.get::<i64>(0).ok()?.try_into().ok()
}

/// Evaluates `odata_read(type, value)`, which reads a value in any accepted format. A third
/// argument is the unit of a number that stands for an instant.
fn read_column<'a>(context: &'a Context<'_>) -> Option<Value<'a>> {
    match context.len() {
        2 => from_sqlite(context.get_raw(1), *TYPES.get(code_argument(context)?)?),
        3 => {
            let ty = *TYPES.get(code_argument(context)?)?;
            let unit = usize::try_from(context.get::<i64>(2).ok()?).ok()?;
            read_time(context.get_raw(1), ty, TimeUnit::ALL.get(unit).copied())
        }
        _ => None,
    }
}

/// Evaluates `odata_apply(code, arguments…)`. `call_code` in `sql/function.rs` builds the code.
fn apply(context: &Context<'_>) -> Option<Value<'static>> {
    let code = code_argument(context)?;
    // Position 0 has the type of the result, and the later ones have the types of the arguments.
    let type_at = |position: usize| {
        let type_code = code.checked_shr(8 + 4 * position as u32)? & 0xF;
        TYPES.get(type_code).copied()
    };
    let arguments = (1..context.len())
        .map(|position| from_sqlite(context.get_raw(position), type_at(position)?))
        .collect::<Option<Vec<_>>>()?;
    let function = FUNCTIONS.get(code & 0xFF)?;
    function.apply(type_at(0)?, &arguments).ok()
}

/// Evaluates `odata_matches(pattern, text)`. The pattern is compiled once for a statement.
fn matches(context: &Context<'_>) -> rusqlite::Result<Option<bool>> {
    type Cause = Box<dyn std::error::Error + Send + Sync>;
    let compile = |pattern: ValueRef<'_>| Ok::<_, Cause>(Regex::new(pattern.as_str()?)?);
    let regex = context.get_or_create_aux(0, compile)?;
    Ok(match from_sqlite(context.get_raw(1), Type::String) {
        Some(Value::String(text)) => Some(regex.is_match(&text)),
        _ => None,
    })
}

/// The aggregate `odata_sum`, which adds floats as doubles and all other numbers as exact decimals.
struct Sum;

/// The sum so far, which is null until a row has a value.
type Total = AssertUnwindSafe<Value<'static>>;

impl Aggregate<Total, SqlValue> for Sum {
    fn init(&self, _: &mut Context<'_>) -> rusqlite::Result<Total> {
        Ok(AssertUnwindSafe(Value::Null))
    }

    fn step(&self, context: &mut Context<'_>, total: &mut Total) -> rusqlite::Result<()> {
        let cell = context.get_raw(0);
        if let (Value::Decimal(sum), ValueRef::Text(text)) = (&mut total.0, cell)
            && let Some(new_sum) = parse_decimal(text).and_then(|next| sum.checked_add(next))
        {
            *sum = new_sum;
            return Ok(());
        }
        let ty = if matches!(cell, ValueRef::Real(_) | ValueRef::Text(b"NaN")) {
            Type::Double
        } else {
            Type::Decimal
        };
        let sum = std::mem::take(&mut total.0);
        let next = from_sqlite(cell, ty).ok_or_else(undecided_error)?;
        total.0 = match (sum, next) {
            (sum, Value::Null) => sum,
            (Value::Null, first) => first.into_owned(),
            (sum, next) => Function::Add
                .apply(ty, &[sum, next])
                .map_err(|_| undecided_error())?,
        };
        Ok(())
    }

    fn finalize(&self, _: &mut Context<'_>, total: Option<Total>) -> rusqlite::Result<SqlValue> {
        total.map_or(Ok(SqlValue::Null), |total| to_sqlite(&total.0))
    }
}
