//! The helpers that derived implementations call, and traits whose only job is to give the compiler
//! readable error messages.

use std::any::{Any, type_name};

use super::{ComplexType, EdmType, EntityType, FieldValues, PropertyType, StructDescriptor};
use crate::engine::{Receiver, receiver};
use crate::value::{DynamicProperties, Instance, Structured, Value, ValueError};

/// A struct that derives `EntityType` or `ComplexType`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be a base type",
    label = "expected a struct that derives `EntityType` or `ComplexType`"
)]
pub trait Struct: Instance + PropertyType {
    /// How many fields the struct has, those of its base included.
    const FIELDS: usize;

    /// Whether the struct or its base has a key.
    const KEYED: bool;

    /// The description of the struct.
    fn descriptor() -> &'static StructDescriptor;

    /// Makes an instance from the values of its fields.
    fn construct(values: &mut FieldValues) -> Result<Self, ValueError>;
}

/// `StructDescriptor::construct` for any struct.
pub fn construct<T: Struct>(values: &mut FieldValues) -> Result<Box<dyn Instance>, ValueError> {
    Ok(Box::new(T::construct(values)?))
}

/// What a derived type needs of its base type.
///
/// Generated code names the base type only once, to make this value, so a type that cannot be a
/// base gives only one error.
#[allow(missing_docs)]
pub struct Base<T> {
    pub fields: usize,
    pub keyed: bool,
    pub ty: EdmType,
    pub descriptor: fn() -> &'static StructDescriptor,
    pub construct: fn(&mut FieldValues) -> Result<T, ValueError>,
    pub shared: fn(&T) -> &dyn Instance,
    pub exclusive: fn(&mut T) -> &mut dyn Instance,
}

/// Describes `T` as a base type.
pub const fn base<T: Struct>() -> Base<T> {
    Base {
        fields: T::FIELDS,
        keyed: T::KEYED,
        ty: T::TYPE,
        descriptor: T::descriptor,
        construct: T::construct,
        shared: |base| base,
        exclusive: |base| base,
    }
}

/// How to reach the dynamic properties in a map.
#[allow(missing_docs)]
pub struct Dynamic<T> {
    pub shared: fn(&T) -> &dyn DynamicProperties,
    pub exclusive: fn(&mut T) -> &mut dyn DynamicProperties,
    pub empty: fn() -> T,
}

/// Describes `T` as the map that holds the dynamic properties of an open type.
pub const fn dynamic<T: DynamicProperties + 'static>() -> Dynamic<T> {
    Dynamic {
        shared: |map| map,
        exclusive: |map| map,
        empty: T::empty,
    }
}

/// `PropertyType::to_value` for any struct.
pub fn struct_to_value(instance: &dyn Instance) -> Value<'_> {
    Value::Structured(Structured::from_ref(instance))
}

/// `PropertyType::from_value` for any struct. An instance of a derived type is refused, because the
/// fields that the derived type adds would be lost.
pub fn struct_from_value<T: Any>(value: Value<'_>) -> Result<T, ValueError> {
    let copy = value
        .instance()
        .map(|instance| instance.duplicate() as Box<dyn Any>);
    copy.and_then(|copy| copy.downcast().ok())
        .map(|copy| *copy)
        .ok_or_else(|| not_a::<T>(&value))
}

/// The error for a value that is not a `T`.
pub fn not_a<T>(value: &Value<'_>) -> ValueError {
    ValueError::expected(
        type_name::<T>().rsplit("::").next().unwrap_or_default(),
        value,
    )
}

/// Whether a value is an instance of exactly the struct `ty`, or, if `ty` is an enum over structs,
/// of one of its variants.
pub fn is_one_of(ty: EdmType, value: &Value<'_>) -> bool {
    match (ty.kind, value.instance()) {
        (super::TypeKind::Struct { descriptor, .. }, Some(instance)) => {
            (descriptor().name.rust_type)() == instance.rust_type()
        }
        (super::TypeKind::Hierarchy { variants, .. }, _) => {
            variants.iter().any(|variant| is_one_of(*variant, value))
        }
        _ => false,
    }
}

/// A field's type and conversions.
///
/// Generated code names a field's type only once, to make this value, so a type that is not
/// supported gives only one error.
#[allow(missing_docs)]
pub struct Codec<T> {
    pub ty: EdmType,
    pub to_value: fn(&T) -> Value<'_>,
    pub from_value: fn(Value<'_>) -> Result<T, ValueError>,
}

/// The codec of a supported type.
pub const fn codec<T: PropertyType>() -> Codec<T> {
    Codec {
        ty: T::TYPE,
        to_value: T::to_value,
        from_value: T::from_value,
    }
}

/// Holds for the types that a foreign key to `K` may have.
#[diagnostic::on_unimplemented(
    message = "this foreign key is `{Self}`, but the key that it refers to is `{K}`",
    label = "expected `{K}` or `Option<{K}>`"
)]
pub trait ForeignKeyTo<K> {}

#[diagnostic::do_not_recommend]
impl<K> ForeignKeyTo<K> for K {}

#[diagnostic::do_not_recommend]
impl<K> ForeignKeyTo<K> for Option<K> {}

/// Holds for the tuples of fields that a foreign key to the composite key `K` may have.
#[diagnostic::on_unimplemented(
    message = "this foreign key is `{Self}`, but the key that it refers to is `{K}`",
    label = "expected one field for each part of `{K}`, in order"
)]
pub trait CompositeForeignKeyTo<K> {}

macro_rules! composite_foreign_keys {
    ($(($($field:ident $key:ident),+))*) => {$(
        #[diagnostic::do_not_recommend]
        impl<$($key, $field: ForeignKeyTo<$key>),+> CompositeForeignKeyTo<($($key,)+)>
            for ($($field,)+) {}
    )*};
}

composite_foreign_keys! {
    (A KA, B KB)
    (A KA, B KB, C KC)
    (A KA, B KB, C KC, D KD)
    (A KA, B KB, C KC, D KD, E KE)
    (A KA, B KB, C KC, D KD, E KE, F KF)
    (A KA, B KB, C KC, D KD, E KE, F KF, G KG)
    (A KA, B KB, C KC, D KD, E KE, F KF, G KG, H KH)
}

/// The type of an entity type.
pub const fn entity_type<T: EntityType>() -> EdmType {
    T::TYPE
}

/// The codec of an entity type.
pub const fn entity_codec<T: EntityType>() -> Codec<T> {
    codec()
}

/// The codec of a complex type.
pub const fn complex_codec<T: ComplexType>() -> Codec<T> {
    codec()
}

/// Says whether the type from which another type inherits its key is an entity type.
///
/// The argument comes from a constant. The compiler is silent about a type that depends on a
/// constant that it has refused, so a wrong base gives no second error here.
pub struct IsEntity<const IS: bool>;

/// The key of `T`, if it has one.
#[allow(missing_docs)]
pub trait KeyOf<T> {
    type Key: Send;

    /// The values of the key's properties, in order.
    fn key_values(key: &Self::Key) -> Vec<Value<'static>>;

    /// The reverse of [`Self::key_values`], or `None` if the values are not such a key.
    fn key_from(_values: Vec<Value<'static>>) -> Option<Self::Key> {
        None
    }
}

impl<T: EntityType> KeyOf<T> for IsEntity<true> {
    type Key = T::Key;

    fn key_values(key: &Self::Key) -> Vec<Value<'static>> {
        T::key_values(key)
    }

    fn key_from(values: Vec<Value<'static>>) -> Option<Self::Key> {
        T::key_from(values)
    }
}

impl<T> KeyOf<T> for IsEntity<false> {
    type Key = ();

    fn key_values((): &()) -> Vec<Value<'static>> {
        Vec::new()
    }
}

/// `PropertyType`, with an error that suits the type of an `impl` block.
#[diagnostic::on_unimplemented(
    message = "an operation or a hook cannot be bound to `{Self}`",
    label = "expected a type that derives `EntityType` or `ComplexType`",
    note = "an operation that is bound to nothing is a free function, or a method without \
            `self`"
)]
pub trait Binding: PropertyType {}

#[diagnostic::do_not_recommend]
impl<T: PropertyType> Binding for T {}

/// What an operation needs of the type of `self`.
pub const fn binding<T: Binding>() -> Receiver<T> {
    receiver()
}

/// The type that the foreign key `F` refers to.
pub const fn referenced_type<T: EntityType, F: ForeignKeyTo<T::Key>>() -> EdmType {
    T::TYPE
}

/// The type that the composite foreign key `F` refers to.
pub const fn referenced_type_of_parts<T: EntityType, F: CompositeForeignKeyTo<T::Key>>() -> EdmType
{
    T::TYPE
}

/// `Clone::clone`, with an error that says why `Clone` is needed.
///
/// `T` is always `Self`. Without that parameter a reference would satisfy the bound, and the
/// compiler would suggest adding one.
#[diagnostic::on_unimplemented(
    message = "`{Self}` must be `Clone`",
    label = "add `Clone` to its derives",
    note = "a write changes a copy, so that readers never wait and a failed request leaves \
            nothing behind"
)]
pub trait Duplicate<T>: Sized {
    /// Clones the value.
    fn duplicate(&self) -> Self;
}

#[diagnostic::do_not_recommend]
impl<T: Clone> Duplicate<T> for T {
    fn duplicate(&self) -> Self {
        self.clone()
    }
}

/// `Into::into`, with an error that speaks of the attribute.
#[diagnostic::on_unimplemented(
    message = "this default is `{Self}`, but the field is `{T}`",
    label = "expected `{T}`, or a type that converts into it"
)]
pub trait DefaultFor<T> {
    /// Converts the default to the field's type.
    fn convert(self) -> T;
}

#[diagnostic::do_not_recommend]
impl<T, D: Into<T>> DefaultFor<T> for D {
    fn convert(self) -> T {
        self.into()
    }
}

/// `Default::default`, with an error that says why it is needed.
#[diagnostic::on_unimplemented(
    message = "this field needs a value to start from, and `{Self}` has no `Default`",
    label = "implement `Default`, or add `#[odata(default = expression)]`"
)]
pub trait Initial {
    /// The value of a field that no client sends.
    fn initial() -> Self;
}

#[diagnostic::do_not_recommend]
impl<T: Default> Initial for T {
    fn initial() -> Self {
        Self::default()
    }
}
