//! A JSON value that keeps the digits of its numbers and the order of its members.

use std::collections::BTreeSet;
use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE;
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::error::{Code, Result};
use crate::support::limits::Limit;
use crate::support::wording::excerpt;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Json {
    #[default]
    Null,
    Bool(bool),
    Number(String),
    String(String),
    Array(Vec<Json>),
    Object(Vec<(String, Json)>),
}

/// An object's members, with their values still as text.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::with_capacity(8)))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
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

fn from_text<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T> {
    serde_json::from_str(text)
        .map_err(|error| Code::InvalidBody.error(format!("The body is not JSON: {error}")))
}

/// Whether a media type is JSON, text, or neither.
fn family(media_type: &str) -> Option<mime::Name<'static>> {
    let media_type: mime::Mime = media_type.parse().ok()?;
    let is_json = media_type.subtype() == mime::JSON || media_type.suffix() == Some(mime::JSON);
    if is_json {
        Some(mime::JSON)
    } else {
        (media_type.type_() == mime::TEXT).then_some(mime::TEXT)
    }
}

impl Json {
    pub(crate) fn parse(text: &str, nesting: Limit) -> Result<Self> {
        // An object is checked as its members are read.
        Self::from_raw(
            if text.starts_with('{') {
                text
            } else {
                from_text::<&RawValue>(text)?.get()
            },
            nesting,
            0,
        )
    }

    fn from_raw(text: &str, nesting: Limit, depth: usize) -> Result<Self> {
        nesting.check(depth, "The nesting of the body")?;
        let inner = |raw: &RawValue| Self::from_raw(raw.get(), nesting, depth + 1);
        Ok(match text.as_bytes().first() {
            Some(b'{') => {
                let Members(members) = from_text(text)?;
                let mut names = BTreeSet::new();
                if let Some((name, _)) = members.iter().find(|(name, _)| !names.insert(name)) {
                    return Err(Code::InvalidBody.error(format!(
                        "The body has '{}' twice in one object",
                        excerpt(name)
                    )));
                }
                let mut all = Vec::with_capacity(members.len());
                members
                    .into_iter()
                    .try_for_each(|(name, raw)| inner(raw).map(|value| all.push((name, value))))?;
                Self::Object(all)
            }
            Some(b'[') => Self::Array(
                from_text::<Vec<&RawValue>>(text)?
                    .into_iter()
                    .map(inner)
                    .collect::<Result<_>>()?,
            ),
            Some(b'"') => match text
                .get(1..text.len() - 1)
                .filter(|plain| !plain.contains('\\'))
            {
                Some(plain) => Self::string(plain),
                None => Self::String(from_text(text)?),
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

    pub(crate) fn get(&self, name: &str) -> Option<&Self> {
        let Self::Object(members) = self else {
            return None;
        };
        members
            .iter()
            .find(|(known, _)| known == name)
            .map(|(_, value)| value)
    }

    pub(crate) fn as_str(&self) -> Option<&str> {
        if let Self::String(text) = self {
            Some(text)
        } else {
            None
        }
    }

    /// What it is, for errors.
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

    /// Content of any media type inside JSON: JSON as it is, text as a string, the rest in base64url (JSON Format 9).
    pub(crate) fn embedding(media_type: &str, bytes: &[u8], nesting: Limit) -> Self {
        let native = std::str::from_utf8(bytes)
            .ok()
            .and_then(|text| match family(media_type)? {
                mime::JSON => Self::parse(text, nesting).ok(),
                _ => Some(Self::string(text)),
            });
        native.unwrap_or_else(|| Self::String(URL_SAFE.encode(bytes)))
    }

    /// The reverse of [`Self::embedding`], unless the content is in base64url.
    pub(crate) fn native_bytes(&self, media_type: &str) -> Option<Vec<u8>> {
        if family(media_type)? == mime::JSON {
            Some(self.to_bytes())
        } else {
            self.as_str().map(Vec::from)
        }
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.write(&mut out);
        out
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        match self {
            Self::Null => out.extend(b"null"),
            Self::Bool(value) => out.extend(value.to_string().bytes()),
            Self::Number(digits) => out.extend(digits.bytes()),
            Self::String(text) => write_string(out, text),
            Self::Array(items) => {
                out.push(b'[');
                for (position, item) in items.iter().enumerate() {
                    out.extend((position > 0).then_some(b','));
                    item.write(out);
                }
                out.push(b']');
            }
            Self::Object(members) => {
                out.push(b'{');
                for (position, (name, value)) in members.iter().enumerate() {
                    out.extend((position > 0).then_some(b','));
                    write_string(out, name);
                    out.push(b':');
                    value.write(out);
                }
                out.push(b'}');
            }
        }
    }
}

/// Pieces of a fixed size are checked all at once. The last one overlaps the one before it.
fn needs_escapes(bytes: &[u8]) -> bool {
    fn any(bytes: &[u8]) -> bool {
        bytes.iter().fold(false, |found, byte| {
            found | (*byte < 0x20) | (*byte == b'"') | (*byte == b'\\')
        })
    }
    match (
        bytes.last_chunk::<16>(),
        bytes.first_chunk::<8>().zip(bytes.last_chunk::<8>()),
    ) {
        (Some(last), _) => any(last) || bytes.as_chunks::<16>().0.iter().any(|piece| any(piece)),
        (None, Some((first, last))) => any([*first, *last].as_flattened()),
        (None, None) => any(bytes),
    }
}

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
