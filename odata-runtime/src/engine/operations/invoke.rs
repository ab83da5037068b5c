//! Calls one of the application's functions, actions or hooks.

use super::call::{Call, ReturnedValue};
use super::context::{Context, ContextAccess};
use crate::engine::authorize::Authorizer;
use crate::engine::data::{Contents, Location, ResolvedPath, Selection};
use crate::engine::eval::{self, Scope};
use crate::engine::read::Reader;
use crate::engine::request::{ArgumentValues, HookCall, Session};
use crate::engine::write::function_arguments;
use crate::error::{Code, Result};
use crate::model::{Model, Operation, OperationId, SetId};
use crate::plan::{ExprType, Invocation};
use crate::registry::Event;
use crate::value::Value;

#[derive(Clone, Copy)]
pub(crate) struct Invoker<'a> {
    pub(super) session: &'a Session,
    pub(super) model: &'a Model,
}

/// What an operation has returned and done.
pub(super) struct CallOutcome {
    pub(super) result: Contents,
    /// What it has made of `&mut self`.
    pub(super) changed_receiver: Option<Value<'static>>,
    /// The entities that it has inserted through its context.
    pub(super) inserted: Vec<Location>,
}

impl<'a> Invoker<'a> {
    pub(crate) fn new(session: &'a Session) -> Self {
        Self {
            session,
            model: session.model(),
        }
    }

    /// Calls a function on each member of a collection, as `$each` asks.
    pub(crate) async fn call_on_each(
        self,
        collection: &ResolvedPath,
        invocation: &Invocation,
    ) -> Result<ResolvedPath> {
        let session = self.session;
        let arguments = eval::run(session, |evaluator| {
            evaluator.evaluate_arguments(invocation, Scope::new(&[]))
        })
        .await?;
        let mut results = Vec::new();
        for member in Reader::new(session)
            .members(&collection.selection())
            .await?
        {
            session.checkpoint().await?;
            let member =
                ResolvedPath::new(Contents::One(member), collection.set).locate_entity(self.model);
            let result = self
                .call_function(invocation.operation, &member, &arguments)
                .await?;
            let rule = invocation.rule.as_ref();
            results.push(
                Authorizer::new(session)
                    .screen_result(result, &invocation.result, rule)
                    .await?,
            );
        }
        self.collect_results(results, &invocation.result).await
    }

    pub(super) async fn call_function(
        self,
        id: OperationId,
        binding: &ResolvedPath,
        arguments: &ArgumentValues,
    ) -> Result<Contents> {
        let function = &self.model[id];
        let arguments = function_arguments(self.session, function, arguments).await?;
        Ok(self.call(function, binding, arguments).await?.result)
    }

    /// Calls a function that is inside an expression. Where it is not available, it gives null.
    pub(super) async fn evaluate_function(
        self,
        id: OperationId,
        binding: Value<'static>,
        arguments: ArgumentValues,
    ) -> Result<Value<'static>> {
        let function = &self.model[id];
        if !function.is_available(&binding) {
            return Ok(Value::Null);
        }
        let set = self.set_of_binding(function, &binding);
        let binding = ResolvedPath::new(Contents::of(binding), set).locate_entity(self.model);
        self.read_result(self.call_function(id, &binding, &arguments).await?)
            .await
    }

    /// An expression does not say which set a value is from. That is known all the same if its type
    /// is in one set, and it is not contained.
    fn set_of_binding(self, function: &Operation, binding: &Value<'_>) -> Option<SetId> {
        let is_contained = |member: &Value<'_>| {
            member
                .instance()
                .and_then(|entity| entity.record())
                .is_some_and(|record| record.address.is_some())
        };
        match self
            .model
            .entity_sets_of(function.binding_type()?)
            .as_slice()
        {
            [set] if !binding.borrowed().into_members().iter().any(is_contained) => Some(*set),
            _ => None,
        }
    }

    /// If the hook takes `&mut self`, the result is the entity as the hook has left it.
    pub(super) async fn call_hook(self, hook_call: HookCall) -> Result<Option<Value<'static>>> {
        let HookCall {
            hook,
            event,
            entity,
            previous,
        } = hook_call;
        let access = match event {
            Event::BeforeCreate | Event::BeforeUpdate | Event::BeforeDelete => {
                ContextAccess::ReadWrite
            }
            _ => ContextAccess::ReadOnly,
        };
        let context = Context::new(self.session, access, Some(entity.clone()));
        let call = Call::new(
            context,
            &hook.method,
            ResolvedPath::of_entity(entity),
            Vec::new(),
            previous,
        );
        let returned = (hook.method.invoke)(&call).await;
        self.session.forget_collections();
        returned?;
        Ok(call.take_changed_receiver())
    }

    /// Runs the Rust function of an operation. `parameters` has one value for each parameter.
    pub(super) async fn call(
        self,
        operation: &Operation,
        binding: &ResolvedPath,
        parameters: Vec<Value<'static>>,
    ) -> Result<CallOutcome> {
        if !operation.is_available(binding.value()) {
            let name = &operation.name.simple;
            return Err(Code::NotAvailable.error(format!(
                "{name} is not available for this entity at present"
            )));
        }
        // The other arguments, such as `&Context` and `State<T>`, need no value.
        let mut parameters = parameters.into_iter();
        let arguments = operation.descriptor.arguments.iter();
        let arguments = arguments.map(|argument| {
            argument
                .kind
                .parameter()
                .and_then(|_| parameters.next())
                .unwrap_or_default()
        });
        let access = if operation.is_action() {
            ContextAccess::ReadWrite
        } else {
            ContextAccess::ReadOnly
        };
        let context = Context::new(self.session, access, binding.located());
        let call = Call::new(
            context,
            operation.descriptor,
            binding.clone(),
            arguments.collect(),
            Value::Null,
        );

        let returned = (operation.descriptor.invoke)(&call).await;
        self.session.forget_collections();

        let returns_collection = operation.returns.as_ref().is_some_and(|ty| ty.collection);
        let result = match returned?.0 {
            ReturnedValue::Value(Value::Null) if returns_collection => {
                Contents::Many(Selection::values(Vec::new()))
            }
            ReturnedValue::Value(value) => Contents::of(value),
            ReturnedValue::Entities(query) => Contents::Many(query.into_selection().await?),
        };
        Ok(CallOutcome {
            result,
            changed_receiver: call.take_changed_receiver(),
            inserted: call.context.inserted(),
        })
    }

    /// One collection of the results that an operation has given for several members.
    pub(super) async fn collect_results(
        self,
        results: Vec<Contents>,
        ty: &ExprType,
    ) -> Result<ResolvedPath> {
        let mut values = Vec::new();
        for result in results {
            values.push(self.read_result(result).await?);
        }
        Ok(ResolvedPath::new(
            Contents::Many(Selection::values(values)),
            ty.structured().and_then(|ty| ty.set),
        ))
    }

    async fn read_result(self, result: Contents) -> Result<Value<'static>> {
        match result {
            Contents::One(value) => Ok(value),
            Contents::Many(selection) => Reader::new(self.session)
                .members(&selection)
                .await
                .map(Value::Collection),
        }
    }
}
