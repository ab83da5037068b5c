//! Negotiates the version of a response, within the dialect of the service root.

use crate::error::{Code, ODataError, Result};
use crate::format::Version;
use crate::protocol::Request;
use crate::support::wording::excerpt;

/// The family of versions that one service root speaks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Dialect {
    V2,
    V3,
    #[default]
    V4,
}

impl Dialect {
    /// The version of the response to a request that names no version.
    pub(crate) fn default_version(self) -> Version {
        match self {
            Self::V2 => Version::V2,
            Self::V3 => Version::V3,
            Self::V4 => Version::V4,
        }
    }
}

/// The versions that the response to a request of V2 or V3 may have.
pub(in crate::protocol) struct VersionRange {
    pub(in crate::protocol) lowest: Version,
    pub(in crate::protocol) highest: Version,
}

/// The version of the response to a request.
pub(in crate::protocol) fn negotiate(request: &Request) -> Result<Version> {
    if request.dialect == Dialect::V4 {
        negotiate_v4(request)
    } else {
        legacy_range(request).map(|range| range.highest)
    }
}

/// Like [`negotiate`], for an error response, which must go out even if the request's version is
/// at fault.
pub(in crate::protocol) fn negotiate_or_default(request: &Request) -> Version {
    negotiate(request).unwrap_or(request.dialect.default_version())
}

/// The number in a version header. What follows a semicolon names the client, and is ignored.
fn parse_number(header: &str) -> Option<f32> {
    let digits = header.split(';').next().unwrap_or("").trim();
    let number: f32 = digits.parse().ok()?;
    number.is_finite().then_some(number)
}

/// Chooses between 4.0 and 4.01 (Protocol 8.1.5 and 8.2.7).
fn negotiate_v4(request: &Request) -> Result<Version> {
    let unsupported = |header: &str, text: &str| {
        Code::UnsupportedVersion.error(format!(
            "{header} is {}, but this root speaks 4.0 and 4.01",
            excerpt(text)
        ))
    };
    let request_version = match request.header_value("OData-Version") {
        None => Version::V4,
        Some(text) if parse_number(&text) == Some(4.0) => Version::V4,
        Some(text) if parse_number(&text) == Some(4.01) => Version::V401,
        Some(text) => return Err(unsupported("OData-Version", &text)),
    };
    let Some(text) = request.header_value("OData-MaxVersion") else {
        return Ok(request_version);
    };
    match parse_number(&text) {
        Some(4.01..) => Ok(Version::V401),
        Some(4.0..) => Ok(Version::V4),
        _ => Err(unsupported("OData-MaxVersion", &text)),
    }
}

/// Reads the version headers of V2 and V3 (V3 Protocol 8.1.1, 8.2.1 and 8.2.2).
pub(in crate::protocol) fn legacy_range(request: &Request) -> Result<VersionRange> {
    let root_version = request.dialect.default_version();
    let supported_version_in = |header: &str| {
        let Some(text) = request.header_value(header) else {
            return Ok(None);
        };
        match parse_major_version(&text) {
            Some(version) if version <= root_version => Ok(Some(version)),
            _ => Err(unsupported_legacy_version(header, &text, root_version)),
        }
    };
    let request_version = supported_version_in("DataServiceVersion")?;
    let max_version = request.header_value("MaxDataServiceVersion");
    let has_legacy_header = request_version.is_some() || max_version.is_some();
    if request.header_value("OData-Version").is_some() && !has_legacy_header {
        return Err(Code::UnsupportedVersion.error(format!(
            "OData-Version is a header of version 4, but this root speaks 1.0 to {}",
            root_version.text()
        )));
    }
    let lowest = supported_version_in("MinDataServiceVersion")?.unwrap_or(Version::V1);
    let highest = match max_version {
        None => root_version,
        Some(text) => parse_major_version(&text)
            .ok_or_else(|| {
                unsupported_legacy_version("MaxDataServiceVersion", &text, root_version)
            })?
            .min(root_version),
    };
    if lowest > highest {
        return Err(
            Code::UnsupportedVersion.error("MinDataServiceVersion is above MaxDataServiceVersion")
        );
    }
    Ok(VersionRange { lowest, highest })
}

fn parse_major_version(header: &str) -> Option<Version> {
    match parse_number(header)? {
        4.0.. => Some(Version::V4),
        3.0.. => Some(Version::V3),
        2.0.. => Some(Version::V2),
        1.0.. => Some(Version::V1),
        _ => None,
    }
}

fn unsupported_legacy_version(header: &str, text: &str, root_version: Version) -> ODataError {
    Code::UnsupportedVersion.error(format!(
        "{header} is {}, but this root speaks 1.0 to {}",
        excerpt(text),
        root_version.text()
    ))
}

/// Whether the request says that it is of version 4.01, and does not leave that to be assumed.
pub(in crate::protocol) fn declares_401(request: &Request) -> bool {
    request.header_value("OData-Version").is_some() && body_is_401(request)
}

/// Whether the request's body is of version 4.01. A body whose version is not given has the highest
/// version that both sides know (Protocol 8.1.5).
pub(in crate::protocol) fn body_is_401(request: &Request) -> bool {
    if request.dialect != Dialect::V4 {
        return false;
    }
    match request.header_value("OData-Version") {
        Some(declared) => declared.starts_with("4.01"),
        None => {
            request.header_value("OData-MaxVersion").is_none()
                || negotiate(request).is_ok_and(|version| version != Version::V4)
        }
    }
}
