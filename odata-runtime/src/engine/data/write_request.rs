//! What a request that changes data asks for, and what comes of it.

use super::{BodyObject, BodyValue, LocatedValue, Preconditions, ResolvedPath};
use crate::error::{Code, ODataError, Result};
use crate::value::{Value, ValueError};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum WriteMethod {
    Post,
    Patch,
    Put,
    Delete,
}

pub(crate) struct WriteRequest<'a> {
    pub(crate) method: WriteMethod,
    /// The entity, the value, the stream or the parameters. It is null if there is no body.
    pub(crate) body: &'a dyn BodyValue,
    /// The type that the body gives the value of a dynamic property.
    pub(crate) type_name: Option<&'a str>,
    /// The `Slug` header, which proposes a name for a new media entity.
    pub(crate) slug: Option<Value<'static>>,
    pub(crate) preconditions: &'a Preconditions,
    /// The option `$index`, which says where in a collection a member is inserted.
    pub(crate) index: Option<i64>,
    /// The option `$id`, which names the reference that is removed.
    pub(crate) id: Option<&'a str>,
}

#[derive(Default)]
pub(crate) struct WriteOutcome {
    /// What the response can show. `None` makes it a 204.
    pub(crate) result: Option<ResolvedPath>,
    /// Whether the result is an entity that the request has created.
    pub(crate) is_created: bool,
    /// Whether the caller has created an entity that it may not read.
    pub(crate) is_hidden: bool,
}

pub(in crate::engine) fn malformed_body(error: ValueError) -> ODataError {
    Code::InvalidBody.error(format!("The body is wrong: {error}"))
}

impl WriteRequest<'_> {
    /// The body, which must be an object.
    pub(in crate::engine) fn object(&self) -> Result<BodyObject<'_>> {
        self.body.object().map_err(malformed_body)
    }
}

impl WriteOutcome {
    pub(in crate::engine) fn showing(result: Option<ResolvedPath>) -> Self {
        Self {
            result,
            ..Self::default()
        }
    }

    pub(in crate::engine) fn updated(entity: LocatedValue) -> Self {
        Self::showing(Some(ResolvedPath::of_entity(entity)))
    }

    pub(in crate::engine) fn created(entity: LocatedValue) -> Self {
        Self {
            is_created: true,
            ..Self::updated(entity)
        }
    }
}
