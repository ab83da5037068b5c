//! Translates the service's queries and writes into SQL statements.
//!
//! Every value but a limit is sent as a parameter. Throughout this module, a function returns
//! `None` when the database cannot compute something exactly as the service would.
//!
//! The table that a statement is about has the alias `t0`, and the sources of its subqueries have
//! `t1`, `t2` and so on. A list of values that is passed in parameters has the alias `p`.

mod dialect;
mod expr;
mod function;
mod select;
mod value_list;
mod write;

pub(crate) use dialect::Dialect;
#[cfg(feature = "sqlite")]
pub(crate) use function::{FUNCTIONS, TYPES};
use odata_runtime::Value;
use odata_runtime::store::{Part, Type};

use crate::catalog::Catalog;

/// The text of one SQL statement, with what a driver needs to run it.
#[derive(Default)]
pub(crate) struct Statement {
    pub(crate) text: String,
    pub(crate) parameters: Vec<Value<'static>>,
    /// The type of each value in a row of the result.
    pub(crate) result_types: Vec<Type>,
    /// Whether the statement is a query that may fail for some row. The transaction must survive
    /// such a failure.
    #[cfg_attr(
        not(feature = "postgres"),
        expect(
            dead_code,
            reason = "a failed query does not end a transaction in SQLite"
        )
    )]
    pub(crate) can_fail: bool,
}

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
            Part::Range | Part::Projection | Part::Parents => true,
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
