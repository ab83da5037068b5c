//! Writes whole response bodies in the JSON of version 4.

use std::ops::Range;

use super::instance::{NodeForm, ValueContext};
use super::template::EntityTemplate;
use super::writer::{JsonWriter, OBJECT};
use crate::engine::ResultNode;
use crate::error::ODataError;
use crate::format::document::ServiceResource;
use crate::format::{Document, LinkBuilder, Style, WrittenDocument, escape};
use crate::plan::Projection;
use crate::support::json::Json;
use crate::support::limits::Limits;
use crate::value::Value;

/// The number of bytes that the output buffer starts with.
const INITIAL_CAPACITY: usize = 1_000;
/// The number of bytes that are reserved in advance for each node of a result.
const RESERVED_BYTES_PER_NODE: usize = 320;
/// The largest number of nodes for which bytes are reserved in advance.
const MAX_RESERVED_NODES: usize = 1_000;
/// The smallest number of nodes for which preparing an [`EntityTemplate`] is worth its cost.
const MIN_NODES_FOR_TEMPLATE: usize = 4;

pub(crate) fn write_document(
    document: &Document<'_>,
    links: LinkBuilder<'_>,
    style: &Style,
    limits: &Limits,
) -> WrittenDocument {
    let nodes = &document.results.nodes;
    let mut writer = start_response(links, style, limits, &document.context_url);
    let reserved_bytes = nodes.len().min(MAX_RESERVED_NODES) * RESERVED_BYTES_PER_NODE;
    writer.out.reserve(reserved_bytes);
    let mut members = None;
    match nodes.first() {
        Some(node) if !document.is_collection => write_single_value(&mut writer, document, node),
        _ => members = Some(write_page(&mut writer, document)),
    }
    writer.out.push(b'}');
    WrittenDocument {
        bytes: writer.out,
        members,
    }
}

/// Creates a writer, opens the response's object and writes the context URL.
fn start_response<'a>(
    links: LinkBuilder<'a>,
    style: &'a Style,
    limits: &'a Limits,
    context_url: &str,
) -> JsonWriter<'a> {
    let mut writer = JsonWriter {
        out: Vec::with_capacity(INITIAL_CAPACITY),
        links,
        style,
        limits,
    };
    writer.out.push(b'{');
    if writer.has_metadata() {
        writer.write_control(OBJECT, "context", context_url);
    }
    writer
}

/// Writes the members of a response that has one value. An entity, a complex value or an entity
/// reference is the response's object itself, and any other value goes into the member `value`.
fn write_single_value(writer: &mut JsonWriter<'_>, document: &Document<'_>, node: &ResultNode) {
    let projection = document.projection;
    if document.as_references {
        writer.write_reference_id(&node.value, &projection.ty);
    } else if projection.ty.structured().is_some()
        && let Some(instance) = node.value.instance()
    {
        writer.write_members(instance, ValueContext::of_node(node, projection));
    } else {
        writer.start_identifier("value");
        writer.write_node(node, projection, NodeForm::Content);
    }
}

/// Writes the members of a response that has one page of a collection, and tells where the members
/// of that collection are.
fn write_page(writer: &mut JsonWriter<'_>, document: &Document<'_>) -> Range<usize> {
    let links = writer.links;
    let page = document.results;
    let projection = document.projection;
    writer.write_count(OBJECT, page.count);
    if writer.has_full_metadata() {
        writer.write_operations(&links.collection_operations(document));
    }

    writer.start_identifier("value");
    let array_start = writer.out.len();
    let wraps_each_result = document
        .each_result_type
        .is_some_and(|result_type| result_type.is_list() || result_type.structured().is_none());
    if wraps_each_result {
        write_wrapped_results(writer, &page.nodes, projection);
    } else if page.is_delta && writer.style.flattens_deltas(links.version) {
        writer.write_flat_delta(&links.flatten_delta(page, projection));
    } else if document.as_references {
        writer.write_nodes(&page.nodes, projection, NodeForm::Reference);
    } else if page.nodes.len() >= MIN_NODES_FOR_TEMPLATE
        && let Some(template) = EntityTemplate::new(writer, projection)
    {
        template.write_array(writer, &page.nodes);
    } else {
        writer.write_nodes(&page.nodes, projection, NodeForm::Content);
    }
    let members = writer.members_since(array_start);

    if let Some(link) = &document.next_link {
        writer.write_control(OBJECT, "nextLink", link);
    }
    if let Some(link) = document.delta_link {
        writer.write_control(OBJECT, "deltaLink", link);
    }
    members
}

/// Writes the results of an operation that was applied to each member of a collection. Each result
/// is wrapped in an object, as if it were a whole response (JSON Format 12).
fn write_wrapped_results(
    writer: &mut JsonWriter<'_>,
    nodes: &[ResultNode],
    projection: &Projection,
) {
    writer.out.push(b'[');
    for node in nodes {
        writer.write_separator();
        writer.out.push(b'{');
        writer.start_identifier("value");
        if matches!(node.value, Value::Collection(_)) {
            writer.write_value(&node.value, ValueContext::of_node(node, projection));
        } else {
            writer.write_node(node, projection, NodeForm::Content);
        }
        writer.out.push(b'}');
    }
    writer.out.push(b']');
}

pub(crate) fn write_service_document(
    resources: &[ServiceResource<'_>],
    links: LinkBuilder<'_>,
    style: &Style,
    limits: &Limits,
) -> Vec<u8> {
    let resource_json = |resource: &ServiceResource<'_>| {
        Json::object([
            ("name", Json::string(resource.name)),
            ("kind", Json::String(format!("{:?}", resource.kind))),
            ("url", Json::String(escape(resource.name))),
        ])
    };
    let mut writer = start_response(links, style, limits, &links.metadata_url());
    writer.start_identifier("value");
    Json::Array(resources.iter().map(resource_json).collect()).write(&mut writer.out);
    writer.out.push(b'}');
    writer.out
}

/// Writes an error response. `content_id` identifies the request that failed, if the request is
/// part of a change set.
pub(crate) fn write_error(error: &ODataError, content_id: Option<&str>) -> Vec<u8> {
    let mut members = error_members(error);
    if !error.details().is_empty() {
        let details = error.details().iter().map(error_members).map(Json::object);
        members.push(("details", Json::Array(details.collect())));
    }
    if let Some(id) = content_id {
        members.push(("@Org.OData.Core.V1.ContentID", Json::string(id)));
    }
    Json::object([("error", Json::object(members))]).to_bytes()
}

/// The members that an error and each of its details have in common.
fn error_members(error: &ODataError) -> Vec<(&'static str, Json)> {
    let mut members = vec![
        ("code", Json::string(error.code())),
        ("message", Json::string(error.message())),
    ];
    if let Some(target) = error.target() {
        members.push(("target", Json::string(target)));
    }
    members
}
