//! `If-Match` and `If-None-Match` (Protocol 11.4.1.1). A write checks them inside its transaction.

use crate::error::{Code, ODataError, Result};

/// The ETags of the two headers. Each is `None` if its header is absent.
#[derive(Default)]
pub(crate) struct Preconditions {
    pub(crate) if_match: Option<Vec<String>>,
    pub(crate) if_none_match: Option<Vec<String>>,
}

/// OData compares ETags weakly, in `If-Match` too (Protocol 8.2.4).
fn is_match(given: &str, current: &[String]) -> bool {
    let opaque = given.trim_start_matches("W/");
    given == "*"
        || current
            .iter()
            .any(|etag| etag.trim_start_matches("W/") == opaque)
}

fn outdated() -> ODataError {
    Code::PreconditionFailed.error("The ETag is not the current one; read the entity again")
}

/// Checks the `@odata.etag` of an entity in a body against the ETag of the stored entity.
pub(in crate::engine) fn check_body_etag(given: &str, current: Option<String>) -> Result<()> {
    if is_match(given, current.as_slice()) {
        Ok(())
    } else {
        Err(outdated())
    }
}

impl Preconditions {
    /// Whether the request has either header.
    pub(in crate::engine) fn is_conditional(&self) -> bool {
        self.if_match.is_some() || self.if_none_match.is_some()
    }

    /// Checks `If-Match`. `current` has the resource's ETags, or is `None` if it does not exist.
    pub(crate) fn check_match(&self, current: Option<&[String]>) -> Result<()> {
        let Some(given) = &self.if_match else {
            return Ok(());
        };
        let Some(current) = current else {
            return Err(
                Code::PreconditionFailed.error("If-Match is given, but the entity does not exist")
            );
        };
        if given.iter().any(|etag| is_match(etag, current)) {
            Ok(())
        } else {
            Err(outdated())
        }
    }

    /// Whether `If-None-Match` names one of the current ETags, so that the client's copy is fresh.
    pub(crate) fn is_known(&self, current: &[String]) -> bool {
        self.if_none_match
            .iter()
            .flatten()
            .any(|etag| is_match(etag, current))
    }

    /// Checks both headers for a write to a resource that exists.
    pub(in crate::engine) fn check_write(&self, current: &[String]) -> Result<()> {
        self.check_match(Some(current))?;
        if self.is_known(current) {
            return Err(
                Code::PreconditionFailed.error("If-None-Match is given, but the entity exists")
            );
        }
        Ok(())
    }

    /// Refuses a write that lacks `If-Match`, for an entity that has an ETag.
    pub(in crate::engine) fn require_if_match(&self) -> Result<()> {
        if self.if_match.is_some() {
            return Ok(());
        }
        Err(Code::PreconditionRequired
            .error("This entity has an ETag; send it in an If-Match header, or send If-Match: *"))
    }

    /// Checks a write to an entity that exists. If the entity has an ETag, `If-Match` is required.
    pub(in crate::engine) fn check_entity(&self, etag: Option<String>) -> Result<()> {
        self.check_write(etag.as_slice())?;
        if etag.is_some() {
            self.require_if_match()
        } else {
            Ok(())
        }
    }
}
