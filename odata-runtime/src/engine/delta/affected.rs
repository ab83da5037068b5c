//! Follows `$expand` backwards, from what has been written to the members that may show it.

use std::collections::BTreeSet;

use futures_util::future::BoxFuture;

use super::{Interval, TrackedQuery};
use crate::backend::LinkFilter;
use crate::error::Result;
use crate::model::Direction;
use crate::model::{DataSet, LinkTableId, Lookup, NavigationRoute, SetId};
use crate::plan::{BoundNavigation, Projection};
use crate::store::Lock;
use crate::value::Key;

/// The entities of a set that may look different now.
pub(super) enum Affected {
    Keys(BTreeSet<Key>),
    All,
}

impl Affected {
    fn none() -> Self {
        Self::Keys(BTreeSet::new())
    }
}

impl Interval {
    pub(super) async fn affected(&self, tracked: TrackedQuery<'_>) -> Result<Affected> {
        let dependencies = tracked.dependencies;
        let is_written = |data_sets: &BTreeSet<DataSet>| {
            data_sets
                .iter()
                .any(|data_set| self.written.touches(*data_set))
        };
        if !is_written(&dependencies.all) {
            return Ok(Affected::none());
        }
        if is_written(&dependencies.consulted) || tracked.resource.source().is_some() {
            return Ok(Affected::All);
        }
        self.affected_in(dependencies.set, &tracked.plan.projection)
            .await
    }

    /// The entities of a set that have been written, or from which something written is expanded.
    fn affected_in<'a>(
        &'a self,
        set: SetId,
        projection: &'a Projection,
    ) -> BoxFuture<'a, Result<Affected>> {
        Box::pin(async move {
            let mut keys: BTreeSet<_> = self.written.keys(set).cloned().collect();
            for child in &projection.nested {
                let Some(navigation) = child.navigation() else {
                    continue;
                };
                let parents = match navigation.route.target_set() {
                    Some(target_set) => {
                        match self.affected_in(target_set, &child.projection).await? {
                            Affected::Keys(targets) => {
                                self.parents(set, navigation, &Vec::from_iter(targets))
                                    .await?
                            }
                            Affected::All => Affected::All,
                        }
                    }
                    // No index leads back to the container of an entity.
                    None if self.expands_written(&child.projection) => Affected::All,
                    None => Affected::none(),
                };
                match parents {
                    Affected::Keys(parents) => keys.extend(parents),
                    Affected::All => return Ok(Affected::All),
                }
            }
            Ok(Affected::Keys(keys))
        })
    }

    /// Whether a projection expands, at any depth, a set or links that have been written.
    fn expands_written(&self, projection: &Projection) -> bool {
        let is_written = |navigation: &BoundNavigation| {
            navigation
                .route
                .data_sets()
                .any(|data_set| self.written.touches(data_set))
        };
        projection.nested.iter().any(|child| {
            child.navigation().is_some_and(is_written) || self.expands_written(&child.projection)
        })
    }

    /// The entities of a set from which a navigation property leads, or has led, to one of the
    /// targets.
    async fn parents(
        &self,
        set: SetId,
        navigation: &BoundNavigation,
        targets: &[Key],
    ) -> Result<Affected> {
        let model = self.after.model();
        match navigation.route {
            NavigationRoute::Linked {
                links, direction, ..
            } => self
                .linked_parents(links, direction, targets)
                .await
                .map(Affected::Keys),
            _ if targets.is_empty() => Ok(Affected::none()),
            // The parents are the dependents of the targets.
            NavigationRoute::Matching {
                ref fields,
                lookup: Lookup::Key,
                ..
            } => {
                let Some(lookup) =
                    model.find_lookup(set, model[navigation.navigation].owner, fields)
                else {
                    return Ok(Affected::All);
                };
                let rows = self
                    .after
                    .find_rows(set, lookup, targets, Lock::None)
                    .await?;
                Ok(Affected::Keys(
                    rows.iter()
                        .flatten()
                        .map(|row| Key::from_fields(&**row, model.key_fields(set)))
                        .collect(),
                ))
            }
            NavigationRoute::Matching {
                set: target_set,
                lookup,
                ..
            } => self
                .principals(target_set, lookup, targets)
                .await
                .map(Affected::Keys),
            NavigationRoute::Contained { .. } => Ok(Affected::All),
        }
    }

    /// The entities that are linked to one of the targets, and those whose links have changed.
    async fn linked_parents(
        &self,
        id: LinkTableId,
        direction: Direction,
        targets: &[Key],
    ) -> Result<BTreeSet<Key>> {
        let starts = self.written.links(id).map(|link| match direction {
            Direction::Forward => link.source.clone(),
            Direction::Backward => link.target.clone(),
        });
        let mut keys: BTreeSet<_> = starts.collect();
        if !targets.is_empty() {
            let back = direction.reversed();
            let links = self
                .after
                .transaction()
                .links(id, LinkFilter::From(back, targets))
                .await?;
            keys.extend(
                targets
                    .iter()
                    .flat_map(|target| links.ends(back, target))
                    .cloned(),
            );
        }
        Ok(keys)
    }

    /// The keys that some dependents refer to in either state. `foreign_key` is the index of the
    /// fields by which they refer.
    async fn principals(
        &self,
        set: SetId,
        foreign_key: Lookup,
        dependents: &[Key],
    ) -> Result<BTreeSet<Key>> {
        let model = self.after.model();
        let (owner, fields) = model.lookup_fields(set, foreign_key);
        let mut keys = BTreeSet::new();
        for state in [&self.before, &self.after] {
            let rows = state
                .find_rows(set, Lookup::Key, dependents, Lock::None)
                .await?;
            let rows = rows
                .iter()
                .flatten()
                .filter(|row| model.is_instance_of(&***row, owner));
            keys.extend(
                rows.map(|row| Key::from_fields(&**row, fields))
                    .filter(|key| !key.has_null()),
            );
        }
        Ok(keys)
    }
}
