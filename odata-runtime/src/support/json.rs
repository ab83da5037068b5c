//! A JSON value that keeps the digits of its numbers and the order of its members.

use std::collections::BTreeSet;
use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE;
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::error::{Code, Result};
use crate::support::limits::Limit;
use crate::support::media_type::MediaType;
use crate::support::wording::excerpt;

/// A JSON value.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Json {
    #[default]
    Null,
    Bool(bool),
    /// A number, exactly as it was written.
    Number(String),
    String(String),
    Array(Vec<Json>),
    Object(Vec<(String, Json)>),
}

/// The members of an object, with their values still as text. The type is its own serde visitor.
struct RawMembers<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for RawMembers<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::with_capacity(8)))
    }
}

impl<'de> Visitor<'de> for RawMembers<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

/// Deserializes text, and reports a syntax error as a fault of the request's body.
fn from_text<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T> {
    serde_json::from_str(text)
        .map_err(|error| Code::InvalidBody.error(format!("The body is not JSON: {error}")))
}

/// The kinds of media type whose content JSON can hold without base64url.
#[derive(Clone, Copy)]
enum MediaFamily {
    Json,
    Text,
}

impl MediaFamily {
    /// The family of a media type, or `None` if the type is malformed or neither JSON nor text.
    fn of(media_type: &str) -> Option<Self> {
        let media_type = MediaType::parse_well_formed(media_type)?;
        if media_type.is_json() {
            Some(Self::Json)
        } else if media_type.top_level_type() == "text" {
            Some(Self::Text)
        } else {
            None
        }
    }
}

impl Json {
    /// Parses a body. An object that has a name twice is refused, as is nesting beyond the limit.
    pub(crate) fn parse(text: &str, nesting: Limit) -> Result<Self> {
        // The syntax of an object is checked as its members are read. Any other value is checked
        // and trimmed here.
        let raw = if text.starts_with('{') {
            text
        } else {
            from_text::<&RawValue>(text)?.get()
        };
        Self::from_raw(raw, nesting, 0)
    }

    /// Converts the text of one value. Unless the value is an object, its syntax has been checked.
    fn from_raw(text: &str, nesting: Limit, depth: usize) -> Result<Self> {
        nesting.check(depth, "The nesting of the body")?;
        let parse_child = |raw: &RawValue| Self::from_raw(raw.get(), nesting, depth + 1);
        Ok(match text.as_bytes().first() {
            Some(b'{') => {
                let RawMembers(raw_members) = from_text(text)?;
                let mut names = BTreeSet::new();
                if let Some((name, _)) = raw_members.iter().find(|(name, _)| !names.insert(name)) {
                    return Err(Code::InvalidBody.error(format!(
                        "The body has '{}' twice in one object",
                        excerpt(name)
                    )));
                }
                let mut members = Vec::with_capacity(raw_members.len());
                for (name, raw) in raw_members {
                    members.push((name, parse_child(raw)?));
                }
                Self::Object(members)
            }
            Some(b'[') => {
                let items: Vec<&RawValue> = from_text(text)?;
                Self::Array(items.into_iter().map(parse_child).collect::<Result<_>>()?)
            }
            Some(b'"') => match text.get(1..text.len() - 1) {
                Some(unquoted) if !unquoted.contains('\\') => Self::string(unquoted),
                _ => Self::String(from_text(text)?),
            },
            Some(b't' | b'f') => Self::Bool(text == "true"),
            Some(b'n') => Self::Null,
            _ => Self::Number(text.to_owned()),
        })
    }

    pub(crate) fn object<N: Into<String>>(members: impl IntoIterator<Item = (N, Self)>) -> Self {
        Self::Object(
            members
                .into_iter()
                .map(|(name, value)| (name.into(), value))
                .collect(),
        )
    }

    pub(crate) fn string(text: impl Into<String>) -> Self {
        Self::String(text.into())
    }

    /// The member with this name, or `None` if there is none or the value is not an object.
    pub(crate) fn get(&self, name: &str) -> Option<&Self> {
        let Self::Object(members) = self else {
            return None;
        };
        members
            .iter()
            .find(|(member_name, _)| member_name == name)
            .map(|(_, value)| value)
    }

    pub(crate) fn as_str(&self) -> Option<&str> {
        if let Self::String(text) = self {
            Some(text)
        } else {
            None
        }
    }

    /// The kind of the value, such as "a number", for error messages.
    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Bool(_) => "a Boolean",
            Self::Number(_) => "a number",
            Self::String(_) => "a string",
            Self::Array(_) => "an array",
            Self::Object(_) => "an object",
        }
    }

    /// Embeds content of any media type in JSON: JSON as it is, text as a string, and anything else
    /// in base64url (JSON Format 9).
    pub(crate) fn embed(media_type: &str, bytes: &[u8], nesting: Limit) -> Self {
        let native =
            std::str::from_utf8(bytes)
                .ok()
                .and_then(|text| match MediaFamily::of(media_type)? {
                    MediaFamily::Json => Self::parse(text, nesting).ok(),
                    MediaFamily::Text => Some(Self::string(text)),
                });
        native.unwrap_or_else(|| Self::String(URL_SAFE.encode(bytes)))
    }

    /// The content that [`Self::embed`] has embedded as JSON or as text. Returns `None` if the
    /// media type calls for base64url, or if text is not a string.
    pub(crate) fn embedded_bytes(&self, media_type: &str) -> Option<Vec<u8>> {
        match MediaFamily::of(media_type)? {
            MediaFamily::Json => Some(self.to_bytes()),
            MediaFamily::Text => self.as_str().map(Vec::from),
        }
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.write(&mut out);
        out
    }

    /// Appends the value to `out`, with no white space.
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        match self {
            Self::Null => out.extend(b"null"),
            Self::Bool(value) => out.extend(value.to_string().bytes()),
            Self::Number(digits) => out.extend(digits.bytes()),
            Self::String(text) => write_string(out, text),
            Self::Array(items) => {
                out.push(b'[');
                for (position, item) in items.iter().enumerate() {
                    if position > 0 {
                        out.push(b',');
                    }
                    item.write(out);
                }
                out.push(b']');
            }
            Self::Object(members) => {
                out.push(b'{');
                for (position, (name, value)) in members.iter().enumerate() {
                    if position > 0 {
                        out.push(b',');
                    }
                    write_string(out, name);
                    out.push(b':');
                    value.write(out);
                }
                out.push(b'}');
            }
        }
    }
}

/// Whether a string has a byte that JSON must escape.
///
/// Chunks of a fixed size are checked without branches, so that the compiler can check all their
/// bytes at once. The last chunk may overlap the one before it.
fn needs_escapes(bytes: &[u8]) -> bool {
    fn has_special(bytes: &[u8]) -> bool {
        bytes.iter().fold(false, |found, byte| {
            found | (*byte < 0x20) | (*byte == b'"') | (*byte == b'\\')
        })
    }
    if let Some(last) = bytes.last_chunk::<16>() {
        let (chunks, _) = bytes.as_chunks::<16>();
        return has_special(last) || chunks.iter().any(|chunk| has_special(chunk));
    }
    if let (Some(first), Some(last)) = (bytes.first_chunk::<8>(), bytes.last_chunk::<8>()) {
        return has_special([*first, *last].as_flattened());
    }
    has_special(bytes)
}

/// Appends `text` to `out` as a JSON string, with its quotes.
pub(crate) fn write_string(out: &mut Vec<u8>, text: &str) {
    if needs_escapes(text.as_bytes()) {
        // Writing to a vector cannot fail.
        let _ = serde_json::to_writer(out, text);
        return;
    }
    out.reserve(text.len() + 2);
    out.push(b'"');
    out.extend_from_slice(text.as_bytes());
    out.push(b'"');
}
