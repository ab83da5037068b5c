//! The dialect of a service root, and the version of a response.

use super::Request;
use crate::error::{Code, Result};
use crate::format::Version;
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
    /// The version of a response to a request that names none.
    pub(crate) fn usual(self) -> Version {
        match self {
            Self::V2 => Version::V2,
            Self::V3 => Version::V3,
            Self::V4 => Version::V4,
        }
    }
}

/// The number in a header. What follows a semicolon names the client.
fn number(text: &str) -> Option<f32> {
    text.split(';')
        .next()
        .unwrap_or("")
        .trim()
        .parse()
        .ok()
        .filter(|number: &f32| number.is_finite())
}

pub(super) fn of(request: &Request) -> Result<Version> {
    if request.dialect == Dialect::V4 {
        current(request)
    } else {
        legacy(request).map(|(_, highest)| highest)
    }
}

/// The version for a refusal, which must go out even if that of the request is at fault.
pub(super) fn or_usual(request: &Request) -> Version {
    of(request).unwrap_or(request.dialect.usual())
}

/// Protocol 8.1.5 and 8.2.7.
fn current(request: &Request) -> Result<Version> {
    let refuse = |name: &str, text: &str| {
        Code::UnsupportedVersion.error(format!(
            "{name} is {}, but this root speaks 4.0 and 4.01",
            excerpt(text)
        ))
    };
    let own = match request.value("OData-Version") {
        None => Version::V4,
        Some(text) if number(&text) == Some(4.0) => Version::V4,
        Some(text) if number(&text) == Some(4.01) => Version::V401,
        Some(text) => return Err(refuse("OData-Version", &text)),
    };
    let Some(text) = request.value("OData-MaxVersion") else {
        return Ok(own);
    };
    match number(&text) {
        Some(4.01..) => Ok(Version::V401),
        Some(4.0..) => Ok(Version::V4),
        _ => Err(refuse("OData-MaxVersion", &text)),
    }
}

/// The lowest and the highest version that a response may have (V3 Protocol 8.1.1, 8.2.1 and 8.2.2).
pub(super) fn legacy(request: &Request) -> Result<(Version, Version)> {
    let own = request.dialect.usual();
    let read = |name: &str, above: Option<Version>| {
        let Some(text) = request.value(name) else {
            return Ok(None);
        };
        let version = match number(&text) {
            Some(4.0..) => Some(Version::V4),
            Some(3.0..) => Some(Version::V3),
            Some(2.0..) => Some(Version::V2),
            Some(1.0..) => Some(Version::V1),
            _ => None,
        };
        version
            .and_then(|version| if version > own { above } else { Some(version) })
            .map(Some)
            .ok_or_else(|| {
                Code::UnsupportedVersion.error(format!(
                    "{name} is {}, but this root speaks 1.0 to {}",
                    excerpt(&text),
                    own.text()
                ))
            })
    };
    read("DataServiceVersion", None)?;
    if request.value("OData-Version").is_some()
        && request
            .value("DataServiceVersion")
            .or(request.value("MaxDataServiceVersion"))
            .is_none()
    {
        return Err(Code::UnsupportedVersion.error(format!(
            "OData-Version is a header of version 4, but this root speaks 1.0 to {}",
            own.text()
        )));
    }
    let lowest = read("MinDataServiceVersion", None)?.unwrap_or(Version::V1);
    let highest = read("MaxDataServiceVersion", Some(own))?.unwrap_or(own);
    if lowest > highest {
        return Err(
            Code::UnsupportedVersion.error("MinDataServiceVersion is above MaxDataServiceVersion")
        );
    }
    Ok((lowest, highest))
}

/// Whether the request says that it is of version 4.01, as opposed to leaving that to be assumed.
pub(super) fn names_401(request: &Request) -> bool {
    request.value("OData-Version").is_some() && body_is_401(request)
}

/// A body that does not give its version has the highest that both sides know (Protocol 8.1.5).
pub(super) fn body_is_401(request: &Request) -> bool {
    match request.value("OData-Version") {
        _ if request.dialect != Dialect::V4 => false,
        Some(own) => own.starts_with("4.01"),
        None => {
            request.value("OData-MaxVersion").is_none()
                || of(request).is_ok_and(|known| known != Version::V4)
        }
    }
}
