//! Reads the rows of a query from a store, whole or in batches, and counts their memory.

use std::sync::Arc;

use super::TableTransaction;
use crate::error::Result;
use crate::store::{Batches, Query, Row, Table};
use crate::support::memory::{self, MemoryClaim};
use crate::value::Value;

/// How many batches' worth of rows a store is asked for in one piece.
const BATCHES_AT_ONCE: usize = 16;

/// A batch of wide rows has fewer rows, so that it takes about this many bytes.
const BATCH_BYTES: usize = 1 << 20;

/// How many rows the first batch of a cursor has. The width of the rows is not known before.
const FIRST_BATCH_ROWS: usize = 100;

/// What a decoded row takes beside its values: its struct, its key, and its place in a result.
const ROW_OVERHEAD: usize = 128;

/// The rows of a query that have yet to be read.
pub(crate) struct RowBatches {
    transaction: Arc<TableTransaction>,
    table: Arc<Table>,
    batches: Box<dyn Batches>,
    next_size: usize,
    memory: MemoryClaim,
}

impl TableTransaction {
    /// Runs a query, and refuses a result that has more rows than the limit `held_rows` allows.
    pub(crate) async fn select(&self, query: &Query) -> Result<Vec<Row>> {
        let is_few = |count: usize| count < self.many_rows();
        if is_few(query.enough) || (query.parents.is_none() && query.limit.is_some_and(is_few)) {
            return self.select_at_once(query).await;
        }
        match self.select_unless_many(query).await? {
            Some(rows) => Ok(rows),
            None => Box::pin(self.select_many(query)).await,
        }
    }

    /// Runs a query. The result is `None` if it has so many rows that they must not be read before
    /// their memory is granted, or more than the limit allows.
    pub(crate) async fn select_unless_many(&self, query: &Query) -> Result<Option<Vec<Row>>> {
        let many = self.many_rows().min(query.enough);
        let capped = Query {
            enough: many,
            ..query.clone()
        };
        let rows = self.call_select(&capped).await?;
        // A store need not stop at `enough`, and has given all rows if it has gone beyond.
        if rows.len() == many {
            return Ok(None);
        }
        self.admit(query, rows).await.map(Some)
    }

    fn many_rows(&self) -> usize {
        self.backend.batch_rows.saturating_mul(BATCHES_AT_ONCE)
    }

    /// Reads a large result in batches, and waits for the memory of each.
    async fn select_many(&self, query: &Query) -> Result<Vec<Row>> {
        let Some(mut batches) = self.call_select_in_batches(query).await? else {
            return self.select_at_once(query).await;
        };
        let mut rows = Vec::new();
        loop {
            let next = batches.next(self.backend.batch_rows);
            let batch = self.traced("fetch", query.table(), next).await?;
            if batch.is_empty() {
                return Ok(rows);
            }
            memory::hold(size_of_rows(&batch)).await?;
            rows.extend(batch);
            self.check_row_count(query, &rows)?;
        }
    }

    /// Starts to read a result of any size. The answer is `None` if the store has no batches.
    pub(crate) async fn open_batches(
        self: &Arc<Self>,
        query: &Query,
    ) -> Result<Option<RowBatches>> {
        let unlimited = Query {
            enough: usize::MAX,
            ..query.clone()
        };
        let batches = self.call_select_in_batches(&unlimited).await?;
        Ok(batches.map(|batches| RowBatches {
            transaction: self.clone(),
            table: query.table.clone(),
            batches,
            next_size: FIRST_BATCH_ROWS.min(self.backend.batch_rows),
            memory: MemoryClaim::default(),
        }))
    }

    /// Runs a query in one call to the store, however many rows it has.
    pub(crate) async fn select_at_once(&self, query: &Query) -> Result<Vec<Row>> {
        let rows = self.call_select(query).await?;
        self.admit(query, rows).await
    }

    /// Holds the rows of a result against the limits.
    async fn admit(&self, query: &Query, rows: Vec<Row>) -> Result<Vec<Row>> {
        self.check_row_count(query, &rows)?;
        memory::hold(size_of_rows(&rows)).await?;
        Ok(rows)
    }

    fn check_row_count(&self, query: &Query, rows: &[Row]) -> Result<()> {
        if rows.len() < query.enough {
            return Ok(());
        }
        let subject = "The number of rows that the service must read from the store";
        self.backend.held_rows.check(rows.len(), subject)
    }

    async fn call_select(&self, query: &Query) -> Result<Vec<Row>> {
        let select = self.store_transaction().await?.select(query);
        self.traced("select", query.table(), select).await
    }

    async fn call_select_in_batches(&self, query: &Query) -> Result<Option<Box<dyn Batches>>> {
        let select = self.store_transaction().await?.select_in_batches(query);
        self.traced("select", query.table(), select).await
    }
}

impl RowBatches {
    /// The next rows, or none at the end. Their memory counts until the next call.
    pub(crate) async fn next(&mut self) -> Result<Vec<Row>> {
        let transaction = &self.transaction;
        let next = self.batches.next(self.next_size);
        let rows = transaction.traced("fetch", &self.table, next).await?;
        let bytes = size_of_rows(&rows);
        // The store may be reading the next batch already.
        self.memory.resize(2 * bytes).await?;
        let fitting_rows = rows.len().saturating_mul(BATCH_BYTES) / bytes.max(1);
        self.next_size = fitting_rows.clamp(1, transaction.backend.batch_rows);
        Ok(rows)
    }
}

/// Roughly how many bytes some rows take, also once they are decoded.
fn size_of_rows(rows: &[Row]) -> usize {
    let content_size = |value: &Value<'_>| match value {
        Value::String(text) => text.len(),
        Value::Binary(bytes) => bytes.len(),
        _ => 0,
    };
    let row_size = |row: &Row| {
        ROW_OVERHEAD + size_of_val(row.as_slice()) + row.iter().map(content_size).sum::<usize>()
    };
    rows.iter().map(row_size).sum()
}
