//! What a database carries over a restart, and from one replica to another.

use odata_runtime::ServiceBuilder;

use super::*;
use crate::database::Scratch;

fn replica(scratch: &Scratch, builder: ServiceBuilder) -> Client {
    Client::as_built(
        builder
            .snapshots()
            .asynchronous()
            .store(scratch.database().create_missing()),
    )
}

fn links_outlive_the_process_but_not_a_gap(scratch: &Scratch) {
    let start = delta_link(&replica(scratch, shop()), "Orders");
    replica(scratch, shop())
        .patch("Orders(1)", json!({"Total": 1}))
        .is(200);
    scratch.execute("UPDATE orders SET total = 0 WHERE id = 2");
    let wider = replica(scratch, shop().track_changes());
    assert_eq!(
        wider.ids(&start),
        [1],
        "only the service's own writes are seen"
    );
    let depots = delta_link(&wider, "Depots");
    replica(scratch, shop())
        .post("Depots", json!({"Id": 1}))
        .is(201);
    replica(scratch, shop().track_changes())
        .get(&depots)
        .refused(410, "history");
}

#[test]
fn links_outlive_the_process_but_not_a_gap_on_sqlite() {
    links_outlive_the_process_but_not_a_gap(&Scratch::sqlite());
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn links_outlive_the_process_but_not_a_gap_on_postgres() {
    links_outlive_the_process_but_not_a_gap(&Scratch::postgres());
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn a_transaction_that_began_first_and_commits_last_is_not_missed() {
    let (scratch, gate) = (Scratch::postgres(), Gate::new());
    let (one, other) = (
        replica(&scratch, shop().state(gate.clone())),
        replica(&scratch, shop()),
    );
    let first = delta_link(&other, "Orders");
    let requests = json!([
        {"id": "1", "atomicityGroup": "g", "method": "patch", "url": "Orders(2)", "body": {"Total": 2}},
        {"id": "2", "atomicityGroup": "g", "method": "post", "url": "Orders(1)/Shop.Pack", "body": {}},
    ]);
    let monitor = start(
        &one,
        Request::post("$batch").json(json!({"requests": requests})),
    );
    gate.await_arrivals(1);
    other.patch("Orders(3)", json!({"Total": 3})).is(200);
    assert_eq!(other.ids(&first), [3]);
    let second = link(&other.get(&first), "deltaLink");
    other.get(&monitor).is(202);
    gate.open();
    assert_eq!(
        column(&result(&other, &monitor).json()["responses"], "status"),
        json!([200, 200])
    );
    assert_eq!(one.ids(&second), [1, 2]);
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn another_replica_can_cancel_a_job() {
    let (scratch, gate) = (Scratch::postgres(), Gate::new());
    let (one, other) = (
        replica(&scratch, shop().state(gate.clone())),
        replica(&scratch, shop()),
    );
    let monitor = start(&one, slow());
    gate.await_arrivals(1);
    other.delete(&monitor).is(204);
    gate.open();
    one.get(&monitor).is(404);
    assert_eq!(
        other
            .patch("Orders(1)", json!({"CustomerId": 2}))
            .is(200)
            .json()["Total"],
        10
    );
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn a_job_whose_process_has_ended_reports_failure() {
    let (scratch, gate) = (Scratch::postgres(), Gate::new());
    let (one, other) = (
        replica(&scratch, shop().state(gate.clone())),
        replica(&scratch, shop()),
    );
    let monitor = start(&one, slow());
    gate.await_arrivals(1);
    drop(one);
    other.get(&monitor).is(202);
    // This stands for half a minute of silence.
    scratch.execute("UPDATE odata_jobs SET until_ms = until_ms - 30000");
    let failed = result(&other, &monitor).is(200);
    assert_eq!(failed.header("AsyncResult"), "503");
    assert!(
        failed
            .text()
            .contains("has ended, and nothing of it is done"),
        "{}",
        failed.text()
    );
    assert_eq!(other.value("Orders(1)/Total"), 10);
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn a_snapshot_is_lost_with_its_connection_and_unknown_elsewhere() {
    let scratch = Scratch::postgres();
    let (one, other) = (replica(&scratch, shop()), replica(&scratch, shop()));
    let first = one.send(
        Request::get("Tags")
            .header("Isolation", "snapshot")
            .header("Prefer", "maxpagesize=1"),
    );
    let next = link(&first, "nextLink");
    other.get(&next).refused(410, "snapshot");
    one.get(&next).is(200);
    scratch.execute(
        "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity \
         WHERE application_name = current_setting('application_name') AND state = 'idle in transaction'",
    );
    one.get(&next).refused(410, "snapshot");
}
