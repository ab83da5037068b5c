//! Turns rows, and the JSON in their columns, back into entities. It is the reverse of `encode`.

use std::any::TypeId;
use std::sync::Arc;

use chrono::FixedOffset;

use super::layout::{FieldLayout, Presence, SetLayout, TypeLayout, stored_name};
use crate::error::{ODataError, Result};
use crate::model::{Model, Property, StructId, TypeRef, ValueKind};
use crate::registry::FieldValues;
use crate::support::json::Json;
use crate::support::limits::Limit;
use crate::value::spatial::ShapeKind;
use crate::value::text::{self, parse_untyped_number};
use crate::value::{
    ChunkReader, Instance, Primitive, Record, SharedInstance, Stream, Value, ValueError,
};

/// Turns columns into values. It moves each value out of its row, and leaves a null behind.
#[derive(Clone, Copy)]
pub(super) struct Decoder<'a> {
    pub(super) model: &'a Model,
    /// Where the decoded streams will fetch their bytes.
    pub(super) chunk_reader: &'a Arc<dyn ChunkReader>,
}

type Decoded<T = Value<'static>> = Result<T, ValueError>;

/// The name and the value of each dynamic property of an instance.
type DynamicValues = Vec<(Arc<str>, Value<'static>)>;

// Rows.
impl Decoder<'_> {
    /// Makes the application's struct from a row that has all its columns.
    pub(super) fn decode_entity(
        self,
        layout: &SetLayout,
        row: &mut [Value<'static>],
    ) -> Result<SharedInstance> {
        self.type_of_row(layout, row)
            .and_then(|type_layout| self.decode_instance(type_layout, row))
            .map_err(|error| row_does_not_fit(layout, &error))
    }

    /// Makes a [`PartialEntity`] from a row of which only some columns have been read.
    pub(super) fn decode_partial_entity(
        self,
        layout: &SetLayout,
        row: &mut [Value<'static>],
    ) -> Result<SharedInstance> {
        let does_not_fit = |error| row_does_not_fit(layout, &error);
        let type_layout = self.type_of_row(layout, row).map_err(does_not_fit)?;
        let ty = &self.model[type_layout.ty];
        let mut fields = Vec::with_capacity(type_layout.fields.len());
        for (property, field_layout) in ty.properties.iter().zip(&type_layout.fields) {
            // A required complex value whose columns have not been read cannot be constructed.
            let may_be_unread = matches!(field_layout, FieldLayout::Inline(..))
                && has_only_nulls(type_layout, property.field, row);
            fields.push(match self.decode_field(property, field_layout, row) {
                Ok(value) => value,
                Err(_) if may_be_unread => Value::Null,
                Err(error) => return Err(does_not_fit(error)),
            });
        }
        Ok(Arc::new(PartialEntity {
            rust_type: ty.rust_type,
            fields,
        }))
    }

    /// The layout of the type that a row's discriminator names.
    fn type_of_row<'l>(
        self,
        layout: &'l SetLayout,
        row: &mut [Value<'static>],
    ) -> Decoded<&'l TypeLayout> {
        let types = &layout.types;
        let found = match layout.discriminator.map(|column| take_cell(row, column)) {
            Some(Value::String(name)) => types
                .iter()
                .find(|candidate| stored_name(self.model, candidate.ty) == name),
            // A row that was written while the set had only one type has no type name. It is of the
            // type from which all the others derive.
            _ => types.iter().find(|base| {
                types
                    .iter()
                    .all(|derived| self.model.is_a(derived.ty, base.ty))
            }),
        };
        found.ok_or_else(|| ValueError::new("odata_type names no type of the set"))
    }

    /// Makes an entity, or an inline complex value, from its columns.
    fn decode_instance(
        self,
        layout: &TypeLayout,
        row: &mut [Value<'static>],
    ) -> Decoded<SharedInstance> {
        let mut fields = Vec::with_capacity(layout.fields.len());
        for (property, field_layout) in self.model[layout.ty].properties.iter().zip(&layout.fields)
        {
            fields.push(self.decode_field(property, field_layout, row)?);
        }
        let mut dynamic = Vec::new();
        if let Some(column) = layout.dynamic_column {
            let json = parse_json_cell(&take_cell(row, column))?;
            if json != Json::Null {
                dynamic = self.decode_dynamic_properties(&json)?;
            }
        }
        self.construct(layout.ty, fields, dynamic)
    }

    fn decode_field(
        self,
        property: &Property,
        layout: &FieldLayout,
        row: &mut [Value<'static>],
    ) -> Decoded {
        Ok(match layout {
            FieldLayout::Scalar {
                column,
                offset_column: None,
            } => take_cell(row, *column),
            FieldLayout::Scalar {
                column,
                offset_column: Some(offset_column),
            } => {
                let offset = take_cell(row, *offset_column)
                    .to_integer()
                    .and_then(|seconds| FixedOffset::east_opt(seconds.try_into().ok()?));
                match (take_cell(row, *column), offset) {
                    (Value::DateTimeOffset(instant), Some(offset)) => {
                        Value::DateTimeOffset(instant.with_timezone(&offset))
                    }
                    (value, _) => value,
                }
            }
            FieldLayout::Inline(complex, presence) => {
                let is_surely_present = match presence {
                    Presence::Always => true,
                    Presence::Marker(column) => !take_cell(row, *column).is_null(),
                    Presence::RequiredProperty(_) => false,
                };
                let is_null = !is_surely_present
                    && (0..complex.fields.len()).all(|field| has_only_nulls(complex, field, row));
                if is_null {
                    Value::Null
                } else {
                    Value::from_shared(self.decode_instance(complex, row)?)
                }
            }
            FieldLayout::Document(column) => match parse_json_cell(&take_cell(row, *column))? {
                Json::Null => value_of_null_document(&property.ty),
                json => self.decode_property(property, &json)?,
            },
        })
    }

    /// Makes the application's struct of a type from the values of its fields.
    fn construct(
        self,
        ty: StructId,
        fields: Vec<Value<'static>>,
        dynamic: DynamicValues,
    ) -> Decoded<SharedInstance> {
        let ty = &self.model[ty];
        let mut values = FieldValues {
            values: fields.into_iter(),
            taken: 0,
        };
        let mut instance = (ty.descriptor.construct)(&mut values).map_err(|error| {
            // The field at fault is the last one that the constructor has taken.
            let property = ty.properties.get(values.taken.saturating_sub(1));
            let column = property.map_or("", |property| property.descriptor.column);
            ValueError::new(format!("{column}: {error}"))
        })?;
        if let Some(dynamic_properties) = instance.dynamic_mut() {
            for (name, value) in dynamic {
                dynamic_properties.set(&name, value)?;
            }
        }
        Ok(instance.into())
    }
}

// JSON.
impl Decoder<'_> {
    fn decode_property(self, property: &Property, json: &Json) -> Decoded {
        if property.descriptor.ty.plain_json {
            Ok(decode_plain_json(json))
        } else {
            self.decode_value(json, property.ty.kind)
        }
    }

    /// The value that some JSON stands for, where the model declares a value of this kind.
    pub(super) fn decode_value(self, json: &Json, kind: ValueKind) -> Decoded {
        match (json, kind) {
            (Json::Null, _) => Ok(Value::Null),
            (Json::Bool(boolean), _) => Ok(Value::Boolean(*boolean)),
            (Json::Array(members), _) => members
                .iter()
                .map(|member| self.decode_value(member, kind))
                .collect::<Decoded<_>>()
                .map(Value::Collection),
            (Json::Number(digits), ValueKind::Untyped | ValueKind::Enum(_)) => {
                parse_untyped_number(digits)
            }
            (Json::String(text), ValueKind::Untyped) => Ok(Value::String(text.clone().into())),
            (
                Json::Number(text) | Json::String(text),
                ValueKind::Primitive(Primitive::Spatial(family, _)),
            ) => text::parse(Primitive::Spatial(family, ShapeKind::Any), text),
            (Json::Number(text) | Json::String(text), _) => self.model.parse_value(kind, text),
            (Json::Object(_), ValueKind::Primitive(Primitive::Stream)) => self
                .decode_stream(json)
                .map(Value::Stream)
                .ok_or_else(|| unexpected(json)),
            (Json::Object(_), _) => self.decode_object(json, kind),
        }
    }

    /// Decodes a structured value, or an untyped value that is wrapped with the name of its type.
    fn decode_object(self, json: &Json, kind: ValueKind) -> Decoded {
        let type_name = json.get("@type").and_then(Json::as_str);
        if let Some(type_name) = type_name
            && let Some(wrapped) = json.get("@value")
        {
            if type_name == "Edm.Untyped" {
                return self.decode_dynamic_properties(wrapped).map(Record::object);
            }
            let primitive = Primitive::from_name(type_name).ok_or_else(|| unexpected(json))?;
            return self.decode_value(wrapped, ValueKind::Primitive(primitive));
        }

        let model = self.model;
        let ty = match (type_name, kind) {
            (Some(name), _) => model
                .all_structs()
                .map(|(id, _)| id)
                .find(|id| stored_name(model, *id) == name),
            (None, ValueKind::Struct(declared)) => Some(declared),
            (None, _) => None,
        };
        match ty {
            Some(ty) => self.decode_structured(json, ty),
            None if kind == ValueKind::Untyped => {
                self.decode_dynamic_properties(json).map(Record::object)
            }
            None => {
                let name = type_name.unwrap_or_default();
                Err(ValueError::new(format!("the model has no type {name}")))
            }
        }
    }

    /// Decodes an object of a type of the model. A property that the object lacks gets its default.
    fn decode_structured(self, json: &Json, ty: StructId) -> Decoded {
        let dynamic = match json.get("@dynamic") {
            Some(object) => self.decode_dynamic_properties(object)?,
            None => Vec::new(),
        };
        let decode_field = |property: &Property| match json.get(property.descriptor.column) {
            Some(json) => self.decode_property(property, json),
            None => Ok(property.default_value().unwrap_or_default()),
        };
        let properties = self.model[ty].properties.iter();
        let fields = properties.map(decode_field).collect::<Decoded<_>>()?;
        self.construct(ty, fields, dynamic).map(Value::from_shared)
    }

    fn decode_dynamic_properties(self, json: &Json) -> Decoded<DynamicValues> {
        let Json::Object(members) = json else {
            return Err(unexpected(json));
        };
        members
            .iter()
            .map(|(name, json)| {
                let value = self.decode_value(json, ValueKind::Untyped)?;
                Ok((name.as_str().into(), value))
            })
            .collect()
    }

    /// The stream that a reference stands for, or `None` if the reference is malformed.
    fn decode_stream(self, json: &Json) -> Option<Stream> {
        let Some(id) = json.get("id") else {
            return Some(Stream::default());
        };
        let Json::Number(size) = json.get("size")? else {
            return None;
        };
        let content_type = json.get("type")?.as_str()?;
        let digest = json.get("tag")?.as_str()?;
        Some(Stream::from_store(
            content_type,
            size.parse().ok()?,
            digest,
            id.as_str()?.parse().ok()?,
            self.chunk_reader.clone(),
        ))
    }
}

/// The fields of an entity that a response needs, without the application's struct. The other
/// fields read as null.
#[derive(Clone)]
struct PartialEntity {
    rust_type: TypeId,
    fields: Vec<Value<'static>>,
}

impl Instance for PartialEntity {
    fn get(&self, field: usize) -> Value<'_> {
        self.fields.get(field).map_or(Value::Null, Value::borrowed)
    }

    fn set(&mut self, _: usize, _: Value<'_>) -> Result<(), ValueError> {
        Err(ValueError::new("an excerpt cannot be changed"))
    }

    fn duplicate(&self) -> Box<dyn Instance> {
        Box::new(self.clone())
    }

    fn rust_type(&self) -> TypeId {
        self.rust_type
    }
}

/// The JSON in a cell. A cell that has no text counts as JSON's null.
pub(super) fn parse_json_cell(cell: &Value<'_>) -> Decoded<Json> {
    match cell {
        Value::String(text) => {
            Json::parse(text, Limit::STORED_NESTING).map_err(|_| ValueError::new("it is not JSON"))
        }
        _ => Ok(Json::Null),
    }
}

fn take_cell(row: &mut [Value<'static>], column: usize) -> Value<'static> {
    row.get_mut(column).map(std::mem::take).unwrap_or_default()
}

/// Whether every column of a field is null.
fn has_only_nulls(layout: &TypeLayout, field: usize, row: &[Value<'_>]) -> bool {
    let mut columns = Vec::new();
    layout.collect_columns(field, &mut columns);
    columns
        .iter()
        .all(|column| row.get(*column).is_none_or(Value::is_null))
}

/// The value of a field whose column of JSON is null.
fn value_of_null_document(ty: &TypeRef) -> Value<'static> {
    if ty.collection {
        Value::Collection(Vec::new())
    } else if ty.is_stream() && !ty.nullable {
        Value::Stream(Stream::default())
    } else {
        Value::Null
    }
}

/// Decodes the JSON of a `serde_json::Value`. Numbers are read as serde_json reads them: as an
/// `i64` if possible, or else as a `u64`, or else as an `f64`.
fn decode_plain_json(json: &Json) -> Value<'static> {
    match json {
        Json::Null => Value::Null,
        Json::Bool(boolean) => Value::Boolean(*boolean),
        Json::Number(digits) => {
            if let Ok(integer) = digits.parse() {
                Value::Integer(integer)
            } else if let Ok(unsigned) = digits.parse::<u64>() {
                Value::Decimal(unsigned.into())
            } else {
                digits.parse().map_or(Value::Null, Value::Double)
            }
        }
        Json::String(text) => Value::String(text.clone().into()),
        Json::Array(members) => Value::Collection(members.iter().map(decode_plain_json).collect()),
        Json::Object(members) => {
            let properties = members
                .iter()
                .map(|(name, json)| (name.as_str().into(), decode_plain_json(json)));
            Record::object(properties.collect())
        }
    }
}

fn unexpected(json: &Json) -> ValueError {
    let kind = json.kind();
    ValueError::new(format!("its JSON has {kind} where something else belongs"))
}

fn row_does_not_fit(layout: &SetLayout, error: &ValueError) -> ODataError {
    let table = &layout.table.name;
    ODataError::internal(format!("a row of {table} does not fit the model: {error}"))
}
