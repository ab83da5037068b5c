//! Reduces two results of one query to what differs.

use std::collections::BTreeMap;

use crate::engine::data::{DeltaState, ResultNode};
use crate::model::Model;
use crate::plan::{ExpandForm, NestedProjection, Projection};
use crate::value::{Record, Value};

/// Says whether a client sees the same of two entities, apart from what they are related to. The
/// format decides that.
pub(crate) type LooksAlike<'a> = &'a (dyn Fn(&ResultNode, &ResultNode, &Projection) -> bool + Sync);

#[derive(Clone, Copy)]
pub(super) struct Comparer<'a> {
    pub(super) model: &'a Model,
    pub(super) looks_alike: LooksAlike<'a>,
}

impl Comparer<'_> {
    /// The entities that have left a collection, and then those that have joined it or changed.
    pub(super) fn changed_entities(
        self,
        old: Vec<ResultNode>,
        new: Vec<ResultNode>,
        projection: &Projection,
    ) -> Vec<ResultNode> {
        self.differences(old, new, |old, new| {
            match (old.is_reference, new.is_reference) {
                (true, true) => None,
                (false, false) => self.changed_entity(old, new, projection),
                _ => Some(new),
            }
        })
    }

    /// Matches the members of two collections by their identities. `compare` gives what is to be
    /// reported of a member that is in both.
    fn differences(
        self,
        old: Vec<ResultNode>,
        new: Vec<ResultNode>,
        compare: impl Fn(ResultNode, ResultNode) -> Option<ResultNode>,
    ) -> Vec<ResultNode> {
        let mut old: BTreeMap<_, _> = old
            .into_iter()
            .map(|node| (self.model.entity_identity(&node.value), node))
            .collect();
        let report = |new: ResultNode| match old.remove(&self.model.entity_identity(&new.value)) {
            Some(old) => compare(old, new),
            None => Some(new),
        };
        let changed: Vec<_> = new.into_iter().filter_map(report).collect();
        let removed = old.into_values().map(|node| ResultNode {
            children: Vec::new(),
            delta_state: DeltaState::Removed,
            ..node
        });
        removed.chain(changed).collect()
    }

    /// What is to be reported of an entity that is in both results, if anything.
    fn changed_entity(
        self,
        old: ResultNode,
        mut new: ResultNode,
        projection: &Projection,
    ) -> Option<ResultNode> {
        let looks_alike = (self.looks_alike)(&old, &new, projection);
        let mut has_changes_below = false;
        for ((child, before), after) in projection
            .nested
            .iter()
            .zip(old.children)
            .zip(&mut new.children)
        {
            if child.navigation().is_none() {
                continue;
            }
            let members = std::mem::take(&mut after.nodes);
            after.nodes = if child.form == ExpandForm::Content {
                self.changed_entities(before.nodes, members, &child.projection)
            } else {
                // A reference can only come or go.
                self.differences(before.nodes, members, |_, _| None)
            };
            after.is_delta = true;
            has_changes_below |= !after.nodes.is_empty();
            for node in after
                .nodes
                .iter_mut()
                .filter(|node| node.delta_state == DeltaState::Removed)
            {
                node.delta_state = state_after_leaving(child);
            }
        }
        if looks_alike {
            return has_changes_below.then_some(ResultNode {
                delta_state: DeltaState::Unchanged,
                ..new
            });
        }
        Some(ResultNode {
            value: with_lost_properties(&old.value, new.value),
            delta_state: DeltaState::Changed,
            ..new
        })
    }
}

/// The state of an entity that has left an expanded collection. A contained entity can leave a
/// whole collection only by being deleted.
pub(super) fn state_after_leaving(child: &NestedProjection) -> DeltaState {
    let query = &child.query;
    let is_whole = query.filter.is_none() && query.top.is_none() && query.skip == 0;
    let is_contained = child
        .navigation()
        .is_some_and(|navigation| navigation.route.target_set().is_none());
    if is_whole && is_contained {
        DeltaState::Deleted
    } else {
        DeltaState::Removed
    }
}

/// A client merges a delta into what it has, so a dynamic property that is gone must be null in it.
fn with_lost_properties(old: &Value<'_>, new: Value<'static>) -> Value<'static> {
    let (Some(before), Some(after)) = (old.instance(), new.instance()) else {
        return new;
    };
    let lost = before
        .undeclared_properties()
        .into_iter()
        .filter(|(name, _)| !name.contains('@') && after.undeclared_property(name).is_none());
    let nulls: Vec<_> = lost.map(|(name, _)| (name.into(), Value::Null)).collect();
    if nulls.is_empty() {
        return new;
    }
    let mut record = Record::wrap(new);
    record.extras.extend(nulls);
    record.into_value()
}
