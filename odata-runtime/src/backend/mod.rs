//! Knows where each entity set is kept, and gives the engine one transaction over all of those
//! places.
//!
//! Each place is a [`Backend`](contract::Backend): `memory`, a user's list or `collection`, or the
//! `table`s of a [`Store`](crate::store::Store). Nothing here knows of requests or callers.

mod bulk;
mod collection;
mod contract;
mod history;
mod memory;
mod placement;
mod storage;
mod table;
mod transaction;
mod writer;

pub(crate) use bulk::TransactionMark;
pub(crate) use collection::{CollectionAdapter, ErasedCollection, ListAdapter};
pub(crate) use contract::{EntityWrite, LinkFilter, NewEntity};
pub(crate) use history::{HistoryHead, Overlay, PastImage, RowImage};
pub(crate) use memory::{
    Bitmap, Block, BlockColumn, BlockRange, EntityTable, LinkPairs, NumberColumn,
};
pub(crate) use placement::{PlacedCollection, PlacedStore, Placement};
pub(crate) use storage::{Storage, StorageOptions};
pub(crate) use table::{
    FieldLayout, JobRecord, JobSummary, JobTable, Presence, RowBatches, SetLayout, TableBackend,
    TableTransaction, TypeLayout, UnreadableValues, WrittenEntity, scalar_type, stored_name,
};
pub(crate) use transaction::{StorageTransaction, StoreTransaction};
pub(crate) use writer::StorageWriter;
