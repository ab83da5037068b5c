//! Forwards the requests below `$metadata/` to the metadata service (Protocol 11.1.3).

use std::sync::Arc;

use percent_encoding::percent_decode_str;
use tokio::sync::OnceCell;

use super::exchange::BatchContext;
use super::request_url::relative_to_root;
use super::{Dialect, Endpoint, Request, Response};
use crate::error::{Code, ODataError, Result};

/// The root of the metadata service, relative to the root of the service that it describes.
const ROOT: &str = "$metadata/";

/// The endpoint of the metadata service. It is built on first use, because few clients ask for it.
///
/// In a metadata service the cell holds `None`. Otherwise each further `$metadata/` in a URL would
/// build and keep another service.
#[derive(Default)]
pub(super) struct LazyMetadataService(OnceCell<Option<Arc<Endpoint>>>);

/// The request as the metadata service sees it, or `None` if it is not for the metadata service.
pub(super) fn forwarded_request(request: &Request, batch: BatchContext<'_>) -> Option<Request> {
    if request.dialect != Dialect::V4 {
        return None;
    }
    let url = relative_to_root(&request.root, &request.url, batch.paths_by_id).ok()?;
    let (first_segment, rest) = url.split_once('/')?;
    let (rest_of_path, _) = rest.split_once('?').unwrap_or((rest, ""));
    let decodes_to = |encoded: &str, text: &str| percent_decode_str(encoded).eq(text.bytes());
    // `$metadata/$query` asks for the metadata document, with its options in the body.
    if !decodes_to(first_segment, "$metadata") || decodes_to(rest_of_path, "$query") {
        return None;
    }
    let root = format!("{}{ROOT}", request.root);
    let mut forwarded = Request {
        url: format!("{root}{rest}"),
        root,
        ..request.clone()
    };
    // The data of the metadata service never changes, so it needs no snapshot.
    forwarded.remove_header("Isolation");
    forwarded.remove_header("OData-Isolation");
    Some(forwarded)
}

/// Answers a forwarded request. Its caller has signed in to `outer` already, and the time limit of
/// `outer` is running.
pub(super) async fn respond(
    outer: &Endpoint,
    request: Request,
    batch: BatchContext<'_>,
) -> Result<Response> {
    let get_or_build = outer.metadata_service.0.get_or_try_init(|| build(outer));
    let Some(inner) = batch.deadline.within(get_or_build).await? else {
        return Err(Code::NotFound
            .error("The metadata service has a metadata document, but no metadata service"));
    };
    // The transaction and the ids of a batch belong to the outer service. The metadata service
    // learns only whether the request is in a batch.
    let no_paths = Arc::default();
    let inner_batch = BatchContext {
        paths_by_id: batch.is_in_batch().then_some(&no_paths),
        ..BatchContext::standalone(batch.deadline)
    };
    let mut response = inner.dispatch(&request, inner_batch).await?;
    response.subject = response.subject.map(|path| format!("{ROOT}{path}"));
    Ok(response)
}

/// Builds the content of the outer endpoint's [`LazyMetadataService`].
async fn build(outer: &Endpoint) -> Result<Option<Arc<Endpoint>>> {
    let engine = &outer.engine;
    let service = crate::metadata::service::service(&engine.model, engine.limits.clone()).await?;
    let LazyMetadataService(nested_service) = &service.endpoint.metadata_service;
    nested_service
        .set(None)
        .map_err(|_| ODataError::internal("a new metadata service is in use"))?;
    Ok(Some(service.endpoint))
}
