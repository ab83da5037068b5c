//! Requests that write many entities. Each is sent to a service that writes in batches, and to a
//! twin whose store cannot. Both must answer alike, and be left with the same data.

mod depot;
mod existing;
mod failures;
mod generated;
mod hooks;
mod locks;
mod refusals;
mod statements;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use odata_runtime::store::{
    Ability, Access, Collation, Column, DeleteRule, Filling, ForeignKey, Part, Pending, Query, Row,
    Schema, Store, Table, Transaction,
};
use odata_runtime::{Request, ServiceBuilder, Value};
use odata_sql::Database;

use crate::database::Scratch;
use crate::support::{Client, Json, Reply, json};

/// Enough entities for a request to be written in batches.
const MANY: i32 = 40;

fn list(numbers: impl IntoIterator<Item = i32>, member: impl FnMut(i32) -> Json) -> Vec<Json> {
    numbers.into_iter().map(member).collect()
}

/// A `PATCH` of a set with a delta, which waives the ETags.
fn delta(set: &str, members: Vec<Json>) -> Request {
    patch(set, json!({"@context": "#$delta", "value": members}))
}

fn patch(url: &str, body: Json) -> Request {
    Request::patch(url).header("If-Match", "*").json(body)
}

fn removed(id: i32) -> Json {
    json!({"@removed": {"reason": "deleted"}, "Id": id})
}

/// An empty database of the same kind.
fn another(scratch: &Scratch) -> Scratch {
    if scratch.is_postgres() {
        Scratch::postgres()
    } else {
        Scratch::sqlite()
    }
}

#[derive(Clone, Default)]
pub(super) struct StatementCount(Arc<AtomicUsize>);

impl StatementCount {
    /// The number of statements since the last call.
    pub(super) fn take(&self) -> usize {
        self.0.swap(0, Ordering::Relaxed)
    }
}

/// A service whose statements are counted from now on.
pub(super) fn counting(database: Database, model: ServiceBuilder) -> (Client, StatementCount) {
    let count = StatementCount::default();
    let shared = count.0.clone();
    let database = database.on_statement(move |_| {
        shared.fetch_add(1, Ordering::Relaxed);
    });
    let client = Client::as_built(model.store(database));
    count.take();
    (client, count)
}

struct Twins<'a> {
    batched: Client,
    one_by_one: Client,
    statements: StatementCount,
    /// The requests whose answers show all of the data.
    readings: &'a [&'a str],
    scratch: &'a Scratch,
    twin_scratch: Scratch,
}

impl<'a> Twins<'a> {
    /// Runs some SQL in both databases, and has the services create the tables that it has not.
    fn new(
        scratch: &'a Scratch,
        sql: &str,
        model: impl Fn() -> ServiceBuilder,
        readings: &'a [&'a str],
    ) -> Self {
        let twin_scratch = another(scratch);
        scratch.execute(sql);
        twin_scratch.execute(sql);
        let (batched, statements) = counting(scratch.database().create_missing(), model());
        let unbatched = Unbatched(twin_scratch.database().create_missing());
        Self {
            batched,
            one_by_one: Client::as_built(model().store(unbatched)),
            statements,
            readings,
            scratch,
            twin_scratch,
        }
    }

    fn execute(&self, sql: &str) {
        self.scratch.execute(sql);
        self.twin_scratch.execute(sql);
    }

    fn data(&self, client: &Client) -> Vec<String> {
        let read = |url: &&str| client.get(url).is(200).text();
        self.readings.iter().map(read).collect()
    }

    /// Sends a request to both services, and gives the answer and the number of statements of the
    /// one that writes in batches. A request that fails must have changed nothing.
    #[track_caller]
    fn send(&self, request: Request) -> (Reply, usize) {
        let asked: String = format!("{request:?}").chars().take(3_000).collect();
        let before = self.data(&self.batched);
        self.statements.take();
        let reply = self.batched.send(request.clone());
        let statements = self.statements.take();
        let expected = self.one_by_one.send(request);
        let outcome = |reply: &Reply| {
            let header = |name| reply.response.header(name).map(str::to_owned);
            let status = reply.response.status();
            (status, header("ETag"), header("Location"), reply.text())
        };
        assert_eq!(outcome(&reply), outcome(&expected), "{asked}");
        let after = self.data(&self.batched);
        assert_eq!(after, self.data(&self.one_by_one), "{asked}");
        if reply.response.status() >= 400 {
            assert_eq!(after, before, "{asked}");
        }
        (reply, statements)
    }

    /// Sends a request that must succeed, and gives the number of its statements.
    #[track_caller]
    fn write(&self, request: Request) -> usize {
        let (reply, statements) = self.send(request);
        assert!(reply.response.status() < 300, "{}", reply.text());
        statements
    }

    /// Sends a request that must succeed with far fewer statements than it has entities.
    #[track_caller]
    fn write_in_batches(&self, request: Request) {
        let statements = self.write(request);
        assert!(statements < MANY as usize / 2, "{statements} statements");
    }

    /// Sends a request that must fail, and gives the status, the code and the target of its error.
    #[track_caller]
    fn refusal(&self, request: Request) -> Json {
        let (reply, _) = self.send(request);
        let error = &reply.json()["error"];
        json!([reply.response.status(), error["code"], error["target"]])
    }
}

/// A store that has none of the methods for bulk writes.
struct Unbatched(Database);

struct UnbatchedTransaction(Arc<dyn Transaction>);

impl Store for Unbatched {
    fn open<'a>(&'a self, schema: &'a Schema) -> Pending<'a, ()> {
        self.0.open(schema)
    }

    fn accepts(&self, part: Part<'_>) -> bool {
        self.0.accepts(part)
    }

    fn offers(&self, ability: Ability) -> bool {
        self.0.offers(ability)
    }

    fn filling(&self, column: &Column) -> Filling {
        self.0.filling(column)
    }

    fn constant_default(&self, column: &Column) -> Option<Value<'static>> {
        self.0.constant_default(column)
    }

    fn delete_rule(&self, key: &ForeignKey) -> Option<DeleteRule> {
        self.0.delete_rule(key)
    }

    fn collation(&self, column: &Column) -> Collation {
        self.0.collation(column)
    }

    fn begin(&self, access: Access) -> Pending<'_, Arc<dyn Transaction>> {
        Box::pin(
            async move { Ok(Arc::new(UnbatchedTransaction(self.0.begin(access).await?)) as _) },
        )
    }
}

impl Transaction for UnbatchedTransaction {
    fn select<'a>(&'a self, query: &'a Query) -> Pending<'a, Vec<Row>> {
        self.0.select(query)
    }

    fn insert<'a>(&'a self, table: &'a Table, rows: Vec<Row>) -> Pending<'a, ()> {
        self.0.insert(table, rows)
    }

    fn insert_one<'a>(
        &'a self,
        table: &'a Table,
        row: Vec<Option<Value<'static>>>,
    ) -> Pending<'a, Row> {
        self.0.insert_one(table, row)
    }

    fn update<'a>(
        &'a self,
        table: &'a Table,
        key: Row,
        changes: Vec<(usize, Value<'static>)>,
    ) -> Pending<'a, ()> {
        self.0.update(table, key, changes)
    }

    fn delete<'a>(&'a self, table: &'a Table, keys: Vec<Row>) -> Pending<'a, ()> {
        self.0.delete(table, keys)
    }

    fn next_number<'a>(&'a self, table: &'a Table, column: &'a Column) -> Pending<'a, i64> {
        self.0.next_number(table, column)
    }

    fn use_numbers<'a>(
        &'a self,
        table: &'a Table,
        column: &'a Column,
        highest: i64,
    ) -> Pending<'a, ()> {
        self.0.use_numbers(table, column, highest)
    }

    fn commit(&self) -> Pending<'_, ()> {
        self.0.commit()
    }

    fn end(&self) {
        self.0.end();
    }
}
