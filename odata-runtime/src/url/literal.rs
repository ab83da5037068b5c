//! Primitive literals (rule `primitiveLiteral`) and JSON strings.

use super::Literal;
use super::parser::Parser;
use crate::error::Result;
use crate::support::identifier::continues_identifier;
use crate::value::Primitive;
use crate::value::spatial::{Earth, Form};
use crate::value::text::{self, number_length};

/// Whether the text starts in this shape, where `9` is a digit and `x` a hexadecimal digit.
pub(super) fn fits(text: &str, shape: &str) -> bool {
    text.len() >= shape.len()
        && text
            .bytes()
            .zip(shape.bytes())
            .all(|(byte, wanted)| match wanted {
                b'9' => byte.is_ascii_digit(),
                b'x' => byte.is_ascii_hexdigit(),
                _ => byte.eq_ignore_ascii_case(&wanted),
            })
}

const GUID: &str = "xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx";

impl Parser<'_> {
    /// The literal that starts here, if one does.
    pub(super) fn literal(&mut self) -> Result<Option<Literal>> {
        let start = self.rest;
        let literal = match self.bare_literal() {
            Some(literal) => literal,
            None if self.rest.starts_with('\'') => Literal::String(self.quoted()?),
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

    fn eat_shape(&mut self, shape: &str) -> bool {
        fits(self.rest, shape) && !self.take(shape.len()).is_empty()
    }

    fn digits(&mut self) -> usize {
        self.take_while(|letter| letter.is_ascii_digit()).len()
    }

    fn eat_clock(&mut self) -> bool {
        let found = self.eat_shape("99:99");
        if found && self.eat_shape(":99") && self.eat_shape(".9") {
            self.digits();
        }
        found
    }

    /// Numbers, GUIDs, dates and times.
    fn bare_literal(&mut self) -> Option<Literal> {
        let start = self.rest;
        let typed = |parser: &Self, primitive| {
            Some(Literal::Typed(primitive, parser.since(start).to_owned()))
        };
        if self.eat_shape(GUID) {
            return typed(self, Primitive::Guid);
        }
        if self.times && self.eat_clock() {
            return typed(self, Primitive::TimeOfDay);
        }
        self.eat("-");
        if self.digits() >= 4 && self.eat_shape("-99-99") {
            if !self.eat_shape("T") {
                return typed(self, Primitive::Date);
            }
            if self.eat_clock() {
                ["Z", "+99:99", "-99:99"]
                    .iter()
                    .any(|zone| self.eat_shape(zone));
            }
            return typed(self, Primitive::DateTimeOffset);
        }
        self.rest = start;
        if let Some(special) = ["NaN", "INF", "-INF"]
            .into_iter()
            .find(|word| self.rest.starts_with(word) && self.word(word))
        {
            return Some(Literal::Number(special.to_owned()));
        }
        let number = Some(self.take(number_length(self.rest)))
            .filter(|number| !number.is_empty())?
            .to_owned();
        let suffixes = [
            ("L", Primitive::Int64),
            ("M", Primitive::Decimal),
            ("d", Primitive::Double),
            ("f", Primitive::Single),
        ];
        Some(
            match suffixes.into_iter().find(|(suffix, _)| self.word(suffix)) {
                Some((_, primitive)) => Literal::Typed(primitive, number),
                None => Literal::Number(number),
            },
        )
    }

    /// `null`, Booleans, and the literals that have their type in front of a quote.
    fn word_literal(&mut self) -> Result<Option<Literal>> {
        let Ok(word) = self.qualified() else {
            return Ok(None);
        };
        if !self.rest.starts_with('\'') {
            let boolean = word.to_ascii_lowercase().parse().ok().map(Literal::Boolean);
            return Ok(if word == "null" {
                Some(Literal::Null)
            } else {
                boolean
            });
        }
        if self.legacy
            && let Some(literal) = self.legacy_literal(word)?
        {
            return Ok(Some(literal));
        }
        let primitive = match word.to_ascii_lowercase().as_str() {
            "binary" => Primitive::Binary,
            "duration" => Primitive::Duration,
            "geography" => Primitive::Spatial(Earth::Round, Form::Any),
            "geometry" => Primitive::Spatial(Earth::Flat, Form::Any),
            _ if self.legacy => {
                let types = "binary, datetime, datetimeoffset, geography, geometry, guid and time";
                return Err(self.error(format!(
                    "{}'…' is not a literal; the types before a quote are {types}",
                    crate::support::wording::excerpt(word)
                )));
            }
            _ if word.contains('.') => {
                return Ok(Some(Literal::Enum(word.to_owned(), self.quoted()?)));
            }
            _ => {
                return Err(self.error(format!(
                    "{word}'…' is not a literal of OData 4; GUIDs, dates and times have no quotes"
                )));
            }
        };
        Ok(Some(Literal::Typed(primitive, self.quoted()?)))
    }

    /// Text in single quotes, in which a quote is doubled.
    pub(super) fn quoted(&mut self) -> Result<String> {
        let mut text = String::new();
        self.take(1);
        loop {
            text.push_str(self.take_while(|letter| letter != '\''));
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
