//! Translates what V2 and V3 write differently in a URL into the syntax of version 4.
//!
//! The differences are typed literals, `$inlinecount`, `$links`, and paths in `$expand` and
//! `$select`.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE;

use super::parser::Parser;
use super::{Literal, Options, ParsedExpr, PathSegment, SelectExpandItem};
use crate::error::{Code, Result};
use crate::support::wording::{excerpt, suggestion};
use crate::value::{Primitive, legacy};

/// The system query options of V2 and V3. `$search` belongs to version 4, but Salesforce sends it
/// with every version.
pub(super) const OPTIONS: [&str; 10] = [
    "$expand",
    "$filter",
    "$format",
    "$inlinecount",
    "$orderby",
    "$search",
    "$select",
    "$skip",
    "$skiptoken",
    "$top",
];

/// Makes the error for a `$` option that V2 and V3 do not have.
pub(super) fn unknown_option(name: &str) -> crate::ODataError {
    let advice = match name {
        "$count" => "; here it is $inlinecount=allpages".to_owned(),
        _ => suggestion(name, OPTIONS),
    };
    Code::InvalidQueryOption.error(format!(
        "{} is not a query option of OData V2 or V3{advice}",
        excerpt(name)
    ))
}

impl Parser<'_> {
    /// Parses the quoted part of a literal whose type prefix, `word`, is already consumed. Returns
    /// `None` if the prefix is not special to V2 and V3.
    pub(super) fn legacy_literal(&mut self, word: &str) -> Result<Option<Literal>> {
        let start = self.rest;
        let primitive = match word.to_ascii_lowercase().as_str() {
            "datetime" | "datetimeoffset" => Primitive::DateTimeOffset,
            "time" => Primitive::Duration,
            "guid" => return Ok(Some(Literal::Typed(Primitive::Guid, self.quoted_string()?))),
            "x" | "binary" => {
                let bytes = hex::decode(self.quoted_string()?)
                    .map_err(|_| self.error("binary is pairs of hexadecimal digits"))?;
                return Ok(Some(Literal::Typed(
                    Primitive::Binary,
                    URL_SAFE.encode(bytes),
                )));
            }
            _ => return Ok(None),
        };
        let text = self.quoted_string()?;
        match legacy::parse(primitive, &text) {
            Err(error) if error.is_malformed() => {
                self.rest = start;
                Err(self.error(error))
            }
            _ => Ok(Some(Literal::LegacyTemporal(primitive, text))),
        }
    }

    /// Parses the value of an option whose syntax is special to V2 and V3. Returns `false`, and
    /// consumes nothing, for any other option.
    pub(super) fn legacy_option(&mut self, name: &str, options: &mut Options) -> Result<bool> {
        let mut paths = || {
            self.list(",", |parser| {
                Ok(SelectExpandItem {
                    path: parser.item_path()?,
                    ..SelectExpandItem::default()
                })
            })
        };
        match name {
            "$expand" => options.expand = paths()?,
            "$select" => options.select = paths()?,
            "$inlinecount" if self.eat_word("allpages") => options.count = true,
            "$inlinecount" if self.eat_word("none") => {}
            "$inlinecount" => return Err(self.expected("allpages or none")),
            _ => return Ok(false),
        }
        let mut expanded_names = options.expand.iter().flat_map(|item| &item.path);
        if expanded_names.any(|name| name.starts_with(['$', '*'])) {
            return Err(
                self.error("$expand takes only navigation properties, as in Orders/Customer")
            );
        }
        Ok(true)
    }
}

/// Translates a member of a JSON object in a URL, so that the object's type is under `@type`.
pub(super) fn json_member(name: String, value: ParsedExpr) -> (String, ParsedExpr) {
    match (name.as_str(), value) {
        ("odata.type", value) => ("@type".to_owned(), value),
        ("__metadata", ParsedExpr::Object(members)) => {
            match members.into_iter().find(|(name, _)| name == "type") {
                Some((_, value)) => ("@type".to_owned(), value),
                None => ("@metadata".to_owned(), ParsedExpr::Literal(Literal::Null)),
            }
        }
        (_, value) => (name, value),
    }
}

/// Turns `$links/Orders` into `Orders/$ref`, and refuses the segments that only version 4 has.
pub(super) fn translate_path(mut path: Vec<PathSegment>) -> Result<Vec<PathSegment>> {
    let is_v4_only = |name: &&str| {
        matches!(
            *name,
            "$all" | "$crossjoin" | "$each" | "$entity" | "$query" | "$ref"
        )
    };
    if let Some(name) = path.iter().map(PathSegment::name).find(is_v4_only) {
        let advice = if name == "$ref" {
            "; write $links before the navigation property"
        } else {
            ""
        };
        return Err(
            Code::NotFound.error(format!("{name} is not a segment of OData V2 or V3{advice}"))
        );
    }
    if let Some(position) = path.iter().position(|segment| segment.text == "$links") {
        let segment = PathSegment {
            text: "$ref".to_owned(),
            ..path.remove(position)
        };
        let follows_entity = position > 0;
        match path.get(position..) {
            Some([_]) if follows_entity => path.push(segment),
            Some([_, last]) if follows_entity && last.text == "$count" => {}
            _ => {
                return Err(Code::BadRequest
                    .error("$links stands between an entity and one navigation property"));
            }
        }
    }
    Ok(path)
}

/// Turns the paths of `$expand` and `$select` into nested options, so that `$expand=A/B` becomes
/// `$expand=A($expand=B)`.
pub(super) fn nest_paths(options: &mut Options) {
    let expand_items = std::mem::take(&mut options.expand);
    let select_items = std::mem::take(&mut options.select);
    let expand: Vec<_> = expand_items.iter().map(|item| &*item.path).collect();
    let select: Vec<_> = select_items.iter().map(|item| &*item.path).collect();
    let nested = options_from_paths(&expand, &select);
    if !select.is_empty() {
        options.unselected_expand = options_from_paths(&expand, &[]).expand;
    }
    options.expand = nested.expand;
    options.select = nested.select;
}

/// Splits a path into its head, which is the first property with any type cast before it, and the
/// rest.
fn split_head(path: &[String]) -> (&[String], &[String]) {
    let starts_with_cast = path.first().is_some_and(|first| first.contains('.'));
    let length = if starts_with_cast { 2 } else { 1 };
    path.split_at(length.min(path.len()))
}

/// The rest of each path that starts with the same property as `head`.
fn paths_below<'p>(paths: &[&'p [String]], head: &[String]) -> Vec<&'p [String]> {
    paths
        .iter()
        .map(|path| split_head(path))
        .filter(|(path_head, _)| path_head.last() == head.last())
        .map(|(_, rest)| rest)
        .collect()
}

/// Records paths as the text of the option `name`, which a next link repeats.
fn record_paths(options: &mut Options, name: &str, paths: &[&[String]]) {
    let paths: Vec<_> = paths.iter().map(|path| path.join("/")).collect();
    let text = paths.join(",");
    if !text.is_empty() {
        options.raw.push((name.to_owned(), text));
    }
}

/// Builds one level of options from the paths that reach it. A property that is expanded but not
/// selected is left out (URI Conventions 4.8).
fn options_from_paths(expand: &[&[String]], select: &[&[String]]) -> Options {
    let mut options = Options::default();
    let selects_all = select.is_empty() || select.iter().any(|path| *path == ["*"]);
    for path in expand {
        let (head, _) = split_head(path);
        let mut selected = paths_below(select, head);
        let is_repeated = options.expand.iter().any(|item| item.path == head);
        if is_repeated || (selected.is_empty() && !selects_all) {
            continue;
        }
        // A path that ends at the navigation property selects everything below it.
        if selected.iter().any(|rest| rest.is_empty()) {
            selected.clear();
        }
        let mut expanded = paths_below(expand, head);
        expanded.retain(|rest| !rest.is_empty());
        let mut inner = options_from_paths(&expanded, &selected);
        record_paths(&mut inner, "$expand", &expanded);
        record_paths(&mut inner, "$select", &selected);
        options.expand.push(SelectExpandItem {
            path: head.to_vec(),
            options: inner,
            overload: None,
        });
    }
    for path in select {
        let (head, _) = split_head(path);
        let is_expanded = options
            .expand
            .iter()
            .any(|item| item.path.last() == head.last());
        let path = if is_expanded { head } else { path };
        options.select.push(SelectExpandItem {
            path: path.to_vec(),
            ..SelectExpandItem::default()
        });
    }
    options
}
