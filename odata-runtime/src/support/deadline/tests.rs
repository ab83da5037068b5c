//! Tests of the time limit, and of moving a request between threads.
//!
//! Channels put the steps of each test in order, so that no test depends on speed.

use std::future::{pending, poll_fn};
use std::pin::pin;
use std::sync::{Arc, mpsc};
use std::task::Poll;
use std::thread::{self, ThreadId};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{Either, select};
use tokio::sync::{Semaphore, oneshot};

use super::Deadline;
use crate::error::Result;

/// How long a test may hang before it fails.
const WATCHDOG: Duration = Duration::from_secs(60);

/// Runs a test on a runtime that has one thread, as that of an actix-web worker has.
fn on_worker(test: impl Future<Output = ()>) {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .build()
        .unwrap();
    let has_finished = runtime.block_on(async {
        // The watchdog is polled first. `timeout` would poll the test once more when its timer
        // fires, and would thereby hide a lost wake-up.
        let watchdog = pin!(tokio::time::sleep(WATCHDOG));
        matches!(select(watchdog, pin!(test)).await, Either::Right(_))
    });
    runtime.shutdown_background();
    assert!(has_finished, "the test hangs");
}

/// Runs a request in a service that has one blocking thread.
async fn run<T: Send + 'static>(
    deadline: Arc<Deadline>,
    request: impl Future<Output = T> + Send + 'static,
) -> T {
    let threads = Arc::new(Semaphore::new(1));
    deadline.run(&threads, request).await.unwrap()
}

/// Runs a request until it sends `signal`, and then drops it, as happens when a client goes away.
async fn drop_at_signal(
    deadline: Arc<Deadline>,
    signal: oneshot::Receiver<()>,
    request: impl Future<Output = ()> + Send + 'static,
) {
    let running = pin!(run(deadline, request));
    let first = select(running, signal).await;
    assert!(matches!(first, Either::Right((Ok(()), _))));
}

/// Computes until a checkpoint fails.
async fn compute_forever(deadline: &Deadline) -> Result<()> {
    loop {
        deadline.checkpoint().await?;
        thread::yield_now();
    }
}

fn this_thread() -> ThreadId {
    thread::current().id()
}

#[test]
fn a_request_runs_on_another_thread_after_it_asks_to() {
    on_worker(async {
        let deadline = Deadline::unlimited();
        let (before, after) = run(deadline.clone(), async move {
            let before = this_thread();
            deadline.leave_worker().await;
            (before, this_thread())
        })
        .await;
        assert_eq!(before, this_thread());
        assert_ne!(after, this_thread());
    });
}

#[test]
fn a_checkpoint_moves_a_request_that_has_used_up_its_time_slice() {
    on_worker(async {
        let worker = this_thread();
        let deadline = Deadline::new(WATCHDOG, "time");
        run(deadline.clone(), async move {
            while this_thread() == worker {
                deadline.checkpoint().await.unwrap();
            }
        })
        .await;
    });
}

#[test]
fn a_request_returns_to_the_worker_and_frees_its_thread_when_it_next_waits() {
    on_worker(async {
        let worker = this_thread();
        let threads = Arc::new(Semaphore::new(1));
        let deadline = Deadline::unlimited();
        let request = {
            let deadline = deadline.clone();
            let threads = threads.clone();
            async move {
                deadline.leave_worker().await;
                assert_ne!(this_thread(), worker);
                assert_eq!(threads.available_permits(), 0);
                tokio::task::yield_now().await;
                assert_eq!(this_thread(), worker);
                assert_eq!(threads.available_permits(), 1);
            }
        };
        deadline.run(&threads, request).await.unwrap();
    });
}

#[test]
fn a_wake_up_that_arrives_while_the_request_is_away_is_not_lost() {
    on_worker(async {
        let worker = this_thread();
        let deadline = Deadline::unlimited();
        let received = run(deadline.clone(), async move {
            deadline.leave_worker().await;
            let (sender, mut receiver) = oneshot::channel();
            let mut sender = Some(sender);
            poll_fn(|context| {
                let poll = receiver.poll_unpin(context);
                if let Some(sender) = sender.take() {
                    // The receiver has just stored the waker that does nothing.
                    assert_ne!(this_thread(), worker);
                    assert!(poll.is_pending());
                    sender.send("event").unwrap();
                }
                poll
            })
            .await
        })
        .await;
        assert_eq!(received, Ok("event"));
    });
}

#[test]
fn a_wait_that_begins_on_another_thread_is_woken_after_the_return() {
    on_worker(async {
        let worker = this_thread();
        let deadline = Deadline::unlimited();
        let received = run(deadline.clone(), async move {
            deadline.leave_worker().await;
            let (sender, mut receiver) = oneshot::channel();
            let mut sender = Some(sender);
            poll_fn(|context| {
                if this_thread() == worker
                    && let Some(sender) = sender.take()
                {
                    // The worker has one thread, so this task runs only after the present poll.
                    tokio::spawn(async move { sender.send("event") });
                }
                receiver.poll_unpin(context)
            })
            .await
        })
        .await;
        assert_eq!(received, Ok("event"));
    });
}

#[test]
fn the_time_limit_ends_a_waiting_request() {
    on_worker(async {
        let deadline = Deadline::new(Duration::from_millis(10), "time");
        let request = {
            let deadline = deadline.clone();
            async move { deadline.within(pending::<Result<()>>()).await }
        };
        assert_eq!(run(deadline, request).await.unwrap_err().code(), "TimedOut");
    });
}

#[test]
fn the_time_limit_ends_a_request_that_gets_no_thread() {
    on_worker(async {
        let no_threads = Arc::new(Semaphore::new(0));
        let deadline = Deadline::new(Duration::from_millis(10), "time");
        let request = {
            let deadline = deadline.clone();
            async move {
                deadline.leave_worker().await;
                deadline.checkpoint().await
            }
        };
        let result = deadline.run(&no_threads, request).await.unwrap();
        assert_eq!(result.unwrap_err().code(), "TimedOut");
    });
}

#[test]
fn a_dropped_request_stops_waiting() {
    on_worker(async {
        let (started, has_started) = oneshot::channel();
        let (resource, is_released) = oneshot::channel::<()>();
        drop_at_signal(Deadline::unlimited(), has_started, async move {
            let _resource = resource;
            started.send(()).unwrap();
            pending::<()>().await;
        })
        .await;
        assert!(is_released.await.is_err());
    });
}

#[test]
fn a_dropped_request_stops_computing_on_its_thread() {
    on_worker(async {
        let worker = this_thread();
        let deadline = Deadline::unlimited();
        let (started, has_started) = oneshot::channel();
        let (stopped, has_stopped) = oneshot::channel();
        drop_at_signal(deadline.clone(), has_started, async move {
            deadline.leave_worker().await;
            assert_ne!(this_thread(), worker);
            started.send(()).unwrap();
            stopped.send(compute_forever(&deadline).await).unwrap();
        })
        .await;
        assert_eq!(has_stopped.await.unwrap().unwrap_err().code(), "TimedOut");
    });
}

#[test]
fn a_commit_finishes_although_its_request_is_dropped_on_the_worker() {
    on_worker(async {
        let deadline = Deadline::unlimited();
        let (begun, has_begun) = oneshot::channel();
        let (resume, may_resume) = oneshot::channel();
        let (finished, has_finished) = oneshot::channel();
        drop_at_signal(deadline.clone(), has_begun, async move {
            let commit = async {
                begun.send(()).unwrap();
                may_resume.await.unwrap();
                deadline.checkpoint().await
            };
            finished.send(deadline.shield_commit(commit).await).unwrap();
        })
        .await;
        resume.send(()).unwrap();
        has_finished.await.unwrap().unwrap();
    });
}

#[test]
fn a_commit_finishes_although_its_request_is_dropped_on_another_thread() {
    on_worker(async {
        let worker = this_thread();
        let deadline = Deadline::unlimited();
        let (begun, has_begun) = oneshot::channel();
        let (resume, may_resume) = mpsc::channel();
        let (finished, has_finished) = oneshot::channel();
        drop_at_signal(deadline.clone(), has_begun, async move {
            deadline.leave_worker().await;
            assert_ne!(this_thread(), worker);
            let deadline = &deadline;
            let commit = async move {
                begun.send(()).unwrap();
                // This blocks the thread until the request has been dropped.
                may_resume.recv().unwrap();
                tokio::task::yield_now().await;
                deadline.checkpoint().await
            };
            finished.send(deadline.shield_commit(commit).await).unwrap();
        })
        .await;
        resume.send(()).unwrap();
        has_finished.await.unwrap().unwrap();
    });
}

#[test]
fn a_cancelled_request_does_not_begin_its_commit() {
    on_worker(async {
        let deadline = Deadline::unlimited();
        deadline.cancel();
        let commit = poll_fn(|_| -> Poll<Result<()>> { panic!("the commit has begun") });
        let error = deadline.shield_commit(commit).await.unwrap_err();
        assert_eq!(error.code(), "TimedOut");
    });
}
