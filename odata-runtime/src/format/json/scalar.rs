//! Writes names and primitive values straight to bytes.

use std::io::Write;

use chrono::Datelike;

use super::geo;
use crate::format::{LinkBuilder, Metadata, Style, Version};
use crate::model::ValueKind;
use crate::support::json::write_string;
use crate::support::limits::Limits;
use crate::value::text::Text;
use crate::value::{Primitive, Value};

/// The same text as [`Text`] gives, without the cost of a formatter.
fn write_decimal(out: &mut Vec<u8>, digits: i64, scale: usize) {
    let mut buffer = itoa::Buffer::new();
    let text = buffer.format(digits.unsigned_abs()).as_bytes();
    let (whole, fraction) = text.split_at(text.len().saturating_sub(scale));
    out.extend((digits < 0).then_some(b'-'));
    write_digits(out, if whole.is_empty() { b"0" } else { whole });
    if scale > 0 {
        out.push(b'.');
        (fraction.len()..scale).for_each(|_| out.push(b'0'));
        write_digits(out, fraction);
    }
}

/// A few bytes are written sooner one by one than by a call that copies them.
#[inline]
fn write_digits(out: &mut Vec<u8>, digits: &[u8]) {
    digits.iter().for_each(|digit| out.push(*digit));
}

fn write_date(out: &mut Vec<u8>, year: u32, month: u32, day: u32) {
    let digit = |number: u32| b'0' + (number % 10) as u8;
    let ([a, b, c, d], [e, f, g, h]) = (
        [year / 1000, year / 100, year / 10, year].map(digit),
        [month / 10, month, day / 10, day].map(digit),
    );
    out.extend_from_slice(&[b'"', a, b, c, d, b'-', e, f, b'-', g, h, b'"']);
}

pub(super) struct Writer<'a> {
    pub(super) out: Vec<u8>,
    pub(super) links: LinkBuilder<'a>,
    pub(super) style: &'a Style,
    pub(super) limits: &'a Limits,
}

impl Writer<'_> {
    /// Starts a member of an object or an array.
    pub(super) fn next(&mut self) {
        if !matches!(self.out.last(), Some(b'{' | b'[')) {
            self.out.push(b',');
        }
    }

    /// Starts a member whose name is an identifier, which has nothing to escape.
    pub(super) fn identifier(&mut self, name: &str) {
        self.next();
        self.out.push(b'"');
        self.out.extend_from_slice(name.as_bytes());
        self.out.extend_from_slice(b"\":");
    }

    pub(super) fn name(&mut self, name: &str) {
        self.next();
        write_string(&mut self.out, name);
        self.out.push(b':');
    }

    /// Starts the control information of a property, or with an empty name that of the object.
    pub(super) fn control(&mut self, property: &str, name: &str) {
        let prefix = if self.links.version == Version::V4 {
            "@odata."
        } else {
            "@"
        };
        if !property.is_empty() {
            return self.name(&[property, prefix, name].concat());
        }
        self.next();
        for part in ["\"", prefix, name, "\":"] {
            self.out.extend_from_slice(part.as_bytes());
        }
    }

    pub(super) fn control_text(&mut self, property: &str, name: &str, text: &str) {
        self.control(property, name);
        write_string(&mut self.out, text);
    }

    pub(super) fn count(&mut self, property: &str, count: Option<usize>) {
        if let Some(count) = count {
            self.control(property, "count");
            self.scalar(
                &Value::Integer(count as i64),
                ValueKind::Primitive(Primitive::Int64),
                None,
            );
        }
    }

    /// Such a response is refused, so there is no use in going on.
    pub(super) fn is_overfull(&self) -> bool {
        self.out.len() > self.limits.held_bytes.value
    }

    pub(super) fn is_full(&self) -> bool {
        self.style.metadata == Metadata::Full
    }

    pub(super) fn has_metadata(&self) -> bool {
        self.style.metadata != Metadata::None
    }

    fn plain(&mut self, value: &Value<'_>, quoted: bool) {
        let quote = if quoted { "\"" } else { "" };
        let _ = write!(self.out, "{quote}{}{quote}", Text(value));
    }

    #[inline]
    pub(super) fn scalar(&mut self, value: &Value<'_>, kind: ValueKind, srid: Option<u32>) {
        match (value, kind) {
            (Value::String(text), _) => write_string(&mut self.out, text),
            (Value::Integer(number), ValueKind::Enum(id)) => {
                write_string(&mut self.out, &self.links.model[id].text(*number))
            }
            (Value::Integer(_), ValueKind::Primitive(Primitive::Int64 | Primitive::Decimal))
                if self.style.ieee754 =>
            {
                self.plain(value, true)
            }
            (Value::Integer(number), _) => write_digits(
                &mut self.out,
                itoa::Buffer::new().format(*number).as_bytes(),
            ),
            (Value::Decimal(number), _) => {
                match (
                    i64::try_from(number.mantissa()),
                    self.style.ieee754 && kind != ValueKind::Untyped,
                ) {
                    (Ok(digits), false) => {
                        write_decimal(&mut self.out, digits, number.scale() as usize)
                    }
                    (_, quoted) => self.plain(value, quoted),
                }
            }
            (Value::Date(date), _) if (0..10_000).contains(&date.year()) => {
                write_date(&mut self.out, date.year() as u32, date.month(), date.day())
            }
            (Value::Single(_) | Value::Double(_), _) => {
                self.plain(value, !value.to_double().is_some_and(f64::is_finite))
            }
            (Value::Boolean(true), _) => self.out.extend_from_slice(b"true"),
            (Value::Boolean(false), _) => self.out.extend_from_slice(b"false"),
            (Value::Null | Value::Stream(_), _) => self.out.extend_from_slice(b"null"),
            (Value::Spatial(spatial), _) => geo::write(spatial, srid).write(&mut self.out),

            _ => self.plain(value, true),
        }
    }

    /// Gives a property's type, unless its JSON shows it (JSON Format 4.5.3).
    pub(super) fn type_of(&mut self, property: &str, value: &Value<'_>, kind: ValueKind) {
        use Primitive::{Boolean, Double, Int32, String};
        let collection = matches!(value, Value::Collection(_));
        let evident = match (kind, value) {
            (ValueKind::Untyped, _) | (_, Value::Null | Value::Structured(_)) => true,
            (ValueKind::Primitive(Double), Value::Double(number)) => number.is_finite(),
            (ValueKind::Primitive(Boolean | String | Int32), _) => !collection,
            _ => false,
        };
        if !evident && self.has_metadata() {
            let name = if let ValueKind::Primitive(primitive) = kind {
                primitive.short_name()
            } else {
                self.links.model.kind_name(kind)
            };
            let hash =
                if matches!(kind, ValueKind::Primitive(_)) && self.links.version == Version::V401 {
                    ""
                } else {
                    "#"
                };
            self.control_text(
                property,
                "type",
                &if collection {
                    format!("{hash}Collection({name})")
                } else {
                    format!("{hash}{name}")
                },
            );
        }
    }
}
