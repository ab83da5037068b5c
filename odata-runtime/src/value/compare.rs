//! Equality and order of values, as operators see them and as sorting does.

use std::cmp::Ordering;

use rust_decimal::Decimal;

use super::{Instance, Value};

/// The six comparisons.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    /// Equal.
    Eq,
    /// Not equal.
    Ne,
    /// Less than.
    Lt,
    /// Less than or equal.
    Le,
    /// Greater than.
    Gt,
    /// Greater than or equal.
    Ge,
}

impl Value<'_> {
    /// The order that `lt` and its kin see. NaN, null and values of unlike types have none.
    pub(crate) fn compare(&self, other: &Value<'_>) -> Option<Ordering> {
        use Value::*;
        match (self, other) {
            (Integer(left), Integer(right)) => Some(left.cmp(right)),
            (String(left), String(right)) => Some(left.cmp(right)),
            (Decimal(left), Decimal(right)) => Some(left.cmp(right)),
            (Boolean(left), Boolean(right)) => Some(left.cmp(right)),
            (Binary(left), Binary(right)) => Some(left.cmp(right)),
            (Guid(left), Guid(right)) => Some(left.cmp(right)),
            (Date(left), Date(right)) => Some(left.cmp(right)),
            (TimeOfDay(left), TimeOfDay(right)) => Some(left.cmp(right)),
            (DateTimeOffset(left), DateTimeOffset(right)) => Some(left.cmp(right)),
            (Duration(left), Duration(right)) => Some(left.cmp(right)),
            (Single(left), Decimal(_)) => left.partial_cmp(&(other.to_double()? as f32)),
            (Decimal(_), Single(right)) => (self.to_double()? as f32).partial_cmp(right),
            (Single(_) | Double(_), _) | (_, Single(_) | Double(_)) => {
                self.to_double()?.partial_cmp(&other.to_double()?)
            }
            _ => Some(self.to_decimal()?.cmp(&other.to_decimal()?)),
        }
    }

    /// The total order of `$orderby`, keys and groups: null first, NaN after every number.
    pub(crate) fn sort(&self, other: &Value<'_>) -> Ordering {
        use Value::*;
        match (self, other) {
            (Single(_) | Double(_), _) | (_, Single(_) | Double(_))
                if self.rank() == other.rank() =>
            {
                // Floats precede the exact numbers that round to them, which keeps the order transitive.
                let place = |value: &Value<'_>| {
                    (
                        value.to_double().unwrap_or(f64::NAN),
                        matches!(value, Integer(_) | Decimal(_)),
                    )
                };
                let ((left, left_exact), (right, right_exact)) = (place(self), place(other));
                left.partial_cmp(&right)
                    .unwrap_or(left.is_nan().cmp(&right.is_nan()))
                    .then(left_exact.cmp(&right_exact))
            }
            (Collection(left), Collection(right)) => Self::sort_all(left, right),
            (Structured(left), Structured(right)) => {
                sort_instances(left.instance(), right.instance())
            }
            (Stream(left), Stream(right)) => left.tag().cmp(right.tag()),
            (Spatial(left), Spatial(right)) => left.to_string().cmp(&right.to_string()),
            _ => self
                .compare(other)
                .unwrap_or_else(|| self.rank().cmp(&other.rank())),
        }
    }

    pub(crate) fn sort_all(left: &[Value<'_>], right: &[Value<'_>]) -> Ordering {
        let mut pairs = left.iter().zip(right).map(|(left, right)| left.sort(right));
        pairs
            .find(|order| order.is_ne())
            .unwrap_or(left.len().cmp(&right.len()))
    }

    /// What `eq` sees: null equals null, and NaN equals nothing.
    pub(crate) fn equals(&self, other: &Value<'_>) -> bool {
        use Value::*;
        match (self, other) {
            (String(left), String(right)) => left == right,
            (Null, Null) => true,
            (Collection(left), Collection(right)) => {
                left.len() == right.len()
                    && left
                        .iter()
                        .zip(right)
                        .all(|(left, right)| left.equals(right))
            }
            (Structured(_), Structured(_)) | (Spatial(_), Spatial(_)) => self.sort(other).is_eq(),
            _ => self.compare(other).is_some_and(Ordering::is_eq),
        }
    }

    pub(crate) fn to_decimal(&self) -> Option<Decimal> {
        match self {
            Self::Integer(value) => Some((*value).into()),
            Self::Decimal(value) => Some(*value),
            _ => None,
        }
    }

    pub(crate) fn to_whole(&self) -> Option<i64> {
        self.to_decimal()
            .filter(Decimal::is_integer)?
            .try_into()
            .ok()
    }

    pub(crate) fn to_double(&self) -> Option<f64> {
        match self {
            Self::Integer(value) => Some(*value as f64),
            Self::Single(value) => Some((*value).into()),
            Self::Double(value) => Some(*value),
            // Through text, because that rounds correctly and `Decimal::to_f64` does not promise to.
            Self::Decimal(value) => value.to_string().parse().ok(),
            _ => None,
        }
    }

    /// Orders values of unlike types, which meet only in untyped properties.
    fn rank(&self) -> u8 {
        match self {
            Self::Null => 0,
            Self::Boolean(_) => 1,
            Self::Integer(_) | Self::Single(_) | Self::Double(_) | Self::Decimal(_) => 2,
            Self::String(_) => 3,
            Self::Binary(_) => 4,
            Self::Guid(_) => 5,
            Self::Date(_) => 6,
            Self::TimeOfDay(_) => 7,
            Self::DateTimeOffset(_) => 8,
            Self::Duration(_) => 9,
            Self::Spatial(_) => 10,
            Self::Stream(_) => 11,
            Self::Structured(_) => 12,
            Self::Collection(_) => 13,
        }
    }
}

/// Orders objects by the properties that they carry by name. Declared properties are the plan's to
/// compare, since only it knows which of them a caller may see.
fn sort_instances(left: &dyn Instance, right: &dyn Instance) -> Ordering {
    fn flattened(instance: &dyn Instance) -> Vec<Value<'_>> {
        let mut members = instance.all_named();
        members.sort_by_key(|(name, _)| *name);
        members
            .into_iter()
            .flat_map(|(name, value)| [Value::String(name.into()), value])
            .collect()
    }
    Value::sort_all(&flattened(left), &flattened(right))
}
