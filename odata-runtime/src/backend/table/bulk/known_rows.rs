//! The answers to lookups that stay true during a bulk write.
//!
//! A write that is held back changes only its own row. So it outdates only the answers that have
//! that row, or that are to get it.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::{Lookup, SetId};
use crate::store::Lock;
use crate::value::{Key, SharedInstance};

/// What is known of the key and of each index of every set. The key has no position.
#[derive(Default)]
pub(super) struct KnownRows(BTreeMap<(SetId, Option<usize>), KnownIndex>);

/// What is known of the entities that have certain values in a key or an index.
#[derive(Default)]
pub(super) struct KnownIndex {
    answers: BTreeMap<Key, KnownAnswer>,
    /// The values for which the store's answer is wrong until the queue has been sent.
    outdated: BTreeSet<Key>,
    /// Whether that may be so for any value.
    is_all_outdated: bool,
}

struct KnownAnswer {
    /// The entities in key order, each after its key. One that has left since is `None`.
    rows: Vec<(Key, Option<SharedInstance>)>,
    lock: Lock,
}

impl KnownRows {
    pub(super) fn index(&mut self, set: SetId, lookup: Lookup) -> &mut KnownIndex {
        let position = match lookup {
            Lookup::Key => None,
            Lookup::Index(position) => Some(position),
        };
        self.0.entry((set, position)).or_default()
    }

    pub(super) fn note_queue_sent(&mut self) {
        for index in self.0.values_mut() {
            index.outdated.clear();
            index.is_all_outdated = false;
        }
    }
}

impl KnownIndex {
    /// Whether it is known which entities have a value, and they are locked at least this strongly.
    pub(super) fn knows(&self, value: &Key, lock: Lock) -> bool {
        let answer = self.answers.get(value);
        answer.is_some_and(|answer| answer.lock.covers(lock))
    }

    /// The entities that are known to have a value, in key order.
    pub(super) fn rows(&self, value: &Key) -> Option<Vec<SharedInstance>> {
        let rows = self.answers.get(value)?.rows.iter();
        Some(rows.filter_map(|(_, row)| row.clone()).collect())
    }

    pub(super) fn is_outdated(&self, value: &Key) -> bool {
        self.is_all_outdated || self.outdated.contains(value)
    }

    /// Keeps the entities that have a value, each after its key and in key order.
    pub(super) fn keep(&mut self, value: Key, rows: &[(Key, SharedInstance)], lock: Lock) {
        let rows = rows
            .iter()
            .map(|(key, row)| (key.clone(), Some(row.clone())))
            .collect();
        self.answers.insert(value, KnownAnswer { rows, lock });
    }

    /// Notes that an entity which has a value, or is to get it, has been written.
    pub(super) fn outdate(&mut self, value: Key) {
        if !value.has_null() {
            self.answers.remove(&value);
            self.outdated.insert(value);
        }
    }

    /// Notes that an entity has been written whose stored value cannot be foreseen.
    pub(super) fn outdate_all(&mut self) {
        self.answers.clear();
        self.is_all_outdated = true;
    }

    /// Notes that the entity with this key no longer has a value.
    pub(super) fn remove(&mut self, value: Key, key: &Key) {
        if let Some(KnownAnswer { rows, .. }) = self.answers.get_mut(&value)
            && let Ok(position) = rows.binary_search_by(|(own, _)| own.cmp(key))
            && let Some((_, row)) = rows.get_mut(position)
        {
            *row = None;
        }
        if !value.has_null() {
            self.outdated.insert(value);
        }
    }
}
