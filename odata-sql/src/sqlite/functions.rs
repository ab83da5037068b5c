//! What SQLite lacks: exact decimals, Unicode, and arithmetic that fails rather than wraps or gives null.

use std::panic::AssertUnwindSafe;

use odata_runtime::Value;
use odata_runtime::store::{Function, Type};
use rusqlite::Connection;
use rusqlite::functions::{Aggregate, Context, FunctionFlags};
use rusqlite::types::{Value as Sql, ValueRef};

use super::values::{compare_decimals, decimal, read, written};
use crate::sql::{FUNCTIONS, TYPES};

/// The message by which a failure of these functions is known.
pub(super) const UNDECIDED: &str = "odata: undecided";

pub(super) fn undecided() -> rusqlite::Error {
    rusqlite::Error::UserFunctionError(UNDECIDED.into())
}

pub(super) fn register(connection: &Connection) -> rusqlite::Result<()> {
    let flags = FunctionFlags::SQLITE_UTF8 | FunctionFlags::SQLITE_DETERMINISTIC;
    // SQLite's own shell has a collation of this name that orders alike, so it can use these tables.
    connection.create_collation("decimal", compare_decimals)?;
    connection.create_scalar_function("odata_apply", -1, flags, |context| {
        written(&apply(context).ok_or_else(undecided)?)
    })?;
    connection.create_scalar_function("odata_read", 2, flags, |context| {
        let value = code(context).and_then(|code| read(context.get_raw(1), *TYPES.get(code)?));
        written(&value.ok_or_else(|| {
            rusqlite::Error::UserFunctionError("a column has a value of the wrong form".into())
        })?)
    })?;
    connection.create_aggregate_function("odata_sum", 1, flags, Sum)
}

fn code(context: &Context<'_>) -> Option<usize> {
    context.get::<i64>(0).ok()?.try_into().ok()
}

fn apply(context: &Context<'_>) -> Option<Value<'static>> {
    let code = code(context)?;
    let ty = |position: usize| {
        TYPES
            .get(code.checked_shr(8 + 4 * position as u32)? & 15)
            .copied()
    };
    let arguments = (1..context.len())
        .map(|position| read(context.get_raw(position), ty(position)?))
        .collect::<Option<Vec<_>>>()?;
    FUNCTIONS.get(code & 255)?.apply(ty(0)?, &arguments).ok()
}

struct Sum;

type Total = AssertUnwindSafe<Value<'static>>;

impl Aggregate<Total, Sql> for Sum {
    fn init(&self, _: &mut Context<'_>) -> rusqlite::Result<Total> {
        Ok(AssertUnwindSafe(Value::Null))
    }

    fn step(&self, context: &mut Context<'_>, total: &mut Total) -> rusqlite::Result<()> {
        let cell = context.get_raw(0);
        if let (Value::Decimal(sum), ValueRef::Text(text)) = (&mut total.0, cell)
            && let Some(more) = decimal(text).and_then(|next| sum.checked_add(next))
        {
            *sum = more;
            return Ok(());
        }
        let ty = if matches!(cell, ValueRef::Real(_) | ValueRef::Text(b"NaN")) {
            Type::Double
        } else {
            Type::Decimal
        };
        total.0 = match (
            std::mem::take(&mut total.0),
            read(cell, ty).ok_or_else(undecided)?,
        ) {
            (only, Value::Null) => only,
            (Value::Null, first) => first.into_owned(),
            (sum, next) => Function::Add
                .apply(ty, &[sum, next])
                .map_err(|_| undecided())?,
        };
        Ok(())
    }

    fn finalize(&self, _: &mut Context<'_>, total: Option<Total>) -> rusqlite::Result<Sql> {
        total.map_or(Ok(Sql::Null), |total| written(&total.0))
    }
}
