//! The PostgreSQL driver, which takes a pooled connection for each transaction.
//!
//! A transaction that only reads has a snapshot. One that writes locks the rows that it reads.

mod cleanup;
mod connection;
mod cursor;
mod errors;
mod pooler;
mod values;

use std::sync::Arc;
use std::time::Duration;

pub use deadpool_postgres;
use deadpool_postgres::{Manager, Pool, Runtime};
use odata_runtime::store::{Access, Pending};
use odata_runtime::{Context, ODataError};
pub use tokio_postgres;
use tokio_postgres_rustls::MakeRustlsConnect;

use self::connection::PostgresConnection;
use self::pooler::Routes;
use crate::Result;
use crate::driver::{ConnectOptions, Connection, Driver};
use crate::sql::Dialect;
use crate::transaction::request_connection;

/// Runs an operation's own SQL inside the request's transaction. After a statement has failed, the
/// request fails too.
///
/// The next transaction may run on another connection, so use only what ends with this one:
/// `SET LOCAL` in place of `SET`, and `pg_advisory_xact_lock` in place of `pg_advisory_lock`.
///
/// # Errors
///
/// When the SQL fails, or the service's database is not PostgreSQL.
pub async fn run<T>(
    context: &Context,
    work: impl AsyncFnOnce(&tokio_postgres::Client) -> Result<T, tokio_postgres::Error>,
) -> Result<T, ODataError> {
    let (connection, catalog) = request_connection::<PostgresConnection>(context).await?;
    let result = connection.run_user_sql(work).await;
    result.map_err(|failure| catalog.explain(failure, None))
}

/// Makes the pool that [`Database::from_url`](crate::Database::from_url) uses, with the same
/// settings and TLS. Give it to [`Database::postgres`](crate::Database::postgres) to share the
/// connections with the rest of your program. No connection is opened until one is needed.
///
/// # Errors
///
/// When the URL is malformed.
pub fn pool(url: &str) -> Result<Pool, ODataError> {
    // The certificate and the host name are always checked, and tokio-postgres accepts only
    // `require` as the name of that mode.
    let url = url
        .replace("sslmode=verify-full", "sslmode=require")
        .replace("sslmode=verify-ca", "sslmode=require");
    let config: tokio_postgres::Config = url
        .parse()
        .map_err(|error| ODataError::internal(format!("the database's URL is wrong: {error:?}")))?;
    Pool::builder(Manager::new(config, tls_connector()?))
        .max_size(POOL_SIZE)
        .runtime(Runtime::Tokio1)
        .create_timeout(Some(Duration::from_secs(5)))
        .wait_timeout(Some(Duration::from_secs(20)))
        .build()
        .map_err(ODataError::internal)
}

/// The most connections that a [`pool`] opens.
const POOL_SIZE: usize = 16;

const BEGIN_READ: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";

/// Begins a transaction that writes. Writers that wait for one row must not hold the whole pool for
/// long, and a commit must be durable. Both settings end with the transaction.
const BEGIN_WRITE: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; \
    SET LOCAL lock_timeout = '5s'; \
    SELECT set_config('synchronous_commit', 'on', true) \
    WHERE current_setting('synchronous_commit') = 'off'";

/// Takes the advisory lock under which one process at a time changes the schema or seeds it. The
/// number is "odata" in ASCII, and the lock ends with the transaction.
const BEGIN_SETUP: &str =
    "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(478425609313)";

/// The driver for one PostgreSQL database.
pub(crate) struct Postgres {
    pool: Pool,
    routes: Routes,
}

// rustls deprecates ring for its lack of post-quantum key exchange. An application that needs such
// key exchange supplies its own pool.
#[allow(deprecated)]
fn tls_connector() -> Result<MakeRustlsConnect> {
    let mut roots = rustls::RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let builder = rustls::ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(ODataError::internal)?;
    Ok(MakeRustlsConnect::new(
        builder.with_root_certificates(roots).with_no_client_auth(),
    ))
}

impl Postgres {
    pub(crate) fn new(pool: Pool) -> Self {
        Self {
            pool,
            routes: Routes::default(),
        }
    }

    /// Takes a connection from the pool, and begins a transaction on it if `begin` gives the SQL to
    /// do so.
    async fn start(&self, begin: Option<&str>) -> Result<Arc<dyn Connection>> {
        let client = self.pool.get().await.map_err(|error| {
            ODataError::unavailable(format!("cannot connect to PostgreSQL: {error:?}"))
        })?;
        let route = self.routes.route_of(&client).await?;
        let connection = PostgresConnection::new(client, route);
        if let Some(begin) = begin {
            connection.begin(begin).await?;
        }
        Ok(Arc::new(connection))
    }
}

impl Driver for Postgres {
    fn dialect(&self) -> Dialect {
        Dialect::Postgres
    }

    fn begin(&self, access: Access, options: ConnectOptions) -> Pending<'_, Arc<dyn Connection>> {
        let begin = if options.is_read_only && access.writes() {
            Some(BEGIN_READ)
        } else if access.is_setup() {
            Some(BEGIN_SETUP)
        } else if access.writes() {
            Some(BEGIN_WRITE)
        } else if access.is_single() {
            None
        } else {
            Some(BEGIN_READ)
        };
        Box::pin(self.start(begin))
    }

    fn begin_migration(&self, options: ConnectOptions) -> Pending<'_, Arc<dyn Connection>> {
        let begin = if options.is_read_only {
            BEGIN_READ
        } else {
            BEGIN_SETUP
        };
        Box::pin(self.start(Some(begin)))
    }
}
