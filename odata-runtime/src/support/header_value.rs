//! The syntax that the values of many HTTP headers share: lists and parameters (RFC 9110 5.6).

use std::borrow::Cow;

/// Splits a list at each separator that is outside double quotes. The elements are trimmed, and
/// empty ones are dropped. A backslash escapes nothing, just as in an ETag.
pub(crate) fn split_list(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut is_quoted = false;
    let elements = text.split(move |character| {
        is_quoted ^= character == '"';
        character == separator && !is_quoted
    });
    elements
        .map(str::trim)
        .filter(|element| !element.is_empty())
}

/// A `name=value` pair, such as a parameter of a media type or a preference.
pub(crate) struct HeaderParameter<'a> {
    /// The name, in lower case.
    pub(crate) name: Cow<'a, str>,
    /// The value without its quotes. It is empty if there is no `=`.
    pub(crate) value: &'a str,
}

impl<'a> HeaderParameter<'a> {
    pub(crate) fn parse(text: &'a str) -> Self {
        let (name, value) = text.split_once('=').unwrap_or((text, ""));
        Self {
            name: lower_case(name.trim()),
            value: value.trim().trim_matches('"'),
        }
    }
}

/// Converts text to ASCII lower case, and copies it only if it has a capital letter.
pub(super) fn lower_case(text: &str) -> Cow<'_, str> {
    if text.bytes().any(|byte| byte.is_ascii_uppercase()) {
        text.to_ascii_lowercase().into()
    } else {
        text.into()
    }
}
