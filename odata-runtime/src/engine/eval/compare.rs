//! Compares values, for the comparison operators and for sorting.

use std::cmp::Ordering;

use super::evaluate::Evaluator;
use crate::plan::SortKey;
use crate::url::Comparison;
use crate::value::Value;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SortDirection {
    Ascending,
    Descending,
}

impl SortDirection {
    #[inline]
    pub(super) fn of(key: &SortKey) -> Self {
        if key.descending {
            Self::Descending
        } else {
            Self::Ascending
        }
    }

    /// Orders two values. `Less` means that `left` comes first in this direction.
    #[inline]
    pub(super) fn compare(self, left: &Value<'_>, right: &Value<'_>) -> Ordering {
        match self {
            Self::Ascending => left.total_cmp(right),
            Self::Descending => right.total_cmp(left),
        }
    }

    /// The comparison that is true if its left operand is sorted before its right operand.
    pub(super) fn sorts_before(self) -> Comparison {
        match self {
            Self::Ascending => Comparison::Lt,
            Self::Descending => Comparison::Gt,
        }
    }

    /// The comparison that is true if its left operand is sorted after its right operand.
    pub(super) fn sorts_after(self) -> Comparison {
        match self {
            Self::Ascending => Comparison::Gt,
            Self::Descending => Comparison::Lt,
        }
    }
}

/// Orders two members by their sort values. The first pair of values that differ decides.
#[inline]
pub(super) fn compare_sort_values(
    left: &[Value<'_>],
    right: &[Value<'_>],
    directions: impl Iterator<Item = SortDirection>,
) -> Ordering {
    left.iter()
        .zip(right)
        .zip(directions)
        .map(|((left, right), direction)| direction.compare(left, right))
        .find(|ordering| ordering.is_ne())
        .unwrap_or(Ordering::Equal)
}

impl Evaluator<'_> {
    /// Applies a comparison operator. Null equals null, and is not ordered against other values.
    pub(super) fn compare(
        self,
        comparison: Comparison,
        left: &Value<'_>,
        right: &Value<'_>,
    ) -> bool {
        let ordering = || {
            if left.is_null() && right.is_null() {
                Some(Ordering::Equal)
            } else {
                left.compare(right)
            }
        };
        match comparison {
            Comparison::Eq => self.are_equal(left, right),
            Comparison::Ne => !self.are_equal(left, right),
            Comparison::Lt => ordering().is_some_and(Ordering::is_lt),
            Comparison::Le => ordering().is_some_and(Ordering::is_le),
            Comparison::Gt => ordering().is_some_and(Ordering::is_gt),
            Comparison::Ge => ordering().is_some_and(Ordering::is_ge),
        }
    }

    /// Applies `eq`. Properties that are hidden from the caller are not compared.
    pub(super) fn are_equal(self, left: &Value<'_>, right: &Value<'_>) -> bool {
        match (left, right) {
            (Value::Collection(left), Value::Collection(right)) => {
                left.len() == right.len()
                    && left
                        .iter()
                        .zip(right)
                        .all(|(left, right)| self.are_equal(left, right))
            }
            (Value::Structured(left_struct), Value::Structured(right_struct)) => {
                let model = self.model;
                let mask = self.session.mask();
                let left_instance = left_struct.instance();
                let right_instance = right_struct.instance();
                if model.type_of(left_instance).is_some() && model.type_of(right_instance).is_some()
                {
                    return model.comparison_key(mask, [left.borrowed()])
                        == model.comparison_key(mask, [right.borrowed()]);
                }
                let left_properties = model.visible_properties(mask, left_instance);
                let right_properties = model.visible_properties(mask, right_instance);
                self.are_all_found_in(&left_properties, &right_properties)
                    && self.are_all_found_in(&right_properties, &left_properties)
            }
            _ => left.equals(right),
        }
    }

    /// Whether each of the named `properties` has an equal value in `others`. A property that is
    /// null or an empty collection may also be absent from `others`.
    fn are_all_found_in(
        self,
        properties: &[(&str, Value<'_>)],
        others: &[(&str, Value<'_>)],
    ) -> bool {
        properties.iter().all(|(name, value)| {
            match others.iter().find(|(other_name, _)| other_name == name) {
                Some((_, other_value)) => self.are_equal(value, other_value),
                None => value.borrowed().into_members().is_empty(),
            }
        })
    }
}
