//! Whole response bodies in the JSON of version 4.

use super::instance::Setting;
use super::scalar::Writer;
use super::stencil::Stencil;
use crate::error::ODataError;
use crate::format::document::Listing;
use crate::format::{Document, LinkBuilder, Style, escape};
use crate::support::json::Json;
use crate::support::limits::Limits;
use crate::value::Value;

fn begin<'a>(
    links: LinkBuilder<'a>,
    style: &'a Style,
    limits: &'a Limits,
    context: &str,
) -> Writer<'a> {
    let mut writer = Writer {
        out: Vec::with_capacity(1000),
        links,
        style,
        limits,
    };
    writer.out.push(b'{');
    if writer.has_metadata() {
        writer.control_text("", "context", context);
    }
    writer
}

pub(crate) fn write(
    document: &Document<'_>,
    links: LinkBuilder<'_>,
    style: &Style,
    limits: &Limits,
) -> Vec<u8> {
    let mut writer = begin(links, style, limits, &document.context);
    writer
        .out
        .reserve(document.branch.nodes.len().min(1_000) * 320);
    match document
        .branch
        .nodes
        .first()
        .filter(|_| !document.collection)
    {
        Some(node) if document.references => writer.reference(&node.value, &document.projection.ty),
        Some(node) => match node
            .value
            .instance()
            .filter(|_| document.projection.ty.structured().is_some())
        {
            Some(instance) => writer.members(instance, Setting::of_node(node, document.projection)),
            None => {
                writer.identifier("value");
                writer.node(node, document.projection, false);
            }
        },
        None => write_page(document, &mut writer),
    }
    writer.out.push(b'}');
    writer.out
}

fn write_page(document: &Document<'_>, writer: &mut Writer<'_>) {
    writer.count("", document.branch.count);
    if writer.is_full() {
        for (offer, target) in writer.links.collection_offers(document) {
            writer.name(&offer.name);
            offer.json(Some(&target)).write(&mut writer.out);
        }
    }
    writer.identifier("value");
    match document.each {
        // Each result is a response of its own (JSON Format 12).
        Some(result) if result.is_list() || result.structured().is_none() => {
            writer.out.push(b'[');
            for node in &document.branch.nodes {
                writer.next();
                writer.out.push(b'{');
                writer.identifier("value");
                match &node.value {
                    Value::Collection(_) => {
                        writer.value(&node.value, Setting::of_node(node, document.projection))
                    }
                    _ => writer.node(node, document.projection, false),
                }
                writer.out.push(b'}');
            }
            writer.out.push(b']');
        }
        _ if document.branch.is_delta && writer.style.flattens_deltas(writer.links.version) => {
            writer.records(&writer.links.flatten(document.branch, document.projection));
        }
        _ => match (document.branch.nodes.len() > 3 && !document.references)
            .then(|| Stencil::new(writer, document.projection))
            .flatten()
        {
            Some(stencil) => stencil.write_all(writer, &document.branch.nodes),
            None => writer.nodes(
                &document.branch.nodes,
                document.projection,
                document.references,
            ),
        },
    }
    if let Some(link) = &document.next_link {
        writer.control_text("", "nextLink", link);
    }
    if let Some(link) = document.delta_link {
        writer.control_text("", "deltaLink", link);
    }
}

pub(crate) fn service(
    entries: &[(&str, Listing)],
    links: LinkBuilder<'_>,
    style: &Style,
    limits: &Limits,
) -> Vec<u8> {
    let entry = |(name, kind): &(&str, Listing)| {
        Json::object([
            ("name", Json::string(*name)),
            ("kind", Json::String(format!("{kind:?}"))),
            ("url", Json::String(escape(name))),
        ])
    };
    let mut writer = begin(links, style, limits, &links.metadata());
    writer.identifier("value");
    Json::Array(entries.iter().map(entry).collect()).write(&mut writer.out);
    writer.out.push(b'}');
    writer.out
}

/// `content_id` is that of the request in a change set that has failed.
pub(crate) fn error(error: &ODataError, content_id: Option<&str>) -> Vec<u8> {
    fn members(error: &ODataError) -> Vec<(&'static str, Json)> {
        let required = [
            ("code", Json::string(error.code())),
            ("message", Json::string(error.message())),
        ];
        required
            .into_iter()
            .chain(
                error
                    .target()
                    .map(|target| ("target", Json::string(target))),
            )
            .collect()
    }
    let mut body = members(error);
    if !error.details().is_empty() {
        body.push((
            "details",
            Json::Array(
                error
                    .details()
                    .iter()
                    .map(members)
                    .map(Json::object)
                    .collect(),
            ),
        ));
    }
    body.extend(content_id.map(|id| ("@Org.OData.Core.V1.ContentID", Json::string(id))));
    Json::object([("error", Json::object(body))]).to_bytes()
}
