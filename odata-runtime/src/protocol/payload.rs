//! Reads the body of a write, in the form that its resource takes and in whichever format it has.

use super::Request;
use super::exchange::Exchange;
use super::http::body;
use crate::engine::{BodyValue, MemberKind, WriteMethod};
use crate::error::{Code, ODataError, Result};
use crate::format::{ParsedBody, atom, json};
use crate::model::{Model, ValueKind};
use crate::plan::{Binder, ExprType, PathSuffix, Resource};
use crate::support::json::Json;
use crate::support::limits::Limits;
use crate::support::media_type::MediaType;
use crate::support::wording::excerpt;
use crate::value::{Primitive, Value, legacy};

/// The parsed body of a write.
pub(super) enum Payload {
    /// JSON of version 4 that is the value itself.
    Json(Json),
    /// JSON of version 4 that has the value as its member `value`.
    WrappedJson(Json),
    /// XML of any version, or JSON of V2 or V3.
    Parsed(ParsedBody),
    /// A raw value, a stream, or arguments from the URL. It is null if there is no body.
    Value(Value<'static>),
}

/// The value in a [`Payload`].
pub(super) struct PayloadContent<'a> {
    pub(super) value: &'a dyn BodyValue,
    /// The type that the body declares for the value.
    pub(super) type_name: Option<&'a str>,
}

impl Payload {
    pub(super) fn content(&self) -> Result<PayloadContent<'_>> {
        let (value, type_name): (&dyn BodyValue, _) = match self {
            Self::Value(value) => (value, None),
            Self::Parsed(parsed) => (parsed, parsed.type_name()),
            Self::Json(json) => (json, None),
            Self::WrappedJson(json) => return unwrap_value(json),
        };
        Ok(PayloadContent { value, type_name })
    }
}

/// The member `value` of an object, which must have no other members than annotations.
fn unwrap_value(json: &Json) -> Result<PayloadContent<'_>> {
    let object = json.object().unwrap_or_default();
    let mut members = object
        .members
        .iter()
        .filter(|member| !matches!(member.kind, MemberKind::Annotation(_)));
    match (members.next(), members.next()) {
        (Some(member), None) if member.name == "value" => Ok(PayloadContent {
            value: member.value,
            type_name: member.type_name,
        }),
        _ => Err(Code::InvalidBody.error("The body must be an object whose one member is 'value'")),
    }
}

/// Whether the body of a write is the content of a stream.
pub(super) fn is_upload(model: &Model, resource: &Resource, method: WriteMethod) -> bool {
    match (&resource.suffix, resource.ty.kind(), method) {
        (PathSuffix::Media(_), _, WriteMethod::Put)
        | (PathSuffix::Itself, ValueKind::Primitive(Primitive::Stream), WriteMethod::Put) => true,
        (PathSuffix::Itself, ValueKind::Struct(ty), WriteMethod::Post) => {
            model[ty].media_stream().is_some()
        }
        _ => false,
    }
}

/// Whether text is blank, or is a JSON object with no members.
fn is_blank_or_empty_object(text: &str) -> bool {
    let text = text.trim();
    let inside_braces = text
        .strip_prefix('{')
        .and_then(|rest| rest.strip_suffix('}'));
    inside_braces.unwrap_or(text).trim().is_empty()
}

/// Reads the body of one write.
pub(super) struct PayloadReader<'a> {
    exchange: &'a Exchange<'a>,
    request: &'a Request,
    model: &'a Model,
    limits: &'a Limits,
    resource: &'a Resource,
    method: WriteMethod,
}

impl<'a> PayloadReader<'a> {
    pub(super) fn new(
        exchange: &'a Exchange<'a>,
        resource: &'a Resource,
        method: WriteMethod,
    ) -> Self {
        Self {
            exchange,
            request: exchange.request,
            model: &exchange.engine().model,
            limits: &exchange.engine().limits,
            resource,
            method,
        }
    }

    pub(super) fn read(&self, binder: &mut Binder<'_>) -> Result<Payload> {
        if self.method == WriteMethod::Delete {
            return Ok(Payload::Value(Value::Null));
        }
        if is_upload(self.model, self.resource, self.method) {
            let stream = body::stream(self.request, self.limits)?;
            return Ok(Payload::Value(Value::Stream(stream)));
        }
        if matches!(self.resource.suffix, PathSuffix::Raw) {
            return self.read_raw_value().map(Payload::Value);
        }
        if let PathSuffix::Action(action, _) = self.resource.suffix
            && self.is_legacy()
            && let Some(arguments) = binder.arguments_in_query(action)?
        {
            // Some clients send an empty object with every POST.
            if !is_blank_or_empty_object(&body::text(self.request, self.limits)?) {
                return Err(Code::InvalidBody
                    .error("The parameters go in the URL or in the body, but not in both"));
            }
            return Ok(Payload::Value(arguments));
        }
        self.read_document()
    }

    fn read_raw_value(&self) -> Result<Value<'static>> {
        let text = || body::text(self.request, self.limits);
        Ok(match self.resource.ty {
            ExprType::Primitive(Primitive::Binary) => {
                Value::Binary(body::bytes(self.request, self.limits)?.to_vec().into())
            }
            // The line end at the end of a file is part of a string, but of no other value.
            ExprType::Primitive(Primitive::String) | ExprType::Untyped => {
                Value::String(text()?.into_owned().into())
            }
            ExprType::Primitive(primitive) if self.is_legacy() => {
                legacy::parse(primitive, text()?.trim()).map_err(|error| {
                    Code::InvalidValue.error(format!("The value is wrong: {error}"))
                })?
            }
            _ => Value::String(text()?.trim().to_owned().into()),
        })
    }

    /// Reads a body that is JSON or XML.
    fn read_document(&self) -> Result<Payload> {
        if body::is_blank(self.request, self.limits)? {
            return if self.is_action() {
                Ok(Payload::Value(Value::Null))
            } else {
                Err(self.missing_body())
            };
        }
        if self.is_xml()? {
            return self.read_xml().map(Payload::Parsed);
        }
        let json = body::json(self.request, self.limits)?;
        let null_clears_value = self.method != WriteMethod::Post
            && self.resource.ty.structured().is_none()
            && !self.is_legacy();
        if json == Json::Null && !self.is_action() && !null_clears_value {
            return Err(self.missing_body());
        }
        if self.is_legacy() {
            return self.read_legacy_json(&json).map(Payload::Parsed);
        }
        // JSON that is not an object can only be the value itself, which is how odata2ts sends it.
        let is_bare_value = !matches!(json, Json::Object(_)) && !self.expects_entities();
        if self.expects_wrapped_value() && !is_bare_value {
            Ok(Payload::WrappedJson(json))
        } else {
            Ok(Payload::Json(json))
        }
    }

    /// Whether the body is XML, and not JSON. Without a `Content-Type`, its first character tells.
    fn is_xml(&self) -> Result<bool> {
        let Some(content_type) = self.request.header_value("Content-Type") else {
            let text = body::text(self.request, self.limits)?;
            return Ok(text.trim_start().starts_with('<'));
        };
        match MediaType::parse(&content_type).essence() {
            "application/atom+xml" | "application/xml" | "text/xml" => Ok(true),
            "application/json" | "application/merge-patch+json" => Ok(false),
            unsupported => Err(Code::UnsupportedMediaType.error(format!(
                "The body must be application/json, application/atom+xml or application/xml, but \
                 its Content-Type is {}",
                excerpt(unsupported)
            ))),
        }
    }

    fn read_xml(&self) -> Result<ParsedBody> {
        let is_entity = self.expects_entities();
        let expects_entries = is_entity && !matches!(self.resource.suffix, PathSuffix::References);
        let resource_name = self.exchange.resource_name(self.resource);
        let names_property = |name: &str| !is_entity && !self.is_action() && name == resource_name;
        atom::read(
            &body::xml(self.request, self.limits)?,
            self.exchange.version,
            &self.request.root,
            self.limits.nesting,
            expects_entries,
            names_property,
        )
    }

    fn read_legacy_json(&self, json: &Json) -> Result<ParsedBody> {
        let is_declared = |name: &str| self.declares_member(name);
        let parsed = json::read_legacy(json, self.request.dialect.default_version(), is_declared)?;
        if matches!(self.resource.suffix, PathSuffix::References) {
            return Ok(parsed.into_reference());
        }
        if self.expects_entities() || self.is_action() {
            return Ok(parsed);
        }
        // The value of a property may be wrapped in an object, under the property's name.
        let resource_name = self.exchange.resource_name(self.resource);
        let expects_wrapper = self.expects_wrapped_value();
        let is_wrapper_name = |name: &str| {
            (name == resource_name && !is_declared(name)) || (expects_wrapper && name == "value")
        };
        match parsed.into_wrapped_value(is_wrapper_name) {
            Ok(value) => Ok(value),
            Err(bare) if !expects_wrapper || bare.object().is_err() => Ok(*bare),
            Err(_) => Err(Code::InvalidBody.error(format!(
                "The body must be an object whose one member is '{resource_name}' or 'value'"
            ))),
        }
    }

    /// Whether the action has a parameter, or the structured type a property, with this name.
    fn declares_member(&self, name: &str) -> bool {
        match &self.resource.suffix {
            PathSuffix::Action(id, _) => {
                let parameters = &self.model[*id].parameters;
                parameters.iter().any(|parameter| parameter.name == name)
            }
            PathSuffix::EachAction(..) => false,
            _ => {
                let ty = self
                    .resource
                    .ty
                    .structured()
                    .and_then(|structured| structured.ty);
                ty.is_some_and(|ty| {
                    self.model
                        .property_names(ty)
                        .any(|property| property == name)
                })
            }
        }
    }

    fn is_legacy(&self) -> bool {
        self.exchange.version.is_legacy()
    }

    fn is_action(&self) -> bool {
        matches!(
            self.resource.suffix,
            PathSuffix::Action(..) | PathSuffix::EachAction(..)
        )
    }

    /// Whether the body has entities, or references to entities.
    fn expects_entities(&self) -> bool {
        let structured = self.resource.ty.structured();
        !self.is_action() && structured.is_some_and(|ty| ty.is_entity(self.model))
    }

    /// Whether JSON has the value as a member of the body, and not as the body itself.
    fn expects_wrapped_value(&self) -> bool {
        let ty = &self.resource.ty;
        let is_one_member =
            self.method == WriteMethod::Post || matches!(self.resource.suffix, PathSuffix::Each);
        !self.is_action() && (ty.structured().is_none() || (ty.is_list() && !is_one_member))
    }

    fn missing_body(&self) -> ODataError {
        let method = &self.exchange.method;
        Code::InvalidBody.error(format!("{method} needs a JSON object or XML as its body"))
    }
}
