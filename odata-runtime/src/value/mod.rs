//! Values: primitives, their text forms and order, and type-erased access to users' structs.

mod compare;
mod digest;
mod instance;
mod key;
pub(crate) mod legacy;
mod primitive;
pub(crate) mod spatial;
mod stream;
mod temporal;
pub(crate) mod text;

use std::borrow::Cow;
use std::fmt::{self, Display};
use std::sync::Arc;

use chrono::{DateTime, FixedOffset, NaiveDate, NaiveTime, TimeDelta};
use rust_decimal::Decimal;
use uuid::Uuid;

pub use compare::Comparison;
pub(crate) use digest::digest;
pub use instance::{DynamicProperties, Instance, Structured};
pub(crate) use instance::{Record, SharedInstance};
pub(crate) use key::Key;
pub(crate) use primitive::Primitive;
pub use spatial::Spatial;
pub(crate) use stream::Chunks;
pub use stream::Stream;

/// A value of any OData type, borrowed from its struct where it can be.
///
/// You meet it when you implement [`PropertyType`](crate::PropertyType). `Value<'static>` is itself
/// a property type, `Edm.Untyped`, and as the value of a `dynamic` map it remembers each property's
/// type.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Value<'a> {
    /// The null value of any type.
    #[default]
    Null,
    /// `Edm.Boolean`.
    Boolean(bool),
    /// Every integer type, and the members of enumeration types.
    Integer(i64),
    /// `Edm.Single`.
    Single(f32),
    /// `Edm.Double`.
    Double(f64),
    /// `Edm.Decimal`.
    Decimal(Decimal),
    /// `Edm.String`.
    String(Cow<'a, str>),
    /// `Edm.Binary`.
    Binary(Cow<'a, [u8]>),
    /// `Edm.Guid`.
    Guid(Uuid),
    /// `Edm.Date`.
    Date(NaiveDate),
    /// `Edm.TimeOfDay`.
    TimeOfDay(NaiveTime),
    /// `Edm.DateTimeOffset`.
    DateTimeOffset(DateTime<FixedOffset>),
    /// `Edm.Duration`.
    Duration(TimeDelta),
    /// The Geography and Geometry types.
    Spatial(Arc<Spatial>),
    /// `Edm.Stream`.
    Stream(Stream),
    /// An entity or a complex value.
    Structured(Structured<'a>),
    /// A collection.
    Collection(Vec<Value<'a>>),
}

impl<'a> Value<'a> {
    /// Copies whatever is borrowed.
    pub fn into_owned(self) -> Value<'static> {
        match self {
            Self::Null => Value::Null,
            Self::Boolean(value) => Value::Boolean(value),
            Self::Integer(value) => Value::Integer(value),
            Self::Single(value) => Value::Single(value),
            Self::Double(value) => Value::Double(value),
            Self::Decimal(value) => Value::Decimal(value),
            Self::String(value) => Value::String(value.into_owned().into()),
            Self::Binary(value) => Value::Binary(value.into_owned().into()),
            Self::Guid(value) => Value::Guid(value),
            Self::Date(value) => Value::Date(value),
            Self::TimeOfDay(value) => Value::TimeOfDay(value),
            Self::DateTimeOffset(value) => Value::DateTimeOffset(value),
            Self::Duration(value) => Value::Duration(value),
            Self::Spatial(value) => Value::Spatial(value),
            Self::Stream(value) => Value::Stream(value),
            Self::Structured(value) => Value::row(value.into_row()),
            Self::Collection(items) => {
                Value::Collection(items.into_iter().map(Self::into_owned).collect())
            }
        }
    }

    /// The same value, borrowing from this one.
    pub(crate) fn borrowed(&self) -> Value<'_> {
        match self {
            Self::String(value) => Value::String(Cow::Borrowed(value)),
            Self::Binary(value) => Value::Binary(Cow::Borrowed(value)),
            Self::Structured(value) => Value::Structured(value.borrowed()),
            Self::Collection(items) => {
                Value::Collection(items.iter().map(Self::borrowed).collect())
            }
            other => other.clone(),
        }
    }

    pub(crate) fn row(row: SharedInstance) -> Self {
        Self::Structured(Structured::owned(row))
    }

    pub(crate) fn stored(row: &'a SharedInstance) -> Self {
        Self::Structured(Structured::stored(row))
    }

    pub(crate) fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub(crate) fn instance(&self) -> Option<&dyn Instance> {
        match self {
            Self::Structured(value) => Some(value.instance()),
            _ => None,
        }
    }

    pub(crate) fn into_row(self) -> Option<SharedInstance> {
        match self {
            Self::Structured(value) => Some(value.into_row()),
            _ => None,
        }
    }

    /// Reads a part of a structured value. Every part of null is null.
    pub(crate) fn part(&self, read: impl FnOnce(&dyn Instance) -> Value<'_>) -> Self {
        match self {
            Self::Structured(value) => value.part(read),
            _ => Self::Null,
        }
    }

    /// The members of a collection. Null has none, and any other value is its own only member.
    pub(crate) fn into_members(self) -> Vec<Self> {
        match self {
            Self::Collection(members) => members,
            Self::Null => Vec::new(),
            single => vec![single],
        }
    }

    /// The type that the value shows by itself, for places where none is declared.
    pub(crate) fn primitive(&self) -> Option<Primitive> {
        Some(match self {
            Self::Boolean(_) => Primitive::Boolean,
            Self::Integer(value) if i32::try_from(*value).is_ok() => Primitive::Int32,
            Self::Integer(_) => Primitive::Int64,
            Self::Single(_) => Primitive::Single,
            Self::Double(_) => Primitive::Double,
            Self::Decimal(_) => Primitive::Decimal,
            Self::String(_) => Primitive::String,
            Self::Binary(_) => Primitive::Binary,
            Self::Guid(_) => Primitive::Guid,
            Self::Date(_) => Primitive::Date,
            Self::TimeOfDay(_) => Primitive::TimeOfDay,
            Self::DateTimeOffset(_) => Primitive::DateTimeOffset,
            Self::Duration(_) => Primitive::Duration,
            Self::Spatial(value) => value.primitive(),
            Self::Stream(_) => Primitive::Stream,
            Self::Null | Self::Structured(_) | Self::Collection(_) => return None,
        })
    }
}

/// Why a value does not fit a Rust type. The client gets it as a 400 that names the property.
#[derive(Clone, Debug)]
pub struct ValueError {
    message: String,
    malformed: bool,
}

impl ValueError {
    /// An error that says what is wrong with the value, such as `"an address needs an @"`.
    pub fn new(message: impl Display) -> Self {
        Self {
            message: message.to_string(),
            malformed: false,
        }
    }

    /// For text that breaks the grammar, as opposed to a well-formed value that is out of range.
    pub(crate) fn malformed(message: String) -> Self {
        Self {
            message,
            malformed: true,
        }
    }

    pub(crate) fn is_malformed(&self) -> bool {
        self.malformed
    }

    pub(crate) fn expected(what: &str, found: &Value<'_>) -> Self {
        let found = match found {
            Value::Null => "null",
            Value::Collection(_) => "a collection",
            other => other.primitive().map_or("an object", Primitive::name),
        };
        Self::new(format!("expected {what}, found {found}"))
    }
}

impl Display for ValueError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for ValueError {}
