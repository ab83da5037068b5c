//! Reads request bodies in the JSON of version 4. Control information is separated from the
//! properties of an object, and a value is decoded once the engine knows its type.

use std::collections::BTreeMap;

use super::geo;
use crate::engine::{BodyMember, BodyObject, BodyValue, MemberKind, Removal};
use crate::model::{Model, TypeRef, ValueKind};
use crate::support::json::Json;
use crate::support::wording::excerpt;
use crate::value::text::{self, parse_untyped_number};
use crate::value::{Primitive, Record, Stream, Value, ValueError};

impl BodyValue for Json {
    fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    fn text(&self) -> Option<&str> {
        self.as_str()
    }

    fn scalar(&self, model: &Model, ty: &TypeRef) -> Result<Value<'static>, ValueError> {
        use Primitive::{Binary, Boolean, Decimal, Double, Int64, Single, Spatial};
        match (self, ty.kind) {
            (_, ValueKind::Untyped) | (Self::Bool(_), ValueKind::Primitive(Boolean)) => {
                decode_untyped(self)
            }
            (Self::Object(_), ValueKind::Primitive(Spatial(family, kind))) => {
                geo::read(self, family, kind)
            }
            (Self::String(text), ValueKind::Primitive(Primitive::Stream)) => {
                let Value::Binary(bytes) = text::parse(Binary, text)? else {
                    return Err(mismatch_error("base64url", self));
                };
                let stream = Stream::new("application/octet-stream", bytes);
                Ok(Value::Stream(stream))
            }
            (
                Self::String(text) | Self::Number(text),
                ValueKind::Enum(_) | ValueKind::Primitive(Int64 | Decimal | Double | Single),
            ) => model.parse_value(ty.kind, text),
            (Self::Number(text), ValueKind::Primitive(primitive)) if primitive.is_numeric() => {
                model.parse_value(ty.kind, text)
            }
            // The Kendo UI client puts every number in quotes.
            (Self::String(text), ValueKind::Primitive(primitive)) if primitive.is_integer() => {
                model.parse_value(ty.kind, text)
            }
            (Self::String(text), ValueKind::Primitive(primitive))
                if !primitive.is_numeric() && primitive != Boolean =>
            {
                model.parse_value(ty.kind, text)
            }
            _ => Err(scalar_mismatch_error(model, ty.kind, self)),
        }
    }

    fn members(&self) -> Result<Vec<&dyn BodyValue>, ValueError> {
        let Self::Array(items) = self else {
            return Err(mismatch_error("an array", self));
        };
        Ok(items.iter().map(|item| item as _).collect())
    }

    fn object(&self) -> Result<BodyObject<'_>, ValueError> {
        let Self::Object(members) = self else {
            return Err(mismatch_error("an object", self));
        };
        let context_url = self.get("@odata.context").or(self.get("@context"));
        let context = context_url.and_then(Self::as_str).map(url_fragment);
        let set = context.and_then(|context| context.split(['/', '(']).next());
        let context_suffix = context.and_then(|context| context.rsplit('/').next());
        let has_removed_annotation = || {
            self.get("@removed")
                .or(self.get("@odata.removed"))
                .is_some()
        };
        // The suffix marks the objects that only a delta has (JSON Format 15).
        let object = match context_suffix {
            Some(suffix @ "$deletedEntity") if !has_removed_annotation() => {
                read_deleted_entity(self, suffix)?
            }
            Some(suffix @ ("$link" | "$deletedLink")) => read_link(self, suffix)?,
            _ => read_instance(members)?,
        };
        Ok(BodyObject { set, ..object })
    }

    fn embedded(&self, media_type: &str) -> Option<Vec<u8>> {
        self.embedded_bytes(media_type)
    }
}

/// Sorts the members of an entity or a complex value into control information, properties,
/// bindings and annotations.
fn read_instance(members: &[(String, Json)]) -> Result<BodyObject<'_>, ValueError> {
    let mut object = BodyObject {
        members: Vec::with_capacity(members.len()),
        ..BodyObject::default()
    };
    // A property's control information may come before or after the property, so it is collected
    // under the names of the property and the control information, and applied at the end.
    let mut property_controls = BTreeMap::new();
    for (full_name, value) in members {
        let mut add_member = |name, kind| object.members.push(BodyMember::new(name, kind, value));
        let Some((property, term)) = full_name.split_once('@') else {
            // A name with `#` is an advertised operation in a response that the client sent back.
            if !full_name.contains('#') {
                add_member(full_name, MemberKind::Value);
            }
            continue;
        };
        let Some(control) = control_name(term) else {
            add_member(property, MemberKind::Annotation(term));
            continue;
        };
        let text = || expect_string(full_name, value);
        match (property, control) {
            ("", "type") => object.type_name = Some(url_fragment(text()?)),
            ("", "id") if !value.is_null() => object.id = Some(text()?),
            ("", "etag") => object.etag = Some(text()?),
            ("", "removed") => object.removed = Some(removal_in(value)),
            (_, "bind") => add_member(property, MemberKind::Bind),
            (_, "delta") => add_member(property, MemberKind::Delta),
            (_, "type" | "mediaContentType") => {
                property_controls.insert((property, control), text()?);
            }
            _ => {}
        }
    }
    if !property_controls.is_empty() {
        for member in &mut object.members {
            let type_name = property_controls.get(&(member.name, "type"));
            member.type_name = type_name.map(|name| url_fragment(name));
            // The content type of a media entity's `$value` is given on the entity itself.
            let described = if member.name == "$value" {
                ""
            } else {
                member.name
            };
            member.media_type = property_controls
                .get(&(described, "mediaContentType"))
                .copied();
        }
    }
    Ok(object)
}

/// Reads a deleted entity in the form of 4.0.
fn read_deleted_entity<'a>(json: &'a Json, suffix: &str) -> Result<BodyObject<'a>, ValueError> {
    Ok(BodyObject {
        id: Some(required_string(json, suffix, "id")?),
        removed: Some(removal_in(json)),
        ..BodyObject::default()
    })
}

/// Reads an added or a deleted link as a change to the link's source entity.
fn read_link<'a>(json: &'a Json, suffix: &str) -> Result<BodyObject<'a>, ValueError> {
    let (kind, target) = if suffix == "$link" {
        (MemberKind::Bind, required_member(json, suffix, "target")?)
    } else if let Some(target) = json.get("target") {
        (MemberKind::Unbind, target)
    } else {
        // A deleted link without a target clears a single-valued navigation property.
        (MemberKind::Bind, const { &Json::Null })
    };
    let relationship = required_string(json, suffix, "relationship")?;
    Ok(BodyObject {
        id: Some(required_string(json, suffix, "source")?),
        members: vec![BodyMember::new(relationship, kind, target)],
        ..BodyObject::default()
    })
}

/// The member `name` of an object in a delta. `suffix` names the kind of object in the error.
fn required_member<'a>(json: &'a Json, suffix: &str, name: &str) -> Result<&'a Json, ValueError> {
    json.get(name)
        .ok_or_else(|| ValueError::new(format!("{suffix} needs '{name}'")))
}

fn required_string<'a>(json: &'a Json, suffix: &str, name: &str) -> Result<&'a str, ValueError> {
    expect_string(name, required_member(json, suffix, name)?)
}

/// The removal that the `reason` in an object asks for.
fn removal_in(removal: &Json) -> Removal {
    Removal::for_reason(removal.get("reason").and_then(Json::as_str))
}

/// Decodes a value that has no declared type by its JSON type alone.
fn decode_untyped(json: &Json) -> Result<Value<'static>, ValueError> {
    Ok(match json {
        Json::Null => Value::Null,
        Json::Bool(value) => Value::Boolean(*value),
        Json::Number(digits) => parse_untyped_number(digits)?,
        Json::String(text) => Value::String(text.clone().into()),
        Json::Array(items) => {
            Value::Collection(items.iter().map(decode_untyped).collect::<Result<_, _>>()?)
        }
        Json::Object(members) => {
            let properties = members
                .iter()
                .map(|(name, value)| Ok((name.as_str().into(), decode_untyped(value)?)));
            Record::object(properties.collect::<Result<_, _>>()?)
        }
    })
}

/// The name of control information without the optional prefix `odata.`. Returns `None` for any
/// other name that contains a dot, because such a name is the term of an annotation.
fn control_name(term: &str) -> Option<&str> {
    match term.strip_prefix("odata.") {
        Some(name) => Some(name),
        None if term.contains('.') => None,
        None => Some(term),
    }
}

/// The part of a URL after the last `#`, or the whole text if it has no `#`.
fn url_fragment(url: &str) -> &str {
    url.rsplit('#').next().unwrap_or(url)
}

/// The text of the member `name`, or an error if the member's value is not a string.
fn expect_string<'a>(name: &str, value: &'a Json) -> Result<&'a str, ValueError> {
    value
        .as_str()
        .ok_or_else(|| ValueError::new(format!("{} must be a string", excerpt(name))))
}

fn mismatch_error(expected: &str, found: &Json) -> ValueError {
    ValueError::new(format!("expected {expected}, found {}", found.kind()))
}

/// The error for a value of the wrong JSON type, with an example for most primitive types.
fn scalar_mismatch_error(model: &Model, expected: ValueKind, found: &Json) -> ValueError {
    let mismatch = mismatch_error(model.kind_name(expected), found);
    let primitive = match expected {
        ValueKind::Primitive(Primitive::String | Primitive::Stream | Primitive::Spatial(..)) => {
            return mismatch;
        }
        ValueKind::Primitive(primitive) => primitive,
        _ => return mismatch,
    };
    let example = text::describe_form(primitive);
    let quoting = if primitive.is_numeric() || primitive == Primitive::Boolean {
        "without"
    } else {
        "in"
    };
    ValueError::new(format!(
        "{mismatch}; the form is {example}, {quoting} quotes"
    ))
}
