//! Lets a service keep its entities somewhere other than in memory.
//!
//! There are three ways to do that, from the least work to the most control:
//!
//! | Level | You write | The service does |
//! |---|---|---|
//! | [`list`] | An `async fn` that yields the structs of a read-only set | Every query option |
//! | [`Collection`] | Also get, insert, update and delete | Validation, ETags, relationships |
//! | [`Store`] | Tables of flat rows, transactions, and any parts of a [`Query`] | The rest |
//!
//! The crate `odata-sql` is a [`Store`] for SQLite and PostgreSQL, and uses nothing but this
//! module.
//!
//! [`list`]: crate::ServiceBuilder::list

mod bulk;
mod collection;
mod column;
mod existing;
mod expr;
mod json_shape;
mod query;
mod schema;
mod types;

use std::any::Any;
use std::future::ready;
use std::pin::Pin;
use std::sync::Arc;

pub use bulk::{Batchable, RowUpdate};
pub use collection::Collection;
pub(crate) use column::ColumnDefault;
pub use column::{Column, Enumeration, Requirement};
pub use existing::{Collation, DeleteRule, Filling};
pub use expr::{Expr, Function, Node};
pub(crate) use json_shape::{JsonKind, JsonShape, MemberName, ObjectShape, stored_names};
pub use query::{Aggregate, Lock, Method, Part, Query, Rows, Sort, Source};
pub use schema::{ForeignKey, Index, Schema, Table};
pub use types::Type;

use crate::error::{Code, ODataError};
pub use crate::value::Comparison;
use crate::value::Value;

/// The future that the methods of a store return. Make one with `Box::pin(async move { … })`.
pub type Pending<'a, T> = Pin<Box<dyn Future<Output = Result<T, ODataError>> + Send + 'a>>;

/// A list of values: those of a table's columns, of a table's key, or of what a query asks for.
pub type Row = Vec<Value<'static>>;

/// A database that keeps tables of flat rows. The service turns structs, relationships and streams
/// into such rows.
///
/// Report a failure as [`ODataError::internal`] or [`ODataError::unavailable`], whose cause is
/// logged and never sent to the client.
pub trait Store: Send + Sync + 'static {
    /// Tells the store its tables, once, when the service is built. An error stops the build, and
    /// each of the error's details is reported as one problem.
    fn open<'a>(&'a self, schema: &'a Schema) -> Pending<'a, ()> {
        let _ = schema;
        Box::pin(ready(Ok(())))
    }

    /// Whether the store carries out this part of a query exactly as documented.
    ///
    /// This method must do no I/O, and must refuse any variant that it does not know. A query has
    /// only the parts that the store accepts, so by default every query asks for a whole table.
    fn accepts(&self, part: Part<'_>) -> bool {
        let _ = part;
        false
    }

    /// Whether the store meets the demands of a feature. This method is called before
    /// [`Self::open`], and must do no I/O.
    fn offers(&self, ability: Ability) -> bool {
        let _ = ability;
        false
    }

    /// How the store fills a column that [`Transaction::insert_one`] leaves out. This method and
    /// the next three are called after [`Self::open`], and must do no I/O.
    fn filling(&self, column: &Column) -> Filling {
        let _ = column;
        Filling::None
    }

    /// The value that the store fills a column with, if that is a constant. A `before_create` hook
    /// sees it in a field that the client has left out.
    fn constant_default(&self, column: &Column) -> Option<Value<'static>> {
        let _ = column;
        None
    }

    /// The rule that the database itself declares for a foreign key, if it declares one. The
    /// service follows it unless the model [states](ForeignKey::is_delete_rule_stated) its own.
    fn delete_rule(&self, key: &ForeignKey) -> Option<DeleteRule> {
        let _ = key;
        None
    }

    /// Where the store sorts a column of strings by its own collation.
    fn collation(&self, column: &Column) -> Collation {
        let _ = column;
        Collation::None
    }

    /// Starts the transaction of a request or of a change set.
    fn begin(&self, access: Access) -> Pending<'_, Arc<dyn Transaction>>;
}

/// A feature that a [`Store`] can opt in to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ability {
    /// Change tracking. The store keeps the tables `odata_history` and `odata_changes` like any
    /// other table, and commits them together with the data.
    History,
    /// Snapshot isolation. A transaction that [is a snapshot](Access::is_snapshot) sees the state
    /// at its start, and can stay open for minutes without holding up writers.
    Snapshots,
    /// Status monitors that every replica can answer. The store keeps the table `odata_jobs`, and
    /// can write to that table while another writing transaction is open.
    Jobs,
}

/// What a transaction is for, which tells a store how to isolate it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    writes: bool,
    setup: bool,
    single: bool,
    snapshot: bool,
    /// Whether the service records every write of the transaction, and not only the writes to sets
    /// that track changes.
    pub(crate) journals: bool,
}

impl Access {
    /// For reads that must all see one state of the data.
    pub(crate) const READ: Self = Self {
        writes: false,
        setup: false,
        single: false,
        snapshot: false,
        journals: false,
    };
    /// For reads that must see the state at the start of the transaction.
    pub(crate) const SNAPSHOT: Self = Self {
        snapshot: true,
        ..Self::READ
    };
    /// For writes that must all be recorded, as in a batch that reads a snapshot.
    pub(crate) const JOURNALED: Self = Self {
        journals: true,
        ..Self::WRITE
    };
    /// For reads that need not see one state of the data.
    pub(crate) const SINGLE_READ: Self = Self {
        single: true,
        ..Self::READ
    };
    /// For the writes of a request or of a change set.
    pub(crate) const WRITE: Self = Self {
        writes: true,
        ..Self::READ
    };
    /// For seeding the store.
    pub(crate) const SETUP: Self = Self {
        setup: true,
        ..Self::WRITE
    };

    /// Whether the transaction may write. A transaction that may not must see one state of the data
    /// throughout.
    pub fn writes(self) -> bool {
        self.writes
    }

    /// Whether the transaction seeds the store. Two processes that start together must take turns
    /// at seeding.
    pub fn is_setup(self) -> bool {
        self.setup
    }

    /// Whether the transaction must see the state at its start, rather than that at its first
    /// query.
    pub fn is_snapshot(self) -> bool {
        self.snapshot
    }

    /// Whether the transaction's queries need not see the same state, as when there is only one.
    pub fn is_single(self) -> bool {
        self.single
    }
}

/// The result of a write to a store that has not implemented writing.
fn read_only<'a, T: Send + 'a>() -> Pending<'a, T> {
    Box::pin(ready(Err(ODataError::not_implemented(
        "Writing to this store",
    ))))
}

/// A transaction of a [`Store`], whose queries see its writes. A store that is only read needs to
/// implement only [`Self::select`].
///
/// Either writing transactions take turns, or each query holds the [`Lock`] that it asks for until
/// the transaction ends. A write that is not carried out must be an error. After any error other
/// than [`undecided`], the transaction need not stay usable.
pub trait Transaction: Any + Send + Sync {
    /// The rows that a query asks for.
    ///
    /// If a stored value is not of its column's type, give its text as a [`Value::String`], or for
    /// a column of strings its bytes as a [`Value::Binary`]. The service then names the row in its
    /// error, and can still update the row's other columns.
    fn select<'a>(&'a self, query: &'a Query) -> Pending<'a, Vec<Row>>;

    /// The rows of [`Self::select`], a few at a time, so that their number needs no limit.
    ///
    /// The service may run other queries between two batches, but does not write. With `None`,
    /// which is the default, it calls [`Self::select`] and holds all the rows.
    fn select_in_batches<'a>(&'a self, query: &'a Query) -> Pending<'a, Option<Box<dyn Batches>>> {
        let _ = query;
        Box::pin(ready(Ok(None)))
    }

    /// Adds rows. A value that the store cannot hold must be refused with a 400, and never altered.
    fn insert<'a>(&'a self, table: &'a Table, rows: Vec<Row>) -> Pending<'a, ()> {
        let _ = (table, rows);
        read_only()
    }

    /// Adds one row, and gives the key under which it is stored.
    ///
    /// A column that is `None` is left to the store, which happens only where it has announced a
    /// [`Filling`]. Every other value is to be written as it is, even if it equals a placeholder.
    /// By default this method calls [`Self::insert`].
    fn insert_one<'a>(
        &'a self,
        table: &'a Table,
        row: Vec<Option<Value<'static>>>,
    ) -> Pending<'a, Row> {
        Box::pin(async move {
            let row: Row = row.into_iter().map(Option::unwrap_or_default).collect();
            let key_columns = table.key().iter();
            let key = key_columns
                .filter_map(|column| row.get(column.position()).cloned())
                .collect();
            self.insert(table, vec![row]).await?;
            Ok(key)
        })
    }

    /// Changes the row with this key. Each change is the position of a column and its new value.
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

    /// Tells the store that seeds have used the numbers of a generated column up to `highest`.
    fn use_numbers<'a>(
        &'a self,
        table: &'a Table,
        column: &'a Column,
        highest: i64,
    ) -> Pending<'a, ()> {
        let _ = (table, column, highest);
        Box::pin(ready(Ok(())))
    }

    /// What the service may do in batches to a table. By default that is nothing, so no bulk write
    /// begins, and none of the next six methods is called.
    fn batchable<'a>(&'a self, table: &'a Table) -> Pending<'a, Vec<Batchable>> {
        let _ = table;
        Box::pin(ready(Ok(Vec::new())))
    }

    /// Begins a bulk write, as a savepoint does, and says whether it has. Bulk writes do not nest.
    ///
    /// A bulk write takes its locks in no particular order. So until it ends, a call that would
    /// have to wait for another transaction must fail instead. After any error the service calls
    /// [`Self::undo_bulk`] and writes one row at a time, so no client sees that error.
    fn begin_bulk(&self) -> Pending<'_, bool> {
        Box::pin(ready(Ok(false)))
    }

    /// Ends a bulk write, whose writes and locks stay a part of the transaction.
    fn keep_bulk(&self) -> Pending<'_, ()> {
        Box::pin(ready(Ok(())))
    }

    /// Ends a bulk write, undoes its writes and releases its locks. The transaction must then be
    /// usable, even if a call has failed.
    fn undo_bulk(&self) -> Pending<'_, ()> {
        read_only()
    }

    /// Adds rows as [`Self::insert_one`] does, which by default is called for each. Every row has
    /// its whole key.
    fn insert_many<'a>(
        &'a self,
        table: &'a Table,
        rows: Vec<Vec<Option<Value<'static>>>>,
    ) -> Pending<'a, ()> {
        Box::pin(async move {
            for row in rows {
                self.insert_one(table, row).await?;
            }
            Ok(())
        })
    }

    /// Changes distinct rows as [`Self::update`] does, which by default is called for each.
    fn update_many<'a>(&'a self, table: &'a Table, updates: Vec<RowUpdate>) -> Pending<'a, ()> {
        Box::pin(async move {
            for (key, changes) in updates {
                self.update(table, key, changes).await?;
            }
            Ok(())
        })
    }

    /// The values that this many new rows would get, one after another, in a key column that is
    /// generated or has a [`Filling`]. Give none if they cannot be known before the inserts.
    ///
    /// By default this method calls [`Self::next_number`] for a generated column.
    fn draw_keys<'a>(
        &'a self,
        table: &'a Table,
        column: &'a Column,
        count: usize,
    ) -> Pending<'a, Vec<Value<'static>>> {
        Box::pin(async move {
            let mut keys = Vec::new();
            while column.is_generated() && keys.len() < count {
                keys.push(Value::Integer(self.next_number(table, column).await?));
            }
            Ok(keys)
        })
    }

    /// Makes the writes durable. The client hears of success only after this method has succeeded.
    /// If it fails with a 500 or a 503, the client is told that the outcome is unknown.
    fn commit(&self) -> Pending<'_, ()> {
        Box::pin(ready(Ok(())))
    }

    /// Ends the transaction without waiting, and undoes what is not committed. This method is
    /// always called, even when the request is cancelled in the middle of another method.
    fn end(&self) {}
}

/// The rows of a query that the service has yet to read. It may drop them before their end.
pub trait Batches: Send {
    /// The next rows, of which there should be about `size`. No rows mean that all have been given.
    fn next(&mut self, size: usize) -> Pending<'_, Vec<Row>>;
}

/// The error for a query in which an expression has overflowed, divided by zero, or met a value
/// that the store cannot compute exactly.
///
/// The transaction must stay usable, because the service then evaluates that expression itself.
pub fn undecided() -> ODataError {
    Code::EvaluationFailed.error("An expression overflows or divides by zero for some entity")
}
