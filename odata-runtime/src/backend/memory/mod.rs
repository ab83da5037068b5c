//! The default back end: the user's own structs in persistent maps, on which the engine evaluates
//! queries directly.
//!
//! A reader takes the current state and never waits. A writer changes a copy, which shares all that
//! it does not touch, and publishes that copy when it commits.

mod blocks;
mod draft;
mod history;
mod numbers;
mod state;
mod texts;

use std::collections::BTreeSet;
use std::future::ready;
use std::sync::{Arc, Mutex};

pub(crate) use blocks::{Bitmap, Block, BlockColumn};
use draft::Draft;
pub(crate) use numbers::NumberColumn;
use state::Memory;
pub(crate) use state::{BlockRange, EntityTable, LinkPairs};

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
    memory: Memory,
    /// The most changes that the history keeps, and the most bytes that they may take.
    history_length: usize,
    history_bytes: usize,
}

struct MemoryTransaction {
    backend: Arc<MemoryBackend>,
    /// `None` once the transaction has committed.
    draft: Mutex<Option<Draft>>,
}

impl MemoryBackend {
    pub(super) fn new(model: Arc<Model>, limits: &Limits) -> Self {
        Self {
            memory: Memory::new(&model),
            model,
            history_length: limits.history,
            history_bytes: limits.held_bytes.value,
        }
    }
}

impl Backend for MemoryBackend {
    fn begin(self: Arc<Self>, _: Access) -> Arc<dyn BackendTransaction> {
        let draft = Mutex::new(Some(Draft::of(&self.memory)));
        Arc::new(MemoryTransaction {
            backend: self,
            draft,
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
    /// Works on the draft. Code that reads on after the commit sees the state that is current then.
    fn with_draft<T>(&self, work: impl FnOnce(&Model, &mut Draft) -> Result<T>) -> Result<T> {
        let mut draft = lock(&self.draft);
        work(
            &self.backend.model,
            draft.get_or_insert_with(|| Draft::of(&self.backend.memory)),
        )
    }

    /// The same as a future, which is ready at once.
    fn answer<'a, T: Send + 'a>(
        &self,
        work: impl FnOnce(&Model, &mut Draft) -> Result<T>,
    ) -> Pending<'a, T> {
        Box::pin(ready(self.with_draft(work)))
    }
}

impl BackendTransaction for MemoryTransaction {
    fn read_set(&self, set: SetId) -> Result<SetContents<'_>> {
        self.with_draft(|model, draft| Ok(SetContents::Resident(draft.rows(model, set)?.clone())))
    }

    fn find<'a>(
        &'a self,
        set: SetId,
        lookup: Lookup,
        values: &'a [Key],
        _: Lock,
    ) -> Pending<'a, Option<Vec<Vec<SharedInstance>>>> {
        self.answer(|model, draft| draft.find(model, set, lookup, values).map(Some))
    }

    fn links<'a>(&'a self, id: LinkTableId, _: LinkFilter<'a>) -> Pending<'a, Arc<LinkPairs>> {
        self.answer(|_, draft| draft.links(id).cloned())
    }

    fn next_number(&self, set: SetId, field: usize) -> Pending<'_, NextNumber> {
        self.answer(|model, draft| {
            draft
                .rows_mut(model, set)?
                .next_number(field)
                .map(NextNumber::Drawn)
        })
    }

    fn write<'a>(&'a self, write: EntityWrite<'a>) -> Pending<'a, Option<SharedInstance>> {
        self.answer(|model, draft| {
            draft.write(model, write.set, write.key, write.new)?;
            Ok(write.new.cloned())
        })
    }

    fn fill(&self, set: SetId, entities: EntityTable) -> Pending<'_, ()> {
        self.answer(|model, draft| {
            *draft.rows_mut(model, set)? = entities;
            Ok(())
        })
    }

    fn link(&self, id: LinkTableId, link: Link) -> Pending<'_, ()> {
        self.answer(|_, draft| {
            draft.change().links_mut(id)?.add(link);
            Ok(())
        })
    }

    fn unlink(&self, id: LinkTableId, links: Vec<Link>) -> Pending<'_, ()> {
        self.answer(|_, draft| {
            let stored = draft.change().links_mut(id)?;
            for link in links {
                stored.remove(link);
            }
            Ok(())
        })
    }

    fn commit(&self) -> Pending<'_, ()> {
        let published = match lock(&self.draft).take() {
            Some(draft) => draft.publish(&self.backend.model, &self.backend.memory),
            None => Ok(()),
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
        self.answer(|_, draft| Ok(draft.history().head))
    }

    fn changes_since<'a>(
        &'a self,
        number: i64,
        data_sets: &'a BTreeSet<DataSet>,
    ) -> Pending<'a, Vec<PastImage>> {
        self.answer(|_, draft| Ok(draft.history().changes_since(number, data_sets)))
    }

    fn record(&self, changes: Vec<RowChange>) -> Pending<'_, ()> {
        let MemoryBackend {
            history_length,
            history_bytes,
            ..
        } = *self.backend;
        self.answer(|model, draft| {
            let history = Arc::make_mut(&mut draft.change().history);
            history.record(model, changes, history_length, history_bytes);
            Ok(())
        })
    }
}
