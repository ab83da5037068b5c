//! Keeps a request within its time limit.
//!
//! A request that waits is ended by a timer ([`Deadline::within`]). A request that computes never
//! sees that timer, so it checks the time itself ([`Deadline::checkpoint`]). The same check notices
//! when the request has computed for long enough to hold up its worker thread; [`offload`] then
//! moves it to another thread.

mod offload;
#[cfg(test)]
mod tests;

use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::task::{Poll, ready};
use std::time::{Duration, Instant};

use offload::OffloadState;
pub(crate) use offload::THREADS;
use tokio::runtime::Handle;

use crate::error::{Code, ODataError, Result};

/// The time limit of one request, and whether the request has been cancelled.
pub(crate) struct Deadline {
    start: Instant,
    first_limit: TimeLimit,
    /// The limit that has taken the place of the first.
    later_limit: OnceLock<TimeLimit>,
    /// Whether nobody waits for the result any more. The next check then fails.
    cancelled: AtomicBool,
    /// Whether a commit is under way, which neither the time limit nor cancellation may interrupt.
    committing: AtomicBool,
    offload: OffloadState,
}

#[derive(Clone, Copy)]
struct TimeLimit {
    duration: Duration,
    /// The name of the setting that the limit comes from, for the error message.
    setting: &'static str,
}

/// How long the work is that a request is about to do without a checkpoint.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum NextStep {
    Short,
    Long,
}

impl Deadline {
    /// Starts the clock. `setting` is the name of the limit in [`Limits`](crate::Limits).
    pub(crate) fn new(limit: Duration, setting: &'static str) -> Arc<Self> {
        Arc::new(Self {
            start: Instant::now(),
            first_limit: TimeLimit {
                duration: limit,
                setting,
            },
            later_limit: OnceLock::new(),
            cancelled: AtomicBool::new(false),
            committing: AtomicBool::new(false),
            offload: OffloadState::new(),
        })
    }

    /// A deadline that never passes, for work that is not part of a request.
    pub(crate) fn unlimited() -> Arc<Self> {
        Self::new(Duration::MAX, "")
    }

    /// Gives the request a longer limit, counted from its start. Only the first call has an effect.
    pub(crate) fn replace_limit(&self, duration: Duration, setting: &'static str) {
        if duration > self.first_limit.duration {
            self.later_limit
                .get_or_init(|| TimeLimit { duration, setting });
        }
    }

    fn limit(&self) -> &TimeLimit {
        self.later_limit.get().unwrap_or(&self.first_limit)
    }

    /// Makes the request fail at its next check, as if its time were up.
    pub(crate) fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    /// Fails if the request is out of time or cancelled, and moves it off the worker if it has
    /// computed for long. A loop that may never have to wait calls this on each turn.
    pub(crate) async fn checkpoint(&self) -> Result<()> {
        if self.must_leave_worker(NextStep::Short)? {
            self.leave_worker().await;
        }
        Ok(())
    }

    /// Fails if the request is out of time or cancelled. Otherwise tells whether the request should
    /// call [`Self::leave_worker`] before it computes more.
    pub(crate) fn must_leave_worker(&self, next: NextStep) -> Result<bool> {
        let elapsed = self.start.elapsed();
        self.check_time(elapsed)?;
        Ok(self.offload.can_move()
            && (next == NextStep::Long || self.offload.is_slice_over(elapsed)))
    }

    /// Awaits `work`, but drops it and fails if it is still waiting when the time is up.
    pub(crate) async fn within<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let mut work = pin!(work);
        // The timer is made on the first wait, because most requests never wait.
        let mut timer = None;
        poll_fn(|context| {
            if let Poll::Ready(result) = work.as_mut().poll(context) {
                return Poll::Ready(result);
            }
            // A commit is never interrupted, and there are no timers outside a Tokio runtime.
            if self.is_committing() || Handle::try_current().is_err() {
                return Poll::Pending;
            }
            loop {
                let sleep =
                    timer.get_or_insert_with(|| Box::pin(tokio::time::sleep(self.time_left())));
                ready!(sleep.as_mut().poll(context));
                // The limit may have been replaced since the timer was made.
                if self.later_limit.get().is_none() || self.time_left().is_zero() {
                    return Poll::Ready(Err(self.timed_out()));
                }
                timer = None;
            }
        })
        .await
    }

    /// Begins a commit unless the request is out of time or cancelled, and then lets nothing
    /// interrupt it. Otherwise a client could be told of a rollback that has not happened.
    pub(crate) async fn shield_commit<T>(
        &self,
        commit: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        self.check_time(self.start.elapsed())?;
        self.committing.store(true, Relaxed);
        let result = commit.await;
        self.committing.store(false, Relaxed);
        result
    }

    /// Fails if the request is out of time or cancelled, unless a commit is under way.
    fn check_time(&self, elapsed: Duration) -> Result<()> {
        let must_stop = elapsed >= self.limit().duration || self.cancelled.load(Relaxed);
        if must_stop && !self.is_committing() {
            return Err(self.timed_out());
        }
        Ok(())
    }

    fn is_committing(&self) -> bool {
        self.committing.load(Relaxed)
    }

    fn time_left(&self) -> Duration {
        self.limit().duration.saturating_sub(self.start.elapsed())
    }

    fn timed_out(&self) -> ODataError {
        Code::TimedOut.error(format!(
            "The request exceeds the limit {} of {:?}, and nothing of it is done",
            self.limit().setting,
            self.limit().duration
        ))
    }
}
