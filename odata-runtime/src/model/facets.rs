//! Checks a value against the facets and validation rules of its type (CSDL 3.4).

use std::cmp::Ordering;
use std::fmt::Display;

use chrono::Timelike;
use rust_decimal::Decimal;

use super::{Model, TypeRef, ValueKind};
use crate::registry::Facets;
use crate::value::text::Text;
use crate::value::{Spatial, Value, ValueError};

impl Model {
    /// Checks a value, or each member of a collection, against the facets of its type. The
    /// properties of a structured value are not checked.
    pub(crate) fn check_facets(&self, ty: &TypeRef, value: &Value<'_>) -> Result<(), ValueError> {
        match value {
            Value::Collection(members) if ty.collection => members
                .iter()
                .try_for_each(|member| self.check_single_value(ty, member)),
            Value::Null if ty.collection => {
                invalid("a collection cannot be null; an empty one is []")
            }
            single => self.check_single_value(ty, single),
        }
    }

    fn check_single_value(&self, ty: &TypeRef, value: &Value<'_>) -> Result<(), ValueError> {
        if ty.kind == ValueKind::Untyped {
            return Ok(());
        }
        match value {
            Value::Null if ty.nullable => return Ok(()),
            Value::Null => return invalid("it cannot be null"),
            Value::String(text) => check_string(ty, text)?,
            Value::Binary(bytes) => check_length(ty.facets, "bytes", || bytes.len() as u64)?,
            Value::Stream(stream) => check_length(ty.facets, "bytes", || stream.size())?,
            Value::Decimal(number) => check_digits(ty.facets, *number)?,
            Value::DateTimeOffset(instant) => {
                check_fractional_seconds(ty.facets, instant.nanosecond())?
            }
            Value::TimeOfDay(time) => check_fractional_seconds(ty.facets, time.nanosecond())?,
            Value::Duration(duration) => {
                check_fractional_seconds(ty.facets, duration.subsec_nanos().unsigned_abs())?
            }
            Value::Integer(number) => self.check_integer(ty.kind, *number)?,
            Value::Spatial(spatial) => check_spatial(ty, spatial)?,
            _ => {}
        }
        check_bounds(ty, value)
    }

    /// Checks that a number is a value of an enumeration type, or in the range of an integer type.
    fn check_integer(&self, kind: ValueKind, number: i64) -> Result<(), ValueError> {
        match kind {
            ValueKind::Enum(id) if !self[id].is_valid_value(number) => {
                let name = &self[id].name.qualified;
                invalid(format!("{name} has no member with the value {number}"))
            }
            ValueKind::Primitive(primitive) => match primitive.integer_range() {
                Some(range) if !range.contains(&number) => {
                    let name = primitive.name();
                    invalid(format!("{number} is outside the range of {name}"))
                }
                _ => Ok(()),
            },
            _ => Ok(()),
        }
    }
}

fn invalid(reason: impl Display) -> Result<(), ValueError> {
    Err(ValueError::new(reason))
}

fn check_string(ty: &TypeRef, text: &str) -> Result<(), ValueError> {
    check_length(ty.facets, "characters", || text.chars().count() as u64)?;
    if ty.facets.ascii && !text.is_ascii() {
        return invalid("only ASCII characters are allowed");
    }
    if let Some(pattern) = &ty.pattern
        && !pattern.is_match(text)
    {
        return invalid(format!("it must match the pattern {}", pattern.source()));
    }
    Ok(())
}

fn check_spatial(ty: &TypeRef, spatial: &Spatial) -> Result<(), ValueError> {
    if let (Some(given), Some(declared)) = (spatial.srid, ty.srid())
        && given != declared
    {
        return invalid(format!("its SRID is {given}, but must be {declared}"));
    }
    if !spatial.shape.is_valid() {
        return invalid("coordinates must be finite, and a line needs two positions");
    }
    Ok(())
}

/// Checks the minimum and the maximum. A value that has no order, such as NaN, violates both.
fn check_bounds(ty: &TypeRef, value: &Value<'_>) -> Result<(), ValueError> {
    if let Some(minimum) = &ty.minimum
        && !value.compare(minimum).is_some_and(Ordering::is_ge)
    {
        return invalid(format!(
            "{} is below the minimum of {}",
            Text(value),
            Text(minimum)
        ));
    }
    if let Some(maximum) = &ty.maximum
        && !value.compare(maximum).is_some_and(Ordering::is_le)
    {
        return invalid(format!(
            "{} is above the maximum of {}",
            Text(value),
            Text(maximum)
        ));
    }
    Ok(())
}

/// Checks the `MaxLength` facet. `measure` is called only if the facet sets a limit.
fn check_length(
    facets: Facets,
    unit: &str,
    measure: impl FnOnce() -> u64,
) -> Result<(), ValueError> {
    let limit = match facets.max_length {
        None | Some(u32::MAX) => return Ok(()),
        Some(limit) => limit,
    };
    let length = measure();
    if length > limit.into() {
        return invalid(format!(
            "it has {length} {unit}, but at most {limit} are allowed"
        ));
    }
    Ok(())
}

/// Checks the `Precision` and `Scale` facets of a decimal. Trailing zeros of the fraction are not
/// counted.
fn check_digits(facets: Facets, number: Decimal) -> Result<(), ValueError> {
    let normalized = number.normalize();
    let mantissa = normalized.mantissa().unsigned_abs();
    let significant_digits = mantissa.checked_ilog10().map_or(0, |log| log + 1);
    let fraction_digits = normalized.scale();
    let integer_digits = significant_digits.saturating_sub(fraction_digits);
    let too_many =
        |limit: u32, place: &str| invalid(format!("{number} has more than {limit} digits{place}"));
    match (facets.precision.map(u32::from), facets.scale.map(u32::from)) {
        (_, Some(scale)) if fraction_digits > scale => too_many(scale, " after the decimal point"),
        (Some(precision), Some(scale)) if integer_digits + scale > precision => {
            too_many(precision.saturating_sub(scale), " before the decimal point")
        }
        (Some(precision), None) if integer_digits + fraction_digits > precision => {
            too_many(precision, "")
        }
        _ => Ok(()),
    }
}

/// Checks the `Precision` facet of a temporal value, which limits the decimal places of seconds.
fn check_fractional_seconds(facets: Facets, nanos: u32) -> Result<(), ValueError> {
    let Some(digits) = facets.precision else {
        return Ok(());
    };
    let resolution_in_nanos = 10_u32.pow(9_u32.saturating_sub(digits.into()));
    if !nanos.is_multiple_of(resolution_in_nanos) {
        return invalid(format!(
            "its seconds have more than {digits} decimal places"
        ));
    }
    Ok(())
}
