//! `groupby` and `aggregate` of plain fields in one pass, which holds the totals and not the members.

use std::collections::BTreeMap;

use rust_decimal::Decimal;

use super::test::{Test, field_in};
use super::{Batch, positions};
use crate::backend::{BlockColumn, EntityTable, NumberColumn};
use crate::engine::data::Page;
use crate::engine::eval::aggregate::add;
use crate::engine::eval::arithmetic::calculate;
use crate::engine::eval::evaluate::{Evaluator, MemberSource, Scope};
use crate::engine::eval::passes::Eval;
use crate::error::Result;
use crate::plan::{Aggregation, AggregationMethod, PathStep, QueryPlan, Transformation};
use crate::url::Arithmetic;
use crate::value::{Key, Record, Value};

/// The method, and the field unless it counts the members.
type Measure = (AggregationMethod, Option<usize>);

fn measure(aggregation: &Aggregation) -> Option<Measure> {
    let is_plain = aggregation.entities.is_empty()
        && aggregation.expression.is_none()
        && aggregation.from.is_empty();
    match (aggregation.method, aggregation.values.as_slice()) {
        _ if !is_plain => None,
        (AggregationMethod::Count, []) => Some((AggregationMethod::Count, None)),
        (
            method @ (AggregationMethod::Sum
            | AggregationMethod::Average
            | AggregationMethod::Min
            | AggregationMethod::Max),
            [PathStep::Field(field)],
        ) => Some((method, Some(*field))),
        _ => None,
    }
}

#[derive(Clone, Default)]
struct Total {
    value: Value<'static>,
    count: i64,
    /// The digits and the scale of a sum that has run ahead of `value`.
    running: Option<(i128, u32)>,
}

impl Total {
    /// Adds to a sum of this scale that is far from overflowing, and says whether it has.
    #[inline]
    fn add_digits(&mut self, digits: i64, scale: u32) -> bool {
        if let (None, Value::Decimal(sum)) = (self.running, &self.value) {
            self.running = Some((sum.mantissa(), sum.scale()));
        }
        let fits = |(sum, own): &&mut (i128, u32)| *own == scale && sum.unsigned_abs() < 1 << 95;
        let Some((sum, _)) = self.running.as_mut().filter(fits) else {
            return false;
        };
        *sum += i128::from(digits);
        self.count += 1;
        true
    }

    fn catch_up(&mut self) {
        if let Some(sum) = self
            .running
            .take()
            .and_then(|(sum, scale)| Decimal::try_from_i128_with_scale(sum, scale).ok())
        {
            self.value = Value::Decimal(sum);
        }
    }

    fn add(&mut self, method: AggregationMethod, next: &Value<'_>) -> Result<()> {
        self.catch_up();
        match (method, &mut self.value, next) {
            (AggregationMethod::Count, ..) => {}
            (_, _, Value::Null) => return Ok(()),
            (
                AggregationMethod::Sum | AggregationMethod::Average,
                Value::Decimal(sum),
                Value::Decimal(more),
            ) => match sum.checked_add(*more) {
                Some(total) => *sum = total,
                None => self.value = add(Value::Decimal(*sum), next)?,
            },
            (AggregationMethod::Sum | AggregationMethod::Average, ..)
                if !next.primitive_type().is_some_and(|ty| ty.is_numeric()) =>
            {
                return Ok(());
            }
            (AggregationMethod::Sum | AggregationMethod::Average, sum, _) => {
                *sum = add(
                    if sum.is_null() {
                        Value::Decimal(Decimal::ZERO)
                    } else {
                        std::mem::take(sum)
                    },
                    next,
                )?;
            }
            // Of equal values, the least is the first and the greatest the last.
            (_, best, _)
                if best.is_null()
                    || next.total_cmp(best).is_lt() == (method == AggregationMethod::Min) =>
            {
                *best = next.borrowed().into_owned()
            }
            _ => {}
        }
        self.count += 1;
        Ok(())
    }

    fn result(mut self, method: AggregationMethod) -> Result<Value<'static>> {
        self.catch_up();
        match method {
            AggregationMethod::Count => Ok(Value::Decimal(self.count.into())),
            AggregationMethod::Average if self.count > 0 => calculate(
                Arithmetic::DivBy,
                None,
                &self.value,
                &Value::Integer(self.count),
            ),
            _ => Ok(self.value),
        }
    }
}

/// Numbers the groups as they are met.
struct Groups {
    numbers: BTreeMap<Key, usize>,
    /// The last integer key that has had each remainder, which spares most searches.
    recent: Vec<Option<(i64, usize)>>,
}

impl Groups {
    #[inline]
    fn number(&mut self, key: Key) -> usize {
        let next = self.numbers.len();
        let Key::Integer(whole) = key else {
            return *self.numbers.entry(key).or_insert(next);
        };
        match self.recent.get_mut(usize::from(whole as u8)) {
            Some(Some((known, number))) if *known == whole => *number,
            slot => {
                let number = *self.numbers.entry(key).or_insert(next);
                slot.into_iter()
                    .for_each(|slot| *slot = Some((whole, number)));
                number
            }
        }
    }
}

/// The column of a field and its scale, if all of its values are numbers of that scale.
fn even(batch: Batch<'_>, field: usize) -> Option<(&NumberColumn, u32)> {
    let BlockColumn::Numbers(numbers) = batch.column(field)? else {
        return None;
    };
    Some((numbers, numbers.even_scale()?))
}

fn is_scalar(value: &Value<'_>) -> bool {
    !matches!(value, Value::Structured(_) | Value::Collection(_))
}

impl<'a> Evaluator<'a> {
    /// The page of a query that perhaps filters, and then groups or aggregates.
    pub(super) fn scan_groups(
        self,
        table: &'a EntityTable,
        steps: &'a [PathStep],
        query: &'a QueryPlan,
        scope: Scope<'a>,
    ) -> Eval<Option<Page>> {
        let (slot, all) = (scope.next(), query.transformations.as_slice());
        let (filter, all) = match all {
            [Transformation::Filter(filter), rest @ ..] => (Some(filter), rest),
            _ => (None, all),
        };
        let (groupings, items, rest) = match all {
            [Transformation::Aggregate(items), rest @ ..] => (&[][..], items, rest),
            [Transformation::GroupBy(groupings, inner), rest @ ..] if !groupings.is_empty() => {
                match &**inner {
                    [Transformation::Aggregate(items)] => (groupings.as_slice(), items, rest),
                    _ => return Ok(None),
                }
            }
            _ => return Ok(None),
        };
        let field = |grouping: &crate::plan::Grouping| {
            field_in(&grouping.value, slot).filter(|_| grouping.names.len() == 1)
        };
        let fields: Option<Vec<_>> = groupings.iter().map(field).collect();
        let measures: Option<Vec<_>> = items
            .iter()
            .map(|(_, aggregation)| measure(aggregation))
            .collect();
        let (Some(fields), Some(measures), Some(test)) =
            (fields, measures, Self::compile(steps, filter, slot))
        else {
            return Ok(None);
        };
        let Some((groups, totals)) = self.totals(table, &test, &fields, &measures)? else {
            return Ok(None);
        };
        let mut members = Vec::with_capacity(groups.len());
        for (key, number) in groups {
            let mut record = Record::default();
            let own = items
                .iter()
                .zip(&measures)
                .zip(totals.iter().skip(number * measures.len()));
            for (((name, _), (method, _)), total) in own {
                record
                    .extras
                    .push((name.clone(), total.clone().result(*method)?));
            }
            for (grouping, value) in groupings.iter().zip(key.parts()).rev() {
                crate::engine::eval::transform::put(&mut record, &grouping.names, value);
            }
            members.push(record.into_value());
        }
        let members = self.transform(members, rest, scope)?;
        self.page(MemberSource::Values(&members), query, scope)
            .map(Some)
    }

    /// The number of each group, and a run of totals for each number. `None` if a field is not a plain value.
    fn totals(
        self,
        table: &'a EntityTable,
        test: &Test<'_>,
        fields: &[usize],
        measures: &[Measure],
    ) -> Eval<Option<Totals>> {
        let (mut groups, mut totals, mut held) = (
            Groups {
                numbers: BTreeMap::new(),
                recent: vec![None; 256],
            },
            Vec::new(),
            0,
        );
        if fields.is_empty() {
            groups.number(Key::lowest());
            totals.resize(measures.len(), Total::default());
        }
        for batch in self.batches(table, None) {
            let passed = test.run(self, batch, batch.all())?;
            self.spend(passed.count_ones() as usize * (fields.len() + measures.len()) * 4)?;
            let is_whole = |field: &&usize| {
                batch
                    .row(0)
                    .is_some_and(|row| matches!(row.get(**field), Value::Integer(_)))
            };
            let labels = fields
                .first()
                .filter(|_| fields.len() == 1)
                .filter(is_whole)
                .and_then(|field| even(batch, *field));
            let addends = |(method, field): &Measure| {
                even(
                    batch,
                    field.filter(|_| {
                        matches!(method, AggregationMethod::Sum | AggregationMethod::Average)
                    })?,
                )
            };
            let addends: Vec<_> = measures.iter().map(addends).collect();
            for position in positions(passed) {
                let Some(row) = batch.row(position) else {
                    continue;
                };
                let start = match labels.and_then(|(labels, _)| labels.digits(position)) {
                    Some(label) => groups.number(Key::Integer(label)),
                    None if fields.is_empty() => 0,
                    None => groups.number(Key::from_fields(&**row, fields)),
                } * measures.len();
                if start == totals.len() {
                    for label in fields.iter().map(|field| row.get(*field)) {
                        if !is_scalar(&label) {
                            return Ok(None);
                        }
                        self.hold(&mut held, &label)?;
                    }
                    measures
                        .iter()
                        .try_for_each(|_| self.hold(&mut held, &Value::Null))?;
                    self.session
                        .limits()
                        .held_rows
                        .check(groups.numbers.len(), "The number of rows that $apply makes")?;
                    totals.resize(start + measures.len(), Total::default());
                }
                let own = totals.get_mut(start..).unwrap_or_default();
                for (((method, field), addends), total) in measures.iter().zip(&addends).zip(own) {
                    if addends.is_some_and(|(addends, scale)| {
                        addends
                            .digits(position)
                            .is_some_and(|digits| total.add_digits(digits, scale))
                    }) {
                        continue;
                    }
                    let value = field.map_or(Value::Null, |field| row.get(field));
                    if !is_scalar(&value) {
                        return Ok(None);
                    }
                    total.add(*method, &value)?;
                }
            }
        }
        Ok(Some((groups.numbers, totals)))
    }
}

type Totals = (BTreeMap<Key, usize>, Vec<Total>);
