//! Builds the statements that insert or update many rows.
//!
//! PostgreSQL gets one array of texts for each column, so the statement is the same for any number
//! of rows. SQLite gets a parameter for each value.

use std::collections::BTreeMap;
use std::fmt::Write;

use odata_runtime::store::{Column, Row, RowUpdate, Table, Type};
use odata_runtime::{ODataError, Value};

use super::column::Sides;
use super::value_list::ValueTable;
use super::write::key_types;
use super::{Dialect, NewRow, Statement, StatementBuilder, quote_identifier};
use crate::Result;

/// A column that some rows of an update change.
struct ChangedColumn<'t> {
    column: &'t Column,
    /// Whether other rows keep their value, so that each row must say which it does.
    is_kept_by_some: bool,
}

fn unwritable_rows() -> ODataError {
    ODataError::internal("a batch of rows cannot be written as SQL")
}

impl StatementBuilder<'_> {
    /// Inserts rows that all leave the same columns to the database, and that have their keys.
    pub(crate) fn insert_many(mut self, table: &Table, rows: Vec<NewRow>) -> Result<Statement> {
        if self.dialect == Dialect::Sqlite {
            return self.insert(table, rows);
        }
        let first = rows.first().ok_or_else(unwritable_rows)?;
        let columns: Vec<&Column> = (table.columns().iter().zip(first))
            .filter(|(column, cell)| cell.is_some() && self.is_writable(column))
            .map(|(column, _)| &**column)
            .collect();
        let mut sent = Vec::with_capacity(rows.len());
        for mut row in rows {
            let cells = columns.iter().map(|column| {
                let cell = row.get_mut(column.position()).and_then(Option::take);
                self.listed_value(column, cell.unwrap_or_default())
            });
            sent.push(cells.collect::<Result<Row>>()?);
        }
        let list = self.value_table(&vec![Type::String; columns.len()], &sent);
        let names: Vec<_> = columns
            .iter()
            .map(|column| quote_identifier(column.name()))
            .collect();
        let values = (columns.iter().zip(&list.columns))
            .map(|(column, value)| self.as_column_type(column, value))
            .collect::<Result<Vec<_>>>()?;
        let text = format!(
            "INSERT INTO {} ({}) OVERRIDING SYSTEM VALUE SELECT {} FROM {}",
            self.dialect.quote_table(table.name()),
            names.join(", "),
            values.join(", "),
            list.source
        );
        Ok(self.finish(text, Vec::new()))
    }

    /// Updates distinct rows. There is no statement if only columns that the database computes
    /// have changed.
    pub(crate) fn update_many(
        mut self,
        table: &Table,
        updates: Vec<RowUpdate>,
    ) -> Result<Option<Statement>> {
        let changed = self.changed_columns(table, &updates);
        if changed.is_empty() {
            return Ok(None);
        }
        let key_types = key_types(table);
        let mut types = key_types.clone();
        for column in &changed {
            types.push(Type::String);
            types.extend(column.is_kept_by_some.then_some(Type::Boolean));
        }
        let keys: Vec<Row> = updates.iter().map(|(key, _)| key.clone()).collect();
        let rows = updates
            .into_iter()
            .map(|update| self.listed_update(&changed, update));
        let rows = rows.collect::<Result<Vec<Row>>>()?;
        let list = match self.dialect {
            Dialect::Postgres => self.value_table(&types, &rows),
            Dialect::Sqlite => self.table_from_parameters(types.len(), rows),
        };

        let mut listed = list.columns.into_iter();
        let listed_key = listed.by_ref().take(key_types.len()).collect();
        let mut assignments = Vec::new();
        for ChangedColumn {
            column,
            is_kept_by_some,
        } in changed
        {
            let name = quote_identifier(column.name());
            let mut value = self.as_column_type(column, &listed.next().unwrap_or_default())?;
            if is_kept_by_some {
                let is_changed = listed.next().unwrap_or_default();
                value = format!("CASE WHEN {is_changed} THEN {value} ELSE t0.{name} END");
            }
            assignments.push(format!("{name} = {value}"));
        }
        let key = table.key().iter().map(|column| self.column_operand(column));
        let key = key.collect::<Option<_>>().ok_or_else(unwritable_rows)?;
        let Sides { left, right } = self.row_equality(key, listed_key, &key_types, &keys);
        let text = format!(
            "UPDATE {} AS t0 SET {} FROM {} WHERE ({left}) = ({right})",
            self.dialect.quote_table(table.name()),
            assignments.join(", "),
            list.source
        );
        Ok(Some(self.finish(text, Vec::new())))
    }

    fn changed_columns<'t>(
        &self,
        table: &'t Table,
        updates: &[RowUpdate],
    ) -> Vec<ChangedColumn<'t>> {
        let mut counts = BTreeMap::<usize, usize>::new();
        for (position, _) in updates.iter().flat_map(|(_, changes)| changes) {
            *counts.entry(*position).or_default() += 1;
        }
        let changed = counts.into_iter().filter_map(|(position, count)| {
            Some(ChangedColumn {
                column: table.columns().get(position)?,
                is_kept_by_some: count < updates.len(),
            })
        });
        changed
            .filter(|changed| self.is_writable(changed.column))
            .collect()
    }

    /// The key of an update, and then its value for each column, with whether it has one.
    fn listed_update(&self, columns: &[ChangedColumn<'_>], update: RowUpdate) -> Result<Row> {
        let (mut row, mut changes) = update;
        for ChangedColumn {
            column,
            is_kept_by_some,
        } in columns
        {
            let change = changes
                .iter_mut()
                .find(|(position, _)| *position == column.position());
            let is_changed = change.is_some();
            row.push(match change {
                Some((_, value)) => self.listed_value(column, std::mem::take(value))?,
                None => Value::Null,
            });
            row.extend(is_kept_by_some.then_some(Value::Boolean(is_changed)));
        }
        Ok(row)
    }

    /// A value for a column, as it is sent in a list. For PostgreSQL that is its text.
    fn listed_value(&self, column: &Column, value: Value<'static>) -> Result<Value<'static>> {
        let text = match self.catalog.to_stored_value(column, value)? {
            value if self.dialect == Dialect::Sqlite => return Ok(value),
            value @ (Value::Null | Value::String(_)) => return Ok(value),
            Value::Binary(bytes) => bytes.iter().fold(String::from("\\x"), |mut text, byte| {
                // Writing to a string cannot fail.
                let _ = write!(text, "{byte:02x}");
                text
            }),
            value => self
                .dialect
                .value_text(&value)
                .ok_or_else(unwritable_rows)?,
        };
        Ok(Value::String(text.into()))
    }

    /// Casts the text of a value to the type of its PostgreSQL column. The cast has no length or
    /// precision, so that the assignment checks those as it does for a parameter.
    fn as_column_type(&self, column: &Column, value: &str) -> Result<String> {
        let actual = &self
            .catalog
            .column(column)
            .ok_or_else(unwritable_rows)?
            .actual;
        Ok(match self.dialect {
            Dialect::Sqlite => value.to_owned(),
            // How `money` reads a text depends on the server's locale.
            Dialect::Postgres if actual.type_name == "money" && column.ty() == Type::Decimal => {
                format!("{value}::numeric::money")
            }
            Dialect::Postgres => format!("{value}::{}", actual.cast_name),
        })
    }

    /// Passes rows of this width to SQLite, each value as it is.
    fn table_from_parameters(&mut self, width: usize, rows: Vec<Row>) -> ValueTable {
        let mut tuples = Vec::with_capacity(rows.len());
        for row in rows {
            let parameters: Vec<_> = row.into_iter().map(|value| self.bind(value)).collect();
            tuples.push(format!("({})", parameters.join(", ")));
        }
        ValueTable {
            source: format!("(VALUES {}) p", tuples.join(", ")),
            position: "NULL",
            columns: (1..=width)
                .map(|number| format!("p.column{number}"))
                .collect(),
        }
    }
}
