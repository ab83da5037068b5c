//! Takes one request from start to end: parse, plan, run, respond. A request in a batch takes the
//! same route as a request on its own.

use std::pin::pin;

use futures_util::future::BoxFuture;

use super::exchange::{BatchContext, Exchange};
use super::jobs::monitor;
use super::{Endpoint, Request, Response, batch, documents, metadata_service, read, write};
use crate::error::Result;
use crate::plan::RequestTarget;
use crate::support::panic::catch_panic;

impl Endpoint {
    /// Answers a request whose caller has signed in. The future is boxed because a batch and the
    /// metadata service call this recursively.
    pub(super) fn dispatch<'a>(
        &'a self,
        request: &'a Request,
        batch: BatchContext<'a>,
    ) -> BoxFuture<'a, Result<Response>> {
        Box::pin(catch_panic(async move {
            let deadline = batch.deadline;
            deadline.checkpoint().await?;
            if let Some(request) = metadata_service::forwarded_request(request, batch) {
                return Box::pin(metadata_service::respond(self, request, batch)).await;
            }
            let exchange = Exchange::new(self, request, batch)?;
            // An isolation that cannot be given is refused, whatever the request is for.
            exchange.requests_snapshot()?;
            if let Some(response) = monitor::respond(&exchange).await? {
                return Ok(response);
            }
            let mut binder = exchange.binder();
            match binder.target(&exchange.url.path)? {
                RequestTarget::ServiceDocument => documents::service_document(&exchange),
                RequestTarget::Metadata => documents::metadata(&exchange),
                RequestTarget::OpenApi => documents::openapi(&exchange),
                RequestTarget::Batch => Box::pin(batch::respond(&exchange)).await,
                RequestTarget::Resource(resource) => {
                    if !batch.is_in_batch()
                        && let Some(set) = resource.last_set()
                    {
                        tracing::Span::current().record("resource", &self.engine.model[set].name);
                    }
                    match exchange.check_method(&resource)? {
                        None => {
                            let read = pin!(read::respond(&exchange, binder, &resource));
                            deadline.within(read).await
                        }
                        Some(method) => {
                            let write =
                                Box::pin(write::respond(&exchange, binder, &resource, method));
                            deadline.within(write).await
                        }
                    }
                }
            }
        }))
    }
}
