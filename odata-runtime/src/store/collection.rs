//! A set whose structs the application keeps itself.

use std::future::ready;

use crate::error::ODataError;
use crate::registry::EntityType;

/// The application's own storage for one entity set, which has no transactions.
///
/// The service validates, runs hooks and checks ETags and foreign keys, and only then makes one call that writes. Writes
/// take turns. A request that needs more than one write is refused before anything is written.
///
/// Give a failure as [`ODataError::internal`] or [`ODataError::unavailable`]: its cause is logged, and never sent.
pub trait Collection: Send + Sync + 'static {
    /// The type of the set.
    type Entity: EntityType;

    /// Every entity, in any order.
    fn list(&self) -> impl Future<Output = Result<Vec<Self::Entity>, ODataError>> + Send;

    /// The entity with this key.
    fn get(
        &self,
        key: <Self::Entity as EntityType>::Key,
    ) -> impl Future<Output = Result<Option<Self::Entity>, ODataError>> + Send;

    /// Adds an entity whose key is free.
    fn insert(&self, entity: Self::Entity) -> impl Future<Output = Result<(), ODataError>> + Send;

    /// Replaces an entity. If other code writes too, compare with `old` and answer [`ODataError::conflict`].
    fn update(
        &self,
        old: Self::Entity,
        new: Self::Entity,
    ) -> impl Future<Output = Result<(), ODataError>> + Send;

    /// Removes an entity.
    fn delete(&self, old: Self::Entity) -> impl Future<Output = Result<(), ODataError>> + Send;

    /// The first `limit` entities in the order of their keys, after a key if one is given. Strings are ordered as Rust
    /// orders them. It serves requests that neither filter nor sort; `None`, the default, leaves them to [`Self::list`].
    /// Past the last entity a page is `Some` and empty.
    fn page(
        &self,
        after: Option<<Self::Entity as EntityType>::Key>,
        limit: usize,
    ) -> impl Future<Output = Result<Option<Vec<Self::Entity>>, ODataError>> + Send {
        let _ = (after, limit);
        ready(Ok(None))
    }

    /// How many entities there are. With `None`, the default, [`Self::list`] is counted.
    fn count(&self) -> impl Future<Output = Result<Option<usize>, ODataError>> + Send {
        ready(Ok(None))
    }

    /// The number for the `computed` key of a new entity. With `None`, the default, it follows the highest in the list and
    /// the highest that this process has written, so after a restart the key of a deleted entity can come again.
    fn next_number(&self) -> impl Future<Output = Result<Option<i64>, ODataError>> + Send {
        ready(Ok(None))
    }
}
