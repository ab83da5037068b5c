//! Parameters that are declared `#[odata(stored)]`: the client names an entity, and the operation gets the stored one.

use super::assemble::{Assembler, ExpectedType};
use super::integrity::spelled;
use super::{BodyObject, BodyValue, Location, MemberKind};
use crate::error::{Code, Result};
use crate::model::{StructId, TypeRef};
use crate::plan::Permission;
use crate::value::{Key, Value};

impl<'c> Assembler<'c> {
    /// The stored entity, or the stored entities, that a parameter names. `None` means that a fault has been noted.
    pub(super) async fn stored(
        &mut self,
        ty: &TypeRef,
        content: &'c dyn BodyValue,
    ) -> Result<Option<Value<'static>>> {
        let Some(declared) = ty.as_struct() else {
            return Ok(None);
        };
        if !ty.collection {
            return self.stored_entity(ty, declared, content).await;
        }
        let Some(members) = self.faults.note(content.members()) else {
            return Ok(None);
        };
        let mut entities = Vec::new();
        for (position, member) in members.into_iter().enumerate() {
            let mark = self.faults.mark();
            entities.push(self.stored_entity(ty, declared, member).await?);
            self.faults.within(mark, &position.to_string());
        }
        Ok(entities
            .into_iter()
            .collect::<Option<_>>()
            .map(Value::Collection))
    }

    async fn stored_entity(
        &mut self,
        ty: &TypeRef,
        declared: StructId,
        content: &'c dyn BodyValue,
    ) -> Result<Option<Value<'static>>> {
        // An expression can give an entity that another function has made up, so only its key is trusted.
        if let Some(entity) = content.finished() {
            let key = self.model.identity(&entity);
            let Some(place) = self.place_of_key(declared, Some(key)) else {
                return Ok(None);
            };
            return self.readable_entity(&place, declared).await;
        }
        let Some(object) = self.faults.note(content.object()) else {
            return Ok(None);
        };
        let place = match object.id {
            Some(id) => Some(self.session.referenced(id, None, declared).await?.location),
            None => self.place_of_key(
                declared,
                self.session.key_in(&object, declared, &Vec::new()),
            ),
        };
        let Some(place) = place else { return Ok(None) };
        let Some(entity) = self.readable_entity(&place, declared).await? else {
            return Ok(None);
        };
        let mould = ExpectedType {
            declared,
            holds: &ty.concrete_types,
            siblings: None,
        };
        Ok(self
            .repeats_stored(mould, &object, &entity)
            .await?
            .then_some(entity))
    }

    /// Where the entity with a key is, if its type is in only one set.
    fn place_of_key(&mut self, declared: StructId, key: Option<Key>) -> Option<Location> {
        match (self.model.sets_of(declared).as_slice(), key) {
            ([set], Some(key)) => return Some(Location::root(*set, key)),
            ([_], None) => self.faults.add(
                Code::MissingValue,
                "give the @odata.id or the key of a stored entity",
            ),
            _ => self
                .faults
                .add(Code::MissingValue, "give the @odata.id of a stored entity"),
        }
        None
    }

    /// The entity at a place. One that the caller may not read looks like a missing one.
    async fn readable_entity(
        &mut self,
        place: &Location,
        declared: StructId,
    ) -> Result<Option<Value<'static>>> {
        if let Some(row) = self.session.row(place.set, &place.key).await?
            && self
                .session
                .reaches(place.set, Permission::Read, &row)
                .await?
        {
            let entity = self.session.load(place).await?.value;
            if entity
                .instance()
                .is_some_and(|entity| self.model.is_instance(entity, declared))
            {
                return Ok(Some(entity));
            }
        }
        let set = &self.model[place.set].name;
        let name = &self.model[declared].name.simple;
        self.faults.add(
            Code::UnknownReference,
            format!("{set} has no {name} with the key {}", spelled(&place.key)),
        );
        Ok(None)
    }

    /// Whether the properties beside the id or the key have their stored values. A client may send the whole entity, but
    /// a value that differs would otherwise be dropped in silence.
    async fn repeats_stored(
        &mut self,
        mould: ExpectedType<'_>,
        object: &BodyObject<'c>,
        stored: &Value<'_>,
    ) -> Result<bool> {
        let model = self.model;
        let Some(stored) = stored.instance() else {
            return Ok(false);
        };
        let ty = model.type_of(stored).unwrap_or(mould.declared);
        let properties = object
            .members
            .iter()
            .filter(|member| !matches!(member.kind, MemberKind::Annotation(_)));
        if properties
            .clone()
            .any(|member| model.navigation_named(ty, member.name).is_some())
        {
            self.faults.add(
                Code::InvalidBody,
                "a stored entity cannot carry related entities",
            );
            return Ok(false);
        }
        let Some(given) = self
            .structure(mould, object, Some(stored), Vec::new())
            .await?
        else {
            return Ok(false);
        };
        let mask = self.session.mask();
        let before = model.visible_properties(mask, stored);
        let start = self.faults.mark();
        for (name, value) in model.visible_properties(mask, &*given) {
            let old = before
                .iter()
                .find(|(known, _)| *known == name)
                .map_or(Value::Null, |(_, old)| old.borrowed());
            if model.comparison_key(mask, [old]) != model.comparison_key(mask, [value]) {
                let mark = self.faults.mark();
                self.faults.add(
                    Code::InvalidValue,
                    "it differs from the stored value; send only the id or the key",
                );
                self.faults.within(mark, name);
            }
        }
        Ok(self.faults.mark() == start)
    }
}
