//! Snapshot isolation (Protocol 8.2.6).

use super::shop::Depot;
use super::*;

fn isolated(request: Request) -> Request {
    request.header("OData-Isolation", "snapshot")
}

fn first_page(client: &Client, url: &str, caller: &str) -> Reply {
    let request = Request::get(url)
        .header("Prefer", "odata.maxpagesize=1")
        .header("Authorization", format!("Bearer {caller}"));
    client.send(isolated(request)).is(200)
}

#[test]
fn next_links_read_the_state_of_the_first_page() {
    let client = Client::new(shop().snapshots());
    let first = first_page(&client, "Customers?$expand=Orders&$count=true", "admin");
    client.delete("Customers(2)").is(204);
    client.patch("Orders(4)", json!({"Total": 0})).is(200);
    let rest = client.read(&link(&first, "nextLink"));
    assert_eq!(
        (column(&rest["value"], "Id"), &rest["@odata.count"]),
        (json!([2, 3]), &json!(3))
    );
    assert_eq!(
        client.column(
            first.json()["value"][0]["Orders@odata.nextLink"]
                .as_str()
                .unwrap(),
            "Total"
        ),
        json!([40])
    );
    assert_eq!(client.ids("Customers"), [1, 3]);
}

#[test]
fn a_batch_sees_its_own_changes_and_no_others() {
    let gate = Gate::new();
    let client = Client::new(shop().snapshots().state(gate.clone()));
    let requests = json!([
        {"id": "wait", "method": "get", "url": "Waited()"},
        {"id": "own", "method": "patch", "url": "Orders(1)", "body": {"Total": 1}},
        {"id": "link", "method": "post", "url": "Orders(1)/Tags/$ref", "body": {"@odata.id": "Tags('b')"}},
        {"id": "stale", "method": "patch", "url": "Orders(2)", "body": {"CustomerId": 1}},
        {"id": "read", "method": "get", "url": "Orders?$filter=Id lt 4&$expand=Tags"},
    ]);
    let responses = std::thread::scope(|scope| {
        let batch = scope.spawn(|| {
            client.send(isolated(
                Request::post("$batch").json(json!({"requests": requests})),
            ))
        });
        gate.await_arrivals(1);
        client.patch("Orders(2)", json!({"Total": 2})).is(200);
        client.delete("Orders(3)").is(204);
        gate.open();
        batch.join().unwrap().is(200).json()["responses"].take()
    });
    assert_eq!(
        column(&responses, "status"),
        json!([200, 200, 204, 409, 200])
    );
    let orders = &responses[4]["body"]["value"];
    assert_eq!(
        (column(orders, "Total"), column(&orders[0]["Tags"], "Code")),
        (json!([1, 20, 30]), json!(["a", "b"]))
    );
    assert_eq!(
        client.column("Orders?$filter=Id lt 4", "CustomerId"),
        json!([1, 2])
    );
}

#[test]
fn a_snapshot_is_its_callers_and_one_caller_cannot_crowd_out_the_others() {
    let client = Client::new(
        guarded(shop())
            .snapshots()
            .limits(Limits::default().snapshots(2)),
    );
    let next = |caller| link(&first_page(&client, "Tags", caller), "nextLink");
    let (anns, older) = (next("Ann"), next("admin"));
    client.get(&older).is(200);
    let newer = next("admin");
    client.get(&older).refused(410, "The snapshot has expired");
    client.get(&newer).is(200);
    client.get(&anns).refused(410, "The snapshot has expired");
    client
        .get_with(&anns, "Authorization", "Bearer Ann")
        .is(200);
}

#[test]
fn a_snapshot_expires() {
    let client = Client::new(
        shop()
            .snapshots()
            .limits(Limits::default().snapshot_time(Duration::ZERO)),
    );
    client
        .get(&link(&first_page(&client, "Tags", "admin"), "nextLink"))
        .refused(410, "The snapshot has expired");
}

#[test]
fn what_cannot_be_isolated_is_not_processed() {
    let client = Client::new(shop());
    client
        .send(isolated(Request::delete("Orders(1)")))
        .refused(412, "gives no snapshot isolation");
    assert_eq!(client.count("Orders"), 6);
    let client = Client::new(
        shop()
            .snapshots()
            .list(|| async { Ok(vec![Depot { id: 1 }]) }),
    );
    client.send(isolated(Request::get("Orders"))).is(200);
    client
        .get_with("Orders", "Isolation", "serializable")
        .refused(412, "it can be snapshot");
    for request in [
        Request::get("Depots"),
        Request::get("Depots(1)"),
        Request::post("$batch").json(r#"{"requests": []}"#),
    ] {
        client
            .send(isolated(request))
            .refused(412, "The store of Depots");
    }
}

#[test]
fn a_query_that_fails_leaves_the_snapshot_usable() {
    let client = Client::new(shop().snapshots());
    let requests = json!([
        {"id": "1", "method": "get", "url": "Orders?$filter=10 div (Total sub 10) eq 1"},
        {"id": "2", "method": "post", "url": "Orders", "body": {"Id": 1, "Total": 0}},
        {"id": "3", "method": "get", "url": "Orders"},
    ]);
    let reply = client
        .send(isolated(
            Request::post("$batch").json(json!({"requests": requests})),
        ))
        .is(200);
    assert_eq!(
        column(&reply.json()["responses"], "status"),
        json!([400, 409, 200])
    );
}

#[test]
fn a_delta_link_starts_from_the_snapshot_and_leads_out_of_it() {
    let client = Client::new(shop().snapshots());
    let first = client
        .send(isolated(tracking("Orders")).header("Prefer", "odata.maxpagesize=2"))
        .is(200);
    client.patch("Orders(5)", json!({"Total": 0})).is(200);
    let rest = client.get(&link(&first, "nextLink")).is(200);
    assert_eq!(
        column(&rest.json()["value"], "Total"),
        json!([30, 40, 50, 60])
    );
    assert_eq!(
        client.column(&link(&rest, "deltaLink"), "Total"),
        json!([0])
    );
}
