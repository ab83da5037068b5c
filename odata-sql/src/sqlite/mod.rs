//! The SQLite driver, which has one connection that writes and several that read.
//!
//! A connection is used only on a thread that may block.

mod connection;
mod cursor;
mod errors;
mod functions;
mod open;
mod pool;
mod values;

use std::path::PathBuf;
use std::sync::Arc;

use odata_runtime::store::{Access, Pending};
use odata_runtime::{Context, ODataError};
pub use rusqlite;

use self::connection::SqliteConnection;
use self::errors::translate;
use self::pool::{Pool, PoolKind};
use crate::Result;
use crate::driver::{ConnectOptions, Connection, Driver};
use crate::sql::Dialect;
use crate::transaction::request_connection;

/// Runs an operation's own SQL inside the request's transaction, on a thread that may block.
///
/// # Errors
///
/// When the SQL fails, or the service's database is not SQLite.
pub async fn run<T: Send + 'static>(
    context: &Context,
    work: impl FnOnce(&rusqlite::Connection) -> rusqlite::Result<T> + Send + 'static,
) -> Result<T, ODataError> {
    let (connection, catalog) = request_connection::<SqliteConnection>(context).await?;
    let result = connection
        .in_transaction(|connection| work(connection).map_err(translate))
        .await;
    result.map_err(|failure| catalog.explain(failure, None))
}

/// Begins a transaction that takes the write lock at once.
const BEGIN_WRITE: &str = "BEGIN IMMEDIATE";

/// Runs some work on a thread that may block.
async fn run_blocking<T: Send + 'static, E: From<ODataError> + Send + 'static>(
    work: impl FnOnce() -> Result<T, E> + Send + 'static,
) -> Result<T, E> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(ODataError::internal)?
}

/// The driver for one SQLite file.
pub(crate) struct Sqlite {
    writers: Arc<Pool>,
    readers: Arc<Pool>,
}

impl Sqlite {
    pub(crate) fn new(path: PathBuf) -> Self {
        Self {
            writers: Arc::new(Pool::new(path.clone(), PoolKind::ReadWrite)),
            readers: Arc::new(Pool::new(path, PoolKind::ReadOnly)),
        }
    }
}

impl Driver for Sqlite {
    fn dialect(&self) -> Dialect {
        Dialect::Sqlite
    }

    fn begin(&self, access: Access, options: ConnectOptions) -> Pending<'_, Arc<dyn Connection>> {
        Box::pin(async move {
            let (pool, begin) = if access.writes() {
                (&self.writers, Some(BEGIN_WRITE))
            } else if access.is_single() {
                (&self.readers, None)
            } else {
                (&self.readers, Some("BEGIN"))
            };
            let (connection, slot) = pool.acquire(options).await?;
            // On a file that cannot be written, an action that only reads can still run.
            let begin = if access.writes() && open::is_read_only(&connection) {
                Some("BEGIN")
            } else {
                begin
            };
            Ok(SqliteConnection::start(connection, Some(slot), begin))
        })
    }

    fn begin_migration(&self, options: ConnectOptions) -> Pending<'_, Arc<dyn Connection>> {
        let pool = self.writers.clone();
        Box::pin(run_blocking(move || {
            if matches!(pool.path().to_str(), Some("" | ":memory:")) {
                return Err(ODataError::internal(
                    "SQLite needs a file; a service without a store keeps its data in memory",
                ));
            }
            let connection = pool.connect(options)?;
            // Tables that refer to each other could not be dropped otherwise.
            connection
                .execute_batch("PRAGMA foreign_keys = OFF")
                .map_err(translate)?;
            let begin = if open::is_read_only(&connection) {
                "BEGIN"
            } else {
                BEGIN_WRITE
            };
            Ok(SqliteConnection::start(connection, None, Some(begin)))
        }))
    }
}
