//! Whole response bodies.

use super::instance::{Setting, advertised_name};
use super::scalar::Writer;
use super::{Json, Style};
use crate::engine::Branch;
use crate::error::ODataError;
use crate::format::{Links, escape};
use crate::limits::Limits;
use crate::plan::{Projection, Ty};
use crate::value::Value;

/// A value or a page of a collection, ready to be written.
pub(crate) struct Document<'a> {
    pub(crate) context: String,
    pub(crate) branch: &'a Branch,
    pub(crate) projection: &'a Projection,
    pub(crate) collection: bool,
    pub(crate) references: bool,
    /// For the results of an operation on each member of a collection: the type of one result.
    pub(crate) each: Option<&'a Ty>,
    /// The URL of a collection that operations can be called on.
    pub(crate) url: Option<&'a str>,
    pub(crate) next_link: Option<String>,
}

fn begin<'a>(links: Links<'a>, style: &'a Style, limits: &'a Limits, context: &str) -> Writer<'a> {
    let mut writer = Writer { out: Vec::with_capacity(1024), links, style, limits };
    writer.out.push(b'{');
    if writer.has_metadata() {
        writer.control_text("", "context", context);
    }
    writer
}

impl Document<'_> {
    pub(crate) fn write(&self, links: Links<'_>, style: &Style, limits: &Limits) -> Vec<u8> {
        let mut writer = begin(links, style, limits, &self.context);
        match self.branch.nodes.first().filter(|_| !self.collection) {
            Some(node) if self.references => writer.reference(&node.value, &self.projection.ty),
            Some(node) => match node.value.instance().filter(|_| self.projection.ty.shape().is_some()) {
                Some(instance) => writer.members(instance, Setting::of_node(node, self.projection)),
                None => {
                    writer.identifier("value");
                    writer.node(node, self.projection, false);
                }
            },
            None => self.write_page(&mut writer),
        }
        writer.out.push(b'}');
        writer.out
    }

    fn write_page(&self, writer: &mut Writer<'_>) {
        let model = writer.links.model;
        writer.count("", self.branch.count);
        if let Some((url, ty)) =
            self.url.zip(self.projection.ty.shape().and_then(|shape| shape.ty)).filter(|_| writer.is_full())
        {
            let mut bound: Vec<_> =
                model.operations.iter().filter(|operation| operation.binds_to(model, ty, true)).collect();
            bound.dedup_by_key(|operation| advertised_name(operation, !operation.is_action()));
            for operation in &bound {
                let overloaded = bound.iter().filter(|other| other.name == operation.name).count() > 1;
                writer.advertise(&advertised_name(operation, overloaded), operation, Some(url), true);
            }
        }
        writer.identifier("value");
        match self.each {
            // Each result is a response of its own (JSON Format 12).
            Some(result) if result.is_list() || result.shape().is_none() => {
                writer.out.push(b'[');
                for node in &self.branch.nodes {
                    writer.next();
                    writer.out.push(b'{');
                    writer.identifier("value");
                    match &node.value {
                        Value::Collection(_) => writer.value(&node.value, Setting::of_node(node, self.projection)),
                        _ => writer.node(node, self.projection, false),
                    }
                    writer.out.push(b'}');
                }
                writer.out.push(b']');
            }
            _ => writer.nodes(&self.branch.nodes, self.projection, self.references),
        }
        if let Some(link) = &self.next_link {
            writer.control_text("", "nextLink", link);
        }
    }
}

pub(crate) fn service_document(links: Links<'_>, style: &Style, limits: &Limits) -> Vec<u8> {
    let sets = links.model.sets.iter().map(|set| (&set.name, if set.singleton { "Singleton" } else { "EntitySet" }));
    let listed = links.model.operations.iter().filter(|operation| operation.is_listed());
    let entry = |(name, kind): (&String, &str)| {
        Json::object([("name", Json::string(name)), ("kind", Json::string(kind)), ("url", Json::String(escape(name)))])
    };
    let mut entries: Vec<_> =
        sets.chain(listed.map(|operation| (&operation.name.simple, "FunctionImport"))).map(entry).collect();
    entries.dedup();
    let mut writer = begin(links, style, limits, &links.metadata());
    writer.identifier("value");
    Json::Array(entries).write(&mut writer.out);
    writer.out.push(b'}');
    writer.out
}

/// `content_id` is that of the request in a change set that has failed.
pub(crate) fn error(error: &ODataError, content_id: Option<&str>) -> Vec<u8> {
    fn members(error: &ODataError) -> Vec<(&'static str, Json)> {
        let required = [("code", Json::string(error.code())), ("message", Json::string(error.message()))];
        required.into_iter().chain(error.target().map(|target| ("target", Json::string(target)))).collect()
    }
    let mut body = members(error);
    if !error.details().is_empty() {
        body.push(("details", Json::Array(error.details().iter().map(members).map(Json::object).collect())));
    }
    body.extend(content_id.map(|id| ("@Org.OData.Core.V1.ContentID", Json::string(id))));
    Json::object([("error", Json::object(body))]).to_bytes()
}
