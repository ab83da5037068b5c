//! Small tools that every layer uses, and that know nothing of the model or the protocol.

pub(crate) mod deadline;
pub(crate) mod header_value;
pub(crate) mod identifier;
pub(crate) mod json;
pub(crate) mod limits;
pub(crate) mod media_type;
pub(crate) mod memory;
pub(crate) mod panic;
pub(crate) mod pattern;
pub(crate) mod sync;
pub(crate) mod wording;
