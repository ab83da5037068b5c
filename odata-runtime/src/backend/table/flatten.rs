//! Entities to rows of columns, and back.

use std::any::TypeId;
use std::sync::Arc;

use chrono::FixedOffset;

use super::document::{Decoder, Encoder};
use super::layout::{FieldLayout, Presence, SetLayout, TypeLayout, stored_name};
use crate::error::{ODataError, Result};
use crate::model::Property;
use crate::store::{self, Type};
use crate::support::json::Json;
use crate::support::limits::Limit;
use crate::value::{Instance, SharedInstance, Value, ValueError};

/// A value in the form that a column of this type has.
pub(super) fn in_column(value: Value<'_>, ty: Type) -> Value<'static> {
    match value {
        Value::DateTimeOffset(instant) => Value::DateTimeOffset(instant.to_utc().fixed_offset()),
        Value::Integer(number) if ty == Type::Decimal => Value::Decimal(number.into()),
        other => other.into_owned(),
    }
}

fn put(row: &mut store::Row, column: usize, value: Value<'static>) {
    if let Some(cell) = row.get_mut(column) {
        *cell = value;
    }
}

fn take(row: &mut [Value<'static>], column: usize) -> Value<'static> {
    row.get_mut(column).map(std::mem::take).unwrap_or_default()
}

pub(super) fn as_text(json: &Json) -> Value<'static> {
    Value::String(
        String::from_utf8_lossy(&json.to_bytes())
            .into_owned()
            .into(),
    )
}

pub(super) fn as_json(cell: &Value<'_>) -> Result<Json, ValueError> {
    match cell {
        Value::String(text) => {
            Json::parse(text, Limit::STORED_NESTING).map_err(|_| ValueError::new("it is not JSON"))
        }
        _ => Ok(Json::Null),
    }
}

impl TypeLayout {
    /// Every column that a field lies in.
    pub(crate) fn columns_of(&self, field: usize, found: &mut Vec<usize>) {
        match self.slots.get(field) {
            Some(FieldLayout::Scalar(column, offset)) => {
                found.extend([*column].into_iter().chain(*offset))
            }
            Some(FieldLayout::Document(column)) => found.push(*column),
            Some(FieldLayout::Inline(inner, presence)) => {
                (0..inner.slots.len()).for_each(|field| inner.columns_of(field, found));
                found.extend(inner.dynamic);
                found.extend(if let Presence::Marker(column) = presence {
                    Some(*column)
                } else {
                    None
                });
            }
            None => {}
        }
    }
}

impl Encoder<'_> {
    pub(super) fn row(&mut self, layout: &SetLayout, entity: &dyn Instance) -> Result<store::Row> {
        let shape = self
            .model
            .type_of(entity)
            .and_then(|ty| layout.shapes.iter().find(|shape| shape.ty == ty));
        let shape = shape.ok_or_else(|| {
            ODataError::internal(format!("{} cannot hold this type", layout.table.name))
        })?;
        let mut row = vec![Value::Null; layout.table.columns.len()];
        self.spread(layout, shape, entity, &mut row);
        if let Some(column) = layout.discriminator {
            put(
                &mut row,
                column,
                Value::String(stored_name(self.model, shape.ty).to_owned().into()),
            );
        }
        Ok(row)
    }

    fn spread(
        &mut self,
        layout: &SetLayout,
        shape: &TypeLayout,
        instance: &dyn Instance,
        row: &mut store::Row,
    ) {
        for (property, slot) in self.model[shape.ty].properties.iter().zip(&shape.slots) {
            match (slot, instance.get(property.field)) {
                (_, Value::Null) => {}
                (FieldLayout::Scalar(column, offset), value) => {
                    if let (Some(column), Value::DateTimeOffset(instant)) = (offset, &value) {
                        put(
                            row,
                            *column,
                            Value::Integer(instant.offset().local_minus_utc().into()),
                        );
                    }
                    put(
                        row,
                        *column,
                        in_column(
                            value,
                            layout
                                .table
                                .columns
                                .get(*column)
                                .map_or(Type::Json, |column| column.ty),
                        ),
                    );
                }
                (FieldLayout::Inline(inner, presence), value) => {
                    value
                        .instance()
                        .into_iter()
                        .for_each(|instance| self.spread(layout, inner, instance, row));
                    if let Presence::Marker(column) = presence {
                        put(row, *column, Value::Boolean(true));
                    }
                }
                (FieldLayout::Document(column), value) => {
                    put(row, *column, as_text(&self.property(property, &value)))
                }
            }
        }
        if let Some(column) = shape.dynamic {
            put(row, column, as_text(&self.named(instance)));
        }
    }
}

/// Some fields of an entity, which are enough to show it. The others read as null.
#[derive(Clone)]
struct Excerpt {
    rust_type: TypeId,
    fields: Vec<Value<'static>>,
}

impl Instance for Excerpt {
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

impl Decoder<'_> {
    /// Takes an entity out of a row. With `excerpt`, only some columns have been read, and no struct is made.
    pub(super) fn entity(
        self,
        layout: &SetLayout,
        row: &mut [Value<'static>],
        excerpt: bool,
    ) -> Result<SharedInstance> {
        let unfit = |error: ValueError| {
            ODataError::internal(format!(
                "a row of {} does not fit the model: {error}",
                layout.table.name
            ))
        };
        let shape = match layout.discriminator.map(|column| take(row, column)) {
            Some(Value::String(name)) => layout
                .shapes
                .iter()
                .find(|shape| stored_name(self.model, shape.ty) == name),
            // Rows from before the set had several types have no name, and are of the type that the others derive from.
            _ => layout.shapes.iter().find(|shape| {
                layout
                    .shapes
                    .iter()
                    .all(|other| self.model.is_a(other.ty, shape.ty))
            }),
        };
        let shape =
            shape.ok_or_else(|| unfit(ValueError::new("odata_type names no type of the set")))?;
        if !excerpt {
            return self.gather(shape, row).map_err(unfit);
        }
        let fields = self.model[shape.ty]
            .properties
            .iter()
            .zip(&shape.slots)
            .map(|(property, slot)| match slot {
                FieldLayout::Inline(..) if self.is_blank(shape, property.field, row) => {
                    Ok(self.field(property, slot, row).unwrap_or_default())
                }
                _ => self.field(property, slot, row),
            });
        let fields = fields.collect::<Result<_, _>>().map_err(unfit)?;
        Ok(Arc::new(Excerpt {
            rust_type: self.model[shape.ty].rust_type,
            fields,
        }))
    }

    fn is_blank(self, shape: &TypeLayout, field: usize, row: &[Value<'_>]) -> bool {
        let mut columns = Vec::new();
        shape.columns_of(field, &mut columns);
        columns
            .iter()
            .all(|column| row.get(*column).is_none_or(Value::is_null))
    }

    fn gather(
        self,
        shape: &TypeLayout,
        row: &mut [Value<'static>],
    ) -> Result<SharedInstance, ValueError> {
        let mut fields = Vec::with_capacity(shape.slots.len());
        for (property, slot) in self.model[shape.ty].properties.iter().zip(&shape.slots) {
            fields.push(self.field(property, slot, row)?);
        }
        let dynamic = shape
            .dynamic
            .map(|column| as_json(&take(row, column)))
            .transpose()?
            .filter(|json| *json != Json::Null);
        self.construct(
            shape.ty,
            fields,
            dynamic
                .map(|json| self.named(&json))
                .transpose()?
                .unwrap_or_default(),
        )
    }

    fn field(
        self,
        property: &Property,
        slot: &FieldLayout,
        row: &mut [Value<'static>],
    ) -> Result<Value<'static>, ValueError> {
        Ok(match slot {
            FieldLayout::Scalar(column, None) => take(row, *column),
            FieldLayout::Scalar(column, Some(offset)) => {
                let offset = take(row, *offset)
                    .to_integer()
                    .and_then(|seconds| FixedOffset::east_opt(seconds.try_into().ok()?));
                match (take(row, *column), offset) {
                    (Value::DateTimeOffset(instant), Some(offset)) => {
                        Value::DateTimeOffset(instant.with_timezone(&offset))
                    }
                    (other, _) => other,
                }
            }
            FieldLayout::Inline(inner, presence) => {
                let marked =
                    matches!(presence, Presence::Marker(column) if !take(row, *column).is_null());
                let blank = || (0..inner.slots.len()).all(|field| self.is_blank(inner, field, row));
                if !matches!(presence, Presence::Always) && !marked && blank() {
                    Value::Null
                } else {
                    Value::from_shared(self.gather(inner, row)?)
                }
            }
            FieldLayout::Document(column) => match as_json(&take(row, *column))? {
                Json::Null => Self::nothing(&property.ty),
                json => self.property(property, &json)?,
            },
        })
    }
}
