//! Compares the database with the schema at start-up, and creates what is missing if it is asked to.

use std::sync::Arc;

use odata_runtime::store::{Column, ForeignKey, Row, Schema, Table, Type};
use odata_runtime::{ODataError, Value};

use crate::Result;
use crate::catalog::{Catalog, Form, Native};
use crate::enum_members::{self, MemberRecord};
use crate::sql::{Dialect, Statement, quoted};
use crate::transaction::Connection;

/// The version of the layout that `docs/sql.md` describes.
const FORMAT: i64 = 1;

const SQLITE_COLUMNS: &str = "SELECT name, upper(type), \"notnull\" OR pk > 0, dflt_value IS NOT NULL, hidden > 1, 0, NULL, NULL, \
    (SELECT type = 'view' FROM pragma_table_list(?1)), NULL FROM pragma_table_xinfo(?1)";
const POSTGRES_COLUMNS: &str = "SELECT a.attname::text, CASE t.typtype WHEN 'e' THEN 'enum' ELSE format_type(b.oid, NULL) END, a.attnotnull, \
    a.atthasdef OR a.attidentity <> '', a.attgenerated <> '', coalesce(c.collname NOT IN ('default', 'C'), false), \
    CASE WHEN b.typname = 'int2' OR b.typname = 'int4' OR b.typname = 'int8' THEN 0 WHEN a.atttypmod < 4 THEN NULL \
    WHEN b.typname = 'numeric' THEN (a.atttypmod - 4) & 2047 WHEN b.typname IN ('varchar', 'bpchar') THEN a.atttypmod - 4 END, \
    pg_get_serial_sequence($1::text, a.attname), r.relkind IN ('v', 'm'), \
    (SELECT json_agg(enumlabel)::text FROM pg_enum WHERE enumtypid = b.oid) \
    FROM pg_attribute a JOIN pg_class r ON r.oid = a.attrelid JOIN pg_type t ON t.oid = a.atttypid \
    JOIN pg_type b ON b.oid = coalesce(nullif(t.typbasetype, 0), t.oid) LEFT JOIN pg_collation c ON c.oid = a.attcollation \
    WHERE a.attrelid = to_regclass($1::text) AND a.attnum > 0 AND NOT a.attisdropped";
const SQLITE_INDEXES: &str = "SELECT (SELECT group_concat(name, '/' ORDER BY seqno) FROM pragma_index_info(i.name)), i.\"unique\" \
    FROM pragma_index_list(?1) i WHERE NOT i.partial \
    UNION ALL SELECT group_concat(name, '/' ORDER BY pk), 1 FROM pragma_table_info(?1) WHERE pk > 0";
const POSTGRES_INDEXES: &str = "SELECT (SELECT string_agg(a.attname::text, '/' ORDER BY k.n) FROM unnest(i.indkey) WITH ORDINALITY k(number, n) \
    JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = k.number), i.indisunique FROM pg_index i \
    WHERE i.indrelid = to_regclass($1::text) AND i.indpred IS NULL";

const POSTGRES_FOREIGN_KEYS: &str = "SELECT (SELECT string_agg(a.attname::text, '/' ORDER BY k.n) FROM unnest(c.conkey) WITH ORDINALITY k(number, n) \
    JOIN pg_attribute a ON a.attrelid = c.conrelid AND a.attnum = k.number) FROM pg_constraint c \
    WHERE c.conrelid = to_regclass($1::text) AND c.contype = 'f'";

struct Migration<'a> {
    connection: &'a dyn Connection,
    dialect: Dialect,
    schema: &'a Schema,
    /// Statements that need every table to be there.
    later: Vec<String>,
}

/// The columns of a table by name, and whether it is a view.
#[derive(Default)]
struct Found {
    columns: Vec<(String, Native)>,
    view: bool,
}

fn text(value: &Value<'_>) -> Option<String> {
    if let Value::String(text) = value {
        Some(text.to_string())
    } else {
        None
    }
}

fn flag(value: &Value<'_>) -> bool {
    matches!(value, Value::Boolean(true))
}

fn names(columns: &[Arc<Column>]) -> String {
    columns
        .iter()
        .map(|column| quoted(column.name()))
        .collect::<Vec<_>>()
        .join(", ")
}

/// Columns as the queries above give them.
fn listed(columns: &[Arc<Column>]) -> String {
    columns
        .iter()
        .map(|column| column.name())
        .collect::<Vec<_>>()
        .join("/")
}

impl Found {
    fn column(&self, dialect: Dialect, name: &str) -> Option<&Native> {
        let same = |known: &str| {
            known == name || (dialect == Dialect::Sqlite && known.eq_ignore_ascii_case(name))
        };
        self.columns
            .iter()
            .find(|(known, _)| same(known))
            .map(|(_, native)| native)
    }
}

pub(crate) async fn open(
    connection: &dyn Connection,
    dialect: Dialect,
    schema: &Schema,
    drop: bool,
    create: bool,
) -> Result<Catalog> {
    let mut migration = Migration {
        connection,
        dialect,
        schema,
        later: Vec::new(),
    };
    migration.check_format(create).await?;
    if drop {
        migration.drop_tables().await?;
    }
    for table in schema.tables().iter().filter(|_| create) {
        migration.complete(table).await?;
    }
    for statement in std::mem::take(&mut migration.later) {
        migration.execute(statement).await?;
    }
    let (mut columns, mut problems) = (Vec::new(), Vec::new());
    for table in schema.tables() {
        let found = migration.describe(table.name()).await?;
        columns.push(check(dialect, table, &found, &mut problems));
        if !found.columns.is_empty()
            && !found.view
            && !table.is_read_only()
            && !migration.has_unique_key(table).await?
        {
            problems.push(format!(
                "the table {} needs a primary key or a unique index on {}",
                table.name(),
                names(table.key())
            ));
        }
    }
    let mut icu = false;
    if dialect == Dialect::Postgres {
        let facts = "SELECT current_setting('server_encoding') = 'UTF8', EXISTS (SELECT FROM pg_collation WHERE collname = 'und-x-icu')";
        let facts = migration
            .ask(facts, None, &[Type::Boolean; 2])
            .await?
            .concat();
        problems.extend(
            (!facts.first().is_some_and(flag))
                .then(|| "the database's encoding must be UTF8".to_owned()),
        );
        icu = facts.last().is_some_and(flag);
    }
    ODataError::gather(problems.into_iter().map(ODataError::conflict))?;
    let counters = migration.exists("odata_counters").await?;
    let catalog = Catalog {
        dialect,
        columns,
        icu,
        counters,
    };
    let record = MemberRecord {
        connection,
        dialect,
    };
    let stored = enum_members::stored(schema, &catalog);
    if migration.exists(enum_members::TABLE).await? {
        record.check_and_extend(&stored).await?;
    } else if create && !stored.is_empty() && record.create().await? {
        record.check_and_extend(&stored).await?;
    }
    Ok(catalog)
}

fn check(
    dialect: Dialect,
    table: &Table,
    found: &Found,
    problems: &mut Vec<String>,
) -> Vec<Native> {
    let name = table.name();
    if found.columns.is_empty() {
        problems.push(format!(
            "the table {name} is missing; create_missing() creates it"
        ));
        return Vec::new();
    }
    let own = |known: &str| {
        table
            .columns()
            .iter()
            .any(|column| column.name().eq_ignore_ascii_case(known))
    };
    for (extra, native) in found
        .columns
        .iter()
        .filter(|(known, _)| !own(known) && !table.is_read_only())
    {
        if native.required && !native.has_default && !native.computed {
            problems.push(format!(
                "the column {name}.{extra} needs a value, but the model has no field for it"
            ));
        }
    }
    let fit = |column: &Arc<Column>| {
        let native = found.column(dialect, column.name());
        let form = native.and_then(|native| dialect.form(column, native));
        let problem = match (native, form) {
            (None, _) if column.is_nullable() => {
                Some("is missing; create_missing() adds it".to_owned())
            }
            (None, _) => Some(
                "is missing; add it with a value for each row, or make the field an Option"
                    .to_owned(),
            ),
            (Some(native), None) => Some(format!(
                "has the type {}, but the model needs {}",
                native.ty,
                dialect.column_type(column.ty())
            )),
            (Some(native), _) if !native.required && !column.is_nullable() && !found.view => {
                Some("can be null, so its field must be an Option".to_owned())
            }
            (Some(native), _)
                if dialect == Dialect::Postgres
                    && column.is_generated()
                    && native.sequence.is_none()
                    && !table.is_read_only() =>
            {
                Some("is a computed key, so it must be an identity or own a sequence".to_owned())
            }
            (Some(native), _) => native
                .stray_label(column)
                .map(|label| format!("can be '{label}', for which the enum has no variant")),
        };
        problems.extend(
            problem.map(|problem| format!("the column {name}.{} {problem}", column.name())),
        );
        Native {
            form: form.unwrap_or(Form::Own),
            ..native.cloned().unwrap_or_default()
        }
    };
    table.columns().iter().map(fit).collect()
}

impl Migration<'_> {
    async fn ask(&self, text: &str, table: Option<&str>, types: &[Type]) -> Result<Vec<Row>> {
        let name = table.map(|name| {
            if self.dialect == Dialect::Postgres {
                self.dialect.table(name)
            } else {
                name.to_owned()
            }
        });
        let parameters = Vec::from_iter(name.map(|name| Value::String(name.into())));
        self.connection
            .run(Statement {
                text: text.to_owned(),
                parameters,
                types: types.to_vec(),
                ..Statement::default()
            })
            .await
    }

    async fn execute(&self, text: String) -> Result<()> {
        let failed = |error: ODataError| ODataError::internal(format!("{error}, in: {text}"));
        self.ask(&text, None, &[]).await.map(drop).map_err(failed)
    }

    async fn describe(&self, table: &str) -> Result<Found> {
        use Type::{Boolean, Int32, String};
        let (query, mut found) = (
            self.dialect.pick(SQLITE_COLUMNS, POSTGRES_COLUMNS),
            Found::default(),
        );
        for row in self
            .ask(
                query,
                Some(table),
                &[
                    String, String, Boolean, Boolean, Boolean, Boolean, Int32, String, Boolean,
                    String,
                ],
            )
            .await?
        {
            let [
                name,
                ty,
                required,
                has_default,
                computed,
                collated,
                most,
                sequence,
                view,
                labels,
            ] = row.as_slice()
            else {
                continue;
            };
            let native = Native {
                ty: text(ty).unwrap_or_default(),
                form: Form::Own,
                most: if let Value::Integer(most) = most {
                    u32::try_from(*most).ok()
                } else {
                    None
                },
                required: flag(required),
                has_default: flag(has_default),
                computed: flag(computed),
                collated: flag(collated),
                sequence: text(sequence),
                labels: text(labels)
                    .and_then(|labels| serde_json::from_str(&labels).ok())
                    .unwrap_or_default(),
            };
            found.columns.push((text(name).unwrap_or_default(), native));
            found.view = flag(view);
        }
        Ok(found)
    }

    async fn exists(&self, table: &str) -> Result<bool> {
        Ok(!self.describe(table).await?.columns.is_empty())
    }

    async fn check_format(&self, create: bool) -> Result<()> {
        if self.describe("odata_format").await?.columns.is_empty() {
            if create {
                self.execute("CREATE TABLE odata_format (version integer NOT NULL)".to_owned())
                    .await?;
                self.execute(format!("INSERT INTO odata_format VALUES ({FORMAT})"))
                    .await?;
            }
        } else if !matches!(
            self.ask("SELECT version FROM odata_format", None, &[Type::Int32])
                .await?
                .concat()
                .as_slice(),
            [Value::Integer(FORMAT)]
        ) {
            return Err(ODataError::conflict(format!(
                "the table odata_format does not have the version {FORMAT}, which this release reads"
            )));
        }
        if create && self.dialect == Dialect::Sqlite {
            self.execute(
                "CREATE TABLE IF NOT EXISTS odata_counters (name TEXT PRIMARY KEY, highest INTEGER NOT NULL)"
                    .to_owned(),
            )
            .await?;
        }
        Ok(())
    }

    async fn drop_tables(&self) -> Result<()> {
        let mut tables = Vec::new();
        for table in self.schema.tables() {
            let found = self.describe(table.name()).await?;
            tables.extend((!found.columns.is_empty() && !found.view).then(|| table.name()));
        }
        if self.exists(enum_members::TABLE).await? {
            let record = MemberRecord {
                connection: self.connection,
                dialect: self.dialect,
            };
            for table in &tables {
                record.forget(table).await?;
            }
        }
        if self.dialect == Dialect::Postgres {
            let names: Vec<_> = tables
                .into_iter()
                .map(|name| self.dialect.table(name))
                .collect();
            return if names.is_empty() {
                Ok(())
            } else {
                self.execute(format!("DROP TABLE {}", names.join(", ")))
                    .await
            };
        }
        let counters = !self.describe("odata_counters").await?.columns.is_empty();
        for table in tables {
            self.execute(format!("DROP TABLE {}", quoted(table)))
                .await?;
            if counters {
                self.ask(
                    "DELETE FROM odata_counters WHERE instr(name, ?1 || '.') = 1",
                    Some(table),
                    &[],
                )
                .await?;
            }
        }
        Ok(())
    }

    fn definition(&self, column: &Column) -> String {
        let postgres = self.dialect == Dialect::Postgres;
        let rest = match column.ty() {
            Type::String if postgres => " COLLATE \"C\"",
            Type::Decimal if !postgres => " COLLATE decimal",
            ty if postgres && ty.is_integer() && column.is_generated() => {
                " GENERATED BY DEFAULT AS IDENTITY"
            }
            _ => "",
        };
        format!(
            "{} {}{rest}{}",
            quoted(column.name()),
            self.dialect.column_type(column.ty()),
            if column.is_nullable() {
                ""
            } else {
                " NOT NULL"
            }
        )
    }

    fn references(&self, key: &ForeignKey) -> String {
        let target = self.schema.tables().get(key.target());
        target.map_or_else(String::new, |target| {
            format!(
                "REFERENCES {} ({}) DEFERRABLE INITIALLY DEFERRED",
                self.dialect.table(target.name()),
                names(target.key())
            )
        })
    }

    /// Creates a table, or adds to it the columns that can be null, and then its indexes.
    async fn complete(&mut self, table: &Table) -> Result<()> {
        let (name, found, postgres) = (
            self.dialect.table(table.name()),
            self.describe(table.name()).await?,
            self.dialect == Dialect::Postgres,
        );
        let mut all = table
            .columns()
            .iter()
            .map(|column| column.name())
            .chain(table.name().splitn(2, '.'));
        if let Some(long) = all.find(|name| postgres && name.len() > 63) {
            return Err(ODataError::conflict(format!(
                "PostgreSQL would cut the name {long}; give a shorter `table` or `column`"
            )));
        }
        let is_new = |column: &Arc<Column>| found.column(self.dialect, column.name()).is_none();
        let mut keys = Vec::new();
        let existing = if postgres {
            self.ask(POSTGRES_FOREIGN_KEYS, Some(table.name()), &[Type::String])
                .await?
                .concat()
        } else {
            Vec::new()
        };
        let is_missing = |key: &&ForeignKey| match postgres {
            true => !existing
                .iter()
                .filter_map(text)
                .any(|known| known == listed(key.columns())),
            false => key.columns().iter().any(is_new),
        };
        for key in table.foreign_keys().iter().filter(is_missing) {
            let target = self
                .schema
                .tables()
                .get(key.target())
                .map_or("", |target| target.name());
            keys.extend((!self.describe(target).await?.view).then_some(key));
        }
        let constraints: Vec<_> = keys
            .iter()
            .map(|key| {
                format!(
                    "FOREIGN KEY ({}) {}",
                    names(key.columns()),
                    self.references(key)
                )
            })
            .collect();
        if found.columns.is_empty() {
            let columns = table.columns().iter().map(|column| self.definition(column));
            let parts = columns
                .chain([format!("PRIMARY KEY ({})", names(table.key()))])
                .chain(constraints.iter().filter(|_| !postgres).cloned());
            self.execute(format!(
                "CREATE TABLE {name} ({})",
                parts.collect::<Vec<_>>().join(", ")
            ))
            .await?;
            for column in table
                .key()
                .iter()
                .filter(|column| postgres && column.is_generated() && column.ty() == Type::Decimal)
            {
                let sequence =
                    self.dialect
                        .table(&format!("{}_{}_seq", table.name(), column.name()));
                self.execute(format!(
                    "CREATE SEQUENCE {sequence} OWNED BY {name}.{}",
                    quoted(column.name())
                ))
                .await?;
            }
        } else if found.view
            || table
                .columns()
                .iter()
                .any(|column| is_new(column) && !column.is_nullable())
        {
            return Ok(());
        } else {
            for column in table.columns().iter().filter(|column| is_new(column)) {
                // SQLite can add a foreign key only as a part of one column.
                let key = keys.iter().find(|key| {
                    !postgres
                        && matches!(key.columns(), [only] if only.position() == column.position())
                });
                let references = key.map(|key| self.references(key)).unwrap_or_default();
                self.execute(format!(
                    "ALTER TABLE {name} ADD COLUMN {} {references}",
                    self.definition(column)
                ))
                .await?;
            }
        }
        self.later.extend(
            constraints
                .iter()
                .filter(|_| postgres)
                .map(|constraint| format!("ALTER TABLE {name} ADD {constraint}")),
        );
        self.add_indexes(table).await
    }

    /// The columns of each index, and whether it is unique.
    async fn indexes(&self, table: &Table) -> Result<Vec<Row>> {
        self.ask(
            self.dialect.pick(SQLITE_INDEXES, POSTGRES_INDEXES),
            Some(table.name()),
            &[Type::String, Type::Boolean],
        )
        .await
    }

    async fn has_unique_key(&self, table: &Table) -> Result<bool> {
        let in_key = |name: &str| {
            table
                .key()
                .iter()
                .any(|column| column.name().eq_ignore_ascii_case(name))
        };
        let covers = |index: &Row| {
            index.last().is_some_and(flag)
                && index
                    .first()
                    .and_then(text)
                    .is_some_and(|columns| columns.split('/').all(in_key))
        };
        Ok(self.indexes(table).await?.iter().any(covers))
    }

    async fn add_indexes(&self, table: &Table) -> Result<()> {
        for index in table.indexes() {
            let (existing, wanted) = (self.indexes(table).await?, listed(index.columns()));
            let serves = |row: &Row| {
                let columns = row.first().and_then(text).unwrap_or_default();
                if index.is_unique() {
                    columns == wanted && row.last().is_some_and(flag)
                } else {
                    format!("{columns}/").starts_with(&format!("{wanted}/"))
                }
            };
            if existing.iter().any(serves) {
                continue;
            }
            let part = |column: &Arc<Column>| {
                quoted(column.name())
                    + if column.is_nullable() {
                        self.dialect.pick("", " NULLS FIRST")
                    } else {
                        ""
                    }
            };
            let columns = index
                .columns()
                .iter()
                .map(part)
                .collect::<Vec<_>>()
                .join(", ");
            let unique = if index.is_unique() { "UNIQUE " } else { "" };
            let name = self.dialect.pick(
                quoted(&format!("{unique}{} by {wanted}", table.name())),
                String::new(),
            );
            self.execute(format!(
                "CREATE {unique}INDEX {name} ON {} ({columns})",
                self.dialect.table(table.name())
            ))
            .await?;
        }
        Ok(())
    }
}
