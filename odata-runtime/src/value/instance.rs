//! Access to a user's struct without knowing its type.

use std::any::{Any, TypeId};
use std::fmt;
use std::sync::Arc;

use super::{Key, Value, ValueError};

/// An entity or complex value that is shared between a store and the requests reading it.
pub(crate) type SharedInstance = Arc<dyn Instance>;

/// The shim that the derives generate.
///
/// Fields are numbered with the base type's first, so a number that is right for a type is right for
/// every type derived from it.
pub trait Instance: Any + Send + Sync {
    /// The value of a field, or null if there is no such field.
    fn get(&self, field: usize) -> Value<'_>;

    /// Assigns a field.
    fn set(&mut self, field: usize, value: Value<'_>) -> Result<(), ValueError>;

    /// A copy of the user's struct.
    fn duplicate(&self) -> Box<dyn Instance>;

    /// The Rust type of the user's struct.
    fn rust_type(&self) -> TypeId {
        TypeId::of::<Self>()
    }

    /// The part that is an instance of the base type.
    fn base(&self) -> Option<&dyn Instance> {
        None
    }

    /// See [`Instance::base`].
    fn base_mut(&mut self) -> Option<&mut dyn Instance> {
        None
    }

    /// The undeclared properties of an open type.
    fn dynamic(&self) -> Option<&dyn DynamicProperties> {
        self.base()?.dynamic()
    }

    /// See [`Instance::dynamic`].
    fn dynamic_mut(&mut self) -> Option<&mut dyn DynamicProperties> {
        self.base_mut()?.dynamic_mut()
    }
}

impl dyn Instance {
    pub(crate) fn record(&self) -> Option<&Record> {
        (self as &dyn Any).downcast_ref()
    }

    /// This struct or the base inside it that has the Rust type `T`.
    pub(crate) fn upcast<T: Any>(&self) -> Option<&dyn Instance> {
        if (self as &dyn Any).is::<T>() {
            Some(self)
        } else {
            self.base()?.upcast::<T>()
        }
    }

    pub(crate) fn upcast_mut<T: Any>(&mut self) -> Option<&mut T> {
        if (self as &dyn Any).is::<T>() {
            (self as &mut dyn Any).downcast_mut()
        } else {
            self.base_mut()?.upcast_mut()
        }
    }

    /// A property that is found by name: a computed one, or a dynamic one.
    pub(crate) fn named(&self, name: &str) -> Option<Value<'_>> {
        match self.record().and_then(|record| record.extra(name)) {
            Some(value) => Some(value.borrowed()),
            None => self.dynamic()?.get(name),
        }
    }

    /// Every property that is found by name.
    pub(crate) fn all_named(&self) -> Vec<(&str, Value<'_>)> {
        let mut all = self
            .dynamic()
            .map(DynamicProperties::entries)
            .unwrap_or_default();
        if let Some(record) = self.record() {
            all.retain(|(name, _)| record.extra(name).is_none());
            all.extend(
                record
                    .extras
                    .iter()
                    .map(|(name, value)| (&**name, value.borrowed())),
            );
        }
        all
    }

    /// What tells an entity from all others under the same entity set: its key, after those of its
    /// containers if it has any.
    pub(crate) fn identity(&self, key: &[usize]) -> Key {
        self.record()
            .and_then(|record| record.address.clone())
            .unwrap_or_else(|| Key::of(self, key))
    }
}

/// A map that holds the dynamic properties of an open type.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot hold dynamic properties",
    label = "expected a map from `String`",
    note = "use `BTreeMap<String, T>`, `HashMap<String, T>` or `serde_json::Map<String, serde_json::Value>`"
)]
pub trait DynamicProperties {
    /// One property.
    fn get(&self, name: &str) -> Option<Value<'_>>;

    /// All properties, ordered by name.
    fn entries(&self) -> Vec<(&str, Value<'_>)>;

    /// Adds or replaces a property.
    fn set(&mut self, name: &str, value: Value<'_>) -> Result<(), ValueError>;

    /// A map with no property.
    fn empty() -> Self
    where
        Self: Sized;

    /// Removes every property.
    fn clear(&mut self);
}

/// An entity or a complex value inside a [`Value`].
#[derive(Clone)]
pub struct Structured<'a>(Holder<'a>);

#[derive(Clone)]
enum Holder<'a> {
    Field(&'a dyn Instance),
    Stored(&'a SharedInstance),
    Owned(SharedInstance),
}

impl<'a> Structured<'a> {
    pub(crate) fn field(instance: &'a dyn Instance) -> Self {
        Self(Holder::Field(instance))
    }

    pub(super) fn stored(row: &'a SharedInstance) -> Self {
        Self(Holder::Stored(row))
    }

    pub(super) fn owned(row: SharedInstance) -> Self {
        Self(Holder::Owned(row))
    }

    pub(crate) fn instance(&self) -> &dyn Instance {
        match &self.0 {
            Holder::Field(instance) => *instance,
            Holder::Stored(row) => &***row,
            Holder::Owned(row) => &**row,
        }
    }

    pub(super) fn borrowed(&self) -> Structured<'_> {
        match &self.0 {
            Holder::Owned(row) => Structured::stored(row),
            other => Structured(other.clone()),
        }
    }

    pub(crate) fn into_row(self) -> SharedInstance {
        match self.0 {
            Holder::Field(instance) => instance.duplicate().into(),
            Holder::Stored(row) => row.clone(),
            Holder::Owned(row) => row,
        }
    }

    pub(super) fn part(&self, read: impl FnOnce(&dyn Instance) -> Value<'_>) -> Value<'a> {
        match &self.0 {
            Holder::Field(instance) => read(*instance),
            Holder::Stored(row) => read(&***row),
            Holder::Owned(row) => read(&**row).into_owned(),
        }
    }
}

impl fmt::Debug for Structured<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map()
            .entries(self.instance().all_named())
            .finish_non_exhaustive()
    }
}

/// A structured value made by the engine: a user's struct with more attached, or an object that has
/// no struct behind it.
#[derive(Clone, Default)]
pub(crate) struct Record {
    pub(crate) inner: Option<SharedInstance>,
    /// For a contained entity: the root's key, then the navigation property and key of each level.
    pub(crate) address: Option<Key>,
    pub(crate) extras: Vec<(Arc<str>, Value<'static>)>,
}

impl Record {
    pub(crate) fn object(extras: Vec<(Arc<str>, Value<'static>)>) -> Value<'static> {
        Self {
            extras,
            ..Self::default()
        }
        .into_value()
    }

    /// A record to attach things to a value, with what is attached to it already.
    pub(crate) fn around(value: Value<'_>) -> Self {
        match value.instance().and_then(<dyn Instance>::record) {
            Some(record) => record.clone(),
            None => Self {
                inner: value.into_row(),
                ..Self::default()
            },
        }
    }

    pub(crate) fn extra(&self, name: &str) -> Option<&Value<'static>> {
        self.extras
            .iter()
            .find(|(known, _)| **known == *name)
            .map(|(_, value)| value)
    }

    pub(crate) fn into_value(self) -> Value<'static> {
        Value::row(Arc::new(self))
    }
}

impl Instance for Record {
    fn get(&self, field: usize) -> Value<'_> {
        self.inner
            .as_ref()
            .map_or(Value::Null, |inner| inner.get(field))
    }

    fn set(&mut self, _: usize, _: Value<'_>) -> Result<(), ValueError> {
        Err(ValueError::new(
            "an untyped object has no declared properties",
        ))
    }

    fn duplicate(&self) -> Box<dyn Instance> {
        self.inner.as_ref().map_or_else(
            || Box::new(self.clone()) as Box<dyn Instance>,
            |inner| inner.duplicate(),
        )
    }

    fn rust_type(&self) -> TypeId {
        self.inner
            .as_ref()
            .map_or(TypeId::of::<Self>(), |inner| inner.rust_type())
    }

    fn base(&self) -> Option<&dyn Instance> {
        self.inner.as_deref()
    }
}
