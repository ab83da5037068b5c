//! The entities and links of the sets in memory, and the state that holds them all.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use imbl::{OrdMap, OrdSet};

use super::blocks::{Block, Blocks};
use super::history::MemoryHistory;
use crate::backend::contract::{Direction, Link};
use crate::error::{Code, ODataError, Result};
use crate::model::{LinkTableId, Lookup, Model, SetId, SetIndex};
use crate::support::sync::lock;
use crate::value::{Key, SharedInstance, Value};

pub(super) struct Memory(Mutex<Arc<MemoryState>>);

#[derive(Clone)]
pub(super) struct MemoryState {
    sets: Vec<Arc<EntityTable>>,
    links: Vec<Arc<LinkPairs>>,
    pub(super) history: Arc<MemoryHistory>,
}

/// The entities of a set, in key order.
#[derive(Clone, Default)]
pub(crate) struct EntityTable {
    by_key: Blocks<Key>,
    /// The most fields that an entity has.
    fields: usize,
    /// The field of each index that has only one, and has every entity.
    sorted_by: Arc<[Option<usize>]>,
    /// For each of the set's indexes, by the indexed values and then the key.
    indexes: Vec<Blocks<(Key, Key)>>,
    /// The highest value that each generated field has had, so that a deleted entity's key is not used again.
    highest: OrdMap<usize, i64>,
}

/// The indexed values and the key, and the entity.
type Entry<'a> = (&'a (Key, Key), &'a SharedInstance);

/// A block, and the positions in it that are meant.
pub(crate) type BlockRange<'a> = (&'a Block, Range<usize>);

/// The links of a relationship.
#[derive(Clone, Default)]
pub(crate) struct LinkPairs {
    forward: OrdSet<(Key, Key)>,
    backward: OrdSet<(Key, Key)>,
}

impl Memory {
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
        // The old state may be large, so it goes after the lock does.
        let _old = std::mem::replace(&mut *lock(&self.0), state);
    }

    /// Publishes a state that is nearly the current one, with one more change. What no reader holds is changed in place.
    pub(super) fn publish_with(
        &self,
        state: Arc<MemoryState>,
        change: impl FnOnce(&mut MemoryState) -> Result<()>,
    ) -> Result<()> {
        let mut current = lock(&self.0);
        *current = state;
        change(Arc::make_mut(&mut current))
    }
}

fn unknown() -> ODataError {
    ODataError::internal("the set or relationship belongs to another model")
}

impl MemoryState {
    pub(super) fn rows(&self, set: SetId) -> Result<&Arc<EntityTable>> {
        self.sets.get(set.position()).ok_or_else(unknown)
    }

    pub(super) fn rows_mut(&mut self, set: SetId) -> Result<&mut EntityTable> {
        self.sets
            .get_mut(set.position())
            .map(Arc::make_mut)
            .ok_or_else(unknown)
    }

    pub(super) fn links(&self, links: LinkTableId) -> Result<&Arc<LinkPairs>> {
        self.links.get(links.position()).ok_or_else(unknown)
    }

    pub(super) fn links_mut(&mut self, links: LinkTableId) -> Result<&mut LinkPairs> {
        self.links
            .get_mut(links.position())
            .map(Arc::make_mut)
            .ok_or_else(unknown)
    }
}

/// The row's entry in each index, where it has one.
fn entries(
    model: &Model,
    set: SetId,
    key: &Key,
    row: &SharedInstance,
) -> impl Iterator<Item = Option<(Key, Key)>> {
    let ty = model.concrete_type(model[set].ty, &**row);
    model[set].indexes.iter().map(move |index| {
        model
            .is_a(ty, index.owner)
            .then(|| (Key::from_fields(&**row, &index.fields), key.clone()))
    })
}

impl EntityTable {
    pub(crate) fn of(
        model: &Model,
        set: SetId,
        entities: impl IntoIterator<Item = SharedInstance>,
    ) -> Self {
        let fields = model[set]
            .concrete_types
            .iter()
            .map(|ty| model[*ty].properties.len())
            .max()
            .unwrap_or(0);
        let only = |index: &SetIndex| {
            index
                .fields
                .first()
                .copied()
                .filter(|_| index.fields.len() == 1 && model.is_a(model[set].ty, index.owner))
        };
        let mut rows = Self {
            fields,
            sorted_by: model[set].indexes.iter().map(only).collect(),
            indexes: vec![Blocks::default(); model[set].indexes.len()],
            ..Self::default()
        };
        entities
            .into_iter()
            .for_each(|row| rows.put(model, set, row));
        rows
    }

    pub(crate) fn len(&self) -> usize {
        self.by_key.len()
    }

    pub(crate) fn rows(
        &self,
        after: Option<&Key>,
    ) -> Box<dyn Iterator<Item = &SharedInstance> + '_> {
        Box::new(
            self.blocks(after)
                .flat_map(|(block, part)| block.rows.get(part).unwrap_or_default()),
        )
    }

    /// The parts of blocks that come after a key.
    pub(crate) fn blocks(
        &self,
        after: Option<&Key>,
    ) -> impl Iterator<Item = BlockRange<'_>> + use<'_> {
        let (leaves, mut after) = (self.by_key.from(after), after.cloned());
        leaves.map(move |leaf| {
            let start = after
                .take()
                .map_or(0, |after| leaf.keys.partition_point(|key| *key <= after));
            (&leaf.block, start..leaf.keys.len())
        })
    }

    /// The parts of blocks that have these values in an index, in key order.
    pub(crate) fn indexed<'a>(
        &'a self,
        index: usize,
        values: &Key,
    ) -> impl Iterator<Item = BlockRange<'a>> {
        let index = self.indexes.get(index).filter(|_| !values.has_null());
        let leaves = index
            .into_iter()
            .flat_map(|index| index.from(Some(&(values.clone(), Key::lowest()))));
        leaves
            .take_while(move |leaf| leaf.keys.first().is_some_and(|(own, _)| own <= values))
            .map(move |leaf| {
                let start = leaf.keys.partition_point(|(own, _)| own < values);
                (
                    &leaf.block,
                    start..leaf.keys.partition_point(|(own, _)| own <= values),
                )
            })
    }

    /// The entries of the index of a field, from those with a value on.
    pub(crate) fn sorted(
        &self,
        field: usize,
        descending: bool,
        from: Option<&Value<'static>>,
    ) -> Option<Box<dyn Iterator<Item = Entry<'_>> + '_>> {
        let index = self
            .indexes
            .get(self.sorted_by.iter().position(|own| *own == Some(field))?)?;
        // With one more part, a key comes after all that have only the first, and before all greater ones.
        let more: &[_] = if descending { &[Value::Null] } else { &[] };
        let bound = from.map(|from| {
            (
                Key::new([std::slice::from_ref(from), more].concat()),
                Key::lowest(),
            )
        });
        Some(if descending {
            let entries = index
                .down_from(bound.as_ref())
                .flat_map(|leaf| leaf.entries().rev());
            Box::new(
                entries
                    .skip_while(move |(own, _)| bound.as_ref().is_some_and(|bound| *own > bound)),
            )
        } else {
            let entries = index.from(bound.as_ref()).flat_map(|leaf| leaf.entries());
            Box::new(
                entries
                    .skip_while(move |(own, _)| bound.as_ref().is_some_and(|bound| *own < bound)),
            )
        })
    }

    pub(crate) fn fields(&self) -> usize {
        self.fields
    }

    pub(crate) fn get(&self, key: &Key) -> Option<&SharedInstance> {
        self.by_key.get(key)
    }

    pub(crate) fn find(&self, lookup: Lookup, values: &Key) -> Vec<&SharedInstance> {
        match lookup {
            _ if values.has_null() => Vec::new(),
            Lookup::Key => self.get(values).into_iter().collect(),
            Lookup::Index(index) => self
                .indexed(index, values)
                .flat_map(|(block, part)| block.rows.get(part).unwrap_or_default())
                .collect(),
        }
    }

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

    /// Adds an entity, or replaces the one with its key.
    pub(crate) fn put(&mut self, model: &Model, set: SetId, row: SharedInstance) {
        let ty = &model[model[set].ty];
        let key = Key::from_fields(&*row, &ty.key);
        if let Some(old) = self.by_key.insert(key.clone(), row.clone()) {
            self.unindex(model, set, &key, &old);
        }
        for (index, entry) in self.indexes.iter_mut().zip(entries(model, set, &key, &row)) {
            entry.and_then(|entry| index.insert(entry, row.clone()));
        }
        for property in ty
            .properties_at(&ty.key)
            .filter(|property| property.is_generated())
        {
            if let Some(number) = Value::to_integer(&row.get(property.field)) {
                let highest = self.highest.entry(property.field).or_default();
                *highest = number.max(*highest);
            }
        }
    }

    pub(in crate::backend) fn remove(&mut self, model: &Model, set: SetId, key: &Key) {
        if let Some(old) = self.by_key.remove(key) {
            self.unindex(model, set, key, &old);
        }
    }

    fn unindex(&mut self, model: &Model, set: SetId, key: &Key, old: &SharedInstance) {
        for (index, entry) in self.indexes.iter_mut().zip(entries(model, set, key, old)) {
            entry.and_then(|entry| index.remove(&entry));
        }
    }

    pub(in crate::backend) fn highest(&self, field: usize) -> i64 {
        self.highest.get(&field).copied().unwrap_or(0)
    }

    pub(in crate::backend) fn next_number(&mut self, field: usize) -> Result<i64> {
        let next = self
            .highest(field)
            .checked_add(1)
            .ok_or_else(|| Code::Conflict.error("The set has used up its keys"))?;
        self.highest.insert(field, next);
        Ok(next)
    }
}

impl LinkPairs {
    /// The keys that the links lead to from `start`, in order.
    pub(crate) fn ends(&self, direction: Direction, start: &Key) -> Vec<&Key> {
        let pairs = match direction {
            Direction::Forward => &self.forward,
            Direction::Backward => &self.backward,
        };
        let from_start = pairs.range((start.clone(), Key::lowest())..);
        from_start
            .take_while(|(key, _)| key == start)
            .map(|(_, end)| end)
            .collect()
    }

    pub(in crate::backend) fn add(&mut self, Link { source, target }: Link) {
        self.forward.insert((source.clone(), target.clone()));
        self.backward.insert((target, source));
    }

    pub(in crate::backend) fn remove(&mut self, Link { source, target }: Link) {
        let pair = (source, target);
        self.forward.remove(&pair);
        self.backward.remove(&(pair.1, pair.0));
    }
}
