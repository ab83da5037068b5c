//! Sends the body of a response that is still being written.

use std::io::{self, Write};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use actix_web::body::{BodySize, MessageBody};
use bytes::Bytes;
use flate2::write::GzEncoder;

use crate::protocol::BodyFlow;

/// A body of unknown length. An error closes the connection before the last chunk, so a client
/// cannot mistake a part of the body for the whole.
pub(super) struct FlowingBody {
    /// The rest of the body, or `None` at its end.
    pub(super) flow: Option<BodyFlow>,
    pub(super) encoder: Option<GzEncoder<Vec<u8>>>,
}

impl FlowingBody {
    /// The next bytes to send, which may be none, given the next bytes of the body.
    fn encode(&mut self, bytes: Option<Bytes>) -> io::Result<Bytes> {
        let Some(encoder) = &mut self.encoder else {
            return Ok(bytes.unwrap_or_default());
        };
        match bytes {
            Some(bytes) => encoder.write_all(&bytes)?,
            None => encoder.try_finish()?,
        }
        Ok(std::mem::take(encoder.get_mut()).into())
    }
}

impl MessageBody for FlowingBody {
    type Error = io::Error;

    fn size(&self) -> BodySize {
        BodySize::Stream
    }

    fn poll_next(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Bytes>>> {
        let body = self.get_mut();
        while let Some(flow) = &mut body.flow {
            let bytes = ready!(flow.poll_next(context)).map_err(io::Error::other)?;
            if bytes.is_none() {
                body.flow = None;
            }
            // An empty chunk would end the response.
            let encoded = body.encode(bytes)?;
            if !encoded.is_empty() {
                return Poll::Ready(Some(Ok(encoded)));
            }
        }
        Poll::Ready(None)
    }
}
