//! The background tasks that run a job, and that poll a delta link for a callback.

use std::pin::pin;
use std::sync::Arc;

use futures_util::future::{Either, select};
use tokio::runtime::Handle;
use tokio::sync::{Notify, OwnedSemaphorePermit, oneshot};
use tracing::Instrument;
use uuid::Uuid;

use super::{HEARTBEAT_INTERVAL, callback, cancelled};
use crate::error::{ODataError, Result};
use crate::protocol::exchange::BatchContext;
use crate::protocol::http::finish::{add_common_headers, error_response};
use crate::protocol::{Endpoint, Request, Response};
use crate::support::deadline::Deadline;
use crate::support::sync::lock;

/// An asynchronous request that has been accepted.
pub(super) struct Job {
    pub(super) id: Uuid,
    pub(super) request: Request,
    /// Takes the response to the client, for as long as the client waits.
    pub(super) waiting_client: oneshot::Sender<Response>,
    pub(super) callback_url: Option<String>,
    /// The job's slot in the queue.
    pub(super) slot: OwnedSemaphorePermit,
}

/// Stops the thread of a job when the future that waits for the thread is dropped.
struct JobCancelGuard {
    /// Cancelling the deadline stops a job that is computing.
    deadline: Arc<Deadline>,
    /// Dropping the sender stops a job that is waiting.
    _stop_sender: oneshot::Sender<()>,
}

impl Drop for JobCancelGuard {
    fn drop(&mut self) {
        self.deadline.cancel();
    }
}

impl Endpoint {
    /// Runs a job while renewing its lease. The response goes to the client if the client still
    /// waits, and otherwise to the job table.
    pub(super) async fn supervise_job(self: Arc<Self>, job: Job) {
        let Some(jobs) = &self.jobs else {
            return;
        };
        let id = job.id;
        let cancel_signal = Arc::new(Notify::new());
        lock(&jobs.cancel_signals).insert(id, cancel_signal.clone());
        let result = {
            let run = pin!(self.clone().run_job(id, job.request.clone()));
            let heartbeat = pin!(jobs.renew_lease_until_lost(id, &cancel_signal));
            match select(run, heartbeat).await {
                Either::Left((result, _)) => Some(result),
                Either::Right(_) => None,
            }
        };
        lock(&jobs.cancel_signals).remove(&id);
        let Some(result) = result else {
            return;
        };
        let response = result.unwrap_or_else(|error| error_response(&job.request, &error, None));
        let Err(undelivered) = job.waiting_client.send(response) else {
            // If the record cannot be removed now, it is removed when it has expired.
            let _ = jobs.table.change(id, Option::take).await;
            return;
        };
        let message = undelivered.to_http_message().into();
        jobs.store_result(id, message, &self.engine.limits).await;
        drop(undelivered);
        drop(job.slot);
        if let Some(url) = job.callback_url {
            callback::call(url).await;
        }
    }

    /// Runs the request of a job. The application's code may block for long, so the job has a
    /// thread to itself throughout.
    async fn run_job(self: Arc<Self>, id: Uuid, request: Request) -> Result<Response> {
        let deadline = Deadline::new(self.engine.limits.job_time, "job_time");
        let Some(jobs) = &self.jobs else {
            return Err(ODataError::internal("no jobs"));
        };
        let threads = jobs.threads.clone();
        let acquire = async { threads.acquire_owned().await.map_err(ODataError::internal) };
        let thread_permit = deadline.within(acquire).await?;
        let (stop_sender, stop_receiver) = oneshot::channel();
        let _cancel_guard = JobCancelGuard {
            deadline: deadline.clone(),
            _stop_sender: stop_sender,
        };
        let work = async move {
            let context = BatchContext {
                job: Some(id),
                ..BatchContext::standalone(&deadline)
            };
            let mut response = self.dispatch_as_caller(&request, context).await?;
            let limit = self.engine.limits.held_bytes;
            response
                .buffer_stream(limit, "A stream in an asynchronous response")
                .await?;
            Ok(add_common_headers(&request, response))
        };
        let work = work.in_current_span();
        let runtime = Handle::current();
        let thread = tokio::task::spawn_blocking(move || {
            let _thread_permit = thread_permit;
            // The stop signal is polled first. A runtime that shuts down sends that signal by
            // dropping the sender, and its timers would panic if the work were polled again.
            match runtime.block_on(select(stop_receiver, pin!(work))) {
                Either::Left(_) => Err(cancelled()),
                Either::Right((response, _)) => response,
            }
        });
        thread.await.map_err(ODataError::internal)?
    }

    /// Calls back when a delta link gives anything but an empty delta, or when the time is up
    /// (Protocol 8.2.8.2).
    pub(super) async fn poll_delta_link(
        self: Arc<Self>,
        request: Request,
        callback_url: String,
        slot: OwnedSemaphorePermit,
    ) {
        let wait_for_changes = async {
            loop {
                tokio::time::sleep(HEARTBEAT_INTERVAL).await;
                if !self.gives_empty_delta(request.clone()).await {
                    return;
                }
            }
        };
        let _ = tokio::time::timeout(self.engine.limits.job_time, wait_for_changes).await;
        drop(slot);
        callback::call(callback_url).await;
    }

    async fn gives_empty_delta(self: &Arc<Self>, request: Request) -> bool {
        let deadline = self.new_deadline();
        let work = {
            let endpoint = self.clone();
            let deadline = deadline.clone();
            async move {
                let context = BatchContext::standalone(&deadline);
                endpoint.dispatch_as_caller(&request, context).await
            }
        };
        let result = deadline.run(&self.threads, work).await;
        matches!(result, Ok(Ok(response)) if response.is_empty_delta)
    }
}
