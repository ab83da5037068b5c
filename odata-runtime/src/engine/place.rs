//! Where a value is stored: a row of a set, and the way from that row to the value.

use std::sync::Arc;

use super::Session;
use crate::error::{Code, ODataError, Result};
use crate::model::{Lookup, Model, NavigationId, Route, SetId, StructId, Via};
use crate::value::{Instance, Key, Record, SharedInstance, Value, ValueError};

#[derive(Clone)]
pub(crate) struct Location {
    pub(crate) set: SetId,
    pub(crate) key: Key,
    pub(crate) path: Vec<LocationStep>,
}

#[derive(Clone)]
pub(crate) enum LocationStep {
    /// A field, and a type that has it.
    Field(StructId, usize),
    Named(Arc<str>),
    Index(usize),
    Contained(NavigationId, Key),
}

/// A structured value, and where it is.
#[derive(Clone)]
pub(crate) struct LocatedValue {
    pub(crate) location: Location,
    pub(crate) value: Value<'static>,
}

/// The entities that an entity contains, each with its address.
pub(super) fn contained(container: &dyn Instance, route: &Route) -> Vec<Value<'static>> {
    let Route::Contained {
        navigation,
        field,
        source_key,
        target_key,
    } = route
    else {
        return Vec::new();
    };
    let prefix = container.identity(source_key).parts();
    let rows = container
        .get(*field)
        .into_members()
        .into_iter()
        .filter_map(Value::into_row);
    let addressed = |row: SharedInstance| {
        let address = prefix
            .iter()
            .cloned()
            .chain([Value::Integer(navigation.number())])
            .chain(Key::of(&*row, target_key).parts());
        Record {
            address: Some(Key::new(address.collect())),
            inner: Some(row),
            extras: Vec::new(),
        }
        .into_value()
    };
    rows.map(addressed).collect()
}

pub(super) fn gone() -> ODataError {
    Code::NotFound.error("The entity or value to be changed does not exist")
}

impl Location {
    pub(super) fn root(set: SetId, key: Key) -> Self {
        Self {
            set,
            key,
            path: Vec::new(),
        }
    }

    /// The place of an entity that is in a set, or inside one of its entities.
    pub(crate) fn of(model: &Model, set: SetId, entity: &dyn Instance) -> Self {
        let Some(address) = entity.record().and_then(|record| record.address.as_ref()) else {
            return Self::root(set, Key::of(entity, model.key_of(set)));
        };
        let mut parts = address.parts().into_iter();
        let mut place = Self::root(
            set,
            Key::new(parts.by_ref().take(model.key_of(set).len()).collect()),
        );
        while let Some(Value::Integer(number)) = parts.next()
            && let Some((id, navigation)) = model
                .all_navigations()
                .find(|(id, _)| id.number() == number)
        {
            place.path.push(LocationStep::Contained(
                id,
                Key::new(
                    parts
                        .by_ref()
                        .take(model[navigation.target].key.len())
                        .collect(),
                ),
            ));
        }
        place
    }

    pub(super) fn and(&self, parts: impl IntoIterator<Item = LocationStep>) -> Self {
        Self {
            path: self.path.iter().cloned().chain(parts).collect(),
            ..self.clone()
        }
    }

    /// What tells the entity that is here from all others under its set.
    pub(super) fn identity(&self) -> Key {
        let mut parts = self.key.parts();
        for part in &self.path {
            if let LocationStep::Contained(navigation, key) = part {
                parts.push(Value::Integer(navigation.number()));
                parts.extend(key.parts());
            }
        }
        Key::new(parts)
    }
}

pub(super) fn has_key(member: &Value<'_>, fields: &[usize], key: &Key) -> bool {
    member
        .instance()
        .is_some_and(|instance| Key::of(instance, fields) == *key)
}

pub(super) fn containing_field(model: &Model, navigation: NavigationId) -> Option<usize> {
    if let Via::Contained(field) = model[navigation].via {
        Some(field)
    } else {
        None
    }
}

fn part_of<'v>(model: &Model, value: Value<'v>, part: &LocationStep) -> Option<Value<'v>> {
    match part {
        LocationStep::Field(_, field) => value
            .instance()
            .is_some()
            .then(|| value.part(|instance| instance.get(*field))),
        LocationStep::Named(name) => value
            .instance()
            .is_some()
            .then(|| value.part(|instance| instance.named(name).unwrap_or_default())),
        LocationStep::Index(position) => value.into_members().into_iter().nth(*position),
        LocationStep::Contained(navigation, key) => {
            let field = containing_field(model, *navigation)?;
            let members = value.part(|instance| instance.get(field)).into_members();
            members
                .into_iter()
                .find(|member| has_key(member, &model[model[*navigation].target].key, key))
        }
    }
}

/// A copy of a value with a part replaced. `None` takes a member out of its collection, and makes anything else null.
fn replaced(
    model: &Model,
    value: Value<'_>,
    path: &[LocationStep],
    new: Option<Value<'static>>,
) -> Result<Option<Value<'static>>> {
    let Some((part, rest)) = path.split_first() else {
        return Ok(new);
    };
    let new = replaced(
        model,
        part_of(model, value.borrowed(), part).ok_or_else(gone)?,
        rest,
        new,
    )?;
    let spliced = |members: Value<'_>, position: usize| {
        let mut members = members.into_owned().into_members();
        members.splice(position..members.len().min(position + 1), new.clone());
        Value::Collection(members)
    };
    let (
        LocationStep::Field(..) | LocationStep::Named(_) | LocationStep::Contained(..),
        Some(instance),
    ) = (part, value.instance())
    else {
        return Ok(if let LocationStep::Index(position) = part {
            Some(spliced(value, *position))
        } else {
            None
        });
    };
    let mut copy = instance.duplicate();
    let changed = match part {
        LocationStep::Contained(navigation, key) => {
            let field = containing_field(model, *navigation).ok_or_else(gone)?;
            let position = instance
                .get(field)
                .into_members()
                .iter()
                .position(|member| has_key(member, &model[model[*navigation].target].key, key));
            let whole = if model[*navigation].collection {
                spliced(instance.get(field), position.ok_or_else(gone)?)
            } else {
                new.unwrap_or_default()
            };
            copy.set(field, whole)
        }
        LocationStep::Field(_, field) => copy.set(*field, new.unwrap_or_default()),
        LocationStep::Named(name) => match copy.dynamic_mut() {
            Some(dynamic) => dynamic.set(name, new.unwrap_or_default()),
            None => Err(ValueError::new("only a whole untyped value can be written")),
        },
        LocationStep::Index(_) => Ok(()),
    };
    changed.map_err(|error| {
        Code::InvalidValue.error(format!("The value cannot be stored: {error}"))
    })?;
    Ok(Some(Value::row(copy.into())))
}

impl Session {
    pub(super) async fn row(&self, set: SetId, key: &Key) -> Result<Option<SharedInstance>> {
        self.locked_row(set, key, self.lock()).await
    }

    pub(super) async fn locked_row(
        &self,
        set: SetId,
        key: &Key,
        lock: crate::store::Lock,
    ) -> Result<Option<SharedInstance>> {
        Ok(self
            .store()
            .find(set, Lookup::Key, std::slice::from_ref(key), lock)
            .await?
            .into_iter()
            .flatten()
            .next())
    }

    /// What is at a place now.
    pub(super) async fn load(&self, place: &Location) -> Result<LocatedValue> {
        let row = self.row(place.set, &place.key).await?.ok_or_else(gone)?;
        let value = place
            .path
            .iter()
            .try_fold(Value::stored(&row), |value, part| {
                part_of(self.model(), value, part)
            })
            .ok_or_else(gone)?;
        let value = match place.path.last() {
            Some(LocationStep::Contained(..)) => Record {
                inner: value.into_row(),
                address: Some(place.identity()),
                extras: Vec::new(),
            }
            .into_value(),
            _ => value.into_owned(),
        };
        Ok(LocatedValue {
            location: place.clone(),
            value,
        })
    }

    /// Changes what is at a place, and saves its row.
    pub(super) async fn replace(
        &self,
        place: &Location,
        new: Option<Value<'static>>,
    ) -> Result<()> {
        let old = self.row(place.set, &place.key).await?.ok_or_else(gone)?;
        let new = replaced(self.model(), Value::stored(&old), &place.path, new)?
            .and_then(Value::into_row)
            .ok_or_else(gone)?;
        self.save(place.set, Some(old), new.duplicate())
            .await
            .map(drop)
    }

    /// Assigns fields of the structured value at a place. Nothing is written if they have these values.
    pub(super) async fn assign(
        &self,
        place: &Location,
        values: Vec<(usize, Value<'static>)>,
    ) -> Result<()> {
        let spot = self.load(place).await?;
        let old = spot.value.instance().ok_or_else(gone)?;
        if values
            .iter()
            .all(|(field, value)| old.get(*field).equals(value))
        {
            return Ok(());
        }
        let mut new = old.duplicate();
        for (field, value) in values {
            let property = self
                .model()
                .type_of(old)
                .and_then(|ty| self.model()[ty].properties.get(field))
                .ok_or_else(gone)?;
            if (property.descriptor.key || property.descriptor.immutable)
                && !old.get(field).equals(&value)
            {
                return Err(Code::InvalidValue
                    .error(format!("{} cannot be changed", property.name()))
                    .with_target(property.name()));
            }
            new.set(field, value).map_err(|error| {
                Code::InvalidValue.error(format!("{}: {error}", property.name()))
            })?;
        }
        self.replace(place, Some(Value::row(new.into()))).await
    }
}
