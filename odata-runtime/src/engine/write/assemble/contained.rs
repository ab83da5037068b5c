//! The contained entities in a body. They are a field of their container, so they are assembled
//! with it.

use std::collections::BTreeMap;

use super::{Assembler, DeferredWork, ExpectedType, StructDraft};
use crate::engine::data::{BodyObject, LocationStep, MemberKind};
use crate::engine::read::Reader;
use crate::engine::write::Writer;
use crate::engine::write::identify::key_in_body;
use crate::error::{Code, Result};
use crate::model::{NavigationId, Property};
use crate::support::wording::excerpt;
use crate::value::{Key, Value};

/// The entities of one containing field while a body is applied to them.
struct ContainedEntities<'m> {
    navigation: NavigationId,
    property: &'m Property,
    /// The old entities, or what has been made of them, and then the new ones.
    members: Vec<Value<'static>>,
    /// For each member, whether it is in the result.
    stays: Vec<bool>,
    /// The positions of the old entities, by their keys.
    old_positions: BTreeMap<Key, usize>,
}

impl ContainedEntities<'_> {
    /// The position of the old entity that an object with this key stands for. A single-valued
    /// property needs no key.
    fn old_position(&self, key: Option<&Key>) -> Option<usize> {
        match key {
            Some(key) => self.old_positions.get(key).copied(),
            None => (!self.property.ty.collection && !self.old_positions.is_empty()).then_some(0),
        }
    }

    /// Puts an entity in the place of an old one, or else at the end.
    fn put(&mut self, position: Option<usize>, entity: Value<'static>) {
        match position.and_then(|position| {
            self.members
                .get_mut(position)
                .zip(self.stays.get_mut(position))
        }) {
            Some((member, stays)) => {
                *member = entity;
                *stays = true;
            }
            None => {
                self.members.push(entity);
                self.stays.push(true);
            }
        }
    }

    fn into_value(self) -> Value<'static> {
        let members = self.members.into_iter().zip(self.stays);
        let mut staying: Vec<_> = members
            .filter_map(|(member, stays)| stays.then_some(member))
            .collect();
        if self.property.ty.collection {
            Value::Collection(staying)
        } else {
            staying.pop().unwrap_or_default()
        }
    }
}

impl<'b> Assembler<'b> {
    /// Gives a containing field its new value. A delta keeps the old entities that it does not
    /// name, and a whole value drops them.
    pub(super) async fn apply_contained(
        &mut self,
        draft: &mut StructDraft<'_>,
        navigation: NavigationId,
        field: usize,
        kind: MemberKind<'b>,
        objects: &[BodyObject<'b>],
    ) -> Result<()> {
        let model = self.model;
        let Some(property) = model[draft.ty].properties.get(field) else {
            return Ok(());
        };
        if matches!(kind, MemberKind::Bind | MemberKind::Unbind) {
            self.faults.add(
                Code::InvalidBody,
                "its entities are contained, so they cannot be bound",
            );
            return Ok(());
        }
        let target = model[navigation].target;
        let members = draft
            .old
            .map(|old| old.get(field).into_owned().into_members())
            .unwrap_or_default();
        let keyed = |(position, member): (usize, &Value<'_>)| {
            Some((
                Key::from_fields(member.instance()?, &model[target].key),
                position,
            ))
        };
        let old_positions = members.iter().enumerate().filter_map(keyed).collect();
        let stays = vec![kind == MemberKind::Delta; members.len()];
        let mut entities = ContainedEntities {
            navigation,
            property,
            members,
            stays,
            old_positions,
        };

        for (position, object) in objects.iter().enumerate() {
            let key = match object.id.filter(|_| draft.old.is_some()) {
                Some(id) => match self.key_of_contained_id(navigation, id).await? {
                    Some(key) => Some(key),
                    None => continue,
                },
                None => key_in_body(model, object, target, &[]),
            };
            let old_position = entities.old_position(key.as_ref());
            if object.removed.is_none() {
                self.apply_contained_entity(&mut entities, old_position, object, position)
                    .await?;
            } else if let Some(stays) =
                old_position.and_then(|position| entities.stays.get_mut(position))
            {
                *stays = false;
            } else {
                self.faults.add(
                    Code::UnknownReference,
                    "the entity to be removed is not among them",
                );
            }
        }
        draft.fill(field, Some(entities.into_value()));
        Ok(())
    }

    /// The key of the entity that an id names. That entity must be in this very container.
    async fn key_of_contained_id(
        &mut self,
        navigation: NavigationId,
        id: &str,
    ) -> Result<Option<Key>> {
        let target = self.model[navigation].target;
        let mut location = Reader::new(self.session)
            .find_by_id(id, self.set, target)
            .await?
            .location;
        if let Some(LocationStep::Contained(last_navigation, key)) = location.path.pop()
            && last_navigation == navigation
            && self
                .container
                .as_ref()
                .is_none_or(|container| container.identity() == location.identity())
        {
            return Ok(Some(key));
        }
        self.faults.add(
            Code::UnknownReference,
            format!("{} is not among them", excerpt(id)),
        );
        Ok(None)
    }

    /// Makes one entity from the object at `position` in the body, and puts it among the others.
    async fn apply_contained_entity(
        &mut self,
        entities: &mut ContainedEntities<'_>,
        old_position: Option<usize>,
        object: &BodyObject<'b>,
        position: usize,
    ) -> Result<()> {
        let navigation = entities.navigation;
        let target = self.model[navigation].target;
        let key_fields = &self.model[target].key;
        let earlier_faults = self.faults.count();
        let earlier_deferred = self.deferred.len();
        let old = old_position
            .and_then(|position| entities.members.get(position))
            .and_then(Value::instance);
        if let Some(old) = old {
            if object.id.is_some() && !self.accept_key(object, old) {
                return Ok(());
            }
            Writer::new(self.session).check_nested_etag(None, old, object)?;
        }

        let old_step =
            old.map(|old| LocationStep::Contained(navigation, Key::from_fields(old, key_fields)));
        let old_location = self
            .container
            .as_ref()
            .zip(old_step)
            .map(|(container, step)| container.join([step]));
        let container = std::mem::replace(&mut self.container, old_location);
        let expected = ExpectedType::new(target, &entities.property.ty.concrete_types)
            .beside(&entities.members);
        let entity = self.structure(expected, object, old, Vec::new()).await?;
        self.container = container;
        if entities.property.ty.collection {
            self.faults
                .nest_under(earlier_faults, &position.to_string());
        }

        let Some(entity) = entity else { return Ok(()) };
        if let Some(id) = object.content_id(self.model) {
            self.defer(DeferredWork::NoteContentId(id));
        }
        self.nest_deferred(
            earlier_deferred,
            &LocationStep::Contained(navigation, Key::from_fields(&*entity, key_fields)),
        );
        entities.put(old_position, Value::from_shared(entity.into()));
        Ok(())
    }
}
