//! The OData types of `Option`, `Box` and `Vec`, and the maps that hold dynamic properties.

use std::collections::{BTreeMap, HashMap};
use std::hash::BuildHasher;

use super::{EdmType, PropertyType};
use crate::value::{DynamicProperties, Value, ValueError};

#[diagnostic::do_not_recommend]
impl<T: PropertyType> PropertyType for Option<T> {
    const TYPE: EdmType = T::TYPE.optional();

    #[inline]
    fn to_value(&self) -> Value<'_> {
        self.as_ref().map_or(Value::Null, T::to_value)
    }

    fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
        if value.is_null() {
            Ok(None)
        } else {
            T::from_value(value).map(Some)
        }
    }
}

#[diagnostic::do_not_recommend]
impl<T: PropertyType> PropertyType for Box<T> {
    const TYPE: EdmType = T::TYPE;

    fn to_value(&self) -> Value<'_> {
        T::to_value(self)
    }

    fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
        T::from_value(value).map(Box::new)
    }
}

#[diagnostic::do_not_recommend]
impl<T: PropertyType> PropertyType for Vec<T> {
    const TYPE: EdmType = T::VEC_TYPE;

    fn to_value(&self) -> Value<'_> {
        T::slice_to_value(self)
    }

    fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
        T::vec_from_value(value)
    }
}

/// Implements `DynamicProperties` for maps, each preceded by its generic parameters in brackets.
macro_rules! dynamic_properties {
    ($([$($parameters:tt)*] $map:ty,)*) => {$(
        #[diagnostic::do_not_recommend]
        impl<$($parameters)*> DynamicProperties for $map {
            fn get(&self, name: &str) -> Option<Value<'_>> {
                <$map>::get(self, name).map(PropertyType::to_value)
            }

            fn entries(&self) -> Vec<(&str, Value<'_>)> {
                let mut entries: Vec<_> = self
                    .iter()
                    .map(|(name, value)| (name.as_str(), value.to_value()))
                    .collect();
                entries.sort_by_key(|(name, _)| *name);
                entries
            }

            fn set(&mut self, name: &str, value: Value<'_>) -> Result<(), ValueError> {
                let is_null = value.is_null();
                match PropertyType::from_value(value) {
                    Ok(value) => drop(self.insert(name.to_owned(), value)),
                    // A map that cannot hold null drops the entry, since an absent one reads as
                    // null.
                    Err(_) if is_null => drop(self.remove(name)),
                    Err(error) => return Err(error),
                }
                Ok(())
            }

            fn empty() -> Self {
                Self::default()
            }

            fn clear(&mut self) {
                <$map>::clear(self);
            }
        }
    )*};
}

dynamic_properties! {
    [T: PropertyType] BTreeMap<String, T>,
    [T: PropertyType, S: BuildHasher + Default] HashMap<String, T, S>,
    [] serde_json::Map<String, serde_json::Value>,
}
