//! Large responses are sent while they are written, and all requests share one budget of memory.

use std::future::poll_fn;
use std::io::Read;
use std::pin::Pin;
use std::sync::Arc;

use actix_web::body::{BodySize, BoxBody, MessageBody, to_bytes};
use actix_web::dev::ServiceResponse;
use actix_web::http::Version;
use actix_web::rt::System;
use odata_runtime::ServiceBuilder;
use odata_runtime::prelude::*;
use tokio::sync::Notify;

use super::*;

#[derive(Clone, EntityType)]
#[entity_set]
struct Page {
    #[odata(key)]
    id: i32,
    text: String,
}

/// Lets a test keep a request waiting.
#[derive(Default)]
struct Door {
    has_arrived: Notify,
    is_open: Notify,
}

#[action]
async fn wait_with(text: String, door: State<Arc<Door>>) -> i32 {
    door.has_arrived.notify_one();
    door.is_open.notified().await;
    text.len() as i32
}

/// A service with 8 MB of text.
fn book(limits: Limits) -> ServiceBuilder {
    book_behind(Arc::default(), limits)
}

fn book_behind(door: Arc<Door>, limits: Limits) -> ServiceBuilder {
    let pages = (0..800).map(|id| Page {
        id,
        text: format!("{id:>5}").repeat(2_000),
    });
    let limits = limits.page_size(700).batch_rows(20);
    service!("Book", self)
        .state(door)
        .seed(pages)
        .limits(limits)
}

async fn begin(service: &Service, url: &str, headers: &[(&str, &str)]) -> ServiceResponse {
    let app = init_service(App::new().service(service.mount("/odata"))).await;
    let mut request = TestRequest::get()
        .uri(&format!("/odata/{url}"))
        .insert_header(("Host", "localhost"));
    for header in headers {
        request = request.insert_header(*header);
    }
    call_service(&app, request.to_request()).await
}

/// The rest of a body, or `None` if it is aborted.
async fn rest_of(body: BoxBody) -> Option<String> {
    Some(String::from_utf8(to_bytes(body).await.ok()?.into()).unwrap())
}

/// A text without the times that Atom has in it.
fn without_times(text: &str) -> Vec<&str> {
    text.split("updated>").step_by(2).collect()
}

#[test]
fn every_format_flows_and_gives_the_bytes_of_a_whole_response() {
    let s = Client::new(book(Limits::default()));
    let cases = [
        (s.service.clone(), "Pages?$count=true"),
        (s.service.clone(), "Pages?$format=atom"),
        (s.service.clone(), "Pages?$format=csv"),
        (s.service.v3(), "Pages?$format=json&$inlinecount=allpages"),
        (s.service.v2(), "Pages?$format=json&$inlinecount=allpages"),
        (s.service.v2(), "Pages"),
    ];
    for (service, url) in cases {
        System::new().block_on(async {
            let whole = service.handle(Request::get(url)).await;
            let response = begin(&service, url, &[]).await;
            assert_eq!(
                response.headers().get("Content-Type").unwrap(),
                whole.header("Content-Type").unwrap()
            );
            assert_eq!(
                response.headers().get("X-Content-Type-Options").unwrap(),
                "nosniff"
            );
            let body = response.into_body();
            assert_eq!(body.size(), BodySize::Stream, "{url}");
            let flowed = rest_of(body).await.unwrap();
            let whole = str::from_utf8(whole.body()).unwrap();
            assert!(without_times(&flowed) == without_times(whole), "{url}");
        });
    }
}

#[test]
fn a_client_without_chunks_gets_the_length() {
    let s = Client::new(book(Limits::default()));
    System::new().block_on(async {
        let app = init_service(App::new().service(s.service.mount("/odata"))).await;
        let request = TestRequest::get()
            .uri("/odata/Pages")
            .version(Version::HTTP_10);
        let body = call_service(&app, request.to_request()).await.into_body();
        assert!(matches!(body.size(), BodySize::Sized(length) if length > 7_000_000));
    });
}

#[test]
fn a_flow_goes_through_gzip() {
    let s = Client::new(book(Limits::default()));
    let answer = mounted(
        &s.service,
        "GET Pages?$format=csv",
        &[("Accept-Encoding", "gzip")],
        "",
    );
    assert_eq!(answer.header("Content-Encoding"), "gzip");
    let mut text = String::new();
    flate2::read::GzDecoder::new(&*answer.body)
        .read_to_string(&mut text)
        .unwrap();
    assert!(text == s.get("Pages?$format=csv").text());
}

#[test]
fn an_error_after_the_first_byte_aborts_the_response() {
    let s = Client::new(book(Limits::default().export_rows(500)));
    System::new().block_on(async {
        let response = begin(&s.service, "Pages?$format=csv", &[]).await;
        assert_eq!(response.status(), 200);
        assert!(rest_of(response.into_body()).await.is_none());
    });
}

#[test]
fn a_client_that_stops_reading_loses_its_turn() {
    let limits = Limits::default()
        .exports(1)
        .memory_time(Duration::from_secs(60));
    let s = Client::new(book(limits.stall_time(Duration::from_millis(500))));
    System::new().block_on(async {
        let mut stalled = begin(&s.service, "Pages?$format=csv", &[])
            .await
            .into_body();
        poll_fn(|context| Pin::new(&mut stalled).poll_next(context))
            .await
            .unwrap()
            .unwrap();
        let next = s
            .service
            .handle(Request::get("Pages?$format=csv&$top=1"))
            .await;
        assert_eq!(next.status(), 200);
        assert!(rest_of(stalled).await.is_none());
    });
}

#[test]
fn an_export_waits_for_its_turn_and_gets_it_when_a_client_leaves() {
    let limits = Limits::default()
        .exports(1)
        .memory_time(Duration::from_millis(200));
    let s = Client::new(book(limits));
    System::new().block_on(async {
        let small_export = || s.service.handle(Request::get("Pages?$format=csv&$top=1"));
        let running = begin(&s.service, "Pages?$format=csv", &[]).await;
        let refused = small_export().await;
        assert_eq!(
            (refused.status(), refused.header("Retry-After")),
            (503, Some("5"))
        );
        drop(running);
        assert_eq!(small_export().await.status(), 200);
    });
}

#[test]
fn a_response_that_has_begun_outlasts_the_time_limit() {
    let s = Client::new(book(Limits::default().time(Duration::from_secs(3))));
    System::new().block_on(async {
        let response = begin(&s.service, "Pages?$format=csv", &[]).await;
        tokio::time::sleep(Duration::from_millis(3_100)).await;
        assert_eq!(
            rest_of(response.into_body()).await.unwrap().lines().count(),
            801
        );
    });
}

#[test]
fn requests_wait_for_memory_and_small_ones_never_do() {
    for (patience, status) in [
        (Duration::from_millis(100), 503),
        (Duration::from_secs(60), 200),
    ] {
        let door = Arc::new(Door::default());
        let limits = Limits::default().memory(1 << 20).memory_time(patience);
        let s = Client::as_built(book_behind(door.clone(), limits));
        let holding = Request::post("WaitWith").json(json!({"Text": "x".repeat(1 << 20)}));
        let large = Request::get("Pages?$compute=concat(Text,'!') as Loud&$orderby=Loud&$top=1");
        System::new().block_on(async {
            let others = async {
                door.has_arrived.notified().await;
                assert_eq!(
                    s.service.handle(Request::get("Pages(1)")).await.status(),
                    200
                );
                let mut large = Box::pin(s.service.handle(large));
                let early = tokio::time::timeout(Duration::from_secs(2), &mut large).await;
                assert_eq!(early.is_ok(), status == 503);
                door.is_open.notify_one();
                match early {
                    Ok(response) => response,
                    Err(_) => large.await,
                }
            };
            let (held, large) = futures_util::future::join(s.service.handle(holding), others).await;
            assert_eq!((held.status(), large.status()), (200, status));
            assert_eq!(large.header("Retry-After").is_some(), status == 503);
        });
    }
}

#[test]
#[cfg(target_os = "linux")]
fn the_server_closes_the_connection_of_a_client_that_stops_reading() {
    use std::io::Write;
    use std::net::{TcpListener, TcpStream};

    if let Ok(address) = std::env::var(CHILD) {
        let s = Client::as_built(book(Limits::default().stall_time(Duration::from_secs(1))));
        return System::new().block_on(s.service.serve(address)).unwrap();
    }
    let address = TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap();
    let mut server = again(&address.to_string())
        .stdout(std::process::Stdio::null())
        .spawn()
        .unwrap();
    // A response over HTTP/1.0 is held whole, so nothing but the system can end it early.
    let bytes_after = |pause| {
        let mut socket = eventually(|| TcpStream::connect(address).ok());
        socket
            .write_all(b"GET /odata/Pages HTTP/1.0\r\n\r\n")
            .ok()?;
        socket.read_exact(&mut [0]).ok()?;
        std::thread::sleep(pause);
        Some(
            socket
                .read_to_end(&mut Vec::new())
                .map_err(|error| error.kind()),
        )
    };
    let outcomes = [Duration::ZERO, Duration::from_secs(5)].map(bytes_after);
    server.kill().and_then(|()| server.wait()).unwrap();
    assert!(
        matches!(outcomes, [Some(Ok(7_000_000..)), Some(Err(_))]),
        "{outcomes:?}"
    );
}
