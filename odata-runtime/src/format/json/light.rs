//! Writes JSON light, the JSON format that V3 introduced.

use super::writer::{JsonWriter, OBJECT};
use crate::format::WrittenDocument;
use crate::format::advertised::Advertise;
use crate::format::document::ServiceResource;
use crate::format::view::{
    InstanceView, NavigationView, PayloadValue, PropertyView, StreamView, ValueView,
};
use crate::format::{Document, LinkBuilder, MetadataLevel, Style, escape, legacy};
use crate::model::ValueKind;
use crate::support::json::{Json, write_string};
use crate::support::limits::Limits;
use crate::value::Primitive;

pub(crate) fn write_document(
    document: &Document<'_>,
    links: LinkBuilder<'_>,
    style: &Style,
    limits: &Limits,
) -> WrittenDocument {
    let mut writer = JsonWriter {
        out: vec![b'{'],
        links,
        style,
        limits,
    };
    let value = PayloadValue::from_document(links.model, document);
    let view = links.view(&value, writer.operations_to_advertise());
    if writer.has_metadata() {
        if matches!(view, ValueView::Null) {
            let null_context = format!("{}#Edm.Null", links.metadata_url());
            writer.write_light_control(OBJECT, "metadata", Some(&null_context));
        } else {
            writer.write_light_control(OBJECT, "metadata", Some(&document.context_url));
        }
    }
    let mut members = None;
    match view {
        ValueView::Null => {
            writer.start_identifier("odata.null");
            writer.out.extend(b"true");
        }
        ValueView::Structure(instance) => writer.write_light_members(&instance),
        ValueView::Reference(id) => writer.write_string_member("url", &id),
        ValueView::Scalar(_) | ValueView::List(_) => {
            if writer.has_full_metadata() {
                writer.write_operations(&links.collection_operations(document));
            }
            let count = document.results.count.map(|count| count.to_string());
            writer.write_light_control(OBJECT, "count", count.as_deref());
            writer.start_identifier("value");
            let start = writer.out.len();
            writer.write_light_value(&value);
            members = document.is_collection.then(|| writer.members_since(start));
            writer.write_light_control(OBJECT, "nextLink", document.next_link.as_deref());
        }
    }
    writer.out.push(b'}');
    WrittenDocument {
        bytes: writer.out,
        members,
    }
}

pub(crate) fn write_service_document(
    resources: &[ServiceResource<'_>],
    links: LinkBuilder<'_>,
    style: &Style,
) -> Vec<u8> {
    let resource_json = |resource: &ServiceResource<'_>| {
        Json::object([
            ("name", Json::string(resource.name)),
            ("url", Json::String(escape(resource.name))),
        ])
    };
    let mut members = Vec::new();
    if style.metadata != MetadataLevel::None {
        members.push(("odata.metadata", Json::String(links.metadata_url())));
    }
    let resources = Json::Array(resources.iter().map(resource_json).collect());
    members.push(("value", resources));
    Json::object(members).to_bytes()
}

impl JsonWriter<'_> {
    /// Writes the control information `name` of a property or of the [`OBJECT`]. Nothing is written
    /// if there is no `text`.
    fn write_light_control(&mut self, property: &str, name: &str, text: Option<&str>) {
        let Some(text) = text else {
            return;
        };
        let prefix = if property == OBJECT {
            "odata."
        } else {
            "@odata."
        };
        self.start_member(&[property, prefix, name].concat());
        write_string(&mut self.out, text);
    }

    fn write_light_value(&mut self, value: &PayloadValue<'_>) {
        let links = self.links;
        match links.view(value, self.operations_to_advertise()) {
            ValueView::Null => Json::Null.write(&mut self.out),
            ValueView::Scalar(scalar) => self.write_legacy_scalar(scalar, value.ty),
            ValueView::List(members) => {
                self.out.push(b'[');
                for member in &members {
                    if self.exceeds_size_limit() {
                        break;
                    }
                    self.write_separator();
                    self.write_light_value(member);
                }
                self.out.push(b']');
            }
            ValueView::Reference(id) => {
                Json::object([("url", Json::String(id))]).write(&mut self.out)
            }
            ValueView::Structure(instance) => self.write_light_instance(&instance),
        }
    }

    fn write_light_instance(&mut self, instance: &InstanceView<'_>) {
        self.out.push(b'{');
        self.write_light_members(instance);
        self.out.push(b'}');
    }

    /// Writes the members of an entity or a complex value, without the enclosing braces.
    fn write_light_members(&mut self, instance: &InstanceView<'_>) {
        if self.has_metadata() {
            self.write_light_instance_controls(instance);
        }
        for property in &instance.properties {
            self.write_light_property(property);
        }
        for navigation in &instance.navigations {
            self.write_light_navigation(navigation);
        }
    }

    /// Writes the control information and the advertised operations of an instance.
    fn write_light_instance_controls(&mut self, instance: &InstanceView<'_>) {
        let model = self.links.model;
        let has_full_metadata = self.has_full_metadata();
        let id = instance.id.as_deref();
        if has_full_metadata || !instance.has_declared_type {
            let type_name = instance.ty.map(|ty| &*model[ty].name.qualified);
            self.write_light_control(OBJECT, "type", type_name);
        }
        if has_full_metadata || instance.omits_key {
            self.write_light_control(OBJECT, "id", id);
        }
        self.write_light_control(OBJECT, "etag", instance.etag.as_deref());
        if has_full_metadata {
            let link_name = if instance.editable {
                "editLink"
            } else {
                "readLink"
            };
            self.write_light_control(OBJECT, link_name, id);
        }
        if let Some(stream) = &instance.media {
            self.write_light_stream(OBJECT, stream);
        }
        for stream in &instance.streams {
            self.write_light_stream(stream.name, stream);
        }
        self.write_operations(&instance.operations);
    }

    /// Writes the control information of a stream property, or of a media entity if `property` is
    /// [`OBJECT`].
    fn write_light_stream(&mut self, property: &str, stream: &StreamView<'_>) {
        if self.has_full_metadata() {
            self.write_light_control(property, "mediaEditLink", Some(&stream.url));
            self.write_light_control(property, "mediaReadLink", Some(&stream.url));
        }
        self.write_light_control(property, "mediaContentType", stream.content_type.as_deref());
        self.write_light_control(property, "mediaETag", stream.etag.as_deref());
    }

    /// Writes a structural property, preceded by its type if the client needs that.
    fn write_light_property(&mut self, property: &PropertyView<'_>) {
        let ty = property.value.ty;
        let is_type_implied = match ty.kind {
            _ if ty.collection => false,
            ValueKind::Primitive(Primitive::Boolean | Primitive::Int32 | Primitive::String) => true,
            ValueKind::Primitive(_) => false,
            _ => true,
        };
        if !is_type_implied
            && self.has_metadata()
            && (self.has_full_metadata() || !property.is_declared)
        {
            let type_name = legacy::type_name(self.links.model, ty);
            self.write_light_control(property.name, "type", Some(&type_name));
        }
        self.start_member(property.name);
        match self.links.view(&property.value, Advertise::Minimal) {
            // A structured value always names its type if the property has no declared type.
            ValueView::Structure(mut instance) if !property.is_declared => {
                instance.has_declared_type = false;
                self.write_light_instance(&instance);
            }
            _ => self.write_light_value(&property.value),
        }
    }

    /// Writes the links of a navigation property, and the related entities if it is expanded.
    fn write_light_navigation(&mut self, navigation: &NavigationView<'_>) {
        let name = navigation.name;
        if self.has_full_metadata() {
            let association_link = navigation.association_link(self.links.version);
            self.write_light_control(name, "navigationLinkUrl", navigation.url.as_deref());
            self.write_light_control(name, "associationLinkUrl", association_link.as_deref());
        }
        if let Some(related) = &navigation.inline {
            self.start_identifier(name);
            self.write_light_value(related);
            self.write_light_control(name, "nextLink", navigation.next_link.as_deref());
        }
    }
}
