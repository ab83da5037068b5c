//! The back end for one set that the application keeps itself, as a list or a `Collection`.
//!
//! A collection has no transactions. So a transaction may change only one of its entities, and
//! that write waits for the commit, when every check has passed.

mod erased;

use std::future::ready;
use std::sync::{Arc, Mutex};

pub(crate) use erased::{CollectionAdapter, ErasedCollection, ListAdapter};
use futures_util::{StreamExt, stream};
use tracing::Instrument;

use super::contract::{Backend, BackendTransaction, EntityWrite, NextNumber, SetContents};
use super::table::store_span;
use crate::error::{Code, ODataError, Result};
use crate::model::{Lookup, Model, SetId};
use crate::store::{Ability, Access, Lock, Pending};
use crate::support::sync::lock;
use crate::value::{Key, SharedInstance};

pub(super) struct CollectionBackend {
    model: Arc<Model>,
    collection: Arc<dyn ErasedCollection>,
}

struct CollectionTransaction {
    backend: Arc<CollectionBackend>,
    access: Access,
    pending: Mutex<Option<PendingWrite>>,
}

/// The one write of a transaction. Several writes to the same entity are merged into it.
#[derive(Clone)]
struct PendingWrite {
    set: SetId,
    key: Key,
    old: Option<SharedInstance>,
    new: Option<SharedInstance>,
}

impl CollectionBackend {
    pub(super) fn new(model: Arc<Model>, collection: Arc<dyn ErasedCollection>) -> Self {
        Self { model, collection }
    }
}

impl Backend for CollectionBackend {
    fn begin(self: Arc<Self>, access: Access) -> Arc<dyn BackendTransaction> {
        Arc::new(CollectionTransaction {
            backend: self,
            access,
            pending: Mutex::default(),
        })
    }

    fn offers(&self, _: Ability) -> bool {
        false
    }

    fn needs_turns(&self) -> bool {
        self.collection.is_writable()
    }

    fn takes_seeds(&self) -> bool {
        false
    }
}

impl CollectionTransaction {
    fn span(&self, call: &'static str, set: SetId) -> tracing::Span {
        store_span(call, &self.backend.model[set].name)
    }

    /// The collection's entities, as the pending write will leave them.
    async fn list(&self, set: SetId) -> Result<Vec<SharedInstance>> {
        let mut entities = self
            .backend
            .collection
            .list()
            .instrument(self.span("list", set))
            .await?;
        if let Some(pending) = lock(&self.pending).clone() {
            let key_fields = self.backend.model.key_fields(set);
            entities.retain(|entity| Key::from_fields(&**entity, key_fields) != pending.key);
            entities.extend(pending.new);
        }
        Ok(entities)
    }

    fn defer(&self, write: EntityWrite<'_>) -> Result<()> {
        let mut pending = lock(&self.pending);
        let pending = pending.get_or_insert_with(|| PendingWrite {
            set: write.set,
            key: write.key.clone(),
            old: write.old.cloned(),
            new: None,
        });
        if pending.key != *write.key {
            return Err(Code::NotAtomic.error(format!(
                "{} has no transactions, so a request can change only one of its entities",
                self.backend.model[write.set].name
            )));
        }
        pending.new = write.new.cloned();
        Ok(())
    }
}

impl BackendTransaction for CollectionTransaction {
    fn read_set(&self, set: SetId) -> Result<SetContents<'_>> {
        Ok(SetContents::Batches(stream::once(self.list(set)).boxed()))
    }

    fn find<'a>(
        &'a self,
        set: SetId,
        lookup: Lookup,
        values: &'a [Key],
        _: Lock,
    ) -> Pending<'a, Option<Vec<Vec<SharedInstance>>>> {
        Box::pin(async move {
            let (Lookup::Key, [key]) = (lookup, values) else {
                return Ok(None);
            };
            // A snapshot is refused where the whole set is read.
            if self.access.is_snapshot() {
                return Ok(None);
            }
            let pending = lock(&self.pending)
                .clone()
                .filter(|pending| pending.key == *key);
            let found = match pending {
                Some(pending) => Some(pending.new),
                None => {
                    self.backend
                        .collection
                        .get(key)
                        .instrument(self.span("get", set))
                        .await?
                }
            };
            Ok(found.map(|entity| vec![Vec::from_iter(entity)]))
        })
    }

    fn next_number(&self, _: SetId, _: usize) -> Pending<'_, NextNumber> {
        let collection = &self.backend.collection;
        Box::pin(async move {
            Ok(match collection.next_number().await? {
                Some(number) => NextNumber::Drawn(number),
                None => NextNumber::Above(collection.highest_key()),
            })
        })
    }

    fn write<'a>(&'a self, write: EntityWrite<'a>) -> Pending<'a, Option<SharedInstance>> {
        Box::pin(ready(self.defer(write).map(|()| write.new.cloned())))
    }

    fn commit(&self) -> Pending<'_, ()> {
        Box::pin(async move {
            let Some(PendingWrite { set, key, old, new }) = lock(&self.pending).take() else {
                return Ok(());
            };
            let write = self.backend.collection.write(&key, old, new);
            write
                .instrument(self.span("write", set))
                .await
                .map_err(ODataError::with_unknown_outcome)
        })
    }

    fn as_collection(&self) -> Option<&dyn ErasedCollection> {
        let is_current = !self.access.is_snapshot() && lock(&self.pending).is_none();
        is_current.then_some(&*self.backend.collection)
    }
}
