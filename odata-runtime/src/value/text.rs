//! Primitive values to and from text: the ABNF's `primitiveValue` rules, which every format and
//! every URL literal builds on.

use std::fmt::{self, Display};
use std::str::FromStr;
use std::sync::Arc;

use base64::Engine;
use base64::display::Base64Display;
use base64::engine::general_purpose::{
    STANDARD_PAD_INDIFFERENT, URL_SAFE, URL_SAFE_PAD_INDIFFERENT,
};
use rust_decimal::Decimal;

use super::{Primitive, Spatial, Value, ValueError, temporal};
use crate::support::wording::excerpt;

/// Why text is not a value.
pub(super) enum Flaw {
    Malformed,
    OutOfRange,
    TooPrecise,
}

pub(crate) fn parse(primitive: Primitive, text: &str) -> Result<Value<'static>, ValueError> {
    let parsed = match primitive {
        Primitive::String => Ok(Value::String(text.to_owned().into())),
        Primitive::Boolean => text
            .parse()
            .map(Value::Boolean)
            .map_err(|_| Flaw::Malformed),
        Primitive::Byte
        | Primitive::SByte
        | Primitive::Int16
        | Primitive::Int32
        | Primitive::Int64 => integer(primitive, text),
        Primitive::Single => float(text, f32::is_finite).map(Value::Single),
        Primitive::Double => float(text, f64::is_finite).map(Value::Double),
        Primitive::Decimal => decimal(text).map(Value::Decimal),
        Primitive::Binary => binary(text),
        Primitive::Guid if text.len() == 36 => uuid::Uuid::try_parse(text)
            .map(Value::Guid)
            .map_err(|_| Flaw::Malformed),
        Primitive::Date => temporal::date(text).map(Value::Date),
        Primitive::TimeOfDay => temporal::time(text).map(Value::TimeOfDay),
        Primitive::DateTimeOffset => temporal::date_time(text).map(Value::DateTimeOffset),
        Primitive::Duration => temporal::duration(text).map(Value::Duration),
        Primitive::Spatial(earth, form) => {
            let spatial =
                Spatial::parse(earth, text).filter(|spatial| form.admits(spatial.figure.form()));
            spatial
                .map(|spatial| Value::Spatial(Arc::new(spatial)))
                .ok_or(Flaw::Malformed)
        }
        Primitive::Guid | Primitive::Stream => Err(Flaw::Malformed),
    };
    parsed.map_err(|flaw| {
        let (text, name) = (excerpt(text), primitive.name());
        match flaw {
            Flaw::Malformed => ValueError::malformed(format!(
                "'{text}' is not an {name}; the form is {}",
                example(primitive)
            )),
            Flaw::OutOfRange => ValueError::new(format!("{text} is outside the range of {name}")),
            Flaw::TooPrecise => {
                ValueError::new(format!("{text} has more digits than {name} can hold"))
            }
        }
    })
}

pub(crate) fn example(primitive: Primitive) -> &'static str {
    match primitive {
        Primitive::Boolean => "true or false",
        Primitive::Single | Primitive::Double | Primitive::Decimal => "1234.5",
        Primitive::Binary => "base64url, such as T0RhdGE",
        Primitive::Guid => "01234567-89ab-cdef-0123-456789abcdef",
        Primitive::Date => "YYYY-MM-DD",
        Primitive::TimeOfDay => "hh:mm:ss, from 00:00:00 to 23:59:59",
        Primitive::DateTimeOffset => {
            "YYYY-MM-DDThh:mm:ssZ, or an offset such as +02:00 in place of Z"
        }
        Primitive::Duration => "P1DT2H3M4.5S",
        Primitive::Spatial(..) => "well-known text, such as SRID=4326;Point(13.4 52.5)",
        _ => "1234",
    }
}

/// The length of the number at the start of the text (rule `decimalValue`, less NaN and INF).
pub(crate) fn number_length(text: &str) -> usize {
    let bytes = text.as_bytes();
    let signed = |at: usize| at + usize::from(matches!(bytes.get(at), Some(b'+' | b'-')));
    let digits = |at: usize| {
        Some(
            at + bytes
                .iter()
                .skip(at)
                .take_while(|byte| byte.is_ascii_digit())
                .count(),
        )
        .filter(|end| *end > at)
    };
    let Some(mut end) = digits(signed(0)) else {
        return 0;
    };
    if bytes.get(end) == Some(&b'.') {
        end = digits(end + 1).unwrap_or(end);
    }
    if matches!(bytes.get(end), Some(b'e' | b'E')) {
        end = digits(signed(end + 1)).unwrap_or(end);
    }
    end
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && number_length(text) == text.len()
}

/// Also takes `5.0` and `5e2`, which is how some JSON writers spell whole numbers.
fn integer(primitive: Primitive, text: &str) -> Result<Value<'static>, Flaw> {
    let value = match text.parse::<i64>() {
        Ok(value) => value,
        Err(_) => {
            let exact = decimal(text)?;
            if !exact.is_integer() {
                return Err(Flaw::Malformed);
            }
            i64::try_from(exact).map_err(|_| Flaw::OutOfRange)?
        }
    };
    let fits = primitive
        .integer_range()
        .is_some_and(|range| range.contains(&value));
    if fits {
        Ok(Value::Integer(value))
    } else {
        Err(Flaw::OutOfRange)
    }
}

fn float<F: FromStr + Copy>(text: &str, is_finite: fn(F) -> bool) -> Result<F, Flaw> {
    let special = matches!(text, "NaN" | "INF" | "-INF");
    let value = text
        .parse()
        .ok()
        .filter(|_| special || is_number(text))
        .ok_or(Flaw::Malformed)?;
    if special || is_finite(value) {
        Ok(value)
    } else {
        Err(Flaw::OutOfRange)
    }
}

/// Reads a decimal exactly or not at all; `Decimal`'s own parsers round in places.
fn decimal(text: &str) -> Result<Decimal, Flaw> {
    const DIGITS: i64 = 29;
    if !is_number(text) {
        return Err(if matches!(text, "NaN" | "INF" | "-INF") {
            Flaw::OutOfRange
        } else {
            Flaw::Malformed
        });
    }
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let exponent = i64::from(exponent.parse::<i32>().map_err(|_| Flaw::OutOfRange)?);
    let (whole, fraction) = mantissa
        .trim_start_matches(['+', '-'])
        .split_once('.')
        .unwrap_or((mantissa.trim_start_matches(['+', '-']), ""));
    let written_scale = fraction.len() as i64 - exponent;
    let digits = format!("{whole}{fraction}");
    let significant = digits.trim_end_matches('0');
    let scale = written_scale - (digits.len() - significant.len()) as i64;
    let significant = significant.trim_start_matches('0');
    let mut value = Decimal::ZERO;
    if !significant.is_empty() {
        let flaw = || {
            if significant.len() as i64 - scale >= DIGITS {
                Flaw::OutOfRange
            } else {
                Flaw::TooPrecise
            }
        };
        let shift = u32::try_from(-scale).unwrap_or(0);
        let units = significant
            .parse::<i128>()
            .ok()
            .and_then(|units| units.checked_mul(10_i128.checked_pow(shift)?));
        let units = units.ok_or_else(flaw)? * if text.starts_with('-') { -1 } else { 1 };
        let scale = u32::try_from(scale.max(0)).map_err(|_| Flaw::TooPrecise)?;
        value = Decimal::try_from_i128_with_scale(units, scale).map_err(|_| flaw())?;
    }
    // Keeps the zeros of "1.50", as far as they fit.
    value.rescale(written_scale.clamp(value.scale().into(), Decimal::MAX_SCALE.into()) as u32);
    Ok(value)
}

/// The specification asks for base64url, but many clients send the standard alphabet.
fn binary(text: &str) -> Result<Value<'static>, Flaw> {
    let bytes = URL_SAFE_PAD_INDIFFERENT
        .decode(text)
        .or_else(|_| STANDARD_PAD_INDIFFERENT.decode(text));
    bytes
        .map(|bytes| Value::Binary(bytes.into()))
        .map_err(|_| Flaw::Malformed)
}

/// Shows a primitive value in the form that [`parse`] reads.
pub(crate) struct Text<'a>(pub(crate) &'a Value<'a>);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Value::Null => f.write_str("null"),
            Value::Boolean(value) => value.fmt(f),
            Value::Integer(value) => value.fmt(f),
            Value::Single(value) if value.is_finite() => write_float(f, format!("{value:?}")),
            Value::Double(value) if value.is_finite() => write_float(f, format!("{value:?}")),
            Value::Single(_) | Value::Double(_) => f.write_str(match self.0.to_double() {
                Some(f64::INFINITY) => "INF",
                Some(f64::NEG_INFINITY) => "-INF",
                _ => "NaN",
            }),
            Value::Decimal(value) if value.is_zero() => value.abs().fmt(f),
            Value::Decimal(value) => value.fmt(f),
            Value::String(value) => f.write_str(value),
            Value::Binary(value) => Base64Display::new(value, &URL_SAFE).fmt(f),
            Value::Guid(value) => value.fmt(f),
            Value::Date(value) => temporal::write_date(f, *value),
            Value::TimeOfDay(value) => temporal::write_time(f, *value),
            Value::DateTimeOffset(value) => temporal::write_date_time(f, *value),
            Value::Duration(value) => temporal::write_duration(f, *value),
            Value::Spatial(value) => value.fmt(f),
            Value::Stream(_) => f.write_str("a stream"),
            Value::Structured(_) => f.write_str("an object"),
            Value::Collection(_) => f.write_str("a collection"),
        }
    }
}

/// `Debug` is the form of a float that switches to an exponent where that is shorter.
fn write_float(f: &mut fmt::Formatter<'_>, debug: String) -> fmt::Result {
    f.write_str(debug.strip_suffix(".0").unwrap_or(&debug))
}

/// Reads a number that has no declared type as the type that keeps its digits.
pub(crate) fn untyped_number(text: &str) -> Result<Value<'static>, ValueError> {
    if let Ok(value) = text.parse() {
        return Ok(Value::Integer(value));
    }
    let double = parse(Primitive::Double, text)?;
    Ok(match decimal(text) {
        Ok(exact) if decimal(&Text(&double).to_string()).ok() != Some(exact) => {
            Value::Decimal(exact)
        }
        _ => double,
    })
}
