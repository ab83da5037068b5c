//! Reads the database's system catalogue, and samples of its data, to learn how it keeps a table.

mod samples;
mod side_effects;
mod sqlite;
mod sqlite_syntax;

use odata_runtime::store::{Row, Type};
use odata_runtime::{ODataError, Value};

use crate::Result;
use crate::catalog::DatabaseTable;
use crate::driver::Connection;
use crate::sql::{Dialect, Statement};

const POSTGRES_TABLE: &str = include_str!("postgres_table.sql");

const POSTGRES_FEATURES: &str = "\
    SELECT current_setting('server_encoding') = 'UTF8', \
        EXISTS (SELECT FROM pg_collation WHERE collname = 'und-x-icu')";

/// Asks questions about the database, inside one transaction.
#[derive(Clone, Copy)]
pub(crate) struct Inspector<'a> {
    pub(crate) connection: &'a dyn Connection,
    pub(crate) dialect: Dialect,
}

/// The settings of a PostgreSQL database on which the handling of strings depends.
pub(crate) struct PostgresFeatures {
    pub(crate) is_utf8: bool,
    pub(crate) has_icu: bool,
}

pub(crate) fn is_true(value: &Value<'_>) -> bool {
    matches!(value, Value::Boolean(true))
}

fn as_text<'a>(value: &'a Value<'_>) -> &'a str {
    match value {
        Value::String(text) => text,
        _ => "",
    }
}

impl Inspector<'_> {
    pub(crate) async fn describe_table(self, name: &str) -> Result<DatabaseTable> {
        if self.dialect == Dialect::Sqlite {
            return self.describe_sqlite_table(name).await;
        }
        let rows = self
            .query_about_table(POSTGRES_TABLE, name, &[Type::String])
            .await?;
        match rows.concat().first() {
            Some(json) => serde_json::from_str(as_text(json)).map_err(ODataError::internal),
            None => Ok(DatabaseTable::default()),
        }
    }

    pub(crate) async fn table_exists(self, name: &str) -> Result<bool> {
        let query = self.dialect.pick(
            "SELECT EXISTS (SELECT 1 FROM pragma_table_info(?1))",
            "SELECT to_regclass($1::text) IS NOT NULL",
        );
        let rows = self
            .query_about_table(query, name, &[Type::Boolean])
            .await?;
        Ok(rows.iter().flatten().any(is_true))
    }

    /// The names of all indexes, if the database is SQLite.
    pub(crate) async fn sqlite_index_names(self) -> Result<Vec<String>> {
        if self.dialect != Dialect::Sqlite {
            return Ok(Vec::new());
        }
        let query = "SELECT name FROM sqlite_master WHERE type = 'index'";
        let names = self.query(query, &[Type::String]).await?.concat();
        Ok(names.iter().map(|name| as_text(name).to_owned()).collect())
    }

    /// Whether any row of a table meets a condition.
    pub(crate) async fn has_row(self, table: &str, condition: &str) -> Result<bool> {
        let table = self.dialect.quote_table(table);
        let query = format!("SELECT 1 FROM {table} WHERE {condition} LIMIT 1");
        Ok(!self.query(&query, &[]).await?.is_empty())
    }

    pub(crate) async fn postgres_features(self) -> Result<PostgresFeatures> {
        let rows = self.query(POSTGRES_FEATURES, &[Type::Boolean; 2]).await?;
        let values = rows.concat();
        Ok(PostgresFeatures {
            is_utf8: values.first().is_some_and(is_true),
            has_icu: values.last().is_some_and(is_true),
        })
    }

    /// Runs a statement that has no parameters.
    pub(crate) async fn query(self, text: &str, result_types: &[Type]) -> Result<Vec<Row>> {
        self.query_with(text, Vec::new(), result_types).await
    }

    pub(crate) async fn query_with(
        self,
        text: &str,
        parameters: Row,
        result_types: &[Type],
    ) -> Result<Vec<Row>> {
        let statement = Statement {
            text: text.to_owned(),
            parameters,
            result_types: result_types.to_vec(),
            ..Statement::default()
        };
        Ok(self.connection.query(statement).await?)
    }

    /// Runs a statement whose one parameter is the name of a table.
    pub(crate) async fn query_about_table(
        self,
        text: &str,
        table: &str,
        result_types: &[Type],
    ) -> Result<Vec<Row>> {
        let name = match self.dialect {
            Dialect::Postgres => self.dialect.quote_table(table),
            Dialect::Sqlite => table.to_owned(),
        };
        self.query_with(text, vec![Value::String(name.into())], result_types)
            .await
    }
}
