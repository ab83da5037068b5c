//! Finds the entities that may be on a page that is sorted by a field, without sorting them all.

use std::cmp::Ordering;

use super::batch::EntityBatch;
use super::predicate::BatchPredicate;
use super::{ColumnScan, ScanMatches};
use crate::engine::eval::budget::approximate_size;
use crate::engine::eval::compare::SortDirection;
use crate::engine::eval::passes::Eval;
use crate::value::{Key, SharedInstance, Value};

/// How many entries of an index are read beyond the length of the page. After that many, a scan of
/// the blocks is likely to be faster.
const MAX_EXTRA_INDEX_ENTRIES: usize = 4_096;

/// An item of `$orderby` that is a plain field.
#[derive(Clone, Copy)]
pub(super) struct SortField {
    pub(super) field: usize,
    pub(super) direction: SortDirection,
}

impl<'a> ColumnScan<'a> {
    /// Reads the entities that may be on the page from the index of the first sort field, and gives
    /// them in key order. The result is `None` if the field has no index, or if too few entities
    /// pass the predicate for the index to help.
    pub(super) fn first_by_sorted_index(
        &self,
        predicate: &BatchPredicate<'_>,
        SortField { field, direction }: SortField,
    ) -> Eval<Option<Vec<&'a SharedInstance>>> {
        let cursor_value = self.cursor_sort_value();
        let is_descending = direction == SortDirection::Descending;
        let Some(entries) = self
            .table
            .sorted_by_field(field, is_descending, cursor_value)
        else {
            return Ok(None);
        };
        let cursor_value = cursor_value.map(|value| Key::new(vec![value.clone()]));
        let limit = self.query.fetch_limit();
        let mut matches = Vec::new();
        let mut count_past_cursor = 0;
        let mut last_value = None;
        for (entries_read, ((value, key), row)) in entries.enumerate() {
            // Every entity that has the last value is needed, since the later items of `$orderby`
            // choose among them.
            if count_past_cursor >= limit && last_value != Some(value) {
                break;
            }
            if entries_read > limit.saturating_add(MAX_EXTRA_INDEX_ENTRIES) {
                return Ok(None);
            }
            let batch = EntityBatch::Single(row);
            if predicate.filter(self.evaluator, batch, batch.all())? != 0 {
                matches.push((key, row));
                count_past_cursor += usize::from(cursor_value.as_ref() != Some(value));
                last_value = Some(value);
            }
        }
        matches.sort_unstable_by_key(|(key, _)| *key);
        Ok(Some(matches.into_iter().map(|(_, row)| row).collect()))
    }

    /// Scans all batches, and keeps the entities that may be on the page by the first sort field.
    pub(super) fn first_by_sort_field(
        &self,
        batches: impl Iterator<Item = EntityBatch<'a>>,
        predicate: &BatchPredicate<'_>,
        SortField { field, direction }: SortField,
    ) -> Eval<ScanMatches<'a>> {
        let evaluator = self.evaluator;
        let limit = self.query.fetch_limit();
        let cursor_value = self.cursor_sort_value();
        let mut top = TopRows::new(direction, limit);
        // An entity that has the cursor's value may be on either side of the cursor, so it must not
        // count towards the cutoff.
        let mut tied_with_cursor = Vec::new();
        let mut count = 0;
        for batch in batches {
            let mut remaining = predicate.filter(evaluator, batch, batch.all())?;
            count += remaining.count_ones() as usize;
            let exclusions = [
                (direction.sorts_after(), top.cutoff.as_ref()),
                (direction.sorts_before(), cursor_value),
            ];
            for (comparison, bound) in exclusions {
                if let Some(value) = bound {
                    let is_excluded = BatchPredicate::Compare {
                        field,
                        comparison,
                        value,
                    };
                    remaining &= !is_excluded.filter(evaluator, batch, remaining)?;
                }
            }
            if limit == 0 {
                continue;
            }
            for row in batch.rows(remaining) {
                let value = row.get(field);
                evaluator.spend(8 + approximate_size(&value) / 32)?;
                match cursor_value.map(|cursor_value| direction.compare(&value, cursor_value)) {
                    Some(Ordering::Less) => {}
                    Some(Ordering::Equal) => tied_with_cursor.push(row),
                    Some(Ordering::Greater) | None => top.rows.push(RankedRow { value, row }),
                }
            }
            if top.rows.len() > top.prune_above {
                top.prune();
            }
        }
        top.prune();
        // All entities with the same value are in the same list, so ties stay in key order.
        let mut rows = tied_with_cursor;
        rows.extend(top.rows.into_iter().map(|ranked| ranked.row));
        Ok(ScanMatches { rows, count })
    }

    /// The value of the first sort field at which the previous page ended.
    fn cursor_sort_value(&self) -> Option<&'a Value<'static>> {
        self.query.cursor.as_ref()?.values.first()
    }
}

/// The entities seen so far that may be among the first `limit` by one field.
struct TopRows<'a> {
    direction: SortDirection,
    limit: usize,
    /// The entities, in key order.
    rows: Vec<RankedRow<'a>>,
    /// How many entities may pile up before they are pruned again.
    prune_above: usize,
    /// The value of the entity that was last of the first `limit` at the latest pruning. No entity
    /// that sorts after this value can be on the page.
    cutoff: Option<Value<'a>>,
}

struct RankedRow<'a> {
    /// The value of the sort field.
    value: Value<'a>,
    row: &'a SharedInstance,
}

impl TopRows<'_> {
    fn new(direction: SortDirection, limit: usize) -> Self {
        Self {
            direction,
            limit,
            rows: Vec::new(),
            prune_above: limit,
            cutoff: None,
        }
    }

    /// Finds a new cutoff, and discards the entities that sort after it.
    fn prune(&mut self) {
        let direction = self.direction;
        let mut values: Vec<_> = self.rows.iter().map(|ranked| &ranked.value).collect();
        if let Some(last) = self.limit.checked_sub(1)
            && last < values.len()
        {
            let (_, cutoff, _) =
                values.select_nth_unstable_by(last, |left, right| direction.compare(left, right));
            let cutoff = Value::clone(cutoff);
            self.rows
                .retain(|ranked| direction.compare(&ranked.value, &cutoff).is_le());
            self.cutoff = Some(cutoff);
        }
        self.prune_above = self.rows.len().max(self.limit).saturating_mul(2);
    }
}
