//! The part of a model that one caller may see.

use crate::model::{Model, NavigationId, Property, StructId, TypeRef};
use crate::plan::{Grants, Permission};
use crate::registry::{Annotation, AnnotationValue};

/// A model together with the grants of the caller for whom the document is written.
#[derive(Clone, Copy)]
pub(super) struct CallerView<'a> {
    pub(super) model: &'a Model,
    pub(super) grants: &'a Grants,
}

impl<'a> CallerView<'a> {
    /// The structural properties that the caller may see, except for streams.
    pub(super) fn visible_properties(self, ty: StructId) -> Vec<&'a Property> {
        self.model[ty]
            .structural_properties()
            .filter(|property| {
                self.grants.mask.is_property_visible(property) && !property.ty.is_stream()
            })
            .collect()
    }

    /// The navigation properties that the caller may see and whose targets the caller may read.
    pub(super) fn visible_navigations(self, ty: StructId) -> Vec<NavigationId> {
        let is_visible = |id: &NavigationId| {
            let target_set = self
                .model
                .route(*id, None)
                .and_then(|route| route.target_set());
            !self.grants.mask.navigations.contains(id)
                && target_set.is_none_or(|set| self.grants.allows(set, Permission::Read))
        };
        let navigations = &self.model[ty].navigations;
        navigations.iter().copied().filter(is_visible).collect()
    }

    /// Whether the caller is forbidden to write a structural property.
    pub(super) fn is_property_read_only(self, property: &Property) -> bool {
        let denied = &self.grants.mask.denied;
        denied.read_only_fields.contains(&property.id())
    }

    /// Whether the caller is forbidden to change a navigation property.
    pub(super) fn is_navigation_read_only(self, id: NavigationId) -> bool {
        self.grants.mask.denied.read_only_navigations.contains(&id)
    }

    /// Whether a type is an entity type or a collection of entities.
    pub(super) fn is_entity_type(self, ty: &TypeRef) -> bool {
        ty.as_struct().is_some_and(|id| self.model[id].is_entity())
    }

    /// The text of the first annotation that has this term, a constant value and no qualifier.
    pub(super) fn annotation_text<'t>(
        self,
        annotations: &'t [Annotation],
        term: &str,
    ) -> Option<&'t str> {
        for annotation in annotations {
            if let AnnotationValue::Text(_, text) = &annotation.value
                && annotation.qualifier.is_none()
                && self.model.is_same_term(annotation.term, term)
            {
                return Some(text);
            }
        }
        None
    }

    pub(super) fn description(self, annotations: &[Annotation]) -> Option<&str> {
        self.annotation_text(annotations, "Core.Description")
    }

    pub(super) fn long_description(self, annotations: &[Annotation]) -> Option<&str> {
        self.annotation_text(annotations, "Core.LongDescription")
    }
}
