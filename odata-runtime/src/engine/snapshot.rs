//! One state of the data for several requests, with the changes of those requests and of no others (Protocol 8.2.6).

use std::sync::{Arc, Mutex};

use super::{Engine, RequestContext, Session, UnitOfWork};
use crate::backend::{Overlay, RowImage};
use crate::error::{Code, Result};
use crate::model::Lookup;
use crate::store::{Access, Lock};
use crate::support::sync::lock;
use crate::value::{SharedInstance, Value};

pub(crate) struct Snapshot {
    core: Arc<Engine>,
    work: UnitOfWork,
    /// What its own requests have committed, each in a transaction of its own.
    written: Mutex<Arc<Overlay>>,
}

impl Snapshot {
    pub(crate) async fn take(core: &Arc<Engine>) -> Result<Self> {
        let work = UnitOfWork::begin(core, Access::SNAPSHOT).await?;
        work.session(RequestContext::none()).store().pin().await?;
        Ok(Self {
            core: core.clone(),
            work,
            written: Mutex::default(),
        })
    }

    pub(crate) fn session(&self, origin: RequestContext) -> Session {
        self.work
            .session(origin)
            .through(lock(&self.written).clone())
    }

    /// Gives what a write that is about to commit has made. It must not have built on another's change, which the
    /// snapshot would then show.
    pub(crate) async fn admit(&self, writing: &UnitOfWork) -> Result<Vec<RowImage>> {
        let (session, model) = (self.session(RequestContext::none()), &self.core.model);
        let (before, after): (Vec<_>, Vec<_>) = writing
            .session(RequestContext::none())
            .store()
            .journal()
            .into_iter()
            .unzip();
        let found = Overlay::default().with(model, before.into_iter().rev());
        let start = session.through(Arc::new(found.clone()));
        let content =
            |rows: &Vec<SharedInstance>| model.content_digest(rows.iter().cloned().map(Value::row));
        for (set, declared) in model.all_sets() {
            let keys: Vec<_> = found.keys(set).cloned().collect();
            if keys.is_empty() {
                continue;
            }
            let expected = session
                .store()
                .find(set, Lookup::Key, &keys, Lock::None)
                .await?;
            let actual = start
                .store()
                .find(set, Lookup::Key, &keys, Lock::None)
                .await?;
            if expected.iter().map(content).ne(actual.iter().map(content)) {
                let name = &declared.name;
                return Err(Code::Conflict.error(format!(
                    "An entity of {name} has changed since the snapshot was taken"
                )));
            }
        }
        Ok(after)
    }

    pub(crate) fn absorb(&self, committed: Vec<RowImage>) {
        let mut written = lock(&self.written);
        *written = Arc::new(Overlay::clone(&written).with(&self.core.model, committed));
    }
}
