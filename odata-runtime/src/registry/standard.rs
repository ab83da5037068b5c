//! The OData types of the standard library's other strings, sets and spans of time.

use std::collections::{BTreeSet, HashSet, VecDeque};
use std::hash::{BuildHasher, Hash};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use chrono::TimeDelta;

use super::property_type::members;
use super::{EdmType, PropertyType};
use crate::value::{Value, ValueError};

/// Implements `PropertyType` for types that hold a `str`.
macro_rules! strings {
    ($($rust:ty),*) => {$(
        #[diagnostic::do_not_recommend]
        impl PropertyType for $rust {
            const TYPE: EdmType = String::TYPE;

            fn to_value(&self) -> Value<'_> {
                Value::String((**self).into())
            }

            fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
                String::from_value(value).map(Self::from)
            }
        }
    )*};
}

strings!(Arc<str>, Box<str>);

/// Implements `PropertyType` for types that are published as strings, with `Display` and `FromStr`.
macro_rules! as_text {
    ($($rust:ty),*) => {$(
        #[diagnostic::do_not_recommend]
        impl PropertyType for $rust {
            const TYPE: EdmType = String::TYPE;

            fn to_value(&self) -> Value<'_> {
                Value::String(self.to_string().into())
            }

            fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
                String::from_value(value)?.parse().map_err(ValueError::new)
            }
        }
    )*};
}

as_text!(IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr);

/// A duration of more than 292 million years is published as 292 million years.
#[diagnostic::do_not_recommend]
impl PropertyType for Duration {
    const TYPE: EdmType = TimeDelta::TYPE;

    fn to_value(&self) -> Value<'_> {
        Value::Duration(TimeDelta::from_std(*self).unwrap_or(TimeDelta::MAX))
    }

    fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
        TimeDelta::from_value(value)?
            .to_std()
            .map_err(|_| ValueError::new("it cannot be negative"))
    }
}

#[diagnostic::do_not_recommend]
impl<T: PropertyType> PropertyType for VecDeque<T> {
    const TYPE: EdmType = T::TYPE.repeated();

    fn to_value(&self) -> Value<'_> {
        Value::Collection(self.iter().map(T::to_value).collect())
    }

    fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
        members(value)?.into_iter().map(T::from_value).collect()
    }
}

/// Collects the members of a collection into a set. A member that occurs twice is an error, because
/// the set would silently drop it.
fn set_from_value<T: PropertyType, S: Default>(
    value: Value<'_>,
    insert: fn(&mut S, T) -> bool,
) -> Result<S, ValueError> {
    let mut set = S::default();
    for member in members(value)? {
        let is_new = insert(&mut set, T::from_value(member)?);
        if !is_new {
            return Err(ValueError::new("it has a member twice"));
        }
    }
    Ok(set)
}

#[diagnostic::do_not_recommend]
impl<T: PropertyType + Ord> PropertyType for BTreeSet<T> {
    const TYPE: EdmType = T::TYPE.repeated();

    fn to_value(&self) -> Value<'_> {
        Value::Collection(self.iter().map(T::to_value).collect())
    }

    fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
        set_from_value(value, Self::insert)
    }
}

/// The members are published in sorted order, because an ETag must not depend on their hashes.
#[diagnostic::do_not_recommend]
impl<T: PropertyType + Ord + Hash, S: BuildHasher + Default + 'static> PropertyType
    for HashSet<T, S>
{
    const TYPE: EdmType = T::TYPE.repeated();

    fn to_value(&self) -> Value<'_> {
        let sorted = BTreeSet::from_iter(self);
        Value::Collection(sorted.into_iter().map(T::to_value).collect())
    }

    fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
        set_from_value(value, Self::insert)
    }
}
