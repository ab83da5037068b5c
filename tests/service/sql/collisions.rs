//! What a write locks on PostgreSQL, and how it answers when it cannot get a lock.

use odata_runtime::Request;
use odata_sql::postgres::tokio_postgres::{self, NoTls};

use crate::database::Scratch;
use crate::safety::shop::shop;
use crate::support::{Client, json, runtime};

/// The statuses of requests that run together while another transaction holds the locks of a query.
fn statuses_while_locked(query: &str, requests: Vec<Request>) -> Vec<u16> {
    let scratch = Scratch::postgres();
    let s = Client::as_built(shop().store(scratch.database().create_missing()));
    runtime().block_on(async {
        let (other, connection) = tokio_postgres::connect(&scratch.url, NoTls).await.unwrap();
        tokio::spawn(connection);
        other
            .batch_execute(&format!("BEGIN; {query}"))
            .await
            .unwrap();
        let responses = futures_util::future::join_all(
            requests
                .into_iter()
                .map(|request| s.service.handle(request)),
        );
        responses
            .await
            .iter()
            .map(|response| response.status())
            .collect()
    })
}

/// Each relates something to product 5 or to category 2, by another route.
fn binds() -> Vec<Request> {
    let two_lines =
        json!([{"Product@odata.bind": "Products(5)"}, {"Product@odata.bind": "Products(6)"}]);
    vec![
        Request::post("Orders").json(json!({"Lines": [{"ProductId": 5}]})),
        Request::post("Orders").json(json!({"Lines": two_lines})),
        Request::post("Orders").json(json!({"Lines": [{"Product": {"@id": "Products(5)"}}]})),
        Request::post("Orders").json(json!({"Gifts@odata.bind": ["Products(5)"]})),
        Request::post("Orders(1)/Gifts/$ref").json(json!({"@odata.id": "Products(5)"})),
        Request::post("Categories(2)/Products").json(json!({})),
        Request::post("Categories(2)/Products/$ref").json(json!({"@odata.id": "Products(3)"})),
        Request::patch("Products(1)").json(json!({"Category": {"Id": 2}})),
        Request::put("Products(2)/Category/$ref").json(json!({"@odata.id": "Categories(2)"})),
    ]
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn a_bind_locks_no_more_than_a_foreign_key() {
    let updating = "UPDATE products SET name = 'x' WHERE id >= 5; UPDATE categories SET name = 'x'";
    assert_eq!(
        statuses_while_locked(updating, binds()),
        [201, 201, 201, 201, 204, 201, 204, 200, 204]
    );
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn a_collision_is_a_conflict_on_every_route() {
    let deleting =
        "SELECT FROM products WHERE id >= 5 FOR UPDATE; SELECT FROM categories FOR UPDATE";
    assert_eq!(statuses_while_locked(deleting, binds()), [409; 9]);
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn a_collision_while_the_result_is_read_is_a_conflict() {
    let create = Request::post("Orders?$expand=Gifts").json(json!({}));
    assert_eq!(
        statuses_while_locked("LOCK TABLE orders_gifts", vec![create]),
        [409]
    );
}

/// The statuses of requests that begin while another transaction has made these changes, and
/// commits them once every request waits for a lock.
fn statuses_after_waiting_for(
    scratch: &Scratch,
    s: &Client,
    changes: &str,
    requests: Vec<Request>,
) -> Vec<u16> {
    runtime().block_on(async {
        let (other, connection) = tokio_postgres::connect(&scratch.url, NoTls).await.unwrap();
        tokio::spawn(connection);
        other.batch_execute(&format!("BEGIN; {changes}")).await.unwrap();
        let expected = requests.len() as i64;
        let commit = async {
            let waiting = "SELECT count(*) FROM pg_stat_activity WHERE application_name = $1 AND wait_event_type = 'Lock'";
            while other.query_one(waiting, &[&scratch.name()]).await.unwrap().get::<_, i64>(0) < expected {
                other.batch_execute("SELECT pg_stat_clear_snapshot(), pg_sleep(0.01)").await.unwrap();
            }
            other.batch_execute("COMMIT").await.unwrap();
        };
        let commit = tokio::time::timeout(std::time::Duration::from_secs(30), commit);
        let responses = futures_util::future::join_all(requests.into_iter().map(|request| s.service.handle(request)));
        let (committed, responses) = tokio::join!(commit, responses);
        committed.expect("a request has not waited");
        responses.iter().map(|response| response.status()).collect()
    })
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn a_write_that_has_waited_sees_what_the_other_has_done() {
    let scratch = Scratch::postgres();
    let s = Client::as_built(shop().store(scratch.database().create_missing()));
    let race = |changes, requests| statuses_after_waiting_for(&scratch, &s, changes, requests);

    let moved = "UPDATE products SET category_id = 2 WHERE id = 1";
    assert_eq!(
        race(
            moved,
            vec![Request::delete("Categories(1)/Products(1)/$ref")]
        ),
        [404]
    );
    assert_eq!(s.value("Products(1)/CategoryId"), 2);

    let link = Request::post("Orders(1)/Gifts/$ref").json(json!({"@odata.id": "Products(5)"}));
    assert_eq!(
        race("LOCK TABLE orders_gifts IN SHARE MODE", vec![link; 3]),
        [204; 3]
    );

    let new_line =
        "SELECT FROM orders WHERE id = 1 FOR KEY SHARE; INSERT INTO lines VALUES (1, 7, 1)";
    assert_eq!(race(new_line, vec![Request::delete("Orders(1)")]), [204]);
    assert_eq!(s.count("Lines"), 0);
}
