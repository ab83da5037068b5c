//! Inserts rows, leaves to the database what it fills, and learns the key that a row has got.

use odata_runtime::Value;
use odata_runtime::store::{Column, Filling, Row, Table, Type};

use super::{Transaction, untranslatable};
use crate::Result;
use crate::catalog::Representation;
use crate::refusal::{Attempt, Failure, Refusal, Violation};
use crate::sql::{Dialect, NewRow, Statement};

/// The most parameters that one `INSERT` is given, unless a single row needs more.
const MAX_INSERT_PARAMETERS: usize = 8_000;

/// The key of a row, unless a part of it is left to the database.
fn key_of(table: &Table, row: &NewRow) -> Option<Row> {
    let parts = table
        .key()
        .iter()
        .map(|column| row.get(column.position())?.clone());
    parts.collect()
}

pub(super) fn leave_same_columns(one: &NewRow, other: &NewRow) -> bool {
    one.iter()
        .map(Option::is_none)
        .eq(other.iter().map(Option::is_none))
}

impl Transaction {
    /// Inserts any number of rows. A value that is its column's placeholder takes the default.
    pub(super) async fn insert_rows(&self, table: &Table, rows: Vec<Row>) -> Result<()> {
        for batch in self.batches(table, rows) {
            let keys: Vec<Row> = batch.iter().filter_map(|row| key_of(table, row)).collect();
            let affected = self
                .write(table, self.builder().insert(table, batch)?)
                .await?;
            if affected < keys.len() as u64 {
                self.check_stored(table, &keys).await?;
            }
        }
        Ok(())
    }

    /// Groups consecutive rows that leave the same columns to their defaults, as one statement
    /// needs.
    fn batches(&self, table: &Table, rows: Vec<Row>) -> Vec<Vec<NewRow>> {
        let most_rows = MAX_INSERT_PARAMETERS / table.columns().len().max(1);
        let mut batches = Vec::<Vec<NewRow>>::new();
        for row in rows {
            let row = self.without_placeholders(table, row);
            let has_room = |batch: &&mut Vec<NewRow>| {
                batch.len() < most_rows
                    && batch
                        .first()
                        .is_some_and(|first| leave_same_columns(first, &row))
            };
            match batches.last_mut().filter(has_room) {
                Some(batch) => batch.push(row),
                None => batches.push(vec![row]),
            }
        }
        batches
    }

    fn without_placeholders(&self, table: &Table, row: Row) -> NewRow {
        let cells = table.columns().iter().zip(row);
        cells
            .map(|(column, value)| (!self.takes_default(column, &value)).then_some(value))
            .collect()
    }

    /// Whether nothing has set a value, and the database has a default for its column. A key is
    /// always given, because other rows may refer to it.
    fn takes_default(&self, column: &Column, value: &Value<'_>) -> bool {
        let dialect = self.catalog.dialect;
        let is_unset = column
            .placeholder()
            .is_some_and(|placeholder| match (placeholder, value) {
                (Value::Null, Value::Null) => true,
                (Value::Binary(placeholder), Value::Binary(value)) => placeholder == value,
                _ => dialect
                    .value_text(placeholder)
                    .is_some_and(|text| Some(text) == dialect.value_text(value)),
            });
        is_unset
            && self
                .catalog
                .column(column)
                .is_some_and(|mapped| mapped.actual.has_default() && !mapped.is_key)
    }

    /// Fails unless the table has all these keys, after an insert that has not counted every row.
    async fn check_stored(&self, table: &Table, keys: &[Row]) -> Result<()> {
        if keys.is_empty() || self.count_stored(table, keys).await? < keys.len() {
            return Err(self.skipped_write_error(table, "inserted").await);
        }
        Ok(())
    }

    /// Inserts one row, and gives the key under which it is stored.
    pub(super) async fn insert_row(&self, table: &Table, mut row: NewRow) -> Result<Row> {
        let actual = &self.catalog.table(table).ok_or_else(untranslatable)?.actual;
        let is_sqlite = self.catalog.dialect == Dialect::Sqlite;
        if !is_sqlite && actual.has_insert_trigger {
            self.evaluate_key_defaults(table, &mut row).await?;
        }
        let given_key = key_of(table, &row);
        // SQLite returns the values from before its triggers, so there the key is read afterwards.
        let reads_key = is_sqlite && actual.has_insert_trigger && actual.has_rowid;
        let may_get_other_key = !is_sqlite
            && !actual.has_insert_rule
            && (actual.has_insert_trigger || self.may_normalize_key(table));
        let returns_key = !reads_key && (given_key.is_none() || may_get_other_key);

        let stored_keys = loop {
            let fallbacks = self.fallback_columns(table, &row);
            // The row is needed again only if the insert may have to be repeated.
            let sent = if fallbacks.is_empty() {
                std::mem::take(&mut row)
            } else {
                row.clone()
            };
            let mut statement = if returns_key {
                self.builder().insert_returning_key(table, sent)?
            } else {
                self.builder().insert(table, vec![sent])?
            };
            statement.counts_on_trigger = !fallbacks.is_empty();
            let written_columns = &std::mem::take(&mut statement.written_columns);
            match self.send_insert(statement).await {
                Ok(keys) => break keys,
                Err(Failure::Refused(refusal)) if fall_back(&refusal, &fallbacks, &mut row) => {}
                Err(failure) => {
                    return Err(self.catalog.explain(
                        failure,
                        Some(&Attempt {
                            table,
                            written_columns,
                        }),
                    ));
                }
            }
        };
        let stored_key = match stored_keys.into_iter().next() {
            Some(_) if reads_key => self
                .query(self.builder().last_inserted_key(table)?)
                .await?
                .pop(),
            Some(_) if !returns_key => given_key.clone(),
            returned => returned,
        };
        if stored_key.is_none() {
            self.check_stored(table, given_key.as_slice()).await?;
        }
        stored_key.or(given_key).ok_or_else(untranslatable)
    }

    /// Gives each open part of a key its default ahead of the insert. A trigger may store the row
    /// in another table, and the insert then returns no key.
    async fn evaluate_key_defaults(&self, table: &Table, row: &mut NewRow) -> Result<()> {
        for column in table.key() {
            if let Some(cell @ None) = row.get_mut(column.position())
                && let Some(statement) = self.builder().select_defaults(column, 1)
            {
                let value = self.query(statement).await?.concat().pop();
                *cell = value.filter(|value| !matches!(value, Value::Null));
            }
        }
        Ok(())
    }

    /// Whether PostgreSQL may store a key in another form than it is given, as it does for `inet`.
    pub(super) fn may_normalize_key(&self, table: &Table) -> bool {
        table.key().iter().any(|column| {
            let mapped = self.catalog.column(column);
            matches!(column.ty(), Type::DateTimeOffset | Type::TimeOfDay)
                || mapped.is_some_and(|mapped| mapped.representation != Representation::Standard)
        })
    }

    /// Sends the insert of one row. The answer has one row if the database has counted the row,
    /// and that row has whatever the statement returns.
    async fn send_insert(&self, statement: Statement) -> Result<Vec<Row>, Failure> {
        self.notify_observer(&statement);
        if !statement.result_types.is_empty() {
            return self.connection.query(statement).await;
        }
        let affected = self.connection.write(statement).await?;
        Ok(Vec::from_iter((affected > 0).then(Row::new)))
    }

    /// The columns that a row leaves to a trigger, and that get their placeholders if no trigger
    /// turns out to fill them.
    fn fallback_columns<'t>(&self, table: &'t Table, row: &NewRow) -> Vec<&'t Column> {
        let has_fallback = |column: &Column| {
            column.placeholder().is_some()
                && self.catalog.filling(column) == Filling::Trigger
                && self
                    .catalog
                    .column(column)
                    .is_some_and(|mapped| !mapped.is_key)
        };
        let cells = table.columns().iter().zip(row);
        let left = cells
            .filter(|(_, value)| value.is_none())
            .map(|(column, _)| &**column);
        left.filter(|column| has_fallback(column)).collect()
    }
}

/// Gives its placeholder to the one of these columns that a refusal has found null, and says
/// whether it has given any. If the refusal names none of them, they all get theirs: a domain names
/// no column, and a trigger may have passed the null on to another.
fn fall_back(refusal: &Refusal, columns: &[&Column], row: &mut NewRow) -> bool {
    let is_named = |column: &&Column| refusal.columns.iter().any(|name| name == column.name());
    let names_none = !columns.iter().any(is_named);
    let mut has_changed = false;
    for column in columns {
        if refusal.violation == Violation::NotNull
            && (names_none || is_named(column))
            && let Some(cell) = row.get_mut(column.position())
        {
            *cell = column.placeholder().cloned();
            has_changed = true;
        }
    }
    has_changed
}
