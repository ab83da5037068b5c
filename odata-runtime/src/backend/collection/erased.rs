//! The application's lists and collections behind one trait, with their entity types erased.

use std::future::ready;
use std::sync::atomic::{AtomicI64, Ordering};

use crate::error::{ODataError, Result};
use crate::registry::{EntityType, PropertyType};
use crate::store::{Collection, Pending};
use crate::value::{Key, SharedInstance, Value};

/// A list or a [`Collection`] of any entity type.
///
/// Only [`Self::list`] is required. A method that answers `None` is not supported, and the caller
/// then works out the answer from the list.
pub(crate) trait ErasedCollection: Send + Sync {
    /// All the entities, in any order.
    fn list(&self) -> Pending<'_, Vec<SharedInstance>>;

    fn is_writable(&self) -> bool {
        false
    }

    /// The entity with a key. The answer is `Some(None)` if there is no such entity.
    fn get<'a>(&'a self, _key: &'a Key) -> Pending<'a, Option<Option<SharedInstance>>> {
        Box::pin(ready(Ok(None)))
    }

    /// The first `limit` entities whose keys are greater than `after`, in key order.
    fn page<'a>(
        &'a self,
        _after: Option<&'a Key>,
        _limit: usize,
    ) -> Pending<'a, Option<Vec<SharedInstance>>> {
        Box::pin(ready(Ok(None)))
    }

    fn count(&self) -> Pending<'_, Option<usize>> {
        Box::pin(ready(Ok(None)))
    }

    /// A number for the generated key of a new entity.
    fn next_number(&self) -> Pending<'_, Option<i64>> {
        Box::pin(ready(Ok(None)))
    }

    /// The highest integer key that this process has written or deleted.
    fn highest_key(&self) -> i64 {
        0
    }

    /// Writes one entity. Without `old` this is an insert, and without `new` a delete.
    fn write(
        &self,
        _key: &Key,
        _old: Option<SharedInstance>,
        _new: Option<SharedInstance>,
    ) -> Pending<'_, ()> {
        Box::pin(ready(Err(ODataError::internal("a list cannot be written"))))
    }
}

fn erase_types<T: EntityType>(entities: impl IntoIterator<Item = T>) -> Vec<SharedInstance> {
    entities
        .into_iter()
        .filter_map(|entity| entity.to_value().into_shared())
        .collect()
}

/// A read-only set whose entities come from a function of the application.
pub(crate) struct ListAdapter<F>(pub(crate) F);

impl<T, F, R> ErasedCollection for ListAdapter<F>
where
    T: EntityType,
    F: Fn() -> R + Send + Sync,
    R: Future<Output = Result<Vec<T>>> + Send + 'static,
{
    fn list(&self) -> Pending<'_, Vec<SharedInstance>> {
        let entities = self.0();
        Box::pin(async { entities.await.map(erase_types) })
    }
}

/// A set that the application keeps in a [`Collection`].
pub(crate) struct CollectionAdapter<C> {
    collection: C,
    highest_key: AtomicI64,
}

impl<C> CollectionAdapter<C> {
    pub(crate) fn new(collection: C) -> Self {
        Self {
            collection,
            highest_key: AtomicI64::new(0),
        }
    }
}

impl<C: Collection> ErasedCollection for CollectionAdapter<C> {
    fn list(&self) -> Pending<'_, Vec<SharedInstance>> {
        Box::pin(async { self.collection.list().await.map(erase_types) })
    }

    fn is_writable(&self) -> bool {
        true
    }

    fn get<'a>(&'a self, key: &'a Key) -> Pending<'a, Option<Option<SharedInstance>>> {
        Box::pin(async {
            // No entity has a key that its type cannot hold.
            let Some(key) = C::Entity::key_from(key.parts()) else {
                return Ok(Some(None));
            };
            let entity = self.collection.get(key).await?;
            Ok(Some(erase_types(entity).pop()))
        })
    }

    fn page<'a>(
        &'a self,
        after: Option<&'a Key>,
        limit: usize,
    ) -> Pending<'a, Option<Vec<SharedInstance>>> {
        Box::pin(async move {
            let typed_after = after.and_then(|key| C::Entity::key_from(key.parts()));
            if after.is_some() && typed_after.is_none() {
                // The collection cannot be given a key that its key type cannot hold.
                return Ok(None);
            }
            let page = self.collection.page(typed_after, limit).await?;
            Ok(page.map(erase_types))
        })
    }

    fn count(&self) -> Pending<'_, Option<usize>> {
        Box::pin(self.collection.count())
    }

    fn next_number(&self) -> Pending<'_, Option<i64>> {
        Box::pin(self.collection.next_number())
    }

    fn highest_key(&self) -> i64 {
        self.highest_key.load(Ordering::Relaxed)
    }

    fn write(
        &self,
        key: &Key,
        old: Option<SharedInstance>,
        new: Option<SharedInstance>,
    ) -> Pending<'_, ()> {
        if let [part] = &key.parts()[..]
            && let Some(number) = part.to_integer()
        {
            self.highest_key.fetch_max(number, Ordering::Relaxed);
        }
        let restore_type = |entity: Option<SharedInstance>| {
            entity
                .map(|entity| C::Entity::from_value(Value::from_shared(entity)))
                .transpose()
                .map_err(ODataError::internal)
        };
        Box::pin(async move {
            match (restore_type(old)?, restore_type(new)?) {
                (Some(old), Some(new)) => self.collection.update(old, new).await,
                (None, Some(new)) => self.collection.insert(new).await,
                (Some(old), None) => self.collection.delete(old).await,
                (None, None) => Ok(()),
            }
        })
    }
}
