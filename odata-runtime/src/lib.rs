//! Serves annotated Rust structs and methods as an OData service.
//!
//! ```no_run
//! use odata_runtime::prelude::*;
//!
//! #[derive(Clone, EntityType)]
//! #[entity_set]
//! struct Product {
//!     #[odata(key, computed)]
//!     id: i32,
//!     name: String,
//! }
//!
//! #[odata_runtime::main]
//! async fn main() -> Result<(), Box<dyn std::error::Error>> {
//!     let service = service!("Shop").build().await?;
//!     Ok(service.serve("127.0.0.1:8080").await?)
//! }
//! ```
//!
//! [`EntityType`](macro@EntityType) lists the attributes of a struct, and [`operations`] lists the
//! attributes of a method. [`service!`] makes a [`ServiceBuilder`], which builds a [`Service`].

#![deny(missing_docs)]

// The derive macros generate paths that start with `odata_runtime`. The metadata service uses those
// macros inside this crate, so the name must resolve here too.
extern crate self as odata_runtime;

mod access;
mod backend;
#[cfg(feature = "conformance")]
pub mod conformance;
mod engine;
mod error;
mod format;
mod host;
mod metadata;
mod model;
mod plan;
mod protocol;
mod registry;
mod service;
pub mod store;
mod support;
mod url;
mod value;

pub use access::{Caller, Credentials, Rule};
pub use engine::{Context, Entities, Previous, State};
pub use error::{BuildError, ODataError};
#[cfg(feature = "geo")]
pub use geo_types;
pub use metadata::evolution::BreakingChange;
pub use odata_macros::{
    ComplexType, EntityType, EnumType, TypeDefinition, action, entity_set, function, hook, main,
    operations, singleton, test,
};
pub use protocol::{Request, Response};
pub use registry::{ComplexType, EdmType, EntityType, PropertyType};
pub use service::Service;
pub use service::builder::ServiceBuilder;
pub use support::limits::Limits;
pub use value::{Spatial, Stream, Structured, Value, ValueError};
pub use {chrono, rust_decimal, serde_json, uuid};

/// What the source of a model needs: the macros, the types that operations take, and the most
/// common property types.
pub mod prelude {
    pub use chrono::{DateTime, NaiveDate, NaiveTime, TimeDelta, Utc};
    pub use rust_decimal::Decimal;
    pub use uuid::Uuid;

    pub use crate::{
        Caller, ComplexType, Context, Entities, EntityType, EnumType, ODataError, Previous,
        Request, Rule, Service, State, Stream, TypeDefinition,
    };
    pub use crate::{action, entity_set, function, hook, operations, service, singleton};
}

/// The items that generated code uses. They are not part of the API.
#[doc(hidden)]
pub mod __private {
    pub use inventory;

    pub use crate::engine::{Call, Receiver, argument, is_available, receiver, result};
    pub use crate::host::block_on;
    pub use crate::registry::*;
    pub use crate::service::builder::builder;
    pub use crate::value::{DynamicProperties, Instance, Value, ValueError};
}
