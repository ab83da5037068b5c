//! Finds the entities that a body or the option `$id` names by their ids.

use super::Reader;
use crate::engine::data::{BodyObject, FieldValue, LocatedValue, ResolvedPath};
use crate::error::{Code, ODataError, Result};
use crate::model::{Model, SetId, StructId};
use crate::plan::PathSuffix;
use crate::support::wording::excerpt;

impl Reader<'_> {
    /// The entity that an id addresses. It must have this type, and be in `set` if that is given.
    pub(in crate::engine) async fn find_by_id(
        self,
        id: &str,
        set: Option<SetId>,
        ty: StructId,
    ) -> Result<LocatedValue> {
        let resolved = self.resolve_id(id, set, ty).await?;
        resolved
            .located()
            .ok_or_else(|| unknown_reference(id, "does not exist"))
    }

    /// Like [`Self::find_by_id`], but the id's key may match nothing.
    pub(in crate::engine) async fn resolve_id(
        self,
        id: &str,
        set: Option<SetId>,
        ty: StructId,
    ) -> Result<ResolvedPath> {
        let model = self.model;
        let not_an_entity = |error: ODataError| {
            // A store's own failure, such as a collision, says nothing about the id.
            if error.status() >= 500 || self.session.has_failed() {
                return error;
            }
            unknown_reference(id, &format!("is not an entity: {}", error.message()))
        };
        let resource = (self.session.request.resolve_id)(id).map_err(not_an_entity)?;
        let resolved = Box::pin(self.resolve(&resource))
            .await
            .map_err(not_an_entity)?;

        let is_single = !resource.ty.is_list() && matches!(resource.suffix, PathSuffix::Itself);
        let declared = resource
            .ty
            .structured()
            .and_then(|structured| structured.ty);
        let may_have_type = is_single
            && declared.is_some_and(|declared| model.are_related_by_inheritance(declared, ty));
        let has_other_type = resolved
            .value()
            .instance()
            .is_some_and(|entity| !model.is_instance_of(entity, ty));
        if !may_have_type || has_other_type {
            return Err(unknown_reference(
                id,
                &format!("is not a {}", model[ty].name.simple),
            ));
        }
        match set {
            Some(set) if resolved.set != Some(set) => Err(unknown_reference(
                id,
                &format!("is not in {}", model[set].name),
            )),
            _ => Ok(resolved),
        }
    }
}

fn unknown_reference(id: &str, problem: &str) -> ODataError {
    Code::UnknownReference.error(format!("{} {problem}", excerpt(id)))
}

pub(in crate::engine) fn not_the_key_of(id: &str) -> ODataError {
    Code::InvalidBody.error(format!(
        "The key of the entity is not that of its id, {}",
        excerpt(id)
    ))
}

/// Refuses an object whose properties contradict any part of the key that its id gives
/// (Protocol 11.4.3.1).
pub(in crate::engine) fn check_key_of_id(
    model: &Model,
    object: &BodyObject<'_>,
    ty: StructId,
    key: &[FieldValue],
) -> Result<()> {
    for part in key {
        let property = model[ty].properties.get(part.field);
        let stated = property.and_then(|property| object.scalar_of(model, property));
        if stated.is_some_and(|stated| !stated.equals(&part.value)) {
            return Err(not_the_key_of(object.id.unwrap_or_default()));
        }
    }
    Ok(())
}
