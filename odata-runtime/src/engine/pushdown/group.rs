//! Has the store group and aggregate. The evaluator runs the rest of the query on the groups.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::path::PathAspect;
use super::split::{PartialResult, SplitQuery};
use super::translate::Translator;
use crate::engine::eval::{
    self, GroupingValue, Scope, attach_grouping_values, calculate, group_sort_key,
    property_prefixes,
};
use crate::engine::request::Session;
use crate::error::Result;
use crate::plan::{
    Aggregation, AggregationMethod, BoundExpr, Grouping, PathStart, QueryPlan, Transformation,
};
use crate::store::{self, Aggregate, Expr, Method, Part};
use crate::url::Arithmetic;
use crate::value::{Record, Value};

/// The output of a transformation, for each parent.
type OutputByParent = Vec<Vec<Value<'static>>>;

impl SplitQuery<'_> {
    /// Has the store run the first of the later transformations, and leaves what follows to the
    /// evaluator. The result is `None` if the store cannot run that transformation.
    pub(super) async fn fetch_aggregated(&self) -> Result<Option<PartialResult>> {
        let Some(members_by_parent) = self.push_next_transformation().await? else {
            return Ok(None);
        };
        Ok(Some(PartialResult {
            members_by_parent,
            remaining_steps: Vec::new(),
            remaining_plan: QueryPlan {
                transformations: self.transformations_after_next().to_vec(),
                ..self.original.plan.clone()
            },
        }))
    }

    fn transformations_after_next(&self) -> &[Transformation] {
        self.later_transformations.get(1..).unwrap_or_default()
    }

    /// Fetches the output of the first of the later transformations, if the store can compute it.
    async fn push_next_transformation(&self) -> Result<Option<OutputByParent>> {
        if !self.is_exact {
            return Ok(None);
        }
        match self.later_transformations.first() {
            Some(Transformation::Aggregate(items)) => self.fetch_groups(&[], items).await,
            Some(Transformation::GroupBy(groupings, per_group)) => match &**per_group {
                [] => self.fetch_groups(groupings, &[]).await,
                [Transformation::Aggregate(items)] => self.fetch_groups(groupings, items).await,
                _ => Ok(None),
            },
            Some(Transformation::Concat(sequences)) if self.original.page_count() == 1 => {
                self.fetch_concatenation(sequences).await
            }
            _ => Ok(None),
        }
    }

    /// Runs `concat` with separate queries for its sequences, if the store can aggregate for each.
    async fn fetch_concatenation(
        &self,
        sequences: &[Vec<Transformation>],
    ) -> Result<Option<OutputByParent>> {
        let ancestors = self.original.placeholder_ancestors();
        let mut output = Vec::new();
        for sequence in sequences {
            let mut branch = self.clone();
            branch.split_transformations(sequence);
            let Some(mut by_parent) = Box::pin(branch.push_next_transformation()).await? else {
                return Ok(None);
            };
            let groups = by_parent.pop().unwrap_or_default();
            let rest = branch.transformations_after_next();
            let members: Vec<_> = eval::run(self.session, |evaluator| {
                let members = evaluator.transform(groups.clone(), rest, Scope::new(&ancestors))?;
                Ok(members.into_iter().map(Value::into_owned).collect())
            })
            .await?;
            output.extend(members);
            let limit = &self.session.limits().held_rows;
            limit.check(output.len(), "The number of rows that $apply makes")?;
        }
        Ok(Some(vec![output]))
    }

    /// Has the store compute aggregates, each given with its alias, for each group.
    async fn fetch_groups(
        &self,
        groupings: &[Grouping],
        items: &[(Arc<str>, Aggregation)],
    ) -> Result<Option<OutputByParent>> {
        let Some(query) = self.aggregating_query(groupings, items) else {
            return Ok(None);
        };
        if !self.can_push(Part::Aggregation(&query.groups, &query.aggregates)) {
            return Ok(None);
        }
        self.run_failure_probes().await?;
        let rows_by_parent = self.fetch_rows_by_parent(&query).await?;
        rows_by_parent
            .into_iter()
            .map(|rows| decode_groups(self.session, groupings, items, rows))
            .collect::<Result<_>>()
            .map(Some)
    }

    /// The store's query for an aggregation, or `None` if a part of it cannot be translated.
    fn aggregating_query(
        &self,
        groupings: &[Grouping],
        items: &[(Arc<str>, Aggregation)],
    ) -> Option<store::Query> {
        let mut translator = self.translator.clone();
        let mut groups = Vec::new();
        for grouping in groupings {
            groups.extend(translator.grouping(grouping)?);
        }
        let mut aggregates = Vec::new();
        for (_, aggregation) in items {
            aggregates.extend(translator.aggregation(aggregation)?);
        }
        Some(self.store_query.aggregated(groups, aggregates))
    }
}

impl Translator<'_> {
    /// The expressions that a store groups by for one grouping property: a test for null of each
    /// property on the way, and then the value.
    fn grouping(&mut self, grouping: &Grouping) -> Option<Vec<Expr>> {
        let BoundExpr::Path(start, steps) = &grouping.value else {
            return None;
        };
        let mut exprs = Vec::new();
        for prefix in property_prefixes(steps).take(intermediate_count(grouping)) {
            let presence = self.path(start, prefix, PathAspect::Presence)?;
            exprs.push(presence.null_test());
        }
        exprs.push(self.value_for_response(&grouping.value)?);
        Some(exprs)
    }

    /// The store's aggregates for one aggregate expression. An average needs a sum and a count.
    fn aggregation(&mut self, aggregation: &Aggregation) -> Option<Vec<Aggregate>> {
        if !aggregation.entities.is_empty() || !aggregation.from.is_empty() {
            return None;
        }
        let has_operand = !aggregation.values.is_empty() || aggregation.expression.is_some();
        let methods: &[Method] = match aggregation.method {
            AggregationMethod::Count if !has_operand => return Some(vec![Aggregate::COUNT]),
            AggregationMethod::Count => &[Method::Count],
            AggregationMethod::CountDistinct => &[Method::CountDistinct],
            AggregationMethod::Sum => &[Method::Sum],
            AggregationMethod::Average => &[Method::Sum, Method::Count],
            AggregationMethod::Min => &[Method::Min],
            AggregationMethod::Max => &[Method::Max],
        };
        let operand = match &aggregation.expression {
            Some(expression) => self.value_for_response(expression)?,
            None => {
                let member = PathStart::Variable(self.member_variable);
                self.value_for_response(&BoundExpr::Path(member, aggregation.values.clone()))?
            }
        };
        let aggregates = methods.iter().map(|method| Aggregate {
            method: *method,
            operand: Some(operand.clone()),
        });
        Some(aggregates.collect())
    }
}

/// How many properties the path of a grouping property passes through before its last.
fn intermediate_count(grouping: &Grouping) -> usize {
    grouping.names.len().saturating_sub(1)
}

/// Turns the store's rows into the groups that the evaluator would make, in the evaluator's order.
fn decode_groups(
    session: &Session,
    groupings: &[Grouping],
    items: &[(Arc<str>, Aggregation)],
    rows: Vec<store::Row>,
) -> Result<Vec<Value<'static>>> {
    let decode = |row: store::Row| {
        let mut cells = row.into_iter();
        let grouping_values: Vec<_> = groupings
            .iter()
            .map(|grouping| decode_grouping_value(grouping, &mut cells))
            .collect();
        let mut record = Record::default();
        for (alias, aggregation) in items {
            let value = decode_aggregate(aggregation.method, &mut cells)?;
            record.extras.push((alias.clone(), value));
        }
        attach_grouping_values(&mut record, groupings, &grouping_values);
        let key = group_sort_key(session, &grouping_values);
        Ok((key, record.into_value()))
    };
    let groups: BTreeMap<_, _> = rows.into_iter().map(decode).collect::<Result<_>>()?;
    Ok(groups.into_values().collect())
}

/// Reads the cells that [`Translator::grouping`] has asked for.
fn decode_grouping_value(
    grouping: &Grouping,
    cells: &mut impl Iterator<Item = Value<'static>>,
) -> GroupingValue {
    let null_tests: Vec<_> = cells.take(intermediate_count(grouping)).collect();
    let first_null = null_tests
        .iter()
        .position(|is_null| matches!(is_null, Value::Boolean(true)));
    GroupingValue {
        path_length: first_null.map_or(grouping.names.len(), |position| position + 1),
        value: cells.next().unwrap_or_default(),
    }
}

/// Reads the cells that [`Translator::aggregation`] has asked for.
fn decode_aggregate(
    method: AggregationMethod,
    cells: &mut impl Iterator<Item = Value<'static>>,
) -> Result<Value<'static>> {
    let value = cells.next().unwrap_or_default();
    match method {
        AggregationMethod::Count | AggregationMethod::CountDistinct => {
            Ok(value.to_decimal().map_or(Value::Null, Value::Decimal))
        }
        AggregationMethod::Average => {
            let count = cells.next().unwrap_or_default();
            calculate(Arithmetic::DivBy, None, &value, &count)
        }
        AggregationMethod::Sum | AggregationMethod::Min | AggregationMethod::Max => Ok(value),
    }
}
