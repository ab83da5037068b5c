//! Gathers what a bulk write will look up, and reads it with one statement for each kind of lookup.
//!
//! Each row is read under the lock that the write would take on it.

use std::collections::{BTreeMap, BTreeSet};

use super::BulkWork;
use super::bodies::PendingObject;
use super::destination::ReducedDestination;
use crate::backend::{LinkFilter, TableTransaction};
use crate::engine::authorize::Authorizer;
use crate::engine::request::{RowId, Session};
use crate::error::{ODataError, Result};
use crate::model::{DataSet, Direction, LinkTableId, Lookup, Model, SetId, ValueKind};
use crate::registry::Event;
use crate::store::{Batchable, Lock};
use crate::support::memory::MemoryClaim;
use crate::value::{Key, Primitive, SharedInstance};

/// The most steps in which a bulk write is foreseen, of which an entity takes two. A request can
/// multiply a small body by the members of a collection, and has not been checked yet.
const MOST_FORESEEN: usize = 400_000;

/// Roughly how many bytes it takes to foresee one step.
const FORESEEN_SIZE: usize = 128;

pub(super) struct Prefetcher<'a> {
    pub(super) session: &'a Session,
    pub(super) model: &'a Model,
    pub(super) tables: &'a TableTransaction,
    /// The entities of the next level of the body.
    pub(super) objects: Vec<PendingObject<'a>>,
    /// The destinations of the next level that lose members.
    pub(super) reduced: Vec<ReducedDestination>,
    /// The rows that the request itself deletes, by their sets.
    pub(super) deleted: BTreeMap<SetId, Vec<SharedInstance>>,
    /// The stored entities that the body names.
    pub(super) named: BTreeSet<RowId>,
    /// How many entities are created in each set.
    pub(super) created: BTreeMap<SetId, usize>,
    /// How many entities have been listed, and how many entities and complex values followed.
    pub(super) foreseen: usize,
    memory: MemoryClaim,
    /// The writes that are foreseen, and that the store has yet to be asked about.
    writes: BTreeSet<(DataSet, Batchable)>,
    wanted_rows: Vec<WantedRows>,
    wanted_links: Vec<WantedLinks>,
}

struct WantedRows {
    set: SetId,
    lookup: Lookup,
    lock: Lock,
    values: BTreeSet<Key>,
}

struct WantedLinks {
    id: LinkTableId,
    direction: Direction,
    starts: BTreeSet<Key>,
}

impl<'a> Prefetcher<'a> {
    /// Reads what some work will look up. An error abandons the bulk write.
    pub(super) async fn read_ahead(session: &'a Session, work: BulkWork<'a>) -> Result<()> {
        let tables = session.bulk();
        let tables = tables.ok_or_else(|| ODataError::internal("no bulk write is under way"))?;
        let mut prefetcher = Self {
            session,
            model: session.model(),
            tables,
            objects: Vec::new(),
            reduced: Vec::new(),
            deleted: BTreeMap::new(),
            named: BTreeSet::new(),
            created: BTreeMap::new(),
            foreseen: 0,
            memory: MemoryClaim::default(),
            writes: BTreeSet::new(),
            wanted_rows: Vec::new(),
            wanted_links: Vec::new(),
        };
        let read = async {
            prefetcher.start_with(work);
            prefetcher.follow_body().await?;
            prefetcher.follow_deletes().await?;
            prefetcher.fetch().await?;
            prefetcher.foresee_keys()
        };
        read.await.inspect_err(|_| drop(tables.abandon_bulk()))
    }

    /// Whether the work is too large to be foreseen, so that the next fetch gives up.
    pub(super) fn is_too_large(&self) -> bool {
        self.foreseen > MOST_FORESEEN
    }

    /// Notes a write that is foreseen. The next fetch gives up if it cannot be done in batches.
    pub(super) fn expect(&mut self, data_set: DataSet, write: Batchable) {
        self.writes.insert((data_set, write));
    }

    /// Has the next fetch read the entities that have a value in a key or an index.
    pub(super) fn want_rows(&mut self, set: SetId, lookup: Lookup, value: Key, lock: Lock) {
        let is_alike = |wanted: &&mut WantedRows| {
            wanted.set == set && wanted.lookup == lookup && wanted.lock == lock
        };
        match self.wanted_rows.iter_mut().find(is_alike) {
            Some(wanted) => drop(wanted.values.insert(value)),
            None => self.wanted_rows.push(WantedRows {
                set,
                lookup,
                lock,
                values: BTreeSet::from([value]),
            }),
        }
    }

    /// Has the next fetch read the links that can be followed in this direction from an entity.
    pub(super) fn want_links(&mut self, id: LinkTableId, direction: Direction, start: Key) {
        let is_alike = |wanted: &&mut WantedLinks| wanted.id == id && wanted.direction == direction;
        match self.wanted_links.iter_mut().find(is_alike) {
            Some(wanted) => drop(wanted.starts.insert(start)),
            None => self.wanted_links.push(WantedLinks {
                id,
                direction,
                starts: BTreeSet::from([start]),
            }),
        }
    }

    /// Reads all that is wanted. The rows come first, because their locks protect their links.
    pub(super) async fn fetch(&mut self) -> Result<()> {
        if self.is_too_large() || self.would_lock_without_right() {
            return Err(self.tables.abandon_bulk());
        }
        self.memory.resize(self.foreseen * FORESEEN_SIZE).await?;
        for (data_set, write) in std::mem::take(&mut self.writes) {
            if self.has_hook_before(data_set, write) {
                return Err(self.tables.abandon_bulk());
            }
            self.tables.require_batchable(data_set, write).await?;
        }
        let transaction = self.session.transaction();
        for wanted in std::mem::take(&mut self.wanted_rows) {
            if self.can_read_ahead(DataSet::Set(wanted.set)).await? {
                let values = Vec::from_iter(wanted.values);
                transaction
                    .find(wanted.set, wanted.lookup, &values, wanted.lock)
                    .await?;
            }
        }
        for wanted in std::mem::take(&mut self.wanted_links) {
            if self.can_read_ahead(DataSet::Links(wanted.id)).await? {
                let starts = Vec::from_iter(wanted.starts);
                let filter = LinkFilter::From(wanted.direction, &starts);
                transaction.links(wanted.id, filter).await?;
            }
        }
        Ok(())
    }

    pub(super) async fn can_read_ahead(&self, data_set: DataSet) -> Result<bool> {
        self.tables.can_batch(data_set, Batchable::Lookups).await
    }

    /// Whether rows of a set are to be locked for a caller who may change nothing in that set.
    fn would_lock_without_right(&self) -> bool {
        let authorizer = Authorizer::new(self.session);
        let mut locked = self
            .wanted_rows
            .iter()
            .filter(|wanted| wanted.lock == Lock::Write);
        locked.any(|wanted| !authorizer.may_write_some(wanted.set))
    }

    fn has_hook_before(&self, data_set: DataSet, write: Batchable) -> bool {
        let (set, event) = match (data_set, write) {
            (DataSet::Set(set), Batchable::Inserts) => (set, Event::BeforeCreate),
            (DataSet::Set(set), Batchable::Updates) => (set, Event::BeforeUpdate),
            (DataSet::Set(set), Batchable::Deletes) => (set, Event::BeforeDelete),
            _ => return false,
        };
        let model = self.model;
        model.hooks.iter().any(|hook| {
            hook.descriptor.events.contains(&event) && model.can_contain(&model[set], hook.ty)
        })
    }

    /// Counts the generated keys of the new entities, except those that the service makes up.
    fn foresee_keys(&self) -> Result<()> {
        let model = self.model;
        for (set, count) in &self.created {
            for property in model[model[*set].ty].properties_at(model.key_fields(*set)) {
                let is_made_up = property.ty.kind == ValueKind::Primitive(Primitive::Guid)
                    && !model[*set].is_filled_by_store(property);
                if property.is_generated() && !is_made_up {
                    self.tables.foresee_keys(*set, property.field, *count)?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn key_of(&self, set: SetId, row: &SharedInstance) -> Key {
        Key::from_fields(&**row, self.model.key_fields(set))
    }
}
