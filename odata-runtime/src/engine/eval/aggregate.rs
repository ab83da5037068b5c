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
use crate::value::Value;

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
        let method = aggregation.method;
        if let Some(expression) = &aggregation.expression {
            let results = self.evaluate_for_each(members, std::iter::once(expression), scope)?;
            let values = results.into_iter().flatten().flat_map(Value::into_members);
            return Ok(apply_method(session, method, values)?);
        }
        let mut values = members.to_vec();
        for step in &aggregation.entities {
            // Each entity counts once, however often it is reached.
            let mut seen = BTreeSet::new();
            values = self.apply_step_to_each(values, step, scope)?;
            values.retain(|entity| {
                let mask = session.mask();
                seen.insert(self.model.comparison_key(mask, [entity.borrowed()]))
            });
        }
        for step in &aggregation.values {
            values = self.apply_step_to_each(values, step, scope)?;
        }
        Ok(apply_method(session, method, values.into_iter())?)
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
        for value in values {
            match self.apply_step(value, step, scope)? {
                Value::Collection(members) => results.extend(members),
                Value::Null => {}
                single => results.push(single),
            }
        }
        Ok(results)
    }
}

/// Applies an aggregation method to the values that are not null.
pub(super) fn apply_method<'v>(
    session: &Session,
    method: AggregationMethod,
    values: impl Iterator<Item = Value<'v>>,
) -> Result<Value<'static>> {
    let values = values.filter(|value| !value.is_null());
    Ok(match method {
        AggregationMethod::Count => Value::Decimal(values.count().into()),
        AggregationMethod::CountDistinct => {
            let distinct: BTreeSet<_> = values
                .map(|value| session.model().comparison_key(session.mask(), [value]))
                .collect();
            Value::Decimal(distinct.len().into())
        }
        AggregationMethod::Min => values
            .min_by(|left, right| left.total_cmp(right))
            .unwrap_or_default()
            .into_owned(),
        AggregationMethod::Max => values
            .max_by(|left, right| left.total_cmp(right))
            .unwrap_or_default()
            .into_owned(),
        AggregationMethod::Sum | AggregationMethod::Average => {
            let mut sum = Value::Decimal(0.into());
            let mut count = 0;
            for number in values.filter(is_number) {
                sum = add_to_sum(sum, &number)?;
                count += 1;
            }
            if count == 0 {
                Value::Null
            } else if method == AggregationMethod::Sum {
                sum
            } else {
                calculate(Arithmetic::DivBy, None, &sum, &Value::Integer(count))?
            }
        }
    })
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
