//! Where the states and results of asynchronous requests are kept: in this process, or in the table `odata_jobs`.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use uuid::Uuid;

use super::layout::TableBuilder;
use super::{TableBackend, TableTransaction};
use crate::error::Result;
use crate::store::{self, Access, Lock, Part, Table, Type};
use crate::support::sync::lock;
use crate::value::Value;

#[derive(Clone, PartialEq)]
pub(crate) struct JobRecord {
    /// The digest of its caller.
    pub(crate) owner: Uuid,
    /// In milliseconds since 1970: when it has ended, or else when it counts as dead.
    pub(crate) until: i64,
    /// Whether a commit of it has begun.
    pub(crate) binding: bool,
    /// An HTTP message. It is empty until the job has ended.
    pub(crate) result: Bytes,
}

/// An [`Entry`] without its result, which may be large.
pub(crate) struct JobSummary {
    pub(crate) id: Uuid,
    pub(crate) owner: Uuid,
    pub(crate) until: i64,
    /// The size of the result, which is 0 until the job has ended.
    pub(crate) size: usize,
}

pub(crate) enum JobTable {
    Local(Mutex<BTreeMap<Uuid, JobRecord>>),
    Shared(Arc<TableBackend>, Arc<Table>),
}

pub(super) fn table(position: usize) -> Arc<Table> {
    let columns = [
        ("id", Type::Guid),
        ("until_ms", Type::Int64),
        ("size", Type::Int64),
        ("owner", Type::Guid),
        ("binding", Type::Boolean),
        ("result", Type::Binary),
    ];
    TableBuilder::own(position, "odata_jobs", &columns, 1)
}

impl JobRecord {
    fn row(&self, id: Uuid) -> store::Row {
        vec![
            Value::Guid(id),
            Value::Integer(self.until),
            Value::Integer(self.result.len() as i64),
            Value::Guid(self.owner),
            Value::Boolean(self.binding),
            Value::Binary(self.result.to_vec().into()),
        ]
    }

    fn of(row: store::Row, id: Uuid) -> Option<Self> {
        match <[_; 6]>::try_from(row).ok()? {
            [
                Value::Guid(own),
                Value::Integer(until),
                _,
                Value::Guid(owner),
                Value::Boolean(binding),
                Value::Binary(result),
            ] if own == id => Some(Self {
                owner,
                until,
                binding,
                result: result.into_owned().into(),
            }),
            _ => None,
        }
    }
}

impl JobTable {
    /// Reads an entry, and makes, changes or removes it, with nobody else in between.
    pub(crate) async fn change<T>(
        &self,
        id: Uuid,
        change: impl FnOnce(&mut Option<JobRecord>) -> T,
    ) -> Result<T> {
        let (mapped, table) = match self {
            Self::Shared(mapped, table) => (mapped, table),
            Self::Local(entries) => {
                let mut entries = lock(entries);
                let mut entry = entries.remove(&id);
                let outcome = change(&mut entry);
                entries.extend(entry.map(|entry| (id, entry)));
                return Ok(outcome);
            }
        };
        let (work, key) = (
            TableTransaction::new(mapped.clone(), Access::WRITE),
            vec![Value::Guid(id)],
        );
        let rows = work
            .select(&mapped.among(table, &table.key, vec![key.clone()], Lock::Write))
            .await?;
        let before = rows.into_iter().find_map(|row| JobRecord::of(row, id));
        let mut after = before.clone();
        let (outcome, transaction) = (change(&mut after), work.transaction().await?);
        match (before, after) {
            (before, after) if before == after => return Ok(outcome),
            (_, None) => transaction.delete(table, vec![key]).await?,
            (None, Some(entry)) => transaction.insert(table, vec![entry.row(id)]).await?,
            (_, Some(entry)) => {
                transaction
                    .update(
                        table,
                        key,
                        entry.row(id).into_iter().enumerate().skip(1).collect(),
                    )
                    .await?
            }
        }
        work.commit().await.map(|()| outcome)
    }

    /// Removes the entries that `choose` picks.
    pub(crate) async fn sweep(
        &self,
        choose: impl FnOnce(Vec<JobSummary>) -> Vec<Uuid>,
    ) -> Result<()> {
        let (mapped, table) = match self {
            Self::Shared(mapped, table) => (mapped, table),
            Self::Local(entries) => {
                let mut entries = lock(entries);
                let summary = |(id, entry): (&Uuid, &JobRecord)| JobSummary {
                    id: *id,
                    owner: entry.owner,
                    until: entry.until,
                    size: entry.result.len(),
                };
                for id in choose(entries.iter().map(summary).collect()) {
                    entries.remove(&id);
                }
                return Ok(());
            }
        };
        let (work, mut query) = (
            TableTransaction::new(mapped.clone(), Access::WRITE),
            mapped.query(table, Lock::None),
        );
        query.columns = mapped
            .store
            .accepts(Part::Projection)
            .then(|| table.columns.iter().take(4).cloned().collect());
        let summary = |row: &store::Row| match row.as_slice() {
            [
                Value::Guid(id),
                Value::Integer(until),
                Value::Integer(size),
                Value::Guid(owner),
                ..,
            ] => Some(JobSummary {
                id: *id,
                owner: *owner,
                until: *until,
                size: *size as usize,
            }),
            _ => None,
        };
        let mut chosen = choose(
            work.select(&query)
                .await?
                .iter()
                .filter_map(summary)
                .collect(),
        );
        if chosen.is_empty() {
            return Ok(());
        }
        // Two replicas that sweep together then lock the rows in the same order.
        chosen.sort();
        work.transaction()
            .await?
            .delete(
                table,
                chosen.into_iter().map(|id| vec![Value::Guid(id)]).collect(),
            )
            .await?;
        work.commit().await
    }
}
