//! Serves a service over actix-web. This is the only module that knows actix.

mod body;
mod cross_origin;
mod explorer;
mod flow;
mod gzip;
mod media;
mod request;
mod serve;

use std::borrow::Cow;
use std::rc::Rc;

use actix_web::dev::{Payload, ServiceRequest, ServiceResponse, fn_service};
use actix_web::http::header::HeaderValue;
use actix_web::http::{Method, StatusCode, Version};
use actix_web::{HttpRequest, HttpResponse, HttpResponseBuilder, Scope, web};

use self::flow::FlowingBody;
use crate::Service;
use crate::protocol::{Body, BodyFlow, Request, Response};

impl Service {
    /// The service as a scope of your own actix-web application, under any prefix and behind any
    /// middleware.
    ///
    /// ```no_run
    /// # async fn run(service: odata_runtime::Service) -> std::io::Result<()> {
    /// use actix_web::{App, HttpServer};
    ///
    /// HttpServer::new(move || App::new().service(service.mount("/api/odata")))
    ///     .bind("127.0.0.1:8080")?
    ///     .run()
    ///     .await
    /// # }
    /// ```
    pub fn mount(&self, prefix: &str) -> Scope {
        self.log_omissions_once();
        let service = Rc::new(self.clone());
        let handler = fn_service(move |request: ServiceRequest| {
            let service = service.clone();
            async move {
                let (request, payload) = request.into_parts();
                let may_compress = !service.settings.never_compresses;
                let response = match respond(&service, &request, payload).await {
                    (head, Some(body)) => to_flowing_response(&request, head, body, may_compress),
                    (mut response, None) => {
                        if may_compress && gzip::should_compress(&request, &response) {
                            response = gzip::compress(response).await;
                        }
                        to_http_response(&service, &request, response)
                    }
                };
                Ok::<_, actix_web::Error>(ServiceResponse::new(request, response))
            }
        });
        let scope = web::scope(prefix.trim_end_matches('/'));
        let allowed_origins = &self.settings.allowed_origins;
        if allowed_origins.is_empty() {
            return scope.default_service(handler);
        }
        let cors = cross_origin::cors(allowed_origins);
        scope.default_service(web::route().service(handler).wrap(cors))
    }

    /// Logs the parts of the model that this dialect leaves out. Every worker mounts the service,
    /// but only the first one logs.
    fn log_omissions_once(&self) {
        let Some(legacy_model) = self.endpoint.legacy_model(self.dialect.default_version()) else {
            return;
        };
        if legacy_model.omissions.is_empty() {
            return;
        }
        legacy_model.omissions_logged.call_once(|| {
            let version = legacy_model.version.text();
            let omissions = legacy_model.omissions.join("\n  ");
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

/// Answers one request. The caller is identified before the body is received, so that a client who
/// cannot sign in cannot make the service store a body.
async fn respond(
    service: &Service,
    http_request: &HttpRequest,
    payload: Payload,
) -> (Response, Option<BodyFlow>) {
    let endpoint = &service.endpoint;
    let mut request = request::from_head(service, http_request);
    if let Some(response) = explorer::respond(service, &request) {
        return (response, None);
    }
    let admit_and_receive = async {
        let allowed_origins = &service.settings.allowed_origins;
        cross_origin::refuse_cross_site_form(http_request, &request.root, allowed_origins)?;
        endpoint.identify(&mut request).await?;
        body::receive(endpoint, &request, payload).await
    };
    match admit_and_receive.await {
        // HTTP/1.0 has no chunks, and so no way to tell an aborted body from a whole one.
        Ok(body) if http_request.version() < Version::HTTP_11 => {
            (endpoint.respond(Request { body, ..request }).await, None)
        }
        Ok(body) => endpoint.respond_flowing(Request { body, ..request }).await,
        Err(error) => (endpoint.respond_with_error(&request, &error), None),
    }
}

fn to_http_response(
    service: &Service,
    http_request: &HttpRequest,
    response: Response,
) -> HttpResponse {
    let range = match &response.body {
        Body::Stream(stream) => media::requested_range(http_request, stream),
        Body::Bytes(_) => Ok(None),
    };
    let range = match range {
        Ok(range) => range,
        Err(error) => {
            let request = request::from_head(service, http_request);
            let refusal = service.endpoint.respond_with_error(&request, &error);
            return to_http_response(service, http_request, refusal);
        }
    };
    let mut builder = start_response(response.status, response.headers);
    match response.body {
        Body::Bytes(bytes) => builder.body(bytes),
        Body::Stream(stream) => media::send(http_request, builder, &stream, range),
    }
}

fn to_flowing_response(
    request: &HttpRequest,
    head: Response,
    body: BodyFlow,
    may_compress: bool,
) -> HttpResponse {
    let compresses = may_compress && gzip::is_preferred(request);
    let head = if compresses {
        gzip::announce(head)
    } else {
        head
    };
    // For HEAD, actix-web would read the body just to drop it.
    start_response(head.status, head.headers).body(FlowingBody {
        flow: (request.method() != Method::HEAD).then_some(body),
        encoder: compresses.then(|| gzip::encoder(0)),
    })
}

fn start_response(status: u16, headers: Vec<(Cow<'static, str>, String)>) -> HttpResponseBuilder {
    let status = StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let mut builder = HttpResponse::build(status);
    for (name, value) in headers {
        if let Ok(value) = HeaderValue::try_from(value) {
            builder.append_header((&*name, value));
        }
    }
    builder
}
