//! A delta as a flat list of entities and links, which is its form in 4.0 and in Atom (JSON Format 15).

use std::collections::BTreeSet;

use super::{Links, escape};
use crate::engine::{Branch, Fate, Node};
use crate::plan::{Child, Form, Projection};

/// One member of the list.
pub(crate) struct Record<'a> {
    /// The path of the collection that the entity, or the link's source, belongs to.
    pub(super) collection: String,
    pub(super) kind: Kind<'a>,
}

pub(super) enum Kind<'a> {
    /// `nested` says that it is there because of `$expand`.
    Entity {
        node: Node,
        projection: &'a Projection,
        nested: bool,
    },
    Removed {
        id: String,
        reason: &'static str,
    },
    Link {
        source: String,
        relationship: &'a str,
        target: String,
        exists: bool,
    },
}

/// Where some nodes hang.
#[derive(Clone, Copy)]
struct Parent<'a, 'p> {
    id: &'p str,
    collection: &'p str,
    child: &'a Child,
}

struct Flattener<'a> {
    links: Links<'a>,
    records: Vec<Record<'a>>,
    /// An entity that many are related to comes once for each item of `$expand`.
    listed: BTreeSet<(usize, String)>,
}

impl<'a> Links<'a> {
    pub(crate) fn flatten(self, delta: &Branch, projection: &'a Projection) -> Vec<Record<'a>> {
        let mut flattener = Flattener { links: self, records: Vec::new(), listed: BTreeSet::new() };
        flattener.nodes(&delta.nodes, projection, None);
        flattener.records
    }
}

impl<'a> Flattener<'a> {
    fn nodes(&mut self, nodes: &[Node], projection: &'a Projection, parent: Option<Parent<'a, '_>>) {
        let (links, Some(set)) = (self.links, projection.ty.shape().and_then(|shape| shape.set)) else { return };
        let container = parent.filter(|parent| parent.child.link().is_some_and(|link| link.route.set().is_none()));
        let collection = container.map_or_else(
            || escape(&links.model[set].name),
            |parent| {
                format!("{}/{}", parent.id.strip_prefix(links.root).unwrap_or(parent.id), escape(&parent.child.name))
            },
        );
        for (node, entity) in nodes.iter().filter_map(|node| Some((node, node.value.instance()?))) {
            let id = links.entity(set, entity).0;
            let is_shown = !node.is_reference && parent.is_none_or(|parent| parent.child.form == Form::Content);
            let own = match node.fate {
                Fate::Left if parent.is_some() => None,
                Fate::Left | Fate::Deleted => node.fate.reason().map(|reason| Kind::Removed { id: id.clone(), reason }),
                Fate::Same => None,
                Fate::New | Fate::Changed => is_shown.then(|| Kind::Entity {
                    node: node.alone(projection),
                    projection,
                    nested: parent.is_some(),
                }),
            };
            let own = own.filter(|_| self.listed.insert((std::ptr::from_ref(projection).addr(), id.clone())));
            self.records.extend(own.map(|kind| Record { collection: collection.clone(), kind }));
            if let Some(parent) = parent.filter(|_| matches!(node.fate, Fate::New | Fate::Left)) {
                let (source, relationship, exists) =
                    (parent.id.to_owned(), &*parent.child.name, node.fate == Fate::New);
                let kind = Kind::Link { source, relationship, target: id.clone(), exists };
                self.records.push(Record { collection: parent.collection.to_owned(), kind });
            }
            for (child, branch) in projection.children.iter().zip(&node.branches) {
                if is_shown && child.link().is_some() && child.form != Form::Count {
                    self.nodes(
                        &branch.nodes,
                        &child.projection,
                        Some(Parent { id: &id, collection: &collection, child }),
                    );
                }
            }
        }
    }
}
