//! Ends a transaction in the background, so that its connection goes back to the pool only when it
//! is clean.

use std::sync::Arc;
use std::time::Duration;

use deadpool_postgres::Object;
use tokio::runtime::Handle;

/// How long a rollback may take before its connection is closed instead.
const ROLLBACK_WAIT: Duration = Duration::from_secs(5);

/// A connection whose transaction has not been seen to end. Dropping it closes the connection, so
/// that it does not go back to the pool even if the runtime shuts down before it is cleaned up.
pub(super) struct DirtyConnection(Option<Arc<Object>>);

impl DirtyConnection {
    pub(super) fn new(client: Arc<Object>) -> Self {
        Self(Some(client))
    }

    /// Rolls back, and returns the connection to the pool if that succeeds.
    ///
    /// A pooler hands the server connection to another client when the rollback ends. Nothing of
    /// the next transaction may be on its way by then, so the connection goes back to the pool only
    /// after the answer.
    pub(super) async fn roll_back_and_return(mut self) {
        if self.roll_back().await {
            self.0 = None;
        }
    }

    /// Rolls back before closing the connection. A pooler would have to close the server connection
    /// too, if its client left inside a transaction.
    pub(super) async fn roll_back_and_close(self) {
        self.roll_back().await;
    }

    /// Closes a direct connection and stops its running statement. If the cancel request does not
    /// get through, the server stops when it finds the connection closed.
    pub(super) fn close_and_cancel(self) {
        let Some(token) = self.0.as_ref().map(|client| client.cancel_token()) else {
            return;
        };
        drop(self);
        spawn(async move {
            if let Ok(tls) = super::tls_connector() {
                let _ = token.cancel_query(tls).await;
            }
        });
    }

    /// Sends a rollback, and returns whether it has succeeded in time.
    async fn roll_back(&self) -> bool {
        let Some(client) = &self.0 else { return false };
        let answer = tokio::time::timeout(ROLLBACK_WAIT, client.batch_execute("ROLLBACK")).await;
        matches!(answer, Ok(Ok(())))
    }
}

impl Drop for DirtyConnection {
    fn drop(&mut self) {
        match self.0.take().map(Arc::try_unwrap) {
            Some(Ok(client)) => drop(Object::take(client)),
            Some(Err(shared)) => spawn(close_when_released(shared)),
            None => {}
        }
    }
}

/// Runs a task if there is still a runtime. Without one, the connection's own task has ended, and
/// the pool will find the connection closed.
pub(super) fn spawn(task: impl Future<Output = ()> + Send + 'static) {
    if let Ok(runtime) = Handle::try_current() {
        runtime.spawn(task);
    }
}

/// Closes a connection that a task of the application's still has, once that task lets go of it.
async fn close_when_released(mut client: Arc<Object>) {
    loop {
        match Arc::try_unwrap(client) {
            Ok(client) => return drop(Object::take(client)),
            Err(shared) => client = shared,
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}
