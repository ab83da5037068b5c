//! Entities in key order, in blocks that states share. A write copies one block; a scan takes one at a time.

use std::ops::Bound;
use std::sync::{Arc, OnceLock};

use imbl::OrdMap;

use super::numbers::Numbers;
use super::texts::Texts;
use crate::value::{Key, Row};

/// A bit for each entity of a block.
pub(crate) type Bits = u128;

#[derive(Default)]
pub(crate) struct Block {
    pub(crate) keys: Vec<Key>,
    pub(crate) rows: Vec<Row>,
    /// By field, once a scan has asked for it.
    columns: OnceLock<Box<[Slot]>>,
}

type Slot = OnceLock<Option<Box<Column>>>;

/// One field of all the entities of a block.
pub(crate) enum Column {
    Numbers(Numbers),
    Texts(Texts),
}

impl Clone for Block {
    /// A block is copied to be changed, so it gets room for one more, and no columns.
    fn clone(&self) -> Self {
        fn roomy<T: Clone>(items: &[T]) -> Vec<T> {
            let mut copy = Vec::with_capacity(items.len() + 1);
            copy.extend_from_slice(items);
            copy
        }
        Self { keys: roomy(&self.keys), rows: roomy(&self.rows), columns: OnceLock::new() }
    }
}

impl Block {
    pub(crate) const SIZE: usize = Bits::BITS as usize;

    /// `fields` is the most fields that an entity has.
    pub(crate) fn column(&self, field: usize, fields: usize) -> Option<&Column> {
        let values = || self.rows.iter().map(|row| row.get(field));
        let make = || {
            Numbers::of(values()).map(Column::Numbers).or_else(|| Texts::of(values()).map(Column::Texts)).map(Box::new)
        };
        self.columns
            .get_or_init(|| (0..fields).map(|_| OnceLock::new()).collect())
            .get(field)?
            .get_or_init(make)
            .as_deref()
    }

    /// The position of the first key that is greater.
    pub(crate) fn after(&self, key: &Key) -> usize {
        self.keys.partition_point(|own| own <= key)
    }

    fn for_writing(block: &mut Arc<Self>) -> &mut Self {
        let block = Arc::make_mut(block);
        block.columns.take();
        block
    }
}

#[derive(Clone, Default)]
pub(super) struct Blocks {
    /// Each under a key that is at most its first, and greater than all before it. None is empty.
    blocks: OrdMap<Key, Arc<Block>>,
    len: usize,
}

impl Blocks {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn get(&self, key: &Key) -> Option<&Row> {
        let (_, block) = self.blocks.get_prev(key)?;
        block.rows.get(block.keys.binary_search(key).ok()?)
    }

    /// From the block on in which a key would be.
    pub(super) fn from(&self, key: Option<&Key>) -> impl Iterator<Item = &Block> + use<'_> {
        let start = key
            .and_then(|key| self.blocks.get_prev(key))
            .map_or(Bound::Unbounded, |(start, _)| Bound::Included(start.clone()));
        self.blocks.range((start, Bound::Unbounded)).map(|(_, block)| &**block)
    }

    /// Gives the entity that has had the key.
    pub(super) fn insert(&mut self, key: Key, row: Row) -> Option<Row> {
        let Some((_, block)) = self.blocks.get_prev_mut(&key) else {
            // The first block takes all lower keys from now on.
            self.blocks
                .insert(Key::lowest(), Arc::new(Block { keys: vec![key], rows: vec![row], columns: OnceLock::new() }));
            self.len += 1;
            return None;
        };
        let position = match block.keys.binary_search(&key) {
            Ok(position) => {
                return Block::for_writing(block).rows.get_mut(position).map(|own| std::mem::replace(own, row));
            }
            Err(position) => position,
        };
        self.len += 1;
        // Keys mostly grow, and blocks then stay full.
        let (keys, rows) = if position == Block::SIZE {
            (vec![key], vec![row])
        } else {
            let block = Block::for_writing(block);
            block.keys.insert(position, key);
            block.rows.insert(position, row);
            if block.rows.len() <= Block::SIZE {
                return None;
            }
            (block.keys.split_off(Block::SIZE / 2), block.rows.split_off(Block::SIZE / 2))
        };
        let start = keys.first()?.clone();
        self.blocks.insert(start, Arc::new(Block { keys, rows, columns: OnceLock::new() }));
        None
    }

    pub(super) fn remove(&mut self, key: &Key) -> Option<Row> {
        let position = self.blocks.get_prev(key)?.1.keys.binary_search(key).ok()?;
        let (start, block) = self.blocks.get_prev_mut(key)?;
        let block = Block::for_writing(block);
        block.keys.remove(position);
        let row = block.rows.remove(position);
        if block.rows.is_empty() {
            let start = start.clone();
            self.blocks.remove(&start);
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
    fn blocks_hold_what_a_set_does_and_leave_earlier_states_alone() {
        let (mut blocks, mut expected, mut states) = (Blocks::default(), BTreeSet::new(), Vec::new());
        let scattered = (0..6_000).map(|step: i64| (step * 7_919 % 1_500, step % 3 > 0));
        let drained = (0..900).map(|number| (number, false));
        for (step, (number, adds)) in
            scattered.chain(drained).chain((-300..1_900).rev().map(|number| (number, true))).enumerate()
        {
            let key = Key::Integer(number);
            match adds {
                true => assert_eq!(
                    blocks.insert(key.clone(), Arc::new(Record::default())).is_none(),
                    expected.insert(key.clone())
                ),
                false => assert_eq!(blocks.remove(&key).is_some(), expected.remove(&key)),
            }
            assert_eq!(blocks.get(&key).is_some(), adds);
            states.extend((step % 200 == 0).then(|| (blocks.clone(), expected.clone())));
        }
        for (blocks, expected) in states {
            assert!(blocks.from(None).flat_map(|block| &block.keys).eq(&expected));
            assert!(blocks.from(None).all(|block| (1..=Block::SIZE).contains(&block.rows.len())));
            assert_eq!(blocks.len(), expected.len());
        }
    }
}
