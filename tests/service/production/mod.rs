//! What a service needs before it is exposed: limits, proxies, browsers, logs and an orderly end.

mod browsers;
mod cost;
mod depth;
mod explorer;
mod exports;
mod large;
mod limits;
mod logs;
mod mounting;
mod proxies;
mod ranges;
#[cfg(unix)]
mod shutdown;
mod yard;

use std::process::Command;
use std::time::Duration;

use actix_web::App;
use actix_web::http::header::HeaderMap;
use actix_web::test::{TestRequest, call_service, init_service, read_body};
use odata_runtime::{Limits, Request, Service};

use self::yard::{Gate, yard};
use crate::support::*;

fn limited(limits: Limits) -> Client {
    Client::new(yard(&Gate::default()).limits(limits))
}

fn plain() -> Client {
    limited(Limits::default())
}

fn nested(open: &str, core: &str, close: &str, depth: usize) -> String {
    format!("{}{core}{}", open.repeat(depth), close.repeat(depth))
}

/// A JSON batch of requests that are each a method, a URL and a body.
fn batch(group: Option<&str>, requests: &[(&str, &str, Json)]) -> Request {
    let requests = requests.iter().zip(1..).map(|((method, url, body), id)| {
        json!({"id": format!("r{id}"), "atomicityGroup": group, "method": method, "url": url, "body": body})
    });
    Request::post("$batch").json(json!({"requests": requests.collect::<Json>()}))
}

#[track_caller]
fn statuses(reply: Reply) -> Json {
    column(&reply.is(200).json()["responses"], "status")
}

/// What has come through actix-web.
#[derive(Debug)]
struct Answer {
    status: u16,
    headers: HeaderMap,
    body: actix_web::web::Bytes,
}

impl Answer {
    /// All the lines of a header, in lower case.
    fn header(&self, name: &str) -> String {
        let lines = self
            .headers
            .get_all(name)
            .map(|line| String::from_utf8_lossy(line.as_bytes()).to_lowercase());
        lines.collect::<Vec<_>>().join(", ")
    }

    fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }
}

/// Sends a request to a service that is mounted at `http://example.org/odata/`.
fn mounted(
    service: &Service,
    line: &str,
    headers: &[(&str, &str)],
    body: impl Into<Vec<u8>>,
) -> Answer {
    let ((method, url), body) = (line.split_once(' ').unwrap(), body.into());
    let mut request = TestRequest::default()
        .method(method.parse().unwrap())
        .uri(&format!("/odata/{url}"));
    request = request
        .insert_header(("Host", "example.org"))
        .set_payload(body);
    let request = headers
        .iter()
        .fold(request, |request, header| request.insert_header(*header));
    actix_web::rt::System::new().block_on(async {
        let app = init_service(App::new().service(service.mount("/odata"))).await;
        let response = call_service(&app, request.to_request()).await;
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        Answer {
            status,
            headers,
            body: read_body(response).await,
        }
    })
}

const JSON: (&str, &str) = ("Content-Type", "application/json");
const CHILD: &str = "ODATA_TEST_CHILD";

/// The running test again, as a process of its own that finds this value in [`CHILD`].
fn again(value: &str) -> Command {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command
        .args([
            std::thread::current().name().unwrap(),
            "--exact",
            "--nocapture",
        ])
        .env(CHILD, value);
    command
}
