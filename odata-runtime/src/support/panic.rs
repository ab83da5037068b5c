//! Turns a panic in the user's code into an error, so that its transaction is undone and the server
//! goes on.

use std::any::Any;
use std::panic::AssertUnwindSafe;

use futures_util::FutureExt;

use crate::error::{ODataError, Result};

/// Awaits `work`, and turns a panic in it into a 500.
///
/// This is not an `async fn`, because the future of one would have room for `work` twice.
pub(crate) fn catch_panic<T>(
    work: impl Future<Output = Result<T>>,
) -> impl Future<Output = Result<T>> {
    AssertUnwindSafe(work)
        .catch_unwind()
        .map(|result| result.unwrap_or_else(|payload| Err(panic_error(&*payload))))
}

fn panic_error(payload: &(dyn Any + Send)) -> ODataError {
    let message = payload
        .downcast_ref::<String>()
        .map(String::as_str)
        .or_else(|| payload.downcast_ref::<&str>().copied())
        .unwrap_or("with no message");
    ODataError::internal(format!("panicked: {message}"))
}
