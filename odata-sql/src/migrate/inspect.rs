//! Reads the database's system catalog to learn which columns, indexes and foreign keys a table
//! has.

use std::sync::Arc;

use odata_runtime::Value;
use odata_runtime::store::{Column, Row, Table, Type};

use super::Migration;
use crate::Result;
use crate::catalog::{DatabaseColumn, Representation};
use crate::sql::Dialect;

/// The types in a row of [`SQLITE_COLUMNS`] and of [`POSTGRES_COLUMNS`].
/// [`DatabaseTable::add_column`] names the values.
const COLUMN_ROW_TYPES: [Type; 10] = [
    Type::String,
    Type::String,
    Type::Boolean,
    Type::Boolean,
    Type::Boolean,
    Type::Boolean,
    Type::Int32,
    Type::String,
    Type::Boolean,
    Type::String,
];

const SQLITE_COLUMNS: &str = "\
    SELECT name, upper(type), \"notnull\" OR pk > 0, dflt_value IS NOT NULL, hidden > 1, \
        0, NULL, NULL, (SELECT type = 'view' FROM pragma_table_list(?1)), NULL \
    FROM pragma_table_xinfo(?1)";

const POSTGRES_COLUMNS: &str = "\
    SELECT a.attname::text, \
        CASE t.typtype WHEN 'e' THEN 'enum' ELSE format_type(b.oid, NULL) END, \
        a.attnotnull, \
        a.atthasdef OR a.attidentity <> '', \
        a.attgenerated <> '', \
        coalesce(c.collname NOT IN ('default', 'C'), false), \
        CASE WHEN b.typname = 'int2' OR b.typname = 'int4' OR b.typname = 'int8' THEN 0 \
            WHEN a.atttypmod < 4 THEN NULL \
            WHEN b.typname = 'numeric' THEN (a.atttypmod - 4) & 2047 \
            WHEN b.typname IN ('varchar', 'bpchar') THEN a.atttypmod - 4 END, \
        pg_get_serial_sequence($1::text, a.attname), \
        r.relkind IN ('v', 'm'), \
        (SELECT json_agg(enumlabel)::text FROM pg_enum WHERE enumtypid = b.oid) \
    FROM pg_attribute a \
    JOIN pg_class r ON r.oid = a.attrelid \
    JOIN pg_type t ON t.oid = a.atttypid \
    JOIN pg_type b ON b.oid = coalesce(nullif(t.typbasetype, 0), t.oid) \
    LEFT JOIN pg_collation c ON c.oid = a.attcollation \
    WHERE a.attrelid = to_regclass($1::text) AND a.attnum > 0 AND NOT a.attisdropped";

const SQLITE_INDEXES: &str = "\
    SELECT (SELECT group_concat(name, '/' ORDER BY seqno) FROM pragma_index_info(i.name)), \
        i.\"unique\" \
    FROM pragma_index_list(?1) i WHERE NOT i.partial \
    UNION ALL \
    SELECT group_concat(name, '/' ORDER BY pk), 1 FROM pragma_table_info(?1) WHERE pk > 0";

const POSTGRES_INDEXES: &str = "\
    SELECT (SELECT string_agg(a.attname::text, '/' ORDER BY k.n) \
            FROM unnest(i.indkey) WITH ORDINALITY k(number, n) \
            JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = k.number), \
        i.indisunique \
    FROM pg_index i \
    WHERE i.indrelid = to_regclass($1::text) AND i.indpred IS NULL";

const POSTGRES_FOREIGN_KEYS: &str = "\
    SELECT (SELECT string_agg(a.attname::text, '/' ORDER BY k.n) \
            FROM unnest(c.conkey) WITH ORDINALITY k(number, n) \
            JOIN pg_attribute a ON a.attrelid = c.conrelid AND a.attnum = k.number) \
    FROM pg_constraint c \
    WHERE c.conrelid = to_regclass($1::text) AND c.contype = 'f'";

const POSTGRES_FEATURES: &str = "\
    SELECT current_setting('server_encoding') = 'UTF8', \
        EXISTS (SELECT FROM pg_collation WHERE collname = 'und-x-icu')";

/// A table or a view as the database declares it.
#[derive(Default)]
pub(super) struct DatabaseTable {
    /// The columns with their names. There are none if the table does not exist.
    pub(super) columns: Vec<(String, DatabaseColumn)>,
    pub(super) is_view: bool,
}

/// An index or a primary key that covers every row of a table.
pub(super) struct DatabaseIndex {
    /// The names of the columns, as [`join_names`] writes them. `None` if the index names no
    /// column.
    pub(super) column_names: Option<String>,
    pub(super) is_unique: bool,
}

/// The settings of a PostgreSQL database on which the handling of strings depends.
pub(super) struct PostgresFeatures {
    pub(super) is_utf8: bool,
    pub(super) has_icu: bool,
}

/// Joins the names of columns with slashes, as the queries for indexes and foreign keys do.
pub(super) fn join_names(columns: &[Arc<Column>]) -> String {
    columns
        .iter()
        .map(|column| column.name())
        .collect::<Vec<_>>()
        .join("/")
}

fn as_string(value: &Value<'_>) -> Option<String> {
    match value {
        Value::String(text) => Some(text.to_string()),
        _ => None,
    }
}

fn as_u32(value: &Value<'_>) -> Option<u32> {
    match value {
        Value::Integer(number) => u32::try_from(*number).ok(),
        _ => None,
    }
}

fn is_true(value: &Value<'_>) -> bool {
    matches!(value, Value::Boolean(true))
}

impl DatabaseTable {
    pub(super) fn exists(&self) -> bool {
        !self.columns.is_empty()
    }

    /// Whether the table exists and is not a view.
    pub(super) fn is_base_table(&self) -> bool {
        self.exists() && !self.is_view
    }

    /// Finds a column by its name, whose case does not matter in SQLite.
    pub(super) fn column(&self, dialect: Dialect, name: &str) -> Option<&DatabaseColumn> {
        let is_match = |candidate: &str| match dialect {
            Dialect::Sqlite => candidate.eq_ignore_ascii_case(name),
            Dialect::Postgres => candidate == name,
        };
        self.columns
            .iter()
            .find(|(candidate, _)| is_match(candidate))
            .map(|(_, column)| column)
    }

    /// Adds the column that a row of [`SQLITE_COLUMNS`] or [`POSTGRES_COLUMNS`] describes.
    fn add_column(&mut self, row: &Row) {
        let [
            name,
            type_name,
            is_not_null,
            has_default,
            is_computed,
            has_custom_collation,
            max_length_or_scale,
            sequence,
            is_view,
            enum_labels,
        ] = row.as_slice()
        else {
            return;
        };
        let column = DatabaseColumn {
            type_name: as_string(type_name).unwrap_or_default(),
            representation: Representation::Standard,
            max_length_or_scale: as_u32(max_length_or_scale),
            is_not_null: is_true(is_not_null),
            has_default: is_true(has_default),
            is_computed: is_true(is_computed),
            has_custom_collation: is_true(has_custom_collation),
            sequence: as_string(sequence),
            enum_labels: as_string(enum_labels)
                .and_then(|json| serde_json::from_str(&json).ok())
                .unwrap_or_default(),
        };
        self.columns
            .push((as_string(name).unwrap_or_default(), column));
        self.is_view = is_true(is_view);
    }
}

impl Migration<'_> {
    pub(super) async fn describe_table(&self, name: &str) -> Result<DatabaseTable> {
        let query = self.dialect.pick(SQLITE_COLUMNS, POSTGRES_COLUMNS);
        let mut table = DatabaseTable::default();
        for row in self
            .query_about_table(query, name, &COLUMN_ROW_TYPES)
            .await?
        {
            table.add_column(&row);
        }
        Ok(table)
    }

    pub(super) async fn table_exists(&self, name: &str) -> Result<bool> {
        Ok(self.describe_table(name).await?.exists())
    }

    pub(super) async fn indexes(&self, table: &Table) -> Result<Vec<DatabaseIndex>> {
        let query = self.dialect.pick(SQLITE_INDEXES, POSTGRES_INDEXES);
        let rows = self
            .query_about_table(query, table.name(), &[Type::String, Type::Boolean])
            .await?;
        let indexes = rows.iter().map(|row| DatabaseIndex {
            column_names: row.first().and_then(as_string),
            is_unique: row.last().is_some_and(is_true),
        });
        Ok(indexes.collect())
    }

    /// The columns of each foreign key of a PostgreSQL table, as [`join_names`] writes them.
    pub(super) async fn postgres_foreign_keys(&self, table: &Table) -> Result<Vec<String>> {
        let rows = self
            .query_about_table(POSTGRES_FOREIGN_KEYS, table.name(), &[Type::String])
            .await?;
        Ok(rows.iter().flatten().filter_map(as_string).collect())
    }

    pub(super) async fn postgres_features(&self) -> Result<PostgresFeatures> {
        let rows = self.query(POSTGRES_FEATURES, &[Type::Boolean; 2]).await?;
        let values = rows.concat();
        Ok(PostgresFeatures {
            is_utf8: values.first().is_some_and(is_true),
            has_icu: values.last().is_some_and(is_true),
        })
    }
}
