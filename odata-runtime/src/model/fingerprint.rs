//! Reduces structured values to flat lists of primitive values, by which they are compared, grouped
//! and given ETags.

use std::collections::BTreeSet;

use super::{Mask, Model, Property, SetId, StructId};
use crate::registry::{Role, struct_to_value};
use crate::value::{Instance, Key, SharedInstance, Value, digest};

/// Decides whether a field of an instance of the given type goes into a flat list.
type FieldFilter<'a> = &'a dyn Fn(StructId, &Property) -> bool;

impl Model {
    /// Lists the name and the value of each property that the caller may see: first the declared
    /// properties, then the dynamic and computed ones in order of their names.
    pub(crate) fn visible_properties<'v>(
        &self,
        mask: &Mask,
        instance: &'v dyn Instance,
    ) -> Vec<(&'v str, Value<'v>)> {
        let declared = self
            .type_of(instance)
            .into_iter()
            .flat_map(|ty| self[ty].structural_properties())
            .filter(|property| !mask.denied.hidden_fields.contains(&property.id()));
        let mut undeclared = instance.undeclared_properties();
        // A name with an `@` belongs to an instance annotation.
        undeclared.retain(|(name, _)| !name.contains('@'));
        undeclared.sort_by_key(|(name, _)| *name);
        declared
            .map(|property| -> (&str, _) { (property.name(), instance.get(property.field)) })
            .chain(undeclared)
            .collect()
    }

    /// Appends the primitive values inside `value` to `flat`. Type names and lengths are appended
    /// too, so that values of different structure give different lists.
    fn flatten_into(
        &self,
        value: Value<'_>,
        includes: FieldFilter<'_>,
        flat: &mut Vec<Value<'static>>,
    ) {
        match value {
            Value::Collection(members) => {
                flat.push(Value::Integer(members.len() as i64));
                for member in members {
                    self.flatten_into(member, includes, flat);
                }
            }
            Value::Structured(structured) => {
                let instance = structured.instance();
                if let Some(ty) = self.type_of(instance) {
                    flat.push(Value::String(self[ty].descriptor.name.name.into()));
                    for property in &self[ty].properties {
                        if includes(ty, property) {
                            self.flatten_into(instance.get(property.field), includes, flat);
                        }
                    }
                }
                let mut undeclared = instance.undeclared_properties();
                undeclared.sort_by_key(|(name, _)| *name);
                flat.push(Value::Integer(undeclared.len() as i64));
                for (name, value) in undeclared {
                    flat.push(Value::String(name.to_owned().into()));
                    self.flatten_into(value, includes, flat);
                }
            }
            primitive => flat.push(primitive.into_owned()),
        }
    }

    fn flatten<'v>(
        &self,
        values: impl IntoIterator<Item = Value<'v>>,
        includes: FieldFilter<'_>,
    ) -> Vec<Value<'static>> {
        let mut flat = Vec::new();
        for value in values {
            self.flatten_into(value, includes, &mut flat);
        }
        flat
    }

    /// Makes a key that is equal for two lists of values if the caller cannot tell them apart.
    /// An entity is compared by its identity, and a complex value by its visible properties.
    pub(crate) fn comparison_key<'v>(
        &self,
        mask: &Mask,
        values: impl IntoIterator<Item = Value<'v>>,
    ) -> Key {
        let values = values.into_iter().map(|value| {
            if let Some(instance) = value.instance()
                && let Some(ty) = self.type_of(instance)
                && self[ty].is_entity()
            {
                return Value::Collection(instance.identity(&self[ty].key).parts());
            }
            value
        });
        let is_visible = |_, property: &Property| {
            property.role() == Role::Property && !mask.denied.hidden_fields.contains(&property.id())
        };
        Key::new(self.flatten(values, &is_visible))
    }

    /// Returns the key that tells an entity from all others under its entity set, or an empty key
    /// if the value is not an instance of one of the model's types.
    pub(crate) fn entity_identity(&self, entity: &Value<'_>) -> Key {
        if let Some(instance) = entity.instance()
            && let Some(ty) = self.type_of(instance)
        {
            instance.identity(&self[ty].key)
        } else {
            Key::lowest()
        }
    }

    /// Makes a digest of every stored field of the values, hidden fields included.
    pub(crate) fn content_digest<'v>(&self, values: impl IntoIterator<Item = Value<'v>>) -> String {
        digest(&self.flatten(values, &|_, _| true))
    }

    /// Estimates how many bytes of memory and disk it takes to keep `old` in addition to `new`, the
    /// entity that has replaced it. A stream that both entities have is shared, and is not counted.
    pub(crate) fn retained_bytes(&self, old: SharedInstance, new: Option<SharedInstance>) -> usize {
        let old_values = self.flatten([Value::from_shared(old)], &|_, _| true);
        let new_values = self.flatten(new.map(Value::from_shared), &|_, _| true);
        let shared_streams: BTreeSet<_> = new_values
            .iter()
            .filter_map(|value| match value {
                Value::Stream(stream) => Some(stream.digest()),
                _ => None,
            })
            .collect();
        let size = |value: &Value<'_>| match value {
            Value::String(text) => text.len(),
            Value::Binary(bytes) => bytes.len(),
            Value::Stream(stream) if !shared_streams.contains(stream.digest()) => {
                stream.size().try_into().unwrap_or(usize::MAX)
            }
            _ => size_of::<u64>(),
        };
        old_values.iter().map(size).fold(0, usize::saturating_add)
    }

    /// Makes the ETag of an entity from its version fields or, if it has none and its set asks for
    /// ETags, from its content. Returns `None` if the entity has no ETag.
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
            return Some(weak_etag(&versions));
        }
        let record = instance.record();
        let is_contained = record.is_some_and(|record| record.address.is_some());
        if !self[set?].switches.etag || is_contained {
            return None;
        }
        // What a query has attached to the entity must not change its ETag.
        let stored = record
            .and_then(|record| record.inner.as_deref())
            .unwrap_or(instance);
        let includes = |ty, property: &Property| self.is_part_of_etag(mask, ty, property);
        let content = self.flatten([struct_to_value(stored)], &includes);
        Some(weak_etag(&content))
    }

    /// Whether a field goes into an ETag that is made from an entity's content. A hidden field does
    /// only if it is a foreign key, whose value clients see through a navigation property.
    fn is_part_of_etag(&self, mask: &Mask, ty: StructId, property: &Property) -> bool {
        let denied = &mask.denied;
        let id = property.id();
        if denied.hidden_fields.contains(&id) || denied.fields_omitted_from_etags.contains(&id) {
            return false;
        }
        match property.role() {
            Role::Property => !property.ty.is_stream(),
            _ => self.is_foreign_key(ty, property.field),
        }
    }

    /// Whether a field of `ty` is part of any foreign key.
    pub(crate) fn is_foreign_key(&self, ty: StructId, field: usize) -> bool {
        self[ty]
            .foreign_keys
            .iter()
            .any(|id| self[*id].foreign_key.contains(&field))
    }
}

fn weak_etag(values: &[Value<'_>]) -> String {
    format!("W/\"{}\"", digest(values))
}
