//! One state of the data for several requests, with the changes of those requests and of no others (Protocol 8.2.6).

use std::sync::{Arc, Mutex};

use super::{Core, Origin, Session, Work};
use crate::backend::{Fact, Overlay};
use crate::error::{Code, Result};
use crate::model::Lookup;
use crate::store::{Access, Lock};
use crate::support::sync::lock;
use crate::value::{Row, Value};

pub(crate) struct Snapshot {
    core: Arc<Core>,
    work: Work,
    /// What its own requests have committed, each in a transaction of its own.
    written: Mutex<Arc<Overlay>>,
}

impl Snapshot {
    pub(crate) async fn take(core: &Arc<Core>) -> Result<Self> {
        let work = Work::begin(core, Access::SNAPSHOT).await?;
        work.session(Origin::none()).store().pin().await?;
        Ok(Self {
            core: core.clone(),
            work,
            written: Mutex::default(),
        })
    }

    pub(crate) fn session(&self, origin: Origin) -> Session {
        self.work
            .session(origin)
            .through(lock(&self.written).clone())
    }

    /// Gives what a write that is about to commit has made. It must not have built on another's change, which the
    /// snapshot would then show.
    pub(crate) async fn admit(&self, writing: &Work) -> Result<Vec<Fact>> {
        let (session, model) = (self.session(Origin::none()), &self.core.model);
        let (before, after): (Vec<_>, Vec<_>) = writing
            .session(Origin::none())
            .store()
            .journal()
            .into_iter()
            .unzip();
        let found = Overlay::default().with(model, before.into_iter().rev());
        let start = session.through(Arc::new(found.clone()));
        let content = |rows: &Vec<Row>| model.content(rows.iter().cloned().map(Value::row));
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

    pub(crate) fn absorb(&self, committed: Vec<Fact>) {
        let mut written = lock(&self.written);
        *written = Arc::new(Overlay::clone(&written).with(&self.core.model, committed));
    }
}
