//! One transaction over all the back ends of a service. It reads from any, and writes to one.

use std::any::Any;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use futures_util::TryStreamExt;
use futures_util::stream::BoxStream;
use tokio::sync::OwnedMutexGuard;

use super::contract::{BackendTransaction, SetContents};
use super::history::{History, Journal, OverlaidTransaction, RowChange};
use super::{
    EntityTable, ErasedCollection, HistoryHead, LinkFilter, LinkPairs, Overlay, PastImage, Storage,
    StorageWriter, TableTransaction,
};
use crate::error::{Code, ODataError, Result};
use crate::model::{DataSet, LinkTableId, Lookup, SetId};
use crate::store::{self, Access, Lock};
use crate::support::sync::lock;
use crate::value::{Key, SharedInstance};

/// Each back end's part of a transaction, in the order of [`Storage::backends`].
type Parts = Arc<[Arc<dyn BackendTransaction>]>;

/// Its reads see its own writes, and give entities in key order.
pub(crate) struct StorageTransaction {
    pub(super) storage: Arc<Storage>,
    access: Access,
    /// The parts as the back ends have begun them.
    stored: Parts,
    /// The parts that are read. They are the stored ones, unless an overlay covers those.
    visible: Parts,
    pub(super) journal: Journal,
    pub(super) progress: Mutex<Progress>,
}

/// A store's own transaction, and the position of that store among the back ends.
pub(crate) struct StoreTransaction<T> {
    pub(crate) position: usize,
    pub(crate) transaction: Arc<T>,
}

#[derive(Default)]
pub(super) struct Progress {
    /// The writers' turn, which is held until the transaction ends.
    turn: Option<OwnedMutexGuard<()>>,
    has_ended: bool,
    /// The position of the one back end that is written to.
    pub(super) written: Option<usize>,
    /// The set at which the bulk write has begun, if one is under way.
    pub(super) bulk_set: Option<SetId>,
    /// The sets that have been read whole since the last write, from elsewhere than memory.
    pub(super) loaded_sets: BTreeMap<SetId, Arc<EntityTable>>,
}

impl StorageTransaction {
    pub(crate) async fn begin(storage: &Arc<Storage>, access: Access) -> Self {
        let turn = match &storage.turn {
            Some(turn) if access.writes() => Some(turn.clone().lock_owned().await),
            _ => None,
        };
        let parts: Parts = storage
            .backends
            .iter()
            .map(|backend| backend.clone().begin(access))
            .collect();
        Self {
            storage: storage.clone(),
            access,
            visible: parts.clone(),
            stored: parts,
            journal: Journal::new(access),
            progress: Mutex::new(Progress {
                turn,
                ..Progress::default()
            }),
        }
    }

    /// A view for reading that shows what is stored with an overlay on top. The view can be used
    /// for as long as this transaction is open.
    pub(crate) fn with_overlay(&self, overlay: Arc<Overlay>) -> Self {
        let cover = |part: &Arc<dyn BackendTransaction>| -> Arc<dyn BackendTransaction> {
            if overlay.is_empty() {
                return part.clone();
            }
            let model = self.storage.model.clone();
            Arc::new(OverlaidTransaction::new(
                model,
                part.clone(),
                overlay.clone(),
            ))
        };
        Self {
            storage: self.storage.clone(),
            access: self.access,
            stored: self.stored.clone(),
            visible: self.stored.iter().map(cover).collect(),
            journal: Journal::new(self.access),
            progress: Mutex::default(),
        }
    }

    /// Makes every back end take its snapshot now.
    pub(crate) async fn pin_snapshot(&self) -> Result<()> {
        for part in self.stored.iter() {
            part.pin_snapshot().await?;
        }
        Ok(())
    }

    pub(crate) fn may_write(&self) -> bool {
        self.access.writes()
    }

    /// Whether a back end has failed, so that the transaction may be unable to go on.
    pub(crate) fn has_failed(&self) -> bool {
        self.stored.iter().any(|part| part.has_failed())
    }

    /// The tables that have a set, if queries on that set can be pushed down.
    pub(crate) fn tables(&self, set: SetId) -> Option<&Arc<TableTransaction>> {
        self.part(set).ok()?.as_tables()
    }

    /// Whether a row of a set stays while this transaction has a lock on it. That is not so in a
    /// user's collection, nor in a read-only table, which may be a view.
    pub(crate) fn locks_rows(&self, set: SetId) -> bool {
        let layout = self
            .tables(set)
            .and_then(|tables| tables.backend.layout(set).ok());
        layout.is_some_and(|layout| !layout.table.read_only)
    }

    /// The user's collection that has a set, if it can be asked for pages and counts directly.
    pub(crate) fn collection(&self, set: SetId) -> Option<&dyn ErasedCollection> {
        self.part(set).ok()?.as_collection()
    }

    pub(super) fn part(&self, set: SetId) -> Result<&dyn BackendTransaction> {
        let part = self.visible.get(self.storage.backend_position(set));
        part.map(|part| &**part)
            .ok_or_else(|| ODataError::internal("the set belongs to another model"))
    }

    /// A whole set, for the engine to evaluate a query on.
    pub(crate) async fn whole_set(&self, set: SetId) -> Result<Arc<EntityTable>> {
        match self.part(set)?.read_set(set)? {
            SetContents::Resident(table) => Ok(table),
            SetContents::Batches(batches) => Box::pin(self.load_set(set, batches)).await,
        }
    }

    async fn load_set(
        &self,
        set: SetId,
        mut batches: BoxStream<'_, Result<Vec<SharedInstance>>>,
    ) -> Result<Arc<EntityTable>> {
        if let Some(table) = lock(&self.progress).loaded_sets.get(&set) {
            return Ok(table.clone());
        }
        if self.access.is_snapshot() {
            self.storage.check_snapshots(set)?;
        }
        let model = &self.storage.model;
        let name = &model[set].name;
        let subject = format!("The number of entities of {name} that the service must read");
        let mut table = EntityTable::of(model, set, []);
        let mut count = 0;
        while let Some(batch) = batches.try_next().await? {
            count += batch.len();
            self.storage.held_rows.check(count, &subject)?;
            for entity in batch {
                table.put(model, set, entity);
            }
        }
        if table.len() != count {
            return Err(ODataError::internal(format!(
                "{name} has two entities with the same key"
            )));
        }
        let loaded_sets = &mut lock(&self.progress).loaded_sets;
        Ok(loaded_sets.entry(set).or_insert(Arc::new(table)).clone())
    }

    /// For each of `values`, the entities that have it in a key or an index.
    pub(crate) async fn find(
        &self,
        set: SetId,
        lookup: Lookup,
        values: &[Key],
        row_lock: Lock,
    ) -> Result<Vec<Vec<SharedInstance>>> {
        match self.part(set)?.find(set, lookup, values, row_lock).await? {
            Some(found) => Ok(found),
            None => Ok(self.whole_set(set).await?.find_all(lookup, values)),
        }
    }

    /// The links of a relationship: at least those that the filter asks for.
    pub(crate) async fn links(
        &self,
        id: LinkTableId,
        filter: LinkFilter<'_>,
    ) -> Result<Arc<LinkPairs>> {
        self.part(self.storage.model[id].source)?
            .links(id, filter)
            .await
    }

    /// The extent of the history that has all of these data sets. There is none if they are in
    /// several back ends, or if this transaction shows a state that no history has.
    pub(crate) async fn history_head(
        &self,
        data_sets: &BTreeSet<DataSet>,
    ) -> Result<Option<HistoryHead>> {
        match self.history_of(data_sets) {
            Some(history) => history.head().await.map(Some),
            None => Ok(None),
        }
    }

    /// What was there before each change whose number is higher than `number`, newest first.
    pub(crate) async fn changes_since(
        &self,
        number: i64,
        data_sets: &BTreeSet<DataSet>,
    ) -> Result<Vec<PastImage>> {
        let history = self.history_of(data_sets);
        let history = history.ok_or_else(|| ODataError::internal("the query has no history"))?;
        history.changes_since(number, data_sets).await
    }

    fn history_of(&self, data_sets: &BTreeSet<DataSet>) -> Option<&dyn History> {
        let mut sets = data_sets.iter().filter_map(|data_set| match data_set {
            DataSet::Set(set) => Some(*set),
            DataSet::Links(_) => None,
        });
        let first = sets.next()?;
        if self.may_write() || !sets.all(|set| self.storage.share_a_backend(set, first)) {
            return None;
        }
        self.part(first).ok()?.history()
    }

    /// The changes so far that the journal has noted, oldest first.
    pub(crate) fn changes(&self) -> Vec<RowChange> {
        self.journal.changes()
    }

    /// The way to change data. Only `engine::write::persist` calls this.
    pub(crate) fn writer(&self) -> StorageWriter<'_> {
        StorageWriter::new(self)
    }

    /// The first store's own transaction that has the type `T`, for the application's code to use.
    pub(crate) async fn store_transaction<T: store::Transaction>(
        &self,
    ) -> Result<Option<StoreTransaction<T>>> {
        for (position, part) in self.stored.iter().enumerate() {
            let Some(tables) = part.as_tables() else {
                continue;
            };
            let transaction: Arc<dyn Any + Send + Sync> = tables.store_transaction().await?.clone();
            if let Ok(transaction) = transaction.downcast() {
                return Ok(Some(StoreTransaction {
                    position,
                    transaction,
                }));
            }
        }
        Ok(None)
    }

    /// Makes a back end the one that is written to. Only seeding may write to several.
    pub(crate) fn claim(&self, position: usize) -> Result<()> {
        let mut progress = lock(&self.progress);
        if progress.has_ended || !self.may_write() {
            return Err(ODataError::internal(
                "the transaction is read-only, or has ended",
            ));
        }
        // Only the store of a bulk write can undo it.
        if let Some(set) = progress.bulk_set
            && self.storage.backend_position(set) != position
            && let Some(tables) = self.tables(set)
        {
            return Err(tables.abandon_bulk());
        }
        if *progress.written.get_or_insert(position) != position && !self.access.is_setup() {
            return Err(Code::NotAtomic.error(
                "The request changes sets in different stores, which cannot be done all or nothing",
            ));
        }
        progress.loaded_sets.clear();
        Ok(())
    }

    pub(crate) async fn commit(&self) -> Result<()> {
        let written = lock(&self.progress).written;
        self.record_history(written).await?;
        // The back end that is written to decides the outcome, so it commits first.
        let decides =
            |position| self.access.is_setup() || written.is_none_or(|only| only == position);
        for (position, part) in self.stored.iter().enumerate() {
            if decides(position) {
                part.commit().await?;
            }
        }
        for (position, part) in self.stored.iter().enumerate() {
            if !decides(position)
                && let Err(error) = part.commit().await
            {
                error.log("a store that was only read has failed to end its transaction");
            }
        }
        self.close();
        Ok(())
    }

    async fn record_history(&self, written: Option<usize>) -> Result<()> {
        if self.access.is_setup() {
            for history in self.stored.iter().filter_map(|part| part.history()) {
                history.open(&self.journal).await?;
            }
        }
        let changes = self.journal.take_tracked(&self.storage.model);
        let history = written.and_then(|position| self.stored.get(position)?.history());
        match history {
            Some(history) if !changes.is_empty() => history.record(changes).await,
            _ => Ok(()),
        }
    }

    /// Ends the transaction, and undoes its writes unless they are committed.
    pub(crate) fn close(&self) {
        for part in self.stored.iter() {
            part.end();
        }
        let mut progress = lock(&self.progress);
        progress.turn = None;
        progress.has_ended = true;
    }
}
