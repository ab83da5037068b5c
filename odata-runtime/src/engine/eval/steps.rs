//! Follows the steps of a path inside an expression.

use futures_util::FutureExt;

use super::budget::STEPS_PER_CLOCK_CHECK;
use super::evaluate::Evaluator;
use super::passes::{CallId, CallOperands, Eval, Interruption, RowLoop, each_row};
use super::related::Finder;
use super::scope::{CurrentCollection, MemberSource, Scope};
use crate::engine::data::{contained_entities, has_key, position_of};
use crate::error::ODataError;
use crate::model::{
    Lookup, Model, NavigationRoute, Operation, Parameter, SetId, StructId, TypeRef,
};
use crate::plan::{BoundExpr, BoundNavigation, Invocation, KeyPredicate, PathStart, PathStep};
use crate::value::{Instance, Key, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
enum LambdaOperator {
    Any,
    All,
}

impl<'a> Evaluator<'a> {
    /// Finds the value that a path starts from, and applies each step in turn.
    pub(super) fn evaluate_path(
        self,
        start: &'a PathStart,
        steps: &'a [PathStep],
        scope: Scope<'a>,
    ) -> Eval<Value<'a>> {
        let (value, remaining_steps) = match (start, steps) {
            // This is the most common path, so the field is read straight from the variable.
            (PathStart::Variable(variable), [PathStep::Field(field), rest @ ..]) => {
                let owner = scope.variable(*variable);
                self.refuse_stand_in(owner, *field)?;
                let instance = owner.instance();
                let value = instance.map_or(Value::Null, |instance| instance.get(*field));
                (value, rest)
            }
            (PathStart::Variable(variable), _) => (scope.variable(*variable).borrowed(), steps),
            (PathStart::These, _) => {
                let source = scope.current_collection.map(|current| current.members);
                self.spend(source.map_or(0, MemberSource::len))?;
                let members = source.map_or_else(Vec::new, |source| source.iter(None).collect());
                (Value::Collection(members), steps)
            }
            (PathStart::Set(guarded), [PathStep::Key(predicate), rest @ ..])
                if predicate.fields == self.model.key_fields(guarded.set) =>
            {
                let entity =
                    self.entity_by_key(guarded.set, self.evaluate_key(predicate, scope)?)?;
                (self.apply_row_rule(entity, guarded.rule.as_ref())?, rest)
            }
            (PathStart::Set(guarded), _) => {
                let table = self.table(guarded.set)?;
                self.spend(table.len())?;
                let entities = Value::Collection(MemberSource::Table(table).iter(None).collect());
                (self.apply_row_rule(entities, guarded.rule.as_ref())?, steps)
            }
            (PathStart::Singleton(guarded), _) => {
                let source = MemberSource::Table(self.table(guarded.set)?);
                let entity = source.iter(None).next().unwrap_or_default();
                (self.apply_row_rule(entity, guarded.rule.as_ref())?, steps)
            }
            (PathStart::Value(expr), _) => (self.evaluate(expr, scope)?, steps),
            (PathStart::Nothing | PathStart::All(_) | PathStart::CrossJoin(_), _) => {
                (Value::Null, steps)
            }
        };
        remaining_steps
            .iter()
            .try_fold(value, |value, step| self.apply_step(value, step, scope))
    }

    /// Fails if a field has a stand-in, which must not decide a filter or an access rule.
    #[inline]
    fn refuse_stand_in(self, owner: &Value<'_>, field: usize) -> Eval<()> {
        if self.may_meet_stand_ins
            && let Some(instance) = owner.instance()
        {
            instance.check_value_readable(field)?;
        }
        Ok(())
    }

    /// Evaluates the values of a key predicate.
    pub(in crate::engine) fn evaluate_key(
        self,
        predicate: &'a KeyPredicate,
        scope: Scope<'a>,
    ) -> Eval<Key> {
        let values = predicate
            .values
            .iter()
            .map(|value| self.evaluate(value, scope).map(Value::into_owned));
        Ok(Key::new(values.collect::<Eval<_>>()?))
    }

    /// Applies one step of a path to a value.
    pub(in crate::engine) fn apply_step(
        self,
        value: Value<'a>,
        step: &'a PathStep,
        scope: Scope<'a>,
    ) -> Eval<Value<'a>> {
        Ok(match step {
            PathStep::Field(field) => {
                self.refuse_stand_in(&value, *field)?;
                value.read_property(|instance| instance.get(*field))
            }
            PathStep::Named(name) => undeclared_property(&value, name),
            PathStep::MaybeAggregated(name, _) if is_aggregated(&value) => {
                undeclared_property(&value, name)
            }
            PathStep::MaybeAggregated(_, declared) => self.apply_step(value, declared, scope)?,
            PathStep::Defined { name, is_declared } => {
                Value::Boolean(value.instance().is_some_and(|instance| {
                    (*is_declared && !is_aggregated(&value))
                        || instance.undeclared_property(name).is_some()
                }))
            }
            PathStep::Navigate(navigation) => {
                let related = self.navigate(&value, navigation)?;
                self.apply_row_rule(related, navigation.rule.as_ref())?
            }
            PathStep::RowRule(rule) => self.apply_row_rule(value, Some(rule))?,
            PathStep::Cast(ty) => keep_instances_of(self.model, value, *ty),
            PathStep::Key(predicate) => {
                let key = self.evaluate_key(predicate, scope)?;
                let mut members = value.into_members().into_iter();
                members
                    .find(|member| has_key(member, &predicate.fields, &key))
                    .unwrap_or_default()
            }
            PathStep::Ordinal(ordinal) => {
                let members = value.into_members();
                position_of(*ordinal, members.len())
                    .and_then(|position| members.into_iter().nth(position))
                    .unwrap_or_default()
            }
            PathStep::Filter(condition) => {
                Value::Collection(self.filter(value.into_members(), condition, scope)?)
            }
            PathStep::Call(invocation) => self.call_user_function(value, invocation, scope)?,
            PathStep::Count => Value::Integer(value.into_members().len() as i64),
            PathStep::Any(None) => Value::Boolean(!value.into_members().is_empty()),
            PathStep::Any(Some(condition)) => {
                Value::Boolean(self.apply_lambda(LambdaOperator::Any, value, condition, scope)?)
            }
            PathStep::All(condition) => {
                Value::Boolean(self.apply_lambda(LambdaOperator::All, value, condition, scope)?)
            }
            PathStep::Aggregate(aggregation) => {
                self.aggregate(aggregation, &value.into_members(), scope)?
            }
        })
    }

    /// Evaluates `any` up to the first member that satisfies the condition, or `all` up to the
    /// first member that does not.
    fn apply_lambda(
        self,
        operator: LambdaOperator,
        collection: Value<'a>,
        condition: &'a BoundExpr,
        scope: Scope<'a>,
    ) -> Eval<bool> {
        let decisive = operator == LambdaOperator::Any;
        let mut row_loop = RowLoop::default();
        for member in collection.into_members() {
            let verdict = self.is_true(condition, scope.with_variable(&member));
            // A function is not called for members that an earlier one may make irrelevant.
            if matches!(verdict, Err(Interruption::NeedsPending)) && self.loaded.has_pending_calls()
            {
                return Err(Interruption::NeedsPending);
            }
            if row_loop.attempt(verdict)? == Some(decisive) {
                return row_loop.finish().map(|()| decisive);
            }
        }
        row_loop.finish().map(|()| !decisive)
    }

    /// Keeps the members for which a condition is true.
    pub(super) fn filter(
        self,
        members: Vec<Value<'a>>,
        condition: &'a BoundExpr,
        scope: Scope<'a>,
    ) -> Eval<Vec<Value<'a>>> {
        let collection = CurrentCollection::new(MemberSource::Values(&members));
        let scope = scope.with_collection(&collection);
        let verdicts = each_row(&members, |member| {
            self.is_true(condition, scope.with_variable(member))
                .map(Some)
        })?;
        drop(collection);
        Ok(members
            .into_iter()
            .zip(verdicts)
            .filter_map(|(member, is_kept)| is_kept.then_some(member))
            .collect())
    }

    /// The value of a navigation property, before the row rule of its target is applied.
    fn navigate(self, source: &Value<'_>, navigation: &BoundNavigation) -> Eval<Value<'a>> {
        let Some(source) = source.instance() else {
            return Ok(Value::Null);
        };
        let related: Vec<_> = match &navigation.route {
            NavigationRoute::Matching {
                fields,
                set,
                lookup: Lookup::Key,
            } if !navigation.collection => {
                return self.entity_by_key(*set, Key::from_fields(source, fields));
            }
            NavigationRoute::Matching {
                fields,
                set,
                lookup,
            } if self.fetches_by_key(*set) => self.fetched(
                Finder::Matching(*set, *lookup),
                Key::from_fields(source, fields),
            )?,
            NavigationRoute::Linked {
                links,
                direction,
                source_key,
                set,
            } if self.fetches_by_key(*set) => self.fetched(
                Finder::Linked(*links, *direction),
                source.identity(source_key),
            )?,
            NavigationRoute::Matching {
                fields,
                set,
                lookup,
            } => {
                let table = self.table(*set)?;
                let rows = table.find(*lookup, &Key::from_fields(source, fields));
                rows.into_iter().map(Value::borrow_shared).collect()
            }
            NavigationRoute::Linked {
                links,
                direction,
                source_key,
                set,
            } => {
                let table = self.table(*set)?;
                let pairs = self.loaded.link_pairs(*links)?;
                let keys = pairs.ends(*direction, &source.identity(source_key));
                keys.into_iter()
                    .filter_map(|key| table.get(key))
                    .map(Value::borrow_shared)
                    .collect()
            }
            NavigationRoute::Contained { .. } => contained_entities(source, &navigation.route),
        };
        self.spend(related.len() + 8)?;
        Ok(if navigation.collection {
            Value::Collection(related)
        } else {
            related.into_iter().next().unwrap_or_default()
        })
    }

    /// The entity of a set that has a key, or null.
    #[inline]
    fn entity_by_key(self, set: SetId, key: Key) -> Eval<Value<'a>> {
        let row = if self.fetches_by_key(set) {
            let finder = Finder::Matching(set, Lookup::Key);
            self.loaded.related.get(finder, key)?.first()
        } else {
            self.table(set)?.get(&key)
        };
        Ok(row.map_or(Value::Null, Value::borrow_shared))
    }

    /// Whether the entities of a set are fetched by key, because the set has not been read whole.
    #[inline]
    fn fetches_by_key(self, set: SetId) -> bool {
        self.table(set).is_err() && self.loaded.related.fetches_by_key(self.session, set)
    }

    fn fetched(self, finder: Finder, key: Key) -> Eval<Vec<Value<'a>>> {
        let entities = self.loaded.related.get(finder, key)?;
        Ok(entities.iter().map(Value::borrow_shared).collect())
    }

    /// Evaluates the arguments of a call. An argument that the call omits is `None`.
    pub(in crate::engine) fn evaluate_arguments(
        self,
        invocation: &'a Invocation,
        scope: Scope<'a>,
    ) -> Eval<Vec<Option<Value<'static>>>> {
        let evaluate =
            |argument: &'a BoundExpr| self.evaluate(argument, scope).map(Value::into_owned);
        invocation
            .arguments
            .iter()
            .map(|argument| argument.as_ref().map(evaluate).transpose())
            .collect()
    }

    /// Calls one of the application's functions. As with a canonical function, the result is null
    /// if a parameter that needs a value is given null.
    fn call_user_function(
        self,
        binding: Value<'a>,
        invocation: &'a Invocation,
        scope: Scope<'a>,
    ) -> Eval<Value<'a>> {
        let session = self.session;
        let operation = &self.model[invocation.operation];
        let arguments = self.evaluate_arguments(invocation, scope)?;
        if lacks_required_value(operation, &binding, &arguments) {
            return Ok(Value::Null);
        }
        if may_wait(operation) {
            let id = CallId {
                operation: invocation.operation,
                digest: digest_of_operands(self.model, &binding, &arguments),
            };
            let operands = CallOperands {
                binding: binding.into_owned(),
                arguments,
            };
            let result = self.loaded.call_result(id, operands);
            session.limits().held_rows.check(
                self.loaded.call_count(),
                "The number of calls of functions that wait",
            )?;
            self.spend(256)?;
            return self.apply_row_rule(result?, invocation.rule.as_ref());
        }
        let binding = binding.into_owned();
        let result = session
            .user_code()
            .evaluate_function(session, invocation.operation, binding, arguments)
            .now_or_never();
        // The application's code may take any time, so the clock is read after each call.
        self.spend(STEPS_PER_CLOCK_CHECK)?;
        let Some(result) = result else {
            return Err(ODataError::internal("a function that is not async has waited").into());
        };
        self.apply_row_rule(result?, invocation.rule.as_ref())
    }
}

/// The field that an expression reads, if the expression is just one field of this variable.
#[inline]
pub(super) fn plain_field(expr: &BoundExpr, variable: usize) -> Option<usize> {
    match expr {
        BoundExpr::Path(PathStart::Variable(start), steps) if *start == variable => {
            match steps.as_slice() {
                [PathStep::Field(field)] => Some(*field),
                _ => None,
            }
        }
        _ => None,
    }
}

/// Whether a value is an object that the query has made, with no struct behind it.
fn is_aggregated(value: &Value<'_>) -> bool {
    value
        .instance()
        .and_then(<dyn Instance>::record)
        .is_some_and(|record| record.inner.is_none())
}

/// The value of a dynamic or attached property, or null if there is no such property.
fn undeclared_property<'a>(value: &Value<'a>, name: &str) -> Value<'a> {
    value.read_property(|instance| instance.undeclared_property(name).unwrap_or_default())
}

/// Applies a type cast segment to a value or a collection. An aggregated value passes any cast.
fn keep_instances_of<'a>(model: &Model, value: Value<'a>, ty: StructId) -> Value<'a> {
    let has_type = |value: &Value<'_>| {
        is_aggregated(value)
            || value
                .instance()
                .is_some_and(|instance| model.is_instance_of(instance, ty))
    };
    match value {
        Value::Collection(members) => {
            Value::Collection(members.into_iter().filter(has_type).collect())
        }
        single if has_type(&single) => single,
        _ => Value::Null,
    }
}

/// Whether a bound function has no instance to be called on, or a parameter that does not accept
/// null is given null.
fn lacks_required_value(
    operation: &Operation,
    binding: &Value<'_>,
    arguments: &[Option<Value<'static>>],
) -> bool {
    let is_forbidden_null = |(argument, parameter): (&Option<Value<'_>>, &Parameter)| {
        argument.as_ref().is_some_and(Value::is_null) && !parameter.accepts_null()
    };
    let lacks_binding =
        operation.binding.is_some() && (binding.is_null() || is_aggregated(binding));
    let mut parameters = arguments.iter().zip(&operation.parameters);
    lacks_binding || parameters.any(is_forbidden_null)
}

/// Whether a call of a function may have to wait, so that it must be made between two passes.
fn may_wait(operation: &Operation) -> bool {
    let is_structured = |ty: &TypeRef| ty.as_struct().is_some();
    operation.descriptor.is_async
        || operation
            .parameters
            .iter()
            .any(|parameter| is_structured(&parameter.ty))
        || operation
            .returns
            .as_ref()
            .is_some_and(|ty| ty.collection && is_structured(ty))
}

/// A digest of what a function is called with. Each argument is wrapped in a collection, so that an
/// omitted argument differs from null.
fn digest_of_operands(
    model: &Model,
    binding: &Value<'_>,
    arguments: &[Option<Value<'static>>],
) -> String {
    let wrapped = arguments
        .iter()
        .map(|argument| Value::Collection(argument.iter().map(Value::borrowed).collect()));
    model.content_digest(std::iter::once(binding.borrowed()).chain(wrapped))
}
