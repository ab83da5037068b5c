//! Reads `If-Match` and `If-None-Match`, and applies them to a read. The engine applies them to a
//! write, inside its transaction.

use crate::engine::Preconditions;
use crate::error::Result;
use crate::protocol::{Request, Response};
use crate::support::header_value::split_list;

/// How much of a response its ETag stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::protocol) enum ETagCoverage {
    /// The ETag changes whenever the response would, so the answer can be 304 Not Modified.
    WholeResponse,
    /// The response can change while the ETag stays the same, or there is no ETag.
    Incomplete,
}

pub(in crate::protocol) fn parse(request: &Request) -> Preconditions {
    let etags_in = |header| {
        let list = request.header_value(header)?;
        Some(split_list(&list, ',').map(str::to_owned).collect())
    };
    Preconditions {
        if_match: etags_in("If-Match"),
        if_none_match: etags_in("If-None-Match"),
    }
}

/// Answers a read under its preconditions. `respond` is called only if a body is to be sent.
pub(in crate::protocol) fn respond_conditionally(
    request: &Request,
    etag: Option<String>,
    coverage: ETagCoverage,
    respond: impl FnOnce() -> Result<Response>,
) -> Result<Response> {
    let preconditions = parse(request);
    preconditions.check_match(Some(etag.as_slice()))?;
    let is_not_modified =
        coverage == ETagCoverage::WholeResponse && preconditions.is_known(etag.as_slice());
    let response = if is_not_modified {
        Response::new(304)
    } else {
        respond()?
    };
    Ok(response.with_optional_header("ETag", etag))
}
