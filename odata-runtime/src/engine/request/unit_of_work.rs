//! One transaction, and what must be remembered until it ends.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use super::row_cache::RowCache;
use super::{Engine, HookCall, RequestContext, RowId, Session};
use crate::backend::StorageTransaction;
use crate::error::{ODataError, Result};
use crate::store::Access;
use crate::support::panic::catch_panic;
use crate::support::sync::lock;

/// The transaction of a request or of a change set. Dropping it before the commit undoes it.
pub(crate) struct UnitOfWork {
    engine: Arc<Engine>,
    state: Arc<UnitState>,
}

/// The part of a unit of work that its sessions share.
pub(super) struct UnitState {
    pub(super) transaction: StorageTransaction,
    pub(super) rows: RowCache,
    /// The rows that a running action or hook has as `self`, innermost last.
    pub(super) reserved: Mutex<Vec<RowId>>,
    pub(super) after_commit: Mutex<Vec<AfterCommitHook>>,
    /// The rows that a bulk write has yet to read back, with the positions of the hooks in
    /// `after_commit` that must see them as they are stored.
    pub(super) unread_rows: Mutex<BTreeMap<RowId, Range<usize>>>,
    /// How many writes have been started.
    pub(super) writes: AtomicUsize,
    /// Whether the application's code has ignored the error of a write that was partly done.
    pub(super) is_poisoned: AtomicBool,
}

/// A hook that waits for the commit, and the request that has caused it.
pub(super) struct AfterCommitHook {
    pub(super) request: Arc<RequestContext>,
    pub(super) call: HookCall,
}

impl UnitState {
    pub(super) fn new(transaction: StorageTransaction) -> Arc<Self> {
        Arc::new(Self {
            transaction,
            rows: RowCache::default(),
            reserved: Mutex::default(),
            after_commit: Mutex::default(),
            unread_rows: Mutex::default(),
            writes: AtomicUsize::new(0),
            is_poisoned: AtomicBool::new(false),
        })
    }
}

impl UnitOfWork {
    pub(crate) async fn begin(engine: &Arc<Engine>, access: Access) -> Result<Self> {
        let transaction = StorageTransaction::begin(&engine.storage, access).await;
        Ok(Self {
            engine: engine.clone(),
            state: UnitState::new(transaction),
        })
    }

    /// A session for one request inside this transaction.
    pub(crate) fn session(&self, request: RequestContext) -> Session {
        Session::new(self.engine.clone(), self.state.clone(), Arc::new(request))
    }

    pub(super) fn transaction(&self) -> &StorageTransaction {
        &self.state.transaction
    }

    /// Commits, and then runs the hooks that have waited for that. Their errors are only logged.
    pub(crate) async fn commit(self) -> Result<()> {
        if self.state.is_poisoned.load(Ordering::Relaxed) {
            return Err(ODataError::internal(
                "an operation ignored the error of a write that was half done",
            ));
        }
        self.state.transaction.commit().await?;
        let hooks = std::mem::take(&mut *lock(&self.state.after_commit));
        for hook in hooks {
            if let Err(error) = self.run_after_commit(hook).await {
                error.log("a hook has failed after the commit");
            }
        }
        Ok(())
    }

    /// Runs a hook in a transaction of its own, which can only read.
    async fn run_after_commit(&self, hook: AfterCommitHook) -> Result<()> {
        let reading = Self::begin(&self.engine, Access::READ).await?;
        let session =
            Session::new(self.engine.clone(), reading.state.clone(), hook.request).trusted();
        catch_panic(session.user_code().call_hook(&session, hook.call))
            .await
            .map(drop)
    }
}

impl Drop for UnitOfWork {
    fn drop(&mut self) {
        // The application's code may have kept a session, so the transaction cannot wait for the
        // last reference to its state to go.
        self.state.transaction.close();
        self.state.rows.disable();
    }
}
