//! The OData types of Rust's, chrono's, uuid's and rust_decimal's primitive types.

use std::any::type_name;

use chrono::{DateTime, FixedOffset, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Utc};
use rust_decimal::Decimal;
use uuid::Uuid;

use super::{EdmType, Facets, PropertyType};
use crate::value::text::Text;
use crate::value::{Primitive, Stream, Value, ValueError};

/// Implements `PropertyType` for types that a variant of `Value` holds without conversion.
macro_rules! value_variants {
    ($($rust:ty => $variant:ident,)*) => {$(
        #[diagnostic::do_not_recommend]
        impl PropertyType for $rust {
            const TYPE: EdmType = EdmType::primitive(Primitive::$variant);

            #[inline]
            fn to_value(&self) -> Value<'_> {
                Value::$variant(Clone::clone(self))
            }

            fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
                match value {
                    Value::$variant(value) => Ok(value),
                    other => Err(ValueError::expected(Primitive::$variant.name(), &other)),
                }
            }
        }
    )*};
}

value_variants! {
    bool => Boolean,
    Uuid => Guid,
    NaiveDate => Date,
    NaiveTime => TimeOfDay,
    DateTime<FixedOffset> => DateTimeOffset,
    TimeDelta => Duration,
    Stream => Stream,
}

fn out_of_range<T>(value: &Value<'_>) -> ValueError {
    ValueError::new(format!(
        "{} is outside the range of {}",
        Text(value),
        type_name::<T>()
    ))
}

fn whole_number(value: &Value<'_>) -> Result<i128, ValueError> {
    if let Value::Integer(number) = value {
        return Ok((*number).into());
    }
    value
        .to_decimal()
        .filter(Decimal::is_integer)
        .map(|decimal| decimal.normalize().mantissa())
        .ok_or_else(|| ValueError::expected("a whole number", value))
}

fn integer_from_value<T: TryFrom<i128>>(value: &Value<'_>) -> Result<T, ValueError> {
    T::try_from(whole_number(value)?).map_err(|_| out_of_range::<T>(value))
}

/// Implements `PropertyType` for integers. An unsigned type that OData lacks is published as the
/// smallest signed type that holds all of its values.
macro_rules! integers {
    ($($rust:ty => $primitive:ident { $($extra:tt)* })*) => {$(
        #[diagnostic::do_not_recommend]
        impl PropertyType for $rust {
            const TYPE: EdmType = EdmType::primitive(Primitive::$primitive);

            #[inline]
            fn to_value(&self) -> Value<'_> {
                Value::Integer(*self as i64)
            }

            fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
                integer_from_value(&value)
            }

            $($extra)*
        }
    )*};
}

integers! {
    i8 => SByte {}
    i16 => Int16 {}
    i32 => Int32 {}
    i64 => Int64 {}
    isize => Int64 {}
    u16 => Int32 {}
    u32 => Int64 {}
    u8 => Byte {
        const VEC_TYPE: EdmType = EdmType::primitive(Primitive::Binary);

        fn slice_to_value(bytes: &[u8]) -> Value<'_> {
            Value::Binary(bytes.into())
        }

        fn vec_from_value(value: Value<'_>) -> Result<Vec<u8>, ValueError> {
            match value {
                Value::Binary(bytes) => Ok(bytes.into_owned()),
                other => Err(ValueError::expected("Edm.Binary", &other)),
            }
        }
    }
}

/// Implements `PropertyType` for integers that are too wide for `Edm.Int64`, as decimals.
macro_rules! wide_integers {
    ($($rust:ty),*) => {$(
        #[diagnostic::do_not_recommend]
        impl PropertyType for $rust {
            const TYPE: EdmType = EdmType {
                facets: Facets { precision: Some(20), scale: Some(0), ..Facets::NONE },
                ..Decimal::TYPE
            };

            fn to_value(&self) -> Value<'_> {
                Value::Decimal((*self).into())
            }

            fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
                integer_from_value(&value)
            }
        }
    )*};
}

wide_integers!(u64, usize);

#[diagnostic::do_not_recommend]
impl PropertyType for Decimal {
    const TYPE: EdmType = EdmType::primitive(Primitive::Decimal);

    #[inline]
    fn to_value(&self) -> Value<'_> {
        Value::Decimal(*self)
    }

    fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
        value
            .to_decimal()
            .ok_or_else(|| ValueError::expected("Edm.Decimal", &value))
    }
}

#[diagnostic::do_not_recommend]
impl PropertyType for f64 {
    const TYPE: EdmType = EdmType::primitive(Primitive::Double);

    #[inline]
    fn to_value(&self) -> Value<'_> {
        Value::Double(*self)
    }

    fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
        value
            .to_double()
            .ok_or_else(|| ValueError::expected("Edm.Double", &value))
    }
}

#[diagnostic::do_not_recommend]
impl PropertyType for f32 {
    const TYPE: EdmType = EdmType::primitive(Primitive::Single);

    #[inline]
    fn to_value(&self) -> Value<'_> {
        Value::Single(*self)
    }

    fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
        let wide = value
            .to_double()
            .ok_or_else(|| ValueError::expected("Edm.Single", &value))?;
        let narrow = wide as f32;
        // The cast turns a number that is too large into an infinity.
        if narrow.is_finite() != wide.is_finite() {
            return Err(out_of_range::<f32>(&value));
        }
        Ok(narrow)
    }
}

#[diagnostic::do_not_recommend]
impl PropertyType for String {
    const TYPE: EdmType = EdmType::primitive(Primitive::String);

    #[inline]
    fn to_value(&self) -> Value<'_> {
        Value::String(self.into())
    }

    fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
        match value {
            Value::String(text) => Ok(text.into_owned()),
            other => Err(ValueError::expected("Edm.String", &other)),
        }
    }
}

#[diagnostic::do_not_recommend]
impl PropertyType for DateTime<Utc> {
    const TYPE: EdmType = EdmType {
        utc: true,
        ..EdmType::primitive(Primitive::DateTimeOffset)
    };

    fn to_value(&self) -> Value<'_> {
        Value::DateTimeOffset(self.fixed_offset())
    }

    fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
        DateTime::<FixedOffset>::from_value(value).map(|instant| instant.to_utc())
    }
}

/// A time without a zone is taken to be in UTC.
#[diagnostic::do_not_recommend]
impl PropertyType for NaiveDateTime {
    const TYPE: EdmType = EdmType {
        utc: true,
        ..EdmType::primitive(Primitive::DateTimeOffset)
    };

    fn to_value(&self) -> Value<'_> {
        Value::DateTimeOffset(self.and_utc().fixed_offset())
    }

    fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
        DateTime::<FixedOffset>::from_value(value).map(|instant| instant.naive_utc())
    }
}
