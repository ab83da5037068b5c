//! Reads the rows of a statement in batches.
//!
//! A running statement borrows its connection and cannot change threads. So one thread keeps both
//! for as long as the cursor is open, and also does the transaction's other work in that time.

use std::sync::mpsc::{Receiver, Sender};
use std::sync::{Arc, Mutex};

use odata_runtime::store::Row;
use tokio::sync::oneshot;

use super::connection::{decode_row, prepare, transaction_ended};
use super::errors::translate;
use super::pool::Lease;
use crate::driver::{Cursor, Sent};
use crate::lock;
use crate::refusal::Failure;
use crate::sql::Statement;

/// The way to the thread of a transaction's open cursor, or `None` if no cursor is open. Taking the
/// sender out ends that thread.
pub(super) type CursorThread = Arc<Mutex<Option<Sender<Task>>>>;

pub(super) type Reply<T> = oneshot::Sender<Result<T, Failure>>;

/// What the thread of a cursor is asked to do.
pub(super) enum Task {
    Fetch(usize, Reply<Vec<Row>>),
    Run(Box<dyn FnOnce(&rusqlite::Connection) + Send>),
}

pub(super) struct SqliteCursor(pub(super) CursorThread);

/// Runs a statement, and carries out tasks until no more can come or the transaction has ended.
pub(super) fn serve(
    lease: &Arc<Mutex<Lease>>,
    statement: &Statement,
    opened: Reply<()>,
    tasks: &Receiver<Task>,
) {
    let mut locked_lease = lock(lease);
    let prepared = locked_lease.enter_transaction().and_then(|connection| {
        let prepared = prepare(connection, statement).map_err(translate)?;
        Ok((connection, prepared))
    });
    let (connection, mut prepared) = match prepared {
        Ok(prepared) => prepared,
        Err(failure) => return drop(opened.send(Err(failure))),
    };
    drop(opened.send(Ok(())));

    let mut rows = prepared.raw_query();
    // If this thread holds the last reference to the lease, the transaction has ended.
    for task in tasks.iter().take_while(|_| Arc::strong_count(lease) > 1) {
        match task {
            Task::Fetch(size, reply) => {
                let batch = read_batch(statement, &mut rows, size);
                drop(reply.send(batch.map_err(translate)));
            }
            Task::Run(work) => work(connection),
        }
    }
}

fn read_batch(
    statement: &Statement,
    rows: &mut rusqlite::Rows<'_>,
    size: usize,
) -> rusqlite::Result<Vec<Row>> {
    let mut batch = Vec::new();
    while batch.len() < size
        && let Some(row) = rows.next()?
    {
        batch.push(decode_row(statement, row)?);
    }
    Ok(batch)
}

/// Awaits the answer to a task. A thread that has ended drops its tasks unanswered.
pub(super) async fn answer<T>(reply: oneshot::Receiver<Result<T, Failure>>) -> Result<T, Failure> {
    reply.await.map_err(|_| transaction_ended())?
}

impl Cursor for SqliteCursor {
    fn fetch(&mut self, size: usize) -> Sent<'static, Vec<Row>> {
        let (sender, reply) = oneshot::channel();
        if let Some(thread) = &*lock(&self.0) {
            drop(thread.send(Task::Fetch(size, sender)));
        }
        Box::pin(answer(reply))
    }

    fn can_read_ahead(&self) -> bool {
        true
    }
}

impl Drop for SqliteCursor {
    fn drop(&mut self) {
        lock(&self.0).take();
    }
}
