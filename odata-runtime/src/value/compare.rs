//! Equality and order of values, both for the comparison operators and for sorting.

use std::cmp::Ordering;

use rust_decimal::Decimal;

use super::{Instance, Value};

/// A comparison operator.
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
    /// Compares two values as the operators `lt`, `le`, `gt` and `ge` do. Returns `None` for NaN,
    /// for null, and for values of types that cannot be compared.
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

    /// Compares two values in the total order of `$orderby`, keys and groups, in which null comes
    /// first and NaN comes after every number.
    pub(crate) fn total_cmp(&self, other: &Value<'_>) -> Ordering {
        use Value::*;
        match (self, other) {
            (Single(_) | Double(_), _) | (_, Single(_) | Double(_))
                if self.type_rank() == other.type_rank() =>
            {
                total_cmp_with_float(self, other)
            }
            (Collection(left), Collection(right)) => Self::total_cmp_lists(left, right),
            (Structured(left), Structured(right)) => {
                total_cmp_instances(left.instance(), right.instance())
            }
            (Stream(left), Stream(right)) => left.digest().cmp(right.digest()),
            (Spatial(left), Spatial(right)) => left.to_string().cmp(&right.to_string()),
            _ => self
                .compare(other)
                .unwrap_or_else(|| self.type_rank().cmp(&other.type_rank())),
        }
    }

    /// Compares two lists lexicographically, in the order of [`Self::total_cmp`].
    pub(crate) fn total_cmp_lists(left: &[Value<'_>], right: &[Value<'_>]) -> Ordering {
        let mut orders = left
            .iter()
            .zip(right)
            .map(|(left, right)| left.total_cmp(right));
        orders
            .find(|order| order.is_ne())
            .unwrap_or(left.len().cmp(&right.len()))
    }

    /// Compares two values as the operator `eq` does: null equals null, and NaN equals nothing.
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
            (Structured(_), Structured(_)) | (Spatial(_), Spatial(_)) => {
                self.total_cmp(other).is_eq()
            }
            _ => self.compare(other).is_some_and(Ordering::is_eq),
        }
    }

    /// Converts an integer or a decimal. Returns `None` for any other value, including a float.
    pub(crate) fn to_decimal(&self) -> Option<Decimal> {
        match self {
            Self::Integer(value) => Some((*value).into()),
            Self::Decimal(value) => Some(*value),
            _ => None,
        }
    }

    /// Converts an integer, or a decimal that has no fraction and is in the range of `i64`.
    pub(crate) fn to_integer(&self) -> Option<i64> {
        self.to_decimal()
            .filter(Decimal::is_integer)?
            .try_into()
            .ok()
    }

    /// Converts any number to the nearest `f64`. Returns `None` for a value that is not a number.
    pub(crate) fn to_double(&self) -> Option<f64> {
        match self {
            Self::Integer(value) => Some(*value as f64),
            Self::Single(value) => Some((*value).into()),
            Self::Double(value) => Some(*value),
            // Parsing the text rounds correctly, which `Decimal::to_f64` does not promise.
            Self::Decimal(value) => value.to_string().parse().ok(),
            _ => None,
        }
    }

    /// Gives the order of values of different types, which meet only in untyped properties.
    fn type_rank(&self) -> u8 {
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

/// Orders two numbers of which at least one is a float. A float precedes the exact numbers that
/// round to it, which keeps the order transitive.
fn total_cmp_with_float(left: &Value<'_>, right: &Value<'_>) -> Ordering {
    let is_exact = |value: &Value<'_>| matches!(value, Value::Integer(_) | Value::Decimal(_));
    let left_double = left.to_double().unwrap_or(f64::NAN);
    let right_double = right.to_double().unwrap_or(f64::NAN);
    left_double
        .partial_cmp(&right_double)
        .unwrap_or(left_double.is_nan().cmp(&right_double.is_nan()))
        .then(is_exact(left).cmp(&is_exact(right)))
}

/// Orders instances by their dynamic and computed properties. Comparing declared properties is left
/// to the query plan, because only the plan knows which of them a caller may see.
fn total_cmp_instances(left: &dyn Instance, right: &dyn Instance) -> Ordering {
    fn names_and_values(instance: &dyn Instance) -> Vec<Value<'_>> {
        let mut properties = instance.undeclared_properties();
        properties.sort_by_key(|(name, _)| *name);
        properties
            .into_iter()
            .flat_map(|(name, value)| [Value::String(name.into()), value])
            .collect()
    }
    Value::total_cmp_lists(&names_and_values(left), &names_and_values(right))
}
