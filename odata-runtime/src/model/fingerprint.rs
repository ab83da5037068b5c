//! The content of a structured value as a flat list, by which values are compared, grouped and given ETags.

use std::collections::BTreeSet;

use super::{Mask, Model, Property, SetId, StructId};
use crate::registry::Role;
use crate::value::{Instance, Key, SharedInstance, Value, digest};

impl Model {
    pub(crate) fn type_of(&self, instance: &dyn Instance) -> Option<StructId> {
        self.struct_of(instance.rust_type())
    }

    /// The properties that clients see, declared or not.
    pub(crate) fn visible_properties<'v>(
        &self,
        mask: &Mask,
        instance: &'v dyn Instance,
    ) -> Vec<(&'v str, Value<'v>)> {
        let declared = self
            .type_of(instance)
            .into_iter()
            .flat_map(|ty| self[ty].visible())
            .filter(|property| !mask.denied.fields.contains(&property.id()));
        let mut named = instance.all_named();
        named.retain(|(name, _)| !name.contains('@'));
        named.sort_by_key(|(name, _)| *name);
        declared
            .map(|property| -> (&str, _) { (property.name(), instance.get(property.field)) })
            .chain(named)
            .collect()
    }

    fn flatten(
        &self,
        value: Value<'_>,
        counts: &dyn Fn(StructId, &Property) -> bool,
        flat: &mut Vec<Value<'static>>,
    ) {
        match value {
            Value::Collection(members) => {
                flat.push(Value::Integer(members.len() as i64));
                members
                    .into_iter()
                    .for_each(|member| self.flatten(member, counts, flat));
            }
            Value::Structured(structured) => {
                let instance = structured.instance();
                if let Some(ty) = self.type_of(instance) {
                    flat.push(Value::String(self[ty].descriptor.name.name.into()));
                    let properties = self[ty]
                        .properties
                        .iter()
                        .filter(|property| counts(ty, property));
                    properties.for_each(|property| {
                        self.flatten(instance.get(property.field), counts, flat)
                    });
                }
                let mut named = instance.all_named();
                named.sort_by_key(|(name, _)| *name);
                flat.push(Value::Integer(named.len() as i64));
                for (name, value) in named {
                    flat.push(Value::String(name.to_owned().into()));
                    self.flatten(value, counts, flat);
                }
            }
            primitive => flat.push(primitive.into_owned()),
        }
    }

    fn flattened<'v>(
        &self,
        values: impl IntoIterator<Item = Value<'v>>,
        counts: &dyn Fn(StructId, &Property) -> bool,
    ) -> Vec<Value<'static>> {
        let mut flat = Vec::new();
        values
            .into_iter()
            .for_each(|value| self.flatten(value, counts, &mut flat));
        flat
    }

    /// Equal for values that a client cannot tell apart.
    pub(crate) fn comparison_key<'v>(
        &self,
        mask: &Mask,
        values: impl IntoIterator<Item = Value<'v>>,
    ) -> Key {
        let identified = |value: Value<'v>| {
            let entity = value
                .instance()
                .and_then(|instance| Some((instance, &self[self.type_of(instance)?])))
                .filter(|(_, ty)| ty.is_entity());
            entity
                .map(|(instance, ty)| Value::Collection(instance.identity(&ty.key).parts()))
                .unwrap_or(value)
        };
        Key::new(
            self.flattened(values.into_iter().map(identified), &|_, property| {
                property.role() == Role::Property && !mask.denied.fields.contains(&property.id())
            }),
        )
    }

    /// What tells an entity from the others of its set.
    pub(crate) fn identity(&self, entity: &Value<'_>) -> Key {
        let typed = entity
            .instance()
            .and_then(|instance| Some((instance, self.type_of(instance)?)));
        typed.map_or_else(Key::lowest, |(instance, ty)| {
            instance.identity(&self[ty].key)
        })
    }

    /// Equal for values that are stored alike.
    pub(crate) fn content_digest<'v>(&self, values: impl IntoIterator<Item = Value<'v>>) -> String {
        digest(&self.flattened(values, &|_, _| true))
    }

    /// About how much memory and disk an entity takes beside the one that has replaced it. They share a stream that stays.
    pub(crate) fn bytes_apart(&self, old: SharedInstance, new: Option<SharedInstance>) -> usize {
        let [old, new] =
            [Some(old), new].map(|row| self.flattened(row.map(Value::row), &|_, _| true));
        let streams = new.iter().filter_map(|value| {
            if let Value::Stream(own) = value {
                Some(own.tag())
            } else {
                None
            }
        });
        let staying: BTreeSet<_> = streams.collect();
        let bytes = |value: &Value<'_>| match value {
            Value::String(text) => text.len(),
            Value::Binary(bytes) => bytes.len(),
            Value::Stream(stream) if !staying.contains(stream.tag()) => {
                stream.size().try_into().unwrap_or(usize::MAX)
            }
            _ => size_of::<u64>(),
        };
        old.iter().map(bytes).fold(0, usize::saturating_add)
    }

    /// An entity's ETag: from its version field, or from its content if its set asks for that. A hidden value never
    /// counts, unless it is a foreign key, which shows as a navigation property.
    pub(crate) fn etag(
        &self,
        mask: &Mask,
        set: Option<SetId>,
        instance: &dyn Instance,
    ) -> Option<String> {
        let ty = &self[self.type_of(instance)?];
        let versions: Vec<_> = ty
            .properties
            .iter()
            .filter(|property| property.descriptor.etag)
            .map(|property| instance.get(property.field))
            .collect();
        if !versions.is_empty() {
            return Some(format!("W/\"{}\"", digest(&versions)));
        }
        let record = instance.record();
        set.filter(|set| {
            self[*set].switches.etag && record.is_none_or(|record| record.address.is_none())
        })?;
        let stored = record
            .and_then(|record| record.inner.as_deref())
            .unwrap_or(instance);
        let counts = |ty: StructId, property: &Property| match property.role() {
            _ if mask.denied.fields.contains(&property.id())
                || mask.denied.unhashed.contains(&property.id()) =>
            {
                false
            }
            Role::Property => !property.ty.is_stream(),
            _ => self.is_foreign_key(ty, property.field),
        };
        Some(format!(
            "W/\"{}\"",
            digest(&self.flattened([crate::registry::struct_to_value(stored)], &counts))
        ))
    }

    pub(crate) fn is_foreign_key(&self, ty: StructId, field: usize) -> bool {
        self[ty]
            .foreign_keys
            .iter()
            .any(|id| self[*id].foreign_key.contains(&field))
    }
}
