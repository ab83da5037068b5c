//! Fetches by key the related entities that an evaluation needs, so that it need not read the whole
//! of their table.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;

use super::passes::{Eval, Interruption};
use crate::engine::request::Session;
use crate::error::Result;
use crate::model::{Direction, LinkTableId, Lookup, SetId};
use crate::store::Lock;
use crate::support::sync::lock;
use crate::value::{Key, SharedInstance};

/// How often one evaluation fetches entities by key. One that needs more rounds than this reads
/// whole sets, since each round is a statement.
const MAX_ROUNDS: usize = 32;

/// How many keys of forgotten collections are remembered for each way to find them.
const MAX_FORGOTTEN_KEYS: usize = 10_000;

/// A way to find entities from the values of a key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Finder {
    Matching(SetId, Lookup),
    Linked(LinkTableId, Direction),
}

/// The entities that have been fetched by key, and the keys that the current pass has asked for.
#[derive(Default)]
pub(in crate::engine) struct RelatedEntities {
    found: Vec<(Finder, BTreeMap<Key, Vec<SharedInstance>>)>,
    wanted: Mutex<Vec<(Finder, BTreeSet<Key>)>>,
    rounds: usize,
    count: usize,
    /// Some of the keys whose collections have been fetched and forgotten.
    forgotten: Vec<(Finder, BTreeSet<Key>)>,
    /// Whether a collection has had to be fetched again, so that collections are better kept.
    has_refetched: bool,
}

impl RelatedEntities {
    /// Whether the entities of a set are to be fetched by key.
    pub(super) fn fetches_by_key(&self, session: &Session, set: SetId) -> bool {
        self.rounds < MAX_ROUNDS && session.transaction().tables(set).is_some()
    }

    /// How many entities are held.
    pub(in crate::engine) fn count(&self) -> usize {
        self.count
    }

    /// Ends the evaluation of one batch of a flow. The entities are forgotten, unless batches have
    /// turned out to share collections, which would otherwise be fetched again for each.
    pub(in crate::engine) fn end_batch(&mut self, session: &Session) {
        self.rounds = 0;
        if self.has_refetched && self.count <= session.limits().held_rows.value / 4 * 3 {
            return;
        }
        self.count = 0;
        for (finder, by_key) in std::mem::take(&mut self.found) {
            let collections = by_key
                .into_iter()
                .filter(|(_, entities)| entities.len() > 1);
            if let Some(keys) = entry(&mut self.forgotten, finder) {
                let room = MAX_FORGOTTEN_KEYS.saturating_sub(keys.len());
                keys.extend(collections.map(|(key, _)| key).take(room));
            }
        }
    }

    /// The entities for a key. A key that has not been looked up yet is noted, and interrupts the
    /// pass.
    pub(super) fn get(&self, finder: Finder, key: Key) -> Eval<&[SharedInstance]> {
        let found = self.found.iter().find(|(known, _)| *known == finder);
        if let Some(entities) = found.and_then(|(_, by_key)| by_key.get(&key)) {
            return Ok(entities);
        }
        if let Some(keys) = entry(&mut lock(&self.wanted), finder) {
            keys.insert(key);
        }
        Err(Interruption::NeedsPending)
    }

    /// Looks up the keys that the last pass has asked for.
    pub(super) async fn fetch_wanted(&mut self, session: &Session) -> Result<()> {
        let wanted = std::mem::take(&mut *lock(&self.wanted));
        self.rounds += usize::from(!wanted.is_empty());
        for (finder, keys) in wanted {
            let forgotten = entry(&mut self.forgotten, finder);
            self.has_refetched |= forgotten.is_some_and(|forgotten| !forgotten.is_disjoint(&keys));
            let keys = Vec::from_iter(keys);
            let entities = match finder {
                Finder::Matching(set, lookup) => {
                    session.find_rows(set, lookup, &keys, Lock::None).await?
                }
                Finder::Linked(links, direction) => {
                    let linked = session.linked_rows(links, direction, &keys, Lock::None);
                    linked.await?
                }
            };
            self.count += entities.iter().map(Vec::len).sum::<usize>();
            let subject = "The number of related entities that the service must hold";
            session.limits().held_rows.check(self.count, subject)?;
            if let Some(by_key) = entry(&mut self.found, finder) {
                by_key.extend(keys.into_iter().zip(entities));
            }
        }
        Ok(())
    }
}

/// The value that a list has for a finder. It is added if the list has none.
fn entry<T: Default>(list: &mut Vec<(Finder, T)>, finder: Finder) -> Option<&mut T> {
    if !list.iter().any(|(known, _)| *known == finder) {
        list.push((finder, T::default()));
    }
    let found = list.iter_mut().find(|(known, _)| *known == finder);
    found.map(|(_, value)| value)
}
