//! The service inside an actix-web application.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};

use actix_web::middleware::DefaultHeaders;
use actix_web::test::{
    TestRequest, call_and_read_body, call_and_read_body_json, call_service, init_service,
    read_body_json,
};
use actix_web::{App, HttpServer, web};
use odata_runtime::Limits;

use crate::models::staff::{builder, staff};
use crate::support::{Client, Json, json};

/// Sends one request on a connection of its own.
fn exchange(address: SocketAddr, line: &str, body: &str) -> String {
    let mut socket = TcpStream::connect(address).unwrap();
    let length = body.len();
    let head = format!(
        "Host: {address}\r\nConnection: close\r\nContent-Type: application/json\r\nContent-Length: {length}"
    );
    socket
        .write_all(format!("{line} HTTP/1.1\r\n{head}\r\n\r\n{body}").as_bytes())
        .unwrap();
    let mut response = String::new();
    socket.read_to_string(&mut response).unwrap();
    response
}

#[test]
fn it_mounts_under_any_prefix_beside_the_applications_routes_and_behind_its_middleware() {
    let s = staff();
    actix_web::rt::System::new().block_on(async {
        let tenant = web::scope("/t/{tenant}").service(s.service.mount("/data/"));
        let app = App::new()
            .wrap(DefaultHeaders::new().add(("X-App", "yes")))
            .route("/health", web::get().to(async || "fine"))
            .service(tenant);
        let app = init_service(app).await;
        let get = |url: &str| {
            let request = TestRequest::get()
                .uri(url)
                .insert_header(("Host", "example.org"));
            request
                .insert_header(("X-Forwarded-Host", "elsewhere.example"))
                .to_request()
        };
        assert_eq!(call_and_read_body(&app, get("/health")).await, "fine");
        for root in ["/t/a%20b/data", "/t/a%20b/data/"] {
            let response = call_service(&app, get(root)).await;
            assert_eq!(response.headers().get("X-App").unwrap(), "yes");
            let document: Json = read_body_json(response).await;
            assert_eq!(
                document["@odata.context"],
                "http://example.org/t/a%20b/data/$metadata"
            );
        }
        // The router must not decode the path before the service does.
        s.service
            .handle(
                odata_runtime::Request::post("Teams").json(json!({"Code": "a/%41", "Name": "x"})),
            )
            .await;
        let team: Json = call_and_read_body_json(&app, get("/t/x/data/Teams('a%2F%2541')")).await;
        assert_eq!(team["Code"], "a/%41");
    });
}

#[test]
fn every_worker_has_the_same_store_and_the_same_limits() {
    let s = Client::new(builder().limits(Limits::default().body_size(100)));
    let (listener, service, before) = (
        TcpListener::bind("127.0.0.1:0").unwrap(),
        s.service.clone(),
        s.count("Teams"),
    );
    let address = listener.local_addr().unwrap();
    let (sender, receiver) = std::sync::mpsc::channel();
    let server = std::thread::spawn(move || {
        actix_web::rt::System::new().block_on(async {
            let server = HttpServer::new(move || App::new().service(service.mount("/odata")));
            let server = server
                .workers(3)
                .disable_signals()
                .listen(listener)
                .unwrap()
                .run();
            sender.send(server.handle()).unwrap();
            server.await.unwrap();
        });
    });
    for n in 1..=6 {
        let created = exchange(
            address,
            "POST /odata/Teams",
            &json!({"Code": format!("W{n}"), "Name": "x"}).to_string(),
        );
        assert!(
            created.contains(&format!("location: http://{address}/odata/Teams('W{n}')")),
            "{created}"
        );
        assert!(
            exchange(address, "GET /odata/Teams/$count", "")
                .ends_with(&format!("\r\n\r\n{}", before + n))
        );
    }
    assert!(exchange(address, "HEAD /odata/Teams", "").ends_with("\r\n\r\n"));
    let refused = exchange(address, "POST /odata/Teams", &" ".repeat(101));
    assert!(
        refused.starts_with("HTTP/1.1 413") && refused.contains("limit body_size of 100"),
        "{refused}"
    );
    crate::support::runtime().block_on(receiver.recv().unwrap().stop(false));
    server.join().unwrap();
}

#[test]
fn serve_names_the_address_that_is_taken() {
    let (s, taken) = (staff(), TcpListener::bind("127.0.0.1:0").unwrap());
    let address = taken.local_addr().unwrap();
    let error = actix_web::rt::System::new()
        .block_on(s.service.serve(address))
        .unwrap_err();
    assert!(
        error.to_string().starts_with(&format!(
            "cannot listen on {address}: another program is using"
        )),
        "{error}"
    );
}
