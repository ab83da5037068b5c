//! Asynchronous requests (Protocol 11.6). Each one runs as a job, and its result is kept in the job
//! table until it expires.
//!
//! A running job holds a lease on its record in the job table, renews the lease with a heartbeat,
//! and checks the record before each commit. A job that is cancelled or has been reported dead
//! therefore commits nothing more, on whichever replica it runs.

mod accept;
pub(super) mod callback;
pub(super) mod monitor;
mod retention;
mod run;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};
use uuid::Uuid;

use crate::backend::{JobRecord, JobSummary, JobTable};
use crate::error::{Code, ODataError, Result};
use crate::support::limits::Limits;

/// How many jobs of one process run at a time. Each can hold a thread and a connection for long.
const MAX_RUNNING_JOBS: usize = 4;
/// How often a job renews its lease, and how often a delta link is polled for a callback.
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(2);
/// How long after its last heartbeat a job counts as dead.
const LEASE: Duration = Duration::from_secs(30);
/// How many results are kept for each slot in the queue.
const RESULTS_PER_SLOT: usize = 10;

/// The jobs of one service.
pub(super) struct JobQueue {
    table: JobTable,
    /// One permit for each job that may be waiting or running in this process.
    slots: Arc<Semaphore>,
    /// One permit for each job that may be running in this process.
    threads: Arc<Semaphore>,
    /// A signal for each job of this process, which tells the job at once that it is cancelled.
    cancel_signals: Mutex<BTreeMap<Uuid, Arc<Notify>>>,
}

impl JobQueue {
    pub(super) fn new(table: JobTable, limits: &Limits) -> Self {
        Self {
            table,
            slots: Arc::new(Semaphore::new(limits.jobs.min(Semaphore::MAX_PERMITS))),
            threads: Arc::new(Semaphore::new(MAX_RUNNING_JOBS)),
            cancel_signals: Mutex::default(),
        }
    }

    /// Takes a slot in the queue, or fails with 503 if the queue is full.
    fn reserve_slot(&self, limits: &Limits) -> Result<OwnedSemaphorePermit> {
        self.slots.clone().try_acquire_owned().map_err(|_| {
            let message = format!(
                "The queue of asynchronous requests has reached the limit jobs of {}",
                limits.jobs
            );
            Code::Unavailable
                .error(message)
                .with_header("Retry-After", "5")
        })
    }

    /// Records that a job is about to commit, after which the job cannot be cancelled. Fails if the
    /// job is cancelled already.
    pub(super) async fn begin_commit(&self, id: Uuid) -> Result<()> {
        let was_running = self
            .update_if_running(id, |record| record.commit_begun = true)
            .await?;
        if was_running {
            Ok(())
        } else {
            Err(cancelled())
        }
    }

    /// Renews the lease of a job again and again. Returns when the job is cancelled or has been
    /// reported dead.
    async fn renew_lease_until_lost(&self, id: Uuid, cancel_signal: &Notify) {
        loop {
            let _ = tokio::time::timeout(HEARTBEAT_INTERVAL, cancel_signal.notified()).await;
            let renew = |record: &mut JobRecord| record.until_ms = lease_end();
            match self.update_if_running(id, renew).await {
                Ok(true) => {}
                Ok(false) => return,
                Err(error) => {
                    error.log("a job could not renew its entry");
                }
            }
        }
    }

    /// Stores the result of a job, and removes old results.
    async fn store_result(&self, id: Uuid, result: Bytes, limits: &Limits) {
        let finish = |record: &mut JobRecord| {
            record.result = result.clone();
            record.until_ms = now_millis();
        };
        // A store that is restarting should not cost a result, so this retries for one lease.
        for _ in 0..LEASE.as_secs() / HEARTBEAT_INTERVAL.as_secs() {
            let Err(error) = self.update_if_running(id, finish).await else {
                break;
            };
            error.log("the result of a job could not be stored");
            tokio::time::sleep(HEARTBEAT_INTERVAL).await;
        }
        if let Err(error) = self.remove_old_results(limits).await {
            error.log("old results of jobs could not be removed");
        }
    }

    /// Removes the records that have expired, and the results that are too many or too large.
    async fn remove_old_results(&self, limits: &Limits) -> Result<()> {
        let choose_ids = |jobs: Vec<JobSummary>| {
            let (expired, mut results): (Vec<_>, Vec<_>) = jobs
                .into_iter()
                .partition(|job| is_expired(job.until_ms, limits));
            results.retain(|job| job.size > 0);
            let max_count = limits.jobs.saturating_mul(RESULTS_PER_SLOT);
            let excess = retention::excess(results, max_count, limits.held_bytes.value);
            expired.iter().map(|job| job.id).chain(excess).collect()
        };
        self.table.sweep(choose_ids).await
    }

    /// Changes the record of a job. Returns `false` if the job has no record or has ended.
    async fn update_if_running(
        &self,
        id: Uuid,
        update: impl FnOnce(&mut JobRecord) + Send,
    ) -> Result<bool> {
        let change = |record: &mut Option<JobRecord>| running_job(record).map(update).is_some();
        self.table.change(id, change).await
    }
}

/// The record of a job, unless there is none or the job has ended.
fn running_job(record: &mut Option<JobRecord>) -> Option<&mut JobRecord> {
    record.as_mut().filter(|record| record.result.is_empty())
}

/// The current time in milliseconds since 1970, which is the unit of [`JobRecord::until`].
fn now_millis() -> i64 {
    chrono::Utc::now().timestamp_millis()
}

/// The time at which a lease that begins now ends.
fn lease_end() -> i64 {
    now_millis().saturating_add(LEASE.as_millis().try_into().unwrap_or(i64::MAX))
}

/// Whether a job that ended or died at the time `until` is older than results are kept.
fn is_expired(until: i64, limits: &Limits) -> bool {
    u128::try_from(now_millis().saturating_sub(until))
        .is_ok_and(|age| age > limits.result_time.as_millis())
}

fn cancelled() -> ODataError {
    Code::Unavailable.error("The request is cancelled")
}
