//! The state of all the sets in memory, and the place where a commit publishes a new state.

use std::sync::{Arc, Mutex};

use super::history::MemoryHistory;
use super::{EntityTable, LinkPairs};
use crate::error::{ODataError, Result};
use crate::model::{LinkTableId, Model, SetId};
use crate::support::sync::lock;

/// The state that was committed last, from which every transaction starts.
pub(super) struct CommittedState(Mutex<Arc<MemoryState>>);

/// One version of the entities, the links and the history. A clone shares all of them.
#[derive(Clone)]
pub(super) struct MemoryState {
    /// The entities of each set, by the position of the set in the model.
    sets: Vec<Arc<EntityTable>>,
    /// The links of each link table, by its position in the model.
    links: Vec<Arc<LinkPairs>>,
    pub(super) history: Arc<MemoryHistory>,
}

impl CommittedState {
    /// A state in which every set is empty.
    pub(super) fn new(model: &Model) -> Self {
        let sets = model
            .all_sets()
            .map(|(set, _)| Arc::new(EntityTable::of(model, set, [])))
            .collect();
        Self(Mutex::new(Arc::new(MemoryState {
            sets,
            links: model.all_link_tables().map(|_| Arc::default()).collect(),
            history: Arc::new(MemoryHistory::new()),
        })))
    }

    pub(super) fn current(&self) -> Arc<MemoryState> {
        lock(&self.0).clone()
    }

    pub(super) fn publish(&self, state: Arc<MemoryState>) {
        // The old state may be large, so it is dropped only after the lock has been released.
        let _old = std::mem::replace(&mut *lock(&self.0), state);
    }

    /// Publishes a state that differs little from the current one, and makes one more change to it
    /// under the lock. The old state is dropped first, so the change copies only what a reader is
    /// still using.
    pub(super) fn publish_and_change(
        &self,
        state: Arc<MemoryState>,
        change: impl FnOnce(&mut MemoryState) -> Result<()>,
    ) -> Result<()> {
        let mut current = lock(&self.0);
        *current = state;
        change(Arc::make_mut(&mut current))
    }
}

impl MemoryState {
    pub(super) fn entities(&self, set: SetId) -> Result<&Arc<EntityTable>> {
        self.sets.get(set.position()).ok_or_else(wrong_model)
    }

    pub(super) fn entities_mut(&mut self, set: SetId) -> Result<&mut EntityTable> {
        self.sets
            .get_mut(set.position())
            .map(Arc::make_mut)
            .ok_or_else(wrong_model)
    }

    pub(super) fn links(&self, id: LinkTableId) -> Result<&Arc<LinkPairs>> {
        self.links.get(id.position()).ok_or_else(wrong_model)
    }

    pub(super) fn links_mut(&mut self, id: LinkTableId) -> Result<&mut LinkPairs> {
        self.links
            .get_mut(id.position())
            .map(Arc::make_mut)
            .ok_or_else(wrong_model)
    }
}

fn wrong_model() -> ODataError {
    ODataError::internal("the set or relationship belongs to another model")
}
