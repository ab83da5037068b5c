//! HTTP as OData uses it: versions, formats, methods, preconditions and batches.

mod batch;
mod body;
mod endpoint;
mod exchange;
mod features;
#[cfg(test)]
mod grammar_cases;
mod headers;
mod isolation;
mod jobs;
mod legacy;
mod message;
mod metadata_service;
mod methods;
mod negotiate;
mod payload;
mod read;
mod refusal;
mod tracking;
mod version;
mod write;

pub(crate) use endpoint::Endpoint;
pub(crate) use features::Features;
pub(crate) use jobs::callback::Origins;
pub(crate) use message::Body;
pub use message::{Request, Response};
pub(crate) use version::Dialect;
