//! Checks that the database's tables can hold the model, and reports all the differences together.

use odata_runtime::ODataError;
use odata_runtime::store::{Column, Table};

use super::inspect::{DatabaseIndex, DatabaseTable};
use super::{Migration, column_list};
use crate::Result;
use crate::catalog::{Catalog, DatabaseColumn};
use crate::sql::Dialect;

impl Migration<'_> {
    /// Describes the database, or fails with every way in which it does not fit the schema.
    pub(super) async fn check_schema(&self) -> Result<Catalog> {
        let mut columns = Vec::new();
        let mut problems = Vec::new();
        for table in self.schema.tables() {
            let actual = self.describe_table(table.name()).await?;
            columns.push(self.check_columns(table, &actual, &mut problems));
            if actual.is_base_table()
                && !table.is_read_only()
                && !self.has_unique_key(table).await?
            {
                problems.push(format!(
                    "the table {} needs a primary key or a unique index on {}",
                    table.name(),
                    column_list(table.key())
                ));
            }
        }
        let mut has_icu = false;
        if self.dialect == Dialect::Postgres {
            let features = self.postgres_features().await?;
            if !features.is_utf8 {
                problems.push("the database's encoding must be UTF8".to_owned());
            }
            has_icu = features.has_icu;
        }
        ODataError::gather(problems.into_iter().map(ODataError::conflict))?;
        Ok(Catalog {
            dialect: self.dialect,
            columns,
            has_icu,
            has_counters_table: self.table_exists("odata_counters").await?,
        })
    }

    /// Returns the database's column for each column of a table, and adds to `problems` whatever
    /// does not fit.
    fn check_columns(
        &self,
        table: &Table,
        actual_table: &DatabaseTable,
        problems: &mut Vec<String>,
    ) -> Vec<DatabaseColumn> {
        let name = table.name();
        if !actual_table.exists() {
            problems.push(format!(
                "the table {name} is missing; create_missing() creates it"
            ));
            return Vec::new();
        }
        if !table.is_read_only() {
            check_unmapped_columns(table, actual_table, problems);
        }
        let mut columns = Vec::new();
        for column in table.columns() {
            if let Some(problem) = self.column_problem(table, actual_table, column) {
                problems.push(format!("the column {name}.{} {problem}", column.name()));
            }
            let actual = actual_table.column(self.dialect, column.name());
            let representation =
                actual.and_then(|actual| self.dialect.representation(column, actual));
            columns.push(DatabaseColumn {
                representation: representation.unwrap_or_default(),
                ..actual.cloned().unwrap_or_default()
            });
        }
        columns
    }

    /// Says why the database cannot hold a column of the model, in words that follow the column's
    /// name.
    fn column_problem(
        &self,
        table: &Table,
        actual_table: &DatabaseTable,
        column: &Column,
    ) -> Option<String> {
        let Some(actual) = actual_table.column(self.dialect, column.name()) else {
            let problem = if column.is_nullable() {
                "is missing; create_missing() adds it"
            } else {
                "is missing; add it with a value for each row, or make the field an Option"
            };
            return Some(problem.to_owned());
        };
        if self.dialect.representation(column, actual).is_none() {
            return Some(format!(
                "has the type {}, but the model needs {}",
                actual.type_name,
                self.dialect.column_type(column.ty())
            ));
        }
        if !actual.is_not_null && !column.is_nullable() && !actual_table.is_view {
            return Some("can be null, so its field must be an Option".to_owned());
        }
        let needs_sequence =
            self.dialect == Dialect::Postgres && column.is_generated() && !table.is_read_only();
        if needs_sequence && actual.sequence.is_none() {
            let problem = "is a computed key, so it must be an identity or own a sequence";
            return Some(problem.to_owned());
        }
        let label = actual.label_without_member(column)?;
        Some(format!(
            "can be '{label}', for which the enum has no variant"
        ))
    }

    /// Whether a unique index has only columns of the key, which makes the key unique too.
    async fn has_unique_key(&self, table: &Table) -> Result<bool> {
        let is_key_column = |name: &str| {
            table
                .key()
                .iter()
                .any(|column| column.name().eq_ignore_ascii_case(name))
        };
        let makes_key_unique = |index: &DatabaseIndex| {
            let names = index.column_names.as_deref();
            index.is_unique && names.is_some_and(|names| names.split('/').all(is_key_column))
        };
        Ok(self.indexes(table).await?.iter().any(makes_key_unique))
    }
}

/// Reports the columns that the model lacks, and without which no row can be inserted.
fn check_unmapped_columns(table: &Table, actual_table: &DatabaseTable, problems: &mut Vec<String>) {
    for (name, actual) in &actual_table.columns {
        let is_in_model = table
            .columns()
            .iter()
            .any(|column| column.name().eq_ignore_ascii_case(name));
        if !is_in_model && actual.is_not_null && !actual.has_default && !actual.is_computed {
            problems.push(format!(
                "the column {}.{name} needs a value, but the model has no field for it",
                table.name()
            ));
        }
    }
}
