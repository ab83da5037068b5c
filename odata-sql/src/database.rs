//! Defines [`Database`], the store that the application configures.

use std::sync::{Arc, OnceLock};

use odata_runtime::ODataError;
use odata_runtime::store::{
    self, Ability, Access, Collation, Column, DeleteRule, Filling, ForeignKey, Part, Pending,
    Schema, Store,
};

use crate::catalog::Catalog;
use crate::driver::{ConnectOptions, Connection, Driver};
use crate::inspect::Inspector;
use crate::migrate::{self, MigrationOptions};
use crate::sql::{Dialect, Statement, StatementBuilder};
use crate::transaction::{Observer, Transaction};
use crate::{Result, log};

/// A SQLite file or a PostgreSQL database, as the store of a service. It connects when the service
/// is built, and then refuses tables that do not fit the model.
#[must_use]
pub struct Database {
    driver: Box<dyn Driver>,
    options: MigrationOptions,
    connect_options: ConnectOptions,
    orders_by_collation: bool,
    observer: Option<Observer>,
    /// The description of the database, which is set when the service opens the store.
    catalog: OnceLock<Arc<Catalog>>,
}

impl Database {
    fn new(driver: impl Driver + 'static) -> Self {
        Self {
            driver: Box::new(driver),
            options: MigrationOptions::default(),
            connect_options: ConnectOptions::default(),
            orders_by_collation: false,
            observer: None,
            catalog: OnceLock::new(),
        }
    }

    /// Uses the database at a URL, which is `sqlite:PATH` or starts with `postgres://`. TLS follows
    /// `sslmode`, and trusts the system's certificates.
    ///
    /// # Errors
    ///
    /// When the URL is malformed, or the feature of its database is off.
    pub fn from_url(url: &str) -> Result<Self, ODataError> {
        match url.split_once(':') {
            #[cfg(feature = "sqlite")]
            Some(("sqlite", path)) => Ok(Self::sqlite(path.strip_prefix("//").unwrap_or(path))),
            #[cfg(feature = "postgres")]
            Some(("postgres" | "postgresql", _)) => crate::postgres::pool(url).map(Self::postgres),
            _ => Err(ODataError::internal(
                "a database's URL starts with sqlite: or postgres://, \
                and needs the feature of that name",
            )),
        }
    }

    /// Uses the SQLite file at a path.
    #[cfg(feature = "sqlite")]
    pub fn sqlite(path: impl Into<std::path::PathBuf>) -> Self {
        Self::new(crate::sqlite::Sqlite::new(path.into()))
    }

    /// Uses PostgreSQL through a pool that the application has configured.
    #[cfg(feature = "postgres")]
    pub fn postgres(pool: deadpool_postgres::Pool) -> Self {
        Self::new(crate::postgres::Postgres::new(pool))
    }

    /// Has the tables follow the structs, and logs each change. It creates missing tables and
    /// indexes, adds columns that can be null or whose field has a default, and carries out
    /// `renamed_from`. It never drops anything.
    ///
    /// It also records the members of stored enumerations, so that a later model cannot give their
    /// numbers another meaning.
    pub fn create_missing(mut self) -> Self {
        self.options.creates_missing = true;
        self
    }

    /// Rewrites the stored numbers of an enumeration whose variants have moved, so that each row
    /// keeps its variant by name. Without this, such a model is refused.
    ///
    /// Stop every process that runs the earlier model first, since it would misread the new
    /// numbers.
    pub fn renumber_enums(mut self) -> Self {
        self.options.renumbers_enums = true;
        self
    }

    /// The statements that [`Self::create_missing`] would run for a schema, as a script for your
    /// own migrations. The database is only read, and the script is empty if nothing is pending.
    ///
    /// ```no_run
    /// # use odata_runtime::prelude::*;
    /// # async fn run(url: &str) -> Result<(), Box<dyn std::error::Error>> {
    /// use odata_sql::Database;
    ///
    /// let schema = service!("Shop").store(Database::from_url(url)?).schema()?;
    /// print!("{}", Database::from_url(url)?.pending_ddl(&schema).await?);
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// When the database cannot be reached, or has the layout of a later release.
    pub async fn pending_ddl(&self, schema: &Schema) -> Result<String, ODataError> {
        let connection = self.begin_inspection().await?;
        let script = migrate::pending_ddl(self.inspector(&*connection), schema).await;
        connection.end();
        script
    }

    /// Sorts a column of strings by its own collation where `$orderby` names it, so that in most
    /// databases `apple` comes before `Zebra`. By default strings are sorted by code point, as in
    /// memory. Comparisons in `$filter` are not affected.
    pub fn order_by_collation(mut self) -> Self {
        self.orders_by_collation = true;
        self
    }

    /// Drops the service's tables, with all their rows, when the service is built. Other tables
    /// stay.
    pub fn drop_tables(mut self) -> Self {
        self.options.drops_tables = true;
        self
    }

    /// Never writes to the database: every write is a 403. A SQLite file that the process may not
    /// write is opened in this way without being asked.
    pub fn read_only(mut self) -> Self {
        self.connect_options.is_read_only = true;
        self
    }

    /// Leaves a SQLite file in the journal mode that it has, where it would otherwise be switched
    /// to WAL. Use this for a file that belongs to another program. PostgreSQL is not affected.
    ///
    /// Outside WAL mode a commit waits for the readers, so the store then offers no snapshots.
    pub fn keep_journal_mode(mut self) -> Self {
        self.connect_options.keeps_journal_mode = true;
        self
    }

    /// Calls a function with the text of each statement that reads or writes rows. The text
    /// contains no values other than limits.
    pub fn on_statement(mut self, observer: impl Fn(&str) + Send + Sync + 'static) -> Self {
        self.observer = Some(Arc::new(observer));
        self
    }
}

impl Database {
    /// Changes and checks the database in one transaction, which is committed if the database fits.
    async fn migrate(&self, schema: &Schema) -> Result<Catalog> {
        let options = ConnectOptions {
            creates_file: self.options.creates_missing && !self.connect_options.is_read_only,
            ..self.connect_options
        };
        let connection = self.driver.begin_migration(options).await?;
        let migrated = async {
            let opened = migrate::open(self.inspector(&*connection), schema, self.options).await?;
            connection.commit().await?;
            Ok::<_, ODataError>(opened)
        }
        .await;
        connection.end();
        let opened = migrated?;
        opened.changes.iter().for_each(|change| log::change(change));
        Ok(opened.catalog)
    }

    /// Logs the differences between the model and the database that do not stop the service.
    async fn warn_of_differences(&self, catalog: &Catalog) -> Result<()> {
        let mut warnings = migrate::differences(catalog, self.options);
        // Reading views can be slow, so no lock of the migration is held meanwhile.
        let connection = self.begin_inspection().await?;
        let inspector = self.inspector(&*connection);
        warnings.extend(migrate::former_tables(inspector, catalog).await);
        warnings.extend(migrate::repeated_keys(inspector, catalog).await);
        connection.end();
        warnings.iter().for_each(|warning| log::warn(warning));
        Ok(())
    }

    async fn begin_inspection(&self) -> Result<Arc<dyn Connection>> {
        let options = ConnectOptions {
            is_read_only: true,
            creates_file: true,
            ..self.connect_options
        };
        self.driver.begin_migration(options).await
    }

    fn inspector<'a>(&self, connection: &'a dyn Connection) -> Inspector<'a> {
        Inspector {
            connection,
            dialect: self.driver.dialect(),
        }
    }
}

impl Store for Database {
    fn open<'a>(&'a self, schema: &'a Schema) -> Pending<'a, ()> {
        Box::pin(async move {
            let catalog = self.migrate(schema).await?;
            self.warn_of_differences(&catalog).await?;
            self.catalog
                .set(Arc::new(catalog))
                .map_err(|_| ODataError::internal("the database is open already"))
        })
    }

    fn filling(&self, column: &Column) -> Filling {
        self.catalog
            .get()
            .map_or(Filling::None, |catalog| catalog.filling(column))
    }

    fn constant_default(&self, column: &Column) -> Option<odata_runtime::Value<'static>> {
        self.catalog.get()?.column(column)?.constant_default(column)
    }

    fn delete_rule(&self, key: &ForeignKey) -> Option<DeleteRule> {
        self.catalog.get()?.foreign_key(key)?.delete_rule()
    }

    fn collation(&self, column: &Column) -> Collation {
        self.catalog.get().map_or(Collation::None, |catalog| {
            catalog.collation(column, self.orders_by_collation)
        })
    }

    fn accepts(&self, part: Part<'_>) -> bool {
        self.catalog
            .get()
            .is_some_and(|catalog| StatementBuilder::new(catalog).accepts(part))
    }

    fn offers(&self, ability: Ability) -> bool {
        match ability {
            Ability::History => true,
            Ability::Snapshots => {
                self.driver.dialect() == Dialect::Postgres
                    || !self.connect_options.keeps_journal_mode
            }
            // SQLite has one writer at a time, so a job that writes could not also record that it
            // is still running.
            Ability::Jobs => !matches!(self.driver.dialect(), Dialect::Sqlite),
            _ => false,
        }
    }

    fn begin(&self, access: Access) -> Pending<'_, Arc<dyn store::Transaction>> {
        Box::pin(async move {
            let catalog = self
                .catalog
                .get()
                .ok_or_else(|| ODataError::internal("the database is not open"))?
                .clone();
            let connection = self.driver.begin(access, self.connect_options).await?;
            if access.is_snapshot() {
                take_snapshot(&*connection, self.driver.dialect())
                    .await
                    .inspect_err(|_| connection.end())?;
            }
            Ok(Arc::new(Transaction {
                catalog,
                connection,
                observer: self.observer.clone(),
                usual_lock_timeout: Default::default(),
            }) as _)
        })
    }
}

/// Fixes the snapshot of a transaction, which both databases take at the first read.
async fn take_snapshot(connection: &dyn Connection, dialect: Dialect) -> Result<()> {
    let text = match dialect {
        Dialect::Sqlite => "SELECT 1 FROM sqlite_master LIMIT 1",
        Dialect::Postgres => "SELECT 1",
    };
    let statement = Statement {
        text: text.to_owned(),
        ..Statement::default()
    };
    connection.query(statement).await?;
    Ok(())
}
