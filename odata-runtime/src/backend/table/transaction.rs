//! One store's part in a transaction: its beginning, its calls to the store, and its end.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use tokio::sync::OnceCell;
use tracing::Instrument;

use super::bulk::BulkState;
use super::streams::StoredStream;
use super::{TableBackend, store_span};
use crate::error::{Code, ODataError, Result};
use crate::store::{self, Ability, Access, Batchable, Table};
use crate::value::ChunkReader;

/// A store's part in a transaction. The store's transaction begins when it is first needed.
pub(crate) struct TableTransaction {
    pub(crate) backend: Arc<TableBackend>,
    access: Access,
    store_transaction: OnceCell<Arc<dyn store::Transaction>>,
    ended: AtomicBool,
    /// Whether the store has answered a call with an error, after which it may refuse every call.
    failed: AtomicBool,
    /// The streams that no row refers to any more. They are deleted only at the commit, because the
    /// transaction may yet copy them to another row.
    pub(super) orphaned_streams: Mutex<Vec<StoredStream>>,
    pub(super) bulk: Mutex<Option<Box<BulkState>>>,
    /// What the store can do in batches, by the position of each table that it was asked about.
    pub(super) batchable: Mutex<BTreeMap<usize, Vec<Batchable>>>,
}

impl TableTransaction {
    pub(super) fn new(backend: Arc<TableBackend>, access: Access) -> Self {
        Self {
            backend,
            access,
            store_transaction: OnceCell::new(),
            ended: AtomicBool::new(false),
            failed: AtomicBool::new(false),
            orphaned_streams: Mutex::default(),
            bulk: Mutex::default(),
            batchable: Mutex::default(),
        }
    }

    /// The store's transaction, once it has been sent every write that a bulk write has held back.
    pub(crate) async fn store_transaction(&self) -> Result<&Arc<dyn store::Transaction>> {
        let transaction = self.begun_transaction().await?;
        if self.is_in_bulk() {
            Box::pin(self.send_queue(&**transaction)).await?;
        }
        Ok(transaction)
    }

    /// The store's transaction, which the first call begins.
    pub(super) async fn begun_transaction(&self) -> Result<&Arc<dyn store::Transaction>> {
        if self.has_ended() {
            return Err(ODataError::internal("the transaction has ended"));
        }
        let store = &self.backend.store;
        if self.access.is_snapshot() && !store.offers(Ability::Snapshots) {
            let message = "The store of this data gives no snapshot isolation";
            return Err(Code::PreconditionFailed.error(message));
        }
        let begin = || store.begin(self.access).instrument(store_span("begin", ""));
        self.store_transaction.get_or_try_init(begin).await
    }

    /// Awaits one call to the store in a tracing span, and notes whether the call has made the
    /// transaction fail. An expression that could not be evaluated does not count as such a
    /// failure.
    pub(super) async fn traced<T>(
        &self,
        name: &'static str,
        table: &Table,
        call: store::Pending<'_, T>,
    ) -> Result<T> {
        let result = call.instrument(store_span(name, table.name())).await;
        if let Err(error) = &result
            && error.code() != "EvaluationFailed"
        {
            self.set_failed(true);
        }
        result
    }

    /// This transaction as the source from which decoded streams fetch their bytes.
    pub(super) fn chunk_reader(self: &Arc<Self>) -> Arc<dyn ChunkReader> {
        self.clone()
    }

    pub(super) async fn commit(&self) -> Result<()> {
        let Some(transaction) = self.store_transaction.get() else {
            return Ok(());
        };
        self.delete_orphaned_streams().await?;
        let result = transaction
            .commit()
            .instrument(store_span("commit", ""))
            .await;
        // A commit that reports an error may still have taken effect.
        result.map_err(|error| match error.status() {
            503 => error
                .with_unknown_outcome()
                .with_code(Code::OutcomeUnknown.name()),
            _ => error.with_unknown_outcome(),
        })
    }

    pub(super) fn may_write(&self) -> bool {
        self.access.writes()
    }

    pub(super) fn has_failed(&self) -> bool {
        self.failed.load(Ordering::Relaxed)
    }

    pub(super) fn set_failed(&self, has_failed: bool) {
        self.failed.store(has_failed, Ordering::Relaxed);
    }

    pub(super) fn has_ended(&self) -> bool {
        self.ended.load(Ordering::Acquire)
    }

    /// Ends the store's transaction without waiting, and undoes what is not committed.
    pub(super) fn end(&self) {
        let had_ended = self.ended.swap(true, Ordering::AcqRel);
        if !had_ended && let Some(transaction) = self.store_transaction.get() {
            transaction.end();
        }
    }
}

impl Drop for TableTransaction {
    fn drop(&mut self) {
        self.end();
    }
}
