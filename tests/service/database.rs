//! Databases for tests. `ODATA_TEST_STORE` set to `sqlite` or `postgres` puts the service of every
//! test in a new one.

use std::sync::atomic::{AtomicUsize, Ordering};

use odata_sql::Database;
use odata_sql::postgres::tokio_postgres::{self, NoTls};
use odata_sql::sqlite::rusqlite;
use tempfile::TempDir;

use crate::support::runtime;

/// An empty database, which goes when this does.
pub struct Scratch {
    pub url: String,
    folder: TempDir,
    schema: Option<String>,
}

impl Scratch {
    pub fn sqlite() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self {
            url: format!("sqlite:{}", folder.path().join("test.db").display()),
            folder,
            schema: None,
        }
    }

    pub fn postgres() -> Self {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        let server = std::env::var("ODATA_TEST_POSTGRES")
            .expect("ODATA_TEST_POSTGRES names no database; .ci/postgres makes one");
        let schema = format!(
            "test_{}_{}",
            std::process::id(),
            MADE.fetch_add(1, Ordering::Relaxed)
        );
        let url = format!("{server}?options=-csearch_path%3D{schema}&application_name={schema}");
        let scratch = Self {
            url,
            folder: tempfile::tempdir().unwrap(),
            schema: Some(schema.clone()),
        };
        scratch.execute(&format!("CREATE SCHEMA {schema}"));
        scratch
    }

    pub fn from_environment() -> Option<Self> {
        std::env::var("ODATA_TEST_STORE")
            .ok()
            .map(|store| match &*store {
                "sqlite" => Self::sqlite(),
                "postgres" => Self::postgres(),
                other => panic!("ODATA_TEST_STORE is {other}"),
            })
    }

    pub fn is_postgres(&self) -> bool {
        self.schema.is_some()
    }

    /// The name of its schema on PostgreSQL.
    pub fn name(&self) -> &str {
        self.schema.as_deref().unwrap()
    }

    /// The host and the port of the PostgreSQL server.
    pub fn address(&self) -> String {
        self.url.split(['@', '/']).nth(3).unwrap().to_owned()
    }

    pub fn database(&self) -> Database {
        Database::from_url(&self.url).unwrap()
    }

    /// Runs SQL as another program would.
    pub fn execute(&self, sql: &str) {
        if !self.is_postgres() {
            let connection =
                rusqlite::Connection::open(self.folder.path().join("test.db")).unwrap();
            // SQLite's own shell has this collation.
            let number = |text: &str| text.parse::<rust_decimal::Decimal>().ok();
            connection
                .create_collation("decimal", move |one, other| number(one).cmp(&number(other)))
                .unwrap();
            return connection.execute_batch(sql).unwrap();
        }
        runtime().block_on(async {
            let (client, connection) = tokio_postgres::connect(&self.url, NoTls).await.unwrap();
            tokio::spawn(connection);
            client.batch_execute(sql).await.unwrap();
        });
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        if let Some(schema) = self.schema.as_ref().filter(|_| !std::thread::panicking()) {
            self.execute(&format!("DROP SCHEMA {schema} CASCADE"));
        }
    }
}
