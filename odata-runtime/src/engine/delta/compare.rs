//! Reduces two results of one query to what differs.

use std::collections::{BTreeMap, BTreeSet};

use crate::engine::query::Selection;
use crate::engine::{DeltaState, ResultNode, ResultSet, Session};
use crate::error::Result;
use crate::model::{Model, SetId};
use crate::plan::{ExpandForm, NestedProjection, Projection};

use crate::value::{Key, Record, Value};

/// Whether a client sees the same of two entities, apart from what they are related to.
pub(crate) type Alike<'a> = &'a (dyn Fn(&ResultNode, &ResultNode, &Projection) -> bool + Sync);

pub(super) fn members(
    model: &Model,
    old: Vec<ResultNode>,
    new: Vec<ResultNode>,
    projection: &Projection,
    references: bool,
    alike: Alike<'_>,
) -> Vec<ResultNode> {
    let mut old: BTreeMap<_, _> = old
        .into_iter()
        .map(|node| (model.identity(&node.value), node))
        .collect();
    let compared = |new: ResultNode| match old.remove(&model.identity(&new.value)) {
        Some(old) if references || (old.is_reference && new.is_reference) => None,
        Some(old) if old.is_reference == new.is_reference => {
            member(model, old, new, projection, alike)
        }
        _ => Some(new),
    };
    let changed: Vec<_> = new.into_iter().filter_map(compared).collect();
    let removed = old.into_values().map(|node| ResultNode {
        children: Vec::new(),
        delta_state: DeltaState::Removed,
        ..node
    });
    removed.chain(changed).collect()
}

fn member(
    model: &Model,
    old: ResultNode,
    mut new: ResultNode,
    projection: &Projection,
    alike: Alike<'_>,
) -> Option<ResultNode> {
    let (is_same, mut is_same_below) = (alike(&old, &new, projection), true);
    for ((child, before), after) in projection
        .children
        .iter()
        .zip(old.children)
        .zip(&mut new.children)
    {
        if child.link().is_none() {
            continue;
        }
        let references = child.form != ExpandForm::Content;
        after.nodes = members(
            model,
            before.nodes,
            std::mem::take(&mut after.nodes),
            &child.projection,
            references,
            alike,
        );
        after.is_delta = true;
        is_same_below &= after.nodes.is_empty();
        for node in after
            .nodes
            .iter_mut()
            .filter(|node| node.delta_state == DeltaState::Removed)
        {
            *node = node.clone().removed_from(child);
        }
    }
    if is_same {
        return (!is_same_below).then_some(ResultNode {
            delta_state: DeltaState::Unchanged,
            ..new
        });
    }
    Some(ResultNode {
        value: with_nulls(&old.value, new.value),
        delta_state: DeltaState::Changed,
        ..new
    })
}

impl ResultNode {
    /// A contained entity can leave a whole collection only by being deleted.
    pub(super) fn removed_from(self, child: &NestedProjection) -> Self {
        let is_whole =
            child.query.filter.is_none() && child.query.top.is_none() && child.query.skip == 0;
        let is_contained = child.link().is_some_and(|link| link.route.set().is_none());
        Self {
            children: Vec::new(),
            delta_state: if is_whole && is_contained {
                DeltaState::Deleted
            } else {
                DeltaState::Removed
            },
            ..self
        }
    }
}

/// A client merges a delta into what it has, so a dynamic property that is gone must be named.
fn with_nulls(old: &Value<'_>, new: Value<'static>) -> Value<'static> {
    let (Some(before), Some(after)) = (old.instance(), new.instance()) else {
        return new;
    };
    let gone = before
        .all_named()
        .into_iter()
        .filter(|(name, _)| !name.contains('@') && after.named(name).is_none());
    let nulls: Vec<_> = gone.map(|(name, _)| (name.into(), Value::Null)).collect();
    if nulls.is_empty() {
        return new;
    }
    let mut record = Record::around(new);
    record.extras.extend(nulls);
    record.into_value()
}

/// Gathers, by set, the entities that are no longer in a result.
fn leavers<'a>(
    nodes: &'a mut [ResultNode],
    set: Option<SetId>,
    projection: &Projection,
    found: &mut BTreeMap<SetId, Vec<&'a mut ResultNode>>,
) {
    for node in nodes {
        if let Some(set) = set.filter(|_| node.delta_state == DeltaState::Removed) {
            found.entry(set).or_default().push(node);
            continue;
        }
        for (child, ResultSet { nodes, .. }) in projection.children.iter().zip(&mut node.children) {
            leavers(
                nodes,
                child.link().and_then(|link| link.route.set()),
                &child.projection,
                found,
            );
        }
    }
}

impl Session {
    /// Tells the entities that are deleted from those that have only left. One that the caller can no longer see must
    /// look deleted.
    pub(super) async fn explain_removals(
        &self,
        nodes: &mut [ResultNode],
        set: SetId,
        projection: &Projection,
    ) -> Result<()> {
        let mut found = BTreeMap::new();
        leavers(nodes, Some(set), projection, &mut found);
        for (set, nodes) in found {
            let model = self.model();
            let keys: BTreeSet<_> = nodes
                .iter()
                .map(|node| model.identity(&node.value))
                .collect();
            let visible = self.visible(set, &Vec::from_iter(keys)).await?;
            let visible: BTreeSet<_> = visible
                .iter()
                .map(|entity| model.identity(entity))
                .collect();
            for node in nodes
                .into_iter()
                .filter(|node| !visible.contains(&model.identity(&node.value)))
            {
                node.delta_state = DeltaState::Deleted;
            }
        }
        Ok(())
    }

    /// The entities with these keys that the caller may see.
    pub(super) async fn visible(&self, set: SetId, keys: &[Key]) -> Result<Vec<Value<'static>>> {
        self.members(
            &self
                .among(&Selection::through(&self.gate(set)), keys)
                .await?,
        )
        .await
    }
}
