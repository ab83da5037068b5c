//! Checks a value against the facets and validation rules of its type (CSDL 3.4).

use chrono::Timelike;
use rust_decimal::Decimal;

use super::{Model, TypeRef, ValueKind};
use crate::registry::Facets;
use crate::value::text::Text;
use crate::value::{Value, ValueError};

impl Model {
    /// Checks a value, or each member of a collection. It does not look inside structured values.
    pub(crate) fn check(&self, ty: &TypeRef, value: &Value<'_>) -> Result<(), ValueError> {
        match value {
            Value::Collection(members) if ty.collection => members
                .iter()
                .try_for_each(|member| self.check_one(ty, member)),
            Value::Null if ty.collection => Err(ValueError::new(
                "a collection cannot be null; an empty one is []",
            )),
            single => self.check_one(ty, single),
        }
    }

    fn check_one(&self, ty: &TypeRef, value: &Value<'_>) -> Result<(), ValueError> {
        let refuse = |reason: String| Err(ValueError::new(reason));
        match (value, ty.kind) {
            (_, ValueKind::Untyped) => return Ok(()),
            (Value::Null, _) => {
                return if ty.nullable {
                    Ok(())
                } else {
                    refuse("it cannot be null".into())
                };
            }
            (Value::String(text), _) => {
                check_length(ty.facets, "characters", || text.chars().count() as u64)?;
                if ty.facets.ascii && !text.is_ascii() {
                    return refuse("only ASCII characters are allowed".into());
                }
                if let Some(pattern) = ty
                    .pattern
                    .as_ref()
                    .filter(|pattern| !pattern.is_match(text))
                {
                    return refuse(format!("it must match the pattern {}", pattern.source()));
                }
            }
            (Value::Binary(bytes), _) => check_length(ty.facets, "bytes", || bytes.len() as u64)?,
            (Value::Stream(stream), _) => check_length(ty.facets, "bytes", || stream.size())?,
            (Value::Decimal(number), _) => check_digits(ty.facets, *number)?,
            (Value::DateTimeOffset(instant), _) => check_fraction(ty.facets, instant.nanosecond())?,
            (Value::TimeOfDay(time), _) => check_fraction(ty.facets, time.nanosecond())?,
            (Value::Duration(duration), _) => {
                check_fraction(ty.facets, duration.subsec_nanos().unsigned_abs())?
            }
            (Value::Integer(number), ValueKind::Enum(id)) if !self[id].admits(*number) => {
                return refuse(format!(
                    "{} has no member with the value {number}",
                    self[id].name.qualified
                ));
            }
            (Value::Integer(number), ValueKind::Primitive(primitive))
                if primitive
                    .integer_range()
                    .is_some_and(|range| !range.contains(number)) =>
            {
                return refuse(format!(
                    "{number} is outside the range of {}",
                    primitive.name()
                ));
            }
            (Value::Spatial(spatial), _) => match (spatial.srid, ty.srid()) {
                (Some(given), Some(declared)) if given != declared => {
                    return refuse(format!("its SRID is {given}, but must be {declared}"));
                }
                _ if !spatial.figure.is_sound() => {
                    return refuse(
                        "coordinates must be finite, and a line needs two positions".into(),
                    );
                }
                _ => {}
            },
            _ => {}
        }
        match (&ty.minimum, &ty.maximum) {
            (Some(minimum), _) if !value.compare(minimum).is_some_and(|order| order.is_ge()) => {
                refuse(format!(
                    "{} is below the minimum of {}",
                    Text(value),
                    Text(minimum)
                ))
            }
            (_, Some(maximum)) if !value.compare(maximum).is_some_and(|order| order.is_le()) => {
                refuse(format!(
                    "{} is above the maximum of {}",
                    Text(value),
                    Text(maximum)
                ))
            }
            _ => Ok(()),
        }
    }
}

fn check_length(
    facets: Facets,
    unit: &str,
    length: impl FnOnce() -> u64,
) -> Result<(), ValueError> {
    match facets
        .max_length
        .filter(|most| *most != u32::MAX)
        .map(|most| (most, length()))
    {
        Some((most, length)) if length > most.into() => Err(ValueError::new(format!(
            "it has {length} {unit}, but at most {most} are allowed"
        ))),
        _ => Ok(()),
    }
}

fn check_digits(facets: Facets, number: Decimal) -> Result<(), ValueError> {
    let normal = number.normalize();
    let after = normal.scale();
    let before = normal
        .mantissa()
        .unsigned_abs()
        .checked_ilog10()
        .map_or(0, |log| log + 1)
        .saturating_sub(after);
    let refuse = |most: u32, which: &str| {
        Err(ValueError::new(format!(
            "{number} has more than {most} digits{which}"
        )))
    };
    match (facets.precision.map(u32::from), facets.scale.map(u32::from)) {
        (_, Some(scale)) if after > scale => refuse(scale, " after the decimal point"),
        (Some(precision), Some(scale)) if before + scale > precision => {
            refuse(precision.saturating_sub(scale), " before the decimal point")
        }
        (Some(precision), None) if before + after > precision => refuse(precision, ""),
        _ => Ok(()),
    }
}

fn check_fraction(facets: Facets, nanos: u32) -> Result<(), ValueError> {
    match facets.precision {
        Some(digits) if !nanos.is_multiple_of(10_u32.pow(9_u32.saturating_sub(digits.into()))) => {
            Err(ValueError::new(format!(
                "its seconds have more than {digits} decimal places"
            )))
        }
        _ => Ok(()),
    }
}
