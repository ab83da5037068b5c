//! What the attributes make of a model: what is published, and what is enforced.

mod annotations;
mod build_errors;
mod evolution;
mod existing;
mod metadata;
mod metadata_service;
mod openapi;
mod properties;
mod references;
mod relationships;
mod round_trip;
mod services;
mod structure;
mod switches;
mod validation;

use crate::support::{Client, Json};

fn csdl(client: &Client) -> Json {
    client.get("$metadata?$format=json").is(200).json()
}
