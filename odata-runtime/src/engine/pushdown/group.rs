//! Has the store group and aggregate. The evaluator runs the rest of the query on the groups.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::aggregate::depends_on_order;
use super::path::PathAspect;
use super::split::{PartialResult, SplitQuery};
use super::translate::Translator;
use crate::engine::eval::{
    GroupingValue, attach_grouping_values, calculate, group_sort_key, property_prefixes,
};
use crate::engine::request::Session;
use crate::error::Result;
use crate::plan::{Aggregation, AggregationMethod, BoundExpr, Grouping, QueryPlan, Transformation};
use crate::store::{self, Aggregate, Expr, Method, Part};
use crate::url::Arithmetic;
use crate::value::{Key, Record, Value};

/// The output of a transformation, for each parent.
type OutputByParent = Vec<Vec<Value<'static>>>;

/// What makes the groups of a transformation, and what is computed for each.
#[derive(Clone, Copy)]
pub(super) struct GroupShape<'a> {
    pub(super) groupings: &'a [Grouping],
    /// Each aggregate expression, after its alias.
    pub(super) items: &'a [(Arc<str>, Aggregation)],
}

impl<'a> GroupShape<'a> {
    /// The shape of a transformation that yields exactly one row for each group.
    pub(super) fn of(transformation: &'a Transformation) -> Option<Self> {
        let (groupings, items): (&[_], &[_]) = match transformation {
            Transformation::Aggregate(items) => (&[], items),
            Transformation::GroupBy(groupings, per_group) => match &**per_group {
                [] => (groupings, &[]),
                [Transformation::Aggregate(items)] => (groupings, items),
                _ => return None,
            },
            _ => return None,
        };
        Some(Self { groupings, items })
    }
}

impl<'a> SplitQuery<'a> {
    /// Leaves to the evaluator all that follows the first of the later transformations.
    pub(super) fn after_next_transformation(
        &self,
        members_by_parent: OutputByParent,
    ) -> PartialResult {
        PartialResult {
            members_by_parent,
            remaining_steps: Vec::new(),
            remaining_plan: QueryPlan {
                transformations: self.transformations_after_next().to_vec(),
                ..self.original.plan.clone()
            },
        }
    }

    pub(super) fn transformations_after_next(&self) -> &'a [Transformation] {
        self.later_transformations.get(1..).unwrap_or_default()
    }

    /// Has the store compute the groups of the first of the later transformations. The result is
    /// `None` if it cannot.
    pub(super) async fn fetch_next_groups(&self) -> Result<Option<OutputByParent>> {
        let next = self.later_transformations.first().filter(|_| self.is_exact);
        let Some(shape) = next.and_then(GroupShape::of) else {
            return Ok(None);
        };
        let Some(query) = self.aggregating_query(shape) else {
            return Ok(None);
        };
        let mut probed = self.clone();
        // A store may find an extreme in an index, without filtering every row.
        let is_extreme =
            |aggregate: &Aggregate| matches!(aggregate.method, Method::Min | Method::Max);
        if query.aggregates.iter().all(is_extreme) && self.may_fail_beyond_page() {
            probed.probe_for_failure(None);
        }
        probed.run_failure_probes().await?;
        let rows_by_parent = self.fetch_rows_by_parent(&query).await?;
        rows_by_parent
            .into_iter()
            .map(|rows| decode_groups(self.session, shape, rows))
            .collect::<Result<_>>()
            .map(Some)
    }

    /// The store's query for an aggregation, or `None` if the store cannot run it.
    pub(super) fn aggregating_query(&self, shape: GroupShape<'_>) -> Option<store::Query> {
        let GroupShape { groupings, items } = shape;
        let mut translator = self.translator.clone();
        let mut groups = Vec::new();
        for grouping in groupings {
            groups.extend(translator.grouping(grouping)?);
        }
        let mut aggregates = Vec::new();
        for (_, aggregation) in items {
            aggregates.extend(translator.aggregation(aggregation)?);
        }
        // A store adds in the order of the keys, and the evaluator in that of its input.
        let is_in_key_order = self.input_order.is_empty()
            && self.groups.is_none()
            && self.translator.joined.is_none();
        if !is_in_key_order && aggregates.iter().any(depends_on_order) {
            return None;
        }
        let is_accepted = self.can_push(Part::Aggregation(&groups, &aggregates));
        is_accepted.then(|| self.store_query.aggregated(groups, aggregates))
    }
}

impl Translator<'_> {
    /// The expressions that a store groups by for one grouping property: a test for null of each
    /// property on the way, and then the value.
    pub(super) fn grouping(&mut self, grouping: &Grouping) -> Option<Vec<Expr>> {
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
}

/// How many properties the path of a grouping property passes through before its last.
pub(super) fn intermediate_count(grouping: &Grouping) -> usize {
    grouping.names.len().saturating_sub(1)
}

/// Turns the store's rows into the groups that the evaluator would make, in the evaluator's order.
pub(super) fn decode_groups(
    session: &Session,
    shape: GroupShape<'_>,
    rows: Vec<store::Row>,
) -> Result<Vec<Value<'static>>> {
    let groups = rows
        .into_iter()
        .map(|row| decode_group(session, shape, row));
    let groups: BTreeMap<_, _> = groups.collect::<Result<_>>()?;
    Ok(groups.into_values().collect())
}

/// Turns one of the store's rows into a group, and also gives the key that sorts the group.
pub(super) fn decode_group(
    session: &Session,
    GroupShape { groupings, items }: GroupShape<'_>,
    row: store::Row,
) -> Result<(Key, Value<'static>)> {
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
            // A count across a collection is a sum, which is null where there is nothing to add.
            Ok(Value::Decimal(value.to_decimal().unwrap_or_default()))
        }
        AggregationMethod::Average => {
            let count = cells.next().unwrap_or_default();
            calculate(Arithmetic::DivBy, None, &value, &count)
        }
        AggregationMethod::Sum | AggregationMethod::Min | AggregationMethod::Max => Ok(value),
    }
}
