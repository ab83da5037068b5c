//! One state of the data for several requests. It shows the changes of those requests, and of no
//! others (Protocol 8.2.6).

use std::sync::{Arc, Mutex};

use super::{Engine, RequestContext, Session, UnitOfWork};
use crate::backend::{Overlay, RowImage};
use crate::error::{Code, Result};
use crate::model::Lookup;
use crate::store::{Access, Lock};
use crate::support::sync::lock;
use crate::value::{SharedInstance, Value};

pub(crate) struct Snapshot {
    engine: Arc<Engine>,
    /// The transaction that holds the state.
    reading: UnitOfWork,
    /// What the snapshot's requests have committed since, each in a transaction of its own.
    own_changes: Mutex<Arc<Overlay>>,
}

impl Snapshot {
    pub(crate) async fn take(engine: &Arc<Engine>) -> Result<Self> {
        let reading = UnitOfWork::begin(engine, Access::SNAPSHOT).await?;
        reading.transaction().pin_snapshot().await?;
        Ok(Self {
            engine: engine.clone(),
            reading,
            own_changes: Mutex::default(),
        })
    }

    pub(crate) fn session(&self, request: RequestContext) -> Session {
        self.reading
            .session(request)
            .with_overlay(lock(&self.own_changes).clone())
    }

    /// Checks a write that is about to commit, and gives what it has made, for [`Self::absorb`].
    ///
    /// The write must have found its rows as the snapshot shows them. Otherwise it has built on
    /// another request's change, which the snapshot would then show.
    pub(crate) async fn admit(&self, writing: &UnitOfWork) -> Result<Vec<RowImage>> {
        let model = &self.engine.model;
        let changes = writing.transaction().changes().into_iter();
        let (before, after): (Vec<_>, Vec<_>) =
            changes.map(|change| (change.before, change.after)).unzip();
        // Of several changes to one row, the first says what the write has found.
        let found_by_write = Arc::new(Overlay::default().with(model, before.into_iter().rev()));
        let snapshot = self.session(RequestContext::internal());
        let start_of_write = snapshot.with_overlay(found_by_write.clone());
        let digest = |rows: &Vec<SharedInstance>| {
            model.content_digest(rows.iter().cloned().map(Value::from_shared))
        };
        for (set, declared) in model.all_sets() {
            let keys: Vec<_> = found_by_write.keys(set).cloned().collect();
            if keys.is_empty() {
                continue;
            }
            let expected = snapshot
                .find_rows(set, Lookup::Key, &keys, Lock::None)
                .await?;
            let actual = start_of_write
                .find_rows(set, Lookup::Key, &keys, Lock::None)
                .await?;
            if expected.iter().map(digest).ne(actual.iter().map(digest)) {
                let name = &declared.name;
                return Err(Code::Conflict.error(format!(
                    "An entity of {name} has changed since the snapshot was taken"
                )));
            }
        }
        Ok(after)
    }

    /// Makes the snapshot show what one of its requests has committed.
    pub(crate) fn absorb(&self, committed: Vec<RowImage>) {
        let mut own_changes = lock(&self.own_changes);
        *own_changes = Arc::new(Overlay::clone(&own_changes).with(&self.engine.model, committed));
    }
}
