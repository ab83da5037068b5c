//! Decodes the values of a [`ParsedBody`] once the engine knows their types.

use std::sync::Arc;

use super::{BodyForm, MemberRole, ParsedBody, collection_member_type};
use crate::engine::{BodyMember, BodyObject, BodyValue, MemberKind};
use crate::model::{Mask, Model, TypeRef, ValueKind};
use crate::support::json::Json;
use crate::support::wording::excerpt;
use crate::value::spatial::SpatialFamily;
use crate::value::{Primitive, Record, Spatial, Value, ValueError, legacy, text};

impl BodyValue for ParsedBody {
    fn is_null(&self) -> bool {
        matches!(self.form, BodyForm::Null)
    }

    fn text(&self) -> Option<&str> {
        match &self.form {
            BodyForm::Text(text) | BodyForm::Json(Json::String(text)) => Some(text),
            _ => None,
        }
    }

    fn scalar(&self, model: &Model, ty: &TypeRef) -> Result<Value<'static>, ValueError> {
        let parse = if self.is_legacy {
            legacy::parse
        } else {
            text::parse
        };
        match (&self.form, ty.kind) {
            (_, ValueKind::Untyped) => self.decode_untyped(model, None),
            (
                BodyForm::Text(text) | BodyForm::Json(Json::String(text)),
                ValueKind::Primitive(Primitive::String),
            ) => Ok(Value::String(text.clone().into())),
            (BodyForm::Text(text), ValueKind::Primitive(Primitive::Binary)) => {
                // Base64 in XML may be broken into lines.
                let base64: String = text.split_ascii_whitespace().collect();
                parse(Primitive::Binary, &base64)
            }
            (BodyForm::Text(text), ValueKind::Primitive(primitive)) => {
                parse(primitive, text.trim_ascii())
            }
            (BodyForm::Text(text), kind) => model.parse_value(kind, text.trim_ascii()),
            (BodyForm::Json(Json::String(text)), ValueKind::Primitive(primitive))
                if primitive != Primitive::Boolean =>
            {
                parse(primitive, text)
            }
            (BodyForm::Json(json), _) => json.scalar(model, ty),
            (
                BodyForm::Shape(shape, srid),
                ValueKind::Primitive(Primitive::Spatial(family, kind)),
            ) if kind.accepts(shape.kind()) && shape.is_valid() => {
                // GML writes the latitude of a geography first, and a value stores it second.
                let shape = if family == SpatialFamily::Geography {
                    shape.with_swapped_axes()
                } else {
                    shape.clone()
                };
                Ok(Value::Spatial(Arc::new(Spatial {
                    family,
                    srid: *srid,
                    shape,
                })))
            }
            _ => Err(self.mismatch_error(model.kind_name(ty.kind))),
        }
    }

    fn members(&self) -> Result<Vec<&dyn BodyValue>, ValueError> {
        match &self.form {
            BodyForm::List(items) => Ok(items.iter().map(|item| item as _).collect()),
            _ if self.is_blank() => Ok(Vec::new()),
            _ => Err(self.mismatch_error("a collection")),
        }
    }

    fn object(&self) -> Result<BodyObject<'_>, ValueError> {
        if !matches!(
            self.form,
            BodyForm::Object | BodyForm::Json(Json::Object(_))
        ) && !self.is_blank()
        {
            return Err(self.mismatch_error("an entity or a complex value"));
        }
        let members = self.members.iter().map(|member| {
            let kind = match &member.role {
                MemberRole::Value => MemberKind::Value,
                MemberRole::Bind => MemberKind::Bind,
                MemberRole::Annotation(term) => MemberKind::Annotation(term),
            };
            BodyMember {
                type_name: member.content.type_name(),
                ..BodyMember::new(&member.name, kind, &member.content)
            }
        });
        Ok(BodyObject {
            type_name: self.type_name(),
            id: self.id.as_deref(),
            etag: self.etag.as_deref(),
            members: members.collect(),
            ..BodyObject::default()
        })
    }

    fn echoes(&self, model: &Model, mask: &Mask, ty: &TypeRef, stored: &Value<'_>) -> bool {
        match stored {
            Value::Collection(_) | Value::Structured(_) => {
                self.matches_stored(model, mask, ty, stored)
            }
            _ => self.is_lossy_text_of(stored),
        }
    }

    fn repeats(&self, model: &Model, mask: &Mask, stored: &Value<'_>) -> bool {
        self.echoes(
            model,
            mask,
            &TypeRef::unconstrained(ValueKind::Untyped),
            stored,
        ) || self.is_untyped_legacy_text_of(stored)
    }
}

impl ParsedBody {
    /// The error for a value that does not have the `expected` type.
    fn mismatch_error(&self, expected: &str) -> ValueError {
        let found = match &self.form {
            BodyForm::Object => "a structured value".to_owned(),
            BodyForm::Null => "null".to_owned(),
            BodyForm::Json(json) => json.kind().to_owned(),
            BodyForm::Text(text) => format!("the text '{}'", excerpt(text)),
            BodyForm::Shape(..) => "a spatial value".to_owned(),
            BodyForm::List(_) => "a collection".to_owned(),
        };
        ValueError::new(format!("expected {expected}, found {found}"))
    }

    /// Decodes a value that has no declared type by the type that the body names for the value.
    /// `inherited_type` is the member type of the enclosing collection, and serves as the default.
    fn decode_untyped(
        &self,
        model: &Model,
        inherited_type: Option<&str>,
    ) -> Result<Value<'static>, ValueError> {
        let type_name = self.type_name().or(inherited_type);
        let member_type = type_name.and_then(collection_member_type);
        match (&self.form, type_name.and_then(Primitive::from_name)) {
            (BodyForm::Null, _) => Ok(Value::Null),
            (BodyForm::List(items), _) => items
                .iter()
                .map(|item| item.decode_untyped(model, member_type))
                .collect::<Result<_, _>>()
                .map(Value::Collection),
            (_, Some(primitive)) => self.scalar(
                model,
                &TypeRef::unconstrained(ValueKind::Primitive(primitive)),
            ),
            // Apart from a list, only a blank element is a collection, and it has no members.
            _ if member_type.is_some() => self.members().map(|_| Value::Collection(Vec::new())),
            (BodyForm::Text(text), _) if self.type_name.is_none() || !self.is_blank() => {
                Ok(Value::String(text.clone().into()))
            }
            (BodyForm::Json(Json::String(text)), _) if text.starts_with("/Date(") => {
                legacy::parse(Primitive::DateTimeOffset, text)
                    .or_else(|_| Ok(Value::String(text.clone().into())))
            }
            (BodyForm::Json(json), _) if !matches!(json, Json::Object(_)) => {
                json.scalar(model, &TypeRef::unconstrained(ValueKind::Untyped))
            }
            (BodyForm::Shape(..), _) => Err(ValueError::new("a spatial value needs its type")),
            _ => {
                let properties = self.property_values().map(|member| {
                    let value = member.content.decode_untyped(model, None)?;
                    Ok((Arc::from(&*member.name), value))
                });
                properties.collect::<Result<_, _>>().map(Record::object)
            }
        }
    }
}
