//! PostgreSQL: a pooled connection for each transaction. Readers have a snapshot; writers lock the rows that they read.

mod values;

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub use deadpool_postgres;
use deadpool_postgres::{Manager, Object, Pool, Runtime};
use odata_runtime::store::{Access, Pending, Row, undecided};
use odata_runtime::{Context, ODataError};
pub use tokio_postgres;
use tokio_postgres::types::ToSql;
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::sql::{Dialect, Statement};
use crate::transaction::{Connection, Driver, Violation};
use crate::{Result, lock};

/// Runs an operation's own SQL inside the request's transaction. After a statement has failed, the request fails too.
///
/// # Errors
///
/// When the SQL fails, or the service's database is not PostgreSQL.
pub async fn run<T>(
    context: &Context,
    work: impl AsyncFnOnce(&tokio_postgres::Client) -> Result<T, tokio_postgres::Error>,
) -> Result<T, ODataError> {
    let session = crate::transaction::connection::<Session>(context).await?;
    let client = session.enter()?;
    let result = work(&client).await;
    session.leave();
    result.map_err(failure)
}

fn failure(error: tokio_postgres::Error) -> ODataError {
    let Some(cause) = error.as_db_error() else {
        let lost =
            error.is_closed() || std::error::Error::source(&error).is_some_and(|source| source.is::<std::io::Error>());
        return if lost { ODataError::unavailable(error) } else { ODataError::internal(format!("{error:?}")) };
    };
    match (cause.code().code(), cause.code().code().get(..2).unwrap_or("")) {
        ("23505" | "23P01", _) => Violation::Unique.into(),
        ("23503" | "23001", _) => Violation::Reference.into(),
        (_, "22" | "23") | ("54000", _) => Violation::Value.into(),
        (_, "40") | ("55P03", _) => {
            ODataError::conflict("The request has collided with another, and nothing of it is done; send it again")
        }
        // A table has changed under a prepared statement, which is prepared anew for the next request.
        ("0A000", _) if cause.routine() == Some("RevalidateCachedQuery") => ODataError::unavailable(cause.message()),
        (_, "08" | "53" | "57") => ODataError::unavailable(cause.message()),
        _ => ODataError::internal(cause.message()),
    }
}

pub(crate) struct Postgres {
    pool: Pool,
}

struct Session {
    client: Mutex<Option<Arc<Object>>>,
    /// How many calls have been sent and not answered. It stays above zero if one is cancelled.
    running: AtomicUsize,
    open: AtomicBool,
}

// rustls deprecates ring for its lack of post-quantum key exchange. An application that needs that gives its own pool.
#[allow(deprecated)]
fn tls() -> Result<MakeRustlsConnect> {
    let mut roots = rustls::RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let builder = rustls::ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let builder = builder.with_safe_default_protocol_versions().map_err(ODataError::internal)?;
    Ok(MakeRustlsConnect::new(builder.with_root_certificates(roots).with_no_client_auth()))
}

impl Postgres {
    const CONNECTIONS: usize = 16;
    /// The most prepared statements that a connection keeps. Clients can make up any number.
    const PREPARED: usize = 256;
    /// Writers that wait for one row must not hold the whole pool for long, and a commit must be durable.
    const WRITE: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = '5s'; \
        SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off'";
    /// The advisory lock under which one process at a time changes the schema or seeds it: "odata" in ASCII.
    const SETUP: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(478425609313)";

    pub(crate) fn new(pool: Pool) -> Self {
        Self { pool }
    }

    pub(crate) fn from_url(url: &str) -> Result<Self> {
        // The certificate and the host name are always checked, and the driver knows that only as `require`.
        let url = url.replace("sslmode=verify-full", "sslmode=require").replace("sslmode=verify-ca", "sslmode=require");
        let config: tokio_postgres::Config =
            url.parse().map_err(|error| ODataError::internal(format!("the database's URL is wrong: {error:?}")))?;
        let pool = Pool::builder(Manager::new(config, tls()?)).max_size(Self::CONNECTIONS).runtime(Runtime::Tokio1);
        let pool = pool.create_timeout(Some(Duration::from_secs(5))).wait_timeout(Some(Duration::from_secs(20)));
        pool.build().map(Self::new).map_err(ODataError::internal)
    }

    async fn start(&self, begin: Option<&str>) -> Result<Arc<dyn Connection>> {
        let client = self
            .pool
            .get()
            .await
            .map_err(|error| ODataError::unavailable(format!("cannot connect to PostgreSQL: {error:?}")))?;
        let session =
            Session { client: Mutex::new(Some(Arc::new(client))), running: 0.into(), open: begin.is_some().into() };
        if let Some(begin) = begin {
            session.execute(begin).await?;
        }
        Ok(Arc::new(session))
    }
}

impl Driver for Postgres {
    fn dialect(&self) -> Dialect {
        Dialect::Postgres
    }

    fn begin(&self, access: Access) -> Pending<'_, Arc<dyn Connection>> {
        Box::pin(self.start(match (access.is_setup(), access.writes()) {
            (true, _) => Some(Self::SETUP),
            (_, true) => Some(Self::WRITE),
            _ => (!access.is_single()).then_some("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"),
        }))
    }

    fn setup(&self, _: bool) -> Pending<'_, Arc<dyn Connection>> {
        Box::pin(self.start(Some(Self::SETUP)))
    }
}

impl Session {
    fn enter(&self) -> Result<Arc<Object>> {
        self.running.fetch_add(1, Ordering::SeqCst);
        lock(&self.client).clone().ok_or_else(|| ODataError::internal("the transaction has ended"))
    }

    fn leave(&self) {
        self.running.fetch_sub(1, Ordering::SeqCst);
    }

    async fn execute(&self, statements: &str) -> Result<()> {
        let result = self.enter()?.batch_execute(statements).await;
        self.leave();
        result.map_err(failure)
    }

    async fn query(&self, statement: &Statement) -> Result<Result<Vec<tokio_postgres::Row>, tokio_postgres::Error>> {
        let client = self.enter()?;
        if client.statement_cache.size() > Postgres::PREPARED {
            client.statement_cache.clear();
        }
        let parameters: Vec<_> = statement.parameters.iter().map(values::Parameter).collect();
        let parameters: Vec<_> = parameters.iter().map(|parameter| parameter as &(dyn ToSql + Sync)).collect();
        let rows = async { client.query(&client.prepare_cached(&statement.text).await?, &parameters).await }.await;
        if rows.as_ref().is_err_and(|error| error.code().is_some_and(|code| code.code() == "0A000")) {
            // A table has changed under a prepared statement.
            client.statement_cache.clear();
        }
        self.leave();
        Ok(rows)
    }
}

impl Connection for Session {
    fn run(&self, statement: Statement) -> Pending<'_, Vec<Row>> {
        Box::pin(async move {
            let guarded = statement.can_fail && self.open.load(Ordering::SeqCst);
            if guarded {
                self.execute("SAVEPOINT odata").await?;
            }
            let rows = self.query(&statement).await?;
            if statement.can_fail
                && rows.as_ref().is_err_and(|error| error.code().is_some_and(|code| code.code().starts_with("22")))
            {
                if guarded {
                    self.execute("ROLLBACK TO odata").await?;
                }
                return Err(undecided());
            }
            let unfit = |error| {
                if statement.can_fail {
                    undecided()
                } else {
                    ODataError::internal(format!("{error:?}, in: {}", statement.text))
                }
            };
            let row = |row: &tokio_postgres::Row| {
                let mut cells = Vec::with_capacity(statement.types.len());
                (0..statement.types.len())
                    .try_for_each(|at| row.try_get(at).map(|values::Cell(value)| cells.push(value)))
                    .map_err(unfit)?;
                Ok(cells)
            };
            rows.map_err(failure)?.iter().map(row).collect()
        })
    }

    fn commit(&self) -> Pending<'_, ()> {
        Box::pin(async {
            // `COMMIT` alone would undo a transaction in which a statement has failed, and report success.
            self.execute("SELECT 1; COMMIT").await?;
            self.open.store(false, Ordering::SeqCst);
            Ok(())
        })
    }

    fn end(&self) {
        let Some(client) = lock(&self.client).take() else { return };
        let (busy, open) = (self.running.load(Ordering::SeqCst) > 0, self.open.load(Ordering::SeqCst));
        if !busy && open {
            // One poll sends the statement, and whatever the next user sends comes after it.
            let rollback = std::pin::pin!(client.batch_execute("ROLLBACK"));
            let _ = rollback.poll(&mut std::task::Context::from_waker(std::task::Waker::noop()));
        } else if busy {
            let cancel = client.cancel_token();
            match (Arc::try_unwrap(client), tokio::runtime::Handle::try_current()) {
                (Ok(client), runtime) => {
                    drop(Object::take(client));
                    runtime.into_iter().for_each(|runtime| drop(runtime.spawn(stop(cancel.clone()))));
                }
                (Err(shared), Ok(runtime)) => drop(runtime.spawn(discard(shared, cancel))),
                // With no runtime left, the connection's own task has ended and the pool will find it closed.
                (Err(_), Err(_)) => {}
            }
        }
    }
}

/// Stops what the server is doing for a connection. If that fails, it stops when it finds the connection closed.
async fn stop(cancel: tokio_postgres::CancelToken) {
    if let Ok(tls) = tls() {
        let _ = cancel.cancel_query(tls).await;
    }
}

/// Closes a connection that a task of the user's still has, once that lets go of it.
async fn discard(mut client: Arc<Object>, cancel: tokio_postgres::CancelToken) {
    stop(cancel).await;
    loop {
        match Arc::try_unwrap(client) {
            Ok(client) => return drop(Object::take(client)),
            Err(shared) => client = shared,
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.end();
    }
}
