//! The statements that change rows and draw numbers.

use std::sync::Arc;

use odata_runtime::store::{Column, Row, Table, Type};
use odata_runtime::{ODataError, Value};

use super::{Dialect, Statement, Writer, quoted};
use crate::Result;
use crate::catalog::Form;

impl Writer<'_> {
    fn is_written(&self, column: &Column) -> bool {
        self.catalog
            .native(column)
            .is_some_and(|native| !native.computed)
    }

    /// The parameter has no type of its own, so that it takes the column's.
    fn cell(&mut self, column: &Column, value: Value<'static>) -> Result<String> {
        let parameter = self.bind(self.catalog.stored(column, value)?.0);
        Ok(
            match self
                .catalog
                .native(column)
                .filter(|native| native.form == Form::Array)
            {
                Some(native) => format!(
                    "ARRAY(SELECT jsonb_array_elements_text({parameter}::jsonb))::{}",
                    native.ty
                ),
                None => parameter,
            },
        )
    }

    /// For each column, whether a new row leaves it to the database's default.
    pub(crate) fn defaults(&self, table: &Table, row: &Row) -> Vec<bool> {
        let is_same = |one: &Value<'_>, other: &Value<'_>| match (one, other) {
            (Value::Null, Value::Null) => true,
            (Value::Binary(one), Value::Binary(other)) => one == other,
            _ => self
                .dialect
                .text(one)
                .is_some_and(|text| Some(text) == self.dialect.text(other)),
        };
        let takes_default = |(column, value): (&Arc<Column>, &Value<'_>)| {
            column
                .placeholder()
                .is_some_and(|unset| is_same(unset, value))
                && self
                    .catalog
                    .native(column)
                    .is_some_and(|native| native.has_default)
        };
        table.columns().iter().zip(row).map(takes_default).collect()
    }

    /// All the rows have the same [`Self::defaults`].
    pub(crate) fn insert(
        mut self,
        table: &Table,
        defaults: &[bool],
        rows: Vec<Row>,
    ) -> Result<Statement> {
        let written: Vec<_> = table
            .columns()
            .iter()
            .zip(defaults)
            .map(|(column, default)| self.is_written(column) && !default)
            .collect();
        let mut tuples = Vec::new();
        for row in rows {
            let cells = table
                .columns()
                .iter()
                .zip(row)
                .zip(&written)
                .filter(|(_, written)| **written);
            tuples.push(format!(
                "({})",
                cells
                    .map(|((column, value), _)| self.cell(column, value))
                    .collect::<Result<Vec<_>>>()?
                    .join(", ")
            ));
        }
        let names: Vec<_> = table
            .columns()
            .iter()
            .zip(&written)
            .filter(|(_, written)| **written)
            .map(|(column, _)| quoted(column.name()))
            .collect();
        let overriding = self.dialect.pick("", " OVERRIDING SYSTEM VALUE");
        let text = format!(
            "INSERT INTO {} ({}){overriding} VALUES {}",
            self.dialect.table(table.name()),
            names.join(", "),
            tuples.join(", ")
        );
        Ok(self.finish(text, Vec::new()))
    }

    fn keyed(&mut self, key: &[Arc<Column>], rows: &[Row]) -> Option<String> {
        let types: Vec<_> = key.iter().map(|column| column.ty()).collect();
        let columns = key
            .iter()
            .map(|column| Some(self.for_equality(self.column(0, column)?, column.ty())))
            .collect::<Option<Vec<_>>>()?;
        let values = match rows {
            [only] => format!(
                "= ({})",
                only.iter()
                    .zip(types)
                    .map(|(value, ty)| self.typed(value.clone(), ty))
                    .collect::<Vec<_>>()
                    .join(", ")
            ),
            _ => format!("IN ({})", self.list(&types, rows)?),
        };
        Some(format!("({}) {values}", columns.join(", ")))
    }

    /// `None` if only columns that the database computes have changed.
    pub(crate) fn update(
        mut self,
        table: &Table,
        key: Row,
        changes: Vec<(usize, Value<'static>)>,
    ) -> Result<Option<Statement>> {
        let mut assignments = Vec::new();
        for (position, value) in changes {
            if let Some(column) = table
                .columns()
                .get(position)
                .filter(|column| self.is_written(column))
            {
                assignments.push(format!(
                    "{} = {}",
                    quoted(column.name()),
                    self.cell(column, value)?
                ));
            }
        }
        let keyed = self
            .keyed(table.key(), &[key])
            .ok_or_else(|| ODataError::internal("a key cannot be written as SQL"))?;
        let text = format!(
            "UPDATE {} AS t0 SET {} WHERE {keyed}",
            self.dialect.table(table.name()),
            assignments.join(", ")
        );
        Ok((!assignments.is_empty()).then(|| self.finish(text, Vec::new())))
    }

    pub(crate) fn delete(mut self, table: &Table, keys: &[Row]) -> Option<Statement> {
        let text = format!(
            "DELETE FROM {} AS t0 WHERE {}",
            self.dialect.table(table.name()),
            self.keyed(table.key(), keys)?
        );
        Some(self.finish(text, Vec::new()))
    }

    /// Counts the rows that have one of these keys.
    pub(crate) fn count_keys(mut self, table: &Table, keys: &[Row]) -> Option<Statement> {
        let condition = self.keyed(table.key(), keys)?;
        let text = format!(
            "SELECT count(*) FROM {} AS t0 WHERE {condition}",
            self.dialect.table(table.name())
        );
        Some(self.finish(text, vec![Type::Int64]))
    }

    /// Asks PostgreSQL whether row-security policies apply to the table for the present role.
    pub(crate) fn row_security(mut self, table: &Table) -> Statement {
        let name = self.typed(
            Value::String(self.dialect.table(table.name()).into()),
            Type::String,
        );
        self.finish(
            format!("SELECT row_security_active({name})"),
            vec![Type::Boolean],
        )
    }

    /// Draws the next number of a column, or says which is the highest that has been used.
    pub(crate) fn number(
        mut self,
        table: &Table,
        column: &Column,
        used: Option<i64>,
    ) -> Option<Statement> {
        let text = if self.dialect == Dialect::Postgres {
            let sequence = self.typed(
                Value::String(self.catalog.native(column)?.sequence.clone()?.into()),
                Type::String,
            );
            match used {
                Some(used) => {
                    format!(
                        "SELECT setval({sequence}::regclass, {})",
                        self.typed(Value::Integer(used), Type::Int64)
                    )
                }
                None => format!("SELECT nextval({sequence}::regclass)"),
            }
        } else {
            let (value, step) = (
                self.collated(self.column(0, column)?, column.ty()),
                i32::from(used.is_none()),
            );
            let next = format!(
                "max(coalesce((SELECT CAST(max({value}) AS INTEGER) FROM {} t0), 0), 0) + {step}",
                self.dialect.table(table.name())
            );
            if self.catalog.counters {
                let name = self.bind(Value::String(
                    format!("{}.{}", table.name(), column.name()).into(),
                ));
                format!(
                    "INSERT INTO odata_counters VALUES ({name}, {next}) ON CONFLICT DO UPDATE SET highest = max(highest + {step}, excluded.highest) RETURNING highest"
                )
            } else {
                format!("SELECT {next}")
            }
        };
        Some(self.finish(text, Vec::new()))
    }
}
