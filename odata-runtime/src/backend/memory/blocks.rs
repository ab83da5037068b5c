//! Entities in the order of some key, in blocks that states share. A write copies one block; a scan takes one at a time.

use std::ops::Bound;
use std::sync::{Arc, OnceLock};

use imbl::OrdMap;

use super::numbers::NumberColumn;
use super::texts::TextColumn;
use crate::value::{Key, SharedInstance};

/// A bit for each entity of a block.
pub(crate) type Bitmap = u128;

/// What orders the entities of a set, or of one of its indexes.
pub(super) trait Position: Ord + Clone {
    fn lowest() -> Self;
}

impl Position for Key {
    fn lowest() -> Self {
        Self::lowest()
    }
}

impl Position for (Key, Key) {
    fn lowest() -> Self {
        (Key::lowest(), Key::lowest())
    }
}

pub(crate) struct Block {
    pub(crate) rows: Vec<SharedInstance>,
    /// By field, once a scan has asked for it.
    columns: OnceLock<Box<[Slot]>>,
}

type Slot = OnceLock<Option<Box<BlockColumn>>>;

/// One field of all the entities of a block.
pub(crate) enum BlockColumn {
    Numbers(NumberColumn),
    Texts(TextColumn),
}

impl Block {
    pub(crate) const SIZE: usize = Bitmap::BITS as usize;

    /// `fields` is the most fields that an entity has.
    pub(crate) fn column(&self, field: usize, fields: usize) -> Option<&BlockColumn> {
        let values = || self.rows.iter().map(|row| row.get(field));
        let make = || {
            NumberColumn::of(values())
                .map(BlockColumn::Numbers)
                .or_else(|| TextColumn::of(values()).map(BlockColumn::Texts))
                .map(Box::new)
        };
        self.columns
            .get_or_init(|| (0..fields).map(|_| OnceLock::new()).collect())
            .get(field)?
            .get_or_init(make)
            .as_deref()
    }
}

/// A block, and the position of each of its entities.
pub(super) struct Leaf<K> {
    pub(super) keys: Vec<K>,
    pub(super) block: Block,
}

impl<K: Clone> Clone for Leaf<K> {
    /// It is copied to be changed, so it gets room for one more, and no columns.
    fn clone(&self) -> Self {
        fn roomy<T: Clone>(items: &[T]) -> Vec<T> {
            let mut copy = Vec::with_capacity(items.len() + 1);
            copy.extend_from_slice(items);
            copy
        }
        Self::new(roomy(&self.keys), roomy(&self.block.rows))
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

    fn for_writing(leaf: &mut Arc<Self>) -> (&mut Vec<K>, &mut Vec<SharedInstance>) {
        let leaf = Arc::make_mut(leaf);
        leaf.block.columns.take();
        (&mut leaf.keys, &mut leaf.block.rows)
    }

    pub(super) fn entries(&self) -> impl DoubleEndedIterator<Item = (&K, &SharedInstance)> {
        self.keys.iter().zip(&self.block.rows)
    }
}

#[derive(Clone)]
pub(super) struct Blocks<K> {
    /// Each under a key that is at most its first, and greater than all before it. None is empty.
    leaves: OrdMap<K, Arc<Leaf<K>>>,
    len: usize,
}

impl<K> Default for Blocks<K> {
    fn default() -> Self {
        Self {
            leaves: OrdMap::new(),
            len: 0,
        }
    }
}

impl<K: Position> Blocks<K> {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn get(&self, key: &K) -> Option<&SharedInstance> {
        let (_, leaf) = self.leaves.get_prev(key)?;
        leaf.block.rows.get(leaf.keys.binary_search(key).ok()?)
    }

    /// From the block on in which a key would be.
    pub(super) fn from(&self, key: Option<&K>) -> impl Iterator<Item = &Leaf<K>> + use<'_, K> {
        let start = key
            .and_then(|key| self.leaves.get_prev(key))
            .map_or(Bound::Unbounded, |(start, _)| {
                Bound::Included(start.clone())
            });
        self.leaves
            .range((start, Bound::Unbounded))
            .map(|(_, leaf)| &**leaf)
    }

    /// Backwards, from the block on in which a key would be.
    pub(super) fn down_from(&self, key: Option<&K>) -> impl Iterator<Item = &Leaf<K>> + use<'_, K> {
        let end = key.cloned().map_or(Bound::Unbounded, Bound::Included);
        self.leaves
            .range((Bound::Unbounded, end))
            .rev()
            .map(|(_, leaf)| &**leaf)
    }

    /// Gives the entity that has had the key.
    pub(super) fn insert(&mut self, key: K, row: SharedInstance) -> Option<SharedInstance> {
        let is_in_last = self
            .leaves
            .get_max()
            .is_some_and(|(start, _)| *start <= key);
        let Some((_, leaf)) = self.leaves.get_prev_mut(&key) else {
            // The first block takes all lower keys from now on.
            self.leaves
                .insert(K::lowest(), Arc::new(Leaf::new(vec![key], vec![row])));
            self.len += 1;
            return None;
        };
        let position = match leaf.keys.binary_search(&key) {
            Ok(position) => {
                return Leaf::for_writing(leaf)
                    .1
                    .get_mut(position)
                    .map(|own| std::mem::replace(own, row));
            }
            Err(position) => position,
        };
        self.len += 1;
        // Keys mostly grow, and blocks then stay full.
        let rest = if position == Block::SIZE && is_in_last {
            Leaf::new(vec![key], vec![row])
        } else {
            let (keys, rows) = Leaf::for_writing(leaf);
            keys.insert(position, key);
            rows.insert(position, row);
            if rows.len() <= Block::SIZE {
                return None;
            }
            let rest = Leaf::new(
                keys.split_off(Block::SIZE / 2 + 1),
                rows.split_off(Block::SIZE / 2 + 1),
            );
            keys.shrink_to_fit();
            rows.shrink_to_fit();
            rest
        };
        self.leaves
            .insert(rest.keys.first()?.clone(), Arc::new(rest));
        None
    }

    pub(super) fn remove(&mut self, key: &K) -> Option<SharedInstance> {
        let position = self.leaves.get_prev(key)?.1.keys.binary_search(key).ok()?;
        let (start, leaf) = self.leaves.get_prev_mut(key)?;
        let (keys, rows) = Leaf::for_writing(leaf);
        keys.remove(position);
        let row = rows.remove(position);
        if rows.is_empty() {
            let start = start.clone();
            self.leaves.remove(&start);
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
        let mut blocks = Blocks::default();
        for number in (1..=128).chain((1_000..2_000).rev()) {
            blocks.insert(Key::Integer(number), Arc::new(Record::default()));
        }
        assert!(blocks.from(None).count() < 20);
    }

    #[test]
    fn blocks_hold_what_a_set_does_and_leave_earlier_states_alone() {
        let (mut blocks, mut expected, mut states) =
            (Blocks::default(), BTreeSet::new(), Vec::new());
        let scattered = (0..6_000).map(|step: i64| (step * 7_919 % 1_500, step % 3 > 0));
        let drained = (0..900).map(|number| (number, false));
        for (step, (number, adds)) in scattered
            .chain(drained)
            .chain((-300..1_900).rev().map(|number| (number, true)))
            .enumerate()
        {
            let key = Key::Integer(number);
            match adds {
                true => assert_eq!(
                    blocks
                        .insert(key.clone(), Arc::new(Record::default()))
                        .is_none(),
                    expected.insert(key.clone())
                ),
                false => assert_eq!(blocks.remove(&key).is_some(), expected.remove(&key)),
            }
            assert_eq!(blocks.get(&key).is_some(), adds);
            states.extend((step % 200 == 0).then(|| (blocks.clone(), expected.clone())));
        }
        for (blocks, expected) in states {
            assert!(blocks.from(None).flat_map(|leaf| &leaf.keys).eq(&expected));
            assert!(
                blocks
                    .down_from(None)
                    .flat_map(|leaf| leaf.keys.iter().rev())
                    .eq(expected.iter().rev())
            );
            assert!(
                blocks
                    .from(None)
                    .all(|leaf| (1..=Block::SIZE).contains(&leaf.block.rows.len()))
            );
            assert_eq!(blocks.len(), expected.len());
        }
    }
}
