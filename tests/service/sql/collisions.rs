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
