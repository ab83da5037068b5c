//! Runs the common kinds of query on stored entities, a batch of entities at a time.
//!
//! A scan only counts the matches, and discards the entities that cannot be on the page. The
//! evaluator makes the page from the remaining entities, and runs the queries that a scan cannot.

mod accumulator;
mod batch;
mod group;
mod order;
mod predicate;

use batch::EntityBatch;
use order::SortField;
use predicate::BatchPredicate;

use super::compare::SortDirection;
use super::evaluate::Evaluator;
use super::passes::Eval;
use super::scope::{MemberSource, Scope};
use super::steps::plain_field;
use crate::backend::EntityTable;
use crate::engine::data::Page;
use crate::plan::{BoundExpr, PathStep, QueryPlan, TieBreak};
use crate::value::{Key, SharedInstance, Value};

/// Selects the entities that have some values in an index of their table.
#[derive(Clone, Copy)]
pub(in crate::engine) struct IndexLookup<'a> {
    /// The position of the index among those of the table.
    pub(in crate::engine) index: usize,
    pub(in crate::engine) values: &'a Key,
}

/// One query on one table. A method that gives no page leaves the query to the evaluator.
pub(super) struct ColumnScan<'a> {
    evaluator: Evaluator<'a>,
    table: &'a EntityTable,
    /// The row rules, casts and filters that narrow the table before the query applies.
    steps: &'a [PathStep],
    query: &'a QueryPlan,
    scope: Scope<'a>,
}

/// Which entities of the table the batches of a scan contain.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ScanExtent {
    WholeTable,
    IndexLookup,
}

/// Whether a scan must go on after it has found enough entities, in order to count the rest.
#[derive(Clone, Copy, PartialEq, Eq)]
enum MatchCount {
    Needed,
    NotNeeded,
}

/// What a scan has found.
struct ScanMatches<'a> {
    /// The entities that may be on the page. Those with the same sort value are in key order.
    rows: Vec<&'a SharedInstance>,
    /// How many entities pass the predicate. It is complete only if a count was asked for.
    count: usize,
}

impl<'a> ColumnScan<'a> {
    #[inline]
    pub(super) fn new(
        evaluator: Evaluator<'a>,
        table: &'a EntityTable,
        steps: &'a [PathStep],
        query: &'a QueryPlan,
        scope: Scope<'a>,
    ) -> Self {
        Self {
            evaluator,
            table,
            steps,
            query,
            scope,
        }
    }

    /// Runs the query on the whole table.
    pub(super) fn run_on_table(&self) -> Eval<Option<Page>> {
        let query = self.query;
        if !query.transformations.is_empty() {
            return self.run_aggregation();
        }
        if self.steps.is_empty() && query.filter.is_none() && query.order.is_empty() {
            return Ok(None);
        }
        // Without `$orderby`, the values of a cursor are a key.
        let after = match &query.cursor {
            Some(cursor) if query.order.is_empty() => Some(Key::new(cursor.values.clone())),
            _ => None,
        };
        let batches = self.batches(after.as_ref());
        let Some(mut page) = self.run_on_batches(batches, ScanExtent::WholeTable)? else {
            return Ok(None);
        };
        // The scan has started at the cursor, but the count includes the earlier pages.
        if after.is_some()
            && query.count
            && let Some(predicate) = self.compile_predicate(query.filter.as_ref())
        {
            let batches = self.batches(None);
            let matches = self.first_in_key_order(batches, &predicate, 0, MatchCount::Needed)?;
            page.count = Some(matches.count);
        }
        Ok(Some(page))
    }

    /// Runs the query on the entities that an index finds.
    pub(super) fn run_on_lookup(&self, lookup: IndexLookup<'_>) -> Eval<Option<Page>> {
        if !self.query.transformations.is_empty() || self.query.cursor.is_some() {
            return Ok(None);
        }
        let ranges = self.table.blocks_with_values(lookup.index, lookup.values);
        let batches = ranges.map(|range| EntityBatch::new(self.table, range));
        self.run_on_batches(batches, ScanExtent::IndexLookup)
    }

    /// Runs a query that has no transformations.
    fn run_on_batches(
        &self,
        batches: impl Iterator<Item = EntityBatch<'a>>,
        extent: ScanExtent,
    ) -> Eval<Option<Page>> {
        let query = self.query;
        // A cursor that has a digest is resolved from its member, which a scan might discard.
        let cursor = query.cursor.as_ref();
        let has_digest = cursor.is_some_and(|cursor| cursor.digest.is_some());
        if has_digest || !matches!(query.tie_break, TieBreak::Key(_)) {
            return Ok(None);
        }
        let Some(sort_fields) = self.sort_fields() else {
            return Ok(None);
        };
        let Some(predicate) = self.compile_predicate(query.filter.as_ref()) else {
            return Ok(None);
        };
        let matches = if let Some(&sort_field) = sort_fields.first() {
            if extent == ScanExtent::WholeTable
                && !query.count
                && let Some(rows) = self.first_by_sorted_index(&predicate, sort_field)?
            {
                ScanMatches { rows, count: 0 }
            } else {
                self.first_by_sort_field(batches, &predicate, sort_field)?
            }
        } else {
            let match_count = if query.count {
                MatchCount::Needed
            } else {
                MatchCount::NotNeeded
            };
            self.first_in_key_order(batches, &predicate, query.fetch_limit(), match_count)?
        };
        let members: Vec<_> = matches.rows.into_iter().map(Value::borrow_shared).collect();
        let input = MemberSource::Values(&members);
        let page = self.evaluator.take_page(input, query, self.scope)?;
        Ok(Some(Page {
            count: query.count.then_some(matches.count),
            ..page
        }))
    }

    /// The entities of the table in key order, from the start or after a key.
    fn batches(&self, after: Option<&Key>) -> impl Iterator<Item = EntityBatch<'a>> + use<'a> {
        let table = self.table;
        table
            .blocks_after(after)
            .map(|range| EntityBatch::new(table, range))
    }

    /// The fields of `$orderby`, or `None` if it sorts by anything but plain fields.
    fn sort_fields(&self) -> Option<Vec<SortField>> {
        let member_variable = self.scope.next_variable();
        let sort_fields = self.query.order.iter().map(|key| {
            Some(SortField {
                field: plain_field(&key.by, member_variable)?,
                direction: SortDirection::of(key),
            })
        });
        sort_fields.collect()
    }

    /// Compiles the steps and a filter into one predicate, unless one of them is too complex.
    fn compile_predicate(&self, filter: Option<&'a BoundExpr>) -> Option<BatchPredicate<'a>> {
        let member_variable = self.scope.next_variable();
        let compile_filter = |filter| BatchPredicate::where_true(filter, member_variable);
        let compile_step = |step: &'a PathStep| match step {
            // A row rule has a scope of its own, in which the entity is the only variable.
            PathStep::RowRule(rule) => BatchPredicate::where_true(rule, 0),
            PathStep::Filter(condition) => compile_filter(condition),
            PathStep::Cast(ty) => Some(BatchPredicate::InstanceOf(*ty)),
            _ => None,
        };
        let steps = self.steps.iter().map(compile_step);
        let predicates = steps.chain(filter.map(compile_filter));
        predicates.collect::<Option<_>>().map(BatchPredicate::All)
    }

    /// Finds the first `limit` entities that pass a predicate.
    fn first_in_key_order(
        &self,
        batches: impl Iterator<Item = EntityBatch<'a>>,
        predicate: &BatchPredicate<'_>,
        limit: usize,
        match_count: MatchCount,
    ) -> Eval<ScanMatches<'a>> {
        let mut rows = Vec::new();
        let mut count = 0;
        for batch in batches {
            if rows.len() >= limit && match_count == MatchCount::NotNeeded {
                break;
            }
            let passed = predicate.filter(self.evaluator, batch, batch.all())?;
            count += passed.count_ones() as usize;
            rows.extend(batch.rows(passed).take(limit - rows.len()));
        }
        Ok(ScanMatches { rows, count })
    }
}
