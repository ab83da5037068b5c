//! The values of a key, a foreign key or an index entry, which are compared as one.

use std::cmp::Ordering;
use std::sync::Arc;

use super::{Instance, Value};

/// A list of values with a total order, by which entities are identified, indexed and grouped.
#[derive(Clone, Debug)]
pub(crate) enum Key {
    /// A single integer, which is the commonest key and needs no allocation.
    Integer(i64),
    /// Any other list of values.
    Parts(Arc<[Value<'static>]>),
}

impl Key {
    /// Reads a key from the given fields of an instance.
    pub(crate) fn from_fields(instance: &dyn Instance, fields: &[usize]) -> Self {
        if let [field] = fields
            && let Value::Integer(value) = instance.get(*field)
        {
            return Self::Integer(value);
        }
        Self::Parts(
            fields
                .iter()
                .map(|field| instance.get(*field).into_owned())
                .collect(),
        )
    }

    pub(crate) fn new(parts: Vec<Value<'static>>) -> Self {
        match parts.as_slice() {
            [Value::Integer(value)] => Self::Integer(*value),
            _ => Self::Parts(parts.into()),
        }
    }

    /// Returns the empty key, which sorts before every other.
    pub(crate) fn lowest() -> Self {
        Self::Parts(Arc::default())
    }

    /// Calls `read` with the key's values, without allocating.
    fn with_parts<R>(&self, read: impl FnOnce(&[Value<'static>]) -> R) -> R {
        match self {
            Self::Integer(value) => read(&[Value::Integer(*value)]),
            Self::Parts(parts) => read(parts),
        }
    }

    /// Compares keys of any kind. It is not inlined, so that comparing two integers stays cheap.
    #[inline(never)]
    fn compare_parts(&self, other: &Self) -> Ordering {
        self.with_parts(|left| other.with_parts(|right| Value::total_cmp_lists(left, right)))
    }

    /// Copies the key's values into a list.
    pub(crate) fn parts(&self) -> Vec<Value<'static>> {
        self.with_parts(<[_]>::to_vec)
    }

    /// Whether any of the values is null. A foreign key that has a null refers to no entity.
    pub(crate) fn has_null(&self) -> bool {
        matches!(self, Self::Parts(parts) if parts.iter().any(Value::is_null))
    }
}

impl Ord for Key {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Integer(left), Self::Integer(right)) => left.cmp(right),
            _ => self.compare_parts(other),
        }
    }
}

impl PartialOrd for Key {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Key {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Key {}
