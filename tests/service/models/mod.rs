//! The models that several tests share. Each is a service of its own, although all are in one
//! binary.

pub mod library;
pub mod primitives;
pub mod staff;

#[path = "../../../examples/northwind"]
pub mod northwind {
    pub mod data;
    pub mod model;
}

#[path = "../../../examples/shop"]
pub mod shop {
    pub mod data;
    pub mod model;
}

#[path = "../../../examples/trippin"]
pub mod trippin {
    pub mod data;
    pub mod model;
    pub mod operations;
}

use odata_runtime::service;

use crate::support::{Client, reference};

pub fn shop() -> Client {
    Client::new(shop::data::seeded(service!("Shop", shop)))
}

pub fn trippin() -> Client {
    Client::new(trippin::data::seeded(service!(
        trippin::data::NAMESPACE,
        trippin
    )))
}

pub fn northwind() -> Client {
    Client::new(
        northwind::data::seeded(
            service!("NorthwindModel", northwind),
            &reference("northwind"),
        )
        .unwrap(),
    )
}
