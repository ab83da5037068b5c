//! Where a value is stored: an entity of a set, and the way from that entity to the value.

use std::sync::Arc;

use crate::error::{Code, ODataError, Result};
use crate::model::{Model, NavigationId, NavigationKind, NavigationRoute, SetId, StructId};
use crate::value::{Instance, Key, Record, SharedInstance, Value, ValueError};

#[derive(Clone)]
pub(crate) struct Location {
    pub(crate) set: SetId,
    /// The key of the set's entity. That entity is the row which is read, locked and written.
    pub(crate) key: Key,
    /// The way from the row to the value. It is empty for the row itself.
    pub(crate) path: Vec<LocationStep>,
}

#[derive(Clone)]
pub(crate) enum LocationStep {
    /// A declared field, by a type that has it and its position in that type.
    Field(StructId, usize),
    /// A dynamic property.
    Named(Arc<str>),
    /// A member of a collection, by its position.
    Index(usize),
    /// A contained entity, by its navigation property and its key.
    Contained(NavigationId, Key),
}

/// A value, and where it is stored.
#[derive(Clone)]
pub(crate) struct LocatedValue {
    pub(crate) location: Location,
    pub(crate) value: Value<'static>,
}

/// The error for a location at which nothing is stored, or no longer.
pub(in crate::engine) fn no_such_value() -> ODataError {
    Code::NotFound.error("The entity or value to be changed does not exist")
}

impl Location {
    /// The location of a set's entity.
    pub(in crate::engine) fn root(set: SetId, key: Key) -> Self {
        Self {
            set,
            key,
            path: Vec::new(),
        }
    }

    /// The location of an entity that is in a set, or is contained in one of the set's entities.
    pub(crate) fn of(model: &Model, set: SetId, entity: &dyn Instance) -> Self {
        let Some(address) = entity.record().and_then(|record| record.address.as_ref()) else {
            return Self::root(set, Key::from_fields(entity, model.key_fields(set)));
        };
        // An address has the form that `identity` gives it.
        let mut parts = address.parts().into_iter();
        let root_key = Key::new(parts.by_ref().take(model.key_fields(set).len()).collect());
        let mut location = Self::root(set, root_key);
        while let Some(Value::Integer(number)) = parts.next()
            && let Some((id, navigation)) = model
                .all_navigations()
                .find(|(id, _)| id.address_number() == number)
        {
            let key = Key::new(
                parts
                    .by_ref()
                    .take(model[navigation.target].key.len())
                    .collect(),
            );
            location.path.push(LocationStep::Contained(id, key));
        }
        location
    }

    /// Whether the value is the set's entity itself, and not something inside it.
    pub(in crate::engine) fn is_root(&self) -> bool {
        self.path.is_empty()
    }

    /// The location that is some steps further in.
    pub(in crate::engine) fn join(&self, steps: impl IntoIterator<Item = LocationStep>) -> Self {
        Self {
            set: self.set,
            key: self.key.clone(),
            path: self.path.iter().cloned().chain(steps).collect(),
        }
    }

    /// What tells the entity at this location from all others in its set: the key of the row, and
    /// then the number and the key of each containment on the way.
    pub(in crate::engine) fn identity(&self) -> Key {
        let mut parts = self.key.parts();
        for step in &self.path {
            if let LocationStep::Contained(navigation, key) = step {
                parts.push(Value::Integer(navigation.address_number()));
                parts.extend(key.parts());
            }
        }
        Key::new(parts)
    }

    /// The value at this location, given its row. A contained entity comes with its address.
    pub(in crate::engine) fn value_in(
        &self,
        model: &Model,
        row: &SharedInstance,
    ) -> Option<Value<'static>> {
        let value = self
            .path
            .iter()
            .try_fold(Value::borrow_shared(row), |value, step| {
                step.follow(model, value)
            })?;
        if !matches!(self.path.last(), Some(LocationStep::Contained(..))) {
            return Some(value.into_owned());
        }
        let record = Record {
            inner: value.into_shared(),
            address: Some(self.identity()),
            extras: Vec::new(),
        };
        Some(record.into_value())
    }

    /// A copy of the row with another value at this location. `None` takes a member out of its
    /// collection, and makes any other value null.
    pub(in crate::engine) fn replace_in(
        &self,
        model: &Model,
        row: &SharedInstance,
        new: Option<Value<'static>>,
    ) -> Result<SharedInstance> {
        let changed = replaced(model, Value::borrow_shared(row), &self.path, new)?;
        changed
            .and_then(Value::into_shared)
            .ok_or_else(no_such_value)
    }
}

impl LocationStep {
    fn follow<'v>(&self, model: &Model, value: Value<'v>) -> Option<Value<'v>> {
        match self {
            Self::Field(..) | Self::Named(_) if value.instance().is_none() => None,
            Self::Field(_, field) => Some(value.read_property(|instance| instance.get(*field))),
            Self::Named(name) => {
                Some(value.read_property(|instance| {
                    instance.undeclared_property(name).unwrap_or_default()
                }))
            }
            Self::Index(position) => value.into_members().into_iter().nth(*position),
            Self::Contained(navigation, key) => {
                let field = containing_field(model, *navigation)?;
                let key_fields = &model[model[*navigation].target].key;
                let entities = value
                    .read_property(|instance| instance.get(field))
                    .into_members();
                entities
                    .into_iter()
                    .find(|entity| has_key(entity, key_fields, key))
            }
        }
    }
}

/// A copy of `value` in which the end of the path is replaced.
fn replaced(
    model: &Model,
    value: Value<'_>,
    path: &[LocationStep],
    new: Option<Value<'static>>,
) -> Result<Option<Value<'static>>> {
    let Some((step, rest)) = path.split_first() else {
        return Ok(new);
    };
    let inner = step
        .follow(model, value.borrowed())
        .ok_or_else(no_such_value)?;
    let new = replaced(model, inner, rest, new)?;
    if let LocationStep::Index(position) = step {
        return Ok(Some(with_member(value, *position, new)));
    }
    let Some(instance) = value.instance() else {
        return Ok(None);
    };
    let mut copy = instance.duplicate();
    let assigned = match step {
        LocationStep::Contained(navigation, key) => {
            let field = containing_field(model, *navigation).ok_or_else(no_such_value)?;
            let navigation = &model[*navigation];
            if navigation.collection {
                let key_fields = &model[navigation.target].key;
                let entities = instance.get(field).into_members();
                let position = entities
                    .iter()
                    .position(|entity| has_key(entity, key_fields, key));
                let position = position.ok_or_else(no_such_value)?;
                copy.set(field, with_member(instance.get(field), position, new))
            } else {
                copy.set(field, new.unwrap_or_default())
            }
        }
        LocationStep::Field(_, field) => copy.set(*field, new.unwrap_or_default()),
        LocationStep::Named(name) => match copy.dynamic_mut() {
            Some(dynamic) => dynamic.set(name, new.unwrap_or_default()),
            None => Err(ValueError::new("only a whole untyped value can be written")),
        },
        LocationStep::Index(_) => Ok(()),
    };
    assigned.map_err(|error| {
        Code::InvalidValue.error(format!("The value cannot be stored: {error}"))
    })?;
    Ok(Some(Value::from_shared(copy.into())))
}

/// A copy of a collection in which one member is replaced, or with `None` removed.
fn with_member(
    collection: Value<'_>,
    position: usize,
    new: Option<Value<'static>>,
) -> Value<'static> {
    let mut members = collection.into_owned().into_members();
    members.splice(position..members.len().min(position + 1), new);
    Value::Collection(members)
}

/// The entities that an entity contains under a navigation property, each with its address.
pub(in crate::engine) fn contained_entities(
    container: &dyn Instance,
    route: &NavigationRoute,
) -> Vec<Value<'static>> {
    let NavigationRoute::Contained {
        navigation,
        field,
        source_key,
        target_key,
    } = route
    else {
        return Vec::new();
    };
    let prefix = container.identity(source_key).parts();
    let with_address = |entity: SharedInstance| {
        let mut address = prefix.clone();
        address.push(Value::Integer(navigation.address_number()));
        address.extend(Key::from_fields(&*entity, target_key).parts());
        Record {
            address: Some(Key::new(address)),
            inner: Some(entity),
            extras: Vec::new(),
        }
        .into_value()
    };
    let entities = container
        .get(*field)
        .into_members()
        .into_iter()
        .filter_map(Value::into_shared);
    entities.map(with_address).collect()
}

/// Whether a value is an entity whose `fields` have this key.
pub(in crate::engine) fn has_key(value: &Value<'_>, fields: &[usize], key: &Key) -> bool {
    value
        .instance()
        .is_some_and(|entity| Key::from_fields(entity, fields) == *key)
}

/// The field that holds the entities of a navigation property, if they are contained.
pub(in crate::engine) fn containing_field(
    model: &Model,
    navigation: NavigationId,
) -> Option<usize> {
    match model[navigation].kind {
        NavigationKind::Contained(field) => Some(field),
        _ => None,
    }
}
