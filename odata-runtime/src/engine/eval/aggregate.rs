//! Evaluates aggregate expressions and their methods (Data Aggregation 3.2.1).

use std::collections::BTreeSet;

use super::arithmetic::calculate;
use super::evaluate::Evaluator;
use super::passes::{Eval, each_row};
use super::scope::Scope;
use crate::engine::request::Session;
use crate::error::Result;
use crate::plan::{Aggregation, AggregationMethod, Grouping, PathStep};
use crate::url::Arithmetic;
use crate::value::{Key, Value};

impl<'a> Evaluator<'a> {
    /// Reduces a collection to the value of an aggregate expression.
    pub(super) fn aggregate(
        self,
        aggregation: &'a Aggregation,
        members: &[Value<'a>],
        scope: Scope<'a>,
    ) -> Eval<Value<'static>> {
        self.aggregate_from(aggregation, &aggregation.from, members, scope)
    }

    /// Evaluates an aggregate expression with only these of its `from` clauses. The last clause
    /// groups the members, and combines what the other clauses give for each group.
    fn aggregate_from(
        self,
        aggregation: &'a Aggregation,
        from_clauses: &'a [(Vec<Grouping>, AggregationMethod)],
        members: &[Value<'a>],
        scope: Scope<'a>,
    ) -> Eval<Value<'static>> {
        let session = self.session;
        if let Some(((groupings, method), inner_clauses)) = from_clauses.split_last() {
            let groups = self.split_into_groups(members.to_vec(), groupings, scope)?;
            let values = each_row(groups, |group| {
                self.aggregate_from(aggregation, inner_clauses, &group.members, scope)
                    .map(Some)
            })?;
            return Ok(apply_method(session, *method, values.into_iter())?);
        }
        let entities =
            self.aggregated_entities(aggregation, members.to_vec(), scope, |_, _| true)?;
        let values = self.aggregated_values(aggregation, entities, scope)?;
        Ok(apply_method(
            session,
            aggregation.method,
            values.into_iter(),
        )?)
    }

    /// The entities whose values are aggregated. They are the members themselves, unless the
    /// aggregate expression navigates. `is_new` is asked once for each entity that the step at some
    /// position reaches, and can leave that entity out.
    pub(super) fn aggregated_entities(
        self,
        aggregation: &'a Aggregation,
        mut entities: Vec<Value<'a>>,
        scope: Scope<'a>,
        mut is_new: impl FnMut(usize, &Key) -> bool,
    ) -> Eval<Vec<Value<'a>>> {
        let mask = self.session.mask();
        for (position, step) in aggregation.entities.iter().enumerate() {
            // Each entity counts once, however often it is reached.
            let mut seen = BTreeSet::new();
            entities = self.apply_step_to_each(entities, step, scope)?;
            entities.retain(|entity| {
                let key = self.model.comparison_key(mask, [entity.borrowed()]);
                !seen.contains(&key) && is_new(position, &key) && seen.insert(key)
            });
        }
        Ok(entities)
    }

    /// The values that some of the [`Self::aggregated_entities`] contribute.
    pub(super) fn aggregated_values(
        self,
        aggregation: &'a Aggregation,
        mut values: Vec<Value<'a>>,
        scope: Scope<'a>,
    ) -> Eval<Vec<Value<'a>>> {
        if let Some(expression) = &aggregation.expression {
            let results = self.evaluate_for_each(&values, std::iter::once(expression), scope)?;
            return Ok(results
                .into_iter()
                .flatten()
                .flat_map(Value::into_members)
                .collect());
        }
        for step in &aggregation.values {
            values = self.apply_step_to_each(values, step, scope)?;
        }
        Ok(values)
    }

    /// Applies a step to each value, and collects the results. Collections are flattened, and a
    /// result that is null is dropped.
    fn apply_step_to_each(
        self,
        values: Vec<Value<'a>>,
        step: &'a PathStep,
        scope: Scope<'a>,
    ) -> Eval<Vec<Value<'a>>> {
        let mut results = Vec::with_capacity(values.len());
        each_row(values, |value| {
            match self.apply_step(value, step, scope)? {
                Value::Collection(members) => results.extend(members),
                Value::Null => {}
                single => results.push(single),
            }
            Ok(None::<()>)
        })?;
        Ok(results)
    }
}

/// Applies an aggregation method to the values that are not null.
pub(super) fn apply_method<'v>(
    session: &Session,
    method: AggregationMethod,
    values: impl Iterator<Item = Value<'v>>,
) -> Result<Value<'static>> {
    let mut total = MethodTotal::new(method);
    for value in values {
        total.add(session, &value)?;
    }
    total.value()
}

/// What an aggregation method has made of the values so far.
#[derive(Clone)]
pub(in crate::engine) struct MethodTotal {
    method: AggregationMethod,
    /// How many values have been added, or how many numbers for a sum or an average.
    count: usize,
    /// The sum, or the extreme value.
    value: Value<'static>,
    distinct: BTreeSet<Key>,
}

impl MethodTotal {
    pub(in crate::engine) fn new(method: AggregationMethod) -> Self {
        Self {
            method,
            count: 0,
            value: Value::Decimal(0.into()),
            distinct: BTreeSet::new(),
        }
    }

    pub(in crate::engine) fn add(&mut self, session: &Session, value: &Value<'_>) -> Result<()> {
        use AggregationMethod::*;
        match self.method {
            _ if value.is_null() => return Ok(()),
            Sum | Average if !is_number(value) => return Ok(()),
            Sum | Average => self.value = add_to_sum(std::mem::take(&mut self.value), value)?,
            // Of equal values, the least is the first and the greatest is the last.
            Min if self.count > 0 && value.total_cmp(&self.value).is_ge() => {}
            Max if self.count > 0 && value.total_cmp(&self.value).is_lt() => {}
            Min | Max => self.value = value.clone().into_owned(),
            CountDistinct => {
                let model = session.model();
                let key = model.comparison_key(session.mask(), [value.borrowed()]);
                self.distinct.insert(key);
            }
            Count => {}
        }
        self.count += 1;
        Ok(())
    }

    pub(in crate::engine) fn value(&self) -> Result<Value<'static>> {
        use AggregationMethod::*;
        match self.method {
            Count => Ok(Value::Decimal(self.count.into())),
            CountDistinct => Ok(Value::Decimal(self.distinct.len().into())),
            _ if self.count == 0 => Ok(Value::Null),
            Sum | Min | Max => Ok(self.value.clone()),
            Average => {
                let count = Value::Integer(self.count as i64);
                calculate(Arithmetic::DivBy, None, &self.value, &count)
            }
        }
    }

    pub(super) fn distinct_count(&self) -> usize {
        self.distinct.len()
    }
}

#[inline]
pub(super) fn is_number(value: &Value<'_>) -> bool {
    value.primitive_type().is_some_and(|ty| ty.is_numeric())
}

/// Adds a value to a sum, unless the value is not a number. The sum is a decimal until a
/// floating-point number is added, and a double from then on.
pub(super) fn add_to_sum(sum: Value<'static>, addend: &Value<'_>) -> Result<Value<'static>> {
    match addend {
        Value::Integer(_) | Value::Decimal(_) | Value::Double(_) => {
            calculate(Arithmetic::Add, None, &sum, addend)
        }
        Value::Single(single) => {
            let double = Value::Double((*single).into());
            calculate(Arithmetic::Add, None, &sum, &double)
        }
        _ => Ok(sum),
    }
}
