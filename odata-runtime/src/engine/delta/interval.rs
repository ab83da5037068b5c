//! One page of the changes between two states of the data.

use std::collections::{BTreeMap, BTreeSet};

use super::affected::Affected;
use super::compare::{Comparer, LooksAlike};
use super::{DeltaReader, TrackedQuery};
use crate::backend::Overlay;
use crate::engine::data::{DeltaState, ResultNode, ResultSet};
use crate::engine::request::Session;
use crate::error::Result;
use crate::model::SetId;
use crate::plan::{Cursor, Projection};
use crate::value::Key;

/// The fewest and the most members that are expanded and compared at a time.
const SMALLEST_BATCH: usize = 64;
const LARGEST_BATCH: usize = 1_024;

/// Two states of the data, and what has been written between them.
pub(crate) struct Interval {
    pub(super) before: Session,
    pub(super) after: Session,
    pub(super) written: Overlay,
}

impl Interval {
    /// The first `size` members after the cursor that differ, in key order.
    pub(crate) async fn delta(
        &self,
        tracked: TrackedQuery<'_>,
        cursor: Option<&Cursor>,
        size: usize,
        looks_alike: LooksAlike<'_>,
    ) -> Result<ResultSet> {
        let model = self.after.model();
        let projection = &tracked.plan.projection;
        let start = cursor.map(|cursor| Key::new(cursor.values.clone()));
        let mut nodes = self
            .changed_members(
                tracked,
                start.as_ref(),
                size,
                Comparer { model, looks_alike },
            )
            .await?;
        nodes.sort_by_cached_key(|node| model.entity_identity(&node.value));
        let has_more = nodes.len() > size;
        nodes.truncate(size);
        let next = nodes
            .last()
            .filter(|_| has_more)
            .map(|last| Cursor::new(model.entity_identity(&last.value).parts(), 0));
        if tracked.is_flat {
            self.add_lost_links(nodes.iter_mut().collect(), projection, 0)
                .await?;
        }
        self.mark_deleted(&mut nodes, tracked.dependencies.set, projection)
            .await?;
        Ok(ResultSet {
            nodes,
            next,
            count: None,
            is_delta: true,
        })
    }

    /// The members after `start` that differ. The search ends once it has more than `size`.
    async fn changed_members(
        &self,
        tracked: TrackedQuery<'_>,
        start: Option<&Key>,
        size: usize,
        comparer: Comparer<'_>,
    ) -> Result<Vec<ResultNode>> {
        let before = DeltaReader::new(&self.before);
        let after = DeltaReader::new(&self.after);
        let projection = &tracked.plan.projection;
        let is_ahead = |key: &Key| start.is_none_or(|start| key > start);
        let batch_size = size.saturating_add(1).clamp(SMALLEST_BATCH, LARGEST_BATCH);
        let candidates: Option<Vec<_>> = match self.affected(tracked).await? {
            Affected::Keys(keys) => Some(keys.into_iter().filter(is_ahead).collect()),
            Affected::All => None,
        };
        let reads: Vec<Option<&[Key]>> = match &candidates {
            Some(keys) => keys.chunks(batch_size).map(Some).collect(),
            None => vec![None],
        };
        let mut changed = Vec::new();
        for keys in reads {
            let mut old = before.members_by_key(tracked, keys).await?;
            let mut new = after.members_by_key(tracked, keys).await?;
            let keys: BTreeSet<_> = old
                .keys()
                .chain(new.keys())
                .filter(|key| is_ahead(key))
                .cloned()
                .collect();
            for batch in Vec::from_iter(keys).chunks(batch_size) {
                self.after.checkpoint().await?;
                let old_members = batch.iter().filter_map(|key| old.remove(key)).collect();
                let new_members = batch.iter().filter_map(|key| new.remove(key)).collect();
                let old_nodes = before.reader().expand(old_members, projection, 0).await?;
                let new_nodes = after.reader().expand(new_members, projection, 0).await?;
                changed.extend(comparer.changed_entities(old_nodes, new_nodes, projection));
                self.after
                    .limits()
                    .held_rows
                    .check(changed.len(), "The number of changes")?;
                if changed.len() > size {
                    return Ok(changed);
                }
            }
        }
        Ok(changed)
    }

    /// Tells the entities that are deleted from those that have only left a collection. One that
    /// the caller can no longer see must look deleted.
    async fn mark_deleted(
        &self,
        nodes: &mut [ResultNode],
        set: SetId,
        projection: &Projection,
    ) -> Result<()> {
        let model = self.after.model();
        let mut removed = BTreeMap::new();
        gather_removed(nodes, Some(set), projection, &mut removed);
        for (set, nodes) in removed {
            let keys = nodes
                .iter()
                .map(|node| model.entity_identity(&node.value))
                .collect();
            let remaining = DeltaReader::new(&self.after).readable(set, keys).await?;
            let remaining: BTreeSet<_> = remaining
                .iter()
                .map(|entity| model.entity_identity(entity))
                .collect();
            for node in nodes {
                if !remaining.contains(&model.entity_identity(&node.value)) {
                    node.delta_state = DeltaState::Deleted;
                }
            }
        }
        Ok(())
    }
}

/// Gathers, by set, the nodes at any depth that have been removed from their collections.
fn gather_removed<'a>(
    nodes: &'a mut [ResultNode],
    set: Option<SetId>,
    projection: &Projection,
    removed: &mut BTreeMap<SetId, Vec<&'a mut ResultNode>>,
) {
    for node in nodes {
        if node.delta_state == DeltaState::Removed
            && let Some(set) = set
        {
            removed.entry(set).or_default().push(node);
            continue;
        }
        for (child, result) in projection.nested.iter().zip(&mut node.children) {
            let set = child
                .navigation()
                .and_then(|navigation| navigation.route.target_set());
            gather_removed(&mut result.nodes, set, &child.projection, removed);
        }
    }
}
