//! What the URLs of V2 and V3 spell differently: typed literals, `$links`, and paths in `$expand` and `$select`.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE;

use super::parser::Parser;
use super::{Item, Literal, Options, ParsedExpr, PathSegment};
use crate::error::{Code, Result};
use crate::support::wording::{excerpt, suggestion};
use crate::value::{Primitive, legacy};

/// `$search` is of version 4, but Salesforce sends it with every version.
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
    /// The literal whose quote is next, if `word` is the name that these versions give its type.
    pub(super) fn legacy_literal(&mut self, word: &str) -> Result<Option<Literal>> {
        let (start, word) = (self.rest, word.to_ascii_lowercase());
        let primitive = match word.as_str() {
            "datetime" | "datetimeoffset" => Primitive::DateTimeOffset,
            "time" => Primitive::Duration,
            "guid" => return Ok(Some(Literal::Typed(Primitive::Guid, self.quoted()?))),
            "x" | "binary" => {
                let bytes = hex::decode(self.quoted()?)
                    .map_err(|_| self.error("binary is pairs of hexadecimal digits"))?;
                return Ok(Some(Literal::Typed(
                    Primitive::Binary,
                    URL_SAFE.encode(bytes),
                )));
            }
            _ => return Ok(None),
        };
        let text = self.quoted()?;
        match legacy::parse(primitive, &text) {
            Err(error) if error.is_malformed() => {
                self.rest = start;
                Err(self.error(error))
            }
            _ => Ok(Some(Literal::Coarse(primitive, text))),
        }
    }

    /// Reads an option whose value has a form of its own in these versions, or returns false.
    pub(super) fn legacy_option(&mut self, name: &str, options: &mut Options) -> Result<bool> {
        let mut paths = || {
            self.list(",", |parser| {
                Ok(Item {
                    path: parser.item_path()?,
                    ..Item::default()
                })
            })
        };
        match name {
            "$expand" => options.expand = paths()?,
            "$select" => options.select = paths()?,
            "$inlinecount" if self.word("allpages") => options.count = true,
            "$inlinecount" if self.word("none") => {}
            "$inlinecount" => return Err(self.expected("allpages or none")),
            _ => return Ok(false),
        }
        if options
            .expand
            .iter()
            .flat_map(|item| &item.path)
            .any(|name| name.starts_with(['$', '*']))
        {
            return Err(
                self.error("$expand takes only navigation properties, as in Orders/Customer")
            );
        }
        Ok(true)
    }
}

/// A member of a JSON object in a URL, with the type under the name that it has in version 4.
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

/// Turns `$links/Orders` into `Orders/$ref`.
pub(super) fn path(mut path: Vec<PathSegment>) -> Result<Vec<PathSegment>> {
    let is_newer = |name: &&str| {
        matches!(
            *name,
            "$all" | "$crossjoin" | "$each" | "$entity" | "$query" | "$ref"
        )
    };
    if let Some(name) = path.iter().map(PathSegment::name).find(is_newer) {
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
        match path.get(position..).filter(|_| position > 0) {
            Some([_]) => path.push(segment),
            Some([_, last]) if last.text == "$count" => {}
            _ => {
                return Err(Code::BadRequest
                    .error("$links stands between an entity and one navigation property"));
            }
        }
    }
    Ok(path)
}

/// Turns the paths of `$expand` and `$select` into nested options.
pub(super) fn nest(options: &mut Options) {
    let (expand, select) = (
        std::mem::take(&mut options.expand),
        std::mem::take(&mut options.select),
    );
    let (expand, select): (Vec<_>, Vec<_>) = (
        expand.iter().map(|item| &*item.path).collect(),
        select.iter().map(|item| &*item.path).collect(),
    );
    let nested = nested(&expand, &select);
    if !select.is_empty() {
        options.unshown = self::nested(&expand, &[]).expand;
    }
    (options.expand, options.select) = (nested.expand, nested.select);
}

/// The first property with the type cast before it, and the rest.
fn split(path: &[String]) -> (&[String], &[String]) {
    let length = if path.first().is_some_and(|first| first.contains('.')) {
        2
    } else {
        1
    };
    path.split_at(length.min(path.len()))
}

/// What is expanded and not selected does not show (URI Conventions 4.8).
fn nested(expand: &[&[String]], select: &[&[String]]) -> Options {
    fn below<'p>(paths: &[&'p [String]], head: &[String]) -> Vec<&'p [String]> {
        paths
            .iter()
            .map(|path| split(path))
            .filter(|(own, _)| own.last() == head.last())
            .map(|(_, rest)| rest)
            .collect()
    }
    let mut options = Options::default();
    let everything = select.is_empty() || select.iter().any(|path| *path == ["*"]);
    for (head, _) in expand.iter().map(|path| split(path)) {
        let mut selected = below(select, head);
        if options.expand.iter().any(|known| known.path == head)
            || (selected.is_empty() && !everything)
        {
            continue;
        }
        if selected.iter().any(|rest| rest.is_empty()) {
            selected.clear();
        }
        let expanded: Vec<_> = below(expand, head)
            .into_iter()
            .filter(|rest| !rest.is_empty())
            .collect();
        let mut inner = nested(&expanded, &selected);
        for (name, paths) in [("$expand", expanded), ("$select", selected)] {
            let text = paths
                .iter()
                .map(|path| path.join("/"))
                .collect::<Vec<_>>()
                .join(",");
            inner
                .written
                .extend((!text.is_empty()).then(|| (name.to_owned(), text)));
        }
        options.expand.push(Item {
            path: head.to_vec(),
            options: inner,
            overload: None,
        });
    }
    for path in select {
        let (head, _) = split(path);
        let is_expanded = options
            .expand
            .iter()
            .any(|known| known.path.last() == head.last());
        options.select.push(Item {
            path: if is_expanded { head } else { path }.to_vec(),
            ..Item::default()
        });
    }
    options
}
