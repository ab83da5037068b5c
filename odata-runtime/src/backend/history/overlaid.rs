//! A back end's transaction as it reads with an overlay on top.

use std::future::ready;
use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};

use super::Overlay;
use crate::backend::contract::{BackendTransaction, NextNumber, SetContents};
use crate::backend::{EntityWrite, ErasedCollection, LinkFilter, LinkPairs};
use crate::error::{ODataError, Result};
use crate::model::{DataSet, LinkTableId, Lookup, Model, SetId};
use crate::store::{Lock, Pending};
use crate::value::{Key, SharedInstance};

/// It can only be read. It offers no tables to push a query down to, since the store knows nothing
/// of the overlay, and no history, since its state is in none.
pub(in crate::backend) struct OverlaidTransaction {
    model: Arc<Model>,
    stored: Arc<dyn BackendTransaction>,
    overlay: Arc<Overlay>,
}

impl OverlaidTransaction {
    pub(in crate::backend) fn new(
        model: Arc<Model>,
        stored: Arc<dyn BackendTransaction>,
        overlay: Arc<Overlay>,
    ) -> Self {
        Self {
            model,
            stored,
            overlay,
        }
    }
}

fn read_only<'a, T: Send + 'a>() -> Pending<'a, T> {
    Box::pin(ready(Err(ODataError::internal(
        "an earlier state cannot be written",
    ))))
}

impl BackendTransaction for OverlaidTransaction {
    fn read_set(&self, set: SetId) -> Result<SetContents<'_>> {
        let stored = self.stored.read_set(set)?;
        if !self.overlay.touches(DataSet::Set(set)) {
            return Ok(stored);
        }
        Ok(match stored {
            SetContents::Resident(table) => SetContents::Resident(Arc::new(
                self.overlay.apply_to_table(&self.model, set, &table),
            )),
            SetContents::Batches(batches) => {
                let uncovered = batches.map_ok(move |mut batch| {
                    self.overlay.remove_covered(&self.model, set, &mut batch);
                    batch
                });
                let replacements = async move { Ok(self.overlay.entities(set).cloned().collect()) };
                SetContents::Batches(uncovered.chain(stream::once(replacements)).boxed())
            }
        })
    }

    fn find<'a>(
        &'a self,
        set: SetId,
        lookup: Lookup,
        values: &'a [Key],
        lock: Lock,
    ) -> Pending<'a, Option<Vec<Vec<SharedInstance>>>> {
        Box::pin(async move {
            let mut found = self.stored.find(set, lookup, values, lock).await?;
            if let Some(found) = &mut found {
                self.overlay
                    .apply_to_lookup(&self.model, set, lookup, values, found);
            }
            Ok(found)
        })
    }

    fn links<'a>(&'a self, id: LinkTableId, filter: LinkFilter<'a>) -> Pending<'a, Arc<LinkPairs>> {
        Box::pin(async move {
            let stored = self.stored.links(id, filter).await?;
            Ok(Arc::new(self.overlay.apply_to_links(id, &stored)))
        })
    }

    fn next_number(&self, _: SetId, _: usize) -> Pending<'_, NextNumber> {
        read_only()
    }

    fn write<'a>(&'a self, _: EntityWrite<'a>) -> Pending<'a, Option<SharedInstance>> {
        read_only()
    }

    fn commit(&self) -> Pending<'_, ()> {
        read_only()
    }

    /// No overlay touches a collection, because a collection has neither a history nor snapshots.
    fn as_collection(&self) -> Option<&dyn ErasedCollection> {
        self.stored.as_collection()
    }
}
