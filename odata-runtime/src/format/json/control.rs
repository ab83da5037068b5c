//! Writes control information, instance annotations and advertised operations in the JSON of
//! version 4.

use super::instance::{TypedInstance, ValueContext};
use super::writer::{JsonWriter, OBJECT};
use crate::format::{Version, escape};
use crate::model::{SetId, ValueKind};
use crate::registry::Role;
use crate::support::json::write_string;
use crate::value::{Primitive, Value};

impl JsonWriter<'_> {
    /// Writes the control information that comes before the properties. With full metadata, this
    /// also stores an entity's URL in `object` for the links that follow.
    pub(super) fn write_leading_control_information(&mut self, object: &mut TypedInstance<'_>) {
        let model = self.links.model;
        let ty = &model[object.ty];
        if self.has_full_metadata() || object.context.kind != ValueKind::Struct(object.ty) {
            self.write_control(OBJECT, "type", &format!("#{}", ty.name.qualified));
        }

        let mut entity_url = None;
        if let Some(set) = object.set
            && self.needs_id(object, set)
        {
            let id = self.links.entity_id(set, object.instance);
            self.write_control(OBJECT, "id", &id.url);
            if self.has_full_metadata() {
                entity_url = Some(if id.declared_type == Some(object.ty) {
                    id.url
                } else {
                    self.links.with_cast(&id.url, object.ty)
                });
            }
        }

        let has_etag = ty.versioned || object.set.is_some_and(|set| model[set].switches.etag);
        if has_etag && let Some(etag) = model.etag(self.links.mask, object.set, object.instance) {
            self.write_control(OBJECT, "etag", &etag);
        }
        if let (Some(url), Some(set)) = (&entity_url, object.set) {
            let is_read_only = model[set].switches.no_update && model[set].switches.no_delete;
            let link_name = if is_read_only { "readLink" } else { "editLink" };
            self.write_control(OBJECT, link_name, url);
        }
        if let Some(media) = ty.media_stream() {
            let stream = object.instance.get(media.field);
            let media_url = entity_url.as_ref().map(|url| format!("{url}/$value"));
            self.write_media_information(OBJECT, &stream, media_url.as_deref());
        }
        if entity_url.is_some() {
            object.url = entity_url;
        }
    }

    /// Whether an entity's id is written, either because the response has all ids or because the
    /// client could not compute the id from the context URL and the key.
    fn needs_id(&self, entity: &TypedInstance<'_>, set: SetId) -> bool {
        let ty = &self.links.model[entity.ty];
        let omits_key = entity.context.projection.is_some_and(|projection| {
            !projection.all_properties
                && ty
                    .properties_at(&ty.key)
                    .any(|key| !projection.shows(key.name()))
        });
        let planned_set = entity.context.planned_type.and_then(|ty| ty.set);
        self.has_full_metadata()
            || self.style.always_writes_ids
            || omits_key
            || planned_set != Some(set)
    }

    /// Writes the links, the content type and the ETag of a stream property, or of a media entity
    /// if `property` is [`OBJECT`]. The links are left out if there is no `url`.
    pub(super) fn write_media_information(
        &mut self,
        property: &str,
        value: &Value<'_>,
        url: Option<&str>,
    ) {
        if let Some(url) = url {
            self.write_control(property, "mediaReadLink", url);
            self.write_control(property, "mediaEditLink", url);
        }
        if let Value::Stream(stream) = value
            && let Some((content_type, etag)) = stream.content_type().zip(stream.etag())
        {
            self.write_control(property, "mediaContentType", content_type);
            self.write_control(property, "mediaEtag", &etag);
        }
    }

    /// Writes the count of a collection, if the request asked for one.
    pub(super) fn write_count(&mut self, property: &str, count: Option<usize>) {
        if let Some(count) = count {
            self.start_control(property, "count");
            let kind = ValueKind::Primitive(Primitive::Int64);
            self.write_scalar(&Value::Integer(count as i64), kind, None);
        }
    }

    /// Writes the type of a property, unless the JSON value implies the type (JSON Format 4.5.3).
    pub(super) fn write_property_type(
        &mut self,
        property: &str,
        value: &Value<'_>,
        kind: ValueKind,
    ) {
        use Primitive::{Boolean, Double, Int32, String};
        let is_collection = matches!(value, Value::Collection(_));
        let is_implied = match (kind, value) {
            (ValueKind::Untyped, _) | (_, Value::Null | Value::Structured(_)) => true,
            (ValueKind::Primitive(Double), Value::Double(number)) => number.is_finite(),
            (ValueKind::Primitive(Boolean | String | Int32), _) => !is_collection,
            _ => false,
        };
        if is_implied || !self.has_metadata() {
            return;
        }
        let name = match kind {
            ValueKind::Primitive(primitive) => primitive.short_name(),
            _ => self.links.model.kind_name(kind),
        };
        let prefix = match kind {
            ValueKind::Primitive(_) if self.links.version == Version::V401 => "",
            _ => "#",
        };
        let type_name = if is_collection {
            format!("{prefix}Collection({name})")
        } else {
            format!("{prefix}{name}")
        };
        self.write_control(property, "type", &type_name);
    }

    /// Writes the `Core.ContentID` annotation, unless the client's preference excludes it.
    pub(super) fn write_content_id(&mut self, content_id: &str) {
        const TERM_NAMES: [&str; 2] = ["Core.ContentID", "Org.OData.Core.V1.ContentID"];
        if self.style.includes_annotation(TERM_NAMES) {
            self.start_member("@Org.OData.Core.V1.ContentID");
            write_string(&mut self.out, content_id);
        }
    }

    /// Writes the instance annotations of a property, or of the whole instance for `None`.
    pub(super) fn write_annotations(&mut self, object: &TypedInstance<'_>, property: Option<&str>) {
        let model = self.links.model;
        if !model[object.ty].has_instance_annotations {
            return;
        }
        for field in &model[object.ty].properties {
            let Role::Annotation { term, on: target } = field.role() else {
                continue;
            };
            if target != property {
                continue;
            }
            let value = object.instance.get(field.field);
            if value.is_null() {
                continue;
            }
            let names_term = |selected: &String| {
                let selected_term = selected.strip_prefix('@');
                selected_term.is_some_and(|name| model.is_same_term(name, term))
            };
            let projection = object.context.projection;
            let is_selected = target.is_none()
                && projection.is_some_and(|projection| projection.names.iter().any(names_term));
            let qualified_term = model.qualified_term(term);
            if is_selected || self.style.includes_annotation([term, &qualified_term]) {
                self.start_member(&format!("{}@{qualified_term}", target.unwrap_or(OBJECT)));
                self.write_value(&value, ValueContext::of_property(field, None));
            }
        }
    }

    /// Writes the links of the navigation properties that are selected but not expanded.
    pub(super) fn write_unexpanded_navigation_links(&mut self, object: &TypedInstance<'_>) {
        let Some(url) = &object.url else {
            return;
        };
        let model = self.links.model;
        for &id in &model[object.ty].navigations {
            let name = &model[id].name;
            if !self.links.mask.navigations.contains(&id)
                && model.route(id, object.set).is_some()
                && object.context.is_selected(name)
                && !object.context.is_nested(name)
            {
                self.write_navigation_links(name, url);
            }
        }
    }

    /// Writes the association link and the navigation link of the navigation property `name`.
    pub(super) fn write_navigation_links(&mut self, name: &str, instance_url: &str) {
        let navigation_link = format!("{instance_url}/{}", escape(name));
        self.write_control(name, "associationLink", &format!("{navigation_link}/$ref"));
        self.write_control(name, "navigationLink", &navigation_link);
    }

    /// Advertises the operations that are bound to an instance.
    pub(super) fn write_instance_operations(&mut self, object: &TypedInstance<'_>) {
        let advertise = self.operations_to_advertise();
        let projection = object.context.projection;
        let operations =
            self.links
                .instance_operations(object.ty, object.instance, projection, advertise);
        for advertised in operations {
            let url = object.url.as_ref();
            let target = url.map(|url| self.links.operation_target(url, advertised.operation));
            self.write_member(&advertised.name, &advertised.to_json(target.as_deref()));
        }
    }
}
