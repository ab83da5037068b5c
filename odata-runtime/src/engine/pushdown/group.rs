//! Has the store group and aggregate. The evaluator does the rest with the groups.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::narrow::Narrowed;
use super::path::End;
use crate::engine::eval::arithmetic::calculate;
use crate::engine::eval::transform::put;
use crate::engine::eval::{self, Scope};
use crate::error::Result;
use crate::plan::{self, Aggregation, Grouping, PathStart, PathStep, QueryPlan, Transformation};
use crate::store::{self, Aggregate, Expr, Method, Part};
use crate::url::Arithmetic;
use crate::value::{Record, Value};

type Members = Vec<Value<'static>>;

impl Narrowed<'_> {
    /// The output of the first transformation that is left, for each parent, and what is then left.
    pub(super) async fn transformed(
        &self,
    ) -> Result<Option<(Vec<Members>, (Vec<PathStep>, QueryPlan))>> {
        let Some(members) = self.first_transformed().await? else {
            return Ok(None);
        };
        let transformations = self.further.get(1..).unwrap_or_default().to_vec();
        Ok(Some((
            members,
            (
                Vec::new(),
                QueryPlan {
                    transformations,
                    ..self.task.query.clone()
                },
            ),
        )))
    }

    async fn first_transformed(&self) -> Result<Option<Vec<Members>>> {
        match self.further.first().filter(|_| self.exact) {
            Some(Transformation::Aggregate(items)) => self.grouped(&[], items).await,
            Some(Transformation::GroupBy(groupings, inner)) => match &**inner {
                [] => self.grouped(groupings, &[]).await,
                [Transformation::Aggregate(items)] => self.grouped(groupings, items).await,
                _ => Ok(None),
            },
            Some(Transformation::Concat(sequences)) if self.task.width() == 1 => {
                let (mut all, outer) = (Vec::new(), vec![Value::Null; self.task.slot]);
                for sequence in sequences {
                    let mut branch = self.clone();
                    branch.transform(sequence);
                    let Some(mut members) = Box::pin(branch.first_transformed()).await? else {
                        return Ok(None);
                    };
                    let (members, rest) = (
                        members.pop().unwrap_or_default(),
                        branch.further.get(1..).unwrap_or_default(),
                    );
                    let members = eval::run(self.session, |evaluator| {
                        Ok(evaluator
                            .transform(members.clone(), rest, Scope::new(&outer))?
                            .into_iter()
                            .map(Value::into_owned)
                            .collect::<Vec<_>>())
                    });
                    all.extend(members.await?);
                    self.session
                        .limits()
                        .held_rows
                        .check(all.len(), "The number of rows that $apply makes")?;
                }
                Ok(Some(vec![all]))
            }
            _ => Ok(None),
        }
    }

    /// For each property of a grouping path but the last, whether it is null; then the value.
    fn grouping(&mut self, grouping: &Grouping) -> Option<Vec<Expr>> {
        let plan::BoundExpr::Path(start, steps) = &grouping.value else {
            return None;
        };
        let properties = steps
            .iter()
            .enumerate()
            .filter(|(_, step)| !matches!(step, PathStep::Cast(_)));
        let reached = properties
            .take(grouping.names.len().saturating_sub(1))
            .map(|(last, _)| {
                self.translator
                    .path(start, steps.get(..=last)?, End::Presence)
                    .map(Expr::null_test)
            });
        let mut groups = reached.collect::<Option<Vec<_>>>()?;
        groups.push(self.translator.shown(&grouping.value)?);
        Some(groups)
    }

    /// An average is a sum and a count.
    fn aggregates(&mut self, aggregation: &Aggregation) -> Option<Vec<Aggregate>> {
        (aggregation.entities.is_empty() && aggregation.from.is_empty()).then_some(())?;
        let path = plan::BoundExpr::Path(
            PathStart::Variable(self.task.slot),
            aggregation.values.clone(),
        );
        let methods: &[Method] = match aggregation.method {
            plan::AggregationMethod::Count
                if aggregation.values.is_empty() && aggregation.expression.is_none() =>
            {
                return Some(vec![Aggregate::COUNT]);
            }
            plan::AggregationMethod::Count => &[Method::Count],
            plan::AggregationMethod::CountDistinct => &[Method::CountDistinct],
            plan::AggregationMethod::Sum => &[Method::Sum],
            plan::AggregationMethod::Average => &[Method::Sum, Method::Count],
            plan::AggregationMethod::Min => &[Method::Min],
            plan::AggregationMethod::Max => &[Method::Max],
        };
        let operand = self
            .translator
            .shown(aggregation.expression.as_ref().unwrap_or(&path))?;
        Some(
            methods
                .iter()
                .map(|method| Aggregate {
                    method: *method,
                    operand: Some(operand.clone()),
                })
                .collect(),
        )
    }

    async fn grouped(
        &self,
        groupings: &[Grouping],
        items: &[(Arc<str>, Aggregation)],
    ) -> Result<Option<Vec<Members>>> {
        let mut own = self.clone();
        let groups = groupings
            .iter()
            .map(|grouping| own.grouping(grouping))
            .collect::<Option<Vec<_>>>();
        let aggregates = items
            .iter()
            .map(|(_, aggregation)| own.aggregates(aggregation))
            .collect::<Option<Vec<_>>>();
        let Some(query) = groups.zip(aggregates).map(|(groups, aggregates)| {
            self.query.aggregated(groups.concat(), aggregates.concat())
        }) else {
            return Ok(None);
        };
        if !self.accepts(Part::Aggregation(&query.groups, &query.aggregates)) {
            return Ok(None);
        }
        self.probe().await?;
        let members = |rows: Vec<store::Row>| {
            let groups = rows
                .into_iter()
                .map(|row| self.group(groupings, items, row))
                .collect::<Result<BTreeMap<_, _>>>()?;
            Ok(groups.into_values().collect())
        };
        self.ask(&query)
            .await?
            .into_iter()
            .map(members)
            .collect::<Result<_>>()
            .map(Some)
    }

    /// One group as the evaluator makes it, after what orders it.
    fn group(
        &self,
        groupings: &[Grouping],
        items: &[(Arc<str>, Aggregation)],
        row: store::Row,
    ) -> Result<(crate::value::Key, Value<'static>)> {
        let (mut cells, mut labels, mut record) = (row.into_iter(), Vec::new(), Record::default());
        for grouping in groupings {
            let nulls: Vec<_> = cells
                .by_ref()
                .take(grouping.names.len().saturating_sub(1))
                .collect();
            let length = nulls
                .iter()
                .position(|null| matches!(null, Value::Boolean(true)))
                .map_or(grouping.names.len(), |at| at + 1);
            labels.push((length, cells.next().unwrap_or_default()));
        }
        for (name, aggregation) in items {
            let value = match (aggregation.method, cells.next().unwrap_or_default()) {
                (
                    plan::AggregationMethod::Count | plan::AggregationMethod::CountDistinct,
                    count,
                ) => count.to_decimal().map_or(Value::Null, Value::Decimal),
                (plan::AggregationMethod::Average, sum) => calculate(
                    Arithmetic::DivBy,
                    None,
                    &sum,
                    &cells.next().unwrap_or_default(),
                )?,
                (_, value) => value,
            };
            record.extras.push((name.clone(), value));
        }
        for (grouping, (length, value)) in groupings.iter().zip(&labels).rev() {
            put(
                &mut record,
                grouping.names.get(..*length).unwrap_or_default(),
                value.clone(),
            );
        }
        let order = labels
            .into_iter()
            .flat_map(|(length, value)| [Value::Integer(length as i64), value]);
        Ok((
            self.session
                .model()
                .comparison_key(self.session.mask(), order),
            record.into_value(),
        ))
    }
}
