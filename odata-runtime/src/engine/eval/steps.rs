//! Follows the steps of a path inside an expression.

use futures_util::FutureExt;

use super::evaluate::{CurrentCollection, Evaluator, MemberSource, Scope};
use super::passes::{Eval, each_row};
use crate::engine::data::{contained_entities, position_of};
use crate::error::ODataError;
use crate::model::{Lookup, NavigationRoute};
use crate::plan::{BoundExpr, BoundNavigation, Invocation, KeyPredicate, PathStart, PathStep};
use crate::value::{Instance, Key, Value};

fn is_aggregated(value: &Value<'_>) -> bool {
    value
        .instance()
        .and_then(<dyn Instance>::record)
        .is_some_and(|record| record.inner.is_none())
}

fn named<'a>(value: &Value<'a>, name: &str) -> Value<'a> {
    value.read_property(|instance| instance.undeclared_property(name).unwrap_or_default())
}

impl<'a> Evaluator<'a> {
    pub(in crate::engine) fn path(
        self,
        start: &'a PathStart,
        steps: &'a [PathStep],
        scope: Scope<'a>,
    ) -> Eval<Value<'a>> {
        let (value, steps) = match (start, steps) {
            (PathStart::Variable(slot), [PathStep::Field(field), rest @ ..]) => (
                scope
                    .variable(*slot)
                    .instance()
                    .map_or(Value::Null, |instance| instance.get(*field)),
                rest,
            ),
            (PathStart::Variable(slot), _) => (scope.variable(*slot).borrowed(), steps),
            (PathStart::These, _) => {
                self.spend(scope.these.map_or(0, |these| these.members.len()))?;
                (
                    Value::Collection(
                        scope
                            .these
                            .into_iter()
                            .flat_map(|these| these.members.iter(None))
                            .collect(),
                    ),
                    steps,
                )
            }
            (PathStart::Set(gate), [PathStep::Key(key), rest @ ..])
                if key.fields == self.model.key_fields(gate.set) =>
            {
                let entity = self
                    .view
                    .table(gate.set)?
                    .get(&self.key(key, scope)?)
                    .map_or(Value::Null, Value::borrow_shared);
                (self.within(entity, gate.rule.as_ref())?, rest)
            }
            (PathStart::Set(gate), _) => {
                let table = self.view.table(gate.set)?;
                self.spend(table.len())?;
                (
                    self.within(
                        Value::Collection(MemberSource::Table(table).iter(None).collect()),
                        gate.rule.as_ref(),
                    )?,
                    steps,
                )
            }
            (PathStart::Singleton(gate), _) => {
                let entity = MemberSource::Table(self.view.table(gate.set)?)
                    .iter(None)
                    .next()
                    .unwrap_or_default();
                (self.within(entity, gate.rule.as_ref())?, steps)
            }
            (PathStart::Value(expr), _) => (self.evaluate(expr, scope)?, steps),
            (PathStart::Nothing | PathStart::All(_) | PathStart::CrossJoin(_), _) => {
                (Value::Null, steps)
            }
        };
        steps
            .iter()
            .try_fold(value, |value, step| self.step(value, step, scope))
    }

    pub(in crate::engine) fn key(self, key: &'a KeyPredicate, scope: Scope<'a>) -> Eval<Key> {
        let values = key
            .values
            .iter()
            .map(|value| self.evaluate(value, scope).map(Value::into_owned));
        Ok(Key::new(values.collect::<Eval<_>>()?))
    }

    pub(in crate::engine) fn step(
        self,
        value: Value<'a>,
        step: &'a PathStep,
        scope: Scope<'a>,
    ) -> Eval<Value<'a>> {
        Ok(match step {
            PathStep::Field(field) => value.read_property(|instance| instance.get(*field)),
            PathStep::Named(name) => named(&value, name),
            PathStep::MaybeAggregated(name, _) if is_aggregated(&value) => named(&value, name),
            PathStep::MaybeAggregated(_, declared) => self.step(value, declared, scope)?,
            PathStep::Defined(name, declared) => {
                Value::Boolean(value.instance().is_some_and(|instance| {
                    (*declared && !is_aggregated(&value))
                        || instance.undeclared_property(name).is_some()
                }))
            }
            PathStep::Navigate(link) => {
                self.within(self.navigate(&value, link)?, link.rule.as_ref())?
            }
            PathStep::RowRule(rule) => self.within(value, Some(rule))?,
            PathStep::Cast(ty) => {
                let fits = |value: &Value<'_>| {
                    is_aggregated(value)
                        || value
                            .instance()
                            .is_some_and(|instance| self.model.is_instance_of(instance, *ty))
                };
                match value {
                    Value::Collection(members) => {
                        Value::Collection(members.into_iter().filter(fits).collect())
                    }
                    single => Some(single).filter(fits).unwrap_or_default(),
                }
            }
            PathStep::Key(predicate) => {
                let key = self.key(predicate, scope)?;
                let has_key = |member: &Value<'_>| {
                    member.instance().is_some_and(|instance| {
                        Key::from_fields(instance, &predicate.fields) == key
                    })
                };
                value
                    .into_members()
                    .into_iter()
                    .find(has_key)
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
            PathStep::Call(invocation) => self.call(value, invocation, scope)?,
            PathStep::Count => Value::Integer(value.into_members().len() as i64),
            PathStep::Any(None) => Value::Boolean(!value.into_members().is_empty()),
            PathStep::Any(Some(condition)) => {
                Value::Boolean(self.exists(value, condition, true, scope)?)
            }
            PathStep::All(condition) => {
                Value::Boolean(!self.exists(value, condition, false, scope)?)
            }
            PathStep::Aggregate(aggregation) => {
                self.aggregate(aggregation, &value.into_members(), scope)?
            }
        })
    }

    /// Whether there is a member for which the condition holds, or does not.
    fn exists(
        self,
        collection: Value<'a>,
        condition: &'a BoundExpr,
        wanted: bool,
        scope: Scope<'a>,
    ) -> Eval<bool> {
        for member in collection.into_members() {
            if self.holds(condition, scope.with(&member))? == wanted {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(in crate::engine) fn filter(
        self,
        members: Vec<Value<'a>>,
        condition: &'a BoundExpr,
        scope: Scope<'a>,
    ) -> Eval<Vec<Value<'a>>> {
        let these = CurrentCollection::new(MemberSource::Values(&members));
        let scope = scope.over(&these);
        let kept = each_row(&members, |member| {
            self.holds(condition, scope.with(member)).map(Some)
        })?;
        drop(these);
        Ok(members
            .into_iter()
            .zip(kept)
            .filter_map(|(member, kept)| kept.then_some(member))
            .collect())
    }

    fn navigate(self, source: &Value<'_>, link: &BoundNavigation) -> Eval<Value<'a>> {
        let Some(source) = source.instance() else {
            return Ok(Value::Null);
        };
        let related: Vec<_> = match &link.route {
            NavigationRoute::Matching {
                fields,
                set,
                lookup: Lookup::Key,
            } if !link.collection => {
                return Ok(self
                    .view
                    .table(*set)?
                    .get(&Key::from_fields(source, fields))
                    .map_or(Value::Null, Value::borrow_shared));
            }
            NavigationRoute::Matching {
                fields,
                set,
                lookup,
            } => self
                .view
                .table(*set)?
                .find(*lookup, &Key::from_fields(source, fields))
                .into_iter()
                .map(Value::borrow_shared)
                .collect(),
            NavigationRoute::Linked {
                links,
                backward,
                source_key,
                set,
            } => {
                let table = self.view.table(*set)?;
                let ends = self.view.links(*links)?.ends(
                    crate::backend::Direction::of(*backward),
                    &source.identity(source_key),
                );
                ends.into_iter()
                    .filter_map(|key| table.get(key))
                    .map(Value::borrow_shared)
                    .collect()
            }
            NavigationRoute::Contained { .. } => contained_entities(source, &link.route),
        };
        self.spend(related.len() + 8)?;
        Ok(if link.collection {
            Value::Collection(related)
        } else {
            related.into_iter().next().unwrap_or_default()
        })
    }

    pub(in crate::engine) fn arguments(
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

    /// A user's function. Like a canonical one, it is null where it needs a value and gets null.
    fn call(
        self,
        binding: Value<'a>,
        invocation: &'a Invocation,
        scope: Scope<'a>,
    ) -> Eval<Value<'a>> {
        let (id, operation) = (invocation.operation, &self.model[invocation.operation]);
        let arguments = self.arguments(invocation, scope)?;
        let lacks = |(argument, parameter): (&Option<Value<'_>>, &crate::model::Parameter)| {
            argument.as_ref().is_some_and(Value::is_null) && !parameter.accepts_null()
        };
        let unbound = operation.binding.is_some() && (binding.is_null() || is_aggregated(&binding));
        if unbound || arguments.iter().zip(&operation.parameters).any(lacks) {
            return Ok(Value::Null);
        }
        let structured = |ty: &crate::model::TypeRef| ty.as_struct().is_some();
        let may_wait = operation.descriptor.is_async
            || operation
                .parameters
                .iter()
                .any(|parameter| structured(&parameter.ty))
            || operation
                .returns
                .as_ref()
                .is_some_and(|ty| ty.collection && structured(ty));
        if may_wait {
            let given = arguments
                .iter()
                .map(|argument| Value::Collection(argument.iter().map(Value::borrowed).collect()));
            let digest = self
                .model
                .content_digest(std::iter::once(binding.borrowed()).chain(given));
            let result = self
                .view
                .result((id, digest), (binding.into_owned(), arguments));
            self.session.limits().held_rows.check(
                self.view.calls(),
                "The number of calls of functions that wait",
            )?;
            self.spend(256)?;
            return self.within(result?, invocation.rule.as_ref());
        }
        let result = self
            .session
            .user_code()
            .evaluate_function(self.session, id, binding.into_owned(), arguments)
            .now_or_never();
        // The user's code may take any time, so the clock is read after each call.
        self.spend(8 << 10)?;
        self.within(
            result.unwrap_or_else(|| {
                Err(ODataError::internal(
                    "a function that is not async has waited",
                ))
            })?,
            invocation.rule.as_ref(),
        )
    }
}
