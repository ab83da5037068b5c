//! Evaluates queries on members that arrive in batches, so that memory follows the result and not
//! the input.
//!
//! A [`Flow`] is a chain of stages, each of which takes batches from the one before it when it is
//! asked for its own. The evaluator does the work on each batch, so a flow gives the same result as
//! the evaluator gives for all members at once.

mod page;
mod stages;

use futures_util::future::BoxFuture;
pub(super) use stages::{Chained, PendingFlow};
use stages::{Folded, Given, Mapped, Ranged};

use super::eval::{self, Eval, Evaluator, HeldSize, RelatedEntities, Scope};
use super::request::Session;
use crate::error::Result;
use crate::plan::{PathStep, Transformation};
use crate::support::memory::{MemoryClaim, MemoryScope};
use crate::value::Value;

/// How many times larger than the last a slice may be, once related entities have been seen.
const SLICE_GROWTH: usize = 32;

/// How many batches' worth of related entities a slice should need.
const RELATED_BATCHES: usize = 8;

/// Roughly how many bytes a related entity takes.
const ENTITY_SIZE: usize = 512;

pub(super) type Members = Vec<Value<'static>>;

/// What the stages of one flow share.
#[derive(Clone, Copy)]
pub(super) struct FlowContext<'a> {
    pub(super) session: &'a Session,
    /// How many levels of `$expand` enclose the query. It does not read their variables.
    pub(super) depth: usize,
    /// Whether the query navigates to collections.
    pub(super) fans_out: bool,
    /// Whether the query must fail for members that come after those that are needed. The first
    /// page shows that none does, so the later pages need not.
    pub(super) checks_rest: bool,
}

/// A source of members, or a step that works on those of another flow.
pub(super) trait Stage: Send {
    /// The next members, which may be none. The result is `None` at the end.
    fn next(&mut self) -> BoxFuture<'_, Result<Option<Members>>>;

    /// Fails if giving the remaining members would fail.
    fn check_rest(&mut self) -> BoxFuture<'_, Result<()>>;
}

/// Takes the result of a query, one batch after another.
pub(crate) trait Sink<T>: Send {
    fn accept(&mut self, batch: Vec<T>) -> BoxFuture<'_, Result<()>>;
}

/// The members of a collection that have yet to be read.
pub(super) struct Flow<'a> {
    context: FlowContext<'a>,
    /// The last stage, or `None` once it has ended.
    stage: Option<Box<dyn Stage + 'a>>,
    /// What is left of the stage's latest batch.
    buffered: std::vec::IntoIter<Value<'static>>,
    /// How many members are evaluated at a time.
    slice_length: usize,
    /// The related entities that later slices may need again.
    related: RelatedEntities,
    /// The memory of the related entities of the latest slice, which its result may refer to.
    related_memory: MemoryClaim,
}

impl<'a> Flow<'a> {
    pub(super) fn new(context: FlowContext<'a>, stage: impl Stage + 'a) -> Self {
        let batch_rows = context.session.limits().batch_rows;
        Self {
            context,
            stage: Some(Box::new(stage)),
            buffered: Vec::new().into_iter(),
            // The first member shows how many related entities each may have.
            slice_length: if context.fans_out { 1 } else { batch_rows },
            related: RelatedEntities::default(),
            related_memory: MemoryClaim::default(),
        }
    }

    /// The flow of members that are in memory already.
    pub(super) fn of(context: FlowContext<'a>, members: Members) -> Self {
        Self::new(context, Given(Some(members)))
    }

    /// Applies the row rules, casts and filters of a path, none of which may read `$these`.
    pub(super) fn narrow(self, steps: Vec<PathStep>) -> Self {
        if steps.is_empty() {
            return self;
        }
        Self::new(self.context, Mapped::by_steps(self, steps))
    }

    /// Applies a sequence of transformations.
    pub(super) fn transform(self, sequence: &[Transformation]) -> Self {
        let context = self.context;
        let member_wise_count = sequence.iter().take_while(|step| step.is_member_wise());
        match sequence.split_at(member_wise_count.count()) {
            ([], []) => self,
            ([], [Transformation::Skip(count), rest @ ..]) => {
                Self::new(context, Ranged::new(self, *count, usize::MAX)).transform(rest)
            }
            ([], [Transformation::Top(count), rest @ ..]) => {
                Self::new(context, Ranged::new(self, 0, *count)).transform(rest)
            }
            ([], _) => Self::new(context, Folded::new(self, sequence.to_vec())),
            (member_wise, rest) => {
                let mapped = Mapped::by_transformations(self, member_wise.to_vec());
                Self::new(context, mapped).transform(rest)
            }
        }
    }

    /// The next batch, which is not empty, or `None` at the end.
    pub(super) async fn next(&mut self) -> Result<Option<Members>> {
        self.take(self.context.session.limits().batch_rows).await
    }

    async fn take(&mut self, length: usize) -> Result<Option<Members>> {
        while self.buffered.len() == 0 {
            let Some(stage) = &mut self.stage else {
                return Ok(None);
            };
            self.context.session.checkpoint().await?;
            match stage.next().await? {
                Some(batch) => self.buffered = batch.into_iter(),
                None => self.stage = None,
            }
        }
        Ok(Some(self.buffered.by_ref().take(length).collect()))
    }

    /// Runs a pass of the evaluator on the next members. They are so many that the related entities
    /// which the pass fetches stay few. The result is `None` at the end.
    pub(super) async fn evaluate_next<T>(
        &mut self,
        pass: impl Fn(Evaluator<'_>, &[Value<'static>], Scope<'_>) -> Eval<T>,
    ) -> Result<Option<T>> {
        let Some(slice) = self.take(self.slice_length).await? else {
            return Ok(None);
        };
        let session = self.context.session;
        let ancestors = self.context.ancestors();
        let kept_count = self.related.count();
        let fetching_memory = MemoryScope::begin();
        let on_slice = |evaluator: Evaluator<'_>| pass(evaluator, &slice, Scope::new(&ancestors));
        let result = eval::run_with_related(session, &mut self.related, on_slice).await?;
        drop(fetching_memory);
        let related_count = self.related.count() - kept_count;
        self.related_memory
            .resize(self.related.count() * ENTITY_SIZE)
            .await?;
        self.related.end_batch(session);

        let batch_rows = session.limits().batch_rows;
        let related_rows = batch_rows
            .saturating_mul(RELATED_BATCHES)
            .min(session.limits().held_rows.value / 4);
        let fitting_length = slice.len().saturating_mul(related_rows) / related_count.max(1);
        // Members without related entities say little about the next ones.
        let growth = if related_count > 0 { SLICE_GROWTH } else { 2 };
        let longest = batch_rows.min(self.slice_length.saturating_mul(growth));
        self.slice_length = fitting_length.clamp(1, longest);
        Ok(Some(result))
    }

    /// Ends the flow, of which no more members are needed.
    pub(super) async fn stop(&mut self) -> Result<()> {
        self.buffered = Vec::new().into_iter();
        match self.stage.take() {
            Some(mut stage) if self.context.checks_rest => stage.check_rest().await,
            _ => Ok(()),
        }
    }
}

impl FlowContext<'_> {
    /// Placeholders for the variables of the enclosing levels of `$expand`.
    fn ancestors(&self) -> Members {
        vec![Value::Null; self.depth]
    }

    /// Holds what a fold has kept against the limit `held_rows`, and waits for its memory.
    async fn hold(self, size: HeldSize, memory: &mut MemoryClaim) -> Result<()> {
        let subject = "The number of rows that the service must hold for this query";
        self.session.limits().held_rows.check(size.rows, subject)?;
        memory.resize(size.bytes).await
    }
}
