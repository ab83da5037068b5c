//! Compresses a response for a client that asks for gzip.

use std::io::Write;

use actix_web::http::header::{ACCEPT_ENCODING, AcceptEncoding, Encoding, Header};
use actix_web::{HttpRequest, web};
use flate2::Compression;
use flate2::write::GzEncoder;

use crate::protocol::{Body, Response};

/// A body that fits into one packet gains nothing.
const LEAST: usize = 1 << 10;

/// A larger body is compressed off the worker.
const MOST_HERE: usize = 64 << 10;

/// Media streams go as they are stored, with their length.
pub(super) fn is_wanted(request: &HttpRequest, response: &Response) -> bool {
    let gzip = Encoding::gzip();
    let is_chosen = |accepted: AcceptEncoding| {
        accepted.negotiate([Encoding::identity(), gzip.clone()].iter()) == Some(gzip.clone())
    };
    response.body().len() >= LEAST
        && request.headers().contains_key(ACCEPT_ENCODING)
        && AcceptEncoding::parse(request).is_ok_and(is_chosen)
}

pub(super) async fn compressed(mut response: Response) -> Response {
    let Body::Bytes(plain) = response.body.clone() else {
        return response;
    };
    let is_small = plain.len() <= MOST_HERE;
    let pack = move || {
        let mut encoder = GzEncoder::new(Vec::with_capacity(plain.len() / 4), Compression::fast());
        encoder
            .write_all(&plain)
            .and_then(|()| encoder.finish())
            .ok()
    };
    let Some(packed) = (if is_small {
        pack()
    } else {
        web::block(pack).await.ok().flatten()
    }) else {
        return response;
    };
    match response.headers.iter_mut().find(|(name, _)| name == "Vary") {
        // On one line, because the CORS middleware keeps only the first.
        Some((_, names)) => *names += ", Accept-Encoding",
        None => response = response.with("Vary", "Accept-Encoding"),
    }
    Response {
        body: Body::Bytes(packed.into()),
        ..response.with("Content-Encoding", "gzip")
    }
}
