//! Translates the service's queries and writes into SQL statements.
//!
//! Every value but a limit is sent as a parameter. Throughout this module, a function returns
//! `None` when the database cannot compute something exactly as the service would.
//!
//! The table that a statement is about has the alias `t0`, and the sources of its subqueries have
//! `t1`, `t2` and so on. A list of values that is passed in parameters has the alias `p`.

mod column;
mod comparison;
mod dialect;
mod estimate;
mod expr;
mod function;
mod join;
mod json;
mod numbering;
mod pattern;
mod per_parent;
mod postgres_numbers;
mod select;
mod value_list;
mod write;
mod write_many;

use std::sync::Arc;

pub(crate) use column::{UNKNOWN_MEMBER, decimal_parts, stands_for_infinity};
pub(crate) use dialect::Dialect;
#[cfg(feature = "sqlite")]
pub(crate) use function::{FUNCTIONS, TYPES};
use odata_runtime::Value;
use odata_runtime::store::{Column, Part, Source, Type};
pub(crate) use write::NewRow;

use self::join::Joins;
use self::select::Fence;
use crate::catalog::Catalog;

/// How this crate ends the declaration of a foreign key.
pub(crate) const DEFERRED: &str = "DEFERRABLE INITIALLY DEFERRED";

/// The text of one SQL statement, with what a driver needs to run it.
#[derive(Default)]
pub(crate) struct Statement {
    pub(crate) text: String,
    pub(crate) parameters: Vec<Value<'static>>,
    /// The type of each value in a row of the result.
    pub(crate) result_types: Vec<Type>,
    /// Whether the statement is a query that may fail for some row. The transaction must survive
    /// such a failure.
    pub(crate) can_fail: bool,
    /// Whether the statement is an insert that counts on a trigger for a required column. The
    /// transaction must survive if the column stays null.
    pub(crate) counts_on_trigger: bool,
    /// The position of the column that each of the first parameters is written to.
    pub(crate) written_columns: Vec<usize>,
}

/// The name of the constraint under which SQLite keeps the value that the existing rows got when a
/// column was added. SQLite cannot drop a default, so the name tells it from a real one.
pub(crate) const INITIAL_VALUE: &str = "odata_initial_value";

/// Builds one [`Statement`]. Its methods return pieces of SQL, and collect the parameters that the
/// pieces refer to, numbered in the order of the calls.
pub(crate) struct StatementBuilder<'a> {
    catalog: &'a Catalog,
    dialect: Dialect,
    parameters: Vec<Value<'static>>,
    /// The SQL for each value of the current parent, in a query that is answered for several
    /// parents.
    parent_columns: Vec<String>,
    /// Whether any expression so far can fail for some row.
    can_fail: bool,
    written_columns: Vec<usize>,
    /// Whether the statement's own table goes without the alias `t0`.
    lacks_alias: bool,
    merges_infinity: bool,
    /// The tables that the current `SELECT` joins to its own.
    joins: Joins,
}

/// The quoted names of some columns, separated by commas.
pub(crate) fn column_list(columns: &[Arc<Column>]) -> String {
    let names: Vec<_> = columns
        .iter()
        .map(|column| quote_identifier(column.name()))
        .collect();
    names.join(", ")
}

/// Writes a text as a string literal. A value that comes from a client is a parameter instead.
pub(crate) fn quote_literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

pub(crate) fn quote_identifier(name: &str) -> String {
    let mut text = String::with_capacity(name.len() + 2);
    push_identifier(&mut text, name);
    text
}

/// Appends a quoted identifier to some SQL.
fn push_identifier(text: &mut String, name: &str) {
    text.push('"');
    if name.contains('"') {
        text.push_str(&name.replace('"', "\"\""))
    } else {
        text.push_str(name)
    }
    text.push('"');
}

/// The type in which a constant is sent: every integer has 64 bits.
fn widen_integer(ty: Type) -> Type {
    if ty.is_integer() { Type::Int64 } else { ty }
}

impl<'a> StatementBuilder<'a> {
    /// The most parameters that one part of a query may have, so that the whole query stays under
    /// the limits of both databases.
    const MAX_PARAMETERS_PER_PART: usize = 400;
    const MAX_SORT_KEYS: usize = 32;
    const MAX_GROUPS_AND_AGGREGATES: usize = 200;

    pub(crate) fn new(catalog: &'a Catalog) -> Self {
        Self {
            catalog,
            dialect: catalog.dialect,
            parameters: Vec::new(),
            parent_columns: Vec::new(),
            can_fail: false,
            written_columns: Vec::new(),
            lacks_alias: false,
            merges_infinity: false,
            joins: Joins::default(),
        }
    }

    /// Whether the database can evaluate a part of a query. The test is to translate the part.
    pub(crate) fn accepts(mut self, part: Part<'_>) -> bool {
        let is_translated = match part {
            Part::Filter(filter) => self.condition(filter).is_some(),
            Part::Order(order) => {
                order.len() <= Self::MAX_SORT_KEYS
                    && order.iter().all(|sort| self.value(sort.by()).is_some())
            }
            Part::Aggregation(groups, aggregates) => {
                groups.len() + aggregates.len() <= Self::MAX_GROUPS_AND_AGGREGATES
                    && groups.iter().all(|group| self.value(group).is_some())
                    && aggregates
                        .iter()
                        .all(|aggregate| self.aggregate(aggregate, "1").is_some())
            }
            Part::Source(Source::Query(inner)) => {
                self.result_as_table(inner, Fence::None).is_some()
            }
            Part::Source(Source::Pairs(..)) | Part::Range | Part::Projection | Part::Parents => {
                true
            }
            _ => false,
        };
        is_translated && self.parameters.len() <= Self::MAX_PARAMETERS_PER_PART
    }

    fn finish(self, text: String, result_types: Vec<Type>) -> Statement {
        Statement {
            text,
            parameters: self.parameters,
            result_types,
            can_fail: self.can_fail,
            counts_on_trigger: false,
            written_columns: self.written_columns,
        }
    }

    /// Adds a parameter, and returns its placeholder.
    fn bind(&mut self, value: Value<'static>) -> String {
        self.parameters.push(value);
        format!("{}{}", self.dialect.pick('?', '$'), self.parameters.len())
    }

    /// Adds a parameter, and returns its placeholder, which in PostgreSQL is cast to the type.
    fn bind_as(&mut self, value: Value<'static>, ty: Type) -> String {
        let mut placeholder = self.bind(value);
        if self.dialect == Dialect::Postgres {
            placeholder.push_str("::");
            placeholder.push_str(self.dialect.column_type(ty));
        }
        placeholder
    }
}
