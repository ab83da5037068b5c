//! Maintains the table `odata_enum_members`, which records what the stored numbers of enumerations
//! mean.
//!
//! A variant that is inserted in the middle of a Rust enum renumbers those after it. Every stored
//! row would then read as another member, so such a model is refused at the start. `docs/sql.md`
//! describes the table.

use odata_runtime::store::{Enumeration, Row, Schema, Type};
use odata_runtime::{ODataError, Value};

use crate::Result;
use crate::catalog::{Catalog, Representation, normalize_name};
use crate::driver::Connection;
use crate::sql::{Dialect, Statement};

pub(super) const TABLE: &str = "odata_enum_members";

/// An enumeration of the model, and where its numbers are stored.
pub(super) struct StoredEnumeration<'a> {
    table: &'a str,
    column: &'a str,
    enumeration: &'a Enumeration,
}

/// One row of `odata_enum_members`.
struct RecordedMember {
    table: String,
    column: String,
    path: String,
    name: String,
    number: i64,
}

/// Access to `odata_enum_members`, inside the transaction that opens the database.
pub(super) struct EnumMembersTable<'a> {
    pub(super) connection: &'a dyn Connection,
    pub(super) dialect: Dialect,
}

/// The enumerations that are stored as numbers. A column that has the members' names needs no
/// record.
pub(super) fn stored_enumerations<'a>(
    schema: &'a Schema,
    catalog: &Catalog,
) -> Vec<StoredEnumeration<'a>> {
    let mut enumerations = Vec::new();
    for table in schema.tables() {
        for column in table.columns() {
            if catalog
                .column(column)
                .is_some_and(|actual| actual.representation == Representation::MemberNames)
            {
                continue;
            }
            for enumeration in column.enumerations() {
                enumerations.push(StoredEnumeration {
                    table: table.name(),
                    column: column.name(),
                    enumeration,
                });
            }
        }
    }
    enumerations
}

fn string_value(text: &str) -> Value<'static> {
    Value::String(text.to_owned().into())
}

fn sql_literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

impl EnumMembersTable<'_> {
    /// Creates the table and returns `true`. A role that may not create tables must still be able
    /// to start the service, so it gets a warning and `false`.
    pub(super) async fn create(&self) -> Result<bool> {
        if !self
            .is_allowed("has_schema_privilege(current_schema(), 'CREATE')")
            .await?
        {
            let warning = format!(
                "the role may not create the table {TABLE}, \
                so a change to an enumeration's numbers goes unnoticed; \
                start once with create_missing() as a role that may"
            );
            if tracing::dispatcher::has_been_set() {
                tracing::warn!("{warning}");
            } else {
                eprintln!("odata: warning: {warning}");
            }
            return Ok(false);
        }
        let columns = "table_name text NOT NULL, column_name text NOT NULL, path text NOT NULL, \
            name text NOT NULL, number bigint NOT NULL, \
            PRIMARY KEY (table_name, column_name, path, name)";
        self.run(format!("CREATE TABLE {TABLE} ({columns})"), Vec::new(), &[])
            .await?;
        if self.dialect == Dialect::Postgres {
            // A role that was given the other tables one by one must still be able to start the
            // service.
            self.run(
                format!("GRANT SELECT ON {TABLE} TO PUBLIC"),
                Vec::new(),
                &[],
            )
            .await?;
        }
        Ok(true)
    }

    /// Removes the members of a table that is dropped.
    pub(super) async fn delete_members_of(&self, table: &str) -> Result<()> {
        let statement = format!(
            "DELETE FROM {TABLE} WHERE table_name = {}",
            self.dialect.pick("?1", "$1")
        );
        self.run(statement, vec![string_value(table)], &[])
            .await
            .map(drop)
    }

    /// Refuses a model that contradicts the record, and otherwise records the members that are new.
    /// A member that the model has lost stays in the record, because rows may still have its
    /// number.
    pub(super) async fn check_and_extend(
        &self,
        enumerations: &[StoredEnumeration<'_>],
    ) -> Result<()> {
        if enumerations.is_empty() {
            return Ok(());
        }
        let all_recorded = self.read().await?;
        let mut problems = Vec::new();
        let mut new_rows = Vec::new();
        for stored in enumerations {
            let recorded: Vec<&RecordedMember> = all_recorded
                .iter()
                .filter(|member| stored.has_same_location(member))
                .collect();
            problems.extend(stored.contradiction(&recorded));
            for (name, number) in stored.basic_members() {
                if recorded.iter().all(|member| member.number != number) {
                    new_rows.push(stored.row(name, number));
                }
            }
        }
        ODataError::gather(problems.into_iter().map(ODataError::conflict))?;
        // A service that may only read is still checked, but records nothing.
        let may_insert = format!("has_table_privilege('{TABLE}', 'INSERT')");
        if new_rows.is_empty() || !self.is_allowed(&may_insert).await? {
            return Ok(());
        }
        let values = self
            .dialect
            .pick("?1, ?2, ?3, ?4, ?5", "$1, $2, $3, $4, $5");
        for row in new_rows {
            self.run(
                format!("INSERT INTO {TABLE} VALUES ({values}) ON CONFLICT DO NOTHING"),
                row,
                &[],
            )
            .await?;
        }
        Ok(())
    }

    async fn read(&self) -> Result<Vec<RecordedMember>> {
        let query = format!(
            "SELECT table_name, column_name, path, name, number FROM {TABLE} ORDER BY number"
        );
        let types = [
            Type::String,
            Type::String,
            Type::String,
            Type::String,
            Type::Int64,
        ];
        let member = |row: Row| match row.as_slice() {
            [
                Value::String(table),
                Value::String(column),
                Value::String(path),
                Value::String(name),
                Value::Integer(number),
            ] => Ok(RecordedMember {
                table: table.to_string(),
                column: column.to_string(),
                path: path.to_string(),
                name: name.to_string(),
                number: *number,
            }),
            _ => Err(ODataError::internal(format!(
                "a row of {TABLE} lacks a value"
            ))),
        };
        self.run(query, Vec::new(), &types)
            .await?
            .into_iter()
            .map(member)
            .collect()
    }

    /// Whether the transaction can write and has a privilege. `privilege` is the SQL that tests for
    /// the privilege in PostgreSQL.
    async fn is_allowed(&self, privilege: &str) -> Result<bool> {
        if self.dialect == Dialect::Sqlite {
            return Ok(true);
        }
        let query =
            format!("SELECT {privilege} AND current_setting('transaction_read_only') = 'off'");
        let answer = self
            .run(query, Vec::new(), &[Type::Boolean])
            .await?
            .concat();
        Ok(matches!(answer.as_slice(), [Value::Boolean(true)]))
    }

    async fn run(&self, text: String, parameters: Row, types: &[Type]) -> Result<Vec<Row>> {
        self.connection
            .query(Statement {
                text,
                parameters,
                result_types: types.to_vec(),
                ..Statement::default()
            })
            .await
    }
}

impl StoredEnumeration<'_> {
    /// Whether a recorded member is for this enumeration's table, column and path.
    fn has_same_location(&self, member: &RecordedMember) -> bool {
        member.table == self.table
            && member.column == self.column
            && member.path == self.enumeration.path()
    }

    /// The row that records one member.
    fn row(&self, name: &str, number: i64) -> Row {
        vec![
            string_value(self.table),
            string_value(self.column),
            string_value(self.enumeration.path()),
            string_value(name),
            Value::Integer(number),
        ]
    }

    /// The members that give a number its meaning. A flag such as `All` only combines others, and
    /// may grow with them.
    fn basic_members(&self) -> impl Iterator<Item = (&str, i64)> {
        let members = self.enumeration.members();
        let is_combination = move |number: i64| {
            let parts = members
                .iter()
                .map(|(_, part)| *part)
                .filter(|part| *part != number && part & !number == 0);
            self.enumeration.is_flags() && parts.fold(0, |all, part| all | part) == number
        };
        members
            .iter()
            .copied()
            .filter(move |(_, number)| !is_combination(*number))
    }

    /// Describes how the model gives recorded numbers another meaning, and what to do about it.
    /// Returns `None` if the model agrees with the record.
    fn contradiction(&self, recorded: &[&RecordedMember]) -> Option<String> {
        let members = self.enumeration.members();
        let mut changes = Vec::new();
        for old in recorded {
            // `rename_all` changes only the case and the punctuation of a name.
            let has_name = |name: &str| normalize_name(name) == normalize_name(&old.name);
            if members
                .iter()
                .any(|(name, number)| has_name(name) && *number == old.number)
            {
                continue;
            }
            let same_number = members.iter().find(|(_, number)| *number == old.number);
            let same_name = members.iter().find(|(name, _)| has_name(name));
            let change = match (same_number, same_name) {
                (Some((name, _)), _) => format!("would read as {name}"),
                (None, Some((_, number))) => format!("has become {number}"),
                (None, None) => continue,
            };
            changes.push(format!("{} = {} {change}", old.name, old.number));
        }
        if changes.is_empty() {
            return None;
        }
        let path = self.enumeration.path();
        let inside = if path.is_empty() {
            String::new()
        } else {
            format!(" (at {path})")
        };
        Some(format!(
            "the column {}.{}{inside} stores numbers \
            that the enum {} now gives another meaning: {}. \
            Give each variant its stored number as its discriminant, \
            and new variants new numbers. \
            If a variant is only renamed, or once you have converted the rows, run: \
            DELETE FROM {TABLE} WHERE table_name = {} AND column_name = {} AND path = {}",
            self.table,
            self.column,
            self.enumeration.name(),
            changes.join(", "),
            sql_literal(self.table),
            sql_literal(self.column),
            sql_literal(path),
        ))
    }
}
