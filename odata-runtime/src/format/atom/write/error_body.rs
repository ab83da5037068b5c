//! Writes the body of an error response as XML.

use crate::error::ODataError;
use crate::format::Version;
use crate::format::atom::ODataUris;
use crate::format::xml::XmlWriter;

/// Writes an error. The versions before 4.0 have no place for its target and its details.
pub(crate) fn error(error: &ODataError, version: Version) -> Vec<u8> {
    let namespace = ODataUris::for_version(version).metadata_namespace;
    let mut out = XmlWriter::new();
    out.open("error", &[("xmlns", Some(namespace))]);
    write_fields(&mut out, error, version);
    if !version.is_legacy() && !error.details().is_empty() {
        out.open("details", &[]);
        for detail in error.details() {
            out.open("detail", &[]);
            write_fields(&mut out, detail, version);
            out.close("detail");
        }
        out.close("details");
    }
    out.close("error");
    out.finish()
}

/// Writes the code, the message and the target of an error or of one of its details.
fn write_fields(out: &mut XmlWriter, error: &ODataError, version: Version) {
    out.text_element("code", &[], error.code());
    if version.is_legacy() {
        out.text_element("message", &[("xml:lang", Some("en"))], error.message());
    } else {
        out.text_element("message", &[], error.message());
        if let Some(target) = error.target() {
            out.text_element("target", &[], target);
        }
    }
}
