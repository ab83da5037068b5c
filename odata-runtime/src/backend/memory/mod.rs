//! The default back end: the user's own structs in persistent maps, on which the engine evaluates
//! queries directly.
//!
//! A reader takes the current state and never waits. A writer changes a copy, which shares all that
//! it does not touch, and publishes that copy when it commits.

mod blocks;
mod entity_table;
mod history;
mod links;
mod numbers;
mod state;
mod texts;
mod working_copy;

use std::collections::BTreeSet;
use std::future::ready;
use std::sync::{Arc, Mutex};

pub(crate) use blocks::{Bitmap, Block, BlockColumn};
pub(crate) use entity_table::{BlockRange, EntityTable};
pub(crate) use links::LinkPairs;
pub(crate) use numbers::NumberColumn;
use state::CommittedState;
use working_copy::WorkingCopy;

use super::contract::{
    Backend, BackendTransaction, EntityWrite, Link, LinkFilter, NextNumber, SetContents,
};
use super::history::{History, HistoryHead, Journal, PastImage, RowChange};
use crate::error::Result;
use crate::model::{DataSet, LinkTableId, Lookup, Model, SetId};
use crate::store::{Ability, Access, Lock, Pending};
use crate::support::limits::Limits;
use crate::support::sync::lock;
use crate::value::{Key, SharedInstance};

/// Memory can do everything but share asynchronous requests with other processes.
pub(super) fn offers(ability: Ability) -> bool {
    ability != Ability::Jobs
}

pub(super) struct MemoryBackend {
    model: Arc<Model>,
    committed: CommittedState,
    /// The most changes that the history keeps, and the most bytes that they may take.
    history_length: usize,
    history_bytes: usize,
}

struct MemoryTransaction {
    backend: Arc<MemoryBackend>,
    access: Access,
    /// `None` once the transaction has committed.
    copy: Mutex<Option<WorkingCopy>>,
}

impl MemoryBackend {
    pub(super) fn new(model: Arc<Model>, limits: &Limits) -> Self {
        Self {
            committed: CommittedState::new(&model),
            model,
            history_length: limits.history,
            history_bytes: limits.held_bytes.value,
        }
    }
}

impl Backend for MemoryBackend {
    fn begin(self: Arc<Self>, access: Access) -> Arc<dyn BackendTransaction> {
        let copy = Mutex::new(Some(WorkingCopy::of(&self.committed)));
        Arc::new(MemoryTransaction {
            backend: self,
            access,
            copy,
        })
    }

    fn offers(&self, ability: Ability) -> bool {
        offers(ability)
    }

    fn is_resident(&self) -> bool {
        true
    }

    fn needs_turns(&self) -> bool {
        true
    }
}

impl MemoryTransaction {
    /// Runs `work` on the working copy. Code that reads on after the commit sees the state that is
    /// current then.
    fn with_copy<T>(&self, work: impl FnOnce(&Model, &mut WorkingCopy) -> Result<T>) -> Result<T> {
        let mut copy = lock(&self.copy);
        work(
            &self.backend.model,
            copy.get_or_insert_with(|| WorkingCopy::of(&self.backend.committed)),
        )
    }

    /// Like [`Self::with_copy`], but as a future that is ready at once.
    fn answer<'a, T: Send + 'a>(
        &self,
        work: impl FnOnce(&Model, &mut WorkingCopy) -> Result<T>,
    ) -> Pending<'a, T> {
        Box::pin(ready(self.with_copy(work)))
    }
}

impl BackendTransaction for MemoryTransaction {
    fn read_set(&self, set: SetId) -> Result<SetContents<'_>> {
        self.with_copy(|model, copy| Ok(SetContents::Resident(copy.entities(model, set)?.clone())))
    }

    fn find<'a>(
        &'a self,
        set: SetId,
        lookup: Lookup,
        values: &'a [Key],
        _: Lock,
    ) -> Pending<'a, Option<Vec<Vec<SharedInstance>>>> {
        self.answer(|model, copy| copy.find(model, set, lookup, values).map(Some))
    }

    fn links<'a>(&'a self, id: LinkTableId, _: LinkFilter<'a>) -> Pending<'a, Arc<LinkPairs>> {
        self.answer(|_, copy| copy.links(id).cloned())
    }

    fn next_number(&self, set: SetId, field: usize) -> Pending<'_, NextNumber> {
        self.answer(|model, copy| {
            copy.entities_mut(model, set)?
                .next_number(field)
                .map(NextNumber::Drawn)
        })
    }

    fn write<'a>(&'a self, write: EntityWrite<'a>) -> Pending<'a, Option<SharedInstance>> {
        self.answer(|model, copy| {
            copy.write(model, write.set, write.key, write.new)?;
            Ok(write.new.cloned())
        })
    }

    fn fill(&self, set: SetId, entities: EntityTable) -> Pending<'_, ()> {
        self.answer(|model, copy| {
            *copy.entities_mut(model, set)? = entities;
            Ok(())
        })
    }

    fn link(&self, id: LinkTableId, link: Link) -> Pending<'_, ()> {
        self.answer(|_, copy| {
            copy.state_mut().links_mut(id)?.add(link);
            Ok(())
        })
    }

    fn unlink(&self, id: LinkTableId, links: Vec<Link>) -> Pending<'_, ()> {
        self.answer(|_, copy| {
            let stored = copy.state_mut().links_mut(id)?;
            for link in links {
                stored.remove(link);
            }
            Ok(())
        })
    }

    fn commit(&self) -> Pending<'_, ()> {
        let published = match lock(&self.copy).take() {
            // Only a writer has had its turn. The copy of a reader may be out of date.
            Some(copy) if self.access.writes() => {
                copy.publish(&self.backend.model, &self.backend.committed)
            }
            _ => Ok(()),
        };
        Box::pin(ready(published))
    }

    fn history(&self) -> Option<&dyn History> {
        Some(self)
    }
}

impl History for MemoryTransaction {
    /// The history in memory starts anew with the process, so there is nothing to prepare.
    fn open<'a>(&'a self, _: &'a Journal) -> Pending<'a, ()> {
        Box::pin(ready(Ok(())))
    }

    fn head(&self) -> Pending<'_, HistoryHead> {
        self.answer(|_, copy| Ok(copy.history().head))
    }

    fn changes_since<'a>(
        &'a self,
        number: i64,
        data_sets: &'a BTreeSet<DataSet>,
    ) -> Pending<'a, Vec<PastImage>> {
        self.answer(|_, copy| Ok(copy.history().changes_since(number, data_sets)))
    }

    fn record(&self, changes: Vec<RowChange>) -> Pending<'_, ()> {
        let MemoryBackend {
            history_length,
            history_bytes,
            ..
        } = *self.backend;
        self.answer(|model, copy| {
            let history = Arc::make_mut(&mut copy.state_mut().history);
            history.record(model, changes, history_length, history_bytes);
            Ok(())
        })
    }
}
