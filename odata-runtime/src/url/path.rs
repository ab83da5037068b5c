//! The segments of a resource path.

use super::decode::decode;
use super::parser::Parser;
use super::{ParsedExpr, Segment};
use crate::error::{Code, Result};
use crate::support::limits::Limits;

/// The decoded text between two slashes. It is parsed on demand, because a key as a segment can be any text.
#[derive(Clone)]
pub(crate) struct PathSegment {
    pub(crate) text: String,
    /// Whether its literals are those of V2 and V3.
    pub(crate) legacy: bool,
}

pub(super) fn split(path: &str, legacy: bool) -> Result<Vec<PathSegment>> {
    let mut segments: Vec<PathSegment> = Vec::new();
    let path = path.strip_suffix('/').unwrap_or(path);
    for piece in path.split('/').filter(|_| !path.is_empty()) {
        let text = decode(piece)?;
        match segments.last_mut() {
            // A slash in a filter should be escaped, but there it can mean only one thing.
            Some(open) if open.text.starts_with("$filter(") && is_open(&open.text) => {
                open.text = format!("{}/{text}", open.text)
            }
            Some(last)
                if ["$count", "$ref", "$value", "$query"].contains(&last.text.as_str())
                    && text != "$query" =>
            {
                return Err(Code::InvalidSyntax.error(format!(
                    "{} must be the last segment of the path",
                    last.text
                )));
            }
            _ => segments.push(PathSegment { text, legacy }),
        }
    }
    Ok(segments)
}

fn is_open(text: &str) -> bool {
    let unquoted: String = text.split('\'').step_by(2).collect();
    unquoted.matches('(').count() > unquoted.matches(')').count()
}

impl PathSegment {
    /// The name that it starts with.
    pub(crate) fn name(&self) -> &str {
        self.text.split('(').next().unwrap_or_default()
    }

    /// A name or a filter, and the parentheses after it.
    pub(crate) fn parse(&self, limits: &Limits) -> Result<Vec<Segment>> {
        Parser::new(
            &["the segment ", &self.text].concat(),
            &self.text,
            self.legacy,
            limits,
        )
        .whole(|parser| {
            let mut segments = vec![match parser.name()? {
                "$filter" => Segment::Filter(parser.parenthesised(Parser::expression)?),
                name => Segment::Name(name.to_owned()),
            }];
            while parser.rest.starts_with('(') {
                let arguments = parser.arguments()?;
                let is_value = |value: &ParsedExpr| {
                    value.is_literal_or_alias()
                        || matches!(value, ParsedExpr::Array(_) | ParsedExpr::Object(_))
                };
                if !arguments.iter().all(|(_, value)| is_value(value)) {
                    return Err(parser.error(
                        "a value in a path is a literal or an @alias; strings need single quotes",
                    ));
                }
                segments.push(Segment::Arguments(arguments));
            }
            Ok(segments)
        })
    }

    /// The names in `$crossjoin(…)`.
    pub(crate) fn joined_sets(&self, limits: &Limits) -> Result<Vec<String>> {
        Parser::new("$crossjoin", &self.text, self.legacy, limits).whole(|parser| {
            parser.name()?;
            parser.parenthesised(|parser| {
                parser.list(",", |parser| parser.identifier().map(str::to_owned))
            })
        })
    }
}
