//! Turns the errors of SQLite into those of the service.

use odata_runtime::ODataError;
use odata_runtime::store::undecided;
use rusqlite::{ErrorCode, ffi};

use super::functions::UNDECIDED_MESSAGE;
use crate::driver::Violation;

pub(super) fn translate(error: rusqlite::Error) -> ODataError {
    let Some(cause) = error.sqlite_error() else {
        return ODataError::internal(error);
    };
    match (cause.code, cause.extended_code.get()) {
        (_, ffi::SQLITE_CONSTRAINT_UNIQUE | ffi::SQLITE_CONSTRAINT_PRIMARYKEY) => {
            Violation::Unique.into()
        }
        (_, ffi::SQLITE_CONSTRAINT_FOREIGNKEY) => Violation::Reference.into(),
        (ErrorCode::ConstraintViolation | ErrorCode::TooBig, _) => Violation::Value.into(),
        (ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked | ErrorCode::DiskFull, _) => {
            ODataError::unavailable(error)
        }
        _ if error.to_string().contains(UNDECIDED_MESSAGE) => undecided(),
        _ if error.to_string().contains("Expression tree is too large") => ODataError::new(
            400,
            "LimitExceeded",
            "The nesting of the query exceeds the limit of the database",
        ),
        _ => ODataError::internal(error),
    }
}
