//! Restates a request of V2 or V3 as the one of version 4 that means the same.

use super::methods;
use crate::engine::{ResultSet, WriteMethod};
use crate::error::{Code, ODataError, Result};
use crate::format::Version;
use crate::format::legacy::{LegacyFunctionImport, LegacyModel};
use crate::model::{Model, Operation};
use crate::plan::{PathSuffix, Resource};
use crate::support::limits::Limits;
use crate::url::{self, ParsedExpr, PathSegment, Url};

fn segment(text: String) -> PathSegment {
    PathSegment { text, legacy: true }
}

pub(super) fn restate(
    url: &mut Url,
    model: &Model,
    rendition: &LegacyModel,
    version: Version,
    limits: &Limits,
) -> Result<()> {
    if version == Version::V1 {
        let option = ["$inlinecount", "$select", "$skiptoken"]
            .into_iter()
            .find(|name| url.options.get(name).is_some());
        let newer = option.or(url
            .path
            .last()
            .filter(|last| last.text == "$count")
            .map(|_| "$count"));
        newer.map_or(Ok(()), |what| Err(needs_2(what)))?;
    }
    if version == Version::V3 {
        return narrow_binding(url, model);
    }
    match url.path.first().and_then(|first| {
        rendition
            .imports
            .iter()
            .find(|import| import.name == first.name())
    }) {
        Some(import) => service_operation(url, model, import, limits),
        None => Ok(()),
    }
}

fn needs_2(what: &str) -> ODataError {
    Code::UnsupportedVersion.error(format!(
        "{what} needs version 2.0, but MaxDataServiceVersion is 1.0"
    ))
}

/// Version 1.0 has no next links, and a page without one would pass for the whole.
pub(super) fn check_whole(version: Version, branch: &ResultSet) -> Result<()> {
    fn is_partial(branch: &ResultSet) -> bool {
        branch.next.is_some()
            || branch
                .nodes
                .iter()
                .flat_map(|node| &node.children)
                .any(is_partial)
    }
    if version == Version::V1 && is_partial(branch) {
        return Err(needs_2(
            "A result that is longer than a page, unless $top and $skip shorten it,",
        ));
    }
    Ok(())
}

/// The text of a parameter that is a query option. It is checked, because it becomes part of a segment.
fn literal<'u>(url: &'u Url, name: &str, limits: &Limits) -> Result<Option<&'u str>> {
    let mut given = url
        .options
        .raw
        .iter()
        .filter(|(known, _)| known == name)
        .map(|(_, text)| text.as_str());
    let Some(text) = given.next() else {
        return Ok(None);
    };
    match url::expression(name, text, true, limits)? {
        ParsedExpr::Literal(_) if given.next().is_none() => Ok(Some(text)),
        _ => Err(Code::InvalidValue
            .error(format!(
                "The parameter {name} must be given once, as a literal; strings need single quotes"
            ))
            .with_target(name)),
    }
}

/// Turns `Product_Total?ProductID=1&Net=true` into `Products(ProductID=1)/Total(Net=true)`.
fn service_operation(
    url: &mut Url,
    model: &Model,
    import: &LegacyFunctionImport,
    limits: &Limits,
) -> Result<()> {
    let operation = &model[import.operation];
    let mut path = Vec::new();
    if let Some((set, ty)) = import.binding_set.zip(operation.binding_type()) {
        let mut key = Vec::new();
        for (name, property) in &import.key_parameters {
            let missing = || {
                Code::MissingValue
                    .error(format!("{} needs the parameter {name}", import.name))
                    .with_target(name)
            };
            key.push(format!(
                "{}={}",
                property.name(),
                literal(url, name, limits)?.ok_or_else(missing)?
            ));
        }
        let key = if key.is_empty() {
            String::new()
        } else {
            format!("({})", key.join(","))
        };
        path.push(segment(format!("{}{key}", model[set].name)));
        path.extend(
            (!model.is_a(model[set].ty, ty)).then(|| segment(model[ty].name.qualified.clone())),
        );
    }
    let mut arguments = Vec::new();
    for parameter in operation
        .parameters
        .iter()
        .filter(|_| !operation.is_action())
    {
        arguments.extend(
            literal(url, &parameter.name, limits)?.map(|text| format!("{}={text}", parameter.name)),
        );
    }
    let written = url
        .path
        .first()
        .and_then(|first| first.text.strip_prefix(&import.name))
        .unwrap_or_default();
    let name = if operation.binding.is_some() {
        &operation.name.qualified
    } else {
        &operation.name.simple
    };
    let call = if operation.is_action() {
        String::new()
    } else {
        format!("({})", arguments.join(","))
    };
    // What is in parentheses after the name is a key, unless it names a parameter, as later versions do.
    let inline = operation
        .parameters
        .iter()
        .any(|parameter| written.starts_with(&format!("({}=", parameter.name)));
    path.push(segment(format!(
        "{name}{}{}",
        if inline { "" } else { &call },
        written.strip_prefix("()").unwrap_or(written)
    )));
    url.path.splice(..1, path);
    Ok(())
}

/// In V3 the options of a request for an action on a collection choose what it works on (Protocol 10.4.1.2).
fn narrow_binding(url: &mut Url, model: &Model) -> Result<()> {
    let name = url
        .path
        .last()
        .filter(|_| url.path.len() > 1)
        .and_then(|last| last.name().rsplit('.').next());
    let on_collection = |operation: &Operation| {
        operation.is_action()
            && name == Some(&operation.name.simple)
            && operation
                .binding
                .as_ref()
                .is_some_and(|binding| binding.ty.collection)
    };
    if !model.operations.iter().any(on_collection) {
        return Ok(());
    }
    if let Some(option) = ["$top", "$skip", "$search"]
        .into_iter()
        .find(|name| url.options.get(name).is_some())
    {
        return Err(Code::InvalidQueryOption.error(format!(
            "{option} cannot choose the entities of an action; use $filter"
        )));
    }
    if let Some(filter) = url.options.get("$filter") {
        url.path
            .insert(url.path.len() - 1, segment(format!("$filter({filter})")));
        url.options.raw.retain(|(name, _)| name != "$filter");
        url.options.filter = None;
    }
    Ok(())
}

/// Like [`methods::verb`]. These versions have `MERGE`, and write no collection of entities as a whole.
pub(super) fn verb(
    model: &Model,
    resource: &Resource,
    method: &str,
    version: Version,
) -> Result<Option<WriteMethod>> {
    let is_entity = resource
        .ty
        .structured()
        .is_some_and(|shape| shape.is_entity(model));
    let mut allowed = methods::allowed(model, resource);
    allowed.retain(|method| match (*method, &resource.suffix) {
        ("GET", _) | (_, PathSuffix::Action(..)) => true,
        (_, _) if resource.ty.is_list() && is_entity => *method == "POST",
        ("POST", _) => false,
        // V2 Operations 2.7.
        ("PATCH", _) => is_entity || version == Version::V3,
        _ => true,
    });
    let merges = allowed.contains(&"PATCH");
    allowed.extend(merges.then_some("MERGE"));
    methods::require(method, &allowed, &resource.text)?;
    Ok(methods::meaning(if method == "MERGE" {
        "PATCH"
    } else {
        method
    }))
}
