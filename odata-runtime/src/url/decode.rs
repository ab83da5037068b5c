//! Percent-decodes the pieces of a URL, and decides what a `+` means in a query string.

use percent_encoding::percent_decode_str;

use super::literal::starts_with_pattern;
use crate::error::{Code, Result};
use crate::support::identifier::continues_identifier;
use crate::support::wording::excerpt;
use crate::value::text::number_length;

/// Percent-decodes a text, and leaves each `+` as it is.
pub(super) fn decode(text: &str) -> Result<String> {
    if !text.contains('%') {
        return Ok(text.to_owned());
    }
    let mut escapes = text.split('%').skip(1);
    if let Some(malformed) = escapes.find(|escape| !starts_with_pattern(escape, "xx")) {
        let found = excerpt(malformed);
        return Err(Code::InvalidSyntax.error(format!(
            "'%{found}' is not a percent-encoded byte; a percent sign is %25"
        )));
    }
    let decoded = percent_decode_str(text).decode_utf8();
    decoded.map(Into::into).map_err(|_| {
        Code::InvalidSyntax.error(format!("'{}' does not decode to UTF-8", excerpt(text)))
    })
}

/// Decodes an option's value. A `+` is a blank, except where it can only be the sign of a UTC
/// offset or an exponent.
pub(super) fn decode_value(text: &str) -> Result<String> {
    if !text.contains('+') {
        return decode(text);
    }
    let mut decoded = String::new();
    let mut in_string = false;
    for (position, piece) in text.split('+').enumerate() {
        let piece = decode(piece)?;
        if position > 0 {
            let is_sign = !in_string && is_plus_sign(&decoded, &piece);
            decoded.push(if is_sign { '+' } else { ' ' });
        }
        in_string ^= piece.matches('\'').count() % 2 == 1;
        decoded.push_str(&piece);
    }
    Ok(decoded)
}

/// Decodes the value of `$search`, in whose words a delimiter must be escaped (rule `searchWord`).
pub(super) fn decode_search(text: &str) -> Result<String> {
    let text = text.replace('+', " ");
    let decoded = decode(&text)?;
    let is_quoted = decoded.trim_start().starts_with('\'');
    let text = text.replace("%22", "\"");
    let mut outside_phrases = text.split('"').step_by(2);
    let has_delimiter = outside_phrases.any(|words| words.contains([';', '#']));
    if has_delimiter && !is_quoted {
        return Err(Code::InvalidSyntax
            .error("In a word of $search a semicolon is %3B and a number sign is %23"));
    }
    Ok(decoded)
}

/// Whether a `+` between `before` and `after` is the sign of a UTC offset or of an exponent.
fn is_plus_sign(before: &str, after: &str) -> bool {
    let ends_token = |character| !continues_identifier(character) && !".:-".contains(character);
    let token = before.rsplit(ends_token).next().unwrap_or("");
    let starts_offset = starts_with_pattern(after, "99:99")
        && token
            .split_once(['T', 't'])
            .is_some_and(|(_, time)| starts_with_pattern(time, "99:99"));
    let mantissa = token
        .strip_suffix(['e', 'E'])
        .and_then(|token| token.rsplit(':').next())
        .unwrap_or("");
    let starts_exponent = starts_with_pattern(after, "9")
        && !mantissa.is_empty()
        && number_length(mantissa) == mantissa.len();
    starts_offset || starts_exponent
}
