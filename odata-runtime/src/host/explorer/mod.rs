//! Serves the files of the explorer. The files contain no data, so a client need not sign in to get
//! them.

mod files;

use percent_encoding::percent_decode_str;

use crate::Service;
use crate::protocol::{Dialect, Request, Response};

const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'";

/// The response to a request for a file of the explorer, or `None` for any other request.
pub(super) fn respond(service: &Service, request: &Request) -> Option<Response> {
    let is_served =
        service.settings.serves_explorer == Some(true) && service.dialect == Dialect::V4;
    if !is_served || !matches!(&*request.method, "GET" | "HEAD") {
        return None;
    }
    let relative_url = request.url.strip_prefix(&request.root)?;
    let encoded_path = relative_url.split('?').next()?;
    let path = percent_decode_str(encoded_path).decode_utf8().ok()?;
    let name = match path.strip_prefix("$explorer")? {
        "" => "index.html",
        // The page's links are relative to the service root, so they work only from `$explorer`.
        "/" | "/index.html" => {
            return Some(Response::new(307).with_header("Location", "../$explorer"));
        }
        rest => rest.strip_prefix('/')?,
    };
    let response = match files::ALL.iter().find(|(file_name, _)| *file_name == name) {
        Some((_, text)) => Response::new(200).with_body(media_type(name), *text),
        None => Response::new(404).with_body("text/plain", "The explorer has no such file"),
    };
    Some(
        response
            .with_header("Content-Security-Policy", CONTENT_SECURITY_POLICY)
            .with_header("X-Content-Type-Options", "nosniff")
            .with_header("Cache-Control", "no-cache")
            .with_header("Referrer-Policy", "no-referrer"),
    )
}

fn media_type(file_name: &str) -> &'static str {
    match file_name.rsplit('.').next() {
        Some("html") => "text/html;charset=utf-8",
        Some("css") => "text/css;charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript;charset=utf-8",
    }
}
