//! Reads the body of a write, in the form that its resource takes and in whichever format it has.

use super::exchange::Exchange;
use super::{body, headers};
use crate::engine::{BodyValue, MemberKind, WriteMethod};
use crate::error::{Code, Result};
use crate::format::json;
use crate::format::{ParsedBody, atom};
use crate::model::{Model, ValueKind};
use crate::plan::{Binder, ExprType, PathSuffix, Resource};
use crate::support::json::Json;
use crate::support::wording::excerpt;
use crate::value::{Primitive, Value, legacy};

pub(super) enum Payload {
    /// The JSON of version 4, and whether the value is its member `value`.
    Json(Json, bool),
    Parsed(ParsedBody),
    Value(Value<'static>),
}

pub(super) fn is_upload(model: &Model, resource: &Resource, verb: WriteMethod) -> bool {
    match (&resource.suffix, resource.ty.kind(), verb) {
        (PathSuffix::Media(_), _, WriteMethod::Put)
        | (PathSuffix::Itself, ValueKind::Primitive(Primitive::Stream), WriteMethod::Put) => true,
        (PathSuffix::Itself, ValueKind::Struct(ty), WriteMethod::Post) => {
            model[ty].media_stream().is_some()
        }
        _ => false,
    }
}

/// Whether JSON has the value as a member of the body, and not as the body itself.
fn is_wrapped(resource: &Resource, verb: WriteMethod) -> bool {
    let one_member = verb == WriteMethod::Post || matches!(resource.suffix, PathSuffix::Each);
    match resource.suffix {
        PathSuffix::Action(..) | PathSuffix::EachAction(..) => false,
        _ => resource.ty.structured().is_none() || (resource.ty.is_list() && !one_member),
    }
}

/// Whether a body is blank, or an object with no members.
fn is_empty(text: &str) -> bool {
    let text = text.trim();
    text.strip_prefix('{')
        .and_then(|rest| rest.strip_suffix('}'))
        .unwrap_or(text)
        .trim()
        .is_empty()
}

impl Payload {
    /// The value, and the type that it says it has.
    pub(super) fn content(&self) -> Result<(&dyn BodyValue, Option<&str>)> {
        match self {
            Self::Value(value) => Ok((value, None)),
            Self::Parsed(parsed) => Ok((parsed, parsed.type_name())),
            Self::Json(json, false) => Ok((json, None)),
            Self::Json(json, true) => {
                let object = json.object().unwrap_or_default();
                let mut members = object
                    .members
                    .iter()
                    .filter(|member| !matches!(member.kind, MemberKind::Annotation(_)));
                match (members.next(), members.next()) {
                    (Some(member), None) if member.name == "value" => {
                        Ok((member.value, member.type_name))
                    }
                    _ => Err(Code::InvalidBody
                        .error("The body must be an object whose one member is 'value'")),
                }
            }
        }
    }
}

impl Exchange<'_> {
    pub(super) fn payload(
        &self,
        binder: &mut Binder<'_>,
        resource: &Resource,
        verb: WriteMethod,
    ) -> Result<Payload> {
        let (request, core) = (self.request, self.engine());
        Ok(Payload::Value(match resource.suffix {
            _ if verb == WriteMethod::Delete => Value::Null,
            _ if is_upload(&core.model, resource, verb) => {
                Value::Stream(body::stream(request, &core.limits)?)
            }
            PathSuffix::Raw => self.raw_value_in_body(&resource.ty)?,
            PathSuffix::Action(id, _) if self.version.is_legacy() => match binder
                .arguments_in_query(id)?
            {
                // Some clients send an empty object with every POST.
                Some(arguments) if is_empty(&body::text(request, &core.limits)?) => arguments,
                Some(_) => {
                    return Err(Code::InvalidBody
                        .error("The parameters go in the URL or in the body, but not in both"));
                }
                None => return self.document_in_body(resource, verb),
            },
            _ => return self.document_in_body(resource, verb),
        }))
    }

    fn raw_value_in_body(&self, ty: &ExprType) -> Result<Value<'static>> {
        let text = || body::text(self.request, &self.engine().limits);
        Ok(match ty {
            ExprType::Primitive(Primitive::Binary) => Value::Binary(
                body::bytes(self.request, &self.engine().limits)?
                    .to_vec()
                    .into(),
            ),
            // A file's last line end is part of a string, and of no other value.
            ExprType::Primitive(Primitive::String) | ExprType::Untyped => {
                Value::String(text()?.into_owned().into())
            }
            ExprType::Primitive(primitive) if self.version.is_legacy() => {
                legacy::parse(*primitive, text()?.trim()).map_err(|error| {
                    Code::InvalidValue.error(format!("The value is wrong: {error}"))
                })?
            }
            _ => Value::String(text()?.trim().to_owned().into()),
        })
    }

    fn document_in_body(&self, resource: &Resource, verb: WriteMethod) -> Result<Payload> {
        let (request, model, limits) = (self.request, &self.engine().model, &self.engine().limits);
        let is_action = matches!(
            resource.suffix,
            PathSuffix::Action(..) | PathSuffix::EachAction(..)
        );
        let missing = || {
            Code::InvalidBody.error(format!(
                "{} needs a JSON object or XML as its body",
                self.method
            ))
        };
        if body::is_blank(request, limits)? {
            return if is_action {
                Ok(Payload::Value(Value::Null))
            } else {
                Err(missing())
            };
        }
        let shape = resource.ty.structured().filter(|_| !is_action);
        let is_entity = shape.is_some_and(|shape| shape.is_entity(model));
        let name = self.name(resource);
        let is_xml = match request
            .value("Content-Type")
            .map(|content_type| headers::media_type(&content_type).0)
            .as_deref()
        {
            Some("application/atom+xml" | "application/xml" | "text/xml") => true,
            Some("application/json" | "application/merge-patch+json") => false,
            None => body::text(request, limits)?.trim_start().starts_with('<'),
            Some(other) => {
                return Err(Code::UnsupportedMediaType.error(format!(
                    "The body must be application/json, application/atom+xml or application/xml, but its Content-Type is {}",
                    excerpt(other)
                )));
            }
        };
        if is_xml {
            let entities = is_entity && !matches!(resource.suffix, PathSuffix::References);
            let is_named = |own: &str| !is_entity && !is_action && own == name;
            let text = body::xml(request, limits)?;
            return atom::read(
                &text,
                self.version,
                &request.root,
                limits.nesting,
                entities,
                is_named,
            )
            .map(Payload::Parsed);
        }
        let clears = verb != WriteMethod::Post
            && resource.ty.structured().is_none()
            && !self.version.is_legacy();
        let json = Some(body::json(request, limits)?)
            .filter(|json| is_action || clears || *json != Json::Null)
            .ok_or_else(missing)?;
        if !self.version.is_legacy() {
            // What is no object can only be the value itself, which is how odata2ts sends it.
            let is_bare = !matches!(json, Json::Object(_)) && !is_entity;
            return Ok(Payload::Json(json, is_wrapped(resource, verb) && !is_bare));
        }
        let is_member = |own: &str| match &resource.suffix {
            PathSuffix::Action(id, _) => model[*id]
                .parameters
                .iter()
                .any(|parameter| parameter.name == own),
            _ => shape
                .and_then(|shape| shape.ty)
                .is_some_and(|ty| model.property_names(ty).any(|known| known == own)),
        };
        let parsed = json::read_legacy(&json, request.dialect.usual(), is_member)?;
        let wrapped = is_wrapped(resource, verb);
        Ok(Payload::Parsed(match resource.suffix {
            PathSuffix::References => parsed.into_reference(),
            _ if is_entity || is_action => parsed,
            _ => match parsed.into_wrapped_value(|own| {
                (own == name && !is_member(own)) || (wrapped && own == "value")
            }) {
                Ok(inner) => inner,
                Err(bare) if !wrapped || bare.object().is_err() => *bare,
                Err(_) => {
                    return Err(Code::InvalidBody.error(format!(
                        "The body must be an object whose one member is '{name}' or 'value'"
                    )));
                }
            },
        }))
    }
}
