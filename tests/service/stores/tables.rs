//! The least that a store can be: whole tables in memory, and no part of a query accepted.

use std::collections::BTreeMap;
use std::future::ready;
use std::sync::{Arc, Mutex};

use odata_runtime::store::{
    Ability, Access, Column, Part, Pending, Query, Row, Store, Table, Transaction,
};
use odata_runtime::{ODataError, Value};
use tokio::sync::OwnedMutexGuard;

#[derive(Clone, Default)]
struct Data {
    rows: BTreeMap<usize, Vec<Row>>,
    numbers: BTreeMap<usize, i64>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Fault {
    #[default]
    None,
    LosesUpdates,
    IgnoresFilters,
    FailsToRead,
    LosesReplyToCommit,
}

#[derive(Clone, Default)]
pub struct Tables {
    data: Arc<Mutex<Data>>,
    turn: Arc<tokio::sync::Mutex<()>>,
    fault: Fault,
    able: bool,
}

impl Tables {
    /// One that opts in to history and snapshots.
    pub fn able() -> Self {
        Self {
            able: true,
            ..Self::default()
        }
    }

    pub fn with(fault: Fault) -> Self {
        Self {
            fault,
            ..Self::default()
        }
    }
}

struct Work {
    store: Tables,
    access: Access,
    data: Mutex<Data>,
    turn: Mutex<Option<OwnedMutexGuard<()>>>,
}

impl Store for Tables {
    fn accepts(&self, part: Part<'_>) -> bool {
        self.fault == Fault::IgnoresFilters && matches!(part, Part::Filter(_))
    }

    fn offers(&self, ability: Ability) -> bool {
        self.able && ability != Ability::Jobs
    }

    fn begin(&self, access: Access) -> Pending<'_, Arc<dyn Transaction>> {
        Box::pin(async move {
            let turn = if access.writes() {
                Some(self.turn.clone().lock_owned().await)
            } else {
                None
            };
            let data = Mutex::new(self.data.lock().unwrap().clone());
            Ok(Arc::new(Work {
                store: self.clone(),
                access,
                data,
                turn: Mutex::new(turn),
            }) as _)
        })
    }
}

fn has_key(table: &Table, row: &Row, key: &Row) -> bool {
    table
        .key()
        .iter()
        .zip(key)
        .all(|(column, part)| format!("{:?}", row[column.position()]) == format!("{part:?}"))
}

impl Work {
    fn rows<T: Send + 'static>(
        &self,
        table: &Table,
        work: impl FnOnce(&mut Vec<Row>) -> T,
    ) -> Pending<'_, T> {
        Box::pin(ready(Ok(work(
            self.data
                .lock()
                .unwrap()
                .rows
                .entry(table.position())
                .or_default(),
        ))))
    }

    fn number(&self, table: &Table, next: impl FnOnce(i64) -> i64) -> i64 {
        let mut data = self.data.lock().unwrap();
        let number = data.numbers.entry(table.position()).or_default();
        *number = next(*number);
        *number
    }
}

impl Transaction for Work {
    fn select<'a>(&'a self, query: &'a Query) -> Pending<'a, Vec<Row>> {
        if self.store.fault == Fault::FailsToRead && !self.access.is_setup() {
            return Box::pin(ready(Err(ODataError::internal("secret"))));
        }
        // No order is promised, so the service must not rely on that of insertion.
        self.rows(query.table(), |rows| rows.iter().rev().cloned().collect())
    }

    fn insert<'a>(&'a self, table: &'a Table, new: Vec<Row>) -> Pending<'a, ()> {
        self.rows(table, |rows| rows.extend(new))
    }

    fn update<'a>(
        &'a self,
        table: &'a Table,
        key: Row,
        changes: Vec<(usize, Value<'static>)>,
    ) -> Pending<'a, ()> {
        self.rows(table, |rows| {
            let row = rows
                .iter_mut()
                .find(|row| has_key(table, row, &key))
                .unwrap();
            if self.store.fault != Fault::LosesUpdates {
                changes
                    .into_iter()
                    .for_each(|(column, value)| row[column] = value);
            }
        })
    }

    fn delete<'a>(&'a self, table: &'a Table, keys: Vec<Row>) -> Pending<'a, ()> {
        self.rows(table, |rows| {
            rows.retain(|row| !keys.iter().any(|key| has_key(table, row, key)))
        })
    }

    fn next_number<'a>(&'a self, table: &'a Table, _: &'a Column) -> Pending<'a, i64> {
        Box::pin(ready(Ok(self.number(table, |last| last + 1))))
    }

    fn use_numbers<'a>(&'a self, table: &'a Table, _: &'a Column, highest: i64) -> Pending<'a, ()> {
        self.number(table, |last| last.max(highest));
        Box::pin(ready(Ok(())))
    }

    fn commit(&self) -> Pending<'_, ()> {
        if self.access.writes() {
            *self.store.data.lock().unwrap() = self.data.lock().unwrap().clone();
        }
        if self.store.fault == Fault::LosesReplyToCommit && !self.access.is_setup() {
            return Box::pin(ready(Err(ODataError::unavailable("secret"))));
        }
        Box::pin(ready(Ok(())))
    }

    fn end(&self) {
        self.turn.lock().unwrap().take();
    }
}
