//! Keeps a request within its time limit, and off its worker once it computes for long.
//!
//! Evaluation does not wait, so it would hold up every other request of the worker. A request that has computed for a
//! slice therefore moves, as it is, to a thread of its own.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::task::Poll;
use std::time::{Duration, Instant};

use futures_util::future::{Either, select};
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, oneshot};

use crate::error::{Code, ODataError, Result};

const SLICE: Duration = Duration::from_millis(20);

/// How many requests of one service can have a thread at a time.
pub(crate) const THREADS: usize = 16;

pub(crate) struct Pace {
    start: Instant,
    limit: Duration,
    /// The name of the limit's setting.
    setting: &'static str,
    /// Microseconds from the start to the end of the present slice; the greatest number if the request cannot move.
    slice_end: AtomicU64,
    wants_thread: AtomicBool,
    cancelled: AtomicBool,
    shielded: AtomicBool,
}

/// Stops the computing of a request that nobody waits for.
struct Cancel(Arc<Pace>);

impl Drop for Cancel {
    fn drop(&mut self) {
        self.0.cancelled.store(true, Relaxed);
    }
}

impl Pace {
    pub(crate) fn new(limit: Duration, setting: &'static str) -> Arc<Self> {
        let (wants_thread, cancelled, shielded) = (false.into(), false.into(), false.into());
        Arc::new(Self {
            start: Instant::now(),
            limit,
            setting,
            slice_end: u64::MAX.into(),
            wants_thread,
            cancelled,
            shielded,
        })
    }

    /// For work that no request has asked for.
    pub(crate) fn unlimited() -> Arc<Self> {
        Self::new(Duration::MAX, "")
    }

    fn overdue(&self) -> ODataError {
        Code::TimedOut.error(format!(
            "The request exceeds the limit {} of {:?}, and nothing of it is done",
            self.setting, self.limit
        ))
    }

    fn left(&self) -> Duration {
        self.limit.saturating_sub(self.start.elapsed())
    }

    /// Whether the request should move before it computes more. `long` says that a long step is next.
    pub(crate) fn must_move(&self, long: bool) -> Result<bool> {
        let (elapsed, slice_end) = (self.start.elapsed(), self.slice_end.load(Relaxed));
        if (elapsed >= self.limit || self.cancelled.load(Relaxed)) && !self.shielded.load(Relaxed) {
            return Err(self.overdue());
        }
        Ok(slice_end != u64::MAX && (long || elapsed.as_micros() > slice_end.into()))
    }

    /// Returns on a thread of the request's own.
    pub(crate) async fn leave_worker(&self) {
        self.slice_end.store(u64::MAX, Relaxed);
        poll_fn(|context| {
            if self.wants_thread.swap(true, Relaxed) {
                return Poll::Ready(());
            }
            context.waker().wake_by_ref();
            Poll::Pending
        })
        .await;
    }

    /// For loops that may never have to wait.
    pub(crate) async fn breathe(&self) -> Result<()> {
        if self.must_move(false)? {
            self.leave_worker().await;
        }
        Ok(())
    }

    /// Drops the work when the time is up.
    pub(crate) async fn within<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let (mut work, mut timer) = (pin!(work), None);
        poll_fn(|context| {
            if let Poll::Ready(result) = work.as_mut().poll(context) {
                return Poll::Ready(result);
            }
            // Most requests never wait, and so need no timer.
            if self.shielded.load(Relaxed) || Handle::try_current().is_err() {
                return Poll::Pending;
            }
            let timer = timer.get_or_insert_with(|| Box::pin(tokio::time::sleep(self.left())));
            timer.as_mut().poll(context).map(|()| Err(self.overdue()))
        })
        .await
    }

    /// Lets a commit that has begun end, so that the client is not told of a rollback that has not happened.
    pub(crate) async fn shielding<T>(&self, commit: impl Future<Output = Result<T>>) -> Result<T> {
        self.must_move(false)?;
        self.shielded.store(true, Relaxed);
        let result = commit.await;
        self.shielded.store(false, Relaxed);
        result
    }

    /// Runs a request where it is called until it asks to move.
    pub(crate) async fn run<T: Send + 'static>(
        self: Arc<Self>,
        threads: &Arc<Semaphore>,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Result<T> {
        let mut work = Box::pin(work);
        let Ok(runtime) = Handle::try_current() else { return Ok(work.await) };
        let here = poll_fn(|context| {
            self.slice_end.store((self.start.elapsed() + SLICE).as_micros().try_into().unwrap_or(u64::MAX), Relaxed);
            match work.as_mut().poll(context) {
                Poll::Pending if self.wants_thread.load(Relaxed) => Poll::Ready(None),
                poll => poll.map(Some),
            }
        });
        if let Some(done) = here.await {
            return Ok(done);
        }
        // Once the time is up it will only fail, which it can do here.
        let Ok(Ok(thread)) = tokio::time::timeout(self.left(), threads.clone().acquire_owned()).await else {
            return Ok(work.await);
        };
        let (_cancel, (_waiting, abandoned)) = (Cancel(self), oneshot::channel::<()>());
        let elsewhere = tokio::task::spawn_blocking(move || {
            let _thread = thread;
            match runtime.block_on(select(work, abandoned)) {
                Either::Left((done, _)) => Ok(done),
                Either::Right(_) => Err(ODataError::internal("the request was abandoned")),
            }
        });
        elsewhere.await.map_err(ODataError::internal)?
    }
}
