//! Puts references in place of entities that a response has shown already (Protocol 8.2.8.1).

use std::collections::BTreeSet;

use super::{ResultNode, ResultSet};
use crate::model::Model;
use crate::plan::Projection;
use crate::value::Key;

/// An entity counts as shown only under the same item of `$expand`, since another may select less of it.
fn visit(
    model: &Model,
    nodes: &mut [ResultNode],
    projection: &Projection,
    shown: &mut BTreeSet<(usize, Key)>,
) {
    for node in nodes {
        for (child, branch) in projection.children.iter().zip(&mut node.children) {
            if child.link().is_some_and(|link| link.route.set().is_some())
                && child.query.transformations.is_empty()
                && !child.projection.is_correlated()
            {
                let item = std::ptr::from_ref(child).addr();
                for member in branch
                    .nodes
                    .iter_mut()
                    .filter(|member| !member.is_reference)
                {
                    if !shown.insert((item, model.identity(&member.value))) {
                        (member.is_reference, member.children) = (true, Vec::new());
                    }
                }
            }
            visit(model, &mut branch.nodes, &child.projection, shown);
        }
    }
}

impl ResultSet {
    pub(crate) fn refer_to_repeats(&mut self, model: &Model, projection: &Projection) {
        visit(model, &mut self.nodes, projection, &mut BTreeSet::new());
    }
}
