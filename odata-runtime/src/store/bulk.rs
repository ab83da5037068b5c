//! What a store says about the tables that it can write many rows to at once.

use super::Row;
use crate::value::Value;

/// The key of a row, and the position and the new value of each of its columns that changes.
pub type RowUpdate = (Row, Vec<(usize, Value<'static>)>);

/// What the service may do in batches to a table, during a
/// [bulk write](super::Transaction::begin_bulk).
///
/// The service holds such writes back, and sends them in another order than it has made them. So a
/// write must neither change nor depend on any other row, as it may if the table has a trigger.
/// Only the table's key, unique indexes and [foreign keys](super::Table::foreign_keys) may relate
/// it to other rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Batchable {
    /// Rows may be read ahead, because only writes to this table change them. That is not so for a
    /// view. The other variants count only together with this one.
    Lookups,
    /// Rows may be inserted together. The store keeps each key as it is given, and refuses a row
    /// whose key or unique index has values that are taken. The service does not look for those.
    Inserts,
    /// Rows may be updated together.
    Updates,
    /// Rows may be deleted together.
    Deletes,
}
