//! The JSON in which a column keeps what is not flat. It is a storage format: `docs/sql.md` describes it.

use std::collections::BTreeSet;
use std::sync::Arc;

use uuid::Uuid;

use super::layout::stored_name;
use crate::model::{Model, Property, StructId, TypeRef, ValueKind};
use crate::registry::FieldValues;
use crate::support::json::Json;
use crate::value::spatial::ShapeKind;
use crate::value::text::{self, Text, parse_untyped_number};
use crate::value::{
    ChunkReader, Instance, Primitive, Record, SharedInstance, Stream, Value, ValueError,
};

/// Turns values into columns, and notes the streams that it meets.
pub(super) struct Encoder<'a> {
    pub(super) model: &'a Model,
    /// The stored streams that the row may refer to. With `None` it may refer to any.
    pub(super) own: Option<BTreeSet<Uuid>>,
    /// The stored streams that it does refer to, with their sizes.
    pub(super) kept: Vec<(Uuid, u64)>,
    /// The streams that have yet to be stored under these ids.
    pub(super) fresh: Vec<(Uuid, Stream)>,
}

fn tagged(ty: &str, value: Json) -> Json {
    Json::object([("@type", Json::string(ty)), ("@value", value)])
}

/// A `serde_json::Value` as other programs expect it, with no tags.
fn plain_json(value: &Value<'_>) -> Json {
    match value {
        Value::Boolean(truth) => Json::Bool(*truth),
        Value::Integer(_) | Value::Decimal(_) => Json::Number(Text(value).to_string()),
        // A store may write out an exponent, and keeps the point that tells this from an integer.
        Value::Double(number) if number.fract() == 0.0 => Json::Number(format!("{number:.1}")),
        Value::Double(number) => Json::Number(number.to_string()),
        Value::String(text) => Json::string(&**text),
        Value::Collection(members) => Json::Array(members.iter().map(plain_json).collect()),
        Value::Structured(object) => Json::object(
            object
                .instance()
                .undeclared_properties()
                .iter()
                .map(|(name, value)| (*name, plain_json(value))),
        ),
        _ => Json::Null,
    }
}

/// Numbers are read as serde_json reads them.
fn plain_value(json: &Json) -> Value<'static> {
    match json {
        Json::Null => Value::Null,
        Json::Bool(truth) => Value::Boolean(*truth),
        Json::Number(digits) => {
            let whole = digits
                .parse()
                .map(Value::Integer)
                .or_else(|_| digits.parse::<u64>().map(|own| Value::Decimal(own.into())));
            whole.unwrap_or_else(|_| digits.parse().map_or(Value::Null, Value::Double))
        }
        Json::String(text) => Value::String(text.clone().into()),
        Json::Array(members) => Value::Collection(members.iter().map(plain_value).collect()),
        Json::Object(members) => Record::object(
            members
                .iter()
                .map(|(name, json)| (name.as_str().into(), plain_value(json)))
                .collect(),
        ),
    }
}

impl<'a> Encoder<'a> {
    pub(super) fn new(model: &'a Model, own: Option<BTreeSet<Uuid>>) -> Self {
        Self {
            model,
            own,
            kept: Vec::new(),
            fresh: Vec::new(),
        }
    }

    pub(super) fn property(&mut self, property: &Property, value: &Value<'_>) -> Json {
        if property.descriptor.ty.plain_json {
            plain_json(value)
        } else {
            self.json(value, property.ty.kind)
        }
    }

    pub(super) fn json(&mut self, value: &Value<'_>, kind: ValueKind) -> Json {
        let text = || Text(value).to_string();
        match (value, kind) {
            (Value::Null, _) => Json::Null,
            (Value::Boolean(value), _) => Json::Bool(*value),
            (Value::Integer(_), _) => Json::Number(text()),
            (Value::String(_), _) => Json::String(text()),
            (Value::Collection(members), _) => Json::Array(
                members
                    .iter()
                    .map(|member| self.json(member, kind))
                    .collect(),
            ),
            (Value::Structured(value), _) => self.object(value.instance(), kind),
            // A store may rewrite a number that has an exponent, and a whole one would come back as an integer.
            (Value::Double(_), ValueKind::Untyped)
                if text().contains('.') && !text().contains('e') =>
            {
                Json::Number(text())
            }
            (_, ValueKind::Untyped) => match value.primitive_type() {
                Some(primitive) => tagged(
                    primitive.name(),
                    self.json(value, ValueKind::Primitive(primitive)),
                ),
                None => Json::Null,
            },
            (Value::Stream(stream), _) => self.stream(stream),
            (Value::Spatial(spatial), _) if spatial.srid.is_none() => {
                Json::string(text().split_once(';').map_or("", |(_, figure)| figure))
            }
            _ => Json::String(text()),
        }
    }

    fn object(&mut self, instance: &dyn Instance, kind: ValueKind) -> Json {
        let model = self.model;
        let Some(ty) = model.type_of(instance) else {
            let (members, object) = (instance.undeclared_properties(), self.named(instance));
            return if members.iter().any(|(name, _)| *name == "@type") {
                tagged("Edm.Untyped", object)
            } else {
                object
            };
        };
        let mut members = Vec::from_iter(
            (kind != ValueKind::Struct(ty))
                .then(|| ("@type", Json::string(stored_name(model, ty)))),
        );
        for property in &model[ty].properties {
            members.push((
                property.descriptor.column,
                self.property(property, &instance.get(property.field)),
            ));
        }
        members.extend(model[ty].open.then(|| ("@dynamic", self.named(instance))));
        Json::object(members)
    }

    pub(super) fn named(&mut self, instance: &dyn Instance) -> Json {
        Json::object(
            instance
                .undeclared_properties()
                .into_iter()
                .map(|(name, value)| (name, self.json(&value, ValueKind::Untyped))),
        )
    }

    fn stream(&mut self, stream: &Stream) -> Json {
        let Some(content_type) = stream.content_type() else {
            return Json::object::<&str>([]);
        };
        let id = match stream
            .stored_id()
            .filter(|id| self.own.as_ref().is_none_or(|own| own.contains(id)))
        {
            Some(id) => {
                self.kept.push((id, stream.size()));
                id
            }
            None => {
                let id = Uuid::new_v4();
                self.fresh.push((id, stream.clone()));
                id
            }
        };
        Json::object([
            ("id", Json::String(id.to_string())),
            ("type", Json::string(content_type)),
            ("size", Json::Number(stream.size().to_string())),
            ("tag", Json::string(stream.digest())),
        ])
    }
}

/// Turns columns into values.
#[derive(Clone, Copy)]
pub(super) struct Decoder<'a> {
    pub(super) model: &'a Model,
    pub(super) chunks: &'a Arc<dyn ChunkReader>,
}

type Decoded<T = Value<'static>> = Result<T, ValueError>;

fn unexpected(json: &Json) -> ValueError {
    ValueError::new(format!(
        "its JSON has {} where something else belongs",
        json.kind()
    ))
}

impl Decoder<'_> {
    /// What a field is when nothing is stored for it.
    pub(super) fn nothing(ty: &TypeRef) -> Value<'static> {
        match () {
            () if ty.collection => Value::Collection(Vec::new()),
            () if ty.is_stream() && !ty.nullable => Value::Stream(Stream::default()),
            () => Value::Null,
        }
    }

    pub(super) fn property(self, property: &Property, json: &Json) -> Decoded {
        if property.descriptor.ty.plain_json {
            Ok(plain_value(json))
        } else {
            self.value(json, property.ty.kind)
        }
    }

    pub(super) fn value(self, json: &Json, kind: ValueKind) -> Decoded {
        match (json, kind) {
            (Json::Null, _) => Ok(Value::Null),
            (Json::Bool(value), _) => Ok(Value::Boolean(*value)),
            (Json::Array(members), _) => members
                .iter()
                .map(|member| self.value(member, kind))
                .collect::<Decoded<_>>()
                .map(Value::Collection),
            (Json::Number(digits), ValueKind::Untyped | ValueKind::Enum(_)) => {
                parse_untyped_number(digits)
            }
            (Json::String(text), ValueKind::Untyped) => Ok(Value::String(text.clone().into())),
            (
                Json::Number(text) | Json::String(text),
                ValueKind::Primitive(Primitive::Spatial(earth, _)),
            ) => text::parse(Primitive::Spatial(earth, ShapeKind::Any), text),
            (Json::Number(text) | Json::String(text), _) => self.model.parse_value(kind, text),
            (Json::Object(_), ValueKind::Primitive(Primitive::Stream)) => self
                .stream(json)
                .map(Value::Stream)
                .ok_or_else(|| unexpected(json)),
            (Json::Object(_), _) => self.object(json, kind),
        }
    }

    fn object(self, json: &Json, kind: ValueKind) -> Decoded {
        let (model, name) = (self.model, json.get("@type").and_then(Json::as_str));
        let ty = match (name, json.get("@value"), kind) {
            (Some("Edm.Untyped"), Some(object), _) => {
                return Ok(Record::object(self.named(object)?));
            }
            (Some(name), Some(value), _) => {
                return self.value(
                    value,
                    ValueKind::Primitive(
                        Primitive::from_name(name).ok_or_else(|| unexpected(json))?,
                    ),
                );
            }
            (None, _, ValueKind::Struct(ty)) => Some(ty),
            (name, ..) => model
                .all_structs()
                .map(|(id, _)| id)
                .find(|id| Some(stored_name(model, *id)) == name),
        };
        let ty = match (ty, name) {
            (Some(ty), _) => ty,
            (None, _) if kind == ValueKind::Untyped => {
                return Ok(Record::object(self.named(json)?));
            }
            (None, name) => {
                return Err(ValueError::new(format!(
                    "the model has no type {}",
                    name.unwrap_or_default()
                )));
            }
        };
        let fields = model[ty].properties.iter().map(|property| {
            match json.get(property.descriptor.column) {
                Some(json) => self.property(property, json),
                None => Ok(property.default_value().unwrap_or_default()),
            }
        });
        let dynamic = json
            .get("@dynamic")
            .map(|dynamic| self.named(dynamic))
            .transpose()?;
        self.construct(
            ty,
            fields.collect::<Decoded<_>>()?,
            dynamic.unwrap_or_default(),
        )
        .map(Value::from_shared)
    }

    pub(super) fn named(self, json: &Json) -> Decoded<Vec<(Arc<str>, Value<'static>)>> {
        let Json::Object(members) = json else {
            return Err(unexpected(json));
        };
        members
            .iter()
            .map(|(name, value)| Ok((name.as_str().into(), self.value(value, ValueKind::Untyped)?)))
            .collect()
    }

    pub(super) fn construct(
        self,
        ty: StructId,
        fields: Vec<Value<'static>>,
        dynamic: Vec<(Arc<str>, Value<'static>)>,
    ) -> Decoded<SharedInstance> {
        let (ty, mut values) = (
            &self.model[ty],
            FieldValues {
                values: fields.into_iter(),
                taken: 0,
            },
        );
        let mut instance = (ty.descriptor.construct)(&mut values).map_err(|error| {
            let field = ty
                .properties
                .get(values.taken.saturating_sub(1))
                .map_or("", |property| property.descriptor.column);
            ValueError::new(format!("{field}: {error}"))
        })?;
        if let Some(map) = instance.dynamic_mut() {
            dynamic
                .into_iter()
                .try_for_each(|(name, value)| map.set(&name, value))?;
        }
        Ok(instance.into())
    }

    fn stream(self, json: &Json) -> Option<Stream> {
        let Some(id) = json.get("id") else {
            return Some(Stream::default());
        };
        let Json::Number(size) = json.get("size")? else {
            return None;
        };
        let (content_type, tag) = (json.get("type")?.as_str()?, json.get("tag")?.as_str()?);
        Some(Stream::from_store(
            content_type,
            size.parse().ok()?,
            tag,
            id.as_str()?.parse().ok()?,
            self.chunks.clone(),
        ))
    }
}
