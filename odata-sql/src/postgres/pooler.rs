//! Finds out whether a connection leads straight to a server process, or to a pooler such as
//! PgBouncer.
//!
//! A pooler in transaction mode may give each transaction another server connection. A named
//! prepared statement stays on the server connection, and the driver names its statements `s0`,
//! `s1` and so on in every process. Behind a pooler, one process could therefore run another's
//! statement with its own parameters.
//!
//! A server tells a new connection its process id, for cancel requests. A pooler has to make that
//! id up, because it does not know yet which server will be cancelled. So a connection is direct if
//! the id is that of `pg_backend_pid()`.

use std::convert::Infallible;
use std::future::{Ready, ready};
use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll};

use deadpool_postgres::{Object, Pool, StatementCache};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_postgres::tls::{ChannelBinding, TlsConnect, TlsStream};
use tokio_postgres::types::Type;
use tokio_postgres::{CancelToken, Client, SimpleQueryMessage};

use super::errors::translate;
use crate::{Result, lock};

/// How a connection reaches the server.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Route {
    /// The connection has one server process for its whole life.
    Direct,
    /// The connection has a server process only until the end of a transaction.
    Pooler,
}

/// The route of each connection of a pool. The routes can differ, since an address can come to lead
/// elsewhere.
#[derive(Default)]
pub(super) struct Routes {
    /// The routes detected so far. A connection is identified by its statement cache, which lives
    /// exactly as long as the connection.
    detected: Mutex<Vec<(Weak<StatementCache>, Route)>>,
}

impl Routes {
    /// The route of a connection. The first call for each connection costs one round trip.
    pub(super) async fn route_of(&self, client: &Object) -> Result<Route> {
        if let Some(route) = self.cached_route(client) {
            return Ok(route);
        }
        let route = detect_route(client).await?;
        let mut detected = lock(&self.detected);
        detected.retain(|(cache, _)| cache.strong_count() > 0);
        detected.push((Arc::downgrade(&client.statement_cache), route));
        Ok(route)
    }

    fn cached_route(&self, client: &Object) -> Option<Route> {
        let identity = Arc::as_ptr(&client.statement_cache);
        lock(&self.detected)
            .iter()
            .find(|(cache, _)| cache.as_ptr() == identity)
            .map(|(_, route)| *route)
    }
}

async fn detect_route(client: &Client) -> Result<Route> {
    let actual = first_column(client, "SELECT pg_backend_pid()")
        .await
        .map_err(translate)?;
    let announced = announced_process_id(&client.cancel_token()).await;
    let is_direct = announced.is_some_and(|id| actual == [id.to_string()]);
    Ok(if is_direct {
        Route::Direct
    } else {
        Route::Pooler
    })
}

/// The identity of one transaction of one server process, as [`TRANSACTION_ID`] returns it.
pub(super) struct ServerTransaction(String);

/// Selects the process id and the start time of the current transaction. No other transaction has
/// both, even if the process id is reused.
const TRANSACTION_ID: &str =
    "SELECT pg_backend_pid() || '@' || extract(epoch FROM transaction_timestamp())";

impl ServerTransaction {
    /// Sends the statements that begin a transaction, and learns its identity in the same round
    /// trip.
    pub(super) async fn begin(
        client: &Client,
        statements: &str,
    ) -> Result<Option<Self>, tokio_postgres::Error> {
        let mut values = first_column(client, &format!("{statements}; {TRANSACTION_ID}")).await?;
        Ok(values.pop().map(Self))
    }

    /// Stops the statement that the transaction is running, after its client has closed the
    /// connection.
    ///
    /// This takes SQL on another connection. A pooler ignores a cancel request for a client that
    /// has left, and PgBouncer 1.18 crashes on the driver's cancel request, because the driver does
    /// not wait for the reply.
    pub(super) async fn cancel(self, pool: Pool) {
        let sql = "SELECT pg_cancel_backend(pid) FROM pg_stat_activity \
            WHERE pid || '@' || extract(epoch FROM xact_start) = $1";
        // If this fails, the server stops when it finds the connection closed.
        if let Ok(client) = pool.get().await {
            let _ = client.query_typed(sql, &[(&self.0, Type::TEXT)]).await;
        }
    }
}

/// The names of the statements that a driver like ours has prepared on the present server
/// connection.
pub(super) async fn driver_statements(
    client: &Client,
) -> Result<Vec<String>, tokio_postgres::Error> {
    first_column(
        client,
        "SELECT name FROM pg_prepared_statements WHERE name ~ '^s[0-9]+$'",
    )
    .await
}

/// Runs a query without preparing it, and gives the first value of each row.
async fn first_column(client: &Client, query: &str) -> Result<Vec<String>, tokio_postgres::Error> {
    let messages = client.simple_query(query).await?;
    let values = messages.iter().filter_map(|message| match message {
        SimpleQueryMessage::Row(row) => row.try_get(0).ok()?.map(str::to_owned),
        _ => None,
    });
    Ok(values.collect())
}

/// The process id that the other end gave when the connection was made.
///
/// The driver has no accessor for the id, but it writes a cancel request to any stream. This one
/// goes into memory, and never to the server. The request ends with the id and a secret, four bytes
/// each.
async fn announced_process_id(token: &CancelToken) -> Option<i32> {
    let mut request = Vec::new();
    token
        .cancel_query_raw(Recorder(&mut request), Unencrypted)
        .await
        .ok()?;
    let (rest, _secret) = request.split_last_chunk::<4>()?;
    rest.last_chunk().copied().map(i32::from_be_bytes)
}

/// A stream that keeps what is written to it. When it is read, it answers as a server that accepts
/// TLS does.
struct Recorder<'a>(&'a mut Vec<u8>);

impl AsyncRead for Recorder<'_> {
    fn poll_read(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if buffer.remaining() > 0 {
            buffer.put_slice(b"S");
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Recorder<'_> {
    fn poll_write(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.get_mut().0.extend_from_slice(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

impl TlsStream for Recorder<'_> {
    fn channel_binding(&self) -> ChannelBinding {
        ChannelBinding::none()
    }
}

/// Stands in for TLS on a [`Recorder`], so that the request of an encrypted connection can be read
/// too.
struct Unencrypted;

impl<'a> TlsConnect<Recorder<'a>> for Unencrypted {
    type Stream = Recorder<'a>;
    type Error = Infallible;
    type Future = Ready<Result<Recorder<'a>, Infallible>>;

    fn connect(self, stream: Recorder<'a>) -> Self::Future {
        ready(Ok(stream))
    }
}
