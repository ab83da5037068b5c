//! The trait for an entity set whose structs the application stores itself.

use std::future::ready;

use crate::error::ODataError;
use crate::registry::EntityType;

/// Storage without transactions that the application provides for one entity set.
///
/// The service validates, runs hooks and checks ETags and foreign keys, and only then makes one
/// call that writes. Writes take turns. A request that needs more than one write is refused before
/// anything is written.
///
/// Report a failure as [`ODataError::internal`] or [`ODataError::unavailable`], whose cause is
/// logged and never sent to the client.
pub trait Collection: Send + Sync + 'static {
    /// The entity type of the set.
    type Entity: EntityType;

    /// Every entity, in any order.
    fn list(&self) -> impl Future<Output = Result<Vec<Self::Entity>, ODataError>> + Send;

    /// The entity with this key, or `None` if there is none.
    fn get(
        &self,
        key: <Self::Entity as EntityType>::Key,
    ) -> impl Future<Output = Result<Option<Self::Entity>, ODataError>> + Send;

    /// Adds an entity whose key is not in use.
    fn insert(&self, entity: Self::Entity) -> impl Future<Output = Result<(), ODataError>> + Send;

    /// Replaces an entity. If other code writes to the same storage, compare the stored entity with
    /// `old`, and return [`ODataError::conflict`] if they differ.
    fn update(
        &self,
        old: Self::Entity,
        new: Self::Entity,
    ) -> impl Future<Output = Result<(), ODataError>> + Send;

    /// Removes an entity.
    fn delete(&self, old: Self::Entity) -> impl Future<Output = Result<(), ODataError>> + Send;

    /// The first `limit` entities in the order of their keys, starting after the key `after` if one
    /// is given. Strings are ordered as Rust orders them.
    ///
    /// The service uses this method for requests that neither filter nor sort. Return `None`, as
    /// the default does, to have [`Self::list`] serve those requests. Past the last entity, return
    /// `Some` with an empty page.
    fn page(
        &self,
        after: Option<<Self::Entity as EntityType>::Key>,
        limit: usize,
    ) -> impl Future<Output = Result<Option<Vec<Self::Entity>>, ODataError>> + Send {
        let _ = (after, limit);
        ready(Ok(None))
    }

    /// How many entities there are. With `None`, the default, the service counts the result of
    /// [`Self::list`].
    fn count(&self) -> impl Future<Output = Result<Option<usize>, ODataError>> + Send {
        ready(Ok(None))
    }

    /// The number for the `computed` key of a new entity.
    ///
    /// With `None`, the default, the service takes the number after the highest key that is in the
    /// list or that this process has written. The key of a deleted entity can then be used again
    /// after a restart.
    fn next_number(&self) -> impl Future<Output = Result<Option<i64>, ODataError>> + Send {
        ready(Ok(None))
    }
}
