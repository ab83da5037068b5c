//! Turns the text of a URL into syntax. It knows no model, so it cannot tell what a name means.
//!
//! A URL is split first and each piece is decoded once; the parsers see only decoded text.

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

/// A URL, from the service root on.
pub(crate) struct Url {
    pub(crate) path: Vec<PathSegment>,
    /// The path as the client wrote it, if `path` has been restated.
    written: Option<Vec<PathSegment>>,
    pub(crate) options: Options,
}

impl Url {
    pub(crate) fn written_path(&self) -> &[PathSegment] {
        self.written.as_ref().unwrap_or(&self.path)
    }
}

/// `legacy` asks for the syntax of V2 and V3.
pub(crate) fn parse(url: &str, legacy: bool, limits: &Limits) -> Result<Url> {
    let (path, query) = url.split_once('?').unwrap_or((url, ""));
    let mut url = Url {
        path: path::split(path, legacy)?,
        written: None,
        options: options::query(query, legacy, limits)?,
    };
    if legacy {
        url.written = Some(url.path.clone());
        url.path = legacy::path(url.path)?;
        legacy::nest(&mut url.options);
    }
    if url
        .path
        .first()
        .is_some_and(|first| first.text == "$entity")
    {
        if url.options.id.is_none() {
            return Err(Code::InvalidQueryOption.error("$entity needs the query option $id"));
        }
        let allowed: &[&str] = if url.path.len() > 1 {
            &["$id", "$select", "$expand"]
        } else {
            &["$id"]
        };
        url.options.allow(allowed, "$entity without a type cast")?;
    }
    Ok(url)
}

/// The path of an entity-id, from the service root on.
pub(crate) fn entity_id(id: &str, legacy: bool, limits: &Limits) -> Result<Vec<PathSegment>> {
    match parse(id, legacy, limits)? {
        url if url.options.written.is_empty() && !url.path.is_empty() => Ok(url.path),
        _ => Err(Code::InvalidSyntax.error("An id is the path of an entity, with no query")),
    }
}

/// One expression, such as the value of a parameter.
pub(crate) fn expression(
    name: &str,
    text: &str,
    legacy: bool,
    limits: &Limits,
) -> Result<ParsedExpr> {
    Parser::new(name, text, legacy, limits).whole(Parser::expression)
}

/// Options that are already decoded.
pub(crate) fn options(pairs: &[(String, String)], limits: &Limits) -> Result<Options> {
    let mut options = Options::default();
    pairs
        .iter()
        .try_for_each(|(name, value)| options.add(name, value, limits))?;
    Ok(options)
}
