//! Reads request bodies: takes control information out of objects, and decodes values once their type is known.

use std::collections::BTreeMap;

use super::geo;
use crate::engine::{BodyMember, BodyObject, BodyValue, MemberKind};
use crate::model::{Model, TypeRef, ValueKind};
use crate::support::json::Json;
use crate::support::wording::excerpt;
use crate::value::text::{self, untyped_number};
use crate::value::{Primitive, Record, Stream, Value, ValueError};

/// The name of control information, with or without its prefix. Any other name with a dot in it is an annotation.
fn control(term: &str) -> Option<&str> {
    term.strip_prefix("odata.")
        .or((!term.contains('.')).then_some(term))
}

fn expected(what: &str, found: &Json) -> ValueError {
    ValueError::new(format!("expected {what}, found {}", found.kind()))
}

fn string<'a>(name: &str, value: &'a Json) -> Result<&'a str, ValueError> {
    value
        .as_str()
        .ok_or_else(|| ValueError::new(format!("{} must be a string", excerpt(name))))
}

fn fragment(url: &str) -> &str {
    url.rsplit('#').next().unwrap_or(url)
}

impl Json {
    fn untyped(&self) -> Result<Value<'static>, ValueError> {
        Ok(match self {
            Self::Null => Value::Null,
            Self::Bool(value) => Value::Boolean(*value),
            Self::Number(digits) => untyped_number(digits)?,
            Self::String(text) => Value::String(text.clone().into()),
            Self::Array(items) => {
                Value::Collection(items.iter().map(Self::untyped).collect::<Result<_, _>>()?)
            }
            Self::Object(members) => Record::object(
                members
                    .iter()
                    .map(|(name, value)| Ok((name.as_str().into(), value.untyped()?)))
                    .collect::<Result<_, _>>()?,
            ),
        })
    }

    /// The forms that only a delta has: a link, a deleted link, and a deleted entity of 4.0 (JSON Format 15).
    fn delta_entry(&self, kind: &str) -> Result<Option<BodyObject<'_>>, ValueError> {
        let member = |name: &str| {
            self.get(name)
                .ok_or_else(|| ValueError::new(format!("{kind} needs '{name}'")))
        };
        let (id, members, removed) = match (kind, self.get("target")) {
            ("$deletedEntity", _)
                if self
                    .get("@removed")
                    .or(self.get("@odata.removed"))
                    .is_none() =>
            {
                (
                    "id",
                    Vec::new(),
                    Some(self.get("reason").and_then(Self::as_str) == Some("deleted")),
                )
            }
            ("$link" | "$deletedLink", target) => {
                let given = if kind == "$link" || target.is_none() {
                    MemberKind::Bind
                } else {
                    MemberKind::Unbind
                };
                let target = if kind == "$link" {
                    member("target")?
                } else {
                    target.unwrap_or(const { &Self::Null })
                };
                (
                    "source",
                    vec![BodyMember::new(
                        string("relationship", member("relationship")?)?,
                        given,
                        target,
                    )],
                    None,
                )
            }
            _ => return Ok(None),
        };
        Ok(Some(BodyObject {
            id: Some(string(id, member(id)?)?),
            members,
            removed,
            ..BodyObject::default()
        }))
    }
}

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
                self.untyped()
            }
            (Self::Object(_), ValueKind::Primitive(Spatial(earth, form))) => {
                geo::read(self, earth, form)
            }
            (Self::String(text), ValueKind::Primitive(Primitive::Stream)) => {
                match text::parse(Binary, text)? {
                    Value::Binary(bytes) => Ok(Value::Stream(Stream::new(
                        mime::APPLICATION_OCTET_STREAM.as_ref(),
                        bytes,
                    ))),
                    _ => Err(expected("base64url", self)),
                }
            }
            (
                Self::String(text) | Self::Number(text),
                ValueKind::Enum(_) | ValueKind::Primitive(Int64 | Decimal | Double | Single),
            ) => model.parse(ty.kind, text),
            (Self::Number(text), ValueKind::Primitive(primitive)) if primitive.is_numeric() => {
                model.parse(ty.kind, text)
            }
            // Kendo puts every number in quotes.
            (Self::String(text), ValueKind::Primitive(primitive)) if primitive.is_integer() => {
                model.parse(ty.kind, text)
            }
            (Self::String(text), ValueKind::Primitive(primitive))
                if !primitive.is_numeric() && primitive != Boolean =>
            {
                model.parse(ty.kind, text)
            }
            (_, ValueKind::Primitive(primitive))
                if !matches!(
                    primitive,
                    Primitive::String | Primitive::Stream | Spatial(..)
                ) =>
            {
                let quotes = if primitive.is_numeric() || primitive == Boolean {
                    "without"
                } else {
                    "in"
                };
                let mismatch = expected(model.kind_name(ty.kind), self);
                Err(ValueError::new(format!(
                    "{mismatch}; the form is {}, {quotes} quotes",
                    text::example(primitive)
                )))
            }
            _ => Err(expected(model.kind_name(ty.kind), self)),
        }
    }

    fn members(&self) -> Result<Vec<&dyn BodyValue>, ValueError> {
        let Self::Array(items) = self else {
            return Err(expected("an array", self));
        };
        Ok(items.iter().map(|item| item as _).collect())
    }

    fn object(&self) -> Result<BodyObject<'_>, ValueError> {
        let Self::Object(members) = self else {
            return Err(expected("an object", self));
        };
        let context = self
            .get("@odata.context")
            .or(self.get("@context"))
            .and_then(Self::as_str)
            .map(fragment);
        let set = context.and_then(|context| context.split(['/', '(']).next());
        if let Some(entry) = self.delta_entry(
            context
                .and_then(|context| context.rsplit('/').next())
                .unwrap_or(""),
        )? {
            return Ok(BodyObject { set, ..entry });
        }
        let mut object = BodyObject {
            set,
            members: Vec::with_capacity(members.len()),
            ..BodyObject::default()
        };
        let mut notes = BTreeMap::new();
        for (whole, value) in members {
            let Some((name, term)) = whole.split_once('@') else {
                // An advertised operation, from a response that is sent back.
                object.members.extend(
                    (!whole.contains('#'))
                        .then(|| BodyMember::new(whole, MemberKind::Value, value)),
                );
                continue;
            };
            match (name, control(term)) {
                (_, None) => {
                    object
                        .members
                        .push(BodyMember::new(name, MemberKind::Annotation(term), value))
                }
                ("", Some("type")) => object.type_name = Some(fragment(string(whole, value)?)),
                ("", Some("id")) if !value.is_null() => object.id = Some(string(whole, value)?),
                ("", Some("etag")) => object.etag = Some(string(whole, value)?),
                ("", Some("removed")) => {
                    object.removed =
                        Some(value.get("reason").and_then(Self::as_str) == Some("deleted"))
                }
                (_, Some("bind")) => {
                    object
                        .members
                        .push(BodyMember::new(name, MemberKind::Bind, value))
                }
                (_, Some("delta")) => {
                    object
                        .members
                        .push(BodyMember::new(name, MemberKind::Delta, value))
                }
                (_, Some(note @ ("type" | "mediaContentType"))) => {
                    notes.insert((name, note), string(whole, value)?);
                }
                _ => {}
            }
        }
        for member in object.members.iter_mut().filter(|_| !notes.is_empty()) {
            member.type_name = notes.get(&(member.name, "type")).map(|name| fragment(name));
            member.media_type = notes
                .get(&(
                    if member.name == "$value" {
                        ""
                    } else {
                        member.name
                    },
                    "mediaContentType",
                ))
                .copied();
        }
        Ok(object)
    }

    fn embedded(&self, media_type: &str) -> Option<Vec<u8>> {
        self.native_bytes(media_type)
    }
}
