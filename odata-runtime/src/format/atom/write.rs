//! Writes feeds, entries, links, values, errors and the service document.

use super::{ATOM, Names, gml, names};
use crate::error::ODataError;
use crate::format::document::Listing;
use crate::format::offer::Offer;
use crate::format::outline::{Datum, Media, Outline, Related, Seen};
use crate::format::xml::{self, Attributes};
use crate::format::{Document, LinkBuilder, Style, Typed, Version, delta, escape, legacy};
use crate::model::ValueKind;
use crate::support::limits::Limits;
use crate::value::text::Text;
use crate::value::{Primitive, Value};

const TOMBSTONES: &str = "http://purl.org/atompub/tombstones/1.0";

struct Writer<'a> {
    out: xml::Writer,
    links: LinkBuilder<'a>,
    style: &'a Style,
    names: &'static Names,
    /// Atom demands a time of change, which the model does not have.
    now: String,
    /// The size past which the response is refused.
    most: usize,
}

/// What a feed has beside its entries.
struct Heading<'a> {
    title: &'a str,
    url: Option<&'a str>,
    count: Option<usize>,
    next: Option<&'a str>,
    offers: &'a [(Offer<'a>, String)],
    /// The document, if the feed is the whole of it.
    whole: Option<&'a Document<'a>>,
}

pub(crate) fn document(
    document: &Document<'_>,
    links: LinkBuilder<'_>,
    style: &Style,
    limits: &Limits,
) -> Vec<u8> {
    let now = chrono::Utc::now().to_rfc3339_opts(chrono::SecondsFormat::Secs, true);
    let (names, is_legacy) = (names(links.version), links.version.is_legacy());
    let mut writer = Writer {
        out: xml::Writer::new(),
        links,
        style,
        names,
        now,
        most: limits.held_bytes.value,
    };
    let datum = Datum::of(links.model, document);
    let shape = document.projection.ty.structured();
    let entities = shape.is_some_and(|shape| shape.ty.is_none() || shape.is_entity(links.model));
    let root = [
        ("xml:base", Some(links.root).filter(|_| entities)),
        ("xmlns", Some(ATOM).filter(|_| entities || !is_legacy)),
        ("xmlns:d", Some(names.data)),
        ("xmlns:m", Some(names.metadata)),
        ("m:context", Some(&*document.context).filter(|_| !is_legacy)),
    ];
    if document.references && is_legacy {
        writer.legacy_links(document, &datum);
    } else if entities {
        let (title, url, next) = (
            document.name,
            Some(&*document.url),
            document.next_link.as_deref(),
        );
        let offers = &links.collection_offers(document);
        writer.entities(
            &datum,
            &root,
            &Heading {
                title,
                url,
                count: document.branch.count,
                next,
                offers,
                whole: Some(document),
            },
        );
    } else {
        let name = if is_legacy {
            format!("d:{}", xml::name(document.name))
        } else {
            "m:value".to_owned()
        };
        writer.value(&name, &datum, &root, None, Some(document));
    }
    writer.out.finish()
}

impl Writer<'_> {
    fn legacy_links(&mut self, document: &Document<'_>, datum: &Datum<'_>) {
        let root = [
            ("xmlns", Some(self.names.data)),
            ("xmlns:m", Some(self.names.metadata)),
        ];
        let links = self.links;
        match links.see(datum, false) {
            Seen::Reference(id) => self.out.leaf("uri", &root, &id),
            Seen::List(members) => {
                self.out.open("links", &root);
                self.count(document.branch.count);
                for member in &members {
                    if let Seen::Reference(id) = links.see(member, false) {
                        self.out.leaf("uri", &[], &id);
                    }
                }
                document
                    .next_link
                    .iter()
                    .for_each(|next| self.out.leaf("next", &[], next));
                self.out.close("links");
            }
            _ => {}
        }
    }

    fn count(&mut self, count: Option<usize>) {
        count
            .into_iter()
            .for_each(|count| self.out.leaf("m:count", &[], &count.to_string()));
    }

    /// The count and the next link of a collection that is no feed.
    fn paging(&mut self, document: &Document<'_>) {
        self.count(document.branch.count);
        match &document.next_link {
            Some(next) if self.links.version.is_legacy() => self.out.leaf("d:next", &[], next),
            Some(next) => self.out.empty("m:next", &[("href", Some(next))]),
            None => {}
        }
    }

    fn link(&mut self, rel: &str, title: Option<&str>, url: &str) {
        self.out.empty(
            "link",
            &[("rel", Some(rel)), ("title", title), ("href", Some(url))],
        );
    }

    fn entities(&mut self, datum: &Datum<'_>, root: Attributes<'_>, heading: &Heading<'_>) {
        let links = self.links;
        match links.see(datum, links.version == Version::V3) {
            Seen::List(members) => {
                self.out.open("feed", root);
                self.identity(heading.url, heading.title);
                heading
                    .url
                    .into_iter()
                    .for_each(|url| self.link("self", Some(heading.title), url));
                self.count(heading.count);
                self.offers(heading.offers);
                let inner = Heading {
                    url: None,
                    count: None,
                    next: None,
                    offers: &[],
                    whole: None,
                    ..*heading
                };
                let delta = heading.whole.filter(|document| document.branch.is_delta);
                delta
                    .into_iter()
                    .for_each(|delta| self.records(&links.flatten(delta.branch, delta.projection)));
                for member in members.iter().filter(|_| delta.is_none()) {
                    if self.out.len() > self.most {
                        break;
                    }
                    self.entities(member, &[], &inner);
                }
                heading
                    .next
                    .into_iter()
                    .for_each(|next| self.link("next", None, next));
                if let Some(link) = heading.whole.and_then(|document| document.delta_link) {
                    self.link("http://docs.oasis-open.org/odata/ns/delta", None, link);
                }
                self.out.close("feed");
            }
            Seen::Structure(outline) => self.entry(&outline, root, datum.typed),
            Seen::Reference(id) => self
                .out
                .empty("m:ref", &[root, &[("id", Some(&id))]].concat()),
            Seen::Null | Seen::Scalar(_) => {}
        }
    }

    fn records(&mut self, records: &[delta::Record<'_>]) {
        for delta::Record { collection, kind } in records {
            if self.out.len() > self.most {
                break;
            }
            let (links, now) = (self.links, self.now.clone());
            let context = |suffix: &str| format!("{}#{collection}/{suffix}", links.metadata());
            match kind {
                delta::Kind::Entity {
                    node,
                    projection,
                    nested,
                } => {
                    let (datum, context) = (
                        Datum::node(links.model, node, projection),
                        nested.then(|| context("$entity")),
                    );
                    if let Seen::Structure(outline) = links.see(&datum, false) {
                        self.entry(&outline, &[("m:context", context.as_deref())], datum.typed);
                    }
                }
                delta::Kind::Removed { id, reason } => {
                    let names = ["xmlns:at", "m:context", "ref", "when", "m:reason"];
                    let values = [TOMBSTONES, &context("$deletedEntity"), id, &now, reason];
                    self.out.empty(
                        "at:deleted-entry",
                        &Vec::from_iter(names.into_iter().zip(values.map(Some))),
                    );
                }
                delta::Kind::Link {
                    source,
                    relationship,
                    target,
                    exists,
                } => {
                    let (name, suffix) = if *exists {
                        ("m:link", "$link")
                    } else {
                        ("m:deleted-link", "$deletedLink")
                    };
                    let names = ["m:context", "source", "relationship", "target"];
                    let values: [&str; 4] = [&context(suffix), source, relationship, target];
                    self.out.empty(
                        name,
                        &Vec::from_iter(names.into_iter().zip(values.map(Some))),
                    );
                }
            }
        }
    }

    /// What Atom demands of each feed and entry.
    fn identity(&mut self, id: Option<&str>, title: &str) {
        let transient = || format!("odata:transient:{{{}}}", uuid::Uuid::new_v4());
        self.out
            .leaf("id", &[], &id.map_or_else(transient, str::to_owned));
        self.out.leaf("title", &[("type", Some("text"))], title);
        self.out.leaf("updated", &[], &self.now);
        self.out.open("author", &[]);
        self.out.empty("name", &[]);
        self.out.close("author");
    }

    fn offers(&mut self, offers: &[(Offer<'_>, String)]) {
        for (
            Offer {
                name, operation, ..
            },
            target,
        ) in offers.iter().filter(|(offer, _)| offer.available)
        {
            self.out.empty(
                if operation.is_action() {
                    "m:action"
                } else {
                    "m:function"
                },
                &[
                    ("metadata", Some(name)),
                    ("title", Some(&operation.name.simple)),
                    ("target", Some(target)),
                ],
            );
        }
    }

    fn entry(&mut self, outline: &Outline<'_>, root: Attributes<'_>, typed: Typed) {
        let (model, base) = (self.links.model, self.names.base);
        self.out.open(
            "entry",
            &[root, &[("m:etag", outline.etag.as_deref())]].concat(),
        );
        self.identity(outline.id.as_deref(), "");
        let ty = outline.ty.or(if let ValueKind::Struct(ty) = typed.kind {
            Some(ty)
        } else {
            None
        });
        if let Some(kind) = ty.map(ValueKind::Struct) {
            let term = self.type_name(Typed {
                kind,
                collection: false,
                ..typed
            });
            self.out.empty(
                "category",
                &[
                    ("term", Some(&term)),
                    ("scheme", Some(&format!("{base}scheme"))),
                ],
            );
        }
        let title = ty.map(|ty| &*model[ty].name.simple);
        outline
            .id
            .iter()
            .for_each(|id| self.link(if outline.editable { "edit" } else { "self" }, title, id));
        outline
            .related
            .iter()
            .for_each(|related| self.related(related));
        for stream in &outline.streams {
            self.stream(
                &format!("{base}mediaresource/{}", escape(stream.name)),
                stream,
            );
            self.stream(&format!("{base}edit-media/{}", escape(stream.name)), stream);
        }
        self.offers(&outline.offers);
        match &outline.media {
            Some(media) => {
                self.stream("edit-media", media);
                let content_type = media.content_type.as_deref().or(Some("*/*"));
                self.out.empty(
                    "content",
                    &[("type", content_type), ("src", Some(&media.url))],
                );
            }
            None => self
                .out
                .open("content", &[("type", Some("application/xml"))]),
        }
        self.out.open("m:properties", &[]);
        self.properties(outline);
        self.annotations(outline, |on| !on.is_empty());
        self.out.close("m:properties");
        if outline.media.is_none() {
            self.out.close("content");
        }
        self.annotations(outline, str::is_empty);
        self.out.close("entry");
    }

    fn stream(&mut self, rel: &str, media: &Media<'_>) {
        let Media {
            name,
            url,
            content_type,
            etag,
        } = media;
        let (rel, title, href) = (
            ("rel", Some(rel)),
            ("title", Some(*name)),
            ("href", Some(&**url)),
        );
        self.out.empty(
            "link",
            &[
                rel,
                ("type", content_type.as_deref()),
                title,
                href,
                ("m:etag", etag.as_deref()),
            ],
        );
    }

    fn related(&mut self, related: &Related<'_>) {
        let (base, name, title) = (
            self.names.base,
            escape(related.name),
            ("title", Some(related.name)),
        );
        if let Some(url) = related
            .association(self.links.version)
            .filter(|_| self.links.version >= Version::V3)
        {
            let rel = format!("{base}relatedlinks/{name}");
            self.out.empty(
                "link",
                &[
                    ("rel", Some(&rel)),
                    ("type", Some("application/xml")),
                    title,
                    ("href", Some(&url)),
                ],
            );
        }
        let rel = format!("{base}related/{name}");
        let ty = if related.collection {
            "application/atom+xml;type=feed"
        } else {
            "application/atom+xml;type=entry"
        };
        let link = [
            ("rel", Some(&*rel)),
            ("type", Some(ty)),
            title,
            ("href", related.url.as_deref()),
        ];
        if related.inline.is_none() && related.count.is_none() {
            return self.out.empty("link", &link);
        }
        self.out.open("link", &link);
        match &related.inline {
            Some(datum) => {
                let (url, next) = (related.url.as_deref(), related.next.as_deref());
                self.out.open("m:inline", &[]);
                self.entities(
                    datum,
                    &[],
                    &Heading {
                        title: related.name,
                        url,
                        count: related.count,
                        next,
                        offers: &[],
                        whole: None,
                    },
                );
                self.out.close("m:inline");
            }
            None => self.count(related.count),
        }
        self.out.close("link");
    }

    fn properties(&mut self, outline: &Outline<'_>) {
        for shown in &outline.properties {
            self.value(
                &format!("d:{}", xml::name(shown.name)),
                &shown.datum,
                &[],
                None,
                None,
            );
        }
    }

    fn annotations(&mut self, outline: &Outline<'_>, belongs: impl Fn(&str) -> bool) {
        for (term, shown) in outline
            .annotations
            .iter()
            .filter(|(_, shown)| belongs(shown.name))
        {
            let (full, target) = (
                self.links.model.full_term(term),
                Some(shown.name).filter(|on| !on.is_empty()),
            );
            if self.style.includes([term, &full]) {
                self.value(
                    "m:annotation",
                    &shown.datum,
                    &[("term", Some(&full)), ("target", target)],
                    None,
                    None,
                );
            }
        }
    }

    fn type_name(&self, typed: Typed) -> String {
        if self.links.version.is_legacy() {
            return legacy::type_name(self.links.model, typed);
        }
        let name = self.links.model.kind_name(typed.kind);
        match (typed.collection, name.strip_prefix("Edm.")) {
            (true, short) => format!("#Collection({})", short.unwrap_or(name)),
            (false, Some(short)) => short.to_owned(),
            (false, None) => format!("#{name}"),
        }
    }

    /// `within` is the type of the collection that it is a member of. `paged` is the document, if it is the whole of it.
    fn value(
        &mut self,
        name: &str,
        datum: &Datum<'_>,
        attributes: Attributes<'_>,
        within: Option<ValueKind>,
        paged: Option<&Document<'_>>,
    ) {
        let (links, is_legacy) = (self.links, self.links.version.is_legacy());
        let seen = links.see(datum, false);
        let mut typed = datum.typed;
        if let Seen::Structure(outline) = &seen {
            typed.kind = outline.ty.map_or(typed.kind, ValueKind::Struct);
        }
        let is_text = !typed.collection
            && (typed.kind == ValueKind::Primitive(Primitive::String)
                || (is_legacy && matches!(typed.kind, ValueKind::Enum(_))));
        let evident = match (&seen, typed.kind) {
            (Seen::Null, ValueKind::Untyped) => true,
            (Seen::Scalar(_), kind) => is_text || within == Some(kind),
            _ => is_text,
        };
        let type_name = (!evident).then(|| self.type_name(typed));
        let null = matches!(seen, Seen::Null).then_some("true");
        let attributes = &[
            attributes,
            &[("m:type", type_name.as_deref()), ("m:null", null)],
        ]
        .concat();
        match seen {
            Seen::Null | Seen::Reference(_) => return self.out.empty(name, attributes),
            Seen::Scalar(Value::Spatial(spatial)) => {
                self.out.open(name, attributes);
                gml::write(&mut self.out, &typed.placed(spatial), typed.srid);
            }
            Seen::Scalar(value) => {
                let text = match (value, typed.kind) {
                    (Value::String(text), _) => return self.out.leaf(name, attributes, text),
                    (Value::Integer(number), ValueKind::Enum(id)) => links.model[id].text(*number),
                    _ if is_legacy => legacy::text(value, typed).into(),
                    _ => Text(value).to_string().into(),
                };
                return self.out.leaf(name, attributes, &text);
            }
            Seen::List(members) => {
                self.out.open(name, attributes);
                for member in &members {
                    self.value(
                        if is_legacy { "d:element" } else { "m:element" },
                        member,
                        &[],
                        Some(typed.kind),
                        None,
                    );
                }
                paged.into_iter().for_each(|document| self.paging(document));
            }
            Seen::Structure(outline) => {
                self.out.open(name, attributes);
                self.properties(&outline);
                outline
                    .related
                    .iter()
                    .for_each(|related| self.related(related));
                self.annotations(&outline, |_| true);
            }
        }
        self.out.close(name);
    }
}

pub(crate) fn service(entries: &[(&str, Listing)], links: LinkBuilder<'_>) -> Vec<u8> {
    let (mut out, context) = (
        xml::Writer::new(),
        Some(links.metadata()).filter(|_| !links.version.is_legacy()),
    );
    out.open(
        "service",
        &[
            ("xml:base", Some(links.root)),
            ("xmlns", Some("http://www.w3.org/2007/app")),
            ("xmlns:atom", Some(ATOM)),
            ("xmlns:m", Some(names(links.version).metadata)),
            ("m:context", context.as_deref()),
        ],
    );
    out.open("workspace", &[]);
    out.leaf("atom:title", &[], &links.model.container);
    for (name, listing) in entries {
        let element = match listing {
            Listing::EntitySet => "collection",
            Listing::Singleton => "m:singleton",
            Listing::FunctionImport => "m:function-import",
        };
        out.open(element, &[("href", Some(&escape(name)))]);
        out.leaf("atom:title", &[], name);
        out.close(element);
    }
    out.close("workspace");
    out.close("service");
    out.finish()
}

pub(crate) fn error(error: &ODataError, version: Version) -> Vec<u8> {
    let members = |out: &mut xml::Writer, error: &ODataError| {
        out.leaf("code", &[], error.code());
        out.leaf(
            "message",
            &[("xml:lang", version.is_legacy().then_some("en"))],
            error.message(),
        );
        error
            .target()
            .filter(|_| !version.is_legacy())
            .into_iter()
            .for_each(|target| out.leaf("target", &[], target));
    };
    let mut out = xml::Writer::new();
    out.open("error", &[("xmlns", Some(names(version).metadata))]);
    members(&mut out, error);
    if !version.is_legacy() && !error.details().is_empty() {
        out.open("details", &[]);
        for detail in error.details() {
            out.open("detail", &[]);
            members(&mut out, detail);
            out.close("detail");
        }
        out.close("details");
    }
    out.close("error");
    out.finish()
}
