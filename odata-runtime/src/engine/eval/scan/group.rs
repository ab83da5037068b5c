//! Runs `groupby` and `aggregate` on plain fields in one scan, which keeps only the accumulators of
//! each group in memory, and not its members.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::ColumnScan;
use super::accumulator::Accumulator;
use super::batch::{EntityBatch, set_positions};
use super::predicate::BatchPredicate;
use crate::backend::{BlockColumn, NumberColumn};
use crate::engine::data::Page;
use crate::engine::eval::group::prepend_at_path;
use crate::engine::eval::passes::Eval;
use crate::engine::eval::scope::MemberSource;
use crate::engine::eval::steps::plain_field;
use crate::plan::{Aggregation, AggregationMethod, BoundExpr, Grouping, PathStep, Transformation};
use crate::value::{Key, Record, Value};

impl<'a> ColumnScan<'a> {
    /// Runs a query whose transformations start with an aggregation, perhaps after one filter.
    pub(super) fn run_aggregation(&self) -> Eval<Option<Page>> {
        let Some(leading) = LeadingAggregation::find(&self.query.transformations) else {
            return Ok(None);
        };
        let Some(fields) = leading.grouping_fields(self.scope.next_variable()) else {
            return Ok(None);
        };
        let Some(aggregates) = leading.field_aggregates() else {
            return Ok(None);
        };
        let Some(predicate) = self.compile_predicate(leading.filter) else {
            return Ok(None);
        };
        let Some(groups) = self.accumulate(&predicate, &fields, &aggregates)? else {
            return Ok(None);
        };
        let mut members = Vec::with_capacity(groups.numbers.len());
        for (key, number) in groups.numbers {
            let mut record = Record::default();
            let aliases = leading.items.iter().map(|(alias, _)| alias);
            let accumulators = groups.accumulators.iter().skip(number * aggregates.len());
            for ((alias, aggregate), accumulator) in aliases.zip(&aggregates).zip(accumulators) {
                let value = accumulator.clone().finish(aggregate.method)?;
                record.extras.push((alias.clone(), value));
            }
            for (grouping, value) in leading.groupings.iter().zip(key.parts()).rev() {
                prepend_at_path(&mut record, &grouping.names, value);
            }
            members.push(record.into_value());
        }
        let evaluator = self.evaluator;
        let members = evaluator.transform(members, leading.rest, self.scope)?;
        let page = evaluator.take_page(MemberSource::Values(&members), self.query, self.scope)?;
        Ok(Some(page))
    }

    /// Groups the entities that pass a predicate by `fields`, and aggregates each group. The result
    /// is `None` if a field turns out to hold a structured value or a collection.
    fn accumulate(
        &self,
        predicate: &BatchPredicate<'_>,
        fields: &[usize],
        aggregates: &[FieldAggregate],
    ) -> Eval<Option<AccumulatedGroups>> {
        let evaluator = self.evaluator;
        let mut numbering = GroupNumbering::new();
        let mut accumulators = Vec::new();
        let mut total_bytes = 0;
        if fields.is_empty() {
            // Without grouping there is exactly one group, even if no entity passes.
            numbering.number_of(Key::lowest());
            accumulators.resize(aggregates.len(), Accumulator::default());
        }
        for batch in self.batches(None) {
            let passed = predicate.filter(evaluator, batch, batch.all())?;
            let values_per_row = fields.len() + aggregates.len();
            evaluator.spend(passed.count_ones() as usize * values_per_row * 4)?;
            let key_column = integer_key_column(batch, fields);
            let addend_columns: Vec<_> = aggregates
                .iter()
                .map(|aggregate| aggregate.addend_column(batch))
                .collect();
            for position in set_positions(passed) {
                let Some(row) = batch.row(position) else {
                    continue;
                };
                let group_number = match key_column.and_then(|column| column.digits(position)) {
                    Some(integer) => numbering.number_of(Key::Integer(integer)),
                    None if fields.is_empty() => 0,
                    None => numbering.number_of(Key::from_fields(&**row, fields)),
                };
                let start = group_number * aggregates.len();
                let is_new_group = start == accumulators.len();
                if is_new_group {
                    for grouping_value in fields.iter().map(|field| row.get(*field)) {
                        if !is_scalar(&grouping_value) {
                            return Ok(None);
                        }
                        evaluator.count_bytes(&mut total_bytes, &grouping_value)?;
                    }
                    for _ in aggregates {
                        evaluator.count_bytes(&mut total_bytes, &Value::Null)?;
                    }
                    let group_count = numbering.numbers.len();
                    let limit = &evaluator.session.limits().held_rows;
                    limit.check(group_count, "The number of rows that $apply makes")?;
                    accumulators.resize(start + aggregates.len(), Accumulator::default());
                }
                let of_group = accumulators.get_mut(start..).unwrap_or_default();
                let inputs = aggregates.iter().zip(&addend_columns);
                for ((aggregate, column), accumulator) in inputs.zip(of_group) {
                    if let Some(column) = column
                        && let Some(mantissa) = column.numbers.digits(position)
                        && accumulator.try_add_mantissa(mantissa, column.scale)
                    {
                        continue;
                    }
                    let value = aggregate.field.map_or(Value::Null, |field| row.get(field));
                    if !is_scalar(&value) {
                        return Ok(None);
                    }
                    accumulator.add(aggregate.method, &value)?;
                }
            }
        }
        Ok(Some(AccumulatedGroups {
            numbers: numbering.numbers,
            accumulators,
        }))
    }
}

/// Transformations that start with `aggregate(…)` or `groupby((…),aggregate(…))`, perhaps after one
/// filter.
struct LeadingAggregation<'a> {
    filter: Option<&'a BoundExpr>,
    groupings: &'a [Grouping],
    /// The aggregate expressions, each with its alias.
    items: &'a [(Arc<str>, Aggregation)],
    /// The transformations that follow.
    rest: &'a [Transformation],
}

impl<'a> LeadingAggregation<'a> {
    fn find(transformations: &'a [Transformation]) -> Option<Self> {
        let (filter, after_filter) = match transformations {
            [Transformation::Filter(filter), rest @ ..] => (Some(filter), rest),
            _ => (None, transformations),
        };
        let (first, rest) = after_filter.split_first()?;
        let (groupings, items) = match first {
            Transformation::Aggregate(items) => (&[][..], items),
            Transformation::GroupBy(groupings, per_group) if !groupings.is_empty() => {
                let [Transformation::Aggregate(items)] = &**per_group else {
                    return None;
                };
                (groupings.as_slice(), items)
            }
            _ => return None,
        };
        Some(Self {
            filter,
            groupings,
            items,
            rest,
        })
    }

    /// The fields to group by, or `None` if a grouping property is not a plain field.
    fn grouping_fields(&self, member_variable: usize) -> Option<Vec<usize>> {
        let field_of = |grouping: &Grouping| match grouping.names.as_slice() {
            [_] => plain_field(&grouping.value, member_variable),
            _ => None,
        };
        self.groupings.iter().map(field_of).collect()
    }

    /// The aggregates, or `None` if one of them is too complex for a scan.
    fn field_aggregates(&self) -> Option<Vec<FieldAggregate>> {
        let aggregations = self.items.iter().map(|(_, aggregation)| aggregation);
        aggregations.map(FieldAggregate::new).collect()
    }
}

/// An aggregate expression that counts the members, or applies a method to one of their fields.
struct FieldAggregate {
    method: AggregationMethod,
    /// The field to aggregate, or `None` for `$count`.
    field: Option<usize>,
}

impl FieldAggregate {
    fn new(aggregation: &Aggregation) -> Option<Self> {
        use AggregationMethod::{Average, Count, Max, Min, Sum};
        let is_plain = aggregation.entities.is_empty()
            && aggregation.expression.is_none()
            && aggregation.from.is_empty();
        if !is_plain {
            return None;
        }
        let method = aggregation.method;
        let field = match (method, aggregation.values.as_slice()) {
            (Count, []) => None,
            (Sum | Average | Min | Max, [PathStep::Field(field)]) => Some(*field),
            _ => return None,
        };
        Some(Self { method, field })
    }

    /// The column to add up, if the method needs a sum and integer arithmetic can compute it.
    fn addend_column<'b>(&self, batch: EntityBatch<'b>) -> Option<FixedScaleColumn<'b>> {
        match self.method {
            AggregationMethod::Sum | AggregationMethod::Average => {
                FixedScaleColumn::new(batch, self.field?)
            }
            _ => None,
        }
    }
}

/// The result of [`ColumnScan::accumulate`].
struct AccumulatedGroups {
    /// The number of each group, by its grouping values.
    numbers: BTreeMap<Key, usize>,
    /// The accumulators of group 0, one for each aggregate, then those of group 1, and so on.
    accumulators: Vec<Accumulator>,
}

/// Numbers the groups in the order in which they are met.
struct GroupNumbering {
    numbers: BTreeMap<Key, usize>,
    /// A cache of integer keys, indexed by their lowest byte, which spares most searches.
    recent: Vec<Option<RecentGroup>>,
}

#[derive(Clone, Copy)]
struct RecentGroup {
    key: i64,
    number: usize,
}

impl GroupNumbering {
    fn new() -> Self {
        Self {
            numbers: BTreeMap::new(),
            recent: vec![None; 256],
        }
    }

    /// The number of the group that has a key. A new key gets the next number.
    #[inline]
    fn number_of(&mut self, key: Key) -> usize {
        let next_number = self.numbers.len();
        let Key::Integer(integer) = key else {
            return *self.numbers.entry(key).or_insert(next_number);
        };
        match self.recent.get_mut(usize::from(integer as u8)) {
            Some(Some(recent)) if recent.key == integer => recent.number,
            cache_entry => {
                let number = *self.numbers.entry(key).or_insert(next_number);
                if let Some(cache_entry) = cache_entry {
                    *cache_entry = Some(RecentGroup {
                        key: integer,
                        number,
                    });
                }
                number
            }
        }
    }
}

/// A column in which every entity has a number, and all the numbers have the same scale.
#[derive(Clone, Copy)]
struct FixedScaleColumn<'a> {
    numbers: &'a NumberColumn,
    scale: u32,
}

impl<'a> FixedScaleColumn<'a> {
    fn new(batch: EntityBatch<'a>, field: usize) -> Option<Self> {
        let BlockColumn::Numbers(numbers) = batch.column(field)? else {
            return None;
        };
        let scale = numbers.uniform_scale()?;
        Some(Self { numbers, scale })
    }
}

/// The column that has the key of each entity's group, if the only grouping field is an integer.
fn integer_key_column<'a>(batch: EntityBatch<'a>, fields: &[usize]) -> Option<&'a NumberColumn> {
    let &[field] = fields else { return None };
    if !matches!(batch.row(0)?.get(field), Value::Integer(_)) {
        return None;
    }
    FixedScaleColumn::new(batch, field).map(|column| column.numbers)
}

fn is_scalar(value: &Value<'_>) -> bool {
    !matches!(value, Value::Structured(_) | Value::Collection(_))
}
