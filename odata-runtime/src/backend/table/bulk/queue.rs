//! Sorts the writes that are held back into groups, each of which is one call to the store.
//!
//! A write joins the last group of its table and its kind, and so overtakes the groups after that
//! one. It never overtakes a write that it needs, such as the insert of its principal. Nor does an
//! update or a delete overtake a write of its table that could then take a unique value from it,
//! although the store would have refused that in the original order.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::store::{Batchable, Row, RowUpdate, Table};
use crate::value::{Key, Value};

/// The queue is sent once it has this many writes, or this many bytes of strings and binary values.
const MOST_WRITES: usize = 5_000;
const MOST_BYTES: usize = 8 << 20;

pub(in crate::backend::table) enum QueuedWrite {
    /// A new row. A column that is `None` is left to the store.
    Insert(Vec<Option<Value<'static>>>),
    Update(RowUpdate),
    /// The key of a row that is deleted.
    Delete(Row),
}

/// Writes of one kind to one table, in the order in which they were made.
pub(super) struct WriteGroup {
    pub(super) table: Arc<Table>,
    pub(super) kind: Batchable,
    pub(super) writes: Vec<QueuedWrite>,
}

#[derive(Default)]
pub(super) struct WriteQueue {
    groups: Vec<WriteGroup>,
    /// Where the last write to each row is, by the position of the row's table and by its key.
    places: BTreeMap<(usize, Key), QueuePlace>,
    writes: usize,
    bytes: usize,
}

#[derive(Clone, Copy)]
struct QueuePlace {
    group: usize,
    write: usize,
}

/// The row that a write is for.
pub(super) struct QueuedRow<'a> {
    pub(super) table: &'a Arc<Table>,
    pub(super) key: Key,
    pub(super) is_link: bool,
}

impl WriteQueue {
    pub(super) fn push(&mut self, row: QueuedRow<'_>, write: QueuedWrite) {
        self.bytes += write.bytes();
        let id = (row.table.position, row.key.clone());
        let earlier = self.places.get(&id).copied();
        if let QueuedWrite::Update((_, changes)) = &write
            && let Some(earlier) = earlier.and_then(|place| self.write_at(place))
            && earlier.absorb(changes)
        {
            return;
        }
        let first_group = earlier.map_or(0, |place| place.group + 1);
        let position = self.group_for(&row, write.kind(), first_group);
        if let Some(group) = self.groups.get_mut(position) {
            let place = QueuePlace {
                group: position,
                write: group.writes.len(),
            };
            self.places.insert(id, place);
            group.writes.push(write);
            self.writes += 1;
        }
    }

    pub(super) fn is_full(&self) -> bool {
        self.writes >= MOST_WRITES || self.bytes >= MOST_BYTES
    }

    /// Empties the queue, and gives its groups in the order in which they must be sent.
    pub(super) fn take_groups(&mut self) -> Vec<WriteGroup> {
        std::mem::take(self).groups
    }

    fn write_at(&mut self, place: QueuePlace) -> Option<&mut QueuedWrite> {
        self.groups
            .get_mut(place.group)?
            .writes
            .get_mut(place.write)
    }

    /// The position of the group that a write joins, which is `first` or later. It may be new.
    fn group_for(&mut self, row: &QueuedRow<'_>, kind: Batchable, first: usize) -> usize {
        for (position, group) in self.groups.iter().enumerate().skip(first).rev() {
            if group.table.position == row.table.position && group.kind == kind {
                return position;
            }
            if group.must_precede(row, kind) {
                break;
            }
        }
        self.groups.push(WriteGroup {
            table: row.table.clone(),
            kind,
            writes: Vec::new(),
        });
        self.groups.len() - 1
    }
}

impl WriteGroup {
    /// Whether a later write of this kind must not overtake the group.
    fn must_precede(&self, row: &QueuedRow<'_>, kind: Batchable) -> bool {
        use Batchable::{Deletes, Inserts, Updates};
        let refers_to = |dependent: &Table, principal: &Table| {
            let mut keys = dependent.foreign_keys.iter();
            keys.any(|key| key.target == principal.position)
        };
        let is_same_table = self.table.position == row.table.position;
        match (self.kind, kind) {
            // A link that can be the only one of its entity is inserted after the former is gone.
            (earlier, _) if is_same_table && row.is_link => earlier == Deletes,
            (Inserts, _) | (Updates, Deletes) if is_same_table => true,
            (Inserts, Inserts | Updates) => refers_to(row.table, &self.table),
            (_, Deletes) => refers_to(&self.table, row.table),
            _ => false,
        }
    }
}

impl QueuedWrite {
    pub(super) fn kind(&self) -> Batchable {
        match self {
            Self::Insert(_) => Batchable::Inserts,
            Self::Update(_) => Batchable::Updates,
            Self::Delete(_) => Batchable::Deletes,
        }
    }

    /// Makes a later update of the same row a part of this write, if this write leaves a row. Only
    /// a new version is written to a row without reading it, and so without sending the queue.
    fn absorb(&mut self, changes: &[(usize, Value<'static>)]) -> bool {
        for (column, value) in changes {
            match self {
                Self::Insert(row) => {
                    if let Some(cell) = row.get_mut(*column) {
                        *cell = Some(value.clone());
                    }
                }
                Self::Update((_, own)) => {
                    own.retain(|(changed, _)| changed != column);
                    own.push((*column, value.clone()));
                }
                Self::Delete(_) => return false,
            }
        }
        true
    }

    fn bytes(&self) -> usize {
        let size = |value: &Value<'_>| match value {
            Value::String(text) => text.len(),
            Value::Binary(bytes) => bytes.len(),
            _ => 0,
        };
        match self {
            Self::Insert(row) => row.iter().flatten().map(size).sum(),
            Self::Update((_, changes)) => changes.iter().map(|(_, value)| size(value)).sum(),
            Self::Delete(key) => key.iter().map(size).sum(),
        }
    }
}
