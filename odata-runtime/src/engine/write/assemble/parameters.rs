//! The values of an operation's parameters.
//!
//! For a parameter that is declared `#[odata(stored)]`, the client names an entity and the
//! operation gets the stored one.

use super::{Assembler, ExpectedType, WriteMode};
use crate::engine::data::{BodyObject, BodyValue, Location, MemberKind, malformed_body};
use crate::engine::read::Reader;
use crate::engine::request::{ArgumentValues, Session};
use crate::engine::write::identify::key_in_body;
use crate::engine::write::key_text;
use crate::error::{Code, Result};
use crate::model::{Operation, StructId, TypeRef};
use crate::plan::Permission;
use crate::support::wording::suggestion;
use crate::value::{Instance, Key, Value};

/// One value for each parameter of a function, from the values that its URL gives.
pub(in crate::engine) async fn function_arguments(
    session: &Session,
    function: &Operation,
    given: &ArgumentValues,
) -> Result<Vec<Value<'static>>> {
    let given: Vec<_> = given
        .iter()
        .map(|value| value.as_ref().map(|value| value as &dyn BodyValue))
        .collect();
    Assembler::new(session, None, WriteMode::Parameter)
        .arguments(function, &given)
        .await
}

/// One value for each parameter of an action, from its body.
pub(in crate::engine) async fn action_arguments(
    session: &Session,
    action: &Operation,
    body: &dyn BodyValue,
) -> Result<Vec<Value<'static>>> {
    let mut object = if body.is_null() {
        BodyObject::default()
    } else {
        body.object().map_err(malformed_body)?
    };
    object.members.retain(|member| !member.is_annotation());
    let mut assembler = Assembler::new(session, None, WriteMode::Parameter);
    let names = || action.parameters.iter().map(|parameter| &*parameter.name);
    for member in &object.members {
        if member.kind != MemberKind::Value || names().all(|name| name != member.name) {
            let reason = format!(
                "{} has no such parameter{}",
                action.name.simple,
                suggestion(member.name, names())
            );
            assembler
                .faults
                .add_at(member.name, Code::UnknownName, reason);
        }
    }
    let value_of = |name: &str| {
        Some(
            object
                .members
                .iter()
                .find(|member| member.name == name)?
                .value,
        )
    };
    let given: Vec<_> = names().map(value_of).collect();
    assembler.arguments(action, &given).await
}

impl<'b> Assembler<'b> {
    /// `given` has what the client has sent for each parameter.
    async fn arguments(
        mut self,
        operation: &Operation,
        given: &[Option<&'b dyn BodyValue>],
    ) -> Result<Vec<Value<'static>>> {
        let mut values = Vec::new();
        for (parameter, given) in operation.parameters.iter().zip(given) {
            let earlier = self.faults.count();
            values.push(match *given {
                Some(body) if body.is_null() && parameter.accepts_null() => Some(Value::Null),
                Some(body) if parameter.must_be_stored => {
                    Box::pin(self.stored_entities(&parameter.ty, body)).await?
                }
                Some(body) => self.value(&parameter.ty, body, Value::Null).await?,
                None => {
                    if parameter.default.is_none() {
                        self.faults.add(Code::MissingValue, "a value is required");
                    }
                    parameter.default.clone()
                }
            });
            self.faults.nest_under(earlier, &parameter.name);
        }
        Ok(self.finish(values.into_iter().collect())?.value)
    }

    /// The stored entity, or the collection of stored entities, that a parameter names.
    async fn stored_entities(
        &mut self,
        ty: &TypeRef,
        body: &'b dyn BodyValue,
    ) -> Result<Option<Value<'static>>> {
        let Some(declared) = ty.as_struct() else {
            return Ok(None);
        };
        let expected = ExpectedType::new(declared, &ty.concrete_types);
        if !ty.collection {
            return self.stored_entity(expected, body).await;
        }
        let Some(members) = self.faults.accept(body.members()) else {
            return Ok(None);
        };
        let mut entities = Vec::new();
        for (position, member) in members.into_iter().enumerate() {
            let earlier = self.faults.count();
            entities.push(self.stored_entity(expected, member).await?);
            self.faults.nest_under(earlier, &position.to_string());
        }
        Ok(entities
            .into_iter()
            .collect::<Option<_>>()
            .map(Value::Collection))
    }

    async fn stored_entity(
        &mut self,
        expected: ExpectedType<'_>,
        body: &'b dyn BodyValue,
    ) -> Result<Option<Value<'static>>> {
        let declared = expected.declared;
        // An expression can give an entity that a function has made up, so only its key is trusted.
        if let Some(entity) = body.finished() {
            let Some(location) =
                self.location_of_key(declared, Some(self.model.entity_identity(&entity)))
            else {
                return Ok(None);
            };
            return self.readable_entity(&location, declared).await;
        }
        let Some(object) = self.faults.accept(body.object()) else {
            return Ok(None);
        };
        let location = match object.id {
            Some(id) => Some(
                Reader::new(self.session)
                    .find_by_id(id, None, declared)
                    .await?
                    .location,
            ),
            None => self.location_of_key(declared, key_in_body(self.model, &object, declared, &[])),
        };
        let Some(location) = location else {
            return Ok(None);
        };
        let Some(entity) = self.readable_entity(&location, declared).await? else {
            return Ok(None);
        };
        let earlier = self.faults.count();
        if let Some(stored) = entity.instance() {
            self.check_repeats_stored(expected, &object, stored).await?;
        }
        Ok((self.faults.count() == earlier).then_some(entity))
    }

    /// Where the entity with a key is. A key says that only if the type is in one set.
    fn location_of_key(&mut self, declared: StructId, key: Option<Key>) -> Option<Location> {
        let advice = match (self.model.entity_sets_of(declared).as_slice(), key) {
            ([set], Some(key)) => return Some(Location::root(*set, key)),
            ([_], None) => "give the @odata.id or the key of a stored entity",
            _ => "give the @odata.id of a stored entity",
        };
        self.faults.add(Code::MissingValue, advice);
        None
    }

    /// The entity at a location. One that the caller may not read looks like a missing one.
    async fn readable_entity(
        &mut self,
        location: &Location,
        declared: StructId,
    ) -> Result<Option<Value<'static>>> {
        if let Some(row) = self.session.row(location.set, &location.key).await?
            && self
                .authorizer()
                .permits(location.set, Permission::Read, &row)
                .await?
            && let Some(entity) = location.value_in(self.model, &row)
            && entity
                .instance()
                .is_some_and(|entity| self.model.is_instance_of(entity, declared))
        {
            return Ok(Some(entity));
        }
        let set = &self.model[location.set].name;
        let name = &self.model[declared].name.simple;
        self.faults.add(
            Code::UnknownReference,
            format!(
                "{set} has no {name} with the key {}",
                key_text(&location.key)
            ),
        );
        Ok(None)
    }

    /// Adds a fault for each property beside the id or the key that does not have its stored value.
    /// A client may send the whole entity, but a value that differs would be dropped in silence.
    async fn check_repeats_stored(
        &mut self,
        expected: ExpectedType<'_>,
        object: &BodyObject<'b>,
        stored: &dyn Instance,
    ) -> Result<()> {
        let model = self.model;
        let ty = model.type_of(stored).unwrap_or(expected.declared);
        let mut properties = object
            .members
            .iter()
            .filter(|member| !member.is_annotation());
        if properties.any(|member| model.navigation_named(ty, member.name).is_some()) {
            self.faults.add(
                Code::InvalidBody,
                "a stored entity cannot carry related entities",
            );
            return Ok(());
        }
        let Some(given) = self
            .structure(expected, object, Some(stored), Vec::new())
            .await?
        else {
            return Ok(());
        };
        let mask = self.session.mask();
        let stored_values = model.visible_properties(mask, stored);
        for (name, value) in model.visible_properties(mask, &*given) {
            let stored_value = stored_values
                .iter()
                .find(|(stored_name, _)| *stored_name == name);
            let stored_value = stored_value.map_or(Value::Null, |(_, value)| value.borrowed());
            if model.comparison_key(mask, [stored_value]) != model.comparison_key(mask, [value]) {
                self.faults.add_at(
                    name,
                    Code::InvalidValue,
                    "it differs from the stored value; send only the id or the key",
                );
            }
        }
        Ok(())
    }
}
