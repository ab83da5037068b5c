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

    /// Runs an `INSERT`, an `UPDATE` or a `DELETE`, and says how many rows it has affected.
    fn write(&self, statement: Statement) -> Pending<'_, u64>;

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
    let connection: Arc<dyn Any + Send + Sync> = context
        .transaction::<Transaction>()
        .await?
        .connection
        .clone();
    connection
        .downcast()
        .map_err(|_| ODataError::internal("the service's database is of the other kind"))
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
            Violation::Unique => Self::new(
                409,
                "DuplicateKey",
                "A key or another unique value is taken",
            ),
            Violation::Reference => Self::new(
                409,
                "StillReferenced",
                "The change would leave a reference to nothing in the database",
            ),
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
        self.observer
            .iter()
            .for_each(|observer| observer(&statement.text));
        self.connection.run(statement)
    }

    fn write(&self, statement: Statement) -> Pending<'_, u64> {
        self.observer
            .iter()
            .for_each(|observer| observer(&statement.text));
        self.connection.write(statement)
    }

    /// How many of these keys the table has now.
    ///
    /// A low count of affected rows does not prove that a write is undone. A trigger may have stored the row in another
    /// table that this one shows, and a cascade or another transaction may have deleted it first.
    async fn count_stored(&self, table: &Table, keys: &[Row]) -> Result<usize> {
        let statement = self
            .writer()
            .count_keys(table, keys)
            .ok_or_else(unwritable)?;
        match self.run(statement).await?.concat().as_slice() {
            [Value::Integer(count)] => usize::try_from(*count).map_err(ODataError::internal),
            _ => Err(ODataError::internal("a count has no value")),
        }
    }

    /// The error for a write that the database has skipped without an error of its own.
    async fn suppressed(&self, table: &Table, done: &str) -> ODataError {
        if self.catalog.dialect == Dialect::Postgres {
            match self.run(self.writer().row_security(table)).await {
                Ok(rows) if matches!(rows.concat().as_slice(), [Value::Boolean(true)]) => {
                    let cause = "a row-security policy or a trigger forbids it";
                    return ODataError::forbidden(format!(
                        "The database has not {done} the row: {cause}"
                    ));
                }
                Ok(_) => {}
                Err(error) => return error,
            }
        }
        ODataError::conflict(format!(
            "The database has not {done} the row: a trigger or a rule has suppressed it"
        ))
    }

    fn writer(&self) -> Writer<'_> {
        Writer::new(&self.catalog)
    }

    /// As many rows as one statement has parameters for.
    fn batch(width: usize) -> usize {
        (8_000 / width.max(1)).max(1)
    }
}

fn key_of(table: &Table, row: &Row) -> Row {
    table
        .key()
        .iter()
        .filter_map(|column| row.get(column.position()).cloned())
        .collect()
}

fn unwritable() -> ODataError {
    ODataError::internal("an accepted query cannot be written as SQL")
}

impl store::Transaction for Transaction {
    fn select<'a>(&'a self, query: &'a Query) -> Pending<'a, Vec<Row>> {
        Box::pin(async move {
            self.run(self.writer().select(query).ok_or_else(unwritable)?)
                .await
        })
    }

    fn insert<'a>(&'a self, table: &'a Table, rows: Vec<Row>) -> Pending<'a, ()> {
        Box::pin(async move {
            let mut rows = rows.into_iter().peekable();
            while let Some(first) = rows.peek() {
                let defaults = self.writer().defaults(table, first);
                let alike = std::iter::from_fn(|| {
                    rows.next_if(|row| self.writer().defaults(table, row) == defaults)
                });
                let batch: Vec<Row> = alike.take(Self::batch(table.columns().len())).collect();
                let keys: Vec<Row> = batch.iter().map(|row| key_of(table, row)).collect();
                let affected = self
                    .write(self.writer().insert(table, &defaults, batch)?)
                    .await?;
                if affected < keys.len() as u64
                    && self.count_stored(table, &keys).await? < keys.len()
                {
                    return Err(self.suppressed(table, "inserted").await);
                }
            }
            Ok(())
        })
    }

    fn update<'a>(
        &'a self,
        table: &'a Table,
        key: Row,
        changes: Vec<(usize, Value<'static>)>,
    ) -> Pending<'a, ()> {
        Box::pin(async move {
            let Some(statement) = self.writer().update(table, key, changes)? else {
                return Ok(());
            };
            match self.write(statement).await? {
                0 => Err(self.suppressed(table, "updated").await),
                _ => Ok(()),
            }
        })
    }

    fn delete<'a>(&'a self, table: &'a Table, keys: Vec<Row>) -> Pending<'a, ()> {
        Box::pin(async move {
            let affected = self
                .write(self.writer().delete(table, &keys).ok_or_else(unwritable)?)
                .await?;
            if affected < keys.len() as u64 && self.count_stored(table, &keys).await? > 0 {
                return Err(self.suppressed(table, "deleted").await);
            }
            Ok(())
        })
    }

    fn next_number<'a>(&'a self, table: &'a Table, column: &'a Column) -> Pending<'a, i64> {
        Box::pin(async move {
            let statement = Statement {
                types: vec![Type::Int64],
                ..self
                    .writer()
                    .number(table, column, None)
                    .ok_or_else(unwritable)?
            };
            match self.run(statement).await?.concat().pop() {
                Some(Value::Integer(number)) => Ok(number),
                _ => Err(ODataError::conflict("The set has used up its keys")),
            }
        })
    }

    fn use_numbers<'a>(
        &'a self,
        table: &'a Table,
        column: &'a Column,
        highest: i64,
    ) -> Pending<'a, ()> {
        Box::pin(async move {
            self.run(
                self.writer()
                    .number(table, column, Some(highest))
                    .ok_or_else(unwritable)?,
            )
            .await
            .map(drop)
        })
    }

    fn commit(&self) -> Pending<'_, ()> {
        self.connection.commit()
    }

    fn end(&self) {
        self.connection.end();
    }
}
