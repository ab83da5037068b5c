//! Adds the paths of collections of entities, of single entities, and of their streams.

use super::operations::BindingTarget;
use super::template::{KEY_SEGMENT_NAME, PathTemplate};
use super::{EntityLocation, InheritedMembers, PathsBuilder};
use crate::format::openapi::http_operation::{
    HttpOperation, body, collection_body, json_body, stream_body,
};
use crate::format::openapi::json_object::object;
use crate::format::openapi::parameters::{HttpParameter, filter_options};
use crate::format::openapi::schemas::{SchemaUsage, schema_ref};
use crate::model::{Name, StructId};
use crate::plan::Permission;
use crate::support::json::Json;

/// Whether a POST to a collection can create an entity, given the permission to insert.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Insertion {
    Possible,
    Impossible,
}

/// Whether the entity at a path can be absent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Existence {
    /// The entity can be deleted, and can be created by an upsert.
    Optional,
    /// The entity always exists, as a singleton does.
    Permanent,
}

impl<'a> PathsBuilder<'a> {
    /// Adds the paths of a collection of entities, of its count and of its bound operations.
    pub(super) fn add_collection(
        &mut self,
        path: &PathTemplate<'a>,
        location: EntityLocation,
        insertion: Insertion,
    ) {
        let ty = &self.view.model[location.ty];
        let name = path.segment_names.last().copied().unwrap_or_default();
        let switches = self.query_switches(location);
        let may_read = self.allows(location, Permission::Read);

        let mut operations = Vec::new();
        if may_read {
            let response = collection_body(schema_ref(&ty.name, SchemaUsage::Read));
            let get = HttpOperation::new("get", format!("Query {name}"))
                .with_parameters(self.view.collection_options(location.ty, switches))
                .with_response("200", response);
            operations.push(get);
        }
        if insertion == Insertion::Possible && self.allows(location, Permission::Insert) {
            let request_body = if ty.media_stream().is_some() {
                stream_body()
            } else {
                json_body("The new entity", schema_ref(&ty.name, SchemaUsage::Create))
            };
            let post = HttpOperation::new("post", format!("Add to {name}"))
                .with_request_body(request_body)
                .with_response("201", entity_response(&ty.name))
                .with_no_content_response();
            operations.push(post);
        }
        self.add_path(path, operations);
        if !may_read {
            return;
        }

        if !switches.no_count {
            let response = body("The number", "text/plain", object! { "type" => "integer" });
            let get = HttpOperation::new("get", format!("Count {name}"))
                .with_parameters(filter_options(switches))
                .with_response("200", response);
            self.add_path(&path.join("$count"), vec![get]);
        }
        // Operations are listed where the entities are stored, and not under every navigation
        // property that leads to the entities.
        let is_entity_set = path.segment_names.len() == 1;
        if is_entity_set || location.is_contained() {
            self.add_bound_operations(path, location, BindingTarget::Collection);
        }
    }

    /// Adds the path of one entity, and all paths that continue from the entity.
    pub(super) fn add_entity(
        &mut self,
        path: &PathTemplate<'a>,
        location: EntityLocation,
        existence: Existence,
    ) {
        let model = self.view.model;
        let mut get = self.read_entity_operation(path, location);
        let is_single_valued_containment = location.is_contained() && !path.text.ends_with(')');
        if is_single_valued_containment {
            get = get.with_no_content_response();
        }
        let mut operations = vec![get];
        if self.allows(location, Permission::Update) {
            operations.push(self.update_entity_operation(location, existence));
        }
        if existence == Existence::Optional && self.allows(location, Permission::Delete) {
            let summary = format!("Delete one {}", model[location.ty].name.simple);
            let delete = HttpOperation::new("delete", summary)
                .with_parameters(self.required_if_match(location))
                .with_no_content_response();
            operations.push(delete);
        }
        self.add_path(path, operations);

        for ty in model.type_and_derived_types(location.ty) {
            if !model[ty].published || !self.can_hold_type(location, ty) {
                continue;
            }
            if ty == location.ty {
                self.add_members(path, location, InheritedMembers::Included);
            } else {
                let cast_path = path.join(&model[ty].name.qualified);
                let cast_location = EntityLocation { ty, ..location };
                self.add_members(&cast_path, cast_location, InheritedMembers::Excluded);
            }
        }
    }

    /// Whether an entity at `location` can be an instance of `ty`.
    fn can_hold_type(&self, location: EntityLocation, ty: StructId) -> bool {
        let model = self.view.model;
        location.is_contained()
            || model[location.set]
                .concrete_types
                .iter()
                .any(|concrete_type| model.is_a(*concrete_type, ty))
    }

    pub(super) fn read_entity_operation(
        &self,
        path: &PathTemplate<'_>,
        location: EntityLocation,
    ) -> HttpOperation {
        let type_name = &self.view.model[location.ty].name;
        let summary = match path.segment_names.last() {
            Some(&KEY_SEGMENT_NAME) | None => format!("Read one {}", type_name.simple),
            Some(name) => format!("Read {name}"),
        };
        let switches = self.query_switches(location);
        HttpOperation::new("get", summary)
            .with_parameters(self.view.instance_options(location.ty, switches))
            .with_response("200", entity_response(type_name))
    }

    fn update_entity_operation(
        &self,
        location: EntityLocation,
        existence: Existence,
    ) -> HttpOperation {
        let ty = &self.view.model[location.ty];
        let changes = schema_ref(&ty.name, SchemaUsage::Update);
        let mut patch = HttpOperation::new("patch", format!("Update one {}", ty.name.simple))
            .with_parameters(self.required_if_match(location))
            .with_request_body(json_body("The values that change", changes))
            .with_response("200", entity_response(&ty.name));
        let has_computed_key = ty.properties_at(&ty.key).any(|key| key.descriptor.computed);
        // An ETag makes `If-Match` required, and a PATCH with that header cannot create an entity.
        let can_upsert = existence == Existence::Optional
            && self.allows(location, Permission::Insert)
            && !has_computed_key
            && !self.has_etag(location);
        if can_upsert {
            patch = patch.with_response("201", entity_response(&ty.name));
        }
        patch.with_no_content_response()
    }

    /// Adds the paths of an entity's streams, navigation properties and bound operations.
    fn add_members(
        &mut self,
        path: &PathTemplate<'a>,
        location: EntityLocation,
        inherited: InheritedMembers,
    ) {
        let model = self.view.model;
        self.add_streams(path, location, inherited);
        for id in self.view.visible_navigations(location.ty) {
            if inherited == InheritedMembers::Included || model[id].owner == location.ty {
                self.add_navigation(&path.join(&model[id].name), location, id);
            }
        }
        self.add_bound_operations(path, location, BindingTarget::Entity(inherited));
    }

    /// Adds the paths of a media entity's content and of the stream properties.
    fn add_streams(
        &mut self,
        path: &PathTemplate<'a>,
        location: EntityLocation,
        inherited: InheritedMembers,
    ) {
        let view = self.view;
        let ty = &view.model[location.ty];
        let media_stream = ty.media_stream().map(|media| (media, "$value"));
        let stream_properties = ty
            .structural_properties()
            .filter(|property| property.ty.is_stream())
            .map(|property| (property, property.name()));
        for (stream, segment) in media_stream.into_iter().chain(stream_properties) {
            let is_included =
                inherited == InheritedMembers::Included || stream.owner == location.ty;
            if !is_included || !view.grants.mask.is_property_visible(stream) {
                continue;
            }
            let subject = match segment {
                "$value" => "the content",
                name => name,
            };
            let get = HttpOperation::new("get", format!("Download {subject}"))
                .with_response("200", stream_body())
                .with_no_content_response();
            let mut operations = vec![get];
            if self.allows(location, Permission::Update) && !view.is_property_read_only(stream) {
                let if_match = HttpParameter {
                    is_required: self.has_etag(location),
                    ..HttpParameter::if_match()
                };
                let put = HttpOperation::new("put", format!("Upload {subject}"))
                    .with_parameters([if_match.into_json()])
                    .with_request_body(stream_body())
                    .with_no_content_response();
                operations.push(put);
            }
            self.add_path(&path.join(segment), operations);
        }
    }
}

/// Describes a response that has one entity.
fn entity_response(type_name: &Name) -> Json {
    json_body("The entity", schema_ref(type_name, SchemaUsage::Read))
}
