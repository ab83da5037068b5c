//! Begins and ends a bulk write, which sends the writes to one store in batches.
//!
//! `table/bulk` does the work. This file sees to it that the rest of the transaction is as before
//! when a bulk write is undone.

use std::sync::Arc;

use super::{StorageTransaction, TableTransaction};
use crate::error::Result;
use crate::model::SetId;
use crate::support::sync::lock;

/// What a transaction goes back to if its bulk write is undone.
pub(crate) struct TransactionMark {
    journal_length: usize,
    written: Option<usize>,
}

impl StorageTransaction {
    /// The tables that a bulk write is under way in, if one is.
    pub(crate) fn bulk(&self) -> Option<&Arc<TableTransaction>> {
        let set = lock(&self.progress).bulk_set?;
        self.tables(set)
    }

    /// Begins a bulk write in the store of a set, if that store can have one.
    pub(crate) async fn begin_bulk(&self, set: SetId) -> Result<Option<TransactionMark>> {
        let Some(tables) = self.tables(set).filter(|_| !self.has_failed()) else {
            return Ok(None);
        };
        if !tables.begin_bulk(set).await? {
            return Ok(None);
        }
        let mut progress = lock(&self.progress);
        progress.bulk_set = Some(set);
        Ok(Some(TransactionMark {
            journal_length: self.journal.len(),
            written: progress.written,
        }))
    }

    /// Ends the bulk write, and says whether its writes stand. Otherwise they have been undone.
    pub(crate) async fn finish_bulk(&self, mark: TransactionMark) -> Result<bool> {
        let Some(tables) = self.bulk() else {
            return Ok(true);
        };
        let stands = tables.finish_bulk().await;
        let mut progress = lock(&self.progress);
        progress.bulk_set = None;
        if matches!(stands, Ok(false)) {
            self.journal.truncate(mark.journal_length);
            progress.written = mark.written;
            progress.loaded_sets.clear();
        }
        stands
    }
}
