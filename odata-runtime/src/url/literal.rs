//! Parses primitive literals (rule `primitiveLiteral`) and JSON strings.

use super::Literal;
use super::parser::Parser;
use crate::error::Result;
use crate::support::identifier::continues_identifier;
use crate::support::wording::excerpt;
use crate::value::Primitive;
use crate::value::spatial::{ShapeKind, SpatialFamily};
use crate::value::text::{self, number_length};

/// Whether the start of `text` matches `pattern`, in which `9` stands for a digit, `x` for a
/// hexadecimal digit, and any other character for itself in either case.
pub(super) fn starts_with_pattern(text: &str, pattern: &str) -> bool {
    text.len() >= pattern.len()
        && text
            .bytes()
            .zip(pattern.bytes())
            .all(|(byte, expected)| match expected {
                b'9' => byte.is_ascii_digit(),
                b'x' => byte.is_ascii_hexdigit(),
                _ => byte.eq_ignore_ascii_case(&expected),
            })
}

const GUID: &str = "xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx";

/// The suffixes that give a number its type.
const NUMBER_SUFFIXES: [(&str, Primitive); 4] = [
    ("L", Primitive::Int64),
    ("M", Primitive::Decimal),
    ("d", Primitive::Double),
    ("f", Primitive::Single),
];

impl Parser<'_> {
    /// Parses a literal. Returns `None`, and consumes nothing, if no literal starts here.
    pub(super) fn literal(&mut self) -> Result<Option<Literal>> {
        let start = self.rest;
        let literal = match self.bare_literal() {
            Some(literal) => literal,
            None if self.rest.starts_with('\'') => Literal::String(self.quoted_string()?),
            None => match self.word_literal()? {
                Some(literal) => literal,
                None => {
                    self.rest = start;
                    return Ok(None);
                }
            },
        };
        if let Literal::Typed(primitive, text) = &literal
            && let Err(error) = text::parse(*primitive, text)
            && error.is_malformed()
        {
            self.rest = start;
            return Err(self.error(error));
        }
        Ok(Some(literal))
    }

    /// Eats text that matches a pattern of [`starts_with_pattern`].
    fn eat_pattern(&mut self, pattern: &str) -> bool {
        starts_with_pattern(self.rest, pattern) && !self.take(pattern.len()).is_empty()
    }

    /// Consumes digits, and returns how many there were.
    fn skip_digits(&mut self) -> usize {
        self.take_while(|character| character.is_ascii_digit())
            .len()
    }

    /// Eats hours and minutes, with optional seconds and fractional seconds.
    fn eat_time_of_day(&mut self) -> bool {
        let found = self.eat_pattern("99:99");
        if found && self.eat_pattern(":99") && self.eat_pattern(".9") {
            self.skip_digits();
        }
        found
    }

    /// Parses a literal that has no quotes: a GUID, a date, a time or a number.
    fn bare_literal(&mut self) -> Option<Literal> {
        let start = self.rest;
        if let Some(primitive) = self.skip_guid_or_temporal() {
            let text = self.consumed_since(start).to_owned();
            return Some(Literal::Typed(primitive, text));
        }
        self.rest = start;
        self.number_literal()
    }

    /// Consumes a GUID, a date or a time, and returns its type. After `None`, the caller must
    /// restore the position.
    fn skip_guid_or_temporal(&mut self) -> Option<Primitive> {
        if self.eat_pattern(GUID) {
            return Some(Primitive::Guid);
        }
        if self.allows_time_of_day && self.eat_time_of_day() {
            return Some(Primitive::TimeOfDay);
        }
        self.eat("-");
        let has_date = self.skip_digits() >= 4 && self.eat_pattern("-99-99");
        if !has_date {
            return None;
        }
        if !self.eat_pattern("T") {
            return Some(Primitive::Date);
        }
        if self.eat_time_of_day() {
            for offset in ["Z", "+99:99", "-99:99"] {
                if self.eat_pattern(offset) {
                    break;
                }
            }
        }
        Some(Primitive::DateTimeOffset)
    }

    fn number_literal(&mut self) -> Option<Literal> {
        for special in ["NaN", "INF", "-INF"] {
            // These words are case-sensitive, which `eat_word` alone is not.
            if self.rest.starts_with(special) && self.eat_word(special) {
                return Some(Literal::Number(special.to_owned()));
            }
        }
        let number = self.take(number_length(self.rest));
        if number.is_empty() {
            return None;
        }
        for (suffix, primitive) in NUMBER_SUFFIXES {
            if self.eat_word(suffix) {
                return Some(Literal::Typed(primitive, number.to_owned()));
            }
        }
        Some(Literal::Number(number.to_owned()))
    }

    /// Parses `null`, a Boolean, or a literal that has its type in front of a quote. After `None`,
    /// the caller must restore the position.
    fn word_literal(&mut self) -> Result<Option<Literal>> {
        let Ok(word) = self.qualified_name() else {
            return Ok(None);
        };
        if !self.rest.starts_with('\'') {
            if word == "null" {
                return Ok(Some(Literal::Null));
            }
            return Ok(word.to_ascii_lowercase().parse().ok().map(Literal::Boolean));
        }
        if self.grammar.is_legacy()
            && let Some(literal) = self.legacy_literal(word)?
        {
            return Ok(Some(literal));
        }
        let primitive = match word.to_ascii_lowercase().as_str() {
            "binary" => Primitive::Binary,
            "duration" => Primitive::Duration,
            "geography" => Primitive::Spatial(SpatialFamily::Geography, ShapeKind::Any),
            "geometry" => Primitive::Spatial(SpatialFamily::Geometry, ShapeKind::Any),
            _ if self.grammar.is_legacy() => {
                let types = "binary, datetime, datetimeoffset, geography, geometry, guid and time";
                return Err(self.error(format!(
                    "{}'…' is not a literal; the types before a quote are {types}",
                    excerpt(word)
                )));
            }
            _ if word.contains('.') => {
                return Ok(Some(Literal::Enum(word.to_owned(), self.quoted_string()?)));
            }
            _ => {
                return Err(self.error(format!(
                    "{word}'…' is not a literal of OData 4; GUIDs, dates and times have no quotes"
                )));
            }
        };
        Ok(Some(Literal::Typed(primitive, self.quoted_string()?)))
    }

    /// Parses text in single quotes, in which a quote is doubled. The opening quote must be next.
    pub(super) fn quoted_string(&mut self) -> Result<String> {
        let mut text = String::new();
        self.take(1);
        loop {
            text.push_str(self.take_while(|character| character != '\''));
            if !self.eat("'") {
                return Err(self.expected("a closing quote"));
            }
            if !self.eat("'") {
                break;
            }
            text.push('\'');
        }
        if self.rest.starts_with(continues_identifier) {
            return Err(self.error("a quote inside a string must be doubled, as in 'O''Neil'"));
        }
        Ok(text)
    }

    pub(super) fn json_string(&mut self) -> Result<String> {
        let mut strings = serde_json::Deserializer::from_str(self.rest).into_iter::<String>();
        let text = strings
            .next()
            .and_then(Result::ok)
            .ok_or_else(|| self.expected("a JSON string"))?;
        self.take(strings.byte_offset());
        Ok(text)
    }
}
