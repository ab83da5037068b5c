//! Rewrites the URL of a request of V2 or V3 as the URL of version 4 that means the same.

use super::needs_version_2;
use crate::error::{Code, Result};
use crate::format::Version;
use crate::format::legacy::{LegacyFunctionImport, LegacyModel};
use crate::model::{Model, Operation};
use crate::support::limits::Limits;
use crate::url::{self, ParsedExpr, PathSegment, Url};

pub(in crate::protocol) fn rewrite_url(
    url: &mut Url,
    model: &Model,
    legacy_model: &LegacyModel,
    version: Version,
    limits: &Limits,
) -> Result<()> {
    if version == Version::V1 {
        check_fits_version_1(url)?;
    }
    if version == Version::V3 {
        return move_filter_before_action(url, model);
    }
    let import = url.path.first().and_then(|first| {
        let mut imports = legacy_model.imports.iter();
        imports.find(|import| import.name == first.name())
    });
    match import {
        Some(import) => rewrite_service_operation(url, model, import, limits),
        None => Ok(()),
    }
}

fn segment(text: String) -> PathSegment {
    PathSegment {
        text,
        grammar: url::Grammar::Legacy,
    }
}

/// Refuses a URL that uses a feature of version 2.0.
fn check_fits_version_1(url: &Url) -> Result<()> {
    for option in ["$inlinecount", "$select", "$skiptoken"] {
        if url.options.get(option).is_some() {
            return Err(needs_version_2(option));
        }
    }
    if url.path.last().is_some_and(|last| last.text == "$count") {
        return Err(needs_version_2("$count"));
    }
    Ok(())
}

/// Turns `Product_Total?ProductID=1&Net=true` into `Products(ProductID=1)/Total(Net=true)`.
fn rewrite_service_operation(
    url: &mut Url,
    model: &Model,
    import: &LegacyFunctionImport,
    limits: &Limits,
) -> Result<()> {
    let operation = &model[import.operation];
    let mut path = Vec::new();
    if let Some((set, binding_type)) = import.binding_set.zip(operation.binding_type()) {
        let key = key_predicate(url, import, limits)?;
        path.push(segment(format!("{}{key}", model[set].name)));
        if !model.is_a(model[set].ty, binding_type) {
            path.push(segment(model[binding_type].name.qualified.clone()));
        }
    }
    let name = if operation.binding.is_some() {
        &operation.name.qualified
    } else {
        &operation.name.simple
    };
    let arguments = argument_list(url, operation, limits)?;
    let after_name = url
        .path
        .first()
        .and_then(|first| first.text.strip_prefix(&import.name))
        .unwrap_or_default();
    // Parentheses after the name hold a key, unless they name a parameter, as in later versions.
    let has_inline_arguments = operation
        .parameters
        .iter()
        .any(|parameter| after_name.starts_with(&format!("({}=", parameter.name)));
    let arguments = if has_inline_arguments { "" } else { &arguments };
    let after_name = after_name.strip_prefix("()").unwrap_or(after_name);
    path.push(segment(format!("{name}{arguments}{after_name}")));
    url.path.splice(..1, path);
    Ok(())
}

/// The key of the entity that an operation is bound to, such as `(ProductID=1)`. It is empty if the
/// import has no key parameters.
fn key_predicate(url: &Url, import: &LegacyFunctionImport, limits: &Limits) -> Result<String> {
    let mut key = Vec::new();
    for (name, property) in &import.key_parameters {
        let Some(literal) = parameter_literal(url, name, limits)? else {
            let message = format!("{} needs the parameter {name}", import.name);
            return Err(Code::MissingValue.error(message).with_target(name));
        };
        key.push(format!("{}={literal}", property.name()));
    }
    if key.is_empty() {
        return Ok(String::new());
    }
    Ok(format!("({})", key.join(",")))
}

/// The arguments of a function, such as `(Net=true)`. The list is empty for an action, whose
/// arguments stay in the query.
fn argument_list(url: &Url, operation: &Operation, limits: &Limits) -> Result<String> {
    if operation.is_action() {
        return Ok(String::new());
    }
    let mut arguments = Vec::new();
    for parameter in &operation.parameters {
        if let Some(literal) = parameter_literal(url, &parameter.name, limits)? {
            arguments.push(format!("{}={literal}", parameter.name));
        }
    }
    Ok(format!("({})", arguments.join(",")))
}

/// The text of a parameter that is given as a query option. The text must be one literal, because
/// it becomes part of a path segment.
fn parameter_literal<'u>(url: &'u Url, name: &str, limits: &Limits) -> Result<Option<&'u str>> {
    let mut values = url
        .options
        .raw
        .iter()
        .filter(|(option, _)| option == name)
        .map(|(_, text)| text.as_str());
    let Some(text) = values.next() else {
        return Ok(None);
    };
    match url::expression(name, text, url::Grammar::Legacy, limits)? {
        ParsedExpr::Literal(_) if values.next().is_none() => Ok(Some(text)),
        _ => Err(Code::InvalidValue
            .error(format!(
                "The parameter {name} must be given once, as a literal; strings need single quotes"
            ))
            .with_target(name)),
    }
}

/// Turns `Products/Discount?$filter=F` into `Products/$filter(F)/Discount`. In V3 the options of a
/// request for an action on a collection choose the entities that it works on (Protocol 10.4.1.2).
fn move_filter_before_action(url: &mut Url, model: &Model) -> Result<()> {
    let [_, .., last] = url.path.as_slice() else {
        return Ok(());
    };
    let name = last.name().rsplit('.').next();
    let is_action_on_collection = |operation: &Operation| {
        let binding = operation.binding.as_ref();
        operation.is_action()
            && name == Some(&operation.name.simple)
            && binding.is_some_and(|binding| binding.ty.collection)
    };
    if !model.operations.iter().any(is_action_on_collection) {
        return Ok(());
    }
    for option in ["$top", "$skip", "$search"] {
        if url.options.get(option).is_some() {
            return Err(Code::InvalidQueryOption.error(format!(
                "{option} cannot choose the entities of an action; use $filter"
            )));
        }
    }
    if let Some(filter) = url.options.get("$filter") {
        let filter_segment = segment(format!("$filter({filter})"));
        url.path.insert(url.path.len() - 1, filter_segment);
        url.options.raw.retain(|(name, _)| name != "$filter");
        url.options.filter = None;
    }
    Ok(())
}
