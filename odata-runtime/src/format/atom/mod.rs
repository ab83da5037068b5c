//! The Atom format in every version of OData, with the plain XML for values, links and errors.

mod gml;
mod read;
mod write;

pub(crate) use read::read;
pub(super) use write::{document, error, service};

use super::Version;
use super::legacy::METADATA_NAMESPACE;
use super::xml::XmlNamespace;

const ATOM_NAMESPACE: &str = "http://www.w3.org/2005/Atom";
const GML_NAMESPACE: &str = "http://www.opengis.net/gml";

/// The URIs that differ between the versions of OData.
struct ODataUris {
    data_namespace: &'static str,
    metadata_namespace: &'static str,
    /// The common start of OData's link relations and of the category scheme for entity types.
    prefix: &'static str,
}

/// The URIs of the versions before 4.0.
const LEGACY_URIS: ODataUris = ODataUris {
    data_namespace: "http://schemas.microsoft.com/ado/2007/08/dataservices",
    metadata_namespace: METADATA_NAMESPACE,
    prefix: "http://schemas.microsoft.com/ado/2007/08/dataservices/",
};

const V4_URIS: ODataUris = ODataUris {
    data_namespace: "http://docs.oasis-open.org/odata/ns/data",
    metadata_namespace: "http://docs.oasis-open.org/odata/ns/metadata",
    prefix: "http://docs.oasis-open.org/odata/ns/",
};

/// A request body may use the URIs of any version.
const ALL_URIS: [ODataUris; 2] = [LEGACY_URIS, V4_URIS];

impl ODataUris {
    fn for_version(version: Version) -> &'static Self {
        if version.is_legacy() {
            &LEGACY_URIS
        } else {
            &V4_URIS
        }
    }
}

/// The meaning of a namespace URI in a request body.
fn namespace_of(uri: &str) -> XmlNamespace {
    match uri {
        ATOM_NAMESPACE => XmlNamespace::Atom,
        GML_NAMESPACE => XmlNamespace::Gml,
        "http://www.w3.org/XML/1998/namespace" => XmlNamespace::Xml,
        "http://www.w3.org/2001/XMLSchema-instance" => XmlNamespace::SchemaInstance,
        _ if ALL_URIS.iter().any(|uris| uris.data_namespace == uri) => XmlNamespace::Data,
        _ if ALL_URIS.iter().any(|uris| uris.metadata_namespace == uri) => XmlNamespace::Metadata,
        _ => XmlNamespace::Other,
    }
}
