//! A media type or media range with its parameters (RFC 9110 8.3.1).
//!
//! The `mime` crate is not used, because it refuses much of what the service accepts in a request:
//! a space before `;` or around `=`, a parameter without a value, an unquoted boundary such as
//! `batch(1):a=b`, the range `*`, and the short forms of `$format` such as `json`.

use std::borrow::Cow;

use super::header_value::{HeaderParameter, lower_case, split_list};

pub(crate) struct MediaType<'a> {
    essence: Cow<'a, str>,
    text: &'a str,
}

impl<'a> MediaType<'a> {
    /// Reads a media type as leniently as possible. Text that is no media type gives an essence
    /// that matches nothing the service knows.
    pub(crate) fn parse(text: &'a str) -> Self {
        let essence = split_list(text, ';').next().unwrap_or("");
        Self {
            essence: lower_case(essence),
            text,
        }
    }

    /// Like [`Self::parse`], but returns `None` unless the text is well-formed. The media type of a
    /// stream must be, because it is stored and later sent to other clients as a header.
    pub(crate) fn parse_well_formed(text: &'a str) -> Option<Self> {
        let mut rest = skip_token(text)?.strip_prefix('/')?;
        rest = skip_token_or_end(rest)?;
        while !rest.is_empty() {
            rest = skip_parameter(rest)?;
        }
        Some(Self::parse(text))
    }

    /// The type and the subtype in lower case, such as `application/json`.
    pub(crate) fn essence(&self) -> &str {
        &self.essence
    }

    /// The part before the slash in lower case, such as `image`.
    pub(crate) fn top_level_type(&self) -> &str {
        self.essence.split('/').next().unwrap_or("")
    }

    /// Whether the subtype is `json`, or has `json` on either side of its last `+`.
    pub(crate) fn is_json(&self) -> bool {
        let (_, subtype) = self.essence.split_once('/').unwrap_or_default();
        match subtype.rsplit_once('+') {
            Some((name, suffix)) if !name.is_empty() => name == "json" || suffix == "json",
            _ => subtype == "json",
        }
    }

    pub(crate) fn parameters(&self) -> impl Iterator<Item = HeaderParameter<'a>> + use<'a> {
        split_list(self.text, ';')
            .skip(1)
            .map(HeaderParameter::parse)
    }

    /// The value of the first parameter that has this name, which must be given in lower case.
    pub(crate) fn parameter(&self, name: &str) -> Option<&'a str> {
        self.parameters()
            .find(|parameter| parameter.name == name)
            .map(|parameter| parameter.value)
    }
}

// Each `skip_` function returns the text after what it skips, or `None` if that is malformed.

fn skip_token(text: &str) -> Option<&str> {
    let rest = text.trim_start_matches(|character: char| {
        character.is_ascii_alphanumeric() || "!#$%&'*+-.^_`|~".contains(character)
    });
    (rest.len() < text.len()).then_some(rest)
}

/// Skips a subtype or an unquoted value, either of which may be missing at the end of the text.
fn skip_token_or_end(text: &str) -> Option<&str> {
    if text.is_empty() {
        Some(text)
    } else {
        skip_token(text)
    }
}

/// Skips `; name=value`, or a `;` that ends the text.
fn skip_parameter(text: &str) -> Option<&str> {
    let parameter = text.strip_prefix(';')?.trim_start_matches(' ');
    if parameter.is_empty() {
        return Some(parameter);
    }
    let value = skip_token(parameter)?.strip_prefix('=')?;
    let Some(quoted) = value.strip_prefix('"') else {
        return skip_token_or_end(value);
    };
    // A quoted value has at least one character, and ends at the next quote.
    let (end, _) = quoted.match_indices('"').find(|(offset, _)| *offset > 0)?;
    let (content, rest) = quoted.split_at_checked(end)?;
    if content.bytes().any(|byte| byte.is_ascii_control()) {
        return None;
    }
    Some(rest.strip_prefix('"')?.trim_start_matches(' '))
}

#[cfg(test)]
mod tests {
    use super::MediaType;

    #[test]
    fn spaces_around_separators_are_ignored() {
        let media_type = MediaType::parse(" text/plain ; charset = utf-8 ;\tq=1 ");
        assert_eq!(media_type.essence(), "text/plain");
        assert_eq!(media_type.parameter("charset"), Some("utf-8"));
        assert_eq!(media_type.parameter("q"), Some("1"));
    }

    #[test]
    fn only_values_keep_their_case() {
        let media_type = MediaType::parse("Multipart/MIXED;Boundary=AbC");
        assert_eq!(media_type.essence(), "multipart/mixed");
        assert_eq!(media_type.top_level_type(), "multipart");
        assert_eq!(media_type.parameter("boundary"), Some("AbC"));
    }

    #[test]
    fn a_quoted_value_may_hold_separators_and_keeps_its_backslashes() {
        let media_type = MediaType::parse(r#"a/b; x="1;2=3"; y="a\"b\"c"; z="c:\\d""#);
        assert_eq!(media_type.parameter("x"), Some("1;2=3"));
        assert_eq!(media_type.parameter("y"), Some(r#"a\"b\"c"#));
        assert_eq!(media_type.parameter("z"), Some(r"c:\\d"));
    }

    #[test]
    fn an_unquoted_boundary_may_have_any_characters() {
        let media_type = MediaType::parse("multipart/mixed; boundary=batch(1):a=b/c?d, e");
        assert_eq!(
            media_type.parameter("boundary"),
            Some("batch(1):a=b/c?d, e")
        );
    }

    #[test]
    fn ranges_short_forms_and_stray_semicolons_are_read() {
        for (text, essence) in [
            ("*/*", "*/*"),
            ("*", "*"),
            ("json", "json"),
            ("application/json;", "application/json"),
            ("application/json; ;", "application/json"),
            ("", ""),
        ] {
            let media_type = MediaType::parse(text);
            assert_eq!(media_type.essence(), essence);
            assert_eq!(media_type.parameters().count(), 0, "{text}");
        }
        assert_eq!(MediaType::parse("a/b;flag").parameter("flag"), Some(""));
    }

    #[test]
    fn json_is_recognized_by_subtype_or_suffix() {
        for text in ["application/json", "Application/GEO+JSON;v=1", "text/json"] {
            assert!(MediaType::parse(text).is_json(), "{text}");
        }
        for text in ["json", "application/json-seq", "text/plain;v=json"] {
            assert!(!MediaType::parse(text).is_json(), "{text}");
        }
    }

    #[test]
    fn a_stream_needs_a_well_formed_type() {
        for text in [
            "image/png",
            "*/*",
            "Image/SVG+XML;",
            "text/plain; charset=utf-8; ",
            r#"text/plain;name="é; b" ;v=1"#,
        ] {
            assert!(MediaType::parse_well_formed(text).is_some(), "{text}");
        }
        for text in [
            "",
            "png",
            "/png",
            "image/;v=1",
            "image/png/x",
            "image/p ng",
            "image/png,text/html",
            "image/png;v",
            "image/png;v = 1",
            "image/png;v=(1)",
            "image/png;v=\"1",
            "image/png;v=\"1\r\n2\"",
            "image/png\r\nName: value",
        ] {
            assert!(MediaType::parse_well_formed(text).is_none(), "{text}");
        }
    }
}
