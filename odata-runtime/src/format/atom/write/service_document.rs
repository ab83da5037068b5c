//! Writes the service document in the format of the Atom Publishing Protocol.

use crate::format::atom::{ATOM_NAMESPACE, ODataUris};
use crate::format::document::{ServiceResource, ServiceResourceKind};
use crate::format::xml::XmlWriter;
use crate::format::{LinkBuilder, escape};

/// Writes a service document that lists `resources`.
pub(crate) fn service(resources: &[ServiceResource<'_>], links: LinkBuilder<'_>) -> Vec<u8> {
    let uris = ODataUris::for_version(links.version);
    let context_url = (!links.version.is_legacy()).then(|| links.metadata_url());
    let root_attributes = [
        ("xml:base", Some(links.root)),
        ("xmlns", Some("http://www.w3.org/2007/app")),
        ("xmlns:atom", Some(ATOM_NAMESPACE)),
        ("xmlns:m", Some(uris.metadata_namespace)),
        ("m:context", context_url.as_deref()),
    ];
    let mut out = XmlWriter::new();
    out.open("service", &root_attributes);
    out.open("workspace", &[]);
    out.text_element("atom:title", &[], &links.model.container);
    for ServiceResource { name, kind } in resources {
        let element = match kind {
            ServiceResourceKind::EntitySet => "collection",
            ServiceResourceKind::Singleton => "m:singleton",
            ServiceResourceKind::FunctionImport => "m:function-import",
        };
        out.open(element, &[("href", Some(&escape(name)))]);
        out.text_element("atom:title", &[], name);
        out.close(element);
    }
    out.close("workspace");
    out.close("service");
    out.finish()
}
