//! Reads request bodies in the JSON of V2 and V3. Verbose JSON and JSON light use different names
//! for all of their control information, so one reader accepts both.

use std::collections::BTreeMap;

use crate::error::{Code, Result};
use crate::format::parsed::{BodyForm, MemberRole, is_navigation_link, normalize_type_name};
use crate::format::{ParsedBody, Version};
use crate::support::json::Json;
use crate::support::wording::excerpt;

/// Reads a request body, and removes the `d` and `results` objects that may wrap it. `is_property`
/// says whether the resource has a property with a given name, which is then not a wrapper.
pub(crate) fn read(
    json: &Json,
    version: Version,
    is_property: impl Fn(&str) -> bool,
) -> Result<ParsedBody> {
    let mut body = json;
    for wrapper in ["d", "results"] {
        if matches!(body, Json::Object(members) if members.len() == 1)
            && !is_property(wrapper)
            && let Some(inner @ Json::Object(_)) = body.get(wrapper)
        {
            body = inner;
        }
    }
    read_value(body, version)
}

fn read_value(json: &Json, version: Version) -> Result<ParsedBody> {
    let form = match json {
        Json::Object(members) if json.get("odata.null") != Some(&Json::Bool(true)) => {
            return read_object(json, members, version);
        }
        Json::Null | Json::Object(_) => BodyForm::Null,
        Json::Array(items) => {
            let items = items.iter().map(|item| read_value(item, version));
            BodyForm::List(items.collect::<Result<_>>()?)
        }
        scalar => BodyForm::Json(scalar.clone()),
    };
    Ok(ParsedBody::new(version, form))
}

/// Reads the object `json`, which has these `members`. The object is an entity, a complex value, a
/// spatial value, or the wrapper that verbose JSON puts around a collection.
fn read_object(json: &Json, members: &[(String, Json)], version: Version) -> Result<ParsedBody> {
    let metadata = match json.get("__metadata") {
        None | Some(Json::Null) => None,
        Some(metadata @ Json::Object(_)) => Some(metadata),
        Some(_) => {
            return Err(Code::InvalidBody.error("The body is wrong: __metadata must be an object"));
        }
    };
    let read_control = |verbose_name: &str, light_name: &str| match json.get(light_name) {
        Some(value) => optional_string(light_name, Some(value)),
        None => {
            let value = metadata.and_then(|metadata| metadata.get(verbose_name));
            optional_string(verbose_name, value)
        }
    };
    let named_type = read_control("type", "odata.type")?.map(normalize_type_name);

    let belongs_to_wrapper = |name: &str| name == "results" || name.starts_with("__");
    if let Some(results @ Json::Array(_)) = json.get("results")
        && members.iter().all(|(name, _)| belongs_to_wrapper(name))
    {
        return Ok(ParsedBody {
            type_name: named_type,
            ..read_value(results, version)?
        });
    }

    let id = read_control("uri", "odata.id")?.filter(|id| !id.is_empty());
    let etag = read_control("etag", "odata.etag")?;
    // Only the declared type tells GeoJSON from a complex value, so both readings are kept.
    let may_be_spatial =
        json.get("type").is_some() && json.get("coordinates").or(json.get("geometries")).is_some();
    let form = if may_be_spatial {
        BodyForm::Json(json.clone())
    } else {
        BodyForm::Object
    };
    let mut object = ParsedBody {
        type_name: named_type,
        id: id.map(str::to_owned),
        etag: etag.map(str::to_owned),
        ..ParsedBody::new(version, form)
    };
    read_members(&mut object, members, version)?;
    Ok(object)
}

/// Adds the properties and bindings among `members` to `object`.
fn read_members(
    object: &mut ParsedBody,
    members: &[(String, Json)],
    version: Version,
) -> Result<()> {
    let property_types: BTreeMap<_, _> = members
        .iter()
        .filter_map(|(name, ty)| Some((name.strip_suffix("@odata.type")?, ty.as_str()?)))
        .collect();
    for (name, value) in members {
        if let Some(name) = name.strip_suffix("@odata.bind") {
            object.add_member(name, MemberRole::Bind, read_value(value, version)?);
        } else if let Some(deferred) = value.get("__deferred") {
            if let Some(url) = optional_string("uri", deferred.get("uri"))?
                && !is_navigation_link(object.id.as_deref(), name, url)
            {
                object.add_binding(name, vec![url.to_owned()]);
            }
        } else if !is_control_or_annotation(name, version) && value.get("__mediaresource").is_none()
        {
            let mut content = read_value(value, version)?;
            if let Some(ty) = property_types.get(&**name) {
                content.type_name = Some(normalize_type_name(ty));
            }
            object.add_inline(name, content);
        }
    }
    Ok(())
}

/// The text of the member `name`, or `None` if the member is absent or null. A value of any other
/// JSON type is an error.
fn optional_string<'a>(name: &str, value: Option<&'a Json>) -> Result<Option<&'a str>> {
    let not_a_string = || {
        let message = format!("The body is wrong: {} must be a string", excerpt(name));
        Code::InvalidBody.error(message)
    };
    match value {
        None | Some(Json::Null) => Ok(None),
        Some(value) => value.as_str().map(Some).ok_or_else(not_a_string),
    }
}

/// Whether a member is something other than a property. Versions before V3 have no annotations, so
/// in them a name such as `Address.City` counts as a property and is reported as a mistake.
fn is_control_or_annotation(name: &str, version: Version) -> bool {
    name == "__metadata"
        || name.starts_with('#')
        || name.contains("odata.")
        || (version == Version::V3 && name.contains(['.', '@']))
}
