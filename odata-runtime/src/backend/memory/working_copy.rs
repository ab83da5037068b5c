//! The sets in memory as one transaction sees them.
//!
//! A write to a state that others share must copy the blocks that it touches. Most transactions
//! write only one entity, so the latest write is deferred until the commit, which can make it in
//! place.

use std::sync::Arc;

use super::history::MemoryHistory;
use super::state::{CommittedState, MemoryState};
use super::{EntityTable, LinkPairs};
use crate::error::Result;
use crate::model::{LinkTableId, Lookup, Model, SetId};
use crate::value::{Key, SharedInstance};

/// The most changes that a state may have had for the deferred write to be made in place. Readers
/// wait during such a commit, also while the data that those changes have replaced is freed. So
/// there is room only for drawing a key and for recording the history.
const MAX_CHANGES_FOR_WRITE_IN_PLACE: usize = 2;

/// The state that a transaction has started from, with the transaction's changes.
#[derive(Clone)]
pub(super) struct WorkingCopy {
    state: Arc<MemoryState>,
    /// The latest write, which `state` does not have yet.
    deferred: Option<DeferredWrite>,
    /// How many changes the transaction has made to `state`.
    change_count: usize,
}

#[derive(Clone)]
struct DeferredWrite {
    set: SetId,
    key: Key,
    /// The entity to store, or `None` for a delete.
    new: Option<SharedInstance>,
}

impl DeferredWrite {
    fn apply(self, model: &Model, state: &mut MemoryState) -> Result<()> {
        let entities = state.entities_mut(self.set)?;
        match self.new {
            Some(new) => entities.put(model, self.set, new),
            None => entities.remove(model, self.set, &self.key),
        }
        Ok(())
    }
}

impl WorkingCopy {
    pub(super) fn of(committed: &CommittedState) -> Self {
        Self {
            state: committed.current(),
            deferred: None,
            change_count: 0,
        }
    }

    /// The state, for a change to the links or the history. It lacks the deferred write, so
    /// entities are changed through [`Self::entities_mut`] or [`Self::write`].
    pub(super) fn state_mut(&mut self) -> &mut MemoryState {
        self.change_count += 1;
        Arc::make_mut(&mut self.state)
    }

    fn apply_deferred_write(&mut self, model: &Model) -> Result<()> {
        match self.deferred.take() {
            Some(write) => write.apply(model, self.state_mut()),
            None => Ok(()),
        }
    }

    pub(super) fn entities(&mut self, model: &Model, set: SetId) -> Result<&Arc<EntityTable>> {
        if self.deferred.as_ref().is_some_and(|write| write.set == set) {
            self.apply_deferred_write(model)?;
        }
        self.state.entities(set)
    }

    pub(super) fn entities_mut(&mut self, model: &Model, set: SetId) -> Result<&mut EntityTable> {
        self.apply_deferred_write(model)?;
        self.state_mut().entities_mut(set)
    }

    pub(super) fn links(&self, id: LinkTableId) -> Result<&Arc<LinkPairs>> {
        self.state.links(id)
    }

    pub(super) fn history(&self) -> &MemoryHistory {
        &self.state.history
    }

    /// For each of `values`, the entities that have it in a key or an index. Reading back the
    /// entity that has just been written leaves its write deferred.
    pub(super) fn find(
        &mut self,
        model: &Model,
        set: SetId,
        lookup: Lookup,
        values: &[Key],
    ) -> Result<Vec<Vec<SharedInstance>>> {
        match (&self.deferred, lookup, values) {
            (Some(write), Lookup::Key, [key]) if write.set == set && write.key == *key => {
                Ok(vec![Vec::from_iter(write.new.clone())])
            }
            _ => Ok(self.entities(model, set)?.find_all(lookup, values)),
        }
    }

    /// Stores `new` under a key, or deletes the entity with that key if `new` is `None`.
    pub(super) fn write(
        &mut self,
        model: &Model,
        set: SetId,
        key: &Key,
        new: Option<&SharedInstance>,
    ) -> Result<()> {
        self.apply_deferred_write(model)?;
        self.deferred = Some(DeferredWrite {
            set,
            key: key.clone(),
            new: new.cloned(),
        });
        Ok(())
    }

    /// Makes this copy the state that later transactions start from.
    pub(super) fn publish(mut self, model: &Model, committed: &CommittedState) -> Result<()> {
        if self.change_count <= MAX_CHANGES_FOR_WRITE_IN_PLACE
            && let Some(write) = self.deferred.take()
        {
            return committed.publish_and_change(self.state, |state| write.apply(model, state));
        }
        self.apply_deferred_write(model)?;
        committed.publish(self.state);
        Ok(())
    }
}
