//! Tries a write of many entities as a bulk write, in which the store gets them in batches.
//!
//! The [`Writer`](super::Writer) does the same work either way, one entity after another. In a bulk
//! write the rows that it will look up have been read ahead, and the back end holds its writes
//! back. A lookup that was not foreseen costs a statement, and changes no result.
//!
//! A bulk write never waits for a lock, calls none of the application's code, and lets no error of
//! the store reach the client. In each of those cases it is undone and the work is done again
//! without it. So locks are waited for in the order of the body, every hook runs once, and an error
//! names the entity that has caused it.

mod bodies;
mod deletes;
mod destination;
mod prefetch;
mod values;

use futures_util::future::BoxFuture;
use prefetch::Prefetcher;

use super::{WriteMode, WriteTarget};
use crate::engine::data::{BodyObject, LocatedValue};
use crate::engine::request::Session;
use crate::error::Result;
use crate::model::{Model, NavigationKind, SetId, StructId};
use crate::support::memory::MemoryScope;

/// Fewer entities than this save too few statements to pay for those that a bulk write adds.
const FEWEST_ENTITIES: usize = 16;

/// What a write is about to do, as far as that tells which rows it will need.
#[derive(Clone, Copy)]
pub(super) enum BulkWork<'a> {
    /// Upserts or removes the entities of a body. With `replaces`, the target loses its others.
    Members {
        target: &'a WriteTarget,
        entities: &'a [BodyObject<'a>],
        mode: WriteMode,
        replaces: bool,
    },
    /// Applies one object to each of some stored entities.
    Updates {
        entities: &'a [LocatedValue],
        object: &'a BodyObject<'a>,
        mode: WriteMode,
    },
    /// Takes stored entities out of a target. With `unlinks_only`, none is deleted for that.
    Removals {
        target: &'a WriteTarget,
        entities: &'a [LocatedValue],
        unlinks_only: bool,
    },
    /// Deletes stored entities, which are known to have this many dependents.
    Deletes {
        entities: &'a [LocatedValue],
        dependents: usize,
    },
}

impl<'a> BulkWork<'a> {
    /// Runs `write`, which does this work, as a bulk write if that is worthwhile and succeeds.
    ///
    /// Nested entities are written by recursion, so the usual case adds no future of its own.
    pub(super) fn run<T: Send + 'a>(
        self,
        session: &'a Session,
        write: impl Fn() -> BoxFuture<'a, Result<T>> + Send + Sync + 'a,
    ) -> BoxFuture<'a, Result<T>> {
        if let Self::Removals {
            unlinks_only: true, ..
        } = self
            && session.bulk().is_some()
        {
            // A bulk write that changes references learns only now which entities leave.
            return Box::pin(async move {
                Box::pin(Prefetcher::read_ahead(session, self)).await?;
                write().await
            });
        }
        let is_worthwhile =
            |set: &SetId| session.may_begin_bulk(*set) && self.has_many_entities(session.model());
        let Some(set) = self.set().filter(is_worthwhile) else {
            return write();
        };
        Box::pin(async move {
            let Some(mark) = Box::pin(session.begin_bulk(set)).await? else {
                return write().await;
            };
            let memory_of_attempt = MemoryScope::begin();
            let attempt = match Box::pin(Prefetcher::read_ahead(session, self)).await {
                Ok(()) => write().await,
                Err(error) => Err(error),
            };
            let stands = Box::pin(session.finish_bulk(mark)).await;
            drop(memory_of_attempt);
            match stands {
                Ok(true) => attempt,
                Ok(false) => write().await,
                // The store cannot go on, and the first sign of that is the best explanation.
                Err(error) => match attempt {
                    Err(first) if first.status() == 503 => Err(first),
                    _ => Err(error),
                },
            }
        })
    }

    /// The set that the work starts at. There is none if it starts at contained entities, which are
    /// all in the same row.
    fn set(self) -> Option<SetId> {
        match self {
            Self::Members { target, .. } | Self::Removals { target, .. } => {
                target.container().is_none().then_some(target.set)
            }
            Self::Updates { entities, .. } | Self::Deletes { entities, .. } => {
                let location = &entities.first()?.location;
                location.is_root().then_some(location.set)
            }
        }
    }

    fn has_many_entities(self, model: &Model) -> bool {
        let mut count = 0;
        match self {
            Self::Members {
                target, entities, ..
            } => {
                count = entities.len();
                for object in entities {
                    count_nested(model, target.ty, object, &mut count);
                }
            }
            Self::Updates {
                entities, object, ..
            } => {
                let first = entities.first().and_then(|entity| entity.value.instance());
                if let Some(ty) = first.and_then(|entity| model.type_of(entity)) {
                    count_nested(model, ty, object, &mut count);
                }
                count = (count + 1).saturating_mul(entities.len());
            }
            Self::Removals { entities, .. } => count = entities.len(),
            Self::Deletes {
                entities,
                dependents,
            } => count = entities.len() + dependents,
        }
        count >= FEWEST_ENTITIES
    }
}

/// Adds the entities that are nested in an object to a count, until there are enough.
fn count_nested(model: &Model, declared: StructId, object: &BodyObject<'_>, count: &mut usize) {
    let ty = bodies::type_in_body(model, declared, object);
    for member in &object.members {
        if *count >= FEWEST_ENTITIES {
            return;
        }
        let Some(navigation) = model.navigation_named(ty, member.name).map(|id| &model[id]) else {
            continue;
        };
        // A contained entity costs no statement, unless it refers to another entity.
        let is_contained = matches!(navigation.kind, NavigationKind::Contained(_));
        if is_contained && model[navigation.target].foreign_keys.is_empty() {
            continue;
        }
        let nested = bodies::nested_entities(navigation, member);
        *count += nested.len();
        for object in &nested {
            count_nested(model, navigation.target, object, count);
        }
    }
}
