//! Manages one connection to PostgreSQL, from when a transaction takes it out of the pool until it
//! goes back or is closed.

use std::pin::pin;
use std::sync::{Arc, Mutex};

use deadpool_postgres::{Object, Pool};
use futures_util::TryStreamExt;
use odata_runtime::ODataError;
use odata_runtime::store::{Row, undecided};
use tokio_postgres::error::SqlState;
use tokio_postgres::types::Type;

use super::cleanup::{DirtyConnection, spawn};
use super::cursor::PostgresCursor;
use super::errors::{is_data_exception, translate};
use super::pooler::{Route, ServerTransaction, driver_statements};
use super::values::{Parameter, ResultValue};
use crate::driver::{Connection, Cursor, Sent};
use crate::refusal::Failure;
use crate::sql::Statement;
use crate::{Result, lock};

type DriverResult<T> = Result<T, tokio_postgres::Error>;

/// The most prepared statements that a connection keeps. Clients can make up any number of queries.
const MAX_PREPARED_STATEMENTS: usize = 256;

/// A pooled connection, for the duration of one transaction.
pub(super) struct PostgresConnection {
    route: Route,
    state: Mutex<ConnectionState>,
}

/// What decides how a connection must be cleaned up when its transaction ends.
#[derive(Default)]
struct ConnectionState {
    /// The pooled client, or `None` once the transaction has ended.
    client: Option<Arc<Object>>,
    /// How many calls have been sent and not answered. It stays above zero if a call is cancelled.
    pending_calls: usize,
    in_transaction: bool,
    /// The identity of the transaction on the server, which is needed only behind a pooler.
    server_transaction: Option<ServerTransaction>,
    /// Whether the server has refused a statement.
    has_failed: bool,
    /// The failure of the last refused statement, if the client was at fault or can try again.
    refusal: Option<Failure>,
    /// Whether the server connection has been cleared of other transactions' prepared statements.
    is_cleared: bool,
    /// Whether the driver may remember a prepared statement that only the present server connection
    /// has.
    is_tied_to_server: bool,
    /// Whether a batch is under way that nobody has asked for yet.
    is_reading_ahead: bool,
    /// How many cursors the transaction has declared.
    cursors: usize,
}

/// What the server has answered to a statement.
struct StatementResult {
    rows: Vec<tokio_postgres::Row>,
    affected: u64,
}

impl PostgresConnection {
    pub(super) fn new(client: Object, route: Route) -> Self {
        let state = ConnectionState {
            client: Some(Arc::new(client)),
            ..ConnectionState::default()
        };
        Self {
            route,
            state: Mutex::new(state),
        }
    }

    /// Begins the transaction by sending the given statements.
    pub(super) async fn begin(&self, statements: &str) -> Result<(), Failure> {
        lock(&self.state).in_transaction = true;
        if self.route == Route::Direct {
            return self.send_script(statements).await;
        }
        let begun = ServerTransaction::begin(&*self.start_call()?, statements).await;
        self.finish_call();
        let transaction = begun.map_err(|error| self.record_failure(error))?;
        lock(&self.state).server_transaction = transaction;
        Ok(())
    }

    /// Lends the driver to the application's code, which prepares named statements.
    ///
    /// Behind a pooler, named statements are safe only inside a transaction, and on a server
    /// connection where those names are free. The driver also keeps the statements by which it
    /// looks up types, so a client that has any is not used again.
    pub(super) async fn run_user_sql<T>(
        &self,
        work: impl AsyncFnOnce(&tokio_postgres::Client) -> DriverResult<T>,
    ) -> Result<T, Failure> {
        if self.route == Route::Pooler {
            self.clear_server_connection().await?;
            lock(&self.state).is_tied_to_server = true;
        }
        let client = self.start_call()?;
        let result = work(&client).await;
        let keeps_statements = match self.route {
            Route::Direct => false,
            Route::Pooler => !driver_statements(&client)
                .await
                .is_ok_and(|names| names.is_empty()),
        };
        self.finish_call();
        lock(&self.state).is_tied_to_server = keeps_statements;
        result.map_err(|error| self.record_failure(error))
    }

    /// Deallocates the prepared statements that other transactions have left on the server
    /// connection, after beginning a transaction if there is none.
    async fn clear_server_connection(&self) -> Result<(), Failure> {
        if lock(&self.state).is_cleared {
            return Ok(());
        }
        self.ensure_transaction().await?;
        let client = self.start_call()?;
        let names = driver_statements(&client).await;
        self.finish_call();
        for name in names.map_err(|error| self.record_failure(error))? {
            self.send_script(&format!("DEALLOCATE {name}")).await?;
        }
        lock(&self.state).is_cleared = true;
        Ok(())
    }

    /// Begins a transaction that reads, if there is none because a single read has needed none.
    pub(super) async fn ensure_transaction(&self) -> Result<(), Failure> {
        if lock(&self.state).in_transaction {
            return Ok(());
        }
        self.begin(super::BEGIN_READ).await
    }

    /// A number that no other cursor of this transaction has.
    pub(super) fn next_cursor_number(&self) -> usize {
        let mut state = lock(&self.state);
        state.cursors += 1;
        state.cursors
    }

    pub(super) fn set_reading_ahead(&self, is_reading_ahead: bool) {
        lock(&self.state).is_reading_ahead = is_reading_ahead;
    }

    /// Sends a statement whose outcome does not matter, unless the transaction is over.
    pub(super) fn send_without_waiting(&self, statement: &str) {
        let state = lock(&self.state);
        if let Some(client) = &state.client
            && state.in_transaction
        {
            send_and_forget(client, statement);
        }
    }

    /// Returns the client for one call, which counts as pending until [`Self::finish_call`].
    pub(super) fn start_call(&self) -> Result<Arc<Object>> {
        let mut state = lock(&self.state);
        state.pending_calls += 1;
        state
            .client
            .clone()
            .ok_or_else(|| ODataError::internal("the transaction has ended"))
    }

    pub(super) fn finish_call(&self) {
        lock(&self.state).pending_calls -= 1;
    }

    /// Records and translates an error. Once a statement has failed, PostgreSQL refuses every later
    /// one of its transaction, and the client is then told why the first has failed.
    pub(super) fn record_failure(&self, error: tokio_postgres::Error) -> Failure {
        let mut state = lock(&self.state);
        state.has_failed = true;
        if error.code() == Some(&SqlState::IN_FAILED_SQL_TRANSACTION) {
            let earlier = state.refusal.as_ref().and_then(copy_of_refusal);
            return earlier.unwrap_or_else(|| translate(error));
        }
        let failure = translate(error);
        state.refusal = copy_of_refusal(&failure);
        failure
    }

    /// Sends statements that have no parameters and whose rows are not needed, in one round trip.
    pub(super) async fn send_script(&self, statements: &str) -> Result<(), Failure> {
        let result = self.start_call()?.batch_execute(statements).await;
        self.finish_call();
        result.map_err(|error| self.record_failure(error))
    }

    /// Sends a statement in the way that the route allows, and collects the result.
    async fn execute(
        &self,
        client: &Object,
        statement: &Statement,
    ) -> DriverResult<StatementResult> {
        let parameters = statement.parameters.iter().map(Parameter);
        let stream = match self.route {
            Route::Direct => {
                if client.statement_cache.size() > MAX_PREPARED_STATEMENTS {
                    client.statement_cache.clear();
                }
                let prepared = client.prepare_cached(&statement.text).await?;
                client.query_raw(&prepared, parameters).await?
            }
            // The statement has no name, and is parsed and run in one message. The server infers
            // the parameters' types.
            Route::Pooler => {
                let untyped = parameters.map(|parameter| (parameter, Type::UNKNOWN));
                client.query_typed_raw(&statement.text, untyped).await?
            }
        };
        let mut stream = pin!(stream);
        let mut rows = Vec::new();
        while let Some(row) = stream.try_next().await? {
            rows.push(row);
        }
        Ok(StatementResult {
            rows,
            affected: stream.rows_affected().unwrap_or(0),
        })
    }

    /// Runs a statement. The transaction survives if a query that [can fail](Statement::can_fail)
    /// meets a data exception, for which the error is [`undecided`], and if an insert that
    /// [counts on a trigger](Statement::counts_on_trigger) leaves a required column null.
    async fn send(&self, statement: &Statement) -> Result<StatementResult, Failure> {
        let may_fail = statement.can_fail || statement.counts_on_trigger;
        let needs_savepoint = may_fail && lock(&self.state).in_transaction;
        if needs_savepoint {
            self.send_script("SAVEPOINT odata").await?;
        }
        let client = self.start_call()?;
        let answer = self.execute(&client, statement).await;
        self.finish_call();
        let error = match answer {
            Ok(answer) if statement.counts_on_trigger => {
                self.send_script("RELEASE odata").await?;
                return Ok(answer);
            }
            Ok(answer) => return Ok(answer),
            Err(error) => error,
        };
        if error.code() == Some(&SqlState::FEATURE_NOT_SUPPORTED) {
            // A table has changed under a prepared statement.
            client.statement_cache.clear();
        }
        let failure = if statement.can_fail && is_data_exception(&error) {
            undecided().into()
        } else if statement.counts_on_trigger && error.code() == Some(&SqlState::NOT_NULL_VIOLATION)
        {
            translate(error)
        } else {
            return Err(self.record_failure(error));
        };
        if needs_savepoint {
            self.send_script("ROLLBACK TO odata; RELEASE odata").await?;
        }
        Err(failure)
    }
}

/// Sends a statement and ignores the answer. One poll sends it, and whatever is sent later comes
/// after it.
fn send_and_forget(client: &Object, statement: &str) {
    let sent = pin!(client.batch_execute(statement));
    let _ = sent.poll(&mut std::task::Context::from_waker(std::task::Waker::noop()));
}

/// A copy of a failure, if the client was at fault or can try again.
fn copy_of_refusal(failure: &Failure) -> Option<Failure> {
    match failure {
        Failure::Refused(refusal) => Some(Failure::Refused(refusal.clone())),
        Failure::Other(error) if error.status() < 500 => {
            Some(ODataError::new(error.status(), error.code().to_owned(), error.message()).into())
        }
        Failure::Other(_) => None,
    }
}

pub(super) fn decode_row(statement: &Statement, row: &tokio_postgres::Row) -> Result<Row, Failure> {
    let mut values = Vec::with_capacity(statement.result_types.len());
    for position in 0..statement.result_types.len() {
        let ResultValue(value) = row
            .try_get(position)
            .map_err(|error| ODataError::internal(format!("{error:?}, in: {}", statement.text)))?;
        values.push(value);
    }
    Ok(values)
}

impl Connection for PostgresConnection {
    fn query(&self, statement: Statement) -> Sent<'_, Vec<Row>> {
        Box::pin(async move {
            let answer = self.send(&statement).await?;
            answer
                .rows
                .iter()
                .map(|row| decode_row(&statement, row))
                .collect()
        })
    }

    fn open_cursor(
        self: Arc<Self>,
        statement: Statement,
    ) -> Sent<'static, Option<Box<dyn Cursor>>> {
        Box::pin(async move {
            let cursor: Box<dyn Cursor> = Box::new(PostgresCursor::declare(self, statement).await?);
            Ok(Some(cursor))
        })
    }

    fn write(&self, statement: Statement) -> Sent<'_, u64> {
        Box::pin(async move { Ok(self.send(&statement).await?.affected) })
    }

    fn commit(&self) -> Sent<'_, ()> {
        Box::pin(async {
            // `COMMIT` alone would undo a transaction in which a statement has failed, and report
            // success.
            self.send_script("SELECT 1; COMMIT").await?;
            lock(&self.state).in_transaction = false;
            Ok(())
        })
    }

    fn end(&self) {
        let mut state = lock(&self.state);
        let Some(client) = state.client.take() else {
            return;
        };
        if state.pending_calls == 1 && state.is_reading_ahead && !state.is_tied_to_server {
            // The batch will be there soon, which costs less than a new connection.
            spawn(DirtyConnection::new(client).roll_back_and_return());
        } else if state.pending_calls > 0 && self.route == Route::Direct {
            DirtyConnection::new(client).close_and_cancel();
        } else if state.pending_calls > 0 {
            let pool: Option<Pool> = Object::pool(&client);
            drop(DirtyConnection::new(client));
            if let Some((transaction, pool)) = state.server_transaction.take().zip(pool) {
                spawn(transaction.cancel(pool));
            }
        } else if state.is_tied_to_server {
            spawn(DirtyConnection::new(client).roll_back_and_close());
        } else if self.route == Route::Pooler && (state.in_transaction || state.has_failed) {
            spawn(DirtyConnection::new(client).roll_back_and_return());
        } else if state.in_transaction {
            send_and_forget(&client, "ROLLBACK");
        }
    }
}

impl Drop for PostgresConnection {
    fn drop(&mut self) {
        self.end();
    }
}
