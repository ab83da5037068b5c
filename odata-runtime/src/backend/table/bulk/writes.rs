//! Puts the writes of a bulk write into the queue, and draws the keys of new rows ahead.

use std::sync::Arc;

use super::queue::QueuedRow;
use super::{BulkState, QueuedWrite};
use crate::backend::contract::{EntityWrite, Link, NewEntity};
use crate::backend::table::{TableTransaction, wrong_store};
use crate::error::{ODataError, Result};
use crate::model::{DataSet, Direction, LinkTableId, Lookup, SetId, SetIndex};
use crate::store::{Batchable, Column, Filling, Row, Table, Type};
use crate::support::sync::lock;
use crate::value::{Key, SharedInstance, Value};

/// An entity as a bulk write has given it to the store, which may round its values.
#[derive(Clone)]
pub(crate) struct WrittenEntity {
    pub(crate) entity: SharedInstance,
    /// Whether it has no stand-in for what the store fills, and no stream that has yet to be read
    /// back from the store.
    pub(crate) is_complete: bool,
}

// Entities and links.
impl TableTransaction {
    /// Holds back the insert of a row, and gives its key.
    pub(in crate::backend::table) async fn queue_insert(
        &self,
        new: NewEntity<'_>,
        mut cells: Vec<Option<Value<'static>>>,
        has_new_streams: bool,
    ) -> Result<Key> {
        let set = new.set;
        let table = self
            .require_batchable(DataSet::Set(set), Batchable::Inserts)
            .await?;
        let mut parts = Vec::new();
        for column in &table.key {
            let cell = cells.get_mut(column.position).ok_or_else(wrong_store)?;
            if cell.is_none() {
                *cell = Some(self.take_drawn_key(table, column).await?);
            }
            parts.extend(cell.clone());
        }
        let key = Key::new(parts);
        let entity = new.under_key(&self.backend.model, &key);
        let write = EntityWrite {
            set,
            key: &key,
            old: None,
            new: Some(&entity),
        };
        self.with_bulk(|bulk| self.note_unlinked(bulk, set, &key));
        self.queue_entity(write, QueuedWrite::Insert(cells), has_new_streams)
            .await?;
        Ok(key)
    }

    /// Holds back a write to the row of an entity.
    pub(in crate::backend::table) async fn queue_entity(
        &self,
        write: EntityWrite<'_>,
        queued: QueuedWrite,
        has_new_streams: bool,
    ) -> Result<()> {
        let EntityWrite { set, key, new, .. } = write;
        let table = self
            .require_batchable(DataSet::Set(set), queued.kind())
            .await?;
        let left_to_store: Vec<usize> = match &queued {
            QueuedWrite::Insert(cells) => {
                let empty = cells.iter().enumerate().filter(|(_, cell)| cell.is_none());
                empty.map(|(position, _)| position).collect()
            }
            _ => Vec::new(),
        };
        self.with_bulk(|bulk| {
            self.outdate_answers(bulk, write, &left_to_store);
            let written = new.map(|entity| WrittenEntity {
                entity: entity.clone(),
                is_complete: left_to_store.is_empty() && !has_new_streams,
            });
            match written {
                Some(written) => bulk.written.insert((set, key.clone()), written),
                None => bulk.written.remove(&(set, key.clone())),
            };
        });
        let row = QueuedRow {
            table,
            key: key.clone(),
            is_link: false,
        };
        self.enqueue(row, queued).await
    }

    /// Holds back the insert of a link's row, or with [`Batchable::Deletes`] its delete.
    pub(in crate::backend::table) async fn queue_link(
        &self,
        id: LinkTableId,
        link: &Link,
        cells: Row,
        kind: Batchable,
    ) -> Result<()> {
        let row = QueuedRow {
            table: self.require_batchable(DataSet::Links(id), kind).await?,
            key: Key::new(cells.clone()),
            is_link: true,
        };
        if kind == Batchable::Deletes {
            self.with_bulk(|bulk| bulk.links.entry(id).or_default().remove(link.clone()));
            return self.enqueue(row, QueuedWrite::Delete(cells)).await;
        }
        self.with_bulk(|bulk| bulk.links.entry(id).or_default().add(link.clone()));
        let cells = cells.into_iter().map(Some).collect();
        self.enqueue(row, QueuedWrite::Insert(cells)).await
    }

    async fn enqueue(&self, row: QueuedRow<'_>, write: QueuedWrite) -> Result<()> {
        let is_full = self.with_bulk(|bulk| {
            bulk.queue.push(row, write);
            bulk.queue.is_full()
        });
        if is_full.ok_or_else(|| ODataError::internal("no bulk write is under way"))? {
            self.store_transaction().await?;
        }
        Ok(())
    }

    /// The entity with this key, if the bulk write has inserted or updated it.
    pub(crate) fn written_entity(&self, set: SetId, key: &Key) -> Option<WrittenEntity> {
        self.with_bulk(|bulk| bulk.written.get(&(set, key.clone())).cloned())?
    }

    /// Whether every unique index of a set is one of its table, which the store then checks.
    pub(crate) fn has_all_unique_indexes(&self, set: SetId) -> bool {
        let of_set = self.backend.model[set].indexes.iter();
        self.backend.layout(set).is_ok_and(|layout| {
            let of_table = layout.table.indexes.iter().filter(|index| index.unique);
            of_table.count() == of_set.filter(|index| index.unique).count()
        })
    }

    /// Notes that a new entity has no links, if its key is generated and so has never been used.
    fn note_unlinked(&self, bulk: &mut BulkState, set: SetId, key: &Key) {
        let model = &self.backend.model;
        let mut key_properties = model[model[set].ty].properties_at(model.key_fields(set));
        if !key_properties.any(|property| property.is_generated()) {
            return;
        }
        for (id, links) in model.all_link_tables() {
            let ends = [
                (links.source, Direction::Forward),
                (links.target, Direction::Backward),
            ];
            for (_, direction) in ends.into_iter().filter(|(end, _)| *end == set) {
                let known = bulk.links.entry(id).or_default();
                known.keep(direction, key, Vec::new());
            }
        }
    }

    /// Corrects or drops the known answers that a write bears on.
    fn outdate_answers(&self, bulk: &mut BulkState, write: EntityWrite<'_>, unset: &[usize]) {
        let EntityWrite { set, key, old, new } = write;
        let model = &self.backend.model;
        let by_key = bulk.rows.index(set, Lookup::Key);
        match new {
            Some(_) => by_key.outdate(key.clone()),
            None => by_key.remove(key.clone(), key),
        }
        for (position, index) in model[set].indexes.iter().enumerate() {
            let known = bulk.rows.index(set, Lookup::Index(position));
            let value_of = |entity: Option<&SharedInstance>| {
                let entity = entity.filter(|entity| model.is_instance_of(&***entity, index.owner));
                entity.map(|entity| Key::from_fields(&**entity, &index.fields))
            };
            if let Some(value) = value_of(old) {
                known.remove(value, key);
            }
            match value_of(new) {
                Some(value) if self.is_stored_as_given(set, index, unset) => known.outdate(value),
                Some(_) => known.outdate_all(),
                None => {}
            }
        }
    }

    /// Whether the store neither rounds, pads nor fills the values of an index.
    fn is_stored_as_given(&self, set: SetId, index: &SetIndex, unset: &[usize]) -> bool {
        let backend = &self.backend;
        let is_exact = |column: &Arc<Column>| {
            let may_be_rounded = matches!(
                column.ty,
                Type::Single
                    | Type::Double
                    | Type::TimeOfDay
                    | Type::DateTimeOffset
                    | Type::Duration
            );
            let may_be_computed =
                !column.is_set_by_clients && backend.store.filling(column) == Filling::Default;
            !may_be_rounded && !may_be_computed && !unset.contains(&column.position)
        };
        let layout = backend.layout(set).ok();
        let columns =
            layout.and_then(|layout| layout.columns(&backend.model, index.owner, &index.fields));
        columns.is_some_and(|columns| columns.iter().all(is_exact))
    }
}

// Keys.
impl TableTransaction {
    /// Notes that this many entities are about to need a value for a generated key field.
    pub(crate) fn foresee_keys(&self, set: SetId, field: usize, count: usize) -> Result<()> {
        let table = &self.backend.layout(set)?.table;
        let id = (
            table.position,
            self.backend.key_column(set, field)?.position,
        );
        self.with_bulk(|bulk| bulk.drawn_keys.entry(id).or_default().foreseen += count);
        Ok(())
    }

    /// The next of the values that have been drawn for a key column. More are drawn if none is
    /// left.
    pub(in crate::backend::table) async fn take_drawn_key(
        &self,
        table: &Table,
        column: &Column,
    ) -> Result<Value<'static>> {
        let id = (table.position, column.position);
        let take = || self.with_bulk(|bulk| bulk.drawn_keys.get_mut(&id)?.unused.pop_front())?;
        if let Some(value) = take() {
            return Ok(value);
        }
        let count = self.with_bulk(|bulk| bulk.drawn_keys.entry(id).or_default().begin_draw());
        Box::pin(self.draw_keys(table, column, count.unwrap_or(1))).await?;
        take().ok_or_else(|| self.abandon_bulk())
    }

    async fn draw_keys(&self, table: &Table, column: &Column, count: usize) -> Result<()> {
        let transaction = self.store_transaction().await?;
        let draw = transaction.draw_keys(table, column, count);
        let values = self.traced("draw_keys", table, draw).await?;
        let is_valid = |value: &Value<'_>| !value.is_null() && column.ty.admits(value);
        if values.len() != count || !values.iter().all(is_valid) {
            // Another bulk write of this transaction would get no further.
            if let Some(all) = lock(&self.batchable).get_mut(&table.position) {
                all.retain(|what| *what != Batchable::Inserts);
            }
            return Err(self.abandon_bulk());
        }
        let id = (table.position, column.position);
        self.with_bulk(|bulk| bulk.drawn_keys.entry(id).or_default().unused.extend(values));
        Ok(())
    }
}
