//! Earlier states of the data, for delta links and snapshots.
//!
//! A transaction notes its changes in a [`Journal`]. At the commit, a back end's [`History`] keeps
//! what was there before each change, numbered in the order of the commits. An [`Overlay`] of such
//! images then shows the data as it was.

mod journal;
mod overlaid;
mod overlay;

use std::collections::BTreeSet;

pub(super) use journal::{Journal, RowChange};
pub(super) use overlaid::OverlaidTransaction;
pub(crate) use overlay::{Overlay, RowImage};
use uuid::Uuid;

use crate::model::DataSet;
use crate::store::Pending;

/// The history of one back end, as one transaction sees it.
pub(super) trait History: Send + Sync {
    /// Prepares the history when the service starts. `seeding` is the journal of the transaction
    /// that puts in the seeds.
    fn open<'a>(&'a self, seeding: &'a Journal) -> Pending<'a, ()>;

    fn head(&self) -> Pending<'_, HistoryHead>;

    /// What was there before each change whose number is higher than `number`, newest first.
    fn changes_since<'a>(
        &'a self,
        number: i64,
        data_sets: &'a BTreeSet<DataSet>,
    ) -> Pending<'a, Vec<PastImage>>;

    /// Adds the transaction's changes. This is the last call before the commit.
    fn record(&self, changes: Vec<RowChange>) -> Pending<'_, ()>;
}

/// What was there before one change.
pub(crate) struct PastImage {
    /// The number of the change.
    pub(crate) number: i64,
    pub(crate) image: RowImage,
}

/// The extent of a history.
#[derive(Clone, Copy)]
pub(crate) struct HistoryHead {
    /// The key that signs delta tokens. A history that has missed a change gets a new one, which
    /// ends all earlier tokens.
    pub(crate) secret: Uuid,
    /// The number of the last change that has been forgotten.
    pub(crate) forgotten: i64,
    /// The number of the last change.
    pub(crate) newest: i64,
}

impl HistoryHead {
    pub(super) fn new() -> Self {
        Self {
            secret: Uuid::new_v4(),
            forgotten: 0,
            newest: 0,
        }
    }

    /// The head after `added` more changes, in a history that keeps the last `kept`.
    pub(super) fn advanced(self, added: usize, kept: usize) -> Self {
        let newest = self
            .newest
            .saturating_add(added.try_into().unwrap_or(i64::MAX));
        let forgotten = newest.saturating_sub(kept.try_into().unwrap_or(i64::MAX));
        Self {
            newest,
            forgotten: self.forgotten.max(forgotten),
            ..self
        }
    }
}
