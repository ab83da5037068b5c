//! What the engine needs of storage. A store knows sets, keys and rows, and nothing of requests.

mod memory;

use std::sync::Arc;

use futures_util::future::BoxFuture;

pub(crate) use memory::MemoryStore;

use crate::error::Result;
use crate::model::{LinkId, Lookup, SetId};
use crate::value::{Key, Row};

pub(crate) type Pending<'a, T> = BoxFuture<'a, Result<T>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Write,
}

pub(crate) trait Store: Send + Sync {
    /// Readers see one state throughout. Writers are serialisable.
    fn begin(&self, access: Access) -> Pending<'_, Box<dyn Transaction>>;
}

/// Reads see the transaction's own writes. Entities come in key order.
pub(crate) trait Transaction: Send + Sync {
    /// A whole set, for the engine to evaluate a query on.
    fn table(&self, set: SetId) -> Pending<'_, Arc<dyn Table>>;

    /// The entities that have each of these values.
    fn find<'a>(&'a self, set: SetId, lookup: Lookup, values: &'a [Key]) -> Pending<'a, Vec<Vec<Row>>>;

    /// All the links of a relationship, for the engine to evaluate a query on.
    fn link_table(&self, links: LinkId) -> Pending<'_, Arc<dyn LinkTable>>;

    /// The entities that each of these is linked to, or with `backward` from.
    fn linked<'a>(&'a self, links: LinkId, backward: bool, keys: &'a [Key]) -> Pending<'a, Vec<Vec<Row>>>;

    /// A number that no entity of the set has had in this key field.
    fn next_number(&self, set: SetId, field: usize) -> Pending<'_, i64>;

    /// Adds an entity, or replaces the one with its key.
    fn put(&self, set: SetId, row: Row) -> Pending<'_, ()>;

    fn delete<'a>(&'a self, set: SetId, key: &'a Key) -> Pending<'a, ()>;

    fn link<'a>(&'a self, links: LinkId, source: &'a Key, target: &'a Key) -> Pending<'a, ()>;

    /// Removes the links that have these ends. An end that is `None` matches every link.
    fn unlink<'a>(&'a self, links: LinkId, source: Option<&'a Key>, target: Option<&'a Key>) -> Pending<'a, ()>;

    fn commit(&self) -> Pending<'_, ()>;

    /// Ends the transaction, and undoes its writes unless they are committed.
    fn close(&self);
}

/// The entities of a set, in memory and in key order.
pub(crate) trait Table: Send + Sync {
    fn len(&self) -> usize;

    fn rows(&self, after: Option<&Key>) -> Box<dyn Iterator<Item = &Row> + '_>;

    fn get(&self, key: &Key) -> Option<&Row>;

    fn find(&self, lookup: Lookup, values: &Key) -> Vec<&Row>;
}

/// The links of a relationship, in memory.
pub(crate) trait LinkTable: Send + Sync {
    /// The keys at the other end, in order.
    fn ends(&self, backward: bool, key: &Key) -> Vec<&Key>;
}
