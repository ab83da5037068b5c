//! Another state of the data, given by where it differs from the state that a transaction reads.

use std::collections::BTreeMap;

use imbl::{OrdMap, OrdSet};

use crate::backend::contract::Link;
use crate::backend::{EntityTable, LinkPairs};
use crate::model::{DataSet, LinkTableId, Lookup, Model, SetId};
use crate::value::{Key, SharedInstance};

/// How one entity or one link is at some time.
#[derive(Clone)]
pub(crate) enum RowImage {
    Entity {
        set: SetId,
        key: Key,
        /// `None` if no entity has the key at that time.
        entity: Option<SharedInstance>,
    },
    Link {
        id: LinkTableId,
        link: Link,
        exists: bool,
    },
}

impl RowImage {
    pub(crate) fn data_set(&self) -> DataSet {
        match self {
            Self::Entity { set, .. } => DataSet::Set(*set),
            Self::Link { id, .. } => DataSet::Links(*id),
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Overlay {
    sets: BTreeMap<SetId, SetOverlay>,
    /// For each link that differs, whether it exists.
    links: BTreeMap<LinkTableId, OrdMap<Link, bool>>,
}

#[derive(Clone)]
struct SetOverlay {
    /// The keys whose stored entities do not count.
    covered: OrdSet<Key>,
    /// The entities that have those keys instead. A key that has none is deleted.
    entities: EntityTable,
}

impl Overlay {
    /// Adds images. Of two images of the same entity or link, the later one counts.
    pub(crate) fn with(
        mut self,
        model: &Model,
        images: impl IntoIterator<Item = RowImage>,
    ) -> Self {
        for image in images {
            match image {
                RowImage::Entity { set, key, entity } => {
                    let overlay = self.sets.entry(set).or_insert_with(|| SetOverlay {
                        covered: OrdSet::new(),
                        entities: EntityTable::of(model, set, []),
                    });
                    match entity {
                        Some(entity) => overlay.entities.put(model, set, entity),
                        None => overlay.entities.remove(model, set, &key),
                    }
                    overlay.covered.insert(key);
                }
                RowImage::Link { id, link, exists } => {
                    self.links.entry(id).or_default().insert(link, exists);
                }
            }
        }
        self
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.sets.is_empty() && self.links.is_empty()
    }

    /// Whether it has an image of anything in a data set.
    pub(crate) fn touches(&self, data_set: DataSet) -> bool {
        match data_set {
            DataSet::Set(set) => self.sets.contains_key(&set),
            DataSet::Links(id) => self.links.contains_key(&id),
        }
    }

    /// The keys of a set for which it has images.
    pub(crate) fn keys(&self, set: SetId) -> impl Iterator<Item = &Key> {
        self.sets
            .get(&set)
            .into_iter()
            .flat_map(|overlay| &overlay.covered)
    }

    /// The links of a relationship for which it has images.
    pub(crate) fn links(&self, id: LinkTableId) -> impl Iterator<Item = &Link> {
        self.links.get(&id).into_iter().flat_map(OrdMap::keys)
    }

    /// The entities that it has for a set.
    pub(super) fn entities(&self, set: SetId) -> impl Iterator<Item = &SharedInstance> {
        self.sets
            .get(&set)
            .into_iter()
            .flat_map(|overlay| overlay.entities.entities_after(None))
    }

    /// Removes the stored entities that it replaces or deletes.
    pub(super) fn remove_covered(
        &self,
        model: &Model,
        set: SetId,
        stored: &mut Vec<SharedInstance>,
    ) {
        if let Some(overlay) = self.sets.get(&set) {
            stored.retain(|entity| {
                !overlay
                    .covered
                    .contains(&Key::from_fields(&**entity, model.key_fields(set)))
            });
        }
    }

    pub(super) fn apply_to_table(
        &self,
        model: &Model,
        set: SetId,
        stored: &EntityTable,
    ) -> EntityTable {
        let mut table = stored.clone();
        for key in self.keys(set) {
            table.remove(model, set, key);
        }
        for entity in self.entities(set) {
            table.put(model, set, entity.clone());
        }
        table
    }

    /// Corrects what a lookup has found for each of `values`.
    pub(super) fn apply_to_lookup(
        &self,
        model: &Model,
        set: SetId,
        lookup: Lookup,
        values: &[Key],
        found: &mut [Vec<SharedInstance>],
    ) {
        let Some(overlay) = self.sets.get(&set) else {
            return;
        };
        for (value, entities) in values.iter().zip(found) {
            self.remove_covered(model, set, entities);
            entities.extend(overlay.entities.find(lookup, value).into_iter().cloned());
            entities
                .sort_by_cached_key(|entity| Key::from_fields(&**entity, model.key_fields(set)));
        }
    }

    pub(super) fn apply_to_links(&self, id: LinkTableId, stored: &LinkPairs) -> LinkPairs {
        let mut links = stored.clone();
        for (link, exists) in self.links.get(&id).into_iter().flatten() {
            if *exists {
                links.add(link.clone());
            } else {
                links.remove(link.clone());
            }
        }
        links
    }
}
