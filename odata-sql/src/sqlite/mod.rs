//! SQLite: one connection that writes and several that read, each used only on a thread that may block.

mod functions;
mod values;

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use odata_runtime::store::{Access, Pending, Row, undecided};
use odata_runtime::{Context, ODataError};
pub use rusqlite;
use rusqlite::{ErrorCode, InterruptHandle, OpenFlags, ffi};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::sql::{Dialect, Statement};
use crate::transaction::{Connection, Driver, Violation};
use crate::{Result, lock};

/// Runs an operation's own SQL inside the request's transaction, on a thread that may block.
///
/// # Errors
///
/// When the SQL fails, or the service's database is not SQLite.
pub async fn run<T: Send + 'static>(
    context: &Context,
    work: impl FnOnce(&rusqlite::Connection) -> rusqlite::Result<T> + Send + 'static,
) -> Result<T, ODataError> {
    crate::transaction::connection::<Session>(context)
        .await?
        .with(|connection| work(connection).map_err(failure))
        .await
}

fn failure(error: rusqlite::Error) -> ODataError {
    let Some(cause) = error.sqlite_error() else {
        return ODataError::internal(error);
    };
    match (cause.code, cause.extended_code.get()) {
        (_, ffi::SQLITE_CONSTRAINT_UNIQUE | ffi::SQLITE_CONSTRAINT_PRIMARYKEY) => {
            Violation::Unique.into()
        }
        (_, ffi::SQLITE_CONSTRAINT_FOREIGNKEY) => Violation::Reference.into(),
        (ErrorCode::ConstraintViolation | ErrorCode::TooBig, _) => Violation::Value.into(),
        (ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked | ErrorCode::DiskFull, _) => {
            ODataError::unavailable(error)
        }
        _ if error.to_string().contains(functions::UNDECIDED) => undecided(),
        _ if error.to_string().contains("Expression tree is too large") => ODataError::new(
            400,
            "LimitExceeded",
            "The nesting of the query exceeds the limit of the database",
        ),
        _ => ODataError::internal(error),
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(ODataError::internal)?
}

pub(crate) struct Sqlite {
    writers: Arc<Pool>,
    readers: Arc<Pool>,
}

struct Pool {
    path: PathBuf,
    writes: bool,
    places: Arc<Semaphore>,
    idle: Mutex<Vec<rusqlite::Connection>>,
}

/// A connection that is out of its pool. It goes back only outside any transaction.
struct Lease {
    connection: Option<rusqlite::Connection>,
    /// The pool, and the place in it. A connection that is not to be used again has none.
    home: Option<(Arc<Pool>, OwnedSemaphorePermit)>,
    /// The statement that starts the transaction, until it has run.
    begin: Option<&'static str>,
    /// Whether the transaction has begun, and has not been committed.
    open: bool,
}

struct Session {
    lease: Mutex<Option<Arc<Mutex<Lease>>>>,
    interrupt: InterruptHandle,
}

impl Pool {
    fn connect(&self, create: bool) -> Result<rusqlite::Connection> {
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connect = || {
            let connection = rusqlite::Connection::open_with_flags(
                &self.path,
                if create {
                    flags | OpenFlags::SQLITE_OPEN_CREATE
                } else {
                    flags
                },
            )?;
            connection.busy_timeout(Duration::from_secs(20))?;
            connection.set_prepared_statement_cache_capacity(128);
            functions::register(&connection)?;
            let own = if self.writes {
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL"
            } else {
                "PRAGMA query_only = ON"
            };
            connection
                .execute_batch(&format!("PRAGMA foreign_keys = ON; {own}"))
                .map(|()| connection)
        };
        connect().map_err(|error| {
            ODataError::unavailable(format!("cannot open {}: {error}", self.path.display()))
        })
    }
}

impl Sqlite {
    const READERS: usize = 32;

    pub(crate) fn new(path: PathBuf) -> Self {
        let pool = |writes: bool, size: usize| {
            Arc::new(Pool {
                path: path.clone(),
                writes,
                places: Arc::new(Semaphore::new(size)),
                idle: Mutex::default(),
            })
        };
        Self {
            writers: pool(true, 1),
            readers: pool(false, Self::READERS),
        }
    }
}

impl Driver for Sqlite {
    fn dialect(&self) -> Dialect {
        Dialect::Sqlite
    }

    fn begin(&self, access: Access) -> Pending<'_, Arc<dyn Connection>> {
        Box::pin(async move {
            let pool = if access.writes() {
                &self.writers
            } else {
                &self.readers
            }
            .clone();
            let place = pool
                .places
                .clone()
                .acquire_owned()
                .await
                .map_err(ODataError::internal)?;
            let (idle, own) = (lock(&pool.idle).pop(), pool.clone());
            let connection = match idle {
                Some(connection) => connection,
                None => blocking(move || own.connect(false)).await?,
            };
            let begin = if access.writes() {
                Some("BEGIN IMMEDIATE")
            } else {
                (!access.is_single()).then_some("BEGIN")
            };
            Ok(Session::start(connection, Some((pool, place)), begin))
        })
    }

    fn setup(&self, create: bool) -> Pending<'_, Arc<dyn Connection>> {
        let pool = self.writers.clone();
        Box::pin(blocking(move || {
            if matches!(pool.path.to_str(), Some("" | ":memory:")) {
                return Err(ODataError::internal(
                    "SQLite needs a file; a service without a store keeps its data in memory",
                ));
            }
            let connection = pool.connect(create)?;
            // Tables that refer to each other could not be dropped otherwise.
            connection
                .execute_batch("PRAGMA foreign_keys = OFF")
                .map_err(failure)?;
            Ok(Session::start(connection, None, Some("BEGIN IMMEDIATE")))
        }))
    }
}

impl Session {
    fn start(
        connection: rusqlite::Connection,
        home: Option<(Arc<Pool>, OwnedSemaphorePermit)>,
        begin: Option<&'static str>,
    ) -> Arc<dyn Connection> {
        let interrupt = connection.get_interrupt_handle();
        let lease = Lease {
            connection: Some(connection),
            home,
            begin,
            open: false,
        };
        Arc::new(Self {
            lease: Mutex::new(Some(Arc::new(Mutex::new(lease)))),
            interrupt,
        })
    }

    async fn with_lease<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Lease) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let ended = || ODataError::internal("the transaction has ended");
        let lease = lock(&self.lease).clone().ok_or_else(ended)?;
        // An interrupt does nothing to work that has yet to start.

        blocking(move || {
            if Arc::strong_count(&lease) > 1 {
                work(&mut lock(&lease))
            } else {
                Err(ended())
            }
        })
        .await
    }

    async fn with<T: Send + 'static>(
        &self,
        work: impl FnOnce(&rusqlite::Connection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.with_lease(|lease| work(lease.inside()?)).await
    }
}

impl Lease {
    /// The connection, inside its transaction. Some errors make SQLite leave that by itself.
    fn inside(&mut self) -> Result<&rusqlite::Connection> {
        let lost = || ODataError::internal("the transaction has been undone");
        let connection = self.connection.as_ref().ok_or_else(lost)?;
        if let Some(begin) = self.begin {
            connection.execute_batch(begin).map_err(failure)?;
            (self.begin, self.open) = (None, true);
        }
        if self.open && connection.is_autocommit() {
            Err(lost())
        } else {
            Ok(connection)
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let (Some(connection), home) = (self.connection.take(), self.home.take()) else {
            return;
        };
        let waits = home
            .as_ref()
            .is_none_or(|(pool, _)| pool.writes && !connection.is_autocommit());
        let give_back = move || {
            let clean = connection.is_autocommit() || connection.execute_batch("ROLLBACK").is_ok();
            if let Some((pool, _place)) = home.filter(|_| clean) {
                lock(&pool.idle).push(connection);
            }
        };
        match tokio::runtime::Handle::try_current() {
            Ok(runtime) if waits => drop(runtime.spawn_blocking(give_back)),
            _ => give_back(),
        }
    }
}

/// The prepared form of a statement, with its parameters bound.
fn prepare<'c>(
    connection: &'c rusqlite::Connection,
    statement: &Statement,
) -> rusqlite::Result<rusqlite::CachedStatement<'c>> {
    let mut prepared = connection.prepare_cached(&statement.text)?;
    for (position, value) in statement
        .parameters
        .iter()
        .enumerate()
        .take(prepared.parameter_count())
    {
        prepared.raw_bind_parameter(position + 1, values::written(value)?)?;
    }
    Ok(prepared)
}

impl Connection for Session {
    fn run(&self, statement: Statement) -> Pending<'_, Vec<Row>> {
        Box::pin(self.with(move |connection| {
            let mut prepared = prepare(connection, &statement).map_err(failure)?;
            let (mut rows, mut all) = (prepared.raw_query(), Vec::new());
            while let Some(row) = rows.next().map_err(failure)? {
                let cell = |(position, ty): (usize, &_)| {
                    let unfit = || {
                        ODataError::internal(format!(
                            "value {} of a row is no {ty:?}, in: {}",
                            position + 1,
                            statement.text
                        ))
                    };
                    values::read(row.get_ref(position).map_err(failure)?, *ty)
                        .map(|value| value.into_owned())
                        .ok_or_else(unfit)
                };
                let mut cells = Vec::with_capacity(statement.types.len());
                statement
                    .types
                    .iter()
                    .enumerate()
                    .try_for_each(|column| cell(column).map(|value| cells.push(value)))?;
                all.push(cells);
            }
            Ok(all)
        }))
    }

    fn write(&self, statement: Statement) -> Pending<'_, u64> {
        Box::pin(self.with(move |connection| {
            let affected =
                prepare(connection, &statement).and_then(|mut prepared| prepared.raw_execute());
            Ok(affected.map_err(failure)? as u64)
        }))
    }

    fn commit(&self) -> Pending<'_, ()> {
        Box::pin(self.with_lease(|lease| {
            if lease.open {
                lease.inside()?.execute_batch("COMMIT").map_err(failure)
            } else {
                Ok(())
            }
        }))
    }

    fn end(&self) {
        // The lease is held until the interrupt is sent, so that it cannot hit the connection's next user.
        if let Some(lease) = lock(&self.lease).take()
            && Arc::strong_count(&lease) > 1
        {
            self.interrupt.interrupt();
        }
    }
}
