//! Writes primitive and enumeration values as JSON.

use std::io::Write;

use chrono::Datelike;

use super::geo;
use super::writer::JsonWriter;
use crate::format::legacy::InstantType;
use crate::format::{PayloadType, Syntax, Version, legacy};
use crate::model::ValueKind;
use crate::support::json::write_string;
use crate::value::text::Text;
use crate::value::{Primitive, Value};

impl JsonWriter<'_> {
    /// Writes a value of type `kind` in the JSON of version 4. `srid` is the reference system that
    /// the model declares for a spatial value.
    ///
    /// As a call, it would add 4% to the instructions of a page of 100 entities.
    #[inline(always)]
    pub(super) fn write_scalar(&mut self, value: &Value<'_>, kind: ValueKind, srid: Option<u32>) {
        match (value, kind) {
            (Value::String(text), _) => write_string(&mut self.out, text),
            (Value::Integer(number), ValueKind::Enum(id)) => {
                write_string(&mut self.out, &self.links.model[id].format_value(*number))
            }
            (Value::Integer(_), ValueKind::Primitive(Primitive::Int64 | Primitive::Decimal))
                if self.style.ieee754 =>
            {
                self.write_quoted(value)
            }
            (Value::Integer(number), _) => {
                let mut buffer = itoa::Buffer::new();
                write_digits(&mut self.out, buffer.format(*number).as_bytes())
            }
            (Value::Decimal(_), _) if self.style.ieee754 && kind != ValueKind::Untyped => {
                self.write_quoted(value)
            }
            (Value::Decimal(number), _) => match i64::try_from(number.mantissa()) {
                Ok(mantissa) => write_decimal(&mut self.out, mantissa, number.scale() as usize),
                Err(_) => self.write_unquoted(value),
            },
            (Value::Date(date), _) if (0..10_000).contains(&date.year()) => {
                write_date(&mut self.out, date.year() as u32, date.month(), date.day())
            }
            (Value::Single(_) | Value::Double(_), _) => {
                // JSON has no numbers for `NaN` and the infinities.
                if value.to_double().is_some_and(f64::is_finite) {
                    self.write_unquoted(value)
                } else {
                    self.write_quoted(value)
                }
            }
            (Value::Boolean(true), _) => self.out.extend_from_slice(b"true"),
            (Value::Boolean(false), _) => self.out.extend_from_slice(b"false"),
            (Value::Null | Value::Stream(_), _) => self.out.extend_from_slice(b"null"),
            (Value::Spatial(spatial), _) => geo::to_json(spatial, srid).write(&mut self.out),
            _ => self.write_quoted(value),
        }
    }

    /// Writes a value in verbose JSON or JSON light.
    pub(super) fn write_legacy_scalar(&mut self, value: &Value<'_>, ty: PayloadType) {
        // Clients parse times according to the version, and in 3.0 they expect ISO 8601.
        let uses_verbose_dates = self.links.version < Version::V3;
        let is_quoted = match ty.kind {
            ValueKind::Primitive(
                Primitive::Byte | Primitive::SByte | Primitive::Single | Primitive::Double,
            ) => self.style.syntax == Syntax::Verbose,
            ValueKind::Primitive(
                Primitive::Boolean | Primitive::Int16 | Primitive::Int32 | Primitive::String,
            ) => false,
            kind => matches!(kind, ValueKind::Primitive(_)),
        };
        match value {
            Value::Date(date) if uses_verbose_dates => {
                self.write_verbose_date(&legacy::verbose_json_date(*date))
            }
            Value::DateTimeOffset(instant) if uses_verbose_dates => {
                self.write_verbose_date(&legacy::verbose_json_instant(instant, InstantType::of(ty)))
            }
            Value::Spatial(spatial) => {
                geo::to_json_with_crs(&ty.conform_spatial(spatial), ty.srid).write(&mut self.out)
            }
            _ if is_quoted => write_string(&mut self.out, &legacy::text(value, ty)),
            _ => self.write_scalar(value, ty.kind, None),
        }
    }

    /// Writes a time of the form `/Date(…)/`. The slashes are escaped, because clients tell a time
    /// from a string by the escapes.
    fn write_verbose_date(&mut self, text: &str) {
        self.out.push(b'"');
        self.out
            .extend_from_slice(text.replace('/', "\\/").as_bytes());
        self.out.push(b'"');
    }

    /// Writes the text of a value as a JSON string. The text must have nothing to escape.
    fn write_quoted(&mut self, value: &Value<'_>) {
        self.out.push(b'"');
        self.write_unquoted(value);
        self.out.push(b'"');
    }

    fn write_unquoted(&mut self, value: &Value<'_>) {
        // Writing to a `Vec` cannot fail.
        let _ = write!(self.out, "{}", Text(value));
    }
}

/// Writes a decimal with `scale` digits after the point. The text is the same as [`Text`] gives,
/// without the cost of a formatter.
fn write_decimal(out: &mut Vec<u8>, mantissa: i64, scale: usize) {
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(mantissa.unsigned_abs()).as_bytes();
    let (whole, fraction) = digits.split_at(digits.len().saturating_sub(scale));
    if mantissa < 0 {
        out.push(b'-');
    }
    write_digits(out, if whole.is_empty() { b"0" } else { whole });
    if scale > 0 {
        out.push(b'.');
        for _ in fraction.len()..scale {
            out.push(b'0');
        }
        write_digits(out, fraction);
    }
}

/// Appends the bytes one at a time, which for so few bytes is faster than a call to `memcpy`.
#[inline]
fn write_digits(out: &mut Vec<u8>, digits: &[u8]) {
    for digit in digits {
        out.push(*digit);
    }
}

/// Writes `"YYYY-MM-DD"`. The year must have at most four digits.
fn write_date(out: &mut Vec<u8>, year: u32, month: u32, day: u32) {
    let last_digit = |number: u32| b'0' + (number % 10) as u8;
    let [y1, y2, y3, y4] = [year / 1000, year / 100, year / 10, year].map(last_digit);
    let [m1, m2] = [month / 10, month].map(last_digit);
    let [d1, d2] = [day / 10, day].map(last_digit);
    out.extend_from_slice(&[b'"', y1, y2, y3, y4, b'-', m1, m2, b'-', d1, d2, b'"']);
}
