//! Follows `$expand` backwards, from what has been written to the members that may show it.

use std::collections::BTreeSet;

use futures_util::future::BoxFuture;

use super::{Interval, TrackedQuery};
use crate::error::Result;
use crate::model::{DataSet, Lookup, Route, SetId};
use crate::plan::{BoundNavigation, Projection};
use crate::store::Lock;
use crate::value::Key;

/// Keys of a set. `None` stands for all of them.
type Affected = Option<BTreeSet<Key>>;

impl Interval {
    pub(super) async fn affected(
        &self,
        TrackedQuery {
            footprint,
            reading,
            resource,
            ..
        }: TrackedQuery<'_>,
    ) -> Result<Affected> {
        let is_written = |holdings: &BTreeSet<DataSet>| {
            holdings
                .iter()
                .any(|holding| self.written.touches(*holding))
        };
        if !is_written(&footprint.all) {
            return Ok(Some(BTreeSet::new()));
        }
        if is_written(&footprint.consulted) || resource.source().is_some() {
            return Ok(None);
        }
        self.in_set(footprint.set, &reading.projection).await
    }

    fn in_set<'a>(
        &'a self,
        set: SetId,
        projection: &'a Projection,
    ) -> BoxFuture<'a, Result<Affected>> {
        Box::pin(async move {
            let mut keys: BTreeSet<_> = self.written.keys(set).cloned().collect();
            for (link, below) in projection
                .children
                .iter()
                .filter_map(|child| Some((child.link()?, &child.projection)))
            {
                let parents = match link.route.set() {
                    Some(target) => match self.in_set(target, below).await? {
                        Some(targets) => self.parents(set, link, &Vec::from_iter(targets)).await?,
                        None => None,
                    },
                    // No index leads back to what contains an entity.
                    None => (!self.reaches_written(below)).then(BTreeSet::new),
                };
                let Some(parents) = parents else {
                    return Ok(None);
                };
                keys.extend(parents);
            }
            Ok(Some(keys))
        })
    }

    fn reaches_written(&self, projection: &Projection) -> bool {
        projection.children.iter().any(|child| {
            let is_written = |link: &BoundNavigation| {
                link.route
                    .data_sets()
                    .any(|holding| self.written.touches(holding))
            };
            child.link().is_some_and(is_written) || self.reaches_written(&child.projection)
        })
    }

    /// The entities of a set from which a link leads, or has led, to one of the targets, and those whose links changed.
    async fn parents(
        &self,
        set: SetId,
        link: &BoundNavigation,
        targets: &[Key],
    ) -> Result<Affected> {
        let (model, store) = (self.after.model(), self.after.store());
        match &link.route {
            Route::Linked {
                links, backward, ..
            } => {
                let near = |(source, target): &(Key, Key)| {
                    if *backward {
                        target.clone()
                    } else {
                        source.clone()
                    }
                };
                let mut keys: BTreeSet<_> = self.written.pairs(*links).map(near).collect();
                if !targets.is_empty() {
                    let known = store.links(*links, Some((!backward, targets))).await?;
                    keys.extend(
                        targets
                            .iter()
                            .flat_map(|target| known.ends(!backward, target))
                            .cloned(),
                    );
                }
                Ok(Some(keys))
            }
            _ if targets.is_empty() => Ok(Some(BTreeSet::new())),
            Route::Matching {
                fields,
                lookup: Lookup::Key,
                ..
            } => {
                let Some(lookup) = model.lookup(set, model[link.navigation].owner, fields) else {
                    return Ok(None);
                };
                let rows = store.find(set, lookup, targets, Lock::None).await?;
                Ok(Some(
                    rows.iter()
                        .flatten()
                        .map(|row| Key::of(&**row, model.key_of(set)))
                        .collect(),
                ))
            }
            Route::Matching {
                set: target,
                lookup,
                ..
            } => {
                let ((owner, foreign_key), mut keys) =
                    (model.lookup_fields(*target, *lookup), BTreeSet::new());
                for state in [&self.before, &self.after] {
                    let rows = state
                        .store()
                        .find(*target, Lookup::Key, targets, Lock::None)
                        .await?;
                    let holders = rows
                        .iter()
                        .flatten()
                        .filter(|row| model.is_instance(&***row, owner));
                    keys.extend(
                        holders
                            .map(|row| Key::of(&**row, foreign_key))
                            .filter(|key| !key.has_null()),
                    );
                }
                Ok(Some(keys))
            }
            Route::Contained { .. } => Ok(None),
        }
    }
}
