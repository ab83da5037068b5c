//! A request changes no more than its sender could have meant, and learns no more than its sender
//! may know.

mod deep_updates;
mod parameters;
mod relationships;
pub mod shop;
pub mod tenants;

use odata_runtime::Request;

use crate::support::{Client, Json, json};
use shop::shop;

fn in_version(version: &str, request: Request) -> Request {
    request.header("OData-Version", version)
}
