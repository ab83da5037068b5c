//! Holds back the writes of a bulk write, and answers its lookups from rows that were read ahead.
//!
//! The engine makes the same calls as when it writes one entity at a time. Any other use of the
//! store sends the queue first, so that every read sees the writes before it.
//!
//! A bulk write is only an attempt. If the store fails, or if a write cannot be held back, all of
//! it is undone, and the engine writes one entity at a time.

mod drawn_keys;
mod known_links;
mod known_rows;
mod lookups;
mod queue;
mod writes;

use std::collections::BTreeMap;
use std::sync::Arc;

use drawn_keys::DrawnKeys;
use known_links::KnownLinks;
use known_rows::KnownRows;
pub(super) use queue::QueuedWrite;
use queue::{WriteGroup, WriteQueue};
use tracing::Instrument;
pub(crate) use writes::WrittenEntity;

use super::{TableTransaction, store_span, wrong_store};
use crate::error::{ODataError, Result};
use crate::model::{DataSet, LinkTableId, SetId};
use crate::store::{self, Batchable, Table};
use crate::support::sync::lock;
use crate::value::Key;

/// What a transaction remembers while a bulk write is under way.
#[derive(Default)]
pub(super) struct BulkState {
    /// Whether the store has been told. That waits until the store is needed, because a bulk write
    /// is often abandoned before.
    has_begun: bool,
    queue: WriteQueue,
    rows: KnownRows,
    links: BTreeMap<LinkTableId, KnownLinks>,
    /// The entities that have been inserted or updated, and not deleted since.
    written: BTreeMap<(SetId, Key), WrittenEntity>,
    /// The values that have been drawn for a key, by the positions of its table and its column.
    drawn_keys: BTreeMap<(usize, usize), DrawnKeys>,
    /// How many streams were orphaned before the bulk write.
    orphaned_streams: usize,
}

impl TableTransaction {
    /// Begins a bulk write, unless the store can do nothing in batches to this set.
    pub(in crate::backend) async fn begin_bulk(&self, set: SetId) -> Result<bool> {
        if !self
            .can_batch(DataSet::Set(set), Batchable::Lookups)
            .await?
        {
            return Ok(false);
        }
        let state = BulkState {
            orphaned_streams: lock(&self.orphaned_streams).len(),
            ..BulkState::default()
        };
        *lock(&self.bulk) = Some(Box::new(state));
        Ok(true)
    }

    /// Ends a bulk write, and says whether its writes stand. Otherwise they have been undone.
    pub(in crate::backend) async fn finish_bulk(&self) -> Result<bool> {
        let kept = self.keep_bulk().await;
        let state = lock(&self.bulk).take().unwrap_or_default();
        let Err(cause) = kept else {
            return Ok(true);
        };
        if state.has_begun {
            let undo = self.begun_transaction().await?.undo_bulk();
            if let Err(error) = undo.instrument(store_span("undo_bulk", "")).await {
                self.set_failed(true);
                return Err(if cause.status() == 503 { cause } else { error });
            }
        }
        lock(&self.orphaned_streams).truncate(state.orphaned_streams);
        self.set_failed(false);
        Ok(false)
    }

    async fn keep_bulk(&self) -> Result<()> {
        if self.has_failed() {
            return Err(self.abandon_bulk());
        }
        let keep = self.store_transaction().await?.keep_bulk();
        keep.instrument(store_span("keep_bulk", "")).await
    }

    /// Gives up the bulk write. The error serves to end it soon, and reaches no client.
    pub(crate) fn abandon_bulk(&self) -> ODataError {
        self.set_failed(true);
        ODataError::internal("a bulk write has been abandoned")
    }

    pub(super) fn is_in_bulk(&self) -> bool {
        lock(&self.bulk).is_some()
    }

    /// Works on the state of the bulk write. The result is `None` if none is under way.
    fn with_bulk<T>(&self, work: impl FnOnce(&mut BulkState) -> T) -> Option<T> {
        lock(&self.bulk).as_deref_mut().map(work)
    }

    /// Whether the store can do this to a set or to links in batches. It is asked once for a table.
    pub(crate) async fn can_batch(&self, data_set: DataSet, what: Batchable) -> Result<bool> {
        let Some(table) = self.backend.table_of(data_set) else {
            return Ok(false);
        };
        let allows = |all: &[Batchable]| all.contains(&Batchable::Lookups) && all.contains(&what);
        if let Some(all) = lock(&self.batchable).get(&table.position) {
            return Ok(allows(all));
        }
        let question = self.begun_transaction().await?.batchable(table);
        let answer = self.traced("batchable", table, question).await;
        // A store that fails here is asked to undo, which shows whether it can go on.
        let all = answer.inspect_err(|_| {
            self.with_bulk(|bulk| bulk.has_begun = true);
        })?;
        let is_allowed = allows(&all);
        lock(&self.batchable).insert(table.position, all);
        Ok(is_allowed)
    }

    /// Abandons the bulk write unless the store can do this in batches, and gives the table.
    pub(crate) async fn require_batchable(
        &self,
        data_set: DataSet,
        what: Batchable,
    ) -> Result<&Arc<Table>> {
        if !self.can_batch(data_set, what).await? {
            return Err(self.abandon_bulk());
        }
        self.backend.table_of(data_set).ok_or_else(wrong_store)
    }

    /// Sends the writes that are held back.
    pub(super) async fn send_queue(&self, transaction: &dyn store::Transaction) -> Result<()> {
        if self.has_failed() {
            return Err(self.abandon_bulk());
        }
        if self.with_bulk(|bulk| bulk.has_begun) == Some(false) {
            let begin = transaction.begin_bulk();
            let begun = begin.instrument(store_span("begin_bulk", "")).await;
            // A store that fails here is asked to undo, which shows whether it can go on.
            self.with_bulk(|bulk| bulk.has_begun = !matches!(begun, Ok(false)));
            if !matches!(begun, Ok(true)) {
                return Err(self.abandon_bulk());
            }
        }
        let groups = self.with_bulk(|bulk| bulk.queue.take_groups());
        let groups = groups.unwrap_or_default();
        if groups.is_empty() {
            return Ok(());
        }
        for group in groups {
            self.send_group(transaction, group)
                .await
                .inspect_err(|_| self.set_failed(true))?;
        }
        self.with_bulk(|bulk| bulk.rows.note_queue_sent());
        Ok(())
    }

    async fn send_group(
        &self,
        transaction: &dyn store::Transaction,
        group: WriteGroup,
    ) -> Result<()> {
        let table = &*group.table;
        let mut inserts = Vec::new();
        let mut updates = Vec::new();
        let mut deletes = Vec::new();
        for write in group.writes {
            match write {
                QueuedWrite::Insert(row) => inserts.push(row),
                QueuedWrite::Update(update) => updates.push(update),
                QueuedWrite::Delete(key) => deletes.push(key),
            }
        }
        let (name, call) = match group.kind {
            Batchable::Inserts => ("insert", transaction.insert_many(table, inserts)),
            Batchable::Updates => ("update", transaction.update_many(table, updates)),
            _ => ("delete", transaction.delete(table, deletes)),
        };
        self.traced(name, table, call).await
    }
}
