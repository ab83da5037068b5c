//! Builds the statements that change rows and generate key numbers.

use std::sync::Arc;

use odata_runtime::store::{Column, Row, Table, Type};
use odata_runtime::{ODataError, Value};

use super::{Dialect, Statement, StatementBuilder, quote_identifier};
use crate::Result;
use crate::catalog::Representation;

impl StatementBuilder<'_> {
    /// Says for each column whether a new row leaves it to the database's default.
    pub(crate) fn defaulted_columns(&self, table: &Table, row: &Row) -> Vec<bool> {
        table
            .columns()
            .iter()
            .zip(row)
            .map(|(column, value)| self.takes_default(column, value))
            .collect()
    }

    /// Whether nothing has set a value, and the database has a default for its column.
    fn takes_default(&self, column: &Column, value: &Value<'_>) -> bool {
        let is_unset = column
            .placeholder()
            .is_some_and(|placeholder| self.is_same_value(placeholder, value));
        is_unset
            && self
                .catalog
                .column(column)
                .is_some_and(|actual| actual.has_default)
    }

    fn is_same_value(&self, left: &Value<'_>, right: &Value<'_>) -> bool {
        match (left, right) {
            (Value::Null, Value::Null) => true,
            (Value::Binary(left), Value::Binary(right)) => left == right,
            _ => self
                .dialect
                .value_text(left)
                .is_some_and(|text| Some(text) == self.dialect.value_text(right)),
        }
    }

    /// Inserts rows, for all of which [`Self::defaulted_columns`] gives `defaulted`.
    pub(crate) fn insert(
        mut self,
        table: &Table,
        defaulted: &[bool],
        rows: Vec<Row>,
    ) -> Result<Statement> {
        // A column that the statement leaves out is `None`, so that the others keep their
        // positions.
        let columns: Vec<Option<&Column>> = table
            .columns()
            .iter()
            .zip(defaulted)
            .map(|(column, is_defaulted)| {
                (self.is_writable(column) && !is_defaulted).then_some(&**column)
            })
            .collect();
        let mut tuples = Vec::new();
        for row in rows {
            let mut values = Vec::new();
            for (column, value) in columns.iter().zip(row) {
                if let Some(column) = column {
                    values.push(self.bind_for_column(column, value)?);
                }
            }
            tuples.push(format!("({})", values.join(", ")));
        }
        let names: Vec<_> = columns
            .iter()
            .flatten()
            .map(|column| quote_identifier(column.name()))
            .collect();
        let overriding = self.dialect.pick("", " OVERRIDING SYSTEM VALUE");
        let text = format!(
            "INSERT INTO {} ({}){overriding} VALUES {}",
            self.dialect.quote_table(table.name()),
            names.join(", "),
            tuples.join(", ")
        );
        Ok(self.finish(text, Vec::new()))
    }

    /// Updates one row. There is no statement if only columns that the database computes have
    /// changed.
    pub(crate) fn update(
        mut self,
        table: &Table,
        key: Row,
        changes: Vec<(usize, Value<'static>)>,
    ) -> Result<Option<Statement>> {
        let mut assignments = Vec::new();
        for (position, value) in changes {
            if let Some(column) = table.columns().get(position)
                && self.is_writable(column)
            {
                let value = self.bind_for_column(column, value)?;
                assignments.push(format!("{} = {value}", quote_identifier(column.name())));
            }
        }
        let condition = self
            .key_condition(table.key(), &[key])
            .ok_or_else(|| ODataError::internal("a key cannot be written as SQL"))?;
        if assignments.is_empty() {
            return Ok(None);
        }
        let text = format!(
            "UPDATE {} AS t0 SET {} WHERE {condition}",
            self.dialect.quote_table(table.name()),
            assignments.join(", ")
        );
        Ok(Some(self.finish(text, Vec::new())))
    }

    pub(crate) fn delete(mut self, table: &Table, keys: &[Row]) -> Option<Statement> {
        let condition = self.key_condition(table.key(), keys)?;
        let table = self.dialect.quote_table(table.name());
        let text = format!("DELETE FROM {table} AS t0 WHERE {condition}");
        Some(self.finish(text, Vec::new()))
    }

    /// Counts the rows that have one of these keys.
    pub(crate) fn count_keys(mut self, table: &Table, keys: &[Row]) -> Option<Statement> {
        let condition = self.key_condition(table.key(), keys)?;
        let table = self.dialect.quote_table(table.name());
        let text = format!("SELECT count(*) FROM {table} AS t0 WHERE {condition}");
        Some(self.finish(text, vec![Type::Int64]))
    }

    /// Asks PostgreSQL whether row-security policies apply to the table for the current role.
    pub(crate) fn query_row_security(mut self, table: &Table) -> Statement {
        let name = self.dialect.quote_table(table.name());
        let name = self.bind_as(Value::String(name.into()), Type::String);
        let text = format!("SELECT row_security_active({name})");
        self.finish(text, vec![Type::Boolean])
    }

    /// Draws the next number for a generated column.
    pub(crate) fn next_number(mut self, table: &Table, column: &Column) -> Option<Statement> {
        let text = match self.dialect {
            Dialect::Postgres => {
                let sequence = self.bind_sequence(column)?;
                format!("SELECT nextval({sequence}::regclass)")
            }
            Dialect::Sqlite => self.advance_sqlite_counter(table, column, 1)?,
        };
        Some(self.finish(text, vec![Type::Int64]))
    }

    /// Records that the numbers of a generated column are used up to `highest`. SQLite finds that
    /// number in the table.
    pub(crate) fn use_numbers(
        mut self,
        table: &Table,
        column: &Column,
        highest: i64,
    ) -> Option<Statement> {
        let text = match self.dialect {
            Dialect::Postgres => {
                let sequence = self.bind_sequence(column)?;
                let highest = self.bind_as(Value::Integer(highest), Type::Int64);
                format!("SELECT setval({sequence}::regclass, {highest})")
            }
            Dialect::Sqlite => self.advance_sqlite_counter(table, column, 0)?,
        };
        Some(self.finish(text, Vec::new()))
    }

    /// Binds the name of the PostgreSQL sequence that a column owns.
    fn bind_sequence(&mut self, column: &Column) -> Option<String> {
        let name = self.catalog.column(column)?.sequence.clone()?;
        Some(self.bind_as(Value::String(name.into()), Type::String))
    }

    /// The SQL that returns a column's highest number plus `step`. If the database has the table
    /// `odata_counters`, the result is kept there, so that the number of a deleted row is not used
    /// again.
    fn advance_sqlite_counter(
        &mut self,
        table: &Table,
        column: &Column,
        step: i32,
    ) -> Option<String> {
        let value = self.collate_for_order(self.column(0, column)?, column.ty());
        let next = format!(
            "max(coalesce((SELECT CAST(max({value}) AS INTEGER) FROM {} t0), 0), 0) + {step}",
            self.dialect.quote_table(table.name())
        );
        if !self.catalog.has_counters_table {
            return Some(format!("SELECT {next}"));
        }
        let name = format!("{}.{}", table.name(), column.name());
        let name = self.bind(Value::String(name.into()));
        Some(format!(
            "INSERT INTO odata_counters VALUES ({name}, {next}) \
            ON CONFLICT DO UPDATE SET highest = max(highest + {step}, excluded.highest) \
            RETURNING highest"
        ))
    }

    fn is_writable(&self, column: &Column) -> bool {
        self.catalog
            .column(column)
            .is_some_and(|actual| !actual.is_computed)
    }

    /// Binds a value that is written to a column. The parameter has no cast, so that it takes the
    /// column's type.
    fn bind_for_column(&mut self, column: &Column, value: Value<'static>) -> Result<String> {
        let parameter = self.bind(self.catalog.to_stored_value(column, value)?);
        Ok(match self.catalog.column(column) {
            Some(actual) if actual.representation == Representation::Array => format!(
                "ARRAY(SELECT jsonb_array_elements_text({parameter}::jsonb))::{}",
                actual.type_name
            ),
            _ => parameter,
        })
    }

    /// The condition that a row has one of these keys.
    fn key_condition(&mut self, key_columns: &[Arc<Column>], keys: &[Row]) -> Option<String> {
        let types: Vec<_> = key_columns.iter().map(|column| column.ty()).collect();
        let columns = key_columns
            .iter()
            .map(|column| Some(self.collate_for_equality(self.column(0, column)?, column.ty())))
            .collect::<Option<Vec<_>>>()?;
        let comparison = match keys {
            [key] => {
                let parameters: Vec<_> = key
                    .iter()
                    .zip(types)
                    .map(|(value, ty)| self.bind_as(value.clone(), ty))
                    .collect();
                format!("= ({})", parameters.join(", "))
            }
            _ => format!("IN ({})", self.value_list(&types, keys)?),
        };
        Some(format!("({}) {comparison}", columns.join(", ")))
    }
}
