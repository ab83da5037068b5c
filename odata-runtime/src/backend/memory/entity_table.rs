//! The entities of one set in memory, with the set's indexes.

use std::ops::Range;
use std::sync::Arc;

use imbl::OrdMap;

use super::blocks::{Block, BlockMap, IndexKey};
use crate::error::{Code, Result};
use crate::model::{Lookup, Model, SetId, SetIndex};
use crate::value::{Key, SharedInstance, Value};

/// The entities of a set, in key order. A clone shares every block until that block is written.
#[derive(Clone, Default)]
pub(crate) struct EntityTable {
    by_key: BlockMap<Key>,
    /// The most fields that an entity of the set can have.
    max_fields: usize,
    /// For each index, the field by which it sorts the whole set. The field is `None` if the index
    /// has several fields, or only the entities of a derived type.
    sort_fields: Arc<[Option<usize>]>,
    /// The set's indexes, in the order in which the model lists them.
    indexes: Vec<BlockMap<IndexKey>>,
    /// The highest number that each generated field has had, so that the key of a deleted entity is
    /// not used again.
    highest_numbers: OrdMap<usize, i64>,
}

/// An entity, and its place in an index.
type IndexEntry<'a> = (&'a IndexKey, &'a SharedInstance);

/// A block, and the positions of the wanted entities in that block.
pub(crate) type BlockRange<'a> = (&'a Block, Range<usize>);

impl EntityTable {
    pub(crate) fn of(
        model: &Model,
        set: SetId,
        entities: impl IntoIterator<Item = SharedInstance>,
    ) -> Self {
        let entity_set = &model[set];
        let max_fields = entity_set
            .concrete_types
            .iter()
            .map(|ty| model[*ty].properties.len())
            .max()
            .unwrap_or(0);
        let sort_field = |index: &SetIndex| match index.fields[..] {
            [field] if model.is_a(entity_set.ty, index.owner) => Some(field),
            _ => None,
        };
        let mut table = Self {
            max_fields,
            sort_fields: entity_set.indexes.iter().map(sort_field).collect(),
            indexes: vec![BlockMap::default(); entity_set.indexes.len()],
            ..Self::default()
        };
        for entity in entities {
            table.put(model, set, entity);
        }
        table
    }

    pub(crate) fn len(&self) -> usize {
        self.by_key.len()
    }

    /// The most fields that an entity of the set can have.
    pub(crate) fn max_fields(&self) -> usize {
        self.max_fields
    }

    /// The entities whose keys are greater than `after`, or all entities, in key order.
    pub(crate) fn entities_after(
        &self,
        after: Option<&Key>,
    ) -> Box<dyn Iterator<Item = &SharedInstance> + '_> {
        Box::new(self.blocks_after(after).flat_map(entities_in))
    }

    /// Like [`Self::entities_after`], but a block at a time.
    pub(crate) fn blocks_after(
        &self,
        after: Option<&Key>,
    ) -> impl Iterator<Item = BlockRange<'_>> + use<'_> {
        let leaves = self.by_key.leaves_from(after);
        let mut after = after.cloned();
        leaves.map(move |leaf| {
            // Only the first leaf can have keys to skip.
            let start = after
                .take()
                .map_or(0, |after| leaf.keys.partition_point(|key| *key <= after));
            (&leaf.block, start..leaf.keys.len())
        })
    }

    /// The entities that have these values in an index, in key order and a block at a time. A null
    /// among the values matches nothing.
    pub(crate) fn blocks_with_values<'a>(
        &'a self,
        index: usize,
        values: &Key,
    ) -> impl Iterator<Item = BlockRange<'a>> {
        let index = if values.has_null() {
            None
        } else {
            self.indexes.get(index)
        };
        let leaves = index
            .into_iter()
            .flat_map(|index| index.leaves_from(Some(&(values.clone(), Key::lowest()))));
        leaves
            .take_while(move |leaf| leaf.keys.first().is_some_and(|(first, _)| first <= values))
            .map(move |leaf| {
                let start = leaf.keys.partition_point(|(indexed, _)| indexed < values);
                let end = leaf.keys.partition_point(|(indexed, _)| indexed <= values);
                (&leaf.block, start..end)
            })
    }

    /// All entities in the order of a field, starting with those whose value is `from`. The answer
    /// is `None` if no index sorts the whole set by that field.
    pub(crate) fn sorted_by_field(
        &self,
        field: usize,
        descending: bool,
        from: Option<&Value<'static>>,
    ) -> Option<Box<dyn Iterator<Item = IndexEntry<'_>> + '_>> {
        let position = self
            .sort_fields
            .iter()
            .position(|sort_field| *sort_field == Some(field))?;
        let index = self.indexes.get(position)?;
        // A descending scan starts behind the last entry that has the value. A key with one more
        // part sorts exactly there: after the value alone, and before every greater value.
        let padding: &[_] = if descending { &[Value::Null] } else { &[] };
        let bound = from.map(|from| {
            let values = Key::new([std::slice::from_ref(from), padding].concat());
            (values, Key::lowest())
        });
        if descending {
            let entries = index
                .leaves_down_from(bound.as_ref())
                .flat_map(|leaf| leaf.entries().rev());
            Some(Box::new(entries.skip_while(move |(key, _)| {
                bound.as_ref().is_some_and(|bound| *key > bound)
            })))
        } else {
            let entries = index
                .leaves_from(bound.as_ref())
                .flat_map(|leaf| leaf.entries());
            Some(Box::new(entries.skip_while(move |(key, _)| {
                bound.as_ref().is_some_and(|bound| *key < bound)
            })))
        }
    }

    pub(crate) fn get(&self, key: &Key) -> Option<&SharedInstance> {
        self.by_key.get(key)
    }

    /// The entities that have these values in their key or in an index, in key order.
    pub(crate) fn find(&self, lookup: Lookup, values: &Key) -> Vec<&SharedInstance> {
        if values.has_null() {
            return Vec::new();
        }
        match lookup {
            Lookup::Key => self.get(values).into_iter().collect(),
            Lookup::Index(index) => self
                .blocks_with_values(index, values)
                .flat_map(entities_in)
                .collect(),
        }
    }

    /// The answer of [`Self::find`] for each of `values`.
    pub(in crate::backend) fn find_all(
        &self,
        lookup: Lookup,
        values: &[Key],
    ) -> Vec<Vec<SharedInstance>> {
        values
            .iter()
            .map(|values| self.find(lookup, values).into_iter().cloned().collect())
            .collect()
    }

    /// Adds an entity, or replaces the entity that has the same key.
    pub(crate) fn put(&mut self, model: &Model, set: SetId, entity: SharedInstance) {
        let ty = &model[model[set].ty];
        let key = Key::from_fields(&*entity, &ty.key);
        if let Some(old) = self.by_key.insert(key.clone(), entity.clone()) {
            self.remove_from_indexes(model, set, &key, &old);
        }
        let index_keys = index_keys(model, set, &key, &entity);
        for (index, index_key) in self.indexes.iter_mut().zip(index_keys) {
            if let Some(index_key) = index_key {
                index.insert(index_key, entity.clone());
            }
        }
        for property in ty.properties_at(&ty.key) {
            if property.is_generated()
                && let Some(number) = entity.get(property.field).to_integer()
            {
                let highest = self.highest_numbers.entry(property.field).or_default();
                *highest = number.max(*highest);
            }
        }
    }

    pub(in crate::backend) fn remove(&mut self, model: &Model, set: SetId, key: &Key) {
        if let Some(old) = self.by_key.remove(key) {
            self.remove_from_indexes(model, set, key, &old);
        }
    }

    fn remove_from_indexes(&mut self, model: &Model, set: SetId, key: &Key, old: &SharedInstance) {
        let index_keys = index_keys(model, set, key, old);
        for (index, index_key) in self.indexes.iter_mut().zip(index_keys) {
            if let Some(index_key) = index_key {
                index.remove(&index_key);
            }
        }
    }

    /// The highest number that a generated key field has ever had, or 0.
    pub(in crate::backend) fn highest_number(&self, field: usize) -> i64 {
        self.highest_numbers.get(&field).copied().unwrap_or(0)
    }

    /// Draws the next number for a generated key field.
    pub(in crate::backend) fn next_number(&mut self, field: usize) -> Result<i64> {
        let next = self
            .highest_number(field)
            .checked_add(1)
            .ok_or_else(|| Code::Conflict.error("The set has used up its keys"))?;
        self.highest_numbers.insert(field, next);
        Ok(next)
    }
}

fn entities_in((block, positions): BlockRange<'_>) -> &[SharedInstance] {
    block.rows.get(positions).unwrap_or_default()
}

/// The entity's key in each index of the set. It is `None` for an index that belongs to a derived
/// type which the entity does not have.
fn index_keys(
    model: &Model,
    set: SetId,
    key: &Key,
    entity: &SharedInstance,
) -> impl Iterator<Item = Option<IndexKey>> {
    let ty = model.concrete_type(model[set].ty, &**entity);
    model[set].indexes.iter().map(move |index| {
        model
            .is_a(ty, index.owner)
            .then(|| (Key::from_fields(&**entity, &index.fields), key.clone()))
    })
}
