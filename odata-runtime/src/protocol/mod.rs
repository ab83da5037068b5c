//! Turns an HTTP request into work for the engine, and the engine's result into a response.
//!
//! A host hands a [`Request`] to the [`Endpoint`], which signs the caller in and starts the clock.
//! `dispatch` parses the request into an `Exchange` and routes it to `read`, `write`, `documents`
//! or `batch`. `payload` reads the body of a write, and `render` writes the body of a response.

mod batch;
mod dispatch;
mod documents;
mod endpoint;
mod exchange;
mod features;
#[cfg(test)]
mod grammar_cases;
mod http;
mod isolation;
mod jobs;
mod large;
mod legacy;
mod metadata_service;
mod payload;
mod read;
mod render;
mod request_url;
mod tracking;
mod write;

pub(crate) use self::http::message::Body;
pub use self::http::message::{Request, Response};
pub(crate) use self::http::version::Dialect;
pub(crate) use endpoint::Endpoint;
pub(crate) use features::Features;
pub(crate) use jobs::callback::CallbackOrigins;
pub(crate) use large::BodyFlow;
