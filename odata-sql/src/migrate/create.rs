//! Creates the tables, nullable columns, foreign keys and indexes that the database lacks.

use odata_runtime::ODataError;
use odata_runtime::store::{Column, ForeignKey, Index, Table, Type};

use super::inspect::{DatabaseIndex, DatabaseTable, join_names};
use super::{Migration, column_list};
use crate::Result;
use crate::sql::{Dialect, quote_identifier};

/// The most bytes of an identifier that PostgreSQL keeps.
const POSTGRES_MAX_NAME_LENGTH: usize = 63;

impl Migration<'_> {
    pub(super) async fn create_missing(&self) -> Result<()> {
        let mut final_statements = Vec::new();
        for table in self.schema.tables() {
            self.create_or_extend_table(table, &mut final_statements)
                .await?;
        }
        for statement in final_statements {
            self.execute(&statement).await?;
        }
        Ok(())
    }

    /// Creates a table or adds its missing nullable columns, and then adds its indexes. Statements
    /// that need every table to exist are added to `final_statements`.
    async fn create_or_extend_table(
        &self,
        table: &Table,
        final_statements: &mut Vec<String>,
    ) -> Result<()> {
        let actual = self.describe_table(table.name()).await?;
        if self.dialect == Dialect::Postgres {
            check_name_lengths(table)?;
        }
        let new_columns: Vec<&Column> = table
            .columns()
            .iter()
            .map(|column| &**column)
            .filter(|column| self.is_missing(&actual, column))
            .collect();
        let foreign_keys = self.missing_foreign_keys(table, &actual).await?;
        if !actual.exists() {
            self.create_table(table, &foreign_keys).await?;
        } else if actual.is_view || new_columns.iter().any(|column| !column.is_nullable()) {
            // The table cannot be extended. The check of the schema reports what it lacks.
            return Ok(());
        } else {
            for column in new_columns {
                self.add_column(table, column, &foreign_keys).await?;
            }
        }
        if self.dialect == Dialect::Postgres {
            let name = self.dialect.quote_table(table.name());
            for key in foreign_keys {
                let constraint = self.foreign_key_constraint(key);
                final_statements.push(format!("ALTER TABLE {name} ADD {constraint}"));
            }
        }
        self.add_missing_indexes(table).await
    }

    fn is_missing(&self, actual_table: &DatabaseTable, column: &Column) -> bool {
        actual_table.column(self.dialect, column.name()).is_none()
    }

    /// The foreign keys to add to a table. SQLite can add one only together with a column, and no
    /// foreign key can refer to a view.
    async fn missing_foreign_keys<'t>(
        &self,
        table: &'t Table,
        actual: &DatabaseTable,
    ) -> Result<Vec<&'t ForeignKey>> {
        let existing = match self.dialect {
            Dialect::Postgres => self.postgres_foreign_keys(table).await?,
            Dialect::Sqlite => Vec::new(),
        };
        let mut missing = Vec::new();
        for key in table.foreign_keys() {
            let is_missing = match self.dialect {
                Dialect::Postgres => !existing.contains(&join_names(key.columns())),
                Dialect::Sqlite => key
                    .columns()
                    .iter()
                    .any(|column| self.is_missing(actual, column)),
            };
            let target = self.schema.tables().get(key.target());
            let target_name = target.map_or("", |target| target.name());
            if is_missing && !self.describe_table(target_name).await?.is_view {
                missing.push(key);
            }
        }
        Ok(missing)
    }

    /// Creates a table. Only SQLite gets the foreign keys here, because PostgreSQL needs their
    /// targets to exist.
    async fn create_table(&self, table: &Table, foreign_keys: &[&ForeignKey]) -> Result<()> {
        let name = self.dialect.quote_table(table.name());
        let mut definitions: Vec<_> = table
            .columns()
            .iter()
            .map(|column| self.column_definition(column))
            .collect();
        definitions.push(format!("PRIMARY KEY ({})", column_list(table.key())));
        if self.dialect == Dialect::Sqlite {
            for key in foreign_keys {
                definitions.push(self.foreign_key_constraint(key));
            }
        }
        self.execute(&format!("CREATE TABLE {name} ({})", definitions.join(", ")))
            .await?;
        if self.dialect == Dialect::Postgres {
            for column in table.key() {
                // Only an integer column can be an identity, which has a sequence from the start.
                if column.is_generated() && column.ty() == Type::Decimal {
                    self.create_sequence(table, column).await?;
                }
            }
        }
        Ok(())
    }

    async fn create_sequence(&self, table: &Table, column: &Column) -> Result<()> {
        let sequence = format!("{}_{}_seq", table.name(), column.name());
        let statement = format!(
            "CREATE SEQUENCE {} OWNED BY {}.{}",
            self.dialect.quote_table(&sequence),
            self.dialect.quote_table(table.name()),
            quote_identifier(column.name())
        );
        self.execute(&statement).await
    }

    async fn add_column(
        &self,
        table: &Table,
        column: &Column,
        foreign_keys: &[&ForeignKey],
    ) -> Result<()> {
        let is_only_on_column = |key: &ForeignKey| match key.columns() {
            [only] => only.position() == column.position(),
            _ => false,
        };
        let mut references = String::new();
        // SQLite can add a foreign key only as a part of the definition of one column.
        if self.dialect == Dialect::Sqlite
            && let Some(key) = foreign_keys.iter().find(|key| is_only_on_column(key))
        {
            references = self.references_clause(key);
        }
        let name = self.dialect.quote_table(table.name());
        let definition = self.column_definition(column);
        self.execute(&format!(
            "ALTER TABLE {name} ADD COLUMN {definition} {references}"
        ))
        .await
    }

    fn column_definition(&self, column: &Column) -> String {
        let name = quote_identifier(column.name());
        let type_name = self.dialect.column_type(column.ty());
        let modifier = match (self.dialect, column.ty()) {
            (Dialect::Postgres, Type::String) => " COLLATE \"C\"",
            (Dialect::Sqlite, Type::Decimal) => " COLLATE decimal",
            (Dialect::Postgres, ty) if ty.is_integer() && column.is_generated() => {
                " GENERATED BY DEFAULT AS IDENTITY"
            }
            _ => "",
        };
        let not_null = if column.is_nullable() {
            ""
        } else {
            " NOT NULL"
        };
        format!("{name} {type_name}{modifier}{not_null}")
    }

    fn foreign_key_constraint(&self, key: &ForeignKey) -> String {
        let columns = column_list(key.columns());
        format!("FOREIGN KEY ({columns}) {}", self.references_clause(key))
    }

    fn references_clause(&self, key: &ForeignKey) -> String {
        let Some(target) = self.schema.tables().get(key.target()) else {
            return String::new();
        };
        format!(
            "REFERENCES {} ({}) DEFERRABLE INITIALLY DEFERRED",
            self.dialect.quote_table(target.name()),
            column_list(target.key())
        )
    }

    async fn add_missing_indexes(&self, table: &Table) -> Result<()> {
        for wanted in table.indexes() {
            // An index that this loop has just created may serve for a later one too.
            let existing = self.indexes(table).await?;
            if !existing.iter().any(|index| can_serve_as(index, wanted)) {
                self.create_index(table, wanted).await?;
            }
        }
        Ok(())
    }

    async fn create_index(&self, table: &Table, index: &Index) -> Result<()> {
        let mut columns = Vec::new();
        for column in index.columns() {
            let mut term = quote_identifier(column.name());
            if self.dialect == Dialect::Postgres && column.is_nullable() {
                term.push_str(" NULLS FIRST");
            }
            columns.push(term);
        }
        let unique = if index.is_unique() { "UNIQUE " } else { "" };
        let name = match self.dialect {
            Dialect::Sqlite => {
                let column_names = join_names(index.columns());
                quote_identifier(&format!("{unique}{} by {column_names}", table.name()))
            }
            // PostgreSQL chooses a name itself.
            Dialect::Postgres => String::new(),
        };
        let statement = format!(
            "CREATE {unique}INDEX {name} ON {} ({})",
            self.dialect.quote_table(table.name()),
            columns.join(", ")
        );
        self.execute(&statement).await
    }
}

/// Whether an existing index makes a wanted one unnecessary. A unique index needs exactly the
/// wanted columns, and any other needs to start with them.
fn can_serve_as(existing: &DatabaseIndex, wanted: &Index) -> bool {
    let existing_names = existing.column_names.as_deref().unwrap_or_default();
    let wanted_names = join_names(wanted.columns());
    if wanted.is_unique() {
        existing.is_unique && existing_names == wanted_names
    } else {
        format!("{existing_names}/").starts_with(&format!("{wanted_names}/"))
    }
}

/// Refuses a name of a column, a table or its schema that PostgreSQL would truncate.
fn check_name_lengths(table: &Table) -> Result<()> {
    let column_names = table.columns().iter().map(|column| column.name());
    let mut names = column_names.chain(table.name().splitn(2, '.'));
    match names.find(|name| name.len() > POSTGRES_MAX_NAME_LENGTH) {
        Some(name) => Err(ODataError::conflict(format!(
            "PostgreSQL would cut the name {name}; give a shorter `table` or `column`"
        ))),
        None => Ok(()),
    }
}
