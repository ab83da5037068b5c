//! Implements a store's transaction over a connection to either database.

use std::any::Any;
use std::sync::Arc;

use odata_runtime::store::{self, Column, Pending, Query, Row, Table};
use odata_runtime::{Context, ODataError, Value};

use crate::Result;
use crate::catalog::Catalog;
use crate::driver::Connection;
use crate::sql::{Dialect, Statement, StatementBuilder};

/// The application's function that is called with the text of each statement.
pub(crate) type Observer = Arc<dyn Fn(&str) + Send + Sync>;

/// The most parameters that one `INSERT` is given, unless a single row needs more.
const MAX_INSERT_PARAMETERS: usize = 8_000;

/// Turns the reads and writes of the service into statements, and sends them on one connection.
pub(crate) struct Transaction {
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) connection: Arc<dyn Connection>,
    pub(crate) observer: Option<Observer>,
}

/// The connection of a request's transaction, which must belong to the driver of `C`.
pub(crate) async fn request_connection<C: Connection>(context: &Context) -> Result<Arc<C>> {
    let connection: Arc<dyn Any + Send + Sync> = context
        .transaction::<Transaction>()
        .await?
        .connection
        .clone();
    connection
        .downcast()
        .map_err(|_| ODataError::internal("the service's database is of the other kind"))
}

impl Transaction {
    fn builder(&self) -> StatementBuilder<'_> {
        StatementBuilder::new(&self.catalog)
    }

    fn notify_observer(&self, statement: &Statement) {
        if let Some(observer) = &self.observer {
            observer(&statement.text);
        }
    }

    fn query(&self, statement: Statement) -> Pending<'_, Vec<Row>> {
        self.notify_observer(&statement);
        self.connection.query(statement)
    }

    fn write(&self, statement: Statement) -> Pending<'_, u64> {
        self.notify_observer(&statement);
        self.connection.write(statement)
    }

    /// Counts how many of these keys the table has.
    ///
    /// A low count of affected rows does not prove that a write was skipped. A trigger may have
    /// stored the row in another table whose rows this table shows, and a cascade or another
    /// transaction may have deleted the row first.
    async fn count_stored(&self, table: &Table, keys: &[Row]) -> Result<usize> {
        let statement = self
            .builder()
            .count_keys(table, keys)
            .ok_or_else(untranslatable)?;
        match self.query(statement).await?.concat().as_slice() {
            [Value::Integer(count)] => usize::try_from(*count).map_err(ODataError::internal),
            _ => Err(ODataError::internal("a count has no value")),
        }
    }

    /// The error for a write that the database has skipped without reporting a failure. `verb` is
    /// "inserted", "updated" or "deleted".
    async fn skipped_write_error(&self, table: &Table, verb: &str) -> ODataError {
        if self.catalog.dialect == Dialect::Postgres {
            match self.query(self.builder().query_row_security(table)).await {
                Ok(rows) if matches!(rows.concat().as_slice(), [Value::Boolean(true)]) => {
                    let cause = "a row-security policy or a trigger forbids it";
                    return ODataError::forbidden(format!(
                        "The database has not {verb} the row: {cause}"
                    ));
                }
                Ok(_) => {}
                Err(error) => return error,
            }
        }
        ODataError::conflict(format!(
            "The database has not {verb} the row: a trigger or a rule has suppressed it"
        ))
    }
}

fn max_rows_per_insert(table: &Table) -> usize {
    (MAX_INSERT_PARAMETERS / table.columns().len().max(1)).max(1)
}

fn key_of(table: &Table, row: &Row) -> Row {
    table
        .key()
        .iter()
        .filter_map(|column| row.get(column.position()).cloned())
        .collect()
}

fn untranslatable() -> ODataError {
    ODataError::internal("an accepted query cannot be written as SQL")
}

impl store::Transaction for Transaction {
    fn select<'a>(&'a self, query: &'a Query) -> Pending<'a, Vec<Row>> {
        Box::pin(async move {
            let statement = self.builder().select(query).ok_or_else(untranslatable)?;
            self.query(statement).await
        })
    }

    fn insert<'a>(&'a self, table: &'a Table, rows: Vec<Row>) -> Pending<'a, ()> {
        Box::pin(async move {
            let mut rows = rows.into_iter().peekable();
            while let Some(first) = rows.peek() {
                // One statement inserts consecutive rows that leave the same columns to their
                // defaults.
                let defaulted = self.builder().defaulted_columns(table, first);
                let similar_rows = std::iter::from_fn(|| {
                    rows.next_if(|row| self.builder().defaulted_columns(table, row) == defaulted)
                });
                let batch: Vec<Row> = similar_rows.take(max_rows_per_insert(table)).collect();
                let keys: Vec<Row> = batch.iter().map(|row| key_of(table, row)).collect();
                let statement = self.builder().insert(table, &defaulted, batch)?;
                let affected = self.write(statement).await?;
                if affected < keys.len() as u64
                    && self.count_stored(table, &keys).await? < keys.len()
                {
                    return Err(self.skipped_write_error(table, "inserted").await);
                }
            }
            Ok(())
        })
    }

    fn update<'a>(
        &'a self,
        table: &'a Table,
        key: Row,
        changes: Vec<(usize, Value<'static>)>,
    ) -> Pending<'a, ()> {
        Box::pin(async move {
            let Some(statement) = self.builder().update(table, key, changes)? else {
                return Ok(());
            };
            match self.write(statement).await? {
                0 => Err(self.skipped_write_error(table, "updated").await),
                _ => Ok(()),
            }
        })
    }

    fn delete<'a>(&'a self, table: &'a Table, keys: Vec<Row>) -> Pending<'a, ()> {
        Box::pin(async move {
            let statement = self
                .builder()
                .delete(table, &keys)
                .ok_or_else(untranslatable)?;
            let affected = self.write(statement).await?;
            if affected < keys.len() as u64 && self.count_stored(table, &keys).await? > 0 {
                return Err(self.skipped_write_error(table, "deleted").await);
            }
            Ok(())
        })
    }

    fn next_number<'a>(&'a self, table: &'a Table, column: &'a Column) -> Pending<'a, i64> {
        Box::pin(async move {
            let statement = self
                .builder()
                .next_number(table, column)
                .ok_or_else(untranslatable)?;
            match self.query(statement).await?.concat().pop() {
                Some(Value::Integer(number)) => Ok(number),
                _ => Err(ODataError::conflict("The set has used up its keys")),
            }
        })
    }

    fn use_numbers<'a>(
        &'a self,
        table: &'a Table,
        column: &'a Column,
        highest: i64,
    ) -> Pending<'a, ()> {
        Box::pin(async move {
            let statement = self
                .builder()
                .use_numbers(table, column, highest)
                .ok_or_else(untranslatable)?;
            self.query(statement).await?;
            Ok(())
        })
    }

    fn commit(&self) -> Pending<'_, ()> {
        self.connection.commit()
    }

    fn end(&self) {
        self.connection.end();
    }
}
