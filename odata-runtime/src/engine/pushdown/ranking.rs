//! Has the store sort and take ranges, for `orderby`, `skip`, `top`, `topcount` and `bottomcount`.
//!
//! A sort alone changes no query: it is remembered until a range needs it. A range of entities
//! becomes a filter, so that whatever follows still sees rows of the table.

use super::group::GroupShape;
use super::split::SplitQuery;
use crate::plan::{Ranking, RowRange, SortKey, Transformation};
use crate::store::{self, Expr, Lock, Node, Part, Sort};

/// The most ranges and groupings that one query nests.
const MAX_STAGES: usize = 8;

impl<'a> SplitQuery<'a> {
    /// Whether the query as it stands can be nested in another.
    pub(super) fn can_add_stage(&self) -> bool {
        self.is_exact && self.store_query.parents.is_none() && self.stages < MAX_STAGES
    }

    /// Pushes down the ranking that a sequence starts with, and gives the rest of the sequence.
    /// The result is `None`, and nothing has changed, if the store cannot take the ranking.
    pub(super) fn split_ranking(
        &mut self,
        sequence: &'a [Transformation],
    ) -> Option<&'a [Transformation]> {
        let ranking = Ranking::at_start_of(sequence)?;
        let mut ranked = self.clone();
        ranked.input_order = ranked.sorted_by(ranking.sort_keys)?;
        if !ranking.range.keeps_all() {
            ranked.keep_range(ranked.input_order.clone(), ranking.range, Vec::new())?;
        }
        // Whatever is left to the evaluator gets its members in key order, and must sort them.
        if !ranking.sort_keys.is_empty() {
            let sort = Transformation::OrderBy(ranking.sort_keys.to_vec());
            ranked.leading_transformations.push(sort);
        }
        *self = ranked;
        Some(ranking.rest)
    }

    /// If the next transformation takes only the first members of each group, has the store leave
    /// out the others. The evaluator then runs that transformation on what is left.
    pub(super) fn narrowed_to_first_of_groups(&self) -> Option<Self> {
        let next = self.later_transformations.first()?;
        let (Transformation::GroupBy(groupings, per_group), None) = (next, GroupShape::of(next))
        else {
            return None;
        };
        let Ranking {
            sort_keys, range, ..
        } = Ranking::at_start_of(per_group)?;
        let range = RowRange {
            skip: 0,
            limit: Some(range.end()?),
        };
        let mut narrowed = self.clone();
        let mut partitions = Vec::new();
        for grouping in groupings {
            partitions.extend(narrowed.translator.grouping(grouping)?);
        }
        if self.groups.is_some() || partitions.iter().any(Expr::can_fail) {
            return None;
        }
        let order = narrowed.sorted_by(sort_keys)?;
        narrowed.keep_range(order, range, partitions)?;
        Some(narrowed)
    }

    /// The order of the rows once they are also sorted by some keys.
    fn sorted_by(&mut self, sort_keys: &[SortKey]) -> Option<Vec<Sort>> {
        let mut order = Vec::new();
        for key in sort_keys {
            if !self.is_exact || key.by.uses_current_collection() {
                return None;
            }
            let by = self.translator.value(&key.by)?;
            if by.can_fail() && !self.probe_for_failure(Some(by.clone())) {
                return None;
            }
            order.push(Sort {
                by,
                descending: key.descending,
            });
        }
        order.extend_from_slice(&self.input_order);
        Some(order)
    }

    /// Makes the store's query keep only a range of its rows, or of each partition of them.
    fn keep_range(
        &mut self,
        mut order: Vec<Sort>,
        range: RowRange,
        partitions: Vec<Expr>,
    ) -> Option<()> {
        if let Some(groups) = &self.groups {
            order.extend_from_slice(&groups.order);
        }
        if !self.can_add_stage() || !self.can_push(Part::Order(&order)) {
            return None;
        }
        // A store stops at the end of the range, whereas the evaluator filters every row.
        let has_fallible_filter = self.store_query.rows.filters.iter().any(Expr::can_fail);
        if has_fallible_filter && !self.probe_for_failure(None) {
            return None;
        }
        let ranged = store::Query {
            columns: Some(Vec::new()),
            order: Some(order),
            skip: range.skip,
            limit: range.limit,
            enough: usize::MAX,
            lock: Lock::None,
            ..self.store_query.clone()
        };
        let is_accepted = if self.groups.is_some() {
            self.store_query.rows = ranged.as_source().rows;
            self.can_push(Part::Source(&self.store_query.rows.source))
        } else {
            let is_in_range = Expr::condition(Node::Ranked(Box::new(ranged), partitions));
            let is_accepted = self.can_push(Part::Filter(&is_in_range));
            self.store_query.rows.filters = vec![is_in_range];
            is_accepted
        };
        self.stages += 1;
        is_accepted.then_some(())
    }
}
