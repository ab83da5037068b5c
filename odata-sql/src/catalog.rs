//! What the database's columns are, as far as that changes the SQL for them.

use odata_runtime::store::{Column, Type};
use odata_runtime::{ODataError, Value};

use crate::Result;
use crate::sql::Dialect;

pub(crate) struct Catalog {
    pub(crate) dialect: Dialect,
    /// By table and column.
    pub(crate) columns: Vec<Vec<Native>>,
    /// Whether PostgreSQL has ICU, whose case mapping is Unicode's.
    pub(crate) icu: bool,
    /// Whether SQLite has the table `odata_counters`.
    pub(crate) counters: bool,
}

/// A column as the database has it.
#[derive(Clone, Default)]
pub(crate) struct Native {
    /// Its type, without a length or a precision.
    pub(crate) ty: String,
    pub(crate) form: Form,
    /// The most characters, or digits after the point, that it keeps.
    pub(crate) most: Option<u32>,
    pub(crate) required: bool,
    pub(crate) has_default: bool,
    /// Whether the database computes it.
    pub(crate) computed: bool,
    /// Whether its collation can call different strings equal.
    pub(crate) collated: bool,
    pub(crate) sequence: Option<String>,
    /// Those of a PostgreSQL enumeration.
    pub(crate) labels: Vec<String>,
}

/// How a column's values differ from those in a column that we create.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Form {
    #[default]
    Own,
    /// They must be converted before they are compared.
    Converted,
    /// They are the names of an enumeration's members.
    Names,
    /// They are arrays, in place of JSON.
    Array,
}

/// A name without its case and punctuation, so that `InProgress` is `in-progress`.
pub(crate) fn bare(name: &str) -> String {
    name.chars()
        .filter(|letter| letter.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

impl Native {
    /// The text that stands for each member of an enumeration, with its number.
    pub(crate) fn names<'a>(&'a self, column: &'a Column) -> impl Iterator<Item = (&'a str, i64)> {
        column.members().iter().map(|(name, number)| {
            let exact = self.labels.iter().find(|label| label == name);
            let label =
                exact.or_else(|| self.labels.iter().find(|label| bare(label) == bare(name)));
            (label.map_or(*name, String::as_str), *number)
        })
    }

    /// A label that no member stands for, if the column is read as an enumeration.
    pub(crate) fn stray_label(&self, column: &Column) -> Option<&str> {
        let is_stray = |label: &&String| self.names(column).all(|(name, _)| name != *label);
        self.labels
            .iter()
            .filter(|_| !column.members().is_empty())
            .find(is_stray)
            .map(String::as_str)
    }
}

pub(crate) fn unfit(column: &Column, reason: &str) -> ODataError {
    ODataError::new(
        400,
        "InvalidValue",
        format!(
            "The database cannot hold this value of {}: {reason}",
            column.name()
        ),
    )
}

impl Catalog {
    pub(crate) fn native(&self, column: &Column) -> Option<&Native> {
        self.columns.get(column.table())?.get(column.position())
    }

    /// A value as it is written to a column, and its type then. One that the column would alter is refused.
    pub(crate) fn stored(
        &self,
        column: &Column,
        value: Value<'static>,
    ) -> Result<(Value<'static>, Type)> {
        let native = self
            .native(column)
            .ok_or_else(|| ODataError::internal("the column is not in the schema"))?;
        if let Some(reason) = self.dialect.flaw(&value, column.ty()) {
            return Err(unfit(column, reason));
        }
        let exceeds = |amount: usize| native.most.is_some_and(|most| amount > most as usize);
        let survives_float = |number: &odata_runtime::rust_decimal::Decimal| {
            number.normalize().mantissa().unsigned_abs() < 10_u128.pow(15)
        };
        Ok(match value {
            Value::String(text) if column.ty() == Type::String && exceeds(text.chars().count()) => {
                return Err(unfit(column, "it is too long"));
            }
            Value::Decimal(number) if exceeds(number.normalize().scale() as usize) => {
                return Err(unfit(column, "it has too many decimal places"));
            }
            Value::Decimal(number)
                if self.dialect == Dialect::Sqlite
                    && native.form == Form::Converted
                    && !native.ty.contains("TEXT")
                    && !survives_float(&number) =>
            {
                return Err(unfit(column, "the column keeps 15 digits"));
            }
            Value::Integer(number) if native.form == Form::Names => {
                let name = native
                    .names(column)
                    .find(|(_, known)| *known == number)
                    .ok_or_else(|| unfit(column, "it has no name"))?
                    .0;
                (Value::String(name.to_owned().into()), Type::String)
            }
            Value::Guid(id) if native.ty == "BLOB" => {
                (Value::Binary(id.as_bytes().to_vec().into()), Type::Binary)
            }
            value => (value, column.ty()),
        })
    }
}
