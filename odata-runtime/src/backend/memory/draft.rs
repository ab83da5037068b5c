//! The memory store as one transaction sees it.
//!
//! Most transactions write one entity. That write waits for the commit, at which it need not copy anything.

use std::sync::Arc;

use super::history::MemoryHistory;
use super::state::{Memory, MemoryState};
use super::{EntityTable, LinkPairs};
use crate::error::Result;
use crate::model::{LinkTableId, Lookup, Model, SetId};
use crate::value::{Key, SharedInstance};

#[derive(Clone)]
pub(super) struct Draft {
    state: Arc<MemoryState>,
    /// The latest write, which `state` does not have yet.
    waiting: Option<Write>,
    /// How many changes `state` has had.
    changes: usize,
}

#[derive(Clone)]
struct Write {
    set: SetId,
    key: Key,
    new: Option<SharedInstance>,
}

impl Write {
    fn apply(self, model: &Model, state: &mut MemoryState) -> Result<()> {
        let rows = state.rows_mut(self.set)?;
        match self.new {
            Some(new) => rows.put(model, self.set, new),
            None => rows.remove(model, self.set, &self.key),
        }
        Ok(())
    }
}

impl Draft {
    pub(super) fn of(memory: &Memory) -> Self {
        Self {
            state: memory.current(),
            waiting: None,
            changes: 0,
        }
    }

    /// The state, for a change to anything but entities.
    pub(super) fn change(&mut self) -> &mut MemoryState {
        self.changes += 1;
        Arc::make_mut(&mut self.state)
    }

    fn settle(&mut self, model: &Model) -> Result<()> {
        self.waiting
            .take()
            .map_or(Ok(()), |write| write.apply(model, self.change()))
    }

    pub(super) fn rows(&mut self, model: &Model, set: SetId) -> Result<&Arc<EntityTable>> {
        if self.waiting.as_ref().is_some_and(|write| write.set == set) {
            self.settle(model)?;
        }
        self.state.rows(set)
    }

    pub(super) fn rows_mut(&mut self, model: &Model, set: SetId) -> Result<&mut EntityTable> {
        self.settle(model)?;
        self.change().rows_mut(set)
    }

    pub(super) fn links(&self, links: LinkTableId) -> Result<&Arc<LinkPairs>> {
        self.state.links(links)
    }

    pub(super) fn history(&self) -> &MemoryHistory {
        &self.state.history
    }

    pub(super) fn find(
        &mut self,
        model: &Model,
        set: SetId,
        lookup: Lookup,
        values: &[Key],
    ) -> Result<Vec<Vec<SharedInstance>>> {
        match (&self.waiting, lookup, values) {
            (Some(write), Lookup::Key, [key]) if write.set == set && write.key == *key => {
                Ok(vec![Vec::from_iter(write.new.clone())])
            }
            _ => Ok(self.rows(model, set)?.find_all(lookup, values)),
        }
    }

    pub(super) fn write(
        &mut self,
        model: &Model,
        set: SetId,
        key: &Key,
        new: Option<&SharedInstance>,
    ) -> Result<()> {
        self.settle(model)?;
        self.waiting = Some(Write {
            set,
            key: key.clone(),
            new: new.cloned(),
        });
        Ok(())
    }

    pub(super) fn publish(mut self, model: &Model, memory: &Memory) -> Result<()> {
        // Readers wait while what the changes have replaced is freed, so those may only be a counter and the history.
        if let Some(write) = self.waiting.take_if(|_| self.changes <= 2) {
            return memory.publish_with(self.state, |state| write.apply(model, state));
        }
        self.settle(model).map(|()| memory.publish(self.state))
    }
}
