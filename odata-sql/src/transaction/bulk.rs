//! Carries out a bulk write under a savepoint, with one statement for many rows.

use std::collections::BTreeSet;

use odata_runtime::store::{Column, Filling, RowUpdate, Table, Type};
use odata_runtime::{ODataError, Value};

use super::insert::leave_same_columns;
use super::{Transaction, untranslatable};
use crate::sql::{Dialect, NewRow, Statement};
use crate::{Result, lock};

/// Gives the present limit on a wait for a lock, and sets another for the rest of the transaction.
const SWAP_LOCK_TIMEOUT: &str =
    "SELECT current_setting('lock_timeout'), set_config('lock_timeout', $1::text, true)";

/// How long a bulk write waits for a lock. That outlasts PostgreSQL's own brief locks, as on a
/// table that grows, and is far too short for a deadlock to be detected.
const BULK_LOCK_TIMEOUT: &str = "50ms";

/// The most parameters that one statement of a bulk write has in SQLite, unless a row needs more.
const MAX_SQLITE_PARAMETERS: usize = 2_000;

impl Transaction {
    pub(super) async fn open_savepoint(&self) -> Result<bool> {
        self.run("SAVEPOINT odata_bulk").await?;
        if self.catalog.dialect == Dialect::Postgres {
            let short = Value::String(BULK_LOCK_TIMEOUT.into());
            *lock(&self.usual_lock_timeout) = self.swap_lock_timeout(short).await?;
        }
        Ok(true)
    }

    pub(super) async fn release_savepoint(&self) -> Result<()> {
        let usual = lock(&self.usual_lock_timeout).take();
        if let Some(usual) = usual {
            self.swap_lock_timeout(usual).await?;
        }
        self.run("RELEASE odata_bulk").await
    }

    /// The rollback also restores the limit on waits.
    pub(super) async fn roll_back_to_savepoint(&self) -> Result<()> {
        self.run("ROLLBACK TO odata_bulk").await?;
        self.run("RELEASE odata_bulk").await
    }

    /// Runs a statement that neither reads nor writes rows.
    async fn run(&self, text: &str) -> Result<()> {
        let statement = Statement {
            text: text.to_owned(),
            ..Statement::default()
        };
        self.connection.write(statement).await?;
        Ok(())
    }

    async fn swap_lock_timeout(&self, new: Value<'static>) -> Result<Option<Value<'static>>> {
        let statement = Statement {
            text: SWAP_LOCK_TIMEOUT.to_owned(),
            parameters: vec![new],
            result_types: vec![Type::String],
            ..Statement::default()
        };
        Ok(self.connection.query(statement).await?.concat().pop())
    }

    /// The most rows of one statement. PostgreSQL takes any number in a fixed number of parameters.
    fn most_rows(&self, parameters_of_a_row: usize) -> usize {
        let in_sqlite = MAX_SQLITE_PARAMETERS / parameters_of_a_row.max(1);
        self.catalog.dialect.pick(in_sqlite.max(1), usize::MAX)
    }

    /// Inserts rows in their order, with one statement for each run that gives the same columns.
    pub(super) async fn insert_batch(&self, table: &Table, rows: Vec<NewRow>) -> Result<()> {
        let most_rows = self.most_rows(table.columns().len());
        let mut rows = rows.into_iter().peekable();
        while let Some(first) = rows.next() {
            let mut run = vec![first];
            while let Some(row) = rows.next_if(|row| {
                run.len() < most_rows && run.first().is_some_and(|one| leave_same_columns(one, row))
            }) {
                run.push(row);
            }
            let count = run.len();
            self.write_exactly(table, self.builder().insert_many(table, run)?, count)
                .await?;
        }
        Ok(())
    }

    pub(super) async fn update_batch(&self, table: &Table, updates: Vec<RowUpdate>) -> Result<()> {
        let mut together = Vec::new();
        for (key, changes) in updates {
            if !self.depends_on_order(table, &changes) {
                together.push((key, changes));
            } else if let Some(statement) = self.builder().update(table, key, changes)? {
                self.write_exactly(table, statement, 1).await?;
            }
        }
        let changes = together.iter().flat_map(|(_, changes)| changes);
        let changed = BTreeSet::from_iter(changes.map(|(column, _)| *column));
        // Each column that changes may need a second value, which says whether it does in a row.
        let most_rows = self.most_rows(table.key().len() + 2 * changed.len());
        while !together.is_empty() {
            let rest = together.split_off(most_rows.min(together.len()));
            let batch = std::mem::replace(&mut together, rest);
            let count = batch.len();
            if let Some(statement) = self.builder().update_many(table, batch)? {
                self.write_exactly(table, statement, count).await?;
            }
        }
        Ok(())
    }

    /// Whether an update may change a unique value that only the database checks. In a statement
    /// for many rows, it could take that value from a row that gives it up only later.
    fn depends_on_order(&self, table: &Table, changes: &[(usize, Value<'static>)]) -> bool {
        let dialect = self.catalog.dialect;
        let Some(actual) = self.catalog.table(table).map(|mapped| &mapped.actual) else {
            return true;
        };
        let is_checked_by_service = |names: &[String]| {
            let mut unique = table.indexes().iter().filter(|index| index.is_unique());
            unique.any(|index| dialect.are_same_columns(names, index.columns()))
        };
        let may_change = |name: &String| {
            let mut changed = changes
                .iter()
                .filter_map(|(at, _)| table.columns().get(*at));
            changed.any(|column| dialect.is_same_name(column.name(), name))
                || actual
                    .column(dialect, name)
                    .is_some_and(|own| own.is_computed)
        };
        actual.indexes.iter().any(|index| {
            index.is_unique
                && index.columns.iter().any(may_change)
                && !is_checked_by_service(&index.columns)
        })
    }

    /// Sends a statement that must affect this many rows. The service finds out why it has not.
    async fn write_exactly(&self, table: &Table, statement: Statement, rows: usize) -> Result<()> {
        if self.write(table, statement).await? == rows as u64 {
            return Ok(());
        }
        Err(ODataError::internal(
            "a batch has not written each row once",
        ))
    }

    /// The next values of a key column, or none if only an insert can tell.
    pub(super) async fn next_keys(
        &self,
        table: &Table,
        column: &Column,
        count: usize,
    ) -> Result<Vec<Value<'static>>> {
        let count = i64::try_from(count).map_err(ODataError::internal)?;
        let dialect = self.catalog.dialect;
        let statement = match (self.catalog.filling(column), dialect) {
            (Filling::None | Filling::Numbers, _) => {
                self.builder().next_numbers(table, column, count)
            }
            (Filling::Default, Dialect::Postgres) => self.builder().select_defaults(column, count),
            _ => None,
        };
        let Some(statement) = statement else {
            return Ok(Vec::new());
        };
        let values = self.query(statement).await?.concat();
        match (dialect, values.as_slice()) {
            (Dialect::Postgres, _) => Ok(values),
            (Dialect::Sqlite, [Value::Integer(highest)]) => {
                let first = highest.saturating_sub(count - 1);
                Ok((first..=*highest).map(Value::Integer).collect())
            }
            (Dialect::Sqlite, _) => Err(untranslatable()),
        }
    }
}
