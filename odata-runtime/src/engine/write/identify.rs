//! Tells which stored entity an entity in a body stands for, by its id or by its key.

use super::{WriteMode, WriteTarget, Writer};
use crate::engine::data::{BodyObject, FieldValue, LocatedValue, Location};
use crate::engine::read::{check_key_of_id, not_the_key_of};
use crate::error::{Code, Result};
use crate::model::{Model, Property, StructId};
use crate::plan::Permission;
use crate::support::wording::excerpt;
use crate::value::{Key, Value};

pub(super) enum Identified {
    Stored(LocatedValue),
    /// The entity is new. These are the parts of the key that its id gives it.
    New(Vec<FieldValue>),
}

/// The key of an entity in a body, if it is whole. `presets` has the parts that come from
/// elsewhere.
pub(super) fn key_in_body(
    model: &Model,
    object: &BodyObject<'_>,
    ty: StructId,
    presets: &[FieldValue],
) -> Option<Key> {
    let part = |property: &Property| {
        FieldValue::find(presets, property.field)
            .cloned()
            .or_else(|| object.scalar_of(model, property))
    };
    let parts: Option<Vec<_>> = model[ty].properties_at(&model[ty].key).map(part).collect();
    parts.map(Key::new)
}

impl Writer<'_> {
    pub(super) async fn identify(
        self,
        target: &WriteTarget,
        object: &BodyObject<'_>,
        mode: WriteMode,
    ) -> Result<Identified> {
        let key = key_in_body(
            self.model,
            object,
            target.ty,
            &target.foreign_key(self.model),
        );
        match (object.id, key) {
            (Some(id), key) => self.identify_by_id(target, object, id, key).await,
            (None, Some(key)) if mode.is_update() => self.identify_by_key(target, key).await,
            (None, _) => Ok(Identified::New(Vec::new())),
        }
    }

    /// An entity that the caller may not read counts as new, and its key is then refused as taken.
    async fn identify_by_key(self, target: &WriteTarget, key: Key) -> Result<Identified> {
        if let Some(row) = self.session.row(target.set, &key).await?
            && self.model.is_instance_of(&*row, target.ty)
            && self
                .authorizer()
                .permits(target.set, Permission::Read, &row)
                .await?
        {
            let location = Location::root(target.set, key);
            return Ok(Identified::Stored(LocatedValue {
                location,
                value: Value::from_shared(row),
            }));
        }
        Ok(Identified::New(Vec::new()))
    }

    async fn identify_by_id(
        self,
        target: &WriteTarget,
        object: &BodyObject<'_>,
        id: &str,
        key: Option<Key>,
    ) -> Result<Identified> {
        let resolved = self
            .reader()
            .resolve_id(id, Some(target.set), target.ty)
            .await?;
        if let Some(stored) = resolved.located() {
            if !stored.location.is_root() {
                return Err(
                    Code::UnknownReference.error(format!("{} is a contained entity", excerpt(id)))
                );
            }
            if key.is_some_and(|key| key != stored.location.key) {
                return Err(not_the_key_of(id));
            }
            let stored_key =
                FieldValue::zip(&self.model[target.ty].key, stored.location.key.parts());
            check_key_of_id(self.model, object, target.ty, &stored_key)?;
            return Ok(Identified::Stored(stored));
        }
        // Atom demands an id, so some clients make one up for an entity that is new.
        if self.session.mask().has_legacy_types && object.has_values() {
            return Ok(Identified::New(Vec::new()));
        }
        if !object.has_values() || self.has_generated_part(target.ty, &resolved.key) {
            return Err(Code::UnknownReference.error(format!("{} does not exist", excerpt(id))));
        }
        check_key_of_id(self.model, object, target.ty, &resolved.key)?;
        Ok(Identified::New(resolved.key))
    }

    /// Whether the service computes a part of this key, so that a client cannot choose it.
    pub(super) fn has_generated_part(self, ty: StructId, key: &[FieldValue]) -> bool {
        let mut properties = key
            .iter()
            .filter_map(|part| self.model[ty].properties.get(part.field));
        properties.any(|property| property.descriptor.computed)
    }
}
