//! Reads and writes the application's structs without knowing their Rust types.

use std::any::{Any, TypeId};
use std::fmt;
use std::sync::Arc;

use super::{Key, Value, ValueError};

/// An entity or a complex value that is shared between a store and the requests that read it.
pub(crate) type SharedInstance = Arc<dyn Instance>;

/// Gives access to the fields of an entity or a complex value by number. The derive macros
/// implement this trait.
///
/// The fields of a base type are numbered first, so a field has the same number in every derived
/// type.
pub trait Instance: Any + Send + Sync {
    /// Returns the value of a field, or null if there is no such field.
    fn get(&self, field: usize) -> Value<'_>;

    /// Assigns a field.
    fn set(&mut self, field: usize, value: Value<'_>) -> Result<(), ValueError>;

    /// Makes a copy of the application's struct.
    fn duplicate(&self) -> Box<dyn Instance>;

    /// Returns the Rust type of the application's struct.
    fn rust_type(&self) -> TypeId {
        TypeId::of::<Self>()
    }

    /// Returns the embedded instance of the base type, or `None` if the type has no base type.
    fn base(&self) -> Option<&dyn Instance> {
        None
    }

    /// Returns the same instance as [`Instance::base`], for writing.
    fn base_mut(&mut self) -> Option<&mut dyn Instance> {
        None
    }

    /// Returns the dynamic properties, or `None` if the type is not open.
    fn dynamic(&self) -> Option<&dyn DynamicProperties> {
        self.base()?.dynamic()
    }

    /// Returns the same properties as [`Instance::dynamic`], for writing.
    fn dynamic_mut(&mut self) -> Option<&mut dyn DynamicProperties> {
        self.base_mut()?.dynamic_mut()
    }
}

impl dyn Instance {
    /// Returns this instance as a [`Record`], or `None` if it is one of the application's structs.
    pub(crate) fn record(&self) -> Option<&Record> {
        (self as &dyn Any).downcast_ref()
    }

    /// Finds the struct of Rust type `T` among this instance and its embedded base instances.
    pub(crate) fn upcast<T: Any>(&self) -> Option<&dyn Instance> {
        if (self as &dyn Any).is::<T>() {
            Some(self)
        } else {
            self.base()?.upcast::<T>()
        }
    }

    /// Finds the same struct as `upcast`, for writing.
    pub(crate) fn upcast_mut<T: Any>(&mut self) -> Option<&mut T> {
        if (self as &dyn Any).is::<T>() {
            (self as &mut dyn Any).downcast_mut()
        } else {
            self.base_mut()?.upcast_mut()
        }
    }

    /// Reads a property that has no field number: a computed property, or else a dynamic one.
    pub(crate) fn undeclared_property(&self, name: &str) -> Option<Value<'_>> {
        match self.record().and_then(|record| record.extra(name)) {
            Some(value) => Some(value.borrowed()),
            None => self.dynamic()?.get(name),
        }
    }

    /// Lists the dynamic and computed properties. A computed property replaces a dynamic property
    /// of the same name.
    pub(crate) fn undeclared_properties(&self) -> Vec<(&str, Value<'_>)> {
        let mut properties = self
            .dynamic()
            .map(DynamicProperties::entries)
            .unwrap_or_default();
        if let Some(record) = self.record() {
            properties.retain(|(name, _)| record.extra(name).is_none());
            properties.extend(
                record
                    .extras
                    .iter()
                    .map(|(name, value)| (&**name, value.borrowed())),
            );
        }
        properties
    }

    /// Returns the key that tells an entity from all others under the same entity set. That is the
    /// value of the `key` fields or, for a contained entity, its [`Record::address`].
    pub(crate) fn identity(&self, key: &[usize]) -> Key {
        self.record()
            .and_then(|record| record.address.clone())
            .unwrap_or_else(|| Key::from_fields(self, key))
    }
}

/// A map that holds the dynamic properties of an open type.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot hold dynamic properties",
    label = "expected a map from `String`",
    note = "use `BTreeMap<String, T>`, `HashMap<String, T>` or \
            `serde_json::Map<String, serde_json::Value>`"
)]
pub trait DynamicProperties {
    /// Returns the value of a property, or `None` if the map has no such property.
    fn get(&self, name: &str) -> Option<Value<'_>>;

    /// Lists all properties in order of their names.
    fn entries(&self) -> Vec<(&str, Value<'_>)>;

    /// Adds or replaces a property.
    fn set(&mut self, name: &str, value: Value<'_>) -> Result<(), ValueError>;

    /// Makes a map that has no properties.
    fn empty() -> Self
    where
        Self: Sized;

    /// Removes every property.
    fn clear(&mut self);
}

/// An entity or a complex value inside a [`Value`].
#[derive(Clone)]
pub struct Structured<'a>(InstanceRef<'a>);

/// How a [`Structured`] refers to its instance, which decides what taking ownership costs.
#[derive(Clone)]
enum InstanceRef<'a> {
    /// A plain reference, such as to a field of another struct. Taking ownership copies the struct.
    Borrowed(&'a dyn Instance),
    /// A reference to a shared instance. Taking ownership only increments its reference count.
    Shared(&'a SharedInstance),
    Owned(SharedInstance),
}

impl<'a> Structured<'a> {
    /// Makes a structured value that borrows a struct.
    pub(crate) fn from_ref(instance: &'a dyn Instance) -> Self {
        Self(InstanceRef::Borrowed(instance))
    }

    pub(super) fn shared(instance: &'a SharedInstance) -> Self {
        Self(InstanceRef::Shared(instance))
    }

    pub(super) fn owned(instance: SharedInstance) -> Self {
        Self(InstanceRef::Owned(instance))
    }

    pub(crate) fn instance(&self) -> &dyn Instance {
        match &self.0 {
            InstanceRef::Borrowed(instance) => *instance,
            InstanceRef::Shared(instance) => &***instance,
            InstanceRef::Owned(instance) => &**instance,
        }
    }

    pub(super) fn borrowed(&self) -> Structured<'_> {
        match &self.0 {
            InstanceRef::Owned(instance) => Structured::shared(instance),
            other => Structured(other.clone()),
        }
    }

    /// Takes ownership of the instance, which is copied unless it is already shared.
    pub(crate) fn into_shared(self) -> SharedInstance {
        match self.0 {
            InstanceRef::Borrowed(instance) => instance.duplicate().into(),
            InstanceRef::Shared(instance) => instance.clone(),
            InstanceRef::Owned(instance) => instance,
        }
    }

    /// Reads a property with `read`. The result is copied only if this value owns its instance.
    pub(super) fn read_property(&self, read: impl FnOnce(&dyn Instance) -> Value<'_>) -> Value<'a> {
        match &self.0 {
            InstanceRef::Borrowed(instance) => read(*instance),
            InstanceRef::Shared(instance) => read(&***instance),
            InstanceRef::Owned(instance) => read(&**instance).into_owned(),
        }
    }
}

impl fmt::Debug for Structured<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map()
            .entries(self.instance().undeclared_properties())
            .finish_non_exhaustive()
    }
}

/// A structured value that the engine makes: either one of the application's structs with more data
/// attached, or an object that has no struct behind it.
#[derive(Clone, Default)]
pub(crate) struct Record {
    /// The application's struct, if there is one.
    pub(crate) inner: Option<SharedInstance>,
    /// The address of a contained entity: the key of the root entity, followed by the navigation
    /// property and the key of each level of containment.
    pub(crate) address: Option<Key>,
    /// The attached properties, such as computed and aggregated values, by name.
    pub(crate) extras: Vec<(Arc<str>, Value<'static>)>,
}

impl Record {
    /// Makes an object that has only the given properties.
    pub(crate) fn object(extras: Vec<(Arc<str>, Value<'static>)>) -> Value<'static> {
        Self {
            extras,
            ..Self::default()
        }
        .into_value()
    }

    /// Wraps a structured value so that data can be attached to it. Data that is already attached
    /// to the value is kept.
    pub(crate) fn wrap(value: Value<'_>) -> Self {
        match value.instance().and_then(<dyn Instance>::record) {
            Some(record) => record.clone(),
            None => Self {
                inner: value.into_shared(),
                ..Self::default()
            },
        }
    }

    /// Finds an attached property by its name.
    pub(crate) fn extra(&self, name: &str) -> Option<&Value<'static>> {
        self.extras
            .iter()
            .find(|(extra_name, _)| **extra_name == *name)
            .map(|(_, value)| value)
    }

    pub(crate) fn into_value(self) -> Value<'static> {
        Value::from_shared(Arc::new(self))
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
        match &self.inner {
            Some(inner) => inner.duplicate(),
            None => Box::new(self.clone()),
        }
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
