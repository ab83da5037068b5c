//! A service's shared parts, a unit of work, and one request's view of both.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use chrono::{DateTime, Utc};

use super::content_id::ContentIds;
use super::guard::Touched;
use super::save::Notice;
use crate::access::Identity;
use crate::backend::{Overlay, Storage, StorageTransaction};
use crate::error::{Code, ODataError, Result};
use crate::model::{Mask, Model, SetId};
use crate::plan::{Grants, Resource};
use crate::store::{Access, Lock};
use crate::support::deadline::Deadline;
use crate::support::limits::Limits;
use crate::support::sync::lock;
use crate::value::Key;

pub(crate) struct Engine {
    pub(crate) model: Arc<Model>,
    pub(crate) storage: Arc<Storage>,
    pub(crate) limits: Limits,
    pub(crate) features: crate::service::features::Features,
    pub(crate) state: HashMap<TypeId, Arc<dyn Any + Send + Sync>>,
}

/// Finds the resource that an entity-id addresses.
type Resolver = Box<dyn Fn(&str) -> Result<Resource> + Send + Sync>;

/// What the engine and the user's code may know of the request.
pub(crate) struct RequestContext {
    pub(crate) headers: Vec<(String, String)>,
    pub(crate) options: Vec<(String, String)>,
    pub(crate) now: DateTime<Utc>,
    pub(crate) resolve: Resolver,
    pub(crate) caller: Option<Identity>,
    pub(crate) grants: Grants,
    pub(crate) deadline: Arc<Deadline>,
    pub(crate) touched: Touched,
    /// Whether an update of an entity that does not exist creates it.
    pub(crate) upserts: bool,
    /// Whether a property that the type does not have is passed over, and not refused.
    pub(crate) ignores_undeclared: bool,
    /// Whether an update may carry related entities, and their ETags.
    pub(crate) deep_updates: bool,
    /// Whether the request is a PATCH, and so may carry deltas.
    pub(crate) patches: bool,
    /// Whether the client has waived ETags for every entity, with `If-Match: *`.
    pub(crate) unconditional: bool,
    pub(crate) content_ids: ContentIds,
}

impl RequestContext {
    /// For work that no request has asked for.
    pub(crate) fn none() -> Self {
        let resolve = Box::new(|id: &str| {
            Err(Code::UnknownReference.error(format!("{id} cannot be resolved here")))
        });
        Self {
            headers: Vec::new(),
            options: Vec::new(),
            now: Utc::now(),
            resolve,
            caller: None,
            grants: Grants::default(),
            deadline: Deadline::unlimited(),
            touched: Touched::default(),
            upserts: true,
            ignores_undeclared: false,
            deep_updates: true,
            patches: false,
            unconditional: true,
            content_ids: ContentIds::default(),
        }
    }
}

/// One transaction: that of a request, or of a change set. Dropping it before the commit undoes it.
pub(crate) struct UnitOfWork {
    core: Arc<Engine>,
    unit: Arc<Unit>,
}

struct Unit {
    transaction: StorageTransaction,
    /// The rows that a running action or hook holds.
    held: Mutex<Vec<(SetId, Key)>>,
    notices: Mutex<Vec<Notice>>,
    writes: AtomicUsize,
    spoiled: AtomicBool,
}

impl Unit {
    fn new(transaction: StorageTransaction) -> Arc<Self> {
        let (held, notices) = (Mutex::default(), Mutex::default());
        Arc::new(Self {
            transaction,
            held,
            notices,
            writes: 0.into(),
            spoiled: false.into(),
        })
    }
}

impl UnitOfWork {
    pub(crate) async fn begin(core: &Arc<Engine>, access: Access) -> Result<Self> {
        Ok(Self {
            core: core.clone(),
            unit: Unit::new(StorageTransaction::begin(&core.storage, access).await),
        })
    }

    pub(crate) fn session(&self, origin: RequestContext) -> Session {
        self.session_of(Arc::new(origin))
    }

    fn session_of(&self, origin: Arc<RequestContext>) -> Session {
        Session {
            core: self.core.clone(),
            unit: self.unit.clone(),
            origin,
            trusted: false,
            row_lock: Lock::Write,
        }
    }

    /// Commits, and then runs the hooks that wait for that.
    pub(crate) async fn commit(self) -> Result<()> {
        if self.unit.spoiled.load(Ordering::Relaxed) {
            return Err(ODataError::internal(
                "an operation ignored the error of a write that was half done",
            ));
        }
        self.unit.transaction.commit().await?;
        let notices = std::mem::take(&mut *lock(&self.unit.notices));
        for notice in notices {
            if let Err(error) = self.deliver(notice).await {
                error.log("a hook has failed after the commit");
            }
        }
        Ok(())
    }

    async fn deliver(&self, notice: Notice) -> Result<()> {
        let work = Self::begin(&self.core, Access::READ).await?;
        let session = work.session_of(notice.origin.clone()).trusting();
        crate::support::panic::caught(session.after_commit(notice)).await
    }
}

impl Drop for UnitOfWork {
    fn drop(&mut self) {
        // The user's code may have kept a session, so the last reference cannot be waited for.
        self.unit.transaction.close();
    }
}

#[derive(Clone)]
pub(crate) struct Session {
    pub(super) core: Arc<Engine>,
    unit: Arc<Unit>,
    pub(super) origin: Arc<RequestContext>,
    /// Whether the caller's rules do not apply.
    pub(super) trusted: bool,
    /// The lock on the rows that it reads, if the transaction writes.
    row_lock: Lock,
}

/// While it lives, a row can be written only by whoever holds it.
pub(super) struct Hold<'a>(&'a Unit, (SetId, Key));

impl Drop for Hold<'_> {
    fn drop(&mut self) {
        lock(&self.0.held).retain(|held| *held != self.1);
    }
}

impl Session {
    pub(super) fn model(&self) -> &Model {
        &self.core.model
    }

    pub(super) fn mask(&self) -> &Mask {
        &self.origin.grants.mask
    }

    /// For the service's own code, and for what the model says must follow from a write.
    pub(super) fn trusting(&self) -> Self {
        Self {
            trusted: true,
            ..self.clone()
        }
    }

    /// For reading another state of the data.
    pub(super) fn through(&self, overlay: Arc<Overlay>) -> Self {
        Self {
            unit: Unit::new(self.store().through(overlay)),
            ..self.clone()
        }
    }

    pub(super) fn limits(&self) -> &Limits {
        &self.core.limits
    }

    pub(super) fn store(&self) -> &StorageTransaction {
        &self.unit.transaction
    }

    /// How the rows that it reads are locked. By default they stay as they are in a transaction that writes, so that no
    /// update is lost.
    pub(super) fn lock(&self) -> Lock {
        if self.store().writes() {
            self.row_lock
        } else {
            Lock::None
        }
    }

    /// For finding entities that are only to be referred to. They are locked as a foreign key locks them: others may
    /// change them, but not delete them.
    pub(super) fn referring(&self) -> Self {
        Self {
            row_lock: Lock::Keep,
            ..self.clone()
        }
    }

    /// For finding entities that are to be deleted. Nobody can add a reference to them from then on.
    pub(super) fn deleting(&self) -> Self {
        Self {
            row_lock: Lock::Delete,
            ..self.clone()
        }
    }

    /// Whether a request can look for more faults in its body after this one. A store that has refused a statement may
    /// refuse all that follow.
    pub(super) fn can_go_on_after(&self, error: &ODataError) -> bool {
        error.status() == 400 && !self.has_failed()
    }

    /// Whether a store has failed in this transaction, which then cannot be committed.
    pub(crate) fn has_failed(&self) -> bool {
        self.store().has_failed()
    }

    /// The store, for a call that changes it.
    pub(super) fn store_mut(&self) -> &StorageTransaction {
        self.unit.writes.fetch_add(1, Ordering::Relaxed);
        self.store()
    }

    /// Runs a write for the user's code, which may ignore its error. If part of it is done by then, nothing commits.
    pub(super) async fn guarded<T>(&self, write: impl Future<Output = Result<T>>) -> Result<T> {
        let before = self.unit.writes.load(Ordering::Relaxed);
        let result = write.await;
        if result.is_err() && self.unit.writes.load(Ordering::Relaxed) != before {
            self.unit.spoiled.store(true, Ordering::Relaxed);
        }
        result
    }

    pub(super) fn is_held(&self, set: SetId, key: &Key) -> bool {
        lock(&self.unit.held)
            .iter()
            .any(|(known, held)| *known == set && held == key)
    }

    pub(super) fn hold(&self, set: SetId, key: &Key) -> Result<Hold<'_>> {
        if self.is_held(set, key) {
            let set = &self.model()[set].name;
            return Err(ODataError::internal(format!(
                "an entity of {set} was written through the context while `self` holds it"
            )));
        }
        let mut held = lock(&self.unit.held);
        self.limits()
            .nesting
            .check(held.len() + 1, "The nesting of writes from hooks")?;
        held.push((set, key.clone()));
        Ok(Hold(&self.unit, (set, key.clone())))
    }

    pub(super) fn notify(&self, notices: Vec<Notice>) {
        lock(&self.unit.notices).extend(notices);
    }
}
