//! Recognizes the transformations that keep a range of the members in some order: `orderby`,
//! `skip`, `top`, `topcount` and `bottomcount`.

use super::Transformation;
use crate::plan::{BoundExpr, SortKey};
use crate::url::RankLimit;

/// Which of the sorted members are kept.
#[derive(Clone, Copy, Default)]
pub(crate) struct RowRange {
    pub(crate) skip: usize,
    pub(crate) limit: Option<usize>,
}

impl RowRange {
    /// The range after the leading `skip` and `top` of a sequence, and the rest of the sequence.
    fn narrowed(mut self, mut sequence: &[Transformation]) -> (Self, &[Transformation]) {
        while let Some((first, rest)) = sequence.split_first() {
            match first {
                Transformation::Skip(count) => {
                    self.skip = self.skip.saturating_add(*count);
                    self.limit = self.limit.map(|limit| limit.saturating_sub(*count));
                }
                Transformation::Top(count) => {
                    self.limit = Some(self.limit.map_or(*count, |limit| limit.min(*count)));
                }
                _ => break,
            }
            sequence = rest;
        }
        (self, sequence)
    }

    /// How many of the first members decide the range, or `None` if it has no end. It is at least
    /// one, because a group that keeps no member must still be there to be aggregated.
    pub(crate) fn end(self) -> Option<usize> {
        Some(self.skip.saturating_add(self.limit?).max(1))
    }

    pub(crate) fn keeps_all(self) -> bool {
        self.skip == 0 && self.limit.is_none()
    }
}

/// A sort and the range that follows it, either of which may be missing.
pub(crate) struct Ranking<'a> {
    pub(crate) sort_keys: &'a [SortKey],
    pub(crate) range: RowRange,
    /// The transformations after the two.
    pub(crate) rest: &'a [Transformation],
}

impl<'a> Ranking<'a> {
    /// The ranking that a sequence starts with, if it starts with one.
    pub(crate) fn at_start_of(sequence: &'a [Transformation]) -> Option<Self> {
        let (first, after_first) = sequence.split_first()?;
        let (limit, rest) = match first {
            Transformation::Skip(_) | Transformation::Top(_) => (None, sequence),
            Transformation::OrderBy(_) => (None, after_first),
            Transformation::Rank {
                limit: RankLimit::Count,
                amount: BoundExpr::Constant(amount),
                ..
            } => (
                Some(usize::try_from(amount.to_integer()?).ok()?),
                after_first,
            ),
            _ => return None,
        };
        let (range, rest) = RowRange { skip: 0, limit }.narrowed(rest);
        Some(Self {
            sort_keys: first.sort_keys().unwrap_or_default(),
            range,
            rest,
        })
    }
}
