//! Implements `#[odata(with = module)]`, which converts a type from another crate to and from a
//! type that is supported.

use std::fmt::Display;
use std::marker::PhantomData;

use super::property_type::members;
use super::{EdmType, PropertyType};
use crate::value::{Value, ValueError};

/// The two functions of a `with` module, applied to a field of the type `F`.
///
/// The module converts between the foreign type `T` and the supported type `W`, and fails with `E`.
/// `F` is `T`, `Option<T>` or `Vec<T>`.
pub struct With<F, T, W, E> {
    /// The field's type.
    pub ty: EdmType,
    to: fn(&T) -> W,
    from: fn(W) -> Result<T, E>,
    // These two are function pointers so that their callers need no trait bounds. A wrong type is
    // then reported only once.
    write: fn(&Self, &F) -> Value<'static>,
    read: fn(&Self, Value<'_>) -> Result<F, ValueError>,
}

/// Joins the module's functions, and infers their types. The field's type comes last, so that the
/// compiler blames a mismatch on `Wraps` and not on the functions.
pub const fn with<F: Wraps<T>, T, W: PropertyType, E: Display>(
    to: fn(&T) -> W,
    from: fn(W) -> Result<T, E>,
    _field: PhantomData<F>,
) -> With<F, T, W, E> {
    let ty = if F::OPTIONAL {
        W::TYPE.optional()
    } else if F::REPEATED {
        W::TYPE.repeated()
    } else {
        W::TYPE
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
    /// Converts the field to a value.
    pub fn write(&self, field: &F) -> Value<'static> {
        (self.write)(self, field)
    }

    /// Converts a value to the field's type.
    pub fn read(&self, value: Value<'_>) -> Result<F, ValueError> {
        (self.read)(self, value)
    }
}

/// Makes a newtype with `#[odata(try_from)]` from the value inside it.
///
/// # Errors
///
/// When `TryFrom` refuses the value. The message is that of its error.
pub fn try_from<W, T: TryFrom<W, Error: Display>>(inner: W) -> Result<T, ValueError> {
    T::try_from(inner).map_err(ValueError::new)
}

/// Converts one `T` of a field to a value.
type ToValueFn<'a, T> = &'a dyn Fn(&T) -> Value<'static>;
/// Converts a value to one `T` of a field.
type FromValueFn<'a, T> = &'a dyn Fn(Value<'_>) -> Result<T, ValueError>;

/// Lets a module that is written for `T` serve fields of `T`, `Option<T>` and `Vec<T>`.
#[diagnostic::on_unimplemented(
    message = "the `with` module converts `{T}`, but the field is `{Self}`",
    label = "expected `{T}`, `Option<{T}>` or `Vec<{T}>`"
)]
#[allow(missing_docs, clippy::missing_errors_doc)]
pub trait Wraps<T>: Sized {
    const OPTIONAL: bool = false;
    const REPEATED: bool = false;

    /// Converts the field to a value, with `inner` for each `T` in it.
    fn wrap(&self, inner: ToValueFn<'_, T>) -> Value<'static>;

    /// Converts a value to the field's type, with `inner` for each `T` in it.
    fn unwrap(value: Value<'_>, inner: FromValueFn<'_, T>) -> Result<Self, ValueError>;
}

#[diagnostic::do_not_recommend]
impl<T> Wraps<T> for T {
    fn wrap(&self, inner: ToValueFn<'_, T>) -> Value<'static> {
        inner(self)
    }

    fn unwrap(value: Value<'_>, inner: FromValueFn<'_, T>) -> Result<Self, ValueError> {
        inner(value)
    }
}

#[diagnostic::do_not_recommend]
impl<T> Wraps<T> for Option<T> {
    const OPTIONAL: bool = true;

    fn wrap(&self, inner: ToValueFn<'_, T>) -> Value<'static> {
        self.as_ref().map_or(Value::Null, inner)
    }

    fn unwrap(value: Value<'_>, inner: FromValueFn<'_, T>) -> Result<Self, ValueError> {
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

    fn wrap(&self, inner: ToValueFn<'_, T>) -> Value<'static> {
        Value::Collection(self.iter().map(inner).collect())
    }

    fn unwrap(value: Value<'_>, inner: FromValueFn<'_, T>) -> Result<Self, ValueError> {
        members(value)?.into_iter().map(inner).collect()
    }
}
