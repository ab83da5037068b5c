//! A store's transaction, over a connection to either database.

use std::any::Any;
use std::sync::Arc;

use odata_runtime::store::{self, Access, Column, Pending, Query, Row, Table, Type};
use odata_runtime::{ODataError, Value};

use crate::Result;
use crate::catalog::Catalog;
use crate::sql::{Dialect, Statement, Writer};

pub(crate) type Observer = Arc<dyn Fn(&str) + Send + Sync>;

pub(crate) trait Driver: Send + Sync {
    fn dialect(&self) -> Dialect;

    fn begin(&self, access: Access) -> Pending<'_, Arc<dyn Connection>>;

    /// A transaction in which the schema can be changed, and no other process does so.
    fn setup(&self, create: bool) -> Pending<'_, Arc<dyn Connection>>;
}

/// A connection that is inside a transaction.
pub(crate) trait Connection: Any + Send + Sync {
    fn run(&self, statement: Statement) -> Pending<'_, Vec<Row>>;

    fn commit(&self) -> Pending<'_, ()>;

    fn end(&self);
}

pub(crate) struct Transaction {
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) connection: Arc<dyn Connection>,
    pub(crate) observer: Option<Observer>,
}

/// The connection of a request's transaction.
pub(crate) async fn connection<C: Connection>(context: &odata_runtime::Context) -> Result<Arc<C>> {
    let connection: Arc<dyn Any + Send + Sync> = context.transaction::<Transaction>().await?.connection.clone();
    connection.downcast().map_err(|_| ODataError::internal("the service's database is of the other kind"))
}

/// The errors that the client can do something about. They do not repeat what the database says, which may show data.
pub(crate) enum Violation {
    Unique,
    Reference,
    Value,
}

impl From<Violation> for ODataError {
    fn from(violation: Violation) -> Self {
        match violation {
            Violation::Unique => Self::new(409, "DuplicateKey", "A key or another unique value is taken"),
            Violation::Reference => {
                Self::new(409, "StillReferenced", "The change would leave a reference to nothing in the database")
            }
            Violation::Value => Self::new(
                400,
                "InvalidValue",
                "The database refuses a value: it is null, out of range, or against a constraint",
            ),
        }
    }
}

impl Transaction {
    fn run(&self, statement: Statement) -> Pending<'_, Vec<Row>> {
        self.observer.iter().for_each(|observer| observer(&statement.text));
        self.connection.run(statement)
    }

    fn writer(&self) -> Writer<'_> {
        Writer::new(&self.catalog)
    }

    /// As many rows as one statement has parameters for.
    fn batch(width: usize) -> usize {
        (8_000 / width.max(1)).max(1)
    }
}

fn unwritable() -> ODataError {
    ODataError::internal("an accepted query cannot be written as SQL")
}

impl store::Transaction for Transaction {
    fn select<'a>(&'a self, query: &'a Query) -> Pending<'a, Vec<Row>> {
        Box::pin(async move { self.run(self.writer().select(query).ok_or_else(unwritable)?).await })
    }

    fn insert<'a>(&'a self, table: &'a Table, rows: Vec<Row>) -> Pending<'a, ()> {
        Box::pin(async move {
            let mut rows = rows.into_iter().peekable();
            while let Some(first) = rows.peek() {
                let defaults = self.writer().defaults(table, first);
                let alike = std::iter::from_fn(|| rows.next_if(|row| self.writer().defaults(table, row) == defaults));
                let batch = alike.take(Self::batch(table.columns().len())).collect();
                let statement = self.writer().insert(table, &defaults, batch)?;
                self.run(statement).await?;
            }
            Ok(())
        })
    }

    fn update<'a>(&'a self, table: &'a Table, key: Row, changes: Vec<(usize, Value<'static>)>) -> Pending<'a, ()> {
        Box::pin(async move {
            let Some(statement) = self.writer().update(table, key, changes)? else { return Ok(()) };
            self.run(statement).await.map(drop)
        })
    }

    fn delete<'a>(&'a self, table: &'a Table, keys: Vec<Row>) -> Pending<'a, ()> {
        Box::pin(async move { self.run(self.writer().delete(table, &keys).ok_or_else(unwritable)?).await.map(drop) })
    }

    fn next_number<'a>(&'a self, table: &'a Table, column: &'a Column) -> Pending<'a, i64> {
        Box::pin(async move {
            let statement = Statement {
                types: vec![Type::Int64],
                ..self.writer().number(table, column, None).ok_or_else(unwritable)?
            };
            match self.run(statement).await?.concat().pop() {
                Some(Value::Integer(number)) => Ok(number),
                _ => Err(ODataError::conflict("The set has used up its keys")),
            }
        })
    }

    fn use_numbers<'a>(&'a self, table: &'a Table, column: &'a Column, highest: i64) -> Pending<'a, ()> {
        Box::pin(async move {
            self.run(self.writer().number(table, column, Some(highest)).ok_or_else(unwritable)?).await.map(drop)
        })
    }

    fn commit(&self) -> Pending<'_, ()> {
        self.connection.commit()
    }

    fn end(&self) {
        self.connection.end();
    }
}
