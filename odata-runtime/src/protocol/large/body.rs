//! Hands the body of a response to the host while the request is still writing it.
//!
//! The request goes on as a task of its own, so that it notices a client that has stopped reading.

use std::sync::Mutex;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;

use super::LARGE_RESPONSE;
use crate::error::{Code, ODataError, Result};
use crate::protocol::exchange::Exchange;
use crate::protocol::{Body, Response};
use crate::support::memory::MemoryClaim;
use crate::support::sync::lock;

/// The most bytes that the host is handed at a time. Each piece that it takes shows that the client
/// is still reading.
const PIECE_SIZE: usize = 64 << 10;

/// How many pieces may wait for the host.
const WAITING_PIECES: usize = 8;

enum Piece {
    Bytes(Bytes),
    /// Says that the body is complete. A body that stops without this piece has failed.
    End,
}

/// The way by which a request can begin its response before it has ended.
pub(in crate::protocol) struct Outlet(Mutex<Option<oneshot::Sender<FlowStart>>>);

/// The status and the headers of a response, and where its body will arrive.
pub(in crate::protocol) struct FlowStart {
    head: Response,
    pieces: mpsc::Receiver<Piece>,
}

/// The body of a response that is still being written. Dropping it ends the request.
pub(crate) struct BodyFlow {
    pieces: mpsc::Receiver<Piece>,
    request: Option<JoinHandle<Response>>,
}

/// Takes the body of a response in parts. It holds them until they are many, and for good if the
/// response is a part of another or goes to no host.
pub(super) struct BodyWriter<'a> {
    exchange: &'a Exchange<'a>,
    head: Response,
    held: Vec<u8>,
    memory: MemoryClaim,
    /// The way to the host, once the response has begun.
    sender: Option<mpsc::Sender<Piece>>,
}

impl Outlet {
    pub(in crate::protocol) fn new() -> (Self, oneshot::Receiver<FlowStart>) {
        let (sender, receiver) = oneshot::channel();
        (Self(Mutex::new(Some(sender))), receiver)
    }
}

impl FlowStart {
    /// The response and its body. `request` is the task that writes the body, unless it has ended.
    pub(in crate::protocol) fn split(
        self,
        request: Option<JoinHandle<Response>>,
    ) -> (Response, BodyFlow) {
        let pieces = self.pieces;
        (self.head, BodyFlow { pieces, request })
    }
}

impl BodyFlow {
    /// The next bytes, or `None` at the end. After an error, the host must abort the response.
    pub(crate) fn poll_next(&mut self, context: &mut Context<'_>) -> Poll<Result<Option<Bytes>>> {
        Poll::Ready(match ready!(self.pieces.poll_recv(context)) {
            Some(Piece::Bytes(bytes)) => Ok(Some(bytes)),
            Some(Piece::End) => Ok(None),
            None => Err(ODataError::internal("the response is incomplete")),
        })
    }
}

impl Drop for BodyFlow {
    fn drop(&mut self) {
        if let Some(request) = &self.request {
            request.abort();
        }
    }
}

impl<'a> BodyWriter<'a> {
    /// `head` has the status and the headers.
    pub(super) fn new(exchange: &'a Exchange<'a>, head: Response) -> Self {
        Self {
            exchange,
            head,
            held: Vec::new(),
            memory: MemoryClaim::default(),
            sender: None,
        }
    }

    pub(super) async fn write(&mut self, bytes: Bytes) -> Result<()> {
        if self.sender.is_some() {
            return self.send_bytes(bytes).await;
        }
        self.held.extend_from_slice(&bytes);
        let limit = &self.exchange.engine().limits.held_bytes;
        if self.held.len() > LARGE_RESPONSE.min(limit.value) && self.begin() {
            let held = std::mem::take(&mut self.held);
            return self.send_bytes(held.into()).await;
        }
        limit.check(self.held.len(), "The size of the response")?;
        self.memory.resize(self.held.capacity()).await
    }

    /// Ends the body, given the outcome of writing it. If the response has begun, the one that is
    /// returned only says that it went well.
    pub(super) async fn finish(self, outcome: Result<()>) -> Result<Response> {
        if self.sender.is_none() {
            return outcome.map(|()| Response {
                body: Body::Bytes(self.held.into()),
                ..self.head
            });
        }
        let outcome = match outcome {
            Ok(()) => self.send(Piece::End).await,
            failure => failure,
        };
        // No client will see the error. One that has a cause is logged in any case.
        outcome
            .inspect_err(|error| tracing::warn!("a response is aborted: {}", error.message()))
            .map(|()| self.head)
    }

    /// Hands the head of the response to the host, and tells whether there is a host to take it.
    fn begin(&mut self) -> bool {
        let exchange = self.exchange;
        let Some(host) = exchange
            .batch
            .outlet
            .and_then(|outlet| lock(&outlet.0).take())
        else {
            return false;
        };
        let (sender, pieces) = mpsc::channel(WAITING_PIECES);
        let head = exchange
            .endpoint
            .add_final_headers(exchange.request, self.head.clone());
        drop(host.send(FlowStart { head, pieces }));
        let export_time = exchange.engine().limits.export_time;
        exchange
            .batch
            .deadline
            .replace_limit(export_time, "export_time");
        self.sender = Some(sender);
        true
    }

    async fn send_bytes(&self, mut bytes: Bytes) -> Result<()> {
        while !bytes.is_empty() {
            let piece = bytes.split_to(bytes.len().min(PIECE_SIZE));
            self.send(Piece::Bytes(piece)).await?;
        }
        Ok(())
    }

    async fn send(&self, piece: Piece) -> Result<()> {
        let Some(sender) = &self.sender else {
            return Ok(());
        };
        let stall_time = self.exchange.engine().limits.stall_time;
        match tokio::time::timeout(stall_time, sender.send(piece)).await {
            Ok(Ok(())) => Ok(()),
            Ok(Err(_)) => Err(Code::TimedOut.error("The client has gone")),
            Err(_) => Err(Code::TimedOut.error(format!(
                "The client has read nothing within the limit stall_time of {stall_time:?}"
            ))),
        }
    }
}
