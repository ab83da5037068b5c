//! Bounds the time and the memory that evaluation takes.
//!
//! Reading the clock is slow, so the evaluator estimates its work in steps, each of which takes
//! some nanoseconds, and reads the clock only after a number of steps.

use std::sync::atomic::Ordering::Relaxed;

use super::evaluate::Evaluator;
use super::passes::{Eval, Interruption};
use crate::error::{Code, Result};
use crate::model::Model;
use crate::support::deadline::NextStep;
use crate::support::pattern::Pattern;
use crate::support::sync::lock;
use crate::value::Value;

/// How many steps pass between two readings of the clock.
pub(super) const STEPS_PER_CLOCK_CHECK: usize = 8 << 10;

/// Work of more steps than this is too long to start on a worker thread of the async runtime.
const LONG_WORK_STEPS: usize = 256 * STEPS_PER_CLOCK_CHECK;

/// A pass that holds less than this many bytes claims no memory.
const UNCLAIMED_BYTES: usize = 1 << 20;

/// Roughly how many bytes a copy of a value takes. Stored entities are shared and not copied, so
/// only what the query has attached to them counts.
pub(super) fn approximate_size(value: &Value<'_>) -> usize {
    size_of::<Value<'_>>()
        + match value {
            Value::String(text) => text.len(),
            Value::Binary(bytes) => bytes.len(),
            Value::Collection(members) => members.iter().map(approximate_size).sum(),
            Value::Structured(value) => value.instance().record().map_or(0, |record| {
                let attached = record.extras.iter();
                attached.map(|(_, value)| approximate_size(value)).sum()
            }),
            _ => 0,
        }
}

/// Roughly how many bytes a value keeps from being freed, if nothing else has its entities.
pub(super) fn retained_size(model: &Model, value: &Value<'_>) -> usize {
    let Some(instance) = value.instance() else {
        return match value {
            Value::Collection(members) => {
                let sizes = members.iter().map(|member| retained_size(model, member));
                size_of::<Value<'_>>() + sizes.sum::<usize>()
            }
            _ => approximate_size(value),
        };
    };
    let properties = model.type_of(instance).into_iter();
    let declared = properties
        .flat_map(|ty| &model[ty].properties)
        .map(|property| retained_size(model, &instance.get(property.field)));
    let extras = instance
        .record()
        .into_iter()
        .flat_map(|record| &record.extras);
    let attached = extras.map(|(_, value)| retained_size(model, value));
    2 * size_of::<Value<'_>>() + declared.chain(attached).sum::<usize>()
}

/// How many levels of collections and objects a query has nested in a value.
fn nesting_depth(value: &Value<'_>) -> usize {
    let deepest = match value {
        Value::Collection(members) => members.iter().map(nesting_depth).max(),
        Value::Structured(value) => value.instance().record().and_then(|record| {
            let attached = record.extras.iter();
            attached.map(|(_, value)| nesting_depth(value)).max()
        }),
        _ => None,
    };
    deepest.map_or(0, |deepest| deepest + 1)
}

impl Evaluator<'_> {
    /// Counts steps that are about to be taken. The pass is interrupted if the request is out of
    /// time, or if it should move off the runtime's worker thread.
    #[inline]
    pub(in crate::engine) fn spend(self, steps: usize) -> Eval<()> {
        let counter = &self.loaded.steps_since_clock_check;
        let spent = counter.load(Relaxed).saturating_add(steps);
        if spent < STEPS_PER_CLOCK_CHECK {
            counter.store(spent, Relaxed);
            return Ok(());
        }
        counter.store(0, Relaxed);
        let deadline = &self.session.request.deadline;
        let next = if steps > LONG_WORK_STEPS {
            NextStep::Long
        } else {
            NextStep::Short
        };
        if deadline.must_leave_worker(next)? {
            return Err(Interruption::MustLeaveWorker);
        }
        Ok(())
    }

    /// Counts the steps of processing these values, such as the arguments of a function. A function
    /// of two collections may compare every member of the first with every member of the second.
    pub(super) fn spend_on_values(self, values: &[Value<'_>]) -> Eval<()> {
        self.spend(match values {
            [Value::Collection(first), Value::Collection(second)] => {
                first.len().saturating_mul(second.len())
            }
            _ => values.iter().map(approximate_size).sum::<usize>() / 32,
        })
    }

    /// Counts the steps of comparing a value with `count` other values.
    #[inline]
    pub(super) fn spend_on_comparisons(self, value: &Value<'_>, count: usize) -> Eval<()> {
        self.spend(count.saturating_mul(1 + approximate_size(value) / 256))
    }

    /// Matches a text against a pattern. Matching cannot be interrupted, so a match that might
    /// outlast the time limit fails before it begins.
    pub(super) fn match_within_limit(self, pattern: &Pattern, text: &str) -> Eval<bool> {
        const STEPS_PER_MILLISECOND: u128 = 20_000;
        let steps = pattern.state_count().saturating_mul(text.len());
        let time = self.session.limits().time;
        if steps as u128 / STEPS_PER_MILLISECOND > time.as_millis() {
            let problem = format!(
                "Matching this pattern against {} bytes could exceed the limit time of {time:?}",
                text.len()
            );
            return Err(Code::LimitExceeded.error(problem).into());
        }
        self.spend(steps)?;
        Ok(pattern.is_match(text))
    }

    /// Returns a computed value unless it is nested too deeply. Each transformation can wrap the
    /// result of the previous one, so a value can be deeper than any single expression.
    pub(super) fn check_nesting<'v>(self, value: Value<'v>) -> Result<Value<'v>> {
        let limit = &self.session.limits().nesting;
        limit.check(nesting_depth(&value), "The nesting of a computed value")?;
        Ok(value)
    }

    /// Adds the size of a value to the total of the values that are in memory at once, and fails if
    /// that total exceeds the limit.
    pub(super) fn count_bytes(self, total_bytes: &mut usize, value: &Value<'_>) -> Eval<()> {
        *total_bytes = total_bytes.saturating_add(approximate_size(value));
        let limit = &self.session.limits().held_bytes;
        limit.check(*total_bytes, "The size of the values that the query makes")?;
        self.need_memory(*total_bytes)
    }

    /// Makes sure that the request may hold values of this size. The claim is for twice as much,
    /// since the values are in lists, and a transformation has an input beside its output.
    #[inline]
    pub(super) fn need_memory(self, bytes: usize) -> Eval<()> {
        if bytes < UNCLAIMED_BYTES {
            return Ok(());
        }
        let needed = bytes.saturating_mul(2);
        let mut memory = lock(&self.loaded.memory);
        if needed <= memory.bytes() || memory.try_resize(needed.saturating_add(UNCLAIMED_BYTES)) {
            return Ok(());
        }
        // The pass starts again, so it asks for enough that it need not do so often.
        Err(Interruption::NeedsMemory(needed.saturating_mul(2)))
    }
}
