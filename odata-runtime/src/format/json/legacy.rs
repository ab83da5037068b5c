//! Reads the JSON of V2 and V3. The verbose and the light form share no name, so one reader takes both.

use std::collections::BTreeMap;

use crate::error::{Code, Result};
use crate::format::parsed::{Form, Relation, is_deferred, type_name};
use crate::format::{ParsedBody, Version};
use crate::support::json::Json;
use crate::support::wording::excerpt;

/// `is_member` says whether the resource has a property of this name, which a wrapper then cannot have.
pub(crate) fn read(
    json: &Json,
    version: Version,
    is_member: impl Fn(&str) -> bool,
) -> Result<ParsedBody> {
    let inside = |json: &'_ Json, name: &str| {
        matches!(json, Json::Object(members) if members.len() == 1 && !is_member(name))
            && matches!(json.get(name), Some(Json::Object(_)))
    };
    let wrappers = ["d", "results"];
    let inner = wrappers.into_iter().fold(json, |json, name| {
        json.get(name)
            .filter(|_| inside(json, name))
            .unwrap_or(json)
    });
    value(inner, version)
}

fn string<'a>(name: &str, json: Option<&'a Json>) -> Result<Option<&'a str>> {
    let wrong = || {
        Code::InvalidBody.error(format!(
            "The body is wrong: {} must be a string",
            excerpt(name)
        ))
    };
    json.filter(|json| **json != Json::Null)
        .map(|json| json.as_str().ok_or_else(wrong))
        .transpose()
}

/// Before V3 there are no annotations, so a name such as `Address.City` is a mistake that must be reported.
fn is_control(name: &str, version: Version) -> bool {
    name == "__metadata"
        || name.starts_with('#')
        || name.contains("odata.")
        || (version == Version::V3 && name.contains(['.', '@']))
}

fn value(json: &Json, version: Version) -> Result<ParsedBody> {
    let value = |json| value(json, version);
    let members = match json {
        Json::Object(members) if json.get("odata.null") != Some(&Json::Bool(true)) => members,
        Json::Null | Json::Object(_) => return Ok(ParsedBody::of(true, Form::Null)),
        Json::Array(items) => {
            return Ok(ParsedBody::of(
                true,
                Form::List(items.iter().map(value).collect::<Result<_>>()?),
            ));
        }
        scalar => return Ok(ParsedBody::of(true, Form::Json(scalar.clone()))),
    };
    let metadata = json
        .get("__metadata")
        .filter(|metadata| **metadata != Json::Null);
    if metadata.is_some_and(|metadata| !matches!(metadata, Json::Object(_))) {
        return Err(Code::InvalidBody.error("The body is wrong: __metadata must be an object"));
    }
    let control = |verbose: &str, light: &str| match json.get(light) {
        Some(given) => string(light, Some(given)),
        None => string(verbose, metadata.and_then(|metadata| metadata.get(verbose))),
    };
    let declared = control("type", "odata.type")?.map(type_name);
    if let Some(results @ Json::Array(_)) = json.get("results")
        && members
            .iter()
            .all(|(name, _)| name == "results" || name.starts_with("__"))
    {
        return Ok(ParsedBody {
            type_name: declared,
            ..value(results)?
        });
    }
    let is_spatial =
        json.get("type").is_some() && json.get("coordinates").or(json.get("geometries")).is_some();
    let mut object = ParsedBody {
        type_name: declared,
        id: control("uri", "odata.id")?
            .filter(|id| !id.is_empty())
            .map(str::to_owned),
        etag: control("etag", "odata.etag")?.map(str::to_owned),
        ..ParsedBody::of(
            true,
            if is_spatial {
                Form::Json(json.clone())
            } else {
                Form::Object
            },
        )
    };
    let types: BTreeMap<_, _> = members
        .iter()
        .filter_map(|(name, ty)| Some((name.strip_suffix("@odata.type")?, ty.as_str()?)))
        .collect();
    for (name, json) in members {
        if let Some(name) = name.strip_suffix("@odata.bind") {
            object.add(name, Relation::Bind, value(json)?);
        } else if let Some(deferred) = json.get("__deferred") {
            let url = string("uri", deferred.get("uri"))?
                .filter(|url| !is_deferred(object.id.as_deref(), name, url));
            url.into_iter()
                .for_each(|url| object.add_ids(name, vec![url.to_owned()]));
        } else if !is_control(name, version) && json.get("__mediaresource").is_none() {
            let mut content = value(json)?;
            content.type_name = types
                .get(&**name)
                .map(|ty| type_name(ty))
                .or(content.type_name);
            object.add_inline(name, content);
        }
    }
    Ok(object)
}
