//! The changes of one transaction, for the history or for a snapshot that must see them.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use super::RowImage;
use crate::backend::contract::{EntityWrite, Link};
use crate::model::{DataSet, LinkTableId, Model};
use crate::store::Access;
use crate::support::sync::lock;

pub(crate) struct Journal {
    access: Access,
    changes: Mutex<Vec<RowChange>>,
    has_seeds: AtomicBool,
}

/// What one write has found, and what it has left.
#[derive(Clone)]
pub(crate) struct RowChange {
    pub(crate) before: RowImage,
    pub(crate) after: RowImage,
}

impl Journal {
    pub(in crate::backend) fn new(access: Access) -> Self {
        Self {
            access,
            changes: Mutex::default(),
            has_seeds: AtomicBool::new(false),
        }
    }

    /// Notes a change if its data set is tracked, or if the transaction journals all its writes.
    pub(in crate::backend) fn note(
        &self,
        model: &Model,
        data_set: DataSet,
        change: impl FnOnce() -> RowChange,
    ) {
        let is_tracked = model.tracks_changes(data_set) && !self.access.is_setup();
        if is_tracked || self.access.journals {
            lock(&self.changes).push(change());
        }
    }

    /// Notes that seeds have filled a tracked set. The history does not list them.
    pub(in crate::backend) fn note_seeds(&self) {
        self.has_seeds.store(true, Ordering::Relaxed);
    }

    pub(in crate::backend) fn has_seeds(&self) -> bool {
        self.has_seeds.load(Ordering::Relaxed)
    }

    pub(in crate::backend) fn len(&self) -> usize {
        lock(&self.changes).len()
    }

    /// Forgets all but the first changes, because the others have been undone.
    pub(in crate::backend) fn truncate(&self, length: usize) {
        lock(&self.changes).truncate(length);
    }

    pub(in crate::backend) fn changes(&self) -> Vec<RowChange> {
        lock(&self.changes).clone()
    }

    /// Empties the journal, and gives the changes that belong in the history.
    pub(in crate::backend) fn take_tracked(&self, model: &Model) -> Vec<RowChange> {
        let mut changes = std::mem::take(&mut *lock(&self.changes));
        changes.retain(|change| model.tracks_changes(change.before.data_set()));
        changes
    }
}

impl RowChange {
    pub(in crate::backend) fn of_entity(write: EntityWrite<'_>) -> Self {
        let image = |entity: Option<&crate::value::SharedInstance>| RowImage::Entity {
            set: write.set,
            key: write.key.clone(),
            entity: entity.cloned(),
        };
        Self {
            before: image(write.old),
            after: image(write.new),
        }
    }

    pub(in crate::backend) fn added_link(id: LinkTableId, link: &Link) -> Self {
        let image = |exists| RowImage::Link {
            id,
            link: link.clone(),
            exists,
        };
        Self {
            before: image(false),
            after: image(true),
        }
    }

    pub(in crate::backend) fn removed_link(id: LinkTableId, link: &Link) -> Self {
        let Self { before, after } = Self::added_link(id, link);
        Self {
            before: after,
            after: before,
        }
    }
}
