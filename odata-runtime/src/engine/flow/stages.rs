//! The stages of a flow that need no store.

use std::collections::VecDeque;
use std::future::ready;

use futures_util::future::BoxFuture;

use super::{Flow, Members, Stage};
use crate::engine::eval::{self, Fold, HeldSize, Scope};
use crate::error::Result;
use crate::plan::{PathStep, Transformation};
use crate::support::memory::MemoryClaim;
use crate::value::Value;

/// Members that are in memory already.
pub(super) struct Given(pub(super) Option<Members>);

impl Stage for Given {
    fn next(&mut self) -> BoxFuture<'_, Result<Option<Members>>> {
        Box::pin(ready(Ok(self.0.take())))
    }

    fn check_rest(&mut self) -> BoxFuture<'_, Result<()>> {
        Box::pin(ready(Ok(())))
    }
}

/// Applies steps and transformations that treat each member on its own.
pub(super) struct Mapped<'a> {
    input: Flow<'a>,
    steps: Vec<PathStep>,
    transformations: Vec<Transformation>,
}

impl<'a> Mapped<'a> {
    pub(super) fn by_steps(input: Flow<'a>, steps: Vec<PathStep>) -> Self {
        Self {
            input,
            steps,
            transformations: Vec::new(),
        }
    }

    pub(super) fn by_transformations(input: Flow<'a>, sequence: Vec<Transformation>) -> Self {
        Self {
            input,
            steps: Vec::new(),
            transformations: sequence,
        }
    }

    fn can_fail(&self) -> bool {
        let step_can_fail = |step: &PathStep| match step {
            PathStep::Filter(condition) | PathStep::RowRule(condition) => condition.can_fail(),
            _ => false,
        };
        self.steps.iter().any(step_can_fail)
            || self.transformations.iter().any(Transformation::can_fail)
    }
}

impl Stage for Mapped<'_> {
    fn next(&mut self) -> BoxFuture<'_, Result<Option<Members>>> {
        let steps = &self.steps;
        let transformations = &self.transformations;
        Box::pin(self.input.evaluate_next(move |evaluator, slice, scope| {
            let mut members = Value::Collection(slice.to_vec());
            for step in steps {
                members = evaluator.apply_step(members, step, scope)?;
            }
            let output = evaluator.transform(members.into_members(), transformations, scope)?;
            Ok(output.into_iter().map(Value::into_owned).collect())
        }))
    }

    fn check_rest(&mut self) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            if self.can_fail() {
                while self.next().await?.is_some() {}
            }
            self.input.stop().await
        })
    }
}

/// Leaves out the first members, and ends after some more.
pub(super) struct Ranged<'a> {
    input: Flow<'a>,
    to_skip: usize,
    to_take: usize,
}

impl<'a> Ranged<'a> {
    pub(super) fn new(input: Flow<'a>, to_skip: usize, to_take: usize) -> Self {
        Self {
            input,
            to_skip,
            to_take,
        }
    }
}

impl Stage for Ranged<'_> {
    fn next(&mut self) -> BoxFuture<'_, Result<Option<Members>>> {
        Box::pin(async move {
            if self.to_take == 0 {
                return self.input.stop().await.map(|()| None);
            }
            let Some(mut batch) = self.input.next().await? else {
                return Ok(None);
            };
            let skipped = self.to_skip.min(batch.len());
            self.to_skip -= skipped;
            batch.drain(..skipped);
            batch.truncate(self.to_take);
            self.to_take -= batch.len();
            Ok(Some(batch))
        })
    }

    fn check_rest(&mut self) -> BoxFuture<'_, Result<()>> {
        Box::pin(self.input.stop())
    }
}

/// Runs a sequence that must see all its input before it gives any output.
pub(super) struct Folded<'a> {
    /// The input, or `None` once it has been folded.
    input: Option<Flow<'a>>,
    sequence: Vec<Transformation>,
    /// The memory of what the fold has kept, and then of its output.
    memory: MemoryClaim,
}

impl<'a> Folded<'a> {
    pub(super) fn new(input: Flow<'a>, sequence: Vec<Transformation>) -> Self {
        Self {
            input: Some(input),
            sequence,
            memory: MemoryClaim::default(),
        }
    }
}

impl Stage for Folded<'_> {
    fn next(&mut self) -> BoxFuture<'_, Result<Option<Members>>> {
        Box::pin(async move {
            let Some(input) = self.input.take() else {
                return Ok(None);
            };
            let output = input.fold(&self.sequence, &mut self.memory).await?;
            Ok(Some(output))
        })
    }

    fn check_rest(&mut self) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            if self.sequence.iter().any(Transformation::can_fail) {
                self.next().await?;
            }
            match &mut self.input {
                Some(input) => input.stop().await,
                None => Ok(()),
            }
        })
    }
}

impl Flow<'_> {
    /// The whole output of a sequence of transformations. `memory` grows by what is held for it.
    pub(super) async fn fold(
        mut self,
        sequence: &[Transformation],
        memory: &mut MemoryClaim,
    ) -> Result<Members> {
        let context = self.context;
        let fold = Fold::new(sequence);
        let mut state = fold.start();
        let mut size = HeldSize::default();
        let mut member_count = 0;
        while let Some((length, extract)) = self
            .evaluate_next(|evaluator, slice, scope| {
                Ok((
                    slice.len(),
                    fold.extract(evaluator, Some(&state), slice.to_vec(), scope)?,
                ))
            })
            .await?
        {
            fold.absorb(context.session, &mut state, extract, &mut size)?;
            member_count += length;
            // A member counts once, even if it is held together with a group that it has begun.
            let rows = if context.fans_out {
                size.rows
            } else {
                size.rows.min(member_count)
            };
            context.hold(HeldSize { rows, ..size }, memory).await?;
        }
        let ancestors = context.ancestors();
        let output = eval::run(context.session, |evaluator| {
            let output = fold.finish(evaluator, &state, Scope::new(&ancestors))?;
            Ok(output.into_iter().map(Value::into_owned).collect())
        });
        output.await
    }
}

/// A flow that is opened only when it is awaited.
pub(in crate::engine) type PendingFlow<'a> = BoxFuture<'a, Result<Flow<'a>>>;

/// The members of several flows, one flow after the other.
pub(in crate::engine) struct Chained<'a> {
    current: Option<Flow<'a>>,
    pending: VecDeque<PendingFlow<'a>>,
}

impl<'a> Chained<'a> {
    pub(in crate::engine) fn new(flows: impl Iterator<Item = PendingFlow<'a>>) -> Self {
        Self {
            current: None,
            pending: flows.collect(),
        }
    }
}

impl Stage for Chained<'_> {
    fn next(&mut self) -> BoxFuture<'_, Result<Option<Members>>> {
        Box::pin(async move {
            loop {
                if let Some(current) = &mut self.current
                    && let Some(batch) = current.next().await?
                {
                    return Ok(Some(batch));
                }
                let Some(pending) = self.pending.pop_front() else {
                    return Ok(None);
                };
                self.current = Some(pending.await?);
            }
        })
    }

    fn check_rest(&mut self) -> BoxFuture<'_, Result<()>> {
        Box::pin(async move {
            if let Some(current) = &mut self.current {
                current.stop().await?;
            }
            while let Some(pending) = self.pending.pop_front() {
                pending.await?.stop().await?;
            }
            Ok(())
        })
    }
}
