//! Compresses a response for a client that asks for gzip.

use std::io::Write;

use actix_web::http::header::{ACCEPT_ENCODING, AcceptEncoding, Encoding, Header};
use actix_web::{HttpRequest, web};
use flate2::Compression;
use flate2::write::GzEncoder;

use crate::protocol::{Body, Response};

/// The smallest body that is compressed. A body that fits into one packet gains nothing.
const MIN_SIZE: usize = 1 << 10;

/// The largest body that the worker compresses itself. A larger body goes to a blocking thread, so
/// that the worker's other requests do not wait.
const MAX_SIZE_ON_WORKER: usize = 64 << 10;

/// Whether the client prefers gzip, and the body is in memory and large enough. A media stream is
/// sent as it is stored, with its length.
pub(super) fn should_compress(request: &HttpRequest, response: &Response) -> bool {
    response.body().len() >= MIN_SIZE && is_preferred(request)
}

pub(super) fn is_preferred(request: &HttpRequest) -> bool {
    let prefers_gzip = |accepted: AcceptEncoding| {
        let supported = [Encoding::identity(), Encoding::gzip()];
        accepted.negotiate(supported.iter()) == Some(Encoding::gzip())
    };
    request.headers().contains_key(ACCEPT_ENCODING)
        && AcceptEncoding::parse(request).is_ok_and(prefers_gzip)
}

/// The response with its body in gzip. If compression fails, the response stays as it is.
pub(super) async fn compress(response: Response) -> Response {
    let Body::Bytes(body) = response.body.clone() else {
        return response;
    };
    let compressed = if body.len() <= MAX_SIZE_ON_WORKER {
        gzip(&body)
    } else {
        web::block(move || gzip(&body)).await.ok().flatten()
    };
    let Some(compressed) = compressed else {
        return response;
    };
    Response {
        body: Body::Bytes(compressed.into()),
        ..announce(response)
    }
}

/// The response with the headers of a body in gzip.
pub(super) fn announce(mut response: Response) -> Response {
    match response.headers.iter_mut().find(|(name, _)| name == "Vary") {
        // The CORS middleware keeps only the first `Vary` header, so no second one is added.
        Some((_, names)) => *names += ", Accept-Encoding",
        None => response = response.with_header("Vary", "Accept-Encoding"),
    }
    response.with_header("Content-Encoding", "gzip")
}

pub(super) fn encoder(capacity: usize) -> GzEncoder<Vec<u8>> {
    GzEncoder::new(Vec::with_capacity(capacity), Compression::fast())
}

fn gzip(bytes: &[u8]) -> Option<Vec<u8>> {
    let mut encoder = encoder(bytes.len() / 4);
    encoder.write_all(bytes).ok()?;
    encoder.finish().ok()
}
