//! The `Core.ContentID` that a client gives an entity in a body, and that the response repeats
//! (Protocol 11.4.2.2).

use std::collections::BTreeMap;
use std::sync::Mutex;

use super::Location;
use crate::model::{Model, SetId};
use crate::plan::ExprType;
use crate::support::sync::lock;
use crate::value::{Key, Value};

/// The content ids of one request, by the set and the identity of their entities.
#[derive(Default)]
pub(crate) struct ContentIds(Mutex<BTreeMap<(SetId, Key), String>>);

impl ContentIds {
    /// Remembers the content id of the entity at a location, if it has one.
    pub(in crate::engine) fn note(&self, location: &Location, id: Option<&str>) {
        if let Some(id) = id {
            lock(&self.0).insert((location.set, location.identity()), id.to_owned());
        }
    }

    pub(in crate::engine) fn copy(&self) -> Self {
        Self(Mutex::new(lock(&self.0).clone()))
    }

    /// Goes back to an earlier [copy](Self::copy).
    pub(in crate::engine) fn restore(&self, earlier: &Self) {
        lock(&self.0).clone_from(&lock(&earlier.0));
    }

    pub(in crate::engine) fn is_empty(&self) -> bool {
        lock(&self.0).is_empty()
    }

    /// The content id of a value of a result, if the value is an entity that has one.
    pub(in crate::engine) fn of(
        &self,
        model: &Model,
        ty: &ExprType,
        value: &Value<'_>,
    ) -> Option<String> {
        let set = ty.structured().filter(|ty| ty.is_entity(model))?.set?;
        let identity = Location::of(model, set, value.instance()?).identity();
        lock(&self.0).get(&(set, identity)).cloned()
    }
}
