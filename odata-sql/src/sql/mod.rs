//! Writes statements. Every value but a limit is a parameter. `None` means that the database cannot do it exactly.

mod dialect;
mod expr;
mod function;
mod select;
mod write;

pub(crate) use dialect::Dialect;
#[cfg(feature = "sqlite")]
pub(crate) use function::{FUNCTIONS, TYPES};
use odata_runtime::Value;
use odata_runtime::store::{Part, Type};

use crate::catalog::Catalog;

#[derive(Default)]
pub(crate) struct Statement {
    pub(crate) text: String,
    pub(crate) parameters: Vec<Value<'static>>,
    /// Those of the values of each row that it gives.
    pub(crate) types: Vec<Type>,
    /// Whether it is a query that may fail for some row, which the transaction must survive.
    #[cfg_attr(
        not(feature = "postgres"),
        expect(
            dead_code,
            reason = "a failed query does not end a transaction in SQLite"
        )
    )]
    pub(crate) can_fail: bool,
}

pub(crate) struct Writer<'a> {
    catalog: &'a Catalog,
    dialect: Dialect,
    parameters: Vec<Value<'static>>,
    /// The SQL for each part of the current parent.
    parent: Vec<String>,
    can_fail: bool,
}

pub(crate) fn quoted(name: &str) -> String {
    let mut text = String::with_capacity(name.len() + 2);
    push_quoted(&mut text, name);
    text
}

fn push_quoted(text: &mut String, name: &str) {
    text.push('"');
    if name.contains('"') {
        text.push_str(&name.replace('"', "\"\""))
    } else {
        text.push_str(name)
    }
    text.push('"');
}

impl<'a> Writer<'a> {
    /// The most parameters of one part of a query, so that all its parts stay under both databases' limits.
    const PARAMETERS: usize = 400;

    pub(crate) fn new(catalog: &'a Catalog) -> Self {
        Self {
            catalog,
            dialect: catalog.dialect,
            parameters: Vec::new(),
            parent: Vec::new(),
            can_fail: false,
        }
    }

    pub(crate) fn accepts(mut self, part: Part<'_>) -> bool {
        let written = match part {
            Part::Filter(filter) => self.condition(filter).is_some(),
            Part::Order(order) => {
                order.len() <= 32 && order.iter().all(|sort| self.value(sort.by()).is_some())
            }
            Part::Aggregation(groups, aggregates) => {
                groups.len() + aggregates.len() <= 200
                    && groups.iter().all(|group| self.value(group).is_some())
                    && aggregates
                        .iter()
                        .all(|aggregate| self.aggregate(aggregate, "1").is_some())
            }
            Part::Range | Part::Projection | Part::Parents => true,
            _ => false,
        };
        written && self.parameters.len() <= Self::PARAMETERS
    }

    fn finish(self, text: String, types: Vec<Type>) -> Statement {
        Statement {
            text,
            parameters: self.parameters,
            types,
            can_fail: self.can_fail,
        }
    }

    fn bind(&mut self, value: Value<'static>) -> String {
        self.parameters.push(value);
        format!("{}{}", self.dialect.pick('?', '$'), self.parameters.len())
    }

    fn typed(&mut self, value: Value<'static>, ty: Type) -> String {
        self.bind(value)
            + &self
                .dialect
                .pick(String::new(), format!("::{}", self.dialect.column_type(ty)))
    }
}
