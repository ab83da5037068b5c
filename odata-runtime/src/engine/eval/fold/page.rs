//! Takes one page from members that arrive in batches.

use super::HeldSize;
use super::leaders::Leaders;
use crate::engine::data::Page;
use crate::engine::eval::candidates::Candidates;
use crate::engine::eval::evaluate::Evaluator;
use crate::engine::eval::passes::Eval;
use crate::engine::eval::scope::{CurrentCollection, MemberSource, Scope};
use crate::engine::eval::transform::SortedMember;
use crate::model::Model;
use crate::plan::{Cursor, QueryPlan};
use crate::value::Value;

/// Applies all of a query but its transformations. The query must not read `$these`, and its cursor
/// must have all its values.
pub(in crate::engine) struct PageFold<'p> {
    query: &'p QueryPlan,
    /// Whether the members arrive in the order of the query.
    is_in_order: bool,
    /// The members that may be on the page. Their sort values are those of a cursor.
    leaders: Leaders,
    /// How many members have been left out for `$skip`. That is done at once if they are in order.
    skipped: usize,
    /// How many members have arrived.
    position: usize,
    /// How many members have passed the filter.
    count: usize,
}

/// What a [`PageFold`] needs of one batch.
pub(in crate::engine) struct PageExtract {
    /// The first members after the cursor, in order.
    first: Vec<SortedMember<'static>>,
    length: usize,
    count: usize,
}

impl<'p> PageFold<'p> {
    /// `is_sorted` says that the members arrive sorted by `$orderby` and the tie-break.
    pub(in crate::engine) fn new(query: &'p QueryPlan, is_sorted: bool) -> Self {
        let directions = Candidates::new(query, 0).directions();
        let is_in_order = is_sorted || directions.is_empty();
        let limit = match query.fetch_limit() {
            limit if is_in_order && limit < usize::MAX => limit - query.skip,
            limit => limit,
        };
        Self {
            query,
            is_in_order,
            leaders: Leaders::new(directions, limit),
            skipped: 0,
            position: 0,
            count: 0,
        }
    }

    /// How many more members could get onto the page or before it.
    fn wanted(&self) -> usize {
        let found = if self.is_in_order {
            self.skipped + self.leaders.members().len()
        } else {
            0
        };
        self.query.fetch_limit().saturating_sub(found)
    }

    /// Whether no later member can change the page or its count.
    pub(in crate::engine) fn is_complete(&self) -> bool {
        !self.query.count && self.wanted() == 0
    }

    pub(in crate::engine) fn extract<'a>(
        &'a self,
        evaluator: Evaluator<'a>,
        batch: &'a [Value<'a>],
        scope: Scope<'a>,
    ) -> Eval<PageExtract> {
        let input = MemberSource::Values(batch);
        // The collection only serves to evaluate constant parts once for the batch.
        let collection = CurrentCollection::new(input);
        let scope = scope.with_collection(&collection);
        let candidates = Candidates::new(self.query, self.position);
        let filtered = evaluator.collect_candidates(input, candidates, self.wanted(), scope)?;
        let candidates = filtered.candidates;
        let to_sorted = |candidate: usize| {
            let values = candidates.cursor_values(candidate).into_iter();
            Some(SortedMember {
                sort_values: values.map(Value::into_owned).collect(),
                member: candidates
                    .members
                    .get(candidate)?
                    .member
                    .clone()
                    .into_owned(),
            })
        };
        let first = candidates.first_in_order(self.wanted())?;
        Ok(PageExtract {
            first: first.into_iter().filter_map(to_sorted).collect(),
            length: batch.len(),
            count: filtered.count,
        })
    }

    pub(in crate::engine) fn absorb(
        &mut self,
        model: &Model,
        extract: PageExtract,
        size: &mut HeldSize,
    ) {
        self.position += extract.length;
        self.count += extract.count;
        let to_skip = if self.is_in_order {
            (self.query.skip - self.skipped).min(extract.first.len())
        } else {
            0
        };
        self.skipped += to_skip;
        let members = extract.first.into_iter().skip(to_skip);
        self.leaders.extend(model, members, size);
    }

    pub(in crate::engine) fn finish(self) -> Page {
        let query = self.query;
        let page_length = query.max_page_length();
        let mut sorted = self.leaders.into_sorted();
        sorted.drain(..(query.skip - self.skipped).min(sorted.len()));
        let has_next_page = query.may_continue() && sorted.len() > page_length;
        sorted.truncate(page_length);
        let last = sorted.last().filter(|_| has_next_page);
        Page {
            next: last.map(|last| Cursor::new(last.sort_values.clone(), query.order.len())),
            count: query.count.then_some(self.count),
            members: sorted.into_iter().map(|sorted| sorted.member).collect(),
        }
    }
}

impl<'a> Evaluator<'a> {
    /// Looks in a batch for the member that a cursor with a digest points to, and gives all the
    /// values of that cursor. `position` is the number of members before the batch.
    pub(in crate::engine) fn find_cursor_values(
        self,
        query: &'a QueryPlan,
        batch: &'a [Value<'a>],
        position: usize,
        scope: Scope<'a>,
    ) -> Eval<Option<Vec<Value<'static>>>> {
        let input = MemberSource::Values(batch);
        let candidates = Candidates::new(query, position);
        let filtered = self.collect_candidates(input, candidates, usize::MAX, scope)?;
        let cursor = query.cursor.as_ref();
        let values = cursor.and_then(|cursor| filtered.candidates.resolve_cursor(cursor).ok());
        Ok(values.map(|values| values.into_iter().map(Value::into_owned).collect()))
    }
}
