//! Change tracking, snapshots and asynchronous requests.

mod callbacks;
mod capabilities;
mod convergence;
mod deltas;
mod jobs;
mod kinds;
mod replicas;
mod shop;
mod snapshots;

use std::time::Duration;

use odata_runtime::{Limits, Request};
use shop::{Gate, guarded, shop};

use crate::support::{Client, Json, ROOT, Reply, column, eventually, json};

fn tracking(url: &str) -> Request {
    Request::get(url).header("Prefer", "odata.track-changes")
}

#[track_caller]
fn link(reply: &Reply, name: &str) -> String {
    let page = reply.json();
    let link = page[format!("@odata.{name}")]
        .as_str()
        .or(page[format!("@{name}")].as_str());
    link.unwrap_or_else(|| panic!("{page} has no {name}"))
        .to_owned()
}

#[track_caller]
fn delta_link(client: &Client, url: &str) -> String {
    link(&client.send(tracking(url)).is(200), "deltaLink")
}

/// The members of a page, with ids from the service root on.
#[track_caller]
fn members(reply: Reply) -> Json {
    serde_json::from_str::<Json>(&reply.is(200).text().replace(ROOT, "")).unwrap()["value"].take()
}

/// Gives the URL of the monitor.
#[track_caller]
fn start(client: &Client, request: Request) -> String {
    client
        .send(request.header("Prefer", "respond-async"))
        .is(202)
        .header("Location")
}

#[track_caller]
fn result(client: &Client, monitor: &str) -> Reply {
    eventually(|| {
        Some(client.get_with(monitor, "OData-MaxVersion", "4.01"))
            .filter(|reply| reply.response.status() != 202)
    })
}

/// An action that changes the first order, and then waits at the gate.
fn slow() -> Request {
    Request::post("Orders(1)/Shop.Pack").json("{}")
}
