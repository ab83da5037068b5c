//! Writes feeds, including the changes in a delta response.

use super::AtomWriter;
use crate::format::advertised::{Advertise, OperationLink};
use crate::format::view::{PayloadValue, ValueView};
use crate::format::xml::XmlAttributes;
use crate::format::{Document, Version, delta};

const TOMBSTONES_NAMESPACE: &str = "http://purl.org/atompub/tombstones/1.0";
const DELTA_LINK_RELATION: &str = "http://docs.oasis-open.org/odata/ns/delta";

/// What a feed has besides its entries.
#[derive(Default)]
pub(super) struct FeedInfo<'a> {
    pub(super) title: &'a str,
    /// The feed's id and `self` link, or `None` if the collection has no URL.
    pub(super) url: Option<&'a str>,
    pub(super) count: Option<usize>,
    pub(super) next_link: Option<&'a str>,
    /// The operations that are bound to the collection, each with its target URL.
    pub(super) operations: &'a [OperationLink<'a>],
    /// The response whose root element the feed is, or `None` for a nested feed.
    pub(super) document: Option<&'a Document<'a>>,
}

impl AtomWriter<'_> {
    /// Writes a feed, an entry or an entity reference, whichever `entities` is. Null is written as
    /// nothing. `feed` is used only for a collection.
    pub(super) fn write_entities(
        &mut self,
        entities: &PayloadValue<'_>,
        attributes: XmlAttributes<'_>,
        feed: &FeedInfo<'_>,
    ) {
        let links = self.links;
        let advertise = if links.version == Version::V3 {
            Advertise::All
        } else {
            Advertise::Minimal
        };
        match links.view(entities, advertise) {
            ValueView::List(members) => self.write_feed(&members, attributes, feed),
            ValueView::Structure(entity) => self.write_entry(&entity, attributes, entities.ty),
            ValueView::Reference(id) => {
                let attributes = [attributes, &[("id", Some(&id))]].concat();
                self.out.empty_element("m:ref", &attributes);
            }
            ValueView::Null | ValueView::Scalar(_) => {}
        }
    }

    fn write_feed(
        &mut self,
        members: &[PayloadValue<'_>],
        attributes: XmlAttributes<'_>,
        feed: &FeedInfo<'_>,
    ) {
        self.out.open("feed", attributes);
        self.write_required_elements(feed.url, feed.title);
        if let Some(url) = feed.url {
            self.write_link("self", Some(feed.title), url);
        }
        self.write_count(feed.count);
        self.write_operations(feed.operations);

        if let Some(document) = feed.document.filter(|document| document.results.is_delta) {
            let links = self.links;
            for change in &links.flatten_delta(document.results, document.projection) {
                if self.exceeds_size_limit() {
                    break;
                }
                self.write_change(change);
            }
        } else {
            let nested_feed = FeedInfo {
                title: feed.title,
                ..FeedInfo::default()
            };
            let start = self.out.len();
            for member in members {
                if self.exceeds_size_limit() {
                    break;
                }
                self.write_entities(member, &[], &nested_feed);
            }
            if feed.document.is_some() {
                self.entries = Some(start..self.out.len());
            }
        }

        if let Some(next_link) = feed.next_link {
            self.write_link("next", None, next_link);
        }
        if let Some(delta_link) = feed.document.and_then(|document| document.delta_link) {
            self.write_link(DELTA_LINK_RELATION, None, delta_link);
        }
        self.out.close("feed");
    }

    /// Writes one change of a delta: an added, changed or removed entity, or a link.
    fn write_change(&mut self, change: &delta::DeltaRecord<'_>) {
        let links = self.links;
        let context_url =
            |suffix: &str| format!("{}#{}/{suffix}", links.metadata_url(), change.collection);
        match &change.kind {
            delta::DeltaChange::Entity {
                node,
                projection,
                nested,
            } => {
                let value = PayloadValue::from_node(links.model, node, projection);
                let context = nested.then(|| context_url("$entity"));
                if let ValueView::Structure(entity) = links.view(&value, Advertise::Minimal) {
                    self.write_entry(&entity, &[("m:context", context.as_deref())], value.ty);
                }
            }
            delta::DeltaChange::Removed { id, reason } => {
                let context = context_url("$deletedEntity");
                let attributes = [
                    ("xmlns:at", Some(TOMBSTONES_NAMESPACE)),
                    ("m:context", Some(&context)),
                    ("ref", Some(id)),
                    ("when", Some(&self.now)),
                    ("m:reason", Some(reason)),
                ];
                self.out.empty_element("at:deleted-entry", &attributes);
            }
            delta::DeltaChange::Link {
                source,
                relationship,
                target,
                exists,
            } => {
                let (element, context) = if *exists {
                    ("m:link", context_url("$link"))
                } else {
                    ("m:deleted-link", context_url("$deletedLink"))
                };
                let attributes = [
                    ("m:context", Some(&*context)),
                    ("source", Some(source)),
                    ("relationship", Some(relationship)),
                    ("target", Some(target)),
                ];
                self.out.empty_element(element, &attributes);
            }
        }
    }
}
