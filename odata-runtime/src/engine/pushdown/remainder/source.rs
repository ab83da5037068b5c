//! Starts a flow with the rows of a store's query.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use crate::backend::{RowBatches, SetLayout, TableTransaction, UnreadableValues};
use crate::engine::flow::{Flow, Members, Stage};
use crate::engine::pushdown::columns::{MemberReads, widen_row};
use crate::engine::pushdown::group::{GroupShape, decode_group};
use crate::engine::pushdown::split::SplitQuery;
use crate::engine::request::Session;
use crate::error::Result;
use crate::plan::Transformation;
use crate::store::{self, Aggregate, Part};
use crate::value::Value;

/// How many batches' worth of groups the first query asks for. A second one makes them all again.
const FIRST_BATCHES_OF_GROUPS: usize = 15;

/// How many of the rows of a query a flow will probably take.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::engine::pushdown) enum Demand {
    /// One query for the first batch may be enough, and is cheaper than a cursor.
    MaybeFew,
    Many,
}

/// The stage that reads a sorted query from a store.
struct StoreRows<'a> {
    session: &'a Session,
    transaction: &'a Arc<TableTransaction>,
    layout: &'a SetLayout,
    /// The shape of the groups that the rows are, or `None` if they are entities.
    shape: Option<GroupShape<'a>>,
    /// The query for the rows that have not been read, until a cursor is open.
    query: store::Query,
    progress: ReadProgress,
    rest_check: RestCheck,
}

enum ReadProgress {
    /// The first rows are to be read with a query of their own. They are at most this many.
    First(usize),
    NeedsCursor,
    Open(RowBatches),
    Ended,
}

/// How to find out whether a filter of the store's fails for a row that has not been read.
enum RestCheck {
    None,
    Count(Box<store::Query>),
    ReadAll,
}

impl<'a> SplitQuery<'a> {
    /// The rows of a query as members, with the steps and the leading transformations applied. The
    /// query's order takes the place of the sorts among those transformations.
    pub(super) async fn flow_of_rows(
        &self,
        mut query: store::Query,
        demand: Demand,
    ) -> Result<Flow<'a>> {
        self.run_failure_probes().await?;
        let shape = self.groups.as_ref().map(|groups| groups.shape);
        let mut first_rows = self.session.limits().batch_rows;
        if shape.is_some() {
            first_rows = first_rows.saturating_mul(FIRST_BATCHES_OF_GROUPS);
        } else {
            query.columns = self.needed_columns(&MemberReads::of(&self.original));
        }
        // In a transaction that writes, two queries need not see the same rows.
        let starts_with_cursor = demand == Demand::Many || self.session.transaction().may_write();
        let rows = StoreRows {
            session: self.session,
            transaction: self.transaction,
            layout: self.layout,
            shape,
            query,
            progress: if starts_with_cursor {
                ReadProgress::NeedsCursor
            } else {
                ReadProgress::First(first_rows)
            },
            rest_check: self.rest_check(),
        };
        let mut leading = self.leading_transformations.clone();
        leading.retain(|transformation| !matches!(transformation, Transformation::OrderBy(_)));
        let flow = Flow::new(self.flow_context(), rows);
        Ok(flow
            .narrow(self.remaining_steps.clone())
            .transform(&leading))
    }

    fn rest_check(&self) -> RestCheck {
        let count = vec![Aggregate::COUNT];
        if !self.may_fail_beyond_page() {
            RestCheck::None
        } else if self.can_push(Part::Aggregation(&[], &count)) {
            RestCheck::Count(Box::new(self.store_query.aggregated(Vec::new(), count)))
        } else {
            RestCheck::ReadAll
        }
    }
}

impl StoreRows<'_> {
    /// The next rows, or `None` at the end.
    async fn next_rows(&mut self) -> Result<Option<Vec<store::Row>>> {
        let rows = match std::mem::replace(&mut self.progress, ReadProgress::Ended) {
            ReadProgress::First(most) => self.first_rows(most).await?,
            ReadProgress::NeedsCursor => match self.transaction.open_batches(&self.query).await? {
                Some(batches) => {
                    self.progress = ReadProgress::Open(batches);
                    Vec::new()
                }
                None => self.transaction.select_at_once(&self.query).await?,
            },
            ReadProgress::Open(mut batches) => {
                let rows = batches.next().await?;
                if !rows.is_empty() {
                    self.progress = ReadProgress::Open(batches);
                }
                rows
            }
            ReadProgress::Ended => return Ok(None),
        };
        Ok(Some(rows))
    }

    /// Reads the first rows, and leaves the query for those that follow.
    async fn first_rows(&mut self, most: usize) -> Result<Vec<store::Row>> {
        let limit = self.query.limit.map_or(most, |limit| limit.min(most));
        let first = store::Query {
            limit: Some(limit),
            enough: usize::MAX,
            ..self.query.clone()
        };
        let rows = self.transaction.select_at_once(&first).await?;
        if rows.len() == most {
            self.query.skip = self.query.skip.saturating_add(most);
            self.query.limit = self.query.limit.map(|limit| limit.saturating_sub(most));
            self.progress = ReadProgress::NeedsCursor;
        }
        Ok(rows)
    }

    fn decode(&self, mut row: store::Row) -> Result<Value<'static>> {
        if let Some(shape) = self.shape {
            return decode_group(self.session, shape, row).map(|(_, group)| group);
        }
        let entity = match &self.query.columns {
            Some(columns) => {
                let mut row = widen_row(row, columns, self.layout.table.columns.len());
                self.transaction
                    .decode_partial_entity(self.layout, columns, &mut row)?
            }
            None => {
                self.transaction
                    .decode_entity(self.layout, &mut row, UnreadableValues::Refused)?
            }
        };
        Ok(Value::from_shared(entity))
    }
}

impl Stage for StoreRows<'_> {
    fn next(&mut self) -> BoxFuture<'_, Result<Option<Members>>> {
        Box::pin(async move {
            let Some(rows) = self.next_rows().await? else {
                return Ok(None);
            };
            let members = rows.into_iter().map(|row| self.decode(row));
            members.collect::<Result<_>>().map(Some)
        })
    }

    fn check_rest(&mut self) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            match &self.rest_check {
                _ if matches!(self.progress, ReadProgress::Ended) => {}
                RestCheck::None => {}
                RestCheck::Count(count) => {
                    self.progress = ReadProgress::Ended;
                    self.transaction.select(count).await?;
                }
                RestCheck::ReadAll => while self.next_rows().await?.is_some() {},
            }
            Ok(())
        })
    }
}
