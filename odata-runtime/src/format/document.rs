//! Writes whole response bodies by calling the writer of the format that the client asked for.

use std::ops::Range;

use super::json::{self, light, verbose};
use super::{LinkBuilder, PayloadType, Style, Syntax, Version, atom};
use crate::engine::ResultSet;
use crate::error::ODataError;
use crate::plan::{ExprType, Projection};
use crate::support::limits::Limits;

/// A single value or one page of a collection, ready to be written as a response body.
pub(crate) struct Document<'a> {
    /// The context URL (Protocol 10).
    pub(crate) context_url: String,
    /// The name of the entity set, property or operation that the result comes from.
    pub(crate) name: &'a str,
    /// The URL of the resource, without a query.
    pub(crate) url: String,
    /// The path, often empty, that goes between `url` and the name of an operation that is bound to
    /// the collection. `None` means that no URL can bind an operation to exactly this collection.
    pub(crate) binding_path: Option<String>,
    pub(crate) ty: PayloadType,
    pub(crate) results: &'a ResultSet,
    pub(crate) projection: &'a Projection,
    /// Whether the result is a collection, as opposed to a single value.
    pub(crate) is_collection: bool,
    /// Whether entities are written as entity references, as `$ref` asks.
    pub(crate) as_references: bool,
    /// The type of one result, if an operation was applied to each member of a collection.
    pub(crate) each_result_type: Option<&'a ExprType>,
    pub(crate) next_link: Option<String>,
    pub(crate) delta_link: Option<&'a str>,
}

/// The bytes of a [`Document`].
pub(crate) struct WrittenDocument {
    pub(crate) bytes: Vec<u8>,
    /// Where the members of a collection are, if other members could be written in their place.
    pub(crate) members: Option<Range<usize>>,
}

impl Document<'_> {
    /// Writes the response body. A writer stops early once the body is larger than the limit, so
    /// the caller must check the length of the result.
    pub(crate) fn write(
        &self,
        links: LinkBuilder<'_>,
        style: &Style,
        limits: &Limits,
    ) -> WrittenDocument {
        match style.syntax {
            Syntax::Json => json::document::write_document(self, links, style, limits),
            Syntax::Light => light::write_document(self, links, style, limits),
            Syntax::Verbose => verbose::write_document(self, links, style, limits),
            Syntax::Xml(_) => atom::document(self, links, style, limits),
        }
    }
}

/// A resource that the service document lists.
#[derive(PartialEq, Eq)]
pub(crate) struct ServiceResource<'a> {
    pub(super) name: &'a str,
    pub(super) kind: ServiceResourceKind,
}

/// The kind of a resource that the service document lists. The JSON format writes the name of the
/// variant as the resource's `kind`.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub(crate) enum ServiceResourceKind {
    EntitySet,
    Singleton,
    FunctionImport,
}

/// Writes the service document, which lists entity sets, singletons and function imports.
pub(crate) fn service_document(links: LinkBuilder<'_>, style: &Style, limits: &Limits) -> Vec<u8> {
    let mut resources = Vec::new();
    for (id, set) in links.model.all_sets() {
        if links.mask.sets.contains(&id) {
            continue;
        }
        let kind = if set.singleton {
            ServiceResourceKind::Singleton
        } else {
            ServiceResourceKind::EntitySet
        };
        resources.push(ServiceResource {
            name: &set.name,
            kind,
        });
    }
    if !links.version.is_legacy() {
        for operation in &links.model.operations {
            if operation.is_in_service_document() {
                resources.push(ServiceResource {
                    name: &operation.name.simple,
                    kind: ServiceResourceKind::FunctionImport,
                });
            }
        }
    }
    // The overloads of a function share one function import.
    resources.dedup();
    match style.syntax {
        Syntax::Json => json::document::write_service_document(&resources, links, style, limits),
        Syntax::Light => light::write_service_document(&resources, links, style),
        Syntax::Verbose => verbose::write_service_document(&resources),
        Syntax::Xml(_) => atom::service(&resources, links),
    }
}

/// Returns the media type and the body of an error response. `content_id` identifies the request
/// that failed, if the request is part of a change set.
pub(crate) fn error(
    error: &ODataError,
    content_id: Option<&str>,
    syntax: Syntax,
    version: Version,
) -> (&'static str, Vec<u8>) {
    match syntax {
        Syntax::Json => (
            "application/json",
            json::document::write_error(error, content_id),
        ),
        Syntax::Light => (
            "application/json;odata=minimalmetadata;charset=utf-8",
            verbose::write_error("odata.error", error, content_id),
        ),
        Syntax::Verbose if version == Version::V3 => (
            "application/json;odata=verbose;charset=utf-8",
            verbose::write_error("error", error, content_id),
        ),
        Syntax::Verbose => (
            "application/json;charset=utf-8",
            verbose::write_error("error", error, content_id),
        ),
        Syntax::Xml(_) => ("application/xml;charset=utf-8", atom::error(error, version)),
    }
}
