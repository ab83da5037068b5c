//! Finds the links that an expanded entity has lost while it moved to another parent.
//!
//! A nested delta shows such an entity whole. A flat one only adds and removes links, so a client that has had the entity
//! under its former parent would keep the old ones.

use std::collections::{BTreeMap, BTreeSet};

use futures_util::future::BoxFuture;

use super::Interval;
use crate::engine::{DeltaState, ResultNode};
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
            for (position, child) in projection.children.iter().enumerate() {
                let below = &child.projection;
                let Some(link) = child
                    .link()
                    .filter(|_| below.children.iter().any(|own| own.link().is_some()))
                else {
                    continue;
                };
                let branches = nodes
                    .iter_mut()
                    .filter_map(|node| node.children.get_mut(position));
                let mut members: Vec<_> = branches.flat_map(|branch| &mut branch.nodes).collect();
                if let Some(set) = link.route.set().filter(|_| !below.is_correlated()) {
                    self.compare_with_past(&mut members, set, below, depth + 1)
                        .await?;
                }
                self.add_lost_links(members, below, depth + 1).await?;
            }
            Ok(())
        })
    }

    async fn compare_with_past(
        &self,
        nodes: &mut [&mut ResultNode],
        set: SetId,
        projection: &Projection,
        depth: usize,
    ) -> Result<()> {
        let (before, model) = (&self.before, self.before.model());
        let keys: BTreeSet<_> = nodes
            .iter()
            .filter(|node| node.delta_state == DeltaState::New)
            .map(|node| model.identity(&node.value))
            .collect();
        let entities = before.visible(set, &Vec::from_iter(keys)).await?;
        let past = before.present_at(entities, projection, depth).await?;
        let past: BTreeMap<_, _> = past
            .iter()
            .map(|node| (model.identity(&node.value), node))
            .collect();
        for node in nodes
            .iter_mut()
            .filter(|node| node.delta_state == DeltaState::New)
        {
            let Some(old) = past.get(&model.identity(&node.value)) else {
                continue;
            };
            let branches = projection
                .children
                .iter()
                .zip(&old.children)
                .zip(&mut node.children);
            for ((child, old), new) in branches.filter(|((child, _), _)| child.link().is_some()) {
                let kept: BTreeSet<_> = new
                    .nodes
                    .iter()
                    .map(|member| model.identity(&member.value))
                    .collect();
                let lost = old
                    .nodes
                    .iter()
                    .filter(|member| !kept.contains(&model.identity(&member.value)));
                new.nodes
                    .splice(..0, lost.map(|member| member.clone().removed_from(child)));
            }
        }
        Ok(())
    }
}
