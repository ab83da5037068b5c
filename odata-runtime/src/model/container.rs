//! Entity sets and singletons.

use super::{LinkId, Model, SetId, StructId};
use crate::registry::{Annotation, Element, Switches};

/// An entity set, or a singleton, which is stored as a set of one.
pub(crate) struct EntitySet {
    pub(crate) name: String,
    pub(crate) element: Element,
    pub(crate) ty: StructId,
    /// The types that its entities can have.
    pub(crate) concrete_types: Vec<StructId>,
    pub(crate) singleton: bool,
    pub(crate) table: Option<&'static str>,
    pub(crate) switches: Switches,
    pub(crate) indexes: Vec<SetIndex>,
    pub(crate) annotations: Vec<Annotation>,
}

/// Finds a set's entities by fields other than the key.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct SetIndex {
    /// Only entities of this type are in it: in a sibling type, the same numbers are other fields.
    pub(crate) owner: StructId,
    pub(crate) fields: Vec<usize>,
    pub(crate) unique: bool,
}

/// How entities of a set are found by value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lookup {
    Key,
    /// A position in [`EntitySet::indexes`].
    Index(usize),
}

impl EntitySet {
    pub(super) fn add_index(&mut self, index: SetIndex) -> Lookup {
        Lookup::Index(
            self.indexes
                .iter()
                .position(|known| *known == index)
                .unwrap_or_else(|| {
                    self.indexes.push(index);
                    self.indexes.len() - 1
                }),
        )
    }
}

/// The entities of a set, or the links of a relationship.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum DataSet {
    Set(SetId),
    Links(LinkId),
}

impl Model {
    /// Whether its changes go into the history.
    pub(crate) fn tracks(&self, holding: DataSet) -> bool {
        match holding {
            DataSet::Set(set) => self[set].switches.track_changes,
            DataSet::Links(links) => [self[links].source, self[links].target]
                .iter()
                .all(|set| self[*set].switches.track_changes),
        }
    }
}
