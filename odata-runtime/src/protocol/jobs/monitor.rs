//! The status monitor of a job, whose URL is `$async/` and the job's id.

use bytes::Bytes;
use uuid::Uuid;

use super::{is_expired, now_millis, running_job};
use crate::backend::JobRecord;
use crate::error::{Code, ODataError, Result};
use crate::format::Version;
use crate::protocol::exchange::Exchange;
use crate::protocol::http::finish::error_response;
use crate::protocol::http::methods;
use crate::protocol::{Body, Request, Response};
use crate::support::header_value::split_list;
use crate::support::media_type::MediaType;
use crate::support::sync::lock;

const MONITOR_SEGMENT: &str = "$async";

/// The id in the URL of a status monitor, or `None` if the request is for something else.
pub(super) fn job_id<'a>(exchange: &'a Exchange<'_>) -> Option<&'a str> {
    match exchange.url.path.as_slice() {
        [first, id] if first.text == MONITOR_SEGMENT => Some(&id.text),
        _ => None,
    }
}

/// The response that says that a job is still running, and where its status monitor is.
pub(super) fn accepted(request: &Request, id: Uuid) -> Response {
    Response::new(202)
        .with_header(
            "Location",
            format!("{}{MONITOR_SEGMENT}/{id}", request.root),
        )
        .with_header("Retry-After", "1")
}

/// Reports on a job or cancels it. Returns `None` if the request is not for a status monitor.
pub(in crate::protocol) async fn respond(exchange: &Exchange<'_>) -> Result<Option<Response>> {
    let (Some(jobs), Some(id)) = (&exchange.endpoint.jobs, job_id(exchange)) else {
        return Ok(None);
    };
    methods::require(&exchange.method, &["GET", "DELETE"], "a status monitor")?;
    let not_found = || Code::NotFound.error("The status monitor is unknown, cancelled or expired");
    let id = id.parse().map_err(|_| not_found())?;
    let visit = Box::pin(
        jobs.table
            .change(id, |stored| visit_record(exchange, stored)),
    );
    let record = exchange.batch.deadline.within(visit).await?;
    let record = record.ok_or_else(not_found)?;
    let response = if exchange.method == "DELETE" {
        if record.commit_begun {
            return Err(Code::Conflict
                .error("The request has committed changes, so it cannot be cancelled"));
        }
        if let Some(cancel_signal) = lock(&jobs.cancel_signals).get(&id) {
            cancel_signal.notify_one();
        }
        Response::new(204)
    } else if record.result.is_empty() {
        accepted(exchange.request, id)
    } else if wants_http_message(exchange) {
        Response::new(200)
            .with_body("application/http", record.result)
            .with_header("Content-Transfer-Encoding", "binary")
    } else {
        unwrap_result(&record.result)
            .ok_or_else(|| ODataError::internal("the result of a job is damaged"))?
    };
    Ok(Some(response.with_header("Cache-Control", "no-store")))
}

/// Brings the stored record of a job up to date, and returns it if it belongs to the caller.
///
/// An expired record is removed, and a job whose lease has ended gets an error as its result. A
/// `DELETE` removes the record, unless the job has begun to commit.
fn visit_record(exchange: &Exchange<'_>, stored: &mut Option<JobRecord>) -> Option<JobRecord> {
    stored.take_if(|record| is_expired(record.until_ms, &exchange.engine().limits));
    if stored.as_ref()?.owner != exchange.request.caller_digest() {
        return None;
    }
    if let Some(record) = running_job(stored)
        && record.until_ms < now_millis()
    {
        record.result = result_of_dead_job(exchange.request, record);
    }
    stored
        .take_if(|record| exchange.method == "DELETE" && !record.commit_begun)
        .or_else(|| stored.clone())
}

fn result_of_dead_job(request: &Request, record: &JobRecord) -> Bytes {
    let outcome = if record.commit_begun {
        "some or all of it may be done"
    } else {
        "nothing of it is done"
    };
    let error = Code::Unavailable.error(format!(
        "The process that ran the request has ended, and {outcome}"
    ));
    error_response(request, &error, None)
        .to_http_message()
        .into()
}

/// Whether the client wants the result wrapped in `application/http`, which is the default in 4.0.
fn wants_http_message(exchange: &Exchange<'_>) -> bool {
    let accept = exchange.request.header_value("Accept").unwrap_or_default();
    let ranges: Vec<_> = split_list(&accept, ',').map(MediaType::parse).collect();
    let names_http = ranges
        .iter()
        .any(|range| range.essence() == "application/http");
    let has_no_preference = ranges.iter().all(|range| range.essence() == "*/*");
    names_http || (exchange.version == Version::V4 && has_no_preference)
}

/// Turns a stored HTTP message into the response of 4.01, which has the message's headers and body,
/// and has its status in `AsyncResult`. Returns `None` if the message is damaged.
fn unwrap_result(message: &Bytes) -> Option<Response> {
    const END_OF_HEAD: &[u8] = b"\r\n\r\n";
    let head_length = memchr::memmem::find(message, END_OF_HEAD)?;
    let head = str::from_utf8(message.get(..head_length)?).ok()?;
    let mut lines = head.split("\r\n");
    let status = lines.next()?.split(' ').nth(1)?;
    let mut response = Response::new(200).with_header("AsyncResult", status);
    for (name, value) in lines.filter_map(|line| line.split_once(": ")) {
        if !matches!(name, "Content-Length" | "Vary") {
            response
                .headers
                .push((name.to_owned().into(), value.to_owned()));
        }
    }
    response.body = Body::Bytes(message.slice(head_length + END_OF_HEAD.len()..));
    Some(response)
}
