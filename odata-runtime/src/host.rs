//! Serves a service over actix-web. This is the only module that knows actix.

use std::io;
use std::net::ToSocketAddrs;

use actix_web::body::SizedStream;
use actix_web::http::StatusCode;
use actix_web::http::header::{CONTENT_LENGTH, HOST, HeaderValue};
use actix_web::{App, HttpRequest, HttpResponse, HttpServer, Scope, web};
use futures_util::{StreamExt, TryStreamExt};

use crate::Service;
use crate::error::{Code, ODataError, Result};
use crate::protocol::{Body, Dialect, Endpoint, Request, Response, refusal};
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
        let service = self.clone();
        web::scope(prefix.trim_end_matches('/')).default_service(web::to(
            move |request: HttpRequest, payload: web::Payload| {
                let service = service.clone();
                async move { outgoing(answer(&service, &request, payload).await) }
            },
        ))
    }

    /// Every worker mounts the service, and the first says what its dialect leaves out.
    fn announce_omissions(&self) {
        let Some(rendition) = self.endpoint.rendition(self.dialect.usual()).filter(|own| !own.omissions.is_empty())
        else {
            return;
        };
        rendition.announced.call_once(|| {
            let (version, omissions) = (rendition.version.text(), rendition.omissions.join("\n  "));
            if tracing::dispatcher::has_been_set() {
                tracing::info!("OData {version} leaves out:\n  {omissions}");
            } else {
                eprintln!("odata: OData {version} leaves out:\n  {omissions}");
            }
        });
    }

    /// Serves version 4 at `/odata/`, V3 at `/odata-v3/` and V2 at `/odata-v2/`, until the process is told to stop. This is
    /// for prototypes; an application uses [`Self::mount`].
    ///
    /// # Errors
    ///
    /// When the address cannot be listened on.
    pub async fn serve(&self, address: impl ToSocketAddrs) -> io::Result<()> {
        let service = Self { dialect: Dialect::V4, ..self.clone() };
        let to_root = || async { web::Redirect::to("/odata/").temporary() };
        let server = HttpServer::new(move || {
            let roots = [service.mount("/odata"), service.v3().mount("/odata-v3"), service.v2().mount("/odata-v2")];
            roots.into_iter().fold(App::new(), App::service).route("/", web::get().to(to_root))
        });
        let addresses: Vec<_> = address.to_socket_addrs()?.collect();
        let explained =
            |error: io::Error| io::Error::new(error.kind(), format!("cannot listen on {addresses:?}: {error}"));
        server.bind(addresses.as_slice()).map_err(explained)?.run().await
    }
}

/// Runs a program's `async fn main`.
pub fn block_on<T>(main: impl Future<Output = T>) -> T {
    actix_web::rt::System::new().block_on(main)
}

/// The request without its body. The path is taken as it was sent, because the router's copy is partly decoded.
fn incoming(request: &HttpRequest) -> Request {
    let (path, config) = (request.uri().path(), request.app_config());
    let below = request.match_info().unprocessed().matches('/').count();
    let start =
        below.checked_sub(1).and_then(|last| path.rmatch_indices('/').nth(last)).map_or(path.len(), |(at, _)| at);
    let prefix = path.get(..start).unwrap_or("");
    // Forwarding headers are not read: any client can send them.
    let host = request
        .uri()
        .authority()
        .map(|authority| authority.as_str())
        .or_else(|| request.headers().get(HOST)?.to_str().ok());
    let host = host.filter(|host| host.parse::<actix_web::http::uri::Authority>().is_ok()).unwrap_or(config.host());
    let root = format!("{}://{host}{prefix}/", if config.secure() { "https" } else { "http" });
    let url = request.uri().path_and_query().map_or(path, |target| target.as_str());
    let headers = request
        .headers()
        .iter()
        .map(|(name, value)| (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into_owned()));
    Request { headers: headers.collect(), ..Request::new(request.method().as_str(), url).root(root) }
}

/// A failure to spool is the server's, and a failure to receive the client's.
struct Upload(ODataError);

impl From<io::Error> for Upload {
    fn from(error: io::Error) -> Self {
        Self(ODataError::internal(error))
    }
}

async fn receive(endpoint: &Endpoint, request: &Request, payload: web::Payload) -> Result<Body> {
    let (limits, media_type) =
        (&endpoint.core.limits, request.value("Content-Type").filter(|_| endpoint.takes_stream(request)));
    let limit = if media_type.is_some() { limits.stream_size } else { limits.body_size };
    limit.check(
        request.value(CONTENT_LENGTH.as_str()).and_then(|length| length.parse().ok()).unwrap_or(0),
        "The body",
    )?;
    let mut size = 0_usize;
    let chunks = payload.map(|chunk| {
        let chunk =
            chunk.map_err(|error| Code::InvalidBody.error(format!("The body has not arrived whole: {error}")))?;
        size = size.saturating_add(chunk.len());
        limit.check(size, "The body").map(|()| chunk)
    });
    match media_type {
        Some(media_type) => Stream::from_chunks(media_type, chunks.map_err(Upload))
            .await
            .map(Body::Stream)
            .map_err(|Upload(error)| error),
        None => Ok(Body::Bytes(chunks.map_ok(Vec::from).try_concat().await?.into())),
    }
}

async fn answer(service: &Service, request: &HttpRequest, payload: web::Payload) -> Response {
    let (endpoint, request) = (&service.endpoint, Request { dialect: service.dialect, ..incoming(request) });
    match receive(endpoint, &request, payload).await {
        Ok(body) => endpoint.respond(&Request { body, ..request }).await,
        Err(error) => refusal(&request, &error, None),
    }
}

fn outgoing(response: Response) -> HttpResponse {
    let mut builder =
        HttpResponse::build(StatusCode::from_u16(response.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR));
    for (name, value) in response.headers {
        if let Ok(value) = HeaderValue::try_from(value) {
            builder.append_header((name, value));
        }
    }
    match response.body {
        Body::Bytes(bytes) => builder.body(bytes),
        // An error in the stream closes the connection short of the length, so a client cannot take it for the whole.
        Body::Stream(stream) => builder.body(SizedStream::new(stream.size(), stream.chunks())),
    }
}
