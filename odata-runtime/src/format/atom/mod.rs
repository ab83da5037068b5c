//! Atom, and the plain XML that goes with it, in every version.

mod gml;
mod read;
mod write;

pub(crate) use read::read;
pub(super) use write::{document, error, service};

use super::Version;
use super::xml::Space;

const ATOM: &str = "http://www.w3.org/2005/Atom";
const GML: &str = "http://www.opengis.net/gml";

/// The URIs that differ between versions.
struct Names {
    data: &'static str,
    metadata: &'static str,
    /// What the relations of links, and the scheme of types, start with.
    base: &'static str,
}

const NAMES: [Names; 2] = [
    Names {
        data: "http://schemas.microsoft.com/ado/2007/08/dataservices",
        metadata: super::legacy::METADATA,
        base: "http://schemas.microsoft.com/ado/2007/08/dataservices/",
    },
    Names {
        data: "http://docs.oasis-open.org/odata/ns/data",
        metadata: "http://docs.oasis-open.org/odata/ns/metadata",
        base: "http://docs.oasis-open.org/odata/ns/",
    },
];

fn names(version: Version) -> &'static Names {
    let [legacy, current] = &NAMES;
    if version.is_legacy() { legacy } else { current }
}

fn space_of(uri: &str) -> Space {
    match uri {
        ATOM => Space::Atom,
        GML => Space::Gml,
        "http://www.w3.org/XML/1998/namespace" => Space::Xml,
        "http://www.w3.org/2001/XMLSchema-instance" => Space::SchemaInstance,
        _ if NAMES.iter().any(|names| names.data == uri) => Space::Data,
        _ if NAMES.iter().any(|names| names.metadata == uri) => Space::Metadata,
        _ => Space::Other,
    }
}
