//! Reads the rows of a statement through a cursor of the server's. The cursor ends with its
//! transaction, and so is safe behind a pooler.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Waker};

use odata_runtime::ODataError;
use odata_runtime::store::{Row, undecided};

use super::connection::{PostgresConnection, decode_row};
use super::errors::is_data_exception;
use crate::driver::{Connection, Cursor, Sent};
use crate::refusal::Failure;
use crate::sql::Statement;

pub(super) struct PostgresCursor(Arc<DeclaredCursor>);

/// What a cursor shares with the task that reads its next batch.
struct DeclaredCursor {
    connection: Arc<PostgresConnection>,
    /// The name of the cursor, and of the savepoint before it if its statement can fail.
    name: String,
    /// The statement that has declared the cursor, without its parameters.
    statement: Statement,
    /// Whether a failure has made the server drop the cursor.
    is_dropped: AtomicBool,
}

impl PostgresCursor {
    pub(super) async fn declare(
        connection: Arc<PostgresConnection>,
        query: Statement,
    ) -> Result<Self, Failure> {
        connection.ensure_transaction().await?;
        let name = format!("odata_rows_{}", connection.next_cursor_number());
        let statement = Statement {
            text: format!("DECLARE {name} NO SCROLL CURSOR FOR {}", query.text),
            result_types: query.result_types,
            can_fail: query.can_fail,
            ..Statement::default()
        };
        if statement.can_fail {
            connection.send_script(&format!("SAVEPOINT {name}")).await?;
        }
        let declaration = Statement {
            text: statement.text.clone(),
            parameters: query.parameters,
            can_fail: statement.can_fail,
            ..Statement::default()
        };
        connection.write(declaration).await?;
        Ok(Self(Arc::new(DeclaredCursor {
            connection,
            name,
            statement,
            is_dropped: AtomicBool::new(false),
        })))
    }
}

impl DeclaredCursor {
    async fn fetch(self: Arc<Self>, size: usize) -> Result<Vec<Row>, Failure> {
        let name = &self.name;
        let client = self.connection.start_call()?;
        // The statement has no name, because its result depends on the cursor.
        let fetch = format!("FETCH {} FROM {name}", size.min(i32::MAX as usize));
        let answer = client.query_typed(&fetch, &[]).await;
        self.connection.finish_call();
        self.connection.set_reading_ahead(false);
        match answer {
            Ok(rows) => {
                let rows = rows.into_iter();
                rows.map(|row| decode_row(&self.statement, &row)).collect()
            }
            Err(error) if self.statement.can_fail && is_data_exception(&error) => {
                self.is_dropped.store(true, Ordering::Relaxed);
                let rollback = format!("ROLLBACK TO {name}; RELEASE {name}");
                self.connection.send_script(&rollback).await?;
                Err(undecided().into())
            }
            Err(error) => Err(self.connection.record_failure(error)),
        }
    }
}

impl Cursor for PostgresCursor {
    fn fetch(&mut self, size: usize) -> Sent<'static, Vec<Row>> {
        let connection = self.0.connection.clone();
        connection.set_reading_ahead(true);
        let mut fetch = Box::pin(self.0.clone().fetch(size));
        // One poll sends the statement, so that it keeps its place before any later one. A task
        // then takes the answer, which would otherwise hold up the answers to those statements.
        match fetch.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(result) => Box::pin(std::future::ready(result)),
            Poll::Pending => {
                let task = tokio::spawn(fetch);
                Box::pin(async move {
                    connection.set_reading_ahead(false);
                    task.await.map_err(ODataError::internal)?
                })
            }
        }
    }

    /// Until a failed `FETCH` is rolled back, the server refuses every other statement.
    fn can_read_ahead(&self) -> bool {
        !self.0.statement.can_fail
    }
}

impl Drop for PostgresCursor {
    fn drop(&mut self) {
        if !self.0.is_dropped.load(Ordering::Relaxed) {
            let close = format!("CLOSE {}", self.0.name);
            self.0.connection.send_without_waiting(&close);
        }
    }
}
