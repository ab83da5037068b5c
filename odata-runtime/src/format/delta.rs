//! Flattens a delta into a list of entities and links, which is the form that deltas have in
//! 4.0 and in Atom (JSON Format 15).

use std::collections::BTreeSet;

use super::LinkBuilder;
use super::link::EntityId;
use crate::engine::{DeltaState, ResultNode, ResultSet};
use crate::plan::{ExpandForm, NestedProjection, Projection};

/// One item of a flattened delta.
pub(crate) struct DeltaRecord<'a> {
    /// The path of the collection that the entity, or the link's source, belongs to.
    pub(super) collection: String,
    pub(super) kind: DeltaChange<'a>,
}

/// The change that one item of a flattened delta reports.
pub(super) enum DeltaChange<'a> {
    /// An entity was added or changed.
    Entity {
        node: ResultNode,
        projection: &'a Projection,
        /// Whether the entity is in the delta because of `$expand`.
        nested: bool,
    },
    /// An entity was deleted, or has stopped being a member of the collection.
    Removed { id: String, reason: &'static str },
    /// A link between two entities was added or deleted.
    Link {
        source: String,
        relationship: String,
        target: String,
        /// True for an added link, and false for a deleted link.
        exists: bool,
    },
}

impl<'a> LinkBuilder<'a> {
    /// Lists the changes of a delta, including the changes to expanded entities.
    pub(crate) fn flatten_delta(
        self,
        delta: &ResultSet,
        projection: &'a Projection,
    ) -> Vec<DeltaRecord<'a>> {
        let mut flattener = DeltaFlattener {
            links: self,
            records: Vec::new(),
            reported: BTreeSet::new(),
        };
        flattener.add_nodes(&delta.nodes, projection, None);
        flattener.records
    }

    /// The path of the entity set or navigation property that contains the entity with this id.
    /// The last segment has the whole key, because a slash in a key is escaped.
    pub(super) fn collection_path<'i>(&self, id: &'i str) -> &'i str {
        let path = id.strip_prefix(self.root).unwrap_or(id);
        let last_segment = path.rsplit('/').next();
        let key = last_segment.and_then(|segment| segment.get(segment.find('(')?..));
        key.and_then(|key| path.strip_suffix(key)).unwrap_or(path)
    }
}

/// The entity and the navigation property through which expanded entities were reached.
#[derive(Clone, Copy)]
struct LinkSource<'a> {
    id: &'a str,
    /// The path of the collection that the source entity belongs to.
    collection: &'a str,
    /// The path from the id to the navigation property. The path starts with a type cast if a
    /// derived type declares the property.
    relationship: &'a str,
    expansion: &'a NestedProjection,
}

/// Identifies the record of an entity, so that an entity to which many others are related is
/// reported only once for each item of `$expand`.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct ReportedEntity {
    /// The address of the projection, which stands for the item of `$expand`.
    projection_address: usize,
    id: String,
    /// A removed entity and its replacement have the same id if a single-valued navigation
    /// property contains both, and both must be reported.
    is_removed: bool,
}

/// Walks the tree of a delta and collects the records.
struct DeltaFlattener<'a> {
    links: LinkBuilder<'a>,
    records: Vec<DeltaRecord<'a>>,
    reported: BTreeSet<ReportedEntity>,
}

impl<'a> DeltaFlattener<'a> {
    /// Adds the records of `nodes` and of their expansions. `source` is `None` at the top level.
    fn add_nodes(
        &mut self,
        nodes: &[ResultNode],
        projection: &'a Projection,
        source: Option<LinkSource<'_>>,
    ) {
        let Some(set) = projection.ty.structured().and_then(|ty| ty.set) else {
            return;
        };
        for node in nodes {
            let Some(entity) = node.value.instance() else {
                continue;
            };
            let id = self.links.entity_id(set, entity);
            let collection = self.links.collection_path(&id.url).to_owned();
            let has_content = !node.is_reference
                && source.is_none_or(|source| source.expansion.form == ExpandForm::Content);
            let change = match node.delta_state {
                // An entity that has only left a relationship is reported by its deleted link.
                DeltaState::Removed if source.is_some() => None,
                DeltaState::Removed | DeltaState::Deleted => {
                    node.delta_state
                        .reason()
                        .map(|reason| DeltaChange::Removed {
                            id: id.url.clone(),
                            reason,
                        })
                }
                DeltaState::Unchanged => None,
                DeltaState::New | DeltaState::Changed => has_content.then(|| DeltaChange::Entity {
                    node: node.alone(projection),
                    projection,
                    nested: source.is_some(),
                }),
            };
            if let Some(kind) = change {
                let is_first_report = self.reported.insert(ReportedEntity {
                    projection_address: std::ptr::from_ref(projection).addr(),
                    id: id.url.clone(),
                    is_removed: node.delta_state.reason().is_some(),
                });
                if is_first_report {
                    let collection = collection.clone();
                    self.records.push(DeltaRecord { collection, kind });
                }
            }
            if let Some(source) = source {
                self.add_link(source, &id.url, node.delta_state);
            }
            if has_content {
                self.add_expansions(node, projection, &id, &collection);
            }
        }
    }

    /// Adds a link or a deleted link, if the target has joined or left the relationship.
    fn add_link(&mut self, source: LinkSource<'_>, target_id: &str, state: DeltaState) {
        if !matches!(state, DeltaState::New | DeltaState::Removed) {
            return;
        }
        self.records.push(DeltaRecord {
            collection: source.collection.to_owned(),
            kind: DeltaChange::Link {
                source: source.id.to_owned(),
                relationship: source.relationship.to_owned(),
                target: target_id.to_owned(),
                exists: state == DeltaState::New,
            },
        });
    }

    /// Adds the records of the expanded navigation properties of one entity.
    fn add_expansions(
        &mut self,
        node: &ResultNode,
        projection: &'a Projection,
        id: &EntityId,
        collection: &str,
    ) {
        let model = self.links.model;
        for (expansion, related) in projection.nested.iter().zip(&node.children) {
            let Some(bound) = expansion.navigation() else {
                continue;
            };
            if expansion.form == ExpandForm::Count {
                continue;
            }
            let owner = model[bound.navigation].owner;
            let relationship = match id.declared_type {
                Some(ty) if !model.is_a(ty, owner) => {
                    format!("{}/{}", model[owner].name.qualified, expansion.name)
                }
                _ => expansion.name.clone(),
            };
            let source = LinkSource {
                id: &id.url,
                collection,
                relationship: &relationship,
                expansion,
            };
            self.add_nodes(&related.nodes, &expansion.projection, Some(source));
        }
    }
}
