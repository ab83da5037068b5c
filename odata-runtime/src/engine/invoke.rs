//! Calls the user's actions, functions and hooks (Protocol 11.5).

use super::assemble::{Assembler, WriteMode};
use super::call::Outcome;
use super::integrity::Faults;
use super::place::LocatedValue;
use super::query::Selection;
use super::write::{WriteOutcome, malformed};
use super::{
    BodyValue, Call, Contents, Context, Location, MemberKind, ResolvedPath, Session, WriteRequest,
};
use crate::error::{Code, ODataError, Result};
use crate::model::{Operation, OperationId};
use crate::plan::{ExprType, Invocation};
use crate::registry::{ArgumentKind, HookDescriptor};
use crate::support::wording::suggestion;
use crate::value::{Instance, Key, Value};

impl Session {
    /// The values of an operation's parameters. `given` has what the client sent for each.
    async fn parameters(
        &self,
        operation: &Operation,
        given: &[Option<&dyn BodyValue>],
        faults: Faults,
    ) -> Result<Vec<Value<'static>>> {
        let mut own = Assembler {
            faults,
            ..Assembler::new(self, None, WriteMode::Parameter)
        };
        let mut values = Vec::new();
        for (parameter, given) in operation.parameters.iter().zip(given) {
            let mark = own.faults.mark();
            values.push(match (given, &parameter.default) {
                (Some(content), _) if content.is_null() && parameter.takes_null() => {
                    Some(Value::Null)
                }
                (Some(content), _) if parameter.stored => {
                    Box::pin(own.stored(&parameter.ty, *content)).await?
                }
                (Some(content), _) => own.value(&parameter.ty, *content, Value::Null).await?,
                (None, Some(default)) => Some(default.clone()),
                (None, None) => {
                    own.faults.add(Code::MissingValue, "a value is required");
                    None
                }
            });
            own.faults.within(mark, &parameter.name);
        }
        Ok(own.finish(values.into_iter().collect())?.0)
    }

    async fn run(
        &self,
        operation: &Operation,
        binding: &ResolvedPath,
        parameters: Vec<Value<'static>>,
    ) -> Result<(Contents, Call)> {
        if !operation.is_available(binding.value()) {
            return Err(Code::NotAvailable.error(format!(
                "{} is not available for this entity at present",
                operation.name.simple
            )));
        }
        let mut parameters = parameters.into_iter();
        let argument = |kind: ArgumentKind| {
            kind.parameter()
                .and_then(|_| parameters.next())
                .unwrap_or_default()
        };
        let arguments = operation
            .descriptor
            .arguments
            .iter()
            .map(|argument| argument.kind)
            .map(argument)
            .collect();
        let context = Context::new(self, operation.is_action(), binding.spot());
        let call = Call::new(
            context,
            operation.descriptor,
            binding.clone(),
            arguments,
            Value::Null,
        );
        let held = match (operation.descriptor.invoke)(&call).await?.0 {
            Outcome::Value(Value::Null)
                if operation.returns.as_ref().is_some_and(|ty| ty.collection) =>
            {
                Contents::Many(Selection::values(Vec::new()))
            }
            Outcome::Value(value) => Contents::of(value),
            Outcome::Entities(entities) => Contents::Many(entities.into_selection().await?),
        };
        Ok((held, call))
    }

    pub(super) async fn call_function(
        &self,
        id: OperationId,
        binding: &ResolvedPath,
        arguments: &[Option<Value<'static>>],
    ) -> Result<Contents> {
        let operation = &self.model()[id];
        let given: Vec<_> = arguments
            .iter()
            .map(|argument| argument.as_ref().map(|value| value as &dyn BodyValue))
            .collect();
        let parameters = self
            .parameters(operation, &given, Faults::default())
            .await?;
        Ok(self.run(operation, binding, parameters).await?.0)
    }

    /// A function inside an expression, where one that is not available is null.
    pub(super) fn evaluate_call(
        &self,
        id: OperationId,
        binding: Value<'static>,
        arguments: Vec<Option<Value<'static>>>,
    ) -> futures_util::future::BoxFuture<'_, Result<Value<'static>>> {
        Box::pin(async move {
            if !self.model()[id].is_available(&binding) {
                return Ok(Value::Null);
            }
            let sets = self.model()[id]
                .binding_type()
                .map(|ty| self.model().sets_of(ty))
                .unwrap_or_default();
            let is_contained = |member: &Value<'_>| {
                member
                    .instance()
                    .and_then(|entity| entity.record())
                    .is_some_and(|record| record.address.is_some())
            };
            let set = sets.first().copied().filter(|_| {
                sets.len() == 1 && !binding.borrowed().into_members().iter().any(is_contained)
            });
            match self
                .call_function(
                    id,
                    &self.entered(ResolvedPath::new(Contents::of(binding), set)),
                    &arguments,
                )
                .await?
            {
                Contents::One(value) => Ok(value),
                Contents::Many(selection) => self.members(&selection).await.map(Value::Collection),
            }
        })
    }

    /// A function on each member of a collection.
    pub(crate) async fn call_on_each(
        &self,
        found: &ResolvedPath,
        invocation: &Invocation,
    ) -> Result<ResolvedPath> {
        let arguments = self
            .settle(|evaluator| evaluator.arguments(invocation, super::evaluate::Scope::new(&[])))
            .await?;
        let mut results = Vec::new();
        for member in self.members(&found.selection()).await? {
            let member = self.entered(ResolvedPath::new(Contents::One(member), found.set));
            self.origin.deadline.checkpoint().await?;
            let held = self
                .call_function(invocation.operation, &member, &arguments)
                .await?;
            results.push(
                self.screened(held, &invocation.result, invocation.rule.as_ref())
                    .await?,
            );
        }
        self.gathered(results, &invocation.result).await
    }

    async fn gathered(&self, results: Vec<Contents>, ty: &ExprType) -> Result<ResolvedPath> {
        let mut values = Vec::new();
        for result in results {
            values.push(match result {
                Contents::One(value) => value,
                Contents::Many(selection) => Value::Collection(self.members(&selection).await?),
            });
        }
        Ok(ResolvedPath::new(
            Contents::Many(Selection::values(values)),
            ty.structured().and_then(|shape| shape.set),
        ))
    }

    async fn action_parameters(
        &self,
        operation: &Operation,
        content: &dyn BodyValue,
    ) -> Result<Vec<Value<'static>>> {
        let object = if content.is_null() {
            Default::default()
        } else {
            content.object().map_err(malformed)?
        };
        let members: Vec<_> = object
            .members
            .iter()
            .filter(|member| !matches!(member.kind, MemberKind::Annotation(_)))
            .collect();
        let mut faults = Faults::default();
        let names = || {
            operation
                .parameters
                .iter()
                .map(|parameter| &*parameter.name)
        };
        for member in members.iter().filter(|member| {
            member.kind != MemberKind::Value || names().all(|name| name != member.name)
        }) {
            let mark = faults.mark();
            faults.add(
                Code::UnknownName,
                format!(
                    "{} has no such parameter{}",
                    operation.name.simple,
                    suggestion(member.name, names())
                ),
            );
            faults.within(mark, member.name);
        }
        let given: Vec<_> = names()
            .map(|name| {
                members
                    .iter()
                    .find(|member| member.name == name)
                    .map(|member| member.value)
            })
            .collect();
        self.parameters(operation, &given, faults).await
    }

    /// An action's own SQL may have changed its row. What the action has left alone in `self` keeps that change.
    async fn with_own_sql(
        &self,
        before: &LocatedValue,
        changed: Value<'static>,
    ) -> Result<Value<'static>> {
        if self.store().mapped(before.location.set).is_none() {
            return Ok(changed);
        }
        let (model, stored) = (self.model(), self.load(&before.location).await?.value);
        let (Some(before), Some(stored), Some(own)) = (
            before.value.instance(),
            stored.instance(),
            changed.instance(),
        ) else {
            return Ok(changed);
        };
        let is_alike = |other: &dyn Instance| other.rust_type() == before.rust_type();
        let Some(ty) = model
            .type_of(before)
            .filter(|_| is_alike(stored) && is_alike(own))
        else {
            return Ok(changed);
        };
        let mut merged = own.duplicate();
        for field in 0..model[ty].properties.len() {
            let [before, own, now] =
                [before, own, stored].map(|instance| model.content_digest([instance.get(field)]));
            if own == before && now != before {
                merged
                    .set(field, stored.get(field))
                    .map_err(ODataError::internal)?;
            }
        }
        Ok(Value::row(merged.into()))
    }

    /// Runs an action and saves what it has done to `self`. Also says which entities it has inserted.
    async fn perform(
        &self,
        operation: &Operation,
        binding: &ResolvedPath,
        parameters: Vec<Value<'static>>,
    ) -> Result<(Contents, Vec<Location>)> {
        let Some(spot) = binding.spot().filter(|_| operation.changes_binding()) else {
            if operation.changes_binding() {
                return Err(Code::BadRequest.error(format!(
                    "{} changes what it is called on, which here is not stored",
                    operation.name.simple
                )));
            }
            let (held, call) = self.run(operation, binding, parameters).await?;
            return Ok((held, call.context.inserted()));
        };
        let hold = self.hold(spot.location.set, &spot.location.key)?;
        let (mut held, call) = self.run(operation, binding, parameters).await?;
        drop(hold);
        let Some(changed) = call.changed() else {
            return Ok((held, call.context.inserted()));
        };
        let changed = self.with_own_sql(&spot, changed).await?;
        let key = |value: &Value<'_>| {
            value
                .instance()
                .and_then(|instance| Some((self.model().type_of(instance)?, instance)))
                .map(|(ty, instance)| (ty, Key::of(instance, &self.model()[ty].key)))
        };
        if key(&changed).map(|(_, key)| key) != key(&spot.value).map(|(_, key)| key) {
            return Err(ODataError::internal(format!(
                "the action {} has changed the key of its entity",
                operation.name.simple
            )));
        }
        self.trusting()
            .replace(&spot.location, Some(changed))
            .await?;
        // What the action returns of `self` lacks what hooks and versions have added since.
        let is_self = |result: &Value<'_>| {
            key(result)
                .zip(key(&spot.value))
                .is_some_and(|((ty, key), (own, own_key))| {
                    self.model()[ty].is_entity() && self.model().is_a(own, ty) && key == own_key
                })
        };
        if matches!(&held, Contents::One(result) if is_self(result))
            && operation.returns_from_binding()
        {
            held = Contents::One(self.load(&spot.location).await?.value);
        }
        Ok((held, call.context.inserted()))
    }

    /// What the caller may see of an action's result.
    async fn readable(&self, held: Contents, ty: &ExprType) -> Result<Contents> {
        let rule = ty
            .structured()
            .and_then(|shape| shape.own_set(self.model()))
            .and_then(|set| self.gate(set).rule);
        self.screened(held, ty, rule.as_ref()).await
    }

    pub(super) async fn act(
        &self,
        id: OperationId,
        result: &ExprType,
        binding: ResolvedPath,
        change: &WriteRequest<'_>,
    ) -> Result<WriteOutcome> {
        let operation = &self.model()[id];
        if operation.binding.is_some() && matches!(binding.contents, Contents::One(Value::Null)) {
            return Err(super::place::gone());
        }
        self.check_entity(&binding, change.preconditions)?;
        let parameters = self.action_parameters(operation, change.body).await?;
        let (held, inserted) = self.perform(operation, &binding, parameters).await?;
        let held = self.readable(held, result).await?;
        let found = self.entered(ResolvedPath::new(
            held,
            result.structured().and_then(|shape| shape.set),
        ));
        let created = found.location.as_ref().is_some_and(|place| {
            inserted
                .iter()
                .any(|new| new.set == place.set && new.key == place.key)
        });
        Ok(WriteOutcome {
            found: operation.returns.as_ref().map(|_| found),
            created,
            unseen: false,
        })
    }

    pub(super) async fn act_on_each(
        &self,
        id: OperationId,
        result: &ExprType,
        collection: ResolvedPath,
        change: &WriteRequest<'_>,
    ) -> Result<WriteOutcome> {
        let operation = &self.model()[id];
        let parameters = self.action_parameters(operation, change.body).await?;
        let member = |spot: LocatedValue| {
            if collection.location.is_some() {
                ResolvedPath {
                    contents: Contents::One(spot.value),
                    location: Some(spot.location),
                    ..collection.clone()
                }
            } else {
                ResolvedPath::at(spot)
            }
        };
        let spots = self.spots(&collection).await?;
        spots
            .iter()
            .try_for_each(|spot| self.check_entity(&member(spot.clone()), change.preconditions))?;
        let mut results = Vec::new();
        for spot in spots {
            self.origin.deadline.checkpoint().await?;
            let (held, _) = self
                .perform(
                    operation,
                    &member(self.load(&spot.location).await?),
                    parameters.clone(),
                )
                .await?;
            results.push(self.readable(held, result).await?);
        }
        let found = self.gathered(results, result).await?;
        Ok(WriteOutcome {
            found: operation.returns.as_ref().map(|_| found),
            ..WriteOutcome::default()
        })
    }

    /// Returns the entity, if the hook takes `&mut self`.
    pub(super) async fn call_hook(
        &self,
        hook: &'static HookDescriptor,
        entity: LocatedValue,
        previous: Value<'static>,
        writable: bool,
    ) -> Result<Option<Value<'static>>> {
        let context = Context::new(self, writable, Some(entity.clone()));
        let call = Call::new(
            context,
            &hook.method,
            ResolvedPath::at(entity),
            Vec::new(),
            previous,
        );
        (hook.method.invoke)(&call).await?;
        Ok(call.changed())
    }
}
