//! Invokes an action for a request, and saves what it does to `&mut self` (Protocol 11.5.5).

use super::invoke::{CallOutcome, Invoker};
use crate::engine::authorize::Authorizer;
use crate::engine::data::{
    Contents, LocatedValue, Location, ResolvedPath, WriteOutcome, WriteRequest, no_such_resource,
    no_such_value,
};
use crate::engine::read::Reader;
use crate::engine::write::{Persister, Writer, action_arguments};
use crate::error::{Code, ODataError, Result};
use crate::model::{Operation, OperationId};
use crate::plan::{ExprType, Resource};
use crate::value::{Instance, Key, Value};

impl Invoker<'_> {
    /// Invokes an action on what its path addresses.
    pub(in crate::engine) async fn invoke_action(
        self,
        resource: &Resource,
        id: OperationId,
        result_type: &ExprType,
        request: &WriteRequest<'_>,
    ) -> Result<WriteOutcome> {
        let action = &self.model[id];
        let binding = self.resolve_binding(resource).await?;
        if action.binding.is_some() && matches!(binding.contents, Contents::One(Value::Null)) {
            return Err(no_such_value());
        }
        request
            .preconditions
            .check_entity(Reader::new(self.session).etag(&binding))?;
        let parameters = action_arguments(self.session, action, request.body).await?;
        let CallOutcome {
            result, inserted, ..
        } = self.perform(action, &binding, parameters).await?;

        let result = Authorizer::new(self.session)
            .screen_action_result(result, result_type)
            .await?;
        let set = result_type.structured().and_then(|ty| ty.set);
        let result = ResolvedPath::new(result, set).locate_entity(self.model);
        let is_inserted = |location: &Location| {
            inserted
                .iter()
                .any(|new| new.set == location.set && new.key == location.key)
        };
        let is_created = result.location.as_ref().is_some_and(is_inserted);
        Ok(WriteOutcome {
            is_created,
            ..WriteOutcome::showing(action.returns.is_some().then_some(result))
        })
    }

    /// Invokes an action on each member of a collection, as `$each` asks.
    pub(in crate::engine) async fn invoke_action_on_each(
        self,
        resource: &Resource,
        id: OperationId,
        result_type: &ExprType,
        request: &WriteRequest<'_>,
    ) -> Result<WriteOutcome> {
        let session = self.session;
        let action = &self.model[id];
        let collection = self.resolve_binding(resource).await?;
        let parameters = action_arguments(session, action, request.body).await?;
        let binding_of = |member: LocatedValue| match collection.location {
            Some(_) => collection.member(member),
            None => ResolvedPath::of_entity(member),
        };
        let members = Writer::new(session).located_members(&collection).await?;
        for member in &members {
            request
                .preconditions
                .check_entity(Reader::new(session).etag(&binding_of(member.clone())))?;
        }
        let mut results = Vec::new();
        for member in members {
            session.checkpoint().await?;
            // An earlier call may have changed this member.
            let binding = binding_of(session.load(&member.location).await?);
            let result = self
                .perform(action, &binding, parameters.clone())
                .await?
                .result;
            results.push(
                Authorizer::new(session)
                    .screen_action_result(result, result_type)
                    .await?,
            );
        }
        let results = self.collect_results(results, result_type).await?;
        Ok(WriteOutcome::showing(
            action.returns.is_some().then_some(results),
        ))
    }

    async fn resolve_binding(self, resource: &Resource) -> Result<ResolvedPath> {
        let binding = Reader::new(self.session).find(resource).await?;
        let ty = resource.ty.structured().and_then(|ty| ty.ty);
        let is_one_entity =
            !resource.ty.is_list() && ty.is_some_and(|ty| self.model[ty].is_entity());
        if is_one_entity && binding.value().is_null() {
            Err(no_such_resource(resource))
        } else {
            Ok(binding)
        }
    }

    /// Runs an action, and saves what it has done to `self`.
    async fn perform(
        self,
        action: &Operation,
        binding: &ResolvedPath,
        parameters: Vec<Value<'static>>,
    ) -> Result<CallOutcome> {
        if !action.mutates_binding() {
            return self.call(action, binding, parameters).await;
        }
        let name = &action.name.simple;
        let Some(receiver) = binding.located() else {
            return Err(Code::BadRequest.error(format!(
                "{name} changes what it is called on, which here is not stored"
            )));
        };
        let reservation = self
            .session
            .reserve(receiver.location.set, &receiver.location.key)?;
        let mut outcome = self.call(action, binding, parameters).await?;
        drop(reservation);
        let Some(changed) = outcome.changed_receiver.take() else {
            return Ok(outcome);
        };
        let changed = self.merge_own_sql(&receiver, changed).await?;
        if self.key_of(&changed) != self.key_of(&receiver.value) {
            return Err(ODataError::internal(format!(
                "the action {name} has changed the key of its entity"
            )));
        }
        Persister::new(&self.session.trusted())
            .replace(&receiver.location, Some(changed))
            .await?;
        // What the action has returned of `self` lacks what hooks and versions have added since.
        if let Contents::One(result) = &outcome.result
            && self.is_same_entity(result, &receiver.value)
            && action.returns_from_binding_set()
        {
            outcome.result = Contents::One(self.session.load(&receiver.location).await?.value);
        }
        Ok(outcome)
    }

    /// An action's own SQL may have changed its row. A field that the action has left alone in
    /// `self` keeps that change.
    async fn merge_own_sql(
        self,
        receiver: &LocatedValue,
        changed: Value<'static>,
    ) -> Result<Value<'static>> {
        if self
            .session
            .transaction()
            .tables(receiver.location.set)
            .is_none()
        {
            return Ok(changed);
        }
        let stored = self.session.load(&receiver.location).await?.value;
        let (Some(before), Some(stored), Some(after)) = (
            receiver.value.instance(),
            stored.instance(),
            changed.instance(),
        ) else {
            return Ok(changed);
        };
        let has_same_type =
            stored.rust_type() == before.rust_type() && after.rust_type() == before.rust_type();
        let Some(ty) = self.model.type_of(before).filter(|_| has_same_type) else {
            return Ok(changed);
        };
        let mut merged = after.duplicate();
        for field in 0..self.model[ty].properties.len() {
            let digest = |instance: &dyn Instance| self.model.content_digest([instance.get(field)]);
            if digest(after) == digest(before) && digest(stored) != digest(before) {
                merged
                    .set(field, stored.get(field))
                    .map_err(ODataError::internal)?;
            }
        }
        Ok(Value::from_shared(merged.into()))
    }

    fn key_of(self, value: &Value<'_>) -> Option<Key> {
        let instance = value.instance()?;
        Some(Key::from_fields(
            instance,
            &self.model[self.model.type_of(instance)?].key,
        ))
    }

    /// Whether a result is the receiver, or the part of the receiver that has a base type.
    fn is_same_entity(self, result: &Value<'_>, receiver: &Value<'_>) -> bool {
        let Some(ty) = result
            .instance()
            .and_then(|result| self.model.type_of(result))
        else {
            return false;
        };
        self.model[ty].is_entity()
            && receiver
                .instance()
                .is_some_and(|receiver| self.model.is_instance_of(receiver, ty))
            && self.key_of(result) == self.key_of(receiver)
    }
}
