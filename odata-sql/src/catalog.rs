//! Describes the database's actual columns and features, as far as they change the SQL to send.

use odata_runtime::rust_decimal::Decimal;
use odata_runtime::store::{Column, Type};
use odata_runtime::{ODataError, Value};

use crate::Result;
use crate::sql::Dialect;

/// What was learned about the database when the service started.
pub(crate) struct Catalog {
    pub(crate) dialect: Dialect,
    /// The database's column for each column of the schema, indexed by table and then by column.
    pub(crate) columns: Vec<Vec<DatabaseColumn>>,
    /// Whether PostgreSQL has ICU, whose case mapping is Unicode's.
    pub(crate) has_icu: bool,
    /// Whether SQLite has the table `odata_counters`.
    pub(crate) has_counters_table: bool,
}

/// A column as the database declares it, which may differ from what this crate would create.
#[derive(Clone, Default)]
pub(crate) struct DatabaseColumn {
    /// The name of the column's SQL type, without a length or a precision.
    pub(crate) type_name: String,
    pub(crate) representation: Representation,
    /// The most characters of a string, or decimal places of a number, that the column keeps.
    pub(crate) max_length_or_scale: Option<u32>,
    pub(crate) is_not_null: bool,
    pub(crate) has_default: bool,
    /// Whether the database computes the column's values, so that they cannot be written.
    pub(crate) is_computed: bool,
    /// Whether the column's collation may treat different strings as equal.
    pub(crate) has_custom_collation: bool,
    /// The name of the PostgreSQL sequence that the column owns.
    pub(crate) sequence: Option<String>,
    /// The labels of the column's type if that is a PostgreSQL enumeration, and otherwise empty.
    pub(crate) enum_labels: Vec<String>,
}

/// How a database column represents the model's values.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Representation {
    /// The values are stored as in a column that this crate creates.
    #[default]
    Standard,
    /// The values must be converted before they are compared.
    Converted,
    /// The column holds the names of an enumeration's members in place of their numbers.
    MemberNames,
    /// The column holds PostgreSQL arrays in place of JSON.
    Array,
}

/// Removes the case and punctuation of a name, so that `InProgress` matches `in-progress`.
pub(crate) fn normalize_name(name: &str) -> String {
    name.chars()
        .filter(|letter| letter.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

impl DatabaseColumn {
    /// The text that the database stores for each member of an enumeration, with the member's
    /// number.
    pub(crate) fn member_labels<'a>(
        &'a self,
        column: &'a Column,
    ) -> impl Iterator<Item = (&'a str, i64)> {
        column
            .members()
            .iter()
            .map(|(name, number)| (self.label_for(name).unwrap_or(name), *number))
    }

    /// The label that matches a member's name: exactly, or else apart from case and punctuation.
    fn label_for(&self, name: &str) -> Option<&str> {
        let labels = || self.enum_labels.iter().map(String::as_str);
        labels()
            .find(|label| *label == name)
            .or_else(|| labels().find(|label| normalize_name(label) == normalize_name(name)))
    }

    /// Finds a label that matches no member, if the model reads the column as an enumeration.
    pub(crate) fn label_without_member(&self, column: &Column) -> Option<&str> {
        if column.members().is_empty() {
            return None;
        }
        self.enum_labels
            .iter()
            .map(String::as_str)
            .find(|label| self.member_labels(column).all(|(used, _)| used != *label))
    }

    fn is_exceeded_by(&self, length_or_scale: usize) -> bool {
        self.max_length_or_scale
            .is_some_and(|max| length_or_scale > max as usize)
    }
}

fn unstorable_value(column: &Column, reason: &str) -> ODataError {
    let name = column.name();
    let message = format!("The database cannot hold this value of {name}: {reason}");
    ODataError::new(400, "InvalidValue", message)
}

/// Whether a decimal has at most the 15 significant digits that a double is sure to keep.
fn fits_in_double(number: &Decimal) -> bool {
    number.normalize().mantissa().unsigned_abs() < 10_u128.pow(15)
}

impl Catalog {
    /// The database's column for a column of the schema.
    pub(crate) fn column(&self, column: &Column) -> Option<&DatabaseColumn> {
        self.columns.get(column.table())?.get(column.position())
    }

    /// Converts a value to what is written to a column. A value that the column would alter is
    /// refused.
    pub(crate) fn to_stored_value(
        &self,
        column: &Column,
        value: Value<'static>,
    ) -> Result<Value<'static>> {
        let actual = self
            .column(column)
            .ok_or_else(|| ODataError::internal("the column is not in the schema"))?;
        if let Some(reason) = self.dialect.why_unstorable(&value, column.ty()) {
            return Err(unstorable_value(column, reason));
        }
        match value {
            Value::String(text)
                if column.ty() == Type::String && actual.is_exceeded_by(text.chars().count()) =>
            {
                Err(unstorable_value(column, "it is too long"))
            }
            Value::Decimal(number)
                if actual.is_exceeded_by(number.normalize().scale() as usize) =>
            {
                Err(unstorable_value(column, "it has too many decimal places"))
            }
            Value::Decimal(number)
                if self.stores_decimals_as_doubles(actual) && !fits_in_double(&number) =>
            {
                Err(unstorable_value(column, "the column keeps 15 digits"))
            }
            Value::Integer(number) if actual.representation == Representation::MemberNames => {
                let (label, _) = actual
                    .member_labels(column)
                    .find(|(_, member_number)| *member_number == number)
                    .ok_or_else(|| unstorable_value(column, "it has no name"))?;
                Ok(Value::String(label.to_owned().into()))
            }
            Value::Guid(id) if actual.type_name == "BLOB" => {
                Ok(Value::Binary(id.as_bytes().to_vec().into()))
            }
            value => Ok(value),
        }
    }

    fn stores_decimals_as_doubles(&self, column: &DatabaseColumn) -> bool {
        self.dialect == Dialect::Sqlite
            && column.representation == Representation::Converted
            && !column.type_name.contains("TEXT")
    }
}
