//! The links of one relationship as a bulk write has read and changed them.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::backend::LinkPairs;
use crate::backend::contract::Link;
use crate::model::Direction;
use crate::value::Key;

#[derive(Default)]
pub(super) struct KnownLinks {
    pairs: Arc<LinkPairs>,
    /// The sources, and the targets, all of whose links are among the pairs.
    sources: BTreeSet<Key>,
    targets: BTreeSet<Key>,
    /// The links that have been removed, and that the store may still have.
    removed: BTreeSet<Link>,
}

impl KnownLinks {
    pub(super) fn pairs(&self) -> Arc<LinkPairs> {
        self.pairs.clone()
    }

    /// Whether all the links are known that can be followed in this direction from an entity.
    pub(super) fn knows(&self, direction: Direction, start: &Key) -> bool {
        match direction {
            Direction::Forward => self.sources.contains(start),
            Direction::Backward => self.targets.contains(start),
        }
    }

    /// Keeps the ends of the links that the store has from an entity.
    pub(super) fn keep(&mut self, direction: Direction, start: &Key, ends: Vec<&Key>) {
        for end in ends {
            let link = Link::followed(direction, start, end);
            if !self.removed.contains(&link) {
                Arc::make_mut(&mut self.pairs).add(link);
            }
        }
        match direction {
            Direction::Forward => self.sources.insert(start.clone()),
            Direction::Backward => self.targets.insert(start.clone()),
        };
    }

    pub(super) fn add(&mut self, link: Link) {
        self.removed.remove(&link);
        Arc::make_mut(&mut self.pairs).add(link);
    }

    pub(super) fn remove(&mut self, link: Link) {
        self.removed.insert(link.clone());
        Arc::make_mut(&mut self.pairs).remove(link);
    }
}
