//! Keeps a request within its time limit, and off its worker once it computes for long.
//!
//! Evaluation does not wait, so it would hold up every other request of the worker. A request that has computed for a
//! slice therefore moves, as it is, to a thread of its own, until it next waits.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use crate::error::{Code, ODataError, Result};

const SLICE: Duration = Duration::from_millis(20);

/// How many requests of one service can have a thread at a time.
pub(crate) const THREADS: usize = 16;

pub(crate) struct Deadline {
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
struct Cancel<'a>(&'a Deadline);

impl Drop for Cancel<'_> {
    fn drop(&mut self) {
        self.0.cancelled.store(true, Relaxed);
    }
}

impl Deadline {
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

    pub(crate) fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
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
        self.wants_thread.store(true, Relaxed);
        let mut has_yielded = false;
        poll_fn(|context| {
            if std::mem::replace(&mut has_yielded, true) {
                return Poll::Ready(());
            }
            context.waker().wake_by_ref();
            Poll::Pending
        })
        .await;
    }

    /// For loops that may never have to wait.
    pub(crate) async fn checkpoint(&self) -> Result<()> {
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

    /// Runs a request where it is called, but for the stretches that it asks to have a thread for.
    pub(crate) async fn run<T: Send + 'static>(
        self: Arc<Self>,
        threads: &Arc<Semaphore>,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Result<T> {
        let work = Box::pin(work);
        let Ok(runtime) = Handle::try_current() else {
            return Ok(work.await);
        };
        let (_cancel, mut running) = (
            Cancel(&self),
            Running {
                pace: self.clone(),
                runtime,
                work: Some(work),
            },
        );
        loop {
            let here = poll_fn(|context| {
                let slice_end = (self.start.elapsed() + SLICE)
                    .as_micros()
                    .try_into()
                    .unwrap_or(u64::MAX);
                match running.poll(context, slice_end) {
                    Poll::Pending if self.wants_thread.swap(false, Relaxed) => Poll::Ready(None),
                    poll => poll.map(Some),
                }
            });
            if let Some(done) = here.await {
                return Ok(done);
            }
            // Once the time is up it will only fail, which it can do here.
            let Ok(Ok(thread)) =
                tokio::time::timeout(self.left(), threads.clone().acquire_owned()).await
            else {
                return Ok(poll_fn(|context| running.poll(context, u64::MAX)).await);
            };
            // It comes back as soon as it waits. Otherwise those that wait for a lock could take every thread from the
            // one that has the lock. The next poll on the worker gives it a real waker.
            let elsewhere = tokio::task::spawn_blocking(move || {
                let _thread = thread;
                (
                    running.poll(&mut Context::from_waker(Waker::noop()), u64::MAX),
                    running,
                )
            });
            match elsewhere.await.map_err(ODataError::internal)? {
                (Poll::Ready(done), _) => return Ok(done),
                (Poll::Pending, waiting) => running = waiting,
            }
        }
    }
}

/// A request that is under way. Dropping it undoes it, unless its commit has begun: that ends, with its hooks.
struct Running<T: Send + 'static> {
    pace: Arc<Deadline>,
    runtime: Handle,
    work: Option<BoxFuture<'static, T>>,
}

impl<T: Send + 'static> Running<T> {
    fn poll(&mut self, context: &mut Context<'_>, slice_end: u64) -> Poll<T> {
        self.pace.slice_end.store(slice_end, Relaxed);
        // Work that has ended or panicked is not put back.
        let Some(mut work) = self.work.take() else {
            return Poll::Pending;
        };
        let poll = work.as_mut().poll(context);
        self.work = poll.is_pending().then_some(work);
        poll
    }
}

impl<T: Send + 'static> Drop for Running<T> {
    fn drop(&mut self) {
        if let Some(work) = self
            .work
            .take()
            .filter(|_| self.pace.shielded.load(Relaxed))
        {
            self.pace.slice_end.store(u64::MAX, Relaxed);
            self.runtime.spawn(work);
        }
    }
}
