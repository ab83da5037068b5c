//! The history of the sets in memory: what was there before each recent change.

use std::collections::BTreeSet;

use crate::backend::history::{HistoryHead, PastImage, RowChange, RowImage};
use crate::model::{DataSet, Model};

#[derive(Clone)]
pub(super) struct MemoryHistory {
    pub(super) head: HistoryHead,
    /// Oldest first. The last one has the number `head.newest`.
    images: imbl::Vector<KeptImage>,
    /// The sum of the images' bytes.
    bytes: usize,
}

#[derive(Clone)]
struct KeptImage {
    image: RowImage,
    /// How much memory only this image keeps in use.
    bytes: usize,
}

impl MemoryHistory {
    pub(super) fn new() -> Self {
        Self {
            head: HistoryHead::new(),
            images: imbl::Vector::new(),
            bytes: 0,
        }
    }

    /// Adds changes, and forgets the oldest until the rest is within both limits.
    pub(super) fn record(
        &mut self,
        model: &Model,
        changes: Vec<RowChange>,
        max_length: usize,
        max_bytes: usize,
    ) {
        self.head = self.head.advanced(changes.len(), max_length);
        for RowChange { before, after } in changes {
            let bytes = match (&before, after) {
                (
                    RowImage::Entity {
                        entity: Some(old), ..
                    },
                    RowImage::Entity { entity: new, .. },
                ) => model.retained_bytes(old.clone(), new),
                _ => 0,
            };
            self.bytes = self.bytes.saturating_add(bytes);
            self.images.push_back(KeptImage {
                image: before,
                bytes,
            });
        }
        while (self.images.len() > max_length || self.bytes > max_bytes)
            && let Some(oldest) = self.images.pop_front()
        {
            self.bytes = self.bytes.saturating_sub(oldest.bytes);
        }
        self.head = self.head.advanced(0, self.images.len());
    }

    /// What was there before each change whose number is higher than `number`, newest first.
    pub(super) fn changes_since(
        &self,
        number: i64,
        data_sets: &BTreeSet<DataSet>,
    ) -> Vec<PastImage> {
        let numbers = (number + 1..=self.head.newest).rev();
        numbers
            .zip(self.images.iter().rev())
            .filter(|(_, kept)| data_sets.contains(&kept.image.data_set()))
            .map(|(number, kept)| PastImage {
                number,
                image: kept.image.clone(),
            })
            .collect()
    }
}
