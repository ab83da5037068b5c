//! Adds the paths of navigation properties, and the `$ref` paths that change relationships.

use super::entities::{Existence, Insertion};
use super::template::PathTemplate;
use super::{EntityLocation, PathsBuilder};
use crate::format::openapi::http_operation::{HttpOperation, json_body};
use crate::format::openapi::json_object::component_ref;
use crate::format::openapi::parameters::HttpParameter;
use crate::format::openapi::schemas::string_schema;
use crate::model::{NavigationId, NavigationKind, NavigationRoute};
use crate::plan::Permission;

/// The most containment navigation properties that one path follows.
const MAX_CONTAINMENT_DEPTH: usize = 4;

impl<'a> PathsBuilder<'a> {
    /// Adds the paths of a navigation property of the entity at `source`. `path` already ends with
    /// the name of the navigation property.
    pub(super) fn add_navigation(
        &mut self,
        path: &PathTemplate<'a>,
        source: EntityLocation,
        id: NavigationId,
    ) {
        let model = self.view.model;
        let navigation = &model[id];
        let Some(route) = model.route(id, Some(source.set)) else {
            return;
        };
        let Some(target_set) = route.target_set() else {
            return self.add_containment(path, source, id);
        };
        let target = EntityLocation::in_set(target_set, navigation.target);
        if !self.allows(target, Permission::Read) {
            return;
        }

        // A relationship is part of the entity that declares it, from whichever side it is changed.
        let is_backward = matches!(navigation.kind, NavigationKind::Backward(..));
        let owner = if is_backward { target } else { source };
        let is_read_only = self.view.is_navigation_read_only(id);
        let may_change_links = !is_read_only
            && !self.has_immutable_foreign_key(id)
            && self.allows(owner, Permission::Update);

        if navigation.collection {
            // A new entity that has the foreign key is linked by the insert, without any update.
            let target_has_foreign_key =
                is_backward && matches!(route, NavigationRoute::Matching { .. });
            let insertion = if may_change_links || (target_has_foreign_key && !is_read_only) {
                Insertion::Possible
            } else {
                Insertion::Impossible
            };
            self.add_collection(path, target, insertion);
        } else {
            let get = self.read_entity_operation(path, target);
            self.add_path(path, vec![get.with_no_content_response()]);
        }
        if may_change_links {
            self.add_references(path, source, id);
        }
    }

    /// Adds the paths of contained entities, unless the path is too deep or already follows the
    /// same navigation property.
    fn add_containment(
        &mut self,
        path: &PathTemplate<'a>,
        container: EntityLocation,
        id: NavigationId,
    ) {
        let view = self.view;
        let navigation = &view.model[id];
        let location = EntityLocation {
            set: container.set,
            ty: navigation.target,
            containment_depth: container.containment_depth + 1,
            is_read_only: container.is_read_only || view.is_navigation_read_only(id),
        };
        if location.containment_depth > MAX_CONTAINMENT_DEPTH || path.containments.contains(&id) {
            return;
        }
        let mut path = path.clone();
        path.containments.push(id);
        if navigation.collection {
            self.add_collection(&path, location, Insertion::Possible);
            let entity_path = path.with_key(view, location.ty);
            self.add_entity(&entity_path, location, Existence::Optional);
        } else if navigation.nullable {
            self.add_entity(&path, location, Existence::Optional);
        } else {
            self.add_entity(&path, location, Existence::Permanent);
        }
    }

    /// Whether the foreign key behind a navigation property has a part that cannot be updated.
    fn has_immutable_foreign_key(&self, id: NavigationId) -> bool {
        let model = self.view.model;
        let (NavigationKind::Forward(relationship) | NavigationKind::Backward(relationship, _)) =
            model[id].kind
        else {
            return false;
        };
        let relationship = &model[relationship];
        model[relationship.owner]
            .properties_at(&relationship.foreign_key)
            .any(|property| property.descriptor.key || property.descriptor.immutable)
    }

    /// Adds the `$ref` path of a navigation property. Entities can be unlinked only if neither
    /// side of the relationship requires a related entity.
    fn add_references(
        &mut self,
        path: &PathTemplate<'a>,
        source: EntityLocation,
        id: NavigationId,
    ) {
        let model = self.view.model;
        let navigation = &model[id];
        let change = |method, verb: &str| {
            HttpOperation::new(method, format!("{verb} {}", navigation.name))
                .with_parameters(self.required_if_match(source))
                .with_no_content_response()
        };
        let description = "The URL of the entity";
        let reference = json_body(description, component_ref("schemas", "entityReference"));
        let link = if navigation.collection {
            change("post", "Link an entity to")
        } else {
            change("put", "Set")
        };
        let mut operations = vec![link.with_request_body(reference)];

        let is_required = |id: NavigationId| !model[id].collection && !model[id].nullable;
        if !is_required(id) && !navigation.partner.is_some_and(is_required) {
            operations.push(if navigation.collection {
                let entity_id = HttpParameter {
                    is_required: true,
                    ..HttpParameter::query("$id", description, string_schema())
                };
                change("delete", "Unlink an entity from").with_parameters([entity_id.into_json()])
            } else {
                change("delete", "Clear")
            });
        }
        self.add_path(&path.join("$ref"), operations);
    }
}
