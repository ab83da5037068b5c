//! Bounds the time and the memory that evaluation takes.

use std::sync::atomic::Ordering::Relaxed;

use super::evaluate::Evaluator;
use super::passes::{Eval, Interruption};
use crate::error::{Code, Result};
use crate::support::pattern::Pattern;
use crate::value::Value;

/// How many steps pass between two looks at the clock. A step takes some nanoseconds.
const STRIDE: usize = 8 << 10;

/// Roughly the bytes that a copy of a value takes. Stored entities are shared, so they take none of their own.
pub(in crate::engine) fn weight(value: &Value<'_>) -> usize {
    size_of::<Value<'_>>()
        + match value {
            Value::String(text) => text.len(),
            Value::Binary(bytes) => bytes.len(),
            Value::Collection(members) => members.iter().map(weight).sum(),
            Value::Structured(value) => value.instance().record().map_or(0, |record| {
                record.extras.iter().map(|(_, value)| weight(value)).sum()
            }),
            _ => 0,
        }
}

/// The levels of lists and objects inside a value that a query has made.
fn depth(value: &Value<'_>) -> usize {
    let deepest = match value {
        Value::Collection(members) => members.iter().map(depth).max(),
        Value::Structured(value) => value
            .instance()
            .record()
            .and_then(|record| record.extras.iter().map(|(_, value)| depth(value)).max()),
        _ => None,
    };
    deepest.map_or(0, |deepest| deepest + 1)
}

impl Evaluator<'_> {
    /// Counts steps that are about to be taken.
    #[inline]
    pub(in crate::engine) fn spend(self, steps: usize) -> Eval<()> {
        let spent = self.view.spent.load(Relaxed).saturating_add(steps);
        self.view
            .spent
            .store(if spent < STRIDE { spent } else { 0 }, Relaxed);
        if spent >= STRIDE
            && self
                .session
                .request
                .deadline
                .must_leave_worker(steps > 256 * STRIDE)?
        {
            return Err(Interruption::Slow);
        }
        Ok(())
    }

    /// Counts the steps of a function of these arguments. One of two collections may pair all of their members.
    pub(in crate::engine) fn spend_on(self, arguments: &[Value<'_>]) -> Eval<()> {
        self.spend(match arguments {
            [Value::Collection(one), Value::Collection(other)] => {
                one.len().saturating_mul(other.len())
            }
            _ => arguments.iter().map(weight).sum::<usize>() / 32,
        })
    }

    /// Counts the steps of comparing a value with this many others.
    #[inline]
    pub(in crate::engine) fn spend_comparing(self, value: &Value<'_>, others: usize) -> Eval<()> {
        self.spend(others.saturating_mul(1 + weight(value) / 256))
    }

    /// A match cannot be interrupted, so one that might outlast the time limit does not begin.
    pub(in crate::engine) fn matches(self, pattern: &Pattern, text: &str) -> Eval<bool> {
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
        self.spend(steps).map(|()| pattern.is_match(text))
    }

    /// Each transformation can wrap the value of the one before, and so nest deeper than any one expression does.
    pub(in crate::engine) fn shallow<'v>(self, value: Value<'v>) -> Result<Value<'v>> {
        self.session
            .limits()
            .nesting
            .check(depth(&value), "The nesting of a computed value")
            .map(|()| value)
    }

    /// Adds a value to a total of what is held at once.
    pub(in crate::engine) fn hold(self, total: &mut usize, value: &Value<'_>) -> Result<()> {
        *total = total.saturating_add(weight(value));
        self.session
            .limits()
            .held_bytes
            .check(*total, "The size of the values that the query makes")
    }
}
