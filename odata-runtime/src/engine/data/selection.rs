//! Collections before and after they are read.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::model::{NavigationRoute, SetId};
use crate::plan::{BoundNavigation, Cursor, GuardedSet, PathStep};
use crate::value::{Key, Value};

/// A collection that has not been read yet, so that a query on it can still be pushed down.
#[derive(Clone)]
pub(crate) struct Selection {
    pub(in crate::engine) source: SelectionSource,
    /// The row rules, casts and filters that narrow the source, in order.
    pub(in crate::engine) steps: Vec<PathStep>,
}

#[derive(Clone)]
pub(in crate::engine) enum SelectionSource {
    Set(SetId),
    /// The entities that a navigation property leads to from a value.
    Related(Arc<BoundNavigation>, Value<'static>),
    /// Members that are in memory already.
    Values(Vec<Value<'static>>),
}

impl Selection {
    /// Every entity of a set, whatever the caller's rules say.
    pub(in crate::engine) fn set(set: SetId) -> Self {
        Self {
            source: SelectionSource::Set(set),
            steps: Vec::new(),
        }
    }

    /// The entities of a set that its row rule admits.
    pub(in crate::engine) fn guarded(set: &GuardedSet) -> Self {
        let steps = set.rule.iter().cloned().map(PathStep::RowRule).collect();
        Self {
            source: SelectionSource::Set(set.set),
            steps,
        }
    }

    pub(in crate::engine) fn related(
        navigation: &Arc<BoundNavigation>,
        source: Value<'static>,
    ) -> Self {
        Self {
            source: SelectionSource::Related(navigation.clone(), source),
            steps: Vec::new(),
        }
    }

    pub(in crate::engine) fn values(values: Vec<Value<'static>>) -> Self {
        Self {
            source: SelectionSource::Values(values),
            steps: Vec::new(),
        }
    }

    /// The same steps, applied to these members in place of the source.
    pub(in crate::engine) fn over(&self, members: Vec<Value<'static>>) -> Self {
        Self {
            source: SelectionSource::Values(members),
            steps: self.steps.clone(),
        }
    }

    /// The values with which the members are looked up, if they are related to another value.
    pub(in crate::engine) fn parent_key(&self) -> Option<Key> {
        match &self.source {
            SelectionSource::Related(navigation, source) => {
                Some(navigation.route.lookup_key(source))
            }
            SelectionSource::Set(_) | SelectionSource::Values(_) => None,
        }
    }

    /// The set that the members come from, unless they are contained or in memory already.
    pub(in crate::engine) fn source_set(&self) -> Option<SetId> {
        match &self.source {
            SelectionSource::Set(set) => Some(*set),
            SelectionSource::Related(navigation, _) => navigation.route.target_set(),
            SelectionSource::Values(_) => None,
        }
    }
}

/// One page of the result of a query.
#[derive(Clone, Default)]
pub(in crate::engine) struct Page {
    pub(in crate::engine) members: Vec<Value<'static>>,
    /// How many members all pages have, if the query asks for that.
    pub(in crate::engine) count: Option<usize>,
    /// Where the next page starts, if there is one.
    pub(in crate::engine) next: Option<Cursor>,
}

/// What several sources are related to. Sources that refer to the same entities share a group.
pub(in crate::engine) struct RelatedGroups<T = Vec<Value<'static>>> {
    pub(in crate::engine) groups: Vec<T>,
    /// For each source, the position of its group.
    pub(in crate::engine) group_of_source: Vec<usize>,
}

impl<T> RelatedGroups<T> {
    /// One group for each source.
    pub(in crate::engine) fn separate(groups: Vec<T>) -> Self {
        Self {
            group_of_source: (0..groups.len()).collect(),
            groups,
        }
    }

    /// The group of each source, in the order of the sources.
    pub(in crate::engine) fn by_source(&self) -> impl Iterator<Item = Option<&T>> {
        self.group_of_source
            .iter()
            .map(|group| self.groups.get(*group))
    }
}

impl RelatedGroups<Key> {
    /// Groups sources by the values with which a route is followed from them.
    pub(in crate::engine) fn by_key(route: &NavigationRoute, sources: &[&Value<'static>]) -> Self {
        let mut positions = BTreeMap::new();
        let mut groups = Vec::new();
        let mut group_of_source = Vec::with_capacity(sources.len());
        for source in sources {
            let position = positions
                .entry(route.lookup_key(source))
                .or_insert_with_key(|key| {
                    groups.push(key.clone());
                    groups.len() - 1
                });
            group_of_source.push(*position);
        }
        Self {
            groups,
            group_of_source,
        }
    }
}

/// The position that an ordinal stands for in a collection. A negative ordinal counts from the end.
pub(in crate::engine) fn position_of(ordinal: i64, length: usize) -> Option<usize> {
    let distance = usize::try_from(ordinal.unsigned_abs()).ok()?;
    if ordinal < 0 {
        length.checked_sub(distance)
    } else {
        (distance < length).then_some(distance)
    }
}
