//! The response to a request that has failed, and the headers that every response has.

use super::{Dialect, Request, Response, negotiate, version};
use crate::error::ODataError;
use crate::format;

/// `content_id` is that of the request in a change set that has failed.
pub(super) fn refusal(request: &Request, error: &ODataError, content_id: Option<&str>) -> Response {
    let version = version::or_usual(request);
    let logged = error.has_cause().then(|| logged(error));
    let syntax = negotiate::for_error(request, version);
    let (media_type, body) = format::error(
        logged.as_ref().unwrap_or(error),
        content_id,
        syntax,
        version,
    );
    let response = Response::new(error.status()).content(media_type, body);
    let response = error
        .header()
        .into_iter()
        .fold(response, |response, (name, value)| {
            response.with(name, value)
        });
    finished(request, response.with("Content-Language", "en"))
}

/// Logs the cause under an id, and gives the error that has only the id.
pub(super) fn logged(error: &ODataError) -> ODataError {
    let id = error.log("a request has failed");
    ODataError::new(
        error.status(),
        error.code().to_owned(),
        format!("{} (log id {id})", error.message()),
    )
}

pub(super) fn finished(request: &Request, response: Response) -> Response {
    let (name, vary) = match request.dialect {
        Dialect::V4 => (
            "OData-Version",
            "Accept, OData-MaxVersion, OData-Version, Prefer",
        ),
        _ => (
            "DataServiceVersion",
            "Accept, MaxDataServiceVersion, MinDataServiceVersion, Prefer",
        ),
    };
    let version = response
        .header(name)
        .is_none()
        .then(|| version::or_usual(request).text());
    let vary = response.header("Vary").is_none().then_some(vary);
    response.maybe(name, version).maybe("Vary", vary)
}
