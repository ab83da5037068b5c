//! Follows the order of the members through a sequence of transformations.
//!
//! A sort keeps the order of its ties. So what `orderby` or `topcount` leaves is sorted by its own
//! keys, then by those of the earlier sorts, and then as the input was. A query that is told those
//! keys can end a page at their values, as it does for `$orderby`, and need not count positions.

use super::Transformation;
use crate::plan::{SortKey, TieBreak};

/// The order in which a sequence of transformations yields its members.
pub(in crate::plan) struct OutputOrder {
    pub(in crate::plan) sort_keys: Vec<SortKey>,
    pub(in crate::plan) tie_break: TieBreak,
    /// Whether the tie-break also is the order in which the members were before any sort.
    starts_in_tie_order: bool,
}

impl OutputOrder {
    pub(in crate::plan) fn of(transformations: &[Transformation], input: TieBreak) -> Self {
        let unsorted = Self {
            sort_keys: Vec::new(),
            starts_in_tie_order: matches!(input, TieBreak::Key(_)),
            tie_break: input,
        };
        transformations.iter().fold(unsorted, Self::after)
    }

    fn after(mut self, transformation: &Transformation) -> Self {
        use Transformation::*;
        // A later sort sees fewer members, so `$these` would have another value there.
        let can_be_repeated = |keys: &[SortKey]| {
            self.starts_in_tie_order && !keys.iter().any(|key| key.by.uses_current_collection())
        };
        let tie_break = match (transformation, transformation.sort_keys()) {
            (Compute(_) | Filter(_) | Skip(_) | Top(_), _) => return self,
            (_, Some(keys)) if can_be_repeated(keys) => {
                self.sort_keys.splice(0..0, keys.iter().cloned());
                return self;
            }
            (GroupBy(groupings, inner), _)
                if matches!(**inner, [] | [Aggregate(_)])
                    && groupings.iter().all(|grouping| grouping.is_sortable) =>
            {
                let values = groupings
                    .iter()
                    .flat_map(|grouping| grouping.tie_break_values());
                TieBreak::Values(values.collect())
            }
            _ => TieBreak::Position,
        };
        Self {
            sort_keys: Vec::new(),
            starts_in_tie_order: matches!(tie_break, TieBreak::Values(_)),
            tie_break,
        }
    }
}

impl Transformation {
    /// What the transformation sorts its input by, if it sorts.
    pub(crate) fn sort_keys(&self) -> Option<&[SortKey]> {
        match self {
            Self::OrderBy(keys) => Some(keys),
            Self::Rank { order, .. } => Some(std::slice::from_ref(order)),
            _ => None,
        }
    }
}
