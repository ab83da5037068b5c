//! Asynchronous requests (Protocol 11.6): accepts one, runs it on a thread, and keeps its result.
//!
//! A job renews its entry in the ledger while it lives, and asks the ledger before each commit. So one that is cancelled,
//! or has been reported dead, commits nothing more, on whichever replica it runs.

pub(super) mod callback;
mod monitor;
mod retention;

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::{Either, select};
use tokio::runtime::Handle;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore, oneshot};
use tracing::Instrument;
use uuid::Uuid;

use super::exchange::{BatchContext, Exchange};
use super::headers::Preferences;
use super::{Body, Dialect, Endpoint, Request, Response};

use crate::backend::{JobRecord, JobSummary, JobTable};
use crate::error::{Code, ODataError, Result};
use crate::plan::RequestTarget;
use crate::support::deadline::Deadline;
use crate::support::limits::Limits;
use crate::support::sync::lock;

/// How many jobs of one process run at a time. Each can hold a thread and a connection for long.
const RUNNING: usize = 4;
const BEAT: Duration = Duration::from_secs(2);
/// After how long without a beat a job counts as dead.
const SILENCE: Duration = Duration::from_secs(30);
/// How many results are kept for each place in the queue.
const RESULTS: usize = 10;

pub(super) struct Jobs {
    ledger: JobTable,
    places: Arc<Semaphore>,
    threads: Arc<Semaphore>,
    /// Tells a job of this process at once that its entry is gone.
    alarms: Mutex<BTreeMap<Uuid, Arc<Notify>>>,
}

fn now_plus(span: Duration) -> i64 {
    chrono::Utc::now()
        .timestamp_millis()
        .saturating_add(span.as_millis().try_into().unwrap_or(i64::MAX))
}

fn is_expired(until: i64, limits: &Limits) -> bool {
    u128::try_from(now_plus(Duration::ZERO).saturating_sub(until))
        .is_ok_and(|age| age > limits.result_time.as_millis())
}

fn running(entry: &mut Option<JobRecord>) -> Option<&mut JobRecord> {
    entry.as_mut().filter(|entry| entry.result.is_empty())
}

impl Jobs {
    pub(super) fn new(ledger: JobTable, limits: &Limits) -> Self {
        let places = Arc::new(Semaphore::new(limits.jobs.min(Semaphore::MAX_PERMITS)));
        Self {
            ledger,
            places,
            threads: Arc::new(Semaphore::new(RUNNING)),
            alarms: Mutex::default(),
        }
    }

    fn place(&self, limits: &Limits) -> Result<OwnedSemaphorePermit> {
        self.places.clone().try_acquire_owned().map_err(|_| {
            let message = format!(
                "The queue of asynchronous requests has reached the limit jobs of {}",
                limits.jobs
            );
            Code::Unavailable
                .error(message)
                .with_header("Retry-After", "5")
        })
    }

    /// Comes before each commit of a job. From then on it cannot be cancelled.
    pub(super) async fn bind(&self, id: Uuid) -> Result<()> {
        let bound = self
            .ledger
            .change(id, |entry| running(entry).map(|entry| entry.binding = true))
            .await?;
        bound.ok_or_else(|| Code::Unavailable.error("The request is cancelled"))
    }

    /// Returns when the job has lost its entry.
    async fn beat(&self, id: Uuid, alarm: &Notify) {
        loop {
            let _ = tokio::time::timeout(BEAT, alarm.notified()).await;
            match self
                .ledger
                .change(id, |entry| {
                    running(entry).map(|entry| entry.until = now_plus(SILENCE))
                })
                .await
            {
                Ok(Some(())) => {}
                Ok(None) => return,
                Err(error) => {
                    error.log("a job could not renew its entry");
                }
            }
        }
    }

    /// Forgets the results that have expired, and those that are too many or too large.
    async fn sweep(&self, limits: &Limits) -> Result<()> {
        let choose = |entries: Vec<JobSummary>| {
            let (expired, mut results): (Vec<_>, Vec<_>) = entries
                .into_iter()
                .partition(|entry| is_expired(entry.until, limits));
            results.retain(|entry| entry.size > 0);
            let excess = retention::excess(
                results,
                limits.jobs.saturating_mul(RESULTS),
                limits.held_bytes.value,
            );
            expired.iter().map(|entry| entry.id).chain(excess).collect()
        };
        self.ledger.sweep(choose).await
    }

    async fn finish(&self, id: Uuid, result: Bytes, limits: &Limits) {
        let end = |entry: &mut JobRecord| {
            (entry.result, entry.until) = (result.clone(), now_plus(Duration::ZERO))
        };
        // A store that is restarting should not cost a result.
        for _ in 0..SILENCE.as_secs() / BEAT.as_secs() {
            match self
                .ledger
                .change(id, |entry| running(entry).map(end))
                .await
            {
                Ok(_) => break,
                Err(error) => {
                    error.log("the result of a job could not be stored");
                }
            }
            tokio::time::sleep(BEAT).await;
        }
        if let Err(error) = self.sweep(limits).await {
            error.log("old results of jobs could not be removed");
        }
    }
}

/// Stops a job when nothing waits for it any more.
struct Leash {
    pace: Arc<Deadline>,
    _held: oneshot::Sender<()>,
}

impl Drop for Leash {
    fn drop(&mut self) {
        self.pace.cancel();
    }
}

impl Endpoint {
    /// Answers a request that may be asynchronous. `None` if it is to be answered as usual.
    pub(super) async fn defer(
        self: &Arc<Self>,
        request: &Request,
        pace: &Arc<Deadline>,
    ) -> Result<Option<Response>> {
        let wanted = self
            .jobs
            .as_ref()
            .filter(|_| request.dialect == Dialect::V4)
            .zip(request.value("Prefer"));
        let (Some((jobs, header)), Ok(runtime)) = (wanted, Handle::try_current()) else {
            return Ok(None);
        };
        let (preferences, limits) = (Preferences::parse(&header), &self.engine.limits);
        let callback = preferences
            .callback
            .filter(|callback| self.features.callbacks.allows(&callback.value));
        if (preferences.respond_async.is_none() && callback.is_none()) || request.method == "HEAD" {
            return Ok(None);
        }
        // What is wrong on its face takes no place in the queue, and the client hears of it at once.
        let exchange = Exchange::new(self, request, BatchContext::alone(pace))?;
        exchange.isolates()?;
        if monitor::id_in(&exchange).is_some()
            || !matches!(
                exchange.binder().target(&exchange.url.path),
                Ok(RequestTarget::Resource(_) | RequestTarget::Batch)
            )
        {
            return Ok(None);
        }
        let applied = |response: Response, also: Option<String>| {
            let all: Vec<_> = also
                .into_iter()
                .chain(callback.as_ref().map(|callback| callback.spelling.clone()))
                .collect();
            response.with("Preference-Applied", all.join(", "))
        };
        let url = callback.as_ref().map(|callback| callback.value.clone());
        let Some(asked) = preferences.respond_async else {
            let Some(url) = url.filter(|_| exchange.follows_delta_link()) else {
                return Ok(None);
            };
            let response = self.run(request, BatchContext::alone(pace)).await?;
            if !response.is_empty_delta {
                return Ok(Some(response));
            }
            runtime.spawn(
                self.clone()
                    .watch(request.clone(), url, jobs.place(limits)?)
                    .in_current_span(),
            );
            let link = crate::format::query_link(&exchange.address(), &exchange.url.options.raw);
            return Ok(Some(applied(
                Response::new(202).with("Location", link),
                None,
            )));
        };
        let (place, id, (sender, mut receiver)) =
            (jobs.place(limits)?, Uuid::new_v4(), oneshot::channel());
        let entry = JobRecord {
            owner: request.owner(),
            until: now_plus(SILENCE),
            binding: false,
            result: Bytes::new(),
        };
        pace.within(jobs.ledger.change(id, |slot| *slot = Some(entry)))
            .await?;
        let wait = preferences.wait.map_or(Duration::ZERO, |wait| {
            Duration::from_secs(wait.value).min(limits.time)
        });
        if wait.is_zero() {
            receiver.close();
        }
        runtime.spawn(
            self.clone()
                .supervise(id, request.clone(), (sender, url), place)
                .in_current_span(),
        );
        let answered = tokio::time::timeout(wait, &mut receiver)
            .await
            .ok()
            .and_then(Result::ok);
        receiver.close();
        let accepted = || applied(monitor::pending(request, id), Some(asked.spelling));
        Ok(Some(
            answered
                .or_else(|| receiver.try_recv().ok())
                .unwrap_or_else(accepted),
        ))
    }

    /// Sees a job through, and gives its response to the client that still waits, or else to the ledger.
    async fn supervise(
        self: Arc<Self>,
        id: Uuid,
        request: Request,
        (waiting, callback): (oneshot::Sender<Response>, Option<String>),
        place: OwnedSemaphorePermit,
    ) {
        let (Some(jobs), alarm) = (&self.jobs, Arc::new(Notify::new())) else {
            return;
        };
        lock(&jobs.alarms).insert(id, alarm.clone());
        let response = match select(
            pin!(self.clone().perform(id, request.clone())),
            pin!(jobs.beat(id, &alarm)),
        )
        .await
        {
            Either::Left((response, _)) => Some(
                response.unwrap_or_else(|error| super::refusal::refusal(&request, &error, None)),
            ),
            Either::Right(_) => None,
        };
        lock(&jobs.alarms).remove(&id);
        match response.map(|response| waiting.send(response)) {
            Some(Err(response)) => {
                jobs.finish(id, monitor::message(&response), &self.engine.limits)
                    .await
            }
            // An entry that stays is swept when it has expired.
            Some(Ok(())) => return drop(jobs.ledger.change(id, Option::take).await),
            None => return,
        }
        drop(place);
        if let Some(url) = callback {
            callback::call(url).await;
        }
    }

    /// The user's code may block for long, so a job has a thread throughout.
    async fn perform(self: Arc<Self>, id: Uuid, request: Request) -> Result<Response> {
        let (pace, (held, dropped)) = (
            Deadline::new(self.engine.limits.job_time, "job_time"),
            oneshot::channel(),
        );
        let threads = self
            .jobs
            .as_ref()
            .map(|jobs| jobs.threads.clone())
            .ok_or_else(|| ODataError::internal("no jobs"))?;
        let thread = pace
            .within(async { threads.acquire_owned().await.map_err(ODataError::internal) })
            .await?;
        let (_leash, runtime) = (
            Leash {
                pace: pace.clone(),
                _held: held,
            },
            Handle::current(),
        );
        let work = async move {
            let surroundings = BatchContext {
                job: Some(id),
                ..BatchContext::alone(&pace)
            };
            let mut response = self.run_as_caller(&request, surroundings).await?;
            if let Body::Stream(stream) = &response.body {
                let size = stream.size().try_into().unwrap_or(usize::MAX);
                self.engine
                    .limits
                    .held_bytes
                    .check(size, "A stream in an asynchronous response")?;
                response.body =
                    Body::Bytes(stream.bytes().await.map_err(ODataError::internal)?.into());
            }
            Ok(super::refusal::finished(&request, response))
        };
        let work = work.in_current_span();
        // The end of the leash is looked at first: a runtime that shuts down drops it, and its timers then panic.
        let done = tokio::task::spawn_blocking(move || {
            match (runtime.block_on(select(dropped, pin!(work))), thread).0 {
                Either::Left(_) => Err(Code::Unavailable.error("The request is cancelled")),
                Either::Right((response, _)) => response,
            }
        });
        done.await.map_err(ODataError::internal)?
    }

    /// Calls back when a delta link has more than an empty delta to give, or when the time is up (Protocol 8.2.8.2).
    async fn watch(self: Arc<Self>, request: Request, url: String, place: OwnedSemaphorePermit) {
        let quiet = async {
            loop {
                tokio::time::sleep(BEAT).await;
                let (endpoint, request, pace) = (self.clone(), request.clone(), self.pace());
                let own = pace.clone();
                let look = async move {
                    endpoint
                        .run_as_caller(&request, BatchContext::alone(&own))
                        .await
                };
                if !matches!(pace.run(&self.threads, look).await, Ok(Ok(response)) if response.is_empty_delta)
                {
                    return;
                }
            }
        };
        let _ = tokio::time::timeout(self.engine.limits.job_time, quiet).await;
        drop(place);
        callback::call(url).await;
    }
}
