//! Runs the statements of one SQLite transaction, each on a thread that may block.

use std::sync::{Arc, Mutex, mpsc};

use odata_runtime::store::Row;
use odata_runtime::{ODataError, Value};
use rusqlite::InterruptHandle;
use tokio::sync::oneshot;

use super::cursor::{self, CursorThread, SqliteCursor, Task};
use super::errors::translate;
use super::pool::{Lease, PoolSlot};
use super::run_blocking;
use super::values::{from_sqlite, to_sqlite, unreadable};
use crate::driver::{Connection, Cursor, Sent};
use crate::refusal::Failure;
use crate::sql::Statement;
use crate::{Result, lock};

/// A leased connection, for the duration of one transaction.
pub(super) struct SqliteConnection {
    /// The lease, or `None` once the transaction has ended. Each piece of work that is queued or
    /// running holds another reference to the lease.
    lease: Mutex<Option<Arc<Mutex<Lease>>>>,
    interrupt: InterruptHandle,
    cursor_thread: CursorThread,
}

impl SqliteConnection {
    /// Wraps a connection for a transaction. The statement `begin` runs before the first other one.
    pub(super) fn start(
        connection: rusqlite::Connection,
        slot: Option<PoolSlot>,
        begin: Option<&'static str>,
    ) -> Arc<dyn Connection> {
        let interrupt = connection.get_interrupt_handle();
        let lease = Lease::new(connection, slot, begin);
        Arc::new(Self {
            lease: Mutex::new(Some(Arc::new(Mutex::new(lease)))),
            interrupt,
            cursor_thread: CursorThread::default(),
        })
    }

    /// Runs some work inside the transaction, on a thread that may block.
    pub(super) async fn in_transaction<T: Send + 'static>(
        &self,
        work: impl FnOnce(&rusqlite::Connection) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let Some(cursor_thread) = lock(&self.cursor_thread).clone() else {
            return self
                .with_lease(|lease| work(lease.enter_transaction()?))
                .await;
        };
        let (sender, reply) = oneshot::channel();
        let task = Task::Run(Box::new(|connection| drop(sender.send(work(connection)))));
        drop(cursor_thread.send(task));
        // The thread ends only when no sender is left.
        drop(cursor_thread);
        cursor::answer(reply).await
    }

    async fn with_lease<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Lease) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let lease = lock(&self.lease).clone().ok_or_else(transaction_ended)?;
        run_blocking(move || {
            // An interrupt does not stop work that has yet to start. If this work holds the last
            // reference to the lease, the transaction has ended in the meantime.
            if Arc::strong_count(&lease) > 1 {
                work(&mut lock(&lease))
            } else {
                Err(transaction_ended().into())
            }
        })
        .await
    }
}

pub(super) fn transaction_ended() -> ODataError {
    ODataError::internal("the transaction has ended")
}

/// Prepares a statement, or takes it from the cache, and binds its parameters.
pub(super) fn prepare<'c>(
    connection: &'c rusqlite::Connection,
    statement: &Statement,
) -> rusqlite::Result<rusqlite::CachedStatement<'c>> {
    let mut prepared = connection.prepare_cached(&statement.text)?;
    let parameters = statement.parameters.iter().take(prepared.parameter_count());
    for (position, value) in parameters.enumerate() {
        prepared.raw_bind_parameter(position + 1, to_sqlite(value)?)?;
    }
    Ok(prepared)
}

pub(super) fn decode_row(statement: &Statement, row: &rusqlite::Row<'_>) -> rusqlite::Result<Row> {
    let mut values = Vec::with_capacity(statement.result_types.len());
    for (position, ty) in statement.result_types.iter().enumerate() {
        let cell = row.get_ref(position)?;
        values.push(from_sqlite(cell, *ty).map_or_else(|| unreadable(cell), Value::into_owned));
    }
    Ok(values)
}

impl Connection for SqliteConnection {
    fn query(&self, statement: Statement) -> Sent<'_, Vec<Row>> {
        Box::pin(self.in_transaction(move |connection| {
            let mut prepared = prepare(connection, &statement).map_err(translate)?;
            let mut cursor = prepared.raw_query();
            let mut rows = Vec::new();
            while let Some(row) = cursor.next().map_err(translate)? {
                rows.push(decode_row(&statement, row).map_err(translate)?);
            }
            Ok(rows)
        }))
    }

    fn open_cursor(
        self: Arc<Self>,
        statement: Statement,
    ) -> Sent<'static, Option<Box<dyn Cursor>>> {
        Box::pin(async move {
            let lease = lock(&self.lease).clone().ok_or_else(transaction_ended)?;
            let (sender, tasks) = mpsc::channel();
            match &mut *lock(&self.cursor_thread) {
                Some(_) => return Ok(None),
                vacant => *vacant = Some(sender),
            }
            let cursor: Box<dyn Cursor> = Box::new(SqliteCursor(self.cursor_thread.clone()));
            let (opened, reply) = oneshot::channel();
            tokio::task::spawn_blocking(move || cursor::serve(&lease, &statement, opened, &tasks));
            cursor::answer(reply).await?;
            Ok(Some(cursor))
        })
    }

    fn write(&self, statement: Statement) -> Sent<'_, u64> {
        Box::pin(self.in_transaction(move |connection| {
            let mut prepared = prepare(connection, &statement).map_err(translate)?;
            let affected = prepared.raw_execute().map_err(translate)?;
            Ok(affected as u64)
        }))
    }

    fn commit(&self) -> Sent<'_, ()> {
        lock(&self.cursor_thread).take();
        Box::pin(self.with_lease(Lease::commit))
    }

    fn end(&self) {
        // The lease is held until the interrupt is sent, so that the interrupt cannot hit the
        // connection's next user.
        if let Some(lease) = lock(&self.lease).take()
            && Arc::strong_count(&lease) > 1
        {
            self.interrupt.interrupt();
        }
        lock(&self.cursor_thread).take();
    }
}
