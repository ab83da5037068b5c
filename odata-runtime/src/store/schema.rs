//! The tables that a store keeps.

use std::sync::Arc;

use crate::value::{Primitive, Value};

/// The tables of one store: one for each of its sets and link relationships, and those that the
/// service needs for itself, whose names start with `odata_`.
#[derive(Clone, Debug, Default)]
pub struct Schema {
    pub(crate) tables: Vec<Arc<Table>>,
}

impl Schema {
    /// The tables, each at its [position](Table::position).
    pub fn tables(&self) -> &[Arc<Table>] {
        &self.tables
    }
}

/// The definition of a table: its name, columns, key, indexes and foreign keys.
#[derive(Debug)]
pub struct Table {
    pub(crate) position: usize,
    pub(crate) name: String,
    pub(crate) columns: Vec<Arc<Column>>,
    pub(crate) key: Vec<Arc<Column>>,
    pub(crate) indexes: Vec<Index>,
    pub(crate) foreign_keys: Vec<ForeignKey>,
    pub(crate) read_only: bool,
}

impl Table {
    /// The position of the table in the [`Schema`].
    pub fn position(&self) -> usize {
        self.position
    }

    /// The name of the table: the `table` attribute, or else the set's name in snake case.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The columns, in the order of a row's values.
    pub fn columns(&self) -> &[Arc<Column>] {
        &self.columns
    }

    /// The columns of the primary key.
    pub fn key(&self) -> &[Arc<Column>] {
        &self.key
    }

    /// The indexes, other than that of the key, by which rows are looked up.
    pub fn indexes(&self) -> &[Index] {
        &self.indexes
    }

    /// The table's references to tables of the same store. The service itself makes sure that they
    /// are valid at the commit.
    pub fn foreign_keys(&self) -> &[ForeignKey] {
        &self.foreign_keys
    }

    /// Whether clients cannot write to the table's set, in which case the table may be a view.
    pub fn is_read_only(&self) -> bool {
        self.read_only
    }
}

/// The definition of a column of a [`Table`].
#[derive(Clone, Debug)]
pub struct Column {
    pub(crate) table: usize,
    pub(crate) position: usize,
    pub(crate) name: String,
    pub(crate) ty: Type,
    pub(crate) nullable: bool,
    pub(crate) generated: bool,
    pub(crate) members: Vec<(&'static str, i64)>,
    pub(crate) enumerations: Vec<Enumeration>,
    pub(crate) placeholder: Option<Value<'static>>,
}

impl Column {
    /// The position of the column's table in the [`Schema`].
    pub fn table(&self) -> usize {
        self.table
    }

    /// The position of the column's value in a row.
    pub fn position(&self) -> usize {
        self.position
    }

    /// The name of the column: the `column` attribute, or else the field's name in Rust.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The type of the column's values.
    pub fn ty(&self) -> Type {
        self.ty
    }

    /// Whether a value can be null.
    pub fn is_nullable(&self) -> bool {
        self.nullable
    }

    /// Whether the column's values come from
    /// [`Transaction::next_number`](super::Transaction::next_number).
    pub fn is_generated(&self) -> bool {
        self.generated
    }

    /// The value that a new row has in a computed or hidden column that nothing has set. A store
    /// that has a default for the column uses that default instead.
    pub fn placeholder(&self) -> Option<&Value<'static>> {
        self.placeholder.as_ref()
    }

    /// The name and the number of each member, if the column holds an enumeration that is not
    /// flags. The column's values are the numbers.
    pub fn members(&self) -> &[(&str, i64)] {
        &self.members
    }

    /// Every enumeration whose numbers the column holds: as its value, or anywhere inside its JSON.
    pub fn enumerations(&self) -> &[Enumeration] {
        &self.enumerations
    }
}

/// An enumeration whose members are stored as numbers. A store that keeps its data when the model
/// changes can remember the members, and refuse a model that gives a stored number another meaning.
#[derive(Clone, Debug)]
pub struct Enumeration {
    pub(crate) name: String,
    pub(crate) path: String,
    pub(crate) members: Vec<(&'static str, i64)>,
    pub(crate) flags: bool,
}

impl Enumeration {
    /// The name of the enumeration type.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Where the enumeration occurs within its column, such as `address/kind`. The path is empty if
    /// the enumeration is the type of the column, or of the members of the column's collection.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// The name and the number of each member.
    pub fn members(&self) -> &[(&str, i64)] {
        &self.members
    }

    /// Whether a stored number can combine several members.
    pub fn is_flags(&self) -> bool {
        self.flags
    }
}

/// Columns by which rows are looked up.
#[derive(Clone, Debug)]
pub struct Index {
    pub(crate) columns: Vec<Arc<Column>>,
    pub(crate) unique: bool,
}

impl Index {
    /// The columns, in order.
    pub fn columns(&self) -> &[Arc<Column>] {
        &self.columns
    }

    /// Whether two rows must differ in these columns, unless one of the values is null.
    pub fn is_unique(&self) -> bool {
        self.unique
    }
}

/// Columns that hold the key of a row, or null.
#[derive(Clone, Debug)]
pub struct ForeignKey {
    pub(crate) columns: Vec<Arc<Column>>,
    pub(crate) target: usize,
}

impl ForeignKey {
    /// One column for each column of the target table's key.
    pub fn columns(&self) -> &[Arc<Column>] {
        &self.columns
    }

    /// The position of the target table in the [`Schema`].
    pub fn target(&self) -> usize {
        self.target
    }
}

/// The type of a column or an expression. A value is null, or the variant of [`Value`] with the
/// same name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Type {
    /// A Boolean. False is less than true.
    Boolean,
    /// A 16-bit integer, as a [`Value::Integer`].
    Int16,
    /// A 32-bit integer, as a [`Value::Integer`].
    Int32,
    /// A 64-bit integer, as a [`Value::Integer`].
    Int64,
    /// A 32-bit float. NaN sorts after every number.
    Single,
    /// A 64-bit float. NaN sorts after every number.
    Double,
    /// An exact number with up to 28 digits.
    Decimal,
    /// A string, ordered by code point.
    String,
    /// Binary data, ordered by byte.
    Binary,
    /// A GUID, ordered by byte.
    Guid,
    /// A day.
    Date,
    /// A time on the clock.
    TimeOfDay,
    /// An instant, always in UTC. An offset that is to be kept has a separate column.
    DateTimeOffset,
    /// A span of time.
    Duration,
    /// A [`Value::String`] of JSON, for a value that is not flat. The order of an object's members
    /// need not be kept.
    Json,
}

/// The type that stores each primitive type. A type's first row has the primitive that it reads as.
const PRIMITIVES: [(Type, Primitive); 16] = [
    (Type::Boolean, Primitive::Boolean),
    (Type::Int16, Primitive::Int16),
    (Type::Int16, Primitive::Byte),
    (Type::Int16, Primitive::SByte),
    (Type::Int32, Primitive::Int32),
    (Type::Int64, Primitive::Int64),
    (Type::Single, Primitive::Single),
    (Type::Double, Primitive::Double),
    (Type::Decimal, Primitive::Decimal),
    (Type::String, Primitive::String),
    (Type::Binary, Primitive::Binary),
    (Type::Guid, Primitive::Guid),
    (Type::Date, Primitive::Date),
    (Type::TimeOfDay, Primitive::TimeOfDay),
    (Type::DateTimeOffset, Primitive::DateTimeOffset),
    (Type::Duration, Primitive::Duration),
];

impl Type {
    /// Whether the values of this type are [`Value::Integer`].
    pub fn is_integer(self) -> bool {
        matches!(self, Self::Int16 | Self::Int32 | Self::Int64)
    }

    /// Whether this is a floating-point type, and therefore has NaN.
    pub fn is_float(self) -> bool {
        matches!(self, Self::Single | Self::Double)
    }

    /// Whether a value is null or of this type. An integer is of every integer type.
    pub fn admits(self, value: &Value<'_>) -> bool {
        match (value, value.primitive_type().and_then(Self::of)) {
            (Value::Null, _) => true,
            (Value::Integer(_), _) => self.is_integer(),
            (Value::String(_), _) => matches!(self, Self::String | Self::Json),
            (_, value_type) => value_type == Some(self),
        }
    }

    /// The type that stores a primitive type, or `None` for streams and spatial values.
    pub(crate) fn of(primitive: Primitive) -> Option<Self> {
        PRIMITIVES
            .iter()
            .find(|(_, candidate)| *candidate == primitive)
            .map(|(ty, _)| *ty)
    }

    /// The primitive type of this type's values. JSON is a string.
    pub(crate) fn primitive(self) -> Primitive {
        PRIMITIVES
            .iter()
            .find(|(candidate, _)| *candidate == self)
            .map_or(Primitive::String, |(_, primitive)| *primitive)
    }
}
