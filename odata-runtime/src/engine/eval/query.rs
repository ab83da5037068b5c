//! Runs a query on a collection: filter, count, order, and one page.

use std::borrow::Cow;
use std::cmp::Ordering;

use super::evaluate::{CurrentCollection, Evaluator, MemberSource, Scope};
use super::passes::{Eval, RowLoop};
use crate::engine::data::Page;
use crate::error::{Code, Result};
use crate::plan::{BoundExpr, Cursor, PathStep, QueryPlan, TieBreak};
use crate::value::{Key, Value, digest};

pub(in crate::engine) fn anchor_gone() -> crate::ODataError {
    Code::Gone
        .error("The member that this page follows has changed; start again from the first page")
}

/// The members that have passed the filter, with their sort values.
struct Candidates<'a> {
    query: &'a QueryPlan,
    /// The expressions of the order and of the tie, and whether each is descending.
    columns: Vec<(&'a BoundExpr, bool)>,
    /// One run of `columns.len()` for each member.
    values: Vec<Value<'a>>,
    /// Each with its position in the input.
    members: Vec<(usize, Value<'a>)>,
}

impl<'a> Candidates<'a> {
    fn new(query: &'a QueryPlan) -> Self {
        let tie = if let TieBreak::Values(values) = &query.tie_break {
            values.as_slice()
        } else {
            &[]
        };
        let columns = query
            .order
            .iter()
            .map(|order| (&order.by, order.descending))
            .chain(tie.iter().map(|by| (by, false)));
        Self {
            query,
            columns: columns.collect(),
            values: Vec::new(),
            members: Vec::new(),
        }
    }

    fn sort_values(&self, candidate: usize) -> &[Value<'a>] {
        self.values
            .get(candidate * self.columns.len()..(candidate + 1) * self.columns.len())
            .unwrap_or_default()
    }

    fn compare(&self, left: &[Value<'_>], right: &[Value<'_>]) -> Ordering {
        let descending = self
            .columns
            .iter()
            .map(|(_, descending)| *descending)
            .chain(std::iter::repeat(false));
        let mut orders =
            left.iter()
                .zip(right)
                .zip(descending)
                .map(|((left, right), descending)| {
                    if descending {
                        right.total_cmp(left)
                    } else {
                        left.total_cmp(right)
                    }
                });
        orders
            .find(|order| order.is_ne())
            .unwrap_or(Ordering::Equal)
    }

    /// All the values that place a candidate, as a cursor has them.
    fn place(&self, candidate: usize) -> Vec<Value<'_>> {
        let mut place: Vec<_> = self
            .sort_values(candidate)
            .iter()
            .map(Value::borrowed)
            .collect();
        match (&self.query.tie_break, self.members.get(candidate)) {
            (TieBreak::Position, Some((position, _))) => {
                place.push(Value::Integer(*position as i64))
            }
            (TieBreak::Key(fields), Some((_, member))) => place.extend(
                fields
                    .iter()
                    .map(|field| member.read_property(|instance| instance.get(*field))),
            ),
            _ => {}
        }
        place
    }

    /// The values of a cursor, with those that it has left out read from the member that it stopped at.
    fn resume_at(&'a self, cursor: &'a Cursor) -> Result<Vec<Value<'a>>> {
        let Some(wanted) = &cursor.digest else {
            return Ok(cursor.values.iter().map(Value::borrowed).collect());
        };
        let is_anchor = |place: &Vec<Value<'_>>| {
            place
                .split_at_checked(self.query.order.len())
                .is_some_and(|(order, tie)| {
                    Value::total_cmp_lists(tie, &cursor.values).is_eq() && digest(order) == *wanted
                })
        };
        let anchor = (0..self.members.len())
            .map(|candidate| self.place(candidate))
            .find(is_anchor);
        anchor.ok_or_else(anchor_gone)
    }

    /// The first `wanted` candidates after the cursor, in order.
    fn first(&self, wanted: usize) -> Result<Vec<usize>> {
        let mut chosen: Vec<_> = (0..self.members.len()).collect();
        if self.columns.is_empty() {
            return Ok(chosen);
        }
        if let Some(cursor) = &self.query.cursor {
            let after = self.resume_at(cursor)?;
            chosen.retain(|candidate| {
                self.compare(self.sort_values(*candidate), &after)
                    .then_with(|| self.compare(&self.place(*candidate), &after))
                    .is_gt()
            });
        }
        let order = |left: &usize, right: &usize| {
            self.compare(self.sort_values(*left), self.sort_values(*right))
                .then(left.cmp(right))
        };
        if wanted < chosen.len() {
            chosen.select_nth_unstable_by(wanted, order);
            chosen.truncate(wanted);
        }
        chosen.sort_unstable_by(order);
        Ok(chosen)
    }
}

impl<'a> Evaluator<'a> {
    pub(in crate::engine) fn query(
        self,
        input: MemberSource<'a>,
        steps: &'a [PathStep],
        query: &'a QueryPlan,
        scope: Scope<'a>,
    ) -> Eval<Page> {
        self.spend(16)?;
        if let MemberSource::Table(table) = input
            && let Some(page) = self.scan_table(table, steps, query, scope)?
        {
            return Ok(page);
        }
        if steps.is_empty() && query.transformations.is_empty() {
            return self.page(input, query, scope);
        }
        self.spend(input.len())?;
        let all = Value::Collection(input.iter(None).collect());
        let narrowed = steps
            .iter()
            .try_fold(all, |value, step| self.step(value, step, scope))?;
        let transformed = self.transform(narrowed.into_members(), &query.transformations, scope)?;
        self.page(MemberSource::Values(&transformed), query, scope)
    }

    pub(in crate::engine) fn page(
        self,
        input: MemberSource<'a>,
        query: &'a QueryPlan,
        scope: Scope<'a>,
    ) -> Eval<Page> {
        let (size, may_continue, wanted) = (
            query.max_page_length(),
            query.may_continue(),
            query.fetch_limit(),
        );
        if query.filter.is_none()
            && query.order.is_empty()
            && query.cursor.is_none()
            && !may_continue
            && !matches!(query.tie_break, TieBreak::Values(_))
        {
            let mut members = Vec::with_capacity(size.min(input.len()));
            self.spend(wanted.min(input.len()))?;
            members.extend(
                input
                    .iter(None)
                    .skip(query.skip)
                    .take(size)
                    .map(Value::into_owned),
            );
            return Ok(Page {
                members,
                count: query.count.then(|| input.len()),
                next: None,
            });
        }
        let these = CurrentCollection::new(input);
        let (candidates, count) = self.candidates(query, wanted, scope.over(&these), input)?;
        let chosen = candidates.first(wanted)?;
        let chosen = chosen.get(query.skip..).unwrap_or_default();
        let last = size
            .checked_sub(1)
            .and_then(|last| chosen.get(last))
            .filter(|_| may_continue && chosen.len() > size);
        let next = last.map(|last| {
            Cursor::new(
                candidates
                    .place(*last)
                    .into_iter()
                    .map(Value::into_owned)
                    .collect(),
                query.order.len(),
            )
        });
        let members = chosen
            .iter()
            .take(size)
            .filter_map(|chosen| candidates.members.get(*chosen));
        Ok(Page {
            members: members
                .map(|(_, member)| member.clone().into_owned())
                .collect(),
            count: query.count.then_some(count),
            next,
        })
    }

    /// Filters and counts. Where the input is in order already, it keeps `wanted` members from the cursor on.
    fn candidates(
        self,
        query: &'a QueryPlan,
        wanted: usize,
        scope: Scope<'a>,
        input: MemberSource<'a>,
    ) -> Eval<(Candidates<'a>, usize)> {
        let mut candidates = Candidates::new(query);
        let in_order = candidates.columns.is_empty();
        let must_count = query.count && query.filter.is_some();
        let after = query
            .cursor
            .as_ref()
            .filter(|_| in_order)
            .map(|cursor| &cursor.values);
        let seek = after
            .filter(|_| !must_count && matches!(query.tie_break, TieBreak::Key(_)))
            .map(|values| Key::new(values.clone()));
        // A table starts at the cursor by itself.
        let after = after.filter(|_| seek.is_none() || !matches!(input, MemberSource::Table(_)));
        let (mut rows, mut count, mut held) = (RowLoop::default(), 0, 0);
        for (position, member) in input.iter(seek.as_ref()).enumerate() {
            let enough = wanted == 0 || (in_order && candidates.members.len() >= wanted);
            if enough && !must_count {
                break;
            }
            if let Some(filter) = &query.filter
                && rows.attempt(self.holds(filter, scope.with(&member)))? != Some(true)
            {
                continue;
            }
            count += 1;
            if enough {
                continue;
            }
            for (by, _) in &candidates.columns {
                let value = match by {
                    BoundExpr::Path(crate::plan::PathStart::Variable(slot), steps)
                        if scope.next() == *slot =>
                    {
                        match steps.as_slice() {
                            [PathStep::Field(field)] => {
                                Some(member.read_property(|instance| instance.get(*field)))
                            }
                            _ => None,
                        }
                    }
                    _ => None,
                };
                let value = value.map_or_else(
                    || {
                        self.evaluate(by, scope.with(&member))
                            .map(Value::into_owned)
                    },
                    Ok,
                );
                let value = rows.attempt(value)?.unwrap_or_default();
                self.spend(4)?;
                self.hold(
                    &mut held,
                    if let Value::String(Cow::Borrowed(_)) = value {
                        &Value::Null
                    } else {
                        &value
                    },
                )?;
                candidates.values.push(value);
            }
            candidates.members.push((position, member));
            if after.is_some_and(|after| {
                Value::total_cmp_lists(&candidates.place(candidates.members.len() - 1), after)
                    .is_le()
            }) {
                candidates.members.pop();
            }
        }
        rows.finish()?;
        Ok((
            candidates,
            if query.filter.is_some() {
                count
            } else {
                input.len()
            },
        ))
    }
}
