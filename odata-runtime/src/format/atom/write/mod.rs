//! Writes response bodies as Atom, or as plain XML where Atom has no form for them.

mod entry;
mod error_body;
mod feed;
mod service_document;
mod value;

use std::ops::Range;

use chrono::{SecondsFormat, Utc};
pub(crate) use error_body::error;
use feed::FeedInfo;
pub(crate) use service_document::service;
use value::ValuePlacement;

use super::{ATOM_NAMESPACE, ODataUris};
use crate::format::advertised::{Advertise, OperationLink};
use crate::format::view::{PayloadValue, ValueView};
use crate::format::xml::{XmlWriter, escape_name};
use crate::format::{Document, LinkBuilder, Style, WrittenDocument};
use crate::support::limits::Limits;

/// Writes a response body that has entities, entity references or a value.
pub(crate) fn document(
    document: &Document<'_>,
    links: LinkBuilder<'_>,
    style: &Style,
    limits: &Limits,
) -> WrittenDocument {
    let mut writer = AtomWriter {
        out: XmlWriter::new(),
        links,
        style,
        uris: ODataUris::for_version(links.version),
        now: Utc::now().to_rfc3339_opts(SecondsFormat::Secs, true),
        max_bytes: limits.held_bytes.value,
        entries: None,
    };
    writer.write_document(document);
    WrittenDocument {
        bytes: writer.out.finish(),
        members: writer.entries,
    }
}

/// The state of writing one response body.
struct AtomWriter<'a> {
    out: XmlWriter,
    links: LinkBuilder<'a>,
    style: &'a Style,
    uris: &'static ODataUris,
    /// The time of the response. Atom requires a time of change, which the model does not have.
    now: String,
    /// The size above which the response will be refused, and writing can therefore stop.
    max_bytes: usize,
    /// Where the entries of the outermost feed are, once they have been written.
    entries: Option<Range<usize>>,
}

impl AtomWriter<'_> {
    fn write_document(&mut self, document: &Document<'_>) {
        let links = self.links;
        let is_legacy = links.version.is_legacy();
        let content = PayloadValue::from_document(links.model, document);
        if document.as_references && is_legacy {
            return self.write_legacy_links(document, &content);
        }
        // Instances without a declared type are written as entries, like entities.
        let has_entries = document
            .projection
            .ty
            .structured()
            .is_some_and(|structured| structured.ty.is_none() || structured.is_entity(links.model));
        let uses_atom_namespace = has_entries || !is_legacy;
        let root_attributes = [
            ("xml:base", has_entries.then_some(links.root)),
            ("xmlns", uses_atom_namespace.then_some(ATOM_NAMESPACE)),
            ("xmlns:d", Some(self.uris.data_namespace)),
            ("xmlns:m", Some(self.uris.metadata_namespace)),
            ("m:context", (!is_legacy).then_some(&*document.context_url)),
        ];
        if has_entries {
            let feed = FeedInfo {
                title: document.name,
                url: Some(&document.url),
                count: document.results.count,
                next_link: document.next_link.as_deref(),
                operations: &links.collection_operations(document),
                document: Some(document),
            };
            self.write_entities(&content, &root_attributes, &feed);
        } else {
            let name = if is_legacy {
                format!("d:{}", escape_name(document.name))
            } else {
                "m:value".to_owned()
            };
            let placement = ValuePlacement::Root(document);
            self.write_value(&name, &content, &root_attributes, placement);
        }
    }

    /// Writes the response to a `$links` request of V2 or V3.
    fn write_legacy_links(&mut self, document: &Document<'_>, content: &PayloadValue<'_>) {
        let links = self.links;
        let root_attributes = [
            ("xmlns", Some(self.uris.data_namespace)),
            ("xmlns:m", Some(self.uris.metadata_namespace)),
        ];
        match links.view(content, Advertise::Minimal) {
            ValueView::Reference(id) => self.out.text_element("uri", &root_attributes, &id),
            ValueView::List(members) => {
                self.out.open("links", &root_attributes);
                self.write_count(document.results.count);
                for member in &members {
                    if let ValueView::Reference(id) = links.view(member, Advertise::Minimal) {
                        self.out.text_element("uri", &[], &id);
                    }
                }
                if let Some(next_link) = &document.next_link {
                    self.out.text_element("next", &[], next_link);
                }
                self.out.close("links");
            }
            _ => {}
        }
    }

    fn exceeds_size_limit(&self) -> bool {
        self.out.len() > self.max_bytes
    }

    /// Writes the count of a collection, if the request asked for one.
    fn write_count(&mut self, count: Option<usize>) {
        if let Some(count) = count {
            self.out.text_element("m:count", &[], &count.to_string());
        }
    }

    fn write_link(&mut self, relation: &str, title: Option<&str>, url: &str) {
        let attributes = [
            ("rel", Some(relation)),
            ("title", title),
            ("href", Some(url)),
        ];
        self.out.empty_element("link", &attributes);
    }

    /// Writes the elements that Atom requires in every feed and entry. A feed or an entry that has
    /// no id gets a transient id.
    fn write_required_elements(&mut self, id: Option<&str>, title: &str) {
        let transient_id = || format!("odata:transient:{{{}}}", uuid::Uuid::new_v4());
        let id = id.map_or_else(transient_id, str::to_owned);
        let out = &mut self.out;
        out.text_element("id", &[], &id);
        out.text_element("title", &[("type", Some("text"))], title);
        out.text_element("updated", &[], &self.now);
        out.open("author", &[]);
        out.empty_element("name", &[]);
        out.close("author");
    }

    /// Advertises the available actions and functions. Each is paired with its target URL.
    fn write_operations(&mut self, operations: &[OperationLink<'_>]) {
        for OperationLink { advertised, target } in operations {
            if !advertised.available {
                continue;
            }
            let element = if advertised.operation.is_action() {
                "m:action"
            } else {
                "m:function"
            };
            let attributes = [
                ("metadata", Some(&*advertised.name)),
                ("title", Some(&advertised.operation.name.simple)),
                ("target", Some(target)),
            ];
            self.out.empty_element(element, &attributes);
        }
    }
}
