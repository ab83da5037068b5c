//! Turns the errors of PostgreSQL into those of the service, by their SQLSTATE codes.

use odata_runtime::ODataError;

use crate::driver::Violation;

pub(super) fn translate(error: tokio_postgres::Error) -> ODataError {
    let Some(cause) = error.as_db_error() else {
        let is_io =
            std::error::Error::source(&error).is_some_and(|source| source.is::<std::io::Error>());
        return if error.is_closed() || is_io {
            ODataError::unavailable(error)
        } else {
            ODataError::internal(format!("{error:?}"))
        };
    };
    let code = cause.code().code();
    let class = code.get(..2).unwrap_or("");
    match (code, class) {
        // These are unique_violation and exclusion_violation.
        ("23505" | "23P01", _) => Violation::Unique.into(),
        // These are foreign_key_violation and restrict_violation.
        ("23503" | "23001", _) => Violation::Reference.into(),
        // These are data exceptions, other violated constraints, and program_limit_exceeded.
        (_, "22" | "23") | ("54000", _) => Violation::Value.into(),
        // These are rollbacks, such as for a deadlock, and lock_not_available.
        (_, "40") | ("55P03", _) => ODataError::conflict(
            "The request has collided with another, and nothing of it is done; send it again",
        ),
        ("42501", _) if cause.routine() == Some("ExecWithCheckOptions") => {
            ODataError::forbidden("The database refuses the row: a row-security policy forbids it")
        }
        // A table has changed under a prepared statement, which is prepared anew for the next
        // request.
        ("0A000", _) if cause.routine() == Some("RevalidateCachedQuery") => {
            ODataError::unavailable(cause.message())
        }
        // These are connection exceptions, insufficient resources and operator intervention.
        (_, "08" | "53" | "57") => ODataError::unavailable(cause.message()),
        _ => ODataError::internal(cause.message()),
    }
}

/// Whether an error is a data exception, such as an overflow or a division by zero.
pub(super) fn is_data_exception(error: &tokio_postgres::Error) -> bool {
    error
        .code()
        .is_some_and(|code| code.code().starts_with("22"))
}
