//! Lets the synchronous evaluator use what must be awaited: tables, related entities, memory, and
//! the results of the application's async functions.
//!
//! A pass is one attempt at an evaluation. A pass that lacks something returns an [`Interruption`]
//! that names it; [`run`] then fetches it, and starts the pass again. A loop over rows continues
//! after a row has asked for an entity or a call, so that one more pass serves all of the rows.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex};

use super::evaluate::Evaluator;
use super::related::RelatedEntities;
use crate::backend::{EntityTable, LinkFilter, LinkPairs};
use crate::engine::request::Session;
use crate::error::{ODataError, Result};
use crate::model::{LinkTableId, OperationId, SetId};
use crate::support::memory::MemoryClaim;
use crate::support::sync::lock;
use crate::value::Value;

/// The result of a part of a pass.
pub(in crate::engine) type Eval<T> = Result<T, Interruption>;

/// Why a pass has stopped without a result.
pub(in crate::engine) enum Interruption {
    Failed(ODataError),
    NeedsTable(SetId),
    NeedsLinkTable(LinkTableId),
    /// The pass needs the calls and the related entities that it has noted in [`LoadedData`].
    NeedsPending,
    /// The pass needs this many bytes, which other requests must give back first.
    NeedsMemory(usize),
    /// The request has used up its share of the async runtime's worker thread.
    MustLeaveWorker,
}

impl From<ODataError> for Interruption {
    fn from(error: ODataError) -> Self {
        Self::Failed(error)
    }
}

/// Runs a pass repeatedly, and fetches what each attempt lacks, until the pass succeeds or fails.
pub(in crate::engine) async fn run<T>(
    session: &Session,
    pass: impl Fn(Evaluator<'_>) -> Eval<T>,
) -> Result<T> {
    run_with_related(session, &mut RelatedEntities::default(), pass).await
}

/// Does what [`run`] does, with related entities that are kept from one evaluation to the next.
pub(in crate::engine) async fn run_with_related<T>(
    session: &Session,
    related: &mut RelatedEntities,
    pass: impl Fn(Evaluator<'_>) -> Eval<T>,
) -> Result<T> {
    let mut loaded = LoadedData {
        related: std::mem::take(related),
        ..LoadedData::default()
    };
    loop {
        let interruption = match pass(loaded.evaluator(session)) {
            Ok(result) => {
                *related = loaded.related;
                return Ok(result);
            }
            Err(interruption) => interruption,
        };
        match interruption {
            Interruption::Failed(error) => return Err(error),
            Interruption::MustLeaveWorker => session.request.deadline.leave_worker().await,
            Interruption::NeedsTable(set) => {
                let table = session.transaction().whole_set(set).await?;
                loaded.tables.push((set, table));
            }
            Interruption::NeedsLinkTable(id) => {
                let pairs = session.transaction().links(id, LinkFilter::All).await?;
                loaded.link_tables.push((id, pairs));
            }
            Interruption::NeedsMemory(bytes) => {
                // The pass has let go of its values, so the request waits with no claim.
                drop(std::mem::take(&mut *lock(&loaded.memory)));
                let mut memory = MemoryClaim::default();
                memory.resize(bytes).await?;
                *lock(&loaded.memory) = memory;
            }
            Interruption::NeedsPending => {
                Box::pin(loaded.related.fetch_wanted(session)).await?;
                let pending_calls = std::mem::take(&mut *lock(&loaded.pending_calls));
                for (id, CallOperands { binding, arguments }) in pending_calls {
                    session.checkpoint().await?;
                    let result = session
                        .user_code()
                        .evaluate_function(session, id.operation, binding, arguments)
                        .await?;
                    loaded.call_results.insert(id, result);
                }
            }
        }
    }
}

/// Runs a pass once. The result is `None` if the pass fails, or needs something to be fetched.
pub(in crate::engine) fn try_without_waiting<T>(
    session: &Session,
    pass: impl Fn(Evaluator<'_>) -> Eval<T>,
) -> Option<T> {
    pass(LoadedData::default().evaluator(session)).ok()
}

/// Maps rows, and keeps the results that are `Some`. If rows need function calls or related
/// entities, the pass is interrupted only after every row has asked for them.
pub(in crate::engine) fn each_row<T, U>(
    rows: impl IntoIterator<Item = T>,
    mut map: impl FnMut(T) -> Eval<Option<U>>,
) -> Eval<Vec<U>> {
    let mut row_loop = RowLoop::default();
    let mut results = Vec::new();
    for row in rows {
        if let Some(result) = row_loop.attempt(map(row))?.flatten() {
            results.push(result);
        }
    }
    row_loop.finish()?;
    Ok(results)
}

/// Defers [`Interruption::NeedsPending`] to the end of a loop over rows.
#[derive(Default)]
pub(super) struct RowLoop {
    needs_pending: bool,
}

impl RowLoop {
    /// Takes the result for one row, and gives `None` if that row needs something to be fetched.
    pub(super) fn attempt<T>(&mut self, result: Eval<T>) -> Eval<Option<T>> {
        match result {
            Err(Interruption::NeedsPending) => {
                self.needs_pending = true;
                Ok(None)
            }
            // An earlier row may yet end the loop before it gets to this one.
            Err(Interruption::Failed(_)) if self.needs_pending => Err(Interruption::NeedsPending),
            result => result.map(Some),
        }
    }

    /// Interrupts the pass if any row needs something to be fetched.
    pub(super) fn finish(self) -> Eval<()> {
        if self.needs_pending {
            Err(Interruption::NeedsPending)
        } else {
            Ok(())
        }
    }
}

/// Identifies a call of a function, so that a later pass finds the result.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct CallId {
    pub(super) operation: OperationId,
    /// The digest of the call's [`CallOperands`].
    pub(super) digest: String,
}

/// What a function is called with.
pub(super) struct CallOperands {
    /// The value that the function is bound to.
    pub(super) binding: Value<'static>,
    /// One argument for each parameter, or `None` where the call omits it.
    pub(super) arguments: Vec<Option<Value<'static>>>,
}

/// What has been fetched for the passes of one evaluation.
#[derive(Default)]
pub(super) struct LoadedData {
    tables: Vec<(SetId, Arc<EntityTable>)>,
    link_tables: Vec<(LinkTableId, Arc<LinkPairs>)>,
    call_results: BTreeMap<CallId, Value<'static>>,
    /// The calls that the current pass has asked for, which are made before the next pass.
    pending_calls: Mutex<BTreeMap<CallId, CallOperands>>,
    pub(super) related: RelatedEntities,
    /// The memory that the passes may use, as [`Evaluator::need_memory`] has claimed it.
    pub(super) memory: Mutex<MemoryClaim>,
    /// The count that [`Evaluator::spend`] keeps.
    pub(super) steps_since_clock_check: AtomicUsize,
}

impl LoadedData {
    #[inline]
    fn evaluator<'a>(&'a self, session: &'a Session) -> Evaluator<'a> {
        Evaluator {
            session,
            model: session.model(),
            loaded: self,
            may_meet_stand_ins: session.transaction().may_write(),
        }
    }

    pub(super) fn table(&self, set: SetId) -> Eval<&EntityTable> {
        self.tables
            .iter()
            .find(|(loaded_set, _)| *loaded_set == set)
            .map(|(_, table)| &**table)
            .ok_or(Interruption::NeedsTable(set))
    }

    pub(super) fn link_pairs(&self, id: LinkTableId) -> Eval<&LinkPairs> {
        self.link_tables
            .iter()
            .find(|(loaded_id, _)| *loaded_id == id)
            .map(|(_, pairs)| &**pairs)
            .ok_or(Interruption::NeedsLinkTable(id))
    }

    pub(super) fn has_pending_calls(&self) -> bool {
        !lock(&self.pending_calls).is_empty()
    }

    /// How many calls have been made or asked for.
    pub(super) fn call_count(&self) -> usize {
        self.call_results.len() + lock(&self.pending_calls).len()
    }

    /// The result of a call. A call that has not been made yet is noted, and interrupts the pass.
    pub(super) fn call_result(&self, id: CallId, operands: CallOperands) -> Eval<Value<'static>> {
        if let Some(result) = self.call_results.get(&id) {
            return Ok(result.clone());
        }
        lock(&self.pending_calls).insert(id, operands);
        Err(Interruption::NeedsPending)
    }
}
