//! The user's lists and collections, without their types.

use std::future::ready;
use std::sync::atomic::{AtomicI64, Ordering};

use crate::error::{ODataError, Result};
use crate::registry::{EntityType, PropertyType};
use crate::store::{Collection, Pending};
use crate::value::{Key, SharedInstance, Value};

/// What is `None` is not offered, and is worked out from the list.
pub(crate) trait ErasedCollection: Send + Sync {
    fn list(&self) -> Pending<'_, Vec<SharedInstance>>;

    fn is_writable(&self) -> bool {
        false
    }

    fn get<'a>(&'a self, _: &'a Key) -> Pending<'a, Option<Option<SharedInstance>>> {
        Box::pin(ready(Ok(None)))
    }

    fn page<'a>(
        &'a self,
        _: Option<&'a Key>,
        _: usize,
    ) -> Pending<'a, Option<Vec<SharedInstance>>> {
        Box::pin(ready(Ok(None)))
    }

    fn count(&self) -> Pending<'_, Option<usize>> {
        Box::pin(ready(Ok(None)))
    }

    fn next_number(&self) -> Pending<'_, Option<i64>> {
        Box::pin(ready(Ok(None)))
    }

    /// The highest integer key that this process has written or deleted.
    fn highest(&self) -> i64 {
        0
    }

    /// Inserts, updates or deletes, by which of the two there are.
    fn write(
        &self,
        _: &Key,
        _old: Option<SharedInstance>,
        _new: Option<SharedInstance>,
    ) -> Pending<'_, ()> {
        Box::pin(ready(Err(ODataError::internal("a list cannot be written"))))
    }
}

fn rows<T: EntityType>(entities: impl IntoIterator<Item = T>) -> Vec<SharedInstance> {
    entities
        .into_iter()
        .filter_map(|entity| entity.to_value().into_shared())
        .collect()
}

pub(crate) struct ListAdapter<F>(pub(crate) F);

impl<T, F, R> ErasedCollection for ListAdapter<F>
where
    T: EntityType,
    F: Fn() -> R + Send + Sync,
    R: Future<Output = Result<Vec<T>>> + Send + 'static,
{
    fn list(&self) -> Pending<'_, Vec<SharedInstance>> {
        let entities = self.0();
        Box::pin(async { entities.await.map(rows) })
    }
}

pub(crate) struct CollectionAdapter<C>(pub(crate) C, pub(crate) AtomicI64);

impl<C: Collection> ErasedCollection for CollectionAdapter<C> {
    fn list(&self) -> Pending<'_, Vec<SharedInstance>> {
        Box::pin(async { self.0.list().await.map(rows) })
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
            Ok(Some(rows(self.0.get(key).await?).pop()))
        })
    }

    fn page<'a>(
        &'a self,
        after: Option<&'a Key>,
        limit: usize,
    ) -> Pending<'a, Option<Vec<SharedInstance>>> {
        Box::pin(async move {
            let typed = after.and_then(|key| C::Entity::key_from(key.parts()));
            if typed.is_some() != after.is_some() {
                return Ok(None);
            }
            Ok(self.0.page(typed, limit).await?.map(rows))
        })
    }

    fn count(&self) -> Pending<'_, Option<usize>> {
        Box::pin(self.0.count())
    }

    fn next_number(&self) -> Pending<'_, Option<i64>> {
        Box::pin(self.0.next_number())
    }

    fn highest(&self) -> i64 {
        self.1.load(Ordering::Relaxed)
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
            self.1.fetch_max(number, Ordering::Relaxed);
        }
        let typed = |row: Option<SharedInstance>| {
            row.map(|row| C::Entity::from_value(Value::from_shared(row)))
                .transpose()
                .map_err(ODataError::internal)
        };
        Box::pin(async move {
            match (typed(old)?, typed(new)?) {
                (Some(old), Some(new)) => self.0.update(old, new).await,
                (None, Some(new)) => self.0.insert(new).await,
                (Some(old), None) => self.0.delete(old).await,
                (None, None) => Ok(()),
            }
        })
    }
}
