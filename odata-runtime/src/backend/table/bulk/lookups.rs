//! Looks up entities and links during a bulk write. Only what is not known yet is read.

use std::sync::Arc;

use super::known_rows::KnownRows;
use crate::backend::LinkPairs;
use crate::backend::contract::LinkFilter;
use crate::backend::table::TableTransaction;
use crate::error::Result;
use crate::model::{DataSet, LinkTableId, Lookup, SetId};
use crate::store::{Batchable, Lock};
use crate::support::sync::lock;
use crate::value::{Key, SharedInstance};

impl TableTransaction {
    /// Does what [`Self::look_up`] does. The queue is sent only if it bears on the answer.
    pub(in crate::backend::table) async fn look_up_in_bulk(
        self: &Arc<Self>,
        set: SetId,
        lookup: Lookup,
        values: &[Key],
        lock: Lock,
    ) -> Result<Option<Vec<Vec<SharedInstance>>>> {
        if !self
            .can_batch(DataSet::Set(set), Batchable::Lookups)
            .await?
        {
            return self.look_up(set, lookup, values, lock).await;
        }
        let mut missing = Vec::new();
        let mut is_outdated = false;
        self.with_bulk(|bulk| {
            let index = bulk.rows.index(set, lookup);
            let unknown = values.iter().filter(|value| !index.knows(value, lock));
            missing.extend(unknown.cloned());
            is_outdated = missing.iter().any(|value| index.is_outdated(value));
        });
        if !missing.is_empty() {
            if is_outdated {
                self.store_transaction().await?;
            }
            let read = Box::pin(self.look_up(set, lookup, &missing, lock));
            let Some(found) = self.ahead_of_queue(read).await? else {
                return Ok(None);
            };
            self.with_bulk(|bulk| {
                for (value, rows) in missing.into_iter().zip(found) {
                    self.keep_rows(&mut bulk.rows, (set, lookup, lock), value, rows);
                }
            });
        }
        let known = values
            .iter()
            .map(|value| self.known_rows(set, lookup, value));
        Ok(known.collect())
    }

    /// Whether the bulk write is known to keep the rows of a set that it reads.
    pub(crate) fn keeps_rows_of(&self, set: SetId) -> bool {
        self.backend.layout(set).is_ok_and(|layout| {
            let batchable = lock(&self.batchable);
            let all = batchable.get(&layout.table.position);
            all.is_some_and(|all| all.contains(&Batchable::Lookups))
        })
    }

    /// The entities that have a value in a key or an index, if they have been read ahead.
    pub(crate) fn known_rows(
        &self,
        set: SetId,
        lookup: Lookup,
        value: &Key,
    ) -> Option<Vec<SharedInstance>> {
        self.with_bulk(|bulk| bulk.rows.index(set, lookup).rows(value))?
    }

    /// Keeps what a lookup has found. An entity that an index has led to is kept under its key too.
    fn keep_rows(
        &self,
        known: &mut KnownRows,
        (set, lookup, lock): (SetId, Lookup, Lock),
        value: Key,
        rows: Vec<SharedInstance>,
    ) {
        let key_fields = self.backend.model.key_fields(set);
        let with_key = |row: SharedInstance| (Key::from_fields(&*row, key_fields), row);
        let rows: Vec<_> = rows.into_iter().map(with_key).collect();
        known.index(set, lookup).keep(value, &rows, lock);
        if lookup == Lookup::Key {
            return;
        }
        let by_key = known.index(set, Lookup::Key);
        for row @ (key, _) in &rows {
            // A row that was known to be absent has been inserted by another transaction.
            if !by_key.knows(key, lock) || by_key.rows(key).is_some_and(|rows| rows.is_empty()) {
                by_key.keep(key.clone(), std::slice::from_ref(row), lock);
            }
        }
    }

    /// Does what [`Self::read_links`] does.
    pub(in crate::backend::table) async fn read_links_in_bulk(
        self: &Arc<Self>,
        id: LinkTableId,
        filter: LinkFilter<'_>,
    ) -> Result<Arc<LinkPairs>> {
        let can_read_ahead = self
            .can_batch(DataSet::Links(id), Batchable::Lookups)
            .await?;
        let (LinkFilter::From(direction, starts), true) = (filter, can_read_ahead) else {
            return self.read_links(id, filter).await.map(Arc::new);
        };
        let mut missing = Vec::new();
        self.with_bulk(|bulk| {
            let known = bulk.links.entry(id).or_default();
            let unknown = starts.iter().filter(|start| !known.knows(direction, start));
            missing.extend(unknown.cloned());
        });
        let mut stored = LinkPairs::default();
        if !missing.is_empty() {
            let read = Box::pin(self.read_links(id, LinkFilter::From(direction, &missing)));
            stored = self.ahead_of_queue(read).await?;
        }
        let pairs = self.with_bulk(|bulk| {
            let known = bulk.links.entry(id).or_default();
            for start in &missing {
                known.keep(direction, start, stored.ends(direction, start));
            }
            known.pairs()
        });
        pairs.ok_or_else(|| self.abandon_bulk())
    }

    /// Runs a read without sending the queue first.
    async fn ahead_of_queue<T>(&self, read: impl Future<Output = T>) -> T {
        let queue = self.with_bulk(|bulk| std::mem::take(&mut bulk.queue));
        let result = read.await;
        self.with_bulk(|bulk| bulk.queue = queue.unwrap_or_default());
        result
    }
}
