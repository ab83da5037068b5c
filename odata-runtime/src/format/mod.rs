//! Reads and writes the wire formats: JSON, Atom, CSV, CSDL, OpenAPI, and the URLs that payloads
//! carry.

mod advertised;
pub(crate) mod atom;
mod context_url;
pub(crate) mod csdl;
pub(crate) mod csv;
mod delta;
mod document;
pub(crate) mod json;
pub(crate) mod legacy;
mod link;
pub(crate) mod openapi;
mod parsed;
mod payload_type;
mod style;
mod view;
mod xml;

pub(crate) use document::{Document, WrittenDocument, error, service_document};
pub(crate) use link::{LinkBuilder, escape, query_link};
pub(crate) use parsed::ParsedBody;
pub(crate) use payload_type::PayloadType;
pub(crate) use style::{MetadataLevel, Style, Syntax};

/// The version of the protocol that a response follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Version {
    V1,
    V2,
    V3,
    V4,
    V401,
}

impl Version {
    /// The version number as headers and metadata documents write it.
    pub(crate) fn text(self) -> &'static str {
        match self {
            Self::V1 => "1.0",
            Self::V2 => "2.0",
            Self::V3 => "3.0",
            Self::V4 => "4.0",
            Self::V401 => "4.01",
        }
    }

    /// Whether this version is older than 4.0.
    pub(crate) fn is_legacy(self) -> bool {
        self < Self::V4
    }
}
