//! Decides whether a request is answered asynchronously, and starts its job or its polling.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tracing::Instrument;
use uuid::Uuid;

use super::run::Job;
use super::{JobQueue, lease_end, monitor};
use crate::backend::JobRecord;
use crate::error::Result;
use crate::format::query_link;
use crate::plan::RequestTarget;
use crate::protocol::exchange::{BatchContext, Exchange};
use crate::protocol::http::preferences::{Preference, Preferences};
use crate::protocol::tracking::ChangeTracker;
use crate::protocol::{Dialect, Endpoint, Request, Response};
use crate::support::deadline::Deadline;

impl Endpoint {
    /// Answers a request that prefers `respond-async` or a callback. Returns `None` if the request
    /// is to be answered as usual.
    pub(in crate::protocol) async fn try_respond_async(
        self: &Arc<Self>,
        request: &Request,
        deadline: &Arc<Deadline>,
    ) -> Result<Option<Response>> {
        if request.dialect != Dialect::V4 || request.method == "HEAD" {
            return Ok(None);
        }
        let (Some(jobs), Some(header)) = (&self.jobs, request.header_value("Prefer")) else {
            return Ok(None);
        };
        let Ok(runtime) = Handle::try_current() else {
            return Ok(None);
        };
        let preferences = Preferences::parse(&header);
        let callback = preferences
            .callback
            .filter(|callback| self.features.callbacks.allows(&callback.value));
        if preferences.respond_async.is_none() && callback.is_none() {
            return Ok(None);
        }
        // A request that is plainly wrong takes no slot in the queue, and fails at once.
        let exchange = Exchange::new(self, request, BatchContext::standalone(deadline))?;
        exchange.requests_snapshot()?;
        if !can_be_asynchronous(&exchange) {
            return Ok(None);
        }
        let acceptor = JobAcceptor {
            endpoint: self,
            jobs,
            runtime,
            exchange: &exchange,
        };
        match (preferences.respond_async, callback) {
            (Some(respond_async), callback) => {
                let seconds = preferences.wait.map_or(0, |wait| wait.value);
                let wait = Duration::from_secs(seconds).min(self.engine.limits.time);
                acceptor
                    .start_job(respond_async, callback, wait)
                    .await
                    .map(Some)
            }
            (None, Some(callback)) if ChangeTracker::new(&exchange).follows_delta_link() => {
                acceptor.answer_delta_link(callback).await.map(Some)
            }
            (None, _) => Ok(None),
        }
    }
}

/// Whether a request is for a resource or a batch, and not for a document or a status monitor.
fn can_be_asynchronous(exchange: &Exchange<'_>) -> bool {
    monitor::job_id(exchange).is_none()
        && matches!(
            exchange.binder().target(&exchange.url.path),
            Ok(RequestTarget::Resource(_) | RequestTarget::Batch)
        )
}

/// Puts one request in the queue.
struct JobAcceptor<'a> {
    endpoint: &'a Arc<Endpoint>,
    jobs: &'a JobQueue,
    runtime: Handle,
    exchange: &'a Exchange<'a>,
}

impl JobAcceptor<'_> {
    /// Starts a job. Returns its response if it ends within `wait`, and otherwise a 202 with the
    /// URL of its status monitor.
    async fn start_job(
        &self,
        respond_async: Preference<()>,
        callback: Option<Preference<String>>,
        wait: Duration,
    ) -> Result<Response> {
        let request = self.exchange.request;
        let slot = self.jobs.reserve_slot(&self.endpoint.engine.limits)?;
        let id = Uuid::new_v4();
        let record = JobRecord {
            owner: request.caller_digest(),
            until_ms: lease_end(),
            commit_begun: false,
            result: Bytes::new(),
        };
        let insert = self.jobs.table.change(id, |stored| *stored = Some(record));
        self.exchange.batch.deadline.within(insert).await?;

        let (sender, mut receiver) = oneshot::channel();
        if wait.is_zero() {
            receiver.close();
        }
        let job = Job {
            id,
            request: request.clone(),
            waiting_client: sender,
            callback_url: callback.as_ref().map(|callback| callback.value.clone()),
            slot,
        };
        let supervise = self.endpoint.clone().supervise_job(job);
        self.runtime.spawn(supervise.in_current_span());
        if let Ok(Ok(response)) = tokio::time::timeout(wait, &mut receiver).await {
            return Ok(response);
        }
        // The job may have sent its response between the timeout and the closing of the channel.
        receiver.close();
        if let Ok(response) = receiver.try_recv() {
            return Ok(response);
        }
        let applied_preferences = match callback {
            Some(callback) => format!("{}, {}", respond_async.text, callback.text),
            None => respond_async.text,
        };
        Ok(monitor::accepted(request, id).with_header("Preference-Applied", applied_preferences))
    }

    /// Answers a delta link at once if there are changes. Otherwise answers with a 202, and calls
    /// back when there are some.
    async fn answer_delta_link(&self, callback: Preference<String>) -> Result<Response> {
        let Self {
            endpoint, exchange, ..
        } = *self;
        let response = endpoint.dispatch(exchange.request, exchange.batch).await?;
        if !response.is_empty_delta {
            return Ok(response);
        }
        let slot = self.jobs.reserve_slot(&endpoint.engine.limits)?;
        let request = exchange.request.clone();
        let poll = endpoint
            .clone()
            .poll_delta_link(request, callback.value, slot);
        self.runtime.spawn(poll.in_current_span());
        let delta_link = query_link(&exchange.url_without_query(), &exchange.url.options.raw);
        Ok(Response::new(202)
            .with_header("Location", delta_link)
            .with_header("Preference-Applied", callback.text))
    }
}
