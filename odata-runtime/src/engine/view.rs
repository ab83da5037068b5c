//! Lets a synchronous evaluator use what takes waiting: tables, and users' async functions.
//!
//! A pass that lacks something asks for it and halts. The session fetches it and runs the pass again. A loop over rows
//! goes on after a halt for a call, so that one more pass serves all of its rows.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex};

use super::Session;
use super::evaluate::Evaluator;
use crate::backend::{self, LinkPairs};
use crate::error::{ODataError, Result};
use crate::model::{LinkId, OperationId, SetId};
use crate::support::sync::lock;
use crate::value::Value;

pub(super) enum Interruption {
    Failed(ODataError),
    Table(SetId),
    Links(LinkId),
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

pub(super) type Eval<T> = Result<T, Interruption>;

/// An operation, and the digest of what it is called with.
type CallId = (OperationId, String);

/// The value that a function is bound to, and its arguments.
type Operands = (Value<'static>, Vec<Option<Value<'static>>>);

#[derive(Default)]
pub(super) struct LoadedData {
    tables: Vec<(SetId, Arc<backend::EntityTable>)>,
    links: Vec<(LinkId, Arc<LinkPairs>)>,
    results: BTreeMap<CallId, Value<'static>>,
    wanted: Mutex<BTreeMap<CallId, Operands>>,
    /// The steps since the last look at the clock.
    pub(super) spent: AtomicUsize,
}

impl LoadedData {
    pub(super) fn table(&self, set: SetId) -> Eval<&backend::EntityTable> {
        self.tables
            .iter()
            .find(|(known, _)| *known == set)
            .map(|(_, table)| &**table)
            .ok_or(Interruption::Table(set))
    }

    pub(super) fn links(&self, links: LinkId) -> Eval<&LinkPairs> {
        self.links
            .iter()
            .find(|(known, _)| *known == links)
            .map(|(_, table)| &**table)
            .ok_or(Interruption::Links(links))
    }

    pub(super) fn calls(&self) -> usize {
        self.results.len() + lock(&self.wanted).len()
    }

    pub(super) fn result(&self, id: CallId, operands: Operands) -> Eval<Value<'static>> {
        self.results.get(&id).cloned().ok_or_else(|| {
            lock(&self.wanted).insert(id, operands);
            Interruption::Calls
        })
    }
}

/// Notes whether any row of a loop has halted for a call.
#[derive(Default)]
pub(super) struct RowLoop {
    waiting: bool,
}

impl RowLoop {
    pub(super) fn attempt<T>(&mut self, result: Eval<T>) -> Eval<Option<T>> {
        if matches!(result, Err(Interruption::Calls)) {
            self.waiting = true;
            return Ok(None);
        }
        result.map(Some)
    }

    pub(super) fn finish(self) -> Eval<()> {
        if self.waiting {
            Err(Interruption::Calls)
        } else {
            Ok(())
        }
    }
}

/// Maps rows, and keeps the results that are `Some`.
pub(super) fn each_row<T, U>(
    items: impl IntoIterator<Item = T>,
    mut map: impl FnMut(T) -> Eval<Option<U>>,
) -> Eval<Vec<U>> {
    let (mut rows, mut results) = (RowLoop::default(), Vec::new());
    for item in items {
        results.extend(rows.attempt(map(item))?.flatten());
    }
    rows.finish().map(|()| results)
}

impl Session {
    /// The result of a pass, if it needs nothing that it must wait for and does not fail.
    pub(super) fn at_once<T>(&self, pass: impl Fn(Evaluator<'_>) -> Eval<T>) -> Option<T> {
        pass(Evaluator {
            session: self,
            model: self.model(),
            view: &LoadedData::default(),
        })
        .ok()
    }

    /// Runs a pass until it has all that it needs.
    pub(super) async fn settle<T>(&self, pass: impl Fn(Evaluator<'_>) -> Eval<T>) -> Result<T> {
        let mut view = LoadedData::default();
        loop {
            let halt = match pass(Evaluator {
                session: self,
                model: self.model(),
                view: &view,
            }) {
                Ok(result) => return Ok(result),
                Err(halt) => halt,
            };
            match halt {
                Interruption::Failed(error) => return Err(error),
                Interruption::Slow => self.origin.deadline.leave_worker().await,
                Interruption::Table(set) => view.tables.push((set, self.store().table(set).await?)),
                Interruption::Links(links) => view
                    .links
                    .push((links, self.store().links(links, None).await?)),
                Interruption::Calls => {
                    let wanted = std::mem::take(&mut *lock(&view.wanted));
                    for (id, (binding, arguments)) in wanted {
                        self.origin.deadline.checkpoint().await?;
                        let result = Box::pin(self.evaluate_call(id.0, binding, arguments)).await?;
                        view.results.insert(id, result);
                    }
                }
            }
        }
    }
}
