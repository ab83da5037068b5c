//! Converts primitive values to and from text by the ABNF's `primitiveValue` rules, on which every
//! payload format and every URL literal builds.

use std::fmt::{self, Display};
use std::str::FromStr;
use std::sync::Arc;

use base64::Engine;
use base64::display::Base64Display;
use base64::engine::general_purpose::{
    STANDARD_PAD_INDIFFERENT, URL_SAFE, URL_SAFE_PAD_INDIFFERENT,
};
use rust_decimal::Decimal;

use super::{Primitive, Value, ValueError, temporal, well_known_text};
use crate::support::wording::excerpt;

/// The length of a GUID with hyphens, which is the only form that OData allows.
const GUID_LENGTH: usize = 36;

/// The reason why text cannot be read as a value of some type.
pub(super) enum ParseFailure {
    /// The text breaks the grammar of the type.
    Malformed,
    /// The text is well formed, but the type has no such value.
    OutOfRange,
    /// The text has more digits than the type can hold.
    TooPrecise,
}

/// Reads a value of a primitive type from its text form.
pub(crate) fn parse(primitive: Primitive, text: &str) -> Result<Value<'static>, ValueError> {
    let parsed = match primitive {
        Primitive::String => Ok(Value::String(text.to_owned().into())),
        Primitive::Boolean => text
            .parse()
            .map(Value::Boolean)
            .map_err(|_| ParseFailure::Malformed),
        Primitive::Byte
        | Primitive::SByte
        | Primitive::Int16
        | Primitive::Int32
        | Primitive::Int64 => parse_integer(primitive, text),
        Primitive::Single => parse_float(text, f32::is_finite).map(Value::Single),
        Primitive::Double => parse_float(text, f64::is_finite).map(Value::Double),
        Primitive::Decimal => parse_decimal(text).map(Value::Decimal),
        Primitive::Binary => parse_binary(text),
        Primitive::Guid if text.len() == GUID_LENGTH => uuid::Uuid::try_parse(text)
            .map(Value::Guid)
            .map_err(|_| ParseFailure::Malformed),
        Primitive::Date => temporal::parse_date(text).map(Value::Date),
        Primitive::TimeOfDay => temporal::parse_time(text).map(Value::TimeOfDay),
        Primitive::DateTimeOffset => temporal::parse_date_time(text).map(Value::DateTimeOffset),
        Primitive::Duration => temporal::parse_duration(text).map(Value::Duration),
        Primitive::Spatial(family, kind) => well_known_text::parse(family, text)
            .filter(|spatial| kind.accepts(spatial.shape.kind()))
            .map(|spatial| Value::Spatial(Arc::new(spatial)))
            .ok_or(ParseFailure::Malformed),
        Primitive::Guid | Primitive::Stream => Err(ParseFailure::Malformed),
    };
    parsed.map_err(|failure| {
        let text = excerpt(text);
        let name = primitive.name();
        match failure {
            ParseFailure::Malformed => ValueError::malformed(format!(
                "'{text}' is not an {name}; the form is {}",
                describe_form(primitive)
            )),
            ParseFailure::OutOfRange => {
                ValueError::new(format!("{text} is outside the range of {name}"))
            }
            ParseFailure::TooPrecise => {
                ValueError::new(format!("{text} has more digits than {name} can hold"))
            }
        }
    })
}

/// Describes the text form of a type, for use in error messages.
pub(crate) fn describe_form(primitive: Primitive) -> &'static str {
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

/// Returns the length of the number at the start of `text`, or 0 if there is none. The syntax is
/// the ABNF rule `decimalValue` without `NaN` and `INF`.
pub(crate) fn number_length(text: &str) -> usize {
    let bytes = text.as_bytes();
    let skip_sign =
        |start: usize| start + usize::from(matches!(bytes.get(start), Some(b'+' | b'-')));
    // This gives the end of a run of digits, or `None` if there is no digit at `start`.
    let skip_digits = |start: usize| {
        let rest = bytes.iter().skip(start);
        let count = rest.take_while(|byte| byte.is_ascii_digit()).count();
        (count > 0).then_some(start + count)
    };
    let Some(mut end) = skip_digits(skip_sign(0)) else {
        return 0;
    };
    if bytes.get(end) == Some(&b'.') {
        end = skip_digits(end + 1).unwrap_or(end);
    }
    if matches!(bytes.get(end), Some(b'e' | b'E')) {
        end = skip_digits(skip_sign(end + 1)).unwrap_or(end);
    }
    end
}

fn is_nan_or_infinity(text: &str) -> bool {
    matches!(text, "NaN" | "INF" | "-INF")
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && number_length(text) == text.len()
}

/// Reads an integer. Forms such as `5.0` and `5e2` are accepted too, because some JSON writers use
/// them for whole numbers.
fn parse_integer(primitive: Primitive, text: &str) -> Result<Value<'static>, ParseFailure> {
    let value = match text.parse::<i64>() {
        Ok(value) => value,
        Err(_) => {
            let exact = parse_decimal(text)?;
            if !exact.is_integer() {
                return Err(ParseFailure::Malformed);
            }
            i64::try_from(exact).map_err(|_| ParseFailure::OutOfRange)?
        }
    };
    let fits = primitive
        .integer_range()
        .is_some_and(|range| range.contains(&value));
    if fits {
        Ok(Value::Integer(value))
    } else {
        Err(ParseFailure::OutOfRange)
    }
}

fn parse_float<F: FromStr + Copy>(text: &str, is_finite: fn(F) -> bool) -> Result<F, ParseFailure> {
    let is_special = is_nan_or_infinity(text);
    if !is_special && !is_number(text) {
        return Err(ParseFailure::Malformed);
    }
    let value = text.parse().map_err(|_| ParseFailure::Malformed)?;
    if is_special || is_finite(value) {
        Ok(value)
    } else {
        Err(ParseFailure::OutOfRange)
    }
}

/// Reads a decimal exactly, or fails. The parsers of `Decimal` are not used because they may round.
fn parse_decimal(text: &str) -> Result<Decimal, ParseFailure> {
    if !is_number(text) {
        return Err(if is_nan_or_infinity(text) {
            ParseFailure::OutOfRange
        } else {
            ParseFailure::Malformed
        });
    }
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let exponent: i32 = exponent.parse().map_err(|_| ParseFailure::OutOfRange)?;
    let unsigned = mantissa.trim_start_matches(['+', '-']);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let written_scale = fraction.len() as i64 - i64::from(exponent);

    let digits = format!("{whole}{fraction}");
    let without_trailing_zeros = digits.trim_end_matches('0');
    let trailing_zeros = digits.len() - without_trailing_zeros.len();
    let significant = without_trailing_zeros.trim_start_matches('0');
    let mut value = if significant.is_empty() {
        Decimal::ZERO
    } else {
        let sign = if text.starts_with('-') { -1 } else { 1 };
        decimal_from_digits(sign, significant, written_scale - trailing_zeros as i64)?
    };
    // Trailing zeros, as in "1.50", are restored as far as they fit.
    value.rescale(written_scale.clamp(value.scale().into(), Decimal::MAX_SCALE.into()) as u32);
    Ok(value)
}

/// Makes the decimal `sign * digits / 10^scale`, in which `scale` may be negative.
fn decimal_from_digits(sign: i128, digits: &str, scale: i64) -> Result<Decimal, ParseFailure> {
    /// The number of digits in `Decimal::MAX`.
    const MAX_DIGITS: i64 = 29;

    let does_not_fit = || {
        if digits.len() as i64 - scale >= MAX_DIGITS {
            ParseFailure::OutOfRange
        } else {
            ParseFailure::TooPrecise
        }
    };
    let appended_zeros = u32::try_from(-scale).unwrap_or(0);
    let magnitude = digits
        .parse::<i128>()
        .ok()
        .and_then(|number| number.checked_mul(10_i128.checked_pow(appended_zeros)?))
        .ok_or_else(does_not_fit)?;
    let scale = u32::try_from(scale.max(0)).map_err(|_| ParseFailure::TooPrecise)?;
    Decimal::try_from_i128_with_scale(sign * magnitude, scale).map_err(|_| does_not_fit())
}

/// Reads base64 in either alphabet. The specification asks for base64url, but many clients send the
/// standard alphabet.
fn parse_binary(text: &str) -> Result<Value<'static>, ParseFailure> {
    let bytes = URL_SAFE_PAD_INDIFFERENT
        .decode(text)
        .or_else(|_| STANDARD_PAD_INDIFFERENT.decode(text));
    bytes
        .map(|bytes| Value::Binary(bytes.into()))
        .map_err(|_| ParseFailure::Malformed)
}

/// Displays a primitive value in the form that [`parse`] reads.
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

/// Writes a finite float, given its `Debug` text. Unlike `Display`, `Debug` switches to an exponent
/// for very large and very small numbers.
fn write_float(f: &mut fmt::Formatter<'_>, debug: String) -> fmt::Result {
    f.write_str(debug.strip_suffix(".0").unwrap_or(&debug))
}

/// Reads a number that has no declared type. The result is an integer if possible, a decimal if a
/// double would lose digits that a decimal keeps, and otherwise a double.
pub(crate) fn parse_untyped_number(text: &str) -> Result<Value<'static>, ValueError> {
    if let Ok(value) = text.parse() {
        return Ok(Value::Integer(value));
    }
    let double = parse(Primitive::Double, text)?;
    Ok(match parse_decimal(text) {
        Ok(exact) if parse_decimal(&Text(&double).to_string()).ok() != Some(exact) => {
            Value::Decimal(exact)
        }
        _ => double,
    })
}
