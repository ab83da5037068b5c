//! Keeps the first members in some order, out of any number that are offered.

use std::cmp::Ordering;

use super::HeldSize;
use crate::engine::eval::budget::{approximate_size, retained_size};
use crate::engine::eval::compare::{SortDirection, compare_sort_values};
use crate::engine::eval::transform::SortedMember;
use crate::model::Model;
use crate::plan::SortKey;

/// At most twice `limit` members, among which are the first `limit` of all that were offered.
/// Members with equal sort values stay in the order in which they were offered.
pub(in crate::engine) struct Leaders {
    directions: Vec<SortDirection>,
    limit: usize,
    members: Vec<SortedMember<'static>>,
    /// Whether the first `limit` members are sorted, so that the last of them is the one to beat.
    has_bound: bool,
}

impl Leaders {
    pub(super) fn new(directions: Vec<SortDirection>, limit: usize) -> Self {
        Self {
            directions,
            limit,
            members: Vec::new(),
            has_bound: false,
        }
    }

    pub(super) fn in_order_of(sort_keys: &[SortKey], limit: usize) -> Self {
        Self::new(sort_keys.iter().map(SortDirection::of).collect(), limit)
    }

    pub(super) fn members(&self) -> &[SortedMember<'static>] {
        &self.members
    }

    pub(super) fn extend(
        &mut self,
        model: &Model,
        members: impl IntoIterator<Item = SortedMember<'static>>,
        size: &mut HeldSize,
    ) {
        for member in members {
            if !self.may_lead(&member) {
                continue;
            }
            size.add(size_of_member(model, &member));
            self.members.push(member);
            let room = if self.has_bound {
                self.limit.saturating_mul(2)
            } else {
                self.limit
            };
            if self.members.len() >= room {
                self.sort();
                for dropped in self.members.drain(self.limit..) {
                    size.remove(size_of_member(model, &dropped));
                }
                self.has_bound = true;
            }
        }
    }

    /// The first `limit` members, in order.
    pub(super) fn into_sorted(mut self) -> Vec<SortedMember<'static>> {
        self.sort();
        self.members.truncate(self.limit);
        self.members
    }

    fn may_lead(&self, member: &SortedMember<'_>) -> bool {
        let Some(last) = self.limit.checked_sub(1) else {
            return false;
        };
        let bound = self.members.get(last).filter(|_| self.has_bound);
        bound.is_none_or(|bound| compare(&self.directions, member, bound).is_lt())
    }

    fn sort(&mut self) {
        let directions = &self.directions;
        let order = |left: &_, right: &_| compare(directions, left, right);
        self.members.sort_by(order);
    }
}

fn compare(
    directions: &[SortDirection],
    left: &SortedMember<'_>,
    right: &SortedMember<'_>,
) -> Ordering {
    let directions = directions.iter().copied();
    compare_sort_values(&left.sort_values, &right.sort_values, directions)
}

fn size_of_member(model: &Model, sorted: &SortedMember<'_>) -> usize {
    let sort_values = sorted.sort_values.iter().map(approximate_size);
    retained_size(model, &sorted.member) + sort_values.sum::<usize>()
}
