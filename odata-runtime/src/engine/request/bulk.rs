//! A session's part in a bulk write: what it must forget if that is undone, and what it may take
//! from a write that the store has yet to see.

use std::collections::BTreeMap;
use std::future::ready;
use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::{ArgumentValues, HookCall, RowId, Session, UserCode, WrittenRows};
use crate::backend::{TableTransaction, TransactionMark, WrittenEntity};
use crate::engine::data::{
    ContentIds, Contents, LocatedValue, Location, ResolvedPath, no_such_value,
};
use crate::error::{ODataError, Result};
use crate::model::{Lookup, OperationId, SetId};
use crate::support::sync::lock;
use crate::value::{Key, SharedInstance, Value};

/// What a session goes back to if its bulk write is undone.
pub(in crate::engine) struct SessionMark {
    transaction: TransactionMark,
    after_commit_hooks: usize,
    written_rows: WrittenRows,
    content_ids: ContentIds,
}

impl Session {
    /// The tables that a bulk write is under way in, if one is.
    pub(in crate::engine) fn bulk(&self) -> Option<&Arc<TableTransaction>> {
        self.transaction().bulk()
    }

    /// Whether a bulk write may begin at a set. None does for the application's code, which can
    /// write in several tasks at once, nor once that code has had the store's transaction.
    pub(in crate::engine) fn may_begin_bulk(&self, set: SetId) -> bool {
        !self.is_trusted
            && self.transaction().tables(set).is_some()
            && self.bulk().is_none()
            && !self.unit.rows.is_disabled()
    }

    /// Begins a bulk write in the store of a set, if that store can have one.
    pub(in crate::engine) async fn begin_bulk(&self, set: SetId) -> Result<Option<SessionMark>> {
        let Some(transaction) = self.transaction().begin_bulk(set).await? else {
            return Ok(None);
        };
        Ok(Some(SessionMark {
            transaction,
            after_commit_hooks: lock(&self.unit.after_commit).len(),
            written_rows: lock(&self.request.written_rows).clone(),
            content_ids: self.request.content_ids.copy(),
        }))
    }

    /// Ends the bulk write, and says whether its writes stand. Otherwise they have been undone.
    pub(in crate::engine) async fn finish_bulk(&self, mark: SessionMark) -> Result<bool> {
        if let Some(tables) = self.bulk()
            && self.read_rows_for_hooks().await.is_err()
        {
            tables.abandon_bulk();
        }
        lock(&self.unit.unread_rows).clear();
        let stands = self.transaction().finish_bulk(mark.transaction).await?;
        // The cache has not heard of the rows that the bulk write has changed or deleted.
        self.unit.rows.forget_all();
        if !stands {
            lock(&self.unit.after_commit).truncate(mark.after_commit_hooks);
            *lock(&self.request.written_rows) = mark.written_rows;
            self.request.content_ids.restore(&mark.content_ids);
        }
        Ok(stands)
    }

    /// Has the next hooks that wait for the commit see a row as it is stored, once that has been
    /// read. To read it now would make the bulk write send the row alone.
    pub(in crate::engine) fn show_row_later(&self, set: SetId, key: &Key, hooks: usize) {
        let first = lock(&self.unit.after_commit).len();
        lock(&self.unit.unread_rows).insert(RowId::new(set, key), first..first + hooks);
    }

    /// Gives a row that has been read to the hooks that still lack it. This must come before the
    /// row is written again.
    pub(in crate::engine) fn show_row(&self, set: SetId, key: &Key, stored: &SharedInstance) {
        let Some(positions) = lock(&self.unit.unread_rows).remove(&RowId::new(set, key)) else {
            return;
        };
        let mut hooks = lock(&self.unit.after_commit);
        for hook in hooks.get_mut(positions).into_iter().flatten() {
            hook.call.show_stored_row(&**stored);
        }
    }

    async fn read_rows_for_hooks(&self) -> Result<()> {
        let mut by_set = BTreeMap::<SetId, Vec<Key>>::new();
        for row in lock(&self.unit.unread_rows).keys() {
            by_set.entry(row.set).or_default().push(row.key.clone());
        }
        for (set, keys) in by_set {
            let found = self
                .find_rows(set, Lookup::Key, &keys, self.row_lock())
                .await?;
            for (key, rows) in keys.iter().zip(found) {
                rows.iter().for_each(|row| self.show_row(set, key, row));
            }
        }
        Ok(())
    }

    /// The entity with a key, if the bulk write has inserted or updated it.
    pub(in crate::engine) fn written_entity(&self, set: SetId, key: &Key) -> Option<WrittenEntity> {
        self.bulk()?.written_entity(set, key)
    }

    /// The entity at a location, if the bulk write has written it and left nothing to the store.
    /// Its foreign keys and its version are then as they will be stored.
    pub(in crate::engine) fn completely_written(&self, at: &Location) -> Option<SharedInstance> {
        let written = self.written_entity(at.set, &at.key)?;
        (written.is_complete && at.is_root()).then_some(written.entity)
    }

    /// The value at a location, of which only the key and the type can be relied on. That is enough
    /// to relate other entities to it, and lets a bulk write go on holding its row back.
    pub(in crate::engine) async fn load_for_relating(
        &self,
        location: &Location,
    ) -> Result<LocatedValue> {
        let Some(written) = self.written_entity(location.set, &location.key) else {
            return self.load(location).await;
        };
        let value = location.value_in(self.model(), &written.entity);
        Ok(LocatedValue {
            location: location.clone(),
            value: value.ok_or_else(no_such_value)?,
        })
    }
}

/// Takes the place of the application's code during a bulk write, and abandons that. What the code
/// does cannot be undone, so it would be done twice if the store refused a later row.
pub(super) struct AbandonsBulk;

fn abandon<'a, T: Send + 'a>(session: &Session) -> BoxFuture<'a, Result<T>> {
    Box::pin(ready(Err(match session.bulk() {
        Some(tables) => tables.abandon_bulk(),
        None => ODataError::internal("no bulk write is under way"),
    })))
}

impl UserCode for AbandonsBulk {
    fn call_function<'a>(
        &self,
        session: &'a Session,
        _: OperationId,
        _: &'a ResolvedPath,
        _: &'a ArgumentValues,
    ) -> BoxFuture<'a, Result<Contents>> {
        abandon(session)
    }

    fn evaluate_function<'a>(
        &self,
        session: &'a Session,
        _: OperationId,
        _: Value<'static>,
        _: ArgumentValues,
    ) -> BoxFuture<'a, Result<Value<'static>>> {
        abandon(session)
    }

    fn call_hook<'a>(
        &self,
        session: &'a Session,
        _: HookCall,
    ) -> BoxFuture<'a, Result<Option<Value<'static>>>> {
        abandon(session)
    }
}
