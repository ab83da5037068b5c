//! Writes verbose JSON, the only JSON of V1 and V2.

use super::geo;
use super::scalar::Writer;
use crate::error::ODataError;
use crate::format::document::Listing;
use crate::format::offer::Offer;
use crate::format::outline::{Datum, Media, Outline, Seen};
use crate::format::{Document, LinkBuilder, Style, Syntax, Typed, Version, legacy};
use crate::model::ValueKind;
use crate::support::json::{Json, write_string};
use crate::support::limits::Limits;
use crate::value::{Primitive, Value};

pub(crate) fn document(
    document: &Document<'_>,
    links: LinkBuilder<'_>,
    style: &Style,
    limits: &Limits,
) -> Vec<u8> {
    let mut writer = Writer {
        out: b"{\"d\":".to_vec(),
        links,
        style,
        limits,
    };
    let datum = Datum::of(links.model, document);
    let is_entity = document
        .projection
        .ty
        .structured()
        .is_some_and(|shape| shape.is_entity(links.model));
    if document.collection {
        writer.results(
            &datum,
            document.branch.count,
            document.next_link.as_deref(),
            &links.collection_offers(document),
        );
    } else if is_entity {
        writer.verbose(&datum);
    } else {
        // V2 puts the properties of a complex value straight into `results` (JSON Format 13).
        let is_named =
            links.version != Version::V2 || !matches!(datum.typed.kind, ValueKind::Struct(_));
        let names = [
            (links.version > Version::V1).then_some("results"),
            is_named.then_some(document.name),
        ];
        for name in names.iter().flatten() {
            writer.out.push(b'{');
            writer.name(name);
        }
        writer.verbose(&datum);
        writer.out.extend(names.iter().flatten().map(|_| b'}'));
    }
    writer.out.push(b'}');
    writer.out
}

pub(crate) fn service(entries: &[(&str, Listing)]) -> Vec<u8> {
    let sets = Json::Array(
        entries
            .iter()
            .map(|(name, _)| Json::string(*name))
            .collect(),
    );
    Json::object([("d", Json::object([("EntitySets", sets)]))]).to_bytes()
}

/// JSON light has the same form under another name.
/// These versions have no place for a target or details but `innererror`. Its form is the one that OpenUI5 reads.
pub(crate) fn error(name: &str, error: &ODataError, content_id: Option<&str>) -> Vec<u8> {
    let detail = |own: &ODataError| {
        let members = [
            ("code", Some(own.code())),
            ("message", Some(own.message())),
            ("target", own.target()),
            ("severity", Some("error")),
            ("ContentID", content_id),
        ];
        Json::object(
            members
                .into_iter()
                .filter_map(|(name, text)| Some((name, Json::string(text?)))),
        )
    };
    let own = error
        .details()
        .is_empty()
        .then_some(error)
        .filter(|own| own.target().is_some() || content_id.is_some());
    let details: Vec<_> = own.into_iter().chain(error.details()).map(detail).collect();
    let inner = (!details.is_empty()).then(|| {
        (
            "innererror",
            Json::object([("errordetails", Json::Array(details))]),
        )
    });
    let message = Json::object([
        ("lang", Json::string("en")),
        ("value", Json::string(error.message())),
    ]);
    Json::object([(
        name,
        Json::object(
            [("code", Json::string(error.code())), ("message", message)]
                .into_iter()
                .chain(inner),
        ),
    )])
    .to_bytes()
}

/// The members that advertise actions and functions.
fn advertised(offers: &[(Offer<'_>, String)]) -> impl Iterator<Item = (&'static str, Json)> {
    let group = |(name, actions): (&'static str, bool)| {
        let own = offers
            .iter()
            .filter(|(offer, _)| offer.operation.is_action() == actions);
        let own: Vec<_> = own
            .map(|(offer, target)| {
                (
                    offer.name.clone(),
                    Json::Array(vec![offer.json(Some(target))]),
                )
            })
            .collect();
        (!own.is_empty()).then_some((name, Json::Object(own)))
    };
    [("actions", true), ("functions", false)]
        .map(group)
        .into_iter()
        .flatten()
}

fn media(media: &Media<'_>) -> impl Iterator<Item = (&'static str, Json)> {
    let content_type = media.content_type.as_deref().or(Some("*/*"));
    let all = [
        ("media_src", Some(&*media.url)),
        ("edit_media", Some(&media.url)),
        ("content_type", content_type),
        ("media_etag", media.etag.as_deref()),
    ];
    all.into_iter()
        .filter_map(|(name, text)| Some((name, Json::string(text?))))
}

impl Writer<'_> {
    pub(super) fn legacy_scalar(&mut self, value: &Value<'_>, typed: Typed) {
        let is_verbose = self.style.syntax == Syntax::Verbose;
        // Clients pick their reader of times by the version, and that of 3.0 takes ISO 8601.
        let has_ticks = self.links.version < Version::V3;
        let ticks = match value {
            Value::Date(date) if has_ticks => Some(legacy::midnight_ticks(*date)),
            Value::DateTimeOffset(instant) if has_ticks => Some(legacy::ticks(instant, typed.utc)),
            _ => None,
        };
        let is_quoted = match typed.kind {
            ValueKind::Primitive(
                Primitive::Byte | Primitive::SByte | Primitive::Single | Primitive::Double,
            ) => is_verbose,
            ValueKind::Primitive(
                Primitive::Boolean | Primitive::Int16 | Primitive::Int32 | Primitive::String,
            ) => false,
            kind => matches!(kind, ValueKind::Primitive(_)),
        };
        match (ticks, value) {
            // The escaped slashes are what tells a time from a string.
            (Some(ticks), _) => self
                .out
                .extend(format!("\"{}\"", ticks.replace('/', "\\/")).bytes()),
            (None, Value::Spatial(spatial)) => {
                geo::write_with_system(&typed.placed(spatial), typed.srid).write(&mut self.out)
            }
            (None, _) if is_quoted => write_string(&mut self.out, &legacy::text(value, typed)),
            (None, _) => self.scalar(value, typed.kind, None),
        }
    }

    fn member(&mut self, name: &str, json: &Json) {
        self.name(name);
        json.write(&mut self.out);
    }

    fn results(
        &mut self,
        datum: &Datum<'_>,
        count: Option<usize>,
        next: Option<&str>,
        offers: &[(Offer<'_>, String)],
    ) {
        let links = self.links;
        let Seen::List(members) = links.see(datum, false) else {
            return self.verbose(datum);
        };
        if links.version > Version::V1 {
            self.out.push(b'{');
            let has_type = links.version == Version::V3
                && !matches!(datum.typed.kind, ValueKind::Struct(ty) if links.model[ty].is_entity());
            let ty = has_type.then(|| {
                (
                    "type",
                    Json::String(legacy::type_name(links.model, datum.typed)),
                )
            });
            let metadata: Vec<_> = ty.into_iter().chain(advertised(offers)).collect();
            if !metadata.is_empty() {
                self.member("__metadata", &Json::object(metadata));
            }
            count
                .into_iter()
                .for_each(|count| self.member("__count", &Json::String(count.to_string())));
            self.identifier("results");
        }
        self.out.push(b'[');
        for member in &members {
            if self.is_overfull() {
                break;
            }
            self.next();
            self.verbose(member);
        }
        self.out.push(b']');
        if links.version > Version::V1 {
            next.into_iter()
                .for_each(|next| self.member("__next", &Json::string(next)));
            self.out.push(b'}');
        }
    }

    fn verbose(&mut self, datum: &Datum<'_>) {
        let links = self.links;
        match links.see(datum, true) {
            Seen::Null => Json::Null.write(&mut self.out),
            Seen::Scalar(value) => self.legacy_scalar(value, datum.typed),
            Seen::List(_) => self.results(datum, None, None, &[]),
            Seen::Reference(id) => Json::object([("uri", Json::String(id))]).write(&mut self.out),
            Seen::Structure(outline) => self.verbose_structure(&outline),
        }
    }

    fn verbose_structure(&mut self, outline: &Outline<'_>) {
        let (model, version) = (self.links.model, self.links.version);
        let (id, ty) = (
            outline.id.as_deref(),
            outline.ty.map(|ty| &*model[ty].name.qualified),
        );
        let texts = [
            ("id", id.filter(|_| version > Version::V1)),
            ("uri", id),
            ("type", ty),
            ("etag", outline.etag.as_deref()),
        ];
        let mut metadata: Vec<_> = texts
            .into_iter()
            .filter_map(|(name, text)| Some((name, Json::string(text?))))
            .collect();
        metadata.extend(
            outline
                .media
                .iter()
                .flat_map(media)
                .chain(advertised(&outline.offers)),
        );
        if version == Version::V3 && !outline.related.is_empty() {
            let associations = outline.related.iter().filter_map(|related| {
                Some((
                    related.name,
                    Json::object([(
                        "associationuri",
                        Json::String(related.association(version)?),
                    )]),
                ))
            });
            metadata.push(("properties", Json::object(associations)));
        }
        self.out.push(b'{');
        self.member("__metadata", &Json::object(metadata));
        for shown in &outline.properties {
            self.name(shown.name);
            self.verbose(&shown.datum);
        }
        for stream in &outline.streams {
            self.member(
                stream.name,
                &Json::object([("__mediaresource", Json::object(media(stream)))]),
            );
        }
        for related in &outline.related {
            self.identifier(related.name);
            match &related.inline {
                Some(datum) => self.results(datum, related.count, related.next.as_deref(), &[]),
                None => {
                    let link =
                        Json::object(related.url.iter().map(|url| ("uri", Json::string(url))));
                    Json::object([("__deferred", link)]).write(&mut self.out);
                }
            }
        }
        self.out.push(b'}');
    }
}
