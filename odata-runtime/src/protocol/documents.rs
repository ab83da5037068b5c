//! Answers requests for the documents that describe the service: the service document, `$metadata`
//! and `$openapi`.

use bytes::Bytes;

use super::Response;
use super::exchange::Exchange;
use super::http::methods;
use super::http::negotiate::{ATOM_SERVICE, JSON, XML};
use super::http::preconditions::{ETagCoverage, respond_conditionally};
use crate::error::{ODataError, Result};
use crate::format::{self, Version};
use crate::value::{Value, digest};

/// The metadata document in one version and media type, written when the service is built.
pub(super) struct MetadataDocument {
    version: Version,
    media_type: &'static str,
    bytes: Bytes,
    etag: String,
}

impl MetadataDocument {
    pub(super) fn new(version: Version, media_type: &'static str, bytes: Vec<u8>) -> Self {
        let digest = digest(&[Value::Binary(bytes.as_slice().into())]);
        Self {
            version,
            media_type,
            bytes: bytes.into(),
            etag: format!("W/\"{digest}\""),
        }
    }
}

pub(super) fn service_document(exchange: &Exchange<'_>) -> Result<Response> {
    require_plain_get(exchange, "the service document")?;
    let style = exchange.negotiate_style(ATOM_SERVICE)?;
    let document = format::service_document(exchange.links(), &style, &exchange.engine().limits);
    Ok(Response::new(200).with_body(style.content_type(exchange.version), document))
}

pub(super) fn metadata(exchange: &Exchange<'_>) -> Result<Response> {
    require_plain_get(exchange, "$metadata")?;
    let media_type = metadata_media_type(exchange)?;
    let document = exchange
        .endpoint
        .metadata_documents
        .iter()
        .find(|document| document.version == exchange.version && document.media_type == media_type)
        .ok_or_else(|| ODataError::internal("a metadata document is missing"))?;
    let etag = Some(document.etag.clone());
    respond_conditionally(exchange.request, etag, ETagCoverage::WholeResponse, || {
        Ok(Response::new(200).with_body(media_type, document.bytes.clone()))
    })
}

fn metadata_media_type(exchange: &Exchange<'_>) -> Result<&'static str> {
    const DATA_PARAMETERS: &[&str] = &["ieee754compatible", "metadata", "odata.metadata"];
    let accepted = exchange.accepted_formats()?;
    // V2 and V3 have only XML, and their clients send the same `Accept` as they do for data.
    if exchange.version.is_legacy() {
        return Ok(XML);
    }
    // A range that is meant for data, such as one with `odata.metadata=minimal`, counts only if no
    // other range fits.
    accepted
        .choose_media_type(&[XML, JSON], &[])
        .or_else(|_| accepted.choose_media_type(&[XML, JSON], DATA_PARAMETERS))
}

pub(super) fn openapi(exchange: &Exchange<'_>) -> Result<Response> {
    require_plain_get(exchange, "$openapi")?;
    let sign_in = exchange.endpoint.sign_in.as_ref();
    let document = format::openapi::write(
        &exchange.engine().model,
        &exchange.grants,
        &exchange.request.root,
        sign_in.map(|sign_in| &*sign_in.challenge),
    );
    Ok(Response::new(200).with_body(JSON, document))
}

/// Refuses a method that writes, and the query options that apply to data.
fn require_plain_get(exchange: &Exchange<'_>, document_name: &str) -> Result<()> {
    methods::require(&exchange.method, &["GET"], document_name)?;
    exchange.url.options.allow_only(&[], document_name)
}
