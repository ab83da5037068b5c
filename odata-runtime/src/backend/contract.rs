//! What the rest of the crate asks of a place where entities are kept.
//!
//! A back end stores what it is given. Validation, hooks and access rules have been seen to by the
//! time that it is called.

use std::future::ready;
use std::sync::Arc;

use futures_util::stream::BoxStream;

use super::history::History;
use super::{EntityTable, ErasedCollection, JobTable, LinkPairs, TableTransaction};
use crate::error::{ODataError, Result};
use crate::model::Direction;
use crate::model::{LinkTableId, Lookup, Model, SetId};
use crate::store::{Ability, Access, Lock, Pending};
use crate::value::{Key, SharedInstance};

/// A place where some entity sets are kept, for as long as the service runs.
pub(super) trait Backend: Send + Sync {
    /// Starts this back end's part of a transaction. It must do no I/O until it is first used.
    fn begin(self: Arc<Self>, access: Access) -> Arc<dyn BackendTransaction>;

    fn offers(&self, ability: Ability) -> bool;

    /// Whether its entities are in this process, so that reading them costs next to nothing.
    fn is_resident(&self) -> bool {
        false
    }

    /// Whether transactions that write must take turns, because it cannot isolate them itself.
    fn needs_turns(&self) -> bool {
        false
    }

    /// Whether the builder's seeds can be put into it.
    fn takes_seeds(&self) -> bool {
        true
    }

    /// The table in which it keeps asynchronous requests for all replicas, if it has one.
    fn job_table(self: Arc<Self>) -> Option<JobTable> {
        None
    }
}

/// One back end's part of a transaction. Its reads see its own writes.
pub(super) trait BackendTransaction: Send + Sync {
    /// All the entities of a set.
    fn read_set(&self, set: SetId) -> Result<SetContents<'_>>;

    /// For each of `values`, the entities that have it in a key or an index, in key order. The
    /// answer is `None` if the back end can find them only by reading the whole set.
    fn find<'a>(
        &'a self,
        set: SetId,
        lookup: Lookup,
        values: &'a [Key],
        lock: Lock,
    ) -> Pending<'a, Option<Vec<Vec<SharedInstance>>>>;

    /// The links of a relationship that has no foreign key. The answer has at least those that the
    /// filter asks for, and may have more.
    fn links<'a>(
        &'a self,
        _id: LinkTableId,
        _filter: LinkFilter<'a>,
    ) -> Pending<'a, Arc<LinkPairs>> {
        unsupported("links")
    }

    /// A number for the generated key field of a new entity.
    fn next_number(&self, set: SetId, field: usize) -> Pending<'_, NextNumber>;

    /// Inserts an entity. A back end that fills no fields needs only [`Self::write`].
    fn insert<'a>(&'a self, new: NewEntity<'a>) -> Pending<'a, InsertedEntity> {
        let write = self.write(EntityWrite {
            set: new.set,
            key: new.key,
            old: None,
            new: Some(new.entity),
        });
        Box::pin(async move {
            let stored = write.await?;
            Ok(InsertedEntity {
                key: new.key.clone(),
                stored,
            })
        })
    }

    /// Inserts, updates or deletes an entity. The answer is the entity as it is now stored, if the
    /// back end knows that without reading it again.
    fn write<'a>(&'a self, write: EntityWrite<'a>) -> Pending<'a, Option<SharedInstance>>;

    /// Puts the seeds into a set that is empty.
    fn fill(&self, _set: SetId, _entities: EntityTable) -> Pending<'_, ()> {
        unsupported("seeds")
    }

    /// Adds a link that does not exist.
    fn link(&self, _id: LinkTableId, _link: Link) -> Pending<'_, ()> {
        unsupported("links")
    }

    /// Removes links that exist.
    fn unlink(&self, _id: LinkTableId, _links: Vec<Link>) -> Pending<'_, ()> {
        unsupported("links")
    }

    /// Takes the snapshot now, where it would otherwise be taken by the first read.
    fn pin_snapshot(&self) -> Pending<'_, ()> {
        Box::pin(ready(Ok(())))
    }

    fn commit(&self) -> Pending<'_, ()>;

    /// Ends the transaction without waiting, and undoes what is not committed.
    fn end(&self) {}

    /// Whether a call has failed in a way that may make every later call fail too.
    fn has_failed(&self) -> bool {
        false
    }

    /// The history of its tracked sets, if it can keep one.
    fn history(&self) -> Option<&dyn History> {
        None
    }

    /// The tables, if queries can be pushed down to them.
    fn as_tables(&self) -> Option<&Arc<TableTransaction>> {
        None
    }

    /// The user's collection, if it can be asked for pages and counts directly.
    fn as_collection(&self) -> Option<&dyn ErasedCollection> {
        None
    }
}

fn unsupported<'a, T: Send + 'a>(what: &str) -> Pending<'a, T> {
    let error = ODataError::internal(format!("this back end cannot keep {what}"));
    Box::pin(ready(Err(error)))
}

/// How a back end hands over a whole set.
pub(super) enum SetContents<'a> {
    /// The set is in memory already, with its indexes.
    Resident(Arc<EntityTable>),
    /// The entities arrive in batches, in any order.
    Batches(BoxStream<'a, Result<Vec<SharedInstance>>>),
}

/// How the number for a generated key is found.
pub(super) enum NextNumber {
    /// The back end has drawn this number.
    Drawn(i64),
    /// The number must be above every key in the set, and above this one.
    Above(i64),
}

/// The change to one entity. Without `old` it is an insert, and without `new` a delete.
#[derive(Clone, Copy)]
pub(crate) struct EntityWrite<'a> {
    pub(crate) set: SetId,
    pub(crate) key: &'a Key,
    pub(crate) old: Option<&'a SharedInstance>,
    pub(crate) new: Option<&'a SharedInstance>,
}

/// An entity that is to be inserted.
#[derive(Clone, Copy)]
pub(crate) struct NewEntity<'a> {
    pub(crate) set: SetId,
    /// The entity's key, which is only provisional if a part of it is unset.
    pub(crate) key: &'a Key,
    pub(crate) entity: &'a SharedInstance,
    /// The fields that have only a stand-in, and that the set's store fills.
    pub(crate) unset_fields: &'a [usize],
}

impl NewEntity<'_> {
    /// The entity with the key that it has been given.
    pub(super) fn under_key(self, model: &Model, key: &Key) -> SharedInstance {
        if key == self.key {
            return self.entity.clone();
        }
        let mut entity = self.entity.duplicate();
        for (field, part) in model.key_fields(self.set).iter().zip(key.parts()) {
            // A key that the struct refuses fails the request when the entity is read back.
            let _ = entity.set(*field, part);
        }
        entity.into()
    }
}

/// What a back end says of an entity that it has inserted.
pub(crate) struct InsertedEntity {
    /// The key under which the entity is stored. A default or a trigger may have chosen it.
    pub(crate) key: Key,
    /// The entity as it is stored, if the back end knows that without reading it again.
    pub(crate) stored: Option<SharedInstance>,
}

/// Two entities that are related without a foreign key.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Link {
    /// The identity of the entity that declares the relationship.
    pub(crate) source: Key,
    pub(crate) target: Key,
}

impl Link {
    /// The link that leads in this direction from `start` to `end`.
    pub(super) fn followed(direction: Direction, start: &Key, end: &Key) -> Self {
        let (source, target) = match direction {
            Direction::Forward => (start, end),
            Direction::Backward => (end, start),
        };
        Self {
            source: source.clone(),
            target: target.clone(),
        }
    }
}

/// Which links of a relationship are wanted.
#[derive(Clone, Copy)]
pub(crate) enum LinkFilter<'a> {
    All,
    /// The links that can be followed in this direction from one of these entities.
    From(Direction, &'a [Key]),
}
