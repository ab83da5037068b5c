//! Foresees what relating entities to their owner will look up: its links and its present members.

use std::sync::Arc;

use super::prefetch::Prefetcher;
use crate::backend::LinkFilter;
use crate::engine::authorize::Authorizer;
use crate::engine::data::{FieldValue, Selection};
use crate::engine::read::Reader;
use crate::engine::request::RowId;
use crate::engine::write::WriteTarget;
use crate::engine::write::target::owns_targets;
use crate::error::Result;
use crate::model::{
    DataSet, Direction, Lookup, Model, NavigationId, NavigationRoute, SetId, StructId,
};
use crate::store::{Batchable, Lock};
use crate::value::{Key, Value};

/// What is known of a [`WriteTarget`] before its source has been written.
#[derive(Clone)]
pub(super) struct Destination {
    pub(super) set: SetId,
    pub(super) ty: StructId,
    pub(super) owner: Option<Arc<DestinationOwner>>,
}

/// The entity that the members of a destination are related to.
pub(super) struct DestinationOwner {
    pub(super) navigation: NavigationId,
    pub(super) route: NavigationRoute,
    /// The entity's key, unless that has yet to be generated.
    pub(super) key: Option<Key>,
}

/// A destination that loses members.
pub(super) struct ReducedDestination {
    destination: Destination,
    /// Whether it loses all that the body does not name, and not only those marked as removed.
    is_replaced: bool,
}

impl Destination {
    pub(super) fn of(target: &WriteTarget) -> Self {
        let owner = target.source.as_ref().map(|source| DestinationOwner {
            navigation: source.navigation.navigation,
            route: source.navigation.route.clone(),
            key: Some(source.navigation.route.lookup_key(&source.owner.value)),
        });
        Self {
            set: target.set,
            ty: target.ty,
            owner: owner.map(Arc::new),
        }
    }

    pub(super) fn whole_set(set: SetId, ty: StructId) -> Self {
        Self {
            set,
            ty,
            owner: None,
        }
    }

    /// The foreign key that the owner gives the members, if they are its dependents.
    pub(super) fn foreign_key(&self, model: &Model) -> Vec<FieldValue> {
        match self.owner.as_deref() {
            Some(DestinationOwner {
                route: NavigationRoute::Matching { lookup, .. },
                key: Some(key),
                ..
            }) => FieldValue::zip(model.lookup_fields(self.set, *lookup).1, key.parts()),
            _ => Vec::new(),
        }
    }

    /// Whether a member that leaves is deleted, although the body does not ask for that.
    pub(super) fn deletes_leavers(&self, model: &Model) -> bool {
        let owner = self.owner.as_ref();
        owner.is_none_or(|owner| owns_targets(model, owner.navigation))
    }
}

impl Prefetcher<'_> {
    /// Foresees the link between a destination's owner and a member, if they are related by one.
    pub(super) fn relate(&mut self, destination: &Destination, member: Option<Key>) {
        let Some(owner) = &destination.owner else {
            return;
        };
        let NavigationRoute::Linked {
            links, direction, ..
        } = owner.route
        else {
            return;
        };
        self.expect(DataSet::Links(links), Batchable::Inserts);
        let (source, target) = match direction {
            Direction::Forward => (owner.key.clone(), member),
            Direction::Backward => (member, owner.key.clone()),
        };
        if let Some(source) = source {
            self.want_links(links, Direction::Forward, source);
        }
        if let Some(target) = target.filter(|_| self.model[self.model[links].relationship].unique) {
            self.want_links(links, Direction::Backward, target);
        }
    }

    /// Has the present members of a destination read, as a removal from it does.
    pub(super) fn want_members(&mut self, destination: &Destination, is_replaced: bool) {
        match destination.owner.as_deref() {
            None if is_replaced => {}
            Some(DestinationOwner {
                route,
                key: Some(key),
                ..
            }) => match *route {
                NavigationRoute::Matching { set, lookup, .. } => {
                    self.want_rows(set, lookup, key.clone(), Lock::Write);
                }
                NavigationRoute::Linked {
                    links, direction, ..
                } => self.want_links(links, direction, key.clone()),
                NavigationRoute::Contained { .. } => return,
            },
            _ => return,
        }
        self.reduced.push(ReducedDestination {
            destination: destination.clone(),
            is_replaced,
        });
    }

    /// Reads the members of some destinations, and foresees the removal of those that must go.
    pub(super) async fn follow_members(&mut self, all: &[ReducedDestination]) -> Result<()> {
        let mut leaving = Vec::new();
        for reduced in all {
            let from = &reduced.destination;
            for key in self.member_keys(from).await? {
                self.want_rows(from.set, Lookup::Key, key.clone(), Lock::Write);
                if reduced.is_replaced && !self.named.contains(&RowId::new(from.set, &key)) {
                    leaving.push((from, key));
                }
            }
        }
        self.fetch().await?;
        for (from, key) in leaving {
            let rows = self.tables.known_rows(from.set, Lookup::Key, &key);
            for row in rows.into_iter().flatten() {
                self.remove(from, row, from.deletes_leavers(self.model));
            }
        }
        Ok(())
    }

    async fn member_keys(&self, destination: &Destination) -> Result<Vec<Key>> {
        let set = destination.set;
        let rows = match destination.owner.as_deref() {
            None => {
                let all = Selection::guarded(&Authorizer::new(self.session).readable_set(set));
                let members = Reader::new(self.session).members(&all).await?;
                members.into_iter().filter_map(Value::into_shared).collect()
            }
            Some(DestinationOwner {
                route: NavigationRoute::Matching { lookup, .. },
                key: Some(key),
                ..
            }) => self
                .tables
                .known_rows(set, *lookup, key)
                .unwrap_or_default(),
            Some(DestinationOwner {
                route:
                    NavigationRoute::Linked {
                        links, direction, ..
                    },
                key: Some(key),
                ..
            }) if self.can_read_ahead(DataSet::Links(*links)).await? => {
                let filter = LinkFilter::From(*direction, std::slice::from_ref(key));
                let pairs = self.session.transaction().links(*links, filter).await?;
                return Ok(pairs.ends(*direction, key).into_iter().cloned().collect());
            }
            Some(_) => Vec::new(),
        };
        Ok(rows.iter().map(|row| self.key_of(set, row)).collect())
    }
}
