//! Sorts the members that have passed the filter of a query, and finds those after its cursor.

use std::cmp::Ordering;

use super::compare::{SortDirection, compare_sort_values};
use crate::error::{Code, ODataError, Result};
use crate::plan::{BoundExpr, Cursor, QueryPlan, TieBreak};
use crate::value::{Value, digest};

/// The members that may be on the page, with their sort values. A candidate is identified by its
/// index in `members`.
pub(super) struct Candidates<'a> {
    pub(super) query: &'a QueryPlan,
    /// How many members of the query's input come before those that are looked at.
    pub(super) first_position: usize,
    /// The expressions of `$orderby`, followed by those of the tie-break.
    pub(super) sort_columns: Vec<SortColumn<'a>>,
    /// The sort values of all candidates, one value for each sort column, in one allocation.
    pub(super) sort_values: Vec<Value<'a>>,
    pub(super) members: Vec<Candidate<'a>>,
}

pub(super) struct SortColumn<'a> {
    pub(super) expr: &'a BoundExpr,
    direction: SortDirection,
}

pub(super) struct Candidate<'a> {
    /// The position of the member in the input of the query.
    pub(super) position: usize,
    pub(super) member: Value<'a>,
}

/// The error for a cursor that cannot be resumed, because the last member of the previous page is
/// gone or has other sort values.
pub(in crate::engine) fn cursor_member_changed() -> ODataError {
    Code::Gone
        .error("The member that this page follows has changed; start again from the first page")
}

impl<'a> Candidates<'a> {
    pub(super) fn new(query: &'a QueryPlan, first_position: usize) -> Self {
        let tie_break_exprs = match &query.tie_break {
            TieBreak::Values(exprs) => exprs.as_slice(),
            _ => &[],
        };
        let order_columns = query.order.iter().map(|key| SortColumn {
            expr: &key.by,
            direction: SortDirection::of(key),
        });
        let tie_break_columns = tie_break_exprs.iter().map(|expr| SortColumn {
            expr,
            direction: SortDirection::Ascending,
        });
        Self {
            query,
            first_position,
            sort_columns: order_columns.chain(tie_break_columns).collect(),
            sort_values: Vec::new(),
            members: Vec::new(),
        }
    }

    pub(super) fn directions(&self) -> Vec<SortDirection> {
        let columns = self.sort_columns.iter();
        columns.map(|column| column.direction).collect()
    }

    /// The first `limit` candidates after the cursor, in order. Without sort columns this is all
    /// candidates, since the cursor and the limit have been applied while they were collected.
    pub(super) fn first_in_order(&self, limit: usize) -> Result<Vec<usize>> {
        let mut chosen: Vec<_> = (0..self.members.len()).collect();
        if self.sort_columns.is_empty() {
            return Ok(chosen);
        }
        if let Some(cursor) = &self.query.cursor {
            let after = self.resolve_cursor(cursor)?;
            chosen.retain(|candidate| {
                self.compare(self.sort_values_of(*candidate), &after)
                    .then_with(|| self.compare(&self.cursor_values(*candidate), &after))
                    .is_gt()
            });
        }
        let order = |left: &usize, right: &usize| {
            self.compare(self.sort_values_of(*left), self.sort_values_of(*right))
                .then(left.cmp(right))
        };
        if limit < chosen.len() {
            chosen.select_nth_unstable_by(limit, order);
            chosen.truncate(limit);
        }
        chosen.sort_unstable_by(order);
        Ok(chosen)
    }

    /// The cursor of a page that ends with this candidate.
    pub(super) fn cursor_after(&self, candidate: usize) -> Cursor {
        let values = self.cursor_values(candidate).into_iter();
        let values = values.map(Value::into_owned).collect();
        Cursor::new(values, self.query.order.len())
    }

    /// The values that a cursor has for a candidate: the sort values, and then the tie-break.
    pub(super) fn cursor_values(&self, candidate: usize) -> Vec<Value<'_>> {
        let sort_values = self.sort_values_of(candidate);
        let mut values: Vec<_> = sort_values.iter().map(Value::borrowed).collect();
        match (&self.query.tie_break, self.members.get(candidate)) {
            (TieBreak::Position, Some(Candidate { position, .. })) => {
                values.push(Value::Integer(*position as i64));
            }
            (TieBreak::Key(fields), Some(Candidate { member, .. })) => {
                let read = |field: &usize| member.read_property(|instance| instance.get(*field));
                values.extend(fields.iter().map(read));
            }
            _ => {}
        }
        values
    }

    fn sort_values_of(&self, candidate: usize) -> &[Value<'a>] {
        let width = self.sort_columns.len();
        self.sort_values
            .get(candidate * width..(candidate + 1) * width)
            .unwrap_or_default()
    }

    /// Orders two lists of sort values or cursor values. Values beyond the sort columns ascend.
    fn compare(&self, left: &[Value<'_>], right: &[Value<'_>]) -> Ordering {
        let directions = self
            .sort_columns
            .iter()
            .map(|column| column.direction)
            .chain(std::iter::repeat(SortDirection::Ascending));
        compare_sort_values(left, right, directions)
    }

    /// All the values of a cursor. If the cursor has only a digest of its sort values, they are
    /// read from the member that the previous page ended with.
    pub(super) fn resolve_cursor(&'a self, cursor: &'a Cursor) -> Result<Vec<Value<'a>>> {
        let Some(expected_digest) = &cursor.digest else {
            return Ok(cursor.values.iter().map(Value::borrowed).collect());
        };
        let matches_cursor = |values: &Vec<Value<'_>>| {
            let halves = values.split_at_checked(self.query.order.len());
            halves.is_some_and(|(sort_values, tie_break)| {
                Value::total_cmp_lists(tie_break, &cursor.values).is_eq()
                    && digest(sort_values) == *expected_digest
            })
        };
        (0..self.members.len())
            .map(|candidate| self.cursor_values(candidate))
            .find(matches_cursor)
            .ok_or_else(cursor_member_changed)
    }
}
