//! Gives the rows of a query in batches, and reads the next batch while the service is busy with
//! the last.

use std::sync::Arc;

use odata_runtime::store::{Batches, Pending, Query, Row};

use super::{Transaction, odd_values, untranslatable};
use crate::Result;
use crate::catalog::Catalog;
use crate::driver::{Cursor, Sent};

/// How many batches are read on demand. A query that stops early seldom needs more, and so wastes
/// none.
const BATCHES_BEFORE_READING_AHEAD: usize = 2;

struct CursorBatches {
    catalog: Arc<Catalog>,
    query: Query,
    /// Whether the query computes something that the service could compute itself.
    can_fail: bool,
    /// The cursor, or `None` once it has given its last row or has failed.
    cursor: Option<Box<dyn Cursor>>,
    read_ahead: Option<RequestedBatch>,
    batches_given: usize,
}

/// A batch that the database has been asked for.
struct RequestedBatch {
    size: usize,
    rows: Sent<'static, Vec<Row>>,
}

impl Transaction {
    pub(super) async fn open_batches(&self, query: &Query) -> Result<Option<Box<dyn Batches>>> {
        // Unlike a whole result, a part of one cannot show that `infinity` has split no group.
        let builder = self.builder().merging_infinity();
        let statement = builder.select(query).ok_or_else(untranslatable)?;
        let can_fail = statement.can_fail;
        self.notify_observer(&statement);
        let opened = self.connection.clone().open_cursor(statement).await;
        let cursor = opened.map_err(|failure| self.catalog.explain(failure, None))?;
        Ok(cursor.map(|cursor| -> Box<dyn Batches> {
            Box::new(CursorBatches {
                catalog: self.catalog.clone(),
                query: query.clone(),
                can_fail,
                cursor: Some(cursor),
                read_ahead: None,
                batches_given: 0,
            })
        }))
    }
}

impl RequestedBatch {
    fn new(cursor: &mut dyn Cursor, size: usize) -> Self {
        Self {
            size,
            rows: cursor.fetch(size),
        }
    }
}

impl Batches for CursorBatches {
    fn next(&mut self, size: usize) -> Pending<'_, Vec<Row>> {
        Box::pin(async move {
            let Some(mut cursor) = self.cursor.take() else {
                return Ok(Vec::new());
            };
            let size = size.max(1);
            let read_ahead = self.read_ahead.take();
            let requested = read_ahead.unwrap_or_else(|| RequestedBatch::new(&mut *cursor, size));
            let fetched = requested.rows.await;
            let mut rows = fetched.map_err(|failure| self.catalog.explain(failure, None))?;
            odd_values::settle(&self.query, &mut rows, self.can_fail)?;

            self.batches_given += 1;
            if rows.len() == requested.size {
                if self.batches_given >= BATCHES_BEFORE_READING_AHEAD && cursor.can_read_ahead() {
                    self.read_ahead = Some(RequestedBatch::new(&mut *cursor, size));
                }
                self.cursor = Some(cursor);
            }
            Ok(rows)
        })
    }
}
