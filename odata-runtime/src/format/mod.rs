//! Bytes in and out: the JSON format, CSDL, and the URLs that payloads carry.

pub(crate) mod csdl;
pub(crate) mod json;
mod link;

pub(crate) use link::{Links, escape, with_query};

/// The version of the protocol that a response follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Version {
    V4,
    V401,
}

impl Version {
    pub(crate) fn text(self) -> &'static str {
        match self {
            Self::V4 => "4.0",
            Self::V401 => "4.01",
        }
    }
}
