//! Foresees what the properties of one entity will look up: the entities that its foreign keys
//! refer to, those that have its unique values, and those that are nested in it.

use std::sync::Arc;

use super::bodies::{nested_entities, type_in_body};
use super::destination::{Destination, DestinationOwner};
use super::prefetch::Prefetcher;
use crate::engine::data::{BodyMember, BodyObject};
use crate::engine::write::WriteMode;
use crate::model::{DataSet, Lookup, NavigationId, NavigationKind, Property, SetId, StructId};
use crate::store::{Batchable, Lock};
use crate::value::{Instance, Key, SharedInstance};

/// The row that an object is applied to, or is nested in.
#[derive(Clone, Copy)]
struct WrittenRow<'r> {
    set: SetId,
    /// The row's key, if that is known and the object stands for the row itself.
    key: Option<&'r Key>,
    /// The stored row, if there is one and the object stands for it.
    old: Option<&'r dyn Instance>,
    mode: WriteMode,
}

impl<'a> Prefetcher<'a> {
    /// Foresees the creation of an entity, which has this key unless the key is generated.
    pub(super) fn create(&mut self, at: &Destination, key: Option<&Key>, object: &BodyObject<'a>) {
        self.expect(DataSet::Set(at.set), Batchable::Inserts);
        *self.created.entry(at.set).or_default() += 1;
        let row = WrittenRow {
            set: at.set,
            key,
            old: None,
            mode: WriteMode::Create,
        };
        self.follow_values(row, type_in_body(self.model, at.ty, object), object);
    }

    /// Foresees the update of a stored entity.
    pub(super) fn update(
        &mut self,
        set: SetId,
        old: &SharedInstance,
        object: &BodyObject<'a>,
        mode: WriteMode,
    ) {
        let model = self.model;
        let Some(ty) = model.type_of(&**old) else {
            return;
        };
        let mut changeable = model[ty]
            .properties
            .iter()
            .filter(|own| !own.descriptor.key);
        if changeable.any(|property| object.value_of(property.name()).is_some()) {
            self.expect(DataSet::Set(set), Batchable::Updates);
        }
        for (position, index) in model[set].indexes.iter().enumerate() {
            if index.unique
                && model.is_a(ty, index.owner)
                && let Some(value) = self.changed_value(ty, &index.fields, object, Some(&**old))
            {
                self.want_rows(set, Lookup::Index(position), value, Lock::None);
            }
        }
        let row = WrittenRow {
            set,
            key: Some(&self.key_of(set, old)),
            old: Some(&**old),
            mode,
        };
        self.follow_values(row, ty, object);
    }

    fn follow_values(&mut self, row: WrittenRow<'_>, ty: StructId, object: &BodyObject<'a>) {
        self.foreseen += 1;
        if self.is_too_large() {
            return;
        }
        let model = self.model;
        for relationship in model[ty].foreign_keys.iter().map(|id| &model[*id]) {
            if let Some(key) = self.changed_value(ty, &relationship.foreign_key, object, row.old) {
                let set = relationship.target_set.unwrap_or(row.set);
                self.want_rows(set, Lookup::Key, key, Lock::Keep);
            }
        }
        for member in object
            .members
            .iter()
            .filter(|member| !member.is_annotation())
        {
            if let Some(navigation) = model.navigation_named(ty, member.name) {
                self.follow_navigation(row, navigation, member);
            }
        }
        for property in &model[ty].properties {
            let (Some(inner), Some(value)) =
                (property.ty.as_struct(), object.value_of(property.name()))
            else {
                continue;
            };
            // Contained entities have been followed as a navigation property.
            if !model[inner].is_entity() {
                let values = value.members().unwrap_or_else(|_| vec![value]);
                let objects = values.into_iter().filter_map(|value| value.object().ok());
                self.follow_inner_values(row, inner, objects);
            }
        }
    }

    /// Follows complex values or contained entities.
    fn follow_inner_values(
        &mut self,
        row: WrittenRow<'_>,
        declared: StructId,
        objects: impl IntoIterator<Item = BodyObject<'a>>,
    ) {
        let row = WrittenRow {
            key: None,
            old: None,
            ..row
        };
        for object in objects
            .into_iter()
            .filter(|object| object.removed.is_none())
        {
            self.follow_values(row, type_in_body(self.model, declared, &object), &object);
        }
    }

    fn follow_navigation(
        &mut self,
        row: WrittenRow<'_>,
        id: NavigationId,
        member: &BodyMember<'a>,
    ) {
        let model = self.model;
        let navigation = &model[id];
        let objects = nested_entities(navigation, member);
        let Some(route) = model.route(id, Some(row.set)) else {
            return;
        };
        let Some(set) = route.target_set() else {
            return self.follow_inner_values(row, navigation.target, objects);
        };
        let mut destination = Destination::whole_set(set, navigation.target);
        if let NavigationKind::Forward(relationship) = navigation.kind
            && !model[relationship].foreign_key.is_empty()
        {
            let principals = objects
                .into_iter()
                .filter(|object| object.removed.is_none());
            return self.add_objects(destination, principals.collect(), row.mode, false);
        }
        destination.owner = Some(Arc::new(DestinationOwner {
            navigation: id,
            route,
            key: row.key.cloned(),
        }));
        let (mode, replaces) = row.mode.of_related(member.kind, navigation.collection);
        self.add_objects(destination, objects, mode, replaces);
    }

    /// The values that some fields get, if the object changes any of them and none is null.
    fn changed_value(
        &self,
        ty: StructId,
        fields: &[usize],
        object: &BodyObject<'_>,
        old: Option<&dyn Instance>,
    ) -> Option<Key> {
        let model = self.model;
        let part = |property: &Property| match object.value_of(property.name()) {
            Some(_) => object.scalar_of(model, property),
            None => Some(old?.get(property.field).into_owned()),
        };
        let parts: Option<Vec<_>> = model[ty].properties_at(fields).map(part).collect();
        let value = Key::new(parts?);
        let is_same = old.is_some_and(|old| Key::from_fields(old, fields) == value);
        (!is_same && !value.has_null()).then_some(value)
    }
}
