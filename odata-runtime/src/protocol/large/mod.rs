//! Sends responses that are too large to be held whole: CSV exports, and large pages.

mod body;
mod export;
mod page;

pub(crate) use body::BodyFlow;
pub(super) use body::Outlet;
pub(super) use export::Export;
pub(super) use page::LargePage;

/// The size in bytes above which a response is sent while it is written.
pub(super) const LARGE_RESPONSE: usize = 1 << 20;
