//! The traits that give Rust types their place in the model.

use super::EdmType;
use crate::value::{Value, ValueError};

/// A Rust type that can be a property, a parameter or a result.
///
/// Some types have no exact counterpart. A value outside the Rust type's range is refused with a
/// 400.
///
/// | Rust | OData |
/// |---|---|
/// | `u16` | `Edm.Int32` |
/// | `u32`, `isize` | `Edm.Int64` |
/// | `u64`, `usize` | `Edm.Decimal`, with 20 digits and no fraction |
/// | `NaiveDate`, `NaiveTime` | `Edm.Date`, `Edm.TimeOfDay` |
/// | `NaiveDateTime`, `DateTime<Utc>` | `Edm.DateTimeOffset`, converted to UTC |
/// | `DateTime<FixedOffset>` | `Edm.DateTimeOffset`, which keeps its offset |
///
/// The derives implement this trait. Implement it by hand to map one of your types onto a type that
/// is supported:
///
/// ```
/// use odata_runtime::{EdmType, PropertyType, Value, ValueError};
///
/// #[derive(Clone)]
/// struct Email(String);
///
/// impl PropertyType for Email {
///     const TYPE: EdmType = String::TYPE;
///
///     fn to_value(&self) -> Value<'_> {
///         self.0.to_value()
///     }
///
///     fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
///         let text = String::from_value(value)?;
///         if !text.contains('@') {
///             return Err(ValueError::new("an address needs an @"));
///         }
///         Ok(Self(text))
///     }
/// }
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` has no OData type",
    label = "not a property type",
    note = "derive `ComplexType`, `EnumType` or `TypeDefinition` for a type of your own, or \
            implement `PropertyType`",
    note = "map another crate's type with `#[odata(with = module)]`, or leave the field out \
            with `#[odata(skip)]`"
)]
pub trait PropertyType: Sized + 'static {
    /// The OData type.
    const TYPE: EdmType;

    /// The value that stands for `self`. It must be of the type that [`Self::TYPE`] names.
    fn to_value(&self) -> Value<'_>;

    /// The reverse of [`Self::to_value`].
    ///
    /// # Errors
    ///
    /// When the value is not a `Self`. The client gets the message in a 400.
    fn from_value(value: Value<'_>) -> Result<Self, ValueError>;

    // The next three items let `Vec<u8>` be Edm.Binary while every other `Vec<T>` is a collection.
    #[doc(hidden)]
    const VEC_TYPE: EdmType = Self::TYPE.repeated();

    #[doc(hidden)]
    fn slice_to_value(items: &[Self]) -> Value<'_> {
        Value::Collection(items.iter().map(Self::to_value).collect())
    }

    #[doc(hidden)]
    fn vec_from_value(value: Value<'_>) -> Result<Vec<Self>, ValueError> {
        members(value)?.into_iter().map(Self::from_value).collect()
    }
}

/// The members of a collection, or an error if the value is not a collection.
pub(super) fn members(value: Value<'_>) -> Result<Vec<Value<'_>>, ValueError> {
    match value {
        Value::Collection(members) => Ok(members),
        other => Err(ValueError::expected("a collection", &other)),
    }
}

/// A struct with a key, or an enum over such structs. Derive this trait.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not an entity type",
    label = "not an entity type",
    note = "an entity type is a struct with `#[derive(EntityType)]` and a key"
)]
pub trait EntityType: PropertyType + Send + Sync {
    /// The type of the key field, or a tuple of the key fields in order.
    type Key: Send;

    #[doc(hidden)]
    fn key_values(key: &Self::Key) -> Vec<Value<'static>>;

    #[doc(hidden)]
    fn key_from(_values: Vec<Value<'static>>) -> Option<Self::Key> {
        None
    }
}

/// A struct without a key that is part of an entity, or an enum over such structs. Derive this
/// trait.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a complex type",
    label = "not a complex type",
    note = "a complex type is a struct with `#[derive(ComplexType)]`"
)]
pub trait ComplexType: PropertyType + Send + Sync {}

#[diagnostic::do_not_recommend]
impl<T: EntityType> EntityType for Box<T> {
    type Key = T::Key;

    fn key_values(key: &Self::Key) -> Vec<Value<'static>> {
        T::key_values(key)
    }

    fn key_from(values: Vec<Value<'static>>) -> Option<Self::Key> {
        T::key_from(values)
    }
}

#[diagnostic::do_not_recommend]
impl<T: ComplexType> ComplexType for Box<T> {}
