//! Aggregate expressions and their methods (Data Aggregation 3.2.1).

use std::collections::BTreeSet;

use super::arithmetic::calculate;
use super::evaluate::{Evaluator, Scope};
use super::passes::{Eval, each_row};
use crate::engine::request::Session;
use crate::error::Result;
use crate::plan::{Aggregation, AggregationMethod, Grouping, PathStep};
use crate::url::Arithmetic;
use crate::value::Value;

/// Adds to a sum, which is a decimal until it meets a float. What is not a number adds nothing.
pub(in crate::engine) fn add(sum: Value<'static>, number: &Value<'_>) -> Result<Value<'static>> {
    match number {
        Value::Integer(_) | Value::Decimal(_) | Value::Double(_) => {
            calculate(Arithmetic::Add, None, &sum, number)
        }
        Value::Single(number) => calculate(
            Arithmetic::Add,
            None,
            &sum,
            &Value::Double((*number).into()),
        ),
        _ => Ok(sum),
    }
}

pub(in crate::engine) fn reduce<'v>(
    session: &Session,
    method: AggregationMethod,
    values: impl Iterator<Item = Value<'v>>,
) -> Result<Value<'static>> {
    let values = values.filter(|value| !value.is_null());
    Ok(match method {
        AggregationMethod::Count => Value::Decimal(values.count().into()),
        AggregationMethod::CountDistinct => Value::Decimal(
            values
                .map(|value| session.model().comparison_key(session.mask(), [value]))
                .collect::<BTreeSet<_>>()
                .len()
                .into(),
        ),
        AggregationMethod::Min => values
            .min_by(|left, right| left.total_cmp(right))
            .unwrap_or_default()
            .into_owned(),
        AggregationMethod::Max => values
            .max_by(|left, right| left.total_cmp(right))
            .unwrap_or_default()
            .into_owned(),
        AggregationMethod::Sum | AggregationMethod::Average => {
            let mut numbers = values.filter(|value| {
                value
                    .primitive_type()
                    .is_some_and(|primitive| primitive.is_numeric())
            });
            match numbers.try_fold((Value::Decimal(0.into()), 0), |(sum, count), number| {
                add(sum, &number).map(|sum| (sum, count + 1))
            })? {
                (_, 0) => Value::Null,
                (sum, _) if method == AggregationMethod::Sum => sum,
                (sum, count) => calculate(Arithmetic::DivBy, None, &sum, &Value::Integer(count))?,
            }
        }
    })
}

impl<'a> Evaluator<'a> {
    pub(in crate::engine) fn aggregate(
        self,
        aggregation: &'a Aggregation,
        members: &[Value<'a>],
        scope: Scope<'a>,
    ) -> Eval<Value<'static>> {
        self.aggregate_from(aggregation, &aggregation.from, members, scope)
    }

    fn aggregate_from(
        self,
        aggregation: &'a Aggregation,
        from: &'a [(Vec<Grouping>, AggregationMethod)],
        members: &[Value<'a>],
        scope: Scope<'a>,
    ) -> Eval<Value<'static>> {
        if let Some(((groupings, method), inner)) = from.split_last() {
            let groups = self.groups(members.to_vec(), groupings, scope)?;
            let values = each_row(groups, |(_, members)| {
                self.aggregate_from(aggregation, inner, &members, scope)
                    .map(Some)
            })?;
            return Ok(reduce(self.session, *method, values.into_iter())?);
        }
        if let Some(expression) = &aggregation.expression {
            let values = self.columns(members, std::iter::once(expression), scope)?;
            return Ok(reduce(
                self.session,
                aggregation.method,
                values.into_iter().flatten().flat_map(Value::into_members),
            )?);
        }
        let mut reached = members.to_vec();
        for step in &aggregation.entities {
            let mut seen = BTreeSet::new();
            reached = self.spread(reached, step, scope)?;
            reached.retain(|entity| {
                seen.insert(
                    self.model
                        .comparison_key(self.session.mask(), [entity.borrowed()]),
                )
            });
        }
        let values = aggregation
            .values
            .iter()
            .try_fold(reached, |values, step| self.spread(values, step, scope))?;
        Ok(reduce(
            self.session,
            aggregation.method,
            values.into_iter(),
        )?)
    }

    /// Takes a step from each value, and gathers what they lead to.
    fn spread(
        self,
        values: Vec<Value<'a>>,
        step: &'a PathStep,
        scope: Scope<'a>,
    ) -> Eval<Vec<Value<'a>>> {
        let mut reached = Vec::with_capacity(values.len());
        for value in values {
            match self.step(value, step, scope)? {
                Value::Collection(members) => reached.extend(members),
                Value::Null => {}
                single => reached.push(single),
            }
        }
        Ok(reached)
    }
}
