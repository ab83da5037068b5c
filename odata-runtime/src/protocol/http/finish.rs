//! Finishes a response: writes the body of an error, and adds the headers that every response has.

use super::{negotiate, version};
use crate::error::ODataError;
use crate::format;
use crate::protocol::{Dialect, Request, Response};

/// The response to a request that has failed. `content_id` is the request's id, if the request is
/// in a change set.
pub(in crate::protocol) fn error_response(
    request: &Request,
    error: &ODataError,
    content_id: Option<&str>,
) -> Response {
    let version = version::negotiate_or_default(request);
    let redacted = error.has_cause().then(|| log_and_redact(error));
    let public_error = redacted.as_ref().unwrap_or(error);
    let syntax = negotiate::error_syntax(request, version);
    let (media_type, body) = format::error(public_error, content_id, syntax, version);
    let mut response = Response::new(error.status()).with_body(media_type, body);
    if let Some((name, value)) = error.header() {
        response = response.with_header(name, value);
    }
    add_common_headers(request, response.with_header("Content-Language", "en"))
}

/// Logs the cause of an error under an id, and returns an error that has the id in its place.
pub(in crate::protocol) fn log_and_redact(error: &ODataError) -> ODataError {
    let id = error.log("a request has failed");
    ODataError::new(
        error.status(),
        error.code().to_owned(),
        format!("{} (log id {id})", error.message()),
    )
}

/// Adds the version header and `Vary`, unless the response has them already.
pub(in crate::protocol) fn add_common_headers(
    request: &Request,
    mut response: Response,
) -> Response {
    let (version_header, vary) = match request.dialect {
        Dialect::V4 => (
            "OData-Version",
            "Accept, OData-MaxVersion, OData-Version, Prefer",
        ),
        Dialect::V2 | Dialect::V3 => (
            "DataServiceVersion",
            "Accept, MaxDataServiceVersion, MinDataServiceVersion, Prefer",
        ),
    };
    if response.header(version_header).is_none() {
        let version = version::negotiate_or_default(request);
        response = response.with_header(version_header, version.text());
    }
    if response.header("Vary").is_none() {
        response = response.with_header("Vary", vary);
    }
    response
}
