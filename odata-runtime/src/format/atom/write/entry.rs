//! Writes an entity as an Atom entry, with its links to streams and to related entities.

use super::AtomWriter;
use super::feed::FeedInfo;
use crate::format::view::{InstanceView, NavigationView, StreamView};
use crate::format::xml::XmlAttributes;
use crate::format::{PayloadType, Version, escape};
use crate::model::ValueKind;

impl AtomWriter<'_> {
    pub(super) fn write_entry(
        &mut self,
        entity: &InstanceView<'_>,
        attributes: XmlAttributes<'_>,
        declared_type: PayloadType,
    ) {
        let attributes = [attributes, &[("m:etag", entity.etag.as_deref())]].concat();
        self.out.open("entry", &attributes);
        self.write_required_elements(entity.id.as_deref(), "");

        let entity_type = match declared_type.kind {
            ValueKind::Struct(declared) => entity.ty.or(Some(declared)),
            _ => entity.ty,
        };
        if let Some(entity_type) = entity_type {
            self.write_category(PayloadType {
                kind: ValueKind::Struct(entity_type),
                collection: false,
                ..declared_type
            });
        }
        if let Some(id) = &entity.id {
            let model = self.links.model;
            let relation = if entity.editable { "edit" } else { "self" };
            let title = entity_type.map(|ty| &*model[ty].name.simple);
            self.write_link(relation, title, id);
        }
        for navigation in &entity.navigations {
            self.write_navigation_property(navigation);
        }
        for stream in &entity.streams {
            let prefix = self.uris.prefix;
            let name = escape(stream.name);
            self.write_stream_link(&format!("{prefix}mediaresource/{name}"), stream);
            self.write_stream_link(&format!("{prefix}edit-media/{name}"), stream);
        }
        self.write_operations(&entity.operations);
        self.write_content(entity);
        self.write_annotations(entity, |target| target.is_none());
        self.out.close("entry");
    }

    /// Writes the `category` element, which names the type of the entity.
    fn write_category(&mut self, entity_type: PayloadType) {
        let term = self.type_name(entity_type);
        let scheme = format!("{}scheme", self.uris.prefix);
        let attributes = [("term", Some(&*term)), ("scheme", Some(&scheme))];
        self.out.empty_element("category", &attributes);
    }

    /// Writes `content` and the properties. The properties are inside `content`, except in a media
    /// entity, whose `content` refers to the stream.
    fn write_content(&mut self, entity: &InstanceView<'_>) {
        if let Some(media) = &entity.media {
            self.write_stream_link("edit-media", media);
            let content_type = media.content_type.as_deref().unwrap_or("*/*");
            let attributes = [("type", Some(content_type)), ("src", Some(&media.url))];
            self.out.empty_element("content", &attributes);
            self.write_properties_element(entity);
        } else {
            self.out
                .open("content", &[("type", Some("application/xml"))]);
            self.write_properties_element(entity);
            self.out.close("content");
        }
    }

    /// Writes `m:properties`, with the structural properties and their annotations.
    fn write_properties_element(&mut self, entity: &InstanceView<'_>) {
        self.out.open("m:properties", &[]);
        self.write_properties(entity);
        self.write_annotations(entity, |target| target.is_some());
        self.out.close("m:properties");
    }

    fn write_stream_link(&mut self, relation: &str, stream: &StreamView<'_>) {
        let attributes = [
            ("rel", Some(relation)),
            ("type", stream.content_type.as_deref()),
            ("title", Some(stream.name)),
            ("href", Some(&stream.url)),
            ("m:etag", stream.etag.as_deref()),
        ];
        self.out.empty_element("link", &attributes);
    }

    /// Writes the association link and the navigation link of a navigation property. Expanded
    /// entities, or their count, go inside the navigation link.
    pub(super) fn write_navigation_property(&mut self, navigation: &NavigationView<'_>) {
        self.write_association_link(navigation);

        let relation = format!("{}related/{}", self.uris.prefix, escape(navigation.name));
        let media_type = if navigation.collection {
            "application/atom+xml;type=feed"
        } else {
            "application/atom+xml;type=entry"
        };
        let attributes = [
            ("rel", Some(&*relation)),
            ("type", Some(media_type)),
            ("title", Some(navigation.name)),
            ("href", navigation.url.as_deref()),
        ];
        if navigation.inline.is_none() && navigation.count.is_none() {
            return self.out.empty_element("link", &attributes);
        }
        self.out.open("link", &attributes);
        if let Some(entities) = &navigation.inline {
            let feed = FeedInfo {
                title: navigation.name,
                url: navigation.url.as_deref(),
                count: navigation.count,
                next_link: navigation.next_link.as_deref(),
                ..FeedInfo::default()
            };
            self.out.open("m:inline", &[]);
            self.write_entities(entities, &[], &feed);
            self.out.close("m:inline");
        } else {
            self.write_count(navigation.count);
        }
        self.out.close("link");
    }

    /// Writes the link to the references of the related entities, which exists from V3 on.
    fn write_association_link(&mut self, navigation: &NavigationView<'_>) {
        let version = self.links.version;
        if version < Version::V3 {
            return;
        }
        let Some(url) = navigation.association_link(version) else {
            return;
        };
        let prefix = self.uris.prefix;
        let relation = format!("{prefix}relatedlinks/{}", escape(navigation.name));
        let attributes = [
            ("rel", Some(&*relation)),
            ("type", Some("application/xml")),
            ("title", Some(navigation.name)),
            ("href", Some(&url)),
        ];
        self.out.empty_element("link", &attributes);
    }
}
