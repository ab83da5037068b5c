//! What a resource path has been found to address.

use std::sync::Arc;

use super::{LocatedValue, Location, Selection};
use crate::error::{Code, ODataError};
use crate::model::{Model, SetId};
use crate::plan::{BoundNavigation, Resource};
use crate::value::Value;

/// The name under which a row of `$all` carries the position of its set.
pub(crate) const ALL_SET: &str = "@set";

#[derive(Clone)]
pub(crate) struct ResolvedPath {
    pub(crate) contents: Contents,
    /// The set that the value is in, at whatever depth.
    pub(crate) set: Option<SetId>,
    /// Where the value is stored. A set has no location, and neither has a computed value.
    pub(crate) location: Option<Location>,
    /// The entity that the value is, or is a property of.
    pub(crate) entity: Option<LocatedValue>,
    /// The last navigation property of the path, and the entity that it was followed from.
    pub(crate) source: Option<NavigationSource>,
    /// The key that the path ends in. An upsert gives it to the new entity.
    pub(in crate::engine) key: Vec<FieldValue>,
    /// Whether the path ends in a key, an ordinal or a cast that matches nothing.
    pub(in crate::engine) is_missing: bool,
}

/// A single value, which has been read, or a collection, which may not have been.
#[derive(Clone)]
pub(crate) enum Contents {
    One(Value<'static>),
    Many(Selection),
}

/// A navigation property, and the stored value that has it.
#[derive(Clone)]
pub(crate) struct NavigationSource {
    pub(crate) owner: LocatedValue,
    pub(crate) navigation: Arc<BoundNavigation>,
}

/// A value for one field of a structured type.
#[derive(Clone)]
pub(in crate::engine) struct FieldValue {
    pub(in crate::engine) field: usize,
    pub(in crate::engine) value: Value<'static>,
}

impl FieldValue {
    /// Pairs fields with their values.
    pub(in crate::engine) fn zip(
        fields: &[usize],
        values: impl IntoIterator<Item = Value<'static>>,
    ) -> Vec<Self> {
        fields
            .iter()
            .zip(values)
            .map(|(field, value)| Self {
                field: *field,
                value,
            })
            .collect()
    }

    /// The value that a list has for a field.
    pub(in crate::engine) fn find(all: &[Self], field: usize) -> Option<&Value<'static>> {
        all.iter()
            .find(|candidate| candidate.field == field)
            .map(|found| &found.value)
    }
}

pub(in crate::engine) fn no_such_resource(resource: &Resource) -> ODataError {
    Code::NotFound.error(format!("{} does not exist", resource.text))
}

impl Contents {
    pub(in crate::engine) fn of(value: Value<'static>) -> Self {
        match value {
            Value::Collection(members) => Self::Many(Selection::values(members)),
            single => Self::One(single),
        }
    }
}

impl ResolvedPath {
    /// A value whose location is not known.
    pub(in crate::engine) fn new(contents: Contents, set: Option<SetId>) -> Self {
        Self {
            contents,
            set,
            location: None,
            entity: None,
            source: None,
            key: Vec::new(),
            is_missing: false,
        }
    }

    pub(in crate::engine) fn of_entity(entity: LocatedValue) -> Self {
        Self {
            location: Some(entity.location.clone()),
            entity: Some(entity.clone()),
            ..Self::new(Contents::One(entity.value), Some(entity.location.set))
        }
    }

    /// One member of this collection, where the collection is the value of a property.
    pub(in crate::engine) fn member(&self, member: LocatedValue) -> Self {
        Self {
            contents: Contents::One(member.value),
            location: Some(member.location),
            ..self.clone()
        }
    }

    /// Works out `location` and `entity` anew. Both are known only if the value is an entity in a
    /// known set.
    pub(in crate::engine) fn locate_entity(mut self, model: &Model) -> Self {
        let entity = self.value().instance().filter(|instance| {
            model
                .type_of(*instance)
                .is_some_and(|ty| model[ty].is_entity())
        });
        self.location = entity
            .zip(self.set)
            .map(|(entity, set)| Location::of(model, set, entity));
        self.entity = self.located();
        self
    }

    /// The single value. For a collection it is null.
    pub(crate) fn value(&self) -> &Value<'static> {
        match &self.contents {
            Contents::One(value) => value,
            Contents::Many(_) => const { &Value::Null },
        }
    }

    /// The value with its location, if it is a structured value that is stored.
    pub(in crate::engine) fn located(&self) -> Option<LocatedValue> {
        self.value().instance()?;
        Some(LocatedValue {
            location: self.location.clone()?,
            value: self.value().clone(),
        })
    }

    /// The contents as a collection. A single value is its only member, and null has none.
    pub(in crate::engine) fn selection(&self) -> Selection {
        match &self.contents {
            Contents::Many(selection) => selection.clone(),
            Contents::One(value) => Selection::values(value.clone().into_members()),
        }
    }
}
