//! Implements a store's transaction over a connection to either database.

mod batchable;
mod batches;
mod bulk;
mod insert;
mod odd_values;

use std::any::Any;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};

use odata_runtime::store::{
    self, Batchable, Batches, Column, Pending, Query, Row, RowUpdate, Table,
};
use odata_runtime::{Context, ODataError, Value};

use crate::Result;
use crate::catalog::Catalog;
use crate::driver::Connection;
use crate::refusal::Attempt;
use crate::sql::{Dialect, NewRow, Statement, StatementBuilder};

/// The application's function that is called with the text of each statement.
pub(crate) type Observer = Arc<dyn Fn(&str) + Send + Sync>;

/// Turns the reads and writes of the service into statements, and sends them on one connection.
pub(crate) struct Transaction {
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) connection: Arc<dyn Connection>,
    pub(crate) observer: Option<Observer>,
    /// PostgreSQL's limit on a wait for a lock, as it was before the bulk write shortened it.
    pub(crate) usual_lock_timeout: Mutex<Option<Value<'static>>>,
}

/// The connection of a request's transaction, which must belong to the driver of `C`, and the
/// description of its database.
pub(crate) async fn request_connection<C: Connection>(
    context: &Context,
) -> Result<(Arc<C>, Arc<Catalog>)> {
    let transaction = context.transaction::<Transaction>().await?;
    let connection: Arc<dyn Any + Send + Sync> = transaction.connection.clone();
    let connection = connection
        .downcast()
        .map_err(|_| ODataError::internal("the service's database is of the other kind"))?;
    Ok((connection, transaction.catalog.clone()))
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

    async fn query(&self, statement: Statement) -> Result<Vec<Row>> {
        self.notify_observer(&statement);
        let rows = self.connection.query(statement).await;
        rows.map_err(|failure| self.catalog.explain(failure, None))
    }

    /// Sends a statement that changes a table, and gives the number of affected rows.
    async fn write(&self, table: &Table, mut statement: Statement) -> Result<u64> {
        self.notify_observer(&statement);
        let written_columns = &std::mem::take(&mut statement.written_columns);
        let affected = self.connection.write(statement).await;
        affected.map_err(|failure| {
            self.catalog.explain(
                failure,
                Some(&Attempt {
                    table,
                    written_columns,
                }),
            )
        })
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

    /// Fails after an update of a row that was read without a lock, and so may have undone another.
    /// The role has evidently gained the privilege since the start, so rows are locked from now on.
    fn check_was_locked(&self, table: &Table) -> Result<()> {
        let table = self.catalog.table(table);
        if table.is_some_and(|table| table.goes_without_locks.swap(false, Ordering::Relaxed)) {
            let message = "The privileges in the database have changed; send the request again";
            return Err(ODataError::conflict(message));
        }
        Ok(())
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

fn untranslatable() -> ODataError {
    ODataError::internal("an accepted query cannot be written as SQL")
}

impl store::Transaction for Transaction {
    fn select<'a>(&'a self, query: &'a Query) -> Pending<'a, Vec<Row>> {
        Box::pin(async move {
            let statement = self.builder().select(query).ok_or_else(untranslatable)?;
            let can_fail = statement.can_fail;
            let mut rows = self.query(statement).await?;
            if self.catalog.dialect == Dialect::Postgres
                && odd_values::may_be_split_by_infinity(query, &rows)
            {
                let statement = self.builder().merging_infinity().select(query);
                rows = self.query(statement.ok_or_else(untranslatable)?).await?;
            }
            odd_values::settle(query, &mut rows, can_fail)?;
            Ok(rows)
        })
    }

    fn select_in_batches<'a>(&'a self, query: &'a Query) -> Pending<'a, Option<Box<dyn Batches>>> {
        Box::pin(self.open_batches(query))
    }

    fn insert<'a>(&'a self, table: &'a Table, rows: Vec<Row>) -> Pending<'a, ()> {
        Box::pin(self.insert_rows(table, rows))
    }

    fn insert_one<'a>(&'a self, table: &'a Table, row: NewRow) -> Pending<'a, Row> {
        Box::pin(self.insert_row(table, row))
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
            // SQLite does not count the rows that the triggers of a view change.
            let is_counted = self.catalog.dialect == Dialect::Postgres
                || self
                    .catalog
                    .table(table)
                    .is_some_and(|table| !table.actual.is_view);
            match self.write(table, statement).await? {
                0 if is_counted => Err(self.skipped_write_error(table, "updated").await),
                _ => self.check_was_locked(table),
            }
        })
    }

    fn delete<'a>(&'a self, table: &'a Table, keys: Vec<Row>) -> Pending<'a, ()> {
        Box::pin(async move {
            let statement = self
                .builder()
                .delete(table, &keys)
                .ok_or_else(untranslatable)?;
            let affected = self.write(table, statement).await?;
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
            if let Some(statement) = self.builder().use_numbers(table, column, highest) {
                self.query(statement).await?;
            }
            Ok(())
        })
    }

    fn batchable<'a>(&'a self, table: &'a Table) -> Pending<'a, Vec<Batchable>> {
        Box::pin(self.find_batchable(table))
    }

    fn begin_bulk(&self) -> Pending<'_, bool> {
        Box::pin(self.open_savepoint())
    }

    fn keep_bulk(&self) -> Pending<'_, ()> {
        Box::pin(self.release_savepoint())
    }

    fn undo_bulk(&self) -> Pending<'_, ()> {
        Box::pin(self.roll_back_to_savepoint())
    }

    fn insert_many<'a>(&'a self, table: &'a Table, rows: Vec<NewRow>) -> Pending<'a, ()> {
        Box::pin(self.insert_batch(table, rows))
    }

    fn update_many<'a>(&'a self, table: &'a Table, updates: Vec<RowUpdate>) -> Pending<'a, ()> {
        Box::pin(self.update_batch(table, updates))
    }

    fn draw_keys<'a>(
        &'a self,
        table: &'a Table,
        column: &'a Column,
        count: usize,
    ) -> Pending<'a, Vec<Value<'static>>> {
        Box::pin(self.next_keys(table, column, count))
    }

    fn commit(&self) -> Pending<'_, ()> {
        Box::pin(async {
            let committed = self.connection.commit().await;
            committed.map_err(|failure| self.catalog.explain(failure, None))
        })
    }

    fn end(&self) {
        self.connection.end();
    }
}
