//! Turns a panic in the user's code into an error, so that its transaction is undone and the server goes on.

use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;

use crate::error::{ODataError, Result};

/// It is no `async fn`, whose future would have room for the work twice.
pub(crate) fn caught<T>(work: impl Future<Output = Result<T>>) -> impl Future<Output = Result<T>> {
    AssertUnwindSafe(work).catch_unwind().map(|outcome| {
        outcome.unwrap_or_else(|panic| {
            let message = panic
                .downcast_ref::<String>()
                .map(String::as_str)
                .or_else(|| panic.downcast_ref::<&str>().copied());
            Err(ODataError::internal(format!(
                "panicked: {}",
                message.unwrap_or("with no message")
            )))
        })
    })
}
