//! Decides what the web pages of other origins may do: CORS, and the defence against cross-site
//! request forgery.

use actix_cors::Cors;
use actix_web::HttpRequest;
use actix_web::http::header::{CONTENT_TYPE, ORIGIN};

use super::request::{header, requested_host};
use crate::error::{Code, Result};

/// The response headers that the scripts of an allowed origin may read.
const EXPOSED_HEADERS: [&str; 16] = [
    "Accept-Ranges",
    "Allow",
    "AsyncResult",
    "Content-Language",
    "Content-Disposition",
    "Content-Range",
    "DataServiceId",
    "DataServiceVersion",
    "ETag",
    "Location",
    "OData-EntityId",
    "OData-Version",
    "Preference-Applied",
    "Retry-After",
    "WWW-Authenticate",
    "X-CSRF-Token",
];

/// Headers of OData clients that a browser sends to another origin only after a preflight request.
const PREFLIGHTED_HEADERS: [&str; 7] = [
    "OData-Version",
    "OData-MaxVersion",
    "DataServiceVersion",
    "MaxDataServiceVersion",
    "If-Match",
    "X-CSRF-Token",
    "X-Requested-With",
];

/// The media types that a browser sends to another origin without a preflight request.
const FORM_MEDIA_TYPES: [&str; 3] = [
    "text/plain",
    "application/x-www-form-urlencoded",
    "multipart/form-data",
];

/// The middleware that lets the pages of these origins call the service.
pub(super) fn cors(allowed_origins: &[String]) -> Cors {
    let cors = Cors::default()
        .allowed_methods(["GET", "HEAD", "POST", "PUT", "PATCH", "MERGE", "DELETE"])
        .allow_any_header()
        .expose_headers(EXPOSED_HEADERS)
        .max_age(3600);
    if allowed_origins.iter().any(|origin| origin == "*") {
        return cors.allow_any_origin().send_wildcard();
    }
    let allowed_origins = allowed_origins.to_vec();
    cors.supports_credentials()
        .allowed_origin_fn(move |origin, _| is_listed(&allowed_origins, origin.as_bytes()))
}

/// Refuses a POST that a page of another site has made a browser send the way a form does: with the
/// user's cookies, and without a preflight request that the service could have refused.
pub(super) fn refuse_cross_site_form(
    request: &HttpRequest,
    service_root: &str,
    allowed_origins: &[String],
) -> Result<()> {
    if request.method() != "POST" {
        return Ok(());
    }
    let is_from_allowed_origin = header(request, ORIGIN.as_str())
        .is_some_and(|origin| is_listed(allowed_origins, origin.as_bytes()));
    if !is_from_allowed_origin && !needs_preflight(request) && is_cross_site(request, service_root)
    {
        return Err(Code::Forbidden.error(
            "A page of another site cannot post a form here; \
             send JSON, or the header OData-Version",
        ));
    }
    Ok(())
}

fn is_listed(allowed_origins: &[String], origin: &[u8]) -> bool {
    allowed_origins
        .iter()
        .any(|allowed| allowed.as_bytes().eq_ignore_ascii_case(origin))
}

/// Whether a browser would ask the service before it sent this POST from another origin.
fn needs_preflight(request: &HttpRequest) -> bool {
    let media_type = header(request, CONTENT_TYPE.as_str())
        .unwrap_or("")
        .to_ascii_lowercase();
    let is_form = media_type.trim().is_empty()
        || FORM_MEDIA_TYPES
            .iter()
            .any(|form| media_type.contains(form));
    !is_form
        || PREFLIGHTED_HEADERS
            .iter()
            .any(|name| request.headers().contains_key(*name))
}

/// Whether a browser says that the request comes from a page that this host has not served.
fn is_cross_site(request: &HttpRequest, service_root: &str) -> bool {
    if let Some(site) = header(request, "Sec-Fetch-Site") {
        return !matches!(site, "same-origin" | "none");
    }
    let Some(origin) = header(request, ORIGIN.as_str()) else {
        return false;
    };
    // An origin without a host, such as `null`, may be any page.
    let Some(origin_host) = host_of(origin) else {
        return true;
    };
    let is_origin_host = |host: &str| host.eq_ignore_ascii_case(origin_host);
    !host_of(service_root).is_some_and(is_origin_host)
        && !requested_host(request).is_some_and(is_origin_host)
}

/// The host of an absolute URL, with the port if the URL has one.
fn host_of(url: &str) -> Option<&str> {
    url.split('/').nth(2)
}
