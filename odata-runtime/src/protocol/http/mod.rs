//! HTTP as OData uses it: messages, bodies, methods, and the headers that negotiate a response.

pub(super) mod body;
pub(super) mod finish;
pub(super) mod message;
pub(super) mod methods;
pub(super) mod negotiate;
pub(super) mod preconditions;
pub(super) mod preferences;
pub(super) mod version;
