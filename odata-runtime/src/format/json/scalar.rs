//! Writes names and primitive values straight to bytes.

use std::io::Write;

use super::geo;
use crate::format::{Links, Metadata, Style, Version};
use crate::limits::Limits;
use crate::model::Kind;
use crate::value::text::Text;
use crate::value::{Primitive, Value};

pub(super) fn write_string(out: &mut Vec<u8>, text: &str) {
    // Writing to a vector cannot fail.
    let _ = serde_json::to_writer(out, text);
}

pub(super) struct Writer<'a> {
    pub(super) out: Vec<u8>,
    pub(super) links: Links<'a>,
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
        let prefix = if self.links.version == Version::V4 { "@odata." } else { "@" };
        self.name(&[property, prefix, name].concat());
    }

    pub(super) fn control_text(&mut self, property: &str, name: &str, text: &str) {
        self.control(property, name);
        write_string(&mut self.out, text);
    }

    pub(super) fn count(&mut self, property: &str, count: Option<usize>) {
        if let Some(count) = count {
            self.control(property, "count");
            self.scalar(&Value::Integer(count as i64), Kind::Primitive(Primitive::Int64), None);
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

    pub(super) fn scalar(&mut self, value: &Value<'_>, kind: Kind, srid: Option<u32>) {
        match (value, kind) {
            (Value::String(text), _) => write_string(&mut self.out, text),
            (Value::Integer(number), Kind::Enum(id)) => {
                write_string(&mut self.out, &self.links.model[id].text(*number))
            }
            (Value::Integer(_), Kind::Primitive(Primitive::Int64 | Primitive::Decimal)) if self.style.ieee754 => {
                self.plain(value, true)
            }
            (Value::Integer(number), _) => self.out.extend_from_slice(itoa::Buffer::new().format(*number).as_bytes()),
            (Value::Decimal(_), _) => self.plain(value, self.style.ieee754 && kind != Kind::Untyped),
            (Value::Single(_) | Value::Double(_), _) => {
                self.plain(value, !value.to_double().is_some_and(f64::is_finite))
            }
            (Value::Null | Value::Boolean(_), _) => self.plain(value, false),
            (Value::Spatial(spatial), _) => geo::write(spatial, srid).write(&mut self.out),
            (Value::Stream(_), _) => self.plain(&Value::Null, false),
            _ => self.plain(value, true),
        }
    }

    /// Gives a property's type, unless its JSON shows it (JSON Format 4.5.3).
    pub(super) fn type_of(&mut self, property: &str, value: &Value<'_>, kind: Kind) {
        use Primitive::{Boolean, Double, Int32, String};
        let collection = matches!(value, Value::Collection(_));
        let evident = match (kind, value) {
            (Kind::Untyped, _) | (_, Value::Null | Value::Structured(_)) => true,
            (Kind::Primitive(Double), Value::Double(number)) => number.is_finite(),
            (Kind::Primitive(Boolean | String | Int32), _) => !collection,
            _ => false,
        };
        if !evident && self.has_metadata() {
            let name = if let Kind::Primitive(primitive) = kind {
                primitive.short_name()
            } else {
                self.links.model.kind_name(kind)
            };
            let hash = if matches!(kind, Kind::Primitive(_)) && self.links.version == Version::V401 { "" } else { "#" };
            self.control_text(
                property,
                "type",
                &if collection { format!("{hash}Collection({name})") } else { format!("{hash}{name}") },
            );
        }
    }
}
