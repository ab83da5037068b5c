//! Runs a query on a collection: filters, counts and sorts the members, and takes one page.

use std::borrow::Cow;

use super::candidates::{Candidate, Candidates};
use super::evaluate::Evaluator;
use super::passes::{Eval, RowLoop};
use super::scan::{ColumnScan, IndexLookup};
use super::scope::{CurrentCollection, MemberSource, Scope};
use super::steps::plain_field;
use crate::backend::EntityTable;
use crate::engine::data::Page;
use crate::error::{Code, Result};
use crate::plan::{PathStep, QueryPlan, TieBreak};
use crate::value::{Key, Value};

/// What is left of a collection after the filter of a query.
pub(super) struct FilteredMembers<'a> {
    pub(super) candidates: Candidates<'a>,
    /// How many members pass the filter. It is complete only if the query asks for a count.
    pub(super) count: usize,
}

/// Fails if a query continues pages that a store has sorted by its own collation.
pub(in crate::engine) fn check_cursor_order(query: &QueryPlan) -> Result<()> {
    if query
        .cursor
        .as_ref()
        .is_some_and(|cursor| cursor.is_collated)
    {
        let message = "The database cannot continue in the order of the earlier pages; \
            start again from the first page";
        return Err(Code::Gone.error(message));
    }
    Ok(())
}

impl<'a> Evaluator<'a> {
    /// Narrows a collection by the steps of a path, and runs a query on the result.
    pub(in crate::engine) fn query(
        self,
        input: MemberSource<'a>,
        steps: &'a [PathStep],
        query: &'a QueryPlan,
        scope: Scope<'a>,
    ) -> Eval<Page> {
        self.spend(16)?;
        check_cursor_order(query)?;
        if let MemberSource::Table(table) = input
            && let Some(page) = ColumnScan::new(self, table, steps, query, scope).run_on_table()?
        {
            return Ok(page);
        }
        if steps.is_empty() && query.transformations.is_empty() {
            return self.take_page(input, query, scope);
        }
        self.spend(input.len())?;
        self.need_memory(input.len().saturating_mul(size_of::<Value<'_>>()))?;
        let all = Value::Collection(input.iter(None).collect());
        let narrowed = steps
            .iter()
            .try_fold(all, |value, step| self.apply_step(value, step, scope))?;
        let transformed = self.transform(narrowed.into_members(), &query.transformations, scope)?;
        self.take_page(MemberSource::Values(&transformed), query, scope)
    }

    /// Runs a query on the entities that an index of a table finds. The result is `None` if a
    /// [`ColumnScan`] cannot run the query.
    pub(in crate::engine) fn query_by_index(
        self,
        table: &'a EntityTable,
        lookup: IndexLookup<'_>,
        steps: &'a [PathStep],
        query: &'a QueryPlan,
        scope: Scope<'a>,
    ) -> Eval<Option<Page>> {
        ColumnScan::new(self, table, steps, query, scope).run_on_lookup(lookup)
    }

    /// Applies all of a query but its transformations.
    pub(super) fn take_page(
        self,
        input: MemberSource<'a>,
        query: &'a QueryPlan,
        scope: Scope<'a>,
    ) -> Eval<Page> {
        let page_length = query.max_page_length();
        let may_continue = query.may_continue();
        let fetch_limit = query.fetch_limit();
        let is_plain_slice = query.filter.is_none()
            && query.order.is_empty()
            && query.cursor.is_none()
            && !may_continue
            && !matches!(query.tie_break, TieBreak::Values(_));
        if is_plain_slice {
            let mut members = Vec::with_capacity(page_length.min(input.len()));
            self.spend(fetch_limit.min(input.len()))?;
            let slice = input.iter(None).skip(query.skip).take(page_length);
            members.extend(slice.map(Value::into_owned));
            return Ok(Page {
                members,
                count: query.count.then(|| input.len()),
                next: None,
            });
        }

        let collection = CurrentCollection::new(input);
        let scope = scope.with_collection(&collection);
        let FilteredMembers { candidates, count } =
            self.collect_candidates(input, Candidates::new(query, 0), fetch_limit, scope)?;
        let chosen = candidates.first_in_order(fetch_limit)?;
        let chosen = chosen.get(query.skip..).unwrap_or_default();
        let next = if may_continue && chosen.len() > page_length {
            let last = page_length.checked_sub(1).and_then(|last| chosen.get(last));
            last.map(|last| candidates.cursor_after(*last))
        } else {
            None
        };
        let members = chosen
            .iter()
            .take(page_length)
            .filter_map(|candidate| candidates.members.get(*candidate))
            .map(|candidate| candidate.member.clone().into_owned());
        Ok(Page {
            members: members.collect(),
            count: query.count.then_some(count),
            next,
        })
    }

    /// Filters and counts the members, and evaluates their sort values. If the input needs no
    /// sorting, only the first `fetch_limit` members after the cursor are kept.
    pub(super) fn collect_candidates(
        self,
        input: MemberSource<'a>,
        mut candidates: Candidates<'a>,
        fetch_limit: usize,
        scope: Scope<'a>,
    ) -> Eval<FilteredMembers<'a>> {
        let query = candidates.query;
        let is_in_order = candidates.sort_columns.is_empty();
        let must_count = query.count && query.filter.is_some();
        let start = match &query.cursor {
            Some(cursor) if is_in_order => InputStart::at_cursor(input, query, &cursor.values),
            _ => InputStart::default(),
        };
        let mut row_loop = RowLoop::default();
        let mut count = 0;
        let mut total_bytes = 0;
        for (position, member) in input.iter(start.seek_after.as_ref()).enumerate() {
            let has_enough =
                fetch_limit == 0 || (is_in_order && candidates.members.len() >= fetch_limit);
            if has_enough && !must_count {
                break;
            }
            if let Some(filter) = &query.filter {
                let verdict = self.is_true(filter, scope.with_variable(&member));
                if row_loop.attempt(verdict)? != Some(true) {
                    continue;
                }
            }
            count += 1;
            if has_enough {
                continue;
            }
            for column in &candidates.sort_columns {
                let value = match plain_field(column.expr, scope.next_variable()) {
                    Some(field) => Ok(member.read_property(|instance| instance.get(field))),
                    None => self
                        .evaluate(column.expr, scope.with_variable(&member))
                        .map(Value::into_owned),
                };
                let value = row_loop.attempt(value)?.unwrap_or_default();
                self.spend(4)?;
                // A borrowed string takes no more memory than null does.
                let counted = match value {
                    Value::String(Cow::Borrowed(_)) => &Value::Null,
                    _ => &value,
                };
                self.count_bytes(&mut total_bytes, counted)?;
                candidates.sort_values.push(value);
            }
            let position = candidates.first_position + position;
            candidates.members.push(Candidate { position, member });
            if let Some(cursor_values) = start.discard_through {
                let newest = candidates.members.len() - 1;
                if Value::total_cmp_lists(&candidates.cursor_values(newest), cursor_values).is_le()
                {
                    candidates.members.pop();
                }
            }
        }
        row_loop.finish()?;
        if query.filter.is_none() {
            count = input.len();
        }
        Ok(FilteredMembers { candidates, count })
    }
}

/// How the members before the cursor are passed over, in an input that needs no sorting.
#[derive(Default)]
struct InputStart<'a> {
    /// The key after which a table starts, so that the earlier entities are not visited.
    seek_after: Option<Key>,
    /// The values of the cursor, if the earlier members are visited and must be discarded.
    discard_through: Option<&'a [Value<'static>]>,
}

impl<'a> InputStart<'a> {
    fn at_cursor(
        input: MemberSource<'_>,
        query: &QueryPlan,
        cursor_values: &'a [Value<'static>],
    ) -> Self {
        let must_visit_all = query.count && query.filter.is_some();
        let can_seek = matches!(input, MemberSource::Table(_))
            && matches!(query.tie_break, TieBreak::Key(_))
            && !must_visit_all;
        if can_seek {
            Self {
                seek_after: Some(Key::new(cursor_values.to_vec())),
                discard_through: None,
            }
        } else {
            Self {
                seek_after: None,
                discard_through: Some(cursor_values),
            }
        }
    }
}
