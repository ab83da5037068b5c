//! Moves a request that computes for long from its worker thread to a blocking thread, and back.
//!
//! # Why a request must leave its worker
//!
//! Each actix-web worker is one thread that serves many connections. Evaluating a query over rows
//! in memory never waits, so it never gives that thread back, and one slow query would hold up
//! every other request of the worker.
//!
//! # How it moves
//!
//! [`Deadline::run`] owns the request's future, which is boxed and `Send`, so any thread can poll
//! it. The worker polls it first, and most requests end there. When one poll has lasted a
//! [`TIME_SLICE`], the request calls [`Deadline::leave_worker`], which sets a flag and returns
//! `Pending` once. `run` sees the flag and polls the future **once** on a blocking thread. That
//! poll lasts until the request ends or has to wait. A request that has to wait returns to the
//! worker.
//!
//! # Why Tokio's usual means do not serve
//!
//! - `block_in_place` hands a worker's other tasks to another thread of the runtime. The runtime of
//!   an actix-web worker has only one thread, and there `block_in_place` panics.
//! - `spawn_blocking` with `block_on` would keep the thread while the request waits. Requests that
//!   wait for a lock could then take every thread, and leave none for the request that holds the
//!   lock. Also, `block_on` goes on when the client has gone, where a future on the worker is
//!   simply dropped.
//!
//! # Why no wake-up is lost
//!
//! The poll on the blocking thread has a waker that does nothing, so whatever the request begins to
//! wait for there cannot wake it. It need not: the end of the blocking task wakes `run`, which
//! always polls the request again on the worker, with the real waker. If the event has happened in
//! the meantime, that poll finds it. If not, the real waker replaces the other, because a future
//! must wake the waker of its latest poll.
//!
//! # Cancellation and commits
//!
//! When a client goes away, the future of `run` is dropped. A request that is on the worker is
//! dropped with it, which rolls back its transaction. A request on a blocking thread cannot be
//! dropped from outside, so it is marked as cancelled. It fails at its next check of the deadline,
//! or is dropped when it next waits.
//!
//! In both places, a request whose commit has begun ([`Deadline::shield_commit`]) is not dropped.
//! It becomes a task of the runtime, so that the commit and the hooks that follow it finish.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use super::Deadline;
use crate::error::{ODataError, Result};

/// How many requests of one service can be on blocking threads at a time.
pub(crate) const THREADS: usize = 16;

/// How long a request may compute on the worker without waiting.
const TIME_SLICE: Duration = Duration::from_millis(20);

/// The value of [`OffloadState::slice_end`] for a request that must stay on its present thread.
const CANNOT_MOVE: u64 = u64::MAX;

/// What a request and the [`Deadline::run`] that polls it tell each other.
pub(super) struct OffloadState {
    /// When the present time slice ends, in microseconds from the start of the request, or
    /// [`CANNOT_MOVE`].
    slice_end: AtomicU64,
    /// Whether the request has returned `Pending` in order to move, rather than to wait.
    wants_thread: AtomicBool,
}

impl OffloadState {
    /// The state of a request that [`Deadline::run`] does not poll, and that therefore cannot move.
    pub(super) fn new() -> Self {
        Self {
            slice_end: AtomicU64::new(CANNOT_MOVE),
            wants_thread: AtomicBool::new(false),
        }
    }

    pub(super) fn can_move(&self) -> bool {
        self.slice_end.load(Relaxed) != CANNOT_MOVE
    }

    /// Whether the time slice has ended, `elapsed` after the start of the request.
    pub(super) fn is_slice_over(&self, elapsed: Duration) -> bool {
        elapsed.as_micros() > self.slice_end.load(Relaxed).into()
    }

    fn set_slice_end(&self, slice_end: u64) {
        self.slice_end.store(slice_end, Relaxed);
    }
}

impl Deadline {
    /// Asks [`Self::run`] to move the request. The code after the `await` runs on a blocking
    /// thread, unless none becomes free within the time limit.
    pub(crate) async fn leave_worker(&self) {
        self.offload.set_slice_end(CANNOT_MOVE);
        self.offload.wants_thread.store(true, Relaxed);
        let mut has_yielded = false;
        poll_fn(|context| {
            if has_yielded {
                return Poll::Ready(());
            }
            has_yielded = true;
            context.waker().wake_by_ref();
            Poll::Pending
        })
        .await;
    }

    /// Runs a request on the calling thread, except for the stretches for which it asks to leave.
    /// `threads` has a permit for each blocking thread that the service may use.
    pub(crate) async fn run<T: Send + 'static>(
        self: Arc<Self>,
        threads: &Arc<Semaphore>,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Result<T> {
        let future = Box::pin(work);
        let Ok(runtime) = Handle::try_current() else {
            // There are no blocking threads outside a Tokio runtime.
            return Ok(future.await);
        };
        let _cancel_on_drop = CancelOnDrop(&self);
        let mut request = RunningRequest {
            deadline: self.clone(),
            runtime,
            future: Some(future),
        };
        loop {
            if let Some(output) = poll_fn(|context| request.poll_on_worker(context)).await {
                return Ok(output);
            }
            let acquire = threads.clone().acquire_owned();
            let Ok(Ok(permit)) = tokio::time::timeout(self.time_left(), acquire).await else {
                // The time is up, so all that the request has left to do is to fail. It can do that
                // on the worker.
                return Ok(poll_fn(|context| request.poll(context, CANNOT_MOVE)).await);
            };
            let blocking_task = tokio::task::spawn_blocking(move || {
                let _permit = permit;
                // The next turn of the loop polls again with a real waker.
                let poll = request.poll(&mut Context::from_waker(Waker::noop()), CANNOT_MOVE);
                (poll, request)
            });
            match blocking_task.await.map_err(ODataError::internal)? {
                (Poll::Ready(output), _) => return Ok(output),
                (Poll::Pending, waiting) => request = waiting,
            }
        }
    }
}

/// Cancels a request when nobody waits for it any more, which stops it on a blocking thread.
struct CancelOnDrop<'a>(&'a Deadline);

impl Drop for CancelOnDrop<'_> {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

/// The future of a request that is under way. Dropping this rolls the request back, unless its
/// commit has begun.
struct RunningRequest<T: Send + 'static> {
    deadline: Arc<Deadline>,
    /// The runtime on which a commit finishes if the request is dropped.
    runtime: Handle,
    /// `None` once the future has ended or panicked.
    future: Option<BoxFuture<'static, T>>,
}

impl<T: Send + 'static> RunningRequest<T> {
    /// Polls the request with a new time slice. `Ready(None)` means that it asks for a thread.
    fn poll_on_worker(&mut self, context: &mut Context<'_>) -> Poll<Option<T>> {
        let slice_end = self.deadline.start.elapsed() + TIME_SLICE;
        let slice_end = slice_end.as_micros().try_into().unwrap_or(CANNOT_MOVE);
        match self.poll(context, slice_end) {
            Poll::Ready(output) => Poll::Ready(Some(output)),
            Poll::Pending if self.deadline.offload.wants_thread.swap(false, Relaxed) => {
                Poll::Ready(None)
            }
            Poll::Pending => Poll::Pending,
        }
    }

    fn poll(&mut self, context: &mut Context<'_>, slice_end: u64) -> Poll<T> {
        self.deadline.offload.set_slice_end(slice_end);
        // The future is taken out for the poll, so that `drop` never spawns one that has panicked.
        let Some(mut future) = self.future.take() else {
            return Poll::Pending;
        };
        let poll = future.as_mut().poll(context);
        if poll.is_pending() {
            self.future = Some(future);
        }
        poll
    }
}

impl<T: Send + 'static> Drop for RunningRequest<T> {
    fn drop(&mut self) {
        if let Some(future) = self.future.take()
            && self.deadline.is_committing()
        {
            self.deadline.offload.set_slice_end(CANNOT_MOVE);
            self.runtime.spawn(future);
        }
    }
}
