//! Receives the body of a request, within the limits on its size and on pauses.

use std::fmt::Display;
use std::io;
use std::task::{Poll, ready};
use std::time::Duration;

use actix_web::dev::Payload;
use actix_web::http::header::CONTENT_LENGTH;
use actix_web::web::Bytes;
use futures_util::stream::poll_fn;
use futures_util::{StreamExt, TryStreamExt};

use crate::error::{Code, ODataError, Result};
use crate::protocol::{Body, Endpoint, Request};
use crate::value::Stream;

/// Receives a body. A media stream is spooled, and any other body is read into memory.
pub(super) async fn receive(
    endpoint: &Endpoint,
    request: &Request,
    payload: Payload,
) -> Result<Body> {
    if matches!(payload, Payload::None) && request.method == "GET" {
        return Ok(Body::Bytes(Bytes::new()));
    }
    let limits = &endpoint.engine.limits;
    let stream_media_type = match request.header_value("Content-Type") {
        Some(media_type) if endpoint.takes_stream(request) => Some(media_type),
        _ => None,
    };
    let size_limit = if stream_media_type.is_some() {
        limits.stream_size
    } else {
        limits.body_size
    };
    let declared_size = request
        .header_value(CONTENT_LENGTH.as_str())
        .and_then(|length| length.parse().ok());
    size_limit.check(declared_size.unwrap_or(0), "The body")?;

    let mut received_size = 0_usize;
    let chunks = chunks_with_timeout(payload, limits.time).map(|chunk| {
        let chunk = chunk?;
        received_size = received_size.saturating_add(chunk.len());
        size_limit.check(received_size, "The body").map(|()| chunk)
    });
    match stream_media_type {
        Some(media_type) => {
            let spooling = Box::pin(Stream::from_chunks(media_type, chunks.map_err(UploadError)));
            let stream = spooling.await.map_err(|UploadError(error)| error)?;
            Ok(Body::Stream(stream))
        }
        None => {
            let bytes = chunks.map_ok(Vec::from).try_concat().await?;
            Ok(Body::Bytes(bytes.into()))
        }
    }
}

/// The chunks of a body, with an error for a pause that is longer than `max_pause`. The whole
/// transfer may take any time, but a client that stalls must not keep its connection for ever.
fn chunks_with_timeout(
    mut payload: Payload,
    max_pause: Duration,
) -> impl futures_util::Stream<Item = Result<Bytes>> {
    // The timer runs only while no chunk is ready.
    let mut timer = None;
    poll_fn(move |context| {
        if let Poll::Ready(next) = payload.poll_next_unpin(context) {
            timer = None;
            return Poll::Ready(next.map(|chunk| chunk.map_err(incomplete_body)));
        }
        let sleep = timer.get_or_insert_with(|| Box::pin(tokio::time::sleep(max_pause)));
        ready!(sleep.as_mut().poll(context));
        let reason = format!("a pause exceeds the limit time of {max_pause:?}");
        Poll::Ready(Some(Err(incomplete_body(reason))))
    })
}

fn incomplete_body(reason: impl Display) -> ODataError {
    Code::InvalidBody.error(format!("The body has not arrived whole: {reason}"))
}

/// Why a media stream has not been received. A failure to receive is the client's fault and keeps
/// its error. A failure to spool is the server's fault, and becomes an internal error.
struct UploadError(ODataError);

impl From<io::Error> for UploadError {
    fn from(error: io::Error) -> Self {
        Self(ODataError::internal(error))
    }
}
