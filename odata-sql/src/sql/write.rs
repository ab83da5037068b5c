//! Builds the statements that change rows.

use odata_runtime::store::{Column, Row, Table, Type};
use odata_runtime::{ODataError, Value};

use super::column::Sides;
use super::{Dialect, Statement, StatementBuilder, quote_identifier};
use crate::Result;
use crate::catalog::MappedColumn;

/// A row to insert. A column that is `None` is left to the database.
pub(crate) type NewRow = Vec<Option<Value<'static>>>;

impl StatementBuilder<'_> {
    /// Inserts rows that all leave the same columns to the database. Unless they give at least one
    /// value, there must be only one row.
    pub(crate) fn insert(mut self, table: &Table, rows: Vec<NewRow>) -> Result<Statement> {
        let text = self.insert_text(table, rows)?;
        Ok(self.finish(text, Vec::new()))
    }

    /// Inserts a row, and returns its key.
    pub(crate) fn insert_returning_key(mut self, table: &Table, row: NewRow) -> Result<Statement> {
        let insert = self.insert_text(table, vec![row])?;
        self.lacks_alias = true;
        let key = self.key_outputs(table)?;
        Ok(self.finish(format!("{insert} RETURNING {key}"), key_types(table)))
    }

    /// Reads the key of the row that SQLite has inserted last, as its triggers have left it.
    pub(crate) fn last_inserted_key(self, table: &Table) -> Result<Statement> {
        let text = format!(
            "SELECT {} FROM {} t0 WHERE t0._rowid_ = last_insert_rowid()",
            self.key_outputs(table)?,
            quote_identifier(table.name())
        );
        Ok(self.finish(text, key_types(table)))
    }

    /// Evaluates the default of a PostgreSQL column this many times, if it has one.
    pub(crate) fn select_defaults(mut self, column: &Column, count: i64) -> Option<Statement> {
        let count = self.bind_as(Value::Integer(count), Type::Int64);
        let actual = &self.catalog.column(column)?.actual;
        let default = actual.default.as_deref().filter(|_| !actual.is_computed)?;
        let name = quote_identifier(column.name());
        let text = format!(
            "SELECT {} FROM (SELECT ({default})::{} AS {name} FROM generate_series(1, {count})) t0",
            self.column(0, column)?,
            actual.cast_name
        );
        Some(self.finish(text, vec![column.ty()]))
    }

    /// Reads one column of every row, after the row's key.
    pub(crate) fn select_with_keys(self, table: &Table, column: &Column) -> Result<Statement> {
        let value = self.column(0, column).ok_or_else(unwritable_key)?;
        let name = self.dialect.quote_table(table.name());
        let text = format!(
            "SELECT {}, {value} FROM {name} t0",
            self.key_outputs(table)?
        );
        let mut types = key_types(table);
        types.push(column.ty());
        Ok(self.finish(text, types))
    }

    fn key_outputs(&self, table: &Table) -> Result<String> {
        let columns = table.key().iter().map(|column| self.column(0, column));
        let outputs: Option<Vec<_>> = columns.collect();
        Ok(outputs.ok_or_else(unwritable_key)?.join(", "))
    }

    fn insert_text(&mut self, table: &Table, rows: Vec<NewRow>) -> Result<String> {
        let mut names = Vec::new();
        let mut tuples = Vec::new();
        for row in rows {
            let mut values = Vec::new();
            for (column, value) in table.columns().iter().zip(row) {
                if let Some(value) = value.filter(|_| self.is_writable(column)) {
                    values.push(self.bind_for_column(column, value)?);
                    if tuples.is_empty() {
                        names.push(quote_identifier(column.name()));
                    }
                }
            }
            tuples.push(format!("({})", values.join(", ")));
        }
        let name = self.dialect.quote_table(table.name());
        if names.is_empty() {
            return Ok(format!("INSERT INTO {name} DEFAULT VALUES"));
        }
        let overriding = self.dialect.pick("", " OVERRIDING SYSTEM VALUE");
        Ok(format!(
            "INSERT INTO {name} ({}){overriding} VALUES {}",
            names.join(", "),
            tuples.join(", ")
        ))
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
        let target = self.changed_table(table);
        let condition = self
            .key_condition(table, &[key])
            .ok_or_else(unwritable_key)?;
        if assignments.is_empty() {
            return Ok(None);
        }
        let text = format!(
            "UPDATE {target} SET {} WHERE {condition}",
            assignments.join(", ")
        );
        Ok(Some(self.finish(text, Vec::new())))
    }

    pub(crate) fn delete(mut self, table: &Table, keys: &[Row]) -> Option<Statement> {
        let target = self.changed_table(table);
        let condition = self.key_condition(table, keys)?;
        let text = format!("DELETE FROM {target} WHERE {condition}");
        Some(self.finish(text, Vec::new()))
    }

    /// Counts the rows that have one of these keys.
    pub(crate) fn count_keys(mut self, table: &Table, keys: &[Row]) -> Option<Statement> {
        let condition = self.key_condition(table, keys)?;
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

    /// Names the table that an `UPDATE` or a `DELETE` changes. SQLite loses the alias of a view.
    fn changed_table(&mut self, table: &Table) -> String {
        let name = self.dialect.quote_table(table.name());
        let is_view = self
            .catalog
            .table(table)
            .is_some_and(|table| table.actual.is_view);
        self.lacks_alias = is_view && self.dialect == Dialect::Sqlite;
        if self.lacks_alias {
            name
        } else {
            format!("{name} AS t0")
        }
    }

    pub(super) fn is_writable(&self, column: &Column) -> bool {
        self.catalog
            .column(column)
            .is_some_and(MappedColumn::is_writable)
    }

    /// Binds a value that is written to a column. The parameter has no cast, so that it takes the
    /// column's type.
    fn bind_for_column(&mut self, column: &Column, value: Value<'static>) -> Result<String> {
        let parameter = self.bind(self.catalog.to_stored_value(column, value)?);
        self.written_columns.push(column.position());
        // How `money` reads a text depends on the server's locale.
        let is_money = self
            .catalog
            .column(column)
            .is_some_and(|mapped| mapped.actual.type_name == "money");
        Ok(if is_money && column.ty() == Type::Decimal {
            format!("{parameter}::numeric")
        } else {
            parameter
        })
    }

    /// The condition that a row has one of these keys.
    fn key_condition(&mut self, table: &Table, keys: &[Row]) -> Option<String> {
        let types = key_types(table);
        let columns = table
            .key()
            .iter()
            .map(|column| self.column_operand(column))
            .collect::<Option<Vec<_>>>()?;
        let [key] = keys else {
            return self.is_one_of(columns, &types, keys);
        };
        let parameters = key
            .iter()
            .zip(&types)
            .map(|(value, ty)| self.bind_as(value.clone(), *ty))
            .collect();
        let Sides { left, right } = self.row_equality(columns, parameters, &types, keys);
        Some(format!("({left}) = ({right})"))
    }
}

pub(super) fn key_types(table: &Table) -> Vec<Type> {
    table.key().iter().map(|column| column.ty()).collect()
}

fn unwritable_key() -> ODataError {
    ODataError::internal("a key cannot be written as SQL")
}
