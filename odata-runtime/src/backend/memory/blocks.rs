//! An ordered map of entities, which keeps them in blocks that several states can share.
//!
//! A write copies one block, and a scan works on one block at a time.

use std::ops::Bound;
use std::sync::{Arc, OnceLock};

use imbl::OrdMap;

use super::numbers::NumberColumn;
use super::texts::TextColumn;
use crate::value::{Key, SharedInstance};

/// A bit for each entity of a block. The lowest bit stands for the first entity.
pub(crate) type Bitmap = u128;

/// The place of an entity in an index: the indexed values, and then the entity's key.
pub(super) type IndexKey = (Key, Key);

/// What orders the entities of a set, or of one of its indexes.
pub(super) trait BlockKey: Ord + Clone {
    /// A key that sorts before every other.
    fn lowest() -> Self;
}

impl BlockKey for Key {
    fn lowest() -> Self {
        Self::lowest()
    }
}

impl BlockKey for IndexKey {
    fn lowest() -> Self {
        (Key::lowest(), Key::lowest())
    }
}

/// Up to [`Block::SIZE`] entities that follow each other in the order of a key.
pub(crate) struct Block {
    pub(crate) rows: Vec<SharedInstance>,
    /// A column for each field. Nothing is allocated until a scan asks for a column.
    columns: OnceLock<Box<[LazyColumn]>>,
}

/// A column that is built on first use. It is `None` if the field's values fit no kind of column.
type LazyColumn = OnceLock<Option<Box<BlockColumn>>>;

/// A compact copy of one field of all the entities of a block.
pub(crate) enum BlockColumn {
    Numbers(NumberColumn),
    Texts(TextColumn),
}

impl Block {
    /// The most entities that a block has.
    pub(crate) const SIZE: usize = Bitmap::BITS as usize;

    /// The column of a field, if its values fit one. `max_fields` is the most fields that an entity
    /// of the set can have.
    pub(crate) fn column(&self, field: usize, max_fields: usize) -> Option<&BlockColumn> {
        let values = || self.rows.iter().map(|row| row.get(field));
        let build = || {
            NumberColumn::of(values())
                .map(BlockColumn::Numbers)
                .or_else(|| TextColumn::of(values()).map(BlockColumn::Texts))
                .map(Box::new)
        };
        let columns = self
            .columns
            .get_or_init(|| (0..max_fields).map(|_| OnceLock::new()).collect());
        columns.get(field)?.get_or_init(build).as_deref()
    }
}

/// A block, with the key of each of its entities.
pub(super) struct Leaf<K> {
    pub(super) keys: Vec<K>,
    pub(super) block: Block,
}

impl<K: Clone> Clone for Leaf<K> {
    /// A leaf is cloned only to be changed, so the clone has room for one more entity, and has no
    /// columns.
    fn clone(&self) -> Self {
        fn copy_with_room<T: Clone>(items: &[T]) -> Vec<T> {
            let mut copy = Vec::with_capacity(items.len() + 1);
            copy.extend_from_slice(items);
            copy
        }
        Self::new(copy_with_room(&self.keys), copy_with_room(&self.block.rows))
    }
}

impl<K: Clone> Leaf<K> {
    fn new(keys: Vec<K>, rows: Vec<SharedInstance>) -> Self {
        Self {
            keys,
            block: Block {
                rows,
                columns: OnceLock::new(),
            },
        }
    }

    /// The keys and the entities, for a change. A leaf that is shared is copied first, and the
    /// columns are dropped because they would be out of date.
    fn make_mut(leaf: &mut Arc<Self>) -> (&mut Vec<K>, &mut Vec<SharedInstance>) {
        let leaf = Arc::make_mut(leaf);
        leaf.block.columns.take();
        (&mut leaf.keys, &mut leaf.block.rows)
    }

    pub(super) fn entries(&self) -> impl DoubleEndedIterator<Item = (&K, &SharedInstance)> {
        self.keys.iter().zip(&self.block.rows)
    }
}

/// A persistent map from keys to entities, in key order.
#[derive(Clone)]
pub(super) struct BlockMap<K> {
    /// Each leaf under its lower bound, which is at most the leaf's first key and is greater than
    /// every key of the leaves before it. No leaf is empty.
    leaves: OrdMap<K, Arc<Leaf<K>>>,
    /// The number of entities.
    len: usize,
}

impl<K> Default for BlockMap<K> {
    fn default() -> Self {
        Self {
            leaves: OrdMap::new(),
            len: 0,
        }
    }
}

impl<K: BlockKey> BlockMap<K> {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn get(&self, key: &K) -> Option<&SharedInstance> {
        let (_, leaf) = self.leaves.get_prev(key)?;
        let position = leaf.keys.binary_search(key).ok()?;
        leaf.block.rows.get(position)
    }

    /// The leaves in ascending order, starting with the leaf where `key` belongs, or the first.
    pub(super) fn leaves_from(
        &self,
        key: Option<&K>,
    ) -> impl Iterator<Item = &Leaf<K>> + use<'_, K> {
        let start = match key.and_then(|key| self.leaves.get_prev(key)) {
            Some((lower_bound, _)) => Bound::Included(lower_bound.clone()),
            None => Bound::Unbounded,
        };
        self.leaves
            .range((start, Bound::Unbounded))
            .map(|(_, leaf)| &**leaf)
    }

    /// The leaves in descending order, starting with the leaf where `key` belongs, or the last.
    pub(super) fn leaves_down_from(
        &self,
        key: Option<&K>,
    ) -> impl Iterator<Item = &Leaf<K>> + use<'_, K> {
        let end = key.cloned().map_or(Bound::Unbounded, Bound::Included);
        self.leaves
            .range((Bound::Unbounded, end))
            .rev()
            .map(|(_, leaf)| &**leaf)
    }

    /// Stores an entity under a key. The answer is the entity that it replaces.
    pub(super) fn insert(&mut self, key: K, row: SharedInstance) -> Option<SharedInstance> {
        let belongs_in_last_leaf = self
            .leaves
            .get_max()
            .is_some_and(|(lower_bound, _)| *lower_bound <= key);
        let Some((_, leaf)) = self.leaves.get_prev_mut(&key) else {
            // The key is below every leaf. Its new leaf will also take all keys that are lower yet.
            let first_leaf = Leaf::new(vec![key], vec![row]);
            self.leaves.insert(K::lowest(), Arc::new(first_leaf));
            self.len += 1;
            return None;
        };
        let position = match leaf.keys.binary_search(&key) {
            Ok(position) => {
                let (_, rows) = Leaf::make_mut(leaf);
                return Some(std::mem::replace(rows.get_mut(position)?, row));
            }
            Err(position) => position,
        };
        self.len += 1;
        let next_leaf = if position == Block::SIZE && belongs_in_last_leaf {
            // Keys mostly grow. Splitting the last leaf would leave every block half empty.
            Leaf::new(vec![key], vec![row])
        } else {
            let (keys, rows) = Leaf::make_mut(leaf);
            keys.insert(position, key);
            rows.insert(position, row);
            if rows.len() <= Block::SIZE {
                return None;
            }
            let middle = Block::SIZE / 2 + 1;
            let upper_half = Leaf::new(keys.split_off(middle), rows.split_off(middle));
            keys.shrink_to_fit();
            rows.shrink_to_fit();
            upper_half
        };
        let lower_bound = next_leaf.keys.first()?.clone();
        self.leaves.insert(lower_bound, Arc::new(next_leaf));
        None
    }

    pub(super) fn remove(&mut self, key: &K) -> Option<SharedInstance> {
        // The search comes first, so that nothing is copied for a key that is absent.
        let (_, leaf) = self.leaves.get_prev(key)?;
        let position = leaf.keys.binary_search(key).ok()?;

        let (lower_bound, leaf) = self.leaves.get_prev_mut(key)?;
        let (keys, rows) = Leaf::make_mut(leaf);
        keys.remove(position);
        let row = rows.remove(position);
        if rows.is_empty() {
            let lower_bound = lower_bound.clone();
            self.leaves.remove(&lower_bound);
        }
        self.len -= 1;
        Some(row)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::value::Record;

    #[test]
    fn falling_keys_after_a_full_block_share_blocks() {
        let mut map = BlockMap::default();
        for number in (1..=128).chain((1_000..2_000).rev()) {
            map.insert(Key::Integer(number), Arc::new(Record::default()));
        }
        assert!(map.leaves_from(None).count() < 20);
    }

    #[test]
    fn blocks_hold_what_a_set_does_and_leave_earlier_states_alone() {
        let mut map = BlockMap::default();
        let mut expected = BTreeSet::new();
        let mut states = Vec::new();
        let scattered = (0..6_000).map(|step: i64| (step * 7_919 % 1_500, step % 3 > 0));
        let drained = (0..900).map(|number| (number, false));
        let refilled = (-300..1_900).rev().map(|number| (number, true));
        for (step, (number, inserts)) in scattered.chain(drained).chain(refilled).enumerate() {
            let key = Key::Integer(number);
            if inserts {
                let replaced = map.insert(key.clone(), Arc::new(Record::default()));
                assert_eq!(replaced.is_none(), expected.insert(key.clone()));
            } else {
                assert_eq!(map.remove(&key).is_some(), expected.remove(&key));
            }
            assert_eq!(map.get(&key).is_some(), inserts);
            if step % 200 == 0 {
                states.push((map.clone(), expected.clone()));
            }
        }
        for (map, expected) in states {
            let ascending = map.leaves_from(None).flat_map(|leaf| &leaf.keys);
            assert!(ascending.eq(&expected));
            let descending = map
                .leaves_down_from(None)
                .flat_map(|leaf| leaf.keys.iter().rev());
            assert!(descending.eq(expected.iter().rev()));
            for leaf in map.leaves_from(None) {
                assert!((1..=Block::SIZE).contains(&leaf.block.rows.len()));
            }
            assert_eq!(map.len(), expected.len());
        }
    }
}
