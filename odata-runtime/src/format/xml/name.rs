//! Turns any text into the name of an XML element and back, with the `_xHHHH_` escapes of SQL/XML.

use std::borrow::Cow;

/// Makes an element name of any text. A character that a name cannot have becomes `_xHHHH_`, and
/// the empty text becomes `_x_`.
pub(crate) fn escape_name(text: &str) -> Cow<'_, str> {
    if text.is_empty() {
        return "_x_".into();
    }
    let is_valid_name = text
        .char_indices()
        .all(|(offset, character)| is_allowed_unescaped(text, offset, character));
    if is_valid_name {
        return text.into();
    }
    let mut name = String::new();
    for (offset, character) in text.char_indices() {
        // Any `_x` could combine with the escapes that follow and pass for the start of an escape.
        let resembles_escape = text
            .get(offset..)
            .is_some_and(|rest| rest.starts_with("_x"));
        if is_allowed_unescaped(text, offset, character) && !resembles_escape {
            name.push(character);
            continue;
        }
        name += &match u32::from(character) {
            code @ ..0x1_0000 => format!("_x{code:04X}_"),
            code => format!("_x{code:08X}_"),
        };
    }
    name.into()
}

/// Restores the text that [`escape_name`] made an element name of.
pub(crate) fn unescape_name(mut name: &str) -> String {
    let mut text = String::new();
    loop {
        let mut characters = name.chars();
        let Some(first) = characters.next() else {
            return text;
        };
        if let Some(escape) = leading_escape(name) {
            text.extend(escape.character);
            name = escape.rest;
        } else {
            text.push(first);
            name = characters.as_str();
        }
    }
}

/// Whether the character at byte `offset` of `text` can stand for itself in an element name.
fn is_allowed_unescaped(text: &str, offset: usize, character: char) -> bool {
    match character {
        '_' => leading_escape(text.get(offset..).unwrap_or_default()).is_none(),
        '0'..='9' | '-' | '.' => offset > 0,
        'a'..='z' | 'A'..='Z' => true,
        '\u{c0}'..='\u{2ff}' | '\u{370}'..='\u{1fff}' | '\u{3001}'..='\u{d7ff}' => {
            character.is_alphabetic()
        }
        _ => false,
    }
}

/// A decoded escape at the start of a name.
struct NameEscape<'a> {
    /// The escaped character, or `None` for `_x_`, which stands for the empty text.
    character: Option<char>,
    /// The part of the name that follows the escape.
    rest: &'a str,
}

/// Decodes the escape that `name` starts with, if there is a valid one.
fn leading_escape(name: &str) -> Option<NameEscape<'_>> {
    let (digits, rest) = name.strip_prefix("_x")?.split_once('_')?;
    let character = match digits.len() {
        0 => None,
        4 | 8 => Some(char::from_u32(u32::from_str_radix(digits, 16).ok()?)?),
        _ => return None,
    };
    Some(NameEscape { character, rest })
}
