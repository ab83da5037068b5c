//! Whole response bodies, in whichever format is asked for.

use super::json::{self, light, verbose};
use super::{LinkBuilder, Style, Syntax, Typed, Version, atom};
use crate::engine::ResultSet;
use crate::error::ODataError;
use crate::plan::{ExprType, Projection};
use crate::support::limits::Limits;

/// A value or a page of a collection, ready to be written.
pub(crate) struct Document<'a> {
    pub(crate) context: String,
    /// The name of the set, property or operation that it is the value of.
    pub(crate) name: &'a str,
    /// Its URL, without a query.
    pub(crate) url: String,
    /// Whether operations can be called on that URL to work on this collection, and what must come between.
    pub(crate) binding: Option<String>,
    pub(crate) typed: Typed,
    pub(crate) branch: &'a ResultSet,
    pub(crate) projection: &'a Projection,
    pub(crate) collection: bool,
    pub(crate) references: bool,
    /// For the results of an operation on each member of a collection: the type of one result.
    pub(crate) each: Option<&'a ExprType>,
    pub(crate) next_link: Option<String>,
    pub(crate) delta_link: Option<&'a str>,
}

impl Document<'_> {
    pub(crate) fn write(&self, links: LinkBuilder<'_>, style: &Style, limits: &Limits) -> Vec<u8> {
        match style.syntax {
            Syntax::Json => json::document::write(self, links, style, limits),
            Syntax::Light => light::document(self, links, style, limits),
            Syntax::Verbose => verbose::document(self, links, style, limits),
            Syntax::Xml(_) => atom::document(self, links, style, limits),
        }
    }
}

/// What the service document lists.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) enum Listing {
    EntitySet,
    Singleton,
    FunctionImport,
}

pub(crate) fn service_document(links: LinkBuilder<'_>, style: &Style, limits: &Limits) -> Vec<u8> {
    let sets = links
        .model
        .all_sets()
        .filter(|(id, _)| !links.mask.sets.contains(id));
    let sets = sets.map(|(_, set)| {
        (
            &*set.name,
            if set.singleton {
                Listing::Singleton
            } else {
                Listing::EntitySet
            },
        )
    });
    let listed = links
        .model
        .operations
        .iter()
        .filter(|operation| operation.is_listed() && !links.version.is_legacy());
    let mut entries: Vec<_> = sets
        .chain(listed.map(|operation| (&*operation.name.simple, Listing::FunctionImport)))
        .collect();
    entries.dedup();
    match style.syntax {
        Syntax::Json => json::document::service(&entries, links, style, limits),
        Syntax::Light => light::service(&entries, links, style),
        Syntax::Verbose => verbose::service(&entries),
        Syntax::Xml(_) => atom::service(&entries, links),
    }
}

/// The media type and the body. `content_id` is that of the request in a change set that has failed.
pub(crate) fn error(
    error: &ODataError,
    content_id: Option<&str>,
    syntax: Syntax,
    version: Version,
) -> (&'static str, Vec<u8>) {
    match syntax {
        Syntax::Json => ("application/json", json::document::error(error, content_id)),
        Syntax::Light => (
            "application/json;odata=minimalmetadata;charset=utf-8",
            verbose::error("odata.error", error, content_id),
        ),
        Syntax::Verbose if version == Version::V3 => (
            "application/json;odata=verbose;charset=utf-8",
            verbose::error("error", error, content_id),
        ),
        Syntax::Verbose => (
            "application/json;charset=utf-8",
            verbose::error("error", error, content_id),
        ),
        Syntax::Xml(_) => ("application/xml;charset=utf-8", atom::error(error, version)),
    }
}
