//! Serves a service over actix-web. This is the only module that knows actix.

mod explorer;
mod gzip;
mod serve;
mod settings;

use std::fmt::Display;
use std::io;
use std::rc::Rc;
use std::task::{Poll, ready};
use std::time::Duration;

use actix_web::body::SizedStream;
use actix_web::dev::{Payload, ServiceRequest, ServiceResponse, fn_service};
use actix_web::http::StatusCode;
use actix_web::http::header::{CONTENT_LENGTH, HeaderValue};
use actix_web::{HttpRequest, HttpResponse, Scope, web};
use futures_util::stream::poll_fn;
use futures_util::{StreamExt, TryStreamExt};
pub(crate) use settings::Hosting;

use crate::Service;
use crate::error::{Code, ODataError, Result};
use crate::protocol::{Body, Endpoint, Request, Response};
use crate::value::Stream;

impl Service {
    /// The service as a scope of your own actix-web application, under any prefix and behind any middleware.
    ///
    /// ```no_run
    /// # async fn run(service: odata_runtime::Service) -> std::io::Result<()> {
    /// use actix_web::{App, HttpServer};
    ///
    /// HttpServer::new(move || App::new().service(service.mount("/api/odata"))).bind("127.0.0.1:8080")?.run().await
    /// # }
    /// ```
    pub fn mount(&self, prefix: &str) -> Scope {
        self.announce_omissions();
        let service = Rc::new(self.clone());
        let handler = fn_service(move |request: ServiceRequest| {
            let service = service.clone();
            async move {
                let (request, payload) = request.into_parts();
                let mut response = answer(&service, &request, payload).await;
                if !service.hosting.uncompressed && gzip::is_wanted(&request, &response) {
                    response = gzip::compressed(response).await;
                }
                Ok::<_, actix_web::Error>(ServiceResponse::new(request, outgoing(response)))
            }
        });
        let scope = web::scope(prefix.trim_end_matches('/'));
        if self.hosting.origins.is_empty() {
            return scope.default_service(handler);
        }
        scope.default_service(web::route().service(handler).wrap(self.hosting.cors()))
    }

    /// Every worker mounts the service, and the first says what its dialect leaves out.
    fn announce_omissions(&self) {
        let Some(rendition) = self
            .endpoint
            .rendition(self.dialect.usual())
            .filter(|own| !own.omissions.is_empty())
        else {
            return;
        };
        rendition.omissions_logged.call_once(|| {
            let (version, omissions) = (rendition.version.text(), rendition.omissions.join("\n  "));
            if tracing::dispatcher::has_been_set() {
                tracing::info!("OData {version} leaves out:\n  {omissions}");
            } else {
                eprintln!("odata: OData {version} leaves out:\n  {omissions}");
            }
        });
    }
}

/// Runs a program's `async fn main`.
pub fn block_on<T>(main: impl Future<Output = T>) -> T {
    actix_web::rt::System::new().block_on(main)
}

/// The request without its body. The path is taken as it was sent, because the router's copy is partly decoded.
fn incoming(service: &Service, request: &HttpRequest) -> Request {
    let path = request.uri().path();
    let below = request.match_info().unprocessed().matches('/').count();
    let start = below
        .checked_sub(1)
        .and_then(|last| path.rmatch_indices('/').nth(last))
        .map_or(path.len(), |(at, _)| at);
    let prefix = path.get(..start).unwrap_or("");
    let root = service.hosting.root(request, prefix);
    let target = request
        .uri()
        .path_and_query()
        .map_or(path, |target| target.as_str())
        .get(start..)
        .unwrap_or("");
    let url = [root.trim_end_matches('/'), target].concat();
    let from_host = service
        .endpoint
        .sign_in
        .as_ref()
        .and_then(|sign_in| sign_in.from_host);
    let headers = request.headers().iter().map(|(name, value)| {
        (
            name.as_str().to_owned(),
            String::from_utf8_lossy(value.as_bytes()).into_owned(),
        )
    });
    Request {
        headers: headers.collect(),
        dialect: service.dialect,
        caller: from_host.and_then(|find| find(request)),
        method: request.method().as_str().to_owned(),
        url,
        root,
        body: Body::Bytes(web::Bytes::new()),
    }
}

/// A failure to spool is the server's, and a failure to receive the client's.
struct Upload(ODataError);

impl From<io::Error> for Upload {
    fn from(error: io::Error) -> Self {
        Self(ODataError::internal(error))
    }
}

/// The chunks of a body. A transfer may take any time, but a client that stalls must not keep its connection for ever.
fn arriving(
    mut payload: Payload,
    patience: Duration,
) -> impl futures_util::Stream<Item = Result<web::Bytes>> {
    let broken = |why: &dyn Display| {
        Code::InvalidBody.error(format!("The body has not arrived whole: {why}"))
    };
    let mut timer = None;
    poll_fn(move |context| {
        if let Poll::Ready(chunk) = payload.poll_next_unpin(context) {
            timer = None;
            return Poll::Ready(chunk.map(|chunk| chunk.map_err(|error| broken(&error))));
        }
        ready!(
            timer
                .get_or_insert_with(|| Box::pin(tokio::time::sleep(patience)))
                .as_mut()
                .poll(context)
        );
        Poll::Ready(Some(Err(broken(&format_args!(
            "a pause exceeds the limit time of {patience:?}"
        )))))
    })
}

async fn receive(endpoint: &Endpoint, request: &Request, payload: Payload) -> Result<Body> {
    if matches!(payload, Payload::None) && request.method == "GET" {
        return Ok(Body::Bytes(web::Bytes::new()));
    }
    let (limits, media_type) = (
        &endpoint.engine.limits,
        request
            .value("Content-Type")
            .filter(|_| endpoint.takes_stream(request)),
    );
    let limit = if media_type.is_some() {
        limits.stream_size
    } else {
        limits.body_size
    };
    limit.check(
        request
            .value(CONTENT_LENGTH.as_str())
            .and_then(|length| length.parse().ok())
            .unwrap_or(0),
        "The body",
    )?;
    let mut size = 0_usize;
    let chunks = arriving(payload, limits.time).map(|chunk| {
        let chunk = chunk?;
        size = size.saturating_add(chunk.len());
        limit.check(size, "The body").map(|()| chunk)
    });
    match media_type {
        Some(media_type) => Box::pin(Stream::from_chunks(media_type, chunks.map_err(Upload)))
            .await
            .map(Body::Stream)
            .map_err(|Upload(error)| error),
        None => Ok(Body::Bytes(
            chunks.map_ok(Vec::from).try_concat().await?.into(),
        )),
    }
}

async fn answer(service: &Service, original: &HttpRequest, payload: Payload) -> Response {
    let (endpoint, mut request) = (&service.endpoint, incoming(service, original));
    if let Some(file) = explorer::file(service, &request) {
        return file;
    }
    let admitted = async {
        service.hosting.check_site(original, &request.root)?;
        endpoint.identify(&mut request).await?;
        receive(endpoint, &request, payload).await
    };
    match admitted.await {
        Ok(body) => endpoint.respond(Request { body, ..request }).await,
        Err(error) => endpoint.turn_away(&request, &error),
    }
}

fn outgoing(response: Response) -> HttpResponse {
    let mut builder = HttpResponse::build(
        StatusCode::from_u16(response.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR),
    );
    for (name, value) in response.headers {
        if let Ok(value) = HeaderValue::try_from(value) {
            builder.append_header((&*name, value));
        }
    }
    match response.body {
        Body::Bytes(bytes) => builder.body(bytes),
        // An error in the stream closes the connection short of the length, so a client cannot take it for the whole.
        Body::Stream(stream) => builder.body(SizedStream::new(stream.size(), stream.chunks())),
    }
}
