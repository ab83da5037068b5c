//! Keeps the states and results of asynchronous requests, which are called jobs here. They are kept
//! in this process, or in the table `odata_jobs`.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use uuid::Uuid;

use super::layout::internal_table;
use super::{TableBackend, TableTransaction};
use crate::error::Result;
use crate::store::{Access, Lock, Part, Row, Table, Type};
use crate::support::sync::lock;
use crate::value::Value;

/// Where the records of jobs are kept.
pub(crate) enum JobTable {
    /// In this process, by the id of the job.
    Local(Mutex<BTreeMap<Uuid, JobRecord>>),
    /// In a table of a store, which all replicas of the service see.
    Shared(Arc<TableBackend>, Arc<Table>),
}

/// The state of one job.
#[derive(Clone, PartialEq)]
pub(crate) struct JobRecord {
    /// The digest of the caller who has started the job.
    pub(crate) owner: Uuid,
    /// A time in milliseconds since 1970. A running job counts as dead after this time. For a job
    /// that has ended, this is the time of its end.
    pub(crate) until_ms: i64,
    /// Whether the job has begun to commit a change.
    pub(crate) commit_begun: bool,
    /// The response as an HTTP message. It is empty until the job has ended.
    pub(crate) result: Bytes,
}

/// A [`JobRecord`] without its result, which may be large.
pub(crate) struct JobSummary {
    pub(crate) id: Uuid,
    pub(crate) owner: Uuid,
    pub(crate) until_ms: i64,
    /// The size of the result, which is 0 until the job has ended.
    pub(crate) size: usize,
}

/// The columns of `odata_jobs`. They are a storage format.
const COLUMNS: [(&str, Type); 6] = [
    ("id", Type::Guid),
    ("until_ms", Type::Int64),
    ("size", Type::Int64),
    ("owner", Type::Guid),
    ("binding", Type::Boolean),
    ("result", Type::Binary),
];

/// A [`JobSummary`] is made from this many of the first columns.
const SUMMARY_COLUMN_COUNT: usize = 4;

/// The table of jobs, at this position in the schema.
pub(super) fn define_table(position: usize) -> Arc<Table> {
    internal_table(position, "odata_jobs", &COLUMNS, 1)
}

impl JobTable {
    /// Lets `change` read the record of a job and create, alter or remove it, while nobody else can
    /// change that record.
    pub(crate) async fn change<T>(
        &self,
        id: Uuid,
        change: impl FnOnce(&mut Option<JobRecord>) -> T,
    ) -> Result<T> {
        match self {
            Self::Local(records) => {
                let mut records = lock(records);
                let mut record = records.remove(&id);
                let answer = change(&mut record);
                if let Some(record) = record {
                    records.insert(id, record);
                }
                Ok(answer)
            }
            Self::Shared(backend, table) => change_row(backend, table, id, change).await,
        }
    }

    /// Shows all jobs to `choose`, and removes the jobs whose ids it gives.
    pub(crate) async fn sweep(
        &self,
        choose: impl FnOnce(Vec<JobSummary>) -> Vec<Uuid>,
    ) -> Result<()> {
        match self {
            Self::Local(records) => {
                let mut records = lock(records);
                let summaries = records.iter().map(|(id, record)| record.summary(*id));
                for id in choose(summaries.collect()) {
                    records.remove(&id);
                }
                Ok(())
            }
            Self::Shared(backend, table) => sweep_rows(backend, table, choose).await,
        }
    }
}

/// [`JobTable::change`] for a table of a store.
async fn change_row<T>(
    backend: &Arc<TableBackend>,
    table: &Arc<Table>,
    id: Uuid,
    change: impl FnOnce(&mut Option<JobRecord>) -> T,
) -> Result<T> {
    let transaction = TableTransaction::new(backend.clone(), Access::WRITE);
    let key = vec![Value::Guid(id)];
    let query = backend.query_by_values(table, &table.key, vec![key.clone()], Lock::Write);
    let rows = transaction.select(&query).await?;
    let old = rows
        .into_iter()
        .find_map(|row| JobRecord::from_row(row, id));
    let mut new = old.clone();
    let answer = change(&mut new);

    let store = transaction.store_transaction().await?;
    if old == new {
        return Ok(answer);
    }
    match (old, new) {
        (_, None) => store.delete(table, vec![key]).await?,
        (None, Some(record)) => store.insert(table, vec![record.to_row(id)]).await?,
        (Some(_), Some(record)) => {
            let all_but_id = record.to_row(id).into_iter().enumerate().skip(1).collect();
            store.update(table, key, all_but_id).await?;
        }
    }
    transaction.commit().await?;
    Ok(answer)
}

/// [`JobTable::sweep`] for a table of a store.
async fn sweep_rows(
    backend: &Arc<TableBackend>,
    table: &Arc<Table>,
    choose: impl FnOnce(Vec<JobSummary>) -> Vec<Uuid>,
) -> Result<()> {
    let transaction = TableTransaction::new(backend.clone(), Access::WRITE);
    let mut query = backend.query_all(table, Lock::None);
    if backend.store.accepts(Part::Projection) {
        let columns = table.columns.iter().take(SUMMARY_COLUMN_COUNT);
        query.columns = Some(columns.cloned().collect());
    }
    let rows = transaction.select(&query).await?;
    let mut ids = choose(rows.into_iter().filter_map(JobSummary::from_row).collect());
    if ids.is_empty() {
        return Ok(());
    }
    // With the ids sorted, two replicas that sweep at once lock the rows in the same order.
    ids.sort();
    let keys = ids.into_iter().map(|id| vec![Value::Guid(id)]).collect();
    let store = transaction.store_transaction().await?;
    store.delete(table, keys).await?;
    transaction.commit().await
}

impl JobRecord {
    fn summary(&self, id: Uuid) -> JobSummary {
        JobSummary {
            id,
            owner: self.owner,
            until_ms: self.until_ms,
            size: self.result.len(),
        }
    }

    fn to_row(&self, id: Uuid) -> Row {
        vec![
            Value::Guid(id),
            Value::Integer(self.until_ms),
            Value::Integer(self.result.len() as i64),
            Value::Guid(self.owner),
            Value::Boolean(self.commit_begun),
            Value::Binary(self.result.to_vec().into()),
        ]
    }

    /// The record in a row, or `None` if the row is malformed or belongs to another job than `id`.
    fn from_row(row: Row, id: Uuid) -> Option<Self> {
        match <[_; COLUMNS.len()]>::try_from(row).ok()? {
            [
                Value::Guid(row_id),
                Value::Integer(until),
                _size,
                Value::Guid(owner),
                Value::Boolean(commit_begun),
                Value::Binary(result),
            ] if row_id == id => Some(Self {
                owner,
                until_ms: until,
                commit_begun,
                result: result.into_owned().into(),
            }),
            _ => None,
        }
    }
}

impl JobSummary {
    /// The summary in a row, or `None` if the row is malformed.
    fn from_row(row: Row) -> Option<Self> {
        match row[..] {
            [
                Value::Guid(id),
                Value::Integer(until),
                Value::Integer(size),
                Value::Guid(owner),
                ..,
            ] => Some(Self {
                id,
                owner,
                until_ms: until,
                size: size as usize,
            }),
            _ => None,
        }
    }
}
