//! The interface that the SQLite and PostgreSQL drivers implement for the rest of the crate.

use std::any::Any;
use std::pin::Pin;
use std::sync::Arc;

use odata_runtime::store::{Access, Pending, Row};

use crate::refusal::Failure;
use crate::sql::{Dialect, Statement};

/// What a driver may do to the database when it connects.
#[derive(Clone, Copy, Default)]
#[cfg_attr(
    not(feature = "sqlite"),
    expect(dead_code, reason = "only SQLite has a file and a journal mode")
)]
pub(crate) struct ConnectOptions {
    pub(crate) is_read_only: bool,
    pub(crate) creates_file: bool,
    pub(crate) keeps_journal_mode: bool,
}

/// A source of connections to one database.
pub(crate) trait Driver: Send + Sync {
    fn dialect(&self) -> Dialect;

    /// Begins a transaction with the given kind of access.
    fn begin(&self, access: Access, options: ConnectOptions) -> Pending<'_, Arc<dyn Connection>>;

    /// Begins a transaction that can change the schema, while no other process does.
    fn begin_migration(&self, options: ConnectOptions) -> Pending<'_, Arc<dyn Connection>>;
}

/// The future of a statement. Its failure still has what the database has said of the cause.
pub(crate) type Sent<'a, T> = Pin<Box<dyn Future<Output = Result<T, Failure>> + Send + 'a>>;

/// A query that is running. Dropping the cursor ends the query.
pub(crate) trait Cursor: Send {
    /// Asks for the next `size` rows at once, before the future is polled. Only the last batch has
    /// fewer rows.
    fn fetch(&mut self, size: usize) -> Sent<'static, Vec<Row>>;

    /// Whether other statements may be sent while a batch is under way.
    fn can_read_ahead(&self) -> bool;
}

/// A connection that is inside a transaction.
pub(crate) trait Connection: Any + Send + Sync {
    /// Runs a statement and returns its rows. A value that is not of its type is given as its text,
    /// or as its bytes if it is no text.
    fn query(&self, statement: Statement) -> Sent<'_, Vec<Row>>;

    /// Starts a query whose rows are read in batches. The result is `None` if the connection can
    /// have no further cursor at present.
    fn open_cursor(self: Arc<Self>, statement: Statement)
    -> Sent<'static, Option<Box<dyn Cursor>>>;

    /// Runs an `INSERT`, an `UPDATE` or a `DELETE`, and returns the number of affected rows.
    fn write(&self, statement: Statement) -> Sent<'_, u64>;

    fn commit(&self) -> Sent<'_, ()>;

    /// Releases the connection, and rolls the transaction back unless it has been committed.
    fn end(&self);
}
