//! A delta as a flat list of entities and links, which is its form in 4.0 and in Atom (JSON Format 15).

use std::collections::BTreeSet;

use super::LinkBuilder;
use crate::engine::{DeltaState, ResultNode, ResultSet};
use crate::plan::{ExpandForm, NestedProjection, Projection};

/// One member of the list.
pub(crate) struct Record<'a> {
    /// The path of the collection that the entity, or the link's source, belongs to.
    pub(super) collection: String,
    pub(super) kind: Kind<'a>,
}

pub(super) enum Kind<'a> {
    /// `nested` says that it is there because of `$expand`.
    Entity {
        node: ResultNode,
        projection: &'a Projection,
        nested: bool,
    },
    Removed {
        id: String,
        reason: &'static str,
    },
    Link {
        source: String,
        relationship: String,
        target: String,
        exists: bool,
    },
}

/// Where some nodes hang.
#[derive(Clone, Copy)]
struct Parent<'a, 'p> {
    id: &'p str,
    collection: &'p str,
    /// The path from its id to the navigation property, with a cast if a derived type declares that.
    relationship: &'p str,
    child: &'a NestedProjection,
}

struct Flattener<'a> {
    links: LinkBuilder<'a>,
    records: Vec<Record<'a>>,
    /// An entity that many are related to comes once for each item of `$expand`. One that is removed can pass its id on to
    /// another, where a single-valued navigation property contains both.
    listed: BTreeSet<(usize, String, bool)>,
}

impl<'a> LinkBuilder<'a> {
    pub(crate) fn flatten(self, delta: &ResultSet, projection: &'a Projection) -> Vec<Record<'a>> {
        let mut flattener = Flattener {
            links: self,
            records: Vec::new(),
            listed: BTreeSet::new(),
        };
        flattener.nodes(&delta.nodes, projection, None);
        flattener.records
    }

    /// The path of the set or navigation property that holds an entity. A slash in a key is escaped.
    pub(super) fn collection_of<'i>(&self, id: &'i str) -> &'i str {
        let path = id.strip_prefix(self.root).unwrap_or(id);
        let key = path
            .rsplit('/')
            .next()
            .and_then(|last| last.get(last.find('(')?..));
        key.and_then(|key| path.strip_suffix(key)).unwrap_or(path)
    }
}

impl<'a> Flattener<'a> {
    fn nodes(
        &mut self,
        nodes: &[ResultNode],
        projection: &'a Projection,
        parent: Option<Parent<'a, '_>>,
    ) {
        let (links, Some(set)) = (
            self.links,
            projection.ty.structured().and_then(|shape| shape.set),
        ) else {
            return;
        };
        for (node, entity) in nodes
            .iter()
            .filter_map(|node| Some((node, node.value.instance()?)))
        {
            let (id, declared) = links.entity(set, entity);
            let collection = links.collection_of(&id).to_owned();
            let is_shown = !node.is_reference
                && parent.is_none_or(|parent| parent.child.form == ExpandForm::Content);
            let own = match node.delta_state {
                DeltaState::Removed if parent.is_some() => None,
                DeltaState::Removed | DeltaState::Deleted => {
                    node.delta_state.reason().map(|reason| Kind::Removed {
                        id: id.clone(),
                        reason,
                    })
                }
                DeltaState::Unchanged => None,
                DeltaState::New | DeltaState::Changed => is_shown.then(|| Kind::Entity {
                    node: node.alone(projection),
                    projection,
                    nested: parent.is_some(),
                }),
            };
            let (item, is_removed) = (
                std::ptr::from_ref(projection).addr(),
                node.delta_state.reason().is_some(),
            );
            let own = own.filter(|_| self.listed.insert((item, id.clone(), is_removed)));
            self.records.extend(own.map(|kind| Record {
                collection: collection.clone(),
                kind,
            }));
            if let Some(parent) =
                parent.filter(|_| matches!(node.delta_state, DeltaState::New | DeltaState::Removed))
            {
                let (source, relationship, exists) = (
                    parent.id.to_owned(),
                    parent.relationship.to_owned(),
                    node.delta_state == DeltaState::New,
                );
                let kind = Kind::Link {
                    source,
                    relationship,
                    target: id.clone(),
                    exists,
                };
                self.records.push(Record {
                    collection: parent.collection.to_owned(),
                    kind,
                });
            }
            for (child, branch) in projection.children.iter().zip(&node.children) {
                let Some(link) = child
                    .link()
                    .filter(|_| is_shown && child.form != ExpandForm::Count)
                else {
                    continue;
                };
                let owner = links.model[link.navigation].owner;
                let relationship = &match declared {
                    Some(ty) if !links.model.is_a(ty, owner) => {
                        format!("{}/{}", links.model[owner].name.qualified, child.name)
                    }
                    _ => child.name.clone(),
                };
                let parent = Parent {
                    id: &id,
                    collection: &collection,
                    relationship,
                    child,
                };
                self.nodes(&branch.nodes, &child.projection, Some(parent));
            }
        }
    }
}
