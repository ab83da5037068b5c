//! The snapshots that batches and next links hold on to (Protocol 8.2.6).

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

/// The mark in a `$skiptoken` of the snapshot that all pages show.
pub(super) const SNAPSHOT: char = 's';

pub(super) struct HeldSnapshot {
    pub(super) id: Uuid,
    owner: Uuid,
    taken: Instant,
    snapshot: Snapshot,
    /// Requests take turns. It is false after one has been cut off, which may have left the transaction unusable.
    sound: tokio::sync::Mutex<bool>,
    /// Whether a next link refers to it.
    pub(super) wanted: AtomicBool,
    kept: AtomicBool,
}

pub(super) struct Snapshots {
    /// The one that has not been used for longest comes first.
    kept: Arc<Mutex<Vec<Arc<HeldSnapshot>>>>,
    /// A batch that writes needs a second connection, so such batches must not have all of the first.
    batches: Semaphore,
}

fn lost() -> ODataError {
    Code::Gone.error("The snapshot has expired or is lost; start again from the first page")
}

impl HeldSnapshot {
    pub(super) async fn using<T, F: Future<Output = Result<T>>>(
        &self,
        work: impl FnOnce(&Snapshot) -> F,
    ) -> Result<T> {
        let mut sound = self.sound.lock().await;
        if !std::mem::replace(&mut *sound, false) {
            return Err(lost());
        }
        let result = work(&self.snapshot).await;
        *sound = !result
            .as_ref()
            .is_err_and(|error| error.code() == "Unavailable");
        if *sound || !self.kept.load(Ordering::Relaxed) {
            result
        } else {
            Err(lost())
        }
    }

    pub(super) fn snapshot(&self) -> &Snapshot {
        &self.snapshot
    }
}

impl Snapshots {
    pub(super) fn new() -> Self {
        Self {
            kept: Arc::default(),
            batches: Semaphore::new(4),
        }
    }

    pub(super) async fn turn_of_batch(&self) -> Result<SemaphorePermit<'_>> {
        self.batches.acquire().await.map_err(ODataError::internal)
    }

    /// Keeps a snapshot if a link refers to it. Where there are too many, the caller who has the most loses one.
    pub(super) fn keep(&self, held: &Arc<HeldSnapshot>, limits: &Limits) {
        if !held.wanted.load(Ordering::Relaxed) || held.kept.swap(true, Ordering::Relaxed) {
            return;
        }
        let mut kept = lock(&self.kept);
        kept.push(held.clone());
        if kept.len() > limits.snapshots {
            let share = |held: &HeldSnapshot| {
                kept.iter()
                    .filter(|other| other.owner == held.owner)
                    .count()
            };
            let loser = kept
                .iter()
                .enumerate()
                .rev()
                .max_by_key(|(_, held)| share(held))
                .map_or(0, |(at, _)| at);
            kept.remove(loser);
        }
        let (all, id, left) = (
            Arc::downgrade(&self.kept),
            held.id,
            limits.snapshot_time.saturating_sub(held.taken.elapsed()),
        );
        if let Ok(runtime) = tokio::runtime::Handle::try_current() {
            runtime.spawn(async move {
                tokio::time::sleep(left).await;
                all.upgrade()
                    .iter()
                    .for_each(|all| lock(all).retain(|held| held.id != id));
            });
        }
    }

    fn resume(&self, id: &str, owner: Uuid, limits: &Limits) -> Option<Arc<HeldSnapshot>> {
        let (id, mut kept) = (id.parse::<Uuid>().ok()?, lock(&self.kept));
        kept.retain(|held| held.taken.elapsed() < limits.snapshot_time);
        let position = kept
            .iter()
            .position(|held| (held.id, held.owner) == (id, owner))?;
        let held = kept.remove(position);
        kept.push(held.clone());
        Some(held)
    }
}

impl Exchange<'_> {
    /// Whether the request asks for a snapshot.
    pub(super) fn isolates(&self) -> Result<bool> {
        let Some(level) = self
            .request
            .value("OData-Isolation")
            .or(self.request.value("Isolation"))
        else {
            return Ok(false);
        };
        let problem = match () {
            () if !level.eq_ignore_ascii_case("snapshot") => {
                format!("The isolation is {}; it can be snapshot", excerpt(&level))
            }
            () if !self.endpoint.features.snapshots => {
                "This service gives no snapshot isolation".to_owned()
            }
            () => return Ok(true),
        };
        Err(Code::PreconditionFailed.error(problem))
    }

    /// The snapshot of the request's link, or that of its batch, or a new one if it asks for that.
    pub(super) async fn snapshot(&self) -> Result<Option<Arc<HeldSnapshot>>> {
        let owner = self.request.owner();
        if let Some(id) = self.carried(SNAPSHOT) {
            return self
                .endpoint
                .snapshots
                .resume(id, owner, &self.engine().limits)
                .map(Some)
                .ok_or_else(lost);
        }
        if self.batch.snapshot.is_some() || !self.isolates()? {
            return Ok(self.batch.snapshot.cloned());
        }
        let (snapshot, wanted, kept) = (
            Box::pin(Snapshot::take(self.engine())).await?,
            false.into(),
            false.into(),
        );
        Ok(Some(Arc::new(HeldSnapshot {
            id: Uuid::new_v4(),
            owner,
            taken: Instant::now(),
            snapshot,
            sound: true.into(),
            wanted,
            kept,
        })))
    }
}
