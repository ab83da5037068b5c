//! What the engine and the application's code may know of one request.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use chrono::{DateTime, Utc};

use crate::access::Identity;
use crate::engine::data::ContentIds;
use crate::error::{Code, Result};
use crate::model::SetId;
use crate::plan::{Grants, Permission, Resource};
use crate::support::deadline::Deadline;
use crate::value::Key;

/// Binds an entity-id to the resource that it addresses. The protocol supplies this, because the
/// syntax of an id depends on the version and on the batch.
type IdResolver = Box<dyn Fn(&str) -> Result<Resource> + Send + Sync>;

pub(crate) struct RequestContext {
    pub(crate) headers: Vec<(String, String)>,
    /// The query options that are the application's own, such as `sap-client`.
    pub(crate) custom_options: Vec<(String, String)>,
    /// The value of `now()`, which is the same throughout the request.
    pub(crate) now: DateTime<Utc>,
    pub(crate) resolve_id: IdResolver,
    pub(crate) caller: Option<Identity>,
    /// What the caller may see and do. Only the `Authorizer` decides by it.
    pub(crate) grants: Grants,
    pub(crate) deadline: Arc<Deadline>,
    pub(crate) write_rules: WriteRules,
    pub(crate) written_rows: Mutex<WrittenRows>,
    pub(crate) content_ids: ContentIds,
}

/// How the request's version and headers want its body applied.
pub(crate) struct WriteRules {
    /// Whether an update of an entity that does not exist creates it.
    pub(crate) upserts: bool,
    /// Whether a property that the type does not have is ignored. Otherwise it is refused.
    pub(crate) ignores_undeclared: bool,
    /// Whether an update may carry related entities and ETags in its body.
    pub(crate) allows_deep_updates: bool,
    /// Whether the body may carry nested deltas, as that of a `PATCH` may.
    pub(crate) allows_deltas: bool,
    /// Whether the client has waived the ETags of all entities, with `If-Match: *`.
    pub(crate) waives_etags: bool,
}

/// One entity of a set.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::engine) struct RowId {
    pub(in crate::engine) set: SetId,
    pub(in crate::engine) key: Key,
}

/// The rows that a restricted caller has inserted or updated, for the `Authorizer` to check.
#[derive(Clone, Default)]
pub(crate) struct WrittenRows {
    /// Each row, with the permission under which it was first written.
    pub(in crate::engine) permissions: BTreeMap<RowId, Permission>,
    /// The rows that have not been checked against a rule since they were last written.
    pub(in crate::engine) unchecked: BTreeSet<RowId>,
}

impl RowId {
    pub(in crate::engine) fn new(set: SetId, key: &Key) -> Self {
        Self {
            set,
            key: key.clone(),
        }
    }
}

impl RequestContext {
    /// The context of work that no request has asked for, such as seeding. It has no restrictions.
    pub(crate) fn internal() -> Self {
        let resolve_id =
            |id: &str| Err(Code::UnknownReference.error(format!("{id} cannot be resolved here")));
        Self {
            headers: Vec::new(),
            custom_options: Vec::new(),
            now: Utc::now(),
            resolve_id: Box::new(resolve_id),
            caller: None,
            grants: Grants::default(),
            deadline: Deadline::unlimited(),
            write_rules: WriteRules {
                upserts: true,
                ignores_undeclared: false,
                allows_deep_updates: true,
                allows_deltas: false,
                waives_etags: true,
            },
            written_rows: Mutex::default(),
            content_ids: ContentIds::default(),
        }
    }
}
