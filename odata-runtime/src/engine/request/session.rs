//! One request's view of a unit of work. A row that a write looks up by a key or an index comes
//! through here, so that the unit of work can remember it.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::bulk::AbandonsBulk;
use super::row_cache::{Fetch, Generation};
use super::unit_of_work::{AfterCommitHook, UnitState};
use super::{Engine, HookCall, RequestContext, RowId, UserCode};
use crate::backend::{EntityWrite, LinkFilter, Overlay, StorageTransaction, StoreTransaction};
use crate::engine::data::{LocatedValue, Location, LocationStep, no_such_value};
use crate::error::{ODataError, Result};
use crate::model::Direction;
use crate::model::{LinkTableId, Lookup, Mask, Model, SetId};
use crate::store::{self, Lock};
use crate::support::limits::Limits;
use crate::support::sync::lock;
use crate::value::{Key, SharedInstance, Value};

#[derive(Clone)]
pub(crate) struct Session {
    pub(in crate::engine) engine: Arc<Engine>,
    pub(in crate::engine) request: Arc<RequestContext>,
    pub(super) unit: Arc<UnitState>,
    /// Whether the caller's rules are set aside.
    pub(in crate::engine) is_trusted: bool,
    /// The lock on the rows that are read, if the transaction writes.
    row_lock: Lock,
}

/// While this lives, its row can be written only by whoever has reserved it.
pub(in crate::engine) struct Reservation<'a> {
    unit: &'a UnitState,
    row: RowId,
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        lock(&self.unit.reserved).retain(|row| *row != self.row);
    }
}

// The request, and variants of the session.
impl Session {
    pub(super) fn new(
        engine: Arc<Engine>,
        unit: Arc<UnitState>,
        request: Arc<RequestContext>,
    ) -> Self {
        Self {
            engine,
            request,
            unit,
            is_trusted: false,
            row_lock: Lock::Write,
        }
    }

    pub(in crate::engine) fn model(&self) -> &Model {
        &self.engine.model
    }

    pub(in crate::engine) fn limits(&self) -> &Limits {
        &self.engine.limits
    }

    /// The parts of the model that the caller or its protocol version does not see.
    pub(in crate::engine) fn mask(&self) -> &Mask {
        &self.request.grants.mask
    }

    pub(in crate::engine) fn user_code(&self) -> &'static dyn UserCode {
        match self.bulk() {
            Some(_) => &AbandonsBulk,
            None => self.engine.user_code,
        }
    }

    pub(in crate::engine) fn transaction(&self) -> &StorageTransaction {
        &self.unit.transaction
    }

    /// Whether a store has failed in this transaction, which may then be unable to go on.
    pub(crate) fn has_failed(&self) -> bool {
        self.transaction().has_failed()
    }

    /// Fails if the request's time is up, and lets other requests run if it has computed for long.
    pub(in crate::engine) async fn checkpoint(&self) -> Result<()> {
        self.request.deadline.checkpoint().await
    }

    /// A session that the caller's rules do not restrict. It is for the application's code, and
    /// for the changes that the model says must follow from a write.
    pub(in crate::engine) fn trusted(&self) -> Self {
        Self {
            is_trusted: true,
            ..self.clone()
        }
    }

    /// A session that locks the rows which it reads in another way.
    pub(in crate::engine) fn with_lock(&self, row_lock: Lock) -> Self {
        Self {
            row_lock,
            ..self.clone()
        }
    }

    /// A session that reads another state of the data.
    pub(in crate::engine) fn with_overlay(&self, overlay: Arc<Overlay>) -> Self {
        Self {
            unit: UnitState::new(self.transaction().with_overlay(overlay)),
            ..self.clone()
        }
    }

    /// How the rows that are read are locked. By default, a transaction that writes keeps them as
    /// they are, so that no update is lost.
    pub(in crate::engine) fn row_lock(&self) -> Lock {
        if self.transaction().may_write() {
            self.row_lock
        } else {
            Lock::None
        }
    }
}

// Looking up rows. None of this applies the caller's rules.
impl Session {
    /// The entity with a key, under the session's lock.
    pub(in crate::engine) async fn row(
        &self,
        set: SetId,
        key: &Key,
    ) -> Result<Option<SharedInstance>> {
        self.row_with_lock(set, key, self.row_lock()).await
    }

    pub(in crate::engine) async fn row_with_lock(
        &self,
        set: SetId,
        key: &Key,
        row_lock: Lock,
    ) -> Result<Option<SharedInstance>> {
        let found = self
            .find_rows(set, Lookup::Key, std::slice::from_ref(key), row_lock)
            .await?;
        Ok(found.into_iter().flatten().next())
    }

    /// The entity that a foreign key refers to, locked so that it cannot be deleted.
    ///
    /// A row that this transaction has locked is not read again, even after a write. A trigger may
    /// have changed its values since, so only its existence and its type can be relied on.
    pub(in crate::engine) async fn referenced_row(
        &self,
        set: SetId,
        key: &Key,
    ) -> Result<Option<SharedInstance>> {
        if let Some(written) = self.written_entity(set, key) {
            return Ok(Some(written.entity));
        }
        if self.caches(set)
            && self.transaction().locks_rows(set)
            && let Some(row) = self.unit.rows.locked_row(&RowId::new(set, key))
        {
            return Ok(Some(row));
        }
        self.row_with_lock(set, key, Lock::Keep).await
    }

    /// The value that is at a location now.
    pub(in crate::engine) async fn load(&self, location: &Location) -> Result<LocatedValue> {
        let row = self.row(location.set, &location.key).await?;
        if let (Some(row), Some(LocationStep::Field(_, field))) = (&row, location.path.first()) {
            row.check_field_readable(*field)?;
        }
        let value = row.and_then(|row| location.value_in(self.model(), &row));
        Ok(LocatedValue {
            location: location.clone(),
            value: value.ok_or_else(no_such_value)?,
        })
    }

    /// For each of `values`, the entities that have it in a key or an index, in key order.
    pub(in crate::engine) async fn find_rows(
        &self,
        set: SetId,
        lookup: Lookup,
        values: &[Key],
        row_lock: Lock,
    ) -> Result<Vec<Vec<SharedInstance>>> {
        if self.caches(set) {
            Box::pin(self.find_cached(set, lookup, values, row_lock)).await
        } else {
            self.transaction().find(set, lookup, values, row_lock).await
        }
    }

    async fn find_cached(
        &self,
        set: SetId,
        lookup: Lookup,
        values: &[Key],
        row_lock: Lock,
    ) -> Result<Vec<Vec<SharedInstance>>> {
        let cache = &self.unit.rows;
        let fetch = Fetch {
            set,
            lock: row_lock,
            generation: cache.generation(),
        };
        let cached: Vec<_> = values
            .iter()
            .map(|value| cache.answer(set, lookup, value, row_lock))
            .collect();
        let missing: Vec<Key> = values
            .iter()
            .zip(&cached)
            .filter(|(_, rows)| rows.is_none())
            .map(|(value, _)| value.clone())
            .collect();
        let mut fetched = Vec::new();
        if !missing.is_empty() {
            fetched = self
                .transaction()
                .find(set, lookup, &missing, row_lock)
                .await?;
        }
        for (value, rows) in missing.iter().zip(&fetched) {
            cache.keep_answer(self.model(), fetch, lookup, value, rows);
        }
        let mut fetched = fetched.into_iter();
        Ok(cached
            .into_iter()
            .map(|rows| rows.or_else(|| fetched.next()).unwrap_or_default())
            .collect())
    }

    /// For each of `starts`, the entities that links lead to from it.
    pub(in crate::engine) async fn linked_rows(
        &self,
        id: LinkTableId,
        direction: Direction,
        starts: &[Key],
        row_lock: Lock,
    ) -> Result<Vec<Vec<SharedInstance>>> {
        let links = self
            .transaction()
            .links(id, LinkFilter::From(direction, starts))
            .await?;
        let ends: Vec<_> = starts
            .iter()
            .map(|start| links.ends(direction, start))
            .collect();
        let keys: Vec<Key> = ends.iter().flatten().copied().cloned().collect();
        let set = match direction {
            Direction::Forward => self.model()[id].target,
            Direction::Backward => self.model()[id].source,
        };
        let mut rows = self
            .find_rows(set, Lookup::Key, &keys, row_lock)
            .await?
            .into_iter();
        Ok(ends
            .iter()
            .map(|ends| rows.by_ref().take(ends.len()).flatten().collect())
            .collect())
    }

    /// The state of the cache before a query, for [`Self::keep_rows`].
    pub(in crate::engine) fn cache_generation(&self) -> Generation {
        self.unit.rows.generation()
    }

    /// Remembers the whole entities that a query has read under the session's lock.
    pub(in crate::engine) fn keep_rows(
        &self,
        set: SetId,
        members: &[Value<'static>],
        generation: Generation,
    ) {
        if !self.caches(set) {
            return;
        }
        let rows = members.iter().cloned().filter_map(Value::into_shared);
        // A record is a computed value, or an entity that has computed values attached.
        let entities = rows.filter(|row| row.record().is_none());
        let fetch = Fetch {
            set,
            lock: self.row_lock(),
            generation,
        };
        self.unit.rows.keep_rows(self.model(), fetch, entities);
    }

    /// Forgets the rows of the application's collections. Its code has run, and may have changed
    /// them without the engine.
    pub(in crate::engine) fn forget_collections(&self) {
        if self.transaction().may_write() {
            self.unit.rows.retain_sets(|set| self.is_in_tables(set));
        }
    }

    /// A request that only reads asks for no row twice, and a row in memory costs nothing to find.
    /// While the application's code runs, its collections can change at any time. A bulk write
    /// keeps the rows of most sets itself.
    fn caches(&self, set: SetId) -> bool {
        self.transaction().may_write()
            && !self.bulk().is_some_and(|tables| tables.keeps_rows_of(set))
            && !self.engine.storage.is_resident(set)
            && (!self.is_trusted || self.is_in_tables(set))
    }

    fn is_in_tables(&self, set: SetId) -> bool {
        self.transaction().tables(set).is_some()
    }
}

// The bookkeeping of writes.
impl Session {
    /// Runs one call that changes the storage. What is read before it ends is stale afterwards.
    pub(in crate::engine) async fn track_write<T>(
        &self,
        write: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        self.unit.writes.fetch_add(1, Ordering::Relaxed);
        self.unit.rows.invalidate();
        let result = write.await;
        self.unit.rows.invalidate();
        result
    }

    /// Remembers an entity that has just been written. `stored` is what the back end has made of
    /// it, if the back end has said.
    pub(in crate::engine) fn note_written(
        &self,
        write: EntityWrite<'_>,
        stored: Option<&SharedInstance>,
    ) {
        if !self.caches(write.set) {
            return;
        }
        let cache = &self.unit.rows;
        cache.note_written(RowId::new(write.set, write.key), write.new);
        let fetch = Fetch {
            set: write.set,
            lock: Lock::Write,
            generation: cache.generation(),
        };
        cache.keep_rows(self.model(), fetch, stored.cloned().into_iter());
    }

    /// Runs a write for the application's code, which may ignore its error. If the write fails when
    /// a part of it is done, the unit of work can no longer commit.
    pub(in crate::engine) async fn all_or_nothing<T>(
        &self,
        write: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let writes_before = self.unit.writes.load(Ordering::Relaxed);
        let result = write.await;
        if result.is_err() && self.unit.writes.load(Ordering::Relaxed) != writes_before {
            self.unit.is_poisoned.store(true, Ordering::Relaxed);
        }
        result
    }

    /// A store's own transaction, for the application's code.
    pub(in crate::engine) async fn store_transaction<T: store::Transaction>(
        &self,
    ) -> Result<Option<StoreTransaction<T>>> {
        self.unit.rows.disable();
        self.transaction().store_transaction().await
    }

    /// Whether a running action or hook has this row as `self`.
    pub(in crate::engine) fn is_reserved(&self, set: SetId, key: &Key) -> bool {
        lock(&self.unit.reserved)
            .iter()
            .any(|row| row.set == set && row.key == *key)
    }

    /// Reserves a row for an action or a hook that has it as `self`. A write to the row by another
    /// way would be overwritten when `self` is saved, so it is an error.
    pub(in crate::engine) fn reserve(&self, set: SetId, key: &Key) -> Result<Reservation<'_>> {
        if self.is_reserved(set, key) {
            let name = &self.model()[set].name;
            return Err(ODataError::internal(format!(
                "an entity of {name} was written through the context while `self` holds it"
            )));
        }
        let mut reserved = lock(&self.unit.reserved);
        self.limits()
            .nesting
            .check(reserved.len() + 1, "The nesting of writes from hooks")?;
        reserved.push(RowId::new(set, key));
        Ok(Reservation {
            unit: &self.unit,
            row: RowId::new(set, key),
        })
    }

    /// Has hooks called once the transaction has committed.
    pub(in crate::engine) fn call_after_commit(&self, calls: Vec<HookCall>) {
        let hooks = calls.into_iter().map(|call| AfterCommitHook {
            request: self.request.clone(),
            call,
        });
        lock(&self.unit.after_commit).extend(hooks);
    }
}
