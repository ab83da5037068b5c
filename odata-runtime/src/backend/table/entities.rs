//! Reads and writes entities as the rows of their set's table.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::bulk::QueuedWrite;
use super::decode::Decoder;
use super::encode::Encoder;
use super::queries::{distinct_key_cells, key_cells};
use super::{SetLayout, TableTransaction};
use crate::backend::{EntityTable, EntityWrite, NewEntity};
use crate::error::{ODataError, Result};
use crate::model::{Lookup, SetId};
use crate::store::{Column, Filling, Lock, Row};
use crate::support::sync::lock;
use crate::value::text::Text;
use crate::value::{Key, SharedInstance, UnreadableValue, Value};

/// The most seeds that one call to the store inserts.
const SEEDS_PER_INSERT: usize = 2_000;

/// What becomes of a row that has a value which the model cannot hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum UnreadableValues {
    /// The row is an error, because an expression may be evaluated on it.
    Refused,
    /// A transaction that writes gets the entity with stand-ins, so that it can change the row.
    ToleratedInWrites,
}

impl TableTransaction {
    /// Takes an entity out of each row of its table.
    pub(crate) fn decode_entities(
        self: &Arc<Self>,
        layout: &SetLayout,
        mut rows: Vec<Row>,
        unreadable: UnreadableValues,
    ) -> Result<Vec<SharedInstance>> {
        let rows = rows.iter_mut();
        rows.map(|row| self.decode_entity(layout, row, unreadable))
            .collect()
    }

    /// Takes an entity out of a row of its table.
    pub(crate) fn decode_entity(
        self: &Arc<Self>,
        layout: &SetLayout,
        row: &mut [Value<'static>],
        unreadable: UnreadableValues,
    ) -> Result<SharedInstance> {
        let backend = &self.backend;
        let decoder = Decoder {
            model: &backend.model,
            chunk_reader: &self.chunk_reader(),
        };
        if unreadable == UnreadableValues::ToleratedInWrites && self.may_write() {
            return backend.decode_with_stand_ins(decoder, layout, row);
        }
        match decoder.decode_entity(layout, row) {
            Ok(entity) => Ok(entity.into()),
            Err(misfit) => Err(backend.row_does_not_fit(&layout.table, row, &misfit)),
        }
    }

    /// Takes an entity out of a row of which only some columns have been read. The answer has the
    /// fields of those columns, but is not the application's struct.
    pub(crate) fn decode_partial_entity(
        self: &Arc<Self>,
        layout: &SetLayout,
        columns: &[Arc<Column>],
        row: &mut [Value<'static>],
    ) -> Result<SharedInstance> {
        let decoder = Decoder {
            model: &self.backend.model,
            chunk_reader: &self.chunk_reader(),
        };
        decoder
            .decode_partial_entity(layout, columns, row)
            .map_err(|misfit| self.backend.row_does_not_fit(&layout.table, row, &misfit))
    }

    pub(super) async fn read_all(self: &Arc<Self>, set: SetId) -> Result<Vec<SharedInstance>> {
        let layout = self.backend.layout(set)?;
        let query = self.backend.query_all(&layout.table, Lock::None);
        self.decode_entities(
            layout,
            self.select(&query).await?,
            UnreadableValues::Refused,
        )
    }

    /// For each of `values`, the entities that have it in a key or an index, in key order. The
    /// answer is `None` if the entities can be found only by reading the whole set.
    pub(super) async fn look_up(
        self: &Arc<Self>,
        set: SetId,
        lookup: Lookup,
        values: &[Key],
        lock: Lock,
    ) -> Result<Option<Vec<Vec<SharedInstance>>>> {
        let backend = &self.backend;
        let model = &backend.model;
        let layout = backend.layout(set)?;
        let (owner, fields) = model.lookup_fields(set, lookup);
        let Some(columns) = layout.columns(model, owner, fields) else {
            return Ok(None);
        };

        let wanted = distinct_key_cells(values, &columns);
        let mut by_value = BTreeMap::<Key, Vec<SharedInstance>>::new();
        if !wanted.is_empty() {
            let query = backend.query_by_values(&layout.table, &columns, wanted, lock);
            // Without the filter this query reads the whole set. The caller can do that as well,
            // unless the rows must be locked.
            if query.rows.filters.is_empty() && lock == Lock::None {
                return Ok(None);
            }
            let rows = self.select(&query).await?;
            let mut entities =
                self.decode_entities(layout, rows, UnreadableValues::ToleratedInWrites)?;
            entities
                .sort_by_cached_key(|entity| Key::from_fields(&**entity, model.key_fields(set)));
            for entity in entities {
                if model.is_instance_of(&*entity, owner) {
                    let value = Key::from_fields(&*entity, fields);
                    by_value.entry(value).or_default().push(entity);
                }
            }
        }
        let entities_with = |value: &Key| match by_value.get(value) {
            Some(entities) if !value.has_null() => entities.clone(),
            _ => Vec::new(),
        };
        Ok(Some(values.iter().map(entities_with).collect()))
    }

    /// Asks the store for the next number of a generated key field.
    pub(super) async fn draw_number(&self, set: SetId, field: usize) -> Result<i64> {
        let layout = self.backend.layout(set)?;
        let column = self.backend.key_column(set, field)?;
        if self.is_in_bulk() {
            let key = Box::pin(self.take_drawn_key(&layout.table, &column)).await?;
            return key.to_integer().ok_or_else(|| self.abandon_bulk());
        }
        let transaction = self.store_transaction().await?;
        let next_number = transaction.next_number(&layout.table, &column);
        self.traced("next_number", &layout.table, next_number).await
    }

    /// Inserts the row of an entity with its streams, and gives the key that the store has given
    /// it.
    pub(super) async fn insert_entity(&self, new: NewEntity<'_>) -> Result<Key> {
        let model = &self.backend.model;
        let layout = self.backend.layout(new.set)?;
        let table = &layout.table;

        let mut encoder = Encoder::for_new_rows(model, &[]);
        let row = encoder.encode_entity(layout, &**new.entity)?;
        let has_new_streams = !encoder.new_streams.is_empty();
        self.insert_streams(encoder.new_streams).await?;

        let type_layout = model
            .type_of(&**new.entity)
            .and_then(|ty| layout.type_layout(model, ty));
        let unset_columns: Vec<usize> = new
            .unset_fields
            .iter()
            .filter_map(|field| type_layout?.fields.get(*field)?.main_column())
            .collect();
        let is_left_to_store = |column: &Column, cell: &Value<'_>| {
            let is_placeholder = column.placeholder().is_some_and(|zero| zero.equals(cell));
            unset_columns.contains(&column.position)
                || (is_placeholder && self.backend.store.filling(column) != Filling::None)
        };
        let cells = table
            .columns
            .iter()
            .zip(row)
            .map(|(column, cell)| (!is_left_to_store(column, &cell)).then_some(cell))
            .collect();
        if self.is_in_bulk() {
            return Box::pin(self.queue_insert(new, cells, has_new_streams)).await;
        }
        let insert = self.store_transaction().await?.insert_one(table, cells);
        let key = self.traced("insert", table, insert).await?;
        let is_whole = key.len() == table.key.len()
            && table
                .key
                .iter()
                .zip(&key)
                .all(|(column, part)| !part.is_null() && column.ty.admits(part));
        if !is_whole {
            let cause = "the store has given the new row no key of the model's type";
            return Err(self.backend.unreadable(table, None, &key, cause));
        }
        Ok(Key::new(key))
    }

    /// Updates or deletes the row of an entity, and stores the entity's new streams.
    pub(super) async fn change_entity(&self, write: EntityWrite<'_>) -> Result<()> {
        let EntityWrite { set, key, old, new } = write;
        let model = &self.backend.model;
        let layout = self.backend.layout(set)?;
        let table = &layout.table;

        let old = old.ok_or_else(|| ODataError::internal("a change has no stored entity"))?;
        let mut old_encoder = Encoder::for_stored_values(model);
        let old_row = old_encoder.encode_entity(layout, &**old)?;
        let mut new_encoder = Encoder::for_new_rows(model, &old_encoder.stored_streams);
        let changes = match new {
            Some(new) => {
                let new_row = new_encoder.encode_entity(layout, &**new)?;
                Some(changed_cells(&old_row, new_row, new.unreadable_values()))
            }
            None => None,
        };

        let has_new_streams = !new_encoder.new_streams.is_empty();
        self.insert_streams(new_encoder.new_streams).await?;
        let mut orphans = old_encoder.stored_streams;
        orphans.retain(|stream| !new_encoder.stored_streams.contains(stream));
        lock(&self.orphaned_streams).extend(orphans);

        let key = key_cells(key, &table.key)
            .ok_or_else(|| ODataError::internal("an entity has a wrong key"))?;
        if changes.as_ref().is_some_and(Vec::is_empty) {
            return Ok(());
        }
        if self.is_in_bulk() {
            let queued = match changes {
                Some(changes) => QueuedWrite::Update((key, changes)),
                None => QueuedWrite::Delete(key),
            };
            return Box::pin(self.queue_entity(write, queued, has_new_streams)).await;
        }
        let transaction = self.store_transaction().await?;
        match changes {
            Some(changes) => {
                self.traced("update", table, transaction.update(table, key, changes))
                    .await
            }
            None => {
                self.traced("delete", table, transaction.delete(table, vec![key]))
                    .await
            }
        }
    }

    /// Fills an empty table, and tells the store which generated numbers the seeds have used.
    pub(super) async fn insert_seeds(&self, set: SetId, seeds: &EntityTable) -> Result<()> {
        let model = &self.backend.model;
        let layout = self.backend.layout(set)?;
        let table = &layout.table;
        let transaction = self.store_transaction().await?;

        let entities: Vec<_> = seeds.entities_after(None).collect();
        for batch in entities.chunks(SEEDS_PER_INSERT) {
            let mut encoder = Encoder::for_new_rows(model, &[]);
            let rows = batch
                .iter()
                .map(|entity| encoder.encode_entity(layout, entity.as_ref()))
                .collect::<Result<_>>()?;
            self.insert_streams(encoder.new_streams).await?;
            transaction.insert(table, rows).await?;
        }
        for (field, column) in model.key_fields(set).iter().zip(&table.key) {
            let highest = seeds.highest_number(*field);
            if column.generated && highest > 0 {
                transaction.use_numbers(table, column, highest).await?;
            }
        }
        Ok(())
    }
}

/// The position and the new value of each column in which two rows differ. A column whose value
/// was unreadable differs if it has been assigned, even if the new value equals the stand-in.
fn changed_cells(
    old_row: &[Value<'static>],
    new_row: Row,
    unreadable: &[UnreadableValue],
) -> Vec<(usize, Value<'static>)> {
    let mut changes = Vec::new();
    for (column, (old, new)) in old_row.iter().zip(new_row).enumerate() {
        // Decimals such as 1.5 and 1.50 are equal, but the scale is stored too.
        let differs = !old.equals(&new)
            || (matches!(new, Value::Decimal(_))
                && Text(old).to_string() != Text(&new).to_string());
        let is_repaired = unreadable
            .iter()
            .any(|value| value.is_assigned && value.column == column);
        if differs || is_repaired {
            changes.push((column, new));
        }
    }
    changes
}
