//! Asynchronous requests (Protocol 11.6).

use actix_web::dev::ServiceResponse;
use actix_web::test::{TestRequest, call_service, init_service};

use super::*;

fn client(limits: Limits) -> (Client, Gate) {
    let gate = Gate::new();
    (
        Client::new(
            guarded(shop())
                .asynchronous()
                .state(gate.clone())
                .limits(limits),
        ),
        gate,
    )
}

#[test]
fn a_monitor_gives_the_result_in_the_form_of_each_version() {
    let (client, gate) = client(Limits::default());
    let accepted = client
        .send(slow().header("Prefer", "respond-async"))
        .is(202);
    assert_eq!(
        (accepted.header("Preference-Applied"), accepted.text()),
        ("respond-async".to_owned(), String::new())
    );
    let monitor = accepted.header("Location");
    assert_eq!(client.get(&monitor).is(202).header("Location"), monitor);
    gate.open();
    let done = result(&client, &monitor).is(200);
    assert_eq!(
        (done.header("AsyncResult"), done.json()["value"].take()),
        ("200".to_owned(), json!(11))
    );
    let message = client.get_with(&monitor, "OData-MaxVersion", "4.0").is(200);
    assert_eq!(message.header("Content-Type"), "application/http");
    assert!(
        message.text().starts_with("HTTP/1.1 200 OK\r\n")
            && message.text().ends_with(r#""value":11}"#)
    );
    assert_eq!(
        client
            .get_with(&monitor, "Accept", "application/json")
            .header("AsyncResult"),
        "200"
    );
    client.delete(&monitor).refused(409, "cannot be cancelled");
    client.post(&monitor, json!({})).is(405);
    assert_eq!(client.value("Orders(1)/Total"), 11);
}

#[test]
fn a_failure_is_a_result_unless_it_is_plain_at_once() {
    let (client, _) = client(Limits::default());
    let failed = result(&client, &start(&client, Request::get("Orders(9)"))).is(200);
    assert_eq!(
        (
            failed.header("AsyncResult"),
            failed.json()["error"]["code"].take()
        ),
        ("404".to_owned(), json!("NotFound"))
    );
    client
        .get_with("Nothing", "Prefer", "respond-async")
        .is(404);
    client.get("$async/1").refused(404, "unknown");
    Client::new(shop())
        .get_with("Orders", "Prefer", "respond-async")
        .is(200);
}

#[test]
fn wait_gives_the_answer_if_that_comes_in_time() {
    let (client, _) = client(Limits::default());
    assert_eq!(
        client
            .get_with("Orders(1)", "Prefer", "respond-async, wait=30")
            .is(200)
            .json()["Total"],
        10
    );
    client
        .send(slow().header("Prefer", "respond-async, wait=1"))
        .is(202);
}

#[test]
fn a_cancelled_request_changes_nothing() {
    let (client, gate) = client(Limits::default());
    let requests = json!([
        {"id": "1", "atomicityGroup": "g", "method": "delete", "url": "Orders(2)"},
        {"id": "2", "atomicityGroup": "g", "method": "post", "url": "Orders(1)/Shop.Pack", "body": {}},
    ]);
    let monitor = start(
        &client,
        Request::post("$batch").json(json!({"requests": requests})),
    );
    gate.await_arrivals(1);
    client.delete(&monitor).is(204);
    gate.open();
    client.get(&monitor).is(404);
    // This waits for the locks of the job.
    assert_eq!(
        client
            .patch("Orders(1)", json!({"CustomerId": 2}))
            .is(200)
            .json()["Total"],
        10
    );
    assert_eq!(client.count("Orders"), 6);
}

#[test]
fn a_batch_is_one_job() {
    let (client, _) = client(Limits::default());
    let part = json!({"id": "1", "method": "delete", "url": "Orders(2)", "headers": {"prefer": "respond-async"}});
    let monitor = start(
        &client,
        Request::post("$batch").json(json!({"requests": [part]})),
    );
    assert_eq!(
        column(
            &result(&client, &monitor).is(200).json()["responses"],
            "status"
        ),
        json!([204])
    );
}

#[test]
fn only_its_caller_can_read_or_cancel_a_job_which_runs_under_its_rules() {
    let (client, _) = client(Limits::default());
    let as_ann = |request: Request| request.header("Authorization", "Bearer Ann");
    let monitor = start(&client, as_ann(Request::get("Customers")));
    let unknown = client
        .get(&format!("$async/{}", odata_runtime::uuid::Uuid::nil()))
        .is(404)
        .text();
    assert_eq!(
        [
            client.get(&monitor).is(404).text(),
            client.delete(&monitor).is(404).text()
        ],
        [&*unknown; 2]
    );
    let read = || {
        client.send(as_ann(
            Request::get(&monitor).header("Accept", "application/json"),
        ))
    };
    let done = eventually(|| Some(read()).filter(|reply| reply.response.status() != 202));
    assert_eq!(
        done.is(200).text(),
        client.send(as_ann(Request::get("Customers"))).text()
    );
    client
        .send(as_ann(slow()).header("Prefer", "respond-async"))
        .is(403);
}

#[test]
fn the_queue_is_bounded() {
    let (client, _) = client(Limits::default().jobs(2));
    let monitors = [(); 2].map(|()| start(&client, Request::get("Waited()")));
    let again = || client.get_with("Waited()", "Prefer", "respond-async");
    assert_eq!(again().header("Retry-After"), "5");
    again().refused(503, "the limit jobs of 2");
    client.delete(&monitors[0]).is(204);
    eventually(|| (again().response.status() == 202).then_some(()));
}

#[test]
fn a_job_has_a_time_limit_of_its_own() {
    let (client, _) = client(Limits::default().job_time(Duration::from_millis(200)));
    let failed = result(&client, &start(&client, slow())).is(200);
    assert_eq!(failed.header("AsyncResult"), "503");
    assert!(failed.text().contains("job_time"), "{}", failed.text());
    assert_eq!(client.value("Orders(1)/Total"), 10);
}

#[test]
fn results_expire_and_are_bounded() {
    let (expiring, _) = client(Limits::default().result_time(Duration::ZERO));
    let monitor = start(&expiring, Request::get("Tags"));
    eventually(|| (expiring.get(&monitor).response.status() == 404).then_some(()));
    let (crowded, _) = client(Limits::default().jobs(1));
    let run = || {
        let accepted = eventually(|| {
            Some(crowded.get_with("Tags", "Prefer", "respond-async"))
                .filter(|reply| reply.response.status() == 202)
        });
        result(&crowded, &accepted.header("Location")).is(200);
        std::thread::sleep(Duration::from_millis(2));
        accepted.header("Location")
    };
    let monitors: Vec<_> = (0..11).map(|_| run()).collect();
    eventually(|| (crowded.get(&monitors[0]).response.status() == 404).then_some(()));
    crowded.get(&monitors[1]).is(200);
}

#[test]
fn an_isolation_that_cannot_be_given_is_refused_at_once() {
    let (client, _) = client(Limits::default());
    client
        .send(
            Request::get("Tags")
                .header("Prefer", "respond-async")
                .header("Isolation", "snapshot"),
        )
        .is(412);
}

#[test]
fn a_page_of_another_origin_can_follow_a_job() {
    const ORIGIN: &str = "https://app.example";
    let (client, gate) = client(Limits::default());
    let service = client.service.allow_origins([ORIGIN]);
    actix_web::rt::System::new().block_on(async {
        let app = init_service(actix_web::App::new().service(service.mount("/odata"))).await;
        let get = |url: &str| {
            let headers = [
                ("Origin", ORIGIN),
                ("OData-MaxVersion", "4.01"),
                ("Prefer", "respond-async"),
            ];
            headers
                .into_iter()
                .fold(TestRequest::get().uri(url), TestRequest::insert_header)
                .to_request()
        };
        let values = |response: &ServiceResponse, name: &str| {
            Vec::from_iter(
                response
                    .headers()
                    .get_all(name)
                    .map(|value| value.to_str().unwrap()),
            )
            .join(", ")
        };
        let mut response = call_service(&app, get("/odata/Waited()")).await;
        gate.open();
        while response.status() == 202 {
            tokio::time::sleep(Duration::from_millis(10)).await;
            response = call_service(&app, get(&values(&response, "Location"))).await;
        }
        assert_eq!(values(&response, "AsyncResult"), "200");
        assert!(values(&response, "Cache-Control").contains("no-store"));
        let exposed = values(&response, "Access-Control-Expose-Headers");
        for name in [
            "asyncresult",
            "location",
            "preference-applied",
            "retry-after",
        ] {
            assert!(exposed.contains(name), "{exposed}");
        }
    });
}

/// Runs a job to its end as a caller, and gives the request for its monitor.
fn finished_job(client: &Client, caller: &str, url: &str) -> Request {
    let get = |url: &str| Request::get(url).header("Authorization", format!("Bearer {caller}"));
    let answered = |request: Request, waiting: u16| {
        eventually(|| {
            Some(client.send(request.clone())).filter(|reply| reply.response.status() != waiting)
        })
    };
    let monitor = get(&answered(get(url).header("Prefer", "respond-async"), 503)
        .is(202)
        .header("Location"));
    answered(monitor.clone(), 202).is(200);
    // Results are ordered by the millisecond in which they end.
    std::thread::sleep(Duration::from_millis(2));
    monitor
}

#[test]
fn a_caller_cannot_evict_the_results_of_another() {
    for limits in [
        Limits::default().jobs(1),
        Limits::default().held_bytes(4000),
    ] {
        let (client, _) = client(limits);
        let of_ann = [(); 2].map(|()| finished_job(&client, "Ann", "Tags"));
        let of_bo: Vec<_> = (0..15)
            .map(|_| finished_job(&client, "Bo", "Tags"))
            .collect();
        eventually(|| (client.send(of_bo[4].clone()).response.status() == 404).then_some(()));
        for monitor in of_ann.iter().chain(of_bo.last()) {
            client.send(monitor.clone()).is(200);
        }
    }
}
