//! Reads and writes the JSON formats: the JSON of version 4, and the verbose JSON and JSON light
//! of the earlier versions.
//!
//! Every writer appends to a `JsonWriter`. A response of version 4 starts in `document`, and goes
//! through `template` if its entities are simple enough, or else through `instance`.

mod control;
mod delta;
pub(super) mod document;
pub(super) mod fragment;
mod geo;
mod instance;
mod legacy;
pub(super) mod light;
mod property;
mod read;
mod scalar;
mod template;
pub(super) mod verbose;
mod writer;

pub(crate) use delta::have_same_json;
pub(crate) use legacy::read as read_legacy;
