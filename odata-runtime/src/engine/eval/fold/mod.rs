//! Runs a sequence of transformations on members that arrive in batches, and keeps only what the
//! result needs: the first members of a sort, the totals of an aggregate, or those of each group.
//!
//! A pass of the evaluator may be repeated, so it must change nothing. Each batch therefore takes
//! two steps. A pass makes an [`Extract`] of the batch, and then the [`FoldState`] absorbs that.

mod leaders;
mod page;
mod total;

use std::collections::BTreeMap;
use std::sync::Arc;

use leaders::Leaders;
pub(in crate::engine) use page::PageFold;
use total::{Operands, Total};

use super::budget::approximate_size;
use super::evaluate::Evaluator;
use super::group::{GroupingValue, label_results};
use super::passes::{Eval, each_row};
use super::scope::Scope;
use super::transform::SortedMember;
use crate::engine::request::Session;
use crate::error::Result;
use crate::plan::{Aggregation, Grouping, Ranking, SortKey, Transformation};
use crate::value::{Key, Record, Value};

/// What a group takes beside its values and its totals.
const GROUP_OVERHEAD: usize = 256;

/// A sequence of transformations, divided into what is done with each batch and what is done at the
/// end.
pub(in crate::engine) struct Fold<'p> {
    /// The leading transformations that treat each member on its own.
    member_wise: &'p [Transformation],
    reduction: Reduction<'p>,
    /// What runs at the end, on the result of the reduction.
    rest: &'p [Transformation],
}

enum Reduction<'p> {
    /// Keeps the members that are among the first `limit` in an order. The rest of the sequence
    /// gives the same result for them as for all members.
    First {
        sort_keys: &'p [SortKey],
        limit: usize,
    },
    Totals(&'p [(Arc<str>, Aggregation)]),
    /// Folds each group. Without a fold, a group yields just its grouping values.
    Groups(&'p [Grouping], Option<Box<Fold<'p>>>),
    /// Folds all members once for each sequence of `concat`.
    Branches(Vec<Fold<'p>>),
}

/// What a [`Fold`] needs of one batch. It has the shape of the fold's [`Reduction`].
pub(in crate::engine) enum Extract {
    Members(Vec<SortedMember<'static>>),
    Operands(Vec<Operands>),
    Groups(Vec<GroupOf<Extract>>),
    Branches(Vec<Extract>),
}

/// What a [`Fold`] has kept of the batches so far. It has the shape of the fold's [`Reduction`].
pub(in crate::engine) enum FoldState {
    Members(Leaders),
    Totals(Vec<Total>),
    Groups(BTreeMap<Key, (Vec<GroupingValue>, Option<FoldState>)>),
    Branches(Vec<FoldState>),
}

pub(in crate::engine) struct GroupOf<T> {
    key: Key,
    values: Vec<GroupingValue>,
    content: Option<T>,
}

/// How much a fold holds.
#[derive(Clone, Copy, Default)]
pub(in crate::engine) struct HeldSize {
    /// The number of members, groups and distinct values.
    pub(in crate::engine) rows: usize,
    pub(in crate::engine) bytes: usize,
}

impl HeldSize {
    fn add(&mut self, bytes: usize) {
        self.rows += 1;
        self.bytes += bytes;
    }

    fn remove(&mut self, bytes: usize) {
        self.rows = self.rows.saturating_sub(1);
        self.bytes = self.bytes.saturating_sub(bytes);
    }
}

impl FoldState {
    fn total(&self, position: usize) -> Option<&Total> {
        match self {
            Self::Totals(totals) => totals.get(position),
            _ => None,
        }
    }

    fn group(&self, key: &Key) -> Option<&Self> {
        match self {
            Self::Groups(groups) => groups.get(key)?.1.as_ref(),
            _ => None,
        }
    }

    fn branch(&self, position: usize) -> Option<&Self> {
        match self {
            Self::Branches(states) => states.get(position),
            _ => None,
        }
    }
}

impl<'p> Fold<'p> {
    pub(in crate::engine) fn new(sequence: &'p [Transformation]) -> Self {
        let member_wise_count = sequence.iter().take_while(|step| step.is_member_wise());
        let (member_wise, later) = sequence.split_at(member_wise_count.count());
        let (reduction, rest) = match later.split_first() {
            Some((first, _)) if first.uses_current_collection() => (Reduction::KEEP_ALL, later),
            Some((Transformation::Aggregate(items), rest)) => (Reduction::Totals(items), rest),
            Some((Transformation::GroupBy(groupings, per_group), rest)) => {
                let per_group = (!per_group.is_empty()).then(|| Box::new(Self::new(per_group)));
                (Reduction::Groups(groupings, per_group), rest)
            }
            Some((Transformation::Concat(sequences), rest)) => {
                let branches = sequences.iter().map(|sequence| Self::new(sequence));
                (Reduction::Branches(branches.collect()), rest)
            }
            _ => (Reduction::first_of(later), later),
        };
        Self {
            member_wise,
            reduction,
            rest,
        }
    }

    /// Whether the fold holds every member that passes its filters.
    pub(in crate::engine) fn holds_all_members(&self) -> bool {
        match &self.reduction {
            Reduction::First { limit, .. } => *limit == usize::MAX,
            Reduction::Totals(_) => false,
            Reduction::Groups(_, fold) => fold.as_deref().is_some_and(Self::holds_all_members),
            Reduction::Branches(folds) => folds.iter().any(Self::holds_all_members),
        }
    }

    /// The state before the first batch.
    pub(in crate::engine) fn start(&self) -> FoldState {
        match &self.reduction {
            Reduction::First { sort_keys, limit } => {
                FoldState::Members(Leaders::in_order_of(sort_keys, *limit))
            }
            Reduction::Totals(items) => {
                let totals = items.iter().map(|(_, aggregation)| Total::new(aggregation));
                FoldState::Totals(totals.collect())
            }
            Reduction::Groups(..) => FoldState::Groups(BTreeMap::new()),
            Reduction::Branches(folds) => {
                FoldState::Branches(folds.iter().map(Self::start).collect())
            }
        }
    }

    /// Evaluates all that the fold needs of a batch. `state` has the earlier batches, if there is
    /// one yet.
    pub(in crate::engine) fn extract<'a>(
        &'a self,
        evaluator: Evaluator<'a>,
        state: Option<&FoldState>,
        batch: Vec<Value<'a>>,
        scope: Scope<'a>,
    ) -> Eval<Extract> {
        let members = evaluator.transform(batch, self.member_wise, scope)?;
        Ok(match &self.reduction {
            Reduction::First { sort_keys, .. } => {
                let members = evaluator.with_sort_values(members, sort_keys, scope)?;
                Extract::Members(members.into_iter().map(SortedMember::into_owned).collect())
            }
            Reduction::Totals(items) => Extract::Operands(each_row(
                items.iter().enumerate(),
                |(position, (_, aggregation))| {
                    let total = state.and_then(|state| state.total(position));
                    Operands::of(evaluator, aggregation, total, &members, scope).map(Some)
                },
            )?),
            Reduction::Groups(groupings, per_group) => {
                let groups = evaluator.groups_by_key(members, groupings, scope)?;
                Extract::Groups(each_row(groups, |(key, group)| {
                    let state = state.and_then(|state| state.group(&key));
                    let per_group = per_group.as_ref();
                    let content =
                        per_group.map(|fold| fold.extract(evaluator, state, group.members, scope));
                    Ok(Some(GroupOf {
                        key,
                        values: group.values,
                        content: content.transpose()?,
                    }))
                })?)
            }
            Reduction::Branches(folds) => {
                Extract::Branches(each_row(folds.iter().enumerate(), |(position, fold)| {
                    let state = state.and_then(|state| state.branch(position));
                    fold.extract(evaluator, state, members.clone(), scope)
                        .map(Some)
                })?)
            }
        })
    }

    /// Adds the extract of a batch to the state.
    pub(in crate::engine) fn absorb(
        &self,
        session: &Session,
        state: &mut FoldState,
        extract: Extract,
        size: &mut HeldSize,
    ) -> Result<()> {
        match (&self.reduction, state, extract) {
            (_, FoldState::Members(leaders), Extract::Members(members)) => {
                leaders.extend(session.model(), members, size);
            }
            (_, FoldState::Totals(totals), Extract::Operands(operands)) => {
                for (total, operands) in totals.iter_mut().zip(operands) {
                    total.absorb(session, operands, size)?;
                }
            }
            (Reduction::Groups(_, fold), FoldState::Groups(held), Extract::Groups(groups)) => {
                for GroupOf {
                    key,
                    values,
                    content,
                } in groups
                {
                    let (_, state) = held.entry(key).or_insert_with(|| {
                        // The values are held twice, because the key has them too.
                        let sizes = values.iter().map(|value| approximate_size(&value.value));
                        size.add(GROUP_OVERHEAD + 2 * sizes.sum::<usize>());
                        (values, fold.as_deref().map(Self::start))
                    });
                    if let (Some(fold), Some(state), Some(extract)) = (fold, state, content) {
                        fold.absorb(session, state, extract, size)?;
                    }
                }
            }
            (Reduction::Branches(folds), FoldState::Branches(states), Extract::Branches(parts)) => {
                for ((fold, state), extract) in folds.iter().zip(states).zip(parts) {
                    fold.absorb(session, state, extract, size)?;
                }
            }
            _ => return Err(total::other_shape()),
        }
        Ok(())
    }

    /// The output of the sequence, once the state has absorbed every batch.
    pub(in crate::engine) fn finish<'a>(
        &'a self,
        evaluator: Evaluator<'a>,
        state: &'a FoldState,
        scope: Scope<'a>,
    ) -> Eval<Vec<Value<'a>>> {
        let reduced = match (&self.reduction, state) {
            (_, FoldState::Members(leaders)) => {
                let members = leaders.members().iter();
                members.map(|sorted| sorted.member.borrowed()).collect()
            }
            (Reduction::Totals(items), FoldState::Totals(totals)) => {
                let mut properties = Vec::with_capacity(totals.len());
                for ((alias, _), total) in items.iter().zip(totals) {
                    properties.push((alias.clone(), total.value(evaluator.session)?));
                }
                vec![Record::object(properties)]
            }
            (Reduction::Groups(groupings, fold), FoldState::Groups(groups)) => evaluator
                .concatenate(groups.values(), |(values, state)| {
                    let results = match fold.as_ref().zip(state.as_ref()) {
                        Some((fold, state)) => fold.finish(evaluator, state, scope)?,
                        None => vec![Value::Null],
                    };
                    Ok(label_results(results, groupings, values))
                })?,
            (Reduction::Branches(folds), FoldState::Branches(states)) => evaluator
                .concatenate(folds.iter().zip(states), |(fold, state)| {
                    fold.finish(evaluator, state, scope)
                })?,
            _ => return Err(total::other_shape().into()),
        };
        evaluator.transform(reduced, self.rest, scope)
    }
}

impl<'p> Reduction<'p> {
    const KEEP_ALL: Self = Self::First {
        sort_keys: &[],
        limit: usize::MAX,
    };

    /// The reduction for a sequence that may start by taking the first members in some order.
    fn first_of(sequence: &'p [Transformation]) -> Self {
        let ranking = Ranking::at_start_of(sequence);
        match ranking.and_then(|ranking| Some((ranking.sort_keys, ranking.range.end()?))) {
            Some((sort_keys, limit)) => Self::First { sort_keys, limit },
            None => Self::KEEP_ALL,
        }
    }
}
