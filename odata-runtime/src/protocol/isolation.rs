//! Snapshot isolation: the snapshots that the requests of a batch share, and that are kept for next
//! links (Protocol 8.2.6).

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use tokio::sync::{Semaphore, SemaphorePermit};
use uuid::Uuid;

use super::exchange::Exchange;
use crate::engine::Snapshot;
use crate::error::{Code, ODataError, Result};
use crate::support::limits::Limits;
use crate::support::sync::lock;
use crate::support::wording::excerpt;

/// The tag of the `$skiptoken` suffix that has the id of the snapshot that all pages read.
pub(super) const SNAPSHOT_TAG: char = 's';

/// How many batches can have a snapshot at a time. A batch that writes needs a second connection,
/// so the snapshots of batches must not take all the connections.
const MAX_ISOLATED_BATCHES: usize = 4;

/// A snapshot that several requests read, one after another.
pub(super) struct SharedSnapshot {
    pub(super) id: Uuid,
    /// The digest of the caller who took the snapshot.
    owner: Uuid,
    taken_at: Instant,
    snapshot: Snapshot,
    /// The lock makes requests take turns. The value is `false` after a request has been cut off,
    /// which may have left the transaction unusable.
    is_usable: tokio::sync::Mutex<bool>,
    /// Whether a next link refers to the snapshot.
    is_linked: AtomicBool,
    /// Whether the snapshot has been put in the [`SnapshotCache`].
    is_cached: AtomicBool,
}

impl SharedSnapshot {
    fn new(snapshot: Snapshot, owner: Uuid) -> Self {
        Self {
            id: Uuid::new_v4(),
            owner,
            taken_at: Instant::now(),
            snapshot,
            is_usable: true.into(),
            is_linked: false.into(),
            is_cached: false.into(),
        }
    }

    /// Runs `work` when no other request is using the snapshot.
    pub(super) async fn run_exclusively<T, F: Future<Output = Result<T>>>(
        &self,
        work: impl FnOnce(&Snapshot) -> F,
    ) -> Result<T> {
        let mut is_usable = self.is_usable.lock().await;
        if !*is_usable {
            return Err(snapshot_lost());
        }
        // The value stays `false` if this future is dropped before the work ends.
        *is_usable = false;
        let result = work(&self.snapshot).await;
        let is_store_unavailable = matches!(&result, Err(error) if error.code() == "Unavailable");
        *is_usable = !is_store_unavailable;
        if is_store_unavailable && self.is_cached.load(Ordering::Relaxed) {
            return Err(snapshot_lost());
        }
        result
    }

    pub(super) fn snapshot(&self) -> &Snapshot {
        &self.snapshot
    }

    /// Notes that a next link refers to the snapshot, which must therefore outlive the request.
    pub(super) fn mark_linked(&self) {
        self.is_linked.store(true, Ordering::Relaxed);
    }
}

fn snapshot_lost() -> ODataError {
    Code::Gone.error("The snapshot has expired or is lost; start again from the first page")
}

/// The snapshots that are kept between requests.
pub(super) struct SnapshotCache {
    /// The least recently used snapshot comes first.
    snapshots: Arc<Mutex<Vec<Arc<SharedSnapshot>>>>,
    batch_permits: Semaphore,
}

impl SnapshotCache {
    pub(super) fn new() -> Self {
        Self {
            snapshots: Arc::default(),
            batch_permits: Semaphore::new(MAX_ISOLATED_BATCHES),
        }
    }

    /// Waits until one more batch may take a snapshot.
    pub(super) async fn acquire_batch_permit(&self) -> Result<SemaphorePermit<'_>> {
        self.batch_permits
            .acquire()
            .await
            .map_err(ODataError::internal)
    }

    /// Keeps a snapshot until it expires, if a next link refers to it. If that makes too many, the
    /// caller who has the most snapshots loses the least recently used of them.
    pub(super) fn keep_if_linked(&self, snapshot: &Arc<SharedSnapshot>, limits: &Limits) {
        if !snapshot.is_linked.load(Ordering::Relaxed) {
            return;
        }
        let was_cached = snapshot.is_cached.swap(true, Ordering::Relaxed);
        if was_cached {
            return;
        }
        let mut snapshots = lock(&self.snapshots);
        snapshots.push(snapshot.clone());
        if snapshots.len() > limits.snapshots {
            let position = position_to_evict(&snapshots);
            snapshots.remove(position);
        }
        self.schedule_expiry(snapshot, limits);
    }

    fn schedule_expiry(&self, snapshot: &SharedSnapshot, limits: &Limits) {
        let Ok(runtime) = tokio::runtime::Handle::try_current() else {
            return;
        };
        let snapshots = Arc::downgrade(&self.snapshots);
        let id = snapshot.id;
        let time_left = limits
            .snapshot_time
            .saturating_sub(snapshot.taken_at.elapsed());
        runtime.spawn(async move {
            tokio::time::sleep(time_left).await;
            if let Some(snapshots) = snapshots.upgrade() {
                lock(&snapshots).retain(|snapshot| snapshot.id != id);
            }
        });
    }

    /// Finds a snapshot of this owner that has not expired, and makes it the most recently used.
    fn find(&self, id: &str, owner: Uuid, limits: &Limits) -> Option<Arc<SharedSnapshot>> {
        let id: Uuid = id.parse().ok()?;
        let mut snapshots = lock(&self.snapshots);
        snapshots.retain(|snapshot| snapshot.taken_at.elapsed() < limits.snapshot_time);
        let position = snapshots
            .iter()
            .position(|snapshot| snapshot.id == id && snapshot.owner == owner)?;
        let snapshot = snapshots.remove(position);
        snapshots.push(snapshot.clone());
        Some(snapshot)
    }
}

/// The position of the first snapshot of the owner who has the most.
fn position_to_evict(snapshots: &[Arc<SharedSnapshot>]) -> usize {
    let count_of = |owner: Uuid| {
        snapshots
            .iter()
            .filter(|snapshot| snapshot.owner == owner)
            .count()
    };
    // Of equal elements `max_by_key` returns the last, so the order is reversed.
    snapshots
        .iter()
        .enumerate()
        .rev()
        .max_by_key(|(_, snapshot)| count_of(snapshot.owner))
        .map_or(0, |(position, _)| position)
}

impl Exchange<'_> {
    /// Whether the request asks for snapshot isolation. Fails if it asks for an isolation that the
    /// service does not give.
    pub(super) fn requests_snapshot(&self) -> Result<bool> {
        let request = self.request;
        let Some(level) = request
            .header_value("OData-Isolation")
            .or(request.header_value("Isolation"))
        else {
            return Ok(false);
        };
        if !level.eq_ignore_ascii_case("snapshot") {
            let message = format!("The isolation is {}; it can be snapshot", excerpt(&level));
            return Err(Code::PreconditionFailed.error(message));
        }
        if !self.endpoint.features.snapshots {
            return Err(Code::PreconditionFailed.error("This service gives no snapshot isolation"));
        }
        Ok(true)
    }

    /// The snapshot that the request's `$skiptoken` names, or else the snapshot of its batch, or
    /// else a new one if it asks for isolation. Returns `None` if the request is not isolated.
    pub(super) async fn find_or_take_snapshot(&self) -> Result<Option<Arc<SharedSnapshot>>> {
        let owner = self.request.caller_digest();
        if let Some(id) = self.skiptoken_suffix(SNAPSHOT_TAG) {
            let snapshot = self
                .endpoint
                .snapshots
                .find(id, owner, &self.engine().limits);
            return snapshot.map(Some).ok_or_else(snapshot_lost);
        }
        if self.batch.snapshot.is_some() || !self.requests_snapshot()? {
            return Ok(self.batch.snapshot.cloned());
        }
        let snapshot = Box::pin(Snapshot::take(self.engine())).await?;
        Ok(Some(Arc::new(SharedSnapshot::new(snapshot, owner))))
    }
}
