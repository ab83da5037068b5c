//! Writes verbose JSON, which is the only JSON format of V1 and V2, and one of two in V3.

use std::ops::Range;

use super::writer::JsonWriter;
use crate::error::ODataError;
use crate::format::WrittenDocument;
use crate::format::advertised::{Advertise, OperationLink};
use crate::format::document::ServiceResource;
use crate::format::view::{InstanceView, PayloadValue, StreamView, ValueView};
use crate::format::{Document, LinkBuilder, Style, Version, legacy};
use crate::model::ValueKind;
use crate::support::json::Json;
use crate::support::limits::Limits;

/// The members of a JSON object that is being assembled, as names and values.
type JsonMembers = Vec<(&'static str, Json)>;

/// The control information that accompanies the members of a collection.
#[derive(Clone, Copy, Default)]
struct CollectionControls<'a> {
    count: Option<usize>,
    next_link: Option<&'a str>,
    /// The advertised operations, each with its target URL.
    operations: &'a [OperationLink<'a>],
}

pub(crate) fn write_document(
    document: &Document<'_>,
    links: LinkBuilder<'_>,
    style: &Style,
    limits: &Limits,
) -> WrittenDocument {
    let mut writer = JsonWriter {
        out: b"{\"d\":".to_vec(),
        links,
        style,
        limits,
    };
    let value = PayloadValue::from_document(links.model, document);
    let planned_type = document.projection.ty.structured();
    let mut members = None;
    if document.is_collection {
        let controls = CollectionControls {
            count: document.results.count,
            next_link: document.next_link.as_deref(),
            operations: &links.collection_operations(document),
        };
        members = writer.write_verbose_results(&value, controls);
    } else if planned_type.is_some_and(|ty| ty.is_entity(links.model)) {
        writer.write_verbose_value(&value);
    } else {
        writer.write_verbose_property_response(document.name, &value);
    }
    writer.out.push(b'}');
    WrittenDocument {
        bytes: writer.out,
        members,
    }
}

pub(crate) fn write_service_document(resources: &[ServiceResource<'_>]) -> Vec<u8> {
    let names = resources.iter().map(|resource| Json::string(resource.name));
    let content = Json::object([("EntitySets", Json::Array(names.collect()))]);
    Json::object([("d", content)]).to_bytes()
}

/// Writes an error response under the member `root_name`, which is all that differs between verbose
/// JSON and JSON light.
///
/// These formats have no place for a target or for details except `innererror`, which is written
/// in the form that OpenUI5 reads.
pub(crate) fn write_error(
    root_name: &str,
    error: &ODataError,
    content_id: Option<&str>,
) -> Vec<u8> {
    let detail_json = |detail: &ODataError| {
        Json::object(string_members([
            ("code", Some(detail.code())),
            ("message", Some(detail.message())),
            ("target", detail.target()),
            ("severity", Some("error")),
            ("ContentID", content_id),
        ]))
    };
    let mut details: Vec<_> = error.details().iter().map(detail_json).collect();
    if details.is_empty() && (error.target().is_some() || content_id.is_some()) {
        details.push(detail_json(error));
    }
    let message = Json::object([
        ("lang", Json::string("en")),
        ("value", Json::string(error.message())),
    ]);
    let mut members = vec![("code", Json::string(error.code())), ("message", message)];
    if !details.is_empty() {
        let inner_error = Json::object([("errordetails", Json::Array(details))]);
        members.push(("innererror", inner_error));
    }
    Json::object([(root_name, Json::object(members))]).to_bytes()
}

impl JsonWriter<'_> {
    /// Writes a primitive or complex value inside the objects that wrap it in a response.
    fn write_verbose_property_response(&mut self, name: &str, value: &PayloadValue<'_>) {
        let version = self.links.version;
        let has_results_wrapper = version > Version::V1;
        // V2 puts the properties of a complex value straight into `results` (JSON Format 13).
        let has_name_wrapper =
            version != Version::V2 || !matches!(value.ty.kind, ValueKind::Struct(_));
        if has_results_wrapper {
            self.out.push(b'{');
            self.start_member("results");
        }
        if has_name_wrapper {
            self.out.push(b'{');
            self.start_member(name);
        }
        self.write_verbose_value(value);
        if has_name_wrapper {
            self.out.push(b'}');
        }
        if has_results_wrapper {
            self.out.push(b'}');
        }
    }

    fn write_verbose_value(&mut self, value: &PayloadValue<'_>) {
        let links = self.links;
        match links.view(value, Advertise::All) {
            ValueView::Null => Json::Null.write(&mut self.out),
            ValueView::Scalar(scalar) => self.write_legacy_scalar(scalar, value.ty),
            ValueView::List(_) => {
                self.write_verbose_results(value, CollectionControls::default());
            }
            ValueView::Reference(id) => {
                Json::object([("uri", Json::String(id))]).write(&mut self.out)
            }
            ValueView::Structure(instance) => self.write_verbose_instance(&instance),
        }
    }

    /// Writes a collection, which is a bare array in V1 and an object with `results` in later
    /// versions. A value that is not a collection is written without `controls`. The result is
    /// where the members are.
    fn write_verbose_results(
        &mut self,
        value: &PayloadValue<'_>,
        controls: CollectionControls<'_>,
    ) -> Option<Range<usize>> {
        let links = self.links;
        let ValueView::List(members) = links.view(value, Advertise::Minimal) else {
            self.write_verbose_value(value);
            return None;
        };
        if links.version == Version::V1 {
            let start = self.out.len();
            self.write_verbose_array(&members);
            return Some(self.members_since(start));
        }

        let mut metadata = JsonMembers::new();
        let has_entities =
            matches!(value.ty.kind, ValueKind::Struct(ty) if links.model[ty].is_entity());
        if links.version == Version::V3 && !has_entities {
            let type_name = legacy::type_name(links.model, value.ty);
            metadata.push(("type", Json::String(type_name)));
        }
        add_operations(&mut metadata, controls.operations);

        self.out.push(b'{');
        if !metadata.is_empty() {
            self.write_member("__metadata", &Json::object(metadata));
        }
        if let Some(count) = controls.count {
            self.write_member("__count", &Json::String(count.to_string()));
        }
        self.start_identifier("results");
        let start = self.out.len();
        self.write_verbose_array(&members);
        let members = self.members_since(start);
        if let Some(next_link) = controls.next_link {
            self.write_member("__next", &Json::string(next_link));
        }
        self.out.push(b'}');
        Some(members)
    }

    fn write_verbose_array(&mut self, members: &[PayloadValue<'_>]) {
        self.out.push(b'[');
        for member in members {
            if self.exceeds_size_limit() {
                break;
            }
            self.write_separator();
            self.write_verbose_value(member);
        }
        self.out.push(b']');
    }

    fn write_verbose_instance(&mut self, instance: &InstanceView<'_>) {
        self.out.push(b'{');
        self.write_member("__metadata", &instance_metadata(self.links, instance));
        for property in &instance.properties {
            self.start_member(property.name);
            self.write_verbose_value(&property.value);
        }
        for stream in &instance.streams {
            let resource = Json::object(stream_members(stream));
            self.write_member(stream.name, &Json::object([("__mediaresource", resource)]));
        }
        for navigation in &instance.navigations {
            self.start_identifier(navigation.name);
            if let Some(related) = &navigation.inline {
                let controls = CollectionControls {
                    count: navigation.count,
                    next_link: navigation.next_link.as_deref(),
                    operations: &[],
                };
                self.write_verbose_results(related, controls);
            } else {
                let link = Json::object(string_members([("uri", navigation.url.as_deref())]));
                Json::object([("__deferred", link)]).write(&mut self.out);
            }
        }
        self.out.push(b'}');
    }
}

/// The `__metadata` object, which has all the control information of an instance.
fn instance_metadata(links: LinkBuilder<'_>, instance: &InstanceView<'_>) -> Json {
    let version = links.version;
    let id = instance.id.as_deref();
    let type_name = instance.ty.map(|ty| &*links.model[ty].name.qualified);
    let mut metadata: JsonMembers = string_members([
        ("id", if version > Version::V1 { id } else { None }),
        ("uri", id),
        ("type", type_name),
        ("etag", instance.etag.as_deref()),
    ])
    .collect();
    if let Some(stream) = &instance.media {
        metadata.extend(stream_members(stream));
    }
    add_operations(&mut metadata, &instance.operations);
    if version == Version::V3 && !instance.navigations.is_empty() {
        let associations = instance.navigations.iter().filter_map(|navigation| {
            let url = Json::String(navigation.association_link(version)?);
            Some((navigation.name, Json::object([("associationuri", url)])))
        });
        metadata.push(("properties", Json::object(associations)));
    }
    Json::object(metadata)
}

/// Adds the members `actions` and `functions` to a `__metadata` object, unless they would be empty.
fn add_operations(metadata: &mut JsonMembers, operations: &[OperationLink<'_>]) {
    let mut actions = Vec::new();
    let mut functions = Vec::new();
    for OperationLink { advertised, target } in operations {
        let overloads = Json::Array(vec![advertised.to_json(Some(target))]);
        let member = (advertised.name.clone(), overloads);
        if advertised.operation.is_action() {
            actions.push(member);
        } else {
            functions.push(member);
        }
    }
    if !actions.is_empty() {
        metadata.push(("actions", Json::Object(actions)));
    }
    if !functions.is_empty() {
        metadata.push(("functions", Json::Object(functions)));
    }
}

/// The members that describe a stream property or the stream of a media entity.
fn stream_members(stream: &StreamView<'_>) -> impl Iterator<Item = (&'static str, Json)> {
    let content_type = stream.content_type.as_deref().unwrap_or("*/*");
    string_members([
        ("media_src", Some(&*stream.url)),
        ("edit_media", Some(&*stream.url)),
        ("content_type", Some(content_type)),
        ("media_etag", stream.etag.as_deref()),
    ])
}

/// Converts names and texts to the members of an object, and skips each name that has no text.
fn string_members<const N: usize>(
    members: [(&'static str, Option<&str>); N],
) -> impl Iterator<Item = (&'static str, Json)> {
    members
        .into_iter()
        .filter_map(|(name, text)| Some((name, Json::string(text?))))
}
