//! Requests that change data (Protocol 11.4, 11.5 and 11.7).

mod atomicity;
mod batch_json;
mod batch_multipart;
mod bodies;
mod collections;
mod conformance;
mod deep;
mod entities;
mod etags;
mod hooks;
mod operations;
mod properties;
mod references;
mod streams;
mod structures;
mod trippin;

use odata_runtime::Request;

use crate::models::staff::{dump, staff};
use crate::support::*;

/// The namespace of TripPin, which every cast and bound operation starts with.
const PIN: &str = crate::models::trippin::data::NAMESPACE;

fn post(url: &str, body: Json) -> Request {
    Request::post(url).json(body)
}

fn patch(url: &str, body: Json) -> Request {
    Request::patch(url).json(body)
}

fn put(url: &str, body: Json) -> Request {
    Request::put(url).json(body)
}

fn forced(request: Request) -> Request {
    request.header("If-Match", "*")
}

/// The error with which the staff service refuses a request, having changed nothing.
#[track_caller]
fn refusal(request: Request, status: u16, words: &str) -> Json {
    let client = staff();
    let before = dump(&client);
    let error = client.send(request).refused(status, words);
    assert_eq!(dump(&client), before, "{error}");
    error
}

/// The targets of an error's details, in order of name.
#[track_caller]
fn targets(error: &Json) -> Vec<String> {
    let details = error["details"]
        .as_array()
        .unwrap_or_else(|| panic!("{error} has no details"));
    let mut targets: Vec<_> = details
        .iter()
        .map(|detail| detail["target"].as_str().unwrap().to_owned())
        .collect();
    targets.sort();
    targets
}
