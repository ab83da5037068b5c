//! Parses the text of a URL into a syntax tree.
//!
//! This module knows no model, so it cannot tell what a name means; [`crate::plan`] does that. A
//! URL is split first and each piece is percent-decoded once, so the parsers see only decoded text.

mod apply;
mod decode;
mod expression;
mod legacy;
mod literal;
mod options;
mod parser;
mod path;
mod search;
mod syntax;

pub(crate) use path::PathSegment;
pub(crate) use syntax::*;

use crate::error::{Code, Result};
use crate::support::limits::Limits;
use parser::Parser;

/// A parsed URL, relative to the service root.
pub(crate) struct Url {
    /// The path in the syntax of version 4.
    pub(crate) path: Vec<PathSegment>,
    /// The path as the client wrote it, if `path` was translated from V2 or V3.
    legacy_path: Option<Vec<PathSegment>>,
    pub(crate) options: Options,
}

impl Url {
    /// The path as the client wrote it, before any translation from V2 or V3.
    pub(crate) fn written_path(&self) -> &[PathSegment] {
        self.legacy_path.as_ref().unwrap_or(&self.path)
    }
}

/// The grammar in which a URL is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Grammar {
    #[default]
    V4,
    /// The grammar of V2 and V3.
    Legacy,
}

impl Grammar {
    pub(crate) fn is_legacy(self) -> bool {
        self == Self::Legacy
    }
}

/// Parses a URL that is relative to the service root.
pub(crate) fn parse(url: &str, grammar: Grammar, limits: &Limits) -> Result<Url> {
    let (path, query) = url.split_once('?').unwrap_or((url, ""));
    let mut url = Url {
        path: path::split(path, grammar)?,
        legacy_path: None,
        options: options::parse_query(query, grammar, limits)?,
    };
    if grammar.is_legacy() {
        url.legacy_path = Some(url.path.clone());
        url.path = legacy::translate_path(url.path)?;
        legacy::nest_paths(&mut url.options);
    }
    let first = url.path.first();
    if first.is_some_and(|segment| segment.text == "$entity") {
        check_entity_options(&url)?;
    }
    Ok(url)
}

/// Checks the query options of a request for `$entity`.
fn check_entity_options(url: &Url) -> Result<()> {
    if url.options.id.is_none() {
        return Err(Code::InvalidQueryOption.error("$entity needs the query option $id"));
    }
    let has_type_cast = url.path.len() > 1;
    let allowed: &[&str] = if has_type_cast {
        &["$id", "$select", "$expand"]
    } else {
        &["$id"]
    };
    url.options
        .allow_only(allowed, "$entity without a type cast")
}

/// Parses an entity-id that is relative to the service root, and returns its path.
pub(crate) fn entity_id(id: &str, grammar: Grammar, limits: &Limits) -> Result<Vec<PathSegment>> {
    let url = parse(id, grammar, limits)?;
    if !url.options.raw.is_empty() || url.path.is_empty() {
        return Err(Code::InvalidSyntax.error("An id is the path of an entity, with no query"));
    }
    Ok(url.path)
}

/// Parses one expression, such as the value of a parameter. Syntax errors call the text `name`.
pub(crate) fn expression(
    name: &str,
    text: &str,
    grammar: Grammar,
    limits: &Limits,
) -> Result<ParsedExpr> {
    Parser::new(name, text, grammar, limits).parse_all(Parser::expression)
}

/// Parses query options from pairs of a name and a value that are already percent-decoded.
pub(crate) fn options(pairs: &[(String, String)], limits: &Limits) -> Result<Options> {
    let mut options = Options::default();
    for (name, value) in pairs {
        options.add(name, value, limits)?;
    }
    Ok(options)
}
