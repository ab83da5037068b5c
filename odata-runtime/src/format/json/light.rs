//! Writes JSON light, the JSON that is new in V3.

use super::scalar::Writer;
use crate::format::document::Listing;
use crate::format::offer::Offer;
use crate::format::outline::{Datum, Media, Outline, Seen};
use crate::format::{Document, LinkBuilder, Metadata, Style, escape, legacy};
use crate::model::ValueKind;
use crate::support::json::{Json, write_string};
use crate::support::limits::Limits;
use crate::value::Primitive;

pub(crate) fn document(
    document: &Document<'_>,
    links: LinkBuilder<'_>,
    style: &Style,
    limits: &Limits,
) -> Vec<u8> {
    let mut writer = Writer {
        out: vec![b'{'],
        links,
        style,
        limits,
    };
    let datum = Datum::of(links.model, document);
    let seen = links.see(&datum, writer.is_full());
    if writer.has_metadata() {
        let null = matches!(seen, Seen::Null).then(|| format!("{}#Edm.Null", links.metadata()));
        writer.note(
            "",
            "metadata",
            Some(null.as_ref().unwrap_or(&document.context)),
        );
    }
    match seen {
        Seen::Null => {
            writer.identifier("odata.null");
            writer.out.extend(b"true");
        }
        Seen::Structure(outline) => writer.light_members(&outline),
        Seen::Reference(id) => writer.url(&id),
        Seen::Scalar(_) | Seen::List(_) => {
            if writer.is_full() {
                writer.light_offers(&links.collection_offers(document));
            }
            writer.note(
                "",
                "count",
                document
                    .branch
                    .count
                    .map(|count| count.to_string())
                    .as_deref(),
            );
            writer.identifier("value");
            writer.light(&datum);
            writer.note("", "nextLink", document.next_link.as_deref());
        }
    }
    writer.out.push(b'}');
    writer.out
}

pub(crate) fn service(
    entries: &[(&str, Listing)],
    links: LinkBuilder<'_>,
    style: &Style,
) -> Vec<u8> {
    let entry = |(name, _): &(&str, Listing)| {
        Json::object([
            ("name", Json::string(*name)),
            ("url", Json::String(escape(name))),
        ])
    };
    let context = (style.metadata != Metadata::None)
        .then(|| ("odata.metadata", Json::String(links.metadata())));
    Json::object(
        context
            .into_iter()
            .chain([("value", Json::Array(entries.iter().map(entry).collect()))]),
    )
    .to_bytes()
}

impl Writer<'_> {
    /// Control information of a property, or with an empty name that of the object.
    fn note(&mut self, property: &str, name: &str, text: Option<&str>) {
        if let Some(text) = text {
            self.name(
                &[
                    property,
                    if property.is_empty() {
                        "odata."
                    } else {
                        "@odata."
                    },
                    name,
                ]
                .concat(),
            );
            write_string(&mut self.out, text);
        }
    }

    fn url(&mut self, id: &str) {
        self.identifier("url");
        write_string(&mut self.out, id);
    }

    fn light(&mut self, datum: &Datum<'_>) {
        let links = self.links;
        match links.see(datum, self.is_full()) {
            Seen::Null => Json::Null.write(&mut self.out),
            Seen::Scalar(value) => self.legacy_scalar(value, datum.typed),
            Seen::List(members) => {
                self.out.push(b'[');
                for member in &members {
                    if self.is_overfull() {
                        break;
                    }
                    self.next();
                    self.light(member);
                }
                self.out.push(b']');
            }
            Seen::Reference(id) => Json::object([("url", Json::String(id))]).write(&mut self.out),
            Seen::Structure(outline) => {
                self.out.push(b'{');
                self.light_members(&outline);
                self.out.push(b'}');
            }
        }
    }

    fn light_offers(&mut self, offers: &[(Offer<'_>, String)]) {
        for (offer, target) in offers {
            self.name(&offer.name);
            offer.json(Some(target)).write(&mut self.out);
        }
    }

    fn light_media(&mut self, property: &str, media: &Media<'_>) {
        let url = Some(&*media.url).filter(|_| self.is_full());
        self.note(property, "mediaEditLink", url);
        self.note(property, "mediaReadLink", url);
        self.note(property, "mediaContentType", media.content_type.as_deref());
        self.note(property, "mediaETag", media.etag.as_deref());
    }

    fn light_members(&mut self, outline: &Outline<'_>) {
        let (model, full) = (self.links.model, self.is_full());
        if self.has_metadata() {
            let id = outline.id.as_deref();
            self.note(
                "",
                "type",
                outline
                    .ty
                    .filter(|_| full || !outline.evident)
                    .map(|ty| &*model[ty].name.qualified),
            );
            self.note("", "id", id.filter(|_| full || outline.keyless));
            self.note("", "etag", outline.etag.as_deref());
            self.note(
                "",
                if outline.editable {
                    "editLink"
                } else {
                    "readLink"
                },
                id.filter(|_| full),
            );
            outline
                .media
                .iter()
                .for_each(|media| self.light_media("", media));
            outline
                .streams
                .iter()
                .for_each(|stream| self.light_media(stream.name, stream));
            self.light_offers(&outline.offers);
        }
        for shown in &outline.properties {
            let typed = shown.datum.typed;
            let evident = match typed.kind {
                _ if typed.collection => false,
                ValueKind::Primitive(primitive) => {
                    matches!(
                        primitive,
                        Primitive::Boolean | Primitive::Int32 | Primitive::String
                    )
                }
                _ => true,
            };
            if !evident && self.has_metadata() && (full || !shown.declared) {
                self.note(shown.name, "type", Some(&legacy::type_name(model, typed)));
            }
            self.name(shown.name);
            // A value with no declared type says which it has.
            match self.links.see(&shown.datum, false) {
                Seen::Structure(mut inner) if !shown.declared => {
                    inner.evident = false;
                    self.out.push(b'{');
                    self.light_members(&inner);
                    self.out.push(b'}');
                }
                _ => self.light(&shown.datum),
            }
        }
        for related in &outline.related {
            if full {
                self.note(related.name, "navigationLinkUrl", related.url.as_deref());
                self.note(
                    related.name,
                    "associationLinkUrl",
                    related.association(self.links.version).as_deref(),
                );
            }
            if let Some(datum) = &related.inline {
                self.identifier(related.name);
                self.light(datum);
                self.note(related.name, "nextLink", related.next.as_deref());
            }
        }
    }
}
