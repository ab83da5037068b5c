//! A run of stored entities that a scan handles at once. A subset of the entities is a [`Bitmap`]
//! with one bit for each position.

use crate::backend::{Bitmap, Block, BlockColumn, BlockRange, EntityTable};
use crate::value::{Instance, SharedInstance};

/// A column is built for a whole block, which does not pay off for fewer entities than this.
const MIN_ENTITIES_FOR_COLUMN: u32 = 16;

/// Entities in key order, at most as many as a block has.
#[derive(Clone, Copy)]
pub(super) enum EntityBatch<'a> {
    Block {
        block: &'a Block,
        /// The entities of the block that belong to the batch.
        included: Bitmap,
        /// The greatest number of fields that an entity of the table has.
        field_count: usize,
    },
    Single(&'a SharedInstance),
}

impl<'a> EntityBatch<'a> {
    pub(super) fn new(table: &EntityTable, (block, range): BlockRange<'a>) -> Self {
        Self::Block {
            block,
            included: lowest_bits(range.end) & !lowest_bits(range.start),
            field_count: table.max_fields(),
        }
    }

    /// The bitmap of all the entities of the batch.
    pub(super) fn all(self) -> Bitmap {
        match self {
            Self::Block { included, .. } => included,
            Self::Single(_) => 1,
        }
    }

    pub(super) fn row(self, position: usize) -> Option<&'a SharedInstance> {
        match self {
            Self::Block { block, .. } => block.rows.get(position),
            Self::Single(row) => Some(row),
        }
    }

    pub(super) fn rows(self, subset: Bitmap) -> impl Iterator<Item = &'a SharedInstance> {
        set_positions(subset).filter_map(move |position| self.row(position))
    }

    /// The values of a field as a column, or `None` if they must be read from each entity.
    pub(super) fn column(self, field: usize) -> Option<&'a BlockColumn> {
        match self {
            Self::Block {
                block,
                included,
                field_count,
            } if included.count_ones() >= MIN_ENTITIES_FOR_COLUMN => {
                block.column(field, field_count)
            }
            _ => None,
        }
    }

    /// The entities of a subset that pass a test, which is called for one entity at a time.
    pub(super) fn filter(
        self,
        subset: Bitmap,
        mut test: impl FnMut(&dyn Instance) -> bool,
    ) -> Bitmap {
        set_positions(subset).fold(0, |passed, position| {
            let passes = self.row(position).is_some_and(|row| test(&**row));
            passed | (Bitmap::from(passes) << position)
        })
    }
}

/// A bitmap in which the lowest `count` bits are set.
fn lowest_bits(count: usize) -> Bitmap {
    let clear_bits = Block::SIZE - count.min(Block::SIZE);
    Bitmap::MAX.checked_shr(clear_bits as u32).unwrap_or(0)
}

/// The positions of the bits that are set, in ascending order.
pub(super) fn set_positions(bitmap: Bitmap) -> impl Iterator<Item = usize> {
    let positions_in_half = |half: u64, offset: usize| {
        let non_zero = |bits: u64| (bits != 0).then_some(bits);
        // `bits & (bits - 1)` clears the lowest bit that is set.
        std::iter::successors(non_zero(half), move |bits| non_zero(bits & (bits - 1)))
            .map(move |bits| offset + bits.trailing_zeros() as usize)
    };
    positions_in_half(bitmap as u64, 0).chain(positions_in_half((bitmap >> 64) as u64, 64))
}
