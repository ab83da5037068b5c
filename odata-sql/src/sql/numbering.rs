//! Builds the statements that draw numbers for generated keys.

use odata_runtime::Value;
use odata_runtime::store::{Column, Table, Type};

use super::{Dialect, Statement, StatementBuilder};

impl StatementBuilder<'_> {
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

    /// Draws this many numbers for a generated column. PostgreSQL returns each of them. SQLite's
    /// are consecutive, and it returns the highest.
    pub(crate) fn next_numbers(
        mut self,
        table: &Table,
        column: &Column,
        count: i64,
    ) -> Option<Statement> {
        let text = match self.dialect {
            Dialect::Postgres => {
                let sequence = self.bind_sequence(column)?;
                let count = self.bind_as(Value::Integer(count), Type::Int64);
                format!("SELECT nextval({sequence}::regclass) FROM generate_series(1, {count})")
            }
            Dialect::Sqlite => self.advance_sqlite_counter(table, column, count)?,
        };
        Some(self.finish(text, vec![Type::Int64]))
    }

    /// Records that the numbers of a generated column are used up to `highest`. SQLite finds that
    /// number in the table. There is no statement for a PostgreSQL column without a sequence.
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
                // Other tables may share the sequence, so it never goes back.
                format!(
                    "SELECT setval({sequence}::regclass, \
                    greatest({highest}, pg_sequence_last_value({sequence}::regclass)))"
                )
            }
            Dialect::Sqlite => self.advance_sqlite_counter(table, column, 0)?,
        };
        Some(self.finish(text, Vec::new()))
    }

    /// Binds the name of the PostgreSQL sequence of a column.
    fn bind_sequence(&mut self, column: &Column) -> Option<String> {
        let name = self.catalog.column(column)?.actual.sequence.clone()?;
        Some(self.bind_as(Value::String(name.into()), Type::String))
    }

    /// The SQL that returns a column's highest number plus `step`. If the database has the table
    /// `odata_counters`, the result is kept there, so that the number of a deleted row is not used
    /// again. For a table with `AUTOINCREMENT`, SQLite itself remembers that number.
    fn advance_sqlite_counter(
        &mut self,
        table: &Table,
        column: &Column,
        step: i64,
    ) -> Option<String> {
        let operand = self.column_operand(column)?;
        let value = match self.indexed_whole_part(&operand) {
            Some(whole_part) => whole_part,
            None => self.collate_for_order(operand.sql, column.ty()),
        };
        let mut used = format!(
            "coalesce((SELECT CAST(max({value}) AS INTEGER) FROM {} t0), 0)",
            self.dialect.quote_table(table.name())
        );
        if self.catalog.table(table)?.actual.has_autoincrement {
            let name = self.bind(Value::String(table.name().to_owned().into()));
            let highest_ever =
                format!("SELECT seq FROM sqlite_sequence WHERE name = {name} COLLATE NOCASE");
            used += &format!(", coalesce(({highest_ever}), 0)");
        }
        let next = format!("max({used}, 0) + {step}");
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
}
