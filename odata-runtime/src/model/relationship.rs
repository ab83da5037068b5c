//! Relationships, the navigation properties that show them, and how each is followed.

use super::{DataSet, LinkId, Lookup, Model, NavigationId, RelationshipId, SetId, StructId};
use crate::registry::{Annotation, Element, NavigationDescriptor, OnDelete};
use crate::value::{Key, Value};

/// One declared relationship, from the type that declares it to its target.
pub(crate) struct Relationship {
    pub(crate) owner: StructId,
    pub(crate) target: StructId,
    /// `None` where entities refer to others of their own set.
    pub(crate) target_set: Option<SetId>,
    /// Fields of the owner. Without any, the store keeps the relationship as links.
    pub(crate) foreign_key: Vec<usize>,
    /// Whether at most one owner can refer to each target.
    pub(crate) unique: bool,
    pub(crate) on_delete: OnDelete,
    pub(crate) navigation: NavigationId,
    pub(crate) dependent_sets: Vec<DependentSet>,
    pub(crate) descriptor: &'static NavigationDescriptor,
}

/// A set that has instances of a relationship's owner.
#[derive(Clone, Copy)]
pub(crate) struct DependentSet {
    pub(crate) set: SetId,
    /// The index of the foreign key, if the set's own entities have it.
    pub(crate) lookup: Option<Lookup>,
    /// Whether values inside the set's entities are owners.
    pub(crate) nested: bool,
    pub(crate) links: Option<LinkId>,
}

/// The links of one relationship that start in one set.
pub(crate) struct LinkTable {
    pub(crate) relationship: RelationshipId,
    pub(crate) source: SetId,
    pub(crate) target: SetId,
}

pub(crate) struct Navigation {
    pub(crate) name: String,
    pub(crate) element: Element,
    pub(crate) owner: StructId,
    pub(crate) target: StructId,
    pub(crate) collection: bool,
    pub(crate) nullable: bool,
    pub(crate) partner: Option<NavigationId>,
    pub(crate) via: Via,
    pub(crate) annotations: Vec<Annotation>,
}

#[derive(Clone, Copy)]
pub(crate) enum Via {
    /// The entities are in this field.
    Contained(usize),
    Forward(RelationshipId),
    /// The partner. It leads to the given set, or else to the set that it starts in.
    Backward(RelationshipId, Option<SetId>),
}

/// How to get from an instance to the entities that it is related to.
#[derive(Clone, Debug)]
pub(crate) enum Route {
    Contained {
        navigation: NavigationId,
        field: usize,
        source_key: Vec<usize>,
        target_key: Vec<usize>,
    },
    /// The target's key or index has the values of these fields of the source.
    Matching {
        fields: Vec<usize>,
        set: SetId,
        lookup: Lookup,
    },
    Linked {
        links: LinkId,
        backward: bool,
        source_key: Vec<usize>,
        set: SetId,
    },
}

impl Route {
    /// The values of a source by which it is followed.
    pub(crate) fn key_in(&self, source: &Value<'_>) -> Key {
        match (self, source.instance()) {
            (Self::Matching { fields, .. }, Some(source)) => Key::of(source, fields),
            (Self::Linked { source_key, .. }, Some(source)) => source.identity(source_key),
            _ => Key::lowest(),
        }
    }

    /// What following it reads.
    pub(crate) fn data_sets(&self) -> impl Iterator<Item = DataSet> + use<> {
        let links = if let Self::Linked { links, .. } = self {
            Some(DataSet::Links(*links))
        } else {
            None
        };
        self.set().map(DataSet::Set).into_iter().chain(links)
    }

    /// The set that it leads into, unless it stays inside the source.
    pub(crate) fn set(&self) -> Option<SetId> {
        match self {
            Self::Contained { .. } => None,
            Self::Matching { set, .. } | Self::Linked { set, .. } => Some(*set),
        }
    }
}

impl Model {
    /// Whether the dependents of a relationship cannot exist without their principal, and are deleted with it.
    pub(crate) fn is_owned_dependent(&self, id: RelationshipId) -> bool {
        self[id].on_delete == OnDelete::Cascade && !self[self[id].navigation].nullable
    }

    pub(crate) fn navigation_named(&self, ty: StructId, name: &str) -> Option<NavigationId> {
        self[ty]
            .navigations
            .iter()
            .copied()
            .find(|id| self[*id].name == name)
    }

    /// How a navigation property is followed from an instance in `source`. There is no way if that
    /// depends on a set that is not known.
    pub(crate) fn route(&self, id: NavigationId, source: Option<SetId>) -> Option<Route> {
        let navigation = &self[id];
        let source_key = self[navigation.owner].key.clone();
        match navigation.via {
            Via::Contained(field) => Some(Route::Contained {
                navigation: id,
                field,
                source_key,
                target_key: self[navigation.target].key.clone(),
            }),
            Via::Forward(relationship) => {
                let relationship = &self[relationship];
                let set = relationship.target_set.or(source)?;
                if !relationship.foreign_key.is_empty() {
                    return Some(Route::Matching {
                        fields: relationship.foreign_key.clone(),
                        set,
                        lookup: Lookup::Key,
                    });
                }
                let links = relationship
                    .dependent_sets
                    .iter()
                    .find(|holder| Some(holder.set) == source)?
                    .links?;
                Some(Route::Linked {
                    links,
                    backward: false,
                    source_key,
                    set,
                })
            }
            Via::Backward(relationship, set) => {
                let relationship = &self[relationship];
                // An entity of another set with the same key is not the one referred to.
                if relationship
                    .target_set
                    .zip(source)
                    .is_some_and(|(target, source)| target != source)
                {
                    return None;
                }
                let set = set.or(source)?;
                let holder = relationship
                    .dependent_sets
                    .iter()
                    .find(|holder| holder.set == set)?;
                Some(match holder.links {
                    Some(links) => Route::Linked {
                        links,
                        backward: true,
                        source_key,
                        set,
                    },
                    None => Route::Matching {
                        fields: source_key,
                        set,
                        lookup: holder.lookup?,
                    },
                })
            }
        }
    }

    /// The type whose entities a lookup finds, and the fields that it goes by.
    pub(crate) fn lookup_fields(&self, set: SetId, lookup: Lookup) -> (StructId, &[usize]) {
        let index = if let Lookup::Index(position) = lookup {
            self[set].indexes.get(position)
        } else {
            None
        };
        index.map_or((self[set].ty, self.key_of(set)), |index| {
            (index.owner, &index.fields)
        })
    }

    /// The lookup that finds entities of `ty` in a set by these fields, if the set has one.
    pub(crate) fn lookup(&self, set: SetId, ty: StructId, fields: &[usize]) -> Option<Lookup> {
        if self.key_of(set) == fields {
            return Some(Lookup::Key);
        }
        self[set]
            .indexes
            .iter()
            .position(|index| index.fields == fields && self.is_a(ty, index.owner))
            .map(Lookup::Index)
    }
}
