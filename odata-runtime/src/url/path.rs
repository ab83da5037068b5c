//! Splits a resource path into segments, and parses a segment on demand.

use super::Grammar;
use super::decode::decode;
use super::parser::Parser;
use super::{ParsedExpr, Segment};
use crate::error::{Code, Result};
use crate::support::limits::Limits;

/// The decoded text between two slashes. A segment is parsed only on demand, because a key that is
/// written as a segment can be any text.
#[derive(Clone)]
pub(crate) struct PathSegment {
    pub(crate) text: String,
    pub(crate) grammar: Grammar,
}

/// Splits a path at its slashes, and percent-decodes each segment.
pub(super) fn split(path: &str, grammar: Grammar) -> Result<Vec<PathSegment>> {
    const FINAL_SEGMENTS: [&str; 4] = ["$count", "$ref", "$value", "$query"];
    let mut segments: Vec<PathSegment> = Vec::new();
    let path = path.strip_suffix('/').unwrap_or(path);
    if path.is_empty() {
        return Ok(segments);
    }
    for piece in path.split('/') {
        let text = decode(piece)?;
        match segments.last_mut() {
            // A slash inside `$filter(…)` should be escaped, but it can only be part of the filter.
            Some(last)
                if last.text.starts_with("$filter(") && has_unclosed_parenthesis(&last.text) =>
            {
                last.text = format!("{}/{text}", last.text)
            }
            Some(last) if FINAL_SEGMENTS.contains(&last.text.as_str()) && text != "$query" => {
                return Err(Code::InvalidSyntax.error(format!(
                    "{} must be the last segment of the path",
                    last.text
                )));
            }
            _ => segments.push(PathSegment { text, grammar }),
        }
    }
    Ok(segments)
}

/// Whether the text opens more parentheses than it closes, outside of string literals.
fn has_unclosed_parenthesis(text: &str) -> bool {
    let unquoted: String = text.split('\'').step_by(2).collect();
    unquoted.matches('(').count() > unquoted.matches(')').count()
}

impl PathSegment {
    /// The text before the first parenthesis.
    pub(crate) fn name(&self) -> &str {
        self.text.split('(').next().unwrap_or_default()
    }

    /// Parses the segment as a name or `$filter(…)`, followed by any number of argument lists.
    pub(crate) fn parse(&self, limits: &Limits) -> Result<Vec<Segment>> {
        let subject = ["the segment ", &self.text].concat();
        Parser::new(&subject, &self.text, self.grammar, limits).parse_all(Parser::resource_segment)
    }

    /// Parses the segment as `$crossjoin(…)`, and returns the names of the entity sets.
    pub(crate) fn joined_sets(&self, limits: &Limits) -> Result<Vec<String>> {
        Parser::new("$crossjoin", &self.text, self.grammar, limits).parse_all(|parser| {
            parser.name()?;
            parser.parenthesised(|parser| {
                parser.list(",", |parser| parser.identifier().map(str::to_owned))
            })
        })
    }
}

impl Parser<'_> {
    fn resource_segment(&mut self) -> Result<Vec<Segment>> {
        let first = match self.name()? {
            "$filter" => Segment::Filter(self.parenthesised(Self::expression)?),
            name => Segment::Name(name.to_owned()),
        };
        let mut segments = vec![first];
        while self.rest.starts_with('(') {
            let arguments = self.arguments()?;
            if !arguments
                .iter()
                .all(|argument| is_allowed_in_path(&argument.value))
            {
                return Err(self.error(
                    "a value in a path is a literal or an @alias; strings need single quotes",
                ));
            }
            segments.push(Segment::Arguments(arguments));
        }
        Ok(segments)
    }
}

fn is_allowed_in_path(value: &ParsedExpr) -> bool {
    value.is_literal_or_alias() || matches!(value, ParsedExpr::Array(_) | ParsedExpr::Object(_))
}
