//! Hands the requests below `$metadata/` to the metadata service (Protocol 11.1.3).

use std::sync::Arc;

use percent_encoding::percent_decode_str;
use tokio::sync::OnceCell;

use super::exchange::{BatchContext, relative};
use super::{Dialect, Endpoint, Request, Response};
use crate::error::{Code, ODataError, Result};

const ROOT: &str = "$metadata/";

/// It is built on first use, since few clients ask for it. A metadata service has `None`: if it had one of its own,
/// each further `$metadata/` in a URL would build and keep another.
#[derive(Default)]
pub(super) struct Lazy(OnceCell<Option<Arc<Endpoint>>>);

/// The request as the metadata service sees it, if it is for that.
pub(super) fn redirected(request: &Request, surroundings: BatchContext<'_>) -> Option<Request> {
    let url = relative(&request.root, &request.url, surroundings.subjects).ok()?;
    let (first, rest) = url
        .split_once('/')
        .filter(|_| request.dialect == Dialect::V4)?;
    let is = |segment: &str, name: &str| percent_decode_str(segment).eq(name.bytes());
    // `$metadata/$query` asks for the document, with its options in the body.
    if !is(first, "$metadata")
        || rest
            .split('?')
            .next()
            .is_some_and(|path| is(path, "$query"))
    {
        return None;
    }
    let root = format!("{}{ROOT}", request.root);
    let mut inner = Request {
        url: format!("{root}{rest}"),
        root,
        ..request.clone()
    };
    // Its data never changes, so it needs no snapshot.
    inner.headers.retain(|(name, _)| {
        !["isolation", "odata-isolation"].contains(&&*name.to_ascii_lowercase())
    });
    Some(inner)
}

/// The caller has signed in to `outer` already, and its time limit is running.
pub(super) async fn run(
    outer: &Endpoint,
    request: Request,
    surroundings: BatchContext<'_>,
) -> Result<Response> {
    let build = || async {
        let inner =
            crate::metadata::service::service(&outer.engine.model, outer.engine.limits.clone())
                .await?
                .endpoint;
        inner
            .metadata_service
            .0
            .set(None)
            .map_err(|_| ODataError::internal("a new metadata service is in use"))?;
        Ok::<_, ODataError>(Some(inner))
    };
    let Some(inner) = surroundings
        .deadline
        .within(outer.metadata_service.0.get_or_try_init(build))
        .await?
    else {
        return Err(Code::NotFound
            .error("The metadata service has a metadata document, but no metadata service"));
    };
    // The transaction and the ids of a batch belong to the outer service. It remains that this is inside a batch.
    let no_ids = Arc::default();
    let own = BatchContext {
        subjects: surroundings.subjects.and(Some(&no_ids)),
        ..BatchContext::alone(surroundings.deadline)
    };
    let response = inner.run(&request, own).await?;
    Ok(Response {
        subject: response
            .subject
            .as_ref()
            .map(|path| format!("{ROOT}{path}")),
        ..response
    })
}
