//! Finds the links that an expanded entity has lost while it moved to another parent.
//!
//! A nested delta shows such an entity whole. A flat one only adds and removes links, so a client
//! that has had the entity under its former parent would keep the old links.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::future::BoxFuture;

use super::compare::state_after_leaving;
use super::{DeltaReader, Interval};
use crate::engine::data::{DeltaState, ResultNode};
use crate::error::Result;
use crate::model::SetId;
use crate::plan::Projection;

impl Interval {
    /// `depth` is the number of levels above the nodes.
    pub(super) fn add_lost_links<'a>(
        &'a self,
        mut nodes: Vec<&'a mut ResultNode>,
        projection: &'a Projection,
        depth: usize,
    ) -> BoxFuture<'a, Result<()>> {
        Box::pin(async move {
            for (position, child) in projection.nested.iter().enumerate() {
                let below = &child.projection;
                let expands_further = below
                    .nested
                    .iter()
                    .any(|grandchild| grandchild.navigation().is_some());
                let Some(navigation) = child.navigation().filter(|_| expands_further) else {
                    continue;
                };
                let results = nodes
                    .iter_mut()
                    .filter_map(|node| node.children.get_mut(position));
                let mut members: Vec<_> = results.flat_map(|result| &mut result.nodes).collect();
                if !below.is_correlated()
                    && let Some(set) = navigation.route.target_set()
                {
                    self.compare_with_past(&mut members, set, below, depth + 1)
                        .await?;
                }
                self.add_lost_links(members, below, depth + 1).await?;
            }
            Ok(())
        })
    }

    /// Adds to each entity that is new under its parent the related entities that it no longer has.
    async fn compare_with_past(
        &self,
        nodes: &mut [&mut ResultNode],
        set: SetId,
        projection: &Projection,
        depth: usize,
    ) -> Result<()> {
        let before = DeltaReader::new(&self.before);
        let identity = |node: &ResultNode| before.model.entity_identity(&node.value);
        let arrived: Vec<_> = nodes
            .iter_mut()
            .filter(|node| node.delta_state == DeltaState::New)
            .collect();
        let keys = arrived.iter().map(|node| identity(node)).collect();
        let past = before
            .reader()
            .expand(before.readable(set, keys).await?, projection, depth)
            .await?;
        let past: BTreeMap<_, _> = past.iter().map(|node| (identity(node), node)).collect();
        for node in arrived {
            let Some(old) = past.get(&identity(node)) else {
                continue;
            };
            for ((child, old), new) in projection
                .nested
                .iter()
                .zip(&old.children)
                .zip(&mut node.children)
            {
                if child.navigation().is_none() {
                    continue;
                }
                let kept: BTreeSet<_> = new.nodes.iter().map(identity).collect();
                let lost = old
                    .nodes
                    .iter()
                    .filter(|member| !kept.contains(&identity(member)));
                let delta_state = state_after_leaving(child);
                new.nodes.splice(
                    ..0,
                    lost.map(|member| ResultNode {
                        children: Vec::new(),
                        delta_state,
                        ..member.clone()
                    }),
                );
            }
        }
        Ok(())
    }
}
