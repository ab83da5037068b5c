//! The links of a relationship that has no foreign key, in memory.

use imbl::OrdSet;

use crate::backend::contract::Link;
use crate::model::Direction;
use crate::value::Key;

/// The links of one relationship. Each is kept twice, so that it can be followed from either end.
#[derive(Clone, Default)]
pub(crate) struct LinkPairs {
    /// Each link as its source and its target.
    forward: OrdSet<(Key, Key)>,
    /// Each link as its target and its source.
    backward: OrdSet<(Key, Key)>,
}

impl LinkPairs {
    /// The keys that the links lead to from `start`, in order.
    pub(crate) fn ends(&self, direction: Direction, start: &Key) -> Vec<&Key> {
        let pairs = match direction {
            Direction::Forward => &self.forward,
            Direction::Backward => &self.backward,
        };
        let from_start = pairs.range((start.clone(), Key::lowest())..);
        from_start
            .take_while(|(key, _)| key == start)
            .map(|(_, end)| end)
            .collect()
    }

    /// Whether a link leads from `start` to `end`.
    pub(crate) fn has(&self, direction: Direction, start: &Key, end: &Key) -> bool {
        let Link { source, target } = Link::followed(direction, start, end);
        self.forward.contains(&(source, target))
    }

    pub(in crate::backend) fn add(&mut self, Link { source, target }: Link) {
        self.forward.insert((source.clone(), target.clone()));
        self.backward.insert((target, source));
    }

    pub(in crate::backend) fn remove(&mut self, Link { source, target }: Link) {
        let pair = (source, target);
        self.forward.remove(&pair);
        let (source, target) = pair;
        self.backward.remove(&(target, source));
    }
}
