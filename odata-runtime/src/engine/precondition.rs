//! `If-Match` and `If-None-Match` (Protocol 11.4.1.1). They are checked inside the transaction.

use super::{BodyObject, ResolvedPath, Session};
use crate::error::{Code, Result};
use crate::model::SetId;
use crate::value::Instance;

#[derive(Default)]
pub(crate) struct Preconditions {
    pub(crate) if_match: Option<Vec<String>>,
    pub(crate) if_none_match: Option<Vec<String>>,
}

/// OData compares weakly, in `If-Match` too (Protocol 8.2.4).
fn is_match(given: &str, current: &[String]) -> bool {
    given == "*"
        || current
            .iter()
            .any(|tag| tag.trim_start_matches("W/") == given.trim_start_matches("W/"))
}

fn changed() -> crate::error::ODataError {
    Code::PreconditionFailed.error("The ETag is not the current one; read the entity again")
}

impl Preconditions {
    /// `current` has the resource's ETags, if the resource exists.
    pub(crate) fn check_match(&self, current: Option<&[String]>) -> Result<()> {
        match (&self.if_match, current) {
            (Some(_), None) => {
                Err(Code::PreconditionFailed
                    .error("If-Match is given, but the entity does not exist"))
            }
            (Some(given), Some(current)) if !given.iter().any(|given| is_match(given, current)) => {
                Err(changed())
            }
            _ => Ok(()),
        }
    }

    /// Whether `If-None-Match` names what exists.
    pub(crate) fn is_known(&self, current: &[String]) -> bool {
        self.if_none_match
            .iter()
            .flatten()
            .any(|given| is_match(given, current))
    }

    pub(super) fn check_write(&self, current: &[String], required: bool) -> Result<()> {
        self.check_match(Some(current))?;
        if self.is_known(current) {
            return Err(
                Code::PreconditionFailed.error("If-None-Match is given, but the entity exists")
            );
        }
        if required && self.if_match.is_none() {
            return Err(Code::PreconditionRequired.error(
                "This entity has an ETag; send it in an If-Match header, or send If-Match: *",
            ));
        }
        Ok(())
    }
}

impl Session {
    /// The ETag of the entity that a value is, or is a property of.
    pub(crate) fn etag(&self, found: &ResolvedPath) -> Option<String> {
        let entity = found
            .entity
            .as_ref()
            .map_or(found.value(), |spot| &spot.value);
        self.model()
            .etag(self.mask(), found.set, entity.instance()?)
    }

    pub(super) fn check_entity(
        &self,
        found: &ResolvedPath,
        preconditions: &Preconditions,
    ) -> Result<()> {
        let etag = self.etag(found);
        preconditions.check_write(etag.as_slice(), etag.is_some())
    }

    pub(super) fn check_body_etag(
        &self,
        current: Option<String>,
        object: &BodyObject<'_>,
    ) -> Result<()> {
        match object.etag.filter(|_| self.origin.deep_updates) {
            Some(given) if !is_match(given, current.as_slice()) => Err(changed()),
            _ => Ok(()),
        }
    }

    /// An entity that is changed from inside another's body carries its ETag there.
    pub(super) fn check_nested_etag(
        &self,
        set: Option<SetId>,
        entity: &dyn Instance,
        object: &BodyObject<'_>,
    ) -> Result<()> {
        let current = self.model().etag(self.mask(), set, entity);
        if current.is_some() && object.etag.is_none() && !self.origin.unconditional {
            return Err(Code::PreconditionRequired.error(
                "An entity that the body changes has an ETag; give it as its @odata.etag, or send If-Match: *",
            ));
        }
        self.check_body_etag(current, object)
    }
}
