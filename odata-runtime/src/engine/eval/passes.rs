//! Lets a synchronous evaluator use what takes waiting: tables, and users' async functions.
//!
//! A pass that lacks something asks for it and halts. The session fetches it and runs the pass again. A loop over rows
//! goes on after a halt for a call, so that one more pass serves all of its rows.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex};

use super::evaluate::Evaluator;
use crate::backend::{self, LinkFilter, LinkPairs};
use crate::engine::request::Session;
use crate::error::{ODataError, Result};
use crate::model::{LinkTableId, OperationId, SetId};
use crate::support::sync::lock;
use crate::value::Value;

pub(in crate::engine) enum Interruption {
    Failed(ODataError),
    Table(SetId),
    Links(LinkTableId),
    /// The calls are in the view.
    Calls,
    /// It has had its share of the worker.
    Slow,
}

impl From<ODataError> for Interruption {
    fn from(error: ODataError) -> Self {
        Self::Failed(error)
    }
}

pub(in crate::engine) type Eval<T> = Result<T, Interruption>;

/// An operation, and the digest of what it is called with.
type CallId = (OperationId, String);

/// The value that a function is bound to, and its arguments.
type Operands = (Value<'static>, Vec<Option<Value<'static>>>);

#[derive(Default)]
pub(in crate::engine) struct LoadedData {
    tables: Vec<(SetId, Arc<backend::EntityTable>)>,
    links: Vec<(LinkTableId, Arc<LinkPairs>)>,
    results: BTreeMap<CallId, Value<'static>>,
    wanted: Mutex<BTreeMap<CallId, Operands>>,
    /// The steps since the last look at the clock.
    pub(in crate::engine) spent: AtomicUsize,
}

impl LoadedData {
    pub(in crate::engine) fn table(&self, set: SetId) -> Eval<&backend::EntityTable> {
        self.tables
            .iter()
            .find(|(known, _)| *known == set)
            .map(|(_, table)| &**table)
            .ok_or(Interruption::Table(set))
    }

    pub(in crate::engine) fn links(&self, links: LinkTableId) -> Eval<&LinkPairs> {
        self.links
            .iter()
            .find(|(known, _)| *known == links)
            .map(|(_, table)| &**table)
            .ok_or(Interruption::Links(links))
    }

    pub(in crate::engine) fn calls(&self) -> usize {
        self.results.len() + lock(&self.wanted).len()
    }

    pub(in crate::engine) fn result(&self, id: CallId, operands: Operands) -> Eval<Value<'static>> {
        self.results.get(&id).cloned().ok_or_else(|| {
            lock(&self.wanted).insert(id, operands);
            Interruption::Calls
        })
    }
}

/// Notes whether any row of a loop has halted for a call.
#[derive(Default)]
pub(in crate::engine) struct RowLoop {
    waiting: bool,
}

impl RowLoop {
    pub(in crate::engine) fn attempt<T>(&mut self, result: Eval<T>) -> Eval<Option<T>> {
        if matches!(result, Err(Interruption::Calls)) {
            self.waiting = true;
            return Ok(None);
        }
        result.map(Some)
    }

    pub(in crate::engine) fn finish(self) -> Eval<()> {
        if self.waiting {
            Err(Interruption::Calls)
        } else {
            Ok(())
        }
    }
}

/// Maps rows, and keeps the results that are `Some`.
pub(in crate::engine) fn each_row<T, U>(
    items: impl IntoIterator<Item = T>,
    mut map: impl FnMut(T) -> Eval<Option<U>>,
) -> Eval<Vec<U>> {
    let (mut rows, mut results) = (RowLoop::default(), Vec::new());
    for item in items {
        results.extend(rows.attempt(map(item))?.flatten());
    }
    rows.finish().map(|()| results)
}

/// The result of a pass, if it needs nothing that it must wait for and does not fail.
pub(in crate::engine) fn try_without_waiting<T>(
    session: &Session,
    pass: impl Fn(Evaluator<'_>) -> Eval<T>,
) -> Option<T> {
    pass(Evaluator {
        session,
        model: session.model(),
        view: &LoadedData::default(),
    })
    .ok()
}

/// Runs a pass again and again, until it has all that it needs.
pub(in crate::engine) async fn run<T>(
    session: &Session,
    pass: impl Fn(Evaluator<'_>) -> Eval<T>,
) -> Result<T> {
    let mut loaded = LoadedData::default();
    loop {
        let interruption = match pass(Evaluator {
            session,
            model: session.model(),
            view: &loaded,
        }) {
            Ok(result) => return Ok(result),
            Err(interruption) => interruption,
        };
        match interruption {
            Interruption::Failed(error) => return Err(error),
            Interruption::Slow => session.request.deadline.leave_worker().await,
            Interruption::Table(set) => loaded
                .tables
                .push((set, session.transaction().whole_set(set).await?)),
            Interruption::Links(id) => loaded
                .links
                .push((id, session.transaction().links(id, LinkFilter::All).await?)),
            Interruption::Calls => {
                let wanted = std::mem::take(&mut *lock(&loaded.wanted));
                for (id, (binding, arguments)) in wanted {
                    session.checkpoint().await?;
                    let result = session
                        .user_code()
                        .evaluate_function(session, id.0, binding, arguments)
                        .await?;
                    loaded.results.insert(id, result);
                }
            }
        }
    }
}
