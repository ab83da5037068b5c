//! Reading and writing of XML, independent of any OData payload.

mod name;
mod read;
mod write;

use std::borrow::Cow;

pub(super) use name::{escape_name, unescape_name};
pub(super) use read::{XmlElement, XmlNamespace, malformed};
pub(super) use write::{XmlAttributes, XmlWriter};

/// Whether XML 1.0 forbids a character, even as a character reference.
fn is_illegal(character: char) -> bool {
    matches!(
        character,
        '\0'..='\x08' | '\x0b' | '\x0c' | '\x0e'..='\x1f' | '\u{fffe}' | '\u{ffff}'
    )
}

/// Replaces each character that XML forbids with U+FFFD.
pub(super) fn replace_illegal_characters(text: &str) -> Cow<'_, str> {
    if text.contains(is_illegal) {
        text.replace(is_illegal, "\u{fffd}").into()
    } else {
        text.into()
    }
}
