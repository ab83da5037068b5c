//! The `Core.ContentID` that a client gives an entity in a body, which the response repeats (Protocol 11.4.2.2).

use std::collections::BTreeMap;
use std::sync::Mutex;

use super::{BodyObject, Location, MemberKind, Session};
use crate::model::{Model, SetId};
use crate::plan::ExprType;
use crate::support::sync::lock;
use crate::value::{Key, Value};

/// Those of one request, by the set and the identity of their entities.
#[derive(Default)]
pub(crate) struct ContentIds(Mutex<BTreeMap<(SetId, Key), String>>);

impl<'c> BodyObject<'c> {
    pub(super) fn content_id(&self, model: &Model) -> Option<&'c str> {
        self.members
            .iter()
            .find_map(|member| match (member.name, member.kind) {
                ("", MemberKind::Annotation(term)) if model.is_term(term, "Core.ContentID") => {
                    member.value.text()
                }
                _ => None,
            })
    }
}

impl Session {
    pub(super) fn note_content_id(&self, place: &Location, id: Option<&str>) {
        lock(&self.origin.content_ids.0)
            .extend(id.map(|id| ((place.set, place.identity()), id.to_owned())));
    }

    pub(super) fn has_content_ids(&self) -> bool {
        !lock(&self.origin.content_ids.0).is_empty()
    }

    pub(super) fn content_id(&self, ty: &ExprType, value: &Value<'_>) -> Option<String> {
        let ids = lock(&self.origin.content_ids.0);
        let set = ty
            .structured()
            .filter(|shape| shape.is_entity(self.model()))?
            .set?;
        ids.get(&(
            set,
            Location::of(self.model(), set, value.instance()?).identity(),
        ))
        .cloned()
    }
}
