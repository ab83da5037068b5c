//! An action's own SQL, cancelled requests, and lost connections.

use std::time::Duration;

use odata_runtime::Request;
use odata_runtime::prelude::*;
use odata_sql::{postgres, sqlite};

use crate::database::Scratch;
use crate::support::{Client, json, runtime};

on_both!(
    own_sql_is_inside_the_transaction,
    a_cancelled_request_leaves_a_clean_connection
);

#[derive(Clone, EntityType)]
#[entity_set]
struct Counter {
    #[odata(key)]
    id: i32,
    value: i32,
    note: Option<String>,
}

struct Postgres(bool);

#[operations]
impl Counter {
    #[action]
    async fn run(
        &mut self,
        context: &Context,
        kind: State<Postgres>,
        sql: String,
        then: String,
    ) -> Result<(), ODataError> {
        self.value += 1;
        let result = match kind.0 {
            true => postgres::run(context, async |client| client.batch_execute(&sql).await).await,
            false => sqlite::run(context, move |connection| connection.execute_batch(&sql)).await,
        };
        match &*then {
            "fail" => Err(ODataError::conflict("No")),
            "hang" => std::future::pending().await,
            _ => result,
        }
    }
}

fn client(scratch: &Scratch) -> Client {
    let builder = service!("Sql", self)
        .state(Postgres(scratch.is_postgres()))
        .seed([Counter {
            id: 1,
            value: 0,
            note: None,
        }]);
    Client::as_built(builder.store(scratch.database().create_missing()))
}

fn run(sql: &str, then: &str) -> Request {
    Request::post("Counters(1)/Sql.Run").json(json!({"Sql": sql, "Then": then}))
}

const INSERT: &str = "INSERT INTO counters VALUES (2, 5, NULL)";

fn own_sql_is_inside_the_transaction(scratch: &Scratch) {
    let s = client(scratch);
    s.send(run(INSERT, "fail")).is(409);
    assert!(
        !s.send(run("SELECT * FROM nowhere", ""))
            .is(500)
            .text()
            .contains("nowhere")
    );
    assert_eq!(s.column("Counters", "Value"), json!([0]));
    s.send(run(INSERT, "")).is(204);
    s.send(run(INSERT, "")).refused(409, "unique");
    assert_eq!(s.column("Counters", "Value"), json!([1, 5]));
    s.send(run("UPDATE counters SET note = 'kept'", "")).is(204);
    assert_eq!(
        s.read("Counters(1)"),
        json!({"Id": 1, "Value": 2, "Note": "kept"})
    );
}

fn a_cancelled_request_leaves_a_clean_connection(scratch: &Scratch) {
    let (s, runtime) = (client(scratch), tokio::runtime::Runtime::new().unwrap());
    let endless =
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT count(*) FROM n";
    let endless = format!(
        "{INSERT}; {}",
        if scratch.is_postgres() {
            "SELECT pg_sleep(600)"
        } else {
            endless
        }
    );
    for (request, value) in [(run(INSERT, "hang"), 1), (run(&endless, ""), 2)] {
        let cancelled = async {
            tokio::time::timeout(Duration::from_millis(500), s.service.handle(request)).await
        };
        assert!(runtime.block_on(cancelled).is_err());
        s.send(run("", "")).is(204);
        assert_eq!(s.column("Counters", "Value"), json!([value]));
    }
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn the_service_answers_503_while_postgres_is_away_and_then_recovers() {
    let scratch = Scratch::postgres();
    let role = scratch.url.rsplit('=').next().unwrap();
    scratch.execute(&format!("CREATE ROLE {role} LOGIN SUPERUSER"));
    let database = odata_sql::Database::from_url(&format!("{}&user={role}", scratch.url)).unwrap();
    let builder = service!("Sql", self).state(Postgres(true)).seed([Counter {
        id: 1,
        value: 0,
        note: None,
    }]);
    let s = Client::as_built(builder.store(database.create_missing()));
    scratch.execute(&format!("ALTER ROLE {role} NOLOGIN"));
    scratch.execute(&format!(
        "SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE usename = '{role}'"
    ));
    assert!(!s.get("Counters").is(503).text().contains(role));
    s.send(run("", "")).is(503);
    scratch.execute(&format!("ALTER ROLE {role} LOGIN"));
    assert_eq!(
        runtime().block_on(s.service.handle(run("", ""))).status(),
        204
    );
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn a_writer_does_not_wait_for_a_row_for_ever() {
    let scratch = Scratch::postgres();
    let s = client(&scratch);
    let status = runtime().block_on(async {
        let (other, connection) =
            postgres::tokio_postgres::connect(&scratch.url, postgres::tokio_postgres::NoTls)
                .await
                .unwrap();
        tokio::spawn(connection);
        other
            .batch_execute("BEGIN; SELECT * FROM counters FOR UPDATE")
            .await
            .unwrap();
        s.service.handle(run("", "")).await.status()
    });
    assert_eq!((status, s.column("Counters", "Value")), (409, json!([0])));
}
