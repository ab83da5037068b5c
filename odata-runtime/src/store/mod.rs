//! Where entities are kept, other than in memory.
//!
//! | Level | You write | The service does |
//! |---|---|---|
//! | [`list`](crate::ServiceBuilder::list) | One `async fn` that yields structs | Every query option; the set is read-only |
//! | [`Collection`] | Also get, insert, update and delete, on structs | Validation, ETags, relationships |
//! | [`Store`] | Tables of flat rows, transactions, and what you can of a [`Query`] | Whatever is left |
//!
//! The crate `odata-sql` is a [`Store`] for SQLite and PostgreSQL, and uses nothing but this module.

mod collection;
mod expr;
mod query;
mod schema;

use std::any::Any;
use std::future::ready;
use std::pin::Pin;
use std::sync::Arc;

pub use collection::Collection;
pub use expr::{Expr, Function, Node};
pub use query::{Aggregate, Lock, Method, Part, Query, Rows, Sort, Source};
pub use schema::{Column, Enumeration, ForeignKey, Index, Schema, Table, Type};

use crate::error::{Code, ODataError};
pub use crate::value::Comparison;
use crate::value::Value;

/// What a store's methods return: `Box::pin(async move { … })`.
pub type Pending<'a, T> = Pin<Box<dyn Future<Output = Result<T, ODataError>> + Send + 'a>>;

/// The values of a table's columns, of its key, or of what a query asks for.
pub type Row = Vec<Value<'static>>;

/// Keeps tables of flat rows. The service turns structs, relationships and streams into such rows.
///
/// Give a failure as [`ODataError::internal`] or [`ODataError::unavailable`]: its cause is logged, and never sent.
pub trait Store: Send + Sync + 'static {
    /// Learns its tables, once, when the service is built. An error stops the build; each of its details is one problem.
    fn open<'a>(&'a self, schema: &'a Schema) -> Pending<'a, ()> {
        let _ = schema;
        Box::pin(ready(Ok(())))
    }

    /// Whether it does this part of a query exactly as documented. It must do no I/O, and must refuse any variant that it
    /// does not know. A query has only parts that are accepted, so by default it asks for a whole table.
    fn accepts(&self, part: Part<'_>) -> bool {
        let _ = part;
        false
    }

    /// Whether it meets the demands of a feature. It is asked before [`Self::open`], and must do no I/O.
    fn offers(&self, ability: Ability) -> bool {
        let _ = ability;
        false
    }

    /// Starts the transaction of a request or of a change set.
    fn begin(&self, access: Access) -> Pending<'_, Arc<dyn Transaction>>;
}

/// A feature that a [`Store`] can opt in to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ability {
    /// Change tracking. The store keeps the tables `odata_history` and `odata_changes` like any other, and commits them
    /// together with the data.
    History,
    /// Snapshot isolation. A transaction that [is a snapshot](Access::is_snapshot) sees the state at its start, and can
    /// stay open for minutes without holding up writers.
    Snapshots,
    /// Status monitors that every replica can answer. The store keeps the table `odata_jobs`, and can write to it while
    /// another transaction that writes is open.
    Jobs,
}

/// What a transaction is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    writes: bool,
    setup: bool,
    single: bool,
    snapshot: bool,
    /// Whether all of its writes are noted, and not only those that are tracked.
    pub(crate) journals: bool,
}

impl Access {
    pub(crate) const READ: Self = Self {
        writes: false,
        setup: false,
        single: false,
        snapshot: false,
        journals: false,
    };
    pub(crate) const SNAPSHOT: Self = Self {
        snapshot: true,
        ..Self::READ
    };
    pub(crate) const JOURNALED: Self = Self {
        journals: true,
        ..Self::WRITE
    };
    pub(crate) const SINGLE_READ: Self = Self {
        single: true,
        ..Self::READ
    };
    pub(crate) const WRITE: Self = Self {
        writes: true,
        ..Self::READ
    };
    pub(crate) const SETUP: Self = Self {
        setup: true,
        ..Self::WRITE
    };

    /// Whether it may write. One that does not must see one state of the data throughout.
    pub fn writes(self) -> bool {
        self.writes
    }

    /// Whether it seeds the store. Two processes that start together must take turns at that.
    pub fn is_setup(self) -> bool {
        self.setup
    }

    /// Whether it must see the state at its start, and not only that at its first query.
    pub fn is_snapshot(self) -> bool {
        self.snapshot
    }

    /// Whether its queries need not see the same state, as when there is only one.
    pub fn is_single(self) -> bool {
        self.single
    }
}

fn read_only<'a, T: Send + 'a>() -> Pending<'a, T> {
    Box::pin(ready(Err(ODataError::not_implemented(
        "Writing to this store",
    ))))
}

/// One unit of work. Its queries see its own writes. A store that is only read needs only [`Self::select`].
///
/// Either writers take turns, or a query holds the [`Lock`] that it asks for until the end. A write that is not carried
/// out must be an error. After any error but [`undecided`], the transaction need not stay usable.
pub trait Transaction: Any + Send + Sync {
    /// The rows that a query asks for.
    fn select<'a>(&'a self, query: &'a Query) -> Pending<'a, Vec<Row>>;

    /// Adds rows. A value that the store cannot hold is a 400, and must never be altered.
    fn insert<'a>(&'a self, table: &'a Table, rows: Vec<Row>) -> Pending<'a, ()> {
        let _ = (table, rows);
        read_only()
    }

    /// Gives the row with this key new values, each with the position of its column.
    fn update<'a>(
        &'a self,
        table: &'a Table,
        key: Row,
        changes: Vec<(usize, Value<'static>)>,
    ) -> Pending<'a, ()> {
        let _ = (table, key, changes);
        read_only()
    }

    /// Removes the rows with these keys.
    fn delete<'a>(&'a self, table: &'a Table, keys: Vec<Row>) -> Pending<'a, ()> {
        let _ = (table, keys);
        read_only()
    }

    /// A number that no row has had in a [generated](Column::is_generated) column.
    fn next_number<'a>(&'a self, table: &'a Table, column: &'a Column) -> Pending<'a, i64> {
        let _ = (table, column);
        read_only()
    }

    /// Says that seeds have used the numbers of a generated column up to this one.
    fn use_numbers<'a>(
        &'a self,
        table: &'a Table,
        column: &'a Column,
        highest: i64,
    ) -> Pending<'a, ()> {
        let _ = (table, column, highest);
        Box::pin(ready(Ok(())))
    }

    /// Makes the writes durable. The client hears of success only after this. If it fails with a 500 or a 503, the client
    /// is told that the outcome is unknown.
    fn commit(&self) -> Pending<'_, ()> {
        Box::pin(ready(Ok(())))
    }

    /// Ends the transaction without waiting, and undoes what is not committed. It is always called, also when the request
    /// is cancelled in the middle of another method.
    fn end(&self) {}
}

/// The error of a query whose expression has overflowed, divided by zero, or met a value that the store cannot compute
/// exactly. The transaction must stay usable, because the service then evaluates that expression itself.
pub fn undecided() -> ODataError {
    Code::EvaluationFailed.error("An expression overflows or divides by zero for some entity")
}
