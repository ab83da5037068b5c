//! The JSON formats: that of version 4, and the verbose and light ones of V2 and V3.

mod delta;
pub(super) mod document;
mod geo;
mod instance;
mod legacy;
pub(super) mod light;
mod read;
mod scalar;
mod stencil;
pub(super) mod verbose;

pub(crate) use delta::alike;
pub(crate) use legacy::read as read_legacy;
