//! Another state of the data, given by where it differs from the one that a transaction reads.

use std::collections::BTreeMap;

use imbl::{OrdMap, OrdSet};

use super::{EntityTable, LinkPairs};
use crate::model::{DataSet, LinkId, Lookup, Model, SetId};
use crate::value::{Key, SharedInstance};

/// How one entity or link is at some time.
#[derive(Clone)]
pub(crate) enum RowImage {
    Entity(SetId, Key, Option<SharedInstance>),
    /// The source, the target, and whether they are linked.
    Link(LinkId, Key, Key, bool),
}

impl RowImage {
    pub(crate) fn data_set(&self) -> DataSet {
        match self {
            Self::Entity(set, ..) => DataSet::Set(*set),
            Self::Link(links, ..) => DataSet::Links(*links),
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Overlay {
    /// The keys that it knows of, and those of their entities that exist.
    sets: BTreeMap<SetId, (OrdSet<Key>, EntityTable)>,
    links: BTreeMap<LinkId, OrdMap<(Key, Key), bool>>,
}

impl Overlay {
    /// Of two facts about one thing, the later counts.
    pub(crate) fn with(mut self, model: &Model, facts: impl IntoIterator<Item = RowImage>) -> Self {
        for fact in facts {
            match fact {
                RowImage::Entity(set, key, row) => {
                    let (keys, rows) = self
                        .sets
                        .entry(set)
                        .or_insert_with(|| (OrdSet::new(), EntityTable::of(model, set, [])));
                    match row {
                        Some(row) => rows.put(model, set, row),
                        None => rows.remove(model, set, &key),
                    }
                    keys.insert(key);
                }
                RowImage::Link(id, source, target, linked) => {
                    self.links
                        .entry(id)
                        .or_default()
                        .insert((source, target), linked);
                }
            }
        }
        self
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.sets.is_empty() && self.links.is_empty()
    }

    pub(crate) fn touches(&self, holding: DataSet) -> bool {
        match holding {
            DataSet::Set(set) => self.sets.contains_key(&set),
            DataSet::Links(links) => self.links.contains_key(&links),
        }
    }

    pub(crate) fn keys(&self, set: SetId) -> impl Iterator<Item = &Key> {
        self.sets.get(&set).into_iter().flat_map(|(keys, _)| keys)
    }

    pub(crate) fn pairs(&self, id: LinkId) -> impl Iterator<Item = &(Key, Key)> {
        self.links.get(&id).into_iter().flat_map(OrdMap::keys)
    }

    pub(super) fn table(&self, model: &Model, set: SetId, table: &EntityTable) -> EntityTable {
        let mut table = table.clone();
        if let Some((keys, rows)) = self.sets.get(&set) {
            keys.iter().for_each(|key| table.remove(model, set, key));
            rows.rows(None)
                .for_each(|row| table.put(model, set, row.clone()));
        }
        table
    }

    /// Corrects what a lookup has found for each of some values.
    pub(super) fn correct(
        &self,
        model: &Model,
        set: SetId,
        lookup: Lookup,
        values: &[Key],
        found: &mut [Vec<SharedInstance>],
    ) {
        let Some((keys, rows)) = self.sets.get(&set) else {
            return;
        };
        let key = |row: &SharedInstance| Key::of(&**row, model.key_of(set));
        for (values, found) in values.iter().zip(found) {
            found.retain(|row| !keys.contains(&key(row)));
            found.extend(rows.find(lookup, values).into_iter().cloned());
            found.sort_by_cached_key(key);
        }
    }

    pub(super) fn links(&self, id: LinkId, links: &LinkPairs) -> LinkPairs {
        let mut links = links.clone();
        for ((source, target), linked) in self.links.get(&id).into_iter().flatten() {
            match linked {
                true => links.add(source.clone(), target.clone()),
                false => links.remove((source.clone(), target.clone())),
            }
        }
        links
    }
}
