//! Generates values, above all those on which stores tend to disagree, and writes them as literals.

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::generator::Generator;
use crate::model::{Property, ValueKind};
use crate::support::json::Json;
use crate::value::Primitive;

/// The characters of a literal that are percent-encoded in a URL.
const RESERVED: &AsciiSet = &CONTROLS
    .add(b'%')
    .add(b'&')
    .add(b'+')
    .add(b'#')
    .add(b'/')
    .add(b'?')
    .add(b'"')
    .add(b'\\');

/// Strings that test wildcards, quoting, case, white space and the order of code points.
const EDGE_STRINGS: [&str; 22] = [
    "",
    "%",
    "_",
    "a%",
    "_d_",
    "'",
    "\"",
    "\\",
    "*",
    "[a]",
    "a",
    "A",
    "b",
    "Z",
    " a ",
    "\ta\u{a0}",
    "é",
    "É",
    "ß",
    "İ",
    "😀",
    "\u{ff5e}",
];

pub(super) fn percent_encode(text: &str) -> String {
    utf8_percent_encode(text, RESERVED).to_string()
}

/// The edge cases of a primitive type, separated by spaces. Times have whole microseconds, which is
/// the precision that databases keep.
fn edge_texts(primitive: Primitive) -> &'static str {
    match primitive {
        Primitive::Byte => "0 1 2 7 255",
        Primitive::SByte => "0 1 -1 127 -128",
        Primitive::Int16 => "0 1 2 -1 7 12 32767 -32768",
        Primitive::Int32 => "0 1 2 3 -1 -7 10 2147483647 -2147483648",
        Primitive::Int64 => "0 1 2 -1 7 9007199254740993 9223372036854775807 -9223372036854775808",
        Primitive::Decimal => {
            "0 1 3 0.1 1.50 2.5 -2.5 10 9.99 0.0001 123456789012345.6789 \
             79228162514264337593543950335"
        }
        Primitive::Single => "0 1 0.1 2.5 -0.5 16777216 3e38 NaN INF -INF",
        Primitive::Double => "0 1 0.1 2.5 -0.5 -3.5 1e-300 1.7e308 NaN INF -INF",
        Primitive::Date => "0001-01-01 1969-12-31 2000-01-01 2024-02-29 2025-01-02 9999-12-31",
        Primitive::TimeOfDay => "00:00:00 09:05:07 12:00:00.5 23:59:59.999999",
        Primitive::DateTimeOffset => {
            "1969-12-31T23:59:59.999999Z 2024-02-29T23:30:00-05:00 2024-03-01T04:30:00Z \
             2025-01-01T00:15:00.25+05:45"
        }
        Primitive::Duration => "PT0S PT0.000001S PT90M -PT1.5S P1D P400DT1H",
        Primitive::Guid => {
            "00000000-0000-0000-0000-000000000001 01000000-0000-0000-0000-000000000000 \
             ffffffff-ffff-ffff-ffff-ffffffffffff"
        }
        // The leading space gives the empty value.
        Primitive::Binary => " AA AAE QQ _w",
        Primitive::Boolean | Primitive::String | Primitive::Stream | Primitive::Spatial(..) => "",
    }
}

pub(super) fn is_number(kind: ValueKind) -> bool {
    use Primitive::*;
    matches!(
        kind,
        ValueKind::Primitive(Byte | SByte | Int16 | Int32 | Int64 | Decimal | Single | Double)
    )
}

impl Generator<'_> {
    /// A random edge case of a kind of value, or null if that kind has none.
    pub(super) fn edge_value(&self, kind: ValueKind) -> Json {
        match kind {
            ValueKind::Enum(id) => self
                .pick(self.model[id].members())
                .map_or(Json::Null, |(name, _)| Json::string(name)),
            ValueKind::Primitive(Primitive::Boolean) => Json::Bool(self.one_in(2)),
            ValueKind::Primitive(Primitive::String) => {
                Json::string(self.pick(EDGE_STRINGS).unwrap_or_default())
            }
            ValueKind::Primitive(Primitive::Stream | Primitive::Spatial(..))
            | ValueKind::Untyped
            | ValueKind::Struct(_) => Json::Null,
            ValueKind::Primitive(primitive) => match self.pick_word(edge_texts(primitive)) {
                // JSON has no number for `NaN`, `INF` and `-INF`, which are written as strings.
                text if is_number(kind) && !text.contains('N') => Json::Number(text.to_owned()),
                text => Json::string(text),
            },
        }
    }

    /// A value that the property has somewhere in the data, or else an edge case of its type.
    pub(super) fn property_value(&self, property: &Property) -> Json {
        self.drop_one_in(3, self.pick_sample(property))
            .unwrap_or_else(|| self.edge_value(property.ty.kind))
    }

    /// A JSON value as a percent-encoded literal for a URL.
    pub(super) fn literal(&self, kind: ValueKind, value: &Json) -> String {
        let text = match value {
            Json::Bool(value) => return value.to_string(),
            Json::Number(text) | Json::String(text) => percent_encode(&text.replace('\'', "''")),
            _ => return "null".to_owned(),
        };
        match kind {
            ValueKind::Enum(id) => format!("{}'{text}'", self.model[id].name.qualified),
            ValueKind::Primitive(Primitive::String) => format!("'{text}'"),
            ValueKind::Primitive(Primitive::Duration) => format!("duration'{text}'"),
            ValueKind::Primitive(Primitive::Binary) => format!("binary'{text}'"),
            _ => text,
        }
    }

    /// A few characters of a value of the property, perhaps in another case.
    pub(super) fn substring(&self, property: &Property) -> String {
        let value = self.property_value(property);
        let start = self.below(3);
        let length = 1 + self.below(4);
        let characters = value.as_str().unwrap_or("a").chars();
        let text: String = characters.skip(start).take(length).collect();
        if self.one_in(4) {
            text.to_uppercase()
        } else {
            text
        }
    }
}
