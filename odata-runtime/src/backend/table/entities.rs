//! Reads and writes entities as the rows of their set's table.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::decode::Decoder;
use super::encode::Encoder;
use super::queries::{distinct_key_cells, key_cells};
use super::{SetLayout, TableTransaction, wrong_store};
use crate::backend::{EntityTable, EntityWrite};
use crate::error::{ODataError, Result};
use crate::model::{Lookup, SetId};
use crate::store::{Lock, Query, Row};
use crate::support::sync::lock;
use crate::value::text::Text;
use crate::value::{Key, SharedInstance, Value};

/// The most seeds that one call to the store inserts.
const SEEDS_PER_INSERT: usize = 2_000;

impl TableTransaction {
    /// Takes an entity out of a row of its table.
    pub(crate) fn decode_entity(
        self: &Arc<Self>,
        layout: &SetLayout,
        row: &mut [Value<'static>],
    ) -> Result<SharedInstance> {
        Decoder {
            model: &self.backend.model,
            chunk_reader: &self.chunk_reader(),
        }
        .decode_entity(layout, row)
    }

    /// Takes an entity out of a row of which only some columns have been read. The answer has the
    /// fields of those columns, but is not the application's struct.
    pub(crate) fn decode_partial_entity(
        self: &Arc<Self>,
        layout: &SetLayout,
        row: &mut [Value<'static>],
    ) -> Result<SharedInstance> {
        Decoder {
            model: &self.backend.model,
            chunk_reader: &self.chunk_reader(),
        }
        .decode_partial_entity(layout, row)
    }

    async fn select_entities(
        self: &Arc<Self>,
        layout: &SetLayout,
        query: &Query,
    ) -> Result<Vec<SharedInstance>> {
        let mut rows = self.select(query).await?;
        let decoder = Decoder {
            model: &self.backend.model,
            chunk_reader: &self.chunk_reader(),
        };
        rows.iter_mut()
            .map(|row| decoder.decode_entity(layout, row))
            .collect()
    }

    pub(super) async fn read_all(self: &Arc<Self>, set: SetId) -> Result<Vec<SharedInstance>> {
        let layout = self.backend.layout(set)?;
        let query = self.backend.query_all(&layout.table, Lock::None);
        self.select_entities(layout, &query).await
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
            let mut entities = self.select_entities(layout, &query).await?;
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
        let model = &self.backend.model;
        let layout = self.backend.layout(set)?;
        let column = layout
            .columns(model, model[set].ty, &[field])
            .and_then(|mut columns| columns.pop())
            .ok_or_else(wrong_store)?;
        let transaction = self.store_transaction().await?;
        let next_number = transaction.next_number(&layout.table, &column);
        self.traced("next_number", &layout.table, next_number).await
    }

    /// Inserts, updates or deletes the row of an entity, and stores the entity's new streams.
    pub(super) async fn write_entity(&self, write: EntityWrite<'_>) -> Result<()> {
        let EntityWrite { set, key, old, new } = write;
        let model = &self.backend.model;
        let layout = self.backend.layout(set)?;
        let table = &layout.table;
        let transaction = self.store_transaction().await?;

        let mut old_encoder = Encoder::for_stored_values(model);
        let old_row = old
            .map(|old| old_encoder.encode_entity(layout, &**old))
            .transpose()?;
        let mut new_encoder = Encoder::for_new_rows(model, &old_encoder.stored_streams);
        let new_row = new
            .map(|new| new_encoder.encode_entity(layout, &**new))
            .transpose()?;

        self.insert_streams(new_encoder.new_streams).await?;
        let mut orphans = old_encoder.stored_streams;
        orphans.retain(|stream| !new_encoder.stored_streams.contains(stream));
        lock(&self.orphaned_streams).extend(orphans);

        let row_key = || {
            key_cells(key, &table.key)
                .ok_or_else(|| ODataError::internal("an entity has a wrong key"))
        };
        let (name, call) = match (old_row, new_row) {
            (Some(old_row), Some(new_row)) => {
                let changes = changed_cells(&old_row, new_row);
                if changes.is_empty() {
                    return Ok(());
                }
                ("update", transaction.update(table, row_key()?, changes))
            }
            (None, Some(new_row)) => ("insert", transaction.insert(table, vec![new_row])),
            (_, None) => ("delete", transaction.delete(table, vec![row_key()?])),
        };
        self.traced(name, table, call).await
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

/// The position and the new value of each column in which two rows differ.
fn changed_cells(old_row: &[Value<'static>], new_row: Row) -> Vec<(usize, Value<'static>)> {
    let mut changes = Vec::new();
    for (column, (old, new)) in old_row.iter().zip(new_row).enumerate() {
        // Decimals such as 1.5 and 1.50 are equal, but the scale is stored too.
        let differs = !old.equals(&new)
            || (matches!(new, Value::Decimal(_))
                && Text(old).to_string() != Text(&new).to_string());
        if differs {
            changes.push((column, new));
        }
    }
    changes
}
