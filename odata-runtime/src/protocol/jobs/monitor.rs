//! The status monitor of a job, at `$async/` and its id.

use std::time::Duration;

use bytes::Bytes;
use uuid::Uuid;

use super::{is_expired, now_plus, running};
use crate::backend::JobRecord;
use crate::error::{Code, ODataError, Result};
use crate::format::Version;
use crate::protocol::exchange::Exchange;
use crate::protocol::refusal::refusal;
use crate::protocol::{Body, Request, Response, headers, methods};
use crate::support::sync::lock;

const SEGMENT: &str = "$async";

pub(super) fn id_in<'a>(exchange: &'a Exchange<'_>) -> Option<&'a str> {
    match exchange.url.path.as_slice() {
        [first, id] if first.text == SEGMENT => Some(&id.text),
        _ => None,
    }
}

pub(super) fn pending(request: &Request, id: Uuid) -> Response {
    Response::new(202)
        .with("Location", format!("{}{SEGMENT}/{id}", request.root))
        .with("Retry-After", "1")
}

pub(super) fn message(response: &Response) -> Bytes {
    response.to_message().into()
}

/// The form of 4.01: the result's own headers and body, and its status in a header.
fn unwrapped(message: &Bytes) -> Option<Response> {
    let end = memchr::memmem::find(message, b"\r\n\r\n")?;
    let mut lines = str::from_utf8(message.get(..end)?).ok()?.split("\r\n");
    let mut response = Response::new(200).with("AsyncResult", lines.next()?.split(' ').nth(1)?);
    let fields = lines
        .filter_map(|line| line.split_once(": "))
        .filter(|(name, _)| !matches!(*name, "Content-Length" | "Vary"));
    response
        .headers
        .extend(fields.map(|(name, value)| (name.to_owned().into(), value.to_owned())));
    Some(Response {
        body: Body::Bytes(message.slice(end + 4..)),
        ..response
    })
}

fn death(request: &Request, entry: &JobRecord) -> Bytes {
    let outcome = if entry.binding {
        "some or all of it may be done"
    } else {
        "nothing of it is done"
    };
    let error = Code::Unavailable.error(format!(
        "The process that ran the request has ended, and {outcome}"
    ));
    message(&refusal(request, &error, None))
}

impl Exchange<'_> {
    /// `None` if the request is not for a monitor.
    pub(in crate::protocol) async fn monitor(&self) -> Result<Option<Response>> {
        let (Some(jobs), Some(id)) = (&self.endpoint.jobs, id_in(self)) else {
            return Ok(None);
        };
        methods::require(&self.method, &["GET", "DELETE"], "a status monitor")?;
        let unknown =
            || Code::NotFound.error("The status monitor is unknown, cancelled or expired");
        let (id, cancels) = (id.parse().map_err(|_| unknown())?, self.method == "DELETE");
        let visit = |slot: &mut Option<JobRecord>| {
            slot.take_if(|entry| is_expired(entry.until, &self.engine().limits));
            slot.as_ref()
                .filter(|entry| entry.owner == self.request.owner())?;
            if let Some(entry) =
                running(slot).filter(|entry| entry.until < now_plus(Duration::ZERO))
            {
                entry.result = death(self.request, entry);
            }
            slot.take_if(|entry| cancels && !entry.binding)
                .or_else(|| slot.clone())
        };
        let entry = self
            .batch
            .deadline
            .within(Box::pin(jobs.ledger.change(id, visit)))
            .await?
            .ok_or_else(unknown)?;
        let response = match cancels {
            true if entry.binding => {
                return Err(Code::Conflict
                    .error("The request has committed changes, so it cannot be cancelled"));
            }
            true => {
                lock(&jobs.alarms)
                    .get(&id)
                    .into_iter()
                    .for_each(|alarm| alarm.notify_one());
                Response::new(204)
            }
            false if entry.result.is_empty() => pending(self.request, id),
            false if self.wants_message() => Response::new(200)
                .content("application/http", entry.result)
                .with("Content-Transfer-Encoding", "binary"),
            false => unwrapped(&entry.result)
                .ok_or_else(|| ODataError::internal("the result of a job is damaged"))?,
        };
        Ok(Some(response.with("Cache-Control", "no-store")))
    }

    fn wants_message(&self) -> bool {
        let accept = self.request.value("Accept").unwrap_or_default();
        let ranges: Vec<_> = headers::split(&accept, ',')
            .map(|range| headers::media_type(range).0)
            .collect();
        ranges.iter().any(|range| range == "application/http")
            || (self.version == Version::V4 && ranges.iter().all(|range| range == "*/*"))
    }
}
