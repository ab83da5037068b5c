//! `#[odata(with = module)]`: a type from another crate, converted to and from one that is supported.

use std::fmt::Display;
use std::marker::PhantomData;

use super::property_type::members;
use super::{EdmType, PropertyType};
use crate::value::{Value, ValueError};

/// The module's two functions, for a field of the type `F`.
pub struct With<F, T, W, E> {
    /// The field's type.
    pub ty: EdmType,
    to: fn(&T) -> W,
    from: fn(W) -> Result<T, E>,
    // As pointers these need no bounds where they are called, so a wrong type is reported once.
    write: fn(&Self, &F) -> Value<'static>,
    read: fn(&Self, Value<'_>) -> Result<F, ValueError>,
}

/// Joins the module's functions, whose types it infers. The field's type comes last, so that a mismatch is
/// blamed on `Wraps` and not on the functions.
pub const fn with<F: Wraps<T>, T, W: PropertyType, E: Display>(
    to: fn(&T) -> W,
    from: fn(W) -> Result<T, E>,
    _field: PhantomData<F>,
) -> With<F, T, W, E> {
    let ty = match (F::OPTIONAL, F::REPEATED) {
        (true, _) => W::TYPE.optional(),
        (_, true) => W::TYPE.repeated(),
        _ => W::TYPE,
    };
    With {
        ty,
        to,
        from,
        write: |with, field| field.wrap(&|inner| (with.to)(inner).to_value().into_owned()),
        read: |with, value| {
            F::unwrap(value, &|value| {
                (with.from)(W::from_value(value)?).map_err(ValueError::new)
            })
        },
    }
}

#[allow(missing_docs, clippy::missing_errors_doc)]
impl<F, T, W, E> With<F, T, W, E> {
    pub fn write(&self, field: &F) -> Value<'static> {
        (self.write)(self, field)
    }

    pub fn read(&self, value: Value<'_>) -> Result<F, ValueError> {
        (self.read)(self, value)
    }
}

/// `#[odata(try_from)]`.
///
/// # Errors
///
/// With the type's own reason.
pub fn try_from<W, T: TryFrom<W, Error: Display>>(inner: W) -> Result<T, ValueError> {
    T::try_from(inner).map_err(ValueError::new)
}

type Write<'a, T> = &'a dyn Fn(&T) -> Value<'static>;
type Read<'a, T> = &'a dyn Fn(Value<'_>) -> Result<T, ValueError>;

/// Lets a module that is written for `T` serve fields of `T`, `Option<T>` and `Vec<T>`.
#[diagnostic::on_unimplemented(
    message = "the `with` module converts `{T}`, but the field is `{Self}`",
    label = "expected `{T}`, `Option<{T}>` or `Vec<{T}>`"
)]
#[allow(missing_docs, clippy::missing_errors_doc)]
pub trait Wraps<T>: Sized {
    const OPTIONAL: bool = false;
    const REPEATED: bool = false;

    fn wrap(&self, inner: Write<'_, T>) -> Value<'static>;

    fn unwrap(value: Value<'_>, inner: Read<'_, T>) -> Result<Self, ValueError>;
}

#[diagnostic::do_not_recommend]
impl<T> Wraps<T> for T {
    fn wrap(&self, inner: Write<'_, T>) -> Value<'static> {
        inner(self)
    }

    fn unwrap(value: Value<'_>, inner: Read<'_, T>) -> Result<Self, ValueError> {
        inner(value)
    }
}

#[diagnostic::do_not_recommend]
impl<T> Wraps<T> for Option<T> {
    const OPTIONAL: bool = true;

    fn wrap(&self, inner: Write<'_, T>) -> Value<'static> {
        self.as_ref().map_or(Value::Null, inner)
    }

    fn unwrap(value: Value<'_>, inner: Read<'_, T>) -> Result<Self, ValueError> {
        if value.is_null() {
            Ok(None)
        } else {
            inner(value).map(Some)
        }
    }
}

#[diagnostic::do_not_recommend]
impl<T> Wraps<T> for Vec<T> {
    const REPEATED: bool = true;

    fn wrap(&self, inner: Write<'_, T>) -> Value<'static> {
        Value::Collection(self.iter().map(inner).collect())
    }

    fn unwrap(value: Value<'_>, inner: Read<'_, T>) -> Result<Self, ValueError> {
        members(value)?.into_iter().map(inner).collect()
    }
}
