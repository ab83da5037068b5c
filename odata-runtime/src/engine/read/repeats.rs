//! Puts references in place of the entities that a response has shown already (Protocol 8.2.8.1).

use std::collections::BTreeSet;

use crate::engine::data::{ResultNode, ResultSet};
use crate::model::Model;
use crate::plan::{NestedProjection, Projection};
use crate::value::Key;

/// An entity, and the item of `$expand` under which it has been shown. It counts as shown only
/// under that item, since another item may select less of it.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct ShownEntity {
    /// The address of the item in the plan.
    item: usize,
    identity: Key,
}

impl ResultSet {
    pub(crate) fn refer_to_repeats(&mut self, model: &Model, projection: &Projection) {
        visit(model, &mut self.nodes, projection, &mut BTreeSet::new());
    }
}

fn visit(
    model: &Model,
    nodes: &mut [ResultNode],
    projection: &Projection,
    shown: &mut BTreeSet<ShownEntity>,
) {
    for node in nodes {
        for (child, result) in projection.nested.iter().zip(&mut node.children) {
            if shows_entities_alike(child) {
                let item = std::ptr::from_ref(child).addr();
                for member in result
                    .nodes
                    .iter_mut()
                    .filter(|member| !member.is_reference)
                {
                    if !shown.insert(ShownEntity {
                        item,
                        identity: model.entity_identity(&member.value),
                    }) {
                        member.is_reference = true;
                        member.children.clear();
                    }
                }
            }
            visit(model, &mut result.nodes, &child.projection, shown);
        }
    }
}

/// Whether an item of `$expand` shows entities of a set, each in the same way under every parent.
fn shows_entities_alike(child: &NestedProjection) -> bool {
    child
        .navigation()
        .is_some_and(|navigation| navigation.route.target_set().is_some())
        && child.query.transformations.is_empty()
        && !child.projection.is_correlated()
}
