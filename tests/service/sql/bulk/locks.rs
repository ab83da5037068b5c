//! A request with many entities waits for its locks in the order of its body, and takes no others.

use std::time::Duration;

use odata_runtime::Request;
use odata_sql::postgres::tokio_postgres::{self, NoTls};

use super::depot::depot;
use super::{MANY, delta, list};
use crate::database::Scratch;
use crate::support::{Client, json, runtime};

fn service_with_shelves(scratch: &Scratch) -> Client {
    let service = Client::as_built(depot().store(scratch.database().create_missing()));
    let shelves = list(1..=MANY, |id| json!({"Id": id}));
    service.send(delta("Shelves", shelves)).is(204);
    service
}

/// The status of a request that meets the locks of `first`. Once the request has waited for a
/// third of a second, the transaction that has those locks runs `then`, and commits.
fn status_beside(
    scratch: &Scratch,
    service: &Client,
    request: Request,
    [first, then]: [&str; 2],
) -> u16 {
    runtime().block_on(async {
        let (other, connection) = tokio_postgres::connect(&scratch.url, NoTls).await.unwrap();
        tokio::spawn(connection);
        other.batch_execute(&format!("BEGIN; {first}")).await.unwrap();
        let go_on = async {
            let waiting = "SELECT FROM pg_stat_activity WHERE application_name = $1 \
                AND wait_event_type = 'Lock' AND query_start < clock_timestamp() - interval '0.3 s'";
            while other.query(waiting, &[&scratch.name()]).await.unwrap().is_empty() {
                let pause = "SELECT pg_stat_clear_snapshot(), pg_sleep(0.01)";
                other.batch_execute(pause).await.unwrap();
            }
            other.batch_execute(&format!("{then}; COMMIT")).await.unwrap();
        };
        let go_on = tokio::time::timeout(Duration::from_secs(30), go_on);
        let (gone_on, response) = tokio::join!(go_on, service.service.handle(request));
        gone_on.expect("the request has not waited");
        response.status()
    })
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn a_request_that_waits_holds_only_the_rows_before() {
    let scratch = Scratch::postgres();
    let service = service_with_shelves(&scratch);
    let downwards = list((1..=MANY).rev(), |id| json!({"Id": id, "Load": 1}));
    let other = [
        "UPDATE shelves SET price = 5 WHERE id = 20",
        "SELECT FROM shelves WHERE id < 20 FOR UPDATE NOWAIT",
    ];
    assert_eq!(
        status_beside(&scratch, &service, delta("Shelves", downwards), other),
        204
    );
    assert_eq!(
        service.ids("Shelves?$filter=Load eq 1 and Price eq 5"),
        [20]
    );
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn a_write_after_the_batches_waits_as_long_as_ever() {
    let scratch = Scratch::postgres();
    let service = service_with_shelves(&scratch);
    let shelves = list(1..=MANY, |id| json!({"Id": id, "Load": 1}));
    let other = ["SELECT FROM odata_history FOR UPDATE", "SELECT"];
    assert_eq!(
        status_beside(&scratch, &service, delta("Shelves", shelves), other),
        204
    );
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn what_is_only_referred_to_is_locked_as_by_a_foreign_key() {
    let scratch = Scratch::postgres();
    let service = service_with_shelves(&scratch);
    let stacked = |id| json!({"Id": 100 + id, "SiteId": 1, "Below@bind": format!("Shelves({id})")});
    // The history is written after the batches, so their locks are held while the request waits.
    let other = [
        "SELECT FROM odata_history FOR UPDATE",
        "SELECT FROM shelves FOR NO KEY UPDATE NOWAIT; SELECT FROM sites FOR NO KEY UPDATE NOWAIT;
         SELECT 1 / (count(*) = 0)::int FROM (SELECT FROM shelves FOR UPDATE SKIP LOCKED) unlocked",
    ];
    let request = delta("Shelves", list(1..=MANY, stacked));
    assert_eq!(status_beside(&scratch, &service, request, other), 204);
}
